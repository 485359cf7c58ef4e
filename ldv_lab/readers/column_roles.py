"""Decide which column is the signal, which its clock, and which the transit time.

The caller's choices come first. The other columns are sorted into counters, clocks, transit times
and channels, by their unit, their title and the course of their first values. A role is given only
if exactly one column fits it. Otherwise the error lists the columns and names the option.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ldv.support.checks import Array
from ldv.support.warning_types import option
from ldv_lab.readers import pairing, units
from ldv_lab.readers.metadata import column_metadata
from ldv_lab.readers.metadata.header_keys import nearest
from ldv_lab.readers.pairing import prefer
from ldv_lab.readers.table import FEWEST_ROWS, RECORD_ROWS, Column, Log, printable

COUNTED = r"(row|sample|index|sequence|count|point|particle|burst)s?"
INDEX = re.compile(rf"(?i)#|n|n[or]\.?|idx?|{COUNTED}([ _]?(#|n[or]\.?|number|index|id))?")
TRANSIT = re.compile(r"(?i)tt(\W*\d+\W*)?|.*(transit|gate|residence|duration).*")
TIME = re.compile(r"t|(?i:at(\W*\d+\W*)?|x_value|.*(time|arrival|zeit|temps|tiempo))")
# Such a title is a time only if the values advance: "T1" may be a temperature, "time_data" a sound.
MAYBE_TIME = re.compile(r"(?i)t(\W*\d+\W*|_\w+)?|.*(time|arrival|zeit|temps|tiempo).*")
IQ_NAMES = (("i", "q"), ("re", "im"), ("real", "imag"), ("cos", "sin"))
BLOCK = 2**18  # samples worked on at a time
CHOICES = ("time_column", "transit_column", "reference", "phase_column", "column", "column (Q)")
Choice = str | int | None  # a column's name, or its number from 1


@dataclass
class Roles:
    """The columns that make one channel, and what the caller says about its clock."""

    table: list[Column]
    signal: list[Column]  # one, or I and Q
    timed: Column  # whose metadata give the times: its own first, or the channel's that it follows
    time: Column | None
    counter: Column | None
    is_time_chosen: bool  # by the caller
    time_unit: str | None
    sample_rate: float | None  # Hz
    transit: Column | None = None
    angle: Column | None = None


def _si(column: Column) -> str:
    """The SI unit of a time, a velocity or a voltage; empty for any other column."""
    return "s" if units.seconds(column.unit) else (units.lookup(column.unit) or ("",))[0]


def _has_other_unit(column: Column) -> bool:
    """Whether it is a velocity, a voltage or a temperature. An unknown unit may be one of time."""
    return _si(column) in ("m/s", "V") or bool(units.TEMPERATURE.fullmatch(column.unit))


def _steps(column: Column) -> Array:
    """The differences between its first values, passing over gaps."""
    values = column.head.real
    return np.diff(values[np.isfinite(values)].astype(float))


def _rises(column: Column, setbacks: float = 0.02) -> bool:
    """Whether the values keep growing, but for this share of the steps."""
    steps = _steps(column)
    return bool(len(steps) and np.mean(steps < 0) < setbacks and np.mean(steps > 0) > 0.05)


def _is_titled_counter(column: Column) -> bool:
    return bool(INDEX.fullmatch(column.name) or INDEX.fullmatch(column.unit)) and _si(column) != "s"


def _is_counter(column: Column) -> bool:
    """Whether it is titled as a row number, or counts in ones with no unit to say otherwise."""
    steps, known = _steps(column), column.head.real[np.isfinite(column.head)]
    counts = len(steps) > 0 and np.mean(steps == 1) > 0.5 and np.all(known == np.rint(known))
    is_bare = not _si(column) and column.date is None
    return (_is_titled_counter(column) and _rises(column)) or (bool(counts) and is_bare)


def _is_time(column: Column) -> bool:
    """Whether its unit or its title makes it a clock or a transit time."""
    if column.date is not None or _si(column) == "s":
        return True
    is_titled = TIME.fullmatch(column.name) or TRANSIT.fullmatch(column.name)
    # A clock that restarts at every cycle falls back often, but far less often than a wave.
    advances = MAYBE_TIME.fullmatch(column.name) and (_rises(column, 0.25) or column.refusal)
    return bool(is_titled or advances) and not _has_other_unit(column)


def _is_velocity(column: Column) -> bool:
    """By its unit, or by its name if it has no unit."""
    is_named = not column.unit and units.VELOCITY_NAME.fullmatch(column.name)
    return _si(column) == "m/s" or bool(is_named)


def ask(problem: str, remedy: str, table: list[Column]) -> ValueError:
    """An error that says what to pass, and lists the columns with their first values."""
    shown = []
    for column in table[:16]:
        values = ", ".join(f"{value:.6g}" for value in column.head[:3])
        if column.example and not np.isfinite(column.head).any():
            values = f"no plain numbers: {column.example}"
        shown.append(f"{column} ({values}, …)")
    more = "; …" if len(table) > 16 else ""
    return ValueError(f"{problem}: pass {remedy}. It has {'; '.join(shown)}{more}")


def _goes_by(column: Column, name: str, fold: Callable[[str], str] = str.casefold) -> bool:
    """Whether `name` is its header, its name, or an end of its path, such as "run.u" or "run/u".

    Letter case does not count, unless `fold` keeps it.
    """
    own = column.header.removeprefix(".".join(column.group) + ".") if column.group else ""
    wholes = [(*column.group, leaf) for leaf in (own, column.name) if leaf] + column.aliases
    paths = [mark.join(whole[k:]) for whole in wholes for k in range(len(whole)) for mark in "./"]
    return fold(name.removeprefix("/")) in map(fold, (column.header, column.name, *paths))


def _find(choice: str | int, argument: str, table: list[Column], log: Log) -> Column:
    """The column that the caller chose with `argument`: by its number from 1, or else by name."""
    wanted, said = str(choice).strip(), printable(option(argument, choice))
    found = [column for column in table if _goes_by(column, wanted)]
    if wanted.isdecimal() and 1 <= int(wanted) <= len(table):
        column = table[int(wanted) - 1]
        if found and found[0] is not column:
            log.warn(f"{said} is taken as a number: {column}, not {found[0]}")
        return column
    found = prefer(found, lambda c: _goes_by(c, wanted, fold=str))
    found = prefer(found, lambda c: wanted == c.header or (wanted,) in c.aliases)
    found = prefer(found, lambda c: c.size >= RECORD_ROWS and not c.is_auxiliary)
    if len({column.group for column in found}) == len(found) > 1:
        log.warn(f"{said} is taken as {found[0]}, not {found[1]}")
    elif len(found) != 1:
        remedy = f"a name or a number from 1 to {len(table)}"
        left_out = "".join(f" ({note})" for note in log.notes if "left out" in note)
        raise ask(f"{said} matches {len(found)} columns{left_out}", remedy, table)
    return found[0]


def _in_quadrature(first: Column, second: Column) -> bool:
    """Whether the point (first, second) circles one way, as I and Q do, unlike other channels.

    The area that it sweeps in a step must have a mean of over ten standard errors, and the two
    powers must agree within a factor of two.
    """
    sums, count = np.zeros(4), first.size - 1
    for start in range(0, count, BLOCK):
        parts = [c.values.real[start : start + BLOCK + 1].astype(float) for c in (first, second)]
        one, two = (np.nan_to_num(p - np.nanmean(p), posinf=0, neginf=0) for p in parts)
        area = one[:-1] * two[1:] - two[:-1] * one[1:]
        sums += area.sum(), area @ area, one @ one, two @ two
    mean, square, power, other = sums / count
    return bool(count * mean**2 > 100 * (square - mean**2) and other < 2 * power < 4 * other)


def _iq_pair(found: list[Column]) -> list[Column]:
    """The I and Q among these channels, by their names or else by their values; empty if none."""
    for names in IQ_NAMES:
        if len(pair := [c for name in names for c in found if c.name.casefold() == name]) == 2:
            return pair
    return found if len(found) == 2 and _in_quadrature(*found) else []


def _clocks(free: list[Column], has_time_unit: bool) -> list[Column]:
    """In each group: numbers titled as times, or else any that keep rising, or else dates."""
    found = []
    for place in dict.fromkeys((column.group, column.size) for column in free):
        local = [c for c in free if (c.group, c.size) == place and not _is_velocity(c)]
        titled = [c for c in local if _is_time(c) and c.date is None]
        dated = [c for c in local if c.date is not None and np.any(_steps(c) > 0)]
        rising = [c for c in local if c.date is None and not _has_other_unit(c) and _rises(c)]
        found += titled or (rising if has_time_unit or not dated else []) or dated
    return found


def _has_data(column: Column) -> bool:
    """Whether it may get a role. A refused column does, so that its refusal is heard."""
    if column.size < FEWEST_ROWS or column.is_flag:
        return False
    is_short_clock = _is_time(column) and len(_steps(column)) > FEWEST_ROWS  # and mostly empty
    return is_short_clock or bool(column.refusal) or column.holds_numbers()


class RoleFinder:
    """Knows the columns that the caller chose, and has the others sorted by what they can be."""

    def __init__(self, table: list[Column], log: Log, options: dict[str, Any]) -> None:
        """`options` has the caller's `time_unit`, `sample_rate` and choices of columns."""
        if (size := table[0].size) < FEWEST_ROWS:
            raise ValueError(f"the rows of data must be at least {FEWEST_ROWS}, got {size}")
        self.table, self.log = table, log
        self.time_unit, self.sample_rate = options.get("time_unit"), options.get("sample_rate")
        given = [name for name in CHOICES if options.get(name) is not None]
        self.chosen = {name: _find(options[name], name, table, log) for name in given}
        if len(set(self.chosen.values())) < len(self.chosen):
            raise ask("one column is given two roles", "different columns", table)
        self.time = time = self.chosen.get("time_column")
        if time and _is_counter(time) and (_is_titled_counter(time) or not self.time_unit):
            other = "" if _is_titled_counter(time) else f", or {option('time_unit')} for a time"
            raise ask(f"{time} counts rows", option("sample_rate") + other, table)
        self._sort([c for c in table if c not in self.chosen.values() and _has_data(c)])

    def _sort(self, free: list[Column]) -> None:
        """Sort the columns that are `free` into counters, transit times, clocks and channels."""
        has_unit = bool(self.time_unit or any(nearest(c.metadata, "time_unit") for c in free))
        # Whole milliseconds count in ones, too. With a unit of time, their title decides.
        self.counters = [c for c in free if _is_counter(c) and not (has_unit and _is_time(c))]
        free = [column for column in free if column not in self.counters]
        self.transits = [c for c in filter(_is_time, free) if TRANSIT.fullmatch(c.name)]
        clocks = _clocks([c for c in (*free, self.time) if c and c not in self.transits], has_unit)
        self.clocks = [column for column in self.table if column in (*clocks, self.time)]
        self.channels = [c for c in free if not _is_time(c) and (self.time or c not in clocks)]

    def _records(self, found: list[Column]) -> list[Column]:
        """Those that are no short list of settings, and if possible are not auxiliary."""
        found = [column for column in found if column.size >= min(RECORD_ROWS, self.table[0].size)]
        return prefer(found, lambda column: not column.is_auxiliary)

    def signal(self, is_raw: bool) -> list[Column]:
        """The signal, or the I and Q of a raw record. A velocity comes first, then the longest."""
        if "column" in self.chosen:
            return [self.chosen[name] for name in ("column", "column (Q)") if name in self.chosen]
        rivals = self._records(self.channels)
        rivals = rivals if is_raw else prefer(rivals, _is_velocity)
        found = [c for c in rivals if c.size == max(rival.size for rival in rivals)]
        if is_raw and (pair := _iq_pair(found)):
            return pair
        if len(found) != 1:
            remedy = option("column") + (f", or {option('column', 'I,Q')}" if is_raw else "")
            raise ask(f"{len(found)} columns could be the signal", remedy, self.table)
        if len(rivals) > 1:
            self.log.warn(f"the longest, {found[0]}, is the signal: else pass {option('column')}")
        return found

    def lone_reference(self) -> Column:
        """The reference in a table without the signal. A DataArray is it, whatever its name."""
        found = self._records(self.table)
        found = found if len(found) == 1 else [c for c in found if c in self.channels or c.is_flag]
        if "reference" not in self.chosen and (count := len(found)) != 1:
            raise ask(f"{count} columns could be the reference", option("reference"), self.table)
        return self.chosen.get("reference") or found[0]

    def _partners(self, found: list[Column], column: Column) -> list[Column]:
        """Those of `found` that go with the channel `column`, as `pairing` decides."""
        named = [c for name, c in self.chosen.items() if not name.startswith(("time", "transit"))]
        return pairing.partners(found, column, self.clocks, [*self.channels, *named, column])

    def _clock(self, column: Column) -> Column | None:
        """The channel's column of times. That of another struct's channel yields to a rate."""
        found = self._partners(self.clocks, column)
        is_elsewhere = found and column.group[: len(found[0].group)] != found[0].group
        if is_elsewhere and any(other.group == found[0].group for other in self.channels):
            if column_metadata.rates(column):
                return None
            self.log.warn(f"{column} has no times of its own, so {found[0]} is taken")
        if len(found) > 1:
            raise ask(f"{len(found)} columns could be the time", option("time_column"), self.table)
        return found[0] if found else None

    def _roles(self, signal: list[Column], time: Column | None) -> Roles:
        """The roles of a channel with this column of times, and with its group's row counter."""
        first, said = signal[0], (self.time_unit, self.sample_rate)
        counters = [c for c in pairing.within_reach(self.counters, first) if c.group == first.group]
        counter = counters[0] if counters else None
        return Roles(self.table, signal, first, time, counter, time is self.time, *said)

    def roles(self, signal: list[Column], is_reference: bool = False) -> Roles:
        """The columns that go with this channel. A clock is refused as a signal."""
        first, table = signal[0], self.table
        for part in () if is_reference else signal:
            is_only_clock = not (part.header or self.clocks) and _rises(part)
            if _is_time(part) or _is_counter(part) or (is_only_clock and len(table) > 1):
                raise ask(f"{part} is a time or a row number", f"another {option('column')}", table)
        roles = self._roles(signal, self.time or self._clock(first))
        own = [c for c in self._partners(self.transits, first) if c.group == first.group]
        roles.transit = self.chosen.get("transit_column", own[0] if len(own) == 1 else None)
        roles.angle = self.chosen.get("phase_column")
        self._require_same_rows(roles)
        return roles

    def _require_same_rows(self, roles: Roles) -> None:
        """Refuse a column that is used row by row with the signal, but has other times."""
        first, channels = roles.signal[0], [*roles.signal[1:], roles.angle]
        for other in filter(None, (*channels, roles.time, roles.transit)):
            if other.size != first.size:
                raise ValueError(f"{other} has {other.size} values, but {first} has {first.size}")
            if other in channels and self.beside(other, roles).timed is other:
                raise ValueError(f"{other} has other times than {first}, and must have the same")

    def beside(self, column: Column, signal: Roles) -> Roles:
        """The roles of a second channel. Its `timed` is the signal's if they share their clock.

        They do if the same column of times goes with both, or if the metadata give the second no
        other rate or start. The caller's options are about the signal's clock, and apply to
        another only where the source leaves that one open.
        """
        first, own = signal.timed, self._partners(self.clocks, column)
        if is_open := signal.time in own and len(own) > 1:
            self.log.warn(f"{column} is taken to share the signal's times, of {len(own)} clocks")
        follows = is_open or (signal.is_time_chosen and own == self._partners(self.clocks, first))
        roles = self._roles([column], signal.time if follows else self._clock(column))
        is_same = roles.time is signal.time
        if is_same and (roles.time or column_metadata.shares_times(column, first)):
            return replace(roles, timed=first)
        rates = [[rate.hertz for rate in column_metadata.rates(c)] for c in (column, first)]
        if roles.time or rates[0] != rates[1]:
            roles.sample_rate = None
        return replace(roles, time_unit=None) if roles.time and _si(roles.time) else roles


def split_pair(choice: Choice, table: list[Column]) -> dict[str, Choice]:
    """The options for `RoleFinder` that a raw record's choice of column makes: "I,Q" names two."""
    if isinstance(choice, str) and "," in choice and not any(_goes_by(c, choice) for c in table):
        return dict(zip(("column", "column (Q)"), choice.split(",", 1), strict=True))
    return {"column": choice}
