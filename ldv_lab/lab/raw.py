"""Fit a recording that holds a raw Doppler signal, as `fit_doppler` does for an array.

The Doppler fit gives one wave and a mean flow for each burst. This module feeds it an evenly
sampled signal, and turns the bursts' flows into the one mean flow of a file's result.
"""

from collections.abc import Sequence
from fractions import Fraction
from functools import partial

import numpy as np

from ldv.support import checks
from ldv.support.checks import Array
from ldv_lab.channel import Channel, Recording
from ldv_lab.doppler.fit import fit_record
from ldv_lab.lab.forcing import Timing, followed, from_reference, measured_turns
from ldv_lab.lab.options import Options
from ldv_lab.lab.velocity import SignalFit
from ldv_lab.readers.table import Log
from ldv_lab.wave.fit import Wave
from ldv_lab.wave.phasor import student_squared

BEYOND_TWO_ERRORS = 0.0455  # the chance of that, for a normal error
STEPS_PER_PERIOD = 16  # a difference of positions over one such step keeps 99 % of the wave


def evenly(signal: Channel) -> tuple[Array, float]:
    """(the values with their mean in place of lost samples, the sample rate in Hz)."""
    axis, values = signal.axis, signal.values
    if axis.grid is None or axis.grid.has_jumps:
        raise ValueError("a raw Doppler record must be evenly sampled, and its times are not")
    if axis.is_complete:
        return values, 1 / axis.grid.step
    place = (axis.row - axis.row[0]).astype(int)
    lost = place[-1] + 1 - len(place)
    checks.require(lost <= len(place), "the lost samples", lost, "under half")
    filled = np.full(place[-1] + 1, values.mean())
    filled[place] = values
    return filled, 1 / axis.grid.step


def _random_effects_mean(flows: Array, stds: Array) -> dict[str, float]:
    """The mean of the bursts' `flows`, whose errors are `stds`, all in m/s.

    Each is weighted by the inverse of its own variance plus that of the flow between bursts. So
    all count alike in turbulence, and the best measured count most in a steady flow. The mean's
    error is that which the `stds` give it. What the flows' scatter adds is known only from their
    number, and is widened as Student's t asks, so that two errors hold 95 %.
    """
    spare = max(len(flows) - 1, 1)
    scatter = np.sum((flows - flows.mean()) ** 2) / spare
    between_bursts = max(scatter - np.mean(stds**2), 0)
    weights = 1 / (between_bursts + stds**2 + 1e-300)
    weights /= weights.sum()
    mean = weights @ flows
    from_errors = weights**2 @ stds**2
    from_scatter = weights**2 @ (flows - mean) ** 2 * len(flows) / spare
    student = student_squared(BEYOND_TWO_ERRORS, spare) / 4
    return {
        "mean_flow": mean,
        "mean_flow_std": np.sqrt(from_errors + student * max(from_scatter - from_errors, 0)),
        "residual_rms": np.sqrt(weights @ (flows - mean) ** 2),
    }


def velocities(wave: Wave, other_tones: Sequence[Wave] = ()) -> tuple[Array, Array, Array, Array]:
    """Velocities along the bursts, from differences of the positions that `wave` was fitted to.

    Returns (time in s, the wave's phase in cycles from the epoch, velocity in m/s less its burst's
    mean flow and less `other_tones`, weight).
    """
    series, counts = wave.fit.series, np.diff(wave.fit.series.burst_edges)
    step = 2 * series.nyquist / wave.frequency / STEPS_PER_PERIOD  # in samples
    lag = int(np.clip(step, 1, max(np.median(counts) // 4, 1)))
    burst = np.repeat(np.arange(len(counts)), counts)
    early = np.flatnonzero(burst[:-lag] == burst[lag:])
    late, weights = early + lag, np.asarray(series.weights)
    span = series.time[late] - series.time[early]

    def cycles_midway(tone: Wave) -> Array:
        return tone.cycles()[early] + tone.frequency * span / 2

    swing = (series.values[late] - series.values[early]) / span - wave.flows()[0][burst[early]]
    for other in other_tones:
        swing -= other.velocity(cycles_midway(other)) * np.sinc(other.frequency * span)
    weight = span**2 / (1 / weights[early] + 1 / weights[late])  # the inverse of its variance
    return series.time[early] + span / 2, cycles_midway(wave), swing, weight


def fit_raw(data: Recording, options: Options, log: Log) -> SignalFit:
    """Fit the bursts of a raw record. Notes and warnings are added to `log`."""
    signal, rate = evenly(data.signal)
    # The Doppler fit counts its times from the first sample.
    origin = data.signal.axis.origin + Fraction(data.signal.axis.first_time)
    if data.reference is None:
        timings = [Timing("t = 0", frequency, origin) for frequency in options.frequencies]
    else:
        timings = from_reference(data.reference, options.frequencies, origin)
    fit = fit_record(
        signal,
        [timing.frequency for timing in timings],
        rate,
        options.fringe_spacing or np.nan,
        options.carrier,
        options.request(),
        partial(measured_turns, timings),
        followed(data, timings),
    )
    events = {name: variable.values for name, variable in fit.events.items()}

    count, rejected = len(events["mean_flow"]), len(events["rejected_time"])
    kind = "a signal without gaps, cut into pieces" if fit.is_continuous else "bursts"
    log.notes.append(f"{kind}: {count} used, {rejected} rejected")
    if not np.iscomplexobj(signal) and not options.carrier:
        log.notes.append(
            "a real record without a carrier shows no direction: flow is taken as positive"
        )
    log.warnings += fit.warnings
    variables = _random_effects_mean(events["mean_flow"], events["mean_flow_std"]) | {
        "n_samples": len(data.signal.values),
        "n_outliers": rejected,
        "n_bursts": count,
        "burst_mean_flow": ("burst", events["mean_flow"]),
        "burst_mean_flow_std": ("burst", events["mean_flow_std"]),
        "burst_time": ("burst", events["burst_time"] + float(origin)),
        "burst_start": ("burst", events["burst_start"]),
        "burst_stop": ("burst", events["burst_stop"]),
    }
    return SignalFit(timings, fit.waves, variables, None)
