"""Many bursts, one acoustic wave. An extension of the paper."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy
import xarray as xr
from numpy.typing import ArrayLike

from ldv import phasor
from ldv.support import checks
from ldv.support.checks import Array
from ldv.support.labels import describe, in_unit, unit_of

BLOCK_SAMPLES = 2**14  # the temporaries of a block stay in the processor's cache
WAVE_PARTS = 2
LARGEST_CONDITION = 1e13
LOG_RATIOS = np.arange(-20.0, 41.0, 2.0)  # where to look for ln(flow variance/noise variance)


class Bursts(NamedTuple):
    """All that the fits need, split into what varies within bursts and between them."""

    labels: Array
    counts: Array
    means: Array  # (3, bursts): the wave's two columns and the velocity
    gram: Array  # of the columns, less their burst means
    parts: Array  # the wave that fits best within bursts
    residual: float  # its sum of squares
    rounding: float  # the information that rounding of the times alone could fake
    unit: str  # of the velocity


def _flat(name: str, values: Array, size: int) -> Array:
    if values.shape != (size,):
        raise ValueError(
            f"{name} must be flat with {size} entries, like time, got shape {values.shape}"
        )
    return values


def summarise(time: ArrayLike, velocity: ArrayLike, burst: Any, frequency: float) -> Bursts:
    frequency = checks.positive_scalar("frequency", frequency)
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

    counts = np.bincount(index)
    blocks = [slice(start, start + BLOCK_SAMPLES) for start in range(0, size, BLOCK_SAMPLES)]
    rows = np.empty((3, size))
    for block in blocks:
        rows[:2, block] = phasor.wave_columns(frequency, times[block])
    rows[2] = velocities
    means = np.array([np.bincount(index, row) for row in rows]) / counts
    for block in blocks:
        rows[:, block] -= means[:, index[block]]
    gram = rows[:2] @ rows[:2].T
    parts = np.linalg.lstsq(gram, rows[:2] @ rows[2], rcond=1 / LARGEST_CONDITION)[0]
    rows[2] -= parts @ rows[:2]
    jitter = np.finfo(float).eps * (4 + 2 * np.pi * frequency * np.abs(times).max())
    return Bursts(
        labels,
        counts,
        means,
        gram,
        parts,
        rows[2] @ rows[2],
        size * jitter**2,
        unit_of(velocity, "m/s"),
    )


def _require_wave(gram: Array, bursts: Bursts) -> None:
    weak, strong = np.linalg.eigvalsh(gram)
    if strong <= bursts.rounding:
        raise ValueError(
            "the wave cannot be told from the mean flows: within each burst all samples fall on "
            "the same acoustic phase. Check frequency, and that time is in s"
        )
    if weak <= max(bursts.rounding, strong / LARGEST_CONDITION):
        raise ValueError(
            "only one of the wave's two parts is seen: all bursts cover the same few acoustic "
            "phases (particles locked to the sound, or sampling at twice the frequency)"
        )


def _require_residual(bursts: Bursts) -> int:
    """Degrees of freedom left once each burst has given up one sample for its mean flow."""
    spare = int(bursts.counts.sum()) - len(bursts.counts)
    if spare <= WAVE_PARTS:
        raise ValueError(
            f"too few samples: each burst spends one on its mean flow, which leaves {spare}, and "
            f"more than {WAVE_PARTS} are needed. For one velocity per particle use ldv.analyze"
        )
    return spare - WAVE_PARTS


def _dataset(bursts: Bursts, wave: dict, flow: Array, flow_var: Array, **more: Any) -> xr.Dataset:
    per_burst = {"mean_flow": flow, "mean_flow_std": np.sqrt(flow_var), "n_samples": bursts.counts}
    variables = wave | more | {name: ("burst", values) for name, values in per_burst.items()}
    return describe(xr.Dataset(variables, {"burst": bursts.labels}), **in_unit(bursts.unit))


def fit_free(bursts: Bursts) -> xr.Dataset:
    dof = _require_residual(bursts)
    _require_wave(bursts.gram, bursts)
    noise_var = bursts.residual / dof
    covariance = noise_var * np.linalg.inv(bursts.gram)
    columns = bursts.means[:2]
    return _dataset(
        bursts,
        phasor.polar(bursts.parts, covariance, dof),
        bursts.means[2] - bursts.parts @ columns,
        noise_var / bursts.counts + np.sum(columns * (covariance @ columns), axis=0),
        noise_std=np.sqrt(noise_var),
    )


class _Mixed(NamedTuple):
    """The generalised least-squares fit for one ratio of flow variance to noise variance."""

    weights: Array
    centre: Array
    gram: Array
    parts: Array
    residual: float


def _mixed(bursts: Bursts, ratio: float) -> _Mixed:
    weights = bursts.counts / (1 + bursts.counts * ratio)
    centre = bursts.means @ weights / weights.sum()
    spread = bursts.means - centre[:, None]
    weighted = spread[:2] * weights
    gram = bursts.gram + weighted @ spread[:2].T
    step = np.linalg.lstsq(gram, weighted @ (spread[2] - bursts.parts @ spread[:2]))[0]
    parts = bursts.parts + step
    between = weights @ (spread[2] - parts @ spread[:2]) ** 2
    return _Mixed(
        weights, centre, gram, parts, bursts.residual + step @ bursts.gram @ step + between
    )


def _variance_ratio(bursts: Bursts, dof: int) -> float:
    """Flow variance over noise variance, by restricted maximum likelihood."""

    def deviance(log_ratio: float) -> float:
        mixed = _mixed(bursts, np.exp(log_ratio))
        return (
            dof * np.log(mixed.residual + np.finfo(float).tiny)
            + np.log(bursts.counts / mixed.weights).sum()
            + np.log(mixed.weights.sum())
            + np.linalg.slogdet(mixed.gram)[1]
        )

    best = min(LOG_RATIOS, key=deviance)
    return np.exp(scipy.optimize.minimize_scalar(deviance, bounds=(best - 2, best + 2)).x)


def fit_random(bursts: Bursts) -> xr.Dataset:
    checks.require(
        len(bursts.counts) >= 4, "burst", len(bursts.counts), "at least 4 different labels"
    )
    _require_residual(bursts)
    _require_wave(_mixed(bursts, 0).gram, bursts)
    dof = int(bursts.counts.sum()) - 3
    ratio = _variance_ratio(bursts, dof)
    mixed = _mixed(bursts, ratio)
    noise_var = mixed.residual / dof
    covariance = noise_var * np.linalg.inv(mixed.gram)

    centre = mixed.centre[:2]
    flow_mean = mixed.centre[2] - mixed.parts @ centre
    centre_var = noise_var / mixed.weights.sum()
    trust = ratio * mixed.weights  # how far a burst's own mean counts against that of all bursts
    own = bursts.means[2] - mixed.parts @ bursts.means[:2]
    columns = trust * bursts.means[:2] + (1 - trust) * centre[:, None]
    return _dataset(
        bursts,
        phasor.polar(mixed.parts, covariance, dof),
        flow_mean + trust * (own - flow_mean),
        trust * noise_var / bursts.counts
        + (1 - trust) ** 2 * centre_var
        + np.sum(columns * (covariance @ columns), axis=0),
        noise_std=np.sqrt(noise_var),
        flow_mean=flow_mean,
        flow_mean_std=np.sqrt(centre_var + centre @ covariance @ centre),
        flow_scatter=np.sqrt(ratio * noise_var),
    )


def fit_bursts(time: ArrayLike, velocity: ArrayLike, burst: Any, *, frequency: float) -> xr.Dataset:
    """Fit one acoustic wave to many bursts, each with a mean flow of its own.

    Parameters
    ----------
    time, velocity, burst
        Flat arrays of one length: each sample's time in s, velocity in m/s and burst label.
        Any order, spacing and labels will do. All bursts share one clock with the sound.
    frequency
        In Hz, above 0.

    Returns
    -------
    `amplitude` (m/s) and `phase` (rad at t = 0) with `*_std`, `amplitude_resolved`, `noise_std`;
    and along `burst`, sorted by label: `mean_flow`, `mean_flow_std`, `n_samples`.

    Notes
    -----
    Least squares after taking each burst's mean off the velocity and off the wave's columns, so
    the cost is linear in the samples. It reaches `crb_pooled` for white noise of one variance.
    """
    return fit_free(summarise(time, velocity, burst, frequency))


def fit_bursts_random(
    time: ArrayLike, velocity: ArrayLike, burst: Any, *, frequency: float
) -> xr.Dataset:
    """`fit_bursts` with mean flows that scatter about a common mean (a random effect).

    Also returns that mean, `flow_mean` with `flow_mean_std`, and `flow_scatter`, in m/s.

    Notes
    -----
    Differences between bursts now inform on the wave too. That helps when bursts are short and
    the scatter is below about noise_std/(π·N_per·√(N/3)). It assumes that the mean flows are
    independent of each other and of the acoustic phase: flow that pulses with the sound is counted
    as sound. The scatter's own error is left out of `*_std`, so use 20 bursts or more.
    """
    return fit_random(summarise(time, velocity, burst, frequency))
