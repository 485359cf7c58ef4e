"""`analyze_runs`: a whole campaign from one table, with a row for each run.

A column is the file, an option of `analyze`, or a label. All cells are checked here, before any
recording is opened. The runs then take the same way as a list of files.
"""

import difflib
import os
import re
import unicodedata
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager, suppress
from dataclasses import replace
from pathlib import PureWindowsPath
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from ldv.support.warning_types import issue
from ldv_lab.lab import dataset
from ldv_lab.lab.analysis import results_of, with_data_in_memory
from ldv_lab.lab.options import TYPES, Options, checked
from ldv_lab.lab.run_table import RunTable, as_number, as_text, decimal_mark, read_table
from ldv_lab.lab.sources import Run, Source, errors_named
from ldv_lab.readers import units
from ldv_lab.readers.delimited.cells import MISSING
from ldv_lab.readers.table import Log

# The columns whose title may state a unit, with the unit that they are converted to.
SI_UNITS = (
    dict.fromkeys(("frequency", "tones", "sample_rate", "carrier"), "Hz")
    | dict.fromkeys(("start", "stop"), "s")
    | dict.fromkeys(("fringe_spacing", *dataset.POSITION), "m")
)
NUMBERS = (float, float | None, int | None)  # the types of the options that are one number
FLAGS = dict.fromkeys(("true", "yes", "y", "1", "wahr", "vrai"), True)
FLAGS |= dict.fromkeys(("false", "no", "n", "0", "falsch", "faux"), False)
# A unit stands in brackets or after a slash. Without spaces, "x/D" is a ratio.
TITLE = re.compile(r"(.+?) ?[\[({] ?([^\[\]{}]*?) ?[\])}]|(.+?) / (.+)")
RUN = {"units": "1", "long_name": "label of the run"}
STATED_FREQUENCY = {"units": "Hz", "long_name": "frequency that was stated for the run"}


class Heading(NamedTuple):
    """What a column's title says."""

    title: str
    name: str  # "file", an option, an axis or a label
    unit: str
    factor: float = 1.0  # to the SI unit, for the names in SI_UNITS


def _factor(unit: str, si_unit: str) -> float | None:
    """The size of `unit` in Hz, s or m; None if it is no unit of that kind."""
    if si_unit == "Hz":
        return 1e-3 if unit == "mHz" else units.hertz(unit)
    if si_unit == "s":
        return units.seconds(unit)
    return (units.LENGTHS | {"nm": 1e-9, "in": 0.0254}).get(unit.casefold().replace("μ", "u"))


def _nearest_option(key: str) -> str | None:
    """The option that `key` may be a slip or a short form of, as in frequncy or ref_file."""
    shortened = "[a-z]*_".join(map(re.escape, key.split("_"))) + "[a-z]*"
    found = [name for name in TYPES if len(key) > 2 and re.fullmatch(shortened, name)]
    found += difflib.get_close_matches(key, TYPES, cutoff=0.8)
    return found[0] if found else None


def _heading(title: str, log: Log) -> Heading:
    """Read a title such as "Reference-File", "x [mm]", "start_ms" or "liner"."""
    plain = unicodedata.normalize("NFKC", title)
    match = TITLE.fullmatch(plain)
    name, unit = (match[1] or match[3], match[2] or match[4] or "") if match else (plain, "")
    key = re.sub(r"[-\s]", "_", name.casefold())
    # Where a unit is expected, it may also follow without brackets.
    if not unit and (bare := re.fullmatch(r"(.+?)[ _/](?:in )?([^ _/]+)", plain)):
        stem = re.sub(r"[-\s]", "_", bare[1].casefold())
        if stem in SI_UNITS and _factor(bare[2], SI_UNITS[stem]):
            key, unit = stem, bare[2]
    if key in SI_UNITS:
        factor = _factor(unit or SI_UNITS[key], SI_UNITS[key])
        if factor is None:
            raise ValueError(f'column "{title}": {unit} cannot be converted to {SI_UNITS[key]}')
        return Heading(title, key, SI_UNITS[key], factor)
    if key == "file" or key in TYPES:
        return Heading(title, key, "")
    if meant := _nearest_option(key):
        log.warn(f'column "{title}" is kept as a mere label: to set the option, call it {meant}')
    name = re.sub(r"[ /]+", "_", name)  # NetCDF allows neither in the name of a coordinate
    if dataset.is_ours(name) or name == "stated_frequency":
        name = f"stated_{name}"
    return Heading(title, name, "" if unit == "-" else unit)


def _is_setting(heading: Heading) -> bool:
    """Whether the column is more than a label, so that its cells are checked."""
    return heading.name == "file" or heading.name in TYPES or heading.name in dataset.POSITION


def _is_missing(cell: Any) -> bool:
    """Whether it is empty, or holds a mark for that, such as a dash or "n/a"."""
    return cell is None or (isinstance(cell, str) and cell.casefold() in MISSING)


def _in_si(cell: Any, heading: Heading, decimal: str) -> float:
    """Rounded as if typed in that unit, so that 9 mm can be selected as 0.009."""
    number = as_number(cell, decimal)
    return number if heading.factor == 1 else float(f"{number * heading.factor:.15g}")


def _tones(cell: Any, heading: Heading, decimal: str) -> list[float]:
    """The frequencies in a cell such as "315,504" or "315,5 504"."""
    if not isinstance(cell, str):
        return [_in_si(each, heading, decimal) for each in np.atleast_1d(cell)]
    items = re.split(r"[;\s]+|,\s+" if decimal == "," else r"[,;\s]+", cell)
    if len(items) == 1 and "," in cell:
        raise ValueError(f"{cell} is ambiguous beside decimal commas: part the tones with spaces")
    return [_in_si(item, heading, decimal) for item in items]


def _setting(cell: Any, heading: Heading, table: RunTable, decimal: str) -> Any:
    """The checked value of a cell that holds the file, a position or an option."""
    name = heading.name
    if name in ("file", "reference_file") and table.folder:
        cell = table.folder / PureWindowsPath(as_text(cell)).as_posix()  # either slash will do
    if name == "file":
        return cell
    if name in dataset.POSITION:
        return _in_si(cell, heading, decimal)
    if name == "tones":
        cell = _tones(cell, heading, decimal)
    elif TYPES[name] in NUMBERS:
        cell = _in_si(cell, heading, decimal)
    elif TYPES[name] is bool:
        cell = FLAGS.get(as_text(cell).casefold(), cell)
    elif name == "channels" and pd.api.types.is_scalar(cell):
        cell = [item.strip() for item in re.split("[,;]", as_text(cell))]
    elif pd.api.types.is_number(cell):  # that of a column
        cell = as_text(cell)
    return checked(name, cell)


def _label_values(cells: list[Any], table: RunTable, decimal: str) -> list[Any]:
    """A column of labels as numbers if all of them are, and otherwise as text."""
    given = [cell for cell in cells if not _is_missing(cell)]
    texts = [cell for cell in given if isinstance(cell, str)]
    # Only a text file writes its numbers as text. Even there, a code such as 007 is none.
    is_text = bool(texts) and (not table.delimiter or any(re.match(r"0\d", t) for t in texts))
    with suppress(ValueError):
        if given and not is_text:
            numbers = [np.nan if _is_missing(cell) else as_number(cell, decimal) for cell in cells]
            if not any(abs(number) >= 2**53 for number in numbers):  # a serial number loses digits
                return list(map(int, numbers)) if all(map(float.is_integer, numbers)) else numbers
    return ["" if cell is None else as_text(cell) for cell in cells]


def _at(row: int, title: str = "") -> AbstractContextManager[None]:
    """Name the row, and the column with this `title`, in an error."""
    return errors_named(f'row {row}, column "{title}"' if title else f"row {row}")


def _labels(columns: dict[Heading, list[Any]], table: RunTable, decimal: str) -> list[dict]:
    """The labels of each row. `run` counts from 1, unless the table tells its runs apart so."""
    count = len(table.rows)
    labels = [{"run": xr.Variable((), number, RUN)} for number in range(1, count + 1)]
    for heading, cells in columns.items():
        name, values = heading.name, _label_values(cells, table, decimal)
        if name == "run" and (len(set(values)) < count or any(map(_is_missing, cells))):
            name = "stated_run"
        meaning = {"units": heading.unit or "1", "long_name": heading.title}
        for of_row, value in zip(labels, values, strict=True):
            of_row[name] = xr.Variable((), value, meaning)
    return labels


def _on_one_grid(runs: list[Run], rows: list[int]) -> list[Run]:
    """If any run lists channels or tones, the others get their one as a list too."""
    for several, one in (("channels", "column"), ("tones", "frequency")):
        if not any(getattr(run.options, several) for run in runs):
            continue
        for place, (row, run) in enumerate(zip(rows, runs, strict=True)):
            if not getattr(run.options, several):
                with _at(row):
                    if getattr(run.options, one) is None:
                        raise ValueError(f"it needs {several} or a {one}, as other rows list them")
                    changes: dict[str, Any] = {several: [getattr(run.options, one)], one: None}
                    runs[place] = replace(run, options=replace(run.options, **changes))
    return runs


def _runs_of(table: RunTable, common: dict[str, Any], log: Log) -> list[Run]:
    headings = [_heading(title, log) for title in table.titles]
    names = [heading.name for heading in headings]
    for place, name in enumerate(names):
        if names.index(name) < place:
            first, second = table.titles[names.index(name)], table.titles[place]
            raise ValueError(f'columns "{first}" and "{second}" both give {name}: rename one')
    if not table.rows:
        raise ValueError("it holds no runs")
    if "file" not in names:
        raise ValueError(f'it needs a column "file", got {", ".join(table.titles):.100}')
    columns = {each: [row[k] for row in table.rows.values()] for k, each in enumerate(headings)}
    # In a list or a pair of columns, a comma says nothing about the numbers.
    numeric = [each for each in headings if each.name not in ("tones", "channels", "column")]
    decimal = decimal_mark([cell for each in numeric for cell in columns[each]], table.delimiter)
    all_labels = _labels({h: columns[h] for h in headings if not _is_setting(h)}, table, decimal)

    runs = []
    for place, ((row, cells), own) in enumerate(zip(table.rows.items(), all_labels, strict=True)):
        given = {}
        for heading, cell in zip(headings, cells, strict=True):
            if _is_setting(heading) and not _is_missing(cell):
                with _at(row, heading.title):
                    given[heading.name] = _setting(cell, heading, table, decimal)
        with _at(row, table.titles[names.index("file")]):
            if "file" not in given:
                raise ValueError("it is empty")
            source = Source.of(given.pop("file"), place + 1, "it")
        position = {
            axis: xr.Variable((), given.pop(axis)) for axis in dataset.POSITION if axis in given
        }
        with _at(row):
            options = Options(**common | given)
        stated = xr.Variable((), options.frequency or np.nan, STATED_FREQUENCY)
        labels = {"run": own.pop("run"), "stated_frequency": stated} | position | own
        runs.append(Run(source, options, labels))
    return _on_one_grid(runs, list(table.rows))


def read_runs(runs: Any, common: dict[str, Any], log: Log) -> list[Run]:
    """The checked runs of a table, with the `common` options wherever it gives none."""
    if unknown := [name for name in common if name not in TYPES]:
        raise TypeError(f"analyze_runs() got an unexpected keyword argument {unknown[0]!r}")
    common = {name: checked(name, value) for name, value in common.items()}
    with errors_named(str(runs) if isinstance(runs, str | os.PathLike) else "runs"):
        return _runs_of(read_table(runs, log), common, log)


def analyze_runs(
    runs: str | os.PathLike[str] | pd.DataFrame | Sequence[Mapping[str, Any]], **options: Any
) -> xr.Dataset:
    """Analyse a campaign from a table with a row for each run: what `ldv analyze --runs` does.

    Parameters
    ----------
    runs
        A CSV or Excel file, a DataFrame or a list of dicts. The column `file` names each recording,
        relative to the table, or holds data in memory. A column that is named like an option of
        `analyze` sets it for its row, unless the cell is empty. Any other column is a label. A
        title may state a unit, as in "x [mm]" or "start [ms]".
    **options
        Those of `analyze`, for all rows.

    Returns
    -------
    xarray.Dataset
        As from `analyze`, along the dimension `run`. Its coordinates include `file`, each label,
        and `stated_frequency` in Hz, while `frequency` is the one at which the wave was fitted.
        `x`, `y` and `z` are in m, and outrank a position in the file. A label with the name of a
        result, such as `amplitude`, becomes `stated_amplitude`. `settings` holds the options of
        each run.

        A run that fails draws a warning, keeps its labels, and has the cause in `error`.

    Raises
    ------
    ValueError
        Before any work, with the row and the column of a cell that is wrong; or if all runs fail.

    Examples
    --------
    >>> import ldv
    >>> runs = [
    ...     {"file": ldv.write_example(f"{x}mm_{f}Hz.txt", f), "frequency": f, "x [mm]": x}
    ...     for x in (10, 20)
    ...     for f in (200, 400)
    ... ]
    >>> grid = ldv.analyze_runs(runs).set_index(run=["x", "stated_frequency"]).unstack()
    >>> print(f"{grid.amplitude.sel(x=0.02, stated_frequency=400):.2f} m/s")
    0.05 m/s
    """
    of_table, of_runs = Log(), Log()
    try:
        checked_runs = read_runs(runs, options, of_table)
    finally:  # a misspelt title may be the cause of an error
        issue(of_table.warnings)
    results = results_of(checked_runs, of_runs.warnings)
    issue(of_runs.warnings)
    return with_data_in_memory(dataset.combine(results), checked_runs)
