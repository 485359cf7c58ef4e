"""Labelled input and output, so that the numerical code can work on plain numpy arrays.

`unlabel` lines up arguments by the names of their dimensions and strips their labels. The `Frame`
that it returns puts those labels on the results, and NaN wherever an argument was NaN. `describe`
gives each variable of a result its `units` and `long_name`, from one table of the quantities.
"""

import re
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from ldv.support import checks
from ldv.support.checks import unit_of

# name: (units, long_name). Names that end in a suffix below are derived from their stem.
QUANTITIES = {
    "mean_flow": ("m/s", "mean flow velocity"),
    "amplitude": ("m/s", "acoustic velocity amplitude"),
    "phase": ("rad", "acoustic phase at t = 0"),
    "phasor": ("m/s", "complex acoustic amplitude"),
    "flow_mean": ("m/s", "mean of the bursts' mean flows"),
    "flow_scatter": ("m/s", "standard deviation of the mean flow between bursts"),
    "noise": ("m/s", "velocity noise"),
    "velocity": ("m/s", "particle velocity"),
    "time": ("s", "time"),
    "frequency": ("Hz", "acoustic frequency"),
    "snr_db": ("dB", "signal-to-noise ratio"),
    "velocity_ratio": ("1", "acoustic amplitude over mean flow"),
    "n_samples": ("1", "number of samples"),
    "n_periods": ("1", "acoustic periods in a burst"),
    "n_bursts": ("1", "number of bursts"),
    "burst": ("1", "burst label"),
    "parameter": ("1", "parameter"),
    "row": ("1", "parameter"),
    "column": ("1", "parameter"),
    "case": ("1", "case label"),
    "burst_time": ("s", "time of the burst's centre"),
    "burst_start": ("1", "index of the burst's first sample"),
    "burst_stop": ("1", "index after the burst's last sample"),
    "tone_detected": ("1", "a tone stands out of the noise, at a 1 % risk of false alarm"),
    "amplitude_limit": ("m/s", "95 % upper limit on the amplitude"),
    "amplitude_resolved": ("1", "amplitude stands clear of its error in every direction"),
}
FITTED_IN_DATA_UNIT = (
    "mean_flow",
    "amplitude",
    "amplitude_limit",
    "noise",
    "flow_mean",
    "flow_scatter",
)
# suffix: (the power of the stem's unit, the long name).
SUFFIXES = {
    "_std": (1, "standard deviation of the {}"),
    "_var": (2, "variance of the {}"),
    "_bias": (1, "bias of the {}"),
    "_mse": (2, "mean squared error of the {}"),
    "_crb": (2, "Cramér-Rao bound on the variance of the {}"),
    "_se": (1, "sampling error of the {}"),
}


def _quantity(name: str, known: dict[str, tuple[str, str]]) -> tuple[str, str]:
    """(units, long_name) of a variable: known as it is, or derived from its suffix."""
    if name in known:
        return known[name]
    for suffix, (power, template) in SUFFIXES.items():
        if name.endswith(suffix):
            units, long_name = _quantity(name.removesuffix(suffix), known)
            squared = f"({units})^2" if "/" in units else f"{units}^2"
            return units if power == 1 else squared, template.format(long_name)
    raise KeyError(f"no units are known for {name!r}: pass {name}=(units, long_name)")


def describe(dataset: xr.Dataset, **quantities: tuple[str, str]) -> xr.Dataset:
    """Set `units` and `long_name` in place; `quantities` adds to or overrides the usual ones.

    Coordinates of unknown name, or with attributes of their own, are the caller's and stay.
    """
    known = QUANTITIES | quantities
    for name, variable in dataset.variables.items():
        if name in dataset.coords and (variable.attrs or name not in known):
            continue
        if "units" not in variable.attrs or name in quantities:
            units, long_name = _quantity(str(name), known)
            variable.attrs = {"units": units, "long_name": long_name}
    return dataset


def common_unit(**signals: Any) -> str:
    """The unit that the DataArrays among `signals` state, else m/s. Plain numbers share it."""
    # A noise level computed from an SNR inherits that array's label, "dB", from xarray. Such
    # labels are no unit of a velocity, and are passed over.
    factors = {units for units, _ in QUANTITIES.values()} - {"m/s"} | {"", "m"}
    stated = {name: unit_of(value, "") for name, value in signals.items()}
    stated = {name: u for name, u in stated.items() if u not in factors and "^2" not in u}
    if len({re.sub(r"[ .]?s(\^|\*\*)?-1$", "/s", unit) for unit in stated.values()}) > 1:
        got = " and ".join(stated.values())
        raise ValueError(f"{' and '.join(stated)} must be in the same unit, got {got}")
    return next(iter(stated.values()), "m/s")


def in_unit(unit: str) -> dict[str, tuple[str, str]]:
    """Descriptions for a fit to data in `unit`: its results are in that unit too."""
    return {name: (unit, QUANTITIES[name][1]) for name in FITTED_IN_DATA_UNIT}


@dataclass(frozen=True)
class Frame:
    """The shape and labels that a set of arguments broadcasts to, and where one of them is NaN."""

    shape: tuple[int, ...]
    dims: tuple[Hashable, ...]
    coords: dict[Hashable, xr.Variable]
    missing: checks.Array

    def _spread(self, values: checks.Array, n_own: int) -> checks.Array:
        """`values` in every cell, and blank in the missing ones. Its last `n_own` axes stay."""
        shape = self.shape + values.shape[values.ndim - n_own :]
        if self.missing.any():
            blank: Any = {"b": False, "U": ""}.get(values.dtype.kind, np.nan)
            is_missing = self.missing.reshape(self.missing.shape + (1,) * n_own)
            values = np.where(is_missing, blank, values if values.size else blank)
        return values if values.shape == shape else np.broadcast_to(values, shape).copy()

    def dataset(self, variables: dict[str, Any], **quantities: tuple[str, str]) -> xr.Dataset:
        """The variables, broadcast and described.

        One with further dimensions is given as (their names, values), with those axes last. A
        label of the arguments that is named like any of these gets the suffix `_in`.
        """
        pairs = {name: v if isinstance(v, tuple) else ([], v) for name, v in variables.items()}
        taken = {*pairs, *(dim for own, _ in pairs.values() for dim in own)}

        def free(labels: Iterable[Hashable]) -> list[Hashable]:
            return [f"{label}_in" if label in taken else label for label in labels]

        data = {}
        for name, (own, values) in pairs.items():
            units, long_name = _quantity(name, QUANTITIES | quantities)
            spread = self._spread(np.asarray(values), len(own))
            data[name] = (free(self.dims) + own, spread, {"units": units, "long_name": long_name})
        coords = [(free(coord.dims), coord.data, coord.attrs) for coord in self.coords.values()]
        return xr.Dataset(data, dict(zip(free(self.coords), coords, strict=True)))


def _without_gaps(value: Any, missing: checks.Array) -> checks.Array:
    """An argument with its value in the first complete cell copied into the `missing` ones.

    The checks and formulas then meet no NaN. If no cell is complete, they get no cell at all.
    """
    complete = np.broadcast_to(value, missing.shape)[~missing]
    return np.where(missing, complete[0], value) if complete.size else complete


def unlabel(*in_any_unit: str, **arguments: Any) -> tuple[list[Any], Frame]:
    """Line arguments up for numpy: DataArrays by dimension name, plain arrays by position.

    A stated unit must be SI, except on the arguments that are named `in_any_unit`. A cell in which
    any argument is NaN is not checked, and `Frame.dataset` leaves it blank.
    """
    for name in arguments.keys() - in_any_unit:
        checks.require_si(name, arguments[name])
    labelled = [value for value in arguments.values() if isinstance(value, xr.DataArray)]
    if len(labelled) > 1:
        xr.align(*labelled, join="exact", copy=False)
    dims = tuple(dict.fromkeys(dim for array in labelled for dim in array.dims))
    coords = {name: c.variable for array in labelled[::-1] for name, c in array.coords.items()}
    values = [
        value.variable.set_dims(dims).transpose(*dims).values
        if isinstance(value, xr.DataArray)
        else value
        for value in arguments.values()
    ]
    shapes = {name: np.shape(value) for name, value in zip(arguments, values, strict=True)}
    try:
        shape = np.broadcast_shapes(*shapes.values())
    except ValueError:
        listed = ", ".join(f"{name} {shape}" for name, shape in shapes.items() if shape)
        raise ValueError(f"shapes must broadcast together, got {listed}") from None
    spare = (f"dim_{k}" for k in range(2 * len(shape)) if f"dim_{k}" not in dims)
    leading = tuple(next(spare) for _ in range(len(shape) - len(dims)))
    missing = np.zeros(shape, bool)
    for name, value in zip(arguments, values, strict=True):
        missing |= value is not None and np.isnan(checks.real(name, value))
    if missing.any():
        values = [value if value is None else _without_gaps(value, missing) for value in values]
    return values, Frame(shape, leading + dims, coords, missing)
