"""What the explorer shows for one setting: three panels and a verdict. No widgets here."""

import io
from typing import NamedTuple

import matplotlib as mpl
import numpy as np
import xarray as xr
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, NullLocator

from ldv import burst_sums, model
from ldv.bounds import crb, crb_asymptotes
from ldv.plots.style import BLUE, GREY, ORANGE, STYLE
from ldv.simulate import simulate_velocity
from ldv.sine_fit import fit
from ldv.support import checks
from ldv_lab.lab.planning import FEWEST_POOLED, percent, plan
from ldv_lab.wave import phasor

# A longer burst is stood in for by one of fewer samples, less noise and, at most, this many
# periods.
MOST_SAMPLES, MOST_PERIODS = 1000, 40
MIDDLE_PHASE = np.pi / 4  # here the one-burst bound equals its average over phase
GOOD = 0.1  # relative error


class Setting(NamedTuple):
    """SI units; the arguments of `ldv.plan`."""

    frequency: float
    amplitude: float
    mean_flow: float
    snr_db: float
    probe_length: float
    sample_rate: float
    n_bursts: int


class Trial(NamedTuple):
    first_burst: np.ndarray
    estimates: xr.Dataset
    cycles_per_sample: float


def verdict(planned: xr.Dataset) -> str:
    flow, wave, pooled = (
        planned[f"{name}_error"].item() for name in ("mean_flow", "amplitude", "pooled_amplitude")
    )
    text = (
        f"{planned.n_periods:.3g} periods in {planned.n_samples.item()} samples: one burst gives "
        f"the mean flow to ±{percent(flow)} and the amplitude to ±{percent(wave)} (2σ). "
    )
    if wave <= GOOD:
        return text + "One burst is enough."
    if np.isnan(pooled):
        return text + f"Pool {FEWEST_POOLED} bursts or more."
    return text + f"Pool them: {planned.n_bursts.item()} bursts give ±{percent(pooled)}."


def run_trial(setting: Setting, n_samples: int) -> Trial:
    """Simulate and fit the bursts, at a cost that does not grow with their length."""
    periods, n = n_samples * setting.frequency / setting.sample_rate, min(n_samples, MOST_SAMPLES)
    if n < n_samples and periods > MOST_PERIODS:  # whole periods all tell the same
        periods = MOST_PERIODS - 1 + periods % 1
    clock = {"frequency": periods / n, "sample_rate": 1.0, "first_sample": -(n - 1) / 2}
    noise_std = model.noise_from_snr(setting.amplitude, setting.snr_db) * np.sqrt(n / n_samples)
    flows = np.full(setting.n_bursts, setting.mean_flow)
    bursts = simulate_velocity(
        n,
        mean_flow=flows,
        amplitude=setting.amplitude,
        phase=MIDDLE_PHASE,
        noise_std=noise_std,
        seed=0,
        **clock,
    ).velocity.values
    return Trial(bursts[0], fit(bursts, **clock), periods / n)


def ellipse(setting: Setting, n_samples: int) -> checks.Array:
    """Points (mean flow, amplitude) of the ellipse that holds 95 % of efficient estimates."""
    burst = burst_sums.sums(n_samples, setting.frequency, setting.sample_rate)
    circle = np.exp(1j * np.linspace(0, 2 * np.pi, 120))
    # Each parameter's error as a mix of the three independent, unit-variance projections.
    mix = np.array(
        [
            [burst.n**-0.5, -burst.mean_cos / burst.even**0.5, 0],
            [0, np.cos(MIDDLE_PHASE) / burst.even**0.5, np.sin(MIDDLE_PHASE) / burst.odd**0.5],
        ]
    )
    root = np.asarray(np.linalg.qr(mix.T, mode="r")).T * model.noise_from_snr(
        setting.amplitude, setting.snr_db
    )
    offsets = np.sqrt(phasor.radius_squared(0.05, np.inf)) * root @ [circle.real, circle.imag]
    return offsets + np.array([[setting.mean_flow], [setting.amplitude]])


class View:
    """One figure whose lines are moved, which is several times faster than drawing anew."""

    def __init__(self) -> None:
        with mpl.rc_context(STYLE):
            self.figure = Figure(figsize=(9.6, 3.2), dpi=100)
            self.figure.set_layout_engine("none")
            self.canvas = FigureCanvasAgg(self.figure)
            spacing = {"left": 0.075, "right": 0.985, "bottom": 0.15, "top": 0.91, "wspace": 0.33}
            self.panels = burst, bounds, scatter = self.figure.subplots(1, 3, gridspec_kw=spacing)
            self.lines = {
                "data": burst.plot([], ".", color=GREY, markersize=2)[0],
                "truth": burst.plot([], "k--", label="truth")[0],
                "fit": burst.plot([], color=ORANGE, label="fit")[0],
                "mean_flow": bounds.plot([], color=BLUE, label="mean flow")[0],
                "amplitude": bounds.plot([], color=ORANGE, label="amplitude")[0],
                "limits": bounds.plot([], ":", color=GREY, label="asymptotes")[0],
                "here": bounds.plot([], "ko", markersize=5, label="this setting")[0],
                "estimates": scatter.plot([], ".", color=BLUE, markersize=2, alpha=0.5)[0],
                "ellipse": scatter.plot([], "k", label="bound, 95 %")[0],
            }
            burst.set(xlabel="acoustic periods", ylabel="velocity (mm/s)")
            bounds.set(
                title="Bounds at this velocity ratio",
                xscale="log",
                xlabel="periods in a burst",
                ylabel="relative variance (dB)",
            )
            bounds.xaxis.set(
                major_formatter=FuncFormatter(lambda x, _: f"{x:g}"), minor_locator=NullLocator()
            )
            scatter.set(xlabel="error of the mean flow (%)", ylabel="error of the amplitude (%)")
            for panel in self.panels:
                panel.legend(loc="upper right", frameon=True)

    def _show_burst(self, setting: Setting, trial: Trial, n_samples: int) -> None:
        n, first = len(trial.first_burst), trial.estimates.isel(dim_0=0)
        time = trial.cycles_per_sample * (np.arange(n) - (n - 1) / 2)
        fine = np.linspace(time[0], time[-1], int(np.clip(20 * np.ptp(time), 200, 2000)))
        self.lines["data"].set_data(time, 1e3 * trial.first_burst)
        for name, (flow, size, phase) in {
            "truth": (setting.mean_flow, setting.amplitude, MIDDLE_PHASE),
            "fit": (first.mean_flow.item(), first.amplitude.item(), first.phase.item()),
        }.items():
            wave = model.velocity(fine, mean_flow=flow, amplitude=size, frequency=1, phase=phase)
            self.lines[name].set_data(fine, 1e3 * wave)
        self.panels[0].set_title(
            "One burst" if n == n_samples else f"One burst, averaged to {n} points"
        )

    def _show_bounds(self, setting: Setting, planned: xr.Dataset) -> None:
        n, cycles = planned.n_samples.item(), setting.frequency / setting.sample_rate
        lengths = np.unique(
            np.rint(np.geomspace(max(3, min(0.01 / cycles, n / 2)), max(30 / cycles, 2 * n), 300))
        )
        noise_std = model.noise_from_snr(setting.amplitude, setting.snr_db)
        common = {"frequency": cycles, "sample_rate": 1, "amplitude": 1, "noise_std": noise_std}
        exact, limits = crb(lengths, **common), crb_asymptotes(lengths, **common)
        dotted = []
        for name in ("mean_flow", "amplitude"):
            scale = getattr(setting, name) ** 2
            self.lines[name].set_data(
                cycles * lengths, model.decibels(exact[f"{name}_var"].values / scale)
            )
            dotted += [*model.decibels(limits[f"{name}_var"].values.max(axis=0) / scale), np.nan]
        self.lines["limits"].set_data(np.tile([*cycles * lengths, np.nan], 2), dotted)
        here = [
            2 * model.decibels(planned[f"{name}_error"].item() / 2)
            for name in ("mean_flow", "amplitude")
        ]
        self.lines["here"].set_data([n * cycles] * 2, here)

    def draw(self, setting: Setting) -> tuple[bytes, str]:
        """(PNG, verdict). An impossible setting raises ValueError."""
        planned = plan(**setting._asdict())
        n = planned.n_samples.item()
        trial = run_trial(setting, n)
        truth = np.array([[setting.mean_flow], [setting.amplitude]])
        estimates = np.array([trial.estimates.mean_flow, trial.estimates.amplitude])
        with mpl.rc_context(STYLE):
            self._show_burst(setting, trial, n)
            self._show_bounds(setting, planned)
            self.lines["estimates"].set_data(*100 * (estimates / truth - 1))
            self.lines["ellipse"].set_data(*100 * (ellipse(setting, n) / truth - 1))
            self.panels[2].set_title(f"Estimates from {setting.n_bursts} bursts")
            for panel in self.panels:
                panel.relim()
                panel.autoscale_view()
            picture = io.BytesIO()
            self.canvas.print_png(
                picture, metadata={"Software": None}, pil_kwargs={"compress_level": 3}
            )
        return picture.getvalue(), verdict(planned)
