"""NumPy's .npy and .npz files. Nothing is ever unpickled."""

import math
import zipfile
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import IO

import numpy as np

from ldv_lab.readers.binary.variables import Variable, in_memory
from ldv_lab.readers.table import Log, check_size, printable


def _load(openers: dict[str, Callable[[], IO[bytes]]], log: Log) -> list[Variable]:
    total, plain = 0, []
    for name, opener in openers.items():
        with opener() as stream:
            is_first = np.lib.format.read_magic(stream)[0] == 1
            header = np.lib.format.read_array_header_1_0, np.lib.format.read_array_header_2_0
            shape, _, dtype = header[not is_first](stream)
        if dtype.hasobject:
            log.warn(
                f"{printable(name) or 'the array'} holds Python objects, which are never "
                "unpickled, so it is left out"
            )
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
    return _load({"": lambda: path.open("rb")}, log)


def read_npz(path: Path, files: ExitStack, log: Log) -> list[Variable]:
    archive = files.enter_context(zipfile.ZipFile(path))
    names = [name for name in archive.namelist() if name.endswith(".npy")]
    if not names:
        raise ValueError("a zip archive with no arrays or sheets in it: unpack it")
    return _load({name.removesuffix(".npy"): partial(archive.open, name) for name in names}, log)
