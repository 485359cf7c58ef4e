"""Sum the samples into the normal equations of a list of spectral lines, block by block.

A line a·cos ψ − b·sin ψ is linear in its two *parts* a and b, so least squares needs only the sums
of products of its two columns with all other columns and with the values. One pass over the samples
gives these sums for each of a few hundred consecutive blocks. Solving, estimating errors, dropping
a line and moving a frequency a little then work on the blocks alone, however long the record is.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ldv.support import parallel
from ldv.support.checks import Array
from ldv_lab.wave.series import Series

TASK_CHUNKS = 32  # chunks that a thread takes at a time; fixed, so that no sum depends on the cores
BLOCKS = (256, 1024)  # for short and for long records; the error's 128 cosines need 256
FEWEST_BLOCKS = 4  # fewer blocks show no scatter, so fewer bursts are cut up, however short
BLOCK_PERIODS = 2  # the shortest piece of a burst whose noise counts as independent of the next


class Line(NamedTuple):
    """A spectral line: the harmonic `order` of a `tone`, which indexes a list of frequencies."""

    tone: int = 0
    order: int = 1


FIRST_LINE = Line()  # the fundamental of the first tone: the wave, where only one is asked for


class Blocks(NamedTuple):
    """The normal equations of each block.

    The columns are 1, then (cos ψ, −sin ψ) for each of `lines`, and last the values.
    """

    frequencies: tuple[float, ...]  # Hz, of each tone
    lines: tuple[Line, ...]
    time: Array  # of each block, in s from the epoch
    normal: Array  # (blocks, columns, columns): weighted sums of products
    flows: Array  # (bursts, columns): what each column gives as the burst's own flow

    @property
    def frequency(self) -> float:
        """Of the first tone, in Hz."""
        return self.frequencies[0]

    def frequency_of(self, line: Line) -> float:
        """In Hz."""
        return line.order * self.frequencies[line.tone]

    def columns_of(self, *lines: Line) -> list[int]:
        return [1 + 2 * self.lines.index(line) + part for line in lines for part in (0, 1)]

    def only(self, lines: Sequence[Line]) -> "Blocks":
        """The blocks of a fit that holds just these lines."""
        kept = np.array([0, *self.columns_of(*lines), -1])
        normal = self.normal[:, kept[:, None], kept]
        return self._replace(lines=tuple(lines), normal=normal, flows=self.flows[:, kept])

    def at(self, frequencies: Sequence[float]) -> "Blocks":
        """The blocks at slightly different frequencies (Hz), without a pass over the samples.

        Each block's columns are rotated by the phase that the change has gained by that block.
        This neglects the phase gained within a block, so it holds for about a frequency step.
        """
        normal = self.normal.copy()
        for line in self.lines:
            change = line.order * (frequencies[line.tone] - self.frequencies[line.tone])
            if abs(change) > 0:  # false for NaN too, the frequency of rows without a clock
                angle = 2 * np.pi * change * self.time[:, None]
                cos, sin, (a, b) = np.cos(angle), np.sin(angle), self.columns_of(line)
                for side in (normal, normal.mT):  # the rows, and then the columns
                    first, second = side[:, a], side[:, b]
                    side[:, a], side[:, b] = cos * first + sin * second, cos * second - sin * first
        return self._replace(frequencies=tuple(frequencies), normal=normal)


def unit_circle(cycles: Array) -> tuple[Array, Array]:
    """(cos, sin) of 2π·`cycles` to 7 digits, which is several times faster than to 16."""
    angle = (2 * np.pi * (cycles - np.rint(cycles))).astype(np.float32)
    return np.cos(angle), np.sin(angle)


def line_rows(
    series: Series,
    part: slice | Array,
    frequencies: Sequence[float],
    lines: Sequence[Line],
    *,
    is_rough: bool = False,
) -> Array:
    """The columns of `Blocks`, laid out as rows, at the samples `part`.

    If `is_rough`, they are good to 7 digits only, which is enough for a periodogram.
    """
    values = series.values[part]
    rows = np.empty((2 * len(lines) + 2, len(values)))
    rows[0], rows[-1] = 1, values - series.offset
    pairs = dict(zip(lines, rows[1:-1].reshape(len(lines), 2, len(values)), strict=True))
    for tone in {line.tone for line in lines}:
        cycles = series.cycles(frequencies[tone], part, tone)
        pair = pairs.get(Line(tone), np.empty((2, len(values))))
        if is_rough:
            pair[0], pair[1] = unit_circle(-cycles)
        else:
            angle = -2 * np.pi * cycles
            np.cos(angle, out=pair[0])
            np.sin(angle, out=pair[1])
        # Chebyshev's recurrence gives each harmonic from the two below it, without a new cosine.
        twice_cos, below = 2 * pair[0], np.array([[1.0], [0.0]])
        for order in range(2, max(line.order for line in lines if line.tone == tone) + 1):
            above = np.multiply(twice_cos, pair, out=pairs.get(Line(tone, order)))
            above -= below
            below, pair = pair, above

    in_hz = np.array([line.order * frequencies[line.tone] for line in lines])[:, None]
    waves = rows[1:-1]
    if series.is_position:  # a position is the integral of the velocity
        angular = 2 * np.pi * in_hz
        waves[::2], waves[1::2] = -waves[1::2] / angular, waves[::2] / angular
    if series.averaging is not None:  # a mean over a time τ keeps sinc(frequency·τ) of a line
        bursts = series.bursts(part)  # type: ignore[arg-type]
        gains = np.sinc(np.repeat(in_hz, 2, 0) * series.averaging[bursts])
        waves *= np.repeat(gains, np.diff(series.burst_edges[bursts.start : bursts.stop + 1]), 1)
    return rows


def block_starts(series: Series, frequency: float) -> Array:
    """The indices at which blocks begin, for a wave at `frequency` (Hz).

    A long record is cut into equal numbers of samples. A short burst stays whole, since its noise
    may be correlated, and neighbouring bursts share a block if there are too many.
    """
    size = len(series.time)
    most = int(np.clip(size // BLOCKS[1], *BLOCKS))
    even = np.unique(np.arange(most) * size // most)
    if series.starts is None:
        return even
    counts = np.diff(series.burst_edges)
    periods = frequency * (series.time[series.burst_edges[1:] - 1] - series.time[series.starts])
    pieces = np.clip(periods // BLOCK_PERIODS, 1, np.minimum(counts, most)).astype(int)
    if pieces.sum() < FEWEST_BLOCKS:
        return np.union1d(even, series.starts)
    number_in_burst = np.arange(pieces.sum()) - np.repeat(np.cumsum(pieces) - pieces, pieces)
    into_burst = (number_in_burst * np.repeat(counts / pieces, pieces)).astype(int)
    cuts = np.repeat(series.starts, pieces) + into_burst
    return cuts[np.unique(np.arange(most) * len(cuts) // most)]


def reduce(
    series: Series, frequencies: Sequence[float], lines: Sequence[Line], starts: Array | None = None
) -> Blocks:
    """Sum the normal equations of `lines` in one pass over the samples.

    `frequencies` are those of the tones in Hz. Blocks begin at the indices `starts`, by default
    at the `block_starts` of the slowest tone.
    """
    slowest = min(frequencies[line.tone] for line in lines)
    heads = block_starts(series, slowest) if starts is None else starts
    edges, width = np.r_[heads, len(series.time)], 2 * len(lines) + 2

    def block_at(sample: int) -> int:
        return int(np.searchsorted(heads, sample, "right")) - 1

    def sum_chunks(parts: list[slice]) -> tuple[int, Array, Array]:
        """(the first block that these chunks touch, the sums from that block on, the flows)."""
        lowest = block_at(parts[0].start)
        sums, flows = np.zeros((block_at(parts[-1].stop - 1) + 1 - lowest, width, width)), []
        for part in parts:
            rows = line_rows(series, part, frequencies, lines)
            flows.append(series.remove_flows(rows, part))
            if series.weights is not None:
                rows *= np.sqrt(series.weights[part])
            if series.correlation:
                rows = series.correlation.whiten(series.time[part], rows)[0]
            first, last = block_at(part.start), block_at(part.stop - 1)
            cuts = (edges[first : last + 2] - part.start).clip(0).tolist()
            for block, (start, stop) in enumerate(pairwise(cuts), first - lowest):
                piece = rows[:, start:stop]
                sums[block] += np.dot(piece, piece.T)
        return lowest, sums, np.concatenate(flows)

    chunks, normal = series.chunks(), np.zeros((len(heads), width, width))
    tasks = [chunks[k : k + TASK_CHUNKS] for k in range(0, len(chunks), TASK_CHUNKS)]
    done = parallel.thread_map(sum_chunks, tasks)
    for lowest, sums, _ in done:
        normal[lowest : lowest + len(sums)] += sums
    time = np.add.reduceat(series.time, heads) / np.diff(edges) - series.epoch
    flows = np.concatenate([each for _, _, each in done])
    return Blocks(tuple(frequencies), tuple(lines), time, normal, flows)
