"""Follow the phase of one tone that wanders, by complex demodulation.

The signal is multiplied by exp(−iψ), where ψ is the phase as far as it is known, and summed over
each period. What is left is the tone's complex amplitude in each period, plus noise. A Gaussian
window smooths that, and its angle corrects ψ. Cross-validation chooses the window's width, so a
steady tone is averaged over the whole record and a restless one is followed closely.
"""

from typing import NamedTuple

import numpy as np
import scipy

from ldv.support.checks import Array
from ldv_lab.wave.frequency_search import MOST_ROUNDS
from ldv_lab.wave.normal_equations import unit_circle
from ldv_lab.wave.series import Series

SILENT = 0.2  # of the tone's usual amplitude: below this it has dropped out, and has no phase


class Track(NamedTuple):
    """The phase of a tone along a record."""

    frequency: float  # Hz, on average
    knots: Array  # s
    lead: Array  # cycles by which the tone is ahead of frequency·time at the knots
    jitter_var: float = 0.0  # rad²: of the followed phase about the true one
    tracking_var: float = 0.0  # rad²: of that jitter's mean over the record
    silent_share: float = 0.0  # of the samples, at which the tone has dropped out

    def turns(self, time: Array) -> Array:
        """The phase in cycles at `time` in s."""
        return self.frequency * time + np.interp(time, self.knots, self.lead)


class Smoothed(NamedTuple):
    values: Array  # the local mean in each bin
    error: float  # the sum of squares by which the other bins fail to predict each bin
    n_bins: float  # how many bins the window averages


def _smooth(sums: Array, counts: Array, narrowest: float) -> tuple[Smoothed, Smoothed]:
    """The local means that best predict (the whole complex amplitude, its angle alone).

    The angle gets a window of its own, which may be wider: a tone that fades or drops out need not
    wander. No window is narrower than `narrowest` bins.
    """
    whole, angle = [], []
    width = min(max(narrowest, 1), len(sums))
    size = scipy.fft.next_fast_len(2 * len(sums))  # so that the two ends do not meet
    lags, both = np.abs(scipy.fft.fftfreq(size, 1 / size)), scipy.fft.fft([sums, counts], size)
    while width < 2 * len(sums):
        kernel = np.exp(-0.5 * (lags / width) ** 2) * (lags <= 4 * width)
        total, weight = scipy.fft.ifft(both * scipy.fft.fft(kernel))[:, : len(sums)]
        weight = weight.real
        local, n_bins = total / np.maximum(weight, 1e-6), kernel.sum() ** 2 / (kernel @ kernel)
        others = (total - sums) / np.maximum(weight - counts, 1e-6)  # each bin left out in turn
        across = (sums * others.conj()).imag / (np.abs(others) + 1e-300)
        whole.append(Smoothed(local, np.sum(np.abs(sums - counts * others) ** 2), n_bins))
        angle.append(Smoothed(local, across @ across, n_bins))
        width *= 2
    best = int(np.argmin([each.error for each in whole]))
    return whole[best], min(angle[best:], key=lambda each: each.error)


def _demodulate(
    series: Series, track: Track, amplitude: float, width: float
) -> tuple[Array, Array]:
    """(the summed complex amplitude, the number of samples) in a bin of `width` s at each knot."""
    size = len(track.knots)
    sums, counts = np.zeros(size, complex), np.zeros(size)
    for part in series.chunks():
        time = series.time[part]
        cos, sin = unit_circle(track.turns(time))
        # With the known tone taken off first, uneven samples leave no trace of its mirror image.
        rest = 2 * (series.values[part].astype(float) - series.offset - np.float64(amplitude) * cos)
        bins = np.minimum((time - series.time[0]) / width, size - 1).astype(int)
        span, bins = slice(bins[0], bins[-1] + 1), bins - bins[0]
        sums[span] += np.bincount(bins, rest * cos) - 1j * np.bincount(bins, rest * sin)
        counts[span] += np.bincount(bins)
    return sums + amplitude * counts, counts


def track_phase(series: Series, frequency: float, narrowest: float = 0.0) -> Track:
    """Follow the tone near `frequency` (Hz), with a window of at least `narrowest` s.

    Each round demodulates with the phase found so far, smooths the result, and adds its angle to
    that phase. The angle's trend goes into the frequency. Where the tone is silent, the angle is
    interpolated. The rounds end when the correction is lost in the noise.
    """
    width = max(1 / frequency, 4 * series.duration / len(series.time))  # a period, or 4 samples
    width = min(width, series.duration / 2)
    knots = series.time[0] + (np.arange(max(int(series.duration / width), 2)) + 0.5) * width
    track, amplitude = Track(frequency, knots, np.zeros(len(knots))), 0.0
    fewest_bins = float(len(knots))  # that a window has averaged; its noise stays in the phase
    for round_number in range(MOST_ROUNDS):
        sums, counts = _demodulate(series, track, amplitude, width)
        envelope, angle = _smooth(sums, counts, narrowest / width)
        sizes = np.abs(envelope.values)
        amplitude = np.average(sizes, weights=counts)
        is_silent = sizes < SILENT * np.average(sizes, weights=counts * sizes)
        known = (counts > 0) & ~is_silent
        step = np.interp(knots, knots[known], np.unwrap(np.angle(angle.values[known])))
        lead = track.lead + step / (2 * np.pi)
        trend, middle = np.polyfit(knots - knots.mean(), lead, 1, w=np.sqrt(counts))
        if round_number == 0:
            # A frequency that is off forces a narrow window, so only the straight line is kept.
            lead = middle + trend * (knots - knots.mean())
        else:
            fewest_bins = min(fewest_bins, angle.n_bins)
        track = Track(track.frequency + trend, knots, lead - trend * knots)
        tracking_var = angle.error / (amplitude * counts.sum()) ** 2
        is_settled = np.abs(step).max() < max(np.sqrt(tracking_var) / 2, 1e-6)  # 7 digits at best
        if is_settled and round_number > 0:
            break

    # A second tone beats with this one, and moves its phase as much as its size.
    sizes = sizes[counts > 0] / amplitude
    ripple = sizes - scipy.ndimage.uniform_filter1d(sizes, max(len(sizes) // 4, 1))
    ripple_var = float(np.median(ripple**2))
    return track._replace(
        jitter_var=max(tracking_var * len(knots) / fewest_bins, ripple_var),
        tracking_var=tracking_var,
        silent_share=counts[is_silent].sum() / counts.sum(),
    )
