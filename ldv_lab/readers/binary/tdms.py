"""National Instruments' TDMS files, through npTDMS.

A file is a series of segments, and each may set a channel's properties anew, such as the time at
which its piece of the waveform starts. npTDMS keeps only the last value of each property, so the
segments' headers are read a second time to learn where the properties change.
"""

import logging
import re
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from ldv_lab.readers.binary.variables import Variable, of_attributes
from ldv_lab.readers.table import Log

STARTS = ("wf_start_offset", "wf_start_time")
# The properties that must hold for a whole channel: its step, its unit and its scaling.
FIXED = re.compile(r"wf_increment|unit_string|NI_Scale.*|NI_Scaling_Status")


def _catch_log(files: ExitStack, log: Log) -> None:
    """npTDMS prints what it finds wrong; make that a warning of ours while the file is open."""
    from nptdms.log import log_manager

    def keep(record: logging.LogRecord) -> bool:
        """Log the message, and tell the logger not to print it."""
        said = record.getMessage()
        is_cut = re.search("less data|incomplete|not a multiple|Cropping", said)
        log.damage("the TDMS file is cut off: its whole samples are used" if is_cut else said)
        return False

    for logger in log_manager.loggers.values():
        logger.addFilter(keep)
        files.callback(logger.removeFilter, keep)


def _properties_by_row(path: Path) -> dict[str, dict[int, dict[str, Any]]]:
    """For each channel's path: the properties that a segment sets, by the segment's first row."""
    from nptdms.reader import TdmsReader

    found: dict[str, dict[int, dict[str, Any]]] = {}
    rows_before: dict[str, int] = {}

    class Listener(TdmsReader):
        """npTDMS's reader of headers, made to tell us each segment's properties."""

        def _update_object_properties(self, properties: dict | None, *rest: Any) -> None:
            """npTDMS calls this once for each segment, after it has counted that one's rows."""
            for name, pairs in (properties or {}).items():
                by_row = found.setdefault(name, {})
                by_row.setdefault(rows_before.get(name, 0), {}).update(pairs)
            for name, metadata in self.object_metadata.items():
                rows_before[name] = metadata.num_values

    with path.open("rb") as stream:
        Listener(stream).read_metadata()
    return found


def _plain(start: Any) -> Any:
    """A start's value, with a date as numpy has it. LabVIEW's date 0 means that there is none."""
    if not hasattr(start, "as_datetime64"):
        return start
    return start.as_datetime64("ns") if start.seconds else ""


def _variable(channel: Any, by_row: dict[int, dict[str, Any]]) -> Variable:
    """A channel, with a new segment wherever one of its starts changes."""
    group, shape, attrs = (channel.group_name,), (len(channel),), dict(channel.properties)
    found = Variable(group, channel.name, shape, channel.dtype, channel.__getitem__, attrs=attrs)
    # Until a segment sets it, the offset is 0.
    current: dict[str, Any] = {"wf_start_offset": 0.0} if "wf_start_offset" in attrs else {}
    for row, properties in {0: {}, **by_row}.items():
        changed = {key for key, value in properties.items() if current.get(key, value) != value}
        current |= properties
        starts = {key: _plain(current[key]) for key in STARTS if key in current}
        if fixed := sorted(filter(FIXED.fullmatch, changed)):
            found.refusal = f"changes its {fixed[0]} at row {row}: save each part in its own file"
        if changed & starts.keys() and 0 < row < len(channel):
            found.segments[row] = starts
        elif not found.segments:
            found.attrs |= starts
    return found


def read_tdms(path: Path, files: ExitStack, log: Log) -> list[Variable]:
    """All channels, scaled by their properties, and the properties of the file and groups."""
    from nptdms import TdmsFile

    _catch_log(files, log)
    file = files.enter_context(TdmsFile.open(files.enter_context(path.open("rb"))))
    by_row = _properties_by_row(path)
    found = of_attributes((), file.properties)
    for group in file.groups():
        found += of_attributes((group.name,), group.properties)
        found += [_variable(channel, by_row.get(channel.path, {})) for channel in group.channels()]
    return found
