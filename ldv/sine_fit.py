"""The paper's estimator: a three-parameter least-squares sine fit to each burst.

With the frequency known, the model is linear: a constant, a cosine and a sine. `ldv.burst_sums`
makes these three directions orthonormal, so the fit is only a projection of the samples on them,
and what the projections leave of the samples' energy gives the noise. The private functions do
that for many bursts at once, in blocks and on several cores.
"""

from __future__ import annotations  # keeps `ArrayLike` short in help()

from typing import Any

import numpy as np
import scipy
import xarray as xr
from numpy.typing import ArrayLike

from ldv import burst_sums
from ldv.model import phase_of
from ldv.support import checks, parallel
from ldv.support.checks import Array
from ldv.support.labels import in_unit, unit_of, unlabel
from ldv.support.time_labels import compare_times, require_samples_last

BLOCK_SAMPLES = 2**18  # a block stays in the processor's cache for its second pass
THREAD_SAMPLES = 2**20  # less than this is not worth a thread
# Below this share of a row's energy, its residual is summed and not found by subtraction.
SMALLEST_RESIDUAL = 1e-5
RESOLVED_SIGMAS = 3  # an amplitude nearer to zero than this many errors is biased upwards


def is_resolved(amplitude: Any, worst_std: Any, dof: float) -> Array:
    """Whether the amplitude exceeds three standard errors, or Student's equivalent for `dof`."""
    return amplitude > scipy.special.stdtrit(dof, scipy.special.ndtr(RESOLVED_SIGMAS)) * worst_std


def _project_block(block: Array, basis: Array, shift: bool) -> tuple[Array, Array]:
    """(projections, energy) of each row; `shift` first takes the row's first sample off."""
    rows = block - block[:, :1] if shift else block
    return rows @ basis.T, np.vecdot(rows, rows)


def _project_rows(rows: Array, basis: Array) -> Array:
    """For each row of samples: its three projections on `basis`, and its residual sum of squares.

    The residual is the row's energy less that of its projections, which needs no further pass over
    the samples. For a row with very little noise that difference would be all rounding, so there
    the residual is formed sample by sample.
    """
    n = rows.shape[1]
    result = np.empty((len(rows), 4))
    with np.errstate(invalid="ignore", over="ignore"):  # the caller reports bad samples
        # A large mean would swamp the residual in rounding. Taking each row's first sample off
        # prevents that, but costs time, so it is done only if the mean is large.
        shift = bool(rows[0].var() < 1e-3 * rows[0].mean() ** 2)
        step = max(1, BLOCK_SAMPLES // (2 * n if shift else n))  # the shifted copy needs room too
        for start in range(0, len(rows), step):
            part = slice(start, start + step)
            result[part, :3], result[part, 3] = _project_block(rows[part], basis, shift)
        energy = result[:, 3].copy()
        result[:, 3] -= np.vecdot(result[:, :3], result[:, :3])
        if shift:
            result[:, 0] += rows[:, 0] * np.sqrt(n)
        inexact = np.flatnonzero(result[:, 3] < SMALLEST_RESIDUAL * energy)
        for start in range(0, len(inexact), step):
            chosen = inexact[start : start + step]
            residual = rows[chosen] - rows[chosen, :1]
            projections = residual @ basis.T
            residual -= projections @ basis
            projections[:, 0] += rows[chosen, 0] * np.sqrt(n)
            result[chosen, :3], result[chosen, 3] = projections, np.vecdot(residual, residual)
    return result


def _project(rows: Array, frequency: float, sample_rate: float) -> Array:
    """`_project_rows` at one frequency and sample rate (Hz), with the rows shared among threads."""
    basis = burst_sums.basis(rows.shape[1], frequency, sample_rate)
    shares = max(1, min(parallel.workers(), rows.size // THREAD_SAMPLES, len(rows)))
    parts = np.array_split(rows, shares)
    return np.concatenate(parallel.thread_map(lambda part: _project_rows(part, basis), parts))


def _project_all(samples: Array, row: Array, frequency: Array, sample_rate: Array) -> Array:
    """`_project` for every element of the broadcast of `row`, `frequency` and `sample_rate`.

    `row` numbers the bursts of `samples`. Bursts with the same two rates share one basis.
    """
    rows = samples.reshape(-1, samples.shape[-1])
    if rows.size and frequency.size == sample_rate.size == 1:
        return _project(rows, frequency.item(), sample_rate.item()).reshape(*row.shape, 4)
    # One complex number holds both rates, so that np.unique finds their distinct pairs.
    row, setting = np.broadcast_arrays(row, frequency + 1j * sample_rate)
    result = np.empty((*row.shape, 4))
    for pair in np.unique(setting):
        chosen = setting == pair
        result[chosen] = _project(rows[row[chosen]], pair.real, pair.imag)
    return result


def _burst_numbers(velocity: Any, samples: Array) -> Any:
    """A number for each burst, carrying the labels of `velocity` but for its last axis."""
    numbers = np.arange(samples.size // samples.shape[-1]).reshape(samples.shape[:-1])
    if not isinstance(velocity, xr.DataArray):
        return numbers
    return velocity.isel({velocity.dims[-1]: 0}, drop=True).copy(data=numbers)


def fit(
    velocity: ArrayLike,
    *,
    frequency: ArrayLike,
    sample_rate: ArrayLike,
    first_sample: ArrayLike = 0,
) -> xr.Dataset:
    r"""Fit mean_flow + amplitude·cos(2π·frequency·t + phase) to each burst.

    Parameters
    ----------
    velocity
        In m/s, finite, with at least 3 evenly spaced samples on the last axis. A DataArray with
        other `units` gives results in those. One whose time is not last is refused, and one whose
        time coordinate contradicts `sample_rate` or `first_sample` draws a `ReadingWarning`.
    frequency, sample_rate
        In Hz, with 0 < frequency < sample_rate/2.
    first_sample
        Each burst starts at t = first_sample/sample_rate. Parameters broadcast over the bursts.

    Returns
    -------
    xarray.Dataset
        For each burst: `mean_flow` and `amplitude` (m/s) and `phase` (rad, in (−π, π] at t = 0),
        each with its standard error `*_std`; `noise_std`; and `amplitude_resolved`. Where that flag
        is false, the amplitude is biased upwards and neither it nor the phase can be trusted: pool
        the bursts with `fit_bursts`.

    Notes
    -----
    This is ordinary least squares, eqs. 38–39 of Simon et al. (2008). For the samples u at the
    times t it minimises

    .. math::

        \sum_n \bigl(u_n - v_c - V \cos(2\pi F t_n + \varphi)\bigr)^2

    The standard errors are the roots of `crb` for white noise, whose variance is estimated from the
    residual. Three samples leave no residual, so the errors are NaN there. An amplitude is resolved
    if it exceeds three standard errors (Student's equivalent) of the wave's worse-determined part.

    Examples
    --------
    >>> import numpy as np, ldv
    >>> time = np.arange(700) / 350e3
    >>> noise = np.random.default_rng(1).normal(0, 0.01, time.size)
    >>> velocity = 1 + 0.05 * np.cos(2 * np.pi * 500 * time + 0.8) + noise
    >>> result = ldv.fit(velocity, frequency=500, sample_rate=350e3)
    >>> print(f"{result.amplitude:.4f} ± {result.amplitude_std:.4f} m/s")
    0.0503 ± 0.0005 m/s
    """
    samples = checks.real("velocity", velocity)
    require_samples_last("velocity", velocity, checks.real("sample_rate", sample_rate))
    n = samples.shape[-1] if samples.ndim else 1
    checks.require(n >= checks.MIN_SAMPLES, "velocity", n, "at least 3 samples on its last axis")
    (row, tone, rate, first), frame = unlabel(
        velocity=_burst_numbers(velocity, samples),
        frequency=frequency,
        sample_rate=sample_rate,
        first_sample=first_sample,
    )
    tone, rate = checks.below_nyquist(tone, rate)
    first = checks.sample_index("first_sample", first)
    compare_times(velocity, rate, first)
    projected = _project_all(samples, row, tone, rate)
    if not np.isfinite(projected).all():  # cheaper than a pass over the samples
        checks.finite("velocity", samples)
        checks.require(False, "velocity", np.abs(samples).max(), "small enough to square")

    burst = burst_sums.sums(n, tone, rate)
    mean_flow, phasor = burst_sums.coefficients(projected, burst)
    amplitude = np.abs(phasor)
    spare = n - checks.MIN_SAMPLES
    noise_std = np.sqrt(projected[..., 3] / (spare or np.nan))
    # The phasor's error along itself is that of the amplitude, and across itself that of the phase.
    with np.errstate(divide="ignore", invalid="ignore"):
        cos2 = np.where(amplitude > 0, (phasor.real / amplitude) ** 2, 0.5)
        sin2 = np.where(amplitude > 0, (phasor.imag / amplitude) ** 2, 0.5)
        across = noise_std * np.sqrt(burst.projected_var(sin2, cos2))
        phase_std = np.where(amplitude > 0, across / amplitude, np.inf)
    worst_std = noise_std / np.sqrt(np.minimum(burst.even, burst.odd))
    return frame.dataset(
        {
            "mean_flow": mean_flow,
            "mean_flow_std": noise_std * np.sqrt(burst.mean_flow_var()),
            "amplitude": amplitude,
            "amplitude_std": noise_std * np.sqrt(burst.projected_var(cos2, sin2)),
            "phase": phase_of(phasor * burst_sums.middle_rotation(n, first, tone, rate).conj()),
            "phase_std": phase_std,
            "noise_std": noise_std,
            "amplitude_resolved": is_resolved(amplitude, worst_std, spare),
        },
        **in_unit(unit_of(velocity, "m/s")),
    )
