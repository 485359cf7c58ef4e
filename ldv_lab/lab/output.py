"""Results of `ldv analyze` as text, JSON, one dataset and a table."""

import math
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ldv.support import storage
from ldv_lab.lab.analysis import label
from ldv_lab.lab.options import Options
from ldv_lab.readers.table import printable

DATASET, TABLE = "analysis.nc", "analysis.csv"
PHASE_TABLE = "phase_average.csv"
ESTIMATES = [
    name + suffix for name in ("mean_flow", "amplitude", "phase") for suffix in ("", "_std")
]
# The fields of every file's row, with what stands there if the file failed.
FIELDS: dict[str, Any] = (
    dict.fromkeys([*ESTIMATES, "amplitude_limit", "residual_rms"], np.nan)
    | dict.fromkeys(["tone_detected", "amplitude_resolved"], False)
    | dict.fromkeys(["n_samples", "n_dropped", "n_outliers", "n_bursts"], 0)
    | dict.fromkeys(["unit", "reading", "warnings", "error", "phase_zero"], "")
)
# These are in a result only if they were asked for.
REFINED = ("fitted_frequency", "fitted_frequency_std")
LISTS = ("harmonic", "phase_bin")
LONGEST_STEM = 180  # bytes: file systems allow 255 for a name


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


def at_frequency(result: xr.Dataset) -> str:
    """Such as " at 50 Hz"; nothing if only an angle is known."""
    if REFINED[0] in result and not result.tone_detected:
        return f" near {result.frequency.item():.10g} Hz"
    frequency = result.get(REFINED[0], result.frequency).item()
    is_given = REFINED[0] not in result and as_row(result)["phase_zero"] in ("", "t = 0")
    return f" at {frequency:.{10 if is_given else 7}g} Hz" if np.isfinite(frequency) else ""


def _table(result: xr.Dataset, dim: str) -> pd.DataFrame:
    """The coordinate and the variables along `dim`, as columns; empty if it was not asked for."""
    names = [dim, *(name for name in result.data_vars if dim in result[name].dims)]
    return pd.DataFrame({name: result[name].values for name in names if name in result.variables})


def summary(result: xr.Dataset) -> str:
    """The text that `ldv analyze` prints for a `result` of `analyze`."""
    result = of_one_file(result)
    row = as_row(result)
    unit, where = row["unit"], at_frequency(result)
    lines = [f"  {line}" for line in row["reading"].splitlines()]
    lines.append(f"mean flow  {with_error(row['mean_flow'], row['mean_flow_std'])} {unit}")
    if row["tone_detected"]:
        weak = "" if row["amplitude_resolved"] else " (barely resolved, so likely too high)"
        amplitude, phase = (with_error(row[n], row[f"{n}_std"]) for n in ("amplitude", "phase"))
        lines.append(f"amplitude  {amplitude} {unit}{where}{weak}")
        lines.append(f"phase      {phase} rad, of a cosine, at {row['phase_zero'] or 't = 0'}")
        if REFINED[0] in row:
            lines.append(f"frequency  {with_error(*(row[name] for name in REFINED))} Hz")
    else:
        lines.append(
            f"no tone detected{where}: amplitude below {row['amplitude_limit']:.3g} {unit} "
            "(95 % upper limit)"
        )
    if np.isfinite(row["residual_rms"]):
        lines.append(f"residual   {row['residual_rms']:.3g} {unit} rms")
    for order, *numbers in _table(result, "harmonic").values[1:]:
        lines.append(
            f"harmonic {order:<2.0f}{with_error(*numbers[:2])} {unit}, "
            f"phase {with_error(*numbers[2:])} rad"
        )
    if "phase_bin" in result.dims:
        lines.append(f"{'phase (°)':>10}{'mean':>12}{'rms':>12}{'count':>10}")
    for angle, mean, rms, count in _table(result, "phase_bin").values:
        lines.append(f"{np.degrees(angle):10.1f}{mean:12.5g}{rms:12.3g}{count:10.0f}")
    return "\n".join(
        [row["file"], *lines, *(f"warning: {line}" for line in row["warnings"].splitlines())]
    )


def failure(path: Path, error: Exception) -> xr.Dataset:
    return xr.Dataset({"error": str(error)}, {"file": printable(str(path))})


def as_row(result: xr.Dataset) -> dict[str, Any]:
    given = {
        name: result[name].item() if name in result else blank for name, blank in FIELDS.items()
    }
    refined = {name: result[name].item() for name in REFINED if name in result}
    return {"file": result.file.item()} | given | refined


def _frequency(result: xr.Dataset) -> float:
    return result.frequency.item() if "frequency" in result.coords else np.nan


def as_json(result: xr.Dataset) -> dict[str, Any]:
    row = as_row(result)
    row |= {name: row[name].splitlines() for name in ("reading", "warnings")} | {
        "error": row["error"] or None
    }
    row["frequency"] = _frequency(result)
    lists = {name: column.tolist() for dim in LISTS for name, column in _table(result, dim).items()}
    return {name: storage.for_json(value) for name, value in row.items()} | {
        str(name): list(map(storage.for_json, values)) for name, values in lists.items()
    }


def combine(results: Sequence[xr.Dataset], frequency: float | None) -> xr.Dataset:
    """One dataset along `file`, with the Doppler bursts of all files along `burst`.

    Without a `frequency`, each file has the one that was measured.
    """
    table = pd.DataFrame([as_row(result) for result in results])
    columns = {name: ("file", np.array(table[name].tolist())) for name in table}
    dataset = xr.Dataset(columns).assign_coords(
        frequency=frequency or ("file", [_frequency(result) for result in results])
    )
    for dim in LISTS:
        tables = [_table(result, dim) for result in results]
        if len(some := max(tables, key=len)):
            dataset.coords[dim] = some[dim].values
            for name in some.columns[1:]:
                blank = np.full(len(some), 0 if name.endswith("count") else np.nan)
                dataset[name] = (("file", dim), [each.get(name, blank) for each in tables])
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
    stems = [
        path.stem[:100].encode(errors="replace")[:LONGEST_STEM].decode(errors="ignore")
        for path in files
    ]
    folded = [stem.casefold() for stem in stems]
    if len(set(folded)) < len(stems):
        stems = [f"{number}_{stem}" for number, stem in enumerate(stems, 1)]
    figures = [out / f"{stem}_diagnostic.png" for stem in stems]
    if out.exists() and not out.is_dir():
        raise ValueError(f"--out must be a folder, got the file {out}")
    inputs = {path.resolve() for path in files}
    for target in (out / DATASET, out / TABLE, out / PHASE_TABLE, *figures):
        if target.resolve() in inputs or (
            target.exists() and any(p.exists() and target.samefile(p) for p in files)
        ):
            raise ValueError(f"{target} is an input and would be overwritten: pass another --out")
    return figures


def _write_table(table: pd.DataFrame, path: Path) -> None:
    storage.write_text(
        path, "\ufeff" + table.map(_as_text).to_csv(index=False, lineterminator="\n")
    )


def save(results: Sequence[xr.Dataset], options: Options, out: Path) -> None:
    dataset = combine(results, options.frequency)
    storage.save_result(dataset, out / DATASET, asdict(options))
    rows = [as_row(result) | {"frequency": _frequency(result)} for result in results]
    for row, result in zip(rows, results, strict=True):
        for order, each in _table(result, "harmonic").iloc[1:, 1:].iterrows():
            row |= {name.replace("_", f"_{order + 1}_", 1): value for name, value in each.items()}
    _write_table(pd.DataFrame(rows).drop(columns="reading"), out / TABLE)
    if options.phase_bins:
        tables = {result.file.item(): _table(result, "phase_bin") for result in results}
        _write_table(pd.concat(tables, names=["file"]).reset_index("file"), out / PHASE_TABLE)
