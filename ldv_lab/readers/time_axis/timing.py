"""Build a channel's time axis, from a column of times or from a sample rate and a start.

The caller's sample rate outranks a column of times, and that outranks a rate in the metadata.
Whatever is overruled draws a warning. The two sources also help each other: a rate that agrees
with the column can show its unit, and can restore the digits of times that were rounded.
"""

import math
import re
from datetime import timedelta
from fractions import Fraction
from itertools import product

import numpy as np

from ldv.support.checks import Array
from ldv.support.warning_types import option
from ldv_lab.channel import Grid, Rows, TimeAxis
from ldv_lab.readers import units
from ldv_lab.readers.column_choice import ask
from ldv_lab.readers.column_roles import Roles
from ldv_lab.readers.metadata import column_metadata
from ldv_lab.readers.table import Column, Log, printable
from ldv_lab.readers.time_axis import clock
from ldv_lab.readers.time_axis.stamps import DAY

RATE_SLACK = 1e-3  # by which the spacing of a column of times may differ from the metadata's rate
UNIT_SLACK = 0.02  # the same, where a rate has only to show the column's unit


def _rows_per_unit(time: Column) -> float:
    """The mean rate of a column of times, in its own unit; NaN if it does not advance."""
    known = np.flatnonzero(np.isfinite(time.head))
    if not len(known):
        return math.nan
    first, last = known[0], known[-1]
    advance = np.subtract(time.head.real[last], time.head.real[first], dtype=float)
    return (last - first) / advance if advance > 0 else math.nan


def _unit_by_rate(time: Column, signal: Column) -> str:
    """The unit in which a column of times advances at the metadata's sample rate, if any."""
    rows_per_unit = _rows_per_unit(time)
    for rate, unit in product(column_metadata.rates(signal), ("s", "ms", "us", "ns")):
        if rate.agrees(rows_per_unit / units.KNOWN[unit].factor, UNIT_SLACK):
            return unit
    return ""


def _is_plain_time(time: Column) -> bool:
    """Whether its title makes seconds the custom, as "time" does but "arrival time" does not."""
    has_brackets = re.search(r"[(\[]\w", time.header)
    return time.name.casefold() in ("t", "time", "x_value") and not has_brackets


def _assumed_factor(time: Column, roles: Roles, has_odd_unit: bool, log: Log) -> float | None:
    """The unit in s of times that have none, or None if a rate or an angle makes them needless."""
    remedy, signal, is_plain = option("time_unit"), roles.timed, _is_plain_time(time)
    if roles.sample_rate:
        # If the rate bears out the custom, the times still say where t = 0 is.
        fits = math.isclose(_rows_per_unit(time), roles.sample_rate, rel_tol=UNIT_SLACK)
        if has_odd_unit or not (is_plain and fits):
            return None
    elif not has_odd_unit and (unit := _unit_by_rate(time, signal)):
        remark = f"time: {time}, in {unit}, as the sample rate shows (else pass {remedy})"
        log.note(remark, is_warning=is_plain and unit != "s")
        return units.seconds(unit)
    numeric = (c for c in roles.table if not c.is_flag and c.holds_numbers())
    is_untitled_axis = not time.header and (time.is_auxiliary or len(list(numeric)) == 2)
    is_seconds = not has_odd_unit and (is_plain or is_untitled_axis)
    if roles.angle and not (is_seconds and column_metadata.rates(signal)):
        return None
    if not is_seconds:
        raise ask(f"the unit of time in {time} is not known", f"{remedy} (s, ms, us)", roles.table)
    remark = f"time: {time}; no unit is given, so it is taken as s (else pass {remedy})"
    log.note(remark, is_warning=not is_plain)
    return 1.0


def time_factor(roles: Roles, log: Log) -> float | None:
    """The unit of the column of times in s; None if there is none, or it is not to be used."""
    time, time_unit, sample_rate = roles.time, roles.time_unit, roles.sample_rate
    if time is None:
        return None
    if time.date is not None:
        if sample_rate and not roles.is_time_chosen:
            return None
        zero = timedelta(seconds=float(time.date % DAY))
        log.note(f"time: {time}, clock times; t = 0 is at {zero}")
        return 1.0
    if time_unit and units.seconds(time.unit) not in (None, units.seconds(time_unit)):
        log.warn(f"{option('time_unit', time_unit)} overrides the unit of {time}")
    unit = time_unit or column_metadata.time_unit(time, roles.timed, log)
    if factor := units.seconds(unit):
        log.note(f"time: {time}, in {printable(unit)}")
        return factor
    return _assumed_factor(time, roles, has_odd_unit=bool(unit), log=log)


def _places(counter: Column | None, rows: Rows, log: Log) -> Array | None:
    """Each row's place in an even trace, by the counter if that skips rows; None for 0, 1, 2, …"""
    size = rows.stop if isinstance(rows, slice) else rows[-1] + 1
    if counter is not None and np.isfinite(counter.values[:size]).all():
        counts = counter.values[:size]
        steps = np.subtract(counts[1:], counts[:-1], dtype=float)
        if np.all(steps >= 1) and np.any(steps > 1):
            log.note(f"{counter} skips {int(np.sum(steps - 1))} rows; the gaps are kept")
            return np.subtract(counts[rows], counts[0], dtype=float)
    return None if isinstance(rows, slice) else rows.astype(float)


def _compare_with_metadata(axis: TimeAxis, time: Column, roles: Roles, log: Log) -> None:
    """Warn if even times contradict the metadata's rate, and restore rounded ones that fit it."""
    # LabVIEW writes a step of 1 where it knows none.
    rates = [r for r in column_metadata.rates(roles.timed) if r.hertz != 1 and not r.entry.warning]
    if not rates:
        return
    tick = axis.resolution
    if axis.grid:
        # Rounded times advance by at most a tick at once.
        tick = 0 if axis.grid.is_exact else clock.largest_step(axis)
        found, slack = 1 / axis.grid.step, RATE_SLACK + 2 * tick / np.ptp(axis.time)
        if not any(rate.agrees(found, slack) for rate in rates):
            remark = f"{time} runs at {found:.6g} Hz, but the file states {rates[0].entry.source}; "
            remark += f"the times are used: else pass {option('sample_rate')}"
            log.note(remark, is_warning=not roles.is_time_chosen)
    if not tick:
        return
    for rate in rates:
        low, high = clock.off_grid(axis, 1 / rate.hertz)
        if high - low < 1.1 * tick:
            # Numbers are rounded to the nearest tick, but a time of day is always rounded down.
            axis.origin += Fraction((low + high) / 2 if time.date is None else high)
            axis.set_rate(rate.hertz)
            log.note(f"the times are rounded, and rebuilt from {rate.entry.source}")
            return


def _use_times(axis: TimeAxis, time: Column, roles: Roles, log: Log) -> None:
    """Find the spacing and the resolution of the axis's stamps, and report their faults."""
    if np.ptp(axis.time) == 0:
        raise ask(f"all times in {time} are the same", option("sample_rate"), roles.table)
    axis.grid = clock.find_grid(axis)
    axis.resolution = 0.0 if axis.grid and axis.grid.is_exact else clock.resolution(axis.time)
    _compare_with_metadata(axis, time, roles, log)
    clock.report_repeats(axis, log)


def _override_times(axis: TimeAxis, time: Column, rate: float, log: Log) -> None:
    """Put the caller's `rate` (Hz) in place of the stamps. Their mean stays where it is."""
    low, high = clock.off_grid(axis, 1 / rate)
    if high - low > 0.01 * axis.size / rate + clock.resolution(axis.time):
        log.warn(f"{option('sample_rate', rate)} does not fit {time}, and overrides it")
    axis.origin += Fraction(axis.time.mean() - clock.centre(axis) / rate)
    axis.set_rate(rate)


def _segment_starts(signal: Column, starts: dict[int, Fraction], log: Log) -> dict[int, Fraction]:
    """The time in s of each segment's first row: by their starts, or else by their dates."""
    rows, dates = [0, *signal.segments], column_metadata.dates(signal)
    if all(row in starts for row in rows) and len({starts[row] for row in rows}) == len(rows):
        return starts
    if all(row in dates for row in rows):
        later = {row: dates[row] - dates[0] for row in rows}
        if 0 <= dates[0] < DAY:  # a mere time of day may pass midnight
            later = {row: delay % DAY for row, delay in later.items()}
        found = {row: starts.get(row, 0) + later[row] for row in rows}
        if len(set(found.values())) == len(rows):
            return found
    problem = f"the header repeats {len(rows) - 1} times without a later start time"
    log.warn(f"{problem}, so the segments are joined: if gaps lie between them, the wave is wrong")
    return {0: starts.get(0, Fraction(0))}


def _use_starts(axis: TimeAxis, roles: Roles, rows: Rows, log: Log) -> None:
    """Move even times to the start that the metadata give, for the record and for each segment."""
    signal = roles.timed
    found = column_metadata.starts(signal, is_rate_given=roles.sample_rate is not None, log=log)
    if 0 in found:
        axis.origin, entry = found[0].seconds, found[0].entry
        log.note(f"metadata: {entry.source}")
        log.warn(entry.warning)
        # Rigol's Start is the time of sample 0 of its Sequence.
        if entry.key == "start" and roles.counter and (first := float(roles.counter.head[0])) > 0:
            axis.origin += Fraction(first / axis.rate)
            taken = f"{roles.counter} starts at {first:g}, and {entry.source} is taken as the time"
            log.warn(f"{taken} of its sample 0; if it is that of the first row, the phase is off")
    if signal.segments:
        stated = {row: start.seconds for row, start in found.items()}
        _move_segments(axis, _segment_starts(signal, stated, log), rows, log)


def _move_segments(axis: TimeAxis, starts: dict[int, Fraction], rows: Rows, log: Log) -> None:
    """Give each segment its own start (s, by its first row), unless each follows the last."""
    firsts = np.array(sorted(starts))
    delays = np.array([float(starts[row] - starts[0]) - row / axis.rate for row in firsts])
    if np.abs(delays).max() > clock.EVEN / axis.rate:
        row = np.arange(rows.stop) if isinstance(rows, slice) else rows
        segment = np.searchsorted(firsts, row, side="right") - 1
        axis.stamps = row / axis.rate + delays[segment]
        axis.grid = Grid(1 / axis.rate, is_exact=True, has_jumps=True)
        log.note(f"each of the {len(firsts)} segments starts at its own time")


def _widen_grid(axis: TimeAxis) -> None:
    """Give a channel that fills only every n-th row its true step, and so its Nyquist frequency."""
    if axis.grid is None or axis.places is None or axis.grid.has_jumps:
        return
    if (stride := int(np.median(np.diff(axis.places)))) > 1:
        axis.stamps = axis.time  # they stay as they are while the places change
        places = (axis.places - axis.places[0]) / stride
        has_jumps = bool(np.any(places % 1))
        axis.grid = Grid(stride * axis.grid.step, axis.grid.is_exact, has_jumps)
        axis.places = None if np.all(np.diff(places) == 1) else places


def _use_rate(axis: TimeAxis, roles: Roles, rows: Rows, log: Log) -> None:
    """Space the rows evenly, at the caller's rate or at that of the metadata."""
    signal = roles.timed
    if rate := roles.sample_rate or column_metadata.sample_rate(signal, log):
        axis.set_rate(rate)
        _use_starts(axis, roles, rows, log)
        if signal.blank_rows and roles.counter is None:
            problem = f"{signal.blank_rows} blank lines were skipped"
            log.warn(f"{problem}; if they are lost samples, write NaN there")
    elif roles.angle:
        axis.has_clock = False
    else:
        counter = f" ({roles.counter} only counts rows)" if roles.counter else ""
        remedy = f"{option('sample_rate')} or {option('time_column')}"
        raise ask(f"no time column found for {roles.signal[0]}{counter}", remedy, roles.table)


def find_axis(roles: Roles, factor: float | None, rows: Rows, log: Log) -> TimeAxis:
    """The times of these rows of a channel. `factor` is what `time_factor` gave."""
    size = rows.stop if isinstance(rows, slice) else len(rows)
    axis = TimeAxis(size, places=_places(roles.counter, rows, log))
    given, rates = roles.sample_rate, column_metadata.rates(roles.timed)
    if given and rates and not any(rate.agrees(given, slack=1e-9) for rate in rates):
        log.warn(f"{option('sample_rate', given)} overrides the file's {rates[0].hertz:g} Hz")
    if roles.time and factor:
        axis.origin, stamps, axis.date = clock.from_column(roles.time, factor)
        axis.stamps = stamps[rows]
        if given:
            _override_times(axis, roles.time, given, log)
        else:
            _use_times(axis, roles.time, roles, log)
    else:
        _use_rate(axis, roles, rows, log)
    if axis.date is None:
        axis.date = column_metadata.dates(roles.time or roles.timed).get(0)
    if axis.has_clock and (given or not factor):
        log.note(f"time: evenly spaced at {axis.rate:g} Hz from t = {float(axis.origin):g} s")
    _widen_grid(axis)
    return axis
