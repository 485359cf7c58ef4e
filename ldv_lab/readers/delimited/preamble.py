"""What the lines around a text file's data state: its preamble, side blocks and later headers."""

import re
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction

from ldv_lab.readers import units
from ldv_lab.readers.delimited.cells import SPACES, split
from ldv_lab.readers.delimited.layout import SIDE_ROWS, Layout
from ldv_lab.readers.metadata import header_keys
from ldv_lab.readers.metadata.header_keys import Entry

# An entry, and the columns that it is about; None for the whole table.
Placed = tuple[Entry, range | None]
PER_CHANNEL = {"yunitlabel"}  # even where only one channel has a value
# Dantec's line with the probe's position: "0.00 mm;0.00 mm;-2.00 mm", from version 7 on after "1;".
LENGTH = r"([-+]?\d+(?:[.,]\d+)?) ?([cm]?m)"
POSITION = re.compile(rf'[" ]*(?:\d+[;\t])?((?:{LENGTH}"?[;,\t] ?"?){{1,2}}{LENGTH})[\s",;]*')


def _position(text: str) -> Iterator[Entry]:
    """The probe's x, y and z in m, from a list of lengths."""
    for axis, (number, unit) in zip("xyz", re.findall(LENGTH, text), strict=False):
        metres = Fraction(number.replace(",", ".")) * Fraction(str(units.LENGTHS[unit]))
        yield Entry("position", axis, metres, text)


def _tokens(line: str, layout: Layout) -> list[str]:
    """Keys and values in turn, however the line separates them."""
    cells = [line.strip()] if layout.delimiter == SPACES else split(line, layout.delimiter)
    comma = r",(?!\d)|(?<!\d)," if layout.decimal == "," else r",(?!\d{3}\b)|(?<!\d),"
    tokens = []
    for cell in cells:
        for part in re.split(rf"[;|\t]|{comma}", re.sub(r"^CH\d:", "", cell)):
            cuts = (re.split(mark, part, maxsplit=1) for mark in ("[:=]", r"\s(?=\s*[-+.]?\d)"))
            tokens += next(
                (cut for cut in cuts if cut[1:] and header_keys.recognise(cut[0].strip())), [part]
            )
    return [bare for token in tokens if (bare := token.strip(' "'))]


def in_line(line: str, layout: Layout) -> list[Placed]:
    if match := POSITION.fullmatch(line):
        return [(entry, None) for entry in _position(match[1])]
    cells = split(line, layout.delimiter)
    if cells and (
        known := header_keys.recognise(cells[0])
    ):  # a key, then a value over each channel
        found = [(header_keys.parse(cells[0], cell), k) for k, cell in enumerate(cells) if k]
        over = [(f, range(k, k + 1)) for f, k in found if f and not header_keys.recognise(cells[k])]
        if known[1] in PER_CHANNEL or (len(over) > 1 and len(cells) <= layout.width):
            return [*over]
    tokens = _tokens(line, layout)
    placed: list[Placed] = []
    for k, label in enumerate(tokens[:-1]):
        values = tokens[k + 1 :]
        if not (entry := header_keys.parse(label, *values[:2])):
            continue
        if entry.quantity == "unit" and len(values) == layout.width > 1:  # "Units: s, mm/s"
            listed = enumerate(header_keys.parse(label, value) for value in values)
            return [(f, range(j, j + 1)) for j, f in listed if f and f.is_believable()]
        if entry.is_believable() and (
            entry.quantity != "unit" or not header_keys.recognise(values[0])
        ):
            placed.append((entry, None))
    return placed


def in_head(lines: list[str], layout: Layout) -> Iterator[Placed]:
    heading = lines[: layout.start]
    for line, below in zip(heading, [*heading[1:], ""], strict=False):
        cells, under = split(line, layout.delimiter), split(below, layout.delimiter)
        if cells[: layout.needed] != layout.headers[: layout.needed]:
            yield from in_line(line, layout)
        else:  # titles are no keys, but settings may stand beyond them
            yield from in_line(layout.delimiter.join(["", *cells[layout.needed :]]), layout)
        if not any(re.match(r"[-+]?[\d.]", cell) for cell in cells):  # keys above their values
            for label, value in zip(cells, under, strict=False):
                if (entry := header_keys.parse(label, value)) and entry.quantity in (
                    "rate",
                    "step",
                    "start",
                ):
                    yield entry, None

    for line in lines[layout.start : layout.start + SIDE_ROWS] if layout.side else []:
        cells = [*split(line, layout.delimiter), *[""] * (layout.width + 3)]
        for k, end in zip(layout.side, [*layout.side[1:], layout.width], strict=True):
            if (entry := header_keys.parse(*cells[k : k + 3])) and entry.is_believable():
                yield entry, range(k, end) if len(layout.side) > 1 else None


def of_column(index: int, placed: list[Placed]) -> list[Entry]:
    return [
        replace(entry, distance=int(where is None or len(where) > 1))
        for entry, where in placed
        if where is None or index in where
    ]
