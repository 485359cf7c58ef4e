"""Tell a record's noise, steady interference and Doppler band apart, from frames of it.

Frequencies are in cycles per sample, in the order of an FFT. Powers are per sample.
"""

from typing import NamedTuple

import numpy as np
import scipy

from ldv.support.checks import Array

FRAMES = 256
QUIET = 0.2  # at each frequency, this share of the frames is taken to hold no burst
STEADY = 0.48  # the quiet frames' power over the usual, for a line; noise has 0.32, bursts less
LEFT_OVER = 0.01  # of a line's power, once it is removed
LINE = 4  # times the surrounding noise: a steady peak above this is interference
BLOCK = 128  # samples over which a continuous signal's size is taken as constant


class Spectra(NamedTuple):
    quiet: Array  # the QUIET quantile over time
    usual: Array  # the median
    lively: Array  # the mean over the liveliest frames


def frame_length(size: int) -> int:
    return int(2 ** np.clip(np.floor(np.log2(size / 64)), 4, 11))


def spectra(spread: Array, liveliest: Array) -> Spectra:
    """From frames that are spread over the record, and from those that vary most."""
    window = scipy.signal.windows.hann(spread.shape[1], sym=False)
    every, lively = (
        np.abs(scipy.fft.fft(frames * window)) ** 2 / (window @ window)
        for frames in (spread, liveliest)
    )
    quiet, usual = np.quantile(every, [QUIET, 0.5], axis=0)
    return Spectra(quiet, usual, lively.mean(axis=0))


def doppler_frequency(found: Spectra) -> float:
    """Of a real record: the highest hump of what comes and goes, beyond the pedestal's slope."""
    length = len(found.lively)
    passing = np.maximum(found.lively - 2 * found.quiet / -np.log(1 - QUIET), 0)[: length // 2]
    passing = scipy.ndimage.uniform_filter1d(passing, 3)
    return max(int(np.argmax(passing - np.minimum.accumulate(passing))), 2) / length


def noise_and_lines(found: Spectra) -> tuple[Array, Array, Array]:
    """(the noise's power, where steady lines stand alone, where they stand amid the bursts)."""
    width = len(found.quiet) // 32 * 2 + 5
    noise = scipy.ndimage.median_filter(found.quiet, width, mode="wrap") / -np.log(1 - QUIET)
    # That filter would cut the top off slow noise, which falls to both sides of zero frequency.
    for side in (slice(1, None), slice(None, 0, -1)):
        skirt = np.minimum.accumulate(found.quiet[side]) / -np.log(1 - QUIET)
        noise[side] = np.maximum(noise[side], skirt)
    lines = (found.usual > LINE * noise) & (found.quiet > STEADY * found.usual)
    lines = scipy.ndimage.maximum_filter1d(lines, 3, mode="wrap")
    passing = found.lively / (noise + found.usual + 1e-30)
    in_band = scipy.ndimage.maximum_filter1d(passing > LINE * np.median(passing), 11, mode="wrap")
    return noise + LEFT_OVER * found.usual * lines, lines & ~in_band, lines & in_band


def _keeps_its_size(blocks: Array) -> bool:
    size = np.abs(blocks)
    radial, total = size.var(axis=1), blocks.var(axis=1)
    ripple = radial / (size.mean(axis=1) ** 2 + 1e-30)  # noise alone has 0.27
    # Bursts on a strong line or offset beat with it, now and then.
    beats = (radial > 8 * np.quantile(radial, 0.25)) & ((ripple > 0.005) | (radial > total / 4))
    return bool(np.quantile(ripple, 0.95) < 0.15 and beats.mean() < 0.02)


def is_continuous(frames: Array) -> bool:
    """Whether complex `frames` hold one signal without gaps, whose phase moves but not its size."""
    length = frames.shape[1]
    if _keeps_its_size(frames.reshape(-1, min(BLOCK, length))):
        return True
    # A faint signal shows it only once the noise beside its band is gone.
    spectrum = scipy.fft.fft(frames)
    power = np.mean(np.abs(scipy.fft.fft(frames * np.hanning(length))) ** 2, axis=0)
    band = scipy.ndimage.maximum_filter1d(
        power > 2 * np.quantile(power, 0.75), length // 32 + 1, mode="wrap"
    )
    return band.sum() > 32 and _keeps_its_size(
        scipy.fft.ifft(spectrum * band)[:, length // 8 : -length // 8]
    )


def centre(frames: Array) -> complex:
    """The point that a continuous I/Q signal turns about: 0, unless it goes round and shows it."""
    points = frames.ravel().astype(complex)
    columns = np.column_stack([2 * points.real, 2 * points.imag, np.ones(len(points))])
    found = complex(*np.linalg.lstsq(columns, np.abs(points) ** 2)[0][:2])
    size = np.abs(points - found)
    is_circle = size.std() < min(0.3 * size.mean(), 0.8 * np.abs(points).std())
    goes_round = abs(np.mean((points - found) / (size + 1e-30))) < 0.6
    return found if is_circle and goes_round else 0j
