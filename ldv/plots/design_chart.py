"""The design chart: the error of one burst against its length, with the paper's Tables I–III."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from ldv import paper
from ldv.plots.style import COLOURS, GREY, WIDTH
from ldv.studies.replication import QUANTITIES, published_tables, relative_error
from ldv.support.checks import MIN_SAMPLES

LABELS = {"mean_flow": "mean flow error (%)", "amplitude": "amplitude error (%)"}
LINES = ("-", "--", "-.")  # so that curves differ in greyscale too
PERIODS = (0.01, 100.0)  # the least range shown
POINT: dict[str, Any] = {"linestyle": "", "markeredgewidth": 0.8, "markersize": 4}


def _draw(
    panel: Axes, cells: xr.Dataset, span: tuple[float, float], sample_rate: float, coverage: float
) -> None:
    """One quantity of one set-up: the bound at each SNR, and the `published` cells at `shown`."""
    per_period = sample_rate / cells.frequency.item()
    samples = np.unique(np.maximum(np.rint(np.geomspace(*span, 300) * per_period), MIN_SAMPLES))
    errors = relative_error(xr.DataArray(samples, dims="length"), cells, sample_rate, coverage)
    for level, colour, line in zip(cells.snr_db.values, COLOURS, LINES, strict=False):
        curve = 100 * errors.sel(snr_db=level)
        panel.loglog(
            samples / per_period, curve, line, color=colour, label=f"bound at {level:g} dB"
        )
        points = cells.sel(snr_db=level).to_dataframe()
        for much_greater, marker, fill in ((False, "o", colour), (True, ">", "white")):
            some = points[points.much_greater == much_greater]
            panel.plot(some.published, 100 * some.shown, marker, color=colour, mfc=fill, **POINT)
    panel.set_xlim(span)
    for axis in (panel.xaxis, panel.yaxis):
        axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    panel.minorticks_off()


def _finish(figure: Figure, panel: Axes, points: str) -> Figure:
    panel.plot([], [], marker="o", color=GREY, label=points, **POINT)
    panel.plot([], [], marker=">", color=GREY, fillstyle="none", label='"much more than"', **POINT)
    figure.supxlabel("acoustic periods in a burst, $N_{per}$", fontsize="medium")
    entries = panel.get_legend_handles_labels()
    figure.legend(*entries, loc="outside upper center", ncols=5, columnspacing=1, handletextpad=0.4)
    return figure


def paper_chart(tables: xr.Dataset, sample_rate: float, coverage: float) -> Figure:
    """Draw a result of `compare_tables`, with a column for each table."""
    tables = tables.assign(shown=tables.error)
    figure, axes = plt.subplots(2, tables.table.size, sharex=True, sharey=True, figsize=(WIDTH, 4))
    for row, quantity in zip(axes, QUANTITIES, strict=True):
        for panel, name in zip(row, tables.table.values, strict=True):
            cells = tables.sel(table=name, quantity=quantity)
            _draw(panel, cells, PERIODS, sample_rate, coverage)
            if quantity == QUANTITIES[0]:
                setting = f"{cells.frequency:g} Hz, $\\alpha_v$ = {cells.velocity_ratio:g}"
                panel.set_title(f"Table {name}: {setting}")
        row[0].set(ylabel=LABELS[quantity], ylim=(0.01, 200))
    return _finish(figure, axes[0, 0], "published cell")


def setup_chart(study: xr.Dataset, sample_rate: float, coverage: float) -> Figure:
    """Draw a result of `study_setup`, with the published cells rescaled to its set-up.

    For a given number of periods, the error falls with the root of the samples in a period.
    That of the mean flow also grows with the velocity ratio. Cells too short to fit are left out.
    """
    frequency, ratio, own = (study[n].item() for n in ("frequency", "velocity_ratio", "n_periods"))
    cells = published_tables()
    scale = np.sqrt(frequency / sample_rate * paper.SAMPLE_RATE / cells.frequency)
    scale = scale * coverage / paper.TABLE_COVERAGE
    ratios = ratio / xr.DataArray(list(paper.TABLE_VELOCITY_RATIOS), dims="table")
    cells["shown"] = cells.error * scale * ratios.where(cells.quantity == "mean_flow", 1)
    cells["shown"] = cells.shown.where(cells.published * sample_rate / frequency >= MIN_SAMPLES)
    cells = cells.assign_coords(frequency=frequency, velocity_ratio=ratio)
    span = (min(PERIODS[0], own / 2), max(PERIODS[1], own * 2))
    figure, axes = plt.subplots(1, 2, figsize=(WIDTH, 3.2))
    for panel, quantity in zip(axes, QUANTITIES, strict=True):
        _draw(panel, cells.sel(quantity=quantity), span, sample_rate, coverage)
        panel.axvline(own, color="black", linestyle=":")
        panel.set(ylabel=LABELS[quantity])
    axes[0].set_title(f"{frequency:g} Hz, $\\alpha_v$ = {ratio:.3g}")
    axes[1].set_title(f"Dotted: your burst, {own:.3g} periods")
    return _finish(figure, axes[0], "published, rescaled")
