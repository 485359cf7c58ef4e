"""Analyse a file that holds a raw Doppler record."""

from fractions import Fraction
from typing import Any

import numpy as np

from ldv.support import checks
from ldv.support.checks import Array
from ldv_lab.channel import Recording
from ldv_lab.doppler.fit import fit_record
from ldv_lab.lab.forcing import Timing, from_reference
from ldv_lab.lab.options import Options
from ldv_lab.readers.table import Log
from ldv_lab.wave.fit import Wave

PERIOD_SHARE = 16  # a velocity is the change of position over about a period over this


def evenly(data: Recording, values: Array) -> tuple[Array, float]:
    """(`values` from the first usable row on, sample rate in Hz); lost samples rest at the mean."""
    if data.signal.axis.grid is None or data.signal.axis.grid.has_jumps:
        raise ValueError("a raw Doppler record must be evenly sampled, and its times are not")
    if data.signal.axis.is_complete:
        return values, 1 / data.signal.axis.grid.step
    place = (data.signal.axis.row - data.signal.axis.row[0]).astype(int)
    checks.require(
        place[-1] < 2 * len(place), "the lost samples", place[-1] + 1 - len(place), "under half"
    )
    filled = np.full(place[-1] + 1, values.mean())
    filled[place] = values
    return filled, 1 / data.signal.axis.grid.step


def _mean_flow(flows: Array, stds: Array) -> dict[str, float]:
    """The mean over bursts, in which one that is known worse than the flow scatters counts less."""
    scatter = flows.var(ddof=1) if len(flows) > 1 else 0.0
    weights = 1 / (max(scatter - np.mean(stds**2), 0) + stds**2 + 1e-300)
    weights /= weights.sum()
    mean = weights @ flows
    seen = weights**2 @ (flows - mean) ** 2 * len(flows) / max(len(flows) - 1, 1)
    return {
        "mean_flow": mean,
        "mean_flow_std": np.sqrt(max(seen, weights**2 @ stds**2)),
        "residual_rms": np.sqrt(weights @ (flows - mean) ** 2),
    }


def velocities(wave: Wave) -> tuple[Array, Array, Array, Array]:
    """(time in s, cycles from the epoch, velocity less its burst's flow, weight) along bursts."""
    series, counts = wave.fit.series, np.diff(wave.fit.series.bounds)
    steps = 2 * series.nyquist / wave.frequency / PERIOD_SHARE
    lag = int(np.clip(steps, 1, max(np.median(counts) // 4, 1)))
    burst = np.repeat(np.arange(len(counts)), counts)
    early = np.flatnonzero(burst[:-lag] == burst[lag:])
    late, weights = early + lag, np.asarray(series.weights)
    span, cycles = series.time[late] - series.time[early], series.cycles(wave.frequency, early)
    swing = (series.values[late] - series.values[early]) / span - wave.flows()[0][burst[early]]
    weight = span**2 / (1 / weights[early] + 1 / weights[late])
    return series.time[early] + span / 2, cycles + wave.frequency * span / 2, swing, weight


def fit_raw(data: Recording, options: Options, log: Log) -> tuple[Timing, dict[str, Any], Wave]:
    """(timing, the variables beside the wave's, the wave). Times count from the first sample."""
    signal, rate = evenly(data, data.signal.values)
    origin = data.signal.axis.origin + Fraction(data.signal.axis.first_time)
    if data.reference is None:
        timing = Timing("t = 0", options.frequency or np.nan, origin)
    else:
        timing = from_reference(data.reference, options.frequency, origin)
    fit = fit_record(
        signal,
        timing.frequency,
        rate,
        options.fringe_spacing or np.nan,
        options.carrier,
        options.request(),
        timing.forcing.turns if timing.forcing else None,
    )
    events = {name: values for name, (_, values) in fit.events.items()}
    count, rejected = len(events["mean_flow"]), len(events["rejected_time"])
    kind = "a signal without gaps, cut into pieces" if fit.is_continuous else "bursts"
    log.notes.append(f"{kind}: {count} used, {rejected} rejected")
    if not np.iscomplexobj(signal) and not options.carrier:
        log.notes.append(
            "a real record without a carrier shows no direction: flow is taken as positive"
        )
    log.warnings += fit.warnings
    variables = _mean_flow(events["mean_flow"], events["mean_flow_std"]) | {
        "n_samples": len(data.signal.values),
        "n_outliers": rejected,
        "n_bursts": count,
        "burst_mean_flow": ("burst", events["mean_flow"]),
        "burst_mean_flow_std": ("burst", events["mean_flow_std"]),
        "burst_time": ("burst", events["burst_time"] + float(origin)),
        "burst_start": ("burst", events["burst_start"]),
        "burst_stop": ("burst", events["burst_stop"]),
    }
    return timing, variables, fit.wave
