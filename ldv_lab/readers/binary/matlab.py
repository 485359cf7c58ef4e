"""MATLAB's .mat files: versions 4 to 7 through scipy, and version 7.3, which is HDF5.

Structs and cells become groups of variables. Objects such as strings and tables cannot be read,
and are named in the log. scipy loads a file whole, and crashes the process on some kinds of
damage. So the headers of the file's elements are walked first, for their sizes and soundness.
"""

import math
import struct
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import scipy

from ldv_lab.readers.binary.hdf5 import members, open_file
from ldv_lab.readers.binary.variables import Group, Variable, as_text, in_memory
from ldv_lab.readers.metadata import header_keys
from ldv_lab.readers.table import Log, check_size, printable

# Codes of version 5: the types of an element, and the classes of an array.
MATRIX, COMPRESSED, DATA_TYPES = 14, 15, {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
NUMERIC_CLASSES, CHAR, SPARSE, IS_COMPLEX = range(6, 16), 4, 5, 0x800
PARTS = dict.fromkeys([*NUMERIC_CLASSES, CHAR], 3) | {SPARSE: 5}  # dimensions, name and data
PIECE = 2**20  # bytes
Read = Callable[[int], bytes]
DEEPEST = 16  # levels of structs and cells


def is_version_4(start: bytes) -> bool:
    """It has no mark, but starts with five small integers: type, rows, columns, complex, name."""
    if not start[20:21].isalpha():  # the first letter of the name
        return False
    for machine, order in enumerate("<>"):  # the type's thousands give the order of the bytes
        kind, rows, columns, is_complex, name = struct.unpack(f"{order}5i", start[:20])
        is_kind = kind // 1000 == machine and kind % 1000 in range(53)
        if is_kind and min(rows, columns) >= 0 and is_complex in (0, 1) and 1 < name < 65:
            return True
    return False


def _inflating(file: BinaryIO) -> Read:
    """A function that reads so many bytes of the compressed element at the file's position."""
    inflater = zlib.decompressobj()

    def read(count: int) -> bytes:
        found = b""
        while len(found) < count and not inflater.eof:
            packed = inflater.unconsumed_tail or file.read(2**12)
            more = inflater.decompress(packed, count - len(found))
            if not packed and not more:
                break
            found += more
        return found

    return read


def _shapes_in(read: Read, left: int, order: str, is_last: bool = True) -> Iterator[tuple]:
    """The shapes of the numeric arrays in a matrix element, of which `left` bytes are unread.

    A matrix is its flags and then its parts, each with a tag that gives its type and length. The
    first part holds the shape, and the parts of a struct are matrices again. A wrong type or a
    missing part is refused. Data are skipped, and those of the very last part are not even read.
    """
    _, _, flags, _ = struct.unpack(f"{order}4I", read(16))
    array_class, parts = flags & 0xFF, 0
    left -= 16
    while left > 0:
        tag = read(8)
        kind, length = struct.unpack(f"{order}2I", tag)
        is_small = kind >> 16 != 0  # then the tag itself holds the data
        padded = 0 if is_small else 8 * math.ceil(length / 8)
        left -= 8 + padded
        parts += 1
        if kind == MATRIX and array_class not in PARTS:
            if length:
                yield from _shapes_in(read, length, order, is_last=is_last and left <= 0)
        elif kind & 0xFFFF not in DATA_TYPES or left < -7:
            raise ValueError("a variable is damaged")
        elif parts == 1 and array_class in NUMERIC_CLASSES and padded < PIECE:
            sides = read(padded)[:length] if padded else tag[4:]
            yield struct.unpack(f"{order}{len(sides) // 4}I", sides)
        elif left > 0 or not is_last:
            for start in range(0, padded, PIECE):
                read(min(PIECE, padded - start))
    imaginary_parts = 1 if flags & IS_COMPLEX else 0
    if array_class in PARTS and parts < PARTS[array_class] + imaginary_parts:
        raise ValueError("a variable is damaged")


def _shapes(path: Path) -> Iterator[tuple[int, ...]]:
    """The shapes of all numeric arrays. scipy's whosmat skips structs, and fails on objects."""
    with path.open("rb") as file:
        order = "<" if file.read(128)[126:] == b"IM" else ">"
        while len(tag := file.read(8)) == 8:
            kind, size = struct.unpack(f"{order}2I", tag)
            end = file.tell() + size
            if end > path.stat().st_size:
                raise ValueError("the file is cut off")
            read = _inflating(file) if kind == COMPRESSED else file.read
            if kind == COMPRESSED:
                kind, size = struct.unpack(f"{order}2I", read(8))
            if kind == MATRIX:
                yield from _shapes_in(read, size, order)
            file.seek(end)


def _leave_out(name: str, log: Log) -> None:
    """Name an object that cannot be read: in a warning if it may be a unit or a sample rate."""
    remark = f"{printable(name)} is a MATLAB object, and is left out: save it as double or char"
    log.note(remark, is_warning=bool(header_keys.recognise(name.rpartition(".")[2])))


def _loaded(group: Group, name: str, value: Any, log: Log) -> Iterator[Variable]:
    """The variables in a value that scipy has loaded."""
    if isinstance(value, scipy.io.matlab.MatlabOpaque | scipy.io.matlab.MatlabFunction):
        if name == "None":  # scipy leaves an object's name in its first field
            name = as_text(value.ravel()[0][0])
        _leave_out(".".join((*group, name)), log)
    elif isinstance(value, scipy.io.matlab.mat_struct):
        for key, item in vars(value).items():
            if not key.startswith("_"):
                yield from _loaded((*group, name), key, item, log)
    elif isinstance(value, np.ndarray) and value.dtype == object:  # cells, or several structs
        for k, item in enumerate(value.ravel("F"), 1):
            yield from _loaded(group, f"{name}.{k}" if value.size > 1 else name, item, log)
    elif isinstance(value, np.ndarray | np.number | int | float | str):
        yield from in_memory(group, name, value)


def read_classic(path: Path, files: ExitStack, log: Log) -> list[Variable]:
    """All variables of a file of version 4 to 7."""
    file = files.enter_context(path.open("rb"))
    major_version, _ = scipy.io.matlab.matfile_version(file)
    if major_version == 0:  # as scipy numbers version 4
        shapes = [shape for _, shape, _ in scipy.io.whosmat(file)]
    else:
        shapes = list(_shapes(path))
    longest = max((side for shape in shapes for side in shape), default=0)
    check_size(longest, total=sum(map(math.prod, shapes)))
    content = scipy.io.loadmat(file, squeeze_me=True, struct_as_record=False)
    own = [(name, value) for name, value in content.items() if not name.startswith("__")]
    return [variable for name, value in own for variable in _loaded((), name, value, log)]


def _stored(group: Group, name: str, node: Any, log: Log, depth: int = 0) -> Iterator[Variable]:
    """The variables in a node of a version 7.3 file. An attribute gives its MATLAB class."""
    import h5py

    kind = as_text(node.attrs.get("MATLAB_class", ""))
    if depth > DEEPEST or {"MATLAB_empty", "MATLAB_sparse"} & set(node.attrs):
        return
    if "MATLAB_object_decode" in node.attrs or kind in ("string", "table", "function_handle"):
        _leave_out(".".join((*group, name)), log)
    elif isinstance(node, h5py.Group):
        for key, member in members(node, log):
            yield from _stored((*group, name), key, member, log, depth + 1)
    elif h5py.check_ref_dtype(node.dtype):  # cells, or one field of several structs
        check_size(node.size)
        for k, reference in enumerate(np.ravel(node[()]), 1):
            item = node.file[reference]
            if kind == "cell" or not group:
                numbered = f"{name}.{k}" if node.size > 1 else name
                yield from _stored(group, numbered, item, log, depth + 1)
            else:
                numbered_struct = (*group[:-1], f"{group[-1]}.{k}")
                yield from _stored(numbered_struct, name, item, log, depth + 1)
    elif kind == "char":  # a unit or a date is short, and a long text is cut
        yield from in_memory(group, name, "".join(map(chr, np.ravel(node[:256]))))
    elif node.dtype.names == ("real", "imag"):
        dtype = np.result_type(node.dtype["real"], np.complex64)
        half = np.finfo(dtype).dtype  # two such floats in a row are one complex number
        pairs = node.astype([("real", half), ("imag", half)])
        yield Variable(group, name, node.shape, dtype, lambda index: pairs[index].view(dtype))
    else:
        yield Variable.of_array(group, name, node)


def read_version_7_3(path: Path, files: ExitStack, log: Log) -> list[Variable]:
    """All variables of a file of version 7.3. Names with "#" hold the contents of cells."""
    file = files.enter_context(open_file(path))
    own = [(name, node) for name, node in members(file, log) if not name.startswith("#")]
    return [variable for name, node in own for variable in _stored((), name, node, log)]
