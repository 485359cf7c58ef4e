"""Of several clocks or transit times, find the one that belongs to the signal."""

import re

import numpy as np

from ldv_lab.readers.table import Column


def _tag(column: Column) -> str:
    """Dantec marks the channels that share a clock, as in AT{2} and LDA3{2}."""
    return next(iter(re.findall(r"\{(\d+)\}", column.header)), "")


def _channel(column: Column) -> str:
    title = column.header.removeprefix(".".join(column.group))
    title = title.replace(column.unit, "") if re.search(r"\d", column.unit) else title
    return next(reversed(re.findall(r"\d+", title)), "")


def _words(column: Column) -> set[str]:
    return set(re.findall(r"[^\W_]+", column.name.casefold()))


def within_reach(found: list[Column], signal: Column) -> list[Column]:
    """Those that have a value for each of the signal's, and stand closest to it in the file."""
    found = [
        c
        for c in found
        if c.size == signal.size and (c.axis == signal.axis or not (c.axis and signal.axis))
    ]
    known = np.isfinite(signal.head)
    found = [c for c in found if 2 * np.isfinite(c.head[known]).sum() > known.sum()] or found

    def closeness(column: Column) -> int:
        return len(column.group) if signal.group[: len(column.group)] == column.group else -1

    closest = max(map(closeness, found), default=0)
    return [column for column in found if closeness(column) == closest]


def _in_section(
    found: list[Column], signal: Column, clocks: list[Column], channels: list[Column]
) -> list[Column]:
    """In text where clocks and channels take turns, those between the same two clocks."""
    if not signal.is_text or len(clocks) < 2:
        return []
    leads = clocks[0].number < min(c.number for c in channels)

    def section(column: Column) -> int:
        return sum(c.number <= column.number if leads else c.number < column.number for c in clocks)

    if len({section(column) for column in channels}) < 2:
        return []
    return [column for column in found if section(column) == section(signal)]


def partners(
    found: list[Column], signal: Column, clocks: list[Column], channels: list[Column]
) -> list[Column]:
    """The one of `found` that goes with the signal, or all that the file leaves possible.

    `clocks` and `channels` are all the file's, the signal among the latter.
    """
    if len(found := within_reach(found, signal)) < 2:
        return found
    placed = _in_section(found, signal, clocks, channels)
    if any(map(_tag, channels)):
        return [c for c in found if (_tag(c) or "1") == (_tag(signal) or "1")] or found
    if placed and any(map(_tag, found)):
        return placed
    if len(named := [c for c in found if _words(signal) and _words(signal) < _words(c)]) == 1:
        return named  # t_u for u
    numbered = [c for c in found if (_channel(c) or "1") == (_channel(signal) or "1")]
    if len(numbered) != 1:
        return placed or numbered or found
    if placed and numbered != placed and not re.search(r"(?i)ch(annel)?\W*\d", numbered[0].header):
        return found if _channel(signal) else placed
    return numbered
