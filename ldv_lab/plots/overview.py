"""One figure of a whole campaign: its estimates against whatever was varied.

That is the probe's position in a traverse, the frequency in a sweep, and otherwise just the
channel or the file. Whatever else differs between the results splits them into curves.
"""

import warnings
from collections.abc import Sequence
from itertools import cycle
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ldv.plots.style import COLOURS, MARKERS, STYLE, WIDTH
from ldv.support.checks import Array
from ldv.support.storage import save_figure
from ldv_lab.lab import dataset, output

# With a user's own text.usetex, LaTeX would read a file's name as its commands.
OVERVIEW_STYLE: dict[Any, Any] = STYLE | {"text.usetex": False}
# Frequencies that are measured differ a little. Within this share they count as the same.
SAME_FREQUENCY = 1e-3
MOST_LABELS = 30  # of files or channels along the axis; more would overlap


def _table(singles: Sequence[xr.Dataset]) -> pd.DataFrame:
    """A row for each result that has estimates, with all the columns that the figure may use."""
    good = [single for single in singles if not dataset.has_failed(single)]
    rows = [dataset.as_row(single) for single in good]
    table = pd.DataFrame(rows).assign(frequency=[output.best_frequency(row) for row in rows])
    table["file"] = output.short_names(list(table.file))
    table["tone"] = [single.tone.item() if "tone" in single else np.nan for single in good]
    for name in ("channel", "gain", *dataset.POSITION):
        table[name] = table.get(name, np.nan)
    table["mean_flow_unit"] = table["amplitude_unit"] = table.unit
    table["phase_unit"] = "rad"
    if table.gain.notna().any():
        table["gain_unit"] = table.unit.combine(table.reference_unit.fillna(""), dataset.gain_unit)
        table["gain_limit"] = table.amplitude_limit / table.reference_amplitude
    return table


def _layout(table: pd.DataFrame) -> tuple[str, list[str]]:
    """(the column along the horizontal axis, the columns whose values split it into curves)."""
    varied = [name for name in ("file", "channel", "tone", "unit") if table[name].nunique() > 1]
    axes = [axis for axis in dataset.POSITION if table[axis].nunique() > 1]
    if axes and table[axes].notna().all(axis=None):
        longest = max(axes, key=lambda axis: table[axis].nunique())
        return longest, [name for name in (*axes, *varied) if name not in (longest, "file")]
    if table.frequency.max() > (1 + SAME_FREQUENCY) * table.frequency.min():
        source = "tone" if "tone" in varied else "file"  # of the different frequencies
        return "frequency", [name for name in varied if name != source]
    across = "channel" if "channel" in varied and "file" not in varied else "file"
    return across, [name for name in varied if name != across]


def _without_wrap(phases: Array) -> Array:
    """Phases in rad, shifted by whole turns so that the circle is cut where it is emptiest.

    Otherwise phases near ±π would jump between the top and the bottom of the panel.
    """
    ordered = np.sort(phases[np.isfinite(phases)])
    if len(ordered) < 2:
        return phases
    gaps = np.diff(ordered, append=ordered[0] + 2 * np.pi)
    shifted = np.where(phases > ordered[gaps.argmax()], phases - 2 * np.pi, phases)
    return shifted - 2 * np.pi * np.round(np.nanmean(shifted) / (2 * np.pi))


def _draw_curve(panel: Axes, name: str, rows: pd.DataFrame, **style: Any) -> None:
    """The estimate `name` with error bars, or an upper limit where no tone was detected."""
    values = rows[name] if name == "mean_flow" else rows[name].where(rows.tone_detected)
    errors = rows[f"{name}_std"].where(values.notna())
    panel.errorbar(rows.place, values, errors, linewidth=0.5, elinewidth=1.2, capsize=2, **style)
    if f"{name}_limit" in rows:
        limits = rows[f"{name}_limit"].mask(rows.tone_detected)
        panel.plot(rows.place, limits, "v", color=style["color"], markerfacecolor="none", ms=6)


def _curve_label(keys: list[str], values: tuple[Any, ...]) -> str:
    templates = {"tone": "{:.10g} Hz"} | {axis: axis + " = {:g} m" for axis in dataset.POSITION}
    words = [templates.get(key, "{}").format(v) for key, v in zip(keys, values, strict=True)]
    return ", ".join(words)


def _label_axis(panel: Axes, table: pd.DataFrame, across: str) -> None:
    if across not in ("file", "channel"):
        panel.set_xlabel("frequency (Hz)" if across == "frequency" else f"{across} (m)")
        return
    names = table[across].unique()
    step = -(-len(names) // MOST_LABELS)
    shown = [f"{name:.30}" for name in names[::step]]
    slant: dict[str, Any] = {"rotation": 45, "ha": "right"} if len("".join(shown)) > 60 else {}
    panel.set_xticks(range(0, len(names), step), shown, parse_math=False, **slant)
    panel.set_xlabel(across)


def overview_figure(singles: Sequence[xr.Dataset], figure: Figure) -> None:
    """Draw the mean flow, amplitude and phase of single results, and their gain if they have one.

    Error bars are one standard deviation.
    """
    table = _table(singles)
    across, keys = _layout(table)
    is_number = across not in ("file", "channel")
    table["place"] = table[across] if is_number else pd.factorize(table[across])[0]
    table["phase"] = _without_wrap(table.phase.where(table.tone_detected).to_numpy())
    table = table.sort_values("place", kind="stable")
    curves = list(table.groupby(keys, sort=False, dropna=False)) if keys else [((), table)]

    names = ["mean_flow", "amplitude", "phase", *(["gain"] if "gain_unit" in table else [])]
    figure.set_size_inches(WIDTH, 0.8 + 1.6 * len(names))
    panels = figure.subplots(len(names), sharex=True)
    for panel, name in zip(panels, names, strict=True):
        for (_, rows), color, marker in zip(
            curves, cycle(COLOURS), cycle(MARKERS.replace("v", ""))
        ):
            _draw_curve(panel, name, rows, color=color, marker=marker)
        units = ", ".join(table[f"{name}_unit"][table[name].notna()].unique()) or "rad"
        panel.set_ylabel(f"{name.replace('_', ' ')} ({units:.30})", parse_math=False)
        panel.ticklabel_format(axis="y", useOffset=False)
        if f"{name}_limit" in table:
            panel.set_ylim(0, 1.05 * panel.get_ylim()[1])
    if not table.tone_detected.any():
        panels[2].text(0.5, 0.5, "no tone, so no phase", ha="center", transform=panels[2].transAxes)
        panels[2].set_yticks([])
    _label_axis(panels[-1], table, across)

    title = "Estimates with one standard deviation"
    if not table.tone_detected.all():
        title += "\nAn open triangle is the 95 % upper limit where no tone was detected"
    panels[0].set_title(title)
    if 1 < len(curves) <= MOST_LABELS:
        labels = [_curve_label(keys, values) for values, _ in curves]
        legend = figure.legend(panels[0].containers, labels, loc="outside right center")
        for text in legend.get_texts():
            text.set_parse_math(False)


def save_overview(singles: Sequence[xr.Dataset], path: Path) -> None:
    """Write the overview of single results as a picture."""
    with mpl.rc_context(OVERVIEW_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a file name in another script
        figure = Figure()
        overview_figure(singles, figure)
        save_figure(figure, path)
