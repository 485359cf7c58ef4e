"""Outliers are isolated bad points. Flow that lasts, or that repeats with the phase, is not."""

from typing import Any, NamedTuple

import numpy as np
import scipy

from ldv.support.checks import Array
from ldv_lab.wave.covariance import FEW_SAMPLES
from ldv_lab.wave.normal_equations import Series, wave_rows

FAR_SIGMAS = 6
MOST_FITTED = 50_000  # samples that are enough to place the wave and the bulk
PHASE_BINS = 64
CROWDED = 1e-6  # chance that bad points gather at one phase as those of the flow do
SHORTEST_RUN, RUN_RISK, FLOW_SHARE = 3, 0.01, 0.25


class Far(NamedTuple):
    """Indices of the points that lie far from the wave, by what they are."""

    outliers: Array
    lasting: Array
    repeating: Array


def _centre_and_scale(values: Array) -> tuple[float, float]:
    """The median, and a standard deviation that outliers cannot inflate."""
    centre = np.median(values)
    scale = np.median(np.abs(values - centre)) / scipy.special.ndtri(0.75)
    # Coarsely rounded values may nearly all be equal, or nearly so: one step is no outlier.
    steps = np.diff(np.unique(values))
    return centre, max(scale, np.median(steps) if len(steps) else 0)


def _beyond_the_tail(distance: Array, limit: float) -> float:
    """`limit`, or further if the bulk thins out gradually there, as skewed turbulence does."""

    def approaching() -> int:
        return int(np.sum((distance > limit / 1.5) & (distance <= limit)))

    if approaching() > max(int(np.sum(distance > limit)) / 2, 10):
        while approaching():
            limit *= 1.5
    return limit


def _lasts(far: Array, residual: Array, size: int) -> Array:
    """Whether each far point is flow that lasts; `size` counts all points.

    A run is points in a row that lie about as far to the same side. Bad points make short runs by
    chance. If runs of three hold many of the far points, the others of their size are flow too.
    """
    ratio = residual[1:] / residual[:-1]
    linked = (np.diff(far) == 1) & (ratio > 1 / 2) & (ratio < 2)
    run = np.cumsum(np.r_[False, ~linked])[: len(far)]
    length = np.bincount(run)[run]
    lasts = (length >= SHORTEST_RUN) & (size * (len(far) / size) ** length < RUN_RISK)
    for side in (residual > 0, residual < 0):
        if np.sum(in_run := side & (length >= SHORTEST_RUN)) > FLOW_SHARE * side.sum():
            lasts |= side & (np.abs(residual) < 1.5 * np.abs(residual[in_run]).max())
    return lasts


def _repeats(bins: Array, residual: Array, counts: Array) -> Array:
    """Whether each far point lies at a phase where such points crowd, and is of their size."""
    repeats = np.zeros(len(bins), bool)
    for side in (residual > 0, residual < 0):
        hits = np.bincount(bins[side], minlength=PHASE_BINS)
        ranked = np.argsort(hits / np.maximum(counts, 1))[: 3 * PHASE_BINS // 4]
        usual = max(hits[ranked].sum() + 3, hits.sum() / 4) / (counts[ranked].sum() + 3)
        hits, counts_near = (
            scipy.ndimage.convolve1d(x, [1, 1], mode="wrap") for x in (hits, counts)
        )
        crowded = scipy.special.bdtrc(hits - 1, counts_near, min(usual, 1)) < CROWDED
        there = side & scipy.ndimage.maximum_filter1d(crowded, 5, mode="wrap")[bins]
        if there.any():
            size = np.abs(residual)
            repeats |= there & (size < 2 * np.quantile(size[there], 0.9))
    return repeats


def find_far(series: Series, frequency: float) -> Far:
    """Sort the points that lie far from the wave at `frequency` (Hz).

    In an evenly sampled trace they must also lie outside the bulk of the values.
    """
    size, none = len(series.values), np.zeros(0, int)
    if size < FEW_SAMPLES:
        return Far(none, none, none)
    some = np.random.default_rng(0).integers(size, size=MOST_FITTED) if size > MOST_FITTED else ...
    values, rows = series.values[some], wave_rows(series.cycles(frequency, some), 1)
    bulk, spread = _centre_and_scale(values)
    near = np.abs(values - bulk) <= FAR_SIGMAS * spread
    for _ in range(2):
        columns = np.vstack([np.ones(near.sum()), rows[:, near]]).T
        parts = np.linalg.lstsq(columns, values[near] - bulk, rcond=1e-7)[0][1:]
        centre, scale = _centre_and_scale(residual := values - parts @ rows)
        limit = max(FAR_SIGMAS * scale, 1e-9 * np.abs(values[near]).max())  # not rounding
        near = np.abs(residual - centre) <= limit

    below, above = (_beyond_the_tail(side * (residual - centre), limit) for side in (-1, 1))
    # What is nearer to the centre than this cannot be far from the wave, whatever its phase.
    reach = min(below, above) - np.hypot(*parts)
    found = []
    for part in series.chunks():
        far = part.start + np.flatnonzero(np.abs(series.values[part] - centre) > reach)
        angle = 2 * np.pi * series.cycles(frequency, far) + np.arctan2(*parts[::-1])
        residual = series.values[far] - centre - np.hypot(*parts) * np.cos(angle)
        is_far = (residual < -below) | (residual > above)
        if np.isfinite(series.nyquist):
            is_far &= np.abs(series.values[far] - bulk) > FAR_SIGMAS / 2 * spread
        found.append((far[is_far], residual[is_far]))
    far, residual = map(np.concatenate, zip(*found, strict=True))
    if not len(far):
        return Far(none, none, none)

    def bins_of(samples: Any) -> Array:
        return ((series.cycles(frequency, samples) + 0.5) * PHASE_BINS).astype(int) % PHASE_BINS

    bins = bins_of(far)
    counts = np.sum(
        [np.bincount(bins_of(part), minlength=PHASE_BINS) for part in series.chunks()], 0
    )
    repeats = _repeats(bins, residual, counts)
    lasts = np.zeros(len(far), bool)
    lasts[~repeats] = _lasts(far[~repeats], residual[~repeats], size)
    return Far(far[~lasts & ~repeats], far[lasts], far[repeats])
