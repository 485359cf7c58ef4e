"""From the columns of a table to channels in SI units.

Every channel is made in the same steps: give the columns their roles, find the unit of time, drop
the rows that are not usable, and build the time axis. A reference takes these steps by itself, so
it keeps its own clock, and its empty cells cost the signal nothing. A table that `open_table` has
parsed can be read any number of times.
"""

from typing import Any, NamedTuple

import numpy as np

from ldv.support.warning_types import option
from ldv_lab.channel import Channel, Recording, Rows, TimeAxis
from ldv_lab.readers import angle, column_roles, units, values
from ldv_lab.readers.column_choice import ask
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


class Sampling(NamedTuple):
    """The rows of a table that a channel uses, and their times."""

    rows: Rows
    axis: TimeAxis


def _reference(
    roles: Roles, log: Log, *, is_beside_signal: bool, of_signal: Sampling | None = None
) -> Channel:
    """The reference's channel. `of_signal` is the sampling of a signal on the same clock."""
    column, own = roles.signal[0], Log(warnings=log.warnings)
    time_factor = timing.time_factor(roles, own)
    rows, dropped = values.usable_rows(roles, own, has_times=time_factor is not None)
    log.note(f"reference: {column}")
    if of_signal and np.array_equal(np.asarray(rows), np.asarray(of_signal.rows)):
        axis = of_signal.axis
    else:
        axis = timing.find_axis(roles, time_factor, rows, own)
        log.notes += [f"reference, {note}" for note in own.notes]
    unit = values.reference_unit(column, is_beside_signal, log)
    samples = column.values.real[rows]
    if unit.factor != 1:
        samples = samples * unit.factor
    return Channel(samples, unit.name, column.name, axis, n_dropped=dropped)


def read_reference(table: list[Column], log: Log, **options: Any) -> Channel:
    """A reference alone, from a table without the signal.

    The `options` are those of `ldv.analyze`: reference, time_column, time_unit and sample_rate.
    """
    finder = RoleFinder(table, log, options)
    return _reference(finder.roles([finder.lone_reference()]), log, is_beside_signal=False)


def read_recording(
    table: list[Column],
    log: Log,
    *,
    is_raw: bool | None = False,
    needs_transit: bool = False,
    **options: Any,
) -> Recording:
    """One signal of the table, with what belongs to it.

    With `is_raw` the signal is a photodetector's, real or I/Q, and keeps its values as they are;
    None means raw if it is I/Q. With `needs_transit`, rows without a transit time are dropped. The
    other `options` are those of `ldv.analyze` that concern reading: column, time_column,
    transit_column, reference, phase_column, unit, time_unit, transit_unit and sample_rate.
    """
    if is_raw or is_raw is None:
        options |= column_roles.split_pair(options.get("column"), table)
    finder = RoleFinder(table, log, options)
    parts = finder.signal(is_raw=bool(is_raw))
    finder.refuse_clock_as_signal(parts)
    roles, first = finder.roles(parts), parts[0]
    if needs_transit and roles.transit is None:
        raise ask("no transit times to weight by", option("transit_column"), table)
    values.require_readable(first)
    if is_raw is None:
        is_raw = values.is_iq(parts)
    if is_raw:
        unit = values.raw_unit(parts, options.get("unit"), log)
    else:
        unit = values.signal_unit(first, options.get("unit"), log)

    time_factor = timing.time_factor(roles, log)
    rows, dropped = values.usable_rows(
        roles, log, has_times=time_factor is not None, needs_transit=needs_transit
    )
    samples = values.raw(parts, rows) if is_raw else values.scaled(first, rows, unit.factor)
    axis = timing.find_axis(roles, time_factor, rows, log)
    signal = Channel(
        samples, unit.name, first.name, axis, n_dropped=dropped, is_unit_assumed=unit.is_assumed
    )

    found = Recording(signal, position=column_metadata.position(first, log))
    if "reference" in finder.chosen:
        own = finder.beside(finder.chosen["reference"], roles)
        of_signal = Sampling(rows, axis) if own.timed is first else None
        reference = _reference(own, log, is_beside_signal=True, of_signal=of_signal)
        found.reference = reference.on_clock_of(signal)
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
