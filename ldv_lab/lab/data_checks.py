"""Warnings about what the instrument and the export did to a record of velocities.

Where a fault's effect on the result can be estimated, it draws a warning only if that effect could
exceed the stated error and is large enough to matter (`warning_rule.matters`). The other warnings
say that the errors themselves cannot be trusted, or that the file looks damaged.
"""

from dataclasses import replace

import numpy as np

from ldv.support.checks import Array
from ldv.support.warning_types import (
    BiasWarning,
    DataWarning,
    LdvWarning,
    ReadingWarning,
    option,
)
from ldv_lab.channel import Recording, Rows, TimeAxis
from ldv_lab.lab.forcing import Timing
from ldv_lab.wave import long_record
from ldv_lab.wave.covariance import FEW_PERIODS, solve
from ldv_lab.wave.fit import Wave
from ldv_lab.wave.long_record import TrimmedFit
from ldv_lab.wave.normal_equations import reduce
from ldv_lab.wave.series import Series
from ldv_lab.wave.warning_rule import NEGLIGIBLE, matters

# Setting outliers aside corrects their effect. But above these shares, of particles and of an even
# trace, there are more than an instrument usually makes, so they may be flow.
USUAL_OUTLIERS, USUAL_OUTLIERS_IN_TRACE = 0.05, 0.01
SOME_ANGLES = 200  # enough to show the steps of an encoder


def _loss_matters(wave: Wave, share: float) -> bool:
    """Whether it matters that the fit sees only this `share` of the wave's amplitude."""
    found = wave.variables()
    # A tone that was not detected could be as large as the upper limit.
    seen = found["amplitude"] if wave.detected else found["amplitude_limit"]
    return matters(seen / max(share, 1e-9) - seen, found["amplitude_std"], seen)


def _shift_matters(wave: Wave, shift: float) -> bool:
    """Whether it matters that the wave's phase may be off by `shift` in rad."""
    return wave.detected and matters(shift, wave.variables()["phase_std"])


def of_backward_times(data: Recording, timing: Timing) -> list[LdvWarning]:
    """For a clock that runs backward, other than by restarting at every cycle."""
    backward = data.signal.time[1:] < data.signal.time[:-1]
    if not (timing.has_clock and backward.any()):
        return []
    return [
        ReadingWarning(
            f"time runs backward {backward.sum()} times (first after data row "
            f"{backward.argmax() + 1}); times are used as given, which is wrong if the clock "
            "was reset other than by the forcing"
        )
    ]


def _time_errors(axis: TimeAxis) -> tuple[float, float]:
    """(the rms error of the times, the tick to which they may have been cut off), both in s.

    Rounding to a tick q gives an rms error of q/√12. An even trace shows its errors directly.
    """
    if axis.grid and not axis.grid.is_exact:
        some = slice(100_000), slice(-100_000, None)  # digits are fewest at one of the two ends
        scatter = max(np.std(axis.time[part] - axis.grid.step * axis.row[part]) for part in some)
        return float(scatter), min(axis.resolution, np.sqrt(12) * scatter)
    return axis.resolution / np.sqrt(12), axis.resolution


def _effects_of_rounding(wave: Wave, scatter: float, shift: float) -> str:
    """In words, what matters of errors in the samples' phases; empty if nothing does.

    The errors have the rms `scatter` and the mean `shift`, both in rad. They leave the share
    exp(−scatter²/2) of the amplitude, and turn what is lost into noise. A fit that leaves far less
    noise than that shows that the phases were exact after all.
    """
    share, effects = np.exp(-0.5 * scatter**2), []
    if share < 1 and _loss_matters(wave, share):
        effects.append(f"the amplitude is {100 * (1 - share):.2g} % too small")
    if shift and _shift_matters(wave, shift):
        effects.append(f"the phase may be off by {shift:.2g} rad")
    noise = wave.fit.amplitude(wave.line) * np.sqrt((1 - share**2) / 2)
    # In an even trace that noise repeats, so it may have been fitted as other tones.
    is_possible = effects and (
        wave.joint.found_tones or long_record.residual_rms(wave.fit) > noise / 2
    )
    return " and ".join(effects) if is_possible else ""


def _stamps_beat_grid(axis: TimeAxis, step: float, rows: Rows, wave: Wave) -> bool:
    """Whether the times of these `rows` explain the samples better than an even `step` (s) does."""
    fit, series = wave.fit, wave.fit.series
    moves = step * axis.row[rows] - axis.time[rows]
    moves -= moves.mean()
    turns = series.turns
    if turns is not None:
        turns = turns + np.outer(fit.blocks.frequencies[: wave.joint.n_tones], moves)
    even = replace(series, time=series.time + moves, turns=turns)
    rebuilt = solve(even, reduce(even, fit.blocks.frequencies, fit.blocks.lines))
    return fit.residual < rebuilt.residual


def of_rounded_times(
    data: Recording, rows: Rows, waves: list[Wave], timings: list[Timing]
) -> list[LdvWarning]:
    """For times that are rounded or jittered by enough to move a result.

    Times that were cut off to multiples of q are early by q/2 on average, which shifts the phase
    by πfq, unless a reference has the same times. `rows` are the samples that were fitted.
    """
    axis, grid = data.signal.axis, data.signal.axis.grid
    scatter, tick = _time_errors(axis)
    reference_tick = _time_errors(data.reference.axis)[1] if data.reference else 0.0
    for wave, timing in zip(waves, timings, strict=True):
        angular = 2 * np.pi * timing.frequency
        effects = _effects_of_rounding(
            wave, angular * scatter, angular * abs(tick - reference_tick) / 2
        )
        if not effects:
            continue
        fault, remedy = f"the times are multiples of {tick:.4g} s", "Export them with more digits"
        if reference_tick > tick:
            fault = f"the reference's times are known only to {reference_tick:.2g} s"
        elif grid and not grid.is_exact:
            if _stamps_beat_grid(axis, grid.step, rows, wave):
                continue
            fault = f"the times scatter by {scatter:.2g} s rms about an even spacing"
            remedy = f"Pass {option('sample_rate')} (about {1 / grid.step:.6g}) to rebuild them"
        return [
            ReadingWarning(
                f"{fault}, which is too coarse for {timing.frequency:.7g} Hz: if they were "
                f"rounded, {effects}. {remedy}"
            )
        ]
    return []


def of_coarse_angles(angle: Array, wave: Wave) -> list[LdvWarning]:
    """For an encoder that counts in steps which are large enough to move a result."""
    # With more steps in a turn than these, half of one is negligible.
    counts, some = np.arange(3, int(np.pi / NEGLIGIBLE) + 1), angle[:SOME_ANGLES].astype(float)
    # This is 1 at whole steps, and −1 at their middles. It leaves room for few printed digits.
    on_steps = np.cos(np.outer(counts, some)).mean(axis=1)
    fewest = np.argmax(np.abs(on_steps) > 0.99)
    if on_steps[fewest] <= 0.99:
        return []
    n_steps = counts[fewest]
    step = 2 * np.pi / n_steps
    if np.ptp(np.diff(some) % (2 * np.pi)) < step / 2:  # exact angles, sampled in step with them
        return []
    effects = _effects_of_rounding(wave, step / np.sqrt(12), step / 2)
    if not effects:
        return []
    return [
        ReadingWarning(
            f"the angles are multiples of {360 / n_steps:.4g}°: if they were cut off, as a counter "
            f"does, {effects}. Add half a step to them, or use a finer encoder"
        )
    ]


def _far_points_matter(wave: Wave, values: Array, size: int) -> bool:
    """Whether these `values`, among `size` samples, pull the mean flow or the wave noticeably.

    Far points widen the stated errors by as much as they pull, so only the pull's size is judged.
    """
    mean_flow = long_record.estimates(wave)["mean_flow"]
    pull = np.abs(values - mean_flow).sum() / size  # on the mean; on the amplitude, twice as much
    return matters(pull, 0, mean_flow) or matters(2 * pull, 0, wave.variables()["amplitude"])


def of_far_points(fitted: TrimmedFit, series: Series, data: Recording) -> list[LdvWarning]:
    """For points of `series` far from the rest, where it is unclear whether they are flow."""
    far, wave, size = fitted.far, fitted.waves[0], len(series.time)
    if far is None:
        return []
    is_trace = np.isfinite(series.nyquist)
    hint = f" (a raw Doppler record needs {option('fringe_spacing')})" if is_trace else ""
    usual = USUAL_OUTLIERS_IN_TRACE if is_trace else USUAL_OUTLIERS
    share, messages = len(far.outliers) / size, []
    if share and not fitted.n_outliers:
        messages.append(
            f"{100 * share:.0f} % of the points lie far from the rest, too many for outliers, so "
            f"all are kept: the signal is not a steady flow plus a wave{hint}"
        )
    elif share > usual and _far_points_matter(wave, series.values[far.outliers], size):
        messages.append(
            f"{100 * share:.0f} % of the points were set aside as outliers: if they are flow, "
            f"such as brief puffs, pass {option('keep_outliers', True)}{hint}"
        )
    if len(far.lasting) and _far_points_matter(wave, series.values[far.lasting], size):
        messages.append(
            f"{len(far.lasting)} points lie far from the rest, but in runs, so they are kept as "
            f"flow: if they are drop-outs of the instrument, write NaN in their place{hint}"
        )
    # Without a column of times, a header that was read as a value delays all the others by a step.
    is_counted = is_trace and data.signal.axis.stamps is None
    is_first_far = fitted.n_outliers and far.outliers[0] == 0
    if (
        is_counted
        and is_first_far
        and _shift_matters(wave, np.pi * wave.frequency / series.nyquist)
    ):
        messages.append("the first value is an outlier: if it is a header, it shifts the phase")
    return [DataWarning(message) for message in messages]


def of_transit_averaging(
    transit: Array, waves: list[Wave], timings: list[Timing]
) -> list[LdvWarning]:
    """For the loss in a processor's mean velocity over each `transit` time τ (s): sinc(fτ).

    It is not corrected, because a processor that weights the burst's middle more loses less.
    """
    known = np.isfinite(transit)
    weights, found = waves[0].fit.series.weights, []
    for wave, timing in zip(waves, timings, strict=True):
        if np.isnan(timing.frequency) or not known.any():
            continue
        shares = np.sinc(timing.frequency * transit[known])
        share = np.average(shares, weights=None if weights is None else weights[known])
        if _loss_matters(wave, share):
            found.append(
                f"averaging over each particle's transit time shrinks the amplitude to about "
                f"{100 * share:.1f} % of the true one at {timing.frequency:.7g} Hz; it is not "
                "corrected"
            )
    return [BiasWarning(message) for message in found]


def of_velocity_bias(transit: Array, waves: list[Wave]) -> list[LdvWarning]:
    """For results that would change if each particle were weighted by its `transit` time."""
    changes = []
    for wave in waves:
        for name, (plain, weighted) in long_record.shift_by_weights(wave, transit).items():
            changes.append(f"the {name.replace('_', ' ')} from {plain:.4g} to {weighted:.4g}")
    if not changes:
        return []
    instead = f" in place of {option('whiten')}" if waves[0].request.whiten else ""
    return [
        BiasWarning(
            "fast fluid brings more particles (velocity bias): weighting by transit time would "
            f"change {' and '.join(dict.fromkeys(changes))}. "
            f"Pass {option('transit_weighting', True)}{instead}"
        )
    ]


def _slow_noise_could_matter(wave: Wave) -> bool:
    """Whether it would matter if the noise were so slow that no result beats a single sample."""
    found = long_record.estimates(wave) | wave.variables()
    names, noise = ("mean_flow", "amplitude"), long_record.residual_rms(wave.fit)
    return any(matters(noise, found[f"{name}_std"], found[name]) for name in names)


def of_span(waves: list[Wave], timing: Timing) -> list[LdvWarning]:
    """For a record whose errors cannot be trusted: out of sequence, mostly gaps, or too short."""
    series, messages = waves[0].fit.series, []
    if timing.is_order_lost and _slow_noise_could_matter(waves[0]):
        messages.append(
            "the rows pass through the cycle only once, as if sorted by angle, so slow turbulence "
            "cannot be seen, and the mean flow's error and the wave's may be several times too "
            "small: export the rows in order of arrival, or with their times and a unit "
            f"({option('time_unit')})"
        )
    if timing.has_clock and series.duration > 2 * series.covered:
        messages.append(
            f"long gaps take up most of the record's {series.duration:.6g} s: check for a damaged "
            "time. The fit assumes that the clock ran on in step with the tone"
        )
    periods = min(wave.frequency for wave in waves) * series.covered  # NaN without a clock
    if periods < FEW_PERIODS:
        messages.append(
            f"the record covers only {periods:.2g} periods: the errors hold only if the noise is "
            "about white"
        )
    return [DataWarning(message) for message in messages]
