"""Decide which column is the signal, which the clock, and which the transit time."""

import re
from dataclasses import dataclass

import numpy as np

from ldv.readers import units
from ldv.readers.table import Column, Log, printable

INDEX = re.compile(
    r"#|n|no\.?|nr\.?|id|idx|(row|sample|index|sequence|count|point|particle|burst)s?"
    r"([ _]?(#|no\.?|nr\.?|number|index|id))?"
)
TRANSIT = re.compile(r"tt(\W*\d+\W*)?|.*(transit|gate|residence|duration).*")
TIME = re.compile(r"t|at(\W*\d+\W*)?|.*(time|arrival|zeit|temps|tiempo).*")
VELOCITY = re.compile(
    r"[uvw][_ ]?[xyz\d]?|ld[av].*|(.*[\W_])?vel.*|.*(veloc|speed|geschw|vitesse).*"
)
IQ_NAMES = ({"i", "q"}, {"re", "im"}, {"real", "imag"}, {"cos", "sin"})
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
    return (units.lookup(column.unit) or ("",))[0]


def _named(pattern: re.Pattern, column: Column) -> bool:
    return bool(pattern.fullmatch(column.name.casefold()))


def _steps(column: Column) -> np.ndarray:
    values = column.values[:20_000].real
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
    return (titled_index(column) and _rises(column)) or (bool(counts) and not _si(column))


def _is_clock(column: Column) -> bool:
    return _si(column) == "s" or (
        not _si(column) and (_named(TIME, column) or _named(TRANSIT, column))
    )


def _listing(columns: list[Column]) -> str:
    def first_values(column: Column) -> str:
        if column.example and not np.isfinite(column.values).any():
            return f"no plain numbers: {column.example}"
        return ", ".join(f"{value:.6g}" for value in column.values[:3])

    shown = "; ".join(f"{column} ({first_values(column)}, …)" for column in columns[:16])
    return f"The file has {shown}{'; …' if len(columns) > 16 else ''}"


def ask(problem: str, flag: str, columns: list[Column]) -> ValueError:
    return ValueError(f"{problem}: pass {flag}. {_listing(columns)}")


def _find(choice: str | int, flag: str, columns: list[Column], log: Log) -> Column:
    """The column with this number (from 1), or else this name in any letter case."""
    wanted = str(choice).strip().casefold()
    named = [c for c in columns if wanted in (c.header.casefold(), c.name.casefold())]
    if wanted.isdecimal() and 1 <= int(wanted) <= len(columns):
        column = columns[int(wanted) - 1]
        if named and named[0] is not column:
            log.warnings.append(f"{flag} {wanted} is taken as a number: {column}, not {named[0]}")
        return column
    exact = [c for c in named if str(choice).strip() in (c.header, c.name)]
    if len(found := exact or named) != 1:
        problem = f"{flag} {printable(str(choice))!r} matches {len(found)} columns"
        raise ask(problem, f"a name or a number from 1 to {len(columns)}", columns)
    return found[0]


def _in_quadrature(first: Column, second: Column) -> bool:
    """Whether the pair turns one way, as I and Q do and two unrelated channels do not."""
    one, two = (np.nan_to_num(c.values.real - np.nanmean(c.values.real)) for c in (first, second))
    turning = one[:-1] * two[1:] - two[:-1] * one[1:]
    balance = (one @ one) / (two @ two + 1e-300)
    return bool(
        abs(turning.mean()) > 10 * turning.std() / np.sqrt(len(turning)) and 0.5 < balance < 2
    )


def _choose_signal(others: list[Column], columns: list[Column], doppler: bool) -> list[Column]:
    if doppler and len(others) >= 2:
        for names in IQ_NAMES:
            if len(pair := [c for c in others if c.name.casefold() in names]) == 2:
                return sorted(pair, key=lambda c: c.name.casefold() in ("q", "im", "imag", "sin"))
        if len(others) == 2 and _in_quadrature(*others):
            return others
    velocities = [c for c in others if _si(c) == "m/s" or (not c.unit and _named(VELOCITY, c))]
    found = others if doppler else velocities or others
    if len(found) != 1:
        flag = "--column, or --column I,Q for a pair" if doppler else "--column"
        raise ask(f"{len(found)} columns could be the signal", flag, columns)
    return found


def _channel(column: Column) -> str:
    return (re.findall(r"\d+", column.name) or ["1"])[-1]


def _partner(found: list[Column], signal: Column) -> list[Column]:
    """Of several clocks, those with the signal's channel number."""
    return (
        found if len(found) < 2 else [c for c in found if _channel(c) == _channel(signal)] or found
    )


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
        whole = any(
            str(column).casefold() in (c.header.casefold(), c.name.casefold()) for c in columns
        )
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
    # Columns of text or of nothing play no part; one that is mostly numbers may yet be damaged.
    free = [c for c in columns if c not in chosen and np.isfinite(c.values).mean() > 0.05]
    counters = [c for c in free if is_index(c) and not (has_time_unit and _named(TIME, c))]
    free = [c for c in free if c not in counters]
    transits = [c for c in free if _is_clock(c) and _named(TRANSIT, c)]
    clocks = [c for c in free if _is_clock(c) and not _named(TRANSIT, c)]
    others = [c for c in free if not _is_clock(c)]
    if time is None and not clocks:  # untitled: a clock is what keeps rising
        clocks = [c for c in others if _rises(c) and not _si(c) and not _named(VELOCITY, c)]
        others = [c for c in others if c not in clocks]

    signal = signal or _choose_signal(others, columns, doppler)
    for part in signal:
        untitled_clock = (
            not part.header and len(columns) > 1 and _rises(part) and not (time or clocks)
        )
        if _is_clock(part) or is_index(part) or untitled_clock:
            raise ask(
                f"{part} is a time or a row number, not a signal", "another --column", columns
            )
    if time is None and (clocks := _partner(clocks, signal[0])):
        if len(clocks) > 1:
            raise ask(f"{len(clocks)} columns could be the time", "--time-column", columns)
        time = clocks[0]
    if transit is None and len(transits := _partner(transits, signal[0])) == 1:
        transit = transits[0]
    return Roles(signal, time, transit, counters[0] if counters else None, forcing, angle)
