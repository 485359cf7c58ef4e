"""The paper's Monte Carlo: simulate many bursts, fit each, and set the errors beside the bounds.

A case is a frequency, an amplitude and a mean flow. Each case at each SNR is one `trial` with a
seed of its own, so the trials can run in any order and give the same numbers.
"""

from concurrent.futures import Executor
from typing import Any

import numpy as np
import scipy
import xarray as xr

from ldv import model
from ldv.bounds import crb
from ldv.simulate import generator, simulate_velocity
from ldv.sine_fit import fit
from ldv.support import checks, parallel
from ldv.support.checks import Array
from ldv.support.labels import describe, unlabel

BLOCK_SAMPLES = 2**18  # samples held at a time, or one burst if that is longer
LARGEST_SNR_DB = 250  # beyond it the weaker of wave and noise is lost in rounding


def error_statistics(
    flow_error: Array, phasor_error: Array, amplitude: Any, phase: float
) -> dict[str, Array]:
    """Bias, variance and mean squared error over the last axis, with their sampling errors `*_se`.

    The errors are each burst's estimate less the truth, in m/s. The true phasor is
    amplitude·exp(i·phase).
    """
    n = flow_error.shape[-1]
    estimate = np.abs(amplitude * np.exp(1j * phase) + phasor_error)
    statistics = {}

    def record(name: str, terms: Array) -> None:
        statistics[name] = terms.mean(axis=-1)
        statistics[f"{name}_se"] = terms.std(axis=-1, ddof=1) / np.sqrt(n)

    for name, error in (("mean_flow", flow_error), ("amplitude", estimate - amplitude)):
        record(f"{name}_bias", error)
        record(f"{name}_var", (error - error.mean(axis=-1, keepdims=True)) ** 2 * n / (n - 1))
        record(f"{name}_mse", error**2)
    record("phasor_mse", np.abs(phasor_error) ** 2)
    return statistics


def with_lengths(cases: xr.Dataset, probe_length: float, sample_rate: float) -> xr.Dataset:
    """Add the coordinate `n_samples`, from `mean_flow`."""
    probe_length = checks.positive_scalar("probe_length", probe_length)
    lengths = model.burst_length(cases.mean_flow.values, probe_length, sample_rate)
    name = "a burst's samples, √2·probe_length·sample_rate/mean_flow,"
    checks.at_least(name, lengths.min(), checks.MIN_SAMPLES)
    return cases.assign_coords(n_samples=(cases.mean_flow.dims, lengths))


def with_bounds(statistics: xr.Dataset, sample_rate: float) -> xr.Dataset:
    """Add the phase-averaged bounds, from the coordinates that describe each case."""
    statistics = statistics.assign_coords(
        n_periods=statistics.n_samples * statistics.frequency / sample_rate
    )
    bound = crb(
        statistics.n_samples.reset_coords(drop=True),
        frequency=statistics.frequency.reset_coords(drop=True),
        sample_rate=sample_rate,
        amplitude=statistics.amplitude.reset_coords(drop=True),
        noise_std=model.noise_from_snr(statistics.amplitude, statistics.snr_db),
    )
    for name in ("mean_flow", "amplitude"):
        statistics[f"{name}_crb"] = (bound[f"{name}_var"].dims, bound[f"{name}_var"].values)
    statistics["n_periods"].attrs.clear()
    return describe(statistics)


def variance_range(n_bursts: int) -> Array:
    """The range of sample variance over true variance, for `n_bursts` Gaussian errors.

    A correct simulation falls outside it once in a million tries.
    """
    return np.array(scipy.stats.chi2.interval(1 - 1e-6, n_bursts - 1)) / (n_bursts - 1)


def clearly_biased(statistics: xr.Dataset) -> xr.DataArray:
    """Where the amplitude is over 1 % too high, by more than sampling error explains."""
    bias = statistics.amplitude_bias
    return (bias > 0.01 * statistics.amplitude) & (bias > 4 * statistics.amplitude_bias_se)


def trial(
    n_bursts: int, n_samples: int, seed: np.random.SeedSequence, wave: dict[str, Any]
) -> dict[str, Array]:
    """Statistics of `fit` on bursts that start anywhere in the period.

    `wave` holds the other arguments of `simulate_velocity`.
    """
    rng = generator(seed)
    clock = {"frequency": wave["frequency"], "sample_rate": wave["sample_rate"]}
    starts = rng.uniform(0, wave["sample_rate"] / wave["frequency"], n_bursts)
    flow, phasor, resolved = [], [], []
    step = max(1, BLOCK_SAMPLES // n_samples)
    for block in np.split(starts, range(step, n_bursts, step)):
        bursts = simulate_velocity(n_samples, first_sample=block, seed=rng, **wave)
        estimate = fit(bursts.velocity.values, first_sample=block, **clock)
        flow.append(estimate.mean_flow.values)
        phasor.append(estimate.amplitude.values * np.exp(1j * estimate.phase.values))
        resolved.append(estimate.amplitude_resolved.values)
    statistics = error_statistics(
        np.concatenate(flow) - wave["mean_flow"],
        np.concatenate(phasor) - wave["amplitude"] * np.exp(1j * wave["phase"]),
        wave["amplitude"],
        wave["phase"],
    )
    return statistics | {"resolved_share": np.concatenate(resolved).mean()}


def monte_carlo(
    cases: xr.Dataset,
    *,
    snr_db: Any,
    n_bursts: int,
    sample_rate: float,
    probe_length: float,
    phase: float,
    seed: int,
    executor: Executor | None = None,
) -> xr.Dataset:
    """Run a `trial` for each case and SNR, each with noise of its own.

    `cases` holds `frequency` (Hz), `amplitude` and `mean_flow` (m/s) as coordinates.
    """
    n_bursts = checks.count("n_bursts", n_bursts, 2)
    sample_rate = checks.positive_scalar("sample_rate", sample_rate)
    common = {"sample_rate": sample_rate, "phase": checks.scalar("phase", phase)}
    cases = with_lengths(cases, probe_length, sample_rate)
    levels = np.atleast_1d(checks.finite("snr_db", snr_db))
    checks.require(abs(levels) <= LARGEST_SNR_DB, "snr_db", levels, f"within ±{LARGEST_SNR_DB} dB")
    cases = cases.assign_coords(snr_db=levels)
    names = ["n_samples", "frequency", "amplitude", "mean_flow", "snr_db"]
    values, frame = unlabel(**{name: cases[name] for name in names})
    seeds = np.random.SeedSequence(checks.count("seed", seed, 0))
    tasks = {}
    for index, (n, frequency, amplitude, flow, snr) in enumerate(np.broadcast(*values)):
        wave = {
            "frequency": frequency,
            "amplitude": amplitude,
            "mean_flow": flow,
            "noise_std": model.noise_from_snr(amplitude, snr),
        }
        tasks[index] = (n_bursts, n, seeds.spawn(1)[0], wave | common)
    done = dict(parallel.as_finished(trial, tasks, executor))
    trials = [done[index] for index in tasks]
    statistics = frame.dataset(
        {name: np.reshape([each[name] for each in trials], frame.shape) for name in trials[0]},
        resolved_share=("1", "share of bursts whose amplitude is flagged as resolved"),
    )
    return with_bounds(statistics, sample_rate)
