"""The rows of a text file as numbers, with every line accounted for.

pandas parses a block of lines at a time. If a block holds anything but plain rows, its odd lines
are first put right one by one.
"""

import io
import re
import warnings
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TextIO

import numpy as np
import pandas as pd

from ldv.readers import facts, stamps, units
from ldv.readers.cells import (
    DATE,
    EMPTY,
    MISSING,
    NUMBER,
    NUMERIC,
    OVER_RANGE,
    SPACES,
    STAMP,
    TEXT,
    kind_of,
    split,
    split_all,
)
from ldv.readers.layout import Layout
from ldv.support.checks import Array

BLOCK = 2**21  # characters
LONGEST_NOTE = 20  # lines that one quoted cell may span
GAPS = sorted({form(word) for word in MISSING for form in (str.lower, str.upper, str.title)})
GAPS += ["NaN", "NaT"]
COMMENT = re.compile(r"\s*(?:(?:#(?![A-Z/0]+[!?]|N/A)|%|//).*[^\W\deE].*|[-=*_#\s]{4,})")


@dataclass
class Tally:
    """How often something was met, and where first."""

    count: int = 0
    line: int = 0
    text: str = ""

    def add(self, line: int, text: str = "", count: int = 1) -> None:
        if count and (not self.count or line < self.line):
            self.line, self.text = line, text
        self.count += count


def blocks(stream: TextIO) -> Iterator[str]:
    while text := stream.read(BLOCK):
        yield text + stream.readline()


def _key(cell: str) -> str:
    """What a line of a header starts with, however its segment is numbered."""
    return re.sub(r"[\W\d_]", "", re.split("[:=]", cell)[0].casefold())


def _form(cells: Sequence[str]) -> str:
    """A line of a header, whatever its numbers."""
    return re.sub(r"[-+]?\d+", "0", " ".join(cells))


def _row_pattern(layout: Layout) -> re.Pattern:
    """Matches the lines that pandas reads as they are meant."""
    spaced = layout.delimiter == SPACES
    mark = r" \t" if spaced else re.escape(layout.delimiter)
    number = NUMBER[layout.decimal].pattern.replace("−", "")
    if layout.delimiter == layout.decimal:
        numeric = rf'"{number}"|-?\d+'
    else:
        numeric = rf'{number}|"{number}"'
    worded = rf'"[^"\0]*"|[^{mark}"\0]+'
    cells = [numeric if kind in (NUMERIC, EMPTY) else worded for kind in layout.kinds]
    if spaced:
        return re.compile(r"[ \t]*" + r"[ \t]+".join(f"(?:{c})" for c in cells) + r"[ \t]*", re.A)
    needed = mark.join(f" *(?:{cell})?" for cell in cells[: layout.needed])
    optional = "".join(f"(?:{mark} *(?:{cell})?" for cell in cells[layout.needed :])
    closing = f"(?:{mark} *){{0,{layout.spare}}}" + ")?" * (layout.width - layout.needed)
    return re.compile(rf"(?=.*\d){needed}{optional}{closing}", re.A)


class Rows:
    """Feed it the text below the header, block by block. Lines are numbered from 1."""

    def __init__(self, layout: Layout, head: list[str], most: int, as_text: int = -1) -> None:
        """`head` is the file's first lines. Column `as_text` is also kept with all its digits."""
        self.layout, self.pattern, self.as_text = layout, _row_pattern(layout), as_text
        kinds = dict(enumerate(layout.kinds))
        self.values = {k: np.empty(most) for k in kinds if kinds[k] not in (TEXT, DATE)}
        self.days = {k: np.empty(most, np.int32) for k in kinds if kinds[k] == STAMP}
        self.texts: list[str] = []
        firsts = [self._first(line) for line in head[: layout.start + 1]]
        self.keys = {_key(cell) for cell in firsts[:-1] if kind_of(cell, layout.decimal) == TEXT}
        self.keys -= {"", _key(firsts[-1])}
        self.heading = {tuple(split(line, layout.delimiter)) for line in head[: layout.start]}
        self.forms = {_form(cells) for cells in self.heading}
        self.line, self.size = layout.start, 0  # read so far
        self.unreadable: dict[int, Tally] = defaultdict(Tally)
        self.ragged, self.short, self.comments = Tally(), Tally(), Tally()
        self.last_whole = 0  # line of the last row that is not short
        self.blank: list[int] = []  # the row that follows each blank line
        self.headings: list[tuple[int, str]] = []  # (row that follows, line) of repeated headers
        self.strays: list[tuple[int, int, str]] = []  # (row, line, text) of rows with no number
        self.other_titles: tuple[int, int] | None = None  # (row that follows, line)

    def _first(self, line: str) -> str:
        return next(iter(split(line, self.layout.delimiter)), "")

    def _parse(self, text: str, count: int) -> pd.DataFrame | None:
        """A row for each of the `count` lines; None if they are not all plain."""
        layout = self.layout
        names = range(layout.width + layout.spare)
        worded = [k for k, kind in enumerate(layout.kinds) if kind not in (NUMERIC, EMPTY)]
        first = layout.delimiter.join("0" * len(names))  # pandas takes the width from line 1
        try:
            with warnings.catch_warnings(action="error", category=pd.errors.ParserWarning):
                frame = pd.read_csv(
                    io.BytesIO(f"{first}\n{text}".encode(errors="replace")),
                    sep=r"\s+" if layout.delimiter == SPACES else layout.delimiter,
                    decimal=layout.decimal,
                    names=names,
                    header=None,
                    index_col=False,
                    dtype=dict.fromkeys([*worded, self.as_text], object),
                    skipinitialspace=True,
                    skip_blank_lines=False,
                    keep_default_na=False,
                    na_values=GAPS,
                    low_memory=False,
                )[1:]
        except (ValueError, OverflowError, pd.errors.ParserWarning) as error:
            if "out of memory" in str(error):
                raise MemoryError from None
            return None
        numeric = [k for k in names if k not in worded and k != self.as_text]
        plain = len(frame) == count and all(frame[k].dtype.kind in "iuf" for k in numeric)
        return frame if plain and frame.iloc[:, layout.width :].isna().all(axis=None) else None

    def _is_heading(self, cells: list[str], number_count: int) -> bool:
        if tuple(cells) in self.heading and kind_of(cells[0], self.layout.decimal) != NUMERIC:
            return True
        if (
            not number_count
            and re.search(r"[a-zA-Z]{2}", form := _form(cells))
            and form in self.forms
        ):
            return True
        if kind_of(cells[0], self.layout.decimal) != TEXT or (self.layout.side and number_count):
            return False
        return _key(cells[0]) in self.keys or facts.recognise(cells[0]) is not None

    def _is_other_titles(self, cells: list[str]) -> bool:
        """Whether these are the table's titles, but in another order or with other units."""
        now, first = (
            [units.split_header(cell) for cell in row[: self.layout.needed]]
            for row in (cells, self.layout.headers)
        )
        shared = {name for name, _ in now} & {name for name, _ in first} - {""}
        other_units = any(self.layout.units) and all(map(units.lookup, cells))
        is_full = len(cells) >= self.layout.needed and tuple(cells) not in self.heading
        return is_full and ((bool(shared) and now != first) or other_units)

    def _is_ragged(self, kinds: list[str]) -> bool:
        """Whether the cells of a row may have shifted."""
        layout, is_spaced = self.layout, self.layout.delimiter == SPACES
        if any(kinds[layout.width :]):  # but for a note, which may hold the delimiter
            is_titled = not is_spaced and not any(kinds[layout.titled :])
            has_room = layout.kinds[-1] == TEXT or is_titled
            return not has_room or kinds[layout.needed] == NUMERIC or self._is_misfit(kinds)
        is_short = len(kinds) < layout.usual and self._is_misfit(kinds)
        return is_short or (is_spaced and len(kinds) < layout.needed)

    def _is_misfit(self, kinds: list[str]) -> bool:
        pairs = zip(kinds, self.layout.kinds, strict=False)
        return any(
            kind not in (wanted, EMPTY) for kind, wanted in pairs if wanted in (NUMERIC, STAMP)
        )

    def _clean(self, cells: list[str], line: int) -> str:
        """A row as a plain line, with NaN for each cell that is damaged."""
        layout, plain = self.layout, []
        kinds = [kind_of(cell, layout.decimal) for cell in cells]
        if self._is_ragged(kinds):
            self.ragged.add(line)
            cells = kinds = [EMPTY] * (layout.width + layout.spare)
        for k, (cell, kind, wanted) in enumerate(zip(cells, kinds, layout.kinds, strict=False)):
            if wanted in (NUMERIC, EMPTY) and kind == NUMERIC:
                cell = cell.replace("−", "-")
                cell = "-" * (cell[0] == "-") + "inf" if OVER_RANGE.fullmatch(cell) else cell
                if len(cell) > 18 and cell.lstrip("+-").isdigit():  # too long for an integer
                    cell += layout.decimal + "0"
            elif kind != wanted or wanted in (TEXT, EMPTY):
                if kind != EMPTY and wanted != TEXT:
                    self.unreadable[k].add(line, cell)
                cell = "nan"
            plain.append(f'"{cell}"')
        return layout.delimiter.join(plain + [""] * len(cells[layout.width :][: layout.spare]))

    def _join_note(self, lines: list[str], at: int) -> int:
        """Join the lines of a quoted cell that spans several; returns how many were taken."""
        for end in range(at + 1, min(at + LONGEST_NOTE, len(lines))):
            cells = split(lines[end], self.layout.delimiter)
            pairs = zip(cells, self.layout.kinds, strict=False)
            found = [kind_of(cell, self.layout.decimal) for cell, kind in pairs if kind == NUMERIC]
            if NUMERIC in found and TEXT not in found and len(cells) >= self.layout.needed:
                break  # a row of its own
            if lines[end].count('"') % 2:
                lines[at] = " ".join(lines[at : end + 1])
                return end - at
        return 0

    def _mend(self, lines: list[str], skipped: Array) -> dict[int, str]:
        """Make every line plain. Marks those that are no rows, and returns what odd ones were."""
        layout, is_plain = self.layout, self.pattern.fullmatch
        labelled = layout.kinds[0] not in (NUMERIC, EMPTY) and not layout.side and self.keys
        roles: dict[int, str] = {}
        for at, line in enumerate(lines):
            if skipped[at] or (is_plain(line) and not (labelled and self._may_head(line))):
                continue
            if line.count('"') % 2 and (taken := self._join_note(lines, at)):
                skipped[at + 1 : at + 1 + taken], lines[at + 1 : at + 1 + taken] = (
                    True,
                    [""] * taken,
                )
            line, number = lines[at].replace("\0", "\ufffd").lstrip("\ufeff"), self.line + at + 1
            lines[at] = ""
            if not (cells := split(line, layout.delimiter)):
                continue
            kinds = [kind_of(cell, layout.decimal) for cell in cells]
            pairs = zip(kinds, layout.kinds, strict=False)
            numbers = sum(kind == wanted and kind in (NUMERIC, STAMP) for kind, wanted in pairs)
            if not numbers and self._is_other_titles(cells):
                skipped[at], roles[at] = True, "titles"
            elif self._is_heading(cells, numbers):
                skipped[at], roles[at] = True, f"heading {line}"
            elif COMMENT.fullmatch(line):
                skipped[at] = True
                self.comments.add(number)
            elif set(kinds) - {EMPTY} == {TEXT} and (layout.width > 1 or " " in line.strip()):
                roles[at] = f"stray {line}"
                lines[at] = layout.delimiter.join(["nan"] * (layout.width + layout.spare))
            else:
                lines[at] = self._clean(split_all(line, layout.delimiter), number)
        return roles

    def _may_head(self, line: str) -> bool:
        return line[:1].isalpha() and _key(self._first(line)) in self.keys

    def _has_heading(self, text: str) -> bool:
        """Where rows start with a word, a line of a header can pass for one."""
        if self.layout.kinds[0] != TEXT or self.layout.side:
            return False
        starts = set(re.findall(rf"^[^\W\d][^\n{self.layout.delimiter}]*", text, re.MULTILINE))
        return any(_key(start) in self.keys for start in starts)

    def add(self, text: str) -> None:
        """Take whole lines, each with its line end."""
        layout, count = self.layout, text.count("\n")
        skipped, roles, lines = np.zeros(count, bool), {}, None
        if "\0" in text or self._has_heading(text) or (frame := self._parse(text, count)) is None:
            lines = text.replace("−", "-").split("\n")[:-1]
            roles = self._mend(lines, skipped)
            if (frame := self._parse("\n".join(lines) + "\n", count)) is None:
                raise ValueError(f"the lines from {self.line + 1} on do not form a table")
        numbers = self._numbers(frame)

        # A row without its last number may be a blank line, or short of cells.
        lacking = np.flatnonzero(frame[layout.needed - 1].isna().to_numpy() & ~skipped)
        blank, short = np.zeros((2, count), bool)
        if len(lacking):
            lines = lines or text.split("\n")
            enough = max(layout.needed, layout.usual * (layout.delimiter != SPACES))
            chosen = [lines[at] for at in lacking.tolist()]
            blank[lacking] = [not line.strip(f' \t"{layout.delimiter}') for line in chosen]
            short[lacking] = [
                (
                    len(line.split())
                    if layout.delimiter == SPACES
                    else line.count(layout.delimiter) + 1
                )
                < enough
                for line in chosen
            ]
            short &= ~blank
        tally = self.ragged if layout.delimiter == SPACES else self.short
        tally.add(self.line + int(short.argmax()) + 1, count=int(short.sum()))
        for at, role in list(roles.items()):  # text next to a repeated header is part of it
            for step in (-1, 1) if role.startswith("heading") else ():
                near = at + step
                while 0 <= near < count and (blank[near] or roles.get(near, "")[:5] == "stray"):
                    skipped[near], blank[near] = True, False
                    roles[near] = (
                        roles[near].replace("stray", "heading", 1) if near in roles else ""
                    )
                    near += step
        self._store(frame, numbers, ~(skipped | blank), blank, short, roles)

    def _numbers(self, frame: pd.DataFrame) -> dict[int, tuple[Array, Array | None]]:
        """For each column that is kept: (values, days if they are times of day)."""
        found: dict[int, tuple[Array, Array | None]] = {}
        for k in self.values:
            if k in self.days:
                days, seconds = stamps.parse(frame[k])
                if k and self.layout.kinds[k - 1] == DATE:
                    which, dates = pd.factorize(frame[k - 1].fillna(""))
                    days = np.array([stamps.day_of(day.strip()) for day in dates])[which]
                bad = np.flatnonzero(np.isnan(seconds) & frame[k].notna().to_numpy())
                for at in bad[:1]:
                    self.unreadable[k].add(self.line + at + 1, frame[k].iloc[at], len(bad))
                found[k] = seconds, days
            elif k != self.as_text:
                found[k] = frame[k].to_numpy(float), None
        return found

    def _store(
        self,
        frame: pd.DataFrame,
        numbers: dict[int, tuple[Array, Array | None]],
        is_row: Array,
        blank: Array,
        short: Array,
        roles: dict[int, str],
    ) -> None:
        kept = slice(None) if is_row.all() else is_row
        rows = slice(self.size, self.size + int(np.count_nonzero(is_row)))
        for k, (values, days) in numbers.items():
            if self.layout.delimiter == SPACES and short.any():  # an empty cell shifts the others
                values = np.where(short, np.nan, values)
            self.values[k][rows] = values[kept]
            if days is not None:
                self.days[k][rows] = days[kept]
        if self.as_text >= 0:
            self.texts += frame[self.as_text].to_numpy()[kept].tolist()
        if roles or blank.any():
            row = self.size + np.cumsum(is_row) - is_row
            self.blank += row[blank].tolist()
            for at in sorted(roles):
                role, _, text = roles[at].partition(" ")
                if role == "heading":
                    self.headings.append((int(row[at]), text))
                elif role == "stray":
                    self.strays.append((int(row[at]), self.line + at + 1, text))
                elif role == "titles":
                    self.other_titles = self.other_titles or (int(row[at]), self.line + at + 1)
        if (whole := is_row & ~short).any():
            self.last_whole = self.line + len(whole) - int(whole[::-1].argmax())
        self.line, self.size = self.line + len(is_row), rows.stop
