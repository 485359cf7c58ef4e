"""From a file to a signal with its times, in SI units."""

import re
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property
from pathlib import Path

import numpy as np

from ldv.support import checks
from ldv.support.checks import Array
from ldv_lab.readers import column_roles, units
from ldv_lab.readers.column_roles import Roles
from ldv_lab.readers.formats import open_table
from ldv_lab.readers.metadata import column_metadata
from ldv_lab.readers.options import ReadOptions
from ldv_lab.readers.table import FEWEST_ROWS, Column, Log, printable
from ldv_lab.readers.time_axis import clock, timing

__all__ = ["ReadOptions", "Recording", "read_recording"]

MOST_UNREADABLE = 0.02  # more than this is a format we misread, not a few damaged cells
OVERLOAD = 9e37  # instruments that speak SCPI write 9.9e37 for a sample over range
NOTABLE_CLIPPING = 0.01  # of the samples
REMARK = re.compile(r"(?i)[(\[](\w+ed|raw|mean|avg|[xyz]|ch\w*\W*\d|\d+|-)[)\]]")  # and no unit


@dataclass
class Recording:
    """Only rows that hold a signal and a time. `time` and `row` are built when first used."""

    values: Array  # float64, but a raw record keeps the width that it has in the file
    unit: str
    origin: Fraction  # s on the file's clock
    grid: clock.Grid | None
    transit: Array | None  # in s if `transit_in_seconds`
    transit_in_seconds: bool
    n_dropped: int
    time_resolution: float  # s: uneven or rounded times are multiples of this; else 0
    has_clock: bool  # else `time` only numbers the rows
    reference: Array | None  # the forcing, sampled with the signal, in any unit
    angle: Array | None  # rad: an encoder's phase of the forcing
    _times: timing.Times = field(repr=False)

    @cached_property
    def row(self) -> Array:
        """Each sample's place in an even trace."""
        row = self._times.row
        return np.arange(len(self.values), dtype=float) if row is None else row

    @cached_property
    def time(self) -> Array:
        """In s since the origin."""
        times = self._times
        if times.stamps is not None:
            return times.stamps
        time = np.arange(len(self.values), dtype=float) if times.row is None else times.row.copy()
        time /= times.rate
        return time

    @property
    def is_complete(self) -> bool:
        """Whether `row` is 0, 1, 2, …"""
        return self._times.row is None

    @property
    def first_time(self) -> float:
        """`time[0]`, without building `time`."""
        times = self._times
        if times.stamps is not None:
            return float(times.stamps[0])
        return 0.0 if times.row is None else float(times.row[0] / times.rate)


def _raw(parts: list[Column], keep: timing.KeptRows, options: ReadOptions, log: Log) -> Array:
    first = parts[0]
    if len(parts) == 2:
        log.notes.append(f"signal: I from {first}, Q from {parts[1]}")
        real, imaginary = (part.values.real[keep] for part in parts)
        values = np.empty(len(real), np.result_type(real, imaginary, np.complex64))
        values.real, values.imag = real, imaginary
        return values
    if units.same_quantity(options.unit or first.unit, "m/s"):
        raise ValueError(f"{first} is already a velocity: leave out --fringe-spacing")
    log.notes.append(
        f"signal: {first}, a raw {'I/Q' if np.iscomplexobj(first.values) else 'real'} Doppler "
        "record"
    )
    return first.values[keep]


def _in_si(
    column: Column, keep: timing.KeptRows, options: ReadOptions, log: Log
) -> tuple[Array, str]:
    if np.iscomplexobj(column.values):
        raise ValueError(f"{column} is complex: pass --fringe-spacing to read it as an I/Q record")
    given = printable(options.unit or column_metadata.signal_unit(column, log))
    unit, factor = units.lookup(given) or (given, 1.0)
    if options.unit and units.lookup(column.unit) not in (None, units.lookup(given)):
        log.warn(f"--unit {given} overrides the unit of {column}")
    if unit:
        if "/" in unit and not units.lookup(unit):
            log.warn(f"the unit {unit} is not known, so the results are in it, not in m/s")
        converted = f", converted from {given}" if factor != 1 else ""
        log.notes.append(f"signal: {column}, in {unit}{converted}")
    else:
        name = column.name.casefold()
        is_velocity = not name or column_roles.VELOCITY.fullmatch(name)
        hints_at_unit = re.search("[mc]m", name) or re.search(
            r"[(\[]", REMARK.sub("", column.header)
        )
        unit = "m/s" if is_velocity and not hints_at_unit else "a.u."
        log.notes.append(f"signal: {column}; no unit is given, so it is labelled {unit}")
    values = np.ascontiguousarray(column.values[keep], float)
    if factor != 1:
        values *= factor
    if unit == "full scale":
        at_rail = ((values > 0.99) & (values <= 1)) | ((values < -0.99) & (values >= -1))
        at_rail[1:] &= values[1:] == values[:-1]
        if at_rail.mean() > NOTABLE_CLIPPING:
            log.warn(
                f"{100 * at_rail.mean():.0f} % of the samples are clipped at full scale, so the "
                "amplitude is too small: lower the gain"
            )
    return values, unit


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
    if column.unreadable > max(3, MOST_UNREADABLE * column.size):
        raise ValueError(
            f"{column} has {column.unreadable} cells that are not plain numbers, such as "
            f"{column.example}: "
            "save it with one decimal mark, and without thousands separators or units"
        )


def _length(used: list[Column], roles: Roles, table: list[Column], log: Log) -> int:
    """The rows up to the signal's end, where other channels of a text file go on without it."""
    signal = roles.signal[0]
    if not signal.is_text or signal.unreadable or not np.isnan(signal.values[-1]):
        return signal.size
    end = signal.size - int(np.isnan(signal.values[::-1]).argmin())
    others = [c for c in table if c.group == signal.group and c not in (*used, roles.index)]
    if signal.size - end < 2 and roles.time and np.isfinite(roles.time.values[-1]):
        return signal.size  # more likely one lost cell
    if not any(np.isfinite(column.values[-1]) for column in others):
        return signal.size
    log.notes.append(f"{signal} ends after {end} of the {signal.size} rows")
    return end


def _usable(column: Column, size: int, log: Log) -> Array | bool:
    """Which of the first `size` values are numbers in range; the others are reported."""
    _require_readable(column)
    values = column.values[:size]
    if np.isrealobj(values) and -OVERLOAD <= float(values.min()) <= float(values.max()) <= OVERLOAD:
        return True  # the usual case needs no memory
    usable, over = np.isfinite(values), np.isinf(values)
    if values.dtype.kind == "f" and values.itemsize > 2:
        over = (values > OVERLOAD) | (values < -OVERLOAD)
        usable &= ~over
    known, beyond = np.count_nonzero(usable), np.count_nonzero(over)
    what = f"the numbers{' in range' * bool(beyond)} in {column}"
    checks.require(known >= FEWEST_ROWS, what, known, f"at least {FEWEST_ROWS}")
    if beyond:
        log.warn(
            f"{beyond} of {size} samples of {column} are over range (clipped) and were dropped; "
            "losing the peaks can bias the result, so record with a wider range"
        )
    if lost := size - known - beyond:
        example = f", such as {column.example}" if column.example else ""
        log.warn(
            f"{lost} cells of {column} are empty or no number{example}"
            if column.is_text
            else f"{lost} values of {column} are missing: NaN, a fill value or not valid"
        )
    return usable


def _recording(table: list[Column], options: ReadOptions, log: Log) -> Recording:
    size = table[0].size
    checks.require(size >= FEWEST_ROWS, "the rows of data", size, f"at least {FEWEST_ROWS}")
    roles = column_roles.assign_roles(
        table,
        log,
        column=options.column,
        time_column=options.time_column,
        transit_column=options.transit_column,
        reference=options.reference,
        phase_column=options.phase_column,
        doppler=options.is_raw,
        has_time_unit=options.time_unit is not None,
    )
    if options.needs_transit and roles.transit is None:
        raise column_roles.ask("no transit times found to weight by", "--transit-column", table)
    for part in roles.signal:
        _require_readable(part)
    factor = timing.time_factor(roles, table, options, timed := Log())
    needed = roles.time if factor else None, roles.transit if options.needs_transit else None
    used = [c for c in (*roles.signal, *needed, roles.reference, roles.angle) if c]
    size = _length(used, roles, table, log)
    usable: Array | bool = True
    for column in used:
        usable &= _usable(column, size, log)
    if roles.transit and options.needs_transit:
        usable &= roles.transit.values[:size] > 0
    kept = int(np.count_nonzero(np.broadcast_to(usable, size)))
    checks.require(kept >= FEWEST_ROWS, "the usable rows", kept, f"at least {FEWEST_ROWS}")
    keep: timing.KeptRows = slice(size)
    if kept < size:
        keep = np.flatnonzero(usable)

    if options.is_raw:
        values, unit = _raw(roles.signal, keep, options, log), "m/s"
    else:
        values, unit = _in_si(roles.signal[0], keep, options, log)
    log.notes += timed.notes
    log.warnings += timed.warnings
    times = timing.find_times(roles, table, factor, keep, options, log)
    has_clock = times is not None
    times = times or timing.Times(row=timing.places(roles, keep, Log()))
    reference = angle = transit = transit_factor = None
    if roles.reference:
        log.notes.append(f"reference: {roles.reference}")
        reference = roles.reference.values.real[keep]
    if roles.angle:
        angle = _angle(roles.angle, log)[keep]
    if roles.transit:
        transit_factor = units.seconds(options.transit_unit or roles.transit.unit)
        transit = roles.transit.values[keep] * (transit_factor or 1.0)
        log.notes.append(
            f"transit time: {roles.transit}"
            + ("" if transit_factor else "; its unit is not known (--transit-unit)")
        )
    log.notes.append(f"rows: {kept} used, {size - kept} dropped")
    return Recording(
        values=values,
        unit=unit,
        origin=times.origin,
        grid=times.grid,
        transit=transit,
        transit_in_seconds=transit_factor is not None,
        n_dropped=size - kept,
        time_resolution=times.resolution,
        has_clock=has_clock,
        reference=reference,
        angle=angle,
        _times=times,
    )


def read_recording(path: Path, options: ReadOptions, log: Log) -> Recording:
    with open_table(path, log) as table:
        return _recording(table, options, log)
