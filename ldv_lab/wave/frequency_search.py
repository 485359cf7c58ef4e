"""Look for the wave near the stated frequency, and for a stronger one anywhere else."""

from typing import NamedTuple

import numpy as np
import scipy

from ldv_lab.wave import phasor
from ldv_lab.wave.covariance import FEW_PERIODS, Solution, solve, with_frequency
from ldv_lab.wave.normal_equations import Blocks, Series, reduce
from ldv_lab.wave.spectrum import highest_frequency, spectrum

RANGE = 0.05  # of the frequency, to either side
MOST_PEAKS = 8  # that are fitted; with few bursts the highest peak need not fit best
MUCH_STRONGER = 3  # times the wave's amplitude
OFFSET_RISK = 0.004  # that the right frequency is called off
ELSEWHERE_RISK = 1e-4  # that noise is called a tone somewhere
LARGEST_CONDITION = 1e13


class SpectralLine(NamedTuple):
    frequency: float  # Hz
    amplitude: float


def band(series: Series, frequency: float) -> tuple[float, float]:
    """The limits of the search in Hz. Beyond Nyquist lies only the mirror image."""
    return frequency * (1 - RANGE), min(frequency * (1 + RANGE), max(series.nyquist, frequency))


def is_tone(fit: Solution, risk: float, searched: float = 0) -> bool:
    """Whether the wave stands out, at this `risk`, as the best of a band `searched` Hz wide."""
    steps = searched * fit.series.duration
    # Rice's count of the times that a noise spectrum crosses a high level.
    trials = 1 + steps * np.sqrt(np.log((1 + steps) / risk))
    parts, covariance, dof = fit.wave()
    return phasor.distance_squared(parts, covariance) > phasor.radius_squared(risk / trials, dof)


def is_solvable(series: Series, blocks: Blocks) -> bool:
    first = 0 if series.has_mean else 1
    levels = np.linalg.eigvalsh(blocks.normal.sum(axis=0)[first:-1, first:-1])
    return bool(levels[0] > levels[-1] / LARGEST_CONDITION)


def climb(series: Series, blocks: Blocks, limits: tuple[float, float]) -> Solution:
    """The best fit within `limits` (Hz) that Gauss-Newton steps reach from `blocks`."""
    fit, longest = solve(series, blocks), 0.3 / series.duration
    for _ in range(12):
        if not fit.parts().any():
            break
        free = with_frequency(fit)
        step = float(np.clip(free.values[-1], -longest, longest))
        if step**2 <= 1e-4 * free.white * free.inverse[-1, -1]:
            break
        moved = blocks.at(float(np.clip(fit.blocks.frequency + step, *limits)))
        if (
            not is_solvable(series, moved)
            or (tried := solve(series, moved)).residual >= fit.residual
        ):
            break
        fit = tried
    return fit


def nearby(fit: Solution, limits: tuple[float, float], most: int = MOST_PEAKS) -> list[Solution]:
    """Fits at the peak that `fit` stands on and at others within `limits`, the best first."""
    series, blocks = fit.series, fit.blocks
    fits = [climb(series, blocks, limits)]
    if (limits[1] - limits[0]) * series.duration > 1:
        near = spectrum(series, *limits)
        for peak in near.peaks(near.power > near.power.max() / 2)[:most]:
            frequency = near.frequency[peak]
            if abs(frequency - fits[0].blocks.frequency) * near.series.duration > 0.5:
                there = reduce(series, frequency, max(blocks.orders)).with_orders(blocks.orders)
                if is_solvable(series, there):
                    fits.append(climb(series, there, limits))
    return sorted(fits, key=lambda found: found.residual)


def offset(fit: Solution) -> Solution | None:
    """The fit at a nearby frequency that is significantly better, if there is one."""
    series, stated = fit.series, fit.blocks.frequency
    if fit.has_step or series.turns is not None or not series.duration:
        return None
    low, high = band(series, stated)
    best = nearby(fit, (low, high), 1)[0]
    if best.blocks is fit.blocks or not best.parts().any():
        return None
    free = with_frequency(best)
    level = free.noise_level
    needed = scipy.special.stdtrit(free.noises["step"][1].dof, OFFSET_RISK / 2) ** 2
    is_far = abs(best.blocks.frequency - stated) * series.duration > 1  # it may be noise's peak
    rounding = 100 * fit.rounding * len(series.time)  # of the sums of squares
    is_better = fit.residual - best.residual > needed * level * (2 if is_far else 1) + rounding
    is_real = is_tone(free, 10 * ELSEWHERE_RISK, high - low if is_far else 0)
    return free if is_better and is_real else None


def stronger_tone(fit: Solution) -> SpectralLine | None:
    """A tone outside the band of `fit` that is much stronger than its wave, if there is one."""
    stated = fit.blocks.frequency
    highest = highest_frequency(fit.series, stated)
    whole = spectrum(fit.series, 0, highest, int(np.clip(32 * len(fit.series.time), 2**16, 2**20)))
    if not (series := whole.series).duration:
        return None
    step = 1 / series.duration
    own = np.abs(whole.frequency - stated) <= max(RANGE * stated, step)
    others = ~own & (FEW_PERIODS * step <= whole.frequency) & (whole.frequency < highest - step)
    others &= whole.power > whole.power[own].max(initial=0)
    if not others.any():
        return None
    verdict = phasor.tone_verdict(*fit.wave())
    own_size = MUCH_STRONGER * np.hypot(*fit.parts()) * verdict["tone_detected"]
    # Cheap tests first: a peak must stand over its surroundings, or over what white noise gives.
    total = len(series.time) if series.weights is None else series.weights.sum()
    noise = np.minimum(whole.floor(), fit.white * total)
    for peak in whole.peaks(others & (whole.power > np.log(highest / step / 0.003) * noise))[:2]:
        frequency = whole.frequency[peak]
        if is_solvable(free := series.unlocked(), blocks := reduce(free, frequency, 1)):
            other = climb(free, blocks, (frequency - step, frequency + step))
            amplitude = float(np.hypot(*other.parts()))
            if amplitude > max(own_size, verdict["amplitude_limit"]) and is_tone(
                other, ELSEWHERE_RISK, highest
            ):
                return SpectralLine(other.blocks.frequency, amplitude)
    return None
