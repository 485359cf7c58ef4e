"""Find the line on which a text file's data start.

A line's pattern says which of its cells are numbers. The commonest pattern is that of the data,
which start where three lines in a row have it. From there the search climbs back over first rows
that have gaps or damage, because to lose one of them to the header would shift the times.
"""

from itertools import chain
from statistics import mode

from ldv_lab.readers import units
from ldv_lab.readers.delimited.cells import MISSING, NUMERIC, STAMP, TEXT, Dialect, shape
from ldv_lab.readers.metadata import header_keys

JUDGED_LINES = 200
DAMAGED_FIRST = 8  # lines between the titles and the first sound rows


def starts_with_key(cells: list[str]) -> bool:
    """Whether the first cell of a line is a key of metadata."""
    is_worded = bool(cells) and not cells[0][:1].isdigit()
    return is_worded and header_keys.recognise(cells[0]) is not None


class FirstLines:
    """The first lines that are not blank, each judged by its place `k` among them."""

    def __init__(self, rows: list[list[str]], dialect: Dialect) -> None:
        """Find the typical pattern, and how many cells a row needs, from the cells of each line."""
        self.numbers = [k for k, cells in enumerate(rows) if cells]  # from 0, in the file
        self.rows = rows = [cells for cells in rows if cells]
        self.patterns = [tuple(dialect.kind(c) in (NUMERIC, STAMP) for c in row) for row in rows]
        with_numbers = [k for k, pattern in enumerate(self.patterns) if any(pattern)]
        judged = [k for k in with_numbers if not starts_with_key(rows[k])][-JUDGED_LINES:]
        if not judged:
            raise ValueError("only settings found in the first lines, so it is not a table")
        self.typical = mode(self.patterns[k] for k in judged)
        self.needed = max(k + 1 for k, is_number in enumerate(self.typical) if is_number)
        self._learn([rows[k] for k in judged if self.patterns[k] == self.typical], dialect)

    def _learn(self, sound: list[list[str]], dialect: Dialect) -> None:
        """Learn from the `sound` rows how numbers are written, and which lines are settings."""
        written = zip(sound[-1], self.typical, strict=True)
        self.shapes = {shape(cell) for cell, number in written if number and len(shape(cell)) > 2}
        self.settings = {k for k, row in enumerate(self.rows) if self.is_setting(row)}
        mostly_start_empty = sum(row[0] == "" for row in sound) > len(sound) / 2
        if self.typical[:2] == (False, True) and mostly_start_empty:
            # The data leave the first cell empty, so any word there is a key.
            self.settings |= {k for k, row in enumerate(self.rows) if dialect.kind(row[0]) == TEXT}

    def is_setting(self, cells: list[str]) -> bool:
        """Whether the line has a key and its value where a typical row has data, not beside it."""
        return any(self.typical[:2]) and starts_with_key(cells)

    def is_data(self, k: int) -> bool:
        """Whether the line has a number, or else a gap, wherever a typical row has a number."""
        cells = zip(self.rows[k], self.patterns[k], self.typical, strict=False)
        pairs = [(cell, number) for cell, number, usual in cells if usual]
        fits = all(number or cell.lower() in MISSING for cell, number in pairs)
        return fits and k not in self.settings and any(number for _, number in pairs)

    def is_whole(self, k: int) -> bool:
        """Whether the line is data, and has all the cells that a row needs."""
        return self.is_data(k) and len(self.rows[k]) >= self.needed

    def is_titles(self, k: int) -> bool:
        """Whether the line has a word for every column, and is no comment."""
        cells = self.rows[k]
        if len(cells) < self.needed or any(self.patterns[k]):
            return False
        # Behind a comment sign, so few cells leave a column without a word.
        is_comment = cells[0] == "#" and len(cells) == self.needed
        return not is_comment or len(cells) == len(self.typical)

    def is_damaged(self, k: int) -> bool:
        """Whether the line has one bad cell, or holds a number that is written like the data."""
        pattern = self.patterns[k]
        wrong = sum(a != b for a, b in zip(pattern, self.typical, strict=False))
        numbers = [cell for cell, number in zip(self.rows[k], pattern, strict=True) if number]
        is_near = len(pattern) == len(self.typical) and wrong == 1 and any(pattern[: self.needed])
        has_unit = any(map(units.is_unit, self.rows[k]))
        reach = self.needed if has_unit else self.needed + 1  # a cell may have moved
        is_alike = any(pattern[:reach]) and bool(self.shapes & set(map(shape, numbers)))
        return k not in self.settings and (is_near or is_alike)

    def is_marked_first(self, k: int) -> bool:
        """Whether a line such as "start,0.0,2.35" is a row with a remark, below its titles."""
        if k < 1 or self.patterns[k] != self.typical or not self.is_titles(k - 1):
            return False
        is_alike = sum(self.typical) > 1 or shape(self.rows[k][-1]) in self.shapes
        return is_alike and header_keys.parse(*self.rows[k - 1][:2]) is None

    def _climb(self, at: int) -> int:
        """From line `at`, take in earlier rows with gaps, and step over a damaged one."""
        while at > 0:
            above = self.rows[at - 1]
            is_gap = above[0].strip("-") and all(cell.lower() in MISSING for cell in above)
            is_broken = any(self.patterns[at - 1][: self.needed]) and at - 1 not in self.settings
            if self.is_data(at - 1) or is_gap:
                at -= 1
            elif at > 1 and is_broken and self.is_whole(at - 2):
                at -= 2
            else:
                break
        return at - 1 if self.is_marked_first(at - 1) else at

    def _below_titles(self, at: int) -> int:
        """Move line `at` up to the titles, if only damaged rows and remarks stand in between."""
        has_rows = False
        for k in reversed(range(max(at - DAMAGED_FIRST, 0), at)):
            if self.is_titles(k):
                return k + 1 if has_rows else at
            is_row = self.is_data(k) or self.is_damaged(k)
            if any(self.patterns[k]) and not is_row:
                break
            has_rows = has_rows or is_row
        return at

    def start(self) -> int:
        """The first row of data, as the number of lines before it in the file."""
        lines = range(len(self.rows))
        runs = (k for k in lines if all(map(self.is_whole, lines[k : k + 3])))
        alone = (k for k in lines if self.patterns[k] == self.typical and self.is_data(k))
        sound = next(chain(runs, alone))  # the first of three whole rows, or else any typical one
        at = self._below_titles(self._climb(sound))
        # If the lines above are a header that repeats, the data began after its first time.
        for again in reversed(lines[max(at - 3, 0) : at]):
            first = self.rows.index(self.rows[again])
            between = lines[first + 1 : again][:DAMAGED_FIRST]
            has_rows = any(self.is_whole(k) or self.is_damaged(k) for k in between)
            if has_rows and not self.is_data(again):
                return self.numbers[first + 1]
        return self.numbers[at]
