"""NumPy's .npy and .npz files.

The header of each array is read first, to check the sizes and to leave out Python objects, since
loading those would run code from the file.
"""

import math
import zipfile
from contextlib import ExitStack
from pathlib import Path
from typing import IO

import numpy as np
from numpy.lib.format import read_array_header_1_0, read_array_header_2_0

from ldv_lab.readers.binary.variables import Variable, in_memory
from ldv_lab.readers.table import Log, check_size, printable


def _load(stream: IO[bytes], name: str, before: int, log: Log) -> list[Variable]:
    """The array in `stream`. `before` counts the numbers that the file has given so far."""
    major_version, _ = np.lib.format.read_magic(stream)
    read_header = read_array_header_1_0 if major_version == 1 else read_array_header_2_0
    shape, _, dtype = read_header(stream)
    if dtype.hasobject:
        log.warn(f"{printable(name) or 'the array'} holds Python objects, and is left out")
        return []
    fields = max(len(dtype.names or ()), dtype.itemsize // 16, 1)  # a long text counts as several
    check_size(max(shape, default=0), total=before + fields * math.prod(shape))
    stream.seek(0)
    return list(in_memory((), name, np.lib.format.read_array(stream, allow_pickle=False)))


def read_npy(path: Path, files: ExitStack, log: Log) -> list[Variable]:
    """The one array of the file, which has no name."""
    return _load(files.enter_context(path.open("rb")), name="", before=0, log=log)


def read_npz(path: Path, files: ExitStack, log: Log) -> list[Variable]:
    """All arrays of the archive."""
    archive = files.enter_context(zipfile.ZipFile(path))
    names = [name for name in archive.namelist() if name.endswith(".npy")]
    if not names:
        raise ValueError("a zip archive with no arrays or sheets in it: unpack it")
    found: list[Variable] = []
    for name in names:
        before = sum(variable.size for variable in found)
        stream = files.enter_context(archive.open(name))
        found += _load(stream, name.removesuffix(".npy"), before, log)
    return found
