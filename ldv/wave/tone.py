"""One tone in one record of a real flow: outliers, coloured noise, and tones in the wrong place."""

from typing import NamedTuple

import numpy as np
import scipy

from ldv import model, phasor
from ldv.support.checks import Array

OUTLIER_SIGMAS = 6
NEIGHBOURS = 32  # frequencies on each side that set the noise floor, at most
SLOWEST = 8  # lowest frequencies that set the error of the mean
FEW_PERIODS = 4  # below this, there are too few neighbours to know the noise near the tone
FEW_SAMPLES = 40  # and below this, too few frequencies altogether
PADDING = 8  # spectrum points per frequency step 1/duration
DRIFT_RANGE = 0.05  # of the frequency: how far to look for a tone that has moved
SMALLEST_DRIFT = 0.03  # periods gained over the record
ROUNDING = 1e-13  # of the largest value: noise below this is that of the arithmetic
OTHER_TONE = 12  # a neighbour this far over the floor is left out of it
STRONG = 30  # power over the noise floor that noise does not reach


class Tone(NamedTuple):
    mean: float
    mean_var: float
    parts: Array
    covariance: Array
    dof: float
    covered: float  # s: the record's duration less its long gaps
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
        bins = (fraction * size).astype(int) % size  # at whole steps, time may wrap around
        summed = np.bincount(bins, terms.real, size) + 1j * np.bincount(bins, terms.imag, size)
        self.power = np.abs(scipy.fft.fft(summed, PADDING * size)) ** 2

    def at(self, steps: Array) -> Array:
        return self.power[np.rint(PADDING * steps).astype(int)]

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


def _floor(powers: Array, loudest: float = OTHER_TONE) -> tuple[float, int]:
    """(mean power, degrees of freedom), leaving out other tones."""
    quiet = powers[powers / loudest <= np.median(powers) / np.log(2)]
    return quiet.mean(), 2 * len(quiet)


def _covered(time: Array) -> float:
    """The duration with long gaps cut short: frequencies 1/that apart see independent noise."""
    gaps = np.diff(np.sort(time))
    total, usual = gaps.sum(), 10 * np.median(gaps)
    longest = gaps[gaps > usual]
    covered = total
    for _ in range(50):
        covered = total - np.maximum(longest - max(covered / 50, usual), 0).sum()
        if covered == total:
            break
    return covered * len(time) / len(gaps)


def _noise_level(
    fraction: Array, terms: Array, window: _Spectrum, steps: Array, loudest: float = OTHER_TONE
) -> tuple[float, float]:
    """(power, degrees of freedom) of the noise at `steps` from a frequency that was fitted.

    Uneven times make neighbours overlap, as the spectrum of the weights, `window`, tells: the fit
    has taken some of their noise, and they count for fewer.
    """
    overlap = window.at(steps) / window.power[0]
    apart = overlap <= max(0.5, overlap.min())
    powers = _Spectrum(fraction, terms, NEIGHBOURS).at(steps[apart]) / np.maximum(
        1 - overlap[apart], 1e-12
    )
    level, dof = _floor(powers, loudest)
    return level, max(dof / (1 + overlap.sum()), 1)


def _strays(
    fraction: Array, terms: Array, wave: Array, periods: float, nyquist: float
) -> list[tuple[float, float]]:
    """(periods, power) of tones that hint at a wrong frequency; `wave` is the fit, at rest."""
    found = []
    for ratio in (1, 2 * np.pi, 1 / (2 * np.pi)):  # a drifting clock; Hz and rad/s mixed up
        centre = ratio * periods
        if not FEW_PERIODS <= centre < nyquist - 1:
            continue
        shifted = terms * model.rotation(-centre, fraction)
        reach = min(
            max((DRIFT_RANGE if ratio == 1 else 2e-3) * centre, 4), centre / 2, nyquist - centre
        )
        rest = _Spectrum(fraction, shifted, reach)
        step, power = (_Spectrum(fraction, shifted + wave, reach) if ratio == 1 else rest).peak()
        around = _neighbours(centre, nyquist, step)
        if len(around) and abs(centre + step - periods) > SMALLEST_DRIFT:
            # Half steps too: a distant tone's side lobes may vanish at all the whole ones.
            floor = max(_floor(rest.at(around + half))[0] for half in (0, 0.5))
            if power - abs(wave.sum()) ** 2 > STRONG * floor:
                found.append((centre + step, power))
    return found


def fit_tone(
    time: Array, values: Array, frequency: float, weights: Array, nyquist: float = np.inf
) -> Tone:
    """Weighted least squares at `frequency` (Hz), with errors from the noise next to it.

    `time` is in s, in any order and spacing. `nyquist` (Hz) is that of an evenly sampled trace.
    Stray tones are looked for only if gaps take up less than half of the record.
    """
    n, total, norm = len(values), weights.sum(), np.sqrt(weights @ weights)
    columns = phasor.wave_columns(frequency, time)
    parts, residual, centred, inverse = _least_squares(columns, values, weights)
    terms = weights * residual / norm  # white noise gives these its variance as their power
    white, rounding = terms @ terms * n / (n - 3), (ROUNDING * np.abs(values).max()) ** 2
    since, covered = time - time.min(), _covered(time)

    level, dof, slow_level, strays = white, n - 3.0, white, []
    if n >= FEW_SAMPLES and len(steps := _neighbours(frequency * covered, nyquist * covered)):
        fraction = since / covered
        window = _Spectrum(fraction, weights, NEIGHBOURS)
        level, dof = _noise_level(fraction, terms * (columns[0] + 1j * columns[1]), window, steps)
        if frequency * covered < FEW_PERIODS:
            level = max(level, white)
        slow = _noise_level(fraction, terms, window, np.arange(1, SLOWEST + 1), np.inf)[0]
        slow_level = max(white, slow)
        if (duration := since.max() * n / (n - 1)) < 2 * covered and white > rounding:
            wave = weights * complex(*parts) * model.rotation(frequency, time.min()) / 2 / norm
            found = _strays(since / duration, terms, wave, frequency * duration, nyquist * duration)
            strays = [
                (cycles / duration, 2 * norm / total * np.sqrt(power)) for cycles, power in found
            ]

    weighted, middle = centred * weights, columns @ weights / total
    covariance = max(level, rounding) * inverse @ (weighted @ weighted.T) @ inverse
    mean = values @ weights / total - parts @ middle
    mean_var = slow_level * (norm / total) ** 2 + middle @ covariance @ middle
    return Tone(mean, mean_var, parts, covariance, dof, covered, strays)
