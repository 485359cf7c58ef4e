"""Both Doppler chains against the truth of a simulated record."""

import warnings
from typing import Any

import numpy as np
import xarray as xr

from ldv import model
from ldv.doppler import crb_signal, demodulate, detect_bursts, simulate_record, to_baseband
from ldv.sine_fit import fit
from ldv.support.checks import Array
from ldv.support.labels import describe
from ldv_lab.doppler.fit import fit_doppler
from ldv_lab.doppler.preprocess import NoBurstsError
from ldv_lab.studies.pooling import Z_95

SCORES = {
    "found": ("1", "share of isolated bursts that fit_doppler uses"),
    "false": ("1", "share of the bursts used that are no particle, or one a second time"),
    "paired": ("1", "share of the bursts used that overlap another particle's"),
    "phase_fit_error": ("1", "relative RMS error of one burst's amplitude, by the phase fit"),
    "paper_chain_error": ("1", "the same by the paper's chain"),
    "bound": ("1", "signal-level bound on that error"),
    "excess_db": ("dB", "mean of the phase fit's squared error over each burst's own bound"),
    "coverage": ("1", "share of one-burst 95 % intervals that hold the true amplitude"),
    "flow_coverage": ("1", "the same for the mean flow"),
    "pooled_error": ("1", "relative error of the pooled amplitude"),
    "pooled_std": ("1", "its standard error"),
}


def paper_chain(
    signal: Array,
    *,
    frequency: float,
    sample_rate: float,
    fringe_spacing: float,
    carrier: float = 0.0,
) -> Array:
    """Each burst's amplitude in m/s by baseband, detection, spectrogram ridge and sine fit."""
    baseband = to_baseband(signal, sample_rate=sample_rate, carrier=carrier).signal.values
    bursts = detect_bursts(baseband, sample_rate=sample_rate)
    amplitudes = []
    for start, stop in zip(bursts.burst_start.values, bursts.burst_stop.values, strict=True):
        window = int(max(8, min(sample_rate / frequency, stop - start) / 8))
        if stop - start > 4 * window:
            ridge = demodulate(
                baseband[start:stop],
                sample_rate=sample_rate,
                fringe_spacing=fringe_spacing,
                window=window,
            )
            amplitudes.append(
                fit(ridge.velocity, frequency=frequency, **ridge.attrs).amplitude.item()
            )
    return np.array(amplitudes)


def _rms(values: Any) -> float:
    return float(np.sqrt(np.mean(np.square(values)))) if np.size(values) else np.nan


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


def score(n_bursts: int, *, with_paper_chain: bool = True, **setting: Any) -> dict[str, float]:
    """The SCORES on one record; `setting` holds the arguments of `simulate_record`."""
    record = simulate_record(n_bursts, **setting)
    rate, truth = setting["sample_rate"], setting["amplitude"]
    known = _known(setting)
    wave = {name: setting[name] for name in ("frequency", "fringe_spacing", "amplitude", "phase")}
    wave["iq"] = np.iscomplexobj(record.signal)
    isolated, snr = record.isolated.values, record.snr.values
    spans = zip(record.burst_start.values, record.burst_stop.values, strict=True)
    bounds = np.array(
        [crb_signal(np.arange(a, b) / rate, snr[a:b], **wave).amplitude_var for a, b in spans]
    )
    scores = dict.fromkeys(SCORES, np.nan) | {
        "found": 0.0,
        "bound": np.sqrt(bounds[isolated].mean()) / truth,
    }
    if with_paper_chain:
        scores["paper_chain_error"] = _rms(paper_chain(record.signal.values, **known) / truth - 1)
    try:
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            result = fit_doppler(record.signal, **known)
    except NoBurstsError:
        return scores

    particle = _particle_of(result, record, rate)
    sound = (particle >= 0) & isolated[particle]
    matched, particle_found = result.isel(burst=sound), particle[sound]
    # The error along the true phasor: the amplitude's to first order, and free of the modulus'
    # bias.
    turn = matched.burst_phase.values - setting["phase"]
    along = matched.burst_amplitude.values * np.cos(turn) - truth
    flow_error = matched.mean_flow.values - record.mean_flow.values[particle_found]
    return scores | {
        "found": sound.sum() / isolated.sum(),
        "false": np.mean(particle < 0),
        "paired": np.mean((particle >= 0) & ~sound),
        "phase_fit_error": _rms(matched.burst_amplitude.values / truth - 1),
        "excess_db": model.decibels(_rms(along / np.sqrt(bounds[particle_found])) ** 2),
        "coverage": np.mean(
            abs(matched.burst_amplitude.values - truth) < Z_95 * matched.burst_amplitude_std.values
        ),
        "flow_coverage": np.mean(np.abs(flow_error) < Z_95 * matched.mean_flow_std.values),
        "pooled_error": result.amplitude.item() / truth - 1,
        "pooled_std": result.amplitude_std.item() / truth,
    }


def score_table(
    settings: dict[Any, dict], dim: str, n_bursts: int, seed: int, **common: Any
) -> xr.Dataset:
    """`score` for each labelled setting, along `dim`, each on a record of its own."""
    seeds = np.random.SeedSequence(seed).spawn(len(settings))
    rows = [
        score(n_bursts, seed=own, **common | setting)
        for own, setting in zip(seeds, settings.values(), strict=True)
    ]
    columns = {name: (dim, [row[name] for row in rows]) for name in SCORES}
    return describe(xr.Dataset(columns, {dim: list(settings)}), **SCORES)


def recover(settings: dict[str, dict], n_bursts: int, seed: int, **common: Any) -> xr.Dataset:
    """The pooled wave from one record for each labelled setting of `simulate_record`.

    A setting may also hold `stated`: the arguments of `fit_doppler` that differ from the truth.
    """
    rows = []
    for own, given in zip(
        np.random.SeedSequence(seed).spawn(len(settings)), settings.values(), strict=True
    ):
        setting = common | given
        stated = setting.pop("stated", {})
        record = simulate_record(n_bursts, seed=own, **setting)
        result = fit_doppler(record.signal, **_known(setting) | stated)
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
