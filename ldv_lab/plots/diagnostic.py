"""The figure that shows whether an analysis can be believed."""

import warnings
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ldv.plots.style import BLUE, GREEN, GREY, ORANGE, STYLE, WIDTH
from ldv.support.checks import Array
from ldv.support.storage import save_figure
from ldv_lab.lab.analysis import Analysis
from ldv_lab.lab.output import at_frequency, with_error
from ldv_lab.lab.raw import evenly
from ldv_lab.wave.long_record import phase_average
from ldv_lab.wave.normal_equations import Series
from ldv_lab.wave.spectrum import highest_frequency, spectrum

MOST_POINTS, PHASE_BINS, COLUMNS = 4000, 24, 1500
DOTS: dict[str, Any] = {"marker": ".", "ls": "", "markersize": 1.5, "color": GREY, "alpha": 0.5}
# A user's own text.usetex would need LaTeX, and would read file names as its commands.
PLAIN_STYLE: dict[Any, Any] = STYLE | {"text.usetex": False}


def _some(size: int) -> Array:
    """At most MOST_POINTS indices, at random: every n-th could lock on to the wave."""
    return np.sort(np.random.default_rng(0).choice(size, min(size, MOST_POINTS), replace=False))


def _draw_bursts(panel: Axes, analysis: Analysis) -> None:
    signal, rate = evenly(analysis.recording, analysis.recording.values)
    edges = np.unique(np.linspace(0, len(signal), COLUMNS, endpoint=False).astype(int))
    low, high = (extreme.reduceat(signal.real, edges) for extreme in (np.minimum, np.maximum))
    panel.fill_between(edges / rate, low, high, color=GREY, linewidth=0.3)
    starts, stops = analysis.result.burst_start.values, analysis.result.burst_stop.values
    spans = list(zip(starts / rate, (stops - starts) / rate, strict=True))
    panel.broken_barh(
        spans, (0, 1), transform=panel.get_xaxis_transform(), color=GREEN, alpha=0.2, linewidth=0
    )
    panel.set(title="(a) Record, with the bursts used", ylabel="signal (a.u.)")


def _draw_samples(panel: Axes, analysis: Analysis, outliers: Array) -> None:
    data, series = analysis.recording, analysis.wave.fit.series
    shown, marked = _some(len(series.time)), outliers[_some(len(outliers))]
    panel.plot(series.time[shown], series.values[shown], **DOTS)
    panel.plot(analysis.timing.times(data)[marked], data.values[marked], "x", color=ORANGE)
    panel.set(title=f"(a) Record, with {len(outliers)} outliers crossed")
    panel.set_ylabel(f"signal ({data.unit})", parse_math=False)


def _draw_fold(panels: dict[str, Axes], analysis: Analysis, series: Series, turns: Array) -> None:
    """Panels b and c. `series` holds velocities less the mean flow, at the phases `turns`."""
    wave, shift = analysis.wave, analysis.wave.epoch_turns(analysis.timing.origin)
    usable = np.arange(len(turns))
    if analysis.outliers is None and series.weights is not None:  # a burst's faint ends are noise
        usable = np.flatnonzero(series.weights >= np.median(series.weights) / 3)
    shown, circle = usable[_some(len(usable))], np.linspace(0, 1, 361)
    average = phase_average(turns, series.values, series.weights, PHASE_BINS)
    fold = panels["b"]
    fold.plot(turns[shown] % 1 * 360, series.values[shown], **DOTS)
    middles = np.degrees(average["phase_bin"][1])
    fold.plot(middles, average["phase_bin_mean"][1], "o", color=BLUE, label="phase average")
    fold.plot(360 * circle, wave.velocity(circle - shift), color=ORANGE, label="fit")
    fold.set(title="(b) Folded on the phase", xlabel="phase of the forcing (°)")
    fold.set_xticks(range(0, 361, 90))
    fold.legend(frameon=True)
    residual = series.values[shown] - wave.velocity(turns[shown] - shift)
    panels["c"].plot(series.time[shown], residual, **DOTS)
    panels["c"].set_title("(c) Residuals")


def _draw_spectrum(panel: Axes, analysis: Analysis, series: Series) -> None:
    panel.set_title("(d) Spectrum")
    if not analysis.timing.has_clock or not np.ptp(series.values):
        panel.text(0.5, 0.5, "needs a running clock\nand a signal", ha="center", va="center")
        panel.set(xticks=[], yticks=[])
        return
    frequency = analysis.wave.frequency
    found = spectrum(series, 0, highest_frequency(series, np.nan_to_num(frequency)))
    total = len(found.series.time) if found.series.weights is None else found.series.weights.sum()
    first = np.searchsorted(found.frequency, 1 / found.series.duration).clip(
        1, len(found.power) - 2
    )
    edges = np.unique(np.geomspace(first, len(found.power) - 1, COLUMNS).astype(int))
    peaks = 2 * np.sqrt(np.maximum.reduceat(found.power, edges)) / total  # no line is lost
    panel.axvline(frequency, color=ORANGE, linewidth=3, alpha=0.3)
    panel.loglog(found.frequency[edges], peaks, color=BLUE, linewidth=0.6)
    panel.set_xlabel("frequency (Hz)")


def _draw_history(panels: dict[str, Axes], analysis: Analysis) -> None:
    time, phasors, errors = analysis.wave.history()
    amplitude, phase = analysis.result.amplitude.item(), analysis.result.phase.item()
    lead = np.unwrap(np.angle(phasors * complex(*analysis.wave.fit.parts()).conjugate()))
    angles = np.minimum(errors / (np.abs(phasors) + 1e-300), np.pi)
    for name, title, whole, own, bars in (
        ("e", "Amplitude", amplitude, np.abs(phasors), errors),
        ("f", "Phase", phase, phase + lead, angles),
    ):
        panels[name].errorbar(time, own, bars, fmt="o", color=BLUE, linewidth=0.8)
        panels[name].axhline(whole, color=ORANGE)
        panels[name].set_title(f"({name}) {title} over time")
        panels[name].ticklabel_format(useOffset=False, axis="y")
    panels["f"].set_ylabel("phase (rad)")


def diagnostic_figure(analysis: Analysis, figure: Figure) -> None:
    """Draw the record, its fold on the phase, residuals, spectrum, and the wave against time."""
    result, unit = analysis.result, analysis.recording.unit
    figure.set_size_inches(WIDTH, 6.6)
    panels: Any = figure.subplot_mosaic("aaaaaa;bbbccc;ddeeff", height_ratios=[2, 3, 2.5])
    if analysis.outliers is None:
        _draw_bursts(panels["a"], analysis)
    else:
        _draw_samples(panels["a"], analysis, analysis.outliers)
    time, turns, values, weights = analysis.folded()
    order = np.argsort(time) if analysis.outliers is None else slice(None)
    series = Series(
        time[order],
        values[order] - result.mean_flow.item(),
        None if weights is None else weights[order],
        nyquist=analysis.wave.fit.series.nyquist,
    )
    _draw_fold(panels, analysis, series, turns[order])
    _draw_spectrum(panels["d"], analysis, series)
    _draw_history(panels, analysis)
    labels = {"b": "less the mean flow", "c": "residual", "d": "amplitude", "e": "amplitude"}
    for name, text in labels.items():
        panels[name].set_ylabel(f"{text} ({unit})", parse_math=False)
    for name in "acef":
        panels[name].set_xlabel("time from the start (s)" if analysis.timing.has_clock else "row")

    found = f"amplitude {with_error(result.amplitude.item(), result.amplitude_std.item())}"
    limit = f"no tone; amplitude below {result.amplitude_limit:.3g}"
    verdict = f"{found if result.tone_detected else limit} {unit}{at_frequency(result)}"
    figure.suptitle(f"{Path(result.file.item()).name:.70}\n{verdict}", parse_math=False)


def save_diagnostic(analysis: Analysis, path: Path) -> None:
    with mpl.rc_context(PLAIN_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a file name in another script
        figure = Figure()
        diagnostic_figure(analysis, figure)
        save_figure(figure, path)
