"""Warn when a record does not hold one steady wave at the fitted frequency, and say what to do.

Each check asks two things: is the fault there beyond chance (WARNING_RISK), and does its effect on
the wave matter (`warning_rule.matters`)? What the joint fit has corrected draws no warning.
"""

from collections.abc import Collection
from dataclasses import replace

import numpy as np
import scipy

from ldv.support.warning_types import (
    FrequencyWarning,
    LdvWarning,
    UnsteadyWarning,
    option,
)
from ldv_lab.wave import frequency_search, phasor
from ldv_lab.wave.distortion import of_hidden_harmonics
from ldv_lab.wave.fit import Wave
from ldv_lab.wave.lines import LINE_RISK
from ldv_lab.wave.spectrum import highest_frequency
from ldv_lab.wave.warning_rule import NEGLIGIBLE, WARNING_RISK

SLOW_COSINES = (1, 3, 8)  # how many of the slowest cosines hold a trend, a swell and a wander
MUCH_STRONGER = 3  # times the wave's amplitude: a tone that is more likely to be the forcing
CLOCK_ERROR = 5e-4  # the rates of two quartz clocks differ by far less than this share


def _change(wave: Wave, tracking_var: float) -> float:
    """The rms by which the wave departs from its average, or 0 if chance explains it.

    A change is slow, so the slowest cosines pull harder than the rest do. This is an F test.
    """
    fit, noise = wave.fit, wave.fit.line_noise(wave.line)
    powers = np.mean((noise.pulls @ noise.axes) ** 2 / noise.levels, axis=1)
    variance = np.trace(fit.wave(wave.line)[1])  # that a pull of power 1 has
    # The errors of following a reference are slow too, and are no change of the wave.
    followed = 2 * tracking_var * (wave.parts @ wave.parts) / variance
    risk = WARNING_RISK / len(SLOW_COSINES) if wave.detected else LINE_RISK
    risk /= wave.joint.n_tones
    dof_each = min(noise.dof / max(len(powers), 1), 2)
    for slow in SLOW_COSINES:
        if len(powers) >= 3 * slow + 2:  # enough others are left to compare with
            usual = max(powers[slow:].mean(), fit.rounding / noise.levels.sum())
            ratio = powers[:slow].mean() / (usual + followed)
            if scipy.special.fdtrc(2 * slow, dof_each * (len(powers) - slow), ratio) < risk:
                white = np.diag(fit.inverse)[fit.place(wave.line)].mean()
                return float(np.sqrt(white * np.sum(noise.pulls[: SLOW_COSINES[-1]] ** 2)))
    return 0.0


def _of_change(
    wave: Wave, unit: str, tracking_var: float, options: Collection[str]
) -> list[LdvWarning]:
    if not wave.is_moved_by(_change(wave, tracking_var)):
        return []
    phasors = wave.history(SLOW_COSINES[-1])[1]
    size = np.abs(phasors)
    turn = np.unwrap(np.angle(phasors[size >= size.max() / 2]))  # a faint wave's phase is noise
    sizes = f"from {size.min():.3g} to {size.max():.3g} {unit}"
    if "start" in options:
        remedy = f"Choose a steady part with {option('start')} and {option('stop')}"
    else:
        remedy = "Fit shorter parts of the record"
    if np.ptp(size) > np.ptp(turn) * size.mean():
        what = f"amplitude changes during the record, {sizes}"
    else:
        what = f"phase changes during the record, by {np.ptp(turn):.2g} rad, while the amplitude"
        what += f" varies {sizes}"
        if wave.fit.series.turns is not None:
            remedy += ", and check that the reference or angle is clean and dense enough to follow"
        elif "reference" in options:
            remedy += f", or record the forcing too and pass it as {option('reference')}"
    return [UnsteadyWarning(f"the wave's {what}: the result is an average. {remedy}")]


def _departs(wave: Wave) -> bool:
    """Whether a free frequency differs from the stated one by more than the errors of both."""
    error = np.hypot(wave.frequency_std, wave.reference_frequency_std)
    return abs(wave.frequency - wave.stated) > -scipy.special.ndtri(WARNING_RISK / 2) * error


def _of_disagreement(wave: Wave, frequency: float) -> list[LdvWarning]:
    """For a tone at `frequency` (Hz), further from a separate reference's than clocks explain."""
    return [
        FrequencyWarning(
            "the frequencies of the signal and the reference disagree: the signal has a tone at "
            f"{frequency:.7g} Hz, and the reference at {wave.stated:.7g} Hz. Check that both are "
            "from one run, and their sample rates and units of time"
        )
    ]


def _of_offset(
    wave: Wave, frequency: float, amplitude: float, unit: str, origin: float = 0.0
) -> list[LdvWarning]:
    """For a tone of this `amplitude` that lies at `frequency` (Hz), and not at the stated one.

    The phase drifts within the record, and also on the way from there to t = 0, where it is given.
    The series' clock starts at `origin` (s).
    """
    share, series = frequency / wave.stated - 1, wave.fit.series
    offset = abs(frequency - wave.stated)
    periods = offset * series.duration
    to_zero = max(abs(origin + series.epoch) - series.duration / 2, 0)  # s
    drift = min(series.drift(offset) + 2 * np.pi * offset * to_zero, 1)  # rad rms
    if not wave.is_moved_by(amplitude * drift):
        return []
    digits = 4 - int(np.log10(abs(share)))
    size = f"{100 * share:+.2g} %" if abs(share) > 1e-3 else f"{1e6 * share:+.3g} ppm"
    cause = "the frequency is off or a clock drifts"
    if series.has_two_clocks:
        if abs(share) > CLOCK_ERROR:
            return _of_disagreement(wave, frequency)
        cause = "the reference's clock drifts against the signal's"
    return [
        FrequencyWarning(
            f"the tone of {amplitude:.3g} {unit} lies at {frequency:.{digits}g} Hz, near but not "
            f"at {wave.stated:.10g} Hz: {cause}, by {size} or {periods:.2g} periods over the "
            "record. That shifts the phase and shrinks the amplitude: pass "
            f"{option('refine_frequency', True)}"
        )
    ]


def _of_search(wave: Wave) -> list[LdvWarning]:
    """For a refined frequency that may not be the tone's."""
    is_too_far = abs(wave.frequency / wave.stated - 1) > CLOCK_ERROR
    if wave.fit.series.has_two_clocks and is_too_far and _departs(wave):
        return _of_disagreement(wave, wave.frequency)
    if wave.frequency in wave.limits:
        return [
            FrequencyWarning(
                f"the best frequency, {wave.frequency:.7g} Hz, lies at the edge of the search: "
                "pass a frequency nearer to the true one"
            )
        ]
    if wave.rival:
        return [
            FrequencyWarning(
                f"the frequency is ambiguous: {wave.rival:.9g} Hz fits about as well as "
                f"{wave.frequency:.9g} Hz. Take more bursts, or a record without gaps"
            )
        ]
    for stated, fitted in zip(wave.all_stated, wave.fit.blocks.frequencies, strict=False):
        order = max(round(wave.frequency / fitted), 2)
        is_on_harmonic = abs(wave.frequency - order * fitted) * wave.fit.series.duration < 1
        was_meant = abs(wave.stated / (order * stated) - 1) < NEGLIGIBLE
        if is_on_harmonic and not was_meant:
            return [
                FrequencyWarning(
                    f"the search ended at {wave.frequency:.7g} Hz, which is harmonic {order} of "
                    f"the tone at {fitted:.7g} Hz: state the exact frequency, and leave out "
                    f"{option('refine_frequency')}"
                )
            ]
    return []


def _relation(wave: Wave, frequency: float) -> str:
    """Words for how `frequency` (Hz) relates to the stated one, if a usual mistake explains it."""
    ratio = frequency / wave.frequency
    order = round(max(ratio, 2))
    reported = option("harmonics", order)
    relations = {
        order: f", {order} times the stated frequency ({reported} reports it)",
        2 * np.pi: ", 2π times the stated frequency, as if Hz and rad/s were mixed up",
        1 / (2 * np.pi): ", the stated frequency over 2π, as if that was given in rad/s",
    }
    # A frequency is typed to about three digits, and measured to a tenth of a frequency step.
    tolerance = 1e-3 + 0.1 / (frequency * wave.fit.series.duration)
    return next((text for k, text in relations.items() if abs(ratio / k - 1) < tolerance), "")


def _of_other_tone(wave: Wave, unit: str, options: Collection[str]) -> list[LdvWarning]:
    """For a line that nobody named, and that may well be the tone that the user meant."""
    fit, joint = wave.fit, wave.joint
    unnamed = [
        line
        for line in fit.blocks.lines
        if line not in joint.asked and line.tone in (wave.tone, *joint.found_tones)
    ]
    for line in sorted(unnamed, key=fit.amplitude, reverse=True):
        frequency, amplitude = fit.blocks.frequency_of(line), fit.amplitude(line)
        is_near = wave.limits[0] <= frequency <= wave.limits[1]
        # A search that had to leave the stated frequency, and met two tones, may have chosen wrong.
        has_moved = abs(wave.frequency - wave.stated) * fit.series.duration > 1
        factor = 1 if is_near and has_moved else MUCH_STRONGER
        least = phasor.upper_limit(*fit.wave(wave.line))
        if wave.detected:
            least = max(least, factor * fit.amplitude(wave.line))
        searched = highest_frequency(fit.series, wave.stated)
        if amplitude <= least or not frequency_search.is_tone(fit, line, LINE_RISK, searched):
            continue
        if fit.series.has_two_clocks and not (wave.detected or is_near):
            return _of_disagreement(wave, frequency)
        if is_near and not (wave.detected or wave.is_refined or fit.series.is_locked):
            return _of_offset(wave, frequency, amplitude, unit)
        remedy = "if that is the forcing, pass its frequency"
        if "tones" in options and wave.detected:
            remedy += f", and if both are, name them in {option('tones')}"
        return [
            FrequencyWarning(
                f"a {'stronger' if factor == 1 else 'much stronger'} tone of {amplitude:.3g} "
                f"{unit} lies at {frequency:.7g} Hz{_relation(wave, frequency)}: {remedy}"
            )
        ]
    return []


def check_model(
    wave: Wave,
    unit: str,
    tracking_var: float = 0.0,
    options: Collection[str] = (),
    origin: float = 0.0,
) -> list[LdvWarning]:
    """A warning for each way in which the record, in `unit`, is not one steady wave.

    `tracking_var` (rad²) is the error with which a reference's mean phase was followed. `options`
    says which of the remedies "start", "reference" and "tones" the caller's route has. The series'
    clock starts at `origin` (s).
    """
    fit = wave.fit
    if not (fit.white and fit.series.duration and fit.spare > 3):
        return []
    found = _of_search(wave) if wave.is_refined and wave.detected else []
    risk = WARNING_RISK / wave.joint.n_tones
    steady, better = wave, frequency_search.offset(fit, wave.tone, wave.limits, risk)
    if better and (not fit.series.followed or _departs(replace(wave, fit=better))):
        steady = replace(wave, fit=better)  # what the offset explains is no further change
        found += _of_offset(wave, steady.frequency, better.amplitude(wave.line), unit, origin)
    found += _of_change(steady, unit, tracking_var, options)
    found += of_hidden_harmonics(wave)
    if np.isfinite(wave.frequency):
        found += _of_other_tone(wave, unit, options)
    return found
