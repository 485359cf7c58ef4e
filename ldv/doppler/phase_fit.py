"""Fit the Doppler phase of bursts, weighted by their envelopes.

The phase is linear in (constant, slope, wave's two parts). Bursts come as the rows of one array,
so they share the columns. Time is in samples and frequency in cycles per sample throughout.
"""

from typing import NamedTuple

import numpy as np
import scipy

from ldv.support.checks import Array

ENVELOPE_WINDOWS = 24  # the envelope is averaged over this share of a row
NOISE_BINS = (6, 256)  # of the residual's spectrum; the fit itself empties the lowest


class Design(NamedTuple):
    """Columns (1, τ, sin ωτ, cos ωτ) = q @ r, with orthonormal q to keep short bursts solvable."""

    cycles: float
    carrier: float
    q: Array
    r: Array


class Fits(NamedTuple):
    """One entry per row."""

    coefficients: Array  # of the columns q
    information: Array  # on them, for unit noise variance
    noise_var: Array  # of the quadrature part, near the Doppler frequency
    energy: Array  # of the part of the signal that follows the fitted phase
    misfit: Array  # mean squared phase residual beyond the noise in rad², 0 if not significant
    centre: Array  # of the burst's power, from the row's start
    lowest: Array  # frequency, where the burst is strong
    fringes: Array  # standard deviation of the particle's position, over the burst's power


def design(length: int, cycles: float, carrier: float) -> Design:
    tau = np.arange(length) - (length - 1) / 2
    angle = 2 * np.pi * cycles * tau
    columns = np.column_stack([np.ones(length), tau, np.sin(angle), np.cos(angle)])
    return Design(cycles, carrier, *np.linalg.qr(columns))


def _unwind(rows: Array, phase: Array) -> Array:
    """rows·exp(−i·phase). Single precision is ample once whole turns are gone, and much faster."""
    angle = (phase - 2 * np.pi * np.rint(phase / (2 * np.pi))).astype(np.float32)
    turn = np.empty(angle.shape, np.complex64)
    turn.real, turn.imag = np.cos(angle), -np.sin(angle)
    return rows * turn


def _gram(weights: Array, columns: Array) -> Array:
    """Σ weights·x·xᵀ for each row of `weights`."""
    return np.stack([weights @ (columns * column[:, None]) for column in columns.T], axis=1)


def _solve(gram: Array, right: Array) -> Array:
    """With a trace of damping, so that an empty row cannot stop the batch."""
    damping = 1e-12 * np.trace(gram, axis1=1, axis2=2) + 1e-100
    return np.linalg.solve(gram + damping[:, None, None] * np.eye(gram.shape[1]), right)


def _average(values: Array, size: int) -> Array:
    return scipy.ndimage.uniform_filter1d(values, size, mode="constant")


def start_alone(rows: Array, plan: Design) -> Array:
    """Coefficients from each burst's own data.

    Phase steps between neighbours are unambiguous but noisy. Once their fit is unwound the signal
    turns slowly, so pairs can be summed: half the noise, twice the lever. And so on.
    """
    coefficients = np.zeros((len(rows), 4))
    columns, cycles = plan.q[:, 1:], plan.cycles
    while True:
        steps = _average(rows[:, 1:] * rows[:, :-1].conj(), 5 if cycles < 1 / 24 else 1)
        size = np.abs(steps).astype(float)
        mean = steps.sum(axis=1, keepdims=True)
        # Angles are measured from their mean if they have one, so that noise does not wrap them.
        middle = np.angle(mean) * (np.abs(mean) > 0.4 * size.sum(axis=1, keepdims=True))
        angles = np.angle(steps * np.exp(-1j * middle)) + middle
        slopes = np.diff(columns, axis=0)
        change = _solve(_gram(size**2, slopes), ((size**2 * angles) @ slopes)[..., None])[..., 0]
        coefficients[:, 1:] += change
        if len(columns) < 48 or cycles > 1 / 12:
            return coefficients
        rows = _unwind(rows, change @ columns.T)
        even = len(columns) // 2 * 2
        rows = (rows[:, :even:2] + rows[:, 1:even:2]) / 2
        columns, cycles = (columns[:even:2] + columns[1:even:2]) / 2, 2 * cycles


def start_from_wave(rows: Array, plan: Design, wave: Array) -> Array:
    """Coefficients given each row's factors of (sin ωτ, cos ωτ): only a pure tone remains."""
    coefficients = wave @ plan.r[:, 2:].T
    size = scipy.fft.next_fast_len(2 * rows.shape[1])
    spectrum = scipy.fft.fft(_unwind(rows, coefficients @ plan.q.T), size)
    frequency = scipy.fft.fftfreq(size)[np.abs(spectrum).argmax(axis=1)]
    return coefficients + 2 * np.pi * frequency[:, None] * plan.r[:, 1]


def _envelope(in_phase: Array) -> Array:
    """The smoothed in-phase part, cut where the burst ends. No shape is assumed."""
    length = in_phase.shape[1]
    size = max(length // ENVELOPE_WINDOWS, 3) | 1

    def around(values: Array) -> Array:
        """A triangular sum without the sample itself, whose noise would otherwise vouch for it."""
        return _average(_average(values, size), size) * size - values

    # The burst is the stretch with the most evidence for "envelope" against "nothing".
    smooth = np.maximum(around(in_phase), 0) / (size - 1)
    evidence = np.cumsum(smooth * (2 * in_phase - smooth), axis=1, dtype=float)
    stop = (evidence - np.minimum.accumulate(evidence, axis=1)).argmax(axis=1)[:, None]
    index = np.arange(length)
    start = np.where(index <= stop, evidence, np.inf).argmin(axis=1)[:, None]
    inside = ((index > start) & (index <= stop)).astype(np.float32)
    # Smoothed again within that stretch, so that a sharp end keeps its weight.
    smooth = np.maximum(around(in_phase * inside), 0) / np.maximum(around(inside), 1)
    return (smooth * inside).astype(float)


def _without_spikes(unwound: Array, envelope: Array) -> Array:
    residual = np.abs(unwound - envelope.astype(np.float32)) ** 2
    inside = envelope > 0
    limit = np.full((len(unwound), 1), np.inf)
    for _ in range(2):
        total = np.sum(np.minimum(residual, limit) * inside, axis=1, keepdims=True)
        limit = 16 * total / np.maximum(inside.sum(axis=1, keepdims=True), 1)
    return ~inside | (residual <= limit)


def _soft_ends(unwound: Array, envelope: Array, period: Array) -> Array:
    """A taper for a real burst that ends abruptly, far above the noise; `period` is a fringe's.

    The pedestal's step there leaks through the high-pass, and would outweigh the noise.
    """
    inside = envelope > 0
    noise = np.sqrt(np.sum(unwound.imag**2 * inside, axis=1) / np.maximum(inside.sum(axis=1), 1))
    taper, index = np.ones(envelope.shape), np.arange(envelope.shape[1])
    for side in (slice(None), slice(None, None, -1)):
        edge = inside[:, side].argmax(axis=1)
        step = envelope[:, side][np.arange(len(edge)), edge] / (noise + 1e-30)
        length = np.clip(step / 4 - 1, 1e-9, 2) * period
        taper[:, side] *= np.clip((index - edge[:, None] + 1) / length[:, None], 0, 1)
    return taper


def _residual_noise(weighted: Array, envelope: Array, bandwidth: Array) -> tuple[Array, Array]:
    """(noise variance, misfit) from the spectrum of envelope·quadrature up to `bandwidth`."""
    length = weighted.shape[1]
    first, most = NOISE_BINS
    power = np.abs(scipy.fft.rfft(weighted)[:, 1 : most + 1]) ** 2
    bins = np.clip(bandwidth * length, 4 * first, power.shape[1]).astype(int)
    used = np.arange(power.shape[1]) < bins[:, None]
    # A second particle beats with the first and lifts a few bins, but not their median.
    ordered = np.sort(np.where(used, power, np.inf), axis=1)
    level = ordered[np.arange(len(bins)), bins // 2] / np.log(2)
    excess = np.sum(power * used, axis=1) - bins * level
    squared = envelope**2
    misfit = 2 * excess / (length * np.vecdot(squared, squared) + 1e-100)
    noise = np.sum((power * used)[:, first:], axis=1) / (bins - first)
    return noise / (squared.sum(axis=1) + 1e-100), misfit * (excess > 8 * np.sqrt(bins) * level)


def refine(rows: Array, plan: Design, coefficients: Array, passband: tuple[float, float]) -> Fits:
    """Gauss-Newton steps towards the most likely phase. `passband` is where the noise is."""
    coefficients = coefficients.copy()
    unwound = _unwind(rows, coefficients @ plan.q.T)
    constant = np.angle(unwound.sum(axis=1, keepdims=True))
    coefficients += constant * plan.r[:, 0]
    unwound *= np.exp(-1j * constant)
    for renew in (True, True, False):
        if renew:
            envelope = _envelope(unwound.real)
            envelope *= _without_spikes(unwound, envelope)
            if passband[0] > 0:
                period = 2 * np.pi * plan.r[1, 1] / (coefficients[:, 1] + 1e-30)
                envelope *= _soft_ends(unwound, envelope, np.abs(period))
            spread = _gram(envelope**2, plan.q)
        gradient = (envelope * unwound.imag) @ plan.q
        coefficients += _solve(spread, gradient[..., None])[..., 0]
        phase = coefficients @ plan.q.T
        unwound = _unwind(rows, phase)

    # The envelope is itself an estimate, so the information takes the sandwich form.
    response = envelope * unwound.real
    curvature = _gram(response, plan.q)
    total = np.vecdot(envelope, envelope) + 1e-100
    stride = max(1, rows.shape[1] // 256)
    frequency = (phase[:, 1::stride] - phase[:, :-1:stride]) / (2 * np.pi)
    strong = envelope[:, 1::stride] >= 0.3 * envelope.max(axis=1, keepdims=True)
    lowest = np.where(strong, frequency, 1).min(axis=1)
    highest = np.where(strong, frequency, -1).max(axis=1)
    bandwidth = np.minimum(lowest - passband[0], passband[1] - highest)
    noise_var, misfit = _residual_noise(envelope * unwound.imag, envelope, bandwidth)
    travel = coefficients / (2 * np.pi) - plan.carrier * plan.r[:, 1]  # position in fringes
    moved = (spread @ travel[..., None])[..., 0] / total[:, None]
    variance = np.vecdot(moved, travel) - (moved @ plan.r[:, 0]) ** 2
    return Fits(
        coefficients,
        curvature @ _solve(spread, curvature),
        noise_var,
        np.maximum(response.sum(axis=1), 0) ** 2 / total,
        misfit,
        envelope**2 @ np.arange(rows.shape[1]) / total,
        lowest,
        np.sqrt(np.abs(variance)),
    )
