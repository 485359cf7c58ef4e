"""When each sample was taken: from a column of times, or from a sample rate and a start."""

import re
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from ldv.support import checks
from ldv.support.checks import Array
from ldv_lab.readers import units
from ldv_lab.readers.column_roles import Roles, ask
from ldv_lab.readers.metadata import column_metadata, header_keys
from ldv_lab.readers.options import ReadOptions
from ldv_lab.readers.table import Column, Log, printable
from ldv_lab.readers.time_axis import clock

RATE_SLACK = 1e-3  # by which the spacing of a column of times may differ from a stated rate
KeptRows = slice | Array  # those that are used: the first so many, or their numbers


@dataclass
class Times:
    """Even times are given by their rate, and take no memory."""

    origin: Fraction = Fraction(0)  # s on the file's clock
    rate: float = 1.0  # Hz
    stamps: Array | None = None  # s since the origin, if the times are not row/rate
    row: Array | None = None  # each sample's place in an even trace, if that is not 0, 1, 2, …
    grid: clock.Grid | None = None
    resolution: float = 0.0  # s


def places(roles: Roles, keep: KeptRows, log: Log) -> Array | None:
    """Each row's place in an even trace: by the file's counter if that skips rows."""
    size = keep.stop if isinstance(keep, slice) else keep[-1] + 1
    if roles.index is not None and np.isfinite(counter := roles.index.values[:size]).all():
        steps = np.subtract(counter[1:], counter[:-1], dtype=float)
        if np.all(steps >= 1) and np.any(steps > 1):
            log.notes.append(
                f"{roles.index} skips {int(np.sum(steps - 1))} rows; the gaps are kept"
            )
            return np.subtract(counter[keep], counter[0], dtype=float)
    return None if isinstance(keep, slice) else keep.astype(float)


def _by_rate(time: Column, signal: Column) -> str:
    """The unit in which a column without one advances at a stated sample rate."""
    known = np.flatnonzero(np.isfinite(time.head))
    if len(known) < 2:
        return ""
    step = (float(time.head.real[known[-1]]) - float(time.head.real[known[0]])) / np.ptp(known)
    for rate in column_metadata.rates(signal):
        for unit in ("s", "ms", "us", "ns"):
            if step > 0 and rate.agrees(1 / step / units.KNOWN[unit][1], 0.02):
                return unit
    return ""


def time_factor(
    roles: Roles, columns: list[Column], options: ReadOptions, log: Log
) -> float | None:
    """The unit of the time column in s; None if that column is not used."""
    time, signal = roles.time, roles.signal[0]
    if time is None:
        return None
    if time.zero:
        if options.sample_rate and options.time_column is None:
            return None
        log.notes.append(f"time: {time}, clock times; t = 0 is at {time.zero}")
        return 1.0
    if options.time_unit:
        factor = units.seconds(options.time_unit)
        if units.seconds(time.unit) not in (None, factor):
            log.warn(f"--time-unit {options.time_unit} overrides the unit of {time}")
        log.notes.append(f"time: {time}, in {options.time_unit}")
        return factor
    unit = column_metadata.time_unit(time, signal, log)
    if factor := units.seconds(unit):
        log.notes.append(f"time: {time}, in {printable(unit)}")
        return factor
    if options.sample_rate:
        return None
    if not unit and (unit := _by_rate(time, signal)):
        log.notes.append(f"time: {time}, in {unit}, as the stated sample rate shows")
        return units.seconds(unit)
    # Seconds are the custom for "time", but not for a burst processor's arrival times.
    plain = time.name.casefold() in ("t", "time", "x_value") and not re.search(
        r"[(\[]\w", time.header
    )
    if unit or not (plain or (not time.header and sum(map(Column.holds_numbers, columns)) == 2)):
        if options.phase_column is not None:
            return None
        raise ask(f"the unit of time in {time} is not known", "--time-unit (s, ms, us)", columns)
    if options.phase_column is not None and not column_metadata.rates(signal):
        return None
    remark = f"time: {time}; no unit is given, so it is taken as s (else pass --time-unit)"
    (log.notes.append if plain else log.warn)(remark)
    return 1.0


def _check_against_stated(times: Times, roles: Roles, options: ReadOptions, log: Log) -> None:
    """Even times must run at the stated rate, which also restores them if they are rounded."""
    # LabVIEW writes a step of 1 where it knows none.
    rates = [r for r in column_metadata.rates(roles.signal[0]) if r.hertz != 1 and not r.fact.doubt]
    if not (rates and times.stamps is not None and roles.time):
        return
    # Rounded times advance by at most this much at once.
    jump = times.resolution
    if times.grid:
        found = 1 / times.grid.step
        jump = 0 if times.grid.is_exact else clock.largest_step(times.stamps, times.row)
        slack = RATE_SLACK + 2 * jump / np.ptp(times.stamps)
        if not any(rate.agrees(found, slack) for rate in rates):
            problem = f"{roles.time} runs at {found:.6g} Hz, but the file states "
            problem += rates[0].fact.source
            is_chosen = options.time_column is not None or options.time_unit is not None
            if not is_chosen and not all(rate.fact.key in header_keys.LOOSE for rate in rates):
                raise ValueError(
                    f"{problem}: pass --time-column {roles.time.number} or --sample-rate"
                )
            (log.notes.append if is_chosen else log.warn)(f"{problem}; the column is used")
    for rate in rates if jump else []:
        low, high = clock.off_grid(times.stamps, times.row, 1 / rate.hertz)
        if high - low < 1.1 * jump:
            times.origin += Fraction(high if roles.time.zero else (low + high) / 2)  # clocks cut
            times.rate, times.grid = rate.hertz, clock.Grid(1 / rate.hertz, True)
            times.stamps, times.resolution = None, 0.0
            log.notes.append(f"the times are rounded, and rebuilt from {rate.fact.source}")
            return


def _segment_starts(signal: Column, starts: dict[int, Fraction], log: Log) -> dict[int, Fraction]:
    """Row → time in s, for each segment whose start is known."""
    rows = [0, *signal.segments]
    if all(row in starts for row in rows) and len({starts[row] for row in rows}) == len(rows):
        return starts
    # Each segment counts from its own time of day. Of two such times, the first is the file's.
    clocks = {f.row: Fraction(f.value) for f in signal.facts if f.quantity == "clock"}
    if all(row in clocks for row in rows) and len(set(clocks.values())) == len(rows):
        log.notes.append("the segments start at the times of day in their headers")
        return {row: (clocks[row] - clocks[0]) % 86400 + starts.get(row, 0) for row in rows}
    log.warn(
        f"the header repeats {len(rows) - 1} times without a later start time; the segments are "
        "taken to follow each other without a gap, and if they do not, the wave is wrong"
    )
    return {0: starts.get(0, Fraction(0))}


def _from_statements(
    times: Times, roles: Roles, keep: KeptRows, options: ReadOptions, log: Log
) -> None:
    """Put the start times that the file states on even `times`."""
    signal = roles.signal[0]
    found = column_metadata.starts(signal, options.sample_rate is not None, log)
    starts = {row: value for row, (value, _) in found.items()}
    if 0 in found:
        times.origin, fact = found[0]
        log.notes.append(f"stated: {fact.source}")
        log.warn(fact.doubt)
        # Rigol's Start is the time of sample 0 of its Sequence.
        if fact.key == "start" and roles.index and (first := float(roles.index.head[0])) > 0:
            times.origin += Fraction(first / times.rate)
            log.warn(
                f"{roles.index} starts at {first:g}, and {fact.source} is taken as the time of its "
                "sample 0; if it is that of the first row, the phase is off"
            )
    if not signal.segments:
        return
    starts = _segment_starts(signal, starts, log)
    rows = np.array(sorted(starts))
    late = np.array([float(starts[row] - starts[0]) - row / times.rate for row in rows])
    if np.abs(late).max() > clock.EVEN / times.rate:
        row = np.arange(keep.stop) if isinstance(keep, slice) else keep
        times.stamps = row / times.rate + late[np.searchsorted(rows, row, "right") - 1]
        times.grid = clock.Grid(1 / times.rate, True, True)
        log.notes.append(f"each of the {len(rows)} segments starts at its own stated time")


def find_times(
    roles: Roles,
    columns: list[Column],
    factor: float | None,
    keep: KeptRows,
    options: ReadOptions,
    log: Log,
) -> Times | None:
    """None if there is no clock, and the caller has a column of phases instead."""
    signal, times = roles.signal[0], Times(row=places(roles, keep, log))
    if roles.time and factor:
        times.origin, stamps = clock.from_column(roles.time, factor)
        times.stamps = stamps = stamps[keep]
        if options.sample_rate is None:
            if stamps.min() == stamps.max():
                raise ask(f"all times in {roles.time} are the same", "--sample-rate", columns)
            times.grid = clock.find_grid(stamps, times.row)
            if not (times.grid and times.grid.is_exact):
                times.resolution = clock.resolution(stamps)
            _check_against_stated(times, roles, options, log)
            if times.stamps is not None:
                clock.report_damage(stamps, times.grid, times.resolution, log)
            return times
    elif not options.sample_rate:
        column_metadata.axis_unit(signal, log)  # refuses a spectrum

    if not (rate := options.sample_rate or column_metadata.rate(signal, log)):
        if roles.angle:
            return None
        counter = f" ({roles.index} only counts rows)" if roles.index else ""
        raise ask(f"no time column found{counter}", "--sample-rate or --time-column", columns)
    times.rate = rate = checks.positive_scalar("sample_rate", rate)
    times.grid = clock.Grid(1 / rate, True)
    if (rates := column_metadata.rates(signal)) and not any(r.agrees(rate, 1e-9) for r in rates):
        log.warn(f"--sample-rate {rate:g} overrides the file's {rates[0].hertz:g} Hz")
    if times.stamps is not None:
        count = len(times.stamps)
        centre, last = (
            ((count - 1) / 2, count - 1) if times.row is None else (times.row.mean(), times.row[-1])
        )
        low, high = clock.off_grid(times.stamps, times.row, 1 / rate)
        times.origin += Fraction(times.stamps.mean() - centre / rate)
        times.stamps = None
        if high - low > 0.01 * last / rate:
            log.warn(f"--sample-rate {rate:g} does not fit {roles.time}, and overrides it")
    else:
        _from_statements(times, roles, keep, options, log)
        if signal.blank_rows and roles.index is None:
            log.warn(
                f"{signal.blank_rows} blank lines were skipped; if they are lost samples, write "
                "NaN there"
            )
    log.notes.append(f"time: evenly spaced at {rate:g} Hz from t = {float(times.origin):g} s")
    return times
