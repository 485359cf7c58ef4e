"""Parse dates and clock times in text.

A cell is first split into a day and the seconds since its midnight. Only the whole column can
tell whether 01/02/2024 has the day or the month first, and whether a clock has passed midnight,
so `elapsed` turns the pairs into running seconds afterwards.
"""

import re
from datetime import date
from fractions import Fraction

import numpy as np
import pandas as pd

from ldv.support.checks import Array

DAY = 86400
DATE = r"\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.](?:\d{4}|\d\d)"
STAMP = re.compile(
    rf"(?:({DATE})[T_ ] ?)?(\d+):([0-5]?\d)(?::([0-6]\d))?([.,]\d+)?"
    r"(?: ?([AaPp])[Mm])? ?(?:Z|UTC|GMT|([-+]\d\d):?(\d\d)?)?",
    re.ASCII,
)
# A day is kept as the number that its digits spell, year first: 20240131. It is negative if the
# file has the year last, since then only the whole column can tell the day from the month.
# Two numbers stand for no day: a time of day has NO_DAY, and one such as 12:30.5 has NO_HOUR.
NO_DAY, NO_HOUR = 0, 1


def day_of(cell: str) -> int:
    """The day that a cell such as "2024-01-31" or "31.01.24" holds, or NO_DAY."""
    if not re.fullmatch(DATE, cell):
        return NO_DAY
    first, middle, last = map(int, re.split(r"\D", cell))
    if first > 99:
        return first * 10**4 + middle * 100 + last
    year = last if last > 99 else 2000 + last
    return -(year * 10**4 + first * 100 + middle)


def parse_cell(cell: str) -> tuple[int, float]:
    """(day, seconds since its midnight); the seconds are NaN if the cell is no time."""
    if match := re.fullmatch(r"(\d+) days?,? (.+)", cell):  # a duration, as Python writes it
        _, seconds = parse_cell(match[2])
        return NO_DAY, DAY * int(match[1]) + seconds
    if not (match := STAMP.fullmatch(cell)):
        return NO_DAY, np.nan
    day, hour, minute, second, fraction, half, zone, zone_minutes = match.groups("")
    part = float("0." + fraction[1:])
    if not second and not day:  # 12:30.5 is how Excel shows minutes and seconds
        return NO_HOUR, (60 * int(hour) + int(minute) + part if fraction else np.nan)
    hours = int(hour)
    if half:  # 12 AM is midnight, and 12 PM is noon
        hours = hours % 12 + (12 if half in "Pp" else 0)
    ahead = 60 * abs(int(zone or 0)) + int(zone_minutes or 0)  # of UTC, in minutes
    if zone.startswith("-"):
        ahead = -ahead
    return day_of(day), 3600 * hours + 60 * (int(minute) - ahead) + int(second or 0) + part


def is_stamp(cell: str) -> bool:
    """Whether the cell holds a time of day, with or without a date."""
    if ":" not in cell:
        return False
    _, seconds = parse_cell(cell)
    return not np.isnan(seconds)


def parse(cells: pd.Series) -> tuple[Array, Array]:
    """`parse_cell` for a column, at the speed of pandas where the cells follow ISO 8601."""
    cells = cells.fillna("").astype(str).str.strip()
    days, seconds = np.zeros(len(cells), np.int32), np.full(len(cells), np.nan)
    first = next(filter(None, cells), "")
    prefix = "1970-01-01 " if re.match(r"\d\d:\d\d:\d\d", first) else ""
    if prefix or re.match(r"\d{4}-\d\d-\d\d", first):
        whole = prefix + cells
        whole = whole.where(whole.str.len() >= 19)  # pandas would take a bare date for midnight
        times = pd.to_datetime(whole, format="ISO8601", errors="coerce", utc=True).dt
        seconds[:] = (times.floor("ns") - times.normalize()) / pd.Timedelta(seconds=1)
        if not prefix:
            days[:] = (times.year * 10**4 + times.month * 100 + times.day).fillna(NO_DAY)
    left = np.flatnonzero(np.isnan(seconds))
    if len(left):
        days[left], seconds[left] = zip(*map(parse_cell, cells.iloc[left]), strict=True)
    return days, seconds


def _ordinal(day: int, is_day_first: bool) -> float:
    """Days since 1970; NaN if there is no such date. The order matters if the year came last."""
    year, middle, last = abs(day) // 10**4, abs(day) // 100 % 100, abs(day) % 100
    month, day_of_month = (last, middle) if day < 0 and is_day_first else (middle, last)
    try:
        return (date(year, month, day_of_month) - date(1970, 1, 1)).days
    except ValueError:
        return np.nan


def _ordinals(days: Array) -> Array:
    """Days since 1970. Of day/month and month/day, the one that gives the shorter record holds."""

    def implausibility(ordinals: Array) -> tuple[int, float]:
        """The dates that do not exist, and then the days that the others span."""
        known = ordinals[np.isfinite(ordinals)]
        return len(ordinals) - len(known), np.ptp(known) if len(known) else 0

    day_first = np.array([_ordinal(day, is_day_first=True) for day in days.tolist()], float)
    month_first = np.array([_ordinal(day, is_day_first=False) for day in days.tolist()], float)
    return min(day_first, month_first, key=implausibility)


def instant(text: str) -> Fraction | None:
    """A date in s since 1970, or a time of day in s since midnight; None for any other text."""
    day, second = day_of(text), 0.0
    if day == NO_DAY:
        day, second = parse_cell(text)
    days = 0 if day == NO_DAY else _ordinals(np.array([day]))[0]
    if np.isnan(days) or np.isnan(second):
        return None
    return DAY * int(days) + Fraction(f"{second:.9f}")


def _first_number(values: Array) -> float:
    """The first value that is not NaN; 0 if there is none."""
    return float(np.nan_to_num(values[np.isfinite(values).argmax()]))


def elapsed(days: Array, seconds: Array) -> tuple[Array, Fraction | None]:
    """(seconds since the whole second of the first time, that second counted as by `instant`)."""
    known, first_day = np.isfinite(seconds), 0
    if not known.any():
        return seconds, None
    if np.abs(days[known]).max() > NO_HOUR:
        distinct, which = np.unique(days, return_inverse=True)
        count = _ordinals(distinct)[which]
        first_day = int(_first_number(count[known]))
        seconds = seconds + DAY * (count - first_day)
    else:  # a clock that falls back by nearly its whole round has passed midnight
        turn = 3600 if days[known].max() == NO_HOUR else DAY
        restarts = np.diff(seconds[known]) < -0.9 * turn
        seconds[known] += turn * np.r_[0, np.cumsum(restarts)]
    zero = int(np.floor(_first_number(seconds)))
    return seconds - zero, Fraction(DAY * first_day + zero)
