"""The periodogram of a record, for even or uneven times: where its tones lie, roughly.

The band of interest is shifted to zero frequency, and the samples are summed into equal time bins
that are short enough for the band's edges. One FFT of the bins then serves, whatever the sampling.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy

from ldv.support.checks import Array
from ldv_lab.wave.normal_equations import unit_circle
from ldv_lab.wave.series import Series

MOST_BINS = 2**21  # time bins; their FFT takes about a tenth of a second
PADDING = 2  # points for each frequency step, so that a peak between two keeps 80 % of its power
FLOOR_STEPS = 32  # frequency steps that share a noise floor: many more than one tone lifts


class Spectrum(NamedTuple):
    series: Series  # the part of the record that it is of
    frequency: Array  # Hz
    power: Array  # |Σ weight·value·exp(−2πi·frequency·time)|², with the flows taken off

    def peaks(self, among: Array | bool = True) -> Array:
        """Indices of the local maxima, the highest first."""
        padded = np.pad(self.power, 1)
        found = np.flatnonzero((self.power > padded[:-2]) & (self.power >= padded[2:]) & among)
        return found[np.argsort(-self.power[found])]

    def summit(self, peak: int) -> float:
        """The frequency in Hz at the top of a parabola through a peak and its two neighbours."""
        if not 0 < peak < len(self.power) - 1:
            return float(self.frequency[peak])
        left, top, right = np.sqrt(self.power[peak - 1 : peak + 2])
        shift = (right - left) / (2 * (2 * top - left - right) + 1e-300)
        return float(self.frequency[peak] + shift * (self.frequency[1] - self.frequency[0]))

    def floor(self) -> Array:
        """The mean power of the noise around each frequency, which a tone does not raise.

        Noise power is exponentially distributed, so its mean is its median over ln 2.
        """
        size = min(PADDING * FLOOR_STEPS, len(self.power))
        bands = np.pad(self.power, (0, -len(self.power) % size), "reflect").reshape(-1, size)
        medians = np.sort(bands, axis=1)[:, size // 2]  # several times faster than np.median
        return np.repeat(medians / np.log(2), size)[: len(self.power)]


def spectrum(
    series: Series,
    low: float,
    high: float,
    most: int = MOST_BINS,
    remainder: Callable[[slice], Array] | None = None,
) -> Spectrum:
    """The periodogram from `low` to `high`, in Hz.

    A record that needs over `most` time bins is cut short. `remainder` gives what to transform in
    each chunk; by default that is the values less their mean.
    """
    middle, width = (low + high) / 2, 1 / (2 * (high - low))  # Hz, and s for a bin
    series = series.first(most * width)
    # A band of a few frequency steps gets finer bins than it needs, since they cost nothing.
    width = max(min(width, series.duration / 64 or width), series.duration / most)
    summed = np.zeros(int(series.duration / width) + 2, np.complex64)
    weights = series.weights
    mean = np.average(series.values, weights=weights) if series.starts is None else series.offset
    # Terms near 1 fit into single precision, whatever their unit.
    scale = float(series.values.max()) - float(series.values.min()) or 1.0
    scale *= 1 if weights is None else weights[0]
    for part in series.chunks():
        terms = (remainder(part) if remainder else series.values[part] - mean) / scale
        series.remove_flows(terms[None], part)
        if series.shrink is not None:  # the fit shrinks both the values and the line's columns
            series.remove_flows(terms[None], part)
        if weights is not None:
            terms = terms * weights[part]
        if series.correlation:
            terms = series.correlation.solve(series.time[part], terms[None])[0]
        since = series.time[part] - series.limits[0]
        bins = np.rint(since / width).astype(int)
        first = bins.min()
        real, imag = (np.bincount(bins - first, terms * x) for x in unit_circle(middle * since))
        summed[first : first + len(real)] += real - 1j * imag
    fewest = int(8 / (high - low) / width)  # gives the band 8 points, however short the record
    size = scipy.fft.next_fast_len(max(PADDING * len(summed), fewest))
    reach = min(int((high - low) / 2 * size * width), size // 2)  # less, if one burst is too long
    steps = np.arange(-reach, reach + 1)
    power = (scale * np.abs(scipy.fft.fft(summed, size)[steps]).astype(float)) ** 2
    return Spectrum(series, middle + steps / (size * width), power)


def highest_frequency(series: Series, frequency: float = 0) -> float:
    """How far up, in Hz, to search for tones beside one at `frequency`.

    Random arrivals have no Nyquist limit. There the search runs to half the mean data rate, and
    at least past the 8th harmonic.
    """
    return min(series.nyquist, max(8.5 * frequency, len(series.time) / series.duration / 2))
