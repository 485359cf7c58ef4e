"""The cells of one line of text, and what each holds."""

import csv
import re

from ldv_lab.readers.time_axis import stamps

SPACES = " "
DELIMITERS = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars", SPACES: "spaces"}
NUMBER = {
    mark: re.compile(
        rf"[-+−]?(?:\d+(?:{pattern})?|{re.escape(mark)}\d+)(?:[eE][-+−]?\d+)?", re.ASCII
    )
    for mark, pattern in ((".", r"\.\d*"), (",", r",\d+"))
}
MISSING = {"", "nan", "-nan", "na", "n/a", "#n/a", "null", "none", "nat", "-", "--", "---"}
FLAGS = {"false": 0.0, "true": 1.0}
OVER_RANGE = re.compile(r"[-+−]?(∞|inf(inity)?|ol|ovl?d?|over[ _-]?(range|load|flow)?)", re.I)
# What a cell, or a column, holds.
NUMERIC, STAMP, DATE, TEXT, EMPTY = "number", "time of day", "date", "text", ""


def _without_lone_quotes(line: str, delimiter: str) -> str:
    """A quote that opens a cell and never closes, such as a ditto mark, is only a character."""
    mark = re.escape(delimiter)
    opening = rf'(?:^|(?<={mark})) *(?:("(?:[^"]|"")*") *(?={mark}|$)|")'
    return re.sub(opening, lambda match: match[1] or "”", line)


def split_all(line: str, delimiter: str) -> list[str]:
    if '"' not in line:
        return line.split() if delimiter == SPACES else [c.strip() for c in line.split(delimiter)]
    if delimiter == SPACES:
        line = line.replace("\t", " ").strip()
    if line.count('"') % 2:
        line = _without_lone_quotes(line, delimiter)
    return [c.strip() for c in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]


def split(line: str, delimiter: str) -> list[str]:
    """The cells, without empty ones at the end."""
    cells = split_all(line, delimiter)
    while cells and not cells[-1]:
        cells.pop()
    return cells


def kind_of(cell: str, decimal: str) -> str:
    if NUMBER[decimal].fullmatch(cell) or OVER_RANGE.fullmatch(cell):
        return NUMERIC
    if cell.lower() in MISSING:
        return EMPTY
    if ":" in cell and stamps.parse_cell(cell)[1] > -stamps.DAY:
        return STAMP
    return DATE if stamps.day_of(cell) else TEXT
