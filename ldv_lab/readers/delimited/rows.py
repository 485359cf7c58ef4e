"""The rows of a text file as numbers, with every line accounted for.

pandas parses a block of lines at a time. If a block holds anything but plain rows, its odd lines
are first put right one by one.
"""

import io
import warnings
from collections import defaultdict
from collections.abc import Iterator
from itertools import compress
from typing import TextIO

import numpy as np
import pandas as pd

from ldv.support.checks import Array
from ldv_lab.readers.delimited.cells import DATE, EMPTY, FLAGS, MISSING, NUMERIC, SPACES, STAMP
from ldv_lab.readers.delimited.layout import Layout
from ldv_lab.readers.delimited.odd_lines import STRAY, Mender, Tally
from ldv_lab.readers.time_axis import stamps

BLOCK = 2**21  # characters
GAPS = {"NaN", "NaT", *MISSING, *map(str.upper, MISSING), *map(str.title, MISSING)}


def blocks(stream: TextIO) -> Iterator[str]:
    """The rest of the text, in pieces that end with a line."""
    while text := stream.read(BLOCK):
        yield text + stream.readline()


class RowParser:
    """Takes the text below the header, block by block. Lines count from 1, and rows from 0."""

    def __init__(self, layout: Layout, head: list[str], most: int, as_text: int = -1) -> None:
        """Make room for `most` rows. `head` is the file's first lines.

        The column `as_text` is kept as text, for times with more digits than a float holds.
        """
        self.layout, self.mender, self.as_text = layout, Mender(layout, head), as_text
        stored = [k for k, kind in enumerate(layout.kinds) if kind in (NUMERIC, EMPTY, STAMP)]
        self.values = {k: np.empty(most) for k in (*stored, *layout.flags)}
        self.days = {k: np.empty(most, np.int32) for k in stored if layout.kinds[k] == STAMP}
        self.texts: list[str] = []
        self.line, self.size = layout.start, 0  # read so far
        self.unreadable, self.ragged = self.mender.unreadable, self.mender.ragged
        self.short, self.last_whole = Tally(), 0  # the latter is the line of the last whole row
        self.blank: list[int] = []  # the row that follows each blank line
        # For each role of a line that is no row: (the row that follows, its line, its text).
        self.odd: dict[str, list[tuple[int, int, str]]] = defaultdict(list)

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

    def _blank_and_short(self, text: str, lacking: Array) -> Array:
        """Of the lines `lacking` their last number: (which are blank, which are short of cells)."""
        layout, masks = self.layout, np.zeros((2, len(lacking)), bool)
        mark, enough = layout.delimiter, max(layout.needed, layout.usual)
        lines = list(compress(text.split("\n"), lacking)) if lacking.any() else []
        masks[0, lacking] = [not line.strip(' \t"' + mark) for line in lines]
        if mark == SPACES:
            masks[1, lacking] = [len(line.split()) < layout.needed for line in lines]
        else:
            masks[1, lacking] = [line.count(mark) + 1 < enough for line in lines]
        masks[1] &= ~masks[0]
        return masks

    def _times_of_day(self, frame: pd.DataFrame, index: int) -> tuple[Array, Array]:
        """(days, seconds) of a column of times. The days may stand in the column before it."""
        cells = frame[index]
        days, seconds = stamps.parse(cells)
        if index and self.layout.kinds[index - 1] == DATE:
            which, dates = pd.factorize(frame[index - 1].fillna(""))
            days = np.array([stamps.day_of(day.strip()) for day in dates])[which]
        bad = np.flatnonzero(np.isnan(seconds) & cells.notna().to_numpy())
        for at in bad[:1]:
            self.unreadable[index].add(self.line + at + 1, cells.iloc[at], len(bad))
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

    def add(self, text: str) -> None:
        """Take whole lines, each with its line end."""
        count, odd = text.count("\n"), {}
        may_be_odd = "\0" in text or self.mender.may_hide_heading(text)
        if may_be_odd or (frame := self._parse(text, count)) is None:
            lines = text.replace("−", "-").split("\n")[:-1]
            odd = self.mender.mend(lines, self.line + 1)
            text = "\n".join(lines) + "\n"
            if (frame := self._parse(text, count)) is None:
                raise ValueError(f"the lines from {self.line + 1} on do not form a table")
        is_row = np.ones(count, bool)
        is_row[[at for at, (role, _) in odd.items() if role != STRAY]] = False
        lacking = frame[self.layout.needed - 1].isna().to_numpy() & is_row
        blank, short = self._blank_and_short(text, lacking)
        is_row &= ~blank
        is_spaced = self.layout.delimiter == SPACES  # then an empty cell shifts the others
        tally = self.ragged if is_spaced else self.short
        tally.add(self.line + int(short.argmax()) + 1, count=int(np.count_nonzero(short)))
        if (whole := is_row & ~short).any():
            self.last_whole = self.line + count - int(whole[::-1].argmax())
        following = self.size + np.cumsum(is_row) - is_row
        self.blank += following[blank].tolist()
        for at, (role, line) in sorted(odd.items()):
            self.odd[role].append((int(following[at]), self.line + at + 1, line))
        self._keep(frame, is_row, short & is_spaced)
