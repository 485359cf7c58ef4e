"""Sound in a turbulent duct, seen as one velocity per particle: simulations for notebook 47.

Particles arrive as a Poisson process. Each has the velocity of the mean flow, the wave and
Gaussian turbulence with an exponential correlation, plus the instrument's white noise. One study
compares three estimators with the predicted variance and the exact Cramér-Rao bound, a second
holds the whitened fit to that bound, and a third compares ways to state an error from one record.
"""

import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy
import xarray as xr

from ldv.support import checks
from ldv.support.checks import Array
from ldv.support.labels import describe
from ldv.support.warning_types import LdvWarning
from ldv_lab.lab.analysis import analyze
from ldv_lab.lab.plan_particles import turbulence_spectrum

QUANTITIES = ["mean_flow", "amplitude", "phase"]
ESTIMATORS = ["least squares", "generalised least squares", "Fourier sum"]
ERROR_BARS = ["white noise", "cosines", "ldv.analyze"]
N_COSINES = 16
FEWEST_PARTICLES = 200  # the formula neglects terms of about 3 over this number


@dataclass(frozen=True)
class Duct:
    """A flow with a wave of phase 0, and how it is recorded."""

    frequency: float  # Hz
    amplitude: float  # m/s
    mean_flow: float  # m/s
    turbulence_rms: float  # m/s
    integral_time: float  # s, above 0
    noise_rms: float  # m/s
    data_rate: float  # particles a second
    duration: float  # s

    def predicted_std(self) -> Array:
        """The standard deviations of a least-squares mean flow, amplitude (m/s) and phase (rad)."""
        white = 2 * (self.turbulence_rms**2 + self.noise_rms**2) / self.data_rate
        at_zero, at_tone = (
            white + turbulence_spectrum(frequency, self.turbulence_rms, self.integral_time)
            for frequency in (0, self.frequency)
        )
        return np.sqrt(
            np.array([at_zero / 2, at_tone, at_tone / self.amplitude**2]) / self.duration
        )


def _memory(duct: Duct, time: Array) -> tuple[Array, Array]:
    """How each particle's turbulence follows from that of the one before.

    It is the earlier value times a correlation ρ = exp(−gap/integral time), plus an independent
    part of variance (1 − ρ²)·rms². Returns ρ and that variance; the first particle has ρ = 0.
    """
    gaps = np.diff(time, prepend=-np.inf) / duct.integral_time
    return np.exp(-gaps), -np.expm1(-2 * gaps) * duct.turbulence_rms**2


def simulate_particles(duct: Duct, rng: np.random.Generator) -> tuple[Array, Array]:
    """One record: the particles' times in s and velocities in m/s. No time grid is involved."""
    count = rng.poisson(duct.data_rate * duct.duration)
    time = np.sort(rng.uniform(0, duct.duration, count))
    correlation, variance = _memory(duct, time)
    # The recursion u[k] − ρ[k]·u[k−1] = new[k] is a system of equations with two diagonals.
    diagonals = [np.ones(count), -np.roll(correlation, -1)]
    new = np.sqrt(variance) * rng.standard_normal(count)
    turbulence = scipy.linalg.solve_banded((1, 0), diagonals, new)
    wave = duct.amplitude * np.cos(2 * np.pi * duct.frequency * time)
    return time, duct.mean_flow + wave + turbulence + rng.normal(0, duct.noise_rms, count)


def design_matrix(time: Array, frequency: float) -> Array:
    """The columns 1, cos and sin of the linear model, at `time` (s) for `frequency` (Hz)."""
    angle = 2 * np.pi * frequency * time
    return np.array([np.ones(len(time)), np.cos(angle), np.sin(angle)]).T


def least_squares(columns: Array, velocity: Array) -> Array:
    """The coefficients of the `columns` that fit best, with all particles weighted alike."""
    return np.linalg.solve(columns.T @ columns, columns.T @ velocity)


def generalised_least_squares(
    duct: Duct, time: Array, columns: Array, velocity: Array
) -> tuple[Array, Array]:
    """The best fit if the turbulence's correlation is known: its coefficients and covariance.

    From each particle we subtract what the one before predicts of it. That leaves the turbulence
    independent and the noise shared between neighbours only, so the covariance to invert has three
    diagonals. The fit's covariance is the exact Cramér-Rao bound for these arrival times.
    """
    correlation, variance = _memory(duct, time)
    data = np.vstack([columns.T, velocity])
    unpredicted = data - correlation * np.roll(data, 1, axis=1)
    noise_var = duct.noise_rms**2
    diagonals = [-noise_var * correlation, variance + noise_var * (1 + correlation**2)]
    products = unpredicted @ scipy.linalg.solveh_banded(diagonals, unpredicted.T)
    covariance = np.linalg.inv(products[:-1, :-1])
    return covariance @ products[:-1, -1], covariance


def cosine_std(time: Array, influence: Array, duration: float, n_cosines: int) -> float:
    """The equal-weighted cosine estimate of an estimator's standard deviation.

    `influence` is what each particle's residual adds to the estimate, at `time` from 0 to
    `duration` (s). The variance is the mean square of its sums under the weights
    √2·cos(πj·time/duration), for j from 1 to `n_cosines` (Lazarus, Lewis, Stock and Watson 2018).
    """
    orders = np.arange(1, n_cosines + 1)
    sums = np.sqrt(2) * np.cos(np.pi * np.outer(orders, time) / duration) @ influence
    return float(np.sqrt(np.mean(sums**2)))


def _misses_and_bound(duct: Duct, rng: np.random.Generator) -> tuple[Array, Array]:
    """For one record: each estimator's miss of each quantity, and the bound on their variances."""
    time, velocity = simulate_particles(duct, rng)
    columns = design_matrix(time, duct.frequency)
    best, covariance = generalised_least_squares(duct, time, columns, velocity)
    fourier = np.r_[velocity.mean(), 2 * (velocity - velocity.mean()) @ columns[:, 1:] / len(time)]
    mean, cosine, sine = np.transpose([least_squares(columns, velocity), best, fourier])
    misses = [
        mean - duct.mean_flow,
        np.hypot(cosine, sine) - duct.amplitude,
        np.arctan2(-sine, cosine),
    ]
    # At phase 0 the cosine's coefficient is the amplitude, and the sine's gives the phase.
    return np.transpose(misses), np.diag(covariance) / [1, 1, duct.amplitude**2]


def sweep_data_rate(duct: Duct, data_rates: list[float], repeats: int, seed: int) -> xr.Dataset:
    """The rms `error` of each estimator over `repeats` records, with `predicted` and `bound`.

    At a low data rate the record is lengthened to hold FEWEST_PARTICLES, so each has a `duration`.
    """
    repeats, rng = checks.count("duct_repeats", repeats, 2), np.random.default_rng(seed)
    errors, predicted, bounds = [], [], []
    durations = [max(duct.duration, FEWEST_PARTICLES / data_rate) for data_rate in data_rates]
    for data_rate, duration in zip(data_rates, durations, strict=True):
        case = replace(duct, data_rate=data_rate, duration=duration)
        misses, variances = zip(
            *(_misses_and_bound(case, rng) for _ in range(repeats)), strict=True
        )
        errors.append(np.sqrt(np.mean(np.square(misses), axis=0)))
        bounds.append(np.sqrt(np.mean(variances, axis=0)))
        predicted.append(case.predicted_std())
    study = xr.Dataset(
        {
            "error": (("data_rate", "estimator", "quantity"), errors),
            "predicted": (("data_rate", "quantity"), predicted),
            "bound": (("data_rate", "quantity"), bounds),
            "duration": ("data_rate", durations),
        },
        {"data_rate": data_rates, "estimator": ESTIMATORS, "quantity": QUANTITIES},
    )
    unit = "m/s, or rad for the phase"
    return describe(
        study,
        data_rate=("Hz", "particles a second"),
        duration=("s", "duration of each record"),
        estimator=("1", "way to estimate the wave"),
        quantity=("1", "quantity that is estimated"),
        error=(unit, "root-mean-square error in the simulation"),
        predicted=(unit, "standard deviation predicted for least squares"),
        bound=(unit, "square root of the exact Cramér-Rao bound, averaged over the arrival times"),
    )


def is_within_sampling_error(ratio: Any, count: int) -> bool:
    """Whether each mean of `count` Gaussian squares, over its expectation, is consistent with 1.

    Such a `ratio` is χ²/count. It falls outside the range allowed here once in 100,000 times.
    """
    high, low = scipy.special.chdtri(count, [5e-6, 1 - 5e-6]) / count
    return bool(np.all((low < ratio) & (ratio < high)))


def analyze_particles(
    time: Array, velocity: Array, frequency: float, whiten: bool = False
) -> xr.Dataset:
    """`ldv.analyze` of a simulated record. Its warnings stand in the result and are not issued."""
    with warnings.catch_warnings(action="ignore", category=LdvWarning):
        return analyze({"time": time, "velocity": velocity}, frequency=frequency, whiten=whiten)


def whitened_over_bound(duct: Duct, records: int, rng: np.random.Generator) -> float:
    """The error of the whitened fit's amplitude over the exact bound, from a few `records`.

    An efficient estimate is uncorrelated with its difference from any other unbiased one. So the
    other's variance is the bound plus that of the difference, which takes few records to measure.
    """
    shares = []
    for _ in range(checks.count("whitened_records", records, 1)):
        time, velocity = simulate_particles(duct, rng)
        columns = design_matrix(time, duct.frequency)
        best, bound = generalised_least_squares(duct, time, columns, velocity)
        ours = analyze_particles(time, velocity, duct.frequency, whiten=True).amplitude.item()
        shares.append((ours - np.hypot(*best[1:])) ** 2 / bound[1, 1])
    return float(np.sqrt(1 + np.mean(shares)))


def _stated_errors(duct: Duct, rng: np.random.Generator) -> tuple[list[float], list[float]]:
    """For one record and each of ERROR_BARS: the amplitude's miss, and the error that is stated."""
    time, velocity = simulate_particles(duct, rng)
    columns = design_matrix(time, duct.frequency)
    fitted = least_squares(columns, velocity)
    residual, amplitude = velocity - columns @ fitted, np.hypot(*fitted[1:])
    gradient = np.r_[0, fitted[1:] / amplitude]  # of the amplitude, by the three coefficients
    influence = residual * (columns @ np.linalg.solve(columns.T @ columns, gradient))
    result = analyze_particles(time, velocity, duct.frequency)
    stated = [
        residual.std(ddof=3) * np.sqrt(2 / len(time)),
        cosine_std(time, influence, duct.duration, N_COSINES),
        result.amplitude_std.item(),
    ]
    return [x - duct.amplitude for x in (amplitude, amplitude, result.amplitude.item())], stated


def compare_error_bars(duct: Duct, records: int, seed: int) -> xr.Dataset:
    """The amplitude's `miss` and `stated_error` by each method, and its `true_error`."""
    records, rng = checks.count("duct_records", records, 2), np.random.default_rng(seed)
    trials = np.array([_stated_errors(duct, rng) for _ in range(records)])
    study = xr.Dataset(
        {
            "miss": (("record", "error_bar"), trials[:, 0]),
            "stated_error": (("record", "error_bar"), trials[:, 1]),
            "true_error": duct.predicted_std()[1],
        },
        {"error_bar": ERROR_BARS},
    )
    return describe(
        study,
        error_bar=("1", "way to state the error"),
        miss=("m/s", "estimated amplitude less the truth"),
        stated_error=("m/s", "standard deviation of the amplitude, as stated from one record"),
        true_error=("m/s", "predicted standard deviation of the amplitude"),
    )
