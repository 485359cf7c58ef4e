"""What every reader returns: named columns of numbers, and what there is to say about them."""

from collections.abc import Callable
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property

import numpy as np

from ldv.support.checks import Array
from ldv.support.warning_types import (
    LdvWarning,
    ReadingWarning,
)
from ldv_lab.readers.metadata.header_keys import Fact

SAMPLE_LIMIT = 150_000_000  # in one channel
CHANNELS_AT_LIMIT = 3  # that may be in memory at once, where a format is loaded whole
FEWEST_ROWS = 4
RECORD_ROWS = 32  # a shorter array beside longer ones is a list of settings, not a record
HEAD_ROWS = 20_000  # a column's role is judged by these


def check_size(longest: int, total: int = 0) -> None:
    """Refuse, before it is loaded, a channel or a whole file with too many samples."""
    for count, limit, what in (
        (longest, SAMPLE_LIMIT, "a channel"),
        (total, CHANNELS_AT_LIMIT * SAMPLE_LIMIT, "all channels of this format together"),
    ):
        if count > limit:
            raise ValueError(
                f"{what} may hold at most {limit:,} samples, got {count:,}: split the record"
            )


def printable(text: str) -> str:
    """A user's text without control characters, which terminals and file formats act on."""
    return "".join(c if c.isprintable() else " " if c.isspace() else "?" for c in text)


@dataclass(eq=False)
class Column:
    """Its values are NaN where there is no number, and infinite where they are over range."""

    number: int  # from 1
    header: str  # as in the file; empty if there is none
    name: str  # the header less its unit and its group
    unit: str
    size: int
    read: Callable[[slice], Array]  # large files are loaded only as far as they are used
    facts: list[Fact] = field(default_factory=list)
    group: tuple[str, ...] = ()  # the struct, HDF5 group or sheet that holds it
    axis: str = ""  # the name of its dimension, if the format has those
    exact: Callable[[], tuple[Fraction, Array]] | None = None  # first value, and the rest less it
    # Only in text and workbooks:
    is_text: bool = False
    zero: str = ""  # for dates and clock times: the instant from which they count
    unreadable: int = 0  # cells with text that is no number
    example: str = ""  # the first of them, with its line
    blank_rows: int = 0  # skipped between rows of data
    segments: list[int] = field(default_factory=list)  # rows that follow a repeated header

    @cached_property
    def values(self) -> Array:
        return self.read(slice(None))

    @cached_property
    def head(self) -> Array:
        return self.read(slice(HEAD_ROWS))

    def holds_numbers(self) -> bool:
        """Columns of text or of nothing play no part; one with some numbers may be damaged."""
        return any(np.isfinite(getattr(self, part)).mean() > 0.05 for part in ("head", "values"))

    def __str__(self) -> str:
        return f"column {self.number}" + (f' "{printable(self.header)}"' if self.header else "")


@dataclass
class Log:
    """How a file was read, and what its reader should know."""

    notes: list[str] = field(default_factory=list)
    warnings: list[LdvWarning] = field(default_factory=list)

    def warn(self, message: str, kind: type[LdvWarning] = ReadingWarning) -> None:
        """Keep a warning, once. An empty `message` is none."""
        if message and message not in map(str, self.warnings):
            self.warnings.append(kind(message))
