"""Parse dates and clock times in text.

A cell is first split into a day and the seconds since its midnight. Only the whole column can
tell whether 01/02/2024 has the day or the month first, and whether a clock has passed midnight,
so `elapsed` turns the pairs into running seconds afterwards.
"""

import re
from contextlib import suppress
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
    return -((last if last > 99 else 2000 + last) * 10**4 + first * 100 + middle)


def parse_cell(cell: str) -> tuple[int, float]:
    """(day, seconds since its midnight); the seconds are NaN if the cell is no time."""
    if match := re.fullmatch(r"(\d+) days?,? (.+)", cell):  # a duration, as Python writes it
        return NO_DAY, DAY * int(match[1]) + parse_cell(match[2])[1]
    if not (match := STAMP.fullmatch(cell)):
        return NO_DAY, np.nan
    day, hour, minute, second, fraction, half, zone, zone_minutes = match.groups("")
    part = float("0." + fraction[1:])
    if not second and not day:  # 12:30.5 is how Excel shows minutes and seconds
        return NO_HOUR, 60 * int(hour) + int(minute) + part if fraction else np.nan
    hours = int(hour) % 12 + 12 * (half in "Pp") if half else int(hour)
    ahead = int(zone or 0) * 60 + int(zone[:1] + (zone_minutes or "0"))
    return day_of(day), 3600 * hours + 60 * (int(minute) - ahead) + int(second or 0) + part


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
    if len(left := np.flatnonzero(np.isnan(seconds))):
        days[left], seconds[left] = zip(*map(parse_cell, cells.iloc[left]), strict=True)
    return days, seconds


def _ordinals(days: Array) -> Array:
    """Days since 1970. Of day/month and month/day, the one that gives the shorter record holds."""
    readings = []
    for day_first in (True, False):
        ordinals = np.full(len(days), np.nan)
        for k, day in enumerate(days.tolist()):
            year, middle, last = abs(day) // 10**4, abs(day) // 100 % 100, abs(day) % 100
            with suppress(ValueError):
                month_day = (last, middle) if day < 0 and day_first else (middle, last)
                ordinals[k] = (date(year, *month_day) - date(1970, 1, 1)).days
        known = ordinals[np.isfinite(ordinals)]
        readings.append((-len(known), np.ptp(known) if len(known) else 0, ordinals))
    return min(readings, key=lambda reading: reading[:2])[2]


def instant(text: str) -> Fraction | None:
    """A date in s since 1970, or a time of day in s since midnight; None for any other text."""
    day, second = (day_of(text), 0.0) if day_of(text) else parse_cell(text)
    days = _ordinals(np.array([day]))[0] if day else 0
    return DAY * int(days) + Fraction(f"{second:.9f}") if np.isfinite(days + second) else None


def elapsed(days: Array, seconds: Array) -> tuple[Array, Fraction | None]:
    """(seconds since the whole second of the first time, that second counted as by `instant`)."""
    known, first_day = np.isfinite(seconds), 0
    if not known.any():
        return seconds, None
    if np.abs(days[known]).max() > NO_HOUR:
        distinct, which = np.unique(days, return_inverse=True)
        count = _ordinals(distinct)[which]
        first_day = int(np.nan_to_num(count[np.isfinite(count + seconds).argmax()]))
        seconds = seconds + DAY * (count - first_day)
    else:  # a clock that falls back by nearly its whole round has passed midnight
        turn = 3600 if days[known].max() == NO_HOUR else DAY
        seconds[known] += turn * np.r_[0, np.cumsum(np.diff(seconds[known]) < -0.9 * turn)]
    zero = int(np.floor(np.nan_to_num(seconds[np.isfinite(seconds).argmax()])))
    return seconds - zero, Fraction(DAY * first_day + zero)
