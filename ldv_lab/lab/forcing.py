"""What ties a file's samples to the forcing: its clock, a reference, or an encoder's angle."""

from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from ldv.support.checks import Array
from ldv_lab.lab.options import Options
from ldv_lab.readers.recording import Recording
from ldv_lab.wave.reference import Forcing, follow

CYCLE_SPAN = (0.9, 1.1)  # periods that a clock spans if it restarts at every cycle


class Timing(NamedTuple):
    zero: str  # what phase 0 is, in words
    frequency: float  # Hz; NaN if it is neither given nor measured
    origin: Fraction  # s on the file's clock, from which times count
    has_clock: bool = True  # else the rows are only numbered
    turns: Array | None = None  # the forcing's phase in cycles, where the file gives it
    forcing: Forcing | None = None

    def times(self, data: Recording) -> Array:
        return data.time if self.has_clock else data.row

    def variables(self, options: Options) -> dict[str, Any]:
        found: dict[str, Any] = {"phase_zero": self.zero}
        if self.forcing and options.refine_frequency:
            found |= {"fitted_frequency_std": self.forcing.frequency_std}
        return found


def nyquist(data: Recording) -> float:
    """In Hz; uneven times have none."""
    return float(f"{0.5 / data.grid.step:.9g}") if data.grid else np.inf


def _restarts(time: Array, origin: Fraction, frequency: float) -> bool:
    if np.count_nonzero(time[1:] < time[:-1]) < 2:
        return False
    early, late = frequency * (np.quantile(time, [0.01, 0.99]) + float(origin))
    return bool(CYCLE_SPAN[0] < late - early and late - min(early, 0) < CYCLE_SPAN[1])


def from_reference(
    time: Array, values: Array, frequency: float | None, highest: float, origin: Fraction
) -> Timing:
    forcing = follow(time, values, frequency, highest)
    zero = "the trigger's rising edge" if forcing.is_trigger else "the reference's maximum"
    return Timing(zero, forcing.frequency, origin, forcing=forcing)


def find_timing(data: Recording, options: Options) -> Timing:
    """Of a file of velocities."""
    frequency = options.frequency or np.nan
    is_sorted = data.has_clock and not np.any(data.time[1:] < data.time[:-1])
    if data.angle is not None:
        turns = data.angle.astype(float) / (2 * np.pi)
        return Timing("angle 0", frequency, data.origin, is_sorted, turns)
    if data.reference is not None:
        order: Any = slice(None) if is_sorted else np.argsort(data.time)
        by_ticks = 0.5 / data.time_resolution if data.time_resolution else np.inf
        highest = nyquist(data) if data.grid else np.fmax(by_ticks, 2 * frequency)
        values = data.reference[order]
        return from_reference(data.time[order], values, options.frequency, highest, data.origin)
    if _restarts(data.time, data.origin, frequency):
        turns = frequency * (data.time + float(data.origin))
        return Timing("the restart of the clock", frequency, data.origin, False, turns)
    return Timing("t = 0", frequency, data.origin)
