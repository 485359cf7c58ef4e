"""One figure of a whole campaign: its estimates against whatever was varied.

That is the probe's position in a traverse, the frequency in a sweep, and otherwise a label, the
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
from matplotlib.ticker import LogLocator

from ldv.plots.style import COLOURS, MARKERS, STYLE, WIDTH
from ldv.support.checks import Array
from ldv.support.storage import save_figure
from ldv_lab.lab import dataset, output

# With a user's own text.usetex, LaTeX would read a file's name as its commands.
OVERVIEW_STYLE: dict[Any, Any] = STYLE | {"text.usetex": False}
# Frequencies that are measured differ a little. Within this share they count as the same.
SAME_FREQUENCY = 1e-3
WANDER = 2e-2  # the same from one position to the next, where a generator has had time to drift
MOST_LABELS = 30  # of files or channels along the axis; more would overlap
PLACE = "place along the axis"  # a column of our own, beside the user's labels


def _nominal(measured: pd.Series, share: float) -> pd.Series:
    """One round value for each group of frequencies that lie within this `share` of each other."""
    ordered = measured.dropna().sort_values()
    groups = (ordered.diff() > share * ordered).cumsum()
    return ordered.groupby(groups).transform(lambda group: float(f"{group.median():.4g}"))


def _table(singles: Sequence[xr.Dataset]) -> pd.DataFrame:
    """A row for each single result, with all the columns that the figure may use.

    `tone` is the frequency that a result shares with the others on its curve.
    """
    rows = [dataset.as_row(single) for single in singles]
    table = pd.DataFrame(rows)
    for name in ("channel", "gain", "stated_frequency", *dataset.POSITION):
        table[name] = table.get(name, np.nan)
    tones = pd.Series([single.tone.item() if "tone" in single else np.nan for single in singles])
    stated = tones.fillna(table.stated_frequency)
    table["tone"] = stated.fillna(_nominal(table.frequency, WANDER))
    if table.duplicated(["tone", "channel", *dataset.POSITION]).any():  # they are steps, no drift
        table["tone"] = stated.fillna(_nominal(table.frequency, SAME_FREQUENCY))
    table["frequency"] = [output.best_frequency(row) for row in rows]
    table["file"] = output.short_names(list(table.file))
    table["mean_flow_unit"] = table["amplitude_unit"] = table.unit
    table["phase_unit"] = "rad"
    if table.gain.notna().any():
        table["gain_unit"] = table.unit.combine(table.reference_unit.fillna(""), dataset.gain_unit)
        table["gain_limit"] = table.amplitude_limit / table.reference_amplitude
    return table


def _across(table: pd.DataFrame, labels: list[str]) -> str:
    """The column along the horizontal axis."""
    counts = table.nunique()
    is_number = table.notna().all() & table.dtypes.map(pd.api.types.is_numeric_dtype)
    axis = max(dataset.POSITION, key=lambda name: counts[name] * is_number[name])
    # A fine sweep at a few positions would give more curves than there are colours.
    is_sweep = counts["tone"] > max(counts[axis], len(COLOURS))
    if counts[axis] > 1 and is_number[axis] and not is_sweep:
        return axis
    if counts["tone"] > 1 or table.frequency.max() > (1 + SAME_FREQUENCY) * table.frequency.min():
        return "frequency"
    varied = [name for name in labels if counts[name] > 1 and is_number[name]]
    varied += [name for name in ("run", "file", "channel") if counts.get(name, 0) > 1]
    return varied[0] if varied else "file"


def _curve_keys(table: pd.DataFrame, across: str, labels: list[str]) -> list[str]:
    """The columns whose values split the results into curves."""
    place = "tone" if across == "frequency" else across
    counts = table.nunique()
    keys = [name for name in ("tone", "channel", "unit") if name != place and counts[name] > 1]
    # Any other column counts only if it parts results that would share a point, and makes curves
    # of them. So a remark does not, nor does the name of a file that gives only one point.
    for name in (*dataset.POSITION, *sorted(labels, key=counts.__getitem__), "file"):
        sharing, still = (table.duplicated([place, *keys, *more]).sum() for more in ([], [name]))
        if still < sharing and table.duplicated([*keys, name], keep=False).mean() > 0.5:
            keys.append(name)
    return keys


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
    panel.errorbar(rows[PLACE], values, errors, linewidth=0.5, elinewidth=1.2, capsize=2, **style)
    if f"{name}_limit" in rows:
        limits = rows[f"{name}_limit"].mask(rows.tone_detected)
        panel.plot(rows[PLACE], limits, "v", color=style["color"], markerfacecolor="none", ms=6)


def _curve_label(keys: list[str], values: tuple[Any, ...], units: dict[str, str]) -> str:
    """Such as "200 Hz, u, y = 0.01 m". `units` has those of the positions and the labels."""
    words = []
    for key, value in zip(keys, values, strict=True):
        text = f"{value:.10g}" if isinstance(value, float) else f"{value!s:.30}"
        if key in units:
            text = f"{key:.30} = {text} {units[key]}".strip()
        words.append(f"{text} Hz" if key == "tone" else text)
    return ", ".join(words)


def _label_axis(panel: Axes, table: pd.DataFrame, across: str, units: dict[str, str]) -> None:
    if across == "frequency":
        panel.set_xlabel("frequency (Hz)")
        if table.frequency.max() >= 10 * (1 - SAME_FREQUENCY) * table.frequency.min():
            panel.set_xscale("log")
            panel.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
            panel.xaxis.set_major_formatter("{x:g}")
        return
    if across in units:
        title = f"{across} ({units[across]})" if units[across] else across
        panel.set_xlabel(f"{title:.60}", parse_math=False)
        return
    names = table[across].unique()
    step = -(-len(names) // MOST_LABELS)
    shown = [f"{name!s:.30}" for name in names[::step]]
    slant: dict[str, Any] = {"rotation": 45, "ha": "right"} if len("".join(shown)) > 60 else {}
    panel.set_xticks(range(0, len(names), step), shown, parse_math=False, **slant)
    panel.set_xlabel(across)


def overview_figure(singles: Sequence[xr.Dataset], figure: Figure) -> None:
    """Draw the mean flow, amplitude and phase of single results, and their gain if they have one.

    Error bars are one standard deviation.
    """
    good = [single for single in singles if not dataset.has_failed(single)]
    table = _table(good)
    labels = [
        name for name in dataset.run_labels(good[0]) if name not in ("run", "stated_frequency")
    ]
    stated = {name: good[0][name].attrs.get("units", "1") for name in labels}
    label_units = {name: "" if unit == "1" else unit for name, unit in stated.items()}
    label_units |= dict.fromkeys(dataset.POSITION, "m")
    across = _across(table, labels)
    keys, is_number = _curve_keys(table, across, labels), across not in ("run", "file", "channel")
    table[PLACE] = table[across] if is_number else pd.factorize(table[across])[0]
    table["phase"] = _without_wrap(table.phase.where(table.tone_detected).to_numpy())
    curves = list(table.groupby(keys, sort=False, dropna=False)) if keys else [((), table)]

    names = ["mean_flow", "amplitude", "phase", *(["gain"] if "gain_unit" in table else [])]
    figure.set_size_inches(WIDTH, 0.8 + 1.6 * len(names))
    panels = figure.subplots(len(names), sharex=True)
    for panel, name in zip(panels, names, strict=True):
        for (_, rows), color, marker in zip(
            curves, cycle(COLOURS), cycle(MARKERS.replace("v", ""))
        ):
            _draw_curve(
                panel, name, rows.sort_values(PLACE, kind="stable"), color=color, marker=marker
            )
        units = ", ".join(table[f"{name}_unit"][table[name].notna()].unique()) or "rad"
        panel.set_ylabel(f"{name.replace('_', ' ')} ({units:.30})", parse_math=False)
        panel.ticklabel_format(axis="y", useOffset=False)
        if f"{name}_limit" in table:
            panel.set_ylim(0, 1.05 * panel.get_ylim()[1])
    if not table.tone_detected.any():
        panels[2].text(0.5, 0.5, "no tone, so no phase", ha="center", transform=panels[2].transAxes)
        panels[2].set_yticks([])
    _label_axis(panels[-1], table, across, label_units)

    title = "Estimates with one standard deviation"
    if not table.tone_detected.all():
        title += "\nAn open triangle is the 95 % upper limit where no tone was detected"
    panels[0].set_title(title)
    if 1 < len(curves) <= MOST_LABELS:
        texts = [_curve_label(keys, values, label_units) for values, _ in curves]
        legend = figure.legend(panels[0].containers, texts, loc="outside right center")
        for text in legend.get_texts():
            text.set_parse_math(False)


def save_overview(singles: Sequence[xr.Dataset], path: Path) -> None:
    """Write the overview of single results as a picture."""
    with mpl.rc_context(OVERVIEW_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a file name in another script
        figure = Figure()
        overview_figure(singles, figure)
        save_figure(figure, path)
