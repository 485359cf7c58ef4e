"""Tell a file's format by its content, and keep its library's faults and warnings in bounds."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from ldv_lab.readers.binary import matlab, netcdf, numpy_files, recorders, workbook
from ldv_lab.readers.binary.variables import Variable, as_columns
from ldv_lab.readers.delimited.text import read_text
from ldv_lab.readers.table import Column, Log, check_size

Reader = Callable[[Path, ExitStack, Log], list[Variable]]
# First bytes → (format, reader).
READERS: dict[tuple[bytes, ...], tuple[str, Reader]] = {
    (b"\x93NUMPY",): (".npy", numpy_files.read_npy),
    (b"PK\x03\x04",): (".npz", numpy_files.read_npz),
    (b"CDF\x01", b"CDF\x02"): ("NetCDF", netcdf.read_classic),
    (b"\x89HDF",): ("NetCDF or HDF5", netcdf.read_hdf5),
    (b"MATLAB 5.0 MAT",): (".mat", matlab.read_classic),
    (b"MATLAB 7.3 MAT", b"MATLAB 7.0 MAT"): (".mat", matlab.read_version_7_3),
    (b"RIFF", b"RIFX", b"RF64"): ("WAV", recorders.read_wav),
    (b"TDSm",): ("TDMS", recorders.read_tdms),
}
OLD_EXCEL = b"\xd0\xcf\x11\xe0"
REFUSED = {
    (b"\x1f\x8b", b"BZh91AY", b"\xfd7zXZ", b"7z\xbc\xaf"): "a compressed archive: unpack it",
    (b"CDF\x05",): "NetCDF in the CDF-5 format: convert it to NetCDF-4",
    (b"TDSh",): "only the index of a TDMS file: pass the .tdms file",
    (b"%PDF", b"\x89PNG", b"\xff\xd8\xff"): "a picture or a PDF, not a table",
}


@contextmanager
def _guarded(kind: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except (MemoryError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # each library has its own ways to refuse, even a Rust panic
        cause = str(error) or "it is cut off or damaged"
        raise ValueError(f"cannot be read as {kind}: {cause}") from None


def _binary(path: Path, start: bytes, files: ExitStack, log: Log) -> list[Column] | None:
    """None if the file has the mark of no binary format."""
    with _guarded("a workbook"):
        if start.startswith(OLD_EXCEL) or (start[:2] == b"PK" and workbook.is_workbook(path)):
            log.notes.append("workbook")
            return workbook.read_workbook(path, files, log)
    known = [entry for marks, entry in READERS.items() if start.startswith(marks)]
    if matlab.is_version_4(start):
        known.append((".mat", matlab.read_classic))
    for kind, reader in known:
        log.notes.append(f"{kind} file")
        with _guarded(kind):
            columns = as_columns(reader(path, files, log), log)
        for column in columns:  # they are read later
            column.read = _guarded(kind)(column.read)
            column.exact = column.exact and _guarded(kind)(column.exact)
        return columns
    return None


@contextmanager
def open_table(path: Path, log: Log) -> Iterator[list[Column]]:
    """The columns of any supported file, the longest first. They can be read while it is open."""
    if not path.is_file():
        raise ValueError("a folder, not a file" if path.is_dir() else "no such file")
    with path.open("rb") as stream:
        start = stream.read(32)
    if not start:
        raise ValueError("the file is empty")
    for marks, what in REFUSED.items():
        if start.startswith(marks):
            raise ValueError(f"it is {what}")
    with ExitStack() as files:
        columns = _binary(path, start, files, log) or read_text(path, log)
        check_size(longest := max(column.size for column in columns))
        columns.sort(key=lambda column: column.size < longest)
        for number, column in enumerate(columns, 1):
            column.number = number
        yield columns
