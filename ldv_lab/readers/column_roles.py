"""Decide which column is the signal, which the clock, and which the transit time."""

import re
from dataclasses import dataclass

import numpy as np

from ldv_lab.readers import pairing, units
from ldv_lab.readers.metadata import header_keys
from ldv_lab.readers.table import FEWEST_ROWS, RECORD_ROWS, Column, Log, printable

INDEX = re.compile(
    r"#|n|no\.?|nr\.?|id|idx|(row|sample|index|sequence|count|point|particle|burst)s?"
    r"([ _]?(#|no\.?|nr\.?|number|index|id))?"
)
TRANSIT = re.compile(r"tt(\W*\d+\W*)?|.*(transit|gate|residence|duration).*")
TIME = re.compile(r"(t|at)(\W*\d+\W*)?|t_\w+|x_value|.*(time|arrival|zeit|temps|tiempo).*")
VELOCITY = re.compile(
    r"[uvw][_ ]?[xyz\d]?|ld[av].*|(.*[\W_])?vel.*|.*(veloc|speed|geschw|vitesse).*"
)
IQ_NAMES = ({"i", "q"}, {"re", "im"}, {"real", "imag"}, {"cos", "sin"})
BLOCK = 2**18  # samples
Choice = str | int | None


@dataclass
class Roles:
    signal: list[Column]  # one, or I and Q
    time: Column | None
    transit: Column | None
    index: Column | None
    reference: Column | None
    angle: Column | None


def _si(column: Column) -> str:
    return "s" if units.seconds(column.unit) else (units.lookup(column.unit) or ("",))[0]


def _named(pattern: re.Pattern, column: Column) -> bool:
    return bool(pattern.fullmatch(column.name.casefold()))


def _steps(column: Column) -> np.ndarray:
    values = column.head.real
    return np.diff(values[np.isfinite(values)].astype(float))


def _rises(column: Column) -> bool:
    steps = _steps(column)
    return bool(len(steps) and np.mean(steps < 0) < 0.02 and np.mean(steps > 0) > 0.05)


def titled_index(column: Column) -> bool:
    titled = _named(INDEX, column) or bool(INDEX.fullmatch(column.unit.casefold()))
    return titled and _si(column) != "s"


def is_index(column: Column) -> bool:
    """Titled as a counter, or counting in ones with no unit to say otherwise."""
    steps = _steps(column)
    counts = len(steps) > 0 and np.mean(steps == 1) > 0.5 and np.all(steps == np.rint(steps))
    counts = counts and float(column.head.real[np.isfinite(column.head).argmax()]).is_integer()
    is_bare = not _si(column) and not column.zero
    return (titled_index(column) and _rises(column)) or (bool(counts) and is_bare)


def _is_clock(column: Column) -> bool:
    is_titled = _named(TIME, column) or _named(TRANSIT, column)
    if re.fullmatch(r"t_\w+|t\W*\d+\W*", column.name.casefold()):  # or a temperature
        is_titled = is_titled and (_rises(column) or _named(TRANSIT, column))
    return bool(column.zero) or _si(column) == "s" or (not _si(column) and is_titled)


def _listing(columns: list[Column]) -> str:
    def first_values(column: Column) -> str:
        if column.example and not np.isfinite(column.head).any():
            return f"no plain numbers: {column.example}"
        return ", ".join(f"{value:.6g}" for value in column.head[:3])

    shown = "; ".join(f"{column} ({first_values(column)}, …)" for column in columns[:16])
    return f"The file has {shown}{'; …' if len(columns) > 16 else ''}"


def ask(problem: str, flag: str, columns: list[Column]) -> ValueError:
    return ValueError(f"{problem}: pass {flag}. {_listing(columns)}")


def _names(column: Column) -> list[str]:
    """Its header, its name, and the ends of its path: "run.u" or "run/u" for "day1.run.u"."""
    own = column.header.removeprefix(".".join(column.group) + ".") if column.group else ""
    paths = [
        mark.join((*column.group[depth:], leaf))
        for depth in range(len(column.group) + 1)
        for leaf in filter(None, (own, column.name))
        for mark in "./"
    ]
    rooted = [f"/{path}" for path in paths if column.group]
    return [column.header, column.name, *paths, *rooted]


def _find(choice: str | int, flag: str, columns: list[Column], log: Log) -> Column:
    """The column with this number (from 1), or else this name in any letter case."""
    wanted = str(choice).strip().casefold()
    named = [c for c in columns if wanted in map(str.casefold, _names(c))]
    if wanted.isdecimal() and 1 <= int(wanted) <= len(columns):
        column = columns[int(wanted) - 1]
        if named and named[0] is not column:
            log.warn(f"{flag} {wanted} is taken as a number: {column}, not {named[0]}")
        return column
    exact = [c for c in named if str(choice).strip() in _names(c)]
    found = [c for c in exact if c.header == str(choice).strip()] or exact or named
    found = [c for c in found if c.size >= RECORD_ROWS] or found
    if len({c.group for c in found}) == len(found) > 1:
        log.warn(f"{flag} {printable(wanted)} is taken as {found[0]}, not {found[1]}")
    elif len(found) != 1:
        problem = f"{flag} {printable(str(choice))!r} matches {len(found)} columns"
        raise ask(problem, f"a name or a number from 1 to {len(columns)}", columns)
    return found[0]


def _in_quadrature(first: Column, second: Column) -> bool:
    """Whether the pair turns one way, as I and Q do and two unrelated channels do not."""
    means = [np.nanmean(c.values.real, dtype=float) for c in (first, second)]
    sums, count = np.zeros(4), first.size - 1
    for start in range(0, count, BLOCK):
        one, two = (
            np.nan_to_num(c.values.real[start : start + BLOCK + 1] - mean, posinf=0, neginf=0)
            for c, mean in zip((first, second), means, strict=True)
        )
        turning = one[:-1] * two[1:] - two[:-1] * one[1:]
        sums += turning.sum(), turning @ turning, one @ one, two @ two
    mean, square, power, other_power = sums / count
    return bool(
        count * mean**2 > 100 * (square - mean**2) and other_power < 2 * power < 4 * other_power
    )


def _is_velocity(column: Column) -> bool:
    return _si(column) == "m/s" or (not column.unit and _named(VELOCITY, column))


def _choose_signal(
    others: list[Column], columns: list[Column], doppler: bool, log: Log
) -> list[Column]:
    """Arrays shorter than the longest count only if they alone are velocities."""
    records = [c for c in others if c.size >= min(RECORD_ROWS, columns[0].size)]
    rivals = records if doppler else [c for c in records if _is_velocity(c)] or records
    found = [c for c in rivals if c.size == max(rival.size for rival in rivals)]
    if doppler and len(found) >= 2:
        for names in IQ_NAMES:
            if len(pair := [c for c in found if c.name.casefold() in names]) == 2:
                return sorted(pair, key=lambda c: c.name.casefold() in ("q", "im", "imag", "sin"))
        if len(found) == 2 and _in_quadrature(*found):
            return found
    if len(found) != 1:
        flag = "--column, or --column I,Q for a pair" if doppler else "--column"
        raise ask(f"{len(found)} columns could be the signal", flag, columns)
    if shorter := [c for c in rivals if c is not found[0]]:
        log.warn(
            f"{found[0]} is taken as the signal, being longer than {shorter[0]}: else pass --column"
        )
    return found


def _clocks(free: list[Column], has_time_unit: bool) -> list[Column]:
    """In each group: numbers titled as times, else a column that keeps rising, else dates."""
    found = []
    for place in dict.fromkeys((c.group, c.size) for c in free):
        local = [c for c in free if (c.group, c.size) == place]
        titled = [c for c in local if _is_clock(c) and not _named(TRANSIT, c) and not c.zero]
        dated = [c for c in local if c.zero and not _named(TRANSIT, c) and np.any(_steps(c) > 0)]
        rising = [
            c
            for c in local
            if not (_is_clock(c) or _si(c) or _named(VELOCITY, c)) and _rises(c)
            if has_time_unit or not dated
        ]
        found += titled or rising or dated
    return found


def _clock_of(
    signal: Column, clocks: list[Column], channels: list[Column], columns: list[Column], log: Log
) -> Column | None:
    found = pairing.partners(clocks, signal, clocks, channels)
    if found and signal.group[: len(found[0].group)] != found[0].group:  # in another struct
        if header_keys.nearest(signal.facts, "rate", "step"):
            return None
        if len(found) == 1 and any(channel.group == found[0].group for channel in channels):
            log.warn(f"{signal} has no times of its own, so {found[0]} is taken")
    if len(found) > 1:
        raise ask(f"{len(found)} columns could be the time", "--time-column", columns)
    return found[0] if found else None


def assign_roles(
    columns: list[Column],
    log: Log,
    *,
    column: Choice,
    time_column: Choice,
    transit_column: Choice,
    reference: Choice,
    phase_column: Choice,
    doppler: bool,
    has_time_unit: bool,
) -> Roles:
    time, transit, forcing, angle = (
        None if choice is None else _find(choice, flag, columns, log)
        for choice, flag in (
            (time_column, "--time-column"),
            (transit_column, "--transit-column"),
            (reference, "--reference"),
            (phase_column, "--phase-column"),
        )
    )
    signal = []
    if column is not None:
        whole = any(str(column).casefold() in map(str.casefold, _names(c)) for c in columns)
        parts = str(column).split(",", 1) if doppler and not whole else [str(column)]
        signal = [_find(part, "--column", columns, log) for part in parts]
    if time is not None and is_index(time) and (titled_index(time) or not has_time_unit):
        flag = (
            "--sample-rate"
            if titled_index(time)
            else "--sample-rate, or --time-unit if it is a time"
        )
        raise ask(f"{time} counts rows", flag, columns)

    chosen = [c for c in (time, transit, forcing, angle, *signal) if c is not None]
    if len({c.number for c in chosen}) < len(chosen):
        raise ask("one column is given two roles", "different columns", columns)
    free = [c for c in columns if c not in chosen and c.size >= FEWEST_ROWS]
    # A channel's clock may end as early as the channel does.
    free = [c for c in free if c.holds_numbers() or (_is_clock(c) and len(_steps(c)) > FEWEST_ROWS)]
    has_time_unit = has_time_unit or any(header_keys.nearest(c.facts, "time_unit") for c in free)
    counters = [c for c in free if is_index(c) and not (has_time_unit and _named(TIME, c))]
    free = [c for c in free if c not in counters]
    transits = [c for c in free if _is_clock(c) and _named(TRANSIT, c)]
    clocks = _clocks(free, has_time_unit) if time is None else []
    others = [c for c in free if not _is_clock(c) and c not in clocks]

    signal = signal or _choose_signal(others, columns, doppler, log)
    for part in signal:
        untitled_clock = (
            not part.header and len(columns) > 1 and _rises(part) and not (time or clocks)
        )
        if _is_clock(part) or is_index(part) or untitled_clock:
            raise ask(
                f"{part} is a time or a row number, not a signal", "another --column", columns
            )
    first, channels = signal[0], others + signal
    for other in filter(None, (*signal, time, transit, forcing, angle)):
        if other.size != first.size:
            problem = f"{other} has {other.size} values, but {first} has {first.size}"
            raise ask(problem, "columns that were recorded together", columns)
    if time is None:
        time = _clock_of(first, clocks, channels, columns, log)
    if transit is None:
        own = [
            c for c in pairing.partners(transits, first, clocks, channels) if c.group == first.group
        ]
        transit = own[0] if len(own) == 1 else None
    counters = [c for c in pairing.within_reach(counters, first) if c.group == first.group]
    return Roles(signal, time, transit, counters[0] if counters else None, forcing, angle)
