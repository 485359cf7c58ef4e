"""From a file or data in memory to the recordings that are fitted.

A source is parsed once, however many channels are asked for, and a reference from another source
is read once for a whole campaign. Each recording is then cut to the times that the user chose and
that its reference covers.
"""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from ldv.support import storage
from ldv.support.warning_types import option
from ldv_lab.channel import Channel, Recording, Rows
from ldv_lab.lab.options import IN_MEMORY, Options
from ldv_lab.readers.formats import open_table
from ldv_lab.readers.memory import is_data
from ldv_lab.readers.recording import read_recording, read_reference
from ldv_lab.readers.table import FEWEST_ROWS, Log, printable


class Source(NamedTuple):
    """A file, or data in memory, with the name under which results and messages mention it."""

    name: str
    data: Any

    @classmethod
    def of(cls, data: Any, number: int | None = None) -> "Source":
        """Data in memory has no name of its own, and goes by its `number` in a list."""
        if isinstance(data, str | os.PathLike):
            return cls(printable(str(Path(data))), Path(data))
        if not is_data(data):
            raise ValueError(
                "path must be the name of a file, a DataArray, a Dataset, a DataFrame, a dict of "
                f"arrays such as {{'time': t, 'u': u}}, or a list of those, got {data!r:.40}"
            )
        return cls(IN_MEMORY if number is None else f"{IN_MEMORY} {number}", data)


@dataclass(frozen=True)
class Inputs:
    """What a result was computed from, so that its samples can be drawn later.

    A result of data in memory carries this in its `encoding`, which xarray hands on to selections
    and never writes to a file. For files, the result's stored parameters say enough.
    """

    options: Options
    in_memory: dict[str, Any]  # the data, by its name in the result

    def __deepcopy__(self, memo: Any) -> "Inputs":
        return self  # a copy of a result needs no copy of the samples

    @classmethod
    def of(cls, result: xr.Dataset) -> "Inputs":
        """The inputs of a result of `analyze`, or of a stored one."""
        if "inputs" in result.encoding:
            return result.encoding["inputs"]
        if "parameters" not in result.attrs:
            raise ValueError("result has lost its attributes: pass it as ldv.analyze returned it")
        return cls(Options(**storage.parameters_of(result)), {})

    def source(self, name: str) -> Source:
        """The file or data that has this `name` in the result."""
        reference = self.options.reference
        is_lost = re.fullmatch(rf"{IN_MEMORY}( \d+)?", name) and name not in self.in_memory
        if is_lost or (isinstance(reference, str) and reference == IN_MEMORY):
            raise ValueError(
                "the result came from data in memory, whose samples are not stored with it: "
                "analyse the data again to draw them"
            )
        return Source(name, self.in_memory.get(name, Path(name)))


@contextmanager
def errors_named(name: str) -> Iterator[None]:
    """Turn what can go wrong with one input into a ValueError that starts with its `name`."""
    try:
        yield
    except MemoryError:
        raise ValueError(printable(f"{name}: out of memory: use a shorter record")) from None
    except (ValueError, OSError) as error:
        raise ValueError(printable(f"{name}: {error}")) from None


class SeparateReference(NamedTuple):
    """A reference that is not in the signal's own source, and how it was read."""

    channel: Channel
    log: Log


def load_reference(options: Options) -> SeparateReference | None:
    """The reference in `reference_file` or in a DataArray; None if `options` name neither."""
    if isinstance(options.reference, xr.DataArray):
        source, column = Source.of(options.reference), None
    elif options.reference_file is not None:
        source, column = Source.of(options.reference_file), options.reference
    else:
        return None
    opened = Log()
    with errors_named(f"the reference, {source.name}"), open_table(source.data, opened) as table:
        try:
            log = Log()
            channel = read_reference(table, log, reference=column)
        except ValueError:
            # The user's unit of time and sample rate are about the signal. They apply to the
            # reference only if it cannot be read without them.
            log = Log()
            clock: dict[str, Any] = {"time_unit": options.time_unit}
            clock["sample_rate"] = options.sample_rate
            channel = read_reference(table, log, reference=column, **clock)
    found = [type(each)(f"in the reference, {each}") for each in opened.warnings + log.warnings]
    return SeparateReference(channel, Log([f"reference from {source.name}", *log.notes], found))


def _with_reference(data: Recording, separate: SeparateReference, log: Log) -> Recording:
    """The recording with a reference from another source, and a note on how their clocks relate."""
    log.notes += separate.log.notes
    log.warnings += separate.log.warnings
    reference = separate.channel.on_clock_of(data.signal)
    delay = float(reference.axis.origin - separate.channel.axis.origin)
    if delay:
        log.warn(
            f"by their dates, the reference's t = 0 is {delay:.9g} s after the signal's, and it is "
            "shifted by that: the phase holds only if both dates come from one clock"
        )
    else:
        log.notes.append("the signal and the reference are taken to share t = 0")
    return replace(data, reference=reference)


def _span(channel: Channel) -> tuple[float, float]:
    """The first and the last time, in s on the source's clock."""
    origin = float(channel.axis.origin)
    return origin + float(channel.time.min()), origin + float(channel.time.max())


def _words(span: tuple[float, float]) -> str:
    """Such as "from 0.5 to 12 s", with enough digits to tell the two ends apart."""
    largest, length = max(map(abs, span)), span[1] - span[0]
    digits = 5 + int(np.log10(max(largest / length, 1))) if length > 0 else 9
    return f"from {span[0]:.{digits}g} to {span[1]:.{digits}g} s"


def _count(rows: Rows) -> int:
    return rows.stop - rows.start if isinstance(rows, slice) else len(rows)


def _chosen_part(data: Recording, options: Options, log: Log) -> Recording:
    """The samples between the user's `start` and `stop`."""
    if options.start is None and options.stop is None:
        return data
    signal, names = data.signal, f"{option('start')} and {option('stop')}"
    if not signal.axis.has_clock:
        raise ValueError(f"{names} need times, and the data has none of a known unit")
    rows = signal.axis.between(
        -np.inf if options.start is None else options.start,
        np.inf if options.stop is None else options.stop,
    )
    if _count(rows) < FEWEST_ROWS:
        raise ValueError(
            f"{names} must leave at least {FEWEST_ROWS} samples, got {_count(rows)}: the record "
            f"runs {_words(_span(signal))}"
        )
    part = data.take(rows)
    if data.reference and data.reference.axis is signal.axis:  # they go on sharing their times
        values = data.reference.values[rows]
        part.reference = replace(data.reference, values=values, axis=part.signal.axis)
    log.notes.append(f"chosen: {_count(rows)} samples, {_words(_span(part.signal))}")
    return part


def _rows_within(channel: Channel, other: Channel) -> Rows:
    """The samples of `channel` during the record of `other`, or within one of its steps of it."""
    first, last = _span(other)
    step = (last - first) / (len(other.values) - 1)
    return channel.axis.between(first - step, last + step)


def _common_part(data: Recording, log: Log) -> Recording:
    """The recording over the span that both the signal and its reference cover."""
    signal, reference = data.signal, data.reference
    if reference is None or reference.axis is signal.axis:
        return data
    of_signal, of_reference = _rows_within(signal, reference), _rows_within(reference, signal)
    if min(_count(of_signal), _count(of_reference)) < FEWEST_ROWS:
        raise ValueError(
            f"the signal runs {_words(_span(signal))} and the reference "
            f"{_words(_span(reference))}: they must overlap, on clocks that share t = 0"
        )
    if _count(of_signal) < len(signal.values):
        data = data.take(of_signal)
    log.notes.append(
        f"span that signal and reference both cover: {_words(_span(data.signal))}, with "
        f"{_count(of_signal)} of the signal's {len(signal.values)} samples"
    )
    return replace(data, reference=reference.take(of_reference))


def load_signals(source: Source, options: Options) -> list[tuple[Recording | ValueError, Log]]:
    """For each signal that `options` ask for: its recording or why there is none, and its log."""
    signals: list[tuple[Recording | ValueError, Log]] = []
    opened = Log()
    with open_table(source.data, opened) as table:
        for column in options.channels or [options.column]:
            log = Log(list(opened.notes), list(opened.warnings))
            try:
                signals.append((read_recording(table, log, **options.for_reading(column)), log))
            except ValueError as error:
                signals.append((error, log))
    return signals


def part_to_fit(
    data: Recording, separate: SeparateReference | None, options: Options, log: Log
) -> Recording:
    """The recording with its reference, cut to the chosen times that both cover."""
    if separate:
        data = _with_reference(data, separate, log)
    return _common_part(_chosen_part(data, options, log), log)
