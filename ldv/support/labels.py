"""Labelled input and output, so that the numerical code can work on plain numpy arrays.

`unlabel` lines up arguments by the names of their dimensions and strips their labels. The `Frame`
that it returns puts those labels on the results. `describe` gives each variable of a result its
`units` and `long_name`, from one table of the project's quantities.
"""

import re
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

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


def unit_of(values: Any, default: str) -> str:
    """The `units` attribute of a DataArray that has one."""
    return str(getattr(values, "attrs", {}).get("units", default))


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
    """The shape and labels that a set of arguments broadcasts to."""

    shape: tuple[int, ...]
    dims: tuple[Hashable, ...]
    coords: dict[Hashable, xr.Variable]

    def dataset(self, variables: dict[str, Any], **quantities: tuple[str, str]) -> xr.Dataset:
        """The variables, broadcast and described. They displace coordinates of the same name."""
        known = QUANTITIES | quantities
        renamed: dict[Hashable, str] = {dim: f"{dim}_in" for dim in self.dims if dim in variables}
        dims = [renamed.get(dim, dim) for dim in self.dims]
        data = {}
        for name, values in variables.items():
            if np.shape(values) != self.shape:
                values = np.broadcast_to(values, self.shape).copy()
            units, long_name = _quantity(name, known)
            data[name] = xr.Variable(dims, values, {"units": units, "long_name": long_name})
        coords = {
            f"{name}_in" if name in variables else name: (
                [renamed.get(dim, dim) for dim in coord.dims],
                coord.data,
                coord.attrs,
            )
            for name, coord in self.coords.items()
        }
        return xr.Dataset(data, coords)


def unlabel(**arguments: Any) -> tuple[list[Any], Frame]:
    """Line arguments up for numpy: DataArrays by dimension name, plain arrays by position."""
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
    return values, Frame(shape, leading + dims, coords)
