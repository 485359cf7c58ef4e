"""The explorer's controls."""

import html
from typing import Any

import ipywidgets as widgets

from ldv import paper
from ldv_lab.plots.explorer import Setting, View

# Setting → (label, the label's unit in SI, lowest, highest), on logarithmic sliders.
LOG_SLIDERS = {
    "frequency": ("F_ac (Hz)", 1, 1, 4.3),
    "amplitude": ("V_ac (mm/s)", 1e-3, -2, 3),
    "mean_flow": ("v_c (mm/s)", 1e-3, -2, 4.5),
    "probe_length": ("probe length (mm)", 1e-3, -2, 0.5),
    "sample_rate": ("sample rate (kHz)", 1e3, 1, 4),
}
MOST_BURSTS = 2000


def presets() -> dict[str, dict[str, float]]:
    """The paper's nine captioned cases."""
    rows = paper.captioned_cases().to_dataframe().reset_index()
    common = {
        "snr_db": paper.FIGURE_SNR_DB,
        "probe_length": paper.PROBE_LENGTH,
        "sample_rate": paper.SAMPLE_RATE,
    }
    return {
        f"{row.frequency:g} Hz, Burst {row.burst}": common
        | {"frequency": row.frequency, "amplitude": row.amplitude, "mean_flow": row.mean_flow}
        for row in rows.itertuples()
    }


class Explorer:
    """Sliders, a picture and a verdict. Where widgets do not run it shows as the picture alone."""

    def __init__(self, preset: str) -> None:
        self.cases, self.view, self.is_loading = presets(), View(), False
        if preset not in self.cases:
            raise ValueError(f"preset must be one of {list(self.cases)}, got {preset!r}")
        look = {"style": {"description_width": "135px"}, "layout": {"width": "440px"}}
        slider = look | {"continuous_update": False}
        self.controls: dict[str, Any] = {
            name: widgets.FloatLogSlider(
                description=label, min=low, max=high, step=0.01, readout_format=".4g", **slider
            )
            for name, (label, _, low, high) in LOG_SLIDERS.items()
        } | {
            "snr_db": widgets.FloatSlider(
                description="SNR (dB)", min=-10, max=60, step=1, **slider
            ),
            "n_bursts": widgets.IntSlider(
                500, description="bursts", min=10, max=MOST_BURSTS, step=10, **slider
            ),
        }
        self.preset = widgets.Dropdown(
            description="the paper's case", options=list(self.cases), value=None, **look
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

    @staticmethod
    def _unit(name: str) -> float:
        return LOG_SLIDERS[name][1] if name in LOG_SLIDERS else 1

    def _load_preset(self, change: Any) -> None:
        if change.new is not None:
            self.is_loading = True
            for name, value in self.cases[change.new].items():
                self.controls[name].value = value / self._unit(name)
            self.is_loading = False
            self.redraw()

    def _control_moved(self, change: Any) -> None:
        if not self.is_loading:
            if change.owner is not self.controls["n_bursts"]:
                self.preset.value = None  # no longer one of the paper's cases
            self.redraw()

    def redraw(self) -> None:
        setting = Setting(
            **{name: control.value * self._unit(name) for name, control in self.controls.items()}
        )
        try:
            self.picture.value, self.text = self.view.draw(setting)
            self.picture.layout.visibility = "visible"
        except ValueError as error:
            self.text = f"This setting is impossible: {error}."
            self.picture.layout.visibility = "hidden"
        self.verdict.value = f"<b>{html.escape(self.text)}</b>"

    def _repr_mimebundle_(self, **options: Any) -> dict[str, Any]:
        return self.box._repr_mimebundle_() | {
            "image/png": bytes(self.picture.value),
            "text/plain": self.text,
        }
