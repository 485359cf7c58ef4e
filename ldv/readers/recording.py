"""From a file to a signal with its times, in SI units."""

import re
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path

import numpy as np

from ldv.readers import clock, columns, units
from ldv.readers.columns import Choice, Roles
from ldv.readers.formats import read_table
from ldv.readers.table import Column, Log, Table, printable
from ldv.support import checks
from ldv.support.checks import Array

FEWEST_ROWS = 4
MOST_UNREADABLE = 0.02  # more than this is a format we misread, not a few damaged cells


@dataclass(frozen=True)
class ReadOptions:
    """What a file leaves open, and what the caller needs of it."""

    column: Choice = None
    time_column: Choice = None
    time_unit: str | None = None
    sample_rate: float | None = None  # Hz, in place of the file's times
    transit_column: Choice = None
    transit_unit: str | None = None
    reference: Choice = None
    phase_column: Choice = None  # with one, the file needs no times
    is_raw: bool = False  # a photodetector's signal, real or I/Q, and not a velocity
    needs_transit: bool = False  # rows without a transit time are dropped

    def __post_init__(self) -> None:
        for name in ("time_unit", "transit_unit"):
            if (value := getattr(self, name)) is not None and not _seconds(value):
                raise ValueError(f"{name} must be s, ms, us, ns or min, got {value!r}")


@dataclass
class Recording:
    """Only rows that hold a signal and a time."""

    values: Array
    unit: str
    origin: Fraction  # s on the file's clock
    time: Array  # s since the origin
    row: Array  # each sample's place in an even trace
    grid: clock.Grid | None
    transit: Array | None  # in s if `transit_in_seconds`
    transit_in_seconds: bool
    n_dropped: int
    time_resolution: float  # s: uneven times are all multiples of this; else 0
    has_clock: bool  # else `time` only numbers the rows
    reference: Array | None  # the forcing, sampled with the signal, in any unit
    angle: Array | None  # rad: an encoder's phase of the forcing


def _seconds(unit: str) -> float | None:
    si, factor = units.lookup(str(unit)) or ("", None)
    return factor if si == "s" else None


def _signal(parts: list[Column], doppler: bool, log: Log) -> tuple[Array, str]:
    first = parts[0]
    if len(parts) == 2:
        log.notes.append(f"signal: I from {first}, Q from {parts[1]}")
        return first.values + 1j * parts[1].values, "m/s"
    unit, factor = units.lookup(first.unit) or (printable(first.unit), 1.0)
    if doppler:
        if unit == "m/s":
            raise ValueError(f"{first} is already a velocity: leave out --fringe-spacing")
        log.notes.append(
            f"signal: {first}, a raw {'I/Q' if np.iscomplexobj(first.values) else 'real'} Doppler "
            "record"
        )
        return first.values, "m/s"
    if np.iscomplexobj(first.values):
        raise ValueError(f"{first} is complex: pass --fringe-spacing to read it as an I/Q record")
    if unit:
        if "/" in unit and not units.lookup(unit):
            log.warnings.append(
                f"the unit {unit} is not known, so the results are in it, not in m/s"
            )
        converted = f", converted from {printable(first.unit)}" if factor != 1 else ""
        log.notes.append(f"signal: {first}, in {unit}{converted}")
    else:
        is_velocity = not first.name or columns.VELOCITY.fullmatch(first.name.casefold())
        hints_at_unit = "mm" in first.name.casefold() or "cm" in first.name.casefold()
        unit = "m/s" if is_velocity and not hints_at_unit else "a.u."
        log.notes.append(f"signal: {first}; no unit is given, so it is labelled {unit}")
    return factor * first.values.astype(float), unit


def _time_factor(time: Column, table: Table, options: ReadOptions, log: Log) -> float | None:
    stated = _seconds(time.unit)
    if options.time_unit:
        factor = _seconds(options.time_unit)
        if stated and stated != factor:
            log.warnings.append(f"--time-unit {options.time_unit} overrides the unit of {time}")
        log.notes.append(f"time: {time}, in {options.time_unit}")
        return factor
    if stated:
        log.notes.append(f"time: {time}, in {printable(time.unit)}")
        return stated
    if options.sample_rate:
        return None
    # Seconds are the custom for "time", but not for a burst processor's arrival times.
    plain = time.name.casefold() in ("t", "time")
    if time.unit or not (plain or (not time.header and len(table.columns) == 2)):
        raise columns.ask(
            f"the unit of time in {time} is not known", "--time-unit (s, ms, us)", table.columns
        )
    remark = f"time: {time}; no unit is given, so it is taken as s (else pass --time-unit)"
    (log.notes if plain else log.warnings).append(remark)
    return 1.0


def _places(roles: Roles, size: int, log: Log) -> Array:
    """Each row's place in an even trace: by the file's counter if that skips rows."""
    if roles.index is not None:
        counter = roles.index.values.astype(float)
        steps = np.diff(counter)
        if np.all(steps >= 1) and np.any(steps > 1):
            log.notes.append(
                f"{roles.index} skips {int(np.sum(steps - 1))} rows; the gaps are kept"
            )
            return counter - counter[0]
    return np.arange(size, dtype=float)


def _times(
    table: Table, roles: Roles, row: Array, options: ReadOptions, log: Log
) -> tuple[Fraction, Array]:
    origin, stamps = Fraction(0), None
    if roles.time is not None and (factor := _time_factor(roles.time, table, options, log)):
        origin, stamps = clock.from_column(roles.time, factor)
        if options.sample_rate is None:
            return origin, stamps
    if not (rate := options.sample_rate or table.sample_rate):
        counter = f" ({roles.index} only counts rows)" if roles.index else ""
        raise columns.ask(
            f"no time column found{counter}", "--sample-rate or --time-column", table.columns
        )
    time = row / checks.positive_scalar("sample_rate", rate)
    if table.sample_rate and table.sample_rate != rate:
        log.warnings.append(f"--sample-rate {rate:g} overrides the file's {table.sample_rate:g} Hz")
    if stamps is not None:
        off = (stamps - time)[np.isfinite(stamps)]
        origin += Fraction(off.mean())
        if np.ptp(off) > 0.01 * time[-1]:
            log.warnings.append(
                f"--sample-rate {rate:g} does not fit {roles.time}, and overrides it"
            )
    if table.blank_rows and stamps is None and roles.index is None:
        log.warnings.append(
            f"{table.blank_rows} blank lines were skipped; if they are lost samples, write NaN "
            "there"
        )
    log.notes.append(f"time: evenly spaced at {rate:g} Hz from t = {float(origin):g} s")
    return origin, time


def _angle(column: Column, log: Log) -> Array:
    """In rad. Without a unit, the values must show theirs by spanning one cycle."""
    unit = (column.unit or re.split(r"[\s_/]", column.name)[-1]).casefold().strip(".")
    if unit in units.ANGLES:
        log.notes.append(f"phase: {column}, in {printable(unit)}")
        return units.ANGLES[unit] * column.values.real
    span = float(np.nanmax(column.values.real)) - float(np.nanmin(column.values.real))
    for unit in ("degrees", "rad", "cycles"):
        if 0.9 < span * units.ANGLES[unit] / (2 * np.pi) < 1.001:
            log.notes.append(f"phase: {column}; it spans {span:.4g}, so it is taken as {unit}")
            return units.ANGLES[unit] * column.values.real
    raise ValueError(
        f"the unit of {column} is not known, and it spans {span:.4g}, which is not one cycle: "
        "write [deg], [rad] or [cycles] in its header"
    )


def _require_readable(column: Column) -> None:
    if column.unreadable > max(3, MOST_UNREADABLE * len(column.values)):
        raise ValueError(
            f"{column} has {column.unreadable} cells that are not plain numbers, such as "
            f"{column.example}: "
            "save it with one decimal mark, and without thousands separators, units or dates"
        )


def read_recording(path: Path, options: ReadOptions, log: Log) -> Recording:
    table = read_table(path, log)
    size = len(table.columns[0].values)
    checks.require(size >= FEWEST_ROWS, "the rows of data", size, f"at least {FEWEST_ROWS}")
    doppler = options.is_raw
    roles = columns.assign_roles(
        table.columns,
        log,
        column=options.column,
        time_column=options.time_column,
        transit_column=options.transit_column,
        reference=options.reference,
        phase_column=options.phase_column,
        doppler=doppler,
        has_time_unit=options.time_unit is not None,
    )
    if options.needs_transit and roles.transit is None:
        raise columns.ask("no transit times found to weight by", "--transit-column", table.columns)
    forcing = [column for column in (roles.reference, roles.angle) if column]
    used = [*roles.signal, roles.time, roles.transit if options.needs_transit else None, *forcing]
    for column in filter(None, used):
        _require_readable(column)
        known = np.count_nonzero(np.isfinite(column.values))
        checks.require(
            known >= FEWEST_ROWS, f"the numbers in {column}", known, f"at least {FEWEST_ROWS}"
        )
        if known < size:
            example = f", such as {column.example}" if column.example else ""
            log.warnings.append(f"{size - known} cells of {column} are empty or no number{example}")

    values, unit = _signal(roles.signal, doppler, log)
    row = _places(roles, size, log)
    has_clock = roles.angle is None or bool(
        options.sample_rate
        or table.sample_rate
        or (roles.time and _seconds(options.time_unit or roles.time.unit))
    )
    origin, time = _times(table, roles, row, options, log) if has_clock else (Fraction(0), row)
    keep = np.isfinite(values) & np.isfinite(time)
    for column in forcing:
        keep &= np.isfinite(column.values)
    reference = angle = None
    if roles.reference:
        log.notes.append(f"reference: {roles.reference}")
        reference = roles.reference.values.real[keep]
    if roles.angle:
        angle = _angle(roles.angle, log)[keep]
    transit, factor = None, None
    if roles.transit is not None:
        factor = _seconds(options.transit_unit or roles.transit.unit)
        transit = roles.transit.values * (factor or 1.0)
        log.notes.append(
            f"transit time: {roles.transit}"
            + ("" if factor else "; its unit is not known (--transit-unit)")
        )
        if options.needs_transit:
            keep &= np.isfinite(transit) & (transit > 0)
        transit = transit[keep]
    kept = int(keep.sum())
    checks.require(kept >= FEWEST_ROWS, "the usable rows", kept, f"at least {FEWEST_ROWS}")
    log.notes.append(f"rows: {kept} used, {size - kept} dropped")
    if kept < size:
        values, time, row = values[keep], time[keep], row[keep]
    grid = clock.find_grid(time, row) if has_clock else None
    clock.report_damage(time, grid, log)
    return Recording(
        values=values,
        unit=unit,
        origin=origin,
        time=time,
        row=row,
        grid=grid,
        transit=transit,
        transit_in_seconds=factor is not None,
        n_dropped=size - kept,
        time_resolution=clock.resolution(time) if has_clock and not grid else 0.0,
        has_clock=has_clock,
        reference=reference,
        angle=angle,
    )
