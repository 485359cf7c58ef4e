"""Look at and keep a result of `analyze`. matplotlib is loaded only when these are called."""

import os
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from ldv.support import storage
from ldv_lab.lab import output
from ldv_lab.lab.analysis import Analysis, examine
from ldv_lab.lab.options import Options

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _with_samples(result: xr.Dataset) -> Analysis:
    """A result holds no samples, so its file is read again, and must still give that result."""
    result = output.of_one_file(result)
    path = result.file.item()
    analysis = examine(path, Options(**storage.parameters_of(result)))
    if not all(
        np.allclose(analysis.result[name], result[name], atol=0) for name in output.ESTIMATES
    ):
        raise ValueError(f"{path} no longer gives this result: analyse it again")
    return analysis


def plot_diagnostic(result: xr.Dataset) -> "Figure":
    """The figure that shows whether a `result` of `analyze` can be believed.

    It reads the result's file again, so that must still be in its place. The figure is a pyplot
    figure: a notebook shows it, and a script can call its `savefig`.
    """
    import matplotlib.pyplot as plt

    from ldv_lab.plots.diagnostic import PLAIN_STYLE, diagnostic_figure

    analysis = _with_samples(result)
    with plt.rc_context(PLAIN_STYLE):
        diagnostic_figure(analysis, figure := plt.figure())
    return figure


def save_analysis(result: xr.Dataset, folder: str | os.PathLike[str]) -> None:
    """Write a `result` of `analyze` into `folder` as `ldv analyze --out` does.

    That is `analysis.nc`, `analysis.csv` and the figure, for which the file is read again.
    """
    from ldv_lab.plots.diagnostic import save_diagnostic

    result, out = output.of_one_file(result), storage.as_path("folder", folder)
    [picture] = output.figure_paths([Path(result.file.item())], out)
    output.save([result], Options(**storage.parameters_of(result)), out)
    save_diagnostic(_with_samples(result), picture)
