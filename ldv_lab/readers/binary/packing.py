"""Decode stored values by their attributes, as the CF conventions for NetCDF lay down.

A value is stored·scale_factor + add_offset, and `_Unsigned` says whether a stored integer has a
sign. A value is missing if it equals `_FillValue` or `missing_value`, or lies beyond `valid_range`,
`valid_min` or `valid_max`. Such an attribute is applied in full, also if it is written as text or
has a number for each column. One that cannot be applied makes the variable unusable, since its
values would be wrong without it.
"""

import re
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ldv.support.checks import Array
from ldv_lab.readers.binary.variables import Variable, as_text

SCALES = {"scalefactor": np.multiply, "addoffset": np.add}  # in the order in which they apply
MARKS = ("fillvalue", "missingvalue", "validrange", "validmin", "validmax")
# What the NetCDF library puts where nothing was written. Bytes have no such value.
DEFAULT_FILL = {"int16": -(2**15) + 1, "int32": -(2**31) + 1, "int64": -(2**63) + 2}
DEFAULT_FILL |= {"uint16": 2**16 - 1, "uint32": 2**32 - 1, "uint64": 2**64 - 2}
FLOAT_FILL = 9.969209968386869e36


def _numbers(value: Any) -> Array:
    """An attribute's numbers. Text that holds anything else raises a ValueError."""
    if (array := np.asarray(value)).dtype.kind in "iuf":
        return array
    words = re.findall(r"[^\s\[\];]+", " ".join(map(as_text, array.ravel())).replace(", ", " "))
    return np.array([int(word) if word.lstrip("-").isdigit() else float(word) for word in words])


def _spread(numbers: Array, shape: tuple[int, ...]) -> Array:
    """A scale or an offset for every stored value, from one for all or one for each column."""
    if numbers.size == 1 or shape.count(numbers.size) == 1:
        numbers = numbers.reshape([n if n == numbers.size else 1 for n in shape])
    if not np.isfinite(numbers).all():
        raise ValueError("not finite")
    return np.broadcast_to(numbers, shape)


def _with_stated_sign(stored: Array, attrs: dict[str, Any]) -> Array:
    """The stored integers as signed or unsigned ones, if `_Unsigned` says which they are."""
    kind = {"true": "u", "false": "i"}.get(as_text(attrs.get("_Unsigned", "")).lower())
    if kind is None or stored.dtype.kind == "f":
        return stored
    return stored.view(stored.dtype.str.replace(stored.dtype.kind, kind))


def _decode(variable: Variable, found: dict[str, Array], index: Any) -> Array:
    """The unpacked values at `index`, with the missing ones masked."""
    stored = np.asanyarray(variable.read(index))
    is_float = stored.dtype.kind == "f"
    values = packed = _with_stated_sign(stored, variable.attrs)
    for key, apply in SCALES.items():
        if key in found:
            values = apply(values, found[key][index], dtype=float)

    def as_packed(number: Any) -> Any:
        """An attribute's number in the type of `packed`. 0.1 differs between widths of floats."""
        is_stored_type = number.dtype.name == stored.dtype.name
        return number.astype(packed.dtype) if is_float or is_stored_type else number

    missing = np.zeros(stored.shape, bool)
    if is_float:
        missing |= stored == as_packed(np.float64(FLOAT_FILL))
    for mark in (*found.get("fillvalue", []), *found.get("missingvalue", [])):
        missing |= packed == as_packed(mark)
        if packed is not stored:  # a mark of another type may have either sign
            missing |= stored == mark
    for key, is_beyond in (("validmin", np.less), ("validmax", np.greater)):
        for bound in found.get(key, []):
            if not is_float and bound.dtype.kind == "f":  # it has the type of the unpacked values
                missing |= is_beyond(values, bound)
            else:
                missing |= is_beyond(packed, as_packed(bound))
    return np.ma.masked_array(values, missing) if missing.any() else values


def unpacked(variable: Variable, is_netcdf: bool) -> Variable:
    """The variable with its packing attributes applied, or with the reason why they cannot be."""
    if variable.dtype.kind not in "iuf":
        return variable
    found, attrs = {}, dict(variable.attrs)
    if is_netcdf and variable.dtype.name in DEFAULT_FILL:
        found["fillvalue"] = np.array([DEFAULT_FILL[variable.dtype.name]])
    for label, value in variable.attrs.items():
        key = re.sub(r"[\W_]", "", label.casefold())
        try:
            if key in SCALES:
                found[key] = _spread(_numbers(attrs.pop(label)), variable.shape)
            elif key in MARKS:
                found[key] = _numbers(value).ravel()
        except ValueError:
            if key in SCALES:  # a mark such as missing_value = "none" marks no number
                cause = "which is not one number, nor one for each column"
                return replace(variable, refusal=f"has the {label} {value!r:.40}, {cause}")
    if "validrange" in found:
        found.setdefault("validmin", found["validrange"][:1])
        found.setdefault("validmax", found["validrange"][1:])
    dtype = np.dtype(float) if found.keys() & SCALES else variable.dtype
    return replace(variable, dtype=dtype, read=partial(_decode, variable, found), attrs=attrs)
