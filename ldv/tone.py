"""One tone in one record of a real flow: outliers, coloured noise, and tones in the wrong place."""

from typing import NamedTuple

import numpy as np
import scipy

from ldv import model, phasor
from ldv.checks import Array

OUTLIER_SIGMAS = 6
NEIGHBOURS = 32  # frequencies on each side that set the noise floor, at most
SLOWEST = 8  # lowest frequencies that set the error of the mean
FEW_PERIODS = 4  # below this, there are too few neighbours to know the noise near the tone
FEW_SAMPLES = 40  # and below this, too few frequencies altogether
PADDING = 8  # spectrum points per frequency step 1/duration
DRIFT_RANGE = 0.05  # of the frequency: how far to look for a tone that has moved
SMALLEST_DRIFT = 0.03  # periods gained over the record
STRONG = 30  # power over the noise floor that noise does not reach


class Tone(NamedTuple):
    mean: float
    mean_var: float
    parts: Array
    covariance: Array
    dof: float
    residual: Array
    strays: list[tuple[float, float]]  # (frequency, amplitude) of strong tones in telling places


def _robust_sigmas(values: Array) -> Array:
    """Distance from the median, in standard deviations that outliers cannot inflate."""
    distance = np.abs(values - np.median(values))
    scale = np.median(distance) / scipy.special.ndtri(0.75)
    # Coarsely rounded values may nearly all be equal, or nearly so: one step is no outlier.
    steps = np.diff(np.unique(values[:: max(1, len(values) // 10_000)]))
    scale = max(scale, np.median(steps) if len(steps) else 0)
    return distance / scale if scale else np.zeros_like(distance)


def _least_squares(
    columns: Array, values: Array, weights: Array
) -> tuple[Array, Array, Array, Array]:
    """(parts, residual, centred columns, inverse Gram matrix), with a free mean."""
    centred = columns - (columns @ weights / weights.sum())[:, None]
    deviation = values - values @ weights / weights.sum()
    gram = (centred * weights) @ centred.T
    weak, strong = np.linalg.eigvalsh(gram)
    if weak <= max(1e-13 * strong, 1e-16 * weights.sum()):
        raise ValueError(
            "the samples cover too few acoustic phases to tell the wave from the mean flow: "
            "check frequency and the unit of time"
        )
    inverse = np.linalg.inv(gram)
    parts = inverse @ (centred @ (weights * deviation))
    return parts, deviation - parts @ centred, centred, inverse


def find_outliers(time: Array, values: Array, frequency: float, *, is_trace: bool) -> Array:
    """Which values lie far from the fitted wave.

    In an evenly sampled trace they must also lie outside the bulk of the values: a wave that is
    not a pure sine leaves large residuals that are no outliers.
    """
    if len(values) < FEW_SAMPLES:
        return np.zeros(len(values), bool)
    columns, from_bulk = phasor.wave_columns(frequency, time), _robust_sigmas(values)
    far = from_bulk > OUTLIER_SIGMAS
    for _ in range(2):
        parts = _least_squares(columns, values, 1.0 * ~far)[0]
        residual = values - parts @ columns
        far = _robust_sigmas(residual) > OUTLIER_SIGMAS
        far &= np.abs(residual - np.median(residual)) > 1e-9 * np.abs(values).max()  # not rounding
        if is_trace:
            far &= from_bulk > OUTLIER_SIGMAS / 2
    return far


class _Spectrum:
    """Power of `terms` at frequency steps of 1/duration, for even or uneven times.

    The terms are summed into short time bins, so one FFT serves all steps up to `reach`.
    """

    def __init__(self, fraction: Array, terms: Array, reach: float) -> None:
        size = scipy.fft.next_fast_len(int(np.clip(16 * reach, 2048, 2**18)))
        self.reach = int(min(reach, size // 8))
        bins = (fraction * size).astype(int)
        summed = np.bincount(bins, terms.real, size) + 1j * np.bincount(bins, terms.imag, size)
        self.power = np.abs(scipy.fft.fft(summed, PADDING * size)) ** 2

    def at(self, steps: Array) -> Array:
        return self.power[PADDING * steps]

    def peak(self) -> tuple[float, float]:
        """(step, power) of the highest point within reach."""
        span = np.arange(-PADDING * self.reach, PADDING * self.reach + 1)
        best = span[self.power[span].argmax()]
        left, top, right = self.power[best + np.array([-1, 0, 1])]
        shift = np.clip((right - left) / 2 / (2 * top - left - right + 1e-300), -1, 1)
        return (best + shift) / PADDING, top


def _neighbours(periods: float, nyquist: float, centre: float = 0) -> Array:
    """Steps around `periods` that lie well above zero and below `nyquist`, both in steps."""
    reach = int(np.clip(periods / 2, 2 * FEW_PERIODS, NEIGHBOURS))
    steps = np.r_[-reach:0, 1 : reach + 1] + round(centre)
    return steps[(periods + steps > max(0.9, periods / 3)) & (periods + steps < nyquist - 0.5)]


def _floor(powers: Array) -> tuple[float, int]:
    """(mean power, degrees of freedom), leaving out other tones."""
    quiet = powers[powers <= 12 * np.median(powers) / np.log(2)]
    return quiet.mean(), 2 * len(quiet)


def _stray(
    spectrum: _Spectrum, periods: float, nyquist: float, beyond: float
) -> tuple[float, float] | None:
    """(periods, power) of the spectrum's peak, if it exceeds `beyond` by more than noise can."""
    step, power = spectrum.peak()
    around = _neighbours(periods, nyquist, step)
    if len(around) and power - beyond > STRONG * _floor(spectrum.at(around))[0]:
        return periods + step, power
    return None


def _strays(
    fraction: Array, terms: Array, wave: Array, periods: float, nyquist: float
) -> list[tuple[float, float]]:
    """(periods, power) of tones that hint at a wrong frequency; `wave` is the fit, at rest."""
    found = []
    stated = abs(wave.sum()) ** 2
    for ratio in (1, 2 * np.pi, 1 / (2 * np.pi)):  # a drifting clock; Hz and rad/s mixed up
        centre = ratio * periods
        if FEW_PERIODS <= centre < nyquist - 1:
            shifted = terms * model.rotation(-centre, fraction) + (wave if ratio == 1 else 0)
            reach = min(
                max((DRIFT_RANGE if ratio == 1 else 2e-3) * centre, 4), centre / 2, nyquist - centre
            )
            peak = _stray(_Spectrum(fraction, shifted, reach), centre, nyquist, stated)
            if peak and abs(peak[0] - periods) > SMALLEST_DRIFT:
                found.append(peak)
    return found


def fit_tone(
    time: Array, values: Array, frequency: float, weights: Array, nyquist: float = np.inf
) -> Tone:
    """Weighted least squares at `frequency` (Hz), with errors from the noise next to it.

    `time` is in s, in any order and spacing. `nyquist` (Hz) is that of an evenly sampled trace.
    """
    n, total, norm = len(values), weights.sum(), np.sqrt(weights @ weights)
    columns = phasor.wave_columns(frequency, time)
    parts, residual, centred, inverse = _least_squares(columns, values, weights)
    duration = np.ptp(time) * n / (n - 1)
    fraction, periods, top = (
        (time - time.min()) / duration,
        frequency * duration,
        nyquist * duration,
    )
    terms = weights * residual / norm  # white noise gives these its variance as their power
    white = terms @ terms * n / (n - 3)

    level, dof, slow_level, strays = white, n - 3, white, []
    if n >= FEW_SAMPLES and len(steps := _neighbours(periods, top)):
        near = _Spectrum(fraction, terms * (columns[0] + 1j * columns[1]), NEIGHBOURS)
        level, dof = _floor(near.at(steps))
        if periods < FEW_PERIODS:
            level = max(level, white)
        slow_level = max(
            white, _Spectrum(fraction, terms, SLOWEST).at(np.arange(1, SLOWEST + 1)).mean()
        )
        at_start = complex(*parts) * model.rotation(frequency, time.min())
        strays = _strays(fraction, terms, weights * at_start / 2 / norm, periods, top)

    weighted, middle = centred * weights, columns @ weights / total
    covariance = level * inverse @ (weighted @ weighted.T) @ inverse
    return Tone(
        values @ weights / total - parts @ middle,
        slow_level * (norm / total) ** 2 + middle @ covariance @ middle,
        parts,
        covariance,
        dof,
        residual,
        [(cycles / duration, 2 * norm / total * np.sqrt(power)) for cycles, power in strays],
    )
