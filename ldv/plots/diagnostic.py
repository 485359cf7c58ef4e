"""The figure that shows whether an analysis can be believed."""

import warnings
from pathlib import Path

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ldv import model
from ldv.doppler import demodulate, to_baseband
from ldv.doppler.record import SHORTEST
from ldv.lab.analysis import Analysis, even_signal, turn_to_zero
from ldv.lab.output import with_error
from ldv.plots.style import BLUE, GREEN, GREY, ORANGE, STYLE, WIDTH, save_figure
from ldv.support.checks import Array

MOST_POINTS, MOST_BURSTS, PHASE_BINS, RECORD_COLUMNS = 4000, 60, 24, 1500
DOTS = {"marker": ".", "linestyle": "", "markersize": 1.5, "color": GREY, "alpha": 0.5}


def _some(size: int, most: int) -> Array:
    """At most `most` indices, at random: every n-th could lock on to the wave."""
    return np.sort(np.random.default_rng(0).choice(size, min(size, most), replace=False))


def _draw_bursts(panel: Axes, analysis: Analysis) -> tuple[Array, Array]:
    """Draw the raw record; return (time, velocity less mean flow) demodulated from some bursts."""
    result, options, first = analysis.result, analysis.options, analysis.recording.time[0]
    signal, rate = even_signal(analysis.recording)
    edges = np.unique(np.linspace(0, len(signal), RECORD_COLUMNS, endpoint=False).astype(int))
    low, high = (extreme.reduceat(signal.real, edges) for extreme in (np.minimum, np.maximum))
    panel.fill_between(first + edges / rate, low, high, color=GREY, linewidth=0.3)
    starts, stops = result.burst_start.values, result.burst_stop.values
    spans = list(zip(first + starts / rate, (stops - starts) / rate, strict=True))
    panel.broken_barh(
        spans, (0, 1), transform=panel.get_xaxis_transform(), color=GREEN, alpha=0.2, linewidth=0
    )
    panel.set(title="(a) Record, with the bursts used", ylabel="signal (a.u.)")

    times, velocities = [np.empty(0)], [np.empty(0)]
    for k in _some(len(starts), MOST_BURSTS):
        burst = signal[starts[k] : stops[k]]
        if len(burst) >= SHORTEST and options.fringe_spacing:
            ridge = demodulate(
                to_baseband(burst, sample_rate=rate, carrier=options.carrier).signal,
                sample_rate=rate,
                fringe_spacing=options.fringe_spacing,
                window=int(max(16, min(rate / options.frequency / 8, len(burst) / 4))),
            )
            times.append(first + starts[k] / rate + ridge.time.values)
            velocities.append(ridge.velocity.values - result.burst_mean_flow.values[k])
    time, swing = np.concatenate(times), np.concatenate(velocities)
    # In a faint burst the ridge jumps to noise; the phase fit does not use it.
    usual = np.abs(swing) <= 6 * np.median(np.abs(swing)) if len(swing) else slice(None)
    return time[usual], swing[usual]


def _draw_samples(panel: Axes, analysis: Analysis, outliers: Array) -> tuple[Array, Array]:
    """Draw the record; return (time, value less mean flow) of the points used."""
    data = analysis.recording
    time, values = data.time[~outliers], data.values[~outliers]
    shown = _some(len(time), MOST_POINTS)
    panel.plot(time[shown], values[shown], **DOTS)  # type: ignore[arg-type]
    marked = np.flatnonzero(outliers)[_some(int(outliers.sum()), MOST_POINTS)]
    panel.plot(data.time[marked], data.values[marked], "x", color=ORANGE)
    panel.set(title=f"(a) Record, with {outliers.sum()} outliers crossed")
    panel.set_ylabel(f"signal ({data.unit})", parse_math=False)
    return time, values - analysis.result.mean_flow.item()


def diagnostic_figure(analysis: Analysis, figure: Figure) -> None:
    """Draw the record, the data folded on the acoustic phase with the fit, and the residuals."""
    result, data = analysis.result, analysis.recording
    figure.set_size_inches(WIDTH, 4.6)
    panels = figure.subplot_mosaic("aa;bc", height_ratios=[2, 3])
    if analysis.outliers is None:
        time, swing = _draw_bursts(panels["a"], analysis)
    else:
        time, swing = _draw_samples(panels["a"], analysis, analysis.outliers)
    frequency, amplitude, phase = (
        result[name].item() for name in ("frequency", "amplitude", "phase")
    )
    turn = model.rotation(frequency, time) / turn_to_zero(frequency, data.origin)
    angle, shown = np.angle(turn) % (2 * np.pi), _some(len(time), MOST_POINTS)

    bins = np.minimum(angle / (2 * np.pi) * PHASE_BINS, PHASE_BINS - 1).astype(int)
    counts = np.bincount(bins, minlength=PHASE_BINS)
    middles, means = (
        np.bincount(bins, x, PHASE_BINS)[counts > 0] / counts[counts > 0] for x in (angle, swing)
    )
    circle = np.linspace(0, 2 * np.pi, 200)
    panels["b"].plot(np.degrees(angle[shown]), swing[shown], **DOTS)  # type: ignore[arg-type]
    panels["b"].plot(np.degrees(middles), means, "o", color=BLUE, label="phase average")
    panels["b"].plot(
        np.degrees(circle), amplitude * np.cos(circle + phase), color=ORANGE, label="fit"
    )
    panels["b"].set(
        title="(b) Folded on the acoustic phase",
        xlabel="phase of the forcing (°)",
        xticks=range(0, 361, 90),
    )
    panels["b"].set_ylabel(f"less the mean flow ({data.unit})", parse_math=False)
    panels["b"].legend(frameon=True)
    panels["c"].plot(time[shown], (swing - amplitude * np.cos(angle + phase))[shown], **DOTS)  # type: ignore[arg-type]
    panels["c"].set_title("(c) Residuals")
    panels["c"].set_ylabel(f"residual ({data.unit})", parse_math=False)
    for name in "ac":
        panels[name].set_xlabel("time from the first row (s)")

    found = f"amplitude {with_error(amplitude, result.amplitude_std.item())}"
    verdict = (
        found if result.tone_detected else f"no tone; amplitude below {result.amplitude_limit:.3g}"
    )
    figure.suptitle(
        f"{Path(result.file.item()).name:.70}\n{frequency:.10g} Hz: {verdict} {data.unit}",
        parse_math=False,
    )


def save_diagnostic(analysis: Analysis, path: Path) -> None:
    with mpl.rc_context(STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a file name in another script
        figure = Figure()
        diagnostic_figure(analysis, figure)
        save_figure(figure, path)
