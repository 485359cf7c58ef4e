"""From a file or data in memory to the recordings that are fitted.

A *run* is one source with its options and labels. A source is parsed once, however many channels
and neighbouring runs ask for it, and so is a reference from another source. Each recording is then
cut to the times that the user chose and that its reference covers.
"""

import os
import re
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from ldv.support import storage
from ldv.support.warning_types import option, prefixed
from ldv_lab.channel import Channel, Recording, Rows
from ldv_lab.lab import dataset
from ldv_lab.lab.options import IN_MEMORY, Options
from ldv_lab.readers.formats import open_table
from ldv_lab.readers.memory import is_data
from ldv_lab.readers.recording import read_recording, read_reference
from ldv_lab.readers.table import FEWEST_ROWS, Log, printable
from ldv_lab.wave.reference import IN_REFERENCE

Signals = deque[tuple[Recording | str, Log]]  # each recording or why there is none, and its log


class Source(NamedTuple):
    """A file, or data in memory, with the name under which results and messages mention it."""

    name: str
    data: Any

    @classmethod
    def of(cls, data: Any, number: int | None = None, argument: str = "path") -> "Source":
        """Data in memory has no name of its own, and goes by its `number` in a list."""
        if isinstance(data, str | os.PathLike):
            return cls(printable(str(Path(data))), Path(data))
        if not is_data(data):
            raise ValueError(
                f"{argument} must be the name of a file, a DataArray, a Dataset, a DataFrame or a "
                f"dict of arrays such as {{'time': t, 'u': u}}, got {data!r:.40}"
            )
        return cls(IN_MEMORY if number is None else f"{IN_MEMORY} {number}", data)

    @property
    def identity(self) -> Path | int:
        """What is equal for two mentions of one file, or of one object in memory."""
        return self.data if isinstance(self.data, Path) else id(self.data)


@dataclass(frozen=True, eq=False)
class Run:
    """One source with its options, and the labels that its results get as coordinates.

    A result of data in memory carries its runs in its `encoding`, which xarray hands on to
    selections and never writes to a file. For files, the result's own `settings` say enough.
    """

    source: Source
    options: Options
    labels: dict[str, xr.Variable] = field(default_factory=dict)

    def __deepcopy__(self, memo: Any) -> "Run":
        return self  # a copy of a result needs no copy of the samples

    @property
    def name(self) -> str:
        """How messages mention it. A table may name one file in several runs."""
        number = f", run {self.labels['run'].values}" if "run" in self.labels else ""
        return self.source.name + number

    @property
    def is_in_memory(self) -> bool:
        """Whether its signal or its reference is in no file."""
        return is_data(self.source.data) or is_data(self.options.reference)

    @classmethod
    def behind(cls, single: xr.Dataset) -> "Run":
        """The run that made a single result."""
        name, settings = single.file.item(), dataset.settings_of(single)
        labels = {"run": single.variables["run"]} if "run" in single.coords else {}
        is_file = not re.fullmatch(rf"{IN_MEMORY}( \d+)?", name)
        if is_file and settings.get("reference") != IN_MEMORY:
            return cls(Source.of(name), Options(**settings), labels)
        for run in single.encoding.get("runs", ()):
            is_same_row = not labels or labels["run"].equals(run.labels.get("run"))
            is_alike = run.source.name == name and is_same_row
            if is_alike and storage.as_json(run.options.parameters()) == storage.as_json(settings):
                return run
        raise ValueError(
            "the result came from data in memory, whose samples are not stored with it: "
            "analyse the data again to draw them"
        )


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
            clock = {"time_unit": options.time_unit, "sample_rate": options.sample_rate}
            channel = read_reference(table, log, reference=column, **clock)
    found = prefixed(IN_REFERENCE, opened.warnings + log.warnings)
    return SeparateReference(channel, Log([f"reference from {source.name}", *log.notes], found))


class References:
    """The separate references of runs. Only the latest is kept, since neighbours often share it."""

    def __init__(self, runs: Sequence[Run]) -> None:
        self.key: tuple[Any, ...] = ()
        self.latest: SeparateReference | None = None
        if len({self._key(run.options) for run in runs}) == 1:
            self.load(runs[0].options)  # a fault in it would fail every run, so it is raised now

    @staticmethod
    def _key(options: Options) -> tuple[Any, ...]:
        chosen = id(options.reference) if is_data(options.reference) else options.reference
        return chosen, options.reference_file, options.time_unit, options.sample_rate

    def load(self, options: Options) -> SeparateReference | None:
        """As `load_reference`."""
        if self.key != self._key(options):
            self.latest = load_reference(options)
            self.key = self._key(options)
        return self.latest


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
    if data.reference and not data.reference_has_own_times:  # they go on sharing their times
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
    if reference is None or not data.reference_has_own_times:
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


def load_signals(runs: Sequence[Run]) -> Signals:
    """Each channel of each of the `runs`, which share their source.

    Those that are read alike, as the steps of a sweep are, share one recording. The source is
    closed before any fit, so that its other columns take no memory.
    """
    signals: Signals = deque()
    known: dict[str, tuple[Recording | str, Log]] = {}
    opened = Log()
    with open_table(runs[0].source.data, opened) as table:
        for options in (run.options for run in runs):
            for keywords in map(options.for_reading, options.channels or [options.column]):
                key, log = repr(keywords), Log(list(opened.notes), list(opened.warnings))
                if key not in known:
                    try:
                        known[key] = read_recording(table, log, **keywords), log
                    except ValueError as error:
                        known[key] = str(error), log
                signals.append(known[key])
    return signals


def part_to_fit(
    data: Recording, separate: SeparateReference | None, options: Options, log: Log
) -> Recording:
    """The recording with its reference, cut to the chosen times that both cover."""
    if separate:
        data = _with_reference(data, separate, log)
    return _common_part(_chosen_part(data, options, log), log)
