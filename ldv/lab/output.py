"""Results of `ldv analyze` as text, JSON, one dataset and a table."""

import math
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ldv.lab.analysis import label
from ldv.lab.options import Options
from ldv.readers.table import printable
from ldv.support import storage

DATASET, TABLE = "analysis.nc", "analysis.csv"
ESTIMATES = [
    name + suffix for name in ("mean_flow", "amplitude", "phase") for suffix in ("", "_std")
]
# The fields of every file's row, with what stands there if the file failed.
FIELDS: dict[str, Any] = (
    dict.fromkeys([*ESTIMATES, "amplitude_limit"], np.nan)
    | dict.fromkeys(["tone_detected", "amplitude_resolved"], False)
    | dict.fromkeys(["n_samples", "n_dropped", "n_outliers", "n_bursts"], 0)
    | dict.fromkeys(["unit", "reading", "warnings", "error"], "")
)


def with_error(value: float, std: float) -> str:
    """Two digits of the error, and the value to match."""
    if not 0 < std < math.inf:
        return f"{value:.6g} ± {std:g}"
    decimals = 1 - math.floor(math.log10(std))
    return (
        f"{value:.{max(decimals, 0)}f} ± {std:.{max(decimals, 0)}f}"
        if decimals < 10
        else f"{value:.9g} ± {std:.1e}"
    )


def of_one_file(result: xr.Dataset) -> xr.Dataset:
    """`result` if it is that of `analyze`, or one file's part of a stored analysis."""
    if not (isinstance(result, xr.Dataset) and {"file", "reading"} <= set(result.variables)):
        raise ValueError(f"result must come from ldv.analyze, got {result!r:.40}")
    if result.file.size != 1:
        raise ValueError(
            f"result must be of one file, got {result.file.size}: choose with result.isel(file=0)"
        )
    result = result.squeeze("file") if "file" in result.dims else result
    if error := as_row(result)["error"]:
        raise ValueError(f"result holds only an error: {error}")
    if "burst_file" in result:
        result = result.isel(burst=result.burst_file == result.file).drop_vars("burst_file")
    return result


def summary(result: xr.Dataset) -> str:
    """The text that `ldv analyze` prints for a `result` of `analyze`."""
    result = of_one_file(result)
    row = as_row(result)
    unit, frequency = row["unit"], result.frequency.item()
    lines = [f"  {line}" for line in row["reading"].splitlines()]
    lines.append(f"mean flow  {with_error(row['mean_flow'], row['mean_flow_std'])} {unit}")
    if row["tone_detected"]:
        weak = "" if row["amplitude_resolved"] else " (barely resolved, so likely too high)"
        lines.append(
            f"amplitude  {with_error(row['amplitude'], row['amplitude_std'])} {unit} at "
            f"{frequency:.10g} Hz{weak}"
        )
        lines.append(f"phase      {with_error(row['phase'], row['phase_std'])} rad at t = 0")
    else:
        lines.append(
            f"no tone detected at {frequency:.10g} Hz: amplitude below "
            f"{row['amplitude_limit']:.3g} {unit} (95 % upper limit)"
        )
    return "\n".join(
        [row["file"], *lines, *(f"warning: {line}" for line in row["warnings"].splitlines())]
    )


def failure(path: Path, error: Exception) -> xr.Dataset:
    return xr.Dataset({"error": str(error)}, {"file": printable(str(path))})


def as_row(result: xr.Dataset) -> dict[str, Any]:
    given = {
        name: result[name].item() if name in result else blank for name, blank in FIELDS.items()
    }
    return {"file": result.file.item()} | given


def as_json(result: xr.Dataset) -> dict[str, Any]:
    row = as_row(result)
    row |= {name: row[name].splitlines() for name in ("reading", "warnings")} | {
        "error": row["error"] or None
    }
    return {name: storage.for_json(value) for name, value in row.items()}


def combine(results: Sequence[xr.Dataset], frequency: float) -> xr.Dataset:
    """One dataset along `file`, with the Doppler bursts of all files along `burst`."""
    table = pd.DataFrame([as_row(result) for result in results])
    columns = {name: ("file", np.array(table[name].tolist())) for name in FIELDS}
    dataset = xr.Dataset(columns, {"file": np.array(table.file.tolist()), "frequency": frequency})
    bursts = [
        result[[name for name in result if "burst" in result[name].dims]]
        .reset_coords(drop=True)
        .assign(burst_file=("burst", np.repeat(result.file.item(), result.sizes["burst"])))
        for result in results
        if "burst" in result.dims
    ]
    if bursts:
        dataset = dataset.merge(xr.concat(bursts, "burst"))
    found = set(table.unit) - {""}
    return label(dataset, found.pop() if len(found) == 1 else "see the variable 'unit'")


def _as_text(cell: Any) -> Any:
    """Spreadsheets run a cell that starts like a formula."""
    if isinstance(cell, str):
        cell = cell.replace("\n", "; ")
        return "'" + cell if cell.lstrip().startswith(("=", "+", "-", "@")) else cell
    return cell


def figure_paths(files: Sequence[Path], out: Path) -> list[Path]:
    """Where each file's figure goes. Raises, before any write, if an input is in the way."""
    stems = [path.stem[:100] for path in files]
    folded = [stem.casefold() for stem in stems]
    if len(set(folded)) < len(stems):
        stems = [f"{number}_{stem}" for number, stem in enumerate(stems, 1)]
    figures = [out / f"{stem}_diagnostic.png" for stem in stems]
    if out.exists() and not out.is_dir():
        raise ValueError(f"--out must be a folder, got the file {out}")
    inputs = {path.resolve() for path in files}
    for target in (out / DATASET, out / TABLE, *figures):
        if target.resolve() in inputs or (
            target.exists() and any(p.exists() and target.samefile(p) for p in files)
        ):
            raise ValueError(f"{target} is an input and would be overwritten: pass another --out")
    return figures


def save(results: Sequence[xr.Dataset], options: Options, out: Path) -> None:
    storage.save_result(combine(results, options.frequency), out / DATASET, asdict(options))
    table = (
        pd.DataFrame([as_row(result) for result in results]).drop(columns="reading").map(_as_text)
    )
    storage.write_text(out / TABLE, "\ufeff" + table.to_csv(index=False, lineterminator="\n"))
