"""Warn of a distortion that the fit cannot tell from the wave, and so cannot correct.

A harmonic looks like the wave if the samples fall at a few phases only, or cover only a part of
the cycle. Clipped or lost samples change the wave itself. A reference is checked for these as the
signal is.
"""

import numpy as np

from ldv.support.checks import Array
from ldv.support.warning_types import BiasWarning, LdvWarning, option
from ldv_lab.wave import phasor
from ldv_lab.wave.covariance import FEW_PERIODS
from ldv_lab.wave.fit import Wave
from ldv_lab.wave.lines import LINE_RISK
from ldv_lab.wave.normal_equations import Line
from ldv_lab.wave.warning_rule import WARNING_RISK

USUAL_HARMONIC = 0.1  # of the wave: the second or third harmonic of a loudspeaker driven hard
# Samples at the extreme value for each one at the value next to it. A smooth peak that is rounded
# in steps has at most 1/(√2 − 1), which is 2.4.
MOST_AT_A_PEAK = 3


def _of_partial_cycle(wave: Wave) -> list[LdvWarning]:
    """For a second or third harmonic that the samples make look like the wave itself.

    The test for lines cannot find such a harmonic at its usual size, and so cannot correct it. A
    record of a few periods or bursts is spared, since it had no chance to cover all phases.
    """
    fit, candidates, series = wave.joint.fixed, wave.joint.candidates, wave.fit.series
    if fit.periods(wave.tone) <= FEW_PERIODS and series.n_bursts < 2 * FEW_PERIODS:
        return []
    mimic, left = wave.joint.projection
    usual = USUAL_HARMONIC * fit.amplitude(wave.line)
    for line in (Line(wave.tone, 2), Line(wave.tone, 3)):
        if line in fit.blocks.lines or line not in candidates.lines:
            continue
        own = candidates.columns_of(line)
        # The harmonic's weakest direction is the one that the fit mimics best.
        information, directions = np.linalg.eigh(left[own][:, own])
        would_show = usual**2 * information[0] > -2 * np.log(LINE_RISK) * fit.level(wave.line)
        shift = usual * mimic[fit.place(wave.line), own] @ directions[:, 0]
        parts, covariance, dof = fit.wave(wave.line)
        is_beyond = phasor.distance_squared(shift, covariance) > phasor.radius_squared(
            WARNING_RISK, dof
        )
        if would_show or not is_beyond or not wave.is_moved_by(np.hypot(*shift)):
            continue
        return [
            BiasWarning(
                f"the samples cover only some phases, so harmonic {line.order} looks like the "
                f"wave. One of {100 * USUAL_HARMONIC:.0f} % would shift the result by "
                f"{100 * np.hypot(*shift) / np.hypot(*parts):.2g} % unnoticed: pass "
                f"{option('harmonics', 3)}, or let the particles arrive at all phases"
            )
        ]
    return []


def _harmonic_beyond_noise(wave: Wave, order: int) -> float:
    """The amplitude that the samples show at this multiple of the tone, or 0 if it may be noise."""
    fit, series = wave.fit, wave.fit.series
    if Line(wave.tone, order) in fit.blocks.lines:
        return fit.amplitude(Line(wave.tone, order))
    # A harmonic beyond the probed orders has been fitted as a tone of its own.
    found = [Line(tone) for tone in wave.joint.found_tones]
    total = 0j
    for part in series.chunks():
        cycles = series.cycles(wave.frequency, part, wave.tone)
        total += np.exp(-2j * np.pi * order * cycles) @ fit.remainder(part, but=found)
    is_real = abs(total) ** 2 > -np.log(LINE_RISK) * fit.white * len(series.time)
    return 2 * abs(total) / len(series.time) if is_real else 0.0


def _of_aliases(wave: Wave) -> list[LdvWarning]:
    """For a record that is sampled at only q phases, so that harmonic q − 1 looks like the wave.

    No fit can find that harmonic. But the samples show the orders up to q/2, and harmonics fall
    off at least as 1/order, which is what a jump gives. So it may be half as large as the highest
    ones that show. Two are looked at, since a symmetric wave lacks the even ones. With q up to 4,
    no harmonic shows clearly, and the usual size is assumed.
    """
    series, amplitude = wave.fit.series, wave.fit.amplitude(wave.line)
    n_phases = series.n_phases(wave.frequency, wave.tone)
    if n_phases < 3 or Line(wave.tone, n_phases - 1) in wave.joint.asked or not wave.detected:
        return []
    size = USUAL_HARMONIC * amplitude if n_phases <= 4 else 0.0
    # A wave with high harmonics has low ones too, which are in the fit unless they are aliases.
    own = [line for line in wave.fit.blocks.lines if line.tone == wave.tone]
    if n_phases > 4 and series.starts is None and (len(own) > 1 or n_phases <= 6):
        highest = {n_phases // 2, max(n_phases // 2 - 1, 2)}
        size = max(_harmonic_beyond_noise(wave, order) for order in highest) / 2
    if not wave.is_moved_by(size):
        return []
    return [
        BiasWarning(
            f"the samples fall at only {n_phases} phases of the period, so harmonic "
            f"{n_phases - 1} aliases onto the wave. It could shift the result by "
            f"{100 * size / amplitude:.2g} % unnoticed: sample faster, or at a rate that is no "
            "simple multiple of the frequency"
        )
    ]


def of_hidden_harmonics(wave: Wave) -> list[LdvWarning]:
    """For a harmonic that could shift the wave without showing itself."""
    return _of_aliases(wave) or _of_partial_cycle(wave)


def is_rail(values: Array, level: float, fewest: int = MOST_AT_A_PEAK + 1) -> bool:
    """Whether `fewest` or more `values` pile up at this `level`, as at a converter's limit."""
    count = np.count_nonzero(values == level)
    if not fewest <= count < len(values):
        return False
    below, above = values[values < level], values[values > level]
    nearest = []  # the next value on each side that has one
    if len(below):
        nearest.append(below.max())
    if len(above):
        nearest.append(above.min())
    return all(count > MOST_AT_A_PEAK * np.count_nonzero(values == each) for each in nearest)


def of_stuck_samples(wave: Wave) -> list[LdvWarning]:
    """For samples that ran into the limits of their converter, or were lost and written as 0.

    Let the share p of the samples lie on a rail, and let R be the size of the mean of
    exp(i·phase) over them. A sine that is cut off there loses 4p(1 − R) of its amplitude. If
    samples are stuck at any phase, as when it is noise that reaches the rail, the loss is p.
    """
    series, loss = wave.fit.series, 0.0
    values = series.values
    extremes = {values.min(), values.max()}
    levels = [level for level in sorted(extremes | {0}) if is_rail(values, level)]
    rails = [np.flatnonzero(values == level) for level in levels]
    for rail in rails:
        phasors = np.exp(2j * np.pi * series.cycles(wave.frequency, rail, wave.tone))
        loss += len(rail) / len(values) * min(4 * (1 - abs(phasors.mean())), 1)
    if not wave.is_moved_by(loss * wave.fit.amplitude(wave.line)):
        return []
    cause, remedy = "lost", "write NaN in their place"
    if extremes.intersection(levels):
        cause, remedy = "clipped", "record it with a lower gain"
    return [
        BiasWarning(
            f"{100 * sum(map(len, rails)) / len(values):.2g} % of the samples are exactly "
            f"{' or '.join(f'{level:.6g}' for level in levels)}, as if {cause}. Unless the wave is "
            f"flat there, its amplitude is too small: {remedy}"
        )
    ]
