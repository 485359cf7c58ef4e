"""The route for many bursts that share one acoustic wave. It is an extension of the paper.

A short burst cannot tell its own mean flow from the wave, but it does show the wave's slope at one
phase. Bursts at many phases therefore fix the wave together. `fit_bursts` leaves each burst's flow
free. `fit_bursts_random` lets the flows scatter about a common mean, and estimates that scatter.
"""

from collections.abc import Sequence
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
from ldv.support.warning_types import issue
from ldv_lab.wave import model_checks
from ldv_lab.wave.fit import Request, Wave, describe_wave, fit_wave
from ldv_lab.wave.normal_equations import FIRST_LINE, Blocks, Line, reduce
from ldv_lab.wave.series import Series

# Where to look first for ln(flow variance/noise variance): from no scatter to no noise at all.
LOG_RATIOS = np.arange(-20.0, 41.0, 2.0)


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
    """Check the arrays of `fit_bursts`, and put the bursts and their samples in order of time."""
    times = checks.finite("time", time)
    unit = unit_of(time, "s")
    if unit not in ("s", "sec", "second", "seconds"):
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
    spare = size - len(labels)
    if spare <= 2:  # the wave has two parts
        raise ValueError(
            f"too few samples: each burst spends one on its mean flow, which leaves {spare}, and "
            "more than 2 are needed. For one velocity per particle use ldv.analyze"
        )

    begins = np.full(len(labels), np.inf)
    np.minimum.at(begins, index, times)
    place = np.argsort(np.argsort(begins, kind="stable"))
    index = place[index]
    order = np.argsort(index, kind="stable")
    within = np.diff(index[order]) == 0  # whether the next sample is of the same burst
    if np.any(within & (np.diff(times[order]) < 0)):
        order = np.lexsort((times, index))
    times = times[order]
    steps = np.diff(times[:10_000])[within[:9_999]]  # enough to tell an even sample rate
    is_even = len(steps) and steps.min() > 0.99 * steps.max()
    starts = np.flatnonzero(np.r_[True, ~within])
    nyquist = 0.5 / steps.mean() if is_even else np.inf
    series = Series(times, velocities[order], starts=starts, nyquist=nyquist)
    return Bursts(series, labels, place, unit_of(velocity, "m/s"))


def _dataset(bursts: Bursts, wave: Wave, flow: Array, flow_var: Array, **more: Any) -> xr.Dataset:
    """The result, with each burst's `flow` and its variance back in the order of the labels."""
    counts = np.diff(bursts.series.burst_edges)
    per_burst = {"mean_flow": flow, "mean_flow_std": np.sqrt(flow_var), "n_samples": counts}
    variables = wave.variables() | {"noise_std": np.sqrt(wave.fit.white)} | more
    variables |= {name: ("burst", values[bursts.place]) for name, values in per_burst.items()}
    return describe_wave(xr.Dataset(variables, {"burst": bursts.labels}), bursts.unit)


def _slow_noise(wave: Wave) -> float:
    """The variance for one sample that a burst's mean has, in noise that may be correlated."""
    return max(wave.fit.white, wave.fit.level())


def fit_free(bursts: Bursts, frequency: float, request: Request) -> tuple[xr.Dataset, Wave]:
    """(the result of `fit_bursts`, the wave to check)."""
    wave = fit_wave(bursts.series, frequency, request)
    flow, from_wave = wave.flows()
    flow_var = _slow_noise(wave) / np.diff(bursts.series.burst_edges) + from_wave
    return _dataset(bursts, wave, flow, flow_var), wave


def _variance_ratio(series: Series, blocks: Blocks) -> float:
    """Flow variance over noise variance, by restricted maximum likelihood (REML).

    `blocks` are those of free flows. They hold the sums of products within the bursts. The bursts'
    means add to these, each with a weight that falls as the flows scatter more.
    """
    within, counts = blocks.normal.sum(axis=0), np.diff(series.burst_edges)
    means = blocks.flows - np.r_[0, blocks.flows[:, 1:].mean(axis=0)]
    dof, tiny = len(series.time) - len(within) + 1, 1e-15 * within[-1, -1] + 1e-300

    # Bursts of one length have one weight, so their products are summed once.
    lengths, kind, how_many = np.unique(counts, return_inverse=True, return_counts=True)
    groups = [means[kind == k] for k in range(len(lengths))]
    between = np.array([group.T @ group for group in groups])

    def deviance(log_ratio: Array) -> Array:
        """−2 ln of the restricted likelihood, with the noise variance at its best value."""
        inflation = 1 + np.multiply.outer(np.exp(log_ratio), lengths)
        total = within + np.tensordot(lengths / inflation, between, 1)
        size = np.linalg.slogdet(total[..., :-1, :-1])[1].clip(-700)
        # The residual sum of squares is the ratio of the determinants with and without the values.
        residual = np.maximum(np.exp(np.linalg.slogdet(total)[1] - size), tiny)
        return dof * np.log(residual) + np.log(inflation) @ how_many + size

    best = LOG_RATIOS[deviance(LOG_RATIOS).argmin()]
    return np.exp(scipy.optimize.minimize_scalar(deviance, bounds=(best - 2, best + 2)).x)


def fit_with_scatter(series: Series, frequency: float, request: Request) -> tuple[Wave, float]:
    """(the wave among flows that scatter about a mean, their variance over that of the noise)."""

    def fit_given(frequencies: Sequence[float], lines: Sequence[Line]) -> tuple[Wave, float]:
        """The ratio is taken from a fit of these lines."""
        ratio = _variance_ratio(series, reduce(series, frequencies, lines, np.zeros(1, int)))
        shrink = 1 - 1 / np.sqrt(1 + np.diff(series.burst_edges) * ratio)
        return fit_wave(replace(series, shrink=shrink), frequency, request), ratio

    wave, ratio = fit_given([frequency], [FIRST_LINE])
    fitted = wave.fit.blocks
    if (fitted.frequency, fitted.lines) == (frequency, (FIRST_LINE,)):
        return wave, ratio
    # What the first model missed has counted as scatter of the flow.
    return fit_given(fitted.frequencies, fitted.lines)


def fit_random(bursts: Bursts, frequency: float, request: Request) -> tuple[xr.Dataset, Wave]:
    """(the result of `fit_bursts_random`, the wave to check)."""
    series, counts = bursts.series, np.diff(bursts.series.burst_edges)
    checks.require(len(counts) >= 4, "burst", len(counts), "at least 4 different labels")
    wave, ratio = fit_with_scatter(series, frequency, request)

    # Each burst's flow is its best linear unbiased prediction: a blend of its own and the mean.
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
    r"""Fit one acoustic wave to many bursts, each with a mean flow of its own.

    Parameters
    ----------
    time, velocity, burst : array_like
        Flat arrays of one length: each sample's time in s, velocity in m/s and burst label.
        Any order, spacing and labels will do. All bursts share one clock.
    frequency : float
        In Hz, above 0.
    harmonics : int, optional
        Also report the orders 1 to this one, at most 64.
    refine_frequency : bool
        Fit the frequency too, within 5 % of the stated one.

    Returns
    -------
    xarray.Dataset
        `amplitude` (m/s) and `phase` (rad at t = 0) with `*_std`, `amplitude_resolved`,
        `tone_detected`, `amplitude_limit`, `noise_std`; and along `burst`, sorted by label:
        `mean_flow`, `mean_flow_std`, `n_samples`. If asked for: `harmonic_amplitude` and
        `harmonic_phase` along `harmonic`, and `fitted_frequency`, each with `*_std`.

    Notes
    -----
    This is least squares for the model of Simon et al. (2008), with a flow for each burst b:

    .. math:: v_b(t) = \bar v_b + V \cos(2\pi F t + \varphi) + \text{noise}

    It reaches `crb_pooled` in white noise of one variance. Harmonics and other tones that stand
    out are fitted too. The errors are those of the equal-weighted cosine estimator (Lazarus,
    Lewis, Stock and Watson 2018), so they also hold in correlated noise. A warning names a
    frequency that is off, a wave that changes, or a much stronger tone.

    Examples
    --------
    Each of these 300 bursts covers a seventh of a period.

    >>> import numpy as np, ldv
    >>> rng = np.random.default_rng(1)
    >>> time = rng.uniform(0, 2, (300, 1)) + np.arange(99) / 350e3
    >>> velocity = rng.normal(1, 0.05, (300, 1)) + 0.05 * np.cos(2 * np.pi * 500 * time + 0.8)
    >>> velocity += rng.normal(0, 0.005, time.shape)
    >>> burst = np.repeat(np.arange(300), 99)
    >>> result = ldv.fit_bursts(time.ravel(), velocity.ravel(), burst, frequency=500)
    >>> print(f"{result.amplitude:.3f} m/s at {result.phase:.1f} rad")
    0.050 m/s at 0.8 rad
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
    r"""Fit one wave to many bursts whose mean flows scatter about a common mean.

    Parameters
    ----------
    time, velocity, burst : array_like
        As in `fit_bursts`, in s and m/s. There must be at least 4 bursts.
    frequency : float
        In Hz, above 0.
    harmonics : int, optional
        Also report the orders 1 to this one, at most 64.
    refine_frequency : bool
        Fit the frequency too, within 5 % of the stated one.

    Returns
    -------
    xarray.Dataset
        What `fit_bursts` returns, and the common mean `flow_mean` with `flow_mean_std`, and
        `flow_scatter`, all in m/s.

    Notes
    -----
    The flow of burst b is a random effect, and its scatter s is estimated by restricted maximum
    likelihood:

    .. math:: v_b(t) = \bar v + u_b + V \cos(2\pi F t + \varphi) + \text{noise},
              \quad u_b \sim N(0, s^2)

    Differences between bursts then inform on the wave too. That helps when bursts are short and
    the scatter is below about noise_std/(π·N_per·√(N/3)), for N samples and N_per periods in a
    burst. It assumes that the mean flows are independent of the acoustic phase: flow that pulses
    with the sound is counted as sound. The scatter's own error is left out of `*_std`, so use 20
    bursts or more.

    Examples
    --------
    >>> import numpy as np, ldv
    >>> rng = np.random.default_rng(1)
    >>> time = rng.uniform(0, 2, (300, 1)) + np.arange(20) / 350e3
    >>> velocity = rng.normal(1, 0.002, (300, 1)) + 0.05 * np.cos(2 * np.pi * 500 * time + 0.8)
    >>> velocity += rng.normal(0, 0.005, time.shape)
    >>> burst = np.repeat(np.arange(300), 20)
    >>> result = ldv.fit_bursts_random(time.ravel(), velocity.ravel(), burst, frequency=500)
    >>> print(f"{result.amplitude:.3f} m/s; the flows scatter by {result.flow_scatter:.3f} m/s")
    0.050 m/s; the flows scatter by 0.002 m/s
    """
    frequency = checks.positive_scalar("frequency", frequency)
    request, bursts = Request(harmonics, refine_frequency), sort_bursts(time, velocity, burst)
    result, wave = fit_random(bursts, frequency, request)
    issue(model_checks.check_model(wave, bursts.unit))
    return result
