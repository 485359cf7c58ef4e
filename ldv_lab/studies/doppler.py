"""Both Doppler chains against the truth of a simulated record, for notebook 43.

`score` simulates one record, and runs `fit_doppler` and the paper's chain on it. It matches each
burst that was found to its particle, and compares the errors with each particle's own Cramér-Rao
bound. `score_table` does so for several settings. `recover` asks only for the pooled wave.
`seeding_table` scores the pooled wave where particles overlap, against that of a `simple_fit`.

One burst's error is scored in two ways. The *amplitude's* error is what a user sees. But an
amplitude is the modulus of a phasor, so it is biased upwards once the noise is as large as the
wave, and the bound does not apply to it. The phasor's *component along the true one* is unbiased
at any noise, and is the same as the amplitude when the errors are small. It is the one to hold
against the bound.
"""

import warnings
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from ldv import model
from ldv.sine_fit import fit
from ldv.support.checks import Array
from ldv.support.labels import describe
from ldv.support.warning_types import LdvWarning
from ldv_lab.doppler.bound import signal_variances
from ldv_lab.doppler.demodulation import demodulate, to_baseband
from ldv_lab.doppler.detection import detect_bursts
from ldv_lab.doppler.fit import fit_doppler
from ldv_lab.doppler.preprocess import NoBurstsError
from ldv_lab.doppler.simulation import simulate_record
from ldv_lab.studies.pooling import Z_95

BLOCK = 20  # samples for each velocity of the simple fit
HUBER = 1.345  # standard deviations beyond which such a velocity counts less

SCORES = {
    "found": ("1", "share of isolated bursts that fit_doppler uses"),
    "false": ("1", "share of the bursts used that are no particle, or one a second time"),
    "paired": ("1", "share of the bursts used that overlap another particle's"),
    "phase_fit_error": (
        "1",
        "relative RMS error of one burst's amplitude by the phase fit, its upward bias included",
    ),
    "phase_fit_error_std": ("1", "sampling error of phase_fit_error"),
    "paper_chain_error": ("1", "relative RMS error of one burst's amplitude by the paper's chain"),
    "component_error": (
        "1",
        "relative RMS error of one burst's component along the true phasor, by the phase fit",
    ),
    "bound": ("1", "signal-level bound on component_error: RMS of the bursts' own bounds"),
    "excess_db": (
        "dB",
        "mean over bursts of (squared error along the true phasor / that burst's own bound)",
    ),
    "excess_db_std": ("dB", "sampling error of excess_db"),
    "coverage": ("1", "share of one-burst 95 % intervals that hold the true amplitude"),
    "flow_coverage": ("1", "share of one-burst 95 % intervals that hold the true mean flow"),
    "pooled_error": ("1", "relative error of the pooled amplitude"),
    "pooled_std": ("1", "relative standard error of the pooled amplitude"),
}


def paper_chain(
    signal: Array,
    *,
    frequency: float,
    sample_rate: float,
    fringe_spacing: float,
    carrier: float = 0.0,
) -> Array:
    """Each burst's amplitude in m/s by baseband, detection, spectrogram ridge and sine fit.

    The spectrogram's window is an eighth of the period, or of the burst if that is shorter.
    """
    baseband = to_baseband(signal, sample_rate=sample_rate, carrier=carrier).signal.values
    bursts = detect_bursts(baseband, sample_rate=sample_rate)
    ridges = []
    for start, stop in zip(bursts.burst_start.values, bursts.burst_stop.values, strict=True):
        window = int(max(8, min(sample_rate / frequency, stop - start) / 8))
        if stop - start > 4 * window:
            burst = baseband[start:stop]
            ridges.append(
                demodulate(
                    burst, sample_rate=sample_rate, fringe_spacing=fringe_spacing, window=window
                )
            )

    # A call of `fit` costs far more than a burst in it, so bursts of one shape are fitted together.
    alike = defaultdict(list)
    for k, ridge in enumerate(ridges):
        alike[ridge.sizes["time"], ridge.attrs["sample_rate"]].append(k)
    amplitudes = np.empty(len(ridges))
    for (_, ridge_rate), members in alike.items():
        velocities = np.array([ridges[k].variables["velocity"].values for k in members])
        amplitudes[members] = fit(velocities, frequency=frequency, sample_rate=ridge_rate).amplitude
    return amplitudes


def _rms(values: Array) -> float:
    return float(np.sqrt(np.mean(np.square(values)))) if len(values) else np.nan


def _rms_uncertainty(values: Array) -> float:
    """The relative sampling error of `_rms`, from the scatter of the squares: 1/√(2n) if normal."""
    if len(values) < 2:
        return np.nan
    squares = np.square(values)
    return float(squares.std(ddof=1) / np.sqrt(len(squares)) / squares.mean() / 2)


def _particle_of(result: xr.Dataset, record: xr.Dataset, sample_rate: float) -> Array:
    """For each burst found, the particle that was nearest its centre; −1 for none or a repeat."""
    centre = result.burst_time.values[:, None] * sample_rate
    inside = (record.burst_start.values <= centre) & (centre < record.burst_stop.values)
    gap = np.where(inside, np.abs(centre - record.burst_time.values * sample_rate), np.inf)
    particle = np.where(inside.any(axis=1), gap.argmin(axis=1), -1)
    particle[1:][particle[1:] == particle[:-1]] = -1
    return particle


def _known(setting: dict[str, Any]) -> dict[str, Any]:
    """What an experimenter knows of a simulated record."""
    names = ("frequency", "sample_rate", "fringe_spacing", "carrier")
    return {name: setting[name] for name in names if name in setting}


def _amplitude_bounds(record: xr.Dataset, setting: dict[str, Any]) -> Array:
    """Each simulated particle's own bound on the variance of the amplitude, in (m/s)²."""
    wave = {name: setting[name] for name in ("frequency", "fringe_spacing", "amplitude", "phase")}
    snr, iq = record.snr.values, np.iscomplexobj(record.signal)
    bounds = []
    for start, stop in zip(record.burst_start.values, record.burst_stop.values, strict=True):
        time = np.arange(start, stop) / setting["sample_rate"]
        bounds.append(signal_variances(time, snr[start:stop], iq=iq, **wave)["amplitude_var"])
    return np.array(bounds)


def _phase_fit_scores(
    result: xr.Dataset, record: xr.Dataset, bounds: Array, setting: dict[str, Any]
) -> dict[str, float]:
    """The SCORES of the `result` of `fit_doppler`. Only isolated particles count in the errors."""
    truth, isolated = setting["amplitude"], record.isolated.values
    particle = _particle_of(result, record, setting["sample_rate"])
    is_single = (particle >= 0) & isolated[particle]
    bursts, matched = result.isel(burst=is_single), particle[is_single]

    amplitude = bursts.burst_amplitude.values
    relative_error = amplitude / truth - 1
    component_error = amplitude * np.cos(bursts.burst_phase.values - setting["phase"]) - truth
    over_bound = component_error / np.sqrt(bounds[matched])
    flow_error = bursts.mean_flow.values - record.mean_flow.values[matched]
    return {
        "found": is_single.sum() / isolated.sum(),
        "false": np.mean(particle < 0),
        "paired": np.mean((particle >= 0) & ~is_single),
        "phase_fit_error": _rms(relative_error),
        "phase_fit_error_std": _rms(relative_error) * _rms_uncertainty(relative_error),
        "component_error": _rms(component_error) / truth,
        "excess_db": model.decibels(_rms(over_bound) ** 2),
        "excess_db_std": 20 / np.log(10) * _rms_uncertainty(over_bound),
        "coverage": np.mean(abs(amplitude - truth) < Z_95 * bursts.burst_amplitude_std.values),
        "flow_coverage": np.mean(np.abs(flow_error) < Z_95 * bursts.mean_flow_std.values),
        "pooled_error": result.amplitude.item() / truth - 1,
        "pooled_std": result.amplitude_std.item() / truth,
    }


def score(n_bursts: int, *, with_paper_chain: bool = True, **setting: Any) -> dict[str, float]:
    """The SCORES on one record; `setting` holds the arguments of `simulate_record`.

    A score that cannot be had, as when no burst is found, is NaN.
    """
    record = simulate_record(n_bursts, **setting)
    truth, bounds = setting["amplitude"], _amplitude_bounds(record, setting)
    scores = dict.fromkeys(SCORES, np.nan)
    scores["bound"] = np.sqrt(bounds[record.isolated.values].mean()) / truth
    if with_paper_chain:
        amplitudes = paper_chain(record.signal.values, **_known(setting))
        scores["paper_chain_error"] = _rms(amplitudes / truth - 1)
    try:
        with warnings.catch_warnings(action="ignore", category=LdvWarning):
            result = fit_doppler(record.signal, **_known(setting))
    except NoBurstsError:
        return scores | {"found": 0.0}
    return scores | _phase_fit_scores(result, record, bounds, setting)


def score_table(
    settings: dict[Any, dict], dim: str, n_bursts: int, seed: int, **common: Any
) -> xr.Dataset:
    """`score` for each labelled setting, along `dim`, each on a record of its own."""
    seeds = np.random.SeedSequence(seed).spawn(len(settings))
    rows = [
        score(n_bursts, seed=own_seed, **common | setting)
        for own_seed, setting in zip(seeds, settings.values(), strict=True)
    ]
    columns = {name: (dim, [row[name] for row in rows]) for name in SCORES}
    return describe(xr.Dataset(columns, {dim: list(settings)}), **SCORES)


def recover(settings: dict[str, dict], n_bursts: int, seed: int, **common: Any) -> xr.Dataset:
    """The pooled wave from one record for each labelled setting of `simulate_record`.

    A setting may also hold the key "stated": the arguments of `fit_doppler` that differ from the
    truth, such as the frequency that the experimenter believes in.
    """
    seeds = np.random.SeedSequence(seed).spawn(len(settings))
    rows = []
    for own_seed, own_setting in zip(seeds, settings.values(), strict=True):
        setting = common | own_setting
        fit_arguments = _known(setting) | setting.pop("stated", {})
        record = simulate_record(n_bursts, seed=own_seed, **setting)
        result = fit_doppler(record.signal, **fit_arguments)
        particles = _particle_of(result, record, setting["sample_rate"])
        used = len(np.unique(particles[particles >= 0])) / n_bursts
        rows.append(
            [used, setting["amplitude"], result.amplitude.item(), result.amplitude_std.item()]
        )
    names = ["used", "true_amplitude", "amplitude", "amplitude_std"]
    columns = {
        name: ("case", column) for name, column in zip(names, np.transpose(rows), strict=True)
    }
    return describe(
        xr.Dataset(columns, {"case": list(settings)}),
        used=("1", "share of the particles that are used"),
        true_amplitude=("m/s", "amplitude that was simulated"),
    )


def simple_fit(
    signal: Array, snr_db: float, *, frequency: float, sample_rate: float, fringe_spacing: float
) -> float:
    """The amplitude in m/s of an I/Q record, by the fit that one would write in an afternoon.

    It keeps the signal where it exceeds 3 times the rms noise, unwraps its phase, takes the slope
    over short blocks as a velocity, and makes one Huber fit of a mean flow and a wave. It detects
    no bursts, so overlaps cost it little. But it assumes that all particles share one mean flow.
    """
    index = np.arange(len(signal) // BLOCK * BLOCK).reshape(-1, BLOCK)
    index = index[(np.abs(signal[index]) > 3 * 10 ** (-snr_db / 20)).all(axis=1)]
    time, angular = index / sample_rate, 2 * np.pi * frequency
    position = np.unwrap(np.angle(signal[index])) / (2 * np.pi) * fringe_spacing

    # The model's positions go through the same slope as the data, so the blocks cause no bias.
    ramp = (np.arange(BLOCK) - (BLOCK - 1) / 2) / sample_rate
    slope = ramp / (ramp @ ramp)
    paths = [time, np.sin(angular * time) / angular, np.cos(angular * time) / angular]
    columns, velocity = np.column_stack([path @ slope for path in paths]), position @ slope
    weights = np.ones(len(velocity))
    for _ in range(20):
        weighted = columns.T * weights
        fitted = np.linalg.solve(weighted @ columns, weighted @ velocity)
        residual = np.abs(velocity - columns @ fitted)
        limit = HUBER * 1.4826 * np.median(residual)
        weights = limit / np.maximum(residual, limit)
    return float(np.hypot(fitted[1], fitted[2]))


def seeding_table(
    record: Callable[[float, int], Array],
    densities: Sequence[float],
    seeds: Sequence[int],
    amplitude: float,
    snr_db: float,
    **known: float,
) -> xr.Dataset:
    """How both fits find the `amplitude` (m/s) in the I/Q signals `record(density, seed)`."""
    found = np.empty((3, len(densities), len(seeds)))
    for row, column in np.ndindex(found.shape[1:]):
        signal = record(densities[row], seeds[column])
        with warnings.catch_warnings(action="ignore", category=LdvWarning):
            result = fit_doppler(signal, **_known(known))
        simple = simple_fit(signal, snr_db, **known)
        found[:, row, column] = (
            result.amplitude - amplitude,
            result.amplitude_std,
            simple - amplitude,
        )
    miss, stated, simple_miss = xr.DataArray(found / amplitude, dims=("kind", "density", "record"))
    scores = {
        "error": (miss**2).mean("record") ** 0.5,
        "simple_error": (simple_miss**2).mean("record") ** 0.5,
        "coverage": (abs(miss) < 2 * stated).mean("record"),
    }
    return describe(
        xr.Dataset(scores, {"density": list(densities)}),
        density=("1", "mean number of particles in the probe"),
        error=("1", "relative RMS error of the pooled amplitude by fit_doppler"),
        simple_error=("1", "relative RMS error of the amplitude by the simple fit"),
        coverage=("1", "share of the records on which fit_doppler is within two stated errors"),
    )
