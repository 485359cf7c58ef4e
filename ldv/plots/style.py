"""The one style of every figure: made for print, with the Okabe-Ito colour-blind-safe palette."""

from typing import Any

import matplotlib as mpl
from cycler import cycler

BLUE, ORANGE, GREEN, SKY, GREY = "#0072B2", "#D55E00", "#009E73", "#56B4E9", "#777777"
COLOURS = (BLUE, ORANGE, GREEN, "#CC79A7", SKY, "#E69F00", GREY)
MARKERS = "os^Dvp"  # so that curves differ in greyscale too
WIDTH = 6.8  # inches: a full text width

STYLE: dict[Any, Any] = {
    "axes.prop_cycle": cycler(color=COLOURS),
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 9,
    "figure.constrained_layout.use": True,
    "figure.dpi": 110,
    "figure.figsize": (WIDTH, 3.0),
    "figure.titlesize": 9,
    "font.family": "DejaVu Sans",
    "font.size": 8.5,
    "grid.color": "0.92",
    "legend.fontsize": 7.5,
    "legend.frameon": False,
    "lines.linewidth": 1.2,
    "lines.markersize": 3.5,
    "pdf.fonttype": 42,
}


def use_style() -> None:
    """Apply the style to the figures that follow. For notebooks."""
    mpl.rcParams.update(STYLE)
