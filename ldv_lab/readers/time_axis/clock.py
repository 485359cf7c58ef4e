"""Examine a column of times: keep its digits, and find its spacing and its resolution.

Times are even if they lie on a straight line against the row number. They may also be even but
rounded, even with stretches missing, or uneven, as the arrival times of particles are. Long
columns are worked on in blocks, so that little memory is needed beside the times themselves.
"""

from collections.abc import Iterator
from fractions import Fraction

import numpy as np
import scipy

from ldv.support.checks import Array
from ldv.support.warning_types import option
from ldv_lab.channel import LARGE_OFFSET, Grid, TimeAxis
from ldv_lab.readers.table import Column, Log
from ldv_lab.readers.time_axis import stamps

EVEN = 0.01  # of a step: times this close to a grid are on it
BLOCK = 2**16  # samples worked on at a time
STRETCH = 10_000  # times from which their resolution is judged
UNLIKELY = 1e-4  # a count of repeated times with less chance than this is not due to rounding


def from_column(column: Column, factor: float) -> tuple[Fraction, Array, Fraction | None]:
    """(origin, times since then, the date of t = 0 if known), in s. A missing time is NaN.

    `factor` is the column's unit in s.
    """
    values = column.values.real
    known = np.isfinite(values)
    first, last = values[known.argmax()], values[::-1][known[::-1].argmax()]
    is_far = abs(float(first)) > LARGE_OFFSET * abs(float(last) - float(first))
    # `exact` reads the column again with all its digits. For text that means parsing it anew, so
    # there it is used only if the offset is large enough for float64 to lose digits.
    if column.exact and (is_far or not column.is_text):
        origin, time = column.exact()
    else:
        origin, time = Fraction(first.item()), np.subtract(values, first, dtype=float)
    time *= factor
    origin *= Fraction(str(factor))  # through its text, 0.001 becomes exactly 1/1000
    _, _, date = column.unit.partition(" since ")
    if (since := stamps.instant(date)) is None:
        return origin, time, column.date
    # "ms since 12:00:00.001" counts from within a second, and t = 0 is that second's start.
    return origin + since % 1, time, since - since % 1


def _blocks(axis: TimeAxis) -> Iterator[tuple[Array, Array]]:
    """Consecutive pieces of the axis as (time, row). Each begins with the end of the last."""
    for start in range(0, axis.size - 1, BLOCK):
        stop = min(start + BLOCK + 1, axis.size)
        row = np.arange(start, stop, 1.0) if axis.places is None else axis.places[start:stop]
        yield axis.time[start:stop], row


def off_grid(axis: TimeAxis, step: float) -> tuple[float, float]:
    """The least and the greatest of time − step·row, in s."""
    least, greatest = np.inf, -np.inf
    for time, row in _blocks(axis):
        offset = time - step * row
        least, greatest = min(least, offset.min()), max(greatest, offset.max())
    return float(least), float(greatest)


def largest_step(axis: TimeAxis) -> float:
    """The largest advance in s from a row to the next; infinite if the times ever fall back."""
    largest = 0.0
    for time, row in _blocks(axis):
        steps = np.diff(time) / np.diff(row)
        if steps.min() < 0:
            return np.inf
        largest = max(largest, float(steps.max()))
    return largest


def centre(axis: TimeAxis) -> float:
    """The mean of the row numbers."""
    return (axis.size - 1) / 2 if axis.places is None else float(axis.places.mean())


def find_grid(axis: TimeAxis) -> Grid | None:
    """The even spacing of the axis's stamps, if they have one."""
    # The step is the least-squares slope of the time against the row.
    time, mean, middle = axis.time, axis.time.mean(), centre(axis)
    centred = ((part - mean, row - middle) for part, row in _blocks(axis))
    products, squares = np.sum([(row @ part, row @ row) for part, row in centred], axis=0)
    step = float(products / squares)
    off = np.abs(np.array(off_grid(axis, step)) - mean + step * middle).max()  # from that line
    if step > 0 and off < EVEN * step:
        return Grid(step, is_exact=True)
    if step > 0 and len(time) > 50:
        # Rounding moves each time by at most half of the largest jump, and never piles up.
        by_rounding = 0.6 * largest_step(axis)
        if off < by_rounding and by_rounding < np.ptp(time) / 40:
            return Grid(step, is_exact=False)
    # A trace with stretches missing has one usual step. A sample of the steps shows it. It is taken
    # at an odd stride, which cannot keep step with blocks whose length is a power of 2.
    every = 1 + len(time) // BLOCK // 16 * 2
    steps = time[1::every] - time[:-1:every]
    usual = float(np.median(steps))
    if usual > 0 and np.mean(np.abs(steps - usual) < EVEN * usual) > 0.9:
        return Grid(usual, is_exact=True, has_jumps=True)
    return None


def report_repeats(axis: TimeAxis, log: Log) -> None:
    """Warn of times that repeat, unless they are particles that happened to share a tick.

    Particles arrive at random, so some fall within one tick of the clock. Their number follows a
    Poisson distribution, whose mean is below the samples times the tick over the median step.
    """
    time, grid = axis.stamps, axis.grid
    if time is None or not (repeats := np.count_nonzero(time[1:] == time[:-1])):
        return
    steps = np.abs(np.diff(time[:BLOCK]))
    expected = len(time) * axis.resolution / np.median(steps[steps > 0]) if steps.any() else 0
    problem = f"{repeats} of {len(time)} times repeat the one before"
    if grid and not grid.is_exact:
        remedy = f"{option('sample_rate')} (about {1 / grid.step:.6g})"
        log.warn(f"{problem}, being rounded to more than a step: pass {remedy} to rebuild them")
    elif grid or scipy.special.pdtrc(repeats - 1, expected) < UNLIKELY:
        log.warn(f"{problem}: check for rows that were written twice")


def _tick(stretch: Array) -> float:
    """The coarsest tick in s of which these times are multiples: their least step, or 10^-n."""
    distinct = np.unique(stretch)
    mostly_repeat = 2 * len(distinct) < len(stretch)
    if len(distinct) < 2 or (len(distinct) <= 10 and not mostly_repeat):  # too few to tell
        return 0.0
    since, least = distinct - distinct[0], np.diff(distinct).min()
    # The whole span gives the least step without the rounding error of a single one.
    refined = since[-1] / np.rint(np.diff(since) / least).sum()
    for tick in (refined, *10.0 ** np.arange(0, -16, -1)):
        ticks = since / tick
        if tick < 1.5 * least and np.allclose(ticks, np.rint(ticks), rtol=0, atol=1e-3):
            is_floats_own = ticks[-1] >= 1e12  # any float is a multiple of so fine a tick
            return 0.0 if is_floats_own else float(f"{tick:.9g}")
    return 0.0


def resolution(time: Array) -> float:
    """The coarsest tick, in s, of which the times are multiples; 0 if there is none.

    Times written with a fixed number of significant digits are coarsest at one end.
    """
    end = min(STRETCH, max(len(time) // 4, 50))
    return max(map(_tick, (time[:STRETCH], time[:end], time[-end:])))
