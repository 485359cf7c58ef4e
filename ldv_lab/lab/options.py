"""The arguments of `analyze` as one object, checked before any file is opened.

A new option is a field of `Options`, an argument of `analyze` and a flag of `ldv analyze`, all of
one name. The code and the tests fail if one of the three is missing. The field's type says how
`checked` treats it, and how a table of runs reads it.
"""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, get_type_hints

import numpy as np
import xarray as xr

from ldv.support import checks, storage
from ldv.support.warning_types import option
from ldv_lab.readers.column_roles import Choice
from ldv_lab.readers.recording import check_units
from ldv_lab.wave.fit import Request

MOST_PHASE_BINS = 3600
IN_MEMORY = "data in memory"  # stands where the name of a file would
# Arguments that exclude each other, and what is wrong with the first.
CONFLICTS = (
    ("transit_weighting", "fringe_spacing", "is for a burst processor's export"),
    ("phase_column", "fringe_spacing", "is for a file of velocities"),
    ("phase_column", "reference", "already gives the phase"),
    ("phase_column", "reference_file", "already gives the phase"),
    ("phase_column", "refine_frequency", "leaves no frequency to fit"),
    ("phase_column", "tones", "gives the phase of only one tone"),
    ("whiten", "fringe_spacing", "is for a file of velocities"),
    ("whiten", "transit_weighting", "gives the particles weights of its own"),
    ("channels", "column", "already names the signals"),
    ("tones", "frequency", "already lists the frequencies"),
)


def _distinct_items(name: str, value: Any) -> tuple[Any, ...]:
    """The items of an argument that must be a flat list, with at least one and none twice."""
    items = tuple(value) if np.ndim(value) == 1 else ()
    texts = {str(item) for item in items}
    if not items or len(texts) < len(items) or "" in texts:
        raise ValueError(
            f"{option(name)} must be a list without repeats or gaps, got {value!r:.60}"
        )
    return items


@dataclass(frozen=True)
class Options:
    """The arguments of `ldv.analyze`, whose docstring explains each."""

    frequency: float | None = None
    column: Choice = None
    time_column: Choice = None
    time_unit: str | None = None
    sample_rate: float | None = None
    fringe_spacing: float | None = None
    carrier: float = 0.0
    keep_outliers: bool = False
    transit_weighting: bool = False
    transit_column: Choice = None
    transit_unit: str | None = None
    harmonics: int | None = None
    refine_frequency: bool = False
    phase_bins: int | None = None
    reference: Choice | xr.DataArray = None
    phase_column: Choice = None
    unit: str | None = None
    reference_file: str | os.PathLike[str] | None = None
    start: float | None = None
    stop: float | None = None
    channels: Sequence[Choice] | None = None
    tones: Sequence[float] | None = None
    whiten: bool = False

    def __post_init__(self) -> None:
        for name in TYPES:  # this is how a frozen dataclass sets its own fields
            object.__setattr__(self, name, checked(name, getattr(self, name)))
        self._check_combination()

    def _is_given(self, name: str) -> bool:
        value = getattr(self, name)
        return value is not None and value is not False

    def _check_combination(self) -> None:
        """Refuse arguments that are each valid, but cannot work together."""
        for name, other, reason in CONFLICTS:
            if self._is_given(name) and self._is_given(other):
                raise ValueError(f"{option(name)} {reason}, got {option(other)} too")
        if not (self.frequencies or self.has_reference or self._is_given("phase_column")):
            raise ValueError(
                f"{option('frequency')} is needed, unless {option('tones')}, {option('reference')} "
                f"or {option('phase_column')} is given"
            )
        if self.fringe_spacing is None and self.carrier:
            raise ValueError(
                f"{option('carrier')} is for a raw Doppler record, got {self.carrier:g} without "
                f"{option('fringe_spacing')}"
            )
        if isinstance(self.reference, xr.DataArray) and self.reference_file:
            raise ValueError("reference already holds the data, got reference_file too")
        if self.start is not None and self.stop is not None:
            after = f"after the start, {self.start:g} s"
            checks.require(self.stop > self.start, option("stop"), self.stop, after)

    @property
    def has_reference(self) -> bool:
        """Whether the phase follows a recorded forcing, in the same data or in its own."""
        return self.reference is not None or self.reference_file is not None

    @property
    def frequencies(self) -> list[float]:
        """The stated frequency of each tone, in Hz. It is empty if none is stated."""
        return list(self.tones or ([self.frequency] if self.frequency else []))

    @property
    def channel_labels(self) -> Sequence[str | None]:
        """The label of each signal along `channel`, or just None if there is no such dimension."""
        return [str(channel) for channel in self.channels] if self.channels else [None]

    @property
    def tone_labels(self) -> Sequence[float | None]:
        """The label of each tone along `tone`, or just None if there is no such dimension."""
        return self.tones or [None]

    def parameters(self) -> dict[str, Any]:
        """The arguments as they are stored with a result. Data in memory is only mentioned."""
        values = {name: getattr(self, name) for name in TYPES}
        if isinstance(self.reference, xr.DataArray):
            values["reference"] = IN_MEMORY
        return values

    def request(self) -> Request:
        """What the wave fit is asked for."""
        return Request(self.harmonics, self.refine_frequency, whiten=self.whiten)

    def for_reading(self, column: Choice) -> dict[str, Any]:
        """The keywords with which `read_recording` reads the signal in `column`."""
        is_separate = self.reference_file is not None or isinstance(self.reference, xr.DataArray)
        return {
            "column": column,
            "reference": None if is_separate else self.reference,
            "time_column": self.time_column,
            "transit_column": self.transit_column,
            "phase_column": self.phase_column,
            "time_unit": self.time_unit,
            "transit_unit": self.transit_unit,
            "unit": self.unit,
            "sample_rate": self.sample_rate,
            "is_raw": self.fringe_spacing is not None,
            "needs_transit": self.transit_weighting,
        }


TYPES = get_type_hints(Options)  # of each option, by its name


def checked(name: str, value: Any) -> Any:
    """The `value` of the option `name` as a plain Python value within its range."""
    if TYPES[name] is bool:
        checks.flag(name, value)
        return bool(value)
    if value is None and getattr(Options, name) is None:
        return None
    match name:
        case "frequency" | "sample_rate" | "fringe_spacing":
            return checks.positive_scalar(name, value)
        case "carrier" | "start" | "stop":
            return checks.scalar(name, value)
        case "harmonics":
            return Request(value).harmonics
        case "phase_bins":
            bins = checks.count(name, value, 2)
            checks.require(bins <= MOST_PHASE_BINS, name, bins, f"2 to {MOST_PHASE_BINS}")
            return bins
        case "channels":
            return _distinct_items(name, value)
        case "tones":
            return _distinct_items(name, checks.positive(name, value).tolist())
        case "reference_file":
            return str(storage.as_path(name, value))
        case "time_unit" | "transit_unit" | "unit":
            check_units(**{"time_unit": None, "transit_unit": None, "unit": None, name: value})
        case "reference" if not isinstance(value, str | int | np.integer | xr.DataArray):
            raise ValueError(
                "reference must be a column's name or number, or a DataArray along 'time', got "
                f"the type {type(value).__name__}"
            )
    return value
