"""Excel and OpenDocument workbooks. Each sheet goes through the reader of text."""

import io
import re
import zipfile
from contextlib import ExitStack
from dataclasses import replace
from datetime import date, datetime, time, timedelta
from functools import partial
from pathlib import Path
from typing import Any

from ldv_lab.readers.delimited import text
from ldv_lab.readers.metadata import header_keys
from ldv_lab.readers.metadata.header_keys import Fact
from ldv_lab.readers.table import FEWEST_ROWS, RECORD_ROWS, Column, Log, check_size, printable

CELL_COST = 16  # a cell takes the memory of this many samples while it is read
CELL_BYTES = 30  # of XML, at least


def is_workbook(path: Path) -> bool:
    if not zipfile.is_zipfile(path):
        return False
    with zipfile.ZipFile(path) as archive:
        return any(re.fullmatch(r"xl/workbook\..*|content\.xml", n) for n in archive.namelist())


def _check_size(path: Path) -> None:
    """The empty cells between the used ones take memory too."""
    with zipfile.ZipFile(path) as archive:
        for member in archive.infolist():
            with archive.open(member) as stream:
                corner = re.search(rb'<dimension ref="\w+:([A-Z]+)(\d+)"', stream.read(4096))
            letters, rows = corner.groups() if corner else (b"", b"0")
            width = sum((letter - 64) * 26**k for k, letter in enumerate(letters[::-1]))
            check_size(0, CELL_COST * max(width * int(rows), member.file_size // CELL_BYTES))


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    if isinstance(value, timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:02.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    if isinstance(value, datetime | date | time):
        return value.isoformat()
    return " ".join(str(value).replace('"', "”").split())


def _lines(rows: list[list[Any]]) -> str:
    # A time at midnight arrives as a bare date.
    timed = {k for row in rows[:1000] for k, v in enumerate(row) if isinstance(v, datetime)}
    for row in rows if timed else ():
        for k in timed:
            row[k] = datetime.combine(row[k], time()) if type(row[k]) is date else row[k]
    return "".join("\t".join(map(_cell, row)) + "\n" for row in rows)


def _settings(sheet: str, rows: list[list[Any]]) -> list[Fact]:
    """What a sheet without a table states, in rows of key, value and unit."""
    cells = [[*filter(None, map(_cell, row)), "", "", ""] for row in rows[:1000]]
    found = (header_keys.fact(*row[:3]) for row in cells)
    return [replace(f, source=f"{f.source} in sheet {sheet}", distance=2) for f in found if f]


def read_workbook(path: Path, files: ExitStack, log: Log) -> list[Column]:
    from python_calamine import CalamineWorkbook, SheetTypeEnum

    if zipfile.is_zipfile(path):
        _check_size(path)
    book = CalamineWorkbook.from_filelike(files.enter_context(path.open("rb")))
    tables: dict[str, list[Column]] = {}
    stated: list[Fact] = []
    left_out = []
    for name in (s.name for s in book.sheets_metadata if s.typ == SheetTypeEnum.WorkSheet):
        rows, own, sheet = book.get_sheet_by_name(name).to_python(False), Log(), printable(name)
        try:
            columns, layout = text.read_lines(partial(io.StringIO, _lines(rows)), own)
            if columns[0].size < FEWEST_ROWS:
                raise ValueError(f"it has under {FEWEST_ROWS} rows of data")
        except ValueError as error:
            left_out += [f'sheet "{sheet}" is left out: {error}'] if rows else []
            stated += _settings(sheet, rows)
            continue
        if columns[0].size < RECORD_ROWS:
            stated += _settings(sheet, rows)
        tables[name] = columns
        log.notes += [f'sheet "{sheet}": data from row {layout.start + 1}', *own.notes]
        log.warnings += [type(warning)(f'sheet "{sheet}": {warning}') for warning in own.warnings]
    if not tables:
        raise ValueError("; ".join(left_out) or "its sheets are empty")
    log.notes += left_out
    for name, columns in tables.items():
        for column in columns:
            column.facts += stated
            if len(tables) > 1:
                column.group, column.header = (name,), f"{name}.{column.header or column.number}"
    return [column for columns in tables.values() for column in columns]
