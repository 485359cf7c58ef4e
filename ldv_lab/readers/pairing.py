"""Of several clocks or transit times, find the one that belongs to a channel.

A partner must be as long as the channel, and stand closest to it among the file's groups. If that
leaves several, their titles decide: Dantec's tags as in "AT{2}", a shared word as in "t_u" for
"u", a shared number as in "Time Ch. 2", and the order in which the columns stand.
"""

import re
from collections.abc import Callable

import numpy as np

from ldv_lab.readers.table import Column

Columns = list[Column]


def prefer(found: Columns, is_better: Callable[[Column], bool]) -> Columns:
    """The better ones among these columns, or all if none is better."""
    return list(filter(is_better, found)) or found


def _tag(column: Column) -> str:
    """The 2 of "AT{2}" and "LDA3{2}", by which Dantec marks the channels that share a clock."""
    match = re.search(r"\{(\d+)\}", column.header)
    return match[1] if match else ""


def _channel_number(column: Column) -> str:
    """The last number in the title, apart from its group and unit; empty if there is none."""
    title = column.header.removeprefix(".".join(column.group))
    if re.search(r"\d", column.unit):  # such as "m s-1"
        title = title.replace(column.unit, "")
    numbers = re.findall(r"\d+", title)
    return numbers[-1] if numbers else ""


def _is_named_after(column: Column, signal: Column) -> bool:
    """Whether its name has all the words of the signal's and more, as "t_u" has for "u"."""
    own, of_signal = _words(column), _words(signal)
    return bool(of_signal) and own != of_signal and own.issuperset(of_signal)


def _words(column: Column) -> set[str]:
    return set(re.findall(r"[^\W_]+", column.name.casefold()))


def within_reach(found: Columns, signal: Column) -> Columns:
    """Those that have a value for each of the signal's, and stand closest to it in the file."""
    found = [c for c in found if c.size == signal.size]
    if signal.dimension:
        found = [c for c in found if c.dimension in ("", signal.dimension)]
    known = np.isfinite(signal.head)  # a partner should have a number in most of these rows
    found = prefer(found, lambda c: 2 * np.isfinite(c.head[known]).sum() > known.sum())

    def closeness(column: Column) -> int:
        """The depth of its group, if that holds the signal; else -1."""
        return len(column.group) if signal.is_inside(column.group) else -1

    closest = max(map(closeness, found), default=0)
    return [column for column in found if closeness(column) == closest]


def _in_section(found: Columns, signal: Column, clocks: Columns, channels: Columns) -> Columns:
    """In a table where clocks and channels take turns, those between the signal's two clocks."""
    if not signal.is_text or len(clocks) < 2:
        return []
    leads = clocks[0].number < min(c.number for c in channels)  # else clocks follow their channels

    def section(column: Column) -> int:
        """How many clocks stand before it."""
        if leads:  # then a clock opens its own section
            return sum(clock.number <= column.number for clock in clocks)
        return sum(clock.number < column.number for clock in clocks)

    if len({section(column) for column in channels}) < 2:  # they do not take turns
        return []
    return [column for column in found if section(column) == section(signal)]


def partners(found: Columns, signal: Column, clocks: Columns, channels: Columns) -> Columns:
    """The one of `found` that goes with the signal, or all that the file leaves possible.

    `clocks` and `channels` are all the file's, and the signal is among the latter.
    """
    found = within_reach(found, signal)
    if len(found) < 2:
        return found
    placed = _in_section(found, signal, clocks, channels)
    if any(map(_tag, channels)):  # a title without a tag belongs to the first clock
        return prefer(found, lambda c: (_tag(c) or "1") == (_tag(signal) or "1"))
    if placed and any(map(_tag, found)):
        return placed
    named = [column for column in found if _is_named_after(column, signal)]
    if len(named) == 1:
        return named
    return _by_number(found, placed, signal)


def _by_number(found: Columns, placed: Columns, signal: Column) -> Columns:
    """Those with the signal's number. Where the `placed` ones differ, only "Ch. 2" is definite."""
    number = _channel_number(signal)
    numbered = [c for c in found if (_channel_number(c) or "1") == (number or "1")]
    if len(numbered) != 1:
        return placed or numbered or found
    if placed and numbered != placed and not re.search(r"(?i)ch(annel)?\W*\d", numbered[0].header):
        return found if number else placed
    return numbered
