"""Collect the metadata around a text file's data: in its header, and in a block beside the rows.

A key is followed by its value, after a delimiter, a colon, an equals sign or a space, or it stands
above its value. A key with one value over each column gives each column its own entry.
"""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

from ldv_lab.readers.delimited.cells import SPACES
from ldv_lab.readers.delimited.layout import SIDE_ROWS, Layout
from ldv_lab.readers.metadata.header_keys import Entry, parse, recognise

# Dantec's line with the probe's position: "0.00 mm;0.00 mm;-2.00 mm", from version 7 on after "1;".
LENGTH = r"([-+]?\d+(?:[.,]\d+)?) ?([cm]?m)"
POSITION = re.compile(rf'[" ]*(?:\d+[;\t])?((?:{LENGTH}"?[;,\t] ?"?){{1,2}}{LENGTH})[\s",;]*')


class Placed(NamedTuple):
    """An entry, and the columns that it is about."""

    entry: Entry
    columns: range | None = None  # None for all


def _key_and_value(text: str) -> list[str]:
    """The two halves of "fs = 1000", "fs: 1000" or "fs 1000"; else the whole text."""
    for mark in ("[:=]", r"\s(?=\s*[-+.]?\d)"):
        halves = re.split(mark, text, maxsplit=1)
        if len(halves) == 2 and recognise(halves[0].strip()):
            return halves
    return [text]


def _tokens(line: str, layout: Layout) -> list[str]:
    """Keys and values in turn, however the line separates them."""
    # A comma separates them unless it marks decimals or, beside decimal points, thousands.
    comma = r",(?!\d)|(?<!\d)," if layout.decimal == "," else r",(?!\d{3}\b)|(?<!\d),"
    cells = [line.strip()] if layout.delimiter == SPACES else layout.split(line)
    tokens = []
    for cell in cells:
        for part in re.split(rf"[;|\t]|{comma}", re.sub(r"^CH\d:", "", cell)):
            tokens += [token.strip(' "') for token in _key_and_value(part)]
    return [token for token in tokens if token]


def _over_columns(key: str, cells: list[str]) -> list[Placed]:
    """The entries of a key that has a value in the cell of each column."""
    placed = []
    for k, cell in enumerate(cells):
        if not recognise(cell) and (entry := parse(key, cell)):
            placed.append(Placed(entry, range(k, k + 1)))
    return placed


def in_line(line: str, layout: Layout) -> list[Placed]:
    """The entries in one line of a header."""
    if match := POSITION.fullmatch(line):
        lengths = zip("xyz", re.findall(LENGTH, match[1]), strict=False)
        entries = [parse(axis, number, unit) for axis, (number, unit) in lengths]
        return [Placed(entry) for entry in entries if entry]
    cells = layout.split(line)
    if cells and recognise(cells[0]):
        over = _over_columns(cells[0], cells)
        # LabVIEW's label is about its own channel, even if no other channel has one.
        if (len(over) > 1 and len(cells) <= layout.width) or cells[0] == "Y_Unit_Label":
            return over
    return _in_turn(_tokens(line, layout), layout.width)


def _in_turn(tokens: list[str], width: int) -> list[Placed]:
    """The entries among keys and values that follow each other, above `width` columns."""
    placed = []
    for k, label in enumerate(tokens[:-1]):
        values = tokens[k + 1 :]
        entry = parse(label, *values[:2])  # its value, and perhaps a unit
        if entry is None:
            continue
        if entry.quantity == "unit" and width > 1 and len(values) == width:  # "Units: s, mm/s"
            return [each for each in _over_columns(label, values) if each.entry.is_believable()]
        if entry.is_believable() and not recognise(values[0]):
            placed.append(Placed(entry))
    return placed


def above_data(lines: list[str], layout: Layout) -> Iterator[Placed]:
    """The entries in the header, given a file's first lines."""
    heading = lines[: layout.start]
    for line, below in zip(heading, [*heading[1:], ""], strict=False):
        cells = layout.split(line)
        if cells[: layout.needed] == layout.headers[: layout.needed]:
            line = layout.delimiter.join(["", *cells[layout.needed :]])  # titles are no keys
        yield from in_line(line, layout)
        if not any(re.match(r"[-+]?[\d.]", cell) for cell in cells):  # keys above their values
            for key, value in zip(cells, layout.split(below), strict=False):
                entry = parse(key, value)
                if entry and entry.quantity in ("rate", "step", "start"):
                    yield Placed(entry)


def beside_data(lines: list[str], layout: Layout) -> Iterator[Placed]:
    """The entries in blocks of settings beside the rows. Of several, each is about its columns."""
    blocks = [range(start, end) for start, end in pairwise([*layout.side, layout.width])]
    for line in lines[layout.start : layout.start + SIDE_ROWS]:
        for block in blocks:
            setting = layout.split(line)[block.start : block.start + 3]  # key, value and unit
            if setting and (entry := parse(*setting)) and entry.is_believable():
                yield Placed(entry, block if len(blocks) > 1 else None)


def of_column(index: int, placed: list[Placed]) -> list[Entry]:
    """The entries about this column. One that it shares with others counts as less near."""
    found = []
    for entry, columns in placed:
        if columns is None or index in columns:
            is_shared = columns is None or len(columns) > 1
            found.append(replace(entry, distance=1 if is_shared else 0))
    return found
