"""Which rows of a channel are usable, and their values in SI units.

A row is dropped if one of the columns that the channel needs has no number there, or one that is
over range. Each cause is counted in a warning. Two kinds of empty cell are no damage: those after
the end of a short channel, and those between the samples of a slow one.
"""

import re
from dataclasses import replace

import numpy as np

from ldv.support.checks import Array
from ldv.support.warning_types import option
from ldv_lab.channel import Rows
from ldv_lab.readers import units
from ldv_lab.readers.column_roles import Roles
from ldv_lab.readers.metadata import column_metadata, header_keys
from ldv_lab.readers.table import FEWEST_ROWS, Column, Log, printable
from ldv_lab.readers.units import Unit

MOST_UNREADABLE = 0.02  # more than this is a format we misread, not a few damaged cells
OVERLOAD = 9e37  # instruments that speak SCPI write 9.9e37 for a sample over range
# Words in brackets that are surely no unit, as in "u (filtered)".
REMARK = re.compile(r"(?i)[(\[](\w+ed|raw|mean|avg|[xyz]|ch\w*\W*\d|\d+|-)[)\]]")


def require_readable(column: Column) -> None:
    """Refuse a column whose values cannot be trusted."""
    if column.refusal:
        raise ValueError(f"{column} {column.refusal}")
    if column.unreadable > max(3, MOST_UNREADABLE * column.size):
        problem = f"{column.unreadable} cells that are not plain numbers, such as {column.example}"
        raise ValueError(f"{column} has {problem}: save them without units or thousands marks")


def _length(used: list[Column], roles: Roles, log: Log) -> int:
    """The rows up to the signal's end, where other channels of a table go on without it."""
    signal = roles.signal[0]
    if not signal.is_text or signal.unreadable or not np.isnan(signal.values[-1]):
        return signal.size
    empty_at_end = int(np.isnan(signal.values[::-1]).argmin())
    end = signal.size - empty_at_end
    is_one_lost_cell = empty_at_end < 2 and roles.time and np.isfinite(roles.time.values[-1])
    others = [c for c in roles.table if c.group == signal.group and c not in (*used, roles.counter)]
    if is_one_lost_cell or not any(np.isfinite(column.values[-1]) for column in others):
        return signal.size
    log.note(f"{signal} ends after {end} of the {signal.size} rows")
    return end


def _stride(usable: Array) -> int:
    """The rows from one usable value to the next; 0 unless that is always the same."""
    steps = np.diff(np.flatnonzero(usable))
    return int(steps[0]) if steps.min() == steps.max() else 0


def _usable(column: Column, size: int, log: Log) -> Array | bool:
    """Which of the first `size` values are numbers in range. The others are reported."""
    require_readable(column)
    values = column.values[:size]
    parts = (values.real, values.imag) if np.iscomplexobj(values) else (values,)
    if all(-OVERLOAD <= float(part.min()) <= float(part.max()) <= OVERLOAD for part in parts):
        return True  # the usual case needs no memory
    over = np.abs(values) > np.float64(OVERLOAD)
    usable = np.isfinite(values) & ~over
    known, beyond = np.count_nonzero(usable), np.count_nonzero(over)
    if known < FEWEST_ROWS:
        raise ValueError(f"{column} must have at least {FEWEST_ROWS} numbers in range, got {known}")
    if beyond:
        problem = f"{beyond} of {size} samples of {column} are over range (clipped), and dropped"
        log.damage(f"{problem}; losing the peaks can bias the result, so record with a wider range")
    lost = size - known - beyond
    is_sparse = lost >= known - 1 and not column.unreadable
    if is_sparse and (stride := _stride(usable)) > 1:
        log.note(f"{column} has a sample in one row of {stride}")
    elif lost and column.is_text:
        example = f", such as {column.example}" if column.example else ""
        log.damage(f"{lost} cells of {column} are empty or no number{example}")
    elif lost:
        log.damage(f"{lost} values of {column} are missing: NaN, a fill value or not valid")
    return usable


def usable_rows(
    roles: Roles, log: Log, *, has_times: bool, needs_transit: bool = False
) -> tuple[Rows, int]:
    """(the rows in which every needed column has a number, how many others were dropped)."""
    used = list(roles.signal)
    if roles.time and has_times:
        used.append(roles.time)
    if roles.transit and needs_transit:
        used.append(roles.transit)
    if roles.angle:
        used.append(roles.angle)
    size = _length(used, roles, log)
    usable: Array | bool = True
    for column in used:
        usable &= _usable(column, size, log)
    if roles.transit and needs_transit:
        usable &= roles.transit.values[:size] > 0
    kept = int(np.count_nonzero(np.broadcast_to(usable, size)))
    if kept < FEWEST_ROWS:
        raise ValueError(f"the usable rows must be at least {FEWEST_ROWS}, got {kept}")
    rows = slice(0, size) if kept == size else np.flatnonzero(usable)
    return rows, size - kept


def _warn_of_scaling(column: Column, log: Log) -> None:
    """Name any gain or offset that the source gives for the column, since none is applied."""
    for entry in header_keys.nearest(column.metadata, "scaling"):
        log.warn(entry.warning)


def _assumed_unit(column: Column) -> str:
    """m/s if it is untitled or named like a velocity, unless its title hints at another unit."""
    is_velocity = not column.name or units.VELOCITY_NAME.fullmatch(column.name)
    has_brackets = re.search(r"[(\[]", REMARK.sub("", column.header))
    has_hint = has_brackets or re.search("(?i)[mc]m", column.name)
    return "m/s" if is_velocity and not has_hint else "a.u."


def signal_unit(column: Column, chosen: str | None, log: Log) -> Unit:
    """The unit of the results. It follows from the one that the caller has `chosen`, if any."""
    if np.iscomplexobj(column.head):
        raise ValueError(f"{column} is complex: pass {option('fringe_spacing')} for an I/Q record")
    _warn_of_scaling(column, log)
    given = printable(chosen or column_metadata.value_unit(column, f"pass {option('unit')}", log))
    if not given:
        assumed = _assumed_unit(column)
        log.note(f"signal: {column}; no unit is given, so it is labelled {assumed}")
        return Unit(assumed, is_assumed=True)
    known, of_column = units.lookup(given), units.lookup(column.unit)
    if chosen and of_column and of_column != known:
        log.warn(f"{option('unit', given)} overrides the unit of {column}")
    if "/" in given and not known:
        log.warn(f"the unit {given} is not known, so the results are in it, not in m/s")
    unit = known or Unit(given)
    converted = f", converted from {given}" if unit.factor != 1 else ""
    log.note(f"signal: {column}, in {unit.name}{converted}")
    return unit


def _may_be_shared(unit: str, reference: Column) -> bool:
    """Whether a unit that a file gives for its signal and its reference alike can be the latter's.

    An oscilloscope's volts can. A velocity's unit can only if the reference is named like one.
    """
    if units.same_quantity(unit, "m/s"):
        return bool(units.VELOCITY_NAME.fullmatch(reference.name))
    return units.same_quantity(unit, "V")


def reference_unit(column: Column, is_beside_signal: bool, log: Log) -> Unit:
    """The reference's unit, found as a signal's is."""
    if is_beside_signal:
        general = [e for e in column.metadata if e.quantity == "unit" and not e.is_own]
        of_signal = [entry for entry in general if not _may_be_shared(str(entry.value), column)]
        column = replace(column, metadata=[e for e in column.metadata if e not in of_signal])
    _warn_of_scaling(column, log)
    try:
        given = column_metadata.value_unit(column, "give it one unit, in its title", log)
    except ValueError as contradiction:  # no option settles it, and the phase does not depend on it
        log.warn(str(contradiction))
        given = column.unit
    return units.lookup(given) or Unit(printable(given) or "a.u.")


def is_iq(parts: list[Column]) -> bool:
    """Whether a signal is a pair of columns, or complex."""
    return len(parts) == 2 or np.iscomplexobj(parts[0].head)


def raw_unit(parts: list[Column], chosen: str | None, log: Log) -> Unit:
    """As `signal_unit`, for a raw Doppler record. Its unit does not matter, but is no velocity."""
    if len(parts) == 1 and units.same_quantity(chosen or parts[0].unit, "m/s"):
        raise ValueError(f"{parts[0]} is already a velocity: leave out {option('fringe_spacing')}")
    kind = "I/Q" if is_iq(parts) else "real"
    log.note(f"signal: {' and '.join(map(str, parts))}, a raw {kind} Doppler record")
    return Unit("a.u.")


def raw(parts: list[Column], rows: Rows) -> Array:
    """A raw record in the width that it has in the file. I and Q become one complex array."""
    if len(parts) == 1:
        return parts[0].values[rows]
    real, imaginary = (part.values.real[rows] for part in parts)
    values = real.astype(np.result_type(real, imaginary, np.complex64))
    values.imag = imaginary
    return values


def scaled(column: Column, rows: Rows, factor: float) -> Array:
    """These rows as floats, times `factor`."""
    values = np.ascontiguousarray(column.values[rows], float)
    return values if factor == 1 else values * factor
