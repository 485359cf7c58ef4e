"""A real or I/Q record, seen in pieces as a complex signal free of offset, pedestal and spikes."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy

from ldv.support import checks, parallel
from ldv.support.checks import Array
from ldv_lab.doppler import noise_floor

CHUNK = 2**17  # samples worked on at a time
SHORTEST = 64
# A real record is high-passed: nothing passes below the pedestal's edge, and all above twice that.
CARRIER_SHARE = 1 / 20  # with a carrier the edge is no higher, so that a particle may turn back
SPIKE_BLOCK, SPIKE_SIGMAS = 8, 4.5
TOP_TAPER = 0.01  # cycles per sample below Nyquist


class NoBurstsError(ValueError):
    """The record holds no usable burst at all."""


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

    def __init__(self, signal: Any, sample_rate: float, carrier: float) -> None:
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
        self.carrier = check_carrier(carrier, sample_rate, self.is_real) / sample_rate
        for start, chunk in self.chunks():
            if not (good := np.isfinite(chunk)).all():
                at = good.argmin()
                raise ValueError(f"signal must be finite, got {chunk[at]} at index {start + at}")
        self.offset = self._resting_level()
        self.scale = max(float(np.abs(chunk - self.offset).max()) for _, chunk in self.chunks())
        if self.scale == 0:
            raise NoBurstsError("no bursts found: the signal is constant")
        self._survey()

    def _survey(self) -> None:
        """Learn the noise, the interference and the Doppler band from some of the record."""
        length = noise_floor.frame_length(self.size)
        whole = [c[: len(c) // length * length].reshape(-1, length) for _, c in self.chunks()]
        ranked = length * np.argsort(
            np.concatenate([-(c - self.offset).var(axis=1) for c in whole])
        )
        self.liveliest = np.sort(ranked[: max(min(len(ranked) // 8, noise_floor.FRAMES // 4), 2)])
        count = min(noise_floor.FRAMES, 2 * len(ranked) - 1)
        spread = np.linspace(0, self.size - length, count).astype(int)
        spectra = noise_floor.spectra(
            *(self._gather(starts, length) for starts in (spread, self.liveliest))
        )

        self._gains: dict[int, Array] = {}
        self.cutoff, self.passed, self.crossed = 0.0, np.ones(length), np.zeros(length, bool)
        if self.is_real:
            self.cutoff = min(noise_floor.pedestal_edge(spectra), CARRIER_SHARE * self.carrier or 1)
        frames = np.concatenate(
            [self.analytic(at, length) for at in (spread[::8], self.liveliest[:32])]
        )
        rest = 0 if self.is_real or self.carrier else self.offset / self.scale
        self.is_continuous = noise_floor.is_continuous(frames + rest)
        if self.is_continuous:  # its own spectrum is steady, and tells nothing of the noise
            noise = np.full(length, np.median(spectra.usual))
            if not self.is_real:
                self.offset += self.scale * (noise_floor.centre(frames + rest) - rest)
        else:
            noise, notched, self.crossed = noise_floor.noise_and_lines(spectra)
            self.passed = 1.0 - notched
        self._gains.clear()
        self.noise = noise * self.gain(scipy.fft.fftfreq(length)) ** 2
        self.crossed &= self.noise > 0
        self.has_lines = self.crossed.any() or not self.passed.all()

    def gain(self, frequency: Array) -> Array:
        """The filter that `analytic` applies. It shifts no phase."""
        gain = np.interp(frequency, scipy.fft.fftfreq(len(self.passed)), self.passed, period=1)
        if self.is_real:
            ramps = np.clip([frequency / self.cutoff - 1, (0.5 - frequency) / TOP_TAPER], 0, 1)
            gain *= 2 * np.prod(np.sin(np.pi / 2 * ramps) ** 2, axis=0)
        return gain.astype(np.float32)

    def chunks(self) -> Iterator[tuple[int, Array]]:
        for start in range(0, self.size, CHUNK):
            yield start, self.samples[start : start + CHUNK]

    def _resting_level(self) -> Any:
        some = self.samples[np.random.default_rng(0).integers(self.size, size=CHUNK)]
        some = some if self.size > CHUNK else self.samples
        level = float(np.median(some.real))
        return level if self.is_real else complex(level, np.median(some.imag))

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
        # The margin holds the filter's memory.
        margin = int(2 / min(self.cutoff, TOP_TAPER)) if self.is_real else 0
        margin = max(margin, 0 if self.passed.all() else len(self.passed))
        if not margin:
            return self._gather(starts, max(length, SHORTEST))[:, :length]
        padded = scipy.fft.next_fast_len(length + 2 * margin, real=True)
        rows = self._gather(starts - margin, padded)
        spectrum = scipy.fft.rfft(rows) if self.is_real else scipy.fft.fft(rows)
        if padded not in self._gains:
            self._gains[padded] = self.gain(scipy.fft.fftfreq(padded)[: spectrum.shape[1]])
        return scipy.fft.ifft(spectrum * self._gains[padded], padded)[:, margin : margin + length]

    def stretch(self, start: int, stop: int) -> Array:
        """The complex samples from `start` to `stop`."""
        samples = np.empty(stop - start, np.complex64)

        def fill(first: int) -> None:
            size = min(CHUNK, stop - first)
            samples[first - start :][:size] = self.analytic(first, size)[0]

        parallel.thread_map(fill, range(start, stop, CHUNK))
        return self._without_crossed_lines(samples) if self.crossed.any() else samples

    def liveliest_stretch(self) -> Array:
        """The CHUNK of complex samples that holds most of the liveliest frames."""
        starts, length = self.liveliest, min(CHUNK, self.size)
        crowd = np.searchsorted(starts, starts + length) - np.arange(len(starts))
        start = int(np.clip(starts[crowd.argmax()] - length // 8, 0, self.size - length))
        return self.stretch(start, start + length)

    def _without_crossed_lines(self, samples: Array) -> Array:
        """A notch amid the bursts' band would take from them too, unless it is as fine as this."""
        spectrum = scipy.fft.fft(samples, size := scipy.fft.next_fast_len(len(samples)))
        coarse = np.rint(np.arange(size) * (len(self.crossed) / size)).astype(int) % len(
            self.crossed
        )
        zones, count = scipy.ndimage.label(self.crossed)
        for zone in range(1, count + 1):
            own = np.flatnonzero((zones == zone)[coarse])
            sizes = np.abs(spectrum[own])
            spectrum[own[sizes > 4 * np.median(sizes)]] = 0
        return scipy.fft.ifft(spectrum)[: len(samples)]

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
