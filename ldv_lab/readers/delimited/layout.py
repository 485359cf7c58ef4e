"""Work out from its first lines how a text file is laid out."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

from ldv_lab.readers import units
from ldv_lab.readers.delimited.cells import (
    DATE,
    DELIMITERS,
    EMPTY,
    FLAGS,
    NUMBER,
    NUMERIC,
    SPACES,
    STAMP,
    TEXT,
    kind_of,
    split,
    split_all,
)
from ldv_lab.readers.delimited.data_start import JUDGED_LINES, FirstLines, is_setting, shape
from ldv_lab.readers.delimited.titles import MOST_REMARKS, find_titles
from ldv_lab.readers.metadata import header_keys
from ldv_lab.readers.table import FEWEST_ROWS
from ldv_lab.readers.time_axis import stamps

SIDE_ROWS = 40  # a block of settings beside the data has its keys within these


@dataclass(frozen=True)
class Layout:
    delimiter: str
    decimal: str
    start: int  # lines before the data
    kinds: list[str]  # what each column holds
    headers: list[str]
    units: list[str]  # from a row of their own
    needed: int  # cells in a row, up to the last number
    usual: int  # cells in most rows, with empty ones at the end
    titled: int  # titles, which may go on beyond the columns
    side: list[int]  # columns that hold the keys of a block of settings
    flags: list[int]  # columns of text that hold only true and false

    @property
    def width(self) -> int:
        return len(self.kinds)

    @property
    def spare(self) -> int:
        """Empty cells that rows have beyond the columns."""
        return max(self.usual - self.width, 0)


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
    # Between tabs, a title such as "Untitled 1" is no sign that spaces separate numbers.
    judged = [
        line
        for line in lines
        if re.search(r'(^|\t) *"?[-+−.]?\d|[,;|]' if "\t" in line else r"\d", line)
    ][-JUDGED_LINES:]
    # Beside a single column, only the first rows may show a delimiter.
    judged += [line for line in lines[:SIDE_ROWS] if re.match(r"[-+]?\d+\.\d+[^\s\d]*[,;]", line)]

    def digits_read(dialect: tuple[str, str]) -> int:
        number = NUMBER[dialect[1]]
        cells = (cell for line in judged for cell in split(line, dialect[0]))
        read = (cell for cell in cells if number.fullmatch(cell) or stamps.STAMP.fullmatch(cell))
        return sum(map(str.isdigit, "".join(read)))

    if _is_decimal_comma(judged):
        return "\t", ","
    # With nothing else to go by, a comma separates whole numbers before it marks decimals.
    stated = any(re.match(r"Decimal_Separator[\t;],", line) for line in lines)
    dialects = [
        (delimiter, mark) for mark in (",." if stated else ".,") for delimiter in DELIMITERS
    ]
    best = max(dialects, key=digits_read)
    if not digits_read(best):
        raise ValueError("no rows of numbers found in the first lines, so it is not a table")
    return best


def _kinds(rows: list[list[str]], width: int, decimal: str) -> list[str]:
    kinds = []
    for index in range(width):
        seen = Counter(kind_of(row[index], decimal) for row in rows if len(row) > index)
        del seen[EMPTY]
        usual = seen.most_common(1)[0][0] if seen else EMPTY
        kinds.append(NUMERIC if seen[NUMERIC] > 0.05 * seen.total() else usual)
    # A date counts only with the time of day that follows it.
    after = [*kinds[1:], EMPTY]
    return [
        TEXT if (a, b != STAMP) == (DATE, True) else a for a, b in zip(kinds, after, strict=True)
    ]


def _refuse_lists(rows: list[list[str]]) -> None:
    """Lines of "key = value", or a line for each channel, have the shape of a table."""
    key = re.compile(r"[^\W\d]\w*( [^\W\d]+)* ?[:=] ")
    keyed = [row[0] for row in rows if key.match(" ".join(row))]
    changes = sum(a != b for a, b in pairwise(keyed))
    if len(rows) > 3 and 2 * changes > len(rows):
        raise ValueError(
            f'it is not a table, but a list of keys and values such as "{keyed[0]:.30}": save it '
            "with a row for each sample"
        )
    if 0 < len(rows) < FEWEST_ROWS and len(rows[-1]) > JUDGED_LINES:
        raise ValueError("it is not a table with a row for each sample: save it transposed")


def find_layout(lines: list[str]) -> Layout:
    delimiter, decimal = _dialect(lines)
    rows = [split(line, delimiter) for line in lines]
    first = FirstLines(rows, decimal)
    start, typical, needed = first.start(), first.typical, first.needed
    by_pandas = rows[start] == ["", *map(str, range(len(typical) - 1))]
    start += by_pandas
    above = [] if by_pandas else [line for line in lines[:start] if re.search(r"\w", line)]
    heading = set(lines[:start])
    body = [k for k in range(start, len(lines)) if rows[k] and lines[k] not in heading]
    data = [rows[k] for k in body if not is_setting(rows[k], typical)]
    _refuse_lists(data)
    side = sorted(
        {
            index
            for row in data[:SIDE_ROWS]
            for index, cell in enumerate(row[:-1])
            if not any(typical[index : index + 2])
            and header_keys.recognise(cell)
            and row[index + 1]
        }
    )
    last = [split(line, delimiter) for line in above[-2:]]
    has_units = any(map(units.lookup, last[-1])) if last else False
    titled = max(map(len, last if has_units else last[-1:]), default=0)
    width = len(typical)
    if delimiter != SPACES:  # a column may be titled although it is mostly empty, or end early
        lengths = list(map(len, data)) or [width]
        width = max(width, min(max(lengths), titled), min(lengths[:3]), *(k + 2 for k in side))
    kinds = _kinds(data[:JUDGED_LINES] + data[JUDGED_LINES:][-JUDGED_LINES:], width, decimal)
    for index in side:
        kinds[index : index + 2] = TEXT, TEXT
    words = [{row[k].lower() for row in data if len(row) > k} - {""} for k in range(width)]
    flags = [k for k in range(width) if words[k] and words[k] <= FLAGS.keys()]
    counts = Counter(len(split_all(lines[k], delimiter)) for k in body[-JUDGED_LINES:])
    usual = max(counts, key=counts.__getitem__, default=width)
    titles = find_titles(above, lines[start : start + SIDE_ROWS], delimiter, kinds, needed)
    return Layout(delimiter, decimal, start, kinds, *titles, needed, usual, titled, side, flags)


def doubts(lines: list[str], layout: Layout) -> list[str]:
    """What the text leaves open, and how it was decided."""
    first, *rest = [split(line, layout.delimiter) for line in lines[layout.start :]] or [[]]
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
    return found + list(_doubts_of_header(lines[: layout.start], first, layout))


def _has_unit(row: list[str]) -> bool:
    return any(units.lookup(cell) or units.lookup(units.split_header(cell)[1]) for cell in row)


def _doubts_of_header(lines: list[str], first: list[str], layout: Layout) -> Iterator[str]:
    """Damage to the first rows can make them pass for a header, and hide the true one."""

    def written(row: list[str]) -> list[str]:
        kinds = (kind_of(cell, layout.decimal) for cell in row[: layout.needed])
        forms = [shape(c) if k == NUMERIC else k for c, k in zip(row, kinds, strict=False)]
        return forms[layout.side[0] + 3 :] if layout.side[:1] == [0] else forms

    heading = [
        (k, row) for k, line in enumerate(lines, 1) if (row := split(line, layout.delimiter))
    ]
    alike = [
        k
        for k, row in heading
        if written(row) == written(first) and (layout.side or not is_setting(row))
    ]
    if alike and any(layout.decimal in form for form in written(first)):
        yield f"line {alike[0]} looks like data, but is taken as part of the header"
    titles = layout.headers + layout.units
    for number, row in heading[-1:] if any(titles) else []:
        if len(row) == 1 and row[0].isalpha() and row[0] not in titles:
            yield f"line {number} is skipped; if it is a damaged row, write NaN there"
    for number, row in [] if _has_unit(titles) else heading[-MOST_REMARKS - 1 :]:
        is_worded = not any(re.search(r"(^|[,;|] *)[-+]?[\d.]|[:=]", cell) for cell in row)
        is_key = is_setting(row) and not _has_unit(row[:1])
        if len(row) == layout.width and is_worded and _has_unit(row) and not is_key:
            yield f"line {number} has units, but is not taken as the titles of the data"
            break
