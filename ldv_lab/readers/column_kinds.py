"""What a column looks like, by its unit, its title and the course of its first values.

These are the tests by which `column_roles` tells counters, clocks and transit times from channels.
"""

import re

import numpy as np

from ldv.support.checks import Array
from ldv_lab.readers import units
from ldv_lab.readers.table import FEWEST_ROWS, Column

COUNTED = r"(row|sample|index|sequence|count|point|particle|burst)s?"
INDEX = re.compile(rf"(?i)#|n|n[or]\.?|idx?|{COUNTED}([ _]?(#|n[or]\.?|number|index|id))?")
TRANSIT = re.compile(r"(?i)tt(\W*\d+\W*)?|.*(transit|gate|residence|duration).*")
TIME = re.compile(r"t|(?i:at(\W*\d+\W*)?|x_value|.*(time|arrival|zeit|temps|tiempo))")
# Such a title is a time only if the values advance: "T1" may be a temperature, "time_data" a sound.
MAYBE_TIME = re.compile(r"(?i)t(\W*\d+\W*|_\w+)?|.*(time|arrival|zeit|temps|tiempo).*")
IQ_NAMES = (("i", "q"), ("re", "im"), ("real", "imag"), ("cos", "sin"))
BLOCK = 2**18  # samples worked on at a time


def _has_other_unit(column: Column) -> bool:
    """Whether it is a velocity, a voltage or a temperature. An unknown unit may be one of time."""
    is_temperature = bool(units.TEMPERATURE.fullmatch(column.unit))
    return is_temperature or units.quantity(column.unit) in ("m/s", "V")


def _steps(column: Column) -> Array:
    """The differences between its first values, passing over gaps."""
    values = column.head.real
    return np.diff(values[np.isfinite(values)].astype(float))


def rises(column: Column, setbacks: float = 0.02) -> bool:
    """Whether the values keep growing, but for this share of the steps."""
    steps = _steps(column)
    return bool(len(steps) and np.mean(steps < 0) < setbacks and np.mean(steps > 0) > 0.05)


def is_titled_counter(column: Column) -> bool:
    """Whether its title is that of a row number, such as "Row#" or "X [Sequence]"."""
    is_titled = INDEX.fullmatch(column.name) or INDEX.fullmatch(column.unit)
    return bool(is_titled) and not units.seconds(column.unit)


def is_counter(column: Column) -> bool:
    """Whether it is titled as a row number, or counts in ones with no unit to say otherwise."""
    if is_titled_counter(column) and rises(column):
        return True
    if units.quantity(column.unit) or column.date is not None:
        return False
    steps, known = _steps(column), column.head.real[np.isfinite(column.head)]
    return bool(len(steps) and np.mean(steps == 1) > 0.5 and np.all(known == np.rint(known)))


def is_time(column: Column) -> bool:
    """Whether its unit or its title makes it a clock or a transit time."""
    if column.date is not None or units.seconds(column.unit):
        return True
    if _has_other_unit(column):
        return False
    if TIME.fullmatch(column.name) or TRANSIT.fullmatch(column.name):
        return True
    if not MAYBE_TIME.fullmatch(column.name):
        return False
    # A clock that restarts at every cycle falls back often, but far less often than a wave.
    return rises(column, setbacks=0.25) or bool(column.refusal)


def is_transit(column: Column) -> bool:
    """Whether it holds the time that each particle takes to cross the probe."""
    return bool(TRANSIT.fullmatch(column.name)) and is_time(column)


def is_velocity(column: Column) -> bool:
    """By its unit, or by its name if it has no unit."""
    if column.unit:
        return units.quantity(column.unit) == "m/s"
    return bool(units.VELOCITY_NAME.fullmatch(column.name))


def has_data(column: Column) -> bool:
    """Whether it may get a role. A refused column does, so that its refusal is heard."""
    if column.size < FEWEST_ROWS or column.is_flag:
        return False
    is_short_clock = is_time(column) and len(_steps(column)) > FEWEST_ROWS  # and mostly empty
    return is_short_clock or bool(column.refusal) or column.holds_numbers()


def find_clocks(columns: list[Column], has_time_unit: bool) -> list[Column]:
    """In each group: numbers titled as times, or else any that keep rising, or else dates.

    Rising numbers outrank dates only if their unit of time is known.
    """
    found = []
    for place in dict.fromkeys((column.group, column.size) for column in columns):
        local = [c for c in columns if (c.group, c.size) == place and not is_velocity(c)]
        numbers = [c for c in local if c.date is None]
        dated = [c for c in local if c.date is not None and np.any(_steps(c) > 0)]
        if titled := [c for c in numbers if is_time(c)]:
            found += titled
        elif dated and not has_time_unit:
            found += dated
        else:
            rising = [c for c in numbers if not _has_other_unit(c) and rises(c)]
            found += rising or dated
    return found


def _centred(column: Column, rows: slice) -> Array:
    """These rows less their mean, with 0 for whatever is no finite number."""
    values = column.values.real[rows].astype(float)
    return np.nan_to_num(values - np.nanmean(values), posinf=0, neginf=0)


def _in_quadrature(first: Column, second: Column) -> bool:
    """Whether the point (first, second) circles one way, as I and Q do, unlike other channels.

    The area that it sweeps in a step must have a mean of over ten standard errors, and the two
    powers must agree within a factor of two.
    """
    sums, count = np.zeros(4), first.size - 1
    for start in range(0, count, BLOCK):
        rows = slice(start, start + BLOCK + 1)
        one, two = _centred(first, rows), _centred(second, rows)
        area = one[:-1] * two[1:] - two[:-1] * one[1:]
        sums += area.sum(), area @ area, one @ one, two @ two
    mean_area, mean_square, first_power, second_power = sums / count
    circles = mean_area**2 > 10**2 * (mean_square - mean_area**2) / count
    return bool(circles and second_power / 2 < first_power < 2 * second_power)


def iq_pair(channels: list[Column]) -> list[Column]:
    """The I and Q among these channels, by their names or else by their values; empty if none."""
    for names in IQ_NAMES:
        pair = [c for name in names for c in channels if c.name.casefold() == name]
        if len(pair) == 2:
            return pair
    return channels if len(channels) == 2 and _in_quadrature(*channels) else []
