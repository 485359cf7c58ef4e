"""The dataset that `analyze` returns: its variables, and how many results become one and back.

A *single result* belongs to one file, one channel and one tone, and its estimates are scalars. A
campaign is a grid of single results along the dimensions `file`, `channel` and `tone`. `combine`
builds that grid and `split` takes it apart, so that texts, tables and figures only ever have to
deal with a list of single results.
"""

import math
from collections.abc import Sequence
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from ldv.support import storage
from ldv_lab.lab.options import Options
from ldv_lab.readers.table import printable
from ldv_lab.wave.fit import describe_wave

CAMPAIGN_DIMS = ("file", "channel", "tone")
POSITION = ("x", "y", "z")
ESTIMATES = ["mean_flow", "mean_flow_std", "amplitude", "amplitude_std", "phase", "phase_std"]


class Field(NamedTuple):
    """How one scalar of a single result is reported."""

    # What stands in a row that lacks it, as after an error. With None, the row goes without it.
    blank: Any = None
    is_shared: bool = False  # by the tones of a signal, which are fitted together
    # (units, long_name), unless `describe_wave` knows them or the name ends in "_std". The units
    # may be those of the {signal}, the {reference} or the {gain}.
    meaning: tuple[str, str] | None = None


# Every scalar of a result, in the order of the columns of analysis.csv. A new one goes at the end.
FIELDS = {
    "mean_flow": Field(np.nan, is_shared=True),
    "mean_flow_std": Field(np.nan, is_shared=True),
    "amplitude": Field(np.nan),
    "amplitude_std": Field(np.nan),
    "phase": Field(np.nan),
    "phase_std": Field(np.nan),
    "amplitude_limit": Field(np.nan),
    "residual_rms": Field(
        np.nan,
        is_shared=True,
        meaning=("{signal}", "root mean square of the velocity less the fit"),
    ),
    "tone_detected": Field(False),
    "amplitude_resolved": Field(False),
    "n_samples": Field(0, is_shared=True),
    "n_dropped": Field(0, is_shared=True, meaning=("1", "rows dropped for lack of a number")),
    "n_outliers": Field(0, is_shared=True, meaning=("1", "points, or Doppler events, set aside")),
    "n_bursts": Field(0, is_shared=True),
    "unit": Field("", is_shared=True, meaning=("1", "unit of the mean flow and the amplitude")),
    "reading": Field(
        "", is_shared=True, meaning=("1", "how the file was read, a line for each note")
    ),
    "warnings": Field(
        "", is_shared=True, meaning=("1", "warnings about the result, a line for each")
    ),
    "error": Field("", is_shared=True, meaning=("1", "why the file could not be analysed")),
    "phase_zero": Field(
        "", is_shared=True, meaning=("1", "the instant at which the phase is given")
    ),
    "fitted_frequency": Field(),
    "fitted_frequency_std": Field(),
    "reference_amplitude": Field(meaning=("{reference}", "amplitude of the reference")),
    "reference_amplitude_std": Field(),
    "reference_unit": Field(is_shared=True, meaning=("1", "unit of the reference's amplitude")),
    "gain": Field(meaning=("{gain}", "amplitude over that of the reference")),
    "gain_std": Field(),
    **{axis: Field(meaning=("m", f"position of the probe along {axis}")) for axis in POSITION},
    "frequency": Field(np.nan),
}
# (units, long_name) of the variables that are no columns: the grid, and the lists in a result.
OTHER_MEANINGS = {
    "file": ("1", "file analysed"),
    "channel": ("1", "signal analysed"),
    "tone": ("Hz", "frequency that was asked for"),
    "phase_bin": ("rad", "phase of the forcing at the middle of the bin"),
    "phase_bin_mean": ("{signal}", "mean in the bin"),
    "phase_bin_rms": ("{signal}", "root mean square about that mean"),
    "phase_bin_count": ("1", "samples in the bin"),
    "burst_mean_flow": ("m/s", "mean flow of this burst"),
    "burst_file": ("1", "file that the burst is from"),
    "burst_channel": ("1", "channel that the burst is from"),
}


def gain_unit(unit: str, reference_unit: str) -> str:
    """The unit of a signal over that of its reference, such as (m/s)/Pa."""
    if unit == reference_unit and unit != "a.u.":
        return "1"
    return "/".join(f"({each})" if "/" in each else each for each in (unit, reference_unit))


def _common_unit(dataset: xr.Dataset, name: str) -> str | None:
    """The unit that the text variable `name` holds, if all the results agree on one."""
    found = set(np.ravel(dataset.get(name, ""))) - {""}
    return str(found.pop()) if len(found) == 1 else None


def describe(dataset: xr.Dataset, options: Options) -> xr.Dataset:
    """Give each variable its `units` and `long_name`, and store the `options` with them."""
    for name, variable in dataset.data_vars.items():
        if not variable.dims and name not in FIELDS:
            raise KeyError(f"{name} would reach no output: add it to FIELDS")
    signal, reference = (_common_unit(dataset, name) for name in ("unit", "reference_unit"))
    units = {
        "signal": signal or "see the variable 'unit'",
        "reference": reference or "see the variable 'reference_unit'",
        "gain": "see the variables 'unit' and 'reference_unit'",
    }
    if signal and reference:
        units["gain"] = gain_unit(signal, reference)
    meanings = OTHER_MEANINGS | {name: f.meaning for name, f in FIELDS.items() if f.meaning}
    meanings = {name: (unit.format(**units), text) for name, (unit, text) in meanings.items()}
    described = describe_wave(dataset, units["signal"], **meanings)
    return described.assign_attrs(parameters=storage.as_json(options.parameters()))


def labels(name: str, channel: str | None, tone: float | None) -> dict[str, Any]:
    """The coordinates that place a single result in a campaign."""
    given = {"file": printable(name), "channel": channel, "tone": tone}
    return {dim: label for dim, label in given.items() if label is not None}


def failures(
    name: str, channels: Sequence[str | None], options: Options, error: str
) -> list[xr.Dataset]:
    """The single results, one for each channel and tone, of signals that could not be analysed."""
    places = product(channels, options.tone_labels)
    return [xr.Dataset({"error": error}, labels(name, *place)) for place in places]


def as_row(single: xr.Dataset) -> dict[str, Any]:
    """The scalars of a single result as plain Python values. `frequency` is NaN if unknown."""
    scalars = {name: each.values.item() for name, each in single.variables.items() if not each.ndim}
    scalars.setdefault("frequency", scalars.get("tone", np.nan))
    row: dict[str, Any] = {name: scalars[name] for name in ("file", "channel") if name in scalars}
    for name, field in FIELDS.items():
        if name in scalars or field.blank is not None:
            row[name] = scalars.get(name, field.blank)
    return row


def has_failed(single: xr.Dataset) -> bool:
    """Whether this result holds an error in place of estimates."""
    return "error" in single and bool(single.error.item())


def require_estimates(singles: Sequence[xr.Dataset]) -> None:
    """Refuse results among which none has estimates."""
    if all(map(has_failed, singles)):
        found = f"only an error: {singles[0].error.item()}" if singles else "nothing"
        raise ValueError(f"result holds {found}")


def _blank_like(value: Any) -> Any:
    """What stands in for `value` in a result that lacks it: NaN, 0, False or an empty text."""
    array = np.asarray(value)
    return np.full_like(array, np.nan) if array.dtype.kind == "f" else np.zeros_like(array)


def _stack(values: list[Any], sizes: dict[str, int], own_dims: tuple[Any, ...]) -> xr.Variable:
    """One variable on the grid `sizes`, from its value in each single result (None if absent)."""
    blank = _blank_like(next(value for value in values if value is not None))
    stacked = np.array([blank if value is None else value for value in values])
    return xr.Variable((*sizes, *own_dims), stacked.reshape(*sizes.values(), *blank.shape))


def _all_bursts(singles: Sequence[xr.Dataset]) -> xr.Dataset:
    """The Doppler bursts of all records in one row, each with the file and channel it is from."""
    parts = []
    for single in singles:
        if "burst" in single.dims:
            part = single[[name for name in single if "burst" in single[name].dims]]
            for dim in ("file", "channel") if "channel" in single.coords else ("file",):
                part[f"burst_{dim}"] = "burst", np.repeat(single[dim].item(), single.sizes["burst"])
            parts.append(part.reset_coords(drop=True))
    return xr.concat(parts, "burst") if parts else xr.Dataset()


def _grid(singles: Sequence[xr.Dataset]) -> dict[str, list[Any]]:
    """The labels along `file`, and along `channel` and `tone` if the results have such labels."""
    within_file = {
        dim: list(dict.fromkeys(single[dim].item() for single in singles))
        for dim in ("channel", "tone")
        if dim in singles[0].coords
    }
    per_file = math.prod(map(len, within_file.values()))
    return {"file": [single.file.item() for single in singles[::per_file]]} | within_file


def _stack_all(singles: Sequence[xr.Dataset], sizes: dict[str, int]) -> dict[str, xr.Variable]:
    """Every variable but those of bursts, with all the dimensions of the grid `sizes`."""
    rows = [as_row(single) for single in singles]
    names = dict.fromkeys(name for row in rows for name in row if name not in CAMPAIGN_DIMS)
    variables = {name: _stack([row.get(name) for row in rows], sizes, ()) for name in names}
    example = next(single for single in singles if not has_failed(single))
    for name, variable in example.variables.items():
        if variable.dims == (name,):  # the orders of the harmonics, or the middles of the bins
            variables[str(name)] = variable
        elif variable.dims in (("harmonic",), ("phase_bin",)):
            lists = [single[name].values if name in single else None for single in singles]
            variables[str(name)] = _stack(lists, sizes, variable.dims)
    return variables


def combine(singles: Sequence[xr.Dataset], options: Options) -> xr.Dataset:
    """One dataset from single results, which come ordered by file, then channel, then tone.

    It has the dimension `file`, and `channel` and `tone` if the results are labelled with those.
    Each variable keeps only the dimensions along which it can differ.
    """
    coords: dict[str, Any] = _grid(singles)
    sizes = {dim: len(ticks) for dim, ticks in coords.items()}
    variables = _stack_all(singles, sizes)
    for name in variables:
        if name in FIELDS and FIELDS[name].is_shared:
            variables[name] = variables[name].isel(tone=0, missing_dims="ignore")
    for axis in POSITION:
        if axis in variables:  # fmax skips the NaN of a channel that failed
            by_file = variables.pop(axis).values.reshape(sizes["file"], -1)
            coords[axis] = "file", np.fmax.reduce(by_file, axis=1)
    coords["frequency"] = variables.pop("frequency")
    if options.frequencies and not options.has_reference:  # it was stated, and not measured
        coords["frequency"] = ("tone", coords["tone"]) if "tone" in sizes else options.frequency
    bursts = _all_bursts(singles[:: sizes.get("tone", 1)])
    return describe(xr.Dataset(variables, coords).merge(bursts), options)


def split(result: xr.Dataset, dims: Sequence[str] = CAMPAIGN_DIMS) -> list[xr.Dataset]:
    """The parts of a `result` of `analyze`, one for each place on the grid of `dims`."""
    if not (isinstance(result, xr.Dataset) and {"file", "reading"} <= set(result.variables)):
        raise ValueError(f"result must come from ldv.analyze, got {result!r:.40}")
    present = [dim for dim in dims if dim in result.dims]
    parts = []
    for place in product(*(range(result.sizes[dim]) for dim in present)):
        part = result.isel(dict(zip(present, place, strict=True)))
        for dim in ("file", "channel"):
            owner = f"burst_{dim}"
            if owner in part and dim not in part.dims:
                part = part.isel(burst=part[owner].values == part[dim].item()).drop_vars(owner)
        parts.append(part)
    return parts
