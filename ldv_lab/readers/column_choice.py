"""The column that the user has named, and the error that asks the user to name one."""

import numpy as np

from ldv.support.warning_types import option
from ldv_lab.readers.pairing import prefer
from ldv_lab.readers.table import RECORD_ROWS, Column, Log, printable

MOST_SHOWN = 16  # columns in an error


def ask(problem: str, remedy: str, table: list[Column]) -> ValueError:
    """An error that says what to pass, and lists the columns with their first values."""
    shown = []
    for column in table[:MOST_SHOWN]:
        values = ", ".join(f"{value:.6g}" for value in column.head[:3])
        if column.example and not np.isfinite(column.head).any():
            values = f"no plain numbers: {column.example}"
        shown.append(f"{column} ({values}, …)")
    if len(table) > MOST_SHOWN:
        shown.append("…")
    return ValueError(f"{problem}: pass {remedy}. It has {'; '.join(shown)}")


def _names(column: Column) -> set[str]:
    """Its header, its name, and each end of a path to it, such as "run.u" or "run/u"."""
    leaves = [column.name]
    if column.group:
        leaves.append(column.header.removeprefix(".".join(column.group) + "."))
    paths = [(*column.group, leaf) for leaf in leaves if leaf] + column.aliases
    ends = [path[start:] for path in paths for start in range(len(path))]
    return {column.header, column.name} | {mark.join(end) for end in ends for mark in "./"}


def named(name: str, table: list[Column]) -> list[Column]:
    """The columns that go by this name. Its letter case counts only if it decides."""
    name = name.removeprefix("/")
    found = [c for c in table if name.casefold() in map(str.casefold, _names(c))]
    return prefer(found, lambda column: name in _names(column))


def find(choice: str | int, argument: str, table: list[Column], log: Log) -> Column:
    """The column that the caller chose with `argument`: by its number from 1, or else by name."""
    wanted, said = str(choice).strip(), printable(option(argument, choice))
    found = named(wanted, table)
    if wanted.isdecimal() and 1 <= int(wanted) <= len(table):
        column = table[int(wanted) - 1]
        if found and found[0] is not column:
            log.warn(f"{said} is taken as a number: {column}, not {found[0]}")
        return column
    found = prefer(found, lambda c: wanted == c.header or (wanted,) in c.aliases)
    found = prefer(found, lambda c: c.size >= RECORD_ROWS and not c.is_auxiliary)
    groups = {column.group for column in found}
    if not found or len(groups) < len(found):
        remedy = f"a name or a number from 1 to {len(table)}"
        left_out = "".join(f" ({note})" for note in log.notes if "left out" in note)
        raise ask(f"{said} matches {len(found)} columns{left_out}", remedy, table)
    if len(found) > 1:  # one in each of several groups
        log.warn(f"{said} is taken as {found[0]}, not {found[1]}")
    return found[0]
