"""Look at a result of `analyze`, and keep it in a folder with its figures.

A result holds estimates and no samples. To draw those, the analysis is repeated on the same file or
data. matplotlib is slow to import, so it is loaded only when something is drawn.
"""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from ldv.support import storage
from ldv_lab.lab import dataset, folder
from ldv_lab.lab.analysis import examine_signals
from ldv_lab.lab.one_signal import Analysis
from ldv_lab.lab.options import Options
from ldv_lab.lab.sources import Inputs, load_reference

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class FolderWriter:
    """Writes the analysis of `files` into the folder `out`: first the figures, then the rest."""

    def __init__(self, files: Sequence[Path], options: Options, out: Path) -> None:
        self.options, self.out = options, out
        reference = Path(options.reference_file) if options.reference_file else None
        self.figure_of_file = folder.figure_paths(files, out, reference)
        self.drawn: list[Path] = []

    def draw_diagnostics(self, analyses: Sequence[Analysis], file_number: int) -> None:
        """Draw a figure for each of the `analyses` of one file, which is counted from 0."""
        from ldv_lab.plots.diagnostic import save_diagnostic

        for analysis in analyses:
            path = folder.figure_of(analysis.result, self.figure_of_file[file_number], self.options)
            save_diagnostic(analysis, path)
            self.drawn.append(path)

    def draw_overview(self, singles: Sequence[xr.Dataset]) -> None:
        """Draw all single results in one figure, if there are several."""
        from ldv_lab.plots.overview import save_overview

        if len(singles) > 1:
            save_overview(singles, self.out / folder.OVERVIEW)
            self.drawn.append(self.out / folder.OVERVIEW)

    def save(self, singles: Sequence[xr.Dataset]) -> None:
        """Write the dataset and the tables, and remove what an earlier analysis left."""
        folder.save(singles, self.options, self.out, self.drawn)


def _with_samples(tones: Sequence[xr.Dataset], inputs: Inputs) -> list[Analysis]:
    """Repeat the analysis of one signal. It must still give these single results of its tones."""
    source, options = inputs.source(tones[0].file.item()), inputs.options
    if options.channels:
        place = options.channel_labels.index(tones[0].channel.item())
        options = replace(options, channels=[options.channels[place]])
    repeated = next(examine_signals(source, options, load_reference(options)))
    if repeated.error:
        raise ValueError(repeated.error)
    analyses = []
    for single in tones:
        analysis = repeated.analyses[
            options.tones.index(single.tone.item()) if options.tones else 0
        ]
        if not all(np.allclose(analysis.result[n], single[n], atol=0) for n in dataset.ESTIMATES):
            raise ValueError(f"{source.name} no longer gives this result: analyse it again")
        analyses.append(analysis)
    return analyses


def plot_diagnostic(result: xr.Dataset) -> "Figure":
    """The figure that shows whether a result can be believed, or an overview of several results.

    Parameters
    ----------
    result
        What `analyze` returned, a stored analysis from `open_result`, or a selection from either.
        For one file, channel and tone, the samples are drawn, so the file is read again and must
        still be in its place. For several, the estimates are drawn against the position or the
        frequency; select one, as in ``result.isel(file=0)``, to see its samples.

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

    singles = dataset.split(result)
    dataset.require_estimates(singles)
    if len(singles) > 1:
        with plt.rc_context(OVERVIEW_STYLE):
            figure = plt.figure()
            overview_figure(singles, figure)
        return figure
    [analysis] = _with_samples(singles, Inputs.of(result))
    with plt.rc_context(PLAIN_STYLE):
        figure = plt.figure()
        diagnostic_figure(analysis, figure)
    return figure


def save_analysis(
    result: xr.Dataset, folder: str | os.PathLike[str], *, diagnostics: bool = True
) -> None:
    """Write a result into a folder, as `ldv analyze --out` does.

    Parameters
    ----------
    result
        What `analyze` returned, a stored analysis from `open_result`, or a selection from either.
    folder
        It gets `analysis.nc`, `analysis.csv` and the figures, and is made if need be. An earlier
        analysis there is replaced, and other files stay.
    diagnostics
        Draw the diagnostic figure of each file, channel and tone. The files are read again for it.

    Examples
    --------
    >>> import os, ldv
    >>> result = ldv.analyze(ldv.write_example("run.txt"), frequency=200)
    >>> ldv.save_analysis(result, "analysed")
    >>> sorted(os.listdir("analysed"))
    ['analysis.csv', 'analysis.nc', 'run_diagnostic.png']
    """
    singles, inputs = dataset.split(result), Inputs.of(result)
    dataset.require_estimates(singles)
    by_file = dataset.split(result, ("file",))
    files = [Path(part.file.item()) for part in by_file]
    writer = FolderWriter(files, inputs.options, storage.as_path("folder", folder))
    try:
        writer.draw_overview(singles)
        for number, part in enumerate(by_file if diagnostics else []):
            for signal in dataset.split(part, ("channel",)):
                if not dataset.has_failed(signal):
                    writer.draw_diagnostics(_with_samples(dataset.split(signal), inputs), number)
    finally:  # the estimates are kept even if a file is gone
        writer.save(singles)
