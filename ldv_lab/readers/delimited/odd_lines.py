"""Put right the lines among the data that are no plain rows, and count the damage.

Each such line is either a damaged row or has another role: part of a repeated header, a comment,
the titles of another table. It is rewritten in place so that pandas can parse it, with NaN for
whatever is no number. The lines keep their places, so every message can name its line.
"""

import re
from collections import defaultdict
from dataclasses import dataclass
from typing import NamedTuple

from ldv_lab.readers import units
from ldv_lab.readers.delimited.cells import (
    DATE,
    EMPTY,
    NUMBER,
    NUMERIC,
    OVER_RANGE,
    SPACES,
    STAMP,
    TEXT,
)
from ldv_lab.readers.delimited.layout import Layout
from ldv_lab.readers.metadata.header_keys import recognise

LONGEST_NOTE = 20  # lines that one quoted cell may span
REMARK = re.compile(r"\s*(?:(?:#(?![A-Z/0]+[!?]|N/A)|%|//).*[^\W\deE].*|[-=*_#\s]{4,})")
# The roles of a line that is no row: a line of a repeated header, the titles of another table, a
# comment, the rest of a note that began on an earlier line, and words where a row should be. Only
# the last keeps a row's place in time.
HEADING, TITLES, COMMENT, NOTE, STRAY = "heading", "titles", "comment", "note", "stray"


class Odd(NamedTuple):
    """A line that is no row."""

    role: str
    text: str


@dataclass
class Tally:
    """How often something was met, and where first."""

    count: int = 0
    line: int = 0
    text: str = ""

    def add(self, line: int, text: str = "", count: int = 1) -> None:
        """Count this many more, of which the first is `text` on `line`."""
        if count and (not self.count or line < self.line):
            self.line, self.text = line, text
        self.count += count


def _key(cell: str) -> str:
    """What a line of a header starts with, however its segment is numbered."""
    return re.sub(r"[\W\d_]", "", re.split("[:=]", cell)[0].casefold())


def _form(cells: list[str]) -> str:
    """A line of a header, whatever its numbers."""
    return re.sub(r"[-+]?\d+", "0", " ".join(cells))


def _row_pattern(layout: Layout) -> re.Pattern:
    """Matches the lines that pandas reads as they are meant."""
    spaced = layout.delimiter == SPACES
    mark = r" \t" if spaced else re.escape(layout.delimiter)
    number = NUMBER[layout.decimal].pattern.replace("−", "")
    bare = r"-?\d+" if layout.delimiter == layout.decimal else number
    numeric = rf'{bare}|"{number}"'
    worded = rf'"[^"\0]*"|[^{mark}"\0]+'
    cells = [numeric if kind in (NUMERIC, EMPTY) else worded for kind in layout.kinds]
    if spaced:
        return re.compile(r"[ \t]*" + r"[ \t]+".join(f"(?:{c})" for c in cells) + r"[ \t]*", re.A)
    # Each cell after the needed ones opens a bracket, so that the line may end before any of them.
    needed = mark.join(f" *(?:{cell})?" for cell in cells[: layout.needed])
    optional = "".join(f"(?:{mark} *(?:{cell})?" for cell in cells[layout.needed :])
    closing = f"(?:{mark} *){{0,{layout.spare}}}" + ")?" * (layout.width - layout.needed)
    return re.compile(rf"(?=.*\d){needed}{optional}{closing}", re.A)


class Mender:
    """Rewrites odd lines as plain ones, and counts the damage. Lines are numbered from 1."""

    def __init__(self, layout: Layout, head: list[str]) -> None:
        """`head` is the file's first lines."""
        self.layout, self.pattern = layout, _row_pattern(layout)
        *heading, first_row = (layout.split(line) for line in head[: layout.start + 1])
        self.heading = set(map(tuple, filter(None, heading)))
        self.forms = {form for form in map(_form, heading) if re.search("[a-zA-Z]{2}", form)}
        keyed = [cells for cells in self.heading if layout.kind(cells[0]) == TEXT]
        self.keys = {_key(cells[0]) for cells in keyed} - {""}
        # The keys of lines that hold numbers, and still are no rows.
        valued = [cells for cells in keyed if any(re.match(r"[-+]?\d", c) for c in cells[1:])]
        row_label = _key(first_row[0]) if first_row else ""
        self.settings = {_key(cells[0]) for cells in valued} - {"", row_label}
        self.is_labelled = layout.kinds[0] not in (NUMERIC, EMPTY) and not layout.side
        self.unreadable: dict[int, Tally] = defaultdict(Tally)
        self.ragged = Tally()
        self.lost_row = layout.delimiter.join(["nan"] * (layout.width + layout.spare))

    def may_hide_heading(self, text: str) -> bool:
        """Whether rows start with a word, and the text has a header's line that passes for one."""
        if not (self.is_labelled and self.settings):
            return False
        starts = set(re.findall(rf"^[^\W\d][^\n{self.layout.delimiter}]*", text, re.MULTILINE))
        return any(_key(start) in self.settings for start in starts)

    def _is_heading(self, cells: list[str], has_numbers: bool) -> bool:
        """Whether the line is one of the header's, but for its numbers, or starts with a key."""
        first = self.layout.kind(cells[0])
        is_same = tuple(cells) in self.heading and first != NUMERIC
        if is_same or (not has_numbers and _form(cells) in self.forms):
            return True
        if has_numbers and self.layout.kinds[0] not in (NUMERIC, STAMP):  # a row with a label?
            return first == TEXT and _key(cells[0]) in self.settings and not self.layout.side
        return first == TEXT and bool(_key(cells[0]) in self.keys or recognise(cells[0]))

    def _is_other_titles(self, cells: list[str]) -> bool:
        """Whether these are the table's titles, but in another order or with other units."""
        needed = self.layout.needed
        if len(cells) < needed or tuple(cells) in self.heading:
            return False
        if any(self.layout.units) and all(map(units.lookup, cells)):
            return True
        now = [units.split_header(cell) for cell in cells[:needed]]
        first = [units.split_header(cell) for cell in self.layout.headers[:needed]]
        names = {title.name for title in first if title.name}
        return now != first and any(title.name in names for title in now)

    def _is_ragged(self, kinds: list[str]) -> bool:
        """Whether the cells of a row may have shifted."""
        layout, is_spaced = self.layout, self.layout.delimiter == SPACES
        pairs = zip(kinds, layout.kinds, strict=False)
        is_misfit = any(kind not in (due, EMPTY) for kind, due in pairs if due in (NUMERIC, STAMP))
        if any(kinds[layout.width :]):  # too many cells, unless they are a note with delimiters
            has_room = layout.kinds[-1] == TEXT or not (is_spaced or any(kinds[layout.titled :]))
            return not has_room or kinds[layout.needed] == NUMERIC or is_misfit
        is_short = len(kinds) < layout.usual and is_misfit
        return is_short or (is_spaced and len(kinds) < layout.needed)

    def _plain_cell(self, index: int, cell: str, kind: str, line: int) -> str:
        """A cell of this `kind` in the form that pandas reads; "nan" if it has no value."""
        due = self.layout.kinds[index]
        if kind == NUMERIC and due in (NUMERIC, EMPTY):
            if OVER_RANGE.fullmatch(cell):
                return "-inf" if cell.startswith("-") else "inf"
            is_too_long = len(cell) > 18 and cell.lstrip("+-").isdigit()  # for an integer
            return f"{cell}{self.layout.decimal}0" if is_too_long else cell
        if index in self.layout.flags or (kind == due and due in (STAMP, DATE)):
            return cell
        if kind != EMPTY and due != TEXT:
            self.unreadable[index].add(line, cell)
        return "nan"

    def _clean(self, text: str, line: int) -> str:
        """A row as a plain line, with NaN for each cell that is damaged."""
        layout, cells = self.layout, self.layout.split_all(text)
        kinds = [layout.kind(cell) for cell in cells]
        if self._is_ragged(kinds):
            self.ragged.add(line)
            return self.lost_row
        plain = []
        for k, cell in enumerate(cells[: layout.width]):
            unquoted = self._plain_cell(k, cell, kinds[k], line).replace('"', "")
            plain.append(f'"{unquoted}"')
        spare = min(max(len(cells) - layout.width, 0), layout.spare)
        return layout.delimiter.join(plain + [""] * spare)

    def _join_note(self, lines: list[str], at: int) -> int:
        """Join the lines of a quoted cell that spans several; returns how many were taken."""
        if lines[at].count('"') % 2 == 0:
            return 0
        for end in range(at + 1, min(at + LONGEST_NOTE, len(lines))):
            cells = self.layout.split(lines[end])
            pairs = zip(cells, self.layout.kinds, strict=False)
            found = [self.layout.kind(cell) for cell, kind in pairs if kind == NUMERIC]
            if NUMERIC in found and TEXT not in found and len(cells) >= self.layout.needed:
                break  # a row of its own
            if lines[end].count('"') % 2:
                lines[at] = " ".join(lines[at : end + 1])
                return end - at
        return 0

    def _role(self, line: str) -> str:
        """The role of a line that is no row; empty for a row, damaged or not, or a blank line."""
        layout = self.layout
        if not (cells := layout.split(line)):
            return ""
        kinds = [layout.kind(cell) for cell in cells]
        pairs = zip(kinds, layout.kinds, strict=False)
        has_numbers = any(kind == wanted and kind in (NUMERIC, STAMP) for kind, wanted in pairs)
        if not has_numbers and self._is_other_titles(cells):
            return TITLES
        if self._is_heading(cells, has_numbers):
            return HEADING
        if REMARK.fullmatch(line):
            return COMMENT
        is_words = set(kinds) - {EMPTY} == {TEXT} and (layout.width > 1 or " " in line.strip())
        return STRAY if is_words else ""

    def mend(self, lines: list[str], first: int) -> dict[int, Odd]:
        """Make the lines plain, in place. Returns those that are no rows, by their index.

        `first` is the number of the first line.
        """
        odd: dict[int, Odd] = {}
        for at, line in enumerate(lines):
            if at in odd or (self.pattern.fullmatch(line) and not self.may_hide_heading(line)):
                continue
            joined = self._join_note(lines, at)
            for later in range(at + 1, at + 1 + joined):
                odd[later], lines[later] = Odd(NOTE, ""), ""
            line = lines[at].replace("\0", "\ufffd").lstrip("\ufeff")
            if role := self._role(line):
                odd[at], lines[at] = Odd(role, line), self.lost_row
            else:
                lines[at] = self._clean(line, first + at) if self.layout.split(line) else ""
        _widen_headings(odd, lines)
        return odd


def _widen_headings(odd: dict[int, Odd], lines: list[str]) -> None:
    """Count words and blank lines next to a repeated header as part of it."""
    for at in [at for at, line in odd.items() if line.role == HEADING]:
        for outwards in (range(at - 1, -1, -1), range(at + 1, len(lines))):
            for near in outwards:
                if near in odd and odd[near].role == STRAY:
                    odd[near] = Odd(HEADING, odd[near].text)
                elif near not in odd and not lines[near]:
                    odd[near] = Odd(HEADING, "")
                else:
                    break
