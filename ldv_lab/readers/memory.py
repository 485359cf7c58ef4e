"""Data in memory as a table: a DataArray, a Dataset, a DataFrame, a Series or a dict of arrays.

Each becomes the variables that a binary file would give, so the rules for columns, metadata and
times are those of a file. Coordinates and a pandas index follow the data as auxiliary columns,
and `attrs` are attributes.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from fractions import Fraction
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ldv.support.checks import Array
from ldv_lab.channel import ASSUMED_UNITS, TIME_REMAINDER
from ldv_lab.readers.binary import variables
from ldv_lab.readers.binary.netcdf import of_xarray
from ldv_lab.readers.binary.packing import unpacked
from ldv_lab.readers.binary.variables import Group, Variable, in_memory, within
from ldv_lab.readers.table import Column, Log


def is_data(source: Any) -> bool:
    """Whether `source` is data in memory, and not the name of a file."""
    return isinstance(source, xr.DataArray | pd.DataFrame | pd.Series | Mapping)


def _plain(values: Any) -> Array:
    """A vector in a type of numpy's own: dates in UTC, and NaN for whatever is no number."""
    series = pd.Series(values, copy=False).infer_objects()
    if series.dtype.kind == "M":
        return series.to_numpy("M8[ns]")
    if isinstance(series.dtype, np.dtype) and series.dtype != object:
        return series.to_numpy()
    numbers = pd.to_numeric(series.astype(object), errors="coerce")
    if numbers.notna().any():
        return numbers.to_numpy()
    dates = pd.to_datetime(series, format="ISO8601", errors="coerce", utc=True)
    return dates.to_numpy("M8[ns]") if dates.notna().any() else series.to_numpy(object)


def _of_array(group: Group, name: str, array: xr.Variable) -> Variable:
    """One array of xarray, less the attributes that do not describe its values as they are."""
    # Once xarray has unpacked the values, the valid range of the packed ones no longer applies.
    attrs = dict(array.attrs)
    if "scale_factor" in array.encoding or "add_offset" in array.encoding:
        attrs = {key: value for key, value in attrs.items() if "valid_" not in str(key)}
    if attrs.get(ASSUMED_UNITS) == attrs.get("units", ""):
        del attrs["units"]
    is_plain = array.ndim != 1 or (isinstance(array.dtype, np.dtype) and array.dtype != object)
    values = array.values if is_plain else _plain(array.data)
    return of_xarray(group, name, xr.Variable(array.dims, values, attrs), is_netcdf=False)


def _of_pandas(data: pd.DataFrame | pd.Series) -> xr.DataArray | xr.Dataset:
    """The same data in xarray, with the index as coordinates unless it only numbers the rows.

    A DataFrame's `attrs["units"]` may be a dict with a unit for each column.
    """
    units = data.attrs["units"] if isinstance(data.attrs.get("units"), dict) else {}

    def convert(pairs: Iterable[tuple[Any, Any]]) -> dict[str, xr.Variable]:
        """The variables of xarray, from (label, values) of each column."""
        found = {}
        for label, values in pairs:
            title = " ".join(map(str, label)) if isinstance(label, tuple) else str(label)
            if title in found:
                raise ValueError(f"two columns are named {title}: rename one")
            attrs = {"units": units[label]} if label in units else {}
            found[title] = xr.Variable("rows", _plain(values), attrs)
        return found

    levels = map(data.index.get_level_values, range(data.index.nlevels))
    is_default = data.index.name is None and data.index.equals(pd.RangeIndex(len(data)))
    coords = {} if is_default else convert((level.name or "", level) for level in levels)
    if isinstance(data, pd.Series):
        return xr.DataArray(_plain(data), coords, dims="rows", name=data.name, attrs=data.attrs)
    columns = convert(data.items())
    coords = {name: level for name, level in coords.items() if name not in columns}
    return xr.Dataset(columns, coords, attrs=data.attrs)


def _of_xarray(group: Group, name: str, data: xr.DataArray | xr.Dataset) -> list[Variable]:
    """The data variables, the coordinates and the attributes."""
    inner = within(group, name)
    labelled = [dim for dim in data.dims if data[dim].dtype.kind in "OU"]
    if isinstance(data, xr.DataArray) and data.ndim == 2 and labelled:  # a name for each channel
        data = data.to_dataset(labelled[0])
    if isinstance(data, xr.DataArray):
        found = [_of_array(group, name or str(data.name or ""), data.variable)]
    else:
        found = [_of_array(inner, str(key), array.variable) for key, array in data.items()]
        found += variables.of_attributes(inner, data.attrs)
    for key, array in data.coords.items():
        found.append(replace(_of_array(inner, str(key), array.variable), is_auxiliary=True))
    if data.coords:  # each array in a dict has its own "time"
        for variable in found:
            variable.dimensions = tuple(".".join((*inner, each)) for each in variable.dimensions)
    return found


def _variables(group: Group, name: str, data: Any) -> Iterator[Variable]:
    """The variables in `data`, which stands under `name` in `group`. The whole has no name."""
    if isinstance(data, pd.DataFrame | pd.Series):
        data = _of_pandas(data)
    if isinstance(data, xr.DataArray | xr.Dataset):
        yield from _of_xarray(group, name, data)
    elif isinstance(data, Mapping):
        for key, value in data.items():
            yield from _variables(within(group, name), str(key), value)
    elif isinstance(data, pd.Index) or (np.ndim(data) == 1 and np.asarray(data).dtype.kind in "OU"):
        yield from in_memory(group, name, _plain(data))
    else:
        # An array of h5py has attributes, and one of pint or astropy has a unit.
        unit = str(getattr(data, "units", getattr(data, "unit", "")))
        attrs = {"units": unit} if unit else dict(getattr(data, "attrs", {}))
        for variable in in_memory(group, name, data):
            yield unpacked(replace(variable, attrs=attrs), is_netcdf=False)


def _exact(time: Array, remainder: Array) -> tuple[Fraction, Array]:
    """See `Column.exact`. `ldv.read` keeps the digits that a large time has no room for apart."""
    return Fraction(time[0]) + Fraction(remainder[0]), (time - time[0]) + (remainder - remainder[0])


def read_memory(data: Any, log: Log) -> list[Column]:
    """The columns of data in memory. They share its memory where they can, and never change it."""
    log.note(f"{type(data).__name__} in memory")
    columns = variables.as_columns(list(_variables((), "", data)), log)
    remainders = {c.group: c.values for c in columns if c.name == TIME_REMAINDER}
    for column in columns:
        if column.name == "time" and column.group in remainders and column.exact is None:
            column.exact = partial(_exact, column.values, remainders[column.group])
    return [column for column in columns if column.name != TIME_REMAINDER]
