"""A file's times: exact despite a large offset, and checked for damage."""

import re
from collections.abc import Iterator
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from ldv.support.checks import Array
from ldv_lab.readers.table import Column, Log

LARGE_OFFSET = 1e3  # times the record's duration: from here on float64 drops digits that matter
EVEN = 0.01  # of a step: times this close to a grid are on it
BLOCK = 2**16  # samples worked on at a time, to need no memory beside the times
STRETCH = 10_000  # times from which their resolution is judged


class Grid(NamedTuple):
    step: float  # s
    is_exact: bool  # else the times are rounded
    has_jumps: bool = False


def from_column(column: Column, factor: float) -> tuple[Fraction, Array]:
    """(origin, times since then) in s; NaN where a time is missing."""
    values = column.values.real
    known = np.isfinite(values)
    first = values[known.argmax()]
    later = values[len(values) - 1 - known[::-1].argmax()]
    is_far = abs(float(first)) > LARGE_OFFSET * abs(float(later) - float(first))
    if column.exact and (is_far or not column.is_text):
        origin, time = column.exact()
    else:
        origin, time = Fraction(first.item()), np.subtract(values, first, dtype=float)
    time *= factor
    # "ms since 12:00:00.001" counts from within a second, and t = 0 is that second's start.
    part = re.search(r" since .*:\d\d?(\.\d+)", column.unit)
    return origin * Fraction(str(factor)) + Fraction(part[1] if part else 0), time


def _blocks(time: Array, row: Array | None) -> Iterator[tuple[Array, Array]]:
    """Consecutive pieces of (time, row) that share their end points."""
    for start in range(0, len(time) - 1, BLOCK):
        part = time[start : start + BLOCK + 1]
        yield (
            part,
            np.arange(start, start + len(part), 1.0)
            if row is None
            else row[start : start + BLOCK + 1],
        )


def off_grid(time: Array, row: Array | None, step: float) -> tuple[float, float]:
    """The least and the greatest of time − step·row."""
    ends = [(off.min(), off.max()) for t, r in _blocks(time, row) for off in [t - step * r]]
    return float(np.min(ends)), float(np.max(ends))


def largest_step(time: Array, row: Array | None) -> float:
    """From one row to the next; infinite if the times ever run backward."""
    steps = (np.diff(t) / np.diff(r) for t, r in _blocks(time, row))
    return float(max(step.max() if step.min() >= 0 else np.inf for step in steps))


def find_grid(time: Array, row: Array | None) -> Grid | None:
    """The even spacing of `time`, if it has one. `row` numbers the samples, if some are lost."""
    centre, mean = (len(time) - 1) / 2 if row is None else row.mean(), time.mean()
    first = (0 if row is None else row[0]) - centre
    sums = np.array([first * (time[0] - mean), first**2])
    for part, places in _blocks(time, row):
        middle = places[1:] - centre
        sums += middle @ (part[1:] - mean), middle @ middle
    step = float(sums[0] / sums[1])
    off = np.abs(np.array(off_grid(time, row, step)) - mean + step * centre).max()
    if step > 0 and off < EVEN * step:
        return Grid(step, True)
    # Rounding moves each time by at most half of the largest jump, and never piles up.
    if step > 0 and len(time) > 50 and off < 0.6 * largest_step(time, row) < np.ptp(time) / 40:
        return Grid(step, False)
    # An even trace with stretches missing.
    every = 1 + len(time) // BLOCK // 16 * 2
    steps = time[1::every] - time[:-1:every]
    usual = float(np.median(steps))
    if usual > 0 and np.mean(np.abs(steps - usual) < EVEN * usual) > 0.9:
        return Grid(usual, True, True)
    return None


def report_damage(time: Array, grid: Grid | None, tick: float, log: Log) -> None:
    if repeated := np.count_nonzero(time[1:] == time[:-1]):
        is_cause = tick and repeated > 0.01 * len(time)
        log.warn(
            f"{repeated} of {len(time)} times repeat the one before"
            + (f": their resolution, {tick:.4g} s, is too coarse for the data" if is_cause else "")
        )
    if grid and not grid.is_exact:
        log.warn(
            "the times look evenly spaced but rounded, which blurs the phase; they are used as "
            f"given: pass --sample-rate (about {1 / grid.step:.6g}) to rebuild them"
        )


def _tick(stretch: Array) -> float:
    distinct = np.unique(stretch)
    if len(distinct) > (1 if 2 * len(distinct) < len(stretch) else 10):
        since, least = distinct - distinct[0], np.diff(distinct).min()
        whole = (
            since[-1] / np.rint(np.diff(since) / least).sum()
        )  # without the rounding of one step
        for tick in (whole, *10.0 ** np.arange(0, -12, -1)):
            if np.allclose(since / tick, np.rint(since / tick), rtol=0, atol=1e-3):
                return float(f"{tick:.9g}")
    return 0.0


def resolution(time: Array) -> float:
    """The coarsest tick, in s, of which the times are multiples; 0 if there is none.

    Times written with a fixed number of significant digits are coarsest at one end.
    """
    end = min(STRETCH, max(len(time) // 4, 50))
    return max(map(_tick, (time[:STRETCH], time[:end], time[-end:])))
