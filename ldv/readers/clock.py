"""A file's times: exact despite a large offset, and checked for damage."""

from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from ldv.readers.table import Column, Log
from ldv.support.checks import Array

LARGE_OFFSET = 1e3  # times the record's duration: from here on float64 drops digits that matter
EVEN = 0.01  # of a step: times this close to a grid are on it


class Grid(NamedTuple):
    step: float  # s
    is_exact: bool  # else the times are rounded
    has_jumps: bool = False


def from_column(column: Column, factor: float) -> tuple[Fraction, Array]:
    """(origin, times since then) in s; NaN where a time is missing."""
    values, scale = column.values, Fraction(str(factor))
    known = np.isfinite(values)
    first = int(known.argmax())
    if values.dtype.kind in "iu":
        whole = values.astype(np.int64)
        return int(whole[first]) * scale, (whole - whole[first]) * factor
    values = values.real.astype(float)
    if column.as_text and abs(values[first]) > LARGE_OFFSET * np.ptp(values[known]):
        cells = column.as_text()
        origin = Decimal(cells[first])
        since = [
            float(Decimal(cell) - origin) if ok else np.nan
            for cell, ok in zip(cells, known.tolist(), strict=True)
        ]
        return Fraction(origin) * scale, np.array(since) * factor
    return Fraction(values[first]) * scale, (values - values[first]) * factor


def find_grid(time: Array, row: Array) -> Grid | None:
    """The even spacing of `time`, if it has one; `row` numbers the samples, so gaps may stay."""
    middle = row - row.mean()
    step = middle @ time / (middle @ middle)
    off = np.abs(time - time.mean() - step * middle).max()
    steps = np.diff(time)
    if step > 0 and off < EVEN * step:
        return Grid(step, True)
    # Rounding moves each time by at most half of the largest jump, and never piles up.
    if (
        step > 0
        and len(time) > 50
        and steps.min() >= 0
        and off < 0.6 * np.max(steps / np.diff(row)) < np.ptp(time) / 40
    ):
        return Grid(step, False)
    # An even trace with stretches missing.
    usual = np.median(steps)
    if usual > 0 and np.mean(np.abs(steps - usual) < EVEN * usual) > 0.9:
        return Grid(usual, True, True)
    return None


def report_damage(time: Array, grid: Grid | None, log: Log) -> None:
    steps = np.diff(time)
    if repeated := np.count_nonzero(steps == 0):
        log.warnings.append(f"{repeated} of {len(time)} times repeat the one before")
    if grid and not grid.is_exact:
        log.warnings.append(
            "the times look evenly spaced but rounded, which blurs the phase; they are used as "
            f"given: pass --sample-rate (about {1 / grid.step:.6g}) to rebuild them"
        )


def resolution(time: Array) -> float:
    """The coarsest tick, in s, of which all times are multiples; 0 if there is none."""
    sample = np.unique(time[:10_000])
    if len(sample) > 10:
        for tick in (np.diff(sample).min(), *10.0 ** np.arange(0, -12, -1)):
            if np.allclose(sample / tick, np.rint(sample / tick), rtol=0, atol=1e-3):
                return float(tick)
    return 0.0
