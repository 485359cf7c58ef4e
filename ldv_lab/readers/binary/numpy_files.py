"""NumPy's .npy and .npz files.

The header of each array is read first, to check the sizes and to leave out Python objects, since
loading those would run code from the file.
"""

import math
import zipfile
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import IO

import numpy as np
from numpy.lib.format import read_array_header_1_0, read_array_header_2_0

from ldv_lab.readers.binary.variables import Variable, in_memory
from ldv_lab.readers.table import Log, check_size, printable


def _load(openers: dict[str, Callable[[], IO[bytes]]], log: Log) -> list[Variable]:
    """The arrays that these functions open, each under its name."""
    total, plain = 0, []
    for name, opener in openers.items():
        with opener() as stream:
            is_first_version = np.lib.format.read_magic(stream)[0] == 1
            read_header = read_array_header_1_0 if is_first_version else read_array_header_2_0
            shape, _, dtype = read_header(stream)
        if dtype.hasobject:
            log.warn(f"{printable(name) or 'the array'} holds Python objects, and is left out")
            continue
        total += math.prod(shape) * max(len(dtype.names or "1"), dtype.itemsize // 16)
        check_size(max(shape, default=0), total)
        plain.append(name)
    variables: list[Variable] = []
    for name in plain:
        with openers[name]() as stream:
            variables += in_memory((), name, np.lib.format.read_array(stream, allow_pickle=False))
    return variables


def read_npy(path: Path, files: ExitStack, log: Log) -> list[Variable]:
    """The one array of the file, which has no name."""
    return _load({"": lambda: path.open("rb")}, log)


def read_npz(path: Path, files: ExitStack, log: Log) -> list[Variable]:
    """All arrays of the archive."""
    archive = files.enter_context(zipfile.ZipFile(path))
    names = [name for name in archive.namelist() if name.endswith(".npy")]
    if not names:
        raise ValueError("a zip archive with no arrays or sheets in it: unpack it")
    return _load({name.removesuffix(".npy"): partial(archive.open, name) for name in names}, log)
