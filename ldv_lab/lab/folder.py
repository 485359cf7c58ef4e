"""The folder that keeps an analysis: one dataset, tables for a spreadsheet, and figures.

A new analysis replaces the one that is there. The dataset lists the files that were written with
it, each with a checksum, so that the next run can remove those that it does not write again and
can tell them from the user's own.
"""

import hashlib
import json
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from ldv.support import storage
from ldv_lab.lab import dataset, output
from ldv_lab.lab.options import Options

DATASET, TABLE = "analysis.nc", "analysis.csv"
PHASE_TABLE, OVERVIEW = "phase_average.csv", "analysis_overview.png"
FIGURE_ENDING = "_diagnostic.png"
# File systems allow 255 bytes for a name, which holds the file's stem, the channel and the tone.
LONGEST_STEM, LONGEST_CHANNEL = 180, 30


def _shortened(text: str, n_bytes: int) -> str:
    return text[:100].encode(errors="replace")[:n_bytes].decode(errors="ignore")


def _distinct(names: list[str]) -> list[str]:
    """The names, numbered if two would be the same on a file system that ignores case."""
    if len({name.casefold() for name in names}) == len(names):
        return names
    return [f"{number}_{name}" for number, name in enumerate(names, 1)]


def _figure_names(files: Sequence[Path]) -> list[str]:
    stems = _distinct([_shortened(path.stem, LONGEST_STEM) for path in files])
    return [stem + FIGURE_ENDING for stem in stems]


def figure_of(single: xr.Dataset, of_file: Path, options: Options) -> Path:
    """The path of one result's figure: that of its file, with the channel and the tone put in."""
    words = [of_file.name.removesuffix(FIGURE_ENDING)]
    if "channel" in single.coords:
        labels = [str(channel) for channel in options.channels or ()]
        plain = [
            _shortened(re.sub(r"\W+", "-", text).strip("-"), LONGEST_CHANNEL) for text in labels
        ]
        words.append(_distinct(plain)[labels.index(single.channel.item())])
    if "tone" in single.coords:
        words.append(f"{single.tone.item():.10g}Hz")
    return of_file.with_name("_".join(words) + FIGURE_ENDING)


def figure_paths(files: Sequence[Path], out: Path, reference: Path | None = None) -> list[Path]:
    """Where each file's figure goes in the folder `out`.

    Raises, before any write, if one of the `files` or the `reference` would be overwritten.
    """
    if out.exists() and not out.is_dir():
        raise ValueError(f"the results need a folder, got the file {out}")
    figures = [out / name for name in _figure_names(files)]
    inputs = [*files, reference] if reference else files
    resolved = {path.resolve() for path in inputs}
    for target in (out / DATASET, out / TABLE, out / PHASE_TABLE, out / OVERVIEW, *figures):
        is_linked = target.exists() and any(p.exists() and target.samefile(p) for p in inputs)
        if target.resolve() in resolved or is_linked:
            raise ValueError(f"{target} is an input and would be overwritten: use another folder")
    return figures


def _as_text(cell: Any) -> Any:
    """A cell for a spreadsheet, which would run text that starts like a formula."""
    if not isinstance(cell, str):
        return cell
    cell = cell.replace("\n", "; ")
    return "'" + cell if cell.lstrip().startswith(("=", "+", "-", "@")) else cell


def _write_table(table: pd.DataFrame, path: Path) -> None:
    text = table.map(_as_text).to_csv(index=False, lineterminator="\n")
    storage.write_text(path, "\ufeff" + text)  # Excel needs this mark to read UTF-8


def _main_table(singles: Sequence[xr.Dataset]) -> pd.DataFrame:
    """A row for each single result, with columns such as `harmonic_2_amplitude` for harmonics."""
    rows = output.flat_rows(singles)
    names = list(rows[0])
    for row, single in zip(rows, singles, strict=True):
        for harmonic in output.along(single, "harmonic").to_dict("records")[1:]:
            prefix = f"harmonic_{harmonic.pop('harmonic')}"
            row |= {name.replace("harmonic", prefix): value for name, value in harmonic.items()}
    table = pd.DataFrame(rows).drop(columns="reading")
    # A column keeps its place for ever. Those after the frequency came later than the harmonics.
    later = [name for name in names[names.index("frequency") + 1 :] if name != "channel"]
    return table[[*table.columns.drop(later), *later]]


def _phase_table(singles: Sequence[xr.Dataset]) -> pd.DataFrame:
    """A row for each bin of each phase average, led by its file, channel and tone."""
    tables = []
    for single in singles:
        if not dataset.has_failed(single):
            labels = {dim: single[dim].item() for dim in dataset.CAMPAIGN_DIMS if dim in single}
            tables.append(pd.DataFrame(labels | dict(output.along(single, "phase_bin"))))
    return pd.concat(tables)


def _checksum(path: Path) -> str:
    return hashlib.sha256(path.read_bytes()).hexdigest()


def _written_earlier(out: Path) -> list[Path]:
    """The tables and figures of the analysis that is in `out`, unless the user has changed them."""
    try:
        earlier = storage.open_result(out / DATASET)
        present = [path for path in out.iterdir() if path.is_file()]
        if "written_files" in earlier.attrs:
            sums = json.loads(earlier.attrs["written_files"])
            return [p for p in present if p.name in sums and sums[p.name] == _checksum(p)]
        # A dataset without that list still tells which names its run has used.
        figures = _figure_names([Path(name) for name in earlier["file"].values])
        errors = earlier["error"].values
        names = [name for name, error in zip(figures, errors, strict=True) if not error]
        if "phase_bin" in earlier.dims:
            names.append(PHASE_TABLE)
        return [path for path in present if path.name in names]
    except (OSError, ValueError, KeyError):  # no analysis is there, so all files are the user's
        return []


def save(
    results: Sequence[xr.Dataset],
    options: Options,
    out: Path,
    figures: Sequence[Path] | None = None,
) -> None:
    """Write single `results` into the folder `out`, and remove what an earlier analysis left.

    `figures` are those that were drawn for these results, and are kept. By default they are the
    diagnostic figures that are there under the names which `figure_paths` gives.
    """
    dataset.require_estimates(results)
    combined = dataset.combine(results, options)
    if figures is None:
        names = _figure_names([Path(name) for name in combined.file.values])
        figures = [out / name for name in names if (out / name).exists()]
    earlier = _written_earlier(out)

    tables = {out / TABLE: _main_table(results)}
    if options.phase_bins:
        tables[out / PHASE_TABLE] = _phase_table(results)
    for path, table in tables.items():
        _write_table(table, path)
    written = {path.name: _checksum(path) for path in (*tables, *figures)}
    combined.attrs["written_files"] = json.dumps(written)
    storage.save_result(combined, out / DATASET, options.parameters())

    for path in earlier:
        # On a file system that ignores case, an old name may be that of a new file.
        if not any(path.samefile(out / name) for name in written):
            path.unlink()
