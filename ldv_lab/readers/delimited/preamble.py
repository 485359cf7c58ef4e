"""What the lines around a text file's data state: its preamble, side blocks and later headers."""

import re
from collections.abc import Iterator
from dataclasses import replace

from ldv_lab.readers.delimited.cells import SPACES, split
from ldv_lab.readers.delimited.layout import SIDE_ROWS, Layout
from ldv_lab.readers.metadata import header_keys
from ldv_lab.readers.metadata.header_keys import Fact

# A fact, and the columns that it is about; None for the whole table.
Placed = tuple[Fact, range | None]
PER_CHANNEL = {"yunitlabel"}  # even where only one channel has a value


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
    cells = split(line, layout.delimiter)
    if cells and (
        known := header_keys.recognise(cells[0])
    ):  # a key, then a value over each channel
        found = [(header_keys.fact(cells[0], cell), k) for k, cell in enumerate(cells) if k]
        over = [(f, range(k, k + 1)) for f, k in found if f and not header_keys.recognise(cells[k])]
        if known[1] in PER_CHANNEL or (len(over) > 1 and len(cells) <= layout.width):
            return [*over]
    tokens = _tokens(line, layout)
    placed: list[Placed] = []
    for k, label in enumerate(tokens[:-1]):
        values = tokens[k + 1 :]
        if not (fact := header_keys.fact(label, *values[:2])):
            continue
        if fact.quantity == "unit" and len(values) == layout.width > 1:  # "Units: s, mm/s"
            listed = enumerate(header_keys.fact(label, value) for value in values)
            return [(f, range(j, j + 1)) for j, f in listed if f and f.is_believable()]
        if fact.is_believable() and (
            fact.quantity != "unit" or not header_keys.recognise(values[0])
        ):
            placed.append((fact, None))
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
                if (fact := header_keys.fact(label, value)) and fact.quantity in (
                    "rate",
                    "step",
                    "start",
                ):
                    yield fact, None

    for line in lines[layout.start : layout.start + SIDE_ROWS] if layout.side else []:
        cells = [*split(line, layout.delimiter), *[""] * (layout.width + 3)]
        for k, end in zip(layout.side, [*layout.side[1:], layout.width], strict=True):
            if (fact := header_keys.fact(*cells[k : k + 3])) and fact.is_believable():
                yield fact, range(k, end) if len(layout.side) > 1 else None


def of_column(index: int, placed: list[Placed]) -> list[Fact]:
    return [
        replace(fact, distance=int(where is None or len(where) > 1))
        for fact, where in placed
        if where is None or index in where
    ]
