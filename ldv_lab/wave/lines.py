"""Choose the spectral lines of a joint fit: those asked for, and those that stand out.

A line that is left out does harm in two ways. If the samples cover the phases unevenly it biases
the wave, and otherwise it counts as noise. So the fit looks for further lines. The candidates are
the harmonics of the tones that were asked for, and the peaks in the periodogram of what the fit
leaves. They are tried one by one, the strongest first (forward selection).

One test admits a candidate: fitted together with the others, it must be a tone by the standard of
`tone_detected`, allowing for the number of frequencies searched. A cheap screen comes before it,
so that a clean record needs no such trial at all.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from ldv.support.checks import Array
from ldv_lab.wave import phasor
from ldv_lab.wave.covariance import FEW_PERIODS, Solution, solve
from ldv_lab.wave.frequency_search import MOST_PEAKS, MOST_ROUNDS, Band, band, climb, is_tone
from ldv_lab.wave.normal_equations import Blocks, Line, reduce
from ldv_lab.wave.series import Series
from ldv_lab.wave.spectrum import FLOOR_STEPS, MOST_BINS, Spectrum, highest_frequency, spectrum
from ldv_lab.wave.warning_rule import NEGLIGIBLE

# The chance that noise passes for a line. It is small because a needless harmonic can multiply the
# error of a short record (notebook 45_real_flows).
LINE_RISK = 1e-4
SMALLEST_OWN_SHARE = 1e-6  # of a line that the others cannot mimic; below it, rounding decides


@dataclass(frozen=True)
class LineFit:
    """A joint fit, with what is needed to go on searching."""

    fixed: Solution  # at the frequencies that were reached, as if they were known
    candidates: Blocks  # of the lines in the fit, and of those that were tried and left out
    asked: tuple[Line, ...]
    bands: dict[int, Band]  # for each tone whose frequency is free

    @property
    def n_tones(self) -> int:
        """How many tones were asked for. Those that were found are numbered after them."""
        return max(line.tone for line in self.asked) + 1

    @property
    def found_tones(self) -> list[int]:
        return [line.tone for line in self.fixed.blocks.lines if line.tone >= self.n_tones]

    @cached_property
    def projection(self) -> tuple[Array, Array]:
        """That of the candidates on the fit."""
        return projection(self.fixed, self.candidates)


def projection(fit: Solution, candidates: Blocks) -> tuple[Array, Array]:
    """How far the unknowns of `fit` can stand in for each column of `candidates`.

    Returns (the values that they take to mimic each column, the normal matrix of what is left).
    """
    total = candidates.normal.sum(axis=0)
    used = candidates.columns_of(*fit.blocks.lines)
    if fit.series.has_mean:
        used.insert(0, 0)
    mimic = fit.inverse @ total[used]
    return mimic, total - total[:, used] @ mimic


def _gains(fit: Solution, candidates: Blocks) -> dict[Line, float]:
    """By how much each line that is left out would lower the sum of squares."""
    total, left = candidates.normal.sum(axis=0), projection(fit, candidates)[1]
    gains = {}
    for line in candidates.lines:
        own = candidates.columns_of(line)
        information, directions = np.linalg.eigh(left[own][:, own])
        is_distinct = information[0] > SMALLEST_OWN_SHARE * total[own, own].sum()
        if line not in fit.blocks.lines and is_distinct:
            gains[line] = float(np.sum((left[own, -1] @ directions) ** 2 / information))
    return gains


def _with_next_line(fit: Solution, candidates: Blocks) -> Solution | None:
    """The fit with the strongest candidate that passes the test, or None if none does."""
    series, spare = fit.series, fit.spare - 2
    if spare <= 6:  # too few samples would be left to judge the line by
        return None
    gains = _gains(fit, candidates)
    for line in sorted(gains, key=lambda line: -gains[line]):
        if line.order > 1:  # the screen for a harmonic is the F test for white noise
            white = max((fit.residual - gains[line]) / spare, fit.rounding, 1e-300)
            if scipy.special.fdtrc(2, spare, gains[line] / 2 / white) > LINE_RISK:
                continue
            # At q phases, an order from q/2 on is only an alias of a lower one, of the wave or of
            # the mean. Fitted, it would take up any drift and leave them undetermined.
            if 0 < series.n_phases(candidates.frequencies[line.tone], line.tone) <= 2 * line.order:
                continue
        searched = 0 if line.order > 1 else highest_frequency(series, candidates.frequency)
        tried = solve(series, candidates.only([*fit.blocks.lines, line]))
        if is_tone(tried, line, phasor.FALSE_ALARM, searched):
            return tried
    return None


def fit_lines(
    series: Series, candidates: Blocks, asked: Sequence[Line], bands: dict[int, Band]
) -> LineFit:
    """Fit the `asked` lines and the `candidates` that pass, with the tones of `bands` free."""
    for remaining in reversed(range(MOST_ROUNDS)):
        fit = solve(series, candidates.only(asked))
        while wider := _with_next_line(fit, candidates):
            fit = wider
        moved = climb(fit, bands)
        if moved is fit or not remaining:
            break
        # Climbing only rotates the blocks, so they are summed anew at the frequencies it reached.
        candidates = reduce(series, moved.blocks.frequencies, candidates.lines)
    return LineFit(fit, candidates, tuple(asked), bands)


def _peak_power(fit: Solution, line: Line) -> float:
    """The height that this line has in the periodogram."""
    place = fit.place(line)
    sums = fit.normal[:, place, place].sum(axis=0) @ fit.parts(line)
    angular = 2 * np.pi * fit.blocks.frequency_of(line) if fit.series.is_position else 1
    return float(sums @ sums) * angular**2


def _is_high(fit: Solution, left: Spectrum, wave: float) -> Array:
    """Whether `left`, the residual's periodogram, is too high for noise at each frequency.

    `wave` is the height of the weakest tone that was asked for. What is negligible beside it does
    not count. Nor does a frequency so near 0 or Nyquist that the record cannot resolve it.
    """
    step, risk = 1 / left.series.duration, phasor.FALSE_ALARM / len(left.power)
    in_range = (left.frequency >= FEW_PERIODS * step) & (left.frequency < fit.series.nyquist - step)
    # A peak must stand over the floor around it. In a short record or in few bursts a strong line
    # lifts that floor itself, so the highest peak need only exceed the wave's and white noise.
    over_floor = phasor.radius_squared(risk, FLOOR_STEPS) / 2 * left.floor()
    over_white = -np.log(risk) * fit.white * left.series.total_weight
    as_highest = max(left.power[in_range].max(initial=0), wave, over_white)
    is_high = in_range & (left.power >= np.minimum(over_floor, as_highest))
    return is_high & (left.power > NEGLIGIBLE**2 * wave)


def _screened_peaks(found: LineFit, left: Spectrum, stated: Sequence[float]) -> list[float]:
    """The frequencies in Hz of the peaks in `left`, the residual's periodogram, worth a trial.

    These are the high peaks that no other line explains, neither a higher peak nor a fitted line.
    """
    fit, step = found.fixed, 1 / left.series.duration
    # The periodogram may be of the record's first part only, where a line's peak is lower.
    share = left.series.total_weight / fit.series.total_weight
    wave = share**2 * min(_peak_power(fit, Line(tone)) for tone in range(found.n_tones))
    is_high = _is_high(fit, left, wave)
    if not is_high.any():
        return []

    taken = np.array([fit.blocks.frequency_of(line) for line in fit.blocks.lines])
    peaks: list[float] = []
    for peak in left.peaks(is_high):
        frequency = left.summit(peak)
        is_side_lobe = any(abs(frequency - other) < FEW_PERIODS * step for other in peaks)
        if is_side_lobe or np.abs(frequency - taken).min() < step:
            continue
        # What lies just beside a tone is that tone changing or off its frequency, which
        # `model_checks` reports. Only a stronger peak outside the tone's band is another line.
        tone = int(np.abs(frequency - taken[: found.n_tones]).argmin())
        low, high = band(fit.series, stated[tone])
        is_beside = abs(frequency - taken[tone]) < FEW_PERIODS * step
        if not is_beside or (left.power[peak] > wave and not low <= frequency <= high):
            peaks.append(frequency)
        if len(peaks) + len(found.found_tones) >= MOST_PEAKS:
            break
    return peaks


def _new_peaks(found: LineFit, stated: Sequence[float]) -> list[float]:
    """The frequencies in Hz at which the residual may hold further lines."""
    fit, series = found.fixed, found.fixed.series
    # The search may cost about as much as the fit, so a long or sparse record is cut short.
    most = int(np.clip(32 * len(series.time), MOST_BINS // 32, MOST_BINS // 2))
    left = spectrum(series, 0, highest_frequency(series, max(stated)), most, fit.remainder)
    if not left.series.duration:
        return []
    peaks = _screened_peaks(found, left, stated)
    if left.series is series:
        return peaks
    step = 1 / left.series.duration  # the whole record places each peak more finely
    closer = [spectrum(series, each - step, each + step, most, fit.remainder) for each in peaks]
    return [each.summit(int(each.power.argmax())) for each in closer]


def _mistaken_harmonic(found: LineFit) -> list[float]:
    """The frequency in Hz of a tone that harmonics have taken up, if the strongest one is such.

    A harmonic can stand in for a tone that lies less than a frequency step from it. So one that
    outweighs the wave is set free, to see whether it moves by a tenth of a step or more.
    """
    fit, blocks = found.fixed, found.fixed.blocks
    harmonics = [line for line in blocks.lines if line.order > 1 and line not in found.asked]
    strongest = max(harmonics, key=fit.amplitude, default=None)
    if strongest is None or fit.series.turns is not None:
        return []
    if fit.amplitude(strongest) <= fit.amplitude(Line(strongest.tone)):
        return []
    start, step = blocks.frequency_of(strongest), 1 / fit.series.duration
    tone = len(blocks.frequencies)
    freed = blocks.only([*found.asked, strongest])._replace(
        frequencies=(*blocks.frequencies, start), lines=(*found.asked, Line(tone))
    )
    moved = climb(solve(fit.series, freed), {tone: (start - step, start + step)})
    end = moved.blocks.frequencies[tone]
    return [end] if abs(end - start) > step / 10 else []


def with_other_tones(found: LineFit, stated: Sequence[float]) -> LineFit:
    """Add the tones that stand out in the residual, until none is left or there are MOST_PEAKS.

    `stated` are the frequencies in Hz that were asked for.
    """
    series = found.fixed.series
    while len(found.found_tones) < MOST_PEAKS:
        peaks = _mistaken_harmonic(found) or _new_peaks(found, stated)
        if not peaks:
            break
        known, half_step = found.candidates.frequencies, 0.5 / series.duration
        new = {
            tone: (peak - half_step, peak + half_step)
            for tone, peak in enumerate(peaks, len(known))
        }
        lines = [*found.candidates.lines, *map(Line, new)]
        candidates = reduce(series, [*known, *peaks], lines)
        wider = fit_lines(series, candidates, found.asked, found.bands | new)
        if len(wider.found_tones) <= len(found.found_tones):
            break
        found = wider
    return found
