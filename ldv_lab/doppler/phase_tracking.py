"""Follow the Doppler phase through bursts, whatever the particle does.

Bursts come as the rows of one array. A first guess of the phase is unwound, which leaves a slow
signal; that is summed into short cells, and its phase is added to the guess. Time is in samples
and frequency in cycles per sample throughout.
"""

from typing import NamedTuple

import numpy as np
import scipy

from ldv.support.checks import Array

LOCK = 12  # the snr of each sum whose angle is unwrapped; noise then slips once in 1e5
SPIKE = 12  # times the mean power of what the envelope leaves
ENVELOPE_WINDOWS = 24  # the envelope is averaged over this share of a row
WAVE_FITS = 0.9  # of the in-phase signal: a wave that keeps this much serves as the guess


class Tracks(NamedTuple):
    """One row for each burst, and one column for each cell."""

    phase: Array  # rad, the mean over the cell
    envelope: Array  # the amplitude, 0 outside the burst
    energy: Array  # of each row: what follows the phase
    frequency: Array  # smoothed
    resolution: float  # of that frequency, at worst


def _cells(values: Array, cell: int) -> Array:
    return values.reshape(*values.shape[:-1], -1, cell) @ np.full(cell, 1 / cell, values.real.dtype)


def _unwind(rows: Array, phase: Array) -> Array:
    """rows·exp(−i·phase). Single precision is ample once whole turns are gone, and much faster."""
    angle = (phase - 2 * np.pi * np.rint(phase / (2 * np.pi))).astype(np.float32)
    turn = np.empty(angle.shape, np.complex64)
    turn.real, turn.imag = np.cos(angle), -np.sin(angle)
    return rows * turn


def _lock_windows(snr: Array) -> tuple[Array, Array]:
    """For each cell, the first and the next after the last of those around it that sum to LOCK."""
    summed = np.cumsum(np.minimum(snr, LOCK / 2) + 1e-6, axis=1)
    total = summed[:, -1:]
    reach = np.minimum(LOCK, total) / 2
    middle = np.clip(summed - np.minimum(snr, LOCK / 2) / 2, reach, total - reach)
    before, rows = np.cumsum(total)[:, None] - total, snr.shape[1] * np.arange(len(snr))[:, None]
    first, last = (
        np.searchsorted((summed + before).ravel(), middle + before + side * reach) - rows
        for side in (-1, 1)
    )
    own = np.arange(snr.shape[1])
    strong = snr > LOCK
    first, last = (
        np.where(strong, own, np.minimum(first, own)),
        np.where(strong, own, np.maximum(last, own)),
    )
    return first.clip(0), np.minimum(last + 1, snr.shape[1])


def _slow_phase(cells: Array, windows: tuple[Array, Array]) -> Array:
    summed = np.cumsum(np.pad(cells, ((0, 0), (1, 0))), axis=1, dtype=complex)
    first, last = (np.take_along_axis(summed, end, axis=1) for end in windows)
    return np.unwrap(np.angle(last - first))


def _average(values: Array, size: int) -> Array:
    return scipy.ndimage.uniform_filter1d(values, size, mode="constant")


def _envelope(in_phase: Array, size: int) -> Array:
    """The smoothed in-phase part, cut where the burst ends. No shape is assumed."""
    length = in_phase.shape[1]

    def around(values: Array) -> Array:
        """A triangular sum without the cell itself, whose noise would otherwise vouch for it."""
        return _average(_average(values, size), size) * size - values

    # The burst is the stretch with the most evidence for "envelope" against "nothing".
    smooth = np.maximum(around(in_phase), 0) / (size - 1)
    evidence = np.cumsum(smooth * (2 * in_phase - smooth), axis=1, dtype=float)
    evidence = np.pad(evidence, ((0, 0), (1, 0)))
    stop = (evidence - np.minimum.accumulate(evidence, axis=1)).argmax(axis=1)[:, None]
    start = np.where(np.arange(length + 1) <= stop, evidence, np.inf).argmin(axis=1)[:, None]
    inside = 1.0 * ((np.arange(length) >= start) & (np.arange(length) < stop))
    # Smoothed again within that stretch, so that a sharp end keeps its weight.
    return inside * np.maximum(around(in_phase * inside), 0) / np.maximum(around(inside), 1)


def _fit(columns: Array, values: Array, weights: Array) -> Array:
    """Least squares for each row, with a trace of damping so that an empty one stops no other."""
    gram = np.stack([weights @ (columns * column[:, None]) for column in columns.T], axis=1)
    damping = 1e-12 * np.trace(gram, axis1=1, axis2=2) + 1e-100
    gram += damping[:, None, None] * np.eye(gram.shape[1])
    return np.linalg.solve(gram, ((weights * values) @ columns)[..., None])[..., 0]


def _follow(
    cells: Array, windows: tuple[Array, Array], is_lit: Array, smoothing: int
) -> tuple[Array, Array, Array]:
    """(phase, envelope, in-phase part) of slowly turning cells. The phase keeps all its noise."""
    slow = _slow_phase(cells, windows)
    left = _unwind(cells, slow)
    envelope = _envelope(left.real, smoothing)
    # Leave out spikes, cells cut by a sharp end, and each tail from where it sinks into the noise.
    is_inside, miss = envelope > 0, np.abs(left - envelope) ** 2
    count = np.maximum(is_inside.sum(axis=1, keepdims=True), 1)
    limit = np.full(count.shape, np.inf)
    for _ in range(2):
        limit = SPIKE * np.sum(np.minimum(miss, limit) * is_inside, axis=1, keepdims=True) / count
    is_dark = ~is_lit & (envelope**2 < limit / SPIKE / smoothing)
    before, after = (np.cumsum(is_lit[:, ::side], axis=1)[:, ::side] == 0 for side in (1, -1))
    envelope *= (miss <= limit) & (np.cumsum(is_dark & after, axis=1) == 0)
    envelope *= np.cumsum((is_dark & before)[:, ::-1], axis=1)[:, ::-1] == 0
    return slow + left.imag / np.where(envelope > 0, envelope, np.inf), envelope, left.real


def track(rows: Array, ridge: Array, snr: Array, cycles: float, cell: int, window: int) -> Tracks:
    """The phase of complex `rows`, given each sample's `ridge` frequency and each cell's `snr`.

    The wave has `cycles` per sample, and the ridge was found in frames of `window` samples.
    """
    windows, is_lit = _lock_windows(snr), snr > 0
    smoothing = max(min(snr.shape[1] // ENVELOPE_WINDOWS, max(2 * window // cell, 8)), 3) | 1
    guess = 2 * np.pi * (np.cumsum(ridge, axis=1, dtype=float) - ridge / 2)
    cells, base = _cells(_unwind(rows, guess), cell) * is_lit, _cells(guess, cell)
    rest, envelope, in_phase = _follow(cells, windows, is_lit, smoothing)
    frequency = _cells(ridge, cell)

    # The ridge is coarse, and lost in a burst's faint ends. Where a wave fits it does better.
    tau = np.arange(rows.shape[1]) - (rows.shape[1] - 1) / 2
    angle = 2 * np.pi * cycles * tau
    columns = np.linalg.qr(np.column_stack([np.ones_like(tau), tau, np.sin(angle), np.cos(angle)]))[
        0
    ]
    coarse, weights = _cells(columns.T, cell), envelope**2
    # It is first fitted to the phase's steps, where a slip by a whole turn does little harm.
    steps = _fit(
        np.diff(coarse[1:]).T,
        np.diff(base + _slow_phase(cells, windows)),
        envelope[:, 1:] * envelope[:, :-1],
    )
    left = _unwind(cells, steps @ coarse[1:] - base)
    factors = np.pad(steps, ((0, 0), (1, 0))) + _fit(coarse.T, _slow_phase(left, windows), weights)
    kept = _unwind(cells, factors @ coarse - base).real
    fits = np.vecdot(kept, envelope > 0) > WAVE_FITS * np.vecdot(in_phase, envelope > 0)
    if fits.any():
        cells, base[fits] = (
            _cells(_unwind(rows[fits], factors[fits] @ columns.T), cell),
            factors[fits] @ coarse,
        )
        own = (windows[0][fits], windows[1][fits])
        for _ in range(2):  # each round reaches further into the ends
            rest[fits], envelope[fits], _ = _follow(cells, own, is_lit[fits], smoothing)
            better = _fit(coarse.T, rest[fits], envelope[fits] ** 2) @ coarse
            cells, base[fits] = _unwind(cells, better), base[fits] + better
        rest[fits], envelope[fits], in_phase[fits] = _follow(cells, own, is_lit[fits], smoothing)
        frequency[fits] = np.gradient(base[fits], cell, axis=1) / (2 * np.pi)
    energy = cell * np.vecdot(envelope, in_phase) ** 2 / (np.vecdot(envelope, envelope) + 1e-100)
    return Tracks(base + rest, envelope, energy, frequency, 0.5 / window)
