"""Turn a key and its value, such as "Sample rate" and "2 kHz", into an entry of metadata.

One table of keys serves every format, whether the pair is a line of a header, an attribute or a
scalar variable. This module only recognises and parses. Whether an entry is believed is decided
in `column_metadata`.
"""

import re
from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass
from decimal import Decimal
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

from ldv_lab.readers import units
from ldv_lab.readers.time_axis import stamps

# Each quantity and its keys, in lower case and without punctuation. They come from LabVIEW and
# TDMS, the oscilloscopes of Tektronix, Rigol, PicoScope, Keysight and Yokogawa, and from scripts.
KEYS = {
    "rate": r"fs|sr|rate|fsamp(le)?|srate|(sampl(e|ing)|scan|acquisition)(rate|freq(uency)?)",
    "step": r"dt|delta[xt]|sampl(e|ing)(interval|period)|timestep|tinterval|tinc|hresolution"
    r"|(x|wf|time)?increment|xincr?",
    "start": r"[xt]0|(t|x|time)?start|starttime|wfstartoffset|x(origin|org|zero)|hoffset",
    "date": r"time|wfstarttime|timezero",  # the date or the time of day at which t = 0
    "unit": r"(y|v|vertical|signal|data|value|vel(ocity)?|speed|physical|output|measurement)?units?"
    r"(label|string)?|niunitdescription",
    "time_unit": r"(x|h|t|time|horizontal|wfx)units?(label|string)?|xdimension",
    "other": r"recordlength|triggerpoint|channels|samples|date|notes|endofheader",
}
# These may be about something else, such as a flow rate or the step of a traverse.
VAGUE_KEYS = re.compile(r"rate|sr|dt|deltax|timestep|x?increment|xincr?|units?")
# Where a key may end and its unit begin: "dt (ms)", "dt_in_ms", "sampleRateHz", "fshz".
UNIT_GAP = re.compile(r"\s*[\[(]|[\s_/]+(in[\s_])?|(?<=[a-z])(?=[A-Z])|(?i:(?=k?hz$))")
NUMBER = r"[-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][-+]?\d{1,2})?"
AMOUNT = re.compile(rf"({NUMBER})\s*[\[(]?([^\d].*?|1/s)??[\])]?")  # a number, and maybe its unit
LONGEST_LABEL = 80  # characters; anything longer is a sentence
MOST_ROUNDING = 0.03  # "0.001" is meant exactly, although its digits allow 50 %


@dataclass(frozen=True)
class Entry:
    """One item of metadata."""

    quantity: str  # one of KEYS, or "position" or "scaling"
    key: str  # as in KEYS; empty for a unit in the column's title
    value: Fraction | str  # in Hz, s or m, or a unit
    source: str  # as the file puts it, for messages
    _: KW_ONLY
    distance: int = 0  # 0 on the column itself, and more for each group further out
    row: int = 0  # the first row of data that it applies to
    rounding: float = 0.0  # the relative error that the written digits allow
    has_unit: bool = False  # else a step or a start is in the unit of the time axis
    warning: str = ""  # to be given if the entry is used
    label: str = ""  # the key as it is written

    @classmethod
    def of_title(cls, unit: str, source: str = "") -> "Entry":
        """The unit that a column's own title gives."""
        return cls("unit", key="", value=unit, source=source or unit)

    @property
    def is_own(self) -> bool:
        """Whether it is about one column alone, and not about a group or the whole file."""
        return self.distance == 0

    def is_believable(self) -> bool:
        """Whether it can be what its key says. A file's "units = SI" names no unit."""
        return self.key not in ("unit", "units") or units.is_unit(str(self.value))


class Label(NamedTuple):
    """What a label such as "Sample rate (kHz)" says."""

    quantity: str
    key: str
    unit: str


@lru_cache(maxsize=4096)
def recognise(label: str) -> Label | None:
    """The meaning of a label such as "Delta_X" or "Sample rate (kHz)", if it is a known one."""
    readings = [(label, "")]  # (name, unit): the whole label, and then each way to split it
    if len(label) < LONGEST_LABEL:
        for gap in UNIT_GAP.finditer(label):
            readings.append((label[: gap.start()], label[gap.end() :].strip("]) :=")))
    for name, unit in readings:
        key = re.sub(r"[\W_]", "", name.casefold())
        for quantity, keys in KEYS.items():
            if re.fullmatch(keys, key) and (not unit or _factor(quantity, unit)):
                return Label(quantity, key, unit)
    return None


def _factor(quantity: str, unit: str) -> float | None:
    """The size of `unit` in s or Hz, or None if it is no unit of this quantity."""
    if quantity in ("step", "start"):
        return units.seconds(unit)
    return units.hertz(unit) if quantity == "rate" else None


def _amount(label: str, meaning: Label, text: str, unit: str) -> Entry | None:
    """The entry of a rate, a step or a start. Its `text`, such as "2 kHz", may have a unit too."""
    quantity = meaning.quantity
    if not (match := AMOUNT.fullmatch(text)):
        return None
    digits, own_unit = match.groups()
    factor = _factor(quantity, own_unit or unit)
    number = Decimal(digits.replace(",", "."))
    if (own_unit and not factor) or (quantity != "start" and number <= 0):
        return None
    value = Fraction(number) * Fraction(str(factor or 1))
    if quantity == "rate" and factor in (None, 1) and re.fullmatch(r"[1-9]\d{0,2},\d{3}", digits):
        value *= 1000  # in "48,000 Hz" the comma marks thousands
    last_digit = 10.0 ** int(number.as_tuple().exponent)
    return Entry(
        quantity,
        meaning.key,
        value,
        source=f"{label} = {text}",
        rounding=min(0.5 * last_digit / abs(float(number) or 1), MOST_ROUNDING),
        has_unit=factor is not None,
        label=label,
    )


def parse(label: str, text: str = "", unit: str = "") -> Entry | None:
    """The entry that `label` = `text` makes, if any. `unit` is what stands after the value."""
    text, label = text.strip(" \"'\0"), label.strip(" #%;:=")
    source = f"{label} = {text}"
    if label.lower() in ("x", "y", "z") and unit in units.LENGTHS and re.fullmatch(NUMBER, text):
        metres = Fraction(text.replace(",", ".")) * Fraction(str(units.LENGTHS[unit]))
        return Entry("position", label.lower(), metres, source=f"{source} {unit}")
    if not text or not (meaning := recognise(label)):
        return None
    quantity, key = meaning.quantity, meaning.key
    if quantity in ("unit", "time_unit"):
        if key == "xdimension":
            text = {"time": "s", "frequency": "Hz"}.get(text.casefold(), "")
        is_worded = re.search(r"[^\d\s.,+-]", text)
        return Entry(quantity, key, text, source) if is_worded else None
    if (quantity == "date" or key == "starttime") and (date := stamps.instant(text)) is not None:
        return Entry("date", key, date, source)
    if quantity in ("date", "other"):
        return None
    may_be_other = quantity == "start" or VAGUE_KEYS.fullmatch(key)
    if may_be_other and units.is_unit(unit) and not _factor(quantity, unit):
        return None  # such as T0 = 293 K
    return _amount(label, meaning, text, meaning.unit or unit)


def own_units(entries: Iterable[Entry]) -> list[Entry]:
    """The units that are given for this column alone."""
    return [entry for entry in entries if entry.quantity == "unit" and entry.is_own]


def nearest(entries: Iterable[Entry], *quantities: str) -> list[Entry]:
    """The entries of these quantities that stand closest to their column."""
    found = [entry for entry in entries if entry.quantity in quantities]
    least = min((entry.distance for entry in found), default=0)
    return [entry for entry in found if entry.distance == least]
