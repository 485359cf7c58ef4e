"""What every reader returns: named columns of numbers, and what there is to say about them."""

from collections.abc import Callable
from dataclasses import dataclass, field

from ldv.support.checks import Array

SIZE_LIMIT = 2**31  # bytes, of a file and of its unpacked content


def check_size(size: int) -> None:
    if size > SIZE_LIMIT:
        raise ValueError(
            f"size must be at most {SIZE_LIMIT / 2**30:g} GiB, got {size / 2**30:.1f} GiB: split "
            "the record"
        )


def printable(text: str) -> str:
    """A user's text without control characters, which terminals and file formats act on."""
    return "".join(c if c.isprintable() else " " if c.isspace() else "?" for c in text)


@dataclass(eq=False)
class Column:
    number: int  # from 1
    header: str  # as in the file; empty if there is none
    name: str  # the header less its unit
    unit: str
    values: Array  # NaN where a cell holds no number
    unreadable: int = 0  # cells with text that is no number
    example: str = ""  # the first of them, with its line
    as_text: Callable[[], list[str]] | None = None  # the cells with all their digits

    def __str__(self) -> str:
        return f"column {self.number}" + (f' "{printable(self.header)}"' if self.header else "")


@dataclass
class Log:
    """How a file was read, and what its reader should know."""

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


@dataclass
class Table:
    columns: list[Column]
    sample_rate: float | None = None  # Hz, if the file states one
    blank_rows: int = 0  # skipped between rows of data
