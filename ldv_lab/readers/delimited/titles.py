"""The titles and units of a text file's columns, from the lines just above its data.

The last worded line holds the titles, unless it is a row of units below them. Titles may stand
behind a comment sign, hold spaces, or be one too few, as when R leaves its row names untitled.
"""

import re

from ldv_lab.readers import units
from ldv_lab.readers.delimited.cells import DATE, NUMERIC, SPACES, STAMP, TEXT, Dialect
from ldv_lab.readers.metadata import header_keys

MOST_REMARKS = 3  # lines between the titles and the data
TITLE = re.compile(r"(?i).[\[({<_!]|.{5}/|\w \w|^(index|sample|count)")  # a name, maybe with a unit
NO_UNIT = re.compile(r"[\[(]?[-–—]+[\])]?")
Titles = tuple[list[str], list[str]]  # a title and a unit for each column
Body = tuple[list[str], list[str], int]  # its first lines, the columns' kinds, the cells it needs


def _as_titles(line: str, dialect: Dialect, width: int, needed: int) -> list[str] | None:
    """The line as `width` titles, if it can be that. Those after the `needed` ones may lack."""
    if dialect.delimiter == SPACES or dialect.split(line)[:1] != ["#"]:  # "#" may title a counter
        line = re.sub(r"^ *(#+|%+|//|\w+: ) *", "", line)
    cells = dialect.split(line)
    has_room = len(cells) > 1 and line.count(dialect.delimiter) >= needed - 1
    if dialect.delimiter != SPACES and (len(cells) >= width or has_room):
        return (cells + [""] * width)[:width]
    # Titles that hold spaces may be parted by wider gaps, or may each end with a unit in brackets.
    by_gaps = re.split(r"\s{2,}|\t|[,;]\s*", line.strip())
    by_words = re.findall(r"[^\s\[(]+(?:\s*[\[(][^\])]*[\])])?", line)
    by_units = re.split(r"(?<=[\])])\s+", line.strip())
    return next((each for each in (cells, by_gaps, by_words, by_units) if len(each) == width), None)


def _is_row_of_units(cells: list[str]) -> bool:
    """Whether at least half of the cells are units, or the row has Rigol's mark or dashes for none.

    Many units, such as "N" or "in", are names as well. They count only beside a unit of time, or
    if the whole row is units. A lone "v" is more likely the name of a velocity.
    """
    if cells[:1] == ["Sequence"] or any(map(NO_UNIT.fullmatch, cells)):
        return True
    sure = [cell for cell in cells if units.lookup(cell) or cell[0] in "[("]
    possible = [c for c in cells if c in sure or (units.is_unit(c) and not TITLE.search(c))]
    if len(sure) == len(cells) or (possible == cells and max(map(len, cells)) > 1):
        return True
    found = possible if any(map(units.seconds, sure)) else sure
    return 2 * len(found) >= len(cells) and {cell.lower() for cell in found} != {"v"}


def _titles_and_units(above: list[str], dialect: Dialect, width: int, needed: int) -> Titles | None:
    """From the one or two lines `above` the data; None if the last does not fit the columns."""
    blank = [""] * width
    if (last := _as_titles(above[-1], dialect, width, needed)) is None:
        # A row of units may leave its last cells empty, or lack the one of a counter.
        last = (dialect.split(above[-1]) + blank)[:width]
        if dialect.delimiter == SPACES or not any(map(units.lookup, last)):
            return None
    titles = _as_titles(above[0], dialect, width, needed) if len(above) > 1 else None
    is_units = _is_row_of_units([cell for cell in last[:needed] if cell])
    return (titles, last) if titles and is_units else (last, blank)


def _has_row_names(first_rows: list[str], dialect: Dialect, kinds: list[str], title: str) -> bool:
    """Whether the first column is R's row names, which its header leaves out."""
    rows = [row for row in map(dialect.split, first_rows) if len(row) > 1]
    names = [row[0] for row in rows]
    if len(set(names)) < len(names) or not names or kinds[-1] != NUMERIC:
        return False
    if kinds[0] == TEXT or first_rows[0].startswith('"'):
        return True
    # Unquoted, 1, 2, 3 might be the column of the first title, but not if that is another clock.
    counts = names == [str(k + 1) for k in range(len(names))]
    is_second_a_time = kinds[1] == STAMP or not all(row[1].isdigit() for row in rows)
    return counts and is_second_a_time and not re.match(r"(?i)#|n\b|no|row|i[dn]|sample", title)


def _directly_above(above: list[str], body: Body, dialect: Dialect) -> Titles | None:
    """As `_titles_and_units`, but one column may go without a title: a date, or R's row names."""
    first_rows, kinds, needed = body
    width, is_spaced = len(kinds), dialect.delimiter == SPACES
    is_one_short = width > 1 and len(dialect.split(above[-1])) < width
    if is_one_short and (short := _titles_and_units(above, dialect, width - 1, width - 1)):
        is_dated = is_spaced and DATE in kinds  # one title serves a date and its time of day
        lacks_cell = is_spaced or above[-1].count(dialect.delimiter) < width - 1
        if is_dated or (lacks_cell and _has_row_names(first_rows, dialect, kinds, short[0][0])):
            gap = kinds.index(DATE) if is_dated else 0
            titles, own_units = ([*row[:gap], "", *row[gap:]] for row in short)
            return titles, own_units
    return _titles_and_units(above, dialect, width, needed)


def _is_metadata(line: str, dialect: Dialect, width: int) -> bool:
    """Whether it is a setting such as "Horizontal Units,s", and not a row labelled "Units"."""
    cells = dialect.split(line)
    if len(cells) < 2 or (entry := header_keys.parse(cells[0], cells[1])) is None:
        return False
    is_one_value = len(cells) == 2 and width > 2
    return is_one_value or entry.key not in ("unit", "units")


def find_titles(above: list[str], body: Body, dialect: Dialect) -> Titles:
    """(titles, units) from the worded lines `above` the data; empty if there are none.

    Titles with a unit count even if a few remarks follow them.
    """
    # A quoted title may hold line breaks, as when Excel wraps the unit below the name.
    width = len(body[1])
    opening = [k for k, line in enumerate(above) if line.count('"') % 2]
    if len(opening) > 1 and opening[-1] == len(above) - 1 < opening[-2] + 2 * width:
        above = [*above[: opening[-2]], " ".join(above[opening[-2] :])]
    for remarks in range(min(len(above), MOST_REMARKS + 1)):
        lines = above[: len(above) - remarks][-2:]
        if not _is_metadata(lines[-1], dialect, width):
            lines = [line for line in lines if not _is_metadata(line, dialect, width)]
            found = _directly_above(lines, body, dialect)
            if found and (not remarks or units.any_known(found[0] + found[1])):
                return found
    return [""] * width, [""] * width
