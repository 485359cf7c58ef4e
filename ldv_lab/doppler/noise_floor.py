"""Tell a record's noise, its steady interference and its bursts apart, from some of its frames.

The three differ in how their power at one frequency changes from frame to frame. Noise is always
there, with an exponentially distributed power. A line of interference is always there, with a
steady power. Bursts come and go. So order statistics over the frames' periodograms separate them:

1. `frame_spectra` takes a low quantile at each frequency, which bursts hardly raise, as the noise
   (quantile-based noise estimation). The liveliest frames, whose variance is highest, show bursts.
2. `pedestal_edge` finds where the pedestal's spectrum ends, to place a real record's high-pass.
3. `noise_and_lines` finds the lines, and whether each lies within the band of the bursts.

A vibrometer's signal has no gaps, and would pass for a line. `is_continuous` recognises it by its
constant modulus, and `circle_centre` finds its offset.

Frequencies are in cycles per sample, in the order of an FFT, and a bin is one of its steps. Powers
are per sample, in the record's scale.
"""

from typing import NamedTuple

import numpy as np
import scipy

from ldv.support.checks import Array

TINY = 1e-30  # added to a divisor that is zero in a noise-free record
QUIET_SHARE = 0.2  # at each frequency, at least this share of the frames is taken to hold no burst
MUTED = 0.01  # a frame with this share of the usual noise was recorded with the detector off
PEDESTAL_END = 3e-4  # the pedestal has ended where its power is this share of its peak (−35 dB)

# From frame to frame, the 90 % quantile of a band's power is 22 times the 10 % quantile for noise,
# more for bursts, and near 1 for a line.
STEADY_RATIO = 8
LINE_LEFT_OVER = 0.01  # the share of a line's power that counts as noise once it is removed
BURST_BAND_RATIO = 4  # in the bursts' band, the liveliest frames gain this much more than elsewhere

MODULUS_BLOCK = 128  # samples over which a continuous signal's modulus is taken as constant
LARGEST_RIPPLE = 0.15  # the modulus' variance over its squared mean; noise alone has 0.27


class Spectra(NamedTuple):
    """Periodograms of a record. All but `frames` hold one power for each bin."""

    frames: Array  # the complex spectrum of each frame of those spread over the record
    quiet: Array  # the mean power of what is always there: noise and lines
    smooth_noise: Array  # the same without narrow peaks, so the noise alone
    median: Array  # the median over the spread frames
    lively: Array  # the mean over the liveliest frames


def frame_length(size: int) -> int:
    """A power of two from 16 to 2048, such that `size` samples make 64 frames if they can."""
    return int(2 ** np.clip(np.floor(np.log2(size / 64)), 4, 11))


def frame_spectra(spread: Array, liveliest: Array) -> Spectra:
    """The spectra of frames (rows) that are spread evenly over the record, and of the liveliest."""
    window = scipy.signal.windows.hann(spread.shape[1], sym=False)
    frames = scipy.fft.fft(spread * window) / np.sqrt(window @ window)
    lively = scipy.fft.fft(liveliest * window) / np.sqrt(window @ window)

    # Padding, or a detector that was off, says nothing of the noise. The usual level is a quantile
    # above the median, so that it stands even if half of the record is muted.
    is_flat = np.all(spread == spread[:, :1], axis=1)
    if not is_flat.all():
        level = np.median(np.abs(frames), axis=1) ** 2
        frames = frames[~is_flat & (level >= MUTED * np.quantile(level[~is_flat], 0.6))]

    low, median = np.quantile(np.abs(frames) ** 2, [QUIET_SHARE, 0.5], axis=0)
    quiet = low / -np.log(1 - QUIET_SHARE)  # the mean of an exponential law with that quantile
    # A running median over a sixteenth of the spectrum passes over the lines.
    smooth_noise = scipy.ndimage.median_filter(quiet, len(quiet) // 32 * 2 + 5, mode="wrap")
    return Spectra(frames, quiet, smooth_noise, median, np.mean(np.abs(lively) ** 2, axis=0))


def pedestal_edge(spectra: Spectra) -> float:
    """The frequency at which the spectrum of a real record's pedestal has all but ended.

    That spectrum falls from zero frequency until it is faint, sinks into the noise, or meets the
    rise of the Doppler band. The edge is the first of these, and at most 1/16 cycle per sample.
    """
    length = len(spectra.lively)
    lively = scipy.ndimage.uniform_filter1d(spectra.lively, 3, mode="wrap")[: length // 2]
    burst_power = np.maximum(lively - 2 * spectra.smooth_noise[: length // 2], 0)
    burst_power[:3] = burst_power[:3].max()  # removing the offset made a dip at zero frequency
    lowest_so_far = np.minimum.accumulate(burst_power)

    edge: float = length // 16  # in bins
    faint = np.flatnonzero(burst_power <= PEDESTAL_END * burst_power[0])
    if len(faint):
        edge = min(edge, faint[0])
    rising = np.flatnonzero(burst_power > 4 * lowest_so_far)
    if len(rising):  # the high-pass is fully open at twice its edge, which is then the valley
        edge = min(edge, lowest_so_far[: rising[0]].argmin() / 2)

    # The edge is at least 2 bins, the half width of the window's main lobe. But a short record has
    # coarse bins, and there it must stay below a third of the Doppler frequency.
    doppler_bin = length
    if burst_power.any():
        doppler_bin = max(int(np.argmax(burst_power - lowest_so_far)), 2)
    return max(edge, min(doppler_bin / 3, 2)) / length


def _widen(is_marked: Array, width: int) -> Array:
    """Spread each marked bin over `width` bins, around the circle of frequencies."""
    return scipy.ndimage.maximum_filter1d(is_marked, width, mode="wrap")


def noise_and_lines(spectra: Spectra) -> tuple[Array, Array, Array]:
    """For each bin: the noise power, and whether it is a line outside, or inside, the bursts' band.

    A line outside the band can simply be notched out. One inside needs a far finer notch.
    """
    noise, power = spectra.smooth_noise, np.abs(spectra.frames) ** 2
    mean = power.mean(axis=0)
    low, high = np.quantile(power, [0.1, 0.9], axis=0)
    # A line stands out of the noise and is steady. The window smears it into its neighbours.
    stands_out = mean > 2 * noise
    is_line = _widen(_widen(stands_out & (high < STEADY_RATIO * low), 3) & stands_out, 3)

    # The bursts' band is where the liveliest frames hold far more than what is always there. It is
    # widened by 5 bins each way, since a line hides the bursts in its own bins.
    always_there = noise + np.where(is_line, 2 * mean, spectra.median) + TINY
    gain = spectra.lively / always_there
    in_band = _widen(gain > BURST_BAND_RATIO * np.median(gain), 11)
    return noise + LINE_LEFT_OVER * spectra.median * is_line, is_line & ~in_band, is_line & in_band


def _has_constant_modulus(blocks: Array) -> bool:
    """Whether the modulus is steady within nearly every block (row) of complex samples."""
    modulus = np.abs(blocks)
    radial_var, total_var = modulus.var(axis=1), blocks.var(axis=1)
    ripple = radial_var / (modulus.mean(axis=1) ** 2 + TINY)
    # A strong line or offset has a constant modulus too, but bursts beat with it now and then. Such
    # a block varies more than the calm ones can by chance, and by 7 % of the modulus, or as much
    # along the radius as a burst that circles about an offset does.
    is_restless = radial_var > 3 * np.quantile(radial_var, 0.25)
    has_beat = is_restless & ((ripple > 0.005) | (radial_var > total_var / 4))
    return bool(np.quantile(ripple, 0.95) < LARGEST_RIPPLE and has_beat.mean() < 0.02)


def is_continuous(frames: Array) -> bool:
    """Whether complex `frames` (rows) hold one signal without gaps, of constant modulus."""
    length = frames.shape[1]
    if _has_constant_modulus(frames.reshape(-1, min(MODULUS_BLOCK, length))):
        return True
    # A faint signal shows its constant modulus only once the noise outside its band is gone.
    power = np.mean(np.abs(scipy.fft.fft(frames * np.hanning(length))) ** 2, axis=0)
    in_band = _widen(power > 2 * np.quantile(power, 0.75), length // 32 + 1)
    if in_band.sum() <= 32:  # in so narrow a band, even noise keeps its modulus for long
        return False
    filtered = scipy.fft.ifft(scipy.fft.fft(frames) * in_band)
    return _has_constant_modulus(filtered[:, length // 8 : -length // 8])  # the ends wrap round


def circle_centre(frames: Array) -> complex:
    """The point that a continuous I/Q signal turns about, or 0 if the signal does not show it.

    This is Kåsa's circle fit: |z|² = 2·Re(z·conj(centre)) + constant is linear in the centre. It is
    believed only if the points form a thin ring, clearly thinner than about 0, and cover over half
    of it. A short arc fits many circles.
    """
    points = frames.ravel().astype(complex)
    columns = np.column_stack([2 * points.real, 2 * points.imag, np.ones(len(points))])
    centre = complex(*np.linalg.lstsq(columns, np.abs(points) ** 2)[0][:2])
    radius = np.abs(points - centre)
    is_ring = radius.std() < min(0.3 * radius.mean(), 0.8 * np.abs(points).std())
    mean_direction = abs(np.mean((points - centre) / (radius + TINY)))  # 0.64 for a half circle
    return centre if is_ring and mean_direction < 0.6 else 0j
