"""Work out from its first lines how a text file is laid out.

The dialect is the one that turns the most digits into numbers. With it, the lines are split into
a header and the data, and each column gets the kind that its cells have. Where the text would
allow another reading, `check_layout` says which one was taken.
"""

import re
from collections import Counter
from dataclasses import dataclass
from itertools import pairwise

from ldv_lab.readers import units
from ldv_lab.readers.delimited import cells
from ldv_lab.readers.delimited.cells import DATE, EMPTY, NUMBER, NUMERIC, STAMP, TEXT, Dialect
from ldv_lab.readers.delimited.data_start import JUDGED_LINES, FirstLines, is_setting
from ldv_lab.readers.delimited.titles import MOST_REMARKS, find_titles
from ldv_lab.readers.metadata import header_keys
from ldv_lab.readers.table import FEWEST_ROWS, Log

SIDE_ROWS = 40  # a block of settings beside the data has its keys within these


@dataclass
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
        return Dialect("\t", ",")

    def digits_read(dialect: Dialect) -> int:
        found = [cell for line in judged for cell in dialect.split(line)]
        read = [cell for cell in found if dialect.kind(cell) in (NUMERIC, STAMP)]
        return sum(map(str.isdigit, "".join(read)))

    # In a tie the first dialect wins: a comma separates whole numbers before it marks decimals.
    marks = ",." if any(re.match(r"Decimal_Separator[\t;],", line) for line in lines) else ".,"
    dialects = [Dialect(delimiter, mark) for mark in marks for delimiter in cells.DELIMITERS]
    if not digits_read(best := max(dialects, key=digits_read)):
        raise ValueError("no rows of numbers found in the first lines, so it is not a table")
    return best


def _kinds(rows: list[list[str]], width: int, dialect: Dialect) -> tuple[list[str], list[int]]:
    """(the kind of each column, those of true and false). A few numbers make a column numeric."""
    kinds, flags = [], []
    for index in range(width):
        column = [row[index] for row in rows if len(row) > index and dialect.kind(row[index])]
        seen = Counter(map(dialect.kind, column))
        usual = seen.most_common(1)[0][0] if seen else EMPTY
        kinds.append(NUMERIC if seen[NUMERIC] > 0.05 * len(column) else usual)
        if column and all(cell.lower() in cells.FLAGS for cell in column):
            flags.append(index)
    # A date counts only with the time of day that follows it.
    return [TEXT if a == DATE and b != STAMP else a for a, b in pairwise([*kinds, EMPTY])], flags


def _refuse_lists(rows: list[list[str]]) -> None:
    """Refuse lines of "key = value", or a line for each channel, which look like a table."""
    keyed = [row[0] for row in rows if re.match(r"[^\W\d]\w*( [^\W\d]+)* ?[:=] ", " ".join(row))]
    if len(rows) > 3 and 2 * sum(a != b for a, b in pairwise(keyed)) > len(rows):
        problem = f'it is not a table, but a list of keys and values such as "{keyed[0]:.30}"'
        raise ValueError(f"{problem}: save it with a row for each sample")
    if 0 < len(rows) < FEWEST_ROWS and len(rows[-1]) > JUDGED_LINES:
        raise ValueError("it is not a table with a row for each sample: save it transposed")


def _side_keys(rows: list[list[str]], typical: tuple[bool, ...]) -> list[int]:
    """The columns in which keys stand beside the data, each with its value to the right."""
    pairs = (pair for row in rows[:SIDE_ROWS] for pair in enumerate(pairwise(row)))
    keyed = {k for k, (key, value) in pairs if value and header_keys.recognise(key)}
    return sorted(k for k in keyed if not any(typical[k : k + 2]))


def _count_titles(above: list[str], dialect: Dialect) -> int:
    """The cells of the line of titles, which is the last but one if the last holds units."""
    last = [dialect.split(line) for line in above[-2:]]
    has_units = bool(last) and any(map(units.lookup, last[-1]))
    return max(map(len, last if has_units else last[-1:]), default=0)


def find_layout(lines: list[str]) -> Layout:
    """The layout of a file that begins with these lines."""
    dialect = _dialect(lines)
    rows = [dialect.split(line) for line in lines]
    first = FirstLines(rows, dialect)
    start, typical, needed = first.start(), first.typical, first.needed
    above = [line for line in lines[:start] if re.search(r"\w", line)]
    if rows[start] == ["", *map(str, range(len(typical) - 1))]:  # pandas' titles for no titles
        start, above = start + 1, []
    heading = set(lines[:start])
    body = [k for k in range(start, len(lines)) if rows[k] and lines[k] not in heading]
    data = [rows[k] for k in body if not is_setting(rows[k], typical)]
    _refuse_lists(data)
    side, titled, width = _side_keys(data, typical), _count_titles(above, dialect), len(typical)
    if dialect.delimiter != cells.SPACES:  # a titled column may be mostly empty, or end early
        lengths = list(map(len, data)) or [width]
        width = max(width, min(max(lengths), titled), min(lengths[:3]), *(k + 2 for k in side))
    kinds, flags = _kinds(data[:JUDGED_LINES] + data[JUDGED_LINES:][-JUDGED_LINES:], width, dialect)
    for index in side:
        kinds[index : index + 2] = TEXT, TEXT
    counts = Counter(len(dialect.split_all(lines[k])) for k in body[-JUDGED_LINES:])
    usual = max(counts, key=counts.__getitem__, default=width)
    titles = find_titles(above, (lines[start : start + SIDE_ROWS], kinds, needed), dialect)
    marks = dialect.delimiter, dialect.decimal
    return Layout(*marks, start, kinds, *titles, needed, usual, titled, side, flags)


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
    rows = enumerate(map(layout.split, lines[: layout.start]), 1)
    heading = [(number, row) for number, row in rows if row]
    _check_for_lost_rows(heading, first, layout, log)
    _check_for_lost_titles(heading, layout, log)


def _check_for_lost_rows(heading: list[tuple], first: list[str], layout: Layout, log: Log) -> None:
    """Warn if damage may have made rows pass for lines of the `heading`: (number, cells) each."""

    def written(row: list[str]) -> list[str]:
        """How a row is written: the shape of each number, and the kind of each other cell."""
        forms = [cells.shape(c) if layout.kind(c) == NUMERIC else layout.kind(c) for c in row]
        return forms[3 if layout.side[:1] == [0] else 0 : layout.needed]  # less a block of settings

    unkeyed = [(number, row) for number, row in heading if layout.side or not is_setting(row)]
    alike = [number for number, row in unkeyed if written(row) == written(first)]
    if alike and layout.decimal in "".join(written(first)):
        log.warn(f"line {alike[0]} looks like data, but is taken as part of the header")
    titles = layout.headers + layout.units
    for number, row in heading[-1:]:
        if any(titles) and len(row) == 1 and row[0].isalpha() and row[0] not in titles:
            log.warn(f"line {number} is skipped; if it is a damaged row, write NaN there")


def _check_for_lost_titles(heading: list[tuple], layout: Layout, log: Log) -> None:
    """Warn if the titles have no unit, but a line just above the data has."""
    if units.any_known(layout.headers + layout.units):
        return
    for number, row in heading[-MOST_REMARKS - 1 :]:
        is_worded = not any(re.search(r"(^|[,;|] *)[-+]?[\d.]|[:=]", cell) for cell in row)
        is_key = is_setting(row) and not units.any_known(row[:1])
        if len(row) == layout.width and is_worded and units.any_known(row) and not is_key:
            log.warn(f"line {number} has units, but is not taken as the titles of the data")
