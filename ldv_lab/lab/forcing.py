"""Find the forcing's phase at each sample, which is what the wave's phase is counted from.

It comes from the first of these that the recording has: an encoder's angle, a reference signal, a
clock that restarts at every cycle, or simply the stated frequency times the file's time.
"""

from fractions import Fraction
from typing import NamedTuple

import numpy as np

from ldv.support.checks import Array
from ldv_lab.channel import Channel, Recording
from ldv_lab.wave.reference import Forcing, follow
from ldv_lab.wave.series import Followed, Series

CYCLE_SPAN = (0.9, 1.1)  # periods that a clock spans if it restarts at every cycle
ONE_SWEEP = 1.5  # cycles: rows sorted by angle span one, and a record in its own order many


class Timing(NamedTuple):
    """How the samples are tied to one tone of the forcing."""

    zero: str  # what phase 0 is, in words
    frequency: float  # Hz; NaN if it is neither given nor measured
    origin: Fraction  # s on the file's clock, from which the fit's times count
    has_clock: bool = True  # else the rows' numbers stand in for times
    turns: Array | None = None  # the forcing's phase in cycles, where the file gives it
    forcing: Forcing | None = None  # where it was followed in a reference
    is_order_lost: bool = False  # the rows are sorted by phase, and nothing tells their sequence

    def times(self, data: Recording) -> Array:
        """What the samples are ordered by: their times in s from `origin`, or their rows."""
        return data.signal.time if self.has_clock else data.signal.axis.row


def runs_backward(time: Array) -> bool:
    """Whether any time is earlier than the one before."""
    return bool(np.any(time[1:] < time[:-1]))


def _is_one_sweep(turns: Array) -> bool:
    """Whether these phases, in cycles, pass through the cycle only once from first to last."""
    # The start of a long record usually settles it, at no cost.
    parts = (turns[:10_000], turns)
    return all(np.ptp(np.unwrap(part, period=1)) < ONE_SWEEP for part in parts)


def _from_angle(signal: Channel, angle: Array, frequency: float) -> Timing:
    """An encoder gives the phase, `angle` in rad. Times then only put the samples in sequence.

    The errors need that sequence, since slow turbulence shows only in it. The rows usually have
    it. If they were sorted by angle, a running clock restores it, but one that restarts cannot.
    """
    axis, turns = signal.axis, angle.astype(float) / (2 * np.pi)
    if not _is_one_sweep(turns):
        has_clock = axis.has_clock and not runs_backward(signal.time)
        return Timing("angle 0", frequency, axis.origin, has_clock, turns)
    has_clock = axis.has_clock and not _is_one_sweep(turns[np.argsort(signal.time)])
    return Timing("angle 0", frequency, axis.origin, has_clock, turns, is_order_lost=not has_clock)


def _restarts(signal: Channel, frequency: float) -> bool:
    """Whether the times go back again and again, and keep within one period of `frequency` (Hz)."""
    time = signal.time
    if np.count_nonzero(time[1:] < time[:-1]) < 2:
        return False
    early, late = frequency * (np.quantile(time, [0.01, 0.99]) + float(signal.axis.origin))
    return bool(CYCLE_SPAN[0] < late - early and late - min(early, 0) < CYCLE_SPAN[1])


def from_reference(reference: Channel, frequencies: list[float], origin: Fraction) -> list[Timing]:
    """Follow each tone on the reference's own samples, with times that count from `origin` (s).

    The tones are near `frequencies` (Hz). If there are none, the strongest is followed.
    """
    axis, time = reference.axis, reference.time
    if axis.origin != origin:
        time = time + float(axis.origin - origin)
    highest = axis.nyquist
    if not axis.grid and axis.resolution:  # uneven times have aliases too, at the clock's own rate
        highest = max(0.5 / axis.resolution, 2 * max(frequencies, default=0))
    series = Series(time, reference.values, nyquist=highest)
    if runs_backward(time):
        series = series.take(np.argsort(time, kind="stable"))
    forcings = follow(series, frequencies)
    zero = "the trigger's rising edge" if forcings[0].is_trigger else "the reference's maximum"
    return [Timing(zero, each.track.frequency, origin, forcing=each) for each in forcings]


def find_timings(data: Recording, frequencies: list[float]) -> list[Timing]:
    """Each tone's timing in a recording of velocities, given the stated `frequencies` (Hz)."""
    signal, origin = data.signal, data.signal.axis.origin
    if data.angle is not None:
        return [_from_angle(signal, data.angle, frequencies[0] if frequencies else np.nan)]
    if data.reference is not None:
        return from_reference(data.reference, frequencies, origin)
    if len(frequencies) == 1 and _restarts(signal, frequencies[0]):
        turns = frequencies[0] * (signal.time + float(origin))
        return [Timing("the restart of the clock", frequencies[0], origin, False, turns)]
    return [Timing("t = 0", frequency, origin) for frequency in frequencies]


def followed(data: Recording, timings: list[Timing]) -> Followed | None:
    """What the wave fit needs to know of the reference behind `timings`, if there is one."""
    stds = tuple(timing.forcing.frequency_std for timing in timings if timing.forcing)
    frequencies = tuple(timing.frequency for timing in timings)
    return Followed(frequencies, stds, data.reference_has_own_times) if stds else None


def measured_turns(timings: list[Timing], time: Array) -> Array | None:
    """The phase in cycles at `time` (s), with a row for each of several tones.

    It is None if the phase is not measured, and so is just the frequency times the time.
    """
    rows = [timing.forcing.track.turns(time) for timing in timings if timing.forcing]
    if not rows:
        return timings[0].turns
    return rows[0] if len(rows) == 1 else np.array(rows)
