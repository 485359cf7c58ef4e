"""What every route hands to the shared stage: samples, reduced to blocks of normal equations."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ldv.support import parallel
from ldv.support.checks import Array

CHUNK = 2**13  # samples at a time: their columns stay in the processor's cache
TASK_CHUNKS = 32  # for one thread at a time; fixed, so that no sum depends on the cores
BLOCKS = (256, 1024)  # for a short record and for a long one
FEWEST_BLOCKS = 4  # fewer bursts than this are cut up, however short they are
BLOCK_PERIODS = 2  # otherwise a burst is cut only into pieces this long


@dataclass(frozen=True)
class Series:
    """Samples of a wave on a flow, in order of burst and then of time.

    Without `starts` there is one mean flow. With them each burst has its own, which is free or,
    with `shrink`, is only taken off by that share and scatters about a common mean.
    """

    time: Array  # s
    values: Array  # a velocity, or a position that also has a free constant in each burst
    weights: Array | None = None
    starts: Array | None = None  # index of each burst's first sample
    shrink: Array | None = None
    is_position: bool = False
    averaging: Array | None = None  # s: in each burst, the time that a value is the mean over
    turns: Array | None = None  # the forcing's phase in cycles, if measured; else frequency·time
    nyquist: float = np.inf  # Hz
    noise_var: float | None = None  # for unit weight, if the route knows a lower limit

    @property
    def has_mean(self) -> bool:
        return self.starts is None or self.shrink is not None

    @cached_property
    def limits(self) -> tuple[float, float]:
        return float(self.time.min()), float(self.time.max())

    @property
    def epoch(self) -> float:
        """The middle of the record in s. The fit counts its phases from there."""
        return (self.limits[0] + self.limits[1]) / 2

    @property
    def duration(self) -> float:
        return self.limits[1] - self.limits[0]

    @cached_property
    def offset(self) -> float:
        """Taken off the values, so that a large mean does not swamp the sums."""
        return float(self.values.mean()) if self.has_mean else 0.0

    @cached_property
    def bounds(self) -> Array:
        """Where each burst starts, and the end of the last."""
        return np.r_[0 if self.starts is None else self.starts, len(self.time)].astype(int)

    @cached_property
    def covered(self) -> float:
        """The time in s that holds samples: the duration less long gaps, or that of the bursts."""
        if self.starts is not None:
            return float(np.sum(self.time[self.bounds[1:] - 1] - self.time[self.starts]))
        gaps = np.diff(self.time[:: max(1, len(self.time) // 10_000)])
        return self.duration - float(
            gaps[gaps > max(self.duration / 20, 20 * np.median(gaps))].sum()
        )

    def cycles(self, frequency: float, part: Any = slice(None)) -> Array:
        """The forcing's phase at these samples, from −1/2 to 1/2."""
        turns = (
            frequency * (self.time[part] - self.epoch) if self.turns is None else self.turns[part]
        )
        return turns - np.rint(turns)

    def first(self, duration: float) -> "Series":
        """The samples, or the whole bursts, that start within `duration` s of the first."""
        if duration >= self.duration:
            return self
        heads = self.time if self.starts is None else self.time[self.starts]
        count = int(np.searchsorted(heads, self.limits[0] + duration, "right"))
        size = count if self.starts is None else self.bounds[count]
        sizes = dict.fromkeys(("time", "values", "weights", "turns"), size)
        sizes |= dict.fromkeys(("starts", "shrink", "averaging"), count)
        kept = {k: getattr(self, k)[:n] for k, n in sizes.items() if getattr(self, k) is not None}
        return replace(self, **kept)

    def take(self, index: Array) -> "Series":
        """These samples. What is known of each burst stays as it is."""
        names = ("time", "values", "weights", "turns")
        return replace(self, **{k: v[index] for k in names if (v := getattr(self, k)) is not None})

    def unlocked(self) -> "Series":
        """The same samples, with a wave that follows the clock and not a measured forcing."""
        return self if self.turns is None else replace(self, turns=None)

    def chunks(self) -> list[slice]:
        """Stretches of about CHUNK samples that cut no burst."""
        cuts = np.arange(0, len(self.time), CHUNK)
        if self.starts is not None:
            cuts = np.unique(self.starts[np.searchsorted(self.starts, cuts, "right") - 1])
        return [slice(*ends) for ends in pairwise([*cuts.tolist(), len(self.time)])]

    def bursts(self, part: slice) -> slice:
        """The bursts that make up one of the `chunks`."""
        return slice(*np.searchsorted(self.bounds, [part.start, part.stop]))

    def remove_flows(self, rows: Array, part: slice) -> Array:
        """Take each burst's own flow off `rows`, in place; return those flows, (bursts, rows)."""
        if self.starts is None:
            return np.empty((0, len(rows)))
        bursts = self.bursts(part)
        heads = self.starts[bursts] - part.start
        counts = np.diff(heads, append=rows.shape[1])
        weights = None if self.weights is None else self.weights[part]

        def along(values: Array, shape: Any) -> Array:
            if weights is None and np.isscalar(shape):
                return np.add.reduceat(values, heads, axis=-1) / counts
            weighted = shape * (1 if weights is None else weights)
            sums = np.add.reduceat(values * weighted, heads, axis=-1)
            return sums / np.add.reduceat(weighted * shape, heads)

        flows = along(rows, 1.0)
        rows -= np.repeat(flows if self.shrink is None else flows * self.shrink[bursts], counts, 1)
        if self.is_position:
            since = self.time[part] - np.repeat(along(self.time[part], 1.0), counts)
            flows = along(rows, since)
            rows -= np.repeat(flows, counts, 1) * since
        return flows.T


class Blocks(NamedTuple):
    """Columns: 1, then (cos kψ, −sin kψ) for each of `orders`, then the values."""

    frequency: float  # Hz
    orders: tuple[int, ...]
    time: Array  # of each block, in s from the epoch
    normal: Array  # (blocks, columns, columns): weighted sums of products
    flows: Array  # (bursts, columns): what each column gives as the burst's own flow

    def with_orders(self, orders: tuple[int, ...]) -> "Blocks":
        places = [1 + 2 * self.orders.index(order) + part for order in orders for part in (0, 1)]
        kept = np.array([0, *places, -1])
        normal = self.normal[:, kept[:, None], kept]
        return self._replace(orders=orders, normal=normal, flows=self.flows[:, kept])

    def at(self, frequency: float) -> "Blocks":
        """The blocks at a frequency so near that it gains little phase within one of them."""
        turn = np.tile(np.eye(self.normal.shape[1]), (len(self.time), 1, 1))
        for place, order in enumerate(self.orders):
            angle = 2 * np.pi * order * (frequency - self.frequency) * self.time
            a, b = 1 + 2 * place, 2 + 2 * place
            turn[:, a, a] = turn[:, b, b] = np.cos(angle)
            turn[:, a, b], turn[:, b, a] = np.sin(angle), -np.sin(angle)
        return self._replace(frequency=frequency, normal=turn @ self.normal @ turn.mT)


def wave_rows(cycles: Array, n_orders: int, out: Array | None = None) -> Array:
    """Rows (cos kψ, −sin kψ) for k = 1 … n_orders, with ψ = 2π·cycles."""
    rows = np.empty((2 * n_orders, len(cycles))) if out is None else out
    angle = -2 * np.pi * cycles
    np.cos(angle, out=rows[0])
    np.sin(angle, out=rows[1])
    twice, before = 2 * rows[0], np.array([[1.0], [0.0]])
    for k in range(2, 2 * n_orders, 2):  # Chebyshev's recurrence
        np.multiply(twice, rows[k - 2 : k], out=rows[k : k + 2])
        rows[k : k + 2] -= before
        before = rows[k - 2 : k]
    return rows


def block_starts(series: Series, frequency: float) -> Array:
    """Where to cut the record. A short burst stays whole, since its noise may be correlated."""
    size = len(series.time)
    most = int(np.clip(size // 1024, *BLOCKS))
    even = np.unique(np.arange(most) * size // most)
    if series.starts is None:
        return even
    counts = np.diff(series.bounds)
    periods = frequency * (series.time[series.bounds[1:] - 1] - series.time[series.starts])
    pieces = np.clip(periods // BLOCK_PERIODS, 1, np.minimum(counts, most)).astype(int)
    if pieces.sum() < FEWEST_BLOCKS:
        return np.union1d(even, series.starts)
    number = np.arange(pieces.sum()) - np.repeat(np.cumsum(pieces) - pieces, pieces)
    cuts = np.repeat(series.starts, pieces) + (number * np.repeat(counts / pieces, pieces)).astype(
        int
    )
    return cuts[np.unique(np.arange(most) * len(cuts) // most)]


def _rows(series: Series, part: slice, frequency: float, n_orders: int) -> tuple[Array, Array]:
    """The weighted columns of one chunk with the bursts' flows taken off, and those flows."""
    width = 2 * n_orders + 2
    rows = np.empty((width, part.stop - part.start))
    rows[0], rows[-1] = 1, series.values[part] - series.offset
    wave = wave_rows(series.cycles(frequency, part), n_orders, rows[1:-1])
    if series.is_position:  # the integral of each row
        angular = 2 * np.pi * frequency * np.arange(1, n_orders + 1)[:, None]
        wave[::2], wave[1::2] = -wave[1::2] / angular, wave[::2] / angular
    if series.averaging is not None:
        bursts = series.bursts(part)
        gains = np.sinc(frequency * np.outer(np.arange(2, width) // 2, series.averaging[bursts]))
        wave *= np.repeat(gains, np.diff(series.bounds[bursts.start : bursts.stop + 1]), 1)
    flows = series.remove_flows(rows, part)
    if series.weights is not None:
        rows *= np.sqrt(series.weights[part])
    return rows, flows


def reduce(series: Series, frequency: float, n_orders: int, starts: Array | None = None) -> Blocks:
    """One pass over the samples, for orders 1 … n_orders. Blocks begin at the indices `starts`."""
    heads = block_starts(series, frequency) if starts is None else starts
    edges, width = np.r_[heads, len(series.time)], 2 * n_orders + 2

    def sums(parts: list[slice]) -> tuple[int, Array, Array]:
        """(the first block that `parts` touch, their sums from that block on, their flows)."""
        lowest = int(np.searchsorted(heads, parts[0].start, "right")) - 1
        own, flows = np.zeros((np.searchsorted(heads, parts[-1].stop) - lowest, width, width)), []
        for part in parts:
            rows, removed = _rows(series, part, frequency, n_orders)
            flows.append(removed)
            first = int(np.searchsorted(heads, part.start, "right")) - 1
            cuts = edges[first : np.searchsorted(heads, part.stop) + 1] - part.start
            for block, (start, stop) in enumerate(pairwise(cuts.clip(0).tolist()), first - lowest):
                own[block] += np.dot(piece := rows[:, start:stop], piece.T)
        return lowest, own, np.concatenate(flows)

    chunks, normal = series.chunks(), np.zeros((len(heads), width, width))
    tasks = [chunks[k : k + TASK_CHUNKS] for k in range(0, len(chunks), TASK_CHUNKS)]
    done = parallel.thread_map(sums, tasks)
    for lowest, own, _ in done:
        normal[lowest : lowest + len(own)] += own
    time = np.add.reduceat(series.time, heads) / np.diff(edges) - series.epoch
    flows = np.concatenate([each for _, _, each in done])
    return Blocks(frequency, tuple(range(1, n_orders + 1)), time, normal, flows)
