"""The one reader of delimited text: from bytes to columns, with every line accounted for.

The first lines give the encoding and the layout. The body is then parsed in blocks, so that memory
holds little more than the numbers. Each line that is no plain row is counted in a note or a
warning, and a file with too many of them is refused as no table.
"""

import re
from collections.abc import Callable
from dataclasses import replace
from decimal import Decimal
from fractions import Fraction
from functools import cache, partial
from itertools import islice, product
from pathlib import Path
from typing import TextIO

import numpy as np

from ldv.support.checks import Array
from ldv_lab.readers import units
from ldv_lab.readers.delimited import preamble
from ldv_lab.readers.delimited.cells import DELIMITERS, NUMERIC, STAMP, TEXT, shape
from ldv_lab.readers.delimited.layout import Layout, check_layout, find_layout
from ldv_lab.readers.delimited.odd_lines import COMMENT, HEADING, STRAY, TITLES, Tally
from ldv_lab.readers.delimited.rows import RowParser, blocks
from ldv_lab.readers.delimited.titles import NO_UNIT
from ldv_lab.readers.metadata.header_keys import Entry, own_units, recognise
from ldv_lab.readers.table import Column, Log, check_size, printable
from ldv_lab.readers.time_axis import stamps

HEAD_BYTES, HEAD_LINES = 2**18, 1000
MOST_ODD = 0.25  # of the rows: more than this without the table's shape, and it is no table
FEW_SHORT = 0.02  # more short rows than this are the file's way to leave out empty cells
WIDE_ENCODINGS = ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be")  # the longer marks first
Opener = Callable[[], TextIO]


def find_encoding(head: bytes) -> str:
    """By the byte-order mark, or else by the zeros of UTF-16, or else UTF-8 if that is valid."""
    for name in (*WIDE_ENCODINGS, "utf-8"):
        if head.startswith("\ufeff".encode(name)):
            return name
    for name, high_bytes in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
        if high_bytes.count(0) > 0.8 * len(high_bytes) and head.count(0) < 0.6 * len(head):
            return name
    # Bytes that are no UTF-8 become surrogates. The last ones may be only part of a letter.
    is_utf8 = not re.search("[\udc80-\udcff]", head.decode(errors="surrogateescape")[:-3])
    return "utf-8" if is_utf8 else "cp1252"


def _is_cut_off(text: str, layout: Layout) -> bool:
    """Whether the last line has fewer cells, or fewer decimals, than the twenty before it."""
    lines = text.rsplit("\n", 21)[1:] or [text]
    before = [cells for cells in map(layout.split, lines[:-1]) if cells]
    last = layout.split(lines[-1])
    if not any(re.match(r"[-+−]?[\d.,]|[-+]$", cell) for cell in last):
        return False
    expected = min(layout.needed, len(before[-1])) if before else layout.needed
    if len(last) < expected:
        return True
    ends = [cells[len(last) - 1] for cells in before if len(cells) >= len(last)]
    shapes = {shape(cell) for cell in ends if layout.kind(cell) in (NUMERIC, STAMP)}
    return len(ends) > 3 and len(shapes) == 1 and len(shape(last[-1])) < len(shapes.pop())


def _feed(opener: Opener, rows: RowParser, log: Log) -> RowParser:
    """Pass the text below the header to `rows`. A last line that is cut off is dropped."""
    with opener() as stream:
        for _ in range(rows.layout.start):
            stream.readline()
        before = ""
        for block in blocks(stream):
            # Only the last block can end within a line. Padding, or DOS's end mark, may follow.
            whole, end, last = block.removeprefix("\ufeff").rstrip("\0\x1a").rpartition("\n")
            text = whole + end
            if last.strip() and _is_cut_off(before + text + last, rows.layout):
                number = rows.line + text.count("\n") + 1
                log.damage(f"the last line, {number}, is cut off and was dropped")
            elif last.strip():
                text += last + "\n"
                log.note("the last line has no line end; it looks whole and was kept")
            if text:
                rows.add(text)
            before = text[-(2**13) :]
    return rows


def _exact(values: Array, reread: Callable[[], RowParser]) -> tuple[Fraction, Array]:
    """(first value, the rest less it) to all the digits written, despite a large offset."""
    known = np.isfinite(values)
    first = int(known.argmax())
    # Floats tell decimals apart down to a few of their own steps. Finer ones need the text.
    scale = 10.0 ** np.floor(-np.log10(4 * np.spacing(np.abs(values[known]).max())))
    ticks = np.rint(values * scale)
    if scale >= 1 and np.array_equal(ticks / scale, values, equal_nan=True):
        return Fraction(int(ticks[first]), int(scale)), (ticks - ticks[first]) / scale
    cells = zip(reread().texts, known.tolist(), strict=False)
    exact = [Decimal(cell.replace(",", ".") if ok else "nan") for cell, ok in cells]
    return Fraction(exact[first]), np.array([float(value - exact[first]) for value in exact])


def _drop_footer(rows: RowParser) -> None:
    """Count words below the data as comments, unless they look more like damaged rows."""
    strays = rows.odd[STRAY]
    while strays and strays[-1].next_row == rows.size - 1:  # a stray line counts as that row
        cells = rows.layout.split(strays[-1].text)
        fills_a_row = len(cells) > 1 and len(cells) == rows.layout.width
        if fills_a_row or re.match(r"[-+]?\d", cells[0]):
            break
        rows.odd[COMMENT].append(strays.pop())
        rows.size -= 1


def _require_one_table(rows: RowParser) -> None:
    """Refuse a text in which many lines are not like the rows, or a second table begins."""
    strays = [each.line for each in rows.odd[STRAY]] if rows.layout.width > 1 else []
    # A header repeats itself, but for its settings. Lines that keep changing are other records.
    distinct = map(rows.layout.split, {each.text for each in rows.odd[HEADING]})
    changing = sum(len(cells) > 2 and not recognise(cells[0]) for cells in distinct)
    odd = rows.ragged.count + len(strays) + (changing if changing > 20 else 0)
    if odd > max(3, MOST_ODD * rows.size):
        first = min(filter(None, [rows.ragged.line, *strays]), default=1)
        problem = f"{odd} of its {rows.line} lines differ in shape (first: line {first})"
        raise ValueError(f"it is not a table: {problem}. Save it with a row for each sample")
    if lines := [each.line for each in rows.odd[TITLES] if each.next_row < rows.size]:
        raise ValueError(f"line {lines[0]} starts a table with other titles or units: split it")


def _account(rows: RowParser, log: Log) -> None:
    """Say what became of each line that is not a plain row."""
    _drop_footer(rows)
    _require_one_table(rows)
    ragged, short, width = rows.ragged, rows.short, rows.layout.width
    for stray, index in product(rows.odd[STRAY], rows.values):
        rows.unreadable[index].add(stray.line, stray.text)
    if ragged.count:
        log.damage(f"{ragged.count} rows do not have {width} cells (first: line {ragged.line})")
    ends_a_channel = short.line > rows.last_whole and short.count > 1
    if 0 < short.count <= max(3, FEW_SHORT * rows.size) and not ends_a_channel:
        log.damage(f"{short.count} rows lack cells at their end (first: line {short.line})")
    if headings := [each.next_row for each in rows.odd[HEADING]]:
        log.note(f"skipped: {len(headings)} lines of header, in {len(set(headings))} places")
    if comments := [each.line for each in rows.odd[COMMENT]]:
        log.note(f"skipped: {len(comments)} lines of comment (first: line {min(comments)})")


def _units_in_titles(in_title: str, unit_cell: str) -> list[Entry]:
    """The units of a column: that in the row of units, and then that in its title."""
    # The row of units may hold a dash for none, or a remark below a title that has the unit.
    is_remark = units.lookup(in_title) and not units.lookup(unit_cell)
    in_row = "" if is_remark or NO_UNIT.fullmatch(unit_cell) else unit_cell.strip("[]() ")
    return [Entry.of_title(unit) for unit in (in_row, in_title) if unit]


def _column(index: int, rows: RowParser, entries: list[Entry], first_cell: str) -> Column:
    """The column at `index`, with the `entries` of metadata that concern it."""
    layout, size = rows.layout, rows.size
    header, unit_cell = layout.headers[index], layout.units[index]
    title = units.split_header(header)
    entries = _units_in_titles(title.unit, unit_cell) + entries
    stated, date = own_units(entries), None
    if index in rows.values:
        values, bad = rows.values[index][:size], rows.unreadable[index]
    else:  # a column of words
        values = np.broadcast_to(np.nan, size)
        bad = Tally(count=size, line=layout.start + 1, text=first_cell)
    if index in rows.days:
        values, date = stamps.elapsed(rows.days[index][:size], values)
    return Column(
        header=f"{header} {unit_cell}".strip(),
        name=title.name,
        unit=str(stated[0].value) if stated else "",
        size=size,
        read=values.__getitem__,
        metadata=entries,
        number=index + 1,
        is_flag=index in layout.flags,
        is_text=True,
        date=date,
        unreadable=bad.count,
        example=f'"{printable(bad.text):.40}" on line {bad.line}' if bad.text else "",
    )


def _columns(rows: RowParser, head: list[str], reread: Callable[[int], RowParser]) -> list[Column]:
    """All columns. `head` is the file's first lines, and `reread` gives one column as text."""
    layout, size = rows.layout, rows.size
    placed = [*preamble.above_data(head, layout), *preamble.beside_data(head, layout)]
    repeated = [heading for heading in rows.odd[HEADING] if heading.next_row < size]
    in_line = cache(partial(preamble.in_line, layout=layout))  # most lines repeat word for word
    for heading in repeated:
        for entry, about in in_line(heading.text):
            placed.append(preamble.Placed(replace(entry, row=heading.next_row), about))
    segments = sorted({heading.next_row for heading in repeated} - {0})
    blank_rows = int(np.sum(np.less(rows.blank, size) & ~np.isin(rows.blank, segments)))
    first_row = layout.split(head[layout.start])
    columns = []
    for index in range(layout.width):
        first_cell = first_row[index] if index < len(first_row) else ""
        column = _column(index, rows, preamble.of_column(index, placed), first_cell)
        column.segments, column.blank_rows = segments, blank_rows
        if column.date is None:
            column.exact = partial(_exact, column.values, partial(reread, index))
        columns.append(column)
    return columns


def read_lines(opener: Opener, log: Log) -> tuple[list[Column], Layout]:
    """The table in a text, which `opener` gives afresh at each call."""
    with opener() as stream:
        lines = islice(iter(partial(stream.readline, HEAD_BYTES), ""), HEAD_LINES)
        head = [line.strip("\n\ufeff\0\x1a") for line in lines]
        most = len(head) + sum(text.count("\n") for text in blocks(stream)) + 1
    if any(len(line) >= HEAD_BYTES - 1 for line in head):
        raise ValueError("it is not a table with a row for each sample: its lines are too long")
    layout = find_layout(head)
    if layout.start >= len(head):
        raise ValueError("no rows of numbers found below its titles")
    count = most - layout.start - 1
    check_size(count, total=count * (layout.width - layout.kinds.count(TEXT)))
    check_layout(head, layout, log)
    rows = _feed(opener, RowParser(layout, head, most), log)
    _account(rows, log)

    def reread(index: int) -> RowParser:
        return _feed(opener, RowParser(layout, head, most, as_text=index), Log())

    return _columns(rows, head, reread), layout


def read_text(path: Path, log: Log) -> list[Column]:
    """The columns of a text file."""
    with path.open("rb") as stream:
        head = stream.read(HEAD_BYTES)
        stream.seek(max(0, (path.stat().st_size - 64) // 4 * 4))  # a letter starts there in UTF-32
        end = stream.read()
    encoding = find_encoding(head)
    text, tail = (part.decode(encoding, "replace").strip("\ufeff\0") for part in (head, end))
    if "\0" in text:
        raise ValueError("not a text file, nor a format that ldv reads: export it as a CSV table")
    opens_markup = re.match(r'\s*(\{\s*"|\[\s*[\[{\d-]|<[?!a-zA-Z])', text)
    if opens_markup and tail.rstrip()[-1:] in "}]>":
        raise ValueError("it is JSON, XML or HTML, not a table: export it as CSV")
    columns, layout = read_lines(lambda: path.open(encoding=encoding, errors="replace"), log)
    separated = f"separated by {DELIMITERS[layout.delimiter]}" if layout.width > 1 else "one column"
    mark = "comma" if layout.decimal == "," else "point"
    start = f"data from line {layout.start + 1}"
    log.notes.insert(0, f"text, {encoding}, {separated}, decimal {mark}, {start}")
    return columns
