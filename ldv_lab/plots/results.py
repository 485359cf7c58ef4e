"""Look at a result of `analyze`, and keep it in a folder with its figures.

A result holds estimates and no samples. To draw those, the analysis is repeated on the same file or
data. matplotlib is slow to import, so it is loaded only when something is drawn.
"""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from ldv.support import storage
from ldv_lab.lab import dataset, folder, output
from ldv_lab.lab.analysis import Look, examine_runs
from ldv_lab.lab.one_signal import Analysis
from ldv_lab.lab.sources import Run

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@contextmanager
def writing(
    out: Path, runs: dataset.ByRun, files: Sequence[Path], other_inputs: Sequence[Path]
) -> Iterator[Look]:
    """Yield a function that draws a diagnostic figure, and afterwards fill the folder `out`.

    `runs` is as for `folder.filling`, and each has one of the `files`. A figure that fails costs no
    result. Its fault is raised at the end, so the analysis counts as unfinished.
    """
    folder.check_target(out, other_inputs)
    figures = folder.figure_paths(files, out)
    faults: list[str] = []

    def draw(number: int, analysis: Analysis) -> None:
        from ldv_lab.plots.diagnostic import save_diagnostic

        name = folder.figure_of(analysis.result, figures[number]).name
        try:
            save_diagnostic(analysis, stage / name)
        except (OSError, MemoryError, ValueError) as error:
            faults.append(f"{name} could not be written: {str(error) or 'out of memory'}")

    with folder.filling(out, runs) as stage:
        yield draw
        singles = dataset.flat(runs)
        if len(singles) > 1 and not all(map(dataset.has_failed, singles)):
            from ldv_lab.plots.overview import save_overview

            save_overview(singles, stage / folder.OVERVIEW)
        if faults:
            raise OSError(faults[0])


def _place(single: xr.Dataset) -> tuple[str | float, ...]:
    return tuple(single[dim].item() for dim in dataset.WITHIN_RUN if dim in single.coords)


def _look_again(results: dataset.ByRun, look: Look) -> None:
    """Repeat the analyses behind these `results` for `look`. They must give the same estimates."""
    runs, numbers, wanted = [], [], []
    for number, singles in enumerate(results):
        good = {_place(single): single for single in singles if not dataset.has_failed(single)}
        if good:
            run = Run.behind(singles[0])
            if run.options.channels:  # only those that are selected, and did not fail
                labels = [place[0] for place in good]
                channels = [each for each in run.options.channels if str(each) in labels]
                run = replace(run, options=replace(run.options, channels=channels))
            runs.append(run)
            numbers.append(number)
            wanted.append(good)

    def check_and_look(index: int, analysis: Analysis) -> None:
        single = wanted[index].get(_place(analysis.result))
        if single is None:  # a tone that is not selected
            return
        if not all(np.allclose(analysis.result[n], single[n], atol=0) for n in dataset.ESTIMATES):
            name = output.name_of(single)
            raise ValueError(f"{name} no longer gives this result: analyse it again")
        analysis.result["settings"] = storage.as_json(dataset.settings_of(single))
        look(numbers[index], analysis)

    for outcome in examine_runs(runs, check_and_look):
        if outcome.error:
            raise ValueError(outcome.error)


def plot_diagnostic(result: xr.Dataset) -> "Figure":
    """The figure that shows whether a result can be believed, or an overview of several results.

    Parameters
    ----------
    result
        What `analyze` or `analyze_runs` returned, a stored analysis from `open_result`, or a
        selection from these. For one run, channel and tone, the samples are drawn, so the file is
        read again and must still be in its place. For several, the estimates are drawn against the
        position or the frequency; select one, as in ``result.isel(file=0)``, to see its samples.

    Returns
    -------
    matplotlib.figure.Figure
        A pyplot figure. A notebook shows it, and a script can call its `savefig`.

    Examples
    --------
    >>> import ldv
    >>> result = ldv.analyze(ldv.write_example("run.txt"), frequency=200)
    >>> ldv.plot_diagnostic(result).savefig("run.png")
    """
    import matplotlib.pyplot as plt

    from ldv_lab.plots.diagnostic import PLAIN_STYLE, diagnostic_figure
    from ldv_lab.plots.overview import OVERVIEW_STYLE, overview_figure

    singles = dataset.flat(dataset.split(result))
    dataset.require_estimates(singles)
    if len(singles) > 1:
        with plt.rc_context(OVERVIEW_STYLE):
            figure = plt.figure()
            overview_figure(singles, figure)
        return figure
    analyses: list[Analysis] = []
    _look_again([singles], lambda _, analysis: analyses.append(analysis))
    with plt.rc_context(PLAIN_STYLE):
        figure = plt.figure()
        diagnostic_figure(analyses[0], figure)
    return figure


def save_analysis(
    result: xr.Dataset, folder: str | os.PathLike[str], *, diagnostics: bool = True
) -> None:
    """Write a result into a folder, as `ldv analyze --out` does.

    Parameters
    ----------
    result
        What `analyze` or `analyze_runs` returned, a stored analysis from `open_result`, or a
        selection from these.
    folder
        It gets `analysis.nc`, `analysis.csv` and the figures, and is made if need be. An earlier
        analysis there is replaced, and other files stay: one that is in the way is renamed. If
        the work stops early, what it has goes into the subfolder `unfinished` instead.
    diagnostics
        Draw the diagnostic figure of each run, channel and tone. The files are read again for it.

    Examples
    --------
    >>> import os, ldv
    >>> result = ldv.analyze(ldv.write_example("run.txt"), frequency=200)
    >>> ldv.save_analysis(result, "analysed")
    >>> sorted(os.listdir("analysed"))
    ['analysis.csv', 'analysis.nc', 'run_diagnostic.png']
    """
    runs = dataset.split(result)
    dataset.require_estimates(dataset.flat(runs))
    files = [Path(run[0].file.item()) for run in runs]
    references = [dataset.settings_of(run[0]).get("reference_file") for run in runs]
    out = storage.as_path("folder", folder)
    with writing(out, runs, files, [Path(name) for name in references if name]) as draw:
        if diagnostics:
            _look_again(runs, draw)
