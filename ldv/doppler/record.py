"""A real or I/Q record, seen in pieces as a complex signal free of offset, pedestal and spikes."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy

from ldv.support import checks
from ldv.support.checks import Array

CHUNK = 2**18  # samples worked on at a time
SHORTEST = 64
SPECTRUM_SEGMENT = 4096
SPECTRUM_CHUNKS = 8  # enough of a long record to find its Doppler band
# The pedestal is slower than the fringes by about their number. A real record is high-passed:
# nothing passes below this share of the Doppler frequency, and all above twice that.
CUTOFF_SHARE = 1 / 20
SPIKE_BLOCK, SPIKE_SIGMAS = 8, 4.5
TOP_TAPER = 0.01  # cycles per sample below Nyquist


def check_carrier(carrier: float, sample_rate: float, is_real: bool) -> float:
    carrier = checks.scalar("carrier", carrier)
    lowest = 0 if is_real else -sample_rate / 2
    expected = f"at least {lowest:g} and below the Nyquist frequency, {sample_rate / 2:g} Hz"
    checks.require(lowest <= carrier < sample_rate / 2, "carrier", carrier, expected)
    return carrier


def _blank_spikes(rows: Array) -> None:
    """Replace, in place, samples that stand far out from the few dozen around them."""
    whole = rows.shape[1] // SPIKE_BLOCK * SPIKE_BLOCK
    blocks = rows[:, :whole].reshape(len(rows), -1, SPIKE_BLOCK)
    average = np.full(SPIKE_BLOCK, 1 / SPIKE_BLOCK, np.float32)

    def typical(values: Array) -> Array:
        # The flat median filter is by far the faster one; rows' ends are faint tails anyway.
        return scipy.ndimage.median_filter(values.ravel(), 9).reshape(values.shape)

    means = blocks @ average
    level = (
        typical(means.real) + 1j * typical(means.imag) if np.iscomplexobj(rows) else typical(means)
    )[..., None]
    power = np.abs(blocks - level) ** 2
    usual = scipy.ndimage.maximum_filter1d(typical(power @ average), 3)  # 3: spares a sharp start
    np.copyto(blocks, level, where=power > SPIKE_SIGMAS**2 * usual[..., None])


class Record:
    """Holds the caller's samples without copying them. Frequencies are in cycles per sample."""

    def __init__(self, signal: Any) -> None:
        self.samples = np.asarray(signal)
        shape, kind = self.samples.shape, self.samples.dtype.kind
        if kind not in "iufc" or len(shape) != 1 or shape[0] < SHORTEST:
            raise ValueError(
                f"signal must be a flat array of at least {SHORTEST} real or complex numbers, "
                f"got shape {shape} of {self.samples.dtype}"
            )
        if np.ma.is_masked(signal):
            raise ValueError("signal must have no masked samples")
        self.size, self.is_real = shape[0], kind != "c"
        for start, chunk in self.chunks():
            if not (good := np.isfinite(chunk)).all():
                at = good.argmin()
                raise ValueError(f"signal must be finite, got {chunk[at]} at index {start + at}")
        self.offset = self._resting_level()
        self.scale = max(float(np.abs(chunk - self.offset).max()) for _, chunk in self.chunks())
        if self.scale == 0:
            raise ValueError("no bursts found: the signal is constant")
        self.cutoff = CUTOFF_SHARE * self._doppler_frequency() if self.is_real else 0.0

    def chunks(self) -> Iterator[tuple[int, Array]]:
        for start in range(0, self.size, CHUNK):
            yield start, self.samples[start : start + CHUNK]

    def _resting_level(self) -> Any:
        stretches = [chunk for _, chunk in self.chunks()]
        levels = [
            np.median(chunk.real) + (0 if self.is_real else 1j * np.median(chunk.imag))
            for chunk in stretches[:: -(-len(stretches) // SPECTRUM_CHUNKS)]
        ]
        return np.mean(levels, dtype=float if self.is_real else complex)

    def _doppler_frequency(self) -> float:
        """Where the spectrum, times frequency squared to play down pedestal and hum, is highest."""
        length = min(SPECTRUM_SEGMENT, self.size // 2)
        chunks = [chunk for _, chunk in self.chunks() if len(chunk) >= length]
        # The liveliest chunks, so that a record with few bursts shows them.
        chunks = sorted(chunks, key=lambda chunk: -chunk.var(dtype=float))[:SPECTRUM_CHUNKS]
        power = np.mean(
            [scipy.signal.welch((c - self.offset) / self.scale, nperseg=length)[1] for c in chunks],
            axis=0,
        )
        frequency = scipy.fft.rfftfreq(length)
        noise = np.median(power) * (1 + 4 * np.sqrt(length / sum(map(len, chunks))))
        excess = scipy.ndimage.uniform_filter1d(np.maximum(power - noise, 0), 5)
        return max(frequency[np.argmax(excess * frequency**2)], 4 / length)

    def _gather(self, starts: Array, length: int) -> Array:
        rows = np.zeros((len(starts), length), np.float32 if self.is_real else np.complex64)
        for row, start in zip(rows, starts.tolist(), strict=True):
            first, last = max(start, 0), min(start + length, self.size)
            row[first - start : last - start] = (
                self.samples[first:last] - self.offset
            ) / self.scale
        _blank_spikes(rows)
        return rows

    def analytic(self, starts: Any, length: int) -> Array:
        """A row of `length` complex samples from each of `starts`, in units of `scale`."""
        starts = np.atleast_1d(starts)
        if not self.is_real:
            return self._gather(starts, max(length, SHORTEST))[:, :length]
        margin = int(2 / min(self.cutoff, TOP_TAPER))  # the filter's memory
        padded = scipy.fft.next_fast_len(length + 2 * margin, real=True)
        frequency = scipy.fft.rfftfreq(padded)
        ramps = np.clip([frequency / self.cutoff - 1, (0.5 - frequency) / TOP_TAPER], 0, 1)
        gain = 2 * np.prod(np.sin(np.pi / 2 * ramps) ** 2, axis=0).astype(np.float32)
        spectrum = scipy.fft.rfft(self._gather(starts - margin, padded)) * gain
        return scipy.fft.ifft(spectrum, padded)[:, margin : margin + length]

    def rails(self) -> list[tuple[str, float]]:
        """(part, level) of each extreme at which samples pile up, as they do when clipped."""
        found = []
        for part in ("real",) if self.is_real else ("real", "imag"):
            values, rest = getattr(self.samples, part), getattr(self.offset, part)
            for level in (float(values.min()), float(values.max())):
                at, below, nearest = 0, 0, np.inf
                for start in range(0, self.size, CHUNK):
                    gap = np.abs(values[start : start + CHUNK].astype(float) - level)
                    close = gap[gap < 0.25 * abs(level - rest)]
                    at += int(np.count_nonzero(close == 0))
                    below += int(np.count_nonzero(close))
                    nearest = min(nearest, close[close > 0].min(initial=np.inf))
                # A coarse converter's top code holds its share of a peak; a rail holds more.
                share = 2 * np.sqrt(nearest / (0.25 * abs(level - rest))) if below else 1
                if at >= 10 and at > max(0.02, min(share, 0.9)) * (at + below):
                    found.append((part, level))
        return found
