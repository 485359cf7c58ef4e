"""Unwrap the Doppler phase through bursts, whatever the particle does.

A phase is known only up to whole turns, and in noise a plain unwrapping slips by a turn now and
then, which ruins a fit. So the phase is found as a small correction to a guess:

1. The spectrogram's ridge is integrated to a first guess, and the signal is turned back by it
   (heterodyning). What is left turns slowly, and is averaged into cells (integrate and dump).
2. Around each cell, just enough neighbours are summed to stand clear of the noise. The angle of
   these sums can be unwrapped safely. This is feed-forward carrier phase recovery.
3. With that slow phase removed, a cell's real (in-phase) part is the envelope plus noise, and its
   imaginary part over the envelope is the phase that the sums smoothed away. That is added back,
   so the result is not smoothed and its noise is white, as the fit assumes.
4. The ridge is coarse, and is lost in a burst's faint ends. Where a flow plus a wave describes the
   phase, that model becomes the guess and steps 1 to 3 are repeated. It is only a guess: step 3
   still returns any departure from it.

Bursts come as the rows of one array. Time is in samples, frequency in cycles per sample and phase
in rad. An snr is a ratio of powers.
"""

from typing import NamedTuple

import numpy as np
import scipy

from ldv.support.checks import Array
from ldv_lab.doppler.ridge import odd

LOCK_SNR = 12  # of each sum whose angle is unwrapped; noise then slips a turn once in 1e5
SPIKE_POWER = 12  # times the mean noise power, which noise exceeds in one cell of 160,000
ENVELOPE_PARTS = 24  # the envelope is smoothed over at most one in this many parts of a row
MODEL_KEEPS = 0.9  # of the in-phase signal: a model that keeps this much may serve as the guess
EMPTY = 1e-100  # added to a divisor that is zero for a row without any signal


class BurstPhases(NamedTuple):
    """One row for each burst, and one column for each cell."""

    phase: Array  # rad, unwrapped: the mean over the cell
    envelope: Array  # the amplitude in the record's scale, and 0 where a cell is not to be used
    energy: Array  # one for each row: the energy of the signal that follows this phase
    frequency: Array  # cycles per sample, smoothed


class Windows(NamedTuple):
    """For each cell, the cells from `start` up to `stop` are summed to give its slow phase."""

    start: Array
    stop: Array


def _cell_means(values: Array, cell: int) -> Array:
    """The mean of every `cell` values along the last axis. A product is faster than `mean`."""
    return values.reshape(*values.shape[:-1], -1, cell) @ np.full(cell, 1 / cell, values.real.dtype)


def _derotate(rows: Array, phase: Array) -> Array:
    """rows·exp(−i·phase). Single precision is ample once whole turns are gone, and much faster."""
    angle = (phase - 2 * np.pi * np.rint(phase / (2 * np.pi))).astype(np.float32)
    rotation = np.empty(angle.shape, np.complex64)
    rotation.real, rotation.imag = np.cos(angle), -np.sin(angle)
    return rows * rotation


def _lock_windows(snr: Array) -> Windows:
    """The window around each cell whose `snr` adds up to LOCK_SNR, half of it on each side.

    Windows are short in a burst's bright middle and long in its ends, where they reach inwards. A
    cell that is strong enough alone is its own window.
    """
    n_rows, n_cells = snr.shape
    capped = np.minimum(snr, LOCK_SNR / 2)
    running = np.cumsum(capped + 1e-6, axis=1)  # the small term makes it rise strictly
    total = running[:, -1:]
    half = np.minimum(LOCK_SNR, total) / 2
    middle = np.clip(running - capped / 2, half, total - half)

    # Each row is lifted by the totals of the rows before it, so that one search serves them all.
    lift = np.cumsum(total)[:, None] - total
    rising, row_start = (running + lift).ravel(), n_cells * np.arange(n_rows)[:, None]
    first = np.searchsorted(rising, middle + lift - half) - row_start
    last = np.searchsorted(rising, middle + lift + half) - row_start

    own, is_strong = np.arange(n_cells), snr > LOCK_SNR
    first = np.where(is_strong, own, np.minimum(first, own))
    last = np.where(is_strong, own, np.maximum(last, own))
    return Windows(first.clip(0), np.minimum(last + 1, n_cells))


def _slow_phase(cells: Array, windows: Windows) -> Array:
    """The unwrapped angle of the sum of the cells in each window."""
    running = np.cumsum(np.pad(cells, ((0, 0), (1, 0))), axis=1, dtype=complex)
    before, through = (np.take_along_axis(running, end, axis=1) for end in windows)
    return np.unwrap(np.angle(through - before))


def _neighbour_sum(values: Array, size: int) -> Array:
    """A sum over each cell's neighbours, with triangular weights that add up to `size` − 1.

    The cell itself is left out. Otherwise its own noise would raise its weight in the fit.
    """
    once = scipy.ndimage.uniform_filter1d(values, size, mode="constant")
    return scipy.ndimage.uniform_filter1d(once, size, mode="constant") * size - values


def _envelope(in_phase: Array, smoothing: int) -> Array:
    """The in-phase part smoothed over `smoothing` cells, and 0 outside the burst.

    No shape is assumed. The burst is the run of cells with the largest log-likelihood ratio of
    "this envelope" against "nothing", which a cumulative sum finds (a CUSUM change-point test).
    """
    n_cells = in_phase.shape[1]
    smooth = np.maximum(_neighbour_sum(in_phase, smoothing), 0) / (smoothing - 1)
    evidence = np.cumsum(smooth * (2 * in_phase - smooth), axis=1, dtype=float)
    evidence = np.pad(evidence, ((0, 0), (1, 0)))
    stop = (evidence - np.minimum.accumulate(evidence, axis=1)).argmax(axis=1)[:, None]
    start = np.where(np.arange(n_cells + 1) <= stop, evidence, np.inf).argmin(axis=1)[:, None]
    inside = ((np.arange(n_cells) >= start) & (np.arange(n_cells) < stop)).astype(float)
    # It is smoothed again within that run alone, so that a sharp end keeps its height.
    within = np.maximum(_neighbour_sum(in_phase * inside, smoothing), 0)
    return inside * within / np.maximum(_neighbour_sum(inside, smoothing), 1)


def _is_usable(aligned: Array, envelope: Array, is_lit: Array, smoothing: int) -> Array:
    """Whether each cell may be used. `aligned` are the cells with their slow phase removed.

    Spikes and cells cut by a sharp end lie too far from the envelope. Each tail is used only until
    its envelope first sinks into that envelope's own noise, since the phase may slip there.
    """
    is_inside, squared_error = envelope > 0, np.abs(aligned - envelope) ** 2
    count = np.maximum(is_inside.sum(axis=1, keepdims=True), 1)
    limit = np.full(count.shape, np.inf)
    for _ in range(2):  # in the second round the spikes are capped, and no longer raise the limit
        capped = np.minimum(squared_error, limit) * is_inside
        limit = SPIKE_POWER * np.sum(capped, axis=1, keepdims=True) / count
    is_faded = (envelope**2 < limit / SPIKE_POWER / smoothing) & ~is_lit
    run = np.cumsum(is_faded, axis=1)  # the number of each run of cells between faded ones
    brightest_run = np.take_along_axis(run, envelope.argmax(axis=1, keepdims=True), axis=1)
    return (squared_error <= limit) & (run == brightest_run) & ~is_faded


def _follow(
    cells: Array, slow_phase: Array, is_lit: Array, smoothing: int
) -> tuple[Array, Array, Array]:
    """Step 3: the unsmoothed phase, the envelope and the in-phase part of slowly turning cells."""
    aligned = _derotate(cells, slow_phase)
    envelope = _envelope(aligned.real, smoothing)
    envelope *= _is_usable(aligned, envelope, is_lit, smoothing)
    phase = slow_phase + aligned.imag / np.where(envelope > 0, envelope, np.inf)
    return phase, envelope, aligned.real


def _least_squares(basis: Array, values: Array, weights: Array) -> Array:
    """The coefficients of the rows of `basis` that fit each row of `values`, with its `weights`.

    A trace of damping keeps a row without any weight from making the whole batch singular.
    """
    columns = basis.T
    normal = np.stack([weights @ (columns * function[:, None]) for function in basis], axis=1)
    damping = 1e-12 * np.trace(normal, axis1=1, axis2=2) + EMPTY
    normal += damping[:, None, None] * np.eye(len(basis))
    return np.linalg.solve(normal, ((weights * values) @ columns)[..., None])[..., 0]


def _model_basis(n_samples: int, wave_frequency: float) -> Array:
    """Four rows that span the model's phase: a constant first, then a flow and a wave.

    They are made orthonormal, because over a short burst a wave is nearly a straight line.
    """
    time = np.arange(n_samples)
    angle = 2 * np.pi * wave_frequency * time
    columns = np.column_stack([np.ones_like(time), time, np.sin(angle), np.cos(angle)])
    return np.linalg.qr(columns)[0].T


def _fit_model(
    basis: Array, cells: Array, guess: Array, slow_phase: Array, envelope: Array, windows: Windows
) -> Array:
    """The coefficients of the model's phase, for `cells` that were turned back by `guess`.

    The first fit is to the phase's steps from cell to cell, where a slip by a whole turn spoils
    only one value. What that fit leaves is small enough to unwrap, and is fitted in turn.
    """
    moving = basis[1:]  # the constant takes no steps
    step_weights = envelope[:, 1:] * envelope[:, :-1]
    rough = _least_squares(np.diff(moving), np.diff(guess + slow_phase), step_weights)
    left_over = _slow_phase(_derotate(cells, rough @ moving - guess), windows)
    return np.pad(rough, ((0, 0), (1, 0))) + _least_squares(basis, left_over, envelope**2)


def track(
    rows: Array, ridge: Array, snr: Array, wave_frequency: float, cell: int, window: int
) -> BurstPhases:
    """Follow the phase of the bursts in the complex `rows`, in cells of `cell` samples.

    `ridge` is the ridge's frequency at each sample, found in frames of `window` samples. `snr` is
    that of each cell, and 0 where the ridge is not lit. `wave_frequency` is that of the sound.
    """
    windows, is_lit = _lock_windows(snr), snr > 0
    # The envelope changes little within two frames, or within 8 cells if those are longer.
    steady_cells = max(2 * window // cell, 8)
    smoothing = odd(max(min(snr.shape[1] // ENVELOPE_PARTS, steady_cells), 3))

    # Steps 1 to 3, with the ridge as the guess. The phase is always `guess` plus `correction`.
    ridge_phase = 2 * np.pi * np.cumsum(ridge, axis=1, dtype=float)
    cells = _cell_means(_derotate(rows, ridge_phase), cell) * is_lit
    guess, frequency = _cell_means(ridge_phase, cell), _cell_means(ridge, cell)
    slow_phase = _slow_phase(cells, windows)
    correction, envelope, in_phase = _follow(cells, slow_phase, is_lit, smoothing)

    # Step 4, for the bursts whose signal stays in phase with the model.
    sample_basis = _model_basis(rows.shape[1], wave_frequency)
    basis = _cell_means(sample_basis, cell)
    model = _fit_model(basis, cells, guess, slow_phase, envelope, windows)
    with_model = _derotate(cells, model @ basis - guess).real
    fits = np.vecdot(with_model, envelope > 0) > MODEL_KEEPS * np.vecdot(in_phase, envelope > 0)
    if fits.any():
        cells = _cell_means(_derotate(rows[fits], model[fits] @ sample_basis), cell)
        guess[fits] = model[fits] @ basis
        windows = Windows(windows.start[fits], windows.stop[fits])
        for rounds_left in (2, 1, 0):  # each better guess reaches further into the faint ends
            correction[fits], envelope[fits], in_phase[fits] = _follow(
                cells, _slow_phase(cells, windows), is_lit[fits], smoothing
            )
            if rounds_left:
                update = _least_squares(basis, correction[fits], envelope[fits] ** 2) @ basis
                cells = _derotate(cells, update)
                guess[fits] += update
        frequency[fits] = np.gradient(guess[fits], cell, axis=1) / (2 * np.pi)

    # The energy is the output of a filter matched to the envelope.
    energy = cell * np.vecdot(envelope, in_phase) ** 2 / (np.vecdot(envelope, envelope) + EMPTY)
    return BurstPhases(guess + correction, envelope, energy, frequency)
