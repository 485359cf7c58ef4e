"""Settle what the metadata say about one column: its unit, sample rate, start and position.

Three rules decide.

1. The entries nearest to the column hold: its own before its group's, and those before the file's.
2. A key that could mean something else needs corroboration, or is left aside with a warning.
3. Of two entries that disagree, the more definite one holds, with a warning. If neither is more
   definite, that is an error.
"""

import math
import re
from fractions import Fraction
from typing import NamedTuple

from ldv.support.warning_types import option
from ldv_lab.readers import units
from ldv_lab.readers.metadata import header_keys
from ldv_lab.readers.metadata.header_keys import VAGUE_KEYS, Entry, nearest, own_units
from ldv_lab.readers.table import Column, Log
from ldv_lab.readers.time_axis.stamps import DAY

# Keys such as "T0" and "x_origin" are as often a temperature or a place as a start. They are times
# in these pairs with a step, as instruments write them. A capital "T0" is in none of the pairs.
START_AND_STEP = re.compile(
    r"t_?0 (dt|deltat|tinc)"
    r"|(?i:t.?start t(interval|inc)|start increment|x.* (deltax|xinc.*)|h.?offset hresolution)"
)
# Without their step, these two are nearly always a place or an index, and draw only a note.
SELDOM_TIMES = ("x0", "start")
COLDEST_ROOM = 10  # °C: a bare "t0" below this is a time, and above it may be a temperature


class Rate(NamedTuple):
    """A sample rate, and the entry of a rate or a step that gives it."""

    hertz: float
    entry: Entry

    def agrees(self, hertz: float, slack: float) -> bool:
        """Whether `hertz` is this rate, within its rounding and a relative `slack`."""
        return math.isclose(self.hertz, hertz, rel_tol=self.entry.rounding + slack)

    def confirms(self, other: "Rate") -> bool:
        """Whether the two are one rate, within the rounding of both."""
        return self.agrees(other.hertz, slack=other.entry.rounding + 1e-6)

    def rank(self) -> tuple[bool, bool]:
        """Lower is more definite: a clear key before a vague one, then a rate before a step."""
        return bool(VAGUE_KEYS.fullmatch(self.entry.key)), self.entry.quantity == "step"


class Start(NamedTuple):
    """The time of a row, and the entry that gives it."""

    seconds: Fraction
    entry: Entry


def _one_unit(found: list[Entry], column: Column, remedy: str, log: Log) -> str:
    """The first of these units. Another that differs is an error, unless it is outranked."""
    if not found:
        return ""
    first = found[0]
    for other in found[1:]:
        one, two = str(first.value), str(other.value)
        if (units.lookup(one) or one.casefold()) == (units.lookup(two) or two.casefold()):
            continue
        # A channel that was scaled to m/s often keeps the label "Volts" of its raw signal.
        is_one_in_title = (first.key == "") != (other.key == "")
        is_old_label = is_one_in_title and not units.same_quantity(one, two)
        if other.distance == first.distance and not is_old_label:
            raise ValueError(f"{column} has two units, {one} and {two}: {remedy}")
        log.warn(f"{column} is taken to be in {one}, although {other.source}: else {remedy}")
    log.warn(first.warning)
    return str(first.value)


def _fits_name(entry: Entry, column: Column) -> bool:
    """Whether a unit can be this column's. A file's "units: mm" may be that of the traverse."""
    unit = str(entry.value)
    if entry.is_own or not VAGUE_KEYS.fullmatch(entry.key) or units.lookup(unit):
        return True
    if unit.casefold() in units.LENGTHS:
        return bool(units.LENGTH_NAME.fullmatch(column.name))
    return not units.VELOCITY_NAME.fullmatch(column.name)


def value_unit(column: Column, remedy: str, log: Log) -> str:
    """The unit of the column's values as the source writes it; empty if it gives none.

    `remedy` tells the user how to settle a doubt.
    """
    entries = [entry for entry in column.metadata if entry.quantity == "unit"]
    # A unit of time that is given for a whole file is that of its clock.
    entries = [e for e in entries if e.is_own or not units.seconds(str(e.value))]
    found = nearest([entry for entry in entries if _fits_name(entry, column)], "unit")
    if not found:
        for entry in entries:
            log.warn(f"left aside: {entry.source}; if it is about {column}, {remedy}")
    elif column.is_text:  # the lines above a table may contradict its titles
        found += [e for e in entries if units.same_quantity(str(e.value), str(found[0].value))]
    return _one_unit(found, column, remedy, log)


def axis_unit(signal: Column, log: Log) -> str:
    """The unit that the metadata give for the signal's times. A spectrum is refused."""
    for entry in nearest(signal.metadata, "time_unit"):
        if units.hertz(str(entry.value)):
            raise ValueError(f"it holds a spectrum, not a record in time: {entry.source}")
    general = [e for e in signal.metadata if e.quantity == "time_unit" or not e.is_own]
    found = nearest([e for e in general if units.seconds(str(e.value))], "time_unit", "unit")
    remedy = f"pass {option('time_unit')}"
    if found and found[0].quantity == "unit" and units.seconds(str(found[0].value)) != 1:
        log.warn(f"{found[0].source} is taken as the unit of time: else {remedy}")
    return _one_unit(found, signal, remedy, log)


def time_unit(time: Column, signal: Column, log: Log) -> str:
    """The unit of a column of times: its own, or else the one given for the signal's times."""
    own = _one_unit(own_units(time.metadata), time, f"pass {option('time_unit')}", log)
    return own or axis_unit(signal, log)


def _in_seconds(entry: Entry, signal: Column) -> Fraction:
    """A step or a start in s. One without a unit is in that of the time axis."""
    if not entry.has_unit:
        for other in signal.metadata:
            if other.quantity == "time_unit" and (factor := units.seconds(str(other.value))):
                return Fraction(entry.value) * Fraction(str(factor))
    return Fraction(entry.value)


def rates(signal: Column) -> list[Rate]:
    """The sample rates that the nearest metadata give, the most definite first."""
    entries = signal.metadata
    if any(e.quantity == "time_unit" and e.value in units.LENGTHS for e in entries):
        entries = [e for e in entries if "x" not in e.key]  # x is a place, and its step no time
    found = []
    for entry in nearest(entries, "rate", "step"):
        hertz = entry.value if entry.quantity == "rate" else 1 / _in_seconds(entry, signal)
        found.append(Rate(float(hertz), entry))
    return sorted(found, key=lambda rate: (rate.rank(), rate.entry.rounding))


def _may_drift(rate: Rate, size: int) -> bool:
    """Whether it comes from a step whose rounding could add up to 0.1 samples in `size` of them.

    0.000977 is 1/1024 to six decimals. A step is taken as exact if it gives a round rate, or is
    written with a zero at its end.
    """
    entry = rate.entry
    mantissa = entry.source.rpartition("=")[2].lower().partition("e")[0].strip()
    is_round = math.isclose(rate.hertz, float(f"{rate.hertz:.4g}"), rel_tol=1e-9)
    if entry.quantity != "step" or is_round or mantissa.endswith("0"):
        return False
    return 0.1 / size < entry.rounding < header_keys.MOST_ROUNDING


def sample_rate(signal: Column, log: Log) -> float | None:
    """The one sample rate that the metadata give, in Hz."""
    axis_unit(signal, Log())  # refuses a spectrum, and units of time that contradict each other
    if not (found := rates(signal)):
        return None
    best, remedy = found[0], option("sample_rate")
    for other in found[1:]:
        if not other.confirms(best):
            problem = f"it states two sample rates, {best.entry.source} and {other.entry.source}"
            if other.rank() == best.rank() or other.entry.row != best.entry.row:
                raise ValueError(f"{problem}: pass {remedy}")
            log.warn(f"{problem}; the first is used: else pass {remedy}")
    log.note(f"metadata: {best.entry.source}")
    log.warn(best.entry.warning)
    if _may_drift(best, signal.size):
        problem = f"{best.entry.source} may be rounded, which would make the phase drift"
        log.warn(f"{problem}: pass {remedy} if it is not exactly {best.hertz:.7g}")
    return best.hertz


def _is_a_time(start: Entry, step_keys: set[str]) -> bool:
    """Whether its key, its unit or the step beside it shows that this entry is a start in time."""
    if start.has_unit or "time" in start.key or start.key.startswith("wf"):
        return True
    may_be_warmth = start.key == "t0" and abs(float(start.value)) >= COLDEST_ROOM
    if start.label.startswith("t") and not may_be_warmth:
        return True
    return any(START_AND_STEP.fullmatch(f"{start.label} {key}") for key in step_keys)


def starts(signal: Column, is_rate_given: bool, log: Log) -> dict[int, Start]:
    """The start of each row whose time the metadata give."""
    stated = rates(signal)
    step_keys = {rate.entry.key for rate in stated if rate.confirms(stated[0])}
    times = []
    for entry in signal.metadata:
        if entry.quantity != "start":
            continue
        if _is_a_time(entry, step_keys):
            times.append(entry)
        elif entry.value != 0:
            remark = f"left aside: {entry.source}; if it is the first time in s, name it start_time"
            log.note(remark, is_warning=entry.key not in SELDOM_TIMES)
    found: dict[int, Start] = {}
    for entry in nearest(times, "start"):
        start = Start(_in_seconds(entry, signal) - _whole_date(entry), entry)
        first = found.setdefault(entry.row, start)
        if not math.isclose(start.seconds, first.seconds, rel_tol=1e-6):
            problem = f"it states two start times, {first.entry.source} and {entry.source}"
            if not is_rate_given:
                raise ValueError(f"{problem}: pass {option('sample_rate')} to use neither")
            log.warn(f"{problem}, so t = 0 is at the first sample")
            return {}
    return found


def _whole_date(start: Entry) -> int:
    """A start time beyond a day is a date in s since 1970. Then t = 0 is at its whole second."""
    value = Fraction(start.value)
    return math.floor(value) if start.key == "starttime" and abs(value) >= DAY else 0


def dates(column: Column) -> dict[int, Fraction]:
    """The instant of t = 0 in s since 1970, or since midnight, for each row that has a new one.

    LabVIEW gives a time of day for the file and then one for the data, so the last one holds.
    """
    found = {}
    for entry in nearest(column.metadata, "start"):
        if date := _whole_date(entry):
            found[entry.row] = Fraction(date)
    for entry in nearest(column.metadata, "date"):
        found[entry.row] = Fraction(entry.value)
    return found


def position(signal: Column, log: Log) -> dict[str, float]:
    """The probe's x, y and z in m, as far as the metadata give them."""
    found: dict[str, float] = {}
    for entry in nearest(signal.metadata, "position"):
        if found.setdefault(entry.key, float(entry.value)) != float(entry.value):
            log.warn("it holds several positions of the probe, which are fitted as one: split it")
            return {}
    return dict(sorted(found.items()))


def shares_times(column: Column, signal: Column) -> bool:
    """Whether the metadata give a second channel no other rate, start or date than the signal.

    One of another length must have a rate of its own: the file's rate may not be meant for it.
    """
    own_rates = [rate for rate in rates(column) if rate.entry.is_own]
    if column.size != signal.size and column.group == signal.group and not own_rates:
        problem = f"{column} has {column.size} values, but {signal} has {signal.size}"
        raise ValueError(f"{problem}: give it its own times or sample rate")
    return not _timing(column) or _timing(column) == _timing(signal)


def _timing(column: Column) -> set[tuple]:
    """All that the nearest metadata say about the column's times."""
    kinds = (("rate", "step"), ("start",), ("date",))
    return {(e.quantity, e.value, e.row) for kind in kinds for e in nearest(column.metadata, *kind)}
