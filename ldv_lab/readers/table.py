"""What every reader returns: a list of columns, and a log of how they were read.

A `Column` is one vector of numbers with its title and metadata, whatever the format. It loads its
values only when they are asked for, so that unused channels of a large file cost nothing.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property

import numpy as np

from ldv.support.checks import Array
from ldv.support.warning_types import DataWarning, LdvWarning, ReadingWarning
from ldv_lab.readers.metadata.header_keys import Entry

SAMPLE_LIMIT = 150_000_000  # in one channel
CHANNELS_AT_LIMIT = 3  # that may be in memory at once, where a format is loaded whole
FEWEST_ROWS = 4
RECORD_ROWS = 32  # a shorter array beside longer ones is a list of settings, not a record
HEAD_ROWS = 20_000  # a column's role is judged by these


def check_size(longest: int, total: int = 0) -> None:
    """Refuse, before it is loaded, a channel or a whole file with too many samples."""
    if longest > SAMPLE_LIMIT:
        what, limit, count = "a channel", SAMPLE_LIMIT, longest
    elif total > CHANNELS_AT_LIMIT * SAMPLE_LIMIT:
        what, limit, count = "a file of this format", CHANNELS_AT_LIMIT * SAMPLE_LIMIT, total
    else:
        return
    raise ValueError(f"{what} may hold at most {limit:,} samples, got {count:,}: split it")


def printable(text: str) -> str:
    """A user's text without control characters, which terminals and file formats act on."""
    return "".join(c if c.isprintable() else " " if c.isspace() else "?" for c in text)


@dataclass(eq=False, kw_only=True)
class Column:
    """Its values are NaN where there is no number, and infinite where they are over range."""

    header: str  # as in the file; empty if there is none
    name: str  # the header less its unit and its group
    unit: str
    size: int
    read: Callable[[slice], Array]  # loads these rows
    metadata: list[Entry] = field(default_factory=list)
    number: int = 0  # from 1; `open_table` sets it
    group: tuple[str, ...] = ()  # the struct, HDF5 group or sheet that holds it
    aliases: list[tuple[str, ...]] = field(default_factory=list)  # other paths that lead to it
    dimension: str = ""  # its name, if the format has dimensions
    # Gives the first value exactly, and all values less that one, where floats would lose digits.
    exact: Callable[[], tuple[Fraction, Array]] | None = None
    segments: list[int] = field(default_factory=list)  # rows at which the metadata are renewed
    refusal: str = ""  # why its values cannot be trusted; an error only if it is used
    is_flag: bool = False  # true or false: it has a role only if the caller names it
    is_auxiliary: bool = False  # a coordinate, or in a hidden sheet: it is a last choice of signal
    # The rest is set only in text and workbooks.
    is_text: bool = False
    date: Fraction | None = None  # dates and clock times count from this, in s since 1970
    unreadable: int = 0  # cells with text that is no number
    example: str = ""  # the first of them, with its line
    blank_rows: int = 0  # skipped between rows of data

    @cached_property
    def values(self) -> Array:
        return self.read(slice(None))

    @cached_property
    def head(self) -> Array:
        return self.read(slice(HEAD_ROWS))

    def is_inside(self, group: tuple[str, ...]) -> bool:
        """Whether it stands in this group, or in one below it."""
        return self.group[: len(group)] == group

    def holds_numbers(self) -> bool:
        """Whether it can be a channel, unlike a column of words or an empty one."""
        return bool(np.isfinite(self.head).mean() > 0.05 or np.isfinite(self.values).mean() > 0.05)

    def __str__(self) -> str:
        return f"column {self.number}" + (f' "{printable(self.header)}"' if self.header else "")


@dataclass
class Log:
    """How a source was read (the notes), and where that may be wrong (the warnings)."""

    notes: list[str] = field(default_factory=list)
    warnings: list[LdvWarning] = field(default_factory=list)

    def note(self, message: str, is_warning: bool = False) -> None:
        """Say how something was read, and make that a warning if it could well be wrong."""
        if is_warning:
            self.warn(message)
        else:
            self.notes.append(message)

    def damage(self, message: str) -> None:
        """Warn that samples are lost or spoilt."""
        self.warn(message, DataWarning)

    def warn(self, message: str, kind: type[LdvWarning] = ReadingWarning) -> None:
        """Keep a warning, once. An empty `message` is none."""
        if message and message not in map(str, self.warnings):
            self.warnings.append(kind(message))
