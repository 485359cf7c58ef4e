"""The explorer's controls in JupyterLab. Each change of a slider has `explorer.View` draw again."""

import html
import math
from typing import Any, NamedTuple

import ipywidgets as widgets

from ldv_lab.plots.explorer import View
from ldv_lab.plots.explorer_scene import MOST_BURSTS, Setting, presets


class LogSlider(NamedTuple):
    label: str
    unit: float  # the unit that the label names, in SI units
    lowest: float  # as a power of ten, in the label's unit
    highest: float


# The keys are fields of `Setting`.
LOG_SLIDERS = {
    "mean_flow": LogSlider("mean flow (mm/s)", 1e-3, -2, 4.5),
    "frequency": LogSlider("sound frequency (Hz)", 1, 1, 4.3),
    "amplitude": LogSlider("sound amplitude (mm/s)", 1e-3, -2, 3),
    "probe_length": LogSlider("probe length (mm)", 1e-3, -2, 0.5),
    "sample_rate": LogSlider("sample rate (kHz)", 1e3, 1, 4),
}
LOOK = {"style": {"description_width": "170px"}, "layout": {"width": "440px"}}


def _sliders() -> dict[str, Any]:
    """A slider for each field of `Setting`. Each reports its value when it is let go."""
    options = LOOK | {"continuous_update": False}
    sliders = {
        name: widgets.FloatLogSlider(
            description=label, min=lowest, max=highest, step=0.01, readout_format=".3r", **options
        )
        for name, (label, _, lowest, highest) in LOG_SLIDERS.items()
    }
    sliders["snr_db"] = widgets.FloatSlider(
        description="signal-to-noise ratio (dB)",
        min=-10,
        max=60,
        step=1,
        readout_format=".0f",
        **options,
    )
    sliders["n_bursts"] = widgets.FloatLogSlider(
        500,
        description="bursts pooled",
        min=0,
        max=math.log10(MOST_BURSTS),
        step=0.01,
        readout_format=".0f",
        **options,
    )
    return sliders


def _unit(name: str) -> float:
    return LOG_SLIDERS[name].unit if name in LOG_SLIDERS else 1


class Explorer:
    """Sliders, a picture and a verdict on whether one burst is enough, to display in a notebook.

    Where widgets do not run, as on GitHub, it shows as the picture alone.

    Parameters
    ----------
    preset : str
        The case of the paper to start from: 125, 500 or 4000 Hz, and Burst 1, 2 or 3.

    Examples
    --------
    >>> explorer = Explorer("500 Hz, Burst 2")
    >>> explorer.controls["mean_flow"].value = 50  # in mm/s, as its label says
    >>> explorer.text.endswith("One burst is enough.")
    True
    """

    def __init__(self, preset: str) -> None:
        self.cases = presets()
        if preset not in self.cases:
            raise ValueError(f"preset must be one of {list(self.cases)}, got {preset!r}")
        self.view, self.controls = View(), _sliders()
        self.is_loading = False  # true while a preset moves the sliders, so that we draw only once
        self.preset = widgets.Dropdown(
            description="the paper's case", options=list(self.cases), value=None, **LOOK
        )
        self.picture = widgets.Image(
            format="png", layout={"max_width": "100%", "object_fit": "contain"}
        )
        self.verdict = widgets.HTML().add_class("ldv-verdict")
        panel = widgets.HBox(
            [self.preset, *self.controls.values()], layout={"flex_flow": "row wrap"}
        )
        self.box = widgets.VBox(
            [panel, self.verdict, self.picture], layout={"align_items": "flex-start"}
        )
        self.preset.observe(self._load_preset, "value")
        for control in self.controls.values():
            control.observe(self._control_moved, "value")
        self.preset.value = preset

    def _load_preset(self, change: Any) -> None:
        if change.new is not None:
            self.is_loading = True
            for name, value in self.cases[change.new].items():
                self.controls[name].value = value / _unit(name)
            self.is_loading = False
            self.redraw()

    def _control_moved(self, change: Any) -> None:
        if not self.is_loading:
            if change.owner is not self.controls["n_bursts"]:
                self.preset.value = None  # the set-up has left the paper's cases
            self.redraw()

    def redraw(self) -> None:
        """Bring the picture and the verdict up to date with the sliders."""
        values = {name: control.value * _unit(name) for name, control in self.controls.items()}
        values["n_bursts"] = round(values["n_bursts"])
        self.picture.value, self.text = self.view.draw(Setting(**values))
        self.verdict.value = f"<b>{html.escape(self.text)}</b>"

    def _repr_mimebundle_(self, **options: Any) -> dict[str, Any]:
        return self.box._repr_mimebundle_() | {
            "image/png": bytes(self.picture.value),
            "text/plain": self.text,
        }
