"""Units as people write them in headers."""

import math
import re
import unicodedata

_PREFIXES = {"": 1.0, "m": 1e-3, "u": 1e-6, "n": 1e-9, "milli": 1e-3, "micro": 1e-6, "nano": 1e-9}
_SECONDS = ("s", "sec", "secs", "second", "seconds")
_LENGTHS = {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "ft": 0.3048, "meter": 1.0, "metre": 1.0}

# Spelling → (SI unit, factor).
KNOWN = (
    {p + s: ("s", factor) for p, factor in _PREFIXES.items() for s in _SECONDS}
    | dict.fromkeys(("min", "minute", "minutes"), ("s", 60.0))
    | dict.fromkeys(("hour", "hours"), ("s", 3600.0))
    | {f"{length}/{s}": ("m/s", factor) for length, factor in _LENGTHS.items() for s in _SECONDS}
    | {"km/h": ("m/s", 1 / 3.6), "mps": ("m/s", 1.0), "mmps": ("m/s", 1e-3)}
    | {p + v: ("V", factor) for p, factor in _PREFIXES.items() for v in ("v", "volt", "volts")}
)
# Spelling → rad. They are not in KNOWN, since a signal that is an angle keeps its unit.
ANGLES = (
    dict.fromkeys(("deg", "degree", "degrees", "°", "o"), math.pi / 180)
    | dict.fromkeys(("rad", "radian", "radians"), 1.0)
    | dict.fromkeys(("cycle", "cycles", "rev", "revs", "turn", "turns"), 2 * math.pi)
)
BRACKETED = re.compile(r"\s*[\[({<]\s*([^\[\](){}<>]*?)\s*[\])}>]")
GAP = re.compile(r"[\s_/,:]+(in\s+)?|-(?=\D)|(?<=[a-z])(?=[A-Z])")


def lookup(unit: str) -> tuple[str, float] | None:
    """(SI unit, factor) of a time, velocity or voltage in any letter case; None if unknown."""
    text = unit.casefold().replace("μ", "u").strip(" []()").partition(" since ")[0]
    text = re.sub(r"[\s.·*]?s\^?[({]?[-−⁻][1¹][)}]?$", "/s", text)
    return KNOWN.get(re.sub(r"[\s_]*(/|per(?=[\s_]))[\s_]*|[\s_]+", "/", text))


def split_header(header: str) -> tuple[str, str]:
    """(name, unit) from "U [mm/s] raw", "Time(s)", "t/ms", "timeMs" or "velocity_mm_s_1"."""
    header = unicodedata.normalize("NFKC", header)
    if len(header) > 1 and lookup(header):
        return "", header.strip("[]()")
    brackets = [m for m in BRACKETED.finditer(header) if not m[1].isdigit()]  # {2} is a channel
    if match := next((m for m in brackets if lookup(m[1])), brackets[-1] if brackets else None):
        return (header[: match.start()] + header[match.end() :]).strip(), match[1]
    gaps = list(GAP.finditer(header))
    for gap in gaps:
        for end in (
            len(header),
            *(later.start() for later in gaps[::-1] if later.start() > gap.end()),
        ):
            name, unit = header[: gap.start()], header[gap.end() : end]
            # "Velocity V" is a component, not volts; one letter amid other words is no unit either.
            doubtful = len(unit) == 1 and (end < len(header) or "vel" in name.lower())
            if name and lookup(unit) and not doubtful:
                return name + header[end:], unit
    return header, ""
