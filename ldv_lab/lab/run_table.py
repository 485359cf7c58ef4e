"""The cells of a table of runs, from a file as people save it or from memory.

Unlike a recording, such a table is short and mostly text. Its header is the first row with a cell
"file", which also tells the delimiter. `runs` gives the cells their meaning.
"""

import csv
import io
import os
import re
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from itertools import zip_longest
from pathlib import Path
from typing import Any

import pandas as pd

from ldv_lab.readers import units
from ldv_lab.readers.binary import workbook
from ldv_lab.readers.delimited.cells import NUMBER
from ldv_lab.readers.delimited.text import find_encoding
from ldv_lab.readers.formats import OLD_EXCEL, ZIP, guarded
from ldv_lab.readers.table import Log, printable

Rows = list[list[Any]]
# The mark in such a number may be a decimal one, or may set off the thousands.
EITHER_WAY = re.compile(r"[-+−]?[1-9]\d{0,2}([.,])\d{3}")
ERROR_CELL = re.compile(rb'<c r="([A-Z]+\d+)"[^>]* t="e"')  # in a sheet's XML


@dataclass
class RunTable:
    """An empty cell is None, and a text has no spaces around it."""

    titles: list[str]
    rows: dict[int, list[Any]]  # by the number that a spreadsheet shows, or else from 1
    folder: Path | None = None  # of its file
    delimiter: str = ""  # only in a text file, whose numbers are still text


def as_text(cell: Any) -> str:
    """A cell as it would be typed. A spreadsheet holds even a whole number as a float."""
    return printable(str(cell).removesuffix(".0") if isinstance(cell, float) else str(cell))


def decimal_mark(cells: Sequence[Any], delimiter: str) -> str:
    """The mark in these cells. A comma must show itself, by semicolons or by a number like 0,5."""
    texts = [cell for cell in cells if isinstance(cell, str) and "," in cell]
    numbers = [text for text in texts if NUMBER[","].fullmatch(text)]
    is_sure = delimiter == ";" or not all(map(EITHER_WAY.fullmatch, numbers))
    return "," if numbers and is_sure else "."


def as_number(cell: Any, decimal: str) -> float:
    """A cell as a number. Either mark will do, unless it could also set off the thousands."""
    if pd.api.types.is_number(cell) and not pd.api.types.is_bool(cell):
        return float(cell)
    text = as_text(cell)
    doubtful = EITHER_WAY.fullmatch(text)
    if doubtful and doubtful[1] != decimal:
        whole = text.replace(doubtful[1], "")
        raise ValueError(
            f"{text} is ambiguous: write {whole} or {text.replace(doubtful[1], decimal)}"
        )
    if not any(pattern.fullmatch(text) for pattern in NUMBER.values()):
        raise ValueError(f"it must be a plain number, got {text!r:.40}")
    return float(text.replace(",", ".").replace("−", "-"))


def _tidy(cell: Any) -> Any:
    if isinstance(cell, str):
        return cell.strip() or None
    return None if pd.api.types.is_scalar(cell) and pd.isna(cell) else cell


def _table(header: Sequence[Any], body: Rows, first_number: int) -> RunTable:
    """Without comments, empty rows and empty columns. An untitled column goes by its number."""
    # All rows may end with a delimiter. One that is wider than the rest has a stray one in it.
    rows, width = {}, min((len(row) for row in body if len(row) >= len(header)), default=0)
    for number, row in enumerate(body, first_number):
        cells = [_tidy(cell) for cell in row] + [None] * (len(header) - len(row))
        is_comment = bool(cells) and isinstance(cells[0], str) and cells[0].startswith("# ")
        if is_comment or all(cell is None for cell in cells):
            continue
        if len(row) > max(width, len(header)) or any(c is not None for c in cells[len(header) :]):
            raise ValueError(f"row {number} has {len(row)} cells, under {len(header)} titles")
        rows[number] = cells
    titles = [" ".join(as_text(title).split()) for title in header]
    used = [
        k
        for k, title in enumerate(titles)
        if title or any(row[k] is not None for row in rows.values())
    ]
    rows = {number: [row[k] for k in used] for number, row in rows.items()}
    return RunTable([titles[k] or f"untitled {k + 1}" for k in used], rows)


def _is_file(title: Any) -> bool:
    return as_text(title).strip().casefold() == "file"


def _with_units(header: list[Any], below: list[Any]) -> list[str] | None:
    """The titles with their units, if the row `below` them holds units and names no file."""
    cells = [as_text(cell).strip(" []()-") for cell in below]
    pairs = list(zip_longest(header, cells, fillvalue=""))
    if any(unit and (_is_file(title) or not units.is_unit(unit)) for title, unit in pairs):
        return None
    return [f"{title} [{unit}]" if unit else title for title, unit in pairs]


def _header_place(rows: Rows) -> int | None:
    """The index of the first row that has the title "file"."""
    return next((place for place, row in enumerate(rows) if any(map(_is_file, row))), None)


def _readings(path: Path) -> Iterator[tuple[str, Rows]]:
    """(delimiter, rows) of each visible sheet of a workbook, or of a text at each delimiter."""
    if not path.is_file():
        raise ValueError("a folder, not a file" if path.is_dir() else "no such file")
    content = path.read_bytes()
    if content.startswith((OLD_EXCEL, ZIP)):
        with guarded("a workbook"), ExitStack() as files:
            sheets = [rows for _, rows, is_hidden in workbook.sheets(path, files) if not is_hidden]
        yield from (("", rows) for rows in sheets)
        return
    # The encoding is judged without the last bytes, which in a recording may be part of a letter.
    encoding = find_encoding(content + content[:4])
    text = io.TextIOWrapper(io.BytesIO(content), encoding, "replace").read().strip("\ufeff\0\x1a")
    for delimiter in "\t;,|":
        with guarded("a table"):
            rows = list(csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True))
        yield delimiter, rows


def _error_cells(path: Path) -> list[str]:
    """The cells of a workbook, such as "B3", whose formula has failed. They are read as empty."""
    if not zipfile.is_zipfile(path):
        return []
    with zipfile.ZipFile(path) as book:
        sheets = [book.read(name) for name in book.namelist() if name.startswith("xl/worksheets/")]
    return [cell.decode() for sheet in sheets for cell in ERROR_CELL.findall(sheet)]


def _from_file(path: Path, log: Log) -> RunTable:
    found = [(mark, rows, _header_place(rows)) for mark, rows in _readings(path)]
    tables = [(mark, rows, place) for mark, rows, place in found if place is not None]
    if not tables:
        raise ValueError('no row holds the title "file", which a table of runs needs')
    delimiter, rows, place = tables[0]
    if delimiter:
        delimiter, rows, place = max(tables, key=lambda each: len(each[1][each[2]]))
    elif len(tables) > 1:
        log.warn(f"{len(tables)} sheets hold a table of runs, and only the first is used")
    if failed := ", ".join(_error_cells(path)):
        log.warn(f"an error such as #DIV/0! is read as an empty cell, in {failed:.60}")
    header, start = rows[place], place + 1
    if start < len(rows) and (titles := _with_units(header, rows[start])):
        header, start = titles, start + 1
    table = _table(header, rows[start:], start + 1)
    table.folder, table.delimiter = path.parent, delimiter
    return table


def read_table(runs: Any, log: Log) -> RunTable:
    """The table in a file, a DataFrame or a list of dicts."""
    if isinstance(runs, str | os.PathLike):
        return _from_file(Path(runs), log)
    if isinstance(runs, pd.DataFrame):
        indexes = [name for name in runs.index.names if name and name not in runs.columns]
        frame = runs.reset_index(indexes) if indexes else runs
        return _table(list(frame.columns), [list(row) for row in frame.itertuples(index=False)], 1)
    if isinstance(runs, list | tuple) and all(isinstance(row, Mapping) for row in runs):
        titles = list(dict.fromkeys(title for row in runs for title in row))
        return _table(titles, [[row.get(title) for title in titles] for row in runs], 1)
    raise ValueError(f"it must be a file's name, a DataFrame or a list of dicts, got {runs!r:.40}")
