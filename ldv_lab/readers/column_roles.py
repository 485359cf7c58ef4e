"""Decide which column is the signal, which its clock, and which the transit time.

The caller's choices come first. The other columns are sorted into counters, clocks, transit times
and channels, by their unit, their title and the course of their first values. A role is given only
if exactly one column fits it. Otherwise the error lists the columns and names the option.
"""

import re
from dataclasses import dataclass

import numpy as np

from ldv.support import checks
from ldv.support.checks import Array
from ldv.support.warning_types import option
from ldv_lab.readers import pairing, units
from ldv_lab.readers.metadata import column_metadata, header_keys
from ldv_lab.readers.metadata.column_metadata import VELOCITY_NAME
from ldv_lab.readers.table import FEWEST_ROWS, RECORD_ROWS, Column, Log, printable

INDEX = re.compile(
    r"(?i)#|n|no\.?|nr\.?|id|idx|(row|sample|index|sequence|count|point|particle|burst)s?"
    r"([ _]?(#|no\.?|nr\.?|number|index|id))?"
)
TRANSIT = re.compile(r"(?i)tt(\W*\d+\W*)?|.*(transit|gate|residence|duration).*")
TIME = re.compile(r"t|(?i:at(\W*\d+\W*)?|x_value|.*(time|arrival|zeit|temps|tiempo))")
# Such a title is a time only if the values advance: "T1" may be a temperature, "time_data" a sound.
MAYBE_TIME = re.compile(r"(?i)t(\W*\d+\W*|_\w+)?|.*(time|arrival|zeit|temps|tiempo).*")
TEMPERATURE_UNIT = re.compile(r"(?i)(°|deg\w*\W?)?[ckf]")
IQ_NAMES = (("i", "q"), ("re", "im"), ("real", "imag"), ("cos", "sin"))
BLOCK = 2**18  # samples worked on at a time
Choice = str | int | None  # a column's name, or its number from 1


@dataclass
class Roles:
    """The columns that make one channel, among all those of `table`."""

    table: list[Column]
    signal: list[Column]  # one, or I and Q
    time: Column | None
    is_time_chosen: bool  # by the caller
    counter: Column | None
    transit: Column | None = None
    angle: Column | None = None
    reference: "Roles | None" = None  # a channel of its own


def _si(column: Column) -> str:
    """The SI unit of a time, a velocity or a voltage; empty for any other column."""
    return "s" if units.seconds(column.unit) else (units.lookup(column.unit) or ("",))[0]


def _steps(column: Column) -> Array:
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
    if _si(column) or TEMPERATURE_UNIT.fullmatch(column.unit):
        return False
    if TIME.fullmatch(column.name) or TRANSIT.fullmatch(column.name):
        return True
    # A clock that restarts at every cycle falls back often, but far less often than a wave.
    return bool(MAYBE_TIME.fullmatch(column.name)) and (
        _rises(column, 0.25) or bool(column.refusal)
    )


def _is_velocity(column: Column) -> bool:
    return _si(column) == "m/s" or (not column.unit and bool(VELOCITY_NAME.fullmatch(column.name)))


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


def _names(column: Column) -> list[str]:
    """Its header, its name, and the ends of its path: "run.u" or "run/u" for "day1.run.u"."""
    own = column.header.removeprefix(".".join(column.group) + ".") if column.group else ""
    paths = [
        mark.join((*column.group[depth:], leaf))
        for depth in range(len(column.group) + 1)
        for leaf in filter(None, (own, column.name))
        for mark in "./"
    ]
    return [column.header, column.name, *paths, *(f"/{path}" for path in paths if column.group)]


def _named(name: str, table: list[Column]) -> list[Column]:
    """The columns that go by this name, in any letter case."""
    return [column for column in table if name.casefold() in map(str.casefold, _names(column))]


def find_column(choice: Choice, argument: str, table: list[Column], log: Log) -> Column | None:
    """The column that the caller chose with `argument`: by its number from 1, or else by name."""
    if choice is None:
        return None
    wanted, said = str(choice).strip(), printable(option(argument, choice))
    found = _named(wanted, table)
    if wanted.isdecimal() and 1 <= int(wanted) <= len(table):
        column = table[int(wanted) - 1]
        if found and found[0] is not column:
            log.warn(f"{said} is taken as a number: {column}, not {found[0]}")
        return column
    found = pairing.prefer(found, lambda c: wanted in _names(c))
    found = pairing.prefer(found, lambda c: wanted == c.header)
    found = pairing.prefer(found, lambda c: c.size >= RECORD_ROWS and not c.is_auxiliary)
    if len({column.group for column in found}) == len(found) > 1:
        log.warn(f"{said} is taken as {found[0]}, not {found[1]}")
    elif len(found) != 1:
        remedy = f"a name or a number from 1 to {len(table)}"
        raise ask(f"{said} matches {len(found)} columns", remedy, table)
    return found[0]


def _in_quadrature(first: Column, second: Column) -> bool:
    """Whether the point (first, second) circles one way, as I and Q do, unlike other channels.

    The area that it sweeps in a step must have a mean of over ten standard errors, and the two
    powers must agree within a factor of two.
    """
    means = [np.nanmean(c.values.real, dtype=float) for c in (first, second)]
    sums, count = np.zeros(4), first.size - 1
    for start in range(0, count, BLOCK):
        one, two = (
            np.nan_to_num(c.values.real[start : start + BLOCK + 1] - mean, posinf=0, neginf=0)
            for c, mean in zip((first, second), means, strict=True)
        )
        area = one[:-1] * two[1:] - two[:-1] * one[1:]
        sums += area.sum(), area @ area, one @ one, two @ two
    mean, square, power, other = sums / count
    return bool(count * mean**2 > 100 * (square - mean**2) and other < 2 * power < 4 * other)


def _choose_signal(
    found: list[Column], table: list[Column], is_raw: bool, log: Log
) -> list[Column]:
    """The one signal among the channels `found`, or the I and Q of a raw record."""
    rivals = [column for column in found if column.size >= min(RECORD_ROWS, table[0].size)]
    rivals = pairing.prefer(rivals, lambda c: not c.is_auxiliary)
    rivals = rivals if is_raw else pairing.prefer(rivals, _is_velocity)
    longest = max((column.size for column in rivals), default=0)
    found = [column for column in rivals if column.size == longest]
    for names in IQ_NAMES if is_raw else ():
        if len(pair := [c for name in names for c in found if c.name.casefold() == name]) == 2:
            return pair
    if is_raw and len(found) == 2 and _in_quadrature(*found):
        return found
    if len(found) != 1:
        for_pair = f", or {option('column', 'I,Q')} for a pair" if is_raw else ""
        raise ask(f"{len(found)} columns could be the signal", option("column") + for_pair, table)
    if shorter := [column for column in rivals if column is not found[0]]:
        taken = f"{found[0]} is taken as the signal, being longer than {shorter[0]}"
        log.warn(f"{taken}: else pass {option('column')}")
    return found


def _clocks(local: list[Column], has_time_unit: bool) -> list[Column]:
    """Of one group's columns: numbers titled as times, else any that keep rising, else dates."""
    times = [c for c in local if _is_time(c) and not TRANSIT.fullmatch(c.name)]
    titled = [c for c in times if c.date is None]
    dated = [c for c in times if c.date is not None and np.any(_steps(c) > 0)]
    unknown = [c for c in local if not (_is_time(c) or _si(c) or _is_velocity(c))]
    rising = [c for c in unknown if _rises(c) and not TEMPERATURE_UNIT.fullmatch(c.unit)]
    return titled or (rising if has_time_unit or not dated else []) or dated


class _Candidates:
    """The columns that the caller has not `chosen`, sorted by what they can be."""

    def __init__(self, table: list[Column], chosen: list[Column], has_time_unit: bool) -> None:
        size = table[0].size
        checks.require(size >= FEWEST_ROWS, "the rows of data", size, f"at least {FEWEST_ROWS}")
        self.table = table
        free = [c for c in table if c not in chosen and c.size >= FEWEST_ROWS and not c.is_flag]
        free = list(filter(self._has_data, free))
        has_time_unit |= any(header_keys.nearest(c.metadata, "time_unit") for c in free)
        # Whole milliseconds count in ones, too. With a unit of time, their title decides.
        titled = [c for c in free if has_time_unit and _is_time(c)]
        self.counters = [c for c in free if _is_counter(c) and c not in titled]
        groups: dict[tuple, list[Column]] = {}
        self.free = [c for c in free if c not in self.counters]
        for column in self.free:
            groups.setdefault((column.group, column.size), []).append(column)
        self.clocks = [c for local in groups.values() for c in _clocks(local, has_time_unit)]

    @staticmethod
    def _has_data(column: Column) -> bool:
        """A short channel's clock is mostly empty, and a refused column must not go unnoticed."""
        is_short_clock = _is_time(column) and len(_steps(column)) > FEWEST_ROWS
        return is_short_clock or bool(column.refusal) or column.holds_numbers()

    def channels(self, is_time_chosen: bool) -> list[Column]:
        """Those that can be a signal. Beside a chosen clock, that includes any that rise."""
        return [
            c for c in self.free if not _is_time(c) and (is_time_chosen or c not in self.clocks)
        ]

    def counter_of(self, signal: Column) -> Column | None:
        found = pairing.within_reach(self.counters, signal)
        return next((column for column in found if column.group == signal.group), None)

    def transit_of(self, signal: Column, channels: list[Column]) -> Column | None:
        found = [c for c in self.free if _is_time(c) and TRANSIT.fullmatch(c.name)]
        found = pairing.partners(found, signal, self.clocks, channels)
        found = [column for column in found if column.group == signal.group]
        return found[0] if len(found) == 1 else None

    def clock_of(self, signal: Column, channels: list[Column], log: Log) -> Column | None:
        """The signal's column of times. One in another struct yields to the signal's own rate."""
        found = pairing.partners(self.clocks, signal, self.clocks, channels)
        if found and signal.group[: len(found[0].group)] != found[0].group:
            if column_metadata.rates(signal):
                return None
            if len(found) == 1 and any(channel.group == found[0].group for channel in channels):
                log.warn(f"{signal} has no times of its own, so {found[0]} is taken")
        if len(found) > 1:
            raise ask(f"{len(found)} columns could be the time", option("time_column"), self.table)
        return found[0] if found else None

    def reference_roles(self, column: Column, of: Roles, channels: list[Column], log: Log) -> Roles:
        """The roles of the reference `column`, beside those `of` the signal.

        It shares a clock that the caller chose, unless another clock is clearly its own.
        """
        clocks = sorted({*self.clocks, *filter(None, [of.time])}, key=lambda c: c.number)
        own, signals = (
            pairing.partners(clocks, c, clocks, channels) for c in (column, of.signal[0])
        )
        may_share = of.time is not None and of.time.size == column.size
        if may_share and (len(own) > 1 or (of.is_time_chosen and own == signals)):
            if len(own) > 1:
                log.warn(f"{column} is taken to share the signal's times, of {len(own)} clocks")
            return Roles(self.table, [column], of.time, of.is_time_chosen, self.counter_of(column))
        time = self.clock_of(column, channels, log)
        return Roles(self.table, [column], time, False, self.counter_of(column))


def _check_time(time: Column | None, has_time_unit: bool, table: list[Column]) -> None:
    """Refuse a row number that the caller chose as the time."""
    if time and _is_counter(time) and (_is_titled_counter(time) or not has_time_unit):
        other = "" if _is_titled_counter(time) else f", or {option('time_unit')} if it is a time"
        raise ask(f"{time} counts rows", option("sample_rate") + other, table)


def _check_signal(roles: Roles, has_clocks: bool) -> None:
    """Refuse a clock as the signal, and columns that need the signal's times but have others."""
    first, table = roles.signal[0], roles.table
    for part in roles.signal:
        is_only_clock = not part.header and len(table) > 1 and not has_clocks and _rises(part)
        if _is_time(part) or _is_counter(part) or is_only_clock:
            problem = f"{part} is a time or a row number, not a signal"
            raise ask(problem, f"another {option('column')}", table)
    for other in filter(None, (*roles.signal, roles.time, roles.transit, roles.angle)):
        if other.size != first.size:
            problem = f"{other} has {other.size} values, but {first} has {first.size}"
            raise ask(problem, "columns that were recorded together", table)


def find_signal(choice: Choice, may_be_pair: bool, table: list[Column], log: Log) -> list[Column]:
    """The column that the caller chose as the signal, or the two that "I,Q" names, or none."""
    is_pair = may_be_pair and isinstance(choice, str) and not _named(choice, table)
    parts = str(choice).split(",", 1) if is_pair else [choice]
    return [column for part in parts if (column := find_column(part, "column", table, log))]


def assign_roles(
    table: list[Column],
    signal: list[Column],
    chosen: dict[str, Column | None],
    is_raw: bool,
    has_time_unit: bool,
    log: Log,
) -> Roles:
    """Complete the caller's choices: `signal`, and a column or None for each option in `chosen`."""
    time, reference, angle = map(chosen.get, ("time_column", "reference", "phase_column"))
    _check_time(time, has_time_unit, table)
    taken = [*signal, *filter(None, chosen.values())]
    if len(set(taken)) < len(taken):
        raise ask("one column is given two roles", "different columns", table)
    candidates = _Candidates(table, taken, has_time_unit)
    channels = candidates.channels(time is not None)
    signal = signal or _choose_signal(channels, table, is_raw, log)
    channels += [*signal, *filter(None, (reference, angle))]

    first, is_time_chosen = signal[0], time is not None
    roles = Roles(table, signal, time, is_time_chosen, candidates.counter_of(first), angle=angle)
    roles.transit = chosen.get("transit_column") or candidates.transit_of(first, channels)
    _check_signal(roles, bool(time or candidates.clocks))
    roles.time = time or candidates.clock_of(first, channels, log)
    for other in filter(None, (*signal[1:], angle)):  # these are used row by row with the signal
        own = candidates.reference_roles(other, roles, channels, Log())
        if not shares_clock(own, roles):
            raise ask(f"{other} has other times than {first}", "columns recorded together", table)
    if reference:
        roles.reference = candidates.reference_roles(reference, roles, channels, log)
    return roles


def shares_clock(one: Roles, other: Roles) -> bool:
    """Whether two channels have the same column of times, or else the same rate and start."""
    first, second = one.signal[0], other.signal[0]
    if one.time or other.time:
        return one.time is other.time
    timings = column_metadata.timing(first), column_metadata.timing(second)
    return first.size == second.size and (timings[0] == timings[1] or not timings[0])


def assign_reference(
    table: list[Column], column: Column | None, time: Column | None, has_time_unit: bool, log: Log
) -> Roles:
    """The roles of a reference that is read alone. It must be named if it has any rival."""
    _check_time(time, has_time_unit, table)
    if column is None and len(main := [c for c in table if not c.is_auxiliary]) == 1:
        column = main[0]  # a DataArray is the reference, whatever its name
    candidates = _Candidates(table, list(filter(None, (column, time))), has_time_unit)
    found = candidates.channels(time is not None) + [c for c in table if c.is_flag]
    found = pairing.prefer(found, lambda c: c.size >= RECORD_ROWS and not c.is_auxiliary)
    if column is None and len(found) != 1:
        raise ask(f"{len(found)} columns could be the reference", option("reference"), table)
    column = column or found[0]
    if time and time.size != column.size:
        raise ask(f"{time} is not as long as {column}", f"another {option('time_column')}", table)
    clock = time or candidates.clock_of(column, [*found, column], log)
    return Roles(table, [column], clock, time is not None, candidates.counter_of(column))
