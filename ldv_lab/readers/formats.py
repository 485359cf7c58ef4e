"""Open any source as a table: tell its format by its first bytes, and call that format's reader.

Each library has its own ways to refuse a damaged file. All of them become one ValueError here,
also where a column is loaded later, and no library's own warnings reach the user.
"""

import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from ldv_lab.readers.binary import hdf5, matlab, netcdf, numpy_files, tdms, wav, workbook
from ldv_lab.readers.binary.variables import Variable, as_columns
from ldv_lab.readers.delimited.text import read_text
from ldv_lab.readers.memory import is_data, read_memory
from ldv_lab.readers.table import Column, Log, check_size


class Format(NamedTuple):
    """A binary format that holds named arrays."""

    name: str  # for messages
    read: Callable[[Path, ExitStack, Log], list[Variable]]


HDF5 = Format("NetCDF or HDF5", hdf5.read_hdf5)
CLASSIC_MAT = Format(".mat", matlab.read_classic)
# Each format, by the first bytes that its files may have.
READERS = {
    (b"\x93NUMPY",): Format(".npy", numpy_files.read_npy),
    (b"PK\x03\x04",): Format(".npz", numpy_files.read_npz),
    (b"CDF\x01", b"CDF\x02"): Format("NetCDF", netcdf.read_netcdf),
    (b"\x89HDF",): HDF5,
    (b"MATLAB 5.0 MAT",): CLASSIC_MAT,
    (b"MATLAB 7.3 MAT", b"MATLAB 7.0 MAT"): Format(".mat", matlab.read_version_7_3),
    (b"RIFF", b"RIFX", b"RF64"): Format("WAV", wav.read_wav),
    (b"TDSm",): Format("TDMS", tdms.read_tdms),
}
OLD_EXCEL, ZIP = b"\xd0\xcf\x11\xe0", b"PK\x03\x04"
REFUSED = {
    (b"\x1f\x8b", b"BZh91AY", b"\xfd7zXZ", b"7z\xbc\xaf"): "a compressed archive: unpack it",
    (b"CDF\x05",): "NetCDF in the CDF-5 format: convert it to NetCDF-4",
    (b"TDSh",): "only the index of a TDMS file: pass the .tdms file",
    (b"%PDF", b"\x89PNG", b"\xff\xd8\xff"): "a picture or a PDF, not a table",
}


@contextmanager
def guarded(kind: str) -> Iterator[None]:
    """Turn any failure of the library for this `kind` of file into a ValueError."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except (MemoryError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # each library has its own ways to refuse, even a Rust panic
        cause = str(error) or "it is cut off or damaged"
        raise ValueError(f"cannot be read as {kind}: {cause}") from None


def _format(path: Path, start: bytes) -> Format | None:
    """The format of a file that begins with the bytes `start`; None if it has none of these."""
    if matlab.is_version_4(start):
        return CLASSIC_MAT
    for marks, found in READERS.items():
        if start.startswith(marks):
            return found
    return HDF5 if hdf5.has_user_block(path) else None


def _binary(path: Path, start: bytes, files: ExitStack, log: Log) -> list[Column] | None:
    """The columns of a file that begins with the bytes `start`; None if it is not binary."""
    with guarded(".npz" if path.suffix == ".npz" else "a workbook"):  # both are zip archives
        if start.startswith(OLD_EXCEL) or (start.startswith(ZIP) and workbook.is_workbook(path)):
            log.note("workbook")
            return workbook.read_workbook(path, files, log)
    if (found := _format(path, start)) is None:
        return None
    log.note(f"{found.name} file")
    with guarded(found.name):
        columns = as_columns(found.read(path, files, log), log)
    for column in columns:  # their values are read later, when they are used
        column.read = guarded(found.name)(column.read)
        if column.exact:
            column.exact = guarded(found.name)(column.exact)
    return columns


def _file(path: Path, files: ExitStack, log: Log) -> list[Column]:
    """The columns of a file. Whatever must stay open for them is put on `files`."""
    if not path.is_file():
        raise ValueError("a folder, not a file" if path.is_dir() else "no such file")
    with path.open("rb") as stream:
        start = stream.read(32)
    for marks, what in REFUSED.items():
        if start.startswith(marks):
            raise ValueError(f"it is {what}")
    if not start:
        raise ValueError("the file is empty")
    return _binary(path, start, files, log) or read_text(path, log)


@contextmanager
def open_table(source: Any, log: Log) -> Iterator[list[Column]]:
    """The numbered columns of a file or of data in memory. They can be read while it is open.

    The longest come first. Arrays of true and false come last, since they are never the signal.
    """
    with ExitStack() as files:
        columns = read_memory(source, log) if is_data(source) else _file(Path(source), files, log)
        longest = max(column.size for column in columns)
        check_size(longest)
        columns.sort(key=lambda c: (c.is_flag and not c.is_text, c.size < longest))
        for number, column in enumerate(columns, 1):
            column.number = number
        yield columns
