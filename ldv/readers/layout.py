"""Work out from its first lines how a text file is laid out."""

import csv
import re
from collections import Counter
from dataclasses import dataclass

from ldv.readers import units

SPACES = " "
DELIMITERS = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars", SPACES: "spaces"}
NUMBER = {
    mark: re.compile(rf"[-+−]?(\d+({pattern})?|{re.escape(mark)}\d+)([eE][-+−]?\d+)?", re.ASCII)
    for mark, pattern in ((".", r"\.\d*"), (",", r",\d+"))
}
MISSING = {"", "nan", "na", "n/a", "#n/a", "null", "none", "inf", "-inf", "-", "--"}
JUDGED_LINES = 200


@dataclass(frozen=True)
class Layout:
    delimiter: str
    decimal: str
    start: int  # lines before the data
    width: int  # cells in a row of data, without empty ones at its end
    headers: list[str]
    units: list[str]  # from a row of their own


def split(line: str, delimiter: str) -> list[str]:
    if delimiter == SPACES:
        line = line.replace("\t", " ").strip()
    cells = [
        cell.strip()
        for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    ]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _numeric(cells: list[str], decimal: str) -> tuple[bool, ...]:
    return tuple(bool(NUMBER[decimal].fullmatch(cell)) for cell in cells)


def _is_decimal_comma(lines: list[str]) -> bool:
    """Whether lines such as 5,049 are one number each, and not two whole ones."""
    data = [
        line.strip()
        for line in lines
        if re.fullmatch(r"[-+]?\d+(,\d+)?([eE][-+]?\d+)?", line.strip())
    ]
    return len(data) > len(lines) / 2 and any(re.search(r",0\d|^-0,|[eE]", line) for line in data)


def _dialect(lines: list[str]) -> tuple[str, str]:
    """The delimiter and decimal mark that turn most of the text into numbers."""
    judged = [line for line in lines if re.search(r"\d", line)][-JUDGED_LINES:]

    def digits_read(dialect: tuple[str, str]) -> int:
        cells = (cell for line in judged for cell in split(line, dialect[0]))
        return sum(
            sum(map(str.isdigit, cell)) for cell in cells if NUMBER[dialect[1]].fullmatch(cell)
        )

    if _is_decimal_comma(judged):
        return "\t", ","
    dialects = [(delimiter, decimal) for decimal in NUMBER for delimiter in DELIMITERS]
    # With nothing else to go by, a comma separates whole numbers before it marks decimals.
    best = max(dialects, key=digits_read)
    if not digits_read(best):
        raise ValueError("no rows of numbers found in the first lines")
    return best


def _data_start(rows: list[list[str]], decimal: str) -> tuple[int, tuple[bool, ...]]:
    """The first row of data, and which cells of a typical one are numbers."""
    patterns = {k: _numeric(cells, decimal) for k, cells in enumerate(rows) if cells}
    counted = Counter([pattern for pattern in patterns.values() if any(pattern)][-JUDGED_LINES:])
    typical = counted.most_common(1)[0][0]
    filled = list(patterns)

    def is_data(k: int) -> bool:
        pairs = [
            (cell, number)
            for cell, number, usual in zip(rows[k], patterns[k], typical, strict=False)
            if usual
        ]
        return any(number for _, number in pairs) and all(
            number or cell.lower() in MISSING for cell, number in pairs
        )

    def is_whole(k: int) -> bool:
        return is_data(k) and len(rows[k]) >= len(typical)

    def is_damaged_first(k: int, titles: int) -> bool:
        """One bad cell in a row that follows a row of titles."""
        wrong = sum(a != b for a, b in zip(patterns[k], typical, strict=False))
        titled = len(rows[titles]) >= len(typical) and not any(patterns[titles])
        return titled and len(rows[k]) == len(typical) and wrong == 1 and any(patterns[k])

    runs = (k for k in range(len(filled)) if all(map(is_whole, filled[k : k + 3])))
    at = next(runs, None)
    if at is None:
        at = next(k for k, row in enumerate(filled) if patterns[row] == typical)
    while at:  # take in earlier rows with gaps, and step over a damaged one
        above = filled[at - 1]
        if is_data(above) or rows[above][0].lower() in MISSING - {"", "-", "--"}:
            at -= 1
        elif at > 1 and any(patterns[above][: len(typical)]) and is_whole(filled[at - 2]):
            at -= 2
        elif at > 1 and is_damaged_first(above, filled[at - 2]):
            at -= 1
        else:
            break
    return filled[at], typical


def _header_cells(line: str, delimiter: str, width: int) -> list[str] | None:
    """The line as `width` column titles, if it can be that."""
    if delimiter == SPACES or split(line, delimiter)[:1] != ["#"]:  # "#" alone titles a counter
        line = re.sub(r"^ *(#+|%+|//|\w+: ) *", "", line)
    cells = split(line, delimiter)
    if delimiter != SPACES:
        if len(cells) >= width:
            return cells[:width]
        if len(cells) > 1 and line.count(delimiter) >= width - 1:  # the last ones have no title
            return cells + [""] * (width - len(cells))
    # Titles between spaces may hold spaces themselves.
    attempts = (
        cells,
        re.split(r"\s{2,}|\t|[,;]\s*", line.strip()),
        re.findall(r"[^\s\[(]+(?:\s*[\[(][^\])]*[\])])?", line),
        re.split(r"(?<=[\])])\s+", line.strip()),
    )
    return next((cells for cells in attempts if len(cells) == width), None)


def _headers(lines: list[str], delimiter: str, width: int) -> tuple[list[str], list[str]]:
    """(titles, units) from the lines just above the data."""
    blank = [""] * width
    worded = [line for line in lines if re.search(r"\w", line)]
    if not worded or (last := _header_cells(worded[-1], delimiter, width)) is None:
        # A row of units may leave its last cells empty, or lack the one of a counter.
        last = split(worded[-1], delimiter) if worded else []
        if delimiter == SPACES or not any(map(units.lookup, last)):
            return blank, blank
        last = (last + blank)[:width]
    given = [cell for cell in last if cell]
    unit_like = [cell for cell in given if units.lookup(cell) or cell[0] in "[("]
    above = _header_cells(worded[-2], delimiter, width) if len(worded) > 1 else None
    # A lone "v" or "V" is more likely the name of a velocity.
    if (
        above
        and 2 * len(unit_like) >= len(given)
        and (len(unit_like) == len(given) or {c.lower() for c in unit_like} != {"v"})
    ):
        return above, last
    return last, blank


def find_layout(lines: list[str]) -> Layout:
    delimiter, decimal = _dialect(lines)
    start, typical = _data_start([split(line, delimiter) for line in lines], decimal)
    width = len(typical)
    if split(lines[start], delimiter) == ["", *map(str, range(width - 1))]:
        return Layout(delimiter, decimal, start + 1, width, [""] * width, [""] * width)  # by pandas
    if delimiter != SPACES:  # a column may be titled although its first rows are empty
        above = [split(line, delimiter) for line in lines[:start] if line.strip()][-1:]
        rows = [len(split(line, delimiter)) for line in lines[start:]]
        width = max(width, min(max(rows), len(above[0]))) if above else width
    return Layout(delimiter, decimal, start, width, *_headers(lines[:start], delimiter, width))


def doubts(lines: list[str], layout: Layout) -> list[str]:
    """What the text leaves open, and how it was decided."""
    first, *rest = (split(line, layout.delimiter) for line in lines[layout.start :])
    cells, found = [cell for row in rest for cell in row], []
    with_comma = [cell for cell in cells if "," in cell and NUMBER[","].fullmatch(cell)]
    if with_comma and all(re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", cell) for cell in with_comma):
        found.append(
            f"{with_comma[0]} is read with a decimal comma; if it marks thousands, save without"
        )
    numbered = first == [str(k) for k in range(layout.width)] and not any(layout.headers)
    if numbered and not all(cell.lstrip("-").isdigit() for cell in cells):
        found.append(
            f"line {layout.start + 1} is read as data; if it only numbers the columns, remove it"
        )
    return found
