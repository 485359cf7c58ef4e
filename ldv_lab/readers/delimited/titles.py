"""The titles and units of a text file's columns, from the lines just above its data."""

import re

from ldv_lab.readers import units
from ldv_lab.readers.delimited.cells import DATE, NUMERIC, SPACES, STAMP, TEXT, split
from ldv_lab.readers.metadata import header_keys

MOST_REMARKS = 3  # lines between the titles and the data
TITLE = re.compile(r"(?i).[\[({<_]|.{5}/|\w \w|^(index|sample|count)")  # a name, maybe with a unit
NO_UNIT = re.compile(r"[\[(]?[-–—]+[\])]?")


def _as_titles(line: str, delimiter: str, width: int, needed: int) -> list[str] | None:
    """The line as `width` column titles, if it can be that."""
    if delimiter == SPACES or split(line, delimiter)[:1] != ["#"]:  # "#" alone titles a counter
        line = re.sub(r"^ *(#+|%+|//|\w+: ) *", "", line)
    cells = split(line, delimiter)
    if delimiter != SPACES:
        if len(cells) >= width:
            return cells[:width]
        if len(cells) > 1 and line.count(delimiter) >= needed - 1:  # the last ones have no title
            return cells + [""] * (width - len(cells))
    # Titles between spaces may hold spaces themselves.
    attempts = (
        cells,
        re.split(r"\s{2,}|\t|[,;]\s*", line.strip()),
        re.findall(r"[^\s\[(]+(?:\s*[\[(][^\])]*[\])])?", line),
        re.split(r"(?<=[\])])\s+", line.strip()),
    )
    return next((cells for cells in attempts if len(cells) == width), None)


def _titles_and_units(
    above: list[str], delimiter: str, width: int, needed: int
) -> tuple[list[str], list[str]] | None:
    if not above:
        return None
    blank = [""] * width
    if (last := _as_titles(above[-1], delimiter, width, needed)) is None:
        # A row of units may leave its last cells empty, or lack the one of a counter.
        last = split(above[-1], delimiter)
        if delimiter == SPACES or not any(map(units.lookup, last)):
            return None
        last = (last + blank)[:width]
    given = [cell for cell in last[:needed] if cell]
    titles = _as_titles(above[0], delimiter, width, needed) if len(above) > 1 else None
    return (titles, last) if titles and _is_row_of_units(given) else (last, blank)


def _is_row_of_units(cells: list[str]) -> bool:
    """Whether at least half of the cells are units, or the row has Rigol's mark or dashes for none.

    Many units, such as "N" or "count", are names as well. They count only beside a unit of time,
    or if the whole row is units. A lone "v" is more likely the name of a velocity.
    """
    if cells[:1] == ["Sequence"] or any(map(NO_UNIT.fullmatch, cells)):
        return True
    sure = [cell for cell in cells if units.lookup(cell) or cell[0] in "[("]
    possible = [c for c in cells if c in sure or (units.is_unit(c) and not TITLE.search(c))]
    if len(sure) == len(cells) or (len(possible) == len(cells) and min(map(len, cells)) > 1):
        return True
    found = possible if any(map(units.seconds, sure)) else sure
    return 2 * len(found) >= len(cells) and {cell.lower() for cell in found} != {"v"}


def _has_row_names(first_rows: list[str], delimiter: str, kinds: list[str], title: str) -> bool:
    """Whether the first column is R's row names, which its header leaves out."""
    rows = [row for line in first_rows if len(row := split(line, delimiter)) > 1]
    names = [row[0] for row in rows]
    if len(set(names)) < len(names) or not names:
        return False
    if kinds[0] == TEXT or first_rows[0].startswith('"'):
        return True
    # Unquoted, 1, 2, 3 might be the column of the first title, but not if that is another clock.
    counts = names == [str(k + 1) for k in range(len(names))]
    is_second_a_time = kinds[1] == STAMP or not all(row[1].isdigit() for row in rows)
    return counts and is_second_a_time and not re.match(r"(?i)#|n\b|no|row|i[dn]|sample", title)


def _directly_above(
    above: list[str], first_rows: list[str], delimiter: str, kinds: list[str], needed: int
) -> tuple[list[str], list[str]] | None:
    width = len(kinds)
    short = _titles_and_units(above, delimiter, width - 1, width - 1) if width > 1 else None
    if short and len(split(above[-1], delimiter)) < width:
        gap = None
        if delimiter == SPACES and DATE in kinds:  # one title for a date and its time of day
            gap = kinds.index(DATE)
        elif (
            kinds[-1] == NUMERIC and above[-1].count(delimiter) * (delimiter != SPACES) < width - 1
        ):
            gap = 0 if _has_row_names(first_rows, delimiter, kinds, short[0][0]) else None
        if gap is not None:
            titles, stated = ([*row[:gap], "", *row[gap:]] for row in short)
            return titles, stated
    return _titles_and_units(above, delimiter, width, needed)


def _states_something(line: str, delimiter: str) -> bool:
    """A setting, such as "Horizontal Units,s", and not a row that is labelled "Units"."""
    key, value, *_ = *split(line, delimiter), "", ""
    entry = header_keys.parse(key, value)
    return entry is not None and entry.key not in ("unit", "units")


def find_titles(
    above: list[str], first_rows: list[str], delimiter: str, kinds: list[str], needed: int
) -> tuple[list[str], list[str]]:
    """(titles, units) from the worded lines `above` the data; empty if there are none.

    Titles that state a unit count even if a few remarks follow them.
    """
    # A quoted title may hold line breaks, as when Excel wraps the unit below the name.
    opening = [k for k, line in enumerate(above) if line.count('"') % 2]
    if len(opening) > 1 and opening[-1] == len(above) - 1 < opening[-2] + 2 * len(kinds):
        above = [*above[: opening[-2]], " ".join(above[opening[-2] :])]
    for remarks in range(min(len(above), MOST_REMARKS + 1)):
        lines = above[: len(above) - remarks][-2:]
        if _states_something(lines[-1], delimiter):
            continue
        lines = [line for line in lines if not _states_something(line, delimiter)]
        if found := _directly_above(lines, first_rows, delimiter, kinds, needed):
            stated = [units.split_header(title)[1] for title in found[0]] + found[1]
            if not remarks or any(map(units.lookup, stated)):
                return found
    return [""] * len(kinds), [""] * len(kinds)
