"""Find the exact frequency of a tone that lies near a stated one.

The frequency enters the model nonlinearly, and the fit has a local best at about every frequency
step. So the periodogram proposes the highest peaks of a band (`nearby`), and Gauss-Newton steps
climb each of them (`climb`).
"""

from collections.abc import Sequence
from functools import partial

import numpy as np

from ldv_lab.wave import phasor
from ldv_lab.wave.covariance import COSINES, Solution, solve, with_frequency
from ldv_lab.wave.normal_equations import Blocks, Line, reduce
from ldv_lab.wave.series import Series
from ldv_lab.wave.spectrum import spectrum
from ldv_lab.wave.warning_rule import WARNING_RISK

RANGE = 0.05  # of the frequency, to either side: a misread dial, but not the next harmonic
MOST_PEAKS = 8  # that one search fits; with few bursts the highest peak need not fit best
MOST_ROUNDS = 8  # of any iteration here; they converge in two or three
LARGEST_CONDITION = 1e13  # of normal equations that still give three digits

Band = tuple[float, float]  # the lowest and the highest frequency, in Hz


def band(series: Series, frequency: float, others: Sequence[float] = ()) -> Band:
    """Where to search for a tone that is stated at `frequency` (Hz).

    The band ends halfway to the `others` that are stated, and at the Nyquist frequency, beyond
    which lies only the mirror image.
    """
    halfway = [(frequency + other) / 2 for other in others]
    low = max([frequency * (1 - RANGE), *(each for each in halfway if each < frequency)])
    high = min([frequency * (1 + RANGE), *(each for each in halfway if each > frequency)])
    return low, min(high, max(series.nyquist, frequency))


def is_tone(fit: Solution, line: Line, risk: float, searched: float = 0) -> bool:
    """Whether `line` stands out of the noise around it, as noise alone does at this `risk`.

    If the line is the best of a band `searched` Hz wide, the risk is shared among all the places
    where noise had a chance.
    """
    steps = searched * fit.series.duration
    # Rice's count of the times that a noise spectrum crosses a high level.
    trials = 1 + steps * np.sqrt(np.log((1 + steps) / risk))
    parts, covariance, dof = fit.wave(line)
    return phasor.distance_squared(parts, covariance) > phasor.radius_squared(risk / trials, dof)


def is_solvable(series: Series, blocks: Blocks) -> bool:
    """Whether the samples can tell all the blocks' lines from each other and from the mean."""
    first = 0 if series.has_mean else 1
    levels = np.linalg.eigvalsh(blocks.normal.sum(axis=0)[first:-1, first:-1])
    return bool(levels[0] > levels[-1] / LARGEST_CONDITION)


def climb(fit: Solution, bands: dict[int, Band]) -> Solution:
    """The best fit that Gauss-Newton steps reach, with each tone of `bands` free within its band.

    It returns `fit` itself if that is already the best.
    """
    series, start = fit.series, fit.blocks
    tones = [tone for tone in bands if Line(tone) in start.lines and fit.amplitude(Line(tone))]
    if not tones:
        return fit
    longest = 0.3 / series.duration  # Hz: a peak is close to a parabola only this far
    for _ in range(MOST_ROUNDS):
        free = with_frequency(fit, tones, summed=True)
        steps = free.values[-len(tones) :].clip(-longest, longest)
        errors = np.sqrt(free.white * np.diag(free.inverse)[-len(tones) :])
        if np.all(np.abs(steps) <= errors / 100):
            break
        frequencies = list(fit.blocks.frequencies)
        for tone, step in zip(tones, steps, strict=True):
            frequencies[tone] = float(np.clip(frequencies[tone] + step, *bands[tone]))
        moved = start.at(frequencies)
        tried = solve(series, moved)
        if not is_solvable(series, moved) or tried.residual >= fit.residual:
            break
        fit = tried
    return fit


def nearby(fit: Solution, tone: int, limits: Band, most: int = MOST_PEAKS) -> list[Solution]:
    """Fits with `tone` on its present peak and on `most` others within `limits`, the best first."""
    series, bands = fit.series, {tone: limits}
    fits = [climb(fit, bands)]
    if (limits[1] - limits[0]) * series.duration <= 1:
        return fits
    own = [line for line in fit.blocks.lines if line.tone == tone]
    near = spectrum(series, *limits, remainder=partial(fit.remainder, but=own))
    frequencies = list(fit.blocks.frequencies)
    for peak in near.peaks(near.power > near.power.max() / 2)[:most]:
        frequencies[tone] = near.summit(peak)
        if abs(frequencies[tone] - fits[0].blocks.frequencies[tone]) * near.series.duration > 0.5:
            there = reduce(series, frequencies, fit.blocks.lines)
            if is_solvable(series, there):
                fits.append(climb(solve(series, there), bands))
    return sorted(fits, key=lambda found: found.residual)


def offset(
    fit: Solution, tone: int = 0, limits: Band | None = None, risk: float = WARNING_RISK
) -> Solution | None:
    """The fit with `tone` at a better frequency within `limits`, unless chance explains the gain.

    `risk` is the chance that it finds one although the present frequency is right.
    """
    series, stated, line = fit.series, fit.blocks.frequencies[tone], Line(tone)
    if fit.free_tones or series.is_locked or not series.duration:
        return None
    low, high = limits or band(series, stated)
    if phasor.distance_squared(*fit.wave(line)[:2]) > 2 * COSINES[1]:
        # The wave outweighs all that its cosines see beside it, so it stands on the highest peak.
        # One step shows whether it is within an error of the top, as it usually is.
        if fit.residual - with_frequency(fit, [tone], summed=True).residual <= fit.level(line):
            return None
        best = climb(fit, {tone: (low, high)})
    else:
        best = nearby(fit, tone, (low, high), 1)[0]
    gain = fit.residual - best.residual
    if gain <= 4 * fit.level(line) or not best.amplitude(line):  # within two errors, as is usual
        return None
    free = with_frequency(best, [tone])
    is_other_peak = abs(best.blocks.frequencies[tone] - stated) * series.duration > 1
    # A likelihood-ratio test. On its own peak the tone gains one unknown, and on another two.
    dof = free.noise(free.step_place(tone), tone).dof
    needed = phasor.student_squared(risk, dof) * (2 if is_other_peak else 1)
    rounding = 100 * fit.rounding * len(series.time)  # of a difference of two sums of squares
    is_better = gain > needed * free.level(line) + rounding
    is_real = is_tone(free, line, risk, high - low if is_other_peak else 0)
    return free if is_better and is_real else None
