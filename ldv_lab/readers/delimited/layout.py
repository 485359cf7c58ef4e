"""Work out from its first lines how a text file is laid out.

The dialect is the one that turns the most digits into numbers. With it, the lines are split into
a header and the data, and each column gets the kind that its cells have. Where the text would
allow another reading, `check_layout` says which one was taken.
"""

import re
from dataclasses import dataclass
from itertools import pairwise
from statistics import mode
from typing import NamedTuple

from ldv_lab.readers import units
from ldv_lab.readers.delimited import cells
from ldv_lab.readers.delimited.cells import DATE, EMPTY, NUMBER, NUMERIC, STAMP, TEXT, Dialect
from ldv_lab.readers.delimited.data_start import JUDGED_LINES, FirstLines, starts_with_key
from ldv_lab.readers.delimited.titles import MOST_REMARKS, Body, find_titles
from ldv_lab.readers.metadata import header_keys
from ldv_lab.readers.table import FEWEST_ROWS, Log

SIDE_ROWS = 40  # a block of settings beside the data has its keys within these


@dataclass(kw_only=True)
class Layout(Dialect):
    """The shape of a text file's table. Columns are counted from 0."""

    start: int  # lines before the data
    kinds: list[str]  # what each column holds
    headers: list[str]
    units: list[str]  # from a row of their own
    needed: int  # cells in a row, up to the last number
    usual: int  # cells in most rows, with empty ones at the end
    titled: int  # titles, which may go on beyond the columns
    side: list[int]  # columns that hold the keys of a block of settings
    flags: list[int]  # columns of text that hold only true and false

    def __post_init__(self) -> None:
        self.width = len(self.kinds)
        self.spare = max(self.usual - self.width, 0)  # empty cells beyond the columns


def _dialect(lines: list[str]) -> Dialect:
    """The delimiter and decimal mark that turn most of the text into numbers."""
    # Between tabs, a title such as "Untitled 1" is no sign that spaces separate numbers.
    between_tabs = r'(^|\t) *"?[-+−.]?\d|[,;|]'
    judged = [line for line in lines if re.search(between_tabs if "\t" in line else r"\d", line)]
    # Beside a single column, only the first rows may show a delimiter.
    first = [line for line in lines[:SIDE_ROWS] if re.match(r"[-+]?\d+\.\d+[^\s\d]*[,;]", line)]
    judged = judged[-JUDGED_LINES:] + first

    # Lines such as 5,049 are one number each, and not two, if a second part has a leading zero.
    whole_numbers = re.compile(r"\s*[-+]?\d+(,\d+)?([eE][-+]?\d+)?\s*")
    single = list(filter(whole_numbers.fullmatch, judged))
    if len(single) > len(judged) / 2 and re.search(r"(?m),0\d|^\s*-0,|[eE]", "\n".join(single)):
        return Dialect(delimiter="\t", decimal=",")

    def digits_read(dialect: Dialect) -> int:
        found = [cell for line in judged for cell in dialect.split(line)]
        read = [cell for cell in found if dialect.kind(cell) in (NUMERIC, STAMP)]
        return sum(map(str.isdigit, "".join(read)))

    # In a tie the first dialect wins: a comma separates whole numbers before it marks decimals.
    marks = ",." if any(re.match(r"Decimal_Separator[\t;],", line) for line in lines) else ".,"
    dialects = [Dialect(delimiter, mark) for mark in marks for delimiter in cells.DELIMITERS]
    best = max(dialects, key=digits_read)
    if not digits_read(best):
        raise ValueError("no rows of numbers found in the first lines, so it is not a table")
    return best


def _filled_cells(rows: list[list[str]], index: int, dialect: Dialect) -> list[str]:
    """The cells of one column that are not empty."""
    return [row[index] for row in rows if len(row) > index and dialect.kind(row[index]) != EMPTY]


def _kinds(columns: list[list[str]], dialect: Dialect) -> list[str]:
    """The kind of each column, from its filled cells. A few numbers make a column numeric."""
    kinds = []
    for column in columns:
        seen = [dialect.kind(cell) for cell in column]
        if not seen:
            kinds.append(EMPTY)
        else:
            kinds.append(NUMERIC if seen.count(NUMERIC) > 0.05 * len(seen) else mode(seen))
    # A date counts only with the time of day that follows it.
    return [TEXT if a == DATE and b != STAMP else a for a, b in pairwise([*kinds, EMPTY])]


def _is_flag(column: list[str]) -> bool:
    """Whether these filled cells are all true or false."""
    return bool(column) and all(cell.lower() in cells.FLAGS for cell in column)


def _refuse_lists(rows: list[list[str]]) -> None:
    """Refuse lines of "key = value", or a line for each channel, which look like a table."""
    keys = [row[0] for row in rows if re.match(r"[^\W\d]\w*( [^\W\d]+)* ?[:=] ", " ".join(row))]
    changes_of_key = sum(a != b for a, b in pairwise(keys))
    if len(rows) > 3 and changes_of_key > len(rows) / 2:
        problem = f'it is not a table, but a list of keys and values such as "{keys[0]:.30}"'
        raise ValueError(f"{problem}: save it with a row for each sample")
    if 0 < len(rows) < FEWEST_ROWS and len(rows[-1]) > JUDGED_LINES:
        raise ValueError("it is not a table with a row for each sample: save it transposed")


def _side_keys(rows: list[list[str]], typical: tuple[bool, ...]) -> list[int]:
    """The columns in which keys stand beside the data, each with its value to the right."""
    keyed = set()
    for row in rows[:SIDE_ROWS]:
        for k, (key, value) in enumerate(pairwise(row)):
            if value and header_keys.recognise(key) and not any(typical[k : k + 2]):
                keyed.add(k)
    return sorted(keyed)


def _count_titles(above: list[str], dialect: Dialect) -> int:
    """The cells of the line of titles, which is the last but one if the last holds units."""
    last = [dialect.split(line) for line in above[-2:]]
    has_units = bool(last) and any(map(units.lookup, last[-1]))
    return max(map(len, last if has_units else last[-1:]), default=0)


def _width(data: list[list[str]], titled: int, side: list[int]) -> int:
    """The columns that these rows show where a delimiter marks each cell, even an empty one.

    A column may be mostly empty. It counts if it has a title and any cell, if the first rows all
    fill it, or if it holds the values of a block of settings.
    """
    lengths = [len(row) for row in data]
    with_title = min(max(lengths, default=0), titled)
    in_first_rows = min(lengths[:3], default=0)
    with_settings = side[-1] + 2 if side else 0
    return max(with_title, in_first_rows, with_settings)


def find_layout(lines: list[str]) -> Layout:
    """The layout of a file that begins with these lines."""
    dialect = _dialect(lines)
    rows = [dialect.split(line) for line in lines]
    first = FirstLines(rows, dialect)
    start, width = first.start(), len(first.typical)
    above = [line for line in lines[:start] if re.search(r"\w", line)]
    if rows[start] == ["", *map(str, range(width - 1))]:  # pandas' titles for no titles
        start, above = start + 1, []
    heading = set(lines[:start])
    body = [k for k in range(start, len(lines)) if rows[k] and lines[k] not in heading]
    data = [rows[k] for k in body if not first.is_setting(rows[k])]
    _refuse_lists(data)
    side, titled = _side_keys(data, first.typical), _count_titles(above, dialect)
    if dialect.delimiter != cells.SPACES:
        width = max(width, _width(data, titled, side))
    both_ends = data[:JUDGED_LINES] + data[JUDGED_LINES:][-JUDGED_LINES:]
    columns = [_filled_cells(both_ends, index, dialect) for index in range(width)]
    kinds = _kinds(columns, dialect)
    for index in side:
        kinds[index : index + 2] = TEXT, TEXT
    lengths = [len(dialect.split_all(lines[k])) for k in body[-JUDGED_LINES:]]
    below = Body(first_lines=lines[start : start + SIDE_ROWS], kinds=kinds, needed=first.needed)
    titles = find_titles(above, below, dialect)
    return Layout(
        delimiter=dialect.delimiter,
        decimal=dialect.decimal,
        start=start,
        kinds=kinds,
        headers=titles.headers,
        units=titles.units,
        needed=first.needed,
        usual=mode(lengths) if lengths else width,
        titled=titled,
        side=side,
        flags=[index for index, column in enumerate(columns) if _is_flag(column)],
    )


class HeaderLine(NamedTuple):
    """A line above the data that is not blank."""

    number: int  # from 1
    cells: list[str]


def check_layout(lines: list[str], layout: Layout, log: Log) -> None:
    """Warn of each thing that the first lines leave open, and say how it was decided."""
    first, *rest = map(layout.split, lines[layout.start :])
    later = [cell for row in rest for cell in row]
    commas = [cell for cell in later if "," in cell and NUMBER[","].fullmatch(cell)]
    if commas and all(re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", cell) for cell in commas):
        log.warn(f"{commas[0]} is read with a decimal comma; if it marks thousands, save without")
    is_numbered = first == list(map(str, range(layout.width))) and not any(layout.headers)
    if is_numbered and not all(cell.lstrip("-").isdigit() for cell in later):
        log.warn(f"line {layout.start + 1} is data; if it only numbers the columns, remove it")
    above = enumerate(map(layout.split, lines[: layout.start]), 1)
    if heading := [HeaderLine(number, row) for number, row in above if row]:
        _check_for_lost_rows(heading, first, layout, log)
        _check_for_lost_titles(heading, layout, log)


def _written(row: list[str], layout: Layout) -> list[str]:
    """How a row's data are written: the shape of each number, and the kind of each other cell."""
    data = row[: layout.needed]
    if 0 in layout.side:  # a setting's key, value and unit stand before the data
        data = data[3:]
    return [cells.shape(c) if layout.kind(c) == NUMERIC else layout.kind(c) for c in data]


def _check_for_lost_rows(
    heading: list[HeaderLine], first: list[str], layout: Layout, log: Log
) -> None:
    """Warn if damage may have made rows like the `first` pass for lines of the `heading`."""
    form = _written(first, layout)
    unkeyed = [line for line in heading if layout.side or not starts_with_key(line.cells)]
    alike = [line for line in unkeyed if _written(line.cells, layout) == form]
    if alike and layout.decimal in "".join(form):
        log.warn(f"line {alike[0].number} looks like data, but is taken as part of the header")
    titles, last = layout.headers + layout.units, heading[-1]
    is_one_word = len(last.cells) == 1 and last.cells[0].isalpha()
    if is_one_word and any(titles) and last.cells[0] not in titles:
        log.warn(f"line {last.number} is skipped; if it is a damaged row, write NaN there")


def _check_for_lost_titles(heading: list[HeaderLine], layout: Layout, log: Log) -> None:
    """Warn if the titles have no unit, but a line just above the data has."""
    if units.any_known(layout.headers + layout.units):
        return
    for number, row in heading[-MOST_REMARKS - 1 :]:
        is_worded = not any(re.search(r"(^|[,;|] *)[-+]?[\d.]|[:=]", cell) for cell in row)
        is_key = starts_with_key(row) and not units.any_known(row[:1])
        if len(row) == layout.width and is_worded and units.any_known(row) and not is_key:
            log.warn(f"line {number} has units, but is not taken as the titles of the data")
