"""The one reader of delimited text."""

import codecs
import csv
import io
import re
import warnings
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ldv.readers import units
from ldv.readers.layout import (
    DELIMITERS,
    MISSING,
    NUMBER,
    SPACES,
    Layout,
    doubts,
    find_layout,
    split,
)
from ldv.readers.table import Column, Log, Table, printable

HEAD_BYTES, HEAD_LINES, TAIL_BYTES = 2**18, 1000, 2**13
SPARE_CELLS = 8  # room for trailing separators, and to notice a row that is too long
MARKS = {  # the longer marks first
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}


def _encoding(head: bytes) -> str:
    for mark, name in MARKS.items():
        if head.startswith(mark):
            return name
    for name, high_bytes in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
        if high_bytes.count(0) > 0.8 * len(high_bytes) and head.count(0) < 0.6 * len(head):
            return name
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8"


def _parse(path: Path, encoding: str, layout: Layout, **options: Any) -> pd.DataFrame:
    """A row for every line from the data's start on; only an empty cell is NaN."""
    with path.open(encoding=encoding, errors="replace") as stream, warnings.catch_warnings():
        warnings.simplefilter("ignore", pd.errors.DtypeWarning)
        if stream.read(1) != "\ufeff":
            stream.seek(0)
        for _ in range(layout.start):
            stream.readline()
        return pd.read_csv(
            stream,
            sep=r"\s+" if layout.delimiter == SPACES else layout.delimiter,
            decimal=layout.decimal,
            names=range(layout.width + SPARE_CELLS),
            header=None,
            index_col=False,
            skipinitialspace=True,
            skip_blank_lines=False,
            keep_default_na=False,
            na_values=[""],
            **options,
        )


def _as_text(path: Path, encoding: str, layout: Layout, index: int, rows: Any) -> list[str]:
    cells = _parse(path, encoding, layout, dtype={index: object})[index][rows]
    return [str(cell).replace(",", ".").replace("−", "-") for cell in cells]


def _numbers(cells: pd.Series, layout: Layout) -> tuple[Any, pd.Series]:
    """(values, the cells that hold something else than a number or a mark for "missing")."""
    if cells.dtype.kind in "iuf":
        return cells.to_numpy(float, copy=True), cells[:0]
    # pandas parses in chunks, so only those with a damaged cell are still text.
    cells = cells.astype(object)
    is_text = cells.map(type).isin([str, bool]).to_numpy()
    text = cells[is_text].astype(str).str.strip()
    readable = text.str.fullmatch(NUMBER[layout.decimal].pattern)
    values = cells.mask(is_text).to_numpy(float, copy=True)
    plain = text.where(readable, "nan").str.replace(",", ".").str.replace("−", "-")
    values[is_text] = plain.to_numpy(object).astype(float)
    others = text[~readable]
    return values, others[~others.str.lower().isin(MISSING)]


def _is_cut_off(tail: str, layout: Layout) -> bool:
    """Whether a last line that lacks its line end is shorter than those before it."""
    *before, last = (split(line, layout.delimiter) for line in tail.splitlines()[-21:])
    if len(last) < layout.width:
        return True

    def shape(cell: str) -> str:
        """The decimals and exponent, with digits and signs blanked."""
        return re.sub(r"[\d+-]", "0", re.sub(r"^[-+−]?\d*", "", cell))

    shapes = {shape(cells[-1]) for cells in before[1:] if cells}
    return len(before) > 3 and len(shapes) == 1 and len(shape(last[-1])) < len(shapes.pop())


def read_text(path: Path, log: Log) -> Table:
    with path.open("rb") as stream:
        head = stream.read(HEAD_BYTES)
        stream.seek(max(0, (path.stat().st_size - TAIL_BYTES) // 4 * 4))
        end = stream.read()
    encoding = _encoding(head)
    text, tail = (part.decode(encoding, "replace") for part in (head, end))
    if "\0" in text.rstrip("\0"):
        raise ValueError("not a text file, nor .npy, .npz, NetCDF, .mat or WAV; export it as CSV")
    lines = [
        line.rstrip("\n") for line in islice(io.StringIO(text.lstrip("\ufeff"), None), HEAD_LINES)
    ]
    try:
        layout = find_layout(lines)
        frame = _parse(path, encoding, layout)
    except (csv.Error, pd.errors.ParserError) as error:
        raise ValueError(f"the rows of data do not form a table: {error}") from None

    log.warnings += doubts(lines, layout)
    filled = frame.notna().any(axis=1).to_numpy()
    frame = frame[filled]
    damaged = frame.iloc[:, layout.width :].notna().any(axis=1).to_numpy(copy=True)
    if layout.delimiter == SPACES:  # an empty cell would shift the others
        damaged |= frame[layout.width - 1].isna().to_numpy()
    if tail.strip() and tail.rstrip(" \t")[-1] not in "\r\n":
        if _is_cut_off(tail, layout):
            log.warnings.append(
                f"the last line, {frame.index[-1] + layout.start + 1}, is cut off and was dropped"
            )
            frame, damaged = frame[:-1], damaged[:-1]
        else:
            log.notes.append("the last line has no line end; it looks whole and was kept")
    if damaged.any():
        line = frame.index[damaged.argmax()] + layout.start + 1
        log.warnings.append(
            f"{damaged.sum()} rows do not have {layout.width} cells (first: line {line})"
        )

    columns = []
    for index, (header, unit_cell) in enumerate(zip(layout.headers, layout.units, strict=True)):
        values, unreadable = _numbers(frame[index], layout)
        values[damaged] = np.nan
        name, unit = units.split_header(header)
        example = "".join(
            f'"{printable(cell):.40}" on line {row + layout.start + 1}'
            for row, cell in unreadable[:1].items()
        )
        exact = partial(_as_text, path, encoding, layout, index, frame.index)
        if not units.lookup(unit):  # a unit in the title outranks a row that may hold only "-"
            unit = unit_cell.strip("[]()- ") or unit
        elif units.lookup(unit_cell) not in (None, units.lookup(unit)):
            raise ValueError(
                f"column {index + 1} has two units, {unit} and {unit_cell}: remove one"
            )
        title = f"{header} {unit_cell}".strip()
        columns.append(
            Column(index + 1, title, name, unit, values, len(unreadable), example, exact)
        )
    separated = f"separated by {DELIMITERS[layout.delimiter]}" if layout.width > 1 else "one column"
    mark = "comma" if layout.decimal == "," else "point"
    log.notes.insert(
        0, f"text, {encoding}, {separated}, decimal {mark}, data from line {layout.start + 1}"
    )
    return Table(columns, blank_rows=int(frame.index[-1] + 1 - len(frame)) if len(frame) else 0)
