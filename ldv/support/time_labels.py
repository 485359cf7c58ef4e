"""Hold the labels of a DataArray against what `ldv.fit` is told about its samples.

`fit` takes the samples from the last axis, and their times from its arguments. Labels that say
otherwise point to a mistake, which would give a wrong number in silence.
"""

import re
import warnings
from typing import Any

import numpy as np
import xarray as xr

from ldv.support.checks import Array
from ldv.support.labels import unit_of
from ldv.support.warning_types import ReadingWarning

ALONG_TIME = re.compile(r"t|(.*_)?(time|sample)s?(_.*)?", re.IGNORECASE)  # names of dimensions
SECONDS = {"h": 3600, "min": 60, "s": 1, "ms": 1e-3, "us": 1e-6, "µs": 1e-6, "ns": 1e-9}
SLACK = 0.25  # samples by which a time may be off, as rounding leaves it


def _seconds(ticks: xr.DataArray) -> Array | None:
    """The `ticks` of a coordinate in s. Dates count from the first.

    Any unit that is not in SECONDS is taken as s. Whole numbers without such a unit count
    samples, and give None.
    """
    if ticks.dtype.kind in "mM":
        zero = ticks.values[0] if ticks.dtype.kind == "M" else 0
        return (ticks.values - zero) / np.timedelta64(1, "s")
    unit = unit_of(ticks, "")
    if ticks.dtype.kind != "f" and unit not in SECONDS:
        return None
    return ticks.values.astype(float) * SECONDS.get(unit, 1)


def require_samples_last(name: str, values: Any, sample_rate: Array) -> None:
    """Refuse a DataArray whose labels show that its samples do not lie on its last axis."""
    if not isinstance(values, xr.DataArray) or values.ndim < 2:
        return
    *others, last = values.dims
    if ALONG_TIME.fullmatch(str(last)):
        return
    message = f"{name} must have its samples on the last axis, got dimensions {values.dims}"
    for dim in others:
        if not (ALONG_TIME.fullmatch(str(dim)) or values[dim].dtype.kind in "mM"):
            continue
        advice = f"{message}: use {name}.transpose(..., {dim!r})"
        time = _seconds(values[dim])
        if time is None or len(time) < 2 or np.allclose((time[1] - time[0]) * sample_rate, 1, 0.01):
            raise ValueError(advice)
        # Times at another spacing may label the bursts.
        advice += f", or rename {last!r} to 'sample' if it holds them"
        warnings.warn(ReadingWarning(advice), stacklevel=3)
    if last == "burst":
        raise ValueError(message)


def _sample_times(values: Any) -> Array | None:
    """The times in s along the last axis of a DataArray, if it has any."""
    for name, ticks in getattr(values, "coords", {}).items():
        is_time = ALONG_TIME.fullmatch(str(name)) and "sample" not in str(name).lower()
        is_candidate = ticks.dims == values.dims[-1:] and (is_time or ticks.dtype.kind in "mM")
        if is_candidate and (time := _seconds(ticks)) is not None:
            return time
    return None


def compare_times(values: Any, sample_rate: Array, first_sample: Array) -> None:
    """Warn if the time coordinate of `values` is not (first_sample + 0, 1, 2, …)/sample_rate.

    A coordinate that starts at 0 may count from each burst's own start, whatever `first_sample`.
    """
    time = _sample_times(values)
    if time is None or sample_rate.size != 1:
        return
    rate = sample_rate.item()
    off = np.abs((time - time[0]) * rate - np.arange(len(time))).max()
    if not off <= SLACK:
        problem = (
            f"has a median step of {np.median(np.diff(time)):.6g} s, and is up to {off:.3g} "
            f"samples off sample_rate = {rate:.6g} Hz: correct sample_rate or the coordinate's "
            "units, or use ldv.analyze, which takes any times"
        )
    elif time[0] and np.all(np.abs(time[0] * rate - first_sample) > SLACK):
        problem = f"starts at {time[0]:.9g} s: for the phase at t = 0, pass first_sample="
        problem += f"{time[0] * rate:.12g}"
    else:
        return
    warnings.warn(ReadingWarning(f"the time coordinate is not used, and {problem}"), stacklevel=3)
