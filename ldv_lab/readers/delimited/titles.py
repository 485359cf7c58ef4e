"""The titles and units of a text file's columns, from the lines just above its data.

The last worded line holds the titles, unless it is a row of units below them. Titles may stand
behind a comment sign, hold spaces, or be one too few, as when R leaves its row names untitled.
"""

import re
from typing import NamedTuple

from ldv_lab.readers import units
from ldv_lab.readers.delimited.cells import DATE, NUMERIC, SPACES, STAMP, TEXT, Dialect
from ldv_lab.readers.metadata import header_keys

MOST_REMARKS = 3  # lines between the titles and the data
TITLE = re.compile(r"(?i).[\[({<_!]|.{5}/|\w \w|^(index|sample|count)")  # a name, maybe with a unit
NO_UNIT = re.compile(r"[\[(]?[-–—]+[\])]?")


class Titles(NamedTuple):
    """A cell for each column from the line of titles, and one from the line of units."""

    headers: list[str]
    units: list[str]

    def with_gap(self, index: int) -> "Titles":
        """These titles, with an untitled column put in at `index`."""
        return Titles(
            [*self.headers[:index], "", *self.headers[index:]],
            [*self.units[:index], "", *self.units[index:]],
        )


class Body(NamedTuple):
    """What is known of the rows below the titles."""

    first_lines: list[str]
    kinds: list[str]  # of the columns
    needed: int  # cells in a row, up to the last number


def _as_titles(line: str, dialect: Dialect, width: int, needed: int) -> list[str] | None:
    """The line as `width` titles, if it can be that. Those after the `needed` ones may lack."""
    is_counters_title = dialect.delimiter != SPACES and dialect.split(line)[:1] == ["#"]
    if not is_counters_title:  # take away a comment sign, or a label such as "Columns: "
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
    last = _as_titles(above[-1], dialect, width, needed)
    if last is None:
        # A row of units may leave its last cells empty, or lack the one of a counter.
        last = (dialect.split(above[-1]) + blank)[:width]
        if dialect.delimiter == SPACES or not any(map(units.lookup, last)):
            return None
    titles = _as_titles(above[0], dialect, width, needed) if len(above) > 1 else None
    is_units = _is_row_of_units([cell for cell in last[:needed] if cell])
    return Titles(titles, last) if titles and is_units else Titles(last, blank)


def _has_row_names(body: Body, dialect: Dialect, first_title: str) -> bool:
    """Whether the first column is R's row names, which its header leaves out."""
    rows = [row for row in map(dialect.split, body.first_lines) if len(row) > 1]
    names, kinds = [row[0] for row in rows], body.kinds
    if len(set(names)) < len(names) or not names or kinds[-1] != NUMERIC:
        return False
    if kinds[0] == TEXT or body.first_lines[0].startswith('"'):
        return True
    # Unquoted, 1, 2, 3 might be the column of the first title, but not if that is another clock.
    counts = names == [str(k + 1) for k in range(len(names))]
    is_second_a_time = kinds[1] == STAMP or not all(row[1].isdigit() for row in rows)
    is_counters_title = re.match(r"(?i)#|n\b|no|row|i[dn]|sample", first_title)
    return counts and is_second_a_time and not is_counters_title


def _directly_above(above: list[str], body: Body, dialect: Dialect) -> Titles | None:
    """As `_titles_and_units`, but one column may go without a title: a date, or R's row names."""
    width, is_spaced = len(body.kinds), dialect.delimiter == SPACES
    is_one_short = width > 1 and len(dialect.split(above[-1])) < width
    if is_one_short and (short := _titles_and_units(above, dialect, width - 1, needed=width - 1)):
        if is_spaced and DATE in body.kinds:  # one title serves a date and its time of day
            return short.with_gap(body.kinds.index(DATE))
        lacks_cell = is_spaced or above[-1].count(dialect.delimiter) < width - 1
        if lacks_cell and _has_row_names(body, dialect, short.headers[0]):
            return short.with_gap(0)
    return _titles_and_units(above, dialect, width, body.needed)


def _is_metadata(line: str, dialect: Dialect, width: int) -> bool:
    """Whether it is a setting such as "Horizontal Units,s", and not a row labelled "Units"."""
    cells = dialect.split(line)
    if len(cells) < 2 or (entry := header_keys.parse(cells[0], cells[1])) is None:
        return False
    is_one_value = len(cells) == 2 and width > 2
    return is_one_value or entry.key not in ("unit", "units")


def _unwrapped(above: list[str], width: int) -> list[str]:
    """The lines, with the last ones joined if a quoted title has line breaks in it.

    Excel writes that where a unit is wrapped below its name, so each title may take two lines.
    """
    unbalanced = [k for k, line in enumerate(above) if line.count('"') % 2]
    if len(unbalanced) < 2:
        return above
    opening, closing = unbalanced[-2:]
    if closing == len(above) - 1 and closing - opening < 2 * width:
        return [*above[:opening], " ".join(above[opening:])]
    return above


def find_titles(above: list[str], body: Body, dialect: Dialect) -> Titles:
    """The titles in the worded lines `above` the data; empty ones if there are none.

    Titles with a unit count even if a few remarks follow them.
    """
    width = len(body.kinds)
    above = _unwrapped(above, width)
    for remarks in range(min(len(above), MOST_REMARKS + 1)):
        lines = above[: len(above) - remarks][-2:]
        if _is_metadata(lines[-1], dialect, width):
            continue
        lines = [line for line in lines if not _is_metadata(line, dialect, width)]
        found = _directly_above(lines, body, dialect)
        if found and (remarks == 0 or units.any_known(found.headers + found.units)):
            return found
    return Titles([""] * width, [""] * width)
