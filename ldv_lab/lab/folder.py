"""The folder that keeps an analysis: one dataset, tables for a spreadsheet, and figures.

An analysis is built aside, and replaces the earlier one only when it is whole. One that is cut
short goes into a folder of its own, `unfinished`. The dataset holds a checksum of itself and of
each file that was written with it. Only what still matches is ever removed: any other file that is
in the way is kept under another name.
"""

import hashlib
import json
import re
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import product
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from ldv.support import storage
from ldv_lab.lab import dataset, output, staging
from ldv_lab.lab.options import Options
from ldv_lab.readers.table import printable

DATASET, TABLE = "analysis.nc", "analysis.csv"
PHASE_TABLE, OVERVIEW = "phase_average.csv", "analysis_overview.png"
FIGURE_ENDING, UNFINISHED = "_diagnostic.png", "unfinished"
# The attributes of a stored analysis that say how it was stored, and are no part of its content.
STAMPS = ("format_version", "parameters", "seed", "package_versions", "checksum")
# File systems allow 255 bytes for a name, which holds the file's stem, the channel and the tone.
LONGEST_STEM, LONGEST_CHANNEL = 180, 30


def _shortened(text: str, n_bytes: int) -> str:
    return text[:100].encode(errors="replace")[:n_bytes].decode(errors="ignore")


def _distinct(names: list[str]) -> list[str]:
    """The names, numbered if two would be the same on a file system that ignores case."""
    if len({name.casefold() for name in names}) == len(names):
        return names
    return [f"{number}_{name}" for number, name in enumerate(names, 1)]


def figure_of(single: xr.Dataset, of_run: Path) -> Path:
    """The path of one result's figure: that of its run, with the channel and the tone put in."""
    words = [of_run.name.removesuffix(FIGURE_ENDING)]
    if "channel" in single.coords:
        labels = [str(channel) for channel in dataset.settings_of(single)["channels"]]
        plain = [
            _shortened(re.sub(r"\W+", "-", text).strip("-"), LONGEST_CHANNEL) for text in labels
        ]
        words.append(_distinct(plain)[labels.index(single.channel.item())])
    if "tone" in single.coords:
        words.append(f"{single.tone.item():.10g}Hz")
    return of_run.with_name("_".join(words) + FIGURE_ENDING)


def check_target(out: Path, inputs: Iterable[Path]) -> None:
    """Refuse a folder `out` in which one of the `inputs` would have to make way for a result."""
    if out.exists() and not out.is_dir():
        raise ValueError(f"the results need a folder, got the file {out}")
    present = [path for path in inputs if path.exists()]
    for folder, name in product((out, out / UNFINISHED), (DATASET, TABLE, PHASE_TABLE)):
        target = folder / name
        if target.exists() and any(map(target.samefile, present)):
            raise ValueError(f"{target} is an input and would be overwritten: use another folder")


def figure_paths(files: Sequence[Path], out: Path) -> list[Path]:
    """Where each file's figure goes in the folder `out`, which must be fit for their results."""
    check_target(out, files)
    stems = _distinct([_shortened(path.stem, LONGEST_STEM) for path in files])
    return [out / (stem + FIGURE_ENDING) for stem in stems]


def _as_text(cell: Any) -> Any:
    """A cell for a spreadsheet, which would run text that starts like a formula."""
    if not isinstance(cell, str):
        return cell
    cell = cell.replace("\n", "; ")
    return "'" + cell if cell.lstrip().startswith(("=", "+", "-", "@")) else cell


def _write_table(table: pd.DataFrame, path: Path) -> None:
    text = table.map(_as_text).rename(columns=_as_text).to_csv(index=False, lineterminator="\n")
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
    """A row for each bin of each phase average, between its place on the grid and its labels."""
    tables = []
    for single in singles:
        bins = output.along(single, "phase_bin")
        if len(bins):
            dims = [dim for dim in ("file", *dataset.WITHIN_RUN) if dim in single]
            place = {dim: single[dim].item() for dim in dims}
            tables.append(pd.DataFrame(place | dict(bins) | dataset.run_labels(single)))
    return pd.concat(tables) if tables else pd.DataFrame()


def _checksum(path: Path) -> str:
    return hashlib.sha256(path.read_bytes()).hexdigest()


def _content_checksum(analysis: xr.Dataset) -> str:
    """A file cannot hold the checksum of its own bytes, so a dataset's is that of what it says."""
    content = analysis.to_dict()
    content["attrs"] = {key: value for key, value in content["attrs"].items() if key not in STAMPS}
    return hashlib.sha256(json.dumps(content, sort_keys=True, default=str).encode()).hexdigest()


def _written_earlier(out: Path) -> list[Path]:
    """The files of the analysis that is in `out`, less those that the user may have changed."""
    try:
        earlier = storage.open_result(out / DATASET)
        sums = json.loads(earlier.attrs["written_files"])
    except (OSError, ValueError, KeyError):  # there is no list, so nothing is known to be ours
        return []
    listed = [path for path in out.iterdir() if path.name in sums and path.is_file()]
    unchanged = [path for path in listed if sums[path.name] == _checksum(path)]
    # 0.3.0 wrote the list, but no checksum of the dataset itself.
    is_intact = earlier.attrs.get("checksum") in (None, _content_checksum(earlier))
    return [*unchanged, out / DATASET] if is_intact else unchanged


def _say(message: str) -> None:
    with suppress(OSError):  # the reader of a pipe may be gone
        print(printable(f"ldv: {message}"), file=sys.stderr)


def _complete(runs: dataset.ByRun, stage: Path, out: Path, **attrs: str) -> None:
    """Add the tables and the dataset to the figures in `stage`, and move them all to `out`."""
    singles, combined = dataset.flat(runs), dataset.combine(runs)
    _write_table(_main_table(singles), stage / TABLE)
    if len(averages := _phase_table(singles)):
        _write_table(averages, stage / PHASE_TABLE)
    written = [path for path in staging.files_in(stage) if path.name != DATASET]
    attrs["written_files"] = json.dumps({path.name: _checksum(path) for path in written})
    combined.attrs |= attrs
    combined.attrs["checksum"] = _content_checksum(combined)
    storage.save_result(combined, stage / DATASET, storage.parameters_of(combined))

    outdated = _written_earlier(out)
    if "unfinished" not in attrs:
        outdated += _written_earlier(out / UNFINISHED)
    for old, new in staging.put_in_place(stage, out, outdated).items():
        _say(f"{old} is not known to be as ldv wrote it, so it is kept as {new.name}")
    if any(path.parent.name == UNFINISHED for path in outdated):
        with suppress(OSError):  # it is removed only if that has emptied it
            (out / UNFINISHED).rmdir()


def _keep_unfinished(runs: dataset.ByRun, stage: Path, out: Path) -> None:
    done = [run for run in runs if run]
    if all(map(dataset.has_failed, dataset.flat(done))):
        return
    note = f"the results of {len(done)} of {len(runs)} runs"
    _say(f"the analysis is unfinished, so it replaces nothing in {out}")
    _complete(done, stage, out / UNFINISHED, unfinished=f"it stopped early, with {note}")
    _say(f"{note} are in {out / UNFINISHED}")


@contextmanager
def filling(out: Path, runs: dataset.ByRun) -> Iterator[Path]:
    """Yield a folder to draw figures in, and then put them and the results into the folder `out`.

    `runs` has a list of single results for each run, which the block may still fill. If the block
    fails or is interrupted, what it has goes into the folder `unfinished`.
    """
    with staging.one_interruption() as hold_interruptions, staging.aside(out) as stage:
        try:
            yield stage
            hold_interruptions()
            if all(map(dataset.has_failed, dataset.flat(runs))):
                _say(f"every analysis failed, so {out} is left as it was")
            else:
                _complete(runs, stage, out)
        except BaseException:
            hold_interruptions()
            _keep_unfinished(runs, stage, out)
            raise


def save(results: Sequence[xr.Dataset], options: Options, out: Path) -> None:
    """Write the single `results` of files into the folder `out`, as programs for 0.1.0 do.

    They have drawn their figures at the `figure_paths`. The results themselves hold the `options`.
    """
    dataset.require_estimates(results)
    figures = figure_paths([Path(single.file.item()) for single in results], out)
    with filling(out, [[single] for single in results]) as stage:
        for path in filter(Path.is_file, figures):
            storage.write_bytes(stage / path.name, path.read_bytes())
