"""The explorer's picture in JupyterLab: four panels and a verdict for one setting.

`explorer_scene` supplies the numbers, and `widget` the sliders. The web edition draws the same
four panels in the browser, from `web/static/explorer.js`.
"""

import io

import matplotlib as mpl
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import NullLocator

from ldv import model
from ldv.plots.style import BLUE, GREEN, GREY, ORANGE, STYLE
from ldv.support.checks import Array
from ldv_lab.lab.plan_bursts import FEWEST_POOLED
from ldv_lab.lab.planning import percent, plan
from ldv_lab.plots import explorer_scene as scene
from ldv_lab.plots.explorer_scene import Setting

TIME = scene.PERIODS_SHOWN * np.linspace(-0.5, 0.5, 181)  # in acoustic periods
FLOWS_SHOWN = (0.005, 40)  # m/s; the axis grows to the left for a slower flow


def verdict(planned: xr.Dataset) -> str:
    """What a result of `ldv.plan` means for the measurement, in three sentences."""
    flow, wave, pooled = (
        planned[f"{name}_error"].item() for name in ("mean_flow", "amplitude", "pooled_amplitude")
    )
    text = (
        f"{planned.n_periods:.3g} periods in {planned.n_samples.item()} samples: one burst gives "
        f"the mean flow to ±{percent(flow)} and the amplitude to ±{percent(wave)} (2σ). "
    )
    text += f"The target for the amplitude is ±{percent(scene.GOOD_ERROR)}. "
    if wave <= scene.GOOD_ERROR:
        return text + "One burst is enough."
    if np.isnan(pooled):
        return text + f"Pool {FEWEST_POOLED} bursts or more."
    return text + f"Pool them: {planned.n_bursts.item()} bursts give ±{percent(pooled)}."


def _wave(time: Array, parts: Array, offset: Array | float = 0) -> Array:
    """The velocity at `time` (periods) of a wave with these two parts, plus a constant."""
    wave = parts[0] + 1j * parts[1]
    return model.velocity(
        time, mean_flow=offset, amplitude=abs(wave), frequency=1, phase=np.angle(wave)
    )


def _sample_times(setting: Setting, middles: Array) -> Array:
    """The times in periods of some samples of bursts around `middles`: as many as can be drawn."""
    span = min(setting.n_periods, scene.PERIODS_SHOWN)
    in_view = round(setting.n_samples * span / setting.n_periods)
    count = min(in_view, scene.MOST_DOTS // len(middles))
    return (middles[:, None] + span * ((np.arange(count) + 0.5) / count - 0.5)).ravel()


class WavePanel:
    """Velocity against time: the true wave, the samples of some bursts, and a fan of fits."""

    def __init__(self, axes: Axes, colour: str) -> None:
        self.axes = axes
        [self.samples] = axes.plot([], ".", color=ORANGE, markersize=2.5, label="samples", zorder=3)
        self.fits = [axes.plot([], color=colour, linewidth=0.9)[0] for _ in range(scene.N_CURVES)]
        self.fits[0].set_label("fits in repeated trials")
        [self.truth] = axes.plot([], "k--", label="truth")
        axes.set(xlabel="time (acoustic periods)", ylabel="velocity − mean flow (mm/s)")
        axes.set(xlim=(TIME[0], TIME[-1]), xticks=[-1, 0, 1])
        axes.locator_params("y", nbins=4)
        axes.legend(
            loc="lower center", ncols=3, columnspacing=1, frameon=True, framealpha=1, markerscale=2
        )

    def show_truth(self, setting: Setting) -> None:
        size = 1e3 * setting.amplitude
        self.truth.set_data(TIME, size * _wave(TIME, scene.PARTS))
        self.axes.set_ylim(-scene.AMPLITUDES_SHOWN * size, scene.AMPLITUDES_SHOWN * size)

    def show_fits(self, setting: Setting, middles: Array, errors: Array) -> None:
        """Draw bursts at `middles`, and fits whose `errors` for unit noise are as `fit_errors`'."""
        size, noise = 1e3 * setting.amplitude, model.noise_from_snr(1, setting.snr_db)
        time = _sample_times(setting, middles)
        measured = _wave(time, scene.PARTS) + noise * scene.draws().samples[: len(time)]
        self.samples.set_data(time, size * measured)
        for line, error in zip(self.fits, noise * errors, strict=True):
            line.set_data(TIME, size * _wave(TIME, scene.PARTS + error[1:], error[0]))


class BoundPanel:
    """The smallest possible errors against the mean flow, with a dot at the chosen flow."""

    def __init__(self, axes: Axes) -> None:
        self.axes = axes
        self.curves: dict[str, Line2D] = {}
        for name, label, colour, style in (
            ("amplitude", "amplitude, one burst", BLUE, "-"),
            ("short", "its two asymptotes", "black", ":"),
            ("long", None, "black", ":"),
            ("pooled", "amplitude, pooled", GREEN, "-"),
            ("mean_flow", "mean flow, one burst", GREY, "-"),
        ):
            [self.curves[name]] = axes.loglog([], [], style, color=colour, label=label)
        [self.dots] = axes.plot([], [], "ko", markersize=5)
        axes.set(title="The smallest possible errors (2σ)", ylim=(1e-3, 1e6))
        axes.set(xlabel="mean flow (m/s)", ylabel="error (%)", xlim=FLOWS_SHOWN)
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_formatter("{x:.7g}")
            axis.set_minor_locator(NullLocator())
        axes.legend(loc="upper left", frameon=True)

    def show(self, setting: Setting) -> None:
        slowest = min(FLOWS_SHOWN[0], setting.mean_flow / 2)
        flows = np.geomspace(slowest, setting.fastest_flow, 200)
        is_possible = setting.mean_flow <= setting.fastest_flow
        if is_possible:
            flows = np.union1d(flows, setting.mean_flow)
        bounds = scene.error_bounds(setting, flows)
        for name, curve in self.curves.items():
            curve.set_data(flows, 100 * bounds[name])
        self.axes.set_xlim(slowest, FLOWS_SHOWN[1])
        exact = np.array([bounds[name] for name in ("mean_flow", "amplitude", "pooled")])
        self.axes.set_ylim(min(1e-3, 50 * np.nanmin(exact)), 1e6)
        if is_possible:
            errors = exact[:, np.searchsorted(flows, setting.mean_flow)]
            self.dots.set_data([setting.mean_flow] * 3, 100 * errors)
            self.axes.set_ylim(top=max(1e6, 200 * np.nanmax(errors)))


class ScatterPanel:
    """The errors of many one-burst fits, and the ellipse that the bound predicts for them."""

    def __init__(self, axes: Axes) -> None:
        self.axes = axes
        [self.estimates] = axes.plot([], ".", color=BLUE, markersize=2.5, alpha=0.6, label="fits")
        [self.ellipse] = axes.plot([], "k", label="bound, 95 %")
        axes.set(xlabel="error of the mean flow (%)", ylabel="error of the amplitude (%)")
        axes.locator_params(nbins=5)
        axes.legend(loc="lower left", frameon=True, markerscale=2)

    def show(self, setting: Setting) -> None:
        self.axes.set_title(f"{scene.N_ESTIMATES} bursts, fitted one by one")
        self.estimates.set_data(*100 * relative_errors(setting, scene.N_ESTIMATES))
        self.ellipse.set_data(*100 * ellipse(setting))
        self.axes.relim()
        self.axes.autoscale_view()


def relative_errors(setting: Setting, count: int) -> Array:
    """The errors of the mean flow and the amplitude (two rows) in `count` one-burst fits."""
    noise = model.noise_from_snr(1, setting.snr_db)
    errors = noise * scene.fit_errors(setting.sums(), scene.draws().projections[0, :count])
    amplitudes = np.hypot(*(scene.PARTS + errors[:, 1:]).T)
    return np.array([errors[:, 0] * setting.amplitude / setting.mean_flow, amplitudes - 1])


def ellipse(setting: Setting) -> Array:
    """Points of the ellipse that should hold 95 % of `relative_errors`, in the same two rows."""
    offsets = scene.ellipse_axes(setting.sums()) @ scene.CIRCLE
    noise_std = model.noise_from_snr(setting.amplitude, setting.snr_db)
    return noise_std * offsets / [[setting.mean_flow], [setting.amplitude]]


class View:
    """One figure whose lines are moved, which is several times faster than drawing it anew."""

    def __init__(self) -> None:
        with mpl.rc_context(STYLE):
            self.figure = Figure(figsize=(8.8, 5.4), dpi=100)
            self.figure.set_layout_engine("none")
            self.canvas = FigureCanvasAgg(self.figure)
            margins = {"left": 0.105, "right": 0.985, "bottom": 0.085, "top": 0.95}
            gaps = {"wspace": 0.24, "hspace": 0.42}
            axes = self.figure.subplots(2, 2, gridspec_kw=margins | gaps)
            self.single, self.pooled = WavePanel(axes[0, 0], BLUE), WavePanel(axes[0, 1], GREEN)
            self.bounds, self.scatter = BoundPanel(axes[1, 0]), ScatterPanel(axes[1, 1])

    def _show_fits(self, setting: Setting) -> None:
        burst, count = setting.sums(), setting.n_bursts
        projections, arrivals = scene.draws().projections, scene.draws().arrivals
        self.single.axes.set_title(f"One burst of {setting.n_periods:.3g} periods")
        self.single.show_fits(setting, arrivals[0, :1], scene.fit_errors(burst, projections[:, 0]))

        parts = scene.pooled_errors(burst, projections[:, :count], arrivals[:, :count])[:, -1]
        errors = np.insert(parts, 0, 0, axis=1)  # the mean flows belong to the bursts, not the wave
        self.pooled.axes.set_title(f"Pooling {count} of these bursts")
        self.pooled.show_fits(setting, arrivals[0, : min(count, scene.MOST_BURSTS_SHOWN)], errors)
        self.scatter.show(setting)

    def draw(self, setting: Setting) -> tuple[bytes, str]:
        """The picture as a PNG, and the verdict.

        Where no fit is possible, the picture keeps what can still be drawn, and the verdict says
        what stands in the way.
        """
        obstacle = scene.obstacle(setting)
        with mpl.rc_context(STYLE):
            for axes in self.figure.axes:
                for line in axes.lines:
                    line.set_data([], [])
            self.single.show_truth(setting)
            self.pooled.show_truth(setting)
            for panel in (self.single, self.pooled, self.scatter):  # until `_show_fits` names them
                panel.axes.set_title("Too few samples to fit")
            if setting.frequency < setting.sample_rate / 2:
                self.bounds.show(setting)
            if not obstacle:
                self._show_fits(setting)
            picture = io.BytesIO()
            self.canvas.print_png(
                picture, metadata={"Software": None}, pil_kwargs={"compress_level": 3}
            )
        return picture.getvalue(), obstacle or verdict(plan(**setting._asdict()))
