"""Whether the record holds one steady wave at the fitted frequency, and if not, what to do."""

import numpy as np
import scipy

from ldv.support.warning_types import BiasWarning, FrequencyWarning, LdvWarning, UnsteadyWarning
from ldv_lab.wave import frequency_search
from ldv_lab.wave.fit import Wave

CHANGE_RISK = 0.003  # that a steady wave is said to change
UNSEEN_RISK = 1e-4  # of a warning about a wave that is not there at all
SLOW_COSINES = (1, 3, 8)  # a trend, a swell, and a wander
HIDDEN_BIAS = 4  # errors
REFINE = "refine_frequency=True (--refine-frequency)"


def _changes(wave: Wave, tracking_var: float) -> bool:
    """Whether the slowest cosines pull on the wave harder than the rest do."""
    noise = wave.fit.noises[1][1]
    powers, risk = noise.powers, CHANGE_RISK / len(SLOW_COSINES) if wave.detected else UNSEEN_RISK
    share = min(noise.dof / max(len(powers), 1), 2)  # degrees of freedom of each
    # The errors of following a reference are slow, and are no change of the wave.
    parts, covariance, _ = wave.fit.wave()
    followed = 2 * tracking_var * (parts @ parts) / np.trace(covariance)
    for slow in SLOW_COSINES:
        if len(powers) >= 3 * slow + 2:
            usual = max(powers[slow:].mean(), wave.fit.rounding / np.trace(noise.level))
            ratio = powers[:slow].mean() / (usual + followed)
            if scipy.special.fdtrc(2 * slow, share * (len(powers) - slow), ratio) < risk:
                return True
    return False


def _of_offset(better: Wave, stated: float, unit: str) -> LdvWarning:
    share = better.frequency / stated - 1
    digits, periods = 4 - int(np.log10(abs(share))), share * stated * better.fit.series.duration
    size = f"{100 * share:+.2g} %" if abs(share) > 1e-3 else f"{1e6 * share:+.3g} ppm"
    return FrequencyWarning(
        f"the tone of {np.hypot(*better.fit.parts()):.3g} {unit} lies at "
        f"{better.frequency:.{digits}g} Hz, near but not at {stated:.10g} Hz: the frequency is off "
        f"or a clock drifts, by {size} or {abs(periods):.2g} periods over the record. That shifts "
        f"the phase and shrinks the amplitude: pass {REFINE}"
    )


def _of_change(wave: Wave, unit: str) -> LdvWarning:
    phasors = wave.history(8)[1]
    size, turn = np.abs(phasors), np.unwrap(np.angle(phasors))
    remedy = "Analyse shorter parts of the record"
    if np.ptp(size) > np.ptp(turn) * size.mean():
        what = (
            f"amplitude changes during the record, from {size.min():.3g} to {size.max():.3g} {unit}"
        )
    else:
        what = (
            f"phase changes during the record, by {np.ptp(turn):.2g} rad, while the amplitude "
            f"varies from {size.min():.3g} to {size.max():.3g} {unit}"
        )
        if wave.fit.series.turns is None:
            remedy += ", or record the forcing too and pass it as the reference (--reference)"
        else:
            remedy += ", and check that the reference or angle is clean and dense enough to follow"
    return UnsteadyWarning(f"the wave's {what}: the result is an average. {remedy}")


def _of_other_tone(wave: Wave, unit: str) -> list[LdvWarning]:
    if (tone := frequency_search.stronger_tone(wave.fit)) is None:
        return []
    ratio = tone.frequency / wave.frequency
    tolerance = 1e-3 + 0.1 / (tone.frequency * wave.fit.series.duration)
    cause = ""
    if abs(ratio / round(max(ratio, 1)) - 1) < tolerance:
        if round(ratio) in wave.request.orders:
            return []
        cause = f", {round(ratio)} times the stated frequency (harmonics={round(ratio)} reports it)"
    elif abs(ratio / (2 * np.pi) - 1) < tolerance:
        cause = ", 2π times the stated frequency, as if Hz and rad/s were mixed up"
    elif abs(ratio * 2 * np.pi - 1) < tolerance:
        cause = ", the stated frequency over 2π, as if that was given in rad/s"
    return [
        FrequencyWarning(
            f"a much stronger tone of {tone.amplitude:.3g} {unit} lies at {tone.frequency:.7g} Hz"
            f"{cause}: if that is the forcing, pass its frequency"
        )
    ]


def _of_search(wave: Wave) -> list[LdvWarning]:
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
                f"the frequency is ambiguous: {wave.rival.blocks.frequency:.9g} Hz fits about as "
                f"well as {wave.frequency:.9g} Hz. Take more bursts, or a record without gaps"
            )
        ]
    return []


def check_model(wave: Wave, unit: str, tracking_var: float = 0.0) -> list[LdvWarning]:
    """A sentence for each way in which the record, in `unit`, is not one steady wave.

    `tracking_var` (rad²) is the error with which a reference's mean phase was followed.
    """
    found: list[LdvWarning] = []
    steady = wave
    if not (wave.fit.white and wave.fit.series.duration and wave.fit.spare > 3):
        return []
    if wave.fit.has_step:
        found += _of_search(wave) if wave.detected else []
    elif better := frequency_search.offset(wave.fit):
        steady = Wave(wave.request, wave.stated, better)
        found.append(_of_offset(steady, wave.frequency, unit))
    if _changes(steady, tracking_var):
        found.append(_of_change(steady, unit))
    if wave.hidden_bias > HIDDEN_BIAS:
        found.append(
            BiasWarning(
                "the samples cover only some phases of the wave, so a harmonic could shift it by "
                f"{wave.hidden_bias:.0f} errors unnoticed: pass harmonics=3 (--harmonics 3) or "
                "more, or let the particles arrive at all phases"
            )
        )
    if np.isfinite(wave.frequency):
        found += _of_other_tone(wave, unit)
    return found
