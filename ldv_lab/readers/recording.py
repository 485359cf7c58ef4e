"""From the columns of a table to channels in SI units.

Every channel is made in the same steps: give the columns their roles, find the unit of time, drop
the rows that are not usable, and build the time axis. A reference takes these steps by itself, so
it keeps its own clock, and its empty cells cost the signal nothing. A table that `open_table` has
parsed can be read any number of times.
"""

from typing import Any

import numpy as np

from ldv.support.warning_types import option
from ldv_lab.channel import Channel, Recording, Rows, TimeAxis
from ldv_lab.readers import angle, column_roles, units, values
from ldv_lab.readers.column_roles import RoleFinder, Roles
from ldv_lab.readers.metadata import column_metadata
from ldv_lab.readers.table import Column, Log
from ldv_lab.readers.time_axis import timing


def check_units(time_unit: str | None, transit_unit: str | None, unit: str | None) -> None:
    """Refuse options that cannot be units, before any file is opened."""
    for name, value in (("time_unit", time_unit), ("transit_unit", transit_unit)):
        if value is not None and not units.seconds(str(value)):
            raise ValueError(f"{option(name)} must be s, ms, us, ns, min, h or d, got {value!r}")
    if unit is not None and not (isinstance(unit, str) and unit.strip()):
        raise ValueError(f"{option('unit')} must be a text such as mm/s, got {unit!r}")


def _reference(
    roles: Roles, log: Log, is_beside_signal: bool, shared: tuple[Rows, TimeAxis] | None = None
) -> Channel:
    """The reference's channel. `shared` is the rows and the axis of a signal on the same clock."""
    column, own = roles.signal[0], Log(warnings=log.warnings)
    time_factor = timing.time_factor(roles, own)
    rows, dropped = values.usable_rows(roles, time_factor is not None, False, own)
    log.note(f"reference: {column}")
    if shared and np.array_equal(np.asarray(rows), np.asarray(shared[0])):
        axis = shared[1]
    else:
        axis = timing.find_axis(roles, time_factor, rows, own)
        log.notes += [f"reference, {note}" for note in own.notes]
    unit, factor = values.reference_unit(column, is_beside_signal, log)
    samples = column.values.real[rows]
    return Channel(samples if factor == 1 else samples * factor, unit, column.name, axis, dropped)


def read_reference(table: list[Column], log: Log, **options: Any) -> Channel:
    """A reference alone, from a table without the signal.

    The `options` are those of `ldv.analyze`: reference, time_column, time_unit and sample_rate.
    """
    finder = RoleFinder(table, log, options)
    roles = finder.roles([finder.lone_reference()], is_reference=True)
    return _reference(roles, log, is_beside_signal=False)


def read_recording(table: list[Column], log: Log, **options: Any) -> Recording:
    """One signal of the table, with what belongs to it.

    The `options` are those of `ldv.analyze` that concern reading: column, time_column,
    transit_column, reference, phase_column, unit, time_unit, transit_unit and sample_rate. There
    are two more. With `is_raw` the signal is a photodetector's, real or I/Q, and keeps its values
    as they are; None means raw if it is I/Q. With `needs_transit`, rows without a transit time are
    dropped.
    """
    is_raw, needs_transit = options.get("is_raw", False), options.get("needs_transit", False)
    pair = {} if is_raw is False else column_roles.split_pair(options.get("column"), table)
    finder = RoleFinder(table, log, options | pair)
    roles = finder.roles(finder.signal(bool(is_raw)))
    if needs_transit and roles.transit is None:
        raise column_roles.ask("no transit times to weight by", option("transit_column"), table)
    first = roles.signal[0]
    values.require_readable(first)
    if is_raw is None:
        is_raw = len(roles.signal) == 2 or np.iscomplexobj(first.head)
    describe = values.raw_unit if is_raw else values.signal_unit
    unit, factor, is_assumed = describe(roles.signal, options.get("unit"), log)

    time_factor = timing.time_factor(roles, log)
    rows, dropped = values.usable_rows(roles, time_factor is not None, needs_transit, log)
    samples = values.raw(roles.signal, rows) if is_raw else values.scaled(first, rows, factor, log)
    axis = timing.find_axis(roles, time_factor, rows, log)
    signal = Channel(samples, unit, first.name, axis, dropped, is_assumed)

    found = Recording(signal, position=column_metadata.position(first, log))
    if "reference" in finder.chosen:
        own = finder.beside(finder.chosen["reference"], roles)
        shared = (rows, axis) if own.timed is first else None
        found.reference = _reference(own, log, is_beside_signal=True, shared=shared).on_clock_of(
            signal
        )
    if roles.angle:
        found.angle = angle.read_angle(roles.angle, rows, log)
    if roles.transit:
        seconds = units.seconds(options.get("transit_unit") or roles.transit.unit)
        found.transit = roles.transit.values[rows] * (seconds or 1.0)
        found.transit_in_seconds = seconds is not None
        remark = "" if seconds else f"; its unit is not known ({option('transit_unit')})"
        log.note(f"transit time: {roles.transit}{remark}")
    log.note(f"rows: {len(samples)} used, {dropped} dropped")
    return found
