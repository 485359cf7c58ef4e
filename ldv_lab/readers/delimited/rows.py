"""The rows of a text file as numbers, with every line accounted for.

pandas parses a block of lines at a time. If a block holds anything but plain rows, its odd lines
are first put right one by one.
"""

import io
import warnings
from collections import defaultdict
from collections.abc import Iterator
from itertools import compress
from typing import NamedTuple, TextIO

import numpy as np
import pandas as pd

from ldv.support.checks import Array
from ldv_lab.readers.delimited.cells import DATE, EMPTY, FLAGS, MISSING, NUMERIC, SPACES, STAMP
from ldv_lab.readers.delimited.layout import Layout
from ldv_lab.readers.delimited.odd_lines import STRAY, Mender, Odd, Tally
from ldv_lab.readers.time_axis import stamps

BLOCK = 2**21  # characters
GAPS = {"NaN", "NaT", *MISSING, *map(str.upper, MISSING), *map(str.title, MISSING)}


def blocks(stream: TextIO) -> Iterator[str]:
    """The rest of the text, in pieces that end with a line."""
    while text := stream.read(BLOCK):
        yield text + stream.readline()


class Skipped(NamedTuple):
    """A line that is no row, and its place."""

    next_row: int  # the row that follows it
    line: int
    text: str


class RowParser:
    """Takes the text below the header, block by block. Lines count from 1, and rows from 0."""

    def __init__(
        self, layout: Layout, head: list[str], most: int, as_text: int | None = None
    ) -> None:
        """Make room for `most` rows. `head` is the file's first lines.

        The column `as_text` is kept as text, for times with more digits than a float holds.
        """
        self.layout, self.mender, self.as_text = layout, Mender(layout, head), as_text
        stored = [k for k, kind in enumerate(layout.kinds) if kind in (NUMERIC, EMPTY, STAMP)]
        self.values = {k: np.empty(most) for k in (*stored, *layout.flags)}
        self.days = {k: np.empty(most, np.int32) for k in stored if layout.kinds[k] == STAMP}
        self.texts: list[str] = []
        self.line = layout.start  # the lines read so far
        self.size = 0  # the rows read so far
        self.unreadable, self.ragged = self.mender.unreadable, self.mender.ragged
        self.short = Tally()  # rows that lack cells at their end
        self.last_whole = 0  # the line of the last row that does not
        self.blank: list[int] = []  # the row that follows each blank line
        self.odd: dict[str, list[Skipped]] = defaultdict(list)  # by their role

    def _parse(self, text: str, count: int) -> pd.DataFrame | None:
        """A row for each of the `count` lines; None if they are not all plain."""
        layout = self.layout
        names = range(layout.width + layout.spare)
        worded = [k for k, kind in enumerate(layout.kinds) if kind not in (NUMERIC, EMPTY)]
        if self.as_text is not None:
            worded.append(self.as_text)
        first = layout.delimiter.join("0" * len(names))  # pandas takes the width from line 1
        try:
            with warnings.catch_warnings(action="error", category=pd.errors.ParserWarning):
                frame = pd.read_csv(
                    io.BytesIO(f"{first}\n{text}".encode(errors="replace")),
                    sep=r"\s+" if layout.delimiter == SPACES else layout.delimiter,
                    decimal=layout.decimal,
                    names=names,
                    index_col=False,
                    dtype=dict.fromkeys(worded, object),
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
        numeric = [k for k in names if k not in worded]
        plain = len(frame) == count and all(frame[k].dtype.kind in "iuf" for k in numeric)
        return frame if plain and frame.iloc[:, layout.width :].isna().all(axis=None) else None

    def _blank_and_short(self, text: str, lacking: Array) -> tuple[Array, Array]:
        """Of the lines `lacking` their last number: (which are blank, which are short of cells)."""
        layout, mark = self.layout, self.layout.delimiter
        blank, short = np.zeros(len(lacking), bool), np.zeros(len(lacking), bool)
        if not lacking.any():
            return blank, short
        lines = list(compress(text.split("\n"), lacking))
        blank[lacking] = [not line.strip(' \t"' + mark) for line in lines]
        if mark == SPACES:
            short[lacking] = [len(line.split()) < layout.needed for line in lines]
        else:
            enough = max(layout.needed, layout.usual)
            short[lacking] = [line.count(mark) + 1 < enough for line in lines]
        return blank, short & ~blank

    def _times_of_day(self, frame: pd.DataFrame, index: int) -> tuple[Array, Array]:
        """(days, seconds) of a column of times. The days may stand in the column before it."""
        cells = frame[index]
        days, seconds = stamps.parse(cells)
        if index > 0 and self.layout.kinds[index - 1] == DATE:
            which, dates = pd.factorize(frame[index - 1].fillna(""))
            days = np.array([stamps.day_of(day.strip()) for day in dates])[which]
        bad = np.flatnonzero(np.isnan(seconds) & cells.notna().to_numpy())
        if len(bad):
            self.unreadable[index].add(self.line + bad[0] + 1, cells.iloc[bad[0]], count=len(bad))
        return days, seconds

    def _keep(self, frame: pd.DataFrame, is_row: Array, shifted: Array) -> None:
        """Store the lines that are rows. Those whose cells may have `shifted` become NaN."""
        kept = slice(None) if is_row.all() else is_row
        rows = slice(self.size, self.size + int(np.count_nonzero(is_row)))
        for index, values in self.values.items():
            if index == self.as_text:
                self.texts += frame[index].to_numpy()[kept].tolist()
            elif index in self.days:
                days, seconds = self._times_of_day(frame, index)
                self.days[index][rows], values[rows] = days[kept], seconds[kept]
            elif index in self.layout.flags:
                values[rows] = frame[index].astype(str).str.strip().str.lower().map(FLAGS)[kept]
            else:
                values[rows] = frame[index].to_numpy(float)[kept]
            values[rows][shifted[kept]] = np.nan
        self.line, self.size = self.line + len(is_row), rows.stop

    def _parse_or_mend(self, text: str) -> tuple[pd.DataFrame, str, dict[int, Odd]]:
        """(a row for each line, the text as it was parsed, the lines that are no rows by index)."""
        count = text.count("\n")
        may_be_odd = "\0" in text or self.mender.may_hide_heading(text)
        if not may_be_odd and (frame := self._parse(text, count)) is not None:
            return frame, text, {}
        lines = text.replace("−", "-").split("\n")[:-1]
        odd = self.mender.mend(lines, first=self.line + 1)
        text = "\n".join(lines) + "\n"
        if (frame := self._parse(text, count)) is None:
            raise ValueError(f"the lines from {self.line + 1} on do not form a table")
        return frame, text, odd

    def add(self, text: str) -> None:
        """Take whole lines, each with its line end."""
        frame, text, odd = self._parse_or_mend(text)
        first_line, is_row = self.line + 1, np.ones(len(frame), bool)
        is_row[[at for at, line in odd.items() if line.role != STRAY]] = False
        lacking = frame[self.layout.needed - 1].isna().to_numpy() & is_row
        blank, short = self._blank_and_short(text, lacking)
        is_row &= ~blank
        is_spaced = self.layout.delimiter == SPACES  # then an empty cell shifts the others
        tally = self.ragged if is_spaced else self.short
        tally.add(first_line + int(short.argmax()), count=int(np.count_nonzero(short)))
        whole = np.flatnonzero(is_row & ~short)
        if len(whole):
            self.last_whole = first_line + int(whole[-1])
        next_row = self.size + np.cumsum(is_row) - is_row
        self.blank += next_row[blank].tolist()
        for at, line in sorted(odd.items()):
            self.odd[line.role].append(Skipped(int(next_row[at]), first_line + at, line.text))
        self._keep(frame, is_row, shifted=short & is_spaced)
