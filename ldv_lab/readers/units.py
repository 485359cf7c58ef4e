"""Units as people write them in headers: "mm s-1", "(µs)", "m/sec", "velocity_mm_s".

Times, velocities and voltages are converted to SI, by a table of spellings. Other units are only
recognised, so that they can be told from a remark in brackets, and are kept as they are.
"""

import math
import re
import unicodedata
from typing import NamedTuple

_PREFIXES = {"": 1.0, "m": 1e-3, "u": 1e-6, "n": 1e-9, "milli": 1e-3, "micro": 1e-6, "nano": 1e-9}
_SECONDS = ("s", "sec", "secs", "second", "seconds")
_VOLTS = ("v", "volt", "volts")
LENGTHS = {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "ft": 0.3048}  # in m
for _metre in ("meter", "metre", "meters", "metres"):
    LENGTHS |= {_metre: 1.0, f"centi{_metre}": 1e-2, f"milli{_metre}": 1e-3}


class Unit(NamedTuple):
    """The unit that results are given in, and the factor that converts to it."""

    name: str
    factor: float = 1.0
    is_assumed: bool = False  # the source gave no unit


KNOWN = {p + s: Unit("s", factor) for p, factor in _PREFIXES.items() for s in _SECONDS}
KNOWN |= dict.fromkeys(("min", "minute", "minutes"), Unit("s", 60.0))
KNOWN |= dict.fromkeys(("hour", "hours"), Unit("s", 3600.0))
KNOWN |= {f"{m}/{s}": Unit("m/s", factor) for m, factor in LENGTHS.items() for s in _SECONDS}
KNOWN |= {"km/h": Unit("m/s", 1 / 3.6), "mps": Unit("m/s", 1.0), "mmps": Unit("m/s", 1e-3)}
KNOWN |= {p + v: Unit("V", factor) for p, factor in _PREFIXES.items() for v in _VOLTS}
# Each spelling, in rad. They are not in KNOWN, since a signal that is an angle keeps its unit.
ANGLES = dict.fromkeys(("deg", "degree", "degrees", "°", "o"), math.pi / 180)
ANGLES |= dict.fromkeys(("rad", "radian", "radians"), 1.0)
ANGLES |= dict.fromkeys(("cycle", "cycles", "rev", "revs", "turn", "turns"), 2 * math.pi)
# Each spelling, in s. They are not in KNOWN, since they are names as often as units.
_LONG_TIMES = dict.fromkeys(("h", "hr", "hrs"), 3600.0) | {"ps": 1e-12}
_LONG_TIMES |= dict.fromkeys(("d", "day", "days"), 86400.0)
_RATES = {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9}  # nobody samples in mHz
# Units that are kept as they are. Any other word in brackets is a remark, as in "(Filtered)".
_OTHER = re.compile(
    r"[kmuμnchg]?(pa|a|n|g|m|v|w|hz|bar|amp(ere)?s?|pascals?|newtons?|met(er|re)s?)(rms|pp)?|psi"
    r"|rpm|in|ft|kn|kts?|knots?|mph|kph|kmh|[fic]m?ps|a\.?u\.?|arb.*|lsb|adc|eu|db.{0,4}|full scale"
    r"|(count|tick|bit|sample)s?|index|sequence|.*[/^°%$].*|.*[a-z]-\d|k?n[-.·* ]?m"
)
TEMPERATURE = re.compile(r"(?i)(°|deg\w*\W?)?[ck]|(°|deg\w*\W?)f|kelvin|celsius")
# Names that imply a kind of unit.
_SPEED = r"(.*[\W_])?vel.*|.*(veloc|speed|geschw|vitesse).*"
VELOCITY_NAME = re.compile(rf"(?i)[uvw][_ ]?[xyz\d]?|ld[av].*|{_SPEED}")
LENGTH_NAME = re.compile(r"(?i)[xyzdh]\W?\d*|.*(disp|dist|pos|level|height|elev|eta|weg).*")
BRACKETED = re.compile(r"\s*[\[({<]\s*([^\[\](){}<>]*?)\s*[\])}>]")
# Where a name may end and its unit begin: "t_ms", "t in ms", "t-ms", "timeMs".
GAP = re.compile(r"[\s_/,:]+(in\s+)?|-(?=\D)|(?<=[a-z])(?=[A-Z])")


def _bare(unit: str) -> str:
    """In lower case, without brackets, and without the date of "days since 2020-01-01"."""
    return unit.casefold().strip(" []()").partition(" since ")[0]


def lookup(unit: str) -> Unit | None:
    """The SI unit of a time, velocity or voltage in any letter case; None if it is unknown."""
    text = _bare(unit).replace("μ", "u")
    text = re.sub(r"[\s.·*]?s\^?[({]?[-−⁻][1¹][)}]?$", "/s", text)  # "m s-1" and "m·s^(-1)"
    text = re.sub(r"[\s_]*(/|per(?=[\s_]))[\s_]*|[\s_]+", "/", text)  # "m per s" and "m_s"
    return KNOWN.get(text)


def quantity(unit: str) -> str:
    """The SI unit of any time, velocity or voltage; empty for any other unit."""
    if known := lookup(unit):
        return known.name
    return "s" if _bare(unit) in _LONG_TIMES else ""


def same_quantity(first: str, second: str) -> bool:
    """Whether both are known, and both times, velocities or voltages."""
    one, other = lookup(first), lookup(second)
    return bool(one and other and one.name == other.name)


def seconds(unit: str) -> float | None:
    """The length in s of a unit of time; None for any other unit."""
    known = lookup(unit)
    return known.factor if known and known.name == "s" else _LONG_TIMES.get(_bare(unit))


def hertz(unit: str) -> float | None:
    """The size in Hz of a unit of sample rate, such as kHz or MSa/s."""
    match = re.fullmatch(r"([kmg]?)(hz|hertz|sps|(s|sa|samples?|1)/s(ec)?|s\^?-1)", unit.casefold())
    return _RATES[match[1]] if match else None


def is_unit(text: str) -> bool:
    """Whether the text is any unit at all, converted or not."""
    word = text.casefold().strip()
    is_kept = word in ANGLES or TEMPERATURE.fullmatch(word) or _OTHER.fullmatch(word)
    return bool(quantity(word) or is_kept)


def any_known(titles: list[str]) -> bool:
    """Whether any of these cells is, or holds, a unit of time, velocity or voltage."""
    return any(lookup(title) or lookup(split_header(title).unit) for title in titles)


class Title(NamedTuple):
    """The two parts of a column's header. Either may be empty."""

    name: str
    unit: str


def split_header(header: str) -> Title:
    """The name and unit in "U [mm/s] raw", "Time(s)", "t/ms", "timeMs" or "velocity_mm_s_1"."""
    header = unicodedata.normalize("NFKC", header)
    if len(header) > 1 and lookup(header):
        return Title("", header.strip("[]()"))
    if match := re.fullmatch(r"(CH\d)(m?V)", header):
        return Title(match[1], match[2])
    brackets = [m for m in BRACKETED.finditer(header) if not m[1].isdigit()]  # {2} is a channel
    if brackets:
        # A unit that can be converted outranks any other, and the last bracket an earlier one.
        match = max(reversed(brackets), key=lambda m: (bool(lookup(m[1])), is_unit(m[1])))
        name = (header[: match.start()] + header[match.end() :]).strip()
        return Title(name, match[1]) if is_unit(match[1]) else split_header(name)
    if match := re.fullmatch(r"([uvw][xyz\d]?|vel[a-z]*\d?)[_. ]([cm]?m)_?s(?:_?1)?", header, re.I):
        return Title(match[1], f"{match[2]}/s")  # R and MATLAB allow no slash in a name
    return _split_at_gap(header)


def _split_at_gap(header: str) -> Title:
    """The title whose unit is the first and longest run of words that is a known one."""
    gaps = list(GAP.finditer(header))
    for gap in gaps:
        ends = [later.start() for later in reversed(gaps) if later.start() > gap.end()]
        for end in (len(header), *ends):
            name, unit = header[: gap.start()], header[gap.end() : end]
            # "Velocity V" is a component, not volts; one letter amid other words is no unit either.
            is_letter = len(unit) == 1 and (end < len(header) or "vel" in name.lower())
            if name and lookup(unit) and not is_letter:
                return Title(name + header[end:], unit)
    # Any other unit needs a slash, as in "p / Pa". Without spaces, "x/D" is a ratio.
    match = re.fullmatch(r"([^/]+?)(?: / |/(?=..))([^/]+)", header)
    return Title(match[1], match[2]) if match and is_unit(match[2]) else Title(header, "")
