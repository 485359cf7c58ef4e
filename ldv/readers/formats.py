"""Readers of binary formats, each through its usual library. Nothing is ever unpickled."""

import math
import re
import warnings
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import scipy
import xarray as xr

from ldv.readers import units
from ldv.readers.table import Column, Log, Table, check_size
from ldv.readers.text import read_text

RATE_NAMES = re.compile(r"f_?s|sr|(sampl(e|ing)[_ ]?)(rate|freq(uency)?)(_hz)?|rate", re.IGNORECASE)
UNIT_NAMES = re.compile(r"(.*_)?units?", re.IGNORECASE)
MOST_COLUMNS = 64

# name → (array, unit)
Variables = dict[str, tuple[Any, str]]


def _npy(path: Path, log: Log) -> Variables:
    array = np.load(path, allow_pickle=False)
    if array.dtype.names:
        return {name: (array[name], "") for name in array.dtype.names}
    return {"": (array, "")}


def _npz(path: Path, log: Log) -> Variables:
    with zipfile.ZipFile(path) as archive:
        check_size(sum(member.file_size for member in archive.infolist()))
        if not any(name.endswith(".npy") for name in archive.namelist()):
            raise ValueError("a zip archive or spreadsheet with no arrays in it; export it as CSV")
    with np.load(path, allow_pickle=False) as arrays:
        return {name: (arrays[name], "") for name in arrays.files}


def _stated_unit(attrs: dict) -> str:
    return next((str(value) for name, value in attrs.items() if UNIT_NAMES.fullmatch(name)), "")


def _netcdf(path: Path, log: Log, **options: Any) -> Variables:
    with xr.open_dataset(
        path, decode_times=False, decode_timedelta=False, create_default_indexes=False, **options
    ) as dataset:
        check_size(dataset.nbytes)
        stated = {
            name: (value, "") for name, value in dataset.attrs.items() if RATE_NAMES.fullmatch(name)
        }
        return stated | {
            str(name): (variable.values, _stated_unit(variable.attrs))
            for name, variable in dataset.variables.items()
        }


def _mat_hdf5(path: Path, log: Log) -> Variables:
    import h5py

    with h5py.File(path) as file:
        local = [name for name in file if isinstance(file.get(name, getlink=True), h5py.HardLink)]
        arrays = {name: file[name] for name in local if isinstance(file[name], h5py.Dataset)}
        check_size(sum(array.nbytes for array in arrays.values()))
        values = {
            name: a[()] for name, a in arrays.items() if a.attrs.get("MATLAB_class") != b"char"
        }
    pairs = ("real", "imag")
    return {
        name: (v["real"] + 1j * v["imag"] if v.dtype.names == pairs else v, "")
        for name, v in values.items()
    }


def _mat(path: Path, log: Log) -> Variables:
    if scipy.io.matlab.matfile_version(path)[0] == 2:
        return _mat_hdf5(path, log)
    check_size(sum(8 * math.prod(shape) for _, shape, _ in scipy.io.whosmat(path)))
    variables = {}
    for name, value in scipy.io.loadmat(path, simplify_cells=True).items():
        fields = value if isinstance(value, dict) else {name: value}  # a struct's fields count too
        for key, array in fields.items():
            variables[f"{name}.{key}" if key in variables else key] = (array, "")
    return variables


def _wav(path: Path, log: Log) -> Variables:
    with warnings.catch_warnings(record=True, action="always") as caught:
        rate, data = scipy.io.wavfile.read(path)
    log.warnings += [
        f"the WAV file is cut off: {w.message}" for w in caught if "EOF" in str(w.message)
    ]
    if data.dtype.kind in "iu":
        half = 2.0 ** (8 * data.dtype.itemsize - 1)
        data = data / half - (data.dtype.kind == "u")
    channels = data.reshape(len(data), -1).T
    return {"sample_rate": (rate, "")} | {
        f"channel {k + 1}": (c, "full scale") for k, c in enumerate(channels)
    }


# First bytes → (format, reader).
READERS: dict[tuple[bytes, ...], tuple[str, Callable[[Path, Log], Variables]]] = {
    (b"\x93NUMPY",): (".npy", _npy),
    (b"PK\x03\x04",): (".npz", _npz),
    (b"CDF\x01", b"CDF\x02"): ("NetCDF", lambda path, log: _netcdf(path, log, engine="scipy")),
    (b"\x89HDF",): (
        "NetCDF",
        lambda path, log: _netcdf(path, log, engine="h5netcdf", phony_dims="sort"),
    ),
    (b"MATLAB 5.0 MAT", b"MATLAB 7.3 MAT"): (".mat", _mat),
    (b"RIFF", b"RIFX", b"RF64"): ("WAV", _wav),
}


def _table(variables: Variables, log: Log) -> Table:
    """The longest vectors as columns; a matrix gives one for each place along its short side."""
    vectors, rate = [], None
    for header, (value, unit) in variables.items():
        if UNIT_NAMES.fullmatch(header):
            log.warnings.append(
                f"{header} = {value!s:.40} is not applied: put the unit in the array's name, as in "
                "velocity_mm_s"
            )
        if not isinstance(value, np.ndarray | np.number | int | float):
            continue
        array = np.squeeze(value)
        if array.dtype.kind in "mM":
            array, unit = array.astype(f"{array.dtype.kind}8[ns]").astype(np.int64), "ns"
        if array.dtype.kind not in "iufc":
            continue
        if array.ndim == 0 and RATE_NAMES.fullmatch(header):
            rate = float(array) * (1e3 if unit.lower() == "khz" else 1)
        elif array.ndim == 1:
            vectors.append((header, unit, array))
        elif array.ndim == 2 and min(array.shape) <= MOST_COLUMNS:
            rows = array.T if array.shape[0] >= array.shape[1] else array
            vectors += [
                (f"{header}.{k + 1}" if header else "", unit, row) for k, row in enumerate(rows)
            ]
    if not vectors:
        raise ValueError(
            f"no vector of numbers, nor a matrix of up to {MOST_COLUMNS} columns, found"
        )
    length = max(len(array) for _, _, array in vectors)
    if shorter := [header for header, _, array in vectors if len(array) < length]:
        log.notes.append(f"left out as shorter than {length} values: {', '.join(shorter)}")
    columns: list[Column] = []
    for header, unit, array in vectors:
        if len(array) == length:
            name, in_name = units.split_header(header)
            columns.append(Column(len(columns) + 1, header, name, unit or in_name, array))
    return Table(columns, rate)


def read_table(path: Path, log: Log) -> Table:
    """Read any supported file; its content decides how, not its name."""
    if not path.is_file():
        raise ValueError("a folder, not a file" if path.is_dir() else "no such file")
    check_size(size := path.stat().st_size)
    if not size:
        raise ValueError("the file is empty")
    with path.open("rb") as stream:
        start = stream.read(16)
    for marks, (kind, reader) in READERS.items():
        if start.startswith(marks):
            log.notes.append(f"{kind} file")
            try:
                return _table(reader(path, log), log)
            except Exception as error:  # each library has its own ways to refuse a damaged file
                raise ValueError(f"cannot be read as {kind}: {error}") from None
    return read_text(path, log)
