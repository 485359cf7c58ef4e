"""A real or I/Q record, seen in pieces as a complex signal free of offset, pedestal and spikes.

A `DopplerSignal` first surveys a few hundred frames, to learn the noise, the lines of interference
and where the pedestal ends (see `noise_floor`). Any piece of it is then cleaned on demand, so that
a long record is never copied whole:

1. The offset, which is the median, is taken off, and the rest is scaled to at most 1.
2. Spikes are replaced by the local level, as in a Hampel filter.
3. One zero-phase FFT filter notches out the lines. For a real record it also removes the pedestal
   and the negative frequencies, which gives the analytic signal (a Hilbert transform).
4. Lines within the band of the bursts are measured over a long stretch, and subtracted.

The carrier is left in the signal. Frequencies are in cycles per sample.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy

from ldv.support import checks, parallel
from ldv.support.checks import Array
from ldv_lab.doppler import noise_floor
from ldv_lab.wave.distortion import is_rail

CHUNK = 2**17  # samples worked on at a time: 1 MB in single precision, which a cache holds
SHORTEST_RECORD = 64  # samples: four of the shortest frames
SURVEY_FRAMES = 256  # at most; they give the noise power in each bin to 14 %

# A real record's high-pass is shut below its cutoff, and fully open from twice the cutoff. With a
# carrier the cutoff stays below this share of it, so that a particle may turn back and be seen.
CARRIER_SHARE = 1 / 20
NYQUIST_TAPER = 0.01  # cycles per sample over which the filter closes, so that it does not ring
FEWEST_ON_RAIL = 10  # samples; fewer may be spikes of one height
LINE_BLOCKS = 256  # in a stretch, over each of which a line among the bursts is averaged

SPIKE_BLOCK = 8  # samples; a median over 9 such blocks ignores a spike of up to about 20 samples
SPIKE_SIGMAS = 4.5  # Gaussian noise goes beyond this less than once in 100,000 samples


class NoBurstsError(ValueError):
    """The record holds no usable burst at all."""


def check_carrier(carrier: float, sample_rate: float, is_real: bool) -> float:
    """The carrier in Hz, if it lies below Nyquist. Only an I/Q record may have a negative one."""
    carrier = checks.scalar("carrier", carrier)
    lowest = 0 if is_real else -sample_rate / 2
    expected = f"at least {lowest:g} and below the Nyquist frequency, {sample_rate / 2:g} Hz"
    checks.require(lowest <= carrier < sample_rate / 2, "carrier", carrier, expected)
    return carrier


def _running_median(values: Array, size: int = 9) -> Array:
    """The median over `size` neighbours along each row, of the real and imaginary parts apart."""
    if np.iscomplexobj(values):
        return _running_median(values.real, size) + 1j * _running_median(values.imag, size)
    # The rows are joined end to end, because scipy's filter is far faster in one dimension. That
    # mixes only the few values at the ends of rows.
    return scipy.ndimage.median_filter(values.ravel(), size, mode="nearest").reshape(values.shape)


def _blank_spikes(rows: Array) -> None:
    """Replace, in place, samples that stand far out from the few dozen around them."""
    whole = rows.shape[1] // SPIKE_BLOCK * SPIKE_BLOCK
    blocks = rows[:, :whole].reshape(len(rows), -1, SPIKE_BLOCK)
    average = np.full(SPIKE_BLOCK, 1 / SPIKE_BLOCK, np.float32)
    level = _running_median(blocks @ average)[..., None]
    power = np.abs(blocks - level) ** 2
    # The largest of three neighbours is taken, so that the sharp start of a burst is no spike.
    usual_power = scipy.ndimage.maximum_filter1d(_running_median(power @ average), 3)
    np.copyto(blocks, level, where=power > SPIKE_SIGMAS**2 * usual_power[..., None])


class DopplerSignal:
    """The caller's samples, uncopied, and what the survey has learnt of them.

    Attributes
    ----------
    offset, scale
        In the record's unit. The cleaned signal is (samples − offset)/scale, filtered.
    carrier, cutoff
        In cycles per sample. `cutoff` is that of the high-pass, and 0 for an I/Q record.
    is_continuous
        Whether the signal has no gaps, as that of a vibrometer.
    noise_spectrum
        The noise power per sample in each bin of a frame, after the filter.
    notch_gain, lines_in_band
        For each bin: 0 where a line is notched out and else 1, and whether a line lies there
        within the band of the bursts. `has_lines` says whether there is a line of either kind.
    """

    def __init__(self, signal: Any, sample_rate: float, carrier: float) -> None:
        self.samples = np.asarray(signal)
        shape, kind = self.samples.shape, self.samples.dtype.kind
        if kind not in "iufc" or len(shape) != 1 or shape[0] < SHORTEST_RECORD:
            raise ValueError(
                f"signal must be a flat array of at least {SHORTEST_RECORD} real or complex "
                f"numbers, got shape {shape} of {self.samples.dtype}"
            )
        if np.ma.is_masked(signal):
            raise ValueError("signal must have no masked samples")
        self.size, self.is_real = shape[0], kind != "c"
        self.carrier = check_carrier(carrier, sample_rate, self.is_real) / sample_rate
        self._require_finite()
        self.offset = self._median()
        self.scale = max(float(np.abs(chunk - self.offset).max()) for _, chunk in self.chunks())
        if self.scale == 0:
            raise NoBurstsError("no bursts found: the signal is constant")
        self._survey()

    def chunks(self) -> Iterator[tuple[int, Array]]:
        """The raw samples, CHUNK at a time, each with the index of its first."""
        for start in range(0, self.size, CHUNK):
            yield start, self.samples[start : start + CHUNK]

    def _require_finite(self) -> None:
        for start, chunk in self.chunks():
            is_finite = np.isfinite(chunk)
            if not is_finite.all():
                at = is_finite.argmin()
                raise ValueError(f"signal must be finite, got {chunk[at]} at index {start + at}")

    def _median(self) -> Any:
        """Of a long record a seeded random choice is taken: a regular one could alias a tone."""
        some = self.samples
        if self.size > CHUNK:
            some = some[np.random.default_rng(0).integers(self.size, size=CHUNK)]
        level = float(np.median(some.real))
        return level if self.is_real else complex(level, np.median(some.imag))

    def _choose_frames(self, length: int) -> tuple[Array, Array]:
        """Where frames start: those spread evenly, and the eighth of all that vary most."""
        variances = []
        for _, chunk in self.chunks():
            frames = chunk[: len(chunk) // length * length].reshape(-1, length)
            variances.append(frames.var(axis=1))
        ranked = length * np.argsort(-np.concatenate(variances))
        n_liveliest = max(min(len(ranked) // 8, SURVEY_FRAMES // 4), 2)
        n_spread = min(SURVEY_FRAMES, 2 * len(ranked) - 1)  # they overlap by half at most
        spread = np.linspace(0, self.size - length, n_spread).astype(int)
        return spread, np.sort(ranked[:n_liveliest])

    def _survey(self) -> None:
        """Learn the noise, the interference and the pedestal from some frames; set the filter."""
        length = noise_floor.frame_length(self.size)
        spread, self._liveliest = self._choose_frames(length)
        spectra = noise_floor.frame_spectra(
            self._scaled_rows(spread, length), self._scaled_rows(self._liveliest, length)
        )

        # The filter starts without notches, which would remove a signal without gaps as a line.
        self._gains: dict[int, Array] = {}  # a cache of `_gain`, by the length of the FFT
        self.notch_gain, self.lines_in_band = np.ones(length), np.zeros(length, bool)
        self.cutoff = noise_floor.pedestal_edge(spectra) if self.is_real else 0.0
        if self.is_real and self.carrier:
            self.cutoff = min(self.cutoff, CARRIER_SHARE * self.carrier)
        frames = np.concatenate(
            [self.analytic(spread[::8], length), self.analytic(self._liveliest[:32], length)]
        )
        # An I/Q signal without a carrier may dwell on one side of its circle. Its median is then
        # signal and no offset, so it is put back for the test.
        removed = 0 if self.is_real or self.carrier else self.offset / self.scale
        frames = frames + removed
        self.is_continuous = noise_floor.is_continuous(frames)

        if self.is_continuous:  # the signal hides the noise in its band, so that is taken as white
            noise = np.full(length, np.median(spectra.median))
            if not self.is_real:
                self.offset += self.scale * (noise_floor.circle_centre(frames) - removed)
        else:
            noise, is_notched, self.lines_in_band = noise_floor.noise_and_lines(spectra)
            self.notch_gain = 1.0 - is_notched
            self._gains.clear()
        self.noise_spectrum = noise * self._gain(scipy.fft.fftfreq(length)) ** 2
        self.lines_in_band &= self.noise_spectrum > 0  # the filter already removes the others
        self.has_lines = self.lines_in_band.any() or not self.notch_gain.all()

    def _gain(self, frequency: Array) -> Array:
        """The gain of the filter that `analytic` applies. It is real, so it shifts no phase."""
        bins = scipy.fft.fftfreq(len(self.notch_gain))
        gain = np.interp(frequency, bins, self.notch_gain, period=1)
        if self.is_real:
            # A band-pass with raised-cosine edges. The factor 2 makes up for the negative half.
            ramps = np.clip([frequency / self.cutoff - 1, (0.5 - frequency) / NYQUIST_TAPER], 0, 1)
            gain *= 2 * np.prod(np.sin(np.pi / 2 * ramps) ** 2, axis=0)
        return gain.astype(np.float32)

    def _scaled_rows(self, starts: Array, length: int) -> Array:
        """A row of scaled samples without spikes from each of `starts`; zero outside the record."""
        rows = np.zeros((len(starts), length), np.float32 if self.is_real else np.complex64)
        for row, start in zip(rows, starts.tolist(), strict=True):
            first, last = max(start, 0), min(start + length, self.size)
            inside = slice(first - start, last - start)
            row[inside] = (self.samples[first:last] - self.offset) / self.scale
        _blank_spikes(rows)
        return rows

    def analytic(self, starts: Any, length: int) -> Array:
        """A row of `length` filtered complex samples from each of `starts`, in units of `scale`.

        The filter works by overlap-save: each row is read with a margin on both sides as long as
        the filter rings, which is set by its sharpest edge, and the margins are then dropped.
        """
        starts = np.atleast_1d(starts)
        margin = int(2 / min(self.cutoff, NYQUIST_TAPER)) if self.is_real else 0
        if not self.notch_gain.all():
            margin = max(margin, len(self.notch_gain))
        if margin == 0:  # I/Q without lines needs no filter
            return self._scaled_rows(starts, max(length, SHORTEST_RECORD))[:, :length]
        padded = scipy.fft.next_fast_len(length + 2 * margin, real=True)
        rows = self._scaled_rows(starts - margin, padded)
        spectrum = scipy.fft.rfft(rows) if self.is_real else scipy.fft.fft(rows)
        if padded not in self._gains:
            self._gains[padded] = self._gain(scipy.fft.fftfreq(padded)[: spectrum.shape[1]])
        # The inverse FFT fills a real record's missing negative frequencies with zeros.
        return scipy.fft.ifft(spectrum * self._gains[padded], padded)[:, margin : margin + length]

    def stretch(self, start: int, stop: int) -> Array:
        """The fully cleaned complex samples from `start` to `stop`, in units of `scale`."""
        samples = np.empty(stop - start, np.complex64)

        def fill(first: int) -> None:
            last = min(first + CHUNK, stop)
            samples[first - start : last - start] = self.analytic(first, last - first)[0]

        parallel.thread_map(fill, range(start, stop, CHUNK))
        return self._without_lines_in_band(samples)

    def liveliest_stretch(self) -> Array:
        """The CHUNK of cleaned samples that holds most of the liveliest frames."""
        starts, length = self._liveliest, min(CHUNK, self.size)
        n_following = np.searchsorted(starts, starts + length) - np.arange(len(starts))
        # It begins a little early, so that its first burst is whole.
        start = int(np.clip(starts[n_following.argmax()] - length // 8, 0, self.size - length))
        return self.stretch(start, start + length)

    def _without_lines_in_band(self, samples: Array) -> Array:
        """Subtract the lines that lie among the bursts, where a notch would take from those too.

        Turned back by a line's frequency, the line stands still, while the bursts come and go with
        any phase. So a running median over a quarter of the samples is the line alone.
        """
        line_of_bin, n_lines = scipy.ndimage.label(self.lines_in_band)
        for line in range(1, n_lines + 1):
            index, size = np.arange(len(samples)), len(samples)
            is_near = (line_of_bin == line)[index * len(line_of_bin) // size]
            peak = np.argmax(np.abs(scipy.fft.fft(samples)) * is_near)
            turn = np.exp(2j * np.pi * peak / size * index)
            block = max(size // LINE_BLOCKS, 1)
            means = (samples / turn)[: size // block * block].reshape(-1, block).mean(axis=1)
            level = _running_median(means, LINE_BLOCKS // 4 + 1)
            samples -= turn * np.interp(index / block - 0.5, np.arange(len(level)), level)
        return samples

    def rails(self) -> list[tuple[Array, float]]:
        """The levels at which the record is clipped, each with its channel's raw samples.

        An extreme near the offset is no rail: it is darkness, where no photon was counted.
        """
        channels = [(self.samples.real, self.offset.real)]
        if not self.is_real:
            channels.append((self.samples.imag, self.offset.imag))
        return [
            (values, extreme)
            for values, offset in channels
            for extreme in (float(values.min()), float(values.max()))
            if abs(extreme - offset) > self.scale / 10 and is_rail(values, extreme, FEWEST_ON_RAIL)
        ]
