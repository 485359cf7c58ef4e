"""NetCDF in its classic format, through xarray and scipy. NetCDF-4 is HDF5: see `hdf5`."""

from contextlib import ExitStack
from pathlib import Path
from typing import Any

import xarray as xr

from ldv_lab.readers.binary.packing import unpacked
from ldv_lab.readers.binary.variables import Group, Variable, as_text, of_attributes
from ldv_lab.readers.table import Log


def of_xarray(group: Group, name: str, array: xr.Variable, is_netcdf: bool) -> Variable:
    """An array of xarray as a variable. One that is still on disk is read only as it is used."""
    attrs = {str(key): value for key, value in array.attrs.items()}
    dimensions = tuple(map(str, array.dims))
    found = Variable.of_array(group, name, array, attrs=attrs, dimensions=dimensions)
    return unpacked(found, is_netcdf)


def coordinates_last(variables: list[Variable]) -> list[Variable]:
    """The order in which xarray lists them, and so the numbers of the columns."""
    named = {n for v in variables for n in as_text(v.attrs.get("coordinates", "")).split()}
    return sorted(variables, key=lambda v: v.name in named or v.is_dimension)


def read_netcdf(path: Path, files: ExitStack, log: Log) -> list[Variable]:
    """All variables and global attributes."""
    options: dict[str, Any] = {"decode_cf": False, "create_default_indexes": False, "cache": False}
    dataset = files.enter_context(xr.open_dataset(path, engine="scipy", **options))
    found = [of_xarray((), str(k), array, is_netcdf=True) for k, array in dataset.variables.items()]
    return coordinates_last(found) + of_attributes((), dataset.attrs)
