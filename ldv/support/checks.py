"""Argument checks. Each error names the argument, its value and the valid range.

A check takes the argument's name and value, and returns the value in the form that the code uses.
"""

import re
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[Any]

MIN_SAMPLES = 3  # one for each unknown
LARGEST_INDEX = 2.0**52  # float64 holds every half-integer up to here

# The arguments that have a fixed unit, in every function. Counts have none, and data keep theirs.
ARGUMENTS_IN = {
    "Hz": "frequency frequencies sample_rate data_rate carrier tones",
    "m/s": "amplitude amplitudes mean_flow noise_std velocity_rms flow_scatter cross_flow",
    "m": "probe_length fringe_spacing",
    "s": "time duration integral_time start stop",
    "rad": "phase",
    "dB": "snr_db spl_db",
    "1": "error coverage velocity_ratio velocity_ratios turbulence brightness_spread",
}
UNIT_OF_ARGUMENT = {name: unit for unit, names in ARGUMENTS_IN.items() for name in names.split()}
# The spellings of those units, and of their squares.
PLAIN_SI = re.compile(
    r"\(?(1?|dimensionless|dB( SPL| re .*)?|[Hh](z|ertz)|rad(ian)?s?|s|sec(ond)?s?|m|met(er|re)s?"
    r"|(1|S|Sa|samples|m|met(er|re)s?) ?/ ?s(ec|econd)?|(m[ .·]?)?s(\^|\*\*)?(-1|⁻¹))\)?(\^2)?"
)


def require(valid: ArrayLike, name: str, value: ArrayLike, expected: str) -> None:
    """Raise ValueError for the first element of `value` at which `valid` is false."""
    if np.all(valid):
        return
    mask, values = np.broadcast_arrays(np.asarray(valid), np.asarray(value))
    index = np.unravel_index(np.argmin(mask), mask.shape)
    where = f" at index {', '.join(map(str, index))}" if np.size(value) > 1 else ""
    raise ValueError(f"{name} must be {expected}, got {values[index]:.12g}{where}")


def unit_of(values: Any, default: str) -> str:
    """The `units` attribute of a DataArray that has one, or the unit of a quantity."""
    if hasattr(values, "attrs"):
        return str(values.attrs.get("units", default))
    return str(getattr(values, "units", getattr(values, "unit", default)))


def require_si(name: str, value: Any, unit: str | None = None) -> None:
    """Refuse a `value` that states a unit such as kHz, degrees or %, where `unit` is needed.

    By default, `unit` follows from the argument's name. Nothing is converted, because xarray
    keeps a label through arithmetic: 1000 times a frequency in kHz still says "kHz". For the same
    reason any plain SI label passes, such as the "s" on one over a period.
    """
    unit = unit or UNIT_OF_ARGUMENT.get(name)
    if unit and not PLAIN_SI.fullmatch(stated := unit_of(value, "")):
        expected = "a plain ratio" if unit == "1" else f"in {unit}"
        advice = "convert its values, and then correct or drop its `units`"
        raise ValueError(f"{name} must be {expected}, got units {stated!r}: {advice}")


def _filled(name: str, value: Any) -> Any:
    """Masked entries as NaN and units checked, also inside lists, where numpy would drop both."""
    require_si(name, value)
    if isinstance(value, list | tuple) and not set(map(type, value)) <= {float, int}:
        return [_filled(name, item) for item in value]
    return np.where(value.mask, np.nan, value.data) if np.ma.is_masked(value) else value


def real(name: str, value: Any) -> Array:
    """`value` as float64, with masked entries as NaN. A unit that it states must be SI."""
    filled = _filled(name, value)
    try:
        array = np.asarray(filled)
        if value is None or array.dtype.kind in "cmM":
            raise TypeError
        return array.astype(float, copy=False)
    except (TypeError, ValueError):
        shown = f"an array of {value.dtype}" if hasattr(value, "dtype") else f"{value!r:.60}"
        raise ValueError(f"{name} must be real numbers in SI units, got {shown}") from None


def finite(name: str, value: Any) -> Array:
    """`value` as float64, with no NaN or infinity."""
    array = real(name, value)
    require(np.isfinite(array), name, array, "finite (no NaN or infinity)")
    return array


def positive(name: str, value: Any) -> Array:
    """`value` as float64, finite and above 0."""
    array = finite(name, value)
    require(array > 0, name, array, "greater than 0")
    return array


def at_least(name: str, value: Any, lowest: float) -> Array:
    """`value` as float64, finite and not below `lowest`."""
    array = finite(name, value)
    require(array >= lowest, name, array, f"at least {lowest:g}")
    return array


def scalar(name: str, value: Any) -> float:
    """`value` as one finite number."""
    array = finite(name, value)
    if array.size != 1:
        raise ValueError(f"{name} must be one number, got {array.size} values")
    return array.item()


def positive_scalar(name: str, value: Any) -> float:
    """`value` as one finite number above 0."""
    return positive(name, scalar(name, value)).item()


def count(name: str, value: Any, lowest: int) -> int:
    """`value` as one whole number, not below `lowest`."""
    number = scalar(name, value)
    require(
        number >= lowest and number.is_integer(), name, number, f"a whole number, at least {lowest}"
    )
    return int(value) if isinstance(value, int | np.integer) else int(number)


def flag(name: str, value: Any) -> None:
    """Refuse anything but True and False, such as the text "false", which would count as true."""
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be True or False, got {value!r}")


def sample_index(name: str, value: Any) -> Array:
    """`value` as positions in samples, small enough for float64 to hold them exactly."""
    array = finite(name, value)
    require(np.abs(array) < LARGEST_INDEX, name, array, "between -2^52 and 2^52")
    return array


def below_nyquist(frequency: Any, sample_rate: Any) -> tuple[Array, Array]:
    """The checked (frequency, sample_rate), both in Hz."""
    sample_rate = positive("sample_rate", sample_rate)
    frequency = finite("frequency", frequency)
    limit = f" = {sample_rate.item() / 2:.12g} Hz" if sample_rate.size == 1 else ""
    require(
        (frequency > 0) & (frequency < sample_rate / 2),
        "frequency",
        frequency,
        f"above 0 and below the Nyquist frequency, sample_rate/2{limit}",
    )
    return frequency, sample_rate
