"""The arguments of `analyze`, checked, and the part of them that reading a file needs."""

from dataclasses import dataclass
from typing import Any

from ldv.support import checks
from ldv_lab.readers.column_roles import Choice
from ldv_lab.readers.recording import check_units
from ldv_lab.wave.fit import Request

MOST_PHASE_BINS = 3600
CONFLICTS = (
    ("transit_weighting", "fringe_spacing", "is for a burst processor's export"),
    ("phase_column", "fringe_spacing", "is for a file of velocities"),
    ("phase_column", "reference", "already gives the phase"),
    ("phase_column", "refine_frequency", "leaves no frequency to fit"),
)


@dataclass(frozen=True)
class Options:
    """See `ldv.analyze`."""

    frequency: float | None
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
    reference: Choice = None
    phase_column: Choice = None
    unit: str | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "carrier", checks.scalar("carrier", self.carrier))
        for name in ("frequency", "sample_rate", "fringe_spacing"):
            if (value := getattr(self, name)) is not None:
                object.__setattr__(self, name, checks.positive_scalar(name, value))
        for name in ("keep_outliers", "transit_weighting"):
            checks.flag(name, getattr(self, name))
        object.__setattr__(self, "harmonics", self.request().harmonics)
        if self.phase_bins is not None:
            bins = checks.count("phase_bins", self.phase_bins, 2)
            checks.require(bins <= MOST_PHASE_BINS, "phase_bins", bins, f"2 to {MOST_PHASE_BINS}")
            object.__setattr__(self, "phase_bins", bins)
        if self.frequency is None and self.reference is None and self.phase_column is None:
            raise ValueError(
                "frequency (--frequency) is needed, unless a reference or a phase_column is given"
            )
        if self.fringe_spacing is None and self.carrier:
            raise ValueError(
                f"carrier is for a raw Doppler record, got {self.carrier:g} without fringe_spacing"
            )
        for name, other, reason in CONFLICTS:
            if all(getattr(self, each) not in (None, False) for each in (name, other)):
                raise ValueError(f"{name} {reason}, got {other} too")
        check_units(self.time_unit, self.transit_unit, self.unit)

    def request(self) -> Request:
        return Request(self.harmonics, self.refine_frequency)

    def for_reading(self) -> dict[str, Any]:
        """The keywords of `read_recording`."""
        names = ["column", "time_column", "transit_column", "reference", "phase_column"]
        names += ["time_unit", "transit_unit", "unit", "sample_rate"]
        needs = {"is_raw": self.fringe_spacing is not None, "needs_transit": self.transit_weighting}
        return {name: getattr(self, name) for name in names} | needs
