"""What the caller says about a file."""

from dataclasses import dataclass

from ldv_lab.readers import units
from ldv_lab.readers.column_roles import Choice


@dataclass(frozen=True)
class ReadOptions:
    """What a file leaves open, and what the caller needs of it."""

    column: Choice = None
    time_column: Choice = None
    time_unit: str | None = None
    sample_rate: float | None = None  # Hz, in place of the file's times
    transit_column: Choice = None
    transit_unit: str | None = None
    reference: Choice = None
    phase_column: Choice = None  # with one, the file needs no times
    is_raw: bool = False  # a photodetector's signal, real or I/Q, and not a velocity
    needs_transit: bool = False  # rows without a transit time are dropped
    unit: str | None = None  # of the signal, in place of the file's

    def __post_init__(self) -> None:
        for name in ("time_unit", "transit_unit"):
            if (value := getattr(self, name)) is not None and not units.seconds(str(value)):
                raise ValueError(f"{name} must be s, ms, us, ns, min, h or d, got {value!r}")
        if self.unit is not None and not (isinstance(self.unit, str) and self.unit.strip()):
            raise ValueError(f"unit must be a text such as mm/s, got {self.unit!r}")
