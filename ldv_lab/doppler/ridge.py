"""The ridge of a record's spectrogram: the strongest frequency of each short frame.

1. A short-time Fourier transform is taken, with Hann windows that overlap by half and are padded
   with zeros to twice their length.
2. Each frame's power is divided by the record's noise at that frequency (whitening), so that the
   highest bin is the most significant one, whatever the noise's colour.
3. That peak is refined by a parabola through the logarithms of three bins.
4. The frame's other bins measure its own noise, as a constant-false-alarm-rate (CFAR) detector
   does. Photon noise grows with the light, so a bright frame is noisier than the record's floor.

`best_window` chooses the frames' length. Frequencies are in cycles per sample.
"""

from typing import NamedTuple

import numpy as np
import scipy

from ldv.support import parallel
from ldv.support.checks import Array
from ldv_lab.doppler.noise_floor import TINY
from ldv_lab.doppler.preprocess import CHUNK, DopplerSignal

SHORTEST_WINDOW = 16  # samples; a shorter frame has too few bins beside its peak to show the noise
LOBE = 4  # bins on each side of a peak: the main lobe of a Hann window padded to twice its length
SMALLEST_NOISE = 1e-12  # power in the record's scale: what single precision can still resolve
CAPTURED = 0.95  # the longest window is taken whose ridge holds this share of the best one's energy


class Ridge(NamedTuple):
    """The arrays have one entry for each frame, and frame k is centred on sample k·hop."""

    window: int  # samples in a frame
    frequency: Array  # of the peak, in cycles per sample
    power: Array  # the signal's squared amplitude there, in the record's scale
    snr: Array  # the peak's power over the record's noise at that frequency
    noise_factor: Array  # the frame's own noise over the record's; at least 1
    second_snr: Array  # the highest snr outside the peak's main lobe

    @property
    def hop(self) -> int:
        """Samples from one frame to the next."""
        return self.window // 2

    @property
    def noise_peak(self) -> float:
        """The snr that noise alone reaches in one frame of a few hundred.

        The highest of n exponential powers exceeds ln n + x with a chance of about exp(−x).
        """
        return float(np.log(self.window) + 6)

    @property
    def threshold(self) -> Array:
        """The snr above which each frame's peak stands out of that frame's own noise."""
        return self.noise_peak * self.noise_factor


def _frame_noise(record: DopplerSignal, taper: Array) -> tuple[Array, Array]:
    """The noise power in each bin of a frame, and 1 for the bins that the filters leave open.

    A periodogram's expected value is the transform of the noise's autocorrelation times the
    taper's. That carries the record's noise spectrum over to frames of any length.
    """
    n_lags = min(len(taper), len(record.noise_spectrum) // 2)
    lags = np.arange(1 - n_lags, n_lags)
    taper_correlation = scipy.signal.fftconvolve(taper, taper[::-1])[len(taper) - 1 + lags]
    correlation = np.zeros(2 * len(taper), complex)
    correlation[lags] = scipy.fft.ifft(record.noise_spectrum)[lags] * taper_correlation
    noise = scipy.fft.fft(correlation).real

    # Where a filter has left almost no noise, any leakage would look like a strong signal. So no
    # bin counts as quieter than the median one, or than a tenth of an instrument's pass band. Half
    # of a real record's bins are empty, which makes the median of the rest the 75 % quantile.
    median, pass_band = np.quantile(noise, [0.75 if record.is_real else 0.5, 0.98])
    floor = max(median, pass_band / 10, SMALLEST_NOISE * (taper @ taper))
    is_open = noise >= min(floor, noise.max()) / 2
    return np.maximum(noise, floor).astype(np.float32), is_open.astype(np.float32)


def _frame_peaks(frames: Array, taper: Array, noise: Array, is_open: Array) -> Array:
    """The five arrays of a `Ridge`, as rows, for `frames` of samples and their `_frame_noise`."""
    size = 2 * len(taper)
    spectrum = scipy.fft.fft(frames * taper, size)
    snr = (spectrum.real**2 + spectrum.imag**2) / noise
    rows, top = np.arange(len(snr))[:, None], snr.argmax(axis=1)
    lobe = (top[:, None] + np.arange(-LOBE, LOBE + 1)) % size
    peak_snr = snr[rows, lobe][:, LOBE]

    # The parabola goes through the power itself, since whitening would tilt the peak.
    three = lobe[:, LOBE - 1 : LOBE + 2]
    left, middle, right = np.log(snr[rows, three] * noise[three] + TINY).T
    shift = np.clip((right - left) / 2 / np.maximum(2 * middle - left - right, 1e-6), -1, 1)
    power = np.exp(middle + shift * (right - left) / 4) / taper.sum() ** 2
    frequency = ((top + shift) / size + 0.5) % 1 - 0.5

    # The frame's own noise is the geometric mean of its other bins, which a wave's side bands or a
    # second particle hardly raise. Euler's constant turns that into the mean of an exponential law.
    # Frames whose peak is no higher than that of noise are spared the logarithms.
    snr[rows, lobe] = 1
    has_peak = peak_snr > np.log(len(taper))
    n_bins = np.maximum(is_open.sum() - is_open[lobe[has_peak]].sum(axis=1), 1)
    noise_factor = np.ones(len(snr))
    mean_log = np.log(snr[has_peak] + 1e-3) @ is_open / n_bins
    noise_factor[has_peak] = np.exp(mean_log + np.euler_gamma)
    return np.array([frequency, power, peak_snr, noise_factor, snr.max(axis=1)], np.float32)


def find_ridge(record: DopplerSignal, samples: Array, window: int) -> Ridge:
    """The ridge of cleaned `samples` from `record`, in frames of `window` samples."""
    taper = scipy.signal.windows.hann(window, sym=False).astype(np.float32)
    noise, is_open = _frame_noise(record, taper)
    hop = window // 2
    n_frames, batch = len(samples) // hop + 1, max(CHUNK // (2 * window), 1)

    def peaks_from(first_frame: int) -> Array:
        start, stop = (first_frame - 1) * hop, min(first_frame + batch, n_frames) * hop
        overhang = (max(-start, 0), max(stop - len(samples), 0))
        piece = np.pad(samples[max(start, 0) : stop], overhang)
        frames = np.lib.stride_tricks.sliding_window_view(piece, window)[::hop]
        return _frame_peaks(frames, taper, noise, is_open)

    batches = parallel.thread_map(peaks_from, range(0, n_frames, batch))
    ridge = Ridge(window, *np.concatenate(batches, axis=1))
    # A short frame has few bins to measure its noise by, so frames are averaged to about 64 bins.
    noise_factor = scipy.ndimage.uniform_filter1d(ridge.noise_factor, odd(64 // window))
    return ridge._replace(noise_factor=np.maximum(noise_factor, 1))


def odd(count: int) -> int:
    """`count`, or the next number if it is even: a window of odd length has a middle."""
    return count // 2 * 2 + 1


def best_window(record: DopplerSignal, samples: Array) -> int:
    """The frame length, a power of two, whose ridge captures the signal in `samples` best.

    A long window lifts faint bursts out of the noise. But once the frequency moves by more than a
    bin within it, the peak smears, and the energy on the ridge falls. Windows are doubled up to a
    sixteenth of the samples, or until that energy has halved.
    """
    energies = {}
    for doublings in range(max(int(np.log2(len(samples) / 128)), 1)):
        window = SHORTEST_WINDOW * 2**doublings
        ridge = find_ridge(record, samples, window)
        share_above_noise = np.maximum(1 - ridge.threshold / (ridge.snr + TINY), 0)
        energies[window] = window * ridge.power @ share_above_noise
        # The shortest windows may all be too short to see a faint burst, so they end no search.
        if energies[window] < max(energies.values()) / 2 and window > 8 * SHORTEST_WINDOW:
            break
    enough = CAPTURED * max(energies.values())
    return max(window for window, energy in energies.items() if energy >= enough)
