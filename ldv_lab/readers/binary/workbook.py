"""Excel and OpenDocument workbooks, through calamine.

Each sheet is written out as lines of tab-separated text, and goes through the reader of delimited
text. A sheet without a table may hold settings, as rows of key, value and unit. A hidden sheet is
often out of date: its settings are left aside, and its table is a last choice.
"""

import io
import re
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from datetime import date, datetime, time, timedelta
from functools import partial
from pathlib import Path
from typing import IO, Any

from ldv.support.warning_types import prefixed
from ldv_lab.readers.binary.variables import SETTINGS
from ldv_lab.readers.delimited import text
from ldv_lab.readers.metadata.header_keys import Entry, parse
from ldv_lab.readers.table import FEWEST_ROWS, RECORD_ROWS, Column, Log, printable

MOST_CELLS = 28_000_000  # each takes about 130 bytes while it is read
CELL_BYTES = 30  # of XML, at least
# The letters and the row of a cell that holds a value, unlike one that is only formatted.
FILLED_CELL = re.compile(rb"""\sr=["']([A-Za-z]+)(\d+)["'][^<>]*(?<!/)>\s*<[^/]""")


def is_workbook(path: Path) -> bool:
    """Whether a zip archive is a workbook, and not a .npz file. A damaged one raises an error."""
    with zipfile.ZipFile(path) as archive:
        return any(re.fullmatch(r"xl/workbook\..*|content\.xml", n) for n in archive.namelist())


def _column_number(letters: bytes) -> int:
    """A is 1, Z is 26, and AA is 27."""
    number = 0
    for letter in letters.upper():
        number = 26 * number + letter - ord("A") + 1
    return number


def _check_size(sheet: IO[bytes]) -> None:
    """Refuse a sheet's XML if it is too large, before calamine aborts the whole process over it.

    calamine allocates every cell up to the farthest value. A sheet's own <dimension> cannot tell
    that corner: it may be absent, or include cells that are only formatted.
    """
    width, height, rest = 0, 0, b""
    while piece := sheet.read(2**22):
        cells = FILLED_CELL.findall(rest + piece)
        rest = piece[-512:]  # a cell's tag may span two pieces
        width = max([width, *map(_column_number, {letters for letters, _ in cells})])
        height = max([height, *(int(row) for _, row in cells)])
        if max(width * height, sheet.tell() // CELL_BYTES) > MOST_CELLS:
            extent = f"a sheet has values as far as column {width} and row {height}"
            raise ValueError(f"{extent}, but may span {MOST_CELLS:,} cells: delete any stray ones")


def _cell(value: Any) -> str:
    """A cell's value as text, with all its digits and without tabs, line ends or quotes."""
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    if isinstance(value, timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:02.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    return " ".join(str(value).replace('"', "”").split())


def _lines(rows: list[list[Any]]) -> str:
    """A sheet as text. A time at midnight arrives as a bare date, and gets its 00:00:00 back."""
    timed = {k for row in rows[:1000] for k, v in enumerate(row) if isinstance(v, datetime)}
    for k in timed:
        for row in rows:
            if type(row[k]) is date:  # isinstance would take a datetime too
                row[k] = datetime.combine(row[k], time())
    return "".join("\t".join(map(_cell, row)) + "\n" for row in rows)


def _settings(sheet: str, rows: list[list[Any]], is_hidden: bool, log: Log) -> list[Entry]:
    """The metadata in a sheet of settings. Only the sheet's name shows that they are the data's."""
    found = []
    for row in rows[:1000]:
        cells = [cell for cell in map(_cell, row) if cell]  # a key, its value and perhaps a unit
        if not cells or (entry := parse(*cells[:3])) is None:
            continue
        source = f'{entry.source} in sheet "{sheet}"'
        if is_hidden:
            log.note(f"left aside: {source}, which is hidden")
        elif entry.is_believable():
            warning = "" if SETTINGS.fullmatch(sheet) else f"{source} is taken to hold for the data"
            found.append(replace(entry, source=source, distance=2, warning=warning))
    return found


def _table(sheet: str, rows: list[list[Any]], log: Log) -> list[Column]:
    """The columns of the sheet's table. If it has none, a note says why."""
    own = Log()
    try:
        columns, layout = text.read_lines(partial(io.StringIO, _lines(rows)), own)
        if columns[0].size < FEWEST_ROWS:
            raise ValueError(f"it has under {FEWEST_ROWS} rows of data")
    except ValueError as error:
        if rows:
            log.note(f'sheet "{sheet}" is left out: {error}')
        return []
    log.notes += [f'sheet "{sheet}": data from row {layout.start + 1}', *own.notes]
    log.warnings += prefixed(f'sheet "{sheet}": ', own.warnings)
    return columns


def sheets(path: Path, files: ExitStack) -> Iterator[tuple[str, list[list[Any]], bool]]:
    """Each worksheet's name, its rows of cells from A1 on, and whether it is hidden."""
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    if zipfile.is_zipfile(path):
        archive = files.enter_context(zipfile.ZipFile(path))
        for member in archive.namelist():
            _check_size(files.enter_context(archive.open(member)))
    book = CalamineWorkbook.from_filelike(files.enter_context(path.open("rb")))
    for sheet in book.sheets_metadata:
        if sheet.typ == SheetTypeEnum.WorkSheet:
            rows = book.get_sheet_by_name(sheet.name).to_python(skip_empty_area=False)
            yield printable(sheet.name), rows, sheet.visible != SheetVisibleEnum.Visible


def read_workbook(path: Path, files: ExitStack, log: Log) -> list[Column]:
    """The columns of all sheets. With several tables, each sheet is a group."""
    tables, settings = {}, []
    for name, rows, is_hidden in sheets(path, files):
        columns = _table(name, rows, log)
        if not columns or columns[0].size < RECORD_ROWS:
            settings += _settings(name, rows, is_hidden, log)
        if columns:
            tables[name] = [replace(column, is_auxiliary=is_hidden) for column in columns]
    if not tables:
        raise ValueError("; ".join(log.notes[1:]) or "its sheets are empty")
    for name, columns in tables.items():
        for column in columns:
            column.metadata += settings
            if len(tables) > 1:
                column.group, column.header = (name,), f"{name}.{column.header or column.number}"
    return [column for columns in tables.values() for column in columns]
