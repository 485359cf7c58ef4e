"""What ties a file's samples to the forcing: its clock, a reference, or an encoder's angle."""

from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from ldv.support.checks import Array
from ldv_lab.channel import Channel, Recording
from ldv_lab.lab.options import Options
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
        return data.signal.time if self.has_clock else data.signal.axis.row

    def variables(self, options: Options) -> dict[str, Any]:
        found: dict[str, Any] = {"phase_zero": self.zero}
        if self.forcing and options.refine_frequency:
            found |= {"fitted_frequency_std": self.forcing.frequency_std}
        return found


def _restarts(time: Array, origin: Fraction, frequency: float) -> bool:
    if np.count_nonzero(time[1:] < time[:-1]) < 2:
        return False
    early, late = frequency * (np.quantile(time, [0.01, 0.99]) + float(origin))
    return bool(CYCLE_SPAN[0] < late - early and late - min(early, 0) < CYCLE_SPAN[1])


def from_reference(reference: Channel, frequency: float | None, origin: Fraction) -> Timing:
    """Follow the reference on its own samples, with times that count from `origin`."""
    axis, time = reference.axis, reference.time
    order: Any = np.argsort(time) if np.any(time[1:] < time[:-1]) else slice(None)
    time = time[order] if axis.origin == origin else time[order] + float(axis.origin - origin)
    by_ticks = 0.5 / axis.resolution if axis.resolution else np.inf
    highest = axis.nyquist if axis.grid else np.fmax(by_ticks, 2 * (frequency or np.nan))
    forcing = follow(time, reference.values[order], frequency, highest)
    zero = "the trigger's rising edge" if forcing.is_trigger else "the reference's maximum"
    return Timing(zero, forcing.frequency, origin, forcing=forcing)


def find_timing(data: Recording, options: Options) -> Timing:
    """Of a file of velocities."""
    frequency = options.frequency or np.nan
    is_sorted = data.signal.axis.has_clock and not np.any(
        data.signal.time[1:] < data.signal.time[:-1]
    )
    if data.angle is not None:
        turns = data.angle.astype(float) / (2 * np.pi)
        return Timing("angle 0", frequency, data.signal.axis.origin, is_sorted, turns)
    if data.reference is not None:
        return from_reference(data.reference, options.frequency, data.signal.axis.origin)
    if _restarts(data.signal.time, data.signal.axis.origin, frequency):
        turns = frequency * (data.signal.time + float(data.signal.axis.origin))
        return Timing("the restart of the clock", frequency, data.signal.axis.origin, False, turns)
    return Timing("t = 0", frequency, data.signal.axis.origin)
