"""Find the outliers of a long record: isolated points that lie far from the wave.

A robust fit places the wave, and points more than FAR_SIGMAS robust deviations from it are *far*.
Not every far point is bad. Those that crowd at one phase are flow that repeats, like the pulse of a
jet, and those that come in runs are flow that lasts, like a gust. Only the rest are outliers.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy

from ldv.support.checks import Array
from ldv_lab.wave.covariance import FEW_SAMPLES
from ldv_lab.wave.lines import LINE_RISK
from ldv_lab.wave.normal_equations import Line, line_rows
from ldv_lab.wave.phasor import FALSE_ALARM
from ldv_lab.wave.series import Series

FAR_SIGMAS = 6  # Gaussian noise gets this far twice in a thousand million samples
MOST_FITTED = 50_000  # samples for the robust fit; they give its scale to 1 %
PHASE_BINS = 64  # fine enough for a pulse that lasts 2 % of the period
SHORTEST_RUN = 3  # far points in a row that may be flow; bad points often come in pairs
FLOW_SHARE = 0.25  # of the far points in such runs; 25 % of outliers would make only 16 % by chance


class Far(NamedTuple):
    """Indices of the points that lie far from the wave, by what they are."""

    outliers: Array
    lasting: Array
    repeating: Array


def _centre_and_scale(values: Array) -> tuple[float, float]:
    """The median, and the median absolute deviation scaled to a Gaussian standard deviation."""
    centre = np.median(values)
    scale = np.median(np.abs(values - centre)) / scipy.special.ndtri(0.75)
    # Coarsely rounded values may nearly all be equal, but one step of the rounding is no outlier.
    steps = np.diff(np.unique(values))
    return centre, max(scale, np.median(steps) if len(steps) else 0)


def _beyond_the_tail(distance: Array, limit: float) -> float:
    """`limit`, or the first gap beyond it if the points thin out gradually there.

    Skewed turbulence has such a tail: many points lie just inside the limit, compared with outside.
    """

    def just_inside(edge: float) -> int:
        return int(np.sum((distance > edge / 1.5) & (distance <= edge)))

    if just_inside(limit) > max(int(np.sum(distance > limit)) / 2, 10):
        while just_inside(limit):
            limit *= 1.5
    return limit


def _lasts(far: Array, residual: Array, size: int) -> Array:
    """Whether each far point is flow that lasts. `far` are their indices among `size` points.

    A run is points in a row that lie about as far to the same side. It is flow if it is too long
    for chance. If runs hold many of the far points, the single ones of their size are flow too.
    """
    ratio = residual[1:] / residual[:-1]
    linked = (np.diff(far) == 1) & (ratio > 1 / 2) & (ratio < 2)
    run = np.cumsum(np.r_[False, ~linked])[: len(far)]
    length = np.bincount(run)[run]
    by_chance = size * (len(far) / size) ** length  # how many runs this long to expect
    lasts = (length >= SHORTEST_RUN) & (by_chance < FALSE_ALARM)
    for side in (residual > 0, residual < 0):
        in_run = side & (length >= SHORTEST_RUN)
        if in_run.sum() > FLOW_SHARE * side.sum():
            lasts |= side & (np.abs(residual) < 1.5 * np.abs(residual[in_run]).max())
    return lasts


def _repeats(bins: Array, residual: Array, counts: Array) -> Array:
    """Whether each far point lies at a phase where such points crowd, and is of their size.

    `bins` are the far points' phase bins, and `counts` says how many of all points each bin holds.
    """
    repeats, size = np.zeros(len(bins), bool), np.abs(residual)
    for side in (residual > 0, residual < 0):
        hits = np.bincount(bins[side], minlength=PHASE_BINS)
        # The usual rate of far points is that in the quieter three quarters of the period.
        quiet = np.argsort(hits / np.maximum(counts, 1))[: 3 * PHASE_BINS // 4]
        usual = max(hits[quiet].sum() + 3, hits.sum() / 4) / (counts[quiet].sum() + 3)
        # A binomial test on each pair of neighbouring bins, since a pulse may straddle an edge.
        pair_hits, pair_counts = (
            scipy.ndimage.convolve1d(x, [1, 1], mode="wrap") for x in (hits, counts)
        )
        chance = scipy.special.bdtrc(pair_hits - 1, pair_counts, min(usual, 1))
        crowded = chance < LINE_RISK / (2 * PHASE_BINS)
        there = side & scipy.ndimage.maximum_filter1d(crowded, 5, mode="wrap")[bins]  # with flanks
        if there.any():
            repeats |= there & (size < 2 * np.quantile(size[there], 0.9))
    return repeats


def _far_points(series: Series, frequencies: Sequence[float]) -> tuple[Array, Array]:
    """(indices, residuals) of the points that lie far from a robust fit of these tones (Hz)."""
    size, lines = len(series.values), [Line(tone) for tone in range(len(frequencies))]
    some: Any = slice(None)
    if size > MOST_FITTED:  # at random, since every n-th sample could lock on to the wave
        some = np.random.default_rng(0).integers(size, size=MOST_FITTED)
    values, rows = series.values[some], line_rows(series, some, frequencies, lines)[:-1]
    bulk, spread = _centre_and_scale(values)
    near = np.abs(values - bulk) <= FAR_SIGMAS * spread
    for _ in range(2):  # fit the points near the bulk, and then those near that first fit
        parts = np.linalg.lstsq(rows[:, near].T, values[near] - bulk, rcond=1e-7)[0][1:]
        residual = values - parts @ rows[1:]
        centre, scale = _centre_and_scale(residual)
        limit = max(FAR_SIGMAS * scale, 1e-9 * np.abs(values[near]).max())  # above rounding
        near = np.abs(residual - centre) <= limit

    below, above = (_beyond_the_tail(side * (residual - centre), limit) for side in (-1, 1))
    # What is nearer to the centre than this cannot be far from the wave, whatever its phase.
    reach = min(below, above) - np.hypot(parts[::2], parts[1::2]).sum()
    indices, residuals = [], []
    for part in series.chunks():
        suspects = np.abs(series.values[part] - centre) > reach
        if np.isfinite(series.nyquist):
            # The steep flank of a smooth trace may be far from a sine, but lies among the rest.
            suspects &= np.abs(series.values[part] - bulk) > FAR_SIGMAS / 2 * spread
        far = part.start + np.flatnonzero(suspects)
        if len(far):
            wave = parts @ line_rows(series, far, frequencies, lines)[1:-1]
            residual = series.values[far] - centre - wave
            is_far = (residual < -below) | (residual > above)
            indices.append(far[is_far])
            residuals.append(residual[is_far])
    return np.concatenate([np.zeros(0, int), *indices]), np.concatenate([np.zeros(0), *residuals])


def find_far(series: Series, *frequencies: float) -> Far:
    """Sort the points that lie far from the tones at these `frequencies` (Hz)."""
    none = np.zeros(0, int)
    if len(series.values) < FEW_SAMPLES:
        return Far(none, none, none)
    far, residual = _far_points(series, frequencies)
    if not len(far):
        return Far(none, none, none)

    def bins_of(samples: Any) -> Array:
        cycles = series.cycles(frequencies[0], samples)
        return ((cycles + 0.5) * PHASE_BINS).astype(int) % PHASE_BINS

    counts = [np.bincount(bins_of(part), minlength=PHASE_BINS) for part in series.chunks()]
    repeats = _repeats(bins_of(far), residual, np.sum(counts, axis=0))
    lasts = np.zeros(len(far), bool)
    lasts[~repeats] = _lasts(far[~repeats], residual[~repeats], len(series.values))
    return Far(far[~lasts & ~repeats], far[lasts], far[repeats])
