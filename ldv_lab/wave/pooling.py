"""Many bursts, one acoustic wave. An extension of the paper."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy
import xarray as xr
from numpy.typing import ArrayLike

from ldv.support import checks
from ldv.support.checks import Array
from ldv.support.labels import unit_of
from ldv.support.warning_types import (
    issue,
)
from ldv_lab.wave import model_checks
from ldv_lab.wave.fit import Request, Wave, describe_wave, fit_wave
from ldv_lab.wave.normal_equations import Series, reduce

WAVE_PARTS = 2
LOG_RATIOS = np.arange(-20.0, 41.0, 2.0)  # where to look for ln(flow variance/noise variance)


class Bursts(NamedTuple):
    series: Series
    labels: Array  # sorted
    place: Array  # of each label's burst in the series, where they stand in order of time
    unit: str  # of the velocity


def _flat(name: str, values: Array, size: int) -> Array:
    if values.shape != (size,):
        raise ValueError(
            f"{name} must be flat with {size} entries, like time, got shape {values.shape}"
        )
    return values


def sort_bursts(time: ArrayLike, velocity: ArrayLike, burst: Any) -> Bursts:
    times = checks.finite("time", time)
    if (unit := unit_of(time, "s")) not in ("s", "sec", "second", "seconds"):
        raise ValueError(f"time must be in s, got units {unit!r}")
    size = times.size
    checks.require(size > 0, "time", size, "at least 1 sample long")
    _flat("time", times, size)
    velocities = _flat("velocity", checks.finite("velocity", velocity), size)
    # A list may mix types or hold tuples, which numpy would flatten or turn into text.
    names = pd.Series(burst).to_numpy() if isinstance(burst, list | tuple) else np.asarray(burst)
    index, labels = pd.factorize(_flat("burst", names, size), sort=True)
    if index.min() < 0:
        raise ValueError(f"burst must label every sample, got none at index {index.argmin()}")
    if (spare := size - len(labels)) <= WAVE_PARTS:
        raise ValueError(
            f"too few samples: each burst spends one on its mean flow, which leaves {spare}, and "
            f"more than {WAVE_PARTS} are needed. For one velocity per particle use ldv.analyze"
        )

    np.minimum.at(begins := np.full(len(labels), np.inf), index, times)
    place = np.argsort(np.argsort(begins, kind="stable"))
    order = np.argsort(index := place[index], kind="stable")
    within = np.diff(index[order]) == 0
    if np.any(within & (np.diff(times[order]) < 0)):
        order = np.lexsort((times, index))
    times = times[order]
    steps = np.diff(times[:10_000])[within[:9_999]]
    is_even = len(steps) and steps.min() > 0.99 * steps.max()
    starts = np.flatnonzero(np.r_[True, ~within])
    nyquist = 0.5 / steps.mean() if is_even else np.inf
    series = Series(times, velocities[order], starts=starts, nyquist=nyquist)
    return Bursts(series, labels, place, unit_of(velocity, "m/s"))


def _dataset(bursts: Bursts, wave: Wave, flow: Array, flow_var: Array, **more: Any) -> xr.Dataset:
    counts = np.diff(bursts.series.bounds)
    per_burst = {"mean_flow": flow, "mean_flow_std": np.sqrt(flow_var), "n_samples": counts}
    variables = wave.variables() | {"noise_std": np.sqrt(wave.fit.white)} | more
    variables |= {name: ("burst", values[bursts.place]) for name, values in per_burst.items()}
    return describe_wave(xr.Dataset(variables, {"burst": bursts.labels}), bursts.unit)


def _slow_noise(wave: Wave) -> float:
    """The variance for one sample that a burst's mean has, in noise that may be correlated."""
    return max(wave.fit.white, wave.fit.noise_level)


def fit_free(bursts: Bursts, frequency: float, request: Request) -> tuple[xr.Dataset, Wave]:
    wave = fit_wave(bursts.series, frequency, request)
    flow, from_wave = wave.flows()
    flow_var = _slow_noise(wave) / np.diff(bursts.series.bounds) + from_wave
    return _dataset(bursts, wave, flow, flow_var), wave


def _variance_ratio(series: Series, frequency: float, orders: tuple[int, ...]) -> float:
    """Flow variance over noise variance, by restricted maximum likelihood."""
    blocks = reduce(series, frequency, max(orders), np.zeros(1, int)).with_orders(orders)
    within, counts = blocks.normal[0], np.diff(series.bounds)
    means = blocks.flows - np.r_[0, blocks.flows[:, 1:].mean(axis=0)]
    dof, tiny = len(series.time) - len(within) + 1, 1e-15 * within[-1, -1] + 1e-300

    # Bursts of one length have one weight, so their products are summed once.
    lengths, kind, how_many = np.unique(counts, return_inverse=True, return_counts=True)
    between = np.array([(own := means[kind == k]).T @ own for k in range(len(lengths))])

    def deviance(log_ratio: Array) -> Array:
        inflation = 1 + np.multiply.outer(np.exp(log_ratio), lengths)
        total = within + np.tensordot(lengths / inflation, between, 1)
        size = np.linalg.slogdet(total[..., :-1, :-1])[1].clip(-700)
        residual = np.maximum(np.exp(np.linalg.slogdet(total)[1] - size), tiny)
        return dof * np.log(residual) + np.log(inflation) @ how_many + size

    best = LOG_RATIOS[deviance(LOG_RATIOS).argmin()]
    return np.exp(scipy.optimize.minimize_scalar(deviance, bounds=(best - 2, best + 2)).x)


def fit_random(bursts: Bursts, frequency: float, request: Request) -> tuple[xr.Dataset, Wave]:
    series, counts = bursts.series, np.diff(bursts.series.bounds)
    checks.require(len(counts) >= 4, "burst", len(counts), "at least 4 different labels")
    model: tuple[float, tuple[int, ...]] = (frequency, (1,))
    for _ in range(2):  # a wave that the first model missed counted as scatter of the flow
        ratio = _variance_ratio(series, *model)
        shrunk = replace(series, shrink=1 - 1 / np.sqrt(1 + counts * ratio))
        wave = fit_wave(shrunk, frequency, request)
        if model == (model := (wave.frequency, wave.fit.blocks.orders)):
            break

    fit = wave.fit
    flow_mean = series.values.mean() + fit.values[0]
    trust = counts * ratio / (1 + counts * ratio)  # in a burst's own mean, against that of all
    own = wave.flows()[0]
    columns = trust[:, None] * fit.blocks.flows[:, :-1]
    columns[:, 0] -= 1
    covariance = fit.covariance[: columns.shape[1], : columns.shape[1]]
    result = _dataset(
        bursts,
        wave,
        flow_mean + trust * (own - flow_mean),
        trust * _slow_noise(wave) / counts + np.vecdot(columns @ covariance, columns),
        flow_mean=flow_mean,
        flow_mean_std=np.sqrt(covariance[0, 0]),
        flow_scatter=np.sqrt(ratio * fit.white),
    )
    return result, wave


def fit_bursts(
    time: ArrayLike,
    velocity: ArrayLike,
    burst: Any,
    *,
    frequency: float,
    harmonics: int | None = None,
    refine_frequency: bool = False,
) -> xr.Dataset:
    """Fit one acoustic wave to many bursts, each with a mean flow of its own.

    Parameters
    ----------
    time, velocity, burst
        Flat arrays of one length: each sample's time in s, velocity in m/s and burst label.
        Any order, spacing and labels will do. All bursts share one clock.
    frequency
        In Hz, above 0.
    harmonics
        Also report the orders 1 to this one, at most 64.
    refine_frequency
        Fit the frequency too, within 5 % of the stated one.

    Returns
    -------
    `amplitude` (m/s) and `phase` (rad at t = 0) with `*_std`, `amplitude_resolved`,
    `tone_detected`, `amplitude_limit`, `noise_std`; and along `burst`, sorted by label:
    `mean_flow`, `mean_flow_std`, `n_samples`. If asked for: `harmonic_amplitude` and
    `harmonic_phase` along `harmonic`, and `fitted_frequency`, each with `*_std`.

    Notes
    -----
    Least squares after taking each burst's mean off the velocity and off the wave's columns, so
    the cost is linear in the samples. It reaches `crb_pooled` for white noise of one variance.
    The errors come from the scatter between bursts, so they also hold in correlated noise. A
    warning names a frequency that is off, a wave that changes, or a much stronger tone.
    """
    frequency = checks.positive_scalar("frequency", frequency)
    request, bursts = Request(harmonics, refine_frequency), sort_bursts(time, velocity, burst)
    result, wave = fit_free(bursts, frequency, request)
    issue(model_checks.check_model(wave, bursts.unit))
    return result


def fit_bursts_random(
    time: ArrayLike,
    velocity: ArrayLike,
    burst: Any,
    *,
    frequency: float,
    harmonics: int | None = None,
    refine_frequency: bool = False,
) -> xr.Dataset:
    """`fit_bursts` with mean flows that scatter about a common mean (a random effect).

    Also returns that mean, `flow_mean` with `flow_mean_std`, and `flow_scatter`, in m/s.

    Notes
    -----
    Differences between bursts now inform on the wave too. That helps when bursts are short and
    the scatter is below about noise_std/(π·N_per·√(N/3)). It assumes that the mean flows are
    independent of the acoustic phase: flow that pulses with the sound is counted as sound. The
    scatter's own error is left out of `*_std`, so use 20 bursts or more.
    """
    frequency = checks.positive_scalar("frequency", frequency)
    request, bursts = Request(harmonics, refine_frequency), sort_bursts(time, velocity, burst)
    result, wave = fit_random(bursts, frequency, request)
    issue(model_checks.check_model(wave, bursts.unit))
    return result
