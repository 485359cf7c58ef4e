"""Where the tones of a record lie, for even or uneven times."""

from typing import NamedTuple

import numpy as np
import scipy

from ldv.support.checks import Array
from ldv_lab.wave.normal_equations import Series

MOST_BINS = 2**21
PADDING = 2  # points for each frequency step 1/duration
FLOOR_STEPS = 32  # frequency steps that share one noise floor


class Spectrum(NamedTuple):
    series: Series  # the part of the record that it is of
    frequency: Array  # Hz
    power: Array  # |Σ weight·value·exp(−2πi·frequency·time)|², with the flows taken off

    def peaks(self, among: Array | bool = True) -> Array:
        """Indices of the local maxima, the highest first."""
        padded = np.pad(self.power, 1)
        found = np.flatnonzero((self.power > padded[:-2]) & (self.power >= padded[2:]) & among)
        return found[np.argsort(-self.power[found])]

    def floor(self) -> Array:
        """The mean power of the noise around each frequency, which a tone does not raise."""
        size = min(PADDING * FLOOR_STEPS, len(self.power))
        bands = np.pad(self.power, (0, -len(self.power) % size), "reflect").reshape(-1, size)
        return np.repeat(np.median(bands, axis=1) / np.log(2), size)[: len(self.power)]


def spectrum(series: Series, low: float, high: float, most: int = MOST_BINS) -> Spectrum:
    """From `low` to `high`, in Hz.

    The band is turned to zero and summed into time bins that are short enough for its edges, so
    one FFT serves whatever the sampling. A record that needs over `most` bins is cut short.
    """
    middle, width = (low + high) / 2, 1 / (2 * (high - low))
    series = series.first(most * width)
    width = max(min(width, series.duration / 64 or width), series.duration / most)
    summed = np.zeros(int(series.duration / width) + 2, np.complex64)
    weights = series.weights
    level = np.average(series.values, weights=weights) if series.starts is None else series.offset
    scale = float(series.values.max()) - float(series.values.min()) or 1.0  # for single precision
    for part in series.chunks():
        terms = (series.values[None, part] - level) / scale
        for _ in range(1 if series.shrink is None else 2):
            series.remove_flows(terms, part)
        terms = terms[0] if weights is None else terms[0] * weights[part] / weights[0]
        since = series.time[part] - series.limits[0]
        angle = (2 * np.pi * (middle * since - np.rint(middle * since))).astype(np.float32)
        bins = (since / width).astype(int)
        first = bins.min()
        real, imag = (np.bincount(bins - first, terms * f(angle)) for f in (np.cos, np.sin))
        summed[first : first + len(real)] += real - 1j * imag
    size = scipy.fft.next_fast_len(max(PADDING * len(summed), int(8 / (high - low) / width)))
    steps = np.arange(-(reach := int((high - low) / 2 * size * width)), reach + 1)
    gain = float(scale) * (1 if weights is None else weights[0])
    power = (gain * np.abs(scipy.fft.fft(summed, size)[steps]).astype(float)) ** 2
    return Spectrum(series, middle + steps / (size * width), power)


def highest_frequency(series: Series, frequency: float = 0) -> float:
    """How far up, in Hz, a search for tones makes sense. Random arrivals have no Nyquist limit."""
    return min(series.nyquist, max(8.5 * frequency, len(series.time) / series.duration / 2))
