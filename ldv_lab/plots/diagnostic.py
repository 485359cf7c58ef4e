"""The figure that shows whether the analysis of one record can be believed.

Its heading gives the result and the warnings. Six panels follow: the record and what the fit
leaves of it, the phase average and the spectrum, and the wave's amplitude and phase against time.
The last four are scaled to the wave and not to the samples, so that a wave a hundred times weaker
than the turbulence can still be seen.

`ldv analyze --out` draws one such figure for each file, so it has to be cheap. Matplotlib spends
its time on measuring and drawing text. The panels therefore stand at fixed places, without a
layout engine, and have few ticks and no typeset mathematics.
"""

import textwrap
import warnings
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator, LogLocator, NullLocator

from ldv.plots.style import BLUE, GREEN, GREY, ORANGE, STYLE, WIDTH
from ldv.support import storage
from ldv.support.checks import Array
from ldv_lab.lab.one_signal import Analysis
from ldv_lab.lab.output import at_frequency, with_error
from ldv_lab.lab.raw import evenly
from ldv_lab.wave.long_record import phase_average
from ldv_lab.wave.series import Series
from ldv_lab.wave.spectrum import highest_frequency, spectrum

PLAIN_STYLE: dict[Any, Any] = STYLE | {
    "text.usetex": False,  # LaTeX would read a file's name as its commands
    "figure.constrained_layout.use": False,
    "axes.titley": 1.0,  # a title at a fixed height needs no search for a free place
    "axes.titlepad": 11,  # leaves room for an axis's power of ten
    "axes.formatter.limits": (-4, 6),
    "xtick.bottom": False,  # the grid marks the ticks
    "ytick.left": False,
    "xtick.major.pad": 0,
    "ytick.major.pad": 0,
    "xtick.labelsize": 7.5,
    "ytick.labelsize": 7.5,
}
DOTS: dict[str, Any] = {"marker": ".", "ls": "", "markersize": 1.5, "color": GREY, "alpha": 0.5}
POINTS: dict[str, Any] = {"fmt": "o", "color": BLUE, "linewidth": 0.8}

DPI = 120
PANEL_PIXELS = 300  # the width of a panel; a smaller shift of its axis cannot be seen
PANELS_HEIGHT, TITLE_HEIGHT, LINE_HEIGHT = 6.4, 0.42, 0.125  # inches
LINE_LENGTH, MOST_LINES = 112, 16  # of the warnings: characters that fit the width, and lines
MOST_POINTS = 3000  # more dots only cover each other
FREQUENCY_BANDS = 60  # of the noise floor, evenly spaced on the logarithmic axis
FALSE_PEAK = 0.01  # chance that noise alone gets a peak marked somewhere in the spectrum


def _random_subset(size: int) -> Array:
    """At most MOST_POINTS indices below `size`. Every n-th one could lock on to the wave."""
    return np.sort(np.random.default_rng(0).choice(size, min(size, MOST_POINTS), replace=False))


def _residuals(analysis: Analysis) -> Series:
    """The velocities less the whole fit, in order of time, with the forcing's phase as `turns`."""
    wave, shift = analysis.wave, analysis.wave.epoch_turns(analysis.timing.origin)
    # `folded` takes off the other tones. Here they include those that the fit found by itself.
    tones = {line.tone for line in wave.fit.blocks.lines} - {wave.tone}
    others = [replace(wave, tone=tone) for tone in sorted(tones)]
    time, turns, values, weights = replace(analysis, other_tones=others).folded()
    left = values - analysis.result.mean_flow.item()
    series = Series(time, left, weights, turns=turns, nyquist=wave.fit.series.nyquist)
    for part in series.chunks():  # a long record at once would take much memory
        left[part] -= wave.velocity(turns[part] - shift)
    is_raw = analysis.outliers is None  # its bursts may overlap in time
    return series.take(np.argsort(time)) if is_raw else series


def _shown(analysis: Analysis, residuals: Series) -> Series:
    """The residuals to draw as dots. The faint ends of Doppler bursts would only show noise."""
    usable = np.arange(len(residuals.time))
    if analysis.outliers is None and residuals.weights is not None:
        usable = np.flatnonzero(residuals.weights >= np.median(residuals.weights) / 3)
    return residuals.take(usable[_random_subset(len(usable))])


def _draw_raw_record(panel: Axes, analysis: Analysis) -> None:
    """The envelope of a raw Doppler signal, shaded where the fit used a burst."""
    signal, rate = evenly(analysis.recording.signal)
    edges = np.unique(np.linspace(0, len(signal), 3 * DPI, endpoint=False).astype(int))
    low, high = np.minimum.reduceat(signal.real, edges), np.maximum.reduceat(signal.real, edges)
    panel.fill_between(edges / rate, low, high, color=GREY, linewidth=0.3)
    starts, stops = analysis.result.burst_start.values, analysis.result.burst_stop.values
    spans = list(zip(starts / rate, (stops - starts) / rate, strict=True))
    panel.broken_barh(
        spans, (0, 1), transform=panel.get_xaxis_transform(), color=GREEN, alpha=0.2, linewidth=0
    )
    panel.set(title="(a) Record, with the bursts used", ylabel="signal (a.u.)")


def _draw_record(panel: Axes, analysis: Analysis, outliers: Array) -> None:
    """The samples that were fitted, and the `outliers` (indices) that were set aside."""
    data, series = analysis.recording, analysis.wave.fit.series
    shown, marked = _random_subset(len(series.time)), outliers[_random_subset(len(outliers))]
    panel.plot(series.time[shown], series.values[shown], **DOTS)
    panel.plot(analysis.timing.times(data)[marked], data.signal.values[marked], "x", color=ORANGE)
    panel.set_title("(a) Record" + (f", outliers crossed: {len(outliers)}" if len(marked) else ""))
    panel.set_ylabel(f"signal ({data.signal.unit})", parse_math=False)


def _draw_phase_average(panel: Axes, analysis: Analysis, residuals: Series, shown: Series) -> None:
    """The fitted wave over one period, and the mean of the samples in bins of the phase.

    Each point is the fit at the middle of its bin plus the bin's mean residual, so that a wide bin
    does not flatten the wave. Its bar is the error that the amplitude's error implies for it.
    """
    wave, result = analysis.wave, analysis.result
    shift = wave.epoch_turns(analysis.timing.origin)
    amplitude, amplitude_std = result.amplitude.item(), result.amplitude_std.item()

    # The error of one of n bins is amplitude_std·√(n/2). Keep it below a third of the wave.
    signal_to_error = amplitude / amplitude_std if amplitude_std else np.inf
    n_bins = int(np.clip(2 * (signal_to_error / 3) ** 2, 8, 24))
    bins = phase_average(np.asarray(residuals.turns), residuals.values, residuals.weights, n_bins)
    middles = bins["phase_bin"][1] / (2 * np.pi)
    means = wave.velocity(middles - shift) + bins["phase_bin_mean"][1]
    counts = bins["phase_bin_count"][1]
    errors = amplitude_std * np.sqrt(counts.sum() / np.maximum(2 * counts, 1))

    if np.std(shown.values) < amplitude / 2:  # a wider cloud would take the scale from the wave
        turns = np.asarray(shown.turns)
        panel.plot(turns % 1 * 360, wave.velocity(turns - shift) + shown.values, **DOTS)
    circle = np.linspace(0, 1, 181)
    line = "-" if result.tone_detected else ":"
    panel.plot(360 * circle, wave.velocity(circle - shift), line, color=ORANGE, zorder=3)
    panel.errorbar(360 * middles, means, errors, **POINTS)
    panel.set(title="(c) Phase average, and the fit", xlabel="phase of the forcing (°)")
    panel.set_xticks(range(0, 361, 90))


def noise_floor(frequency: Array, amplitude: Array, resolution: float) -> tuple[Array, ...]:
    """The floor of an amplitude spectrum, and the peaks that noise cannot explain.

    `frequency` (Hz) is evenly spaced, and `resolution` (Hz) is one over the record's duration.
    The floor is the rms amplitude of the noise in bands that widen with the frequency. It comes
    from the median power, which a line does not raise and which, unlike the highest power, does
    not grow with the width of the band. White noise therefore gives a flat floor.

    Returns the bands' middles (Hz), their floor, and the indices of the peaks, one a band at most.
    """
    fewest = int(16 * resolution / (frequency[1] - frequency[0]))  # for a floor good to 15 %
    edges = [int(np.searchsorted(frequency, resolution / 2))]
    for edge in np.geomspace(1, len(frequency), FREQUENCY_BANDS).astype(int):
        if edges[-1] + fewest <= edge <= len(frequency) - fewest:
            edges.append(edge)
    bands = [slice(*ends) for ends in pairwise([*edges, len(frequency)])]
    middles = np.array([frequency[band].mean() for band in bands])

    # The power of noise is exponentially distributed. So its median is ln 2 of its mean, and the
    # highest of n powers exceeds ln(n/p) times the mean with the chance p.
    floor = np.array([np.median(amplitude[band]) for band in bands]) / np.sqrt(np.log(2))
    highest = np.array([band.start + np.argmax(amplitude[band]) for band in bands])
    beside = np.pad(floor, 1, mode="edge")  # a sloping floor is higher at one end of its band
    local = np.max([beside[:-2], floor, beside[2:]], axis=0)
    is_peak = amplitude[highest] > local * np.sqrt(np.log(len(frequency) / FALSE_PEAK))
    return middles, floor, highest[is_peak]


def _logarithmic_axes(panel: Axes, bottom: float, top: float) -> None:
    """Make both axes logarithmic, with a few plain labels: at decades, or at 1, 2 and 5."""
    panel.set(xscale="log", yscale="log")
    panel.set_ylim(max(bottom, top * 1e-12), top)  # a floor of zero has no logarithm
    for axis, (low, high) in ((panel.xaxis, panel.get_xlim()), (panel.yaxis, panel.get_ylim())):
        steps = (1,) if high > 100 * low else (1, 2, 5)
        ticks = LogLocator(subs=steps, numticks=6).tick_values(low, high)
        axis.set_major_locator(FixedLocator([tick for tick in ticks if low <= tick <= high]))
        axis.set_major_formatter("{x:g}")
        axis.set_minor_locator(NullLocator())


def _draw_fitted_lines(panel: Axes, analysis: Analysis) -> float:
    """A stem for each line of the fit: orange for this tone and its harmonics, green for others.

    A stem starts at the noise that the fit assumes for its line, so its foot should meet the floor.
    In a raw record it need not: the fit is of the particles' positions, and the floor is that of
    rough velocities. Returns the highest amplitude drawn.
    """
    fit, top = analysis.wave.fit, 0.0
    for line in fit.blocks.lines:
        frequency, height = fit.blocks.frequency_of(line), fit.amplitude(line)
        foot = np.sqrt(np.trace(fit.wave(line)[1]))
        colour = ORANGE if line.tone == analysis.wave.tone else GREEN
        is_hollow = line == analysis.wave.line and not analysis.result.tone_detected
        panel.plot([frequency] * 2, [foot, height], "_-", color=colour, markersize=7, markevery=[0])
        panel.plot(frequency, height, "o", color=colour, fillstyle="none" if is_hollow else "full")
        top = max(top, foot, height)
    return top


def _draw_spectrum(panel: Axes, analysis: Analysis, residuals: Series) -> None:
    """The fitted tones, and any peak left in the residuals, over the residuals' noise floor."""
    panel.set_title("(d) Tone over the noise floor")
    if not analysis.timing.has_clock or not np.ptp(residuals.values):
        reason = "needs a running clock\nand some noise"
        panel.text(0.5, 0.5, reason, ha="center", va="center", transform=panel.transAxes)
        panel.set(xticks=[], yticks=[])
        return
    wave = analysis.wave
    frequencies = np.array([line.frequency for line in wave.lines])
    highest = highest_frequency(residuals, np.nan_to_num(wave.frequency))
    found = spectrum(residuals, 0, highest)
    part = found.series
    total = len(part.time) if part.weights is None else part.weights.sum()
    amplitude = 2 * np.sqrt(found.power) / total
    middles, floor, peaks = noise_floor(found.frequency, amplitude, 1 / part.duration)
    # A raw record's velocities are means over a short time. They lack about 1 % of a fitted
    # tone, which shows as a peak at its very frequency and is no other tone.
    distance = np.abs(found.frequency[peaks, None] - frequencies).min(axis=1)
    peaks = peaks[distance * part.duration > 0.5]
    # The spectrum of a very long record is that of its start. The whole has a lower floor.
    floor = floor * np.sqrt(len(part.time) / len(residuals.time))

    panel.plot(np.r_[1 / part.duration, middles, highest], np.pad(floor, 1, "edge"), color=BLUE)
    if len(peaks):
        others = found.frequency[peaks]
        panel.vlines(others, np.interp(others, middles, floor), amplitude[peaks], GREY)
        panel.plot(others, amplitude[peaks], "v", color=GREY)
        panel.set_title("(d) Tones over the floor, ▼ not fitted")

    top = max(*floor, *amplitude[peaks], _draw_fitted_lines(panel, analysis))
    _logarithmic_axes(panel, floor.min() / 2.5, 2 * top)
    panel.set_xlabel("frequency (Hz)")


def _draw_history(amplitude_panel: Axes, phase_panel: Axes, analysis: Analysis) -> None:
    """The wave's amplitude and phase in stretches of the record, beside those of the whole."""
    # A stretch that is too short to resolve the wave overstates its amplitude.
    for most in (12, 6, 3):
        time, phasors, errors = analysis.wave.history(most)
        is_resolved = np.any(np.abs(phasors) > 5 * errors)
        if is_resolved:
            break
    amplitude, phase = analysis.result.amplitude.item(), analysis.result.phase.item()
    lead = np.angle(phasors * complex(*analysis.wave.parts).conjugate())
    if is_resolved:  # unwrapping the phases of noise would draw a drift
        lead = np.unwrap(lead)
    phase_errors = np.minimum(errors / (np.abs(phasors) + 1e-300), np.pi)
    amplitude_panel.errorbar(time, np.abs(phasors), errors, **POINTS)
    amplitude_panel.axhline(amplitude, color=ORANGE)
    amplitude_panel.set_title("(e) Amplitude over time")
    phase_panel.errorbar(time, phase + lead, phase_errors, **POINTS)
    phase_panel.axhline(phase, color=ORANGE)
    phase_panel.set(title="(f) Phase over time", ylabel="phase (rad)")


def _title(result: xr.Dataset, unit: str) -> str:
    """The record's name, and below it the amplitude or its upper limit."""
    if result.tone_detected:
        verdict = f"amplitude {with_error(result.amplitude.item(), result.amplitude_std.item())}"
    else:
        verdict = f"no tone; amplitude below {result.amplitude_limit:.3g}"
    name = [f"{Path(result.file.item()).name:.70}"]
    name += [f"{dim} {result[dim].item()!s:.30}" for dim in ("run", "channel") if dim in result]
    return f"{', '.join(name)}\n{verdict} {unit}{at_frequency(result)}"


def _warning_lines(result: xr.Dataset) -> list[str]:
    """The result's warnings, wrapped to the figure's width."""
    lines = []
    for warning in result.warnings.item().splitlines():
        lines += textwrap.wrap(f"Warning: {warning}", LINE_LENGTH, subsequent_indent="    ")
    if len(lines) > MOST_LINES:
        lines[MOST_LINES - 1 :] = ["The result's text holds the rest of the warnings."]
    return lines


def _lay_out(figure: Figure, title: str, warning_lines: list[str]) -> Array:
    """Size the figure, write its heading, and return its six empty panels in reading order."""
    height = TITLE_HEIGHT + LINE_HEIGHT * len(warning_lines) + PANELS_HEIGHT
    figure.set_layout_engine("none")
    figure.set_size_inches(WIDTH, height)
    figure.suptitle(title, y=1 - 0.07 / height, parse_math=False)
    style: dict[str, Any] = {"color": ORANGE, "fontsize": 7.5, "va": "top", "parse_math": False}
    figure.text(0.03, 1 - TITLE_HEIGHT / height, "\n".join(warning_lines), **style)
    margins = {"left": 0.115, "right": 0.975, "wspace": 0.33, "hspace": 0.62}
    margins |= {"bottom": 0.45 / height, "top": (PANELS_HEIGHT - 0.35) / height}
    panels = figure.subplots(3, 2, gridspec_kw=margins).ravel()
    for panel in panels:
        panel.locator_params(nbins=4, prune="both")  # the outermost ticks would be out of view
        panel.xaxis.set_label_coords(0.5, -0.16)
    return panels


def diagnostic_figure(analysis: Analysis, figure: Figure) -> None:
    """Draw the diagnostic of `analysis` on an empty `figure`, which is resized to hold it."""
    result, unit = analysis.result, analysis.result.unit.item()
    panels = _lay_out(figure, _title(result, unit), _warning_lines(result))
    record, residual, average, tones, amplitude, phase = panels
    residuals = _residuals(analysis)
    shown = _shown(analysis, residuals)

    if analysis.outliers is None:
        _draw_raw_record(record, analysis)
    else:
        _draw_record(record, analysis, analysis.outliers)
    residual.plot(shown.time, shown.values, **DOTS)
    residual.set_title("(b) Residuals")
    _draw_phase_average(average, analysis, residuals, shown)
    _draw_spectrum(tones, analysis, residuals)
    _draw_history(amplitude, phase, analysis)

    labels = {residual: "residual", average: "wave", tones: "amplitude", amplitude: "amplitude"}
    for panel, text in labels.items():
        panel.set_ylabel(f"{text} ({unit})", parse_math=False)
    origin = float(analysis.timing.origin)  # on the file's clock, on which `start` is given
    is_visible = abs(origin) > np.ptp(record.get_xlim()) / PANEL_PIXELS
    time_label = f"time (s) after t = {origin:.10g} s" if is_visible else "time (s)"
    for panel in (record, residual, amplitude, phase):
        panel.set_xlabel(time_label if analysis.timing.has_clock else "row")
        panel.set_xlim(record.get_xlim())


def save_diagnostic(analysis: Analysis, path: Path) -> None:
    """Write the diagnostic of `analysis` to `path`, as PNG or PDF according to its suffix."""
    with mpl.rc_context(PLAIN_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a file name in another script
        figure = Figure()
        diagnostic_figure(analysis, figure)
        if path.suffix != ".png":
            storage.save_figure(figure, path)
            return
        with storage.atomic(path) as scratch:
            figure.savefig(scratch, format="png", dpi=DPI, pil_kwargs={"compress_level": 1})
