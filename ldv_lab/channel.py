"""A channel: values with their own times and unit. It stands between reading and fitting.

The readers turn a file, or data in memory, into channels, and the fits need to know nothing else
about the source. A `Recording` is the signal's channel together with what was recorded beside it.

Records may be long and their clocks far from zero. So a `TimeAxis` keeps the large offset apart,
as an exact fraction, and keeps even times as a rate, which takes no memory until they are used.
"""

from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

import numpy as np
import xarray as xr

from ldv.support.checks import Array, positive_scalar

Rows = slice | Array  # a run of consecutive samples, or the numbers of any samples, from 0
# What a DataArray from `to_xarray` needs to be read back without loss: the name of the coordinate
# with the last digits of its times, and of the attribute which says that its unit is only a guess.
TIME_REMAINDER, ASSUMED_UNITS = "time_remainder", "assumed"
# If a clock starts this many record lengths from zero, float64 rounds its times noticeably.
LARGE_OFFSET = 1e3


class Grid(NamedTuple):
    """The even spacing of a sampled trace."""

    step: float  # s
    is_exact: bool  # else the times are rounded or jittered about the grid
    has_jumps: bool = False  # the spacing holds only piece by piece


@dataclass(eq=False)
class TimeAxis:
    """When each sample was taken: at `origin` + `time`, in s on the source's clock."""

    size: int
    origin: Fraction = Fraction(0)
    rate: float = 1.0  # Hz; it gives the times where there are no stamps
    stamps: Array | None = None  # s since the origin
    places: Array | None = None  # each sample's place on the grid, if that is not 0, 1, 2, …
    grid: Grid | None = None  # None for uneven times, such as those of particles
    resolution: float = 0.0  # s: uneven or rounded times are multiples of this; 0 if of nothing
    has_clock: bool = True  # else `time` only numbers the rows
    date: Fraction | None = None  # the instant of t = 0 in s since 1970, if the source tells it

    @cached_property
    def row(self) -> Array:
        """Each sample's place on the grid. Lost samples leave gaps in it."""
        return np.arange(self.size, dtype=float) if self.places is None else self.places

    @property
    def time(self) -> Array:
        """In s since the origin."""
        return self._even_time if self.stamps is None else self.stamps

    @cached_property
    def _even_time(self) -> Array:
        time = np.arange(self.size, dtype=float) if self.places is None else self.places.copy()
        time /= self.rate
        return time

    @property
    def is_complete(self) -> bool:
        """Whether `row` is 0, 1, 2, …"""
        return self.places is None

    @property
    def first_time(self) -> float:
        """`time[0]`, without building `time`."""
        if self.stamps is not None:
            return float(self.stamps[0])
        return 0.0 if self.places is None else float(self.places[0] / self.rate)

    @property
    def nyquist(self) -> float:
        """Half the sample rate, in Hz. Uneven times have no such limit."""
        return float(f"{0.5 / self.grid.step:.9g}") if self.grid else np.inf

    def set_rate(self, rate: float) -> None:
        """While the axis is being built: space the samples evenly, at `rate` in Hz."""
        rate = positive_scalar("sample_rate", rate)
        self.rate, self.grid = rate, Grid(1 / rate, is_exact=True)
        self.stamps, self.resolution = None, 0.0

    def between(self, start: float = -np.inf, stop: float = np.inf) -> Rows:
        """The samples from `start` to `stop`, both included, in s on the source's clock."""
        slack = 1e-6 * self.grid.step if self.grid else 0.0  # rounding must not cost an end sample
        early, late = start - float(self.origin) - slack, stop - float(self.origin) + slack
        rows = np.flatnonzero((self.time >= early) & (self.time <= late))
        is_one_run = len(rows) > 0 and rows[-1] - rows[0] == len(rows) - 1
        return slice(int(rows[0]), int(rows[-1]) + 1) if is_one_run else rows

    def take(self, rows: Rows) -> "TimeAxis":
        """The axis of these samples alone. Each keeps its time on the source's clock."""
        stamps = None if self.stamps is None else self.stamps[rows]
        if self.places is not None or not isinstance(rows, slice):
            places = self.row[rows]
            return replace(self, size=len(places), stamps=stamps, places=places)
        kept = range(self.size)[rows]
        skipped = kept.start / Fraction(self.rate) if stamps is None else 0
        return replace(self, size=len(kept), stamps=stamps, origin=self.origin + skipped)


@dataclass(eq=False)
class Channel:
    """The usable samples of one quantity. `values` may share memory with the caller's data."""

    values: Array  # float64, but a raw record or a reference keeps the width of its source
    unit: str
    name: str
    axis: TimeAxis
    n_dropped: int = 0  # rows that lacked a number or a time
    is_unit_assumed: bool = False  # the source gave no unit

    @property
    def time(self) -> Array:
        """In s since `axis.origin`."""
        return self.axis.time

    def take(self, rows: Rows) -> "Channel":
        """The channel of these samples alone."""
        return replace(self, values=self.values[rows], axis=self.axis.take(rows))

    def on_clock_of(self, other: "Channel") -> "Channel":
        """This channel with the other's t = 0, if the sources tell the date of both zeros."""
        own, wanted = self.axis.date, other.axis.date
        if own is None or wanted is None or own == wanted:
            return self
        origin = self.axis.origin + own - wanted
        return replace(self, axis=replace(self.axis, origin=origin, date=wanted))


@dataclass(eq=False)
class Recording:
    """A signal, and what was recorded with it. `angle` and `transit` share the signal's times."""

    signal: Channel
    reference: Channel | None = None  # the forcing, at its own times but with the signal's t = 0
    angle: Array | None = None  # rad: an encoder's phase of the forcing
    transit: Array | None = None  # each particle's transit time, in s if `transit_in_seconds`
    transit_in_seconds: bool = False
    position: dict[str, float] = field(default_factory=dict)  # of the probe: x, y and z in m

    @property
    def reference_has_own_times(self) -> bool:
        """If so, another converter than the signal's may have taken it, on a clock of its own."""
        return self.reference is not None and self.reference.axis is not self.signal.axis

    def take(self, rows: Rows) -> "Recording":
        """The recording of these samples of the signal. The reference stays whole."""
        angle = None if self.angle is None else self.angle[rows]
        transit = None if self.transit is None else self.transit[rows]
        return replace(self, signal=self.signal.take(rows), angle=angle, transit=transit)

    def to_xarray(self) -> xr.DataArray:
        """The signal along "time" (s), with its transit times and position as coordinates."""
        signal, axis = self.signal, self.signal.axis
        origin, seconds = float(axis.origin), {"units": "s"}
        time = origin + axis.time
        about_time = seconds | {"long_name": "time"}
        if axis.date is not None:
            about_time["time_zero"] = str(np.datetime64(round(axis.date * 10**9), "ns"))
        coords: dict[str, tuple] = {"time": ("time", time, about_time)}
        if abs(origin) > LARGE_OFFSET * np.ptp(axis.time):
            # Keep what rounding took from the times, so that `analyze` can restore them.
            remainder = axis.time - (time - origin) + float(axis.origin - Fraction(origin))
            coords[TIME_REMAINDER] = "time", remainder, seconds
        if axis.grid and not axis.grid.has_jumps and not axis.is_complete:
            coords["row"] = "time", axis.row
        if self.transit is not None:
            about_transit = seconds if self.transit_in_seconds else {}
            coords["transit_time"] = "time", self.transit, about_transit
        coords |= {name: ((), metres, {"units": "m"}) for name, metres in self.position.items()}
        attrs = {"units": signal.unit}
        if signal.is_unit_assumed:
            attrs[ASSUMED_UNITS] = signal.unit
        name = None if signal.name in ("", *coords) else signal.name
        return xr.DataArray(signal.values, coords, dims="time", name=name, attrs=attrs)
