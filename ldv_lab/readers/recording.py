"""From the columns of a table to channels in SI units.

Every channel is made in the same steps: give the columns their roles, find the unit of time, drop
the rows that are not usable, and build the time axis. A reference takes these steps by itself, so
it keeps its own clock, and its empty cells cost the signal nothing. A table that `open_table` has
parsed can be read any number of times.
"""

import numpy as np

from ldv.support import checks
from ldv.support.warning_types import option
from ldv_lab.channel import Channel, Recording, Rows, TimeAxis
from ldv_lab.readers import column_roles, units, values
from ldv_lab.readers.angle import read_angle
from ldv_lab.readers.column_roles import Choice, Roles, find_column
from ldv_lab.readers.metadata import column_metadata
from ldv_lab.readers.table import Column, Log
from ldv_lab.readers.time_axis import timing


def check_units(time_unit: str | None, transit_unit: str | None, unit: str | None) -> None:
    """Refuse options that cannot be units, before any file is opened."""
    for name, value in (("time_unit", time_unit), ("transit_unit", transit_unit)):
        if value is not None and not units.seconds(str(value)):
            raise ValueError(f"{option(name)} must be s, ms, us, ns, min, h or d, got {value!r}")
    is_text = unit is None or (isinstance(unit, str) and bool(unit.strip()))
    checks.require(is_text, option("unit"), repr(unit), "a text such as mm/s")


def _reference(
    roles: Roles,
    time_unit: str | None,
    sample_rate: float | None,
    log: Log,
    shared: tuple[Rows, TimeAxis] | None = None,
) -> Channel:
    """The reference's channel. `shared` is the rows and the axis of a signal on the same clock."""
    column, own = roles.signal[0], Log(warnings=log.warnings)
    values.require_readable(column)
    unit, factor = values.reference_unit(column, log)
    time_factor = timing.time_factor(roles, time_unit, sample_rate, own)
    rows, dropped = values.usable_rows(roles, time_factor is not None, False, own)
    log.note(f"reference: {column}")
    if shared and np.array_equal(np.asarray(rows), np.asarray(shared[0])):
        axis = shared[1]
    else:
        axis = timing.find_axis(roles, time_factor, rows, sample_rate, own)
        log.notes += [f"reference, {note}" for note in own.notes]
    samples = column.values.real[rows]
    return Channel(samples if factor == 1 else samples * factor, unit, column.name, axis, dropped)


def _reference_beside(
    signal: Channel,
    rows: Rows,
    roles: Roles,
    own: Roles,
    time_unit: str | None,
    sample_rate: float | None,
    log: Log,
) -> Channel:
    """The reference with the roles `own`, in the table that gave the signal these `rows`.

    The caller's unit of time and sample rate are about the signal's clock. They apply to another
    clock only where the source leaves that one open.
    """
    column, first = own.signal[0], roles.signal[0]
    if column_roles.shares_clock(own, roles):
        if not own.time:  # the reference may have no metadata of its own
            sample_rate = signal.axis.rate if not column_metadata.timing(column) else sample_rate
        return _reference(own, time_unit, sample_rate, log, (rows, signal.axis))
    rates = [[rate.entry for rate in column_metadata.rates(c)] for c in (column, first)]
    if own.time:
        time_unit, sample_rate = (None if units.seconds(own.time.unit) else time_unit), None
    elif rates[0] and [e.value for e in rates[0]] != [e.value for e in rates[1]]:
        sample_rate = None
    elif column.size != first.size and not (rates[0] and rates[0][0].distance == 0):
        problem = f"{column} has {column.size} values, but {first} has {first.size}"
        raise ValueError(f"{problem}: give the reference its own times or sample rate")
    return _reference(own, time_unit, sample_rate, log).on_clock_of(signal)


def read_reference(
    table: list[Column],
    log: Log,
    *,
    reference: Choice = None,
    time_column: Choice = None,
    time_unit: str | None = None,
    sample_rate: float | None = None,
) -> Channel:
    """A reference alone, from a table without the signal. See `ldv.analyze` for the options."""
    column = find_column(reference, "reference", table, log)
    time = find_column(time_column, "time_column", table, log)
    roles = column_roles.assign_reference(table, column, time, time_unit is not None, log)
    return _reference(roles, time_unit, sample_rate, log)


def read_recording(
    table: list[Column],
    log: Log,
    *,
    time_unit: str | None = None,
    sample_rate: float | None = None,
    unit: str | None = None,
    transit_unit: str | None = None,
    is_raw: bool | None = False,
    needs_transit: bool = False,
    column: Choice = None,
    **columns: Choice,
) -> Recording:
    """One signal of the table, with what belongs to it. See `ldv.analyze` for the options.

    `columns` may name a `time_column`, `transit_column`, `reference` and `phase_column`. With
    `is_raw` the signal is a photodetector's, real or I/Q, and keeps its values as they are; None
    means raw if it is I/Q. With `needs_transit`, rows without a transit time are dropped.
    """
    parts = column_roles.find_signal(column, is_raw is not False, table, log)
    chosen = {name: find_column(choice, name, table, log) for name, choice in columns.items()}
    roles = column_roles.assign_roles(table, parts, chosen, bool(is_raw), bool(time_unit), log)
    if needs_transit and roles.transit is None:
        raise column_roles.ask("no transit times to weight by", option("transit_column"), table)
    first = roles.signal[0]
    values.require_readable(first)
    if is_raw is None:
        is_raw = len(roles.signal) == 2 or np.iscomplexobj(first.head)
    if is_raw:
        values.note_raw(roles.signal, unit, log)
    unit, factor, is_assumed = (
        ("a.u.", 1.0, False) if is_raw else values.signal_unit(first, unit, log)
    )

    time_factor = timing.time_factor(roles, time_unit, sample_rate, log)
    rows, dropped = values.usable_rows(roles, time_factor is not None, needs_transit, log)
    samples = values.raw_values(roles.signal, rows)
    if not is_raw:
        samples = np.ascontiguousarray(samples, float)
        samples = samples if factor == 1 else samples * factor
    if unit == "full scale":
        values.warn_of_clipping(samples, log)
    axis = timing.find_axis(roles, time_factor, rows, sample_rate, log)
    signal = Channel(samples, unit, first.name, axis, dropped, is_assumed)

    found = Recording(signal, position=column_metadata.position(first, log))
    if own := roles.reference:
        found.reference = _reference_beside(signal, rows, roles, own, time_unit, sample_rate, log)
    if roles.angle:
        found.angle = read_angle(roles.angle, rows, log)
    if roles.transit:
        _add_transit(found, roles.transit, rows, transit_unit, log)
    log.note(f"rows: {len(samples)} used, {dropped} dropped")
    return found


def _add_transit(found: Recording, column: Column, rows: Rows, unit: str | None, log: Log) -> None:
    """Give the recording its transit times: in s if their unit is known, and else as they are."""
    factor = units.seconds(unit or column.unit)
    found.transit, found.transit_in_seconds = column.values[rows] * (factor or 1.0), bool(factor)
    remark = "" if factor else f"; its unit is not known ({option('transit_unit')})"
    log.note(f"transit time: {column}{remark}")
