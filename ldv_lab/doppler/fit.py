"""One acoustic wave, and a mean flow for each burst, from a raw Doppler record."""

from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from ldv.support import checks
from ldv.support.checks import Array
from ldv.support.warning_types import (
    LdvWarning,
    issue,
)
from ldv_lab.doppler import record_checks, weighting
from ldv_lab.doppler.preprocess import Record
from ldv_lab.doppler.rejection import track_record
from ldv_lab.wave import frequency_search, model_checks, phasor
from ldv_lab.wave.fit import Request, Wave, describe_wave, fit_wave
from ldv_lab.wave.normal_equations import Series


class RawFit(NamedTuple):
    wave: Wave
    events: dict[str, Any]  # the result's variables along `burst` and `rejected`
    warnings: list[LdvWarning]
    is_continuous: bool


def _starts(counts: Array) -> Array:
    return np.cumsum(counts) - counts


def _only(series: Series, bursts: Array) -> Series:
    counts = np.diff(series.bounds)
    kept = series.take(np.repeat(bursts, counts))
    return replace(kept, starts=_starts(counts[bursts]), averaging=series.averaging[bursts])  # type: ignore[index]


def _per_burst(wave: Wave, factor: Array) -> dict[str, Array]:
    """`factor` is what each burst's weights hold beside its inverse variance."""
    own, (centre, spread) = (
        weighting.own_fits(wave.fit),
        weighting.spread(wave.fit.series, wave.fit.series.time),
    )
    flow, from_wave = wave.flows()
    turn = np.exp(-2j * np.pi * wave.epoch_turns(Fraction(0)))
    back = np.array([[turn.real, -turn.imag], [turn.imag, turn.real]])  # from the epoch to t = 0
    covariance = np.linalg.pinv(own.information, 1e-14, hermitian=True) * factor[:, None, None]
    alone = phasor.polar(own.parts @ back.T, back @ covariance @ back.T, np.inf)
    return {
        "mean_flow": flow,
        "mean_flow_std": np.sqrt(factor / spread + from_wave),
        "burst_time": centre,
    } | {f"burst_{name}": values for name, values in alone.items() if name != "amplitude_resolved"}


def fit_record(
    signal: ArrayLike,
    frequency: float,
    sample_rate: float,
    fringe_spacing: float,
    carrier: float,
    request: Request,
    turns: Callable[[Array], Array] | None = None,
) -> RawFit:
    """`fit_doppler`; `turns` gives a measured forcing's phase in cycles at times in s."""
    rate = checks.positive_scalar("sample_rate", sample_rate)
    frequency = checks.below_nyquist(checks.scalar("frequency", frequency), rate)[0].item()
    spacing = checks.positive_scalar("fringe_spacing", fringe_spacing)
    record = Record(signal, rate, carrier)
    if record.is_continuous and record.is_real and not record.carrier:
        raise ValueError(
            f"no bursts found: signal is one tone without gaps, and {record_checks.NO_DIRECTION}. "
            "If it is frequency-shifted, pass the carrier"
        )
    events, cells = track_record(record, frequency / rate)
    status = events["status"]
    record_checks.require_bursts(status, record, rate)

    used, time = events[status == "ok"], cells.sample / rate
    series = Series(
        time,
        cells.fringes * spacing,
        weights=cells.energy,
        starts=_starts(used["n_cells"]),
        is_position=True,
        averaging=np.sqrt(used["cell"] ** 2 - 1) / rate,
        turns=turns(time) if turns else None,
        nyquist=rate / 2 / np.median(used["cell"]),
    )

    def own_fits() -> weighting.OwnFits:
        """At the best frequency, so that a drifting clock does not pass for noise."""
        fit = fit_wave(series, frequency, request).fit
        return weighting.own_fits(frequency_search.offset(fit) or fit)

    own, radian = own_fits(), spacing / (2 * np.pi)
    if record.is_continuous:  # its pieces are one particle's, and count alike
        factor = np.ones(len(used))
        variance = factor * weighting.noise_var(own, radian).mean()
    else:
        if (misfit := weighting.is_misfit(own, radian)).any():
            reasons = np.where(used["overlap"], "overlap", "misfit")
            status[np.flatnonzero(status == "ok")[misfit]] = reasons[misfit]
            record_checks.require_bursts(status, record, rate)
            series = _only(series, ~misfit)
            own = own_fits()
        variance, factor = weighting.variances(own, weighting.noise_var(own, radian))
    weights = np.asarray(series.weights) * np.repeat(factor / variance, np.diff(series.bounds))
    wave = fit_wave(replace(series, weights=weights, noise_var=1.0), frequency, request)

    used, middle = events[status == "ok"], (events["start"] + events["stop"]) / 2 / rate
    per_burst = _per_burst(wave, factor) | {
        "burst_start": used["start"],
        "burst_stop": used["stop"],
        "n_samples": used["stop"] - used["start"],
    }
    variables = {name: ("burst", values) for name, values in per_burst.items()} | {
        "rejected_time": ("rejected", middle[status != "ok"]),
        "rejected_reason": ("rejected", status[status != "ok"]),
    }
    cycles = turns(middle) if turns else wave.frequency * middle
    found = record_checks.of_rejections(status, cycles, record)
    if not record.is_continuous:
        found += record_checks.of_speeds(per_burst["mean_flow"], per_burst["mean_flow_std"])
    return RawFit(wave, variables, found, record.is_continuous)


def fit_doppler(
    signal: ArrayLike,
    *,
    frequency: float,
    sample_rate: float,
    fringe_spacing: float,
    carrier: float = 0.0,
    harmonics: int | None = None,
    refine_frequency: bool = False,
) -> xr.Dataset:
    """Detect the bursts of a photodetector record, follow their Doppler phase, and pool them.

    Parameters
    ----------
    signal
        One real or complex (I + iQ) record in any unit. Its first sample is at t = 0. A signal
        without gaps is cut into pieces, which take the place of bursts.
    frequency, sample_rate
        In Hz, with 0 < frequency < sample_rate/2.
    fringe_spacing
        In m, above 0.
    carrier
        The frequency of a particle at rest, in Hz, below sample_rate/2. A real record without a
        carrier cannot show the direction: flow is taken as positive, and must not turn back.
    harmonics, refine_frequency
        As in `fit_bursts`.

    Returns
    -------
    `amplitude` and `phase` with `*_std`, `amplitude_resolved`, `tone_detected`, `amplitude_limit`.
    Along `burst`: `mean_flow` with `mean_flow_std`, `burst_time`, `burst_start`, `burst_stop`,
    `n_samples`, and the burst's own `burst_amplitude` and `burst_phase` with `*_std`.
    Along `rejected`: `rejected_time` and `rejected_reason`.

    Notes
    -----
    In white noise the error is near `doppler.crb_signal` from 10 dB of peak SNR up. Standard
    errors widen when the bursts disagree by more than their noise. A Doppler frequency that stays
    beyond Nyquist throughout looks like a slower one, and cannot be noticed.
    """
    request = Request(harmonics, refine_frequency)
    fit = fit_record(signal, frequency, sample_rate, fringe_spacing, carrier, request)
    issue(fit.warnings + model_checks.check_model(fit.wave, "m/s"))
    n_bursts = len(fit.wave.fit.series.bounds) - 1
    return describe_wave(
        xr.Dataset(fit.wave.variables() | fit.events, {"burst": np.arange(n_bursts)}),
        "m/s",
        burst_amplitude=("m/s", "amplitude from this burst alone"),
        burst_phase=("rad", "phase from this burst alone"),
        rejected_time=("s", "time of a rejected event"),
        rejected_reason=("1", "why it was rejected"),
    )
