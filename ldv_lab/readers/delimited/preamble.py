"""Collect the metadata around a text file's data: in its header, and in a block beside the rows.

A key is followed by its value, after a delimiter, a colon, an equals sign or a space, or it stands
above its value. A key with one value over each column gives each column its own entry.
"""

import re
from collections.abc import Iterator
from dataclasses import replace

from ldv_lab.readers.delimited.cells import SPACES
from ldv_lab.readers.delimited.layout import SIDE_ROWS, Layout
from ldv_lab.readers.metadata.header_keys import Entry, parse, recognise

Placed = tuple[Entry, range | None]  # an entry, and the columns that it is about; None for all
# Dantec's line with the probe's position: "0.00 mm;0.00 mm;-2.00 mm", from version 7 on after "1;".
LENGTH = r"([-+]?\d+(?:[.,]\d+)?) ?([cm]?m)"
POSITION = re.compile(rf'[" ]*(?:\d+[;\t])?((?:{LENGTH}"?[;,\t] ?"?){{1,2}}{LENGTH})[\s",;]*')


def _tokens(line: str, layout: Layout) -> list[str]:
    """Keys and values in turn, however the line separates them."""
    comma = r",(?!\d)|(?<!\d)," if layout.decimal == "," else r",(?!\d{3}\b)|(?<!\d),"
    tokens = []
    for cell in [line.strip()] if layout.delimiter == SPACES else layout.split(line):
        for part in re.split(rf"[;|\t]|{comma}", re.sub(r"^CH\d:", "", cell)):
            cuts = (re.split(mark, part, maxsplit=1) for mark in ("[:=]", r"\s(?=\s*[-+.]?\d)"))
            tokens += next((cut for cut in cuts if cut[1:] and recognise(cut[0].strip())), [part])
    return [bare for token in tokens if (bare := token.strip(' "'))]


def _over_columns(key: str, cells: list[str]) -> list[Placed]:
    """The entries of a key that has a value in the cell of each column."""
    found = enumerate(None if recognise(cell) else parse(key, cell) for cell in cells)
    return [(entry, range(k, k + 1)) for k, entry in found if entry]


def in_line(line: str, layout: Layout) -> list[Placed]:
    """The entries in one line of a header."""
    if match := POSITION.fullmatch(line):
        lengths = zip("xyz", re.findall(LENGTH, match[1]), strict=False)
        return [(entry, None) for axis, length in lengths if (entry := parse(axis, *length))]
    cells, tokens = layout.split(line), _tokens(line, layout)
    over = _over_columns(cells[0], cells) if cells and recognise(cells[0]) else []
    # LabVIEW's label is about its own channel, even if no other channel has one.
    if (len(over) > 1 and len(cells) <= layout.width) or cells[:1] == ["Y_Unit_Label"]:
        return over
    return _in_turn(tokens, layout.width)


def _in_turn(tokens: list[str], width: int) -> list[Placed]:
    """The entries among keys and values that follow each other, above `width` columns."""
    placed: list[Placed] = []
    for k, label in enumerate(tokens[:-1]):
        values = tokens[k + 1 :]
        entry = parse(label, *values[:2])
        if entry and entry.quantity == "unit" and len(values) == width > 1:  # "Units: s, mm/s"
            return [each for each in _over_columns(label, values) if each[0].is_believable()]
        if entry and entry.is_believable() and not recognise(values[0]):
            placed.append((entry, None))
    return placed


def in_head(lines: list[str], layout: Layout) -> Iterator[Placed]:
    """The entries in a file's first lines: those above the data, and those beside them."""
    heading = lines[: layout.start]
    for line, below in zip(heading, [*heading[1:], ""], strict=False):
        cells = layout.split(line)
        if cells[: layout.needed] == layout.headers[: layout.needed]:
            line = layout.delimiter.join(["", *cells[layout.needed :]])  # titles are no keys
        yield from in_line(line, layout)
        if not any(re.match(r"[-+]?[\d.]", cell) for cell in cells):  # keys above their values
            found = filter(None, map(parse, cells, layout.split(below)))
            yield from ((e, None) for e in found if e.quantity in ("rate", "step", "start"))
    for line in lines[layout.start : layout.start + SIDE_ROWS]:
        cells = [*layout.split(line), *[""] * (layout.width + 3)]
        for k, end in zip(layout.side, [*layout.side[1:], layout.width], strict=False):
            if (entry := parse(*cells[k : k + 3])) and entry.is_believable():
                yield entry, range(k, end) if len(layout.side) > 1 else None


def of_column(index: int, placed: list[Placed]) -> list[Entry]:
    """The entries about this column. One that it shares with others counts as less near."""
    own = [(entry, where) for entry, where in placed if where is None or index in where]
    return [replace(entry, distance=int(where is None or len(where) > 1)) for entry, where in own]
