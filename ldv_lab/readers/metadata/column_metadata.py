"""Settle what a file states about one column: its unit, its sample rate and its start."""

import math
from fractions import Fraction
from typing import NamedTuple

from ldv_lab.readers import units
from ldv_lab.readers.metadata import header_keys
from ldv_lab.readers.metadata.header_keys import Fact
from ldv_lab.readers.table import Column, Log


class Rate(NamedTuple):
    hertz: float
    fact: Fact

    def agrees(self, hertz: float, slack: float) -> bool:
        return math.isclose(self.hertz, hertz, rel_tol=self.fact.rounding + slack)


def _one_unit(found: list[Fact], column: Column, flag: str, log: Log) -> str:
    if not found:
        return ""
    first = found[0]
    for other in found[1:]:
        one, two = str(first.value), str(other.value)
        if (units.lookup(one) or one.casefold()) == (units.lookup(two) or two.casefold()):
            continue
        if units.same_quantity(one, two) or bool(first.key) == bool(other.key):
            raise header_keys.conflict(f"{column} has two units", first, other, flag)
        # A scaled channel often keeps the label of its raw signal.
        remark = f"{column} is taken to be in {one}, although {other.source}: else pass {flag}"
        log.warn(remark)
    log.warn(first.doubt)
    return str(first.value)


def _of_time(column: Column) -> list[Fact]:
    return [
        fact
        for fact in column.facts
        if fact.quantity == "time_unit"
        or (fact.quantity == "unit" and fact.distance and units.seconds(str(fact.value)))
    ]


def signal_unit(column: Column, log: Log) -> str:
    """A unit stated for a whole file or group is the signal's, unless it is one of time."""
    found = [f for f in column.facts if not (f.distance and units.seconds(str(f.value)))]
    return _one_unit(header_keys.nearest(found, "unit"), column, "--unit", log)


def axis_unit(signal: Column, log: Log) -> str:
    """The unit that the file states for the signal's times."""
    found = header_keys.nearest(_of_time(signal), "time_unit", "unit")
    unit = _one_unit(found, signal, "--time-unit", log)
    if units.hertz(unit):
        raise ValueError(f"it holds a spectrum, not a record in time: {found[0].source}")
    return unit


def time_unit(time: Column, signal: Column, log: Log) -> str:
    own = [fact for fact in time.facts if fact.quantity == "unit" and not fact.distance]
    return _one_unit(own, time, "--time-unit", log) or axis_unit(signal, log)


def _in_seconds(fact: Fact, signal: Column) -> Fraction:
    stated = (units.seconds(str(f.value)) for f in _of_time(signal) if f.quantity == "time_unit")
    factor = None if fact.has_unit else next(stated, None)
    return Fraction(fact.value) * Fraction(str(factor or 1))


def rates(signal: Column) -> list[Rate]:
    """The sample rates stated nearest to the signal, the most exact first."""
    found = [
        Rate(float(Fraction(f.value) if f.quantity == "rate" else 1 / _in_seconds(f, signal)), f)
        for f in header_keys.nearest(signal.facts, "rate", "step")
    ]
    return sorted(found, key=lambda rate: (rate.fact.quantity != "rate", rate.fact.rounding))


def rate(signal: Column, log: Log) -> float | None:
    """The one sample rate that the file states, in Hz."""
    if not (found := rates(signal)):
        return None
    best = found[0]
    for other in found[1:]:
        if not other.agrees(best.hertz, best.fact.rounding + 1e-6):
            raise header_keys.conflict(
                "it states two sample rates", best.fact, other.fact, "--sample-rate"
            )
    log.notes.append(f"stated: {best.fact.source}")
    log.warn(best.fact.doubt)
    # 0.000977 is 1/1024 to six decimals, and the difference adds up along the record.
    digits = best.fact.source.rpartition("=")[2].lower().partition("e")[0].strip()
    is_round = math.isclose(best.hertz, float(f"{best.hertz:.4g}"), rel_tol=1e-9)
    matters = 0.1 / signal.size < best.fact.rounding < header_keys.MOST_ROUNDING
    if best.fact.quantity == "step" and matters and not (is_round or digits.endswith("0")):
        log.warn(
            f"{best.fact.source} may be rounded, which would make the phase drift: pass "
            f"--sample-rate if it is not exactly {best.hertz:.7g}"
        )
    return best.hertz


def starts(signal: Column, is_overridden: bool, log: Log) -> dict[int, tuple[Fraction, Fact]]:
    """Row → (its time in s, the statement), for each row whose time the file states."""
    found: dict[int, tuple[Fraction, Fact]] = {}
    for fact in header_keys.nearest(signal.facts, "start"):
        value = _in_seconds(fact, signal)
        earlier, first = found.setdefault(fact.row, (value, fact))
        if not math.isclose(value, earlier, rel_tol=1e-6):
            error = header_keys.conflict("it states two start times", first, fact, "--sample-rate")
            if not is_overridden:
                raise ValueError(f"{error} to count from the first sample")
            log.warn("two start times are stated, so t = 0 is at the first sample")
            return {}
    return found
