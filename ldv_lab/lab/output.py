"""Results of `analyze` as text for a person, as JSON, and as rows of a table.

Every function here works on single results, those of one run, channel and tone, as `dataset.split`
gives them.
"""

import math
import textwrap
from collections.abc import Sequence
from pathlib import PurePath
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ldv.support import storage
from ldv_lab.lab import dataset
from ldv_lab.lab.dataset import as_row

Row = dict[str, Any]


def with_error(value: float, std: float) -> str:
    """Such as "1.234 ± 0.056": two digits of the error, and the value to match."""
    if not 0 < std < math.inf:
        return f"{value:.6g} ± {std:g}"
    decimals = max(1 - math.floor(math.log10(std)), 0)
    if decimals >= 10:
        return f"{value:.9g} ± {std:.1e}"
    return f"{value:.{decimals}f} ± {std:.{decimals}f}"


def _estimate(row: Row, name: str) -> str:
    return with_error(row[name], row[f"{name}_std"])


def _has(row: Row, name: str) -> bool:
    """Whether the row holds a number under this name. In a campaign, NaN stands for none."""
    return math.isfinite(row.get(name, math.nan))


def best_frequency(row: Row) -> float:
    """In Hz: the fitted frequency of a tone that was detected, and otherwise the nominal one."""
    is_fitted = _has(row, "fitted_frequency") and row["tone_detected"]
    return row["fitted_frequency" if is_fitted else "frequency"]


def at_frequency(result: xr.Dataset) -> str:
    """Such as " at 50 Hz", for a single result. It is empty if only an angle is known."""
    row = as_row(result)
    if _has(row, "fitted_frequency") and not row["tone_detected"]:
        return f" near {row['frequency']:.10g} Hz"
    frequency = best_frequency(row)
    is_stated = not _has(row, "fitted_frequency") and row["phase_zero"] in ("", "t = 0")
    return f" at {frequency:.{10 if is_stated else 7}g} Hz" if np.isfinite(frequency) else ""


def name_of(single: xr.Dataset) -> str:
    """The file of a single result, with its run and its channel if it has such labels."""
    places = [f"{dim} {single[dim].item()}" for dim in ("run", "channel") if dim in single.coords]
    return ", ".join([single.file.item(), *places])


def along(single: xr.Dataset, dim: str) -> pd.DataFrame:
    """The variables along "harmonic" or "phase_bin" as columns; empty if none were asked for."""
    names = [name for name in single.data_vars if dim in single[name].dims]
    if not names or single[names[0]].isnull().all():
        return pd.DataFrame()
    table = pd.DataFrame({name: single[name].values for name in (dim, *names)})
    return table.dropna(how="all", subset=names)  # the ticks that only other runs have


def _wave_lines(single: xr.Dataset) -> list[str]:
    """What a summary says about one tone."""
    row, where = as_row(single), at_frequency(single)
    unit = row["unit"]
    if not row["tone_detected"]:
        limit = f"{row['amplitude_limit']:.3g} {unit}"
        return [f"no tone detected{where}: amplitude below {limit} (95 % upper limit)"]
    weak = "" if row["amplitude_resolved"] else " (barely resolved, so likely too high)"
    lines = [
        f"amplitude  {_estimate(row, 'amplitude')} {unit}{where}{weak}",
        f"phase      {_estimate(row, 'phase')} rad, of a cosine, at {row['phase_zero'] or 't = 0'}",
    ]
    if _has(row, "fitted_frequency"):
        lines.append(f"frequency  {_estimate(row, 'fitted_frequency')} Hz")
    if _has(row, "gain"):
        of_gain = dataset.gain_unit(unit, row["reference_unit"])
        lines.append(f"reference  {_estimate(row, 'reference_amplitude')} {row['reference_unit']}")
        lines.append(f"gain       {_estimate(row, 'gain')} {of_gain}".removesuffix(" 1"))
    return lines


def _shape_lines(single: xr.Dataset) -> list[str]:
    """The harmonics and the phase average of one tone, where they were asked for."""
    lines = []
    for order, *numbers in along(single, "harmonic").values[1:]:
        lines.append(
            f"harmonic {order:<2.0f}{with_error(*numbers[:2])} {single.unit.item()}, "
            f"phase {with_error(*numbers[2:])} rad"
        )
    bins = along(single, "phase_bin").values
    if len(bins):
        lines.append(f"{'phase (°)':>10}{'mean':>12}{'rms':>12}{'count':>10}")
    for angle, mean, rms, count in bins:
        lines.append(f"{np.degrees(angle):10.1f}{mean:12.5g}{rms:12.3g}{count:10.0f}")
    if lines and "tone" in single.coords:
        lines.insert(0, f"of the tone at {single.tone.item():.10g} Hz:")
    return lines


def signal_summary(tones: Sequence[xr.Dataset]) -> str:
    """The text about one signal, from the single result of each of its tones."""
    row = as_row(tones[0])
    if row["error"]:
        return f"error: {row['error']}"
    lines = [name_of(tones[0]), *(f"  {line}" for line in row["reading"].splitlines())]
    lines.append(f"mean flow  {_estimate(row, 'mean_flow')} {row['unit']}")
    for single in tones:
        lines += _wave_lines(single)
    if _has(row, "residual_rms"):
        lines.append(f"residual   {row['residual_rms']:.3g} {row['unit']} rms")
    for single in tones:
        lines += _shape_lines(single)
    return "\n".join([*lines, *(f"warning: {line}" for line in row["warnings"].splitlines())])


def short_names(files: Sequence[str]) -> list[str]:
    """The names of files without the folder that they all share."""
    paths = [PurePath(name) for name in files]
    for folder in paths[0].parents:
        if all(folder in path.parents for path in paths):
            return [str(path.relative_to(folder)) for path in paths]
    return list(files)


def _table_cells(row: Row) -> dict[str, tuple[str, str]]:
    """For each column of estimates in the compact table, (this row's text, its unit)."""
    if row["error"]:
        return {"notes": ("failed", "")}
    cells = {"mean flow": (_estimate(row, "mean_flow"), row["unit"])}
    if row["tone_detected"]:
        cells["amplitude"] = _estimate(row, "amplitude"), row["unit"]
        cells["phase"] = _estimate(row, "phase"), "rad"
        if _has(row, "gain"):
            unit = dataset.gain_unit(row["unit"], row["reference_unit"])
            cells["gain"] = _estimate(row, "gain"), unit
    else:
        cells["amplitude"] = f"< {row['amplitude_limit']:.3g}", row["unit"]
    count = len(row["warnings"].splitlines())
    if count:
        cells["notes"] = "1 warning" if count == 1 else f"{count} warnings", ""
    return cells


def title_of(label: xr.DataArray) -> str:
    """Such as "temperature (°C)", or only the name of a label without a unit."""
    unit = label.attrs.get("units", "1")
    return str(label.name) if unit == "1" else f"{label.name} ({unit})"


def _shown(label: Any) -> str:
    if isinstance(label, float):
        return f"{label:.6g}" if math.isfinite(label) else ""
    return textwrap.shorten(str(label), 30, placeholder="…") if " " in str(label) else str(label)


def _label_columns(singles: Sequence[xr.Dataset], rows: list[Row]) -> dict[str, list[str]]:
    """The columns that tell the rows apart. One that is the same in all rows is left out."""
    labels = {
        "run": [row.get("run", "") for row in rows],
        "file": [],
        "channel": [row.get("channel", "") for row in rows],
        **{f"{axis} (m)": [row.get(axis, "") for row in rows] for axis in dataset.POSITION},
        "frequency (Hz)": [
            row.get("stated_frequency", row["frequency"]) if row["error"] else best_frequency(row)
            for row in rows
        ],
    }
    for name in dataset.run_labels(singles[0]):
        if name not in ("run", "stated_frequency"):
            labels[title_of(singles[0][name])] = [row.get(name, "") for row in rows]
    columns = {title: [_shown(label) for label in each] for title, each in labels.items()}
    columns["file"] = short_names([row["file"] for row in rows])
    return {title: texts for title, texts in columns.items() if len(set(texts) - {""}) > 1}


def compact_table(singles: Sequence[xr.Dataset]) -> str:
    """A line for each single result. An amplitude such as "< 0.01" is a 95 % upper limit."""
    rows = [as_row(single) for single in singles]
    labels, cells = _label_columns(singles, rows), [_table_cells(row) for row in rows]
    columns = {}
    for title in ("mean flow", "amplitude", "phase", "gain", "notes"):
        units = {each[title][1] for each in cells if title in each}
        found = [each.get(title, ("", "")) for each in cells]
        if len(units) > 1:
            columns[title] = [f"{text} {unit}" for text, unit in found]
        elif units:
            unit = units.pop()
            columns[title if unit in ("", "1") else f"{title} ({unit})"] = [t for t, _ in found]
    padded = []
    for title, texts in (*labels.items(), *columns.items()):
        width = max(map(len, [title, *texts]))
        align = str.ljust if title in ("file", "channel", "notes") else str.rjust
        padded.append([align(text, width) for text in (title, *texts)])
    return "\n".join("  ".join(line).rstrip() for line in zip(*padded, strict=True))


def summary(result: xr.Dataset) -> str:
    """The text that `ldv analyze` prints for a result.

    Parameters
    ----------
    result
        What `analyze` or `analyze_runs` returned, a stored analysis from `open_result`, or a
        selection from these.

    Returns
    -------
    str
        For each signal, how it was read, its estimates with one standard deviation, and its
        warnings. With several files, channels or tones, a table of them all follows.

    Examples
    --------
    >>> import ldv
    >>> result = ldv.analyze(ldv.write_example("run.txt"), frequency=200)
    >>> print(ldv.summary(result))  # doctest: +ELLIPSIS
    run.txt
    ...
    amplitude  0.04... ± 0.002... m/s at 200 Hz
    ...
    """
    runs = dataset.split(result)
    singles = dataset.flat(runs)
    dataset.require_estimates(singles)
    texts = [signal_summary(tones) for run in runs for tones in dataset.signals(run)]
    if len(singles) > 1:
        texts.append(compact_table(singles))
    return "\n\n".join(texts)


def flat_rows(singles: Sequence[xr.Dataset]) -> list[Row]:
    """A row for each single result. All rows have the same keys, and several have `channel`."""
    rows = [as_row(single) for single in singles]
    present = dict.fromkeys(key for row in rows for key in row)
    keys = [key for key in ("file", "channel", *dataset.FIELDS) if key in present]
    if len(rows) > 1 and "channel" not in present:
        keys.insert(keys.index("frequency") + 1, "channel")
    keys += [key for key in present if key not in keys]  # the labels
    return [{key: row.get(key) for key in keys} for row in rows]


def as_json(singles: Sequence[xr.Dataset]) -> list[Row]:
    """The rows as strict JSON takes them, with the harmonics and the phase average as lists."""
    objects = []
    for single, row in zip(singles, flat_rows(singles), strict=True):
        found = {name: storage.for_json(value) for name, value in row.items()}
        found |= {name: row[name].splitlines() for name in ("reading", "warnings")}
        found["error"] = row["error"] or None
        for dim in dataset.LIST_DIMS:
            for name, column in along(single, dim).items():
                found[str(name)] = [storage.for_json(value) for value in column.tolist()]
        objects.append(found)
    return objects
