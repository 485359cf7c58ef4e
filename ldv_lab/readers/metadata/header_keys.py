"""What a file states about its columns, found by one table of keys for every format."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction

from ldv_lab.readers import units
from ldv_lab.readers.time_axis import stamps

# Quantity → its keys, in lower case and without punctuation. They come from LabVIEW and TDMS,
# the oscilloscopes of Tektronix, Rigol, PicoScope, Keysight and Yokogawa, and people's scripts.
KEYS = {
    "rate": r"fs|sr|rate|fsamp(le)?|srate|(sampl(e|ing)|scan|acquisition)(rate|freq(uency)?)",
    "step": r"dt|delta[xt]|sampl(e|ing)(interval|period)|timestep|tinterval|tinc|hresolution"
    r"|(x|wf|time)?increment|xincr?",
    "start": r"[xt]0|(t|x|time)?start|starttime|wfstartoffset|x(origin|org|zero)|hoffset",
    "unit": r"(y|v|vertical|signal|data|velocity|physical)?units?(label|string)?"
    r"|niunitdescription",
    "time_unit": r"(x|h|t|time|horizontal|wfx)units?(label|string)?|xdimension",
    "clock": r"time",  # LabVIEW's time of day at a segment's start
    "other": r"recordlength|triggerpoint|channels|samples|date|notes|endofheader",
}
# Keys that mean a start only beside their step, since alone they are as often a place or an index.
NEEDS = {"x0": "deltax", "start": "increment"}
LOOSE = {"rate", "sr", "dt", "timestep", "increment"}  # may be about something else
AMOUNT = re.compile(
    r"([-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][-+]?\d{1,2})?)\s*[\[(]?([^\d].*?|1/s)??[\])]?"
)
MOST_ROUNDING = 0.03  # "0.001" is meant exactly, although its digits allow 50 %


@dataclass(frozen=True)
class Fact:
    quantity: str
    key: str
    value: Fraction | str  # Hz, s, or a unit
    source: str  # as the file puts it
    distance: int = 0  # 0 on the column itself, more for each group further out
    row: int = 0  # from which on it holds
    rounding: float = 0.0  # relative, from the digits that are written
    has_unit: bool = False  # else a step or a start is in the unit of the time axis
    doubt: str = ""  # a warning, if it is used

    def is_believable(self) -> bool:
        """Said of a whole file, "units = SI" states no unit."""
        return self.key not in ("unit", "units") or units.is_unit(str(self.value))


def recognise(label: str) -> tuple[str, str, str] | None:
    """(quantity, key, unit) of a label such as "Delta_X", "Sample rate (kHz)" or "dt_ms"."""
    readings = [(label, "")]
    if match := re.fullmatch(r"(.{1,40}?)(?:\s*[\[(](.*)[\])]|[\s_/]+(?:in[\s_])?(\w+))\W*", label):
        readings.append((match[1], match[2] or match[3]))
    for name, unit in readings:
        key = re.sub(r"[\W_]", "", name.casefold())
        for quantity, keys in KEYS.items():
            if re.fullmatch(keys, key) and (not unit or _factor(quantity, unit)):
                return quantity, key, unit
    return None


def _factor(quantity: str, unit: str) -> float | None:
    if quantity in ("step", "start"):
        return units.seconds(unit)
    return units.hertz(unit) if quantity == "rate" else None


def fact(label: str, text: str, unit: str = "") -> Fact | None:
    """What `label` = `text` states, if anything; `unit` is what follows the value."""
    if not (found := recognise(label)) or not (text := text.strip(" \"'\0")):
        return None
    quantity, key, in_label = found
    source = f"{label.strip(' #%;:=')} = {text}"
    if quantity in ("unit", "time_unit"):
        if key == "xdimension":
            text = {"time": "s", "frequency": "Hz"}.get(text.casefold(), "")
        return Fact(quantity, key, text, source) if re.search(r"[^\d\s.,+-]", text) else None
    if quantity == "clock":
        day, second = stamps.parse_cell(text)
        return Fact(quantity, key, Fraction(second), source) if second >= 0 and not day else None
    if quantity == "other" or not (match := AMOUNT.fullmatch(text)):
        return None
    if match[2] and not _factor(quantity, match[2]):
        return None
    unit = match[2] or in_label or (unit if _factor(quantity, unit) else "")
    number = Decimal(match[1].replace(",", "."))
    if quantity != "start" and number <= 0:
        return None
    if re.fullmatch(r"[1-9]\d{0,2},\d{3}", match[1]) and quantity == "rate" and not unit[:-2]:
        number *= 1000  # 48,000 Hz
    value = Fraction(number) * Fraction(str(_factor(quantity, unit) or 1))
    if key == "starttime" and abs(value) >= stamps.DAY:  # a date: count from its whole second
        value %= 1
    last_digit = 10.0 ** int(number.as_tuple().exponent)
    rounding = min(0.5 * last_digit / abs(float(number) or 1), MOST_ROUNDING)
    return Fact(quantity, key, value, source, rounding=rounding, has_unit=bool(unit))


def nearest(facts: Iterable[Fact], *quantities: str) -> list[Fact]:
    """The statements of these quantities that stand closest to the column."""
    facts = list(facts)
    keys = {fact.key for fact in facts}
    found = [f for f in facts if f.quantity in quantities and NEEDS.get(f.key, f.key) in keys]
    least = min((fact.distance for fact in found), default=0)
    return [fact for fact in found if fact.distance == least]


def conflict(subject: str, first: Fact, second: Fact, flag: str) -> ValueError:
    return ValueError(f"{subject}, {first.source} and {second.source}: pass {flag}")
