"""Tell a record's noise, steady interference and Doppler band apart, from frames of it.

Frequencies are in cycles per sample, in the order of an FFT. Powers are per sample.
"""

from typing import NamedTuple

import numpy as np
import scipy

from ldv.support.checks import Array

FRAMES = 256
QUIET = 0.2  # at each frequency, this share of the frames is taken to hold no burst
MUTED = 0.01  # of the usual frame's noise
PEDESTAL_END = 3e-4  # of its peak power
STEADY = 8  # a line's power in the top tenth of the frames, over the lowest; noise has 22
LINE_WIDTHS = (1, 7, 21, 63)  # frequency steps over which a line may wander
LEFT_OVER = 0.01  # of a line's power, once it is removed
IN_BAND = 4  # times its usual value: the power of lively frames within the bursts' band
BLOCK = 128  # samples over which a continuous signal's size is taken as constant


class Spectra(NamedTuple):
    frames: Array  # the complex spectrum of each frame of those spread over the record
    quiet: Array  # the noise's power, from their QUIET quantile
    usual: Array  # their median power
    lively: Array  # the mean over the liveliest frames


def frame_length(size: int) -> int:
    return int(2 ** np.clip(np.floor(np.log2(size / 64)), 4, 11))


def spectra(spread: Array, liveliest: Array) -> Spectra:
    """From frames that are spread over the record, and from those that vary most."""
    window = scipy.signal.windows.hann(spread.shape[1], sym=False)
    frames, lively = (
        scipy.fft.fft(each * window) / np.sqrt(window @ window) for each in (spread, liveliest)
    )
    # Padding, or a detector that was off, says nothing of the noise.
    level, is_flat = np.median(np.abs(frames), axis=1) ** 2, np.all(spread == spread[:, :1], axis=1)
    if not is_flat.all():
        frames = frames[~is_flat & (level >= MUTED * np.quantile(level[~is_flat], 0.6))]
    quiet, usual = np.quantile(np.abs(frames) ** 2, [QUIET, 0.5], axis=0)
    return Spectra(frames, quiet / -np.log(1 - QUIET), usual, np.mean(np.abs(lively) ** 2, axis=0))


def _broad_noise(found: Spectra) -> Array:
    """The noise's power without its narrow peaks."""
    return scipy.ndimage.median_filter(found.quiet, len(found.quiet) // 32 * 2 + 5, mode="wrap")


def pedestal_edge(found: Spectra) -> float:
    """Of a real record: the frequency at which the pedestal's spectrum has all but ended.

    That spectrum falls from zero frequency until it is faint, sinks into the noise, or meets the
    rise of the Doppler band.
    """
    length = len(found.lively)
    lively = scipy.ndimage.uniform_filter1d(found.lively, 3, mode="wrap")[: length // 2]
    passing = np.maximum(lively - 2 * _broad_noise(found)[: length // 2], 0)
    passing[:3] = passing[:3].max()  # the offset took some from the first
    lowest = np.minimum.accumulate(passing)
    ends = [length // 16, *np.flatnonzero(passing <= PEDESTAL_END * passing[0])[:1]]
    ends += [lowest[:rise].argmin() / 2 for rise in np.flatnonzero(passing > 4 * lowest)[:1]]
    # A short record has coarse frames, in which the Doppler band may lie in the first few bins.
    band = max(int(np.argmax(passing - lowest)), 2) if passing.any() else length
    return max(min(ends), min(band / 3, 2)) / length


def _steady(found: Spectra, stands_out: Array) -> Array:
    """Where a band's size hardly changes from frame to frame: a line, which may wander in it."""
    lines = np.zeros(len(stands_out), bool)
    signs = 1 - 2 * (np.arange(len(lines)) % 2)  # a band's sum is then its signal at mid-frame
    for width in LINE_WIDTHS:
        if width <= max(len(lines) // 32, 1) and np.any(stands_out & ~lines):
            band = scipy.ndimage.uniform_filter1d(found.frames * signs * ~lines, width, mode="wrap")
            low, high = np.quantile(np.abs(band[:, stands_out]) ** 2, [0.1, 0.9], axis=0)
            is_steady = np.zeros(len(lines), bool)
            is_steady[stands_out] = high < STEADY * low
            lines |= scipy.ndimage.maximum_filter1d(is_steady, width + 2, mode="wrap") & stands_out
    return scipy.ndimage.maximum_filter1d(lines, 3, mode="wrap")


def noise_and_lines(found: Spectra) -> tuple[Array, Array, Array]:
    """(the noise's power, where steady lines stand alone, where they stand amid the bursts)."""
    noise = _broad_noise(found)
    # That lacks the top of slow noise, which falls to both sides of zero frequency.
    for side in (slice(1, None), slice(None, 0, -1)):
        noise[side] = np.maximum(noise[side], np.minimum.accumulate(found.quiet[side]))
    mean = np.mean(np.abs(found.frames) ** 2, axis=0)
    lines = _steady(found, mean > 2 * noise)
    passing = found.lively / (noise + np.where(lines, 2 * mean, found.usual) + 1e-30)
    in_band = scipy.ndimage.maximum_filter1d(
        passing > IN_BAND * np.median(passing), 11, mode="wrap"
    )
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
