"""NetCDF and other HDF5 files, with the CF conventions for missing and packed values."""

from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ldv.support.checks import Array
from ldv_lab.readers.binary.variables import Group, Variable, as_text, in_memory
from ldv_lab.readers.table import Log

# What the NetCDF library puts where nothing was written. Bytes have no such value.
DEFAULT_FILL = {"i2": -(2**15) + 1, "i4": -(2**31) + 1, "i8": -(2**63) + 2}
DEFAULT_FILL |= {"u2": 2**16 - 1, "u4": 2**32 - 1, "u8": 2**64 - 2}
FLOAT_FILL = 9.969209968386869e36
LINKS = {"DIMENSION_LIST", "REFERENCE_LIST", "MATLAB_fields"}  # attributes that hold no value


def _numbers(attrs: dict, *names: str) -> list[Any]:
    found = (value for name in names for value in np.ravel(attrs.get(name, [])))
    return [value for value in found if isinstance(value, np.number)]


def _decode(stored: Any, attrs: dict, is_netcdf: bool) -> Array:
    """Unpacked, with missing values masked."""
    values = packed = stored = np.asarray(stored)
    kind = stored.dtype.kind
    if kind not in "iuf":
        return stored
    as_stored = stored.dtype.type if kind == "f" else np.asarray  # 0.1 differs between widths
    marks = _numbers(attrs, "_FillValue", "missing_value") + [FLOAT_FILL] * (kind == "f")
    if is_netcdf and "_FillValue" not in attrs and stored.dtype.str[1:] in DEFAULT_FILL:
        marks.append(DEFAULT_FILL[stored.dtype.str[1:]])
    missing = np.zeros(stored.shape, bool)
    for mark in marks:
        missing |= stored == as_stored(mark)
    if kind == "i" and as_text(attrs.get("_Unsigned", "")).lower() == "true":
        values = packed = stored.view(stored.dtype.str.replace("i", "u"))
    for name, apply in (("scale_factor", np.multiply), ("add_offset", np.add)):
        for number in _numbers(attrs, name)[:1]:
            values = apply(values, number, dtype=float)
    span = _numbers(attrs, "valid_range")
    for name, ends, beyond in (
        ("valid_min", span[:1], np.less),
        ("valid_max", span[1:], np.greater),
    ):
        for bound in _numbers(attrs, name) or ends:
            if kind != "f" and bound.dtype.kind == "f":  # it has the type of the unpacked values
                missing |= beyond(values, bound)
            else:
                same = bound.dtype == stored.dtype
                missing |= beyond(packed, bound.astype(packed.dtype) if same else as_stored(bound))
    return np.ma.masked_array(values, missing) if missing.any() else values


def _variable(
    group: Group, name: str, array: Any, attrs: dict, axes: tuple[str, ...], is_netcdf: bool
) -> Variable:
    is_scaled = array.dtype.kind in "iu" and ("scale_factor" in attrs or "add_offset" in attrs)

    def read(index: Any) -> Array:
        return _decode(array[index], attrs, is_netcdf)

    dtype = np.dtype(float) if is_scaled else array.dtype
    return Variable(group, name, array.shape, dtype, read, attrs, axes)


def read_classic(path: Path, files: ExitStack, log: Log) -> list[Variable]:
    options: dict[str, Any] = {"decode_cf": False, "create_default_indexes": False, "cache": False}
    dataset = files.enter_context(xr.open_dataset(path, engine="scipy", **options))
    found = [
        _variable((), str(name), array, array.attrs, tuple(map(str, array.dims)), True)
        for name, array in dataset.variables.items()
    ]
    stated = [v for name, value in dataset.attrs.items() for v in in_memory((), name, value)]
    return _coordinates_last(found) + [v for v in stated if not v.shape]


def _coordinates_last(variables: list[Variable]) -> list[Variable]:
    """The order in which xarray lists them, and so the numbers of the columns."""
    named = {n for v in variables for n in as_text(v.attrs.get("coordinates", "")).split()}
    return sorted(variables, key=lambda v: v.name in named or v.axes == (v.path,))


def attributes(node: Any) -> dict[str, Any]:
    found = {}
    for name in set(node.attrs) - LINKS:
        try:
            found[name] = node.attrs[name]
        except (OSError, TypeError):  # a type that numpy lacks
            continue
    return dict(sorted(found.items()))


def members(group: Any) -> Iterator[tuple[str, Any]]:
    """What a group holds itself. Links, which may lead to other files, are not followed."""
    import h5py

    for name in group:
        if isinstance(group.get(name, getlink=True), h5py.HardLink):
            yield name, group[name]


def _dataset(group: Group, name: str, node: Any, is_netcdf: bool) -> Iterator[Variable]:
    attrs = attributes(node)
    if node.shape is None or "but not a netCDF variable" in as_text(attrs.get("NAME", "")):
        return
    for part in node.dtype.names or ():
        view, dtype = node.fields(part), node.dtype[part]
        yield Variable((*group, name), part, node.shape, dtype, view.__getitem__)
    if node.dtype.names:
        for label, value in attrs.items():
            yield from (v for v in in_memory((*group, name), label, value) if v.shape in ((), (1,)))
        return
    scales = [node if node.is_scale else next(iter(dim.values()), None) for dim in node.dims]
    axes = tuple("" if s is None else s.name[1:].replace("/", ".") for s in scales)
    yield _variable(group, name, node, attrs, axes, is_netcdf)


def _walk(node: Any, group: Group, seen: set, is_netcdf: bool) -> Iterator[Variable]:
    import h5py

    seen.add(node.id)
    for label, value in attributes(node).items():
        yield from (v for v in in_memory(group, label, value) if v.shape in ((), (1,)))
    for name, member in members(node):
        if isinstance(member, h5py.Dataset):
            yield from _dataset(group, name, member, is_netcdf)
        elif isinstance(member, h5py.Group) and member.id not in seen:
            yield from _walk(member, (*group, name), seen, is_netcdf)


def read_hdf5(path: Path, files: ExitStack, log: Log) -> list[Variable]:
    import h5py

    file = files.enter_context(h5py.File(path, locking=False))
    return _coordinates_last(list(_walk(file, (), set(), "_NCProperties" in file.attrs)))
