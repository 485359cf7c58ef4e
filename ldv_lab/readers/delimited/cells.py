"""Split a line of text into cells, and tell what kind of thing each cell holds."""

import csv
import re
from dataclasses import dataclass

from ldv_lab.readers.time_axis import stamps

SPACES = " "  # as a delimiter, this stands for any run of spaces and tabs
DELIMITERS = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars", SPACES: "spaces"}
_DIGITS = {".": r"\d+(?:\.\d*)?|\.\d+", ",": r"\d+(?:,\d+)?|,\d+"}  # for each decimal mark
NUMBER = {k: re.compile(rf"[-+−]?(?:{v})(?:[eE][-+−]?\d+)?", re.ASCII) for k, v in _DIGITS.items()}
MISSING = {"", "nan", "-nan", "na", "n/a", "#n/a", "null", "none", "nat", "-", "--", "---"}
FLAGS = {"false": 0.0, "true": 1.0}
OVER_RANGE = re.compile(r"[-+−]?(∞|inf(inity)?|ol|ovl?d?|over[ _-]?(range|load|flow)?)", re.I)
# The kinds of a cell, and of a column.
NUMERIC, STAMP, DATE, TEXT, EMPTY = "number", "time of day", "date", "text", ""


def shape(cell: str) -> str:
    """How a number is written: its decimals and its exponent, with digits and signs blanked."""
    return re.sub(r"[\d+-]", "0", re.sub(r"^[-+−]?\d*", "", cell))


@dataclass
class Dialect:
    """How a file separates its cells and writes its numbers."""

    delimiter: str
    decimal: str

    def split_all(self, line: str) -> list[str]:
        """The cells of a line, without their quotes and the spaces around them."""
        mark = self.delimiter
        if '"' not in line:
            return line.split() if mark == SPACES else [cell.strip() for cell in line.split(mark)]
        if mark == SPACES:
            line = line.replace("\t", " ").strip()
        if line.count('"') % 2:  # a quote that never closes, such as a ditto mark, is a character
            # At the start of a cell, this matches a whole quoted text, or else the lone quote.
            opening = rf'(?:^|(?<=[{mark}])) *(?:("(?:[^"]|"")*") *(?=[{mark}]|$)|")'
            line = re.sub(opening, lambda match: match[1] or "”", line)
        line = line[: csv.field_size_limit()].replace("\r", " ")  # csv would refuse either
        [cells] = csv.reader([line], delimiter=mark, skipinitialspace=True)
        return [cell.strip() for cell in cells]

    def split(self, line: str) -> list[str]:
        """The cells of a line, without empty ones at its end."""
        cells = self.split_all(line)
        while cells and not cells[-1]:
            cells.pop()
        return cells

    def kind(self, cell: str) -> str:
        """NUMERIC, STAMP, DATE, TEXT or EMPTY. A mark for over range counts as a number."""
        if NUMBER[self.decimal].fullmatch(cell) or OVER_RANGE.fullmatch(cell):
            return NUMERIC
        if cell.lower() in MISSING:
            return EMPTY
        if stamps.is_stamp(cell):
            return STAMP
        return DATE if stamps.day_of(cell) else TEXT
