"""The dataset that `analyze` returns: its variables, and how many results become one and back.

A *single result* belongs to one run, one channel and one tone, and its estimates are scalars. A
campaign is a grid of single results along the dimensions `file` (or `run`, for a table of runs),
`channel` and `tone`. `combine` builds that grid and `split` takes it apart, so that texts, tables
and figures only ever have to deal with single results. Each of those carries the `settings` that
made it, so it can be repeated however it was selected or joined to others.
"""

import json
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from ldv.support import storage
from ldv_lab.lab.options import Options
from ldv_lab.readers.table import printable
from ldv_lab.wave.fit import describe_wave

ByRun = Sequence[Sequence[xr.Dataset]]  # the single results of each run
WITHIN_RUN = ("channel", "tone")
LIST_DIMS = ("harmonic", "phase_bin")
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
    "velocity_rms": Field(is_shared=True, meaning=("{signal}", "rms of turbulence and noise")),
    "noise_std": Field(is_shared=True, meaning=("{signal}", "white part of velocity_rms")),
    "integral_time": Field(is_shared=True, meaning=("s", "integral time of the turbulence")),
    "data_rate": Field(is_shared=True, meaning=("Hz", "samples or particles a second")),
}
# (units, long_name) of the variables that are no columns: the grid, and the lists in a result.
OTHER_MEANINGS = {
    "file": ("1", "file analysed"),
    "channel": ("1", "signal analysed"),
    "tone": ("Hz", "frequency that was asked for"),
    "settings": ("1", "the options of the analysis, as JSON"),
    "phase_bin": ("rad", "phase of the forcing at the middle of the bin"),
    "phase_bin_mean": ("{signal}", "mean in the bin"),
    "phase_bin_rms": ("{signal}", "root mean square about that mean"),
    "phase_bin_count": ("1", "samples in the bin"),
    "burst_mean_flow": ("m/s", "mean flow of this burst"),
    "burst_run": ("1", "run that the burst is from"),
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


def _with_meanings(dataset: xr.Dataset, parameters: dict[str, Any]) -> xr.Dataset:
    """Give each variable its `units` and `long_name`, and store the `parameters` with them."""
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
    return described.assign_attrs(parameters=storage.as_json(parameters))


def describe(single: xr.Dataset, options: Options) -> xr.Dataset:
    """A new single result, with the meaning of each variable and the `options` that made it."""
    for name, variable in single.data_vars.items():
        if not variable.dims and name not in FIELDS:
            raise KeyError(f"{name} would reach no output: add it to FIELDS")
    parameters = options.parameters()
    return _with_meanings(single.assign(settings=storage.as_json(parameters)), parameters)


def settings_of(single: xr.Dataset) -> dict[str, Any]:
    """The options that made a single result. Up to 0.3.0 they were only in its attributes."""
    text = single.settings.item() if "settings" in single else single.attrs.get("parameters")
    if text is None:
        raise ValueError("result has lost its settings: pass it as ldv.analyze returned it")
    return json.loads(text)


def labels(name: str, channel: str | None, tone: float | None) -> dict[str, Any]:
    """The coordinates that place a single result in a campaign."""
    given = {"file": printable(name), "channel": channel, "tone": tone}
    return {dim: label for dim, label in given.items() if label is not None}


def failures(
    name: str, channels: Sequence[str | None], options: Options, error: str
) -> list[xr.Dataset]:
    """The single results, one for each channel and tone, of signals that could not be analysed."""
    return [
        describe(xr.Dataset({"error": error}, labels(name, channel, tone)), options)
        for channel in channels
        for tone in options.tone_labels
    ]


def is_ours(name: str) -> bool:
    """Whether `analyze` itself may give a variable this name."""
    return name in FIELDS or name in OTHER_MEANINGS or name.split("_")[0] in ("harmonic", "burst")


def run_labels(single: xr.Dataset) -> dict[str, Any]:
    """The labels that a table of runs, or the user, has given a single result, but for x, y, z."""
    found = {str(name): single.variables[name] for name in single.coords}
    return {
        name: str(label.values) if label.dtype.kind in "mM" else label.values.item()
        for name, label in found.items()
        if not label.dims and not is_ours(name)
    }


def as_row(single: xr.Dataset) -> dict[str, Any]:
    """The scalars of a single result as plain Python values. `frequency` is NaN if unknown."""
    scalars = {name: each.values.item() for name, each in single.variables.items() if not each.ndim}
    scalars.setdefault("frequency", scalars.get("tone", np.nan))
    row: dict[str, Any] = {name: scalars[name] for name in ("file", "channel") if name in scalars}
    for name, field in FIELDS.items():
        if name in scalars or field.blank is not None:
            row[name] = scalars.get(name, field.blank)
    return row | run_labels(single)


def has_failed(single: xr.Dataset) -> bool:
    """Whether this result holds an error in place of estimates."""
    return "error" in single and bool(single.error.item())


def require_estimates(singles: Sequence[xr.Dataset]) -> None:
    """Refuse results among which none has estimates."""
    if all(map(has_failed, singles)):
        found = f"only an error: {singles[0].error.item()}" if singles else "nothing"
        raise ValueError(f"result holds {found}")


def flat(runs: ByRun) -> list[xr.Dataset]:
    """The single results of all runs in one list."""
    return [single for run in runs for single in run]


class _Grid:
    """The place of each single result in a campaign. Runs may differ in their channels or tones."""

    def __init__(self, runs: ByRun) -> None:
        singles = flat(runs)
        self.outer = "run" if "stated_frequency" in singles[0].coords else "file"
        self.places = {self.outer: np.repeat(range(len(runs)), [len(run) for run in runs])}
        self.ticks: dict[str, Any] = {}
        for dim in WITHIN_RUN:
            if dim in singles[0].coords:
                labels = np.array([single[dim].item() for single in singles])
                self.places[dim], self.ticks[dim] = pd.factorize(labels)

    def stack(self, values: list[Any], without: Sequence[str] = (), own: Any = ()) -> xr.Variable:
        """One variable from its value in each single result, which is None where that lacks it.

        It does not differ along the dimensions `without`, and each value has the dimensions `own`.
        NaN, 0, False or an empty text stands where there is no value.
        """
        places = {dim: place for dim, place in self.places.items() if dim not in without}
        is_given = np.array([value is not None for value in values])
        given = np.array([value for value in values if value is not None])
        shape = [*(place.max() + 1 for place in places.values()), *given.shape[1:]]
        grid = np.full(shape, np.nan) if given.dtype.kind == "f" else np.zeros(shape, given.dtype)
        grid[tuple(place[is_given] for place in places.values())] = given
        return xr.Variable((*places, *own), grid)


def _lists(singles: Sequence[xr.Dataset], dim: str, grid: _Grid) -> dict[str, xr.Variable]:
    """The variables along "harmonic" or "phase_bin", with NaN at the ticks that a run lacks."""
    having = [single for single in singles if dim in single.dims]
    if not having:
        return {}
    ticks = np.unique(np.concatenate([single[dim].values for single in having]))
    singles = [
        single.reindex({dim: ticks}) if 0 < single.sizes.get(dim, 0) < len(ticks) else single
        for single in singles
    ]
    variables = {dim: xr.Variable(dim, ticks)}
    for name in (str(name) for name, each in having[0].data_vars.items() if dim in each.dims):
        lists = [single[name].values if name in single else None for single in singles]
        variables[name] = grid.stack(lists, own=[dim])
    return variables


def _all_bursts(singles: Sequence[xr.Dataset]) -> xr.Dataset:
    """The Doppler bursts of all records in one row, each with the signal that it is from."""
    parts = []
    for single in singles:
        if "burst" in single.dims:
            part = single[[name for name in single if "burst" in single[name].dims]]
            for dim in filter(single.coords.__contains__, ("run", "file", "channel")):
                part[f"burst_{dim}"] = "burst", np.repeat(single[dim].item(), single.sizes["burst"])
            parts.append(part.reset_coords(drop=True))
    return xr.concat(parts, "burst") if parts else xr.Dataset()


def signals(run: Sequence[xr.Dataset]) -> list[list[xr.Dataset]]:
    """The single results of one run, as a list of the tones of each channel."""
    found: dict[str | None, list[xr.Dataset]] = {}
    for single in run:
        found.setdefault(single.channel.item() if "channel" in single else None, []).append(single)
    return list(found.values())


def combine(runs: ByRun) -> xr.Dataset:
    """One dataset from the single results of each run.

    It has the dimension `file` or `run`, and `channel` and `tone` if the results are labelled with
    those. Each variable keeps only the dimensions along which it can differ. The attribute
    `parameters` holds the settings that all runs share.
    """
    singles, grid = flat(runs), _Grid(runs)
    rows, coords, variables = [as_row(single) for single in singles], dict(grid.ticks), {}
    for name in dict.fromkeys(name for row in rows for name in row if name != "channel"):
        values = [row.get(name) for row in rows]
        if name in FIELDS and name not in POSITION:
            variables[name] = grid.stack(values, ["tone"] if FIELDS[name].is_shared else [])
        else:
            coords[name] = grid.stack(values, WITHIN_RUN)
        if not is_ours(name):  # a label brings its own meaning
            stated = next(single[name].attrs for single in singles if name in single.coords)
            coords[name].attrs = {"units": "1", "long_name": name} | stated
    for dim in LIST_DIMS:
        variables |= _lists(singles, dim, grid)

    settings = [settings_of(single) for single in singles]
    variables["settings"] = grid.stack([storage.as_json(each) for each in settings], WITHIN_RUN)
    common = {k: v for k, v in settings[0].items() if all(each.get(k) == v for each in settings)}
    coords["frequency"] = variables.pop("frequency")
    is_stated = not any(each.get("reference") or each.get("reference_file") for each in settings)
    if grid.outer == "file" and is_stated and common.get("tones"):
        coords["frequency"] = "tone", coords["tone"]
    elif grid.outer == "file" and is_stated and common.get("frequency"):
        coords["frequency"] = common["frequency"]
    bursts = _all_bursts([tones[0] for run in runs for tones in signals(run)])
    return _with_meanings(xr.Dataset(variables, coords).merge(bursts), common)


def _along(part: xr.Dataset, dims: Sequence[Any]) -> list[xr.Dataset]:
    """What `part` holds at each place on the grid of those `dims` that it has."""
    sizes = {dim: part.sizes[dim] for dim in dims if dim in part.dims}
    places = np.ndindex(*sizes.values())
    return [part.isel(dict(zip(sizes, place, strict=True))) for place in places]


def _is_gap(single: xr.Dataset) -> bool:
    """Whether nothing was analysed at this place of a grid, not even in vain."""
    error = single.error.item() if "error" in single else ""
    if isinstance(error, str) and error:  # a failed tone has the frequency that was asked for
        return "tone" in single.coords and bool(single.frequency.isnull())
    return bool(single.amplitude.isnull())


def _with_own_bursts(single: xr.Dataset) -> xr.Dataset:
    """A single result without the bursts of the other signals in its campaign."""
    for dim in ("run", "file", "channel"):
        owner = f"burst_{dim}"
        if owner in single and dim in single.coords:
            single = single.isel(burst=single[owner].values == single[dim].item()).drop_vars(owner)
    return single


def split(result: xr.Dataset) -> ByRun:
    """The single results of each run in a `result` of `analyze`, or in a grid made of it."""
    needed = {"file", "reading", "amplitude"}
    if not (isinstance(result, xr.Dataset) and needed <= set(result.variables)):
        raise ValueError(f"result must come from ldv.analyze, got {result!r:.40}")
    outer = [dim for dim in result.amplitude.dims if dim not in WITHIN_RUN]
    stacked = [dim for dim in outer if isinstance(result.indexes.get(dim), pd.MultiIndex)]
    runs = [
        [_with_own_bursts(single) for single in _along(run, WITHIN_RUN) if not _is_gap(single)]
        for run in _along(result.reset_index(stacked), outer)
    ]
    return [run for run in runs if run]
