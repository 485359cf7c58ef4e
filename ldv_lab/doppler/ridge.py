"""The strongest frequency of each short frame of a record, measured against the noise there."""

from typing import NamedTuple

import numpy as np
import scipy

from ldv.support import parallel
from ldv.support.checks import Array
from ldv_lab.doppler.preprocess import CHUNK, Record

SHORTEST_WINDOW = 16
SINGLE_PRECISION = 1e-12  # the smallest noise power, in the record's scale
CAPTURED = 0.95  # the longest window is taken whose ridge holds this share of the best one's energy


class Ridge(NamedTuple):
    """One entry for each frame; frame k is centred on sample k·window/2."""

    window: int
    frequency: Array  # cycles per sample
    power: Array  # squared amplitude there
    snr: Array  # of the frame's peak, over the record's noise at that frequency
    excess: Array  # of the frame's other frequencies over that noise, as photons add; at least 1
    second: Array  # snr of the next peak, where the first stands out

    @property
    def hop(self) -> int:
        return self.window // 2

    @property
    def faint(self) -> float:
        """The snr that noise alone reaches in one frame of a few hundred."""
        return float(np.log(self.window) + 6)


def _noise(record: Record, taper: Array) -> tuple[Array, Array]:
    """(the noise power that a frame has at each of its frequencies, whether any passes there)."""
    size, fine = 2 * len(taper), len(record.noise)
    lags = np.arange(1 - min(len(taper), fine // 2), min(len(taper), fine // 2))
    overlap = scipy.signal.fftconvolve(taper, taper[::-1])[len(taper) - 1 + lags]
    seen = np.zeros(size, complex)
    seen[lags] = scipy.fft.ifft(record.noise)[lags] * overlap
    noise = scipy.fft.fft(seen).real
    # No frequency counts as quieter than most, or as far quieter than an instrument's pass band:
    # what leaks there would stand out.
    most, pass_band = np.quantile(noise, [0.75 if record.is_real else 0.5, 0.98])
    usual = max(most, pass_band / 10, SINGLE_PRECISION * (taper @ taper))
    return np.maximum(noise, usual).astype(np.float32), (
        noise >= min(usual, noise.max()) / 2
    ).astype(np.float32)


def find_ridge(record: Record, samples: Array, window: int) -> Ridge:
    """The ridge of complex `samples` from `record`, in frames of `window` samples."""
    taper = scipy.signal.windows.hann(window, sym=False).astype(np.float32)
    noise, passes = _noise(record, taper)
    hop, size = window // 2, 2 * window
    n_frames, step = len(samples) // hop + 1, max(CHUNK // size, 1)

    def some(first: int) -> Array:
        start, stop = (first - 1) * hop, min(first + step, n_frames) * hop
        piece = np.pad(samples[max(start, 0) : stop], (max(-start, 0), max(stop - len(samples), 0)))
        spectrum = scipy.fft.fft(
            np.lib.stride_tricks.sliding_window_view(piece, window)[::hop] * taper, size
        )
        snr = (spectrum.real**2 + spectrum.imag**2) / noise
        frames, top = np.arange(len(snr))[:, None], snr.argmax(axis=1)
        lobe = (top[:, None] + np.arange(-4, 5)) % size
        peak = snr[frames, lobe]
        left, middle, right = np.log(peak[:, 3:6] * noise[lobe[:, 3:6]] + 1e-30).T
        shift = np.clip((right - left) / 2 / np.maximum(2 * middle - left - right, 1e-6), -1, 1)
        # A geometric mean, which a wave's side bands or a second particle hardly raise.
        snr[frames, lobe], excess = 1, np.ones(len(snr))
        bright = peak[:, 4] > np.log(window)
        count = np.maximum(passes.sum() - passes[lobe[bright]].sum(axis=1), 1)
        excess[bright] = np.exp(np.log(snr[bright] + 1e-3) @ passes / count + np.euler_gamma)
        power = np.exp(middle + shift * (right - left) / 4) / taper.sum() ** 2
        frequency = ((top + shift) / size + 0.5) % 1 - 0.5
        return np.array([frequency, power, peak[:, 4], excess, snr.max(axis=1)], np.float32)

    ridge = Ridge(
        window, *np.concatenate(parallel.thread_map(some, range(0, n_frames, step)), axis=1)
    )
    # A short frame has few frequencies to measure its excess by, so its neighbours help.
    excess = scipy.ndimage.uniform_filter1d(ridge.excess, 64 // window | 1)
    return ridge._replace(excess=np.maximum(excess, 1))


def best_window(record: Record, samples: Array) -> int:
    """Long windows find faint bursts, and short ones follow a quick change of frequency."""
    energies = {}
    for window in (SHORTEST_WINDOW << k for k in range(max(int(np.log2(len(samples) / 128)), 1))):
        ridge = find_ridge(record, samples, window)
        energies[window] = (
            window
            * ridge.power
            @ np.maximum(1 - ridge.faint * ridge.excess / (ridge.snr + 1e-30), 0)
        )
        if energies[window] < max(energies.values()) / 2 and window > 8 * SHORTEST_WINDOW:
            break
    return int(
        max(w for w, energy in energies.items() if energy >= CAPTURED * max(energies.values()))
    )
