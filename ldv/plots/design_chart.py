"""The design chart: the error of one burst against its length, for the paper or your own set-up."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ldv import paper
from ldv.plots.style import COLOURS, GREY, WIDTH
from ldv.studies.replication import QUANTITIES, relative_error
from ldv.support.checks import MIN_SAMPLES

LABELS = {"mean_flow": "mean flow error (%)", "amplitude": "amplitude error (%)"}
LINES = ("-", "--", "-.")  # so that curves differ in greyscale too
PERIODS = (0.01, 100.0)  # the least range shown
POINT: dict[str, Any] = {"linestyle": "", "markeredgewidth": 0.8, "markersize": 4}


def _draw_bounds(
    panel: Axes, setting: xr.Dataset, span: tuple[float, float], sample_rate: float, coverage: float
) -> None:
    """The bound at each SNR for one quantity of one set-up, over this `span` of periods."""
    per_period = sample_rate / setting.frequency.item()
    samples = np.unique(np.maximum(np.rint(np.geomspace(*span, 300) * per_period), MIN_SAMPLES))
    errors = relative_error(xr.DataArray(samples, dims="length"), setting, sample_rate, coverage)
    for level, colour, line in zip(setting.snr_db.values, COLOURS, LINES, strict=False):
        curve, label = 100 * errors.sel(snr_db=level), f"bound at {level:g} dB"
        panel.loglog(samples / per_period, curve, line, color=colour, label=label)
    panel.set(xlim=span, ylabel=LABELS[setting.quantity.item()])
    for axis in (panel.xaxis, panel.yaxis):
        axis.set_major_formatter("{x:g}")
    panel.minorticks_off()


def _finish(figure: Figure) -> Figure:
    figure.supxlabel("acoustic periods in a burst, $N_{per}$", fontsize="medium")
    entries = figure.axes[0].get_legend_handles_labels()
    figure.legend(*entries, loc="outside upper center", ncols=5, columnspacing=1, handletextpad=0.4)
    return figure


def paper_chart(tables: xr.Dataset, sample_rate: float, coverage: float) -> Figure:
    """Draw a result of `compare_tables`, with a column for each table and a point for each cell."""
    figure, axes = plt.subplots(2, tables.table.size, sharex=True, sharey=True, figsize=(WIDTH, 4))
    for (row, column), panel in np.ndenumerate(axes):
        cells = tables.isel(quantity=row, table=column)
        _draw_bounds(panel, cells, PERIODS, sample_rate, coverage)
        for level, colour in zip(cells.snr_db.values, COLOURS, strict=False):
            for much_greater, some in (
                cells.sel(snr_db=level).to_dataframe().groupby("much_greater")
            ):
                marker, fill = (">", "white") if much_greater else ("o", colour)
                panel.plot(some.published, 100 * some.index, marker, c=colour, mfc=fill, **POINT)
        title = f"Table {cells.table.item()}: {cells.frequency:g} Hz, $\\alpha_v$ = "
        panel.set(title="" if row else f"{title}{cells.velocity_ratio:g}", ylim=(0.01, 200))
        panel.label_outer()
    axes[0, 0].plot([], [], "o", color=GREY, label="published cell", **POINT)
    axes[0, 0].plot([], [], ">", color=GREY, fillstyle="none", label='"much more than"', **POINT)
    return _finish(figure)


def setup_chart(study: xr.Dataset, sample_rate: float, coverage: float) -> Figure:
    """Draw the bounds for the set-up of a result of `study_setup`, and mark its own burst."""
    frequency, ratio, own = (study[n].item() for n in ("frequency", "velocity_ratio", "n_periods"))
    levels = {"frequency": frequency, "velocity_ratio": ratio, "snr_db": list(paper.TABLE_SNRS_DB)}
    span = (min(PERIODS[0], own / 2), max(PERIODS[1], own * 2))
    figure, axes = plt.subplots(1, 2, figsize=(WIDTH, 3.2))
    for panel, quantity in zip(axes, QUANTITIES, strict=True):
        setting = xr.Dataset(coords=levels | {"quantity": quantity})
        _draw_bounds(panel, setting, span, sample_rate, coverage)
        panel.axvline(own, color="black", linestyle=":", label=f"your burst, {own:.3g} periods")
    axes[0].set_title(f"{frequency:g} Hz, $\\alpha_v$ = {ratio:.3g}")
    return _finish(figure)
