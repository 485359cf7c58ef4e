"""The arguments of `analyze`, checked, and the part of them that reading a file needs."""

from dataclasses import dataclass, fields

import numpy as np

from ldv.readers.columns import Choice
from ldv.readers.recording import ReadOptions
from ldv.support import checks


@dataclass(frozen=True)
class Options:
    """See `ldv.analyze`."""

    frequency: float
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

    def __post_init__(self) -> None:
        object.__setattr__(self, "frequency", checks.positive_scalar("frequency", self.frequency))
        object.__setattr__(self, "carrier", checks.scalar("carrier", self.carrier))
        for name in ("sample_rate", "fringe_spacing"):
            if (value := getattr(self, name)) is not None:
                object.__setattr__(self, name, checks.positive_scalar(name, value))
        for name in ("keep_outliers", "transit_weighting"):
            if not isinstance(value := getattr(self, name), bool | np.bool_):
                raise ValueError(f"{name} must be True or False, got {value!r}")
        if self.fringe_spacing is None and self.carrier:
            raise ValueError(
                f"carrier is for a raw Doppler record, got {self.carrier:g} without fringe_spacing"
            )
        if self.fringe_spacing is not None and self.transit_weighting:
            raise ValueError(
                "transit_weighting is for a burst processor's export, got fringe_spacing too"
            )
        self.for_reading()  # checks its own fields, before any file is opened

    def for_reading(self) -> ReadOptions:
        shared = {
            f.name: getattr(self, f.name) for f in fields(ReadOptions) if hasattr(self, f.name)
        }
        return ReadOptions(
            is_raw=self.fringe_spacing is not None, needs_transit=self.transit_weighting, **shared
        )
