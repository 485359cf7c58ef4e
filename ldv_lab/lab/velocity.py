"""Fit a recording of velocities: a sampled trace, or a burst processor's export.

This module hands the samples to the wave fit, in order of time and with their weights, and notes
what was done with them. `data_checks` then judges what the data's faults could do to the result.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ldv.support import checks
from ldv.support.checks import Array
from ldv.support.warning_types import option, prefixed
from ldv_lab.channel import Recording
from ldv_lab.lab import data_checks
from ldv_lab.lab.forcing import Timing, find_timings, followed, measured_turns, runs_backward
from ldv_lab.lab.options import Options
from ldv_lab.readers.table import Log
from ldv_lab.wave import long_record, whitening
from ldv_lab.wave.distortion import of_stuck_samples
from ldv_lab.wave.fit import Wave
from ldv_lab.wave.long_record import TrimmedFit
from ldv_lab.wave.reference import IN_REFERENCE
from ldv_lab.wave.series import Series


class SignalFit(NamedTuple):
    """The fit of one signal, be it velocities or a raw Doppler record."""

    timings: list[Timing]  # one for each tone
    waves: list[Wave]  # one for each tone
    variables: dict[str, Any]  # those of the result that the tones share, such as the mean flow
    outliers: Array | None  # their indices in the recording; None for a raw record


def _as_series(data: Recording, timings: list[Timing], options: Options) -> Series:
    """The samples as the wave fit takes them, but still in the order of the rows."""
    axis, time = data.signal.axis, timings[0].times(data)
    nyquist = axis.nyquist if timings[0].has_clock else np.inf
    if data.angle is None and np.isfinite(nyquist):
        checks.below_nyquist(max(timing.frequency for timing in timings), 2 * nyquist)
    if data.angle is not None and runs_backward(time):
        nyquist = np.inf  # the steps between rows that are sorted by angle are no sample rate
    transit = data.transit if options.transit_weighting else None
    return Series(
        time,
        data.signal.values,
        weights=None if transit is None else transit / transit.mean(),
        turns=measured_turns(timings, time),
        followed=followed(data, timings),
        nyquist=nyquist,
    )


def _fit(
    data: Recording, timings: list[Timing], options: Options
) -> tuple[TrimmedFit, Series, Array | None]:
    """(the fit, all samples in order of time, the rows in that order if it is not their own)."""
    series, order = _as_series(data, timings, options), None
    if runs_backward(series.time):
        order = np.argsort(series.time, kind="stable")
        series = series.take(order)
    frequencies = [each.frequency if each.has_clock else np.nan for each in timings]
    fitted = long_record.fit_tones(series, frequencies, options.request(), options.keep_outliers)
    return fitted, series, order


def _fitted_alike(
    data: Recording, timings: list[Timing], options: Options, log: Log
) -> list[Timing]:
    """The `timings`, after a reference in the signal's own rows has been fitted as the signal is.

    Whatever the fit makes of the wave's shape then cancels in the gain and in the phase.
    """
    forcings = [timing.forcing for timing in timings if timing.forcing]
    if data.reference is None or data.reference_has_own_times or forcings[0].is_trigger:
        return timings
    as_signal = replace(data.reference, values=data.reference.values.astype(float, copy=False))
    fitted, series, _ = _fit(replace(data, signal=as_signal), timings, options)
    if fitted.n_outliers:
        log.warnings += prefixed(IN_REFERENCE, data_checks.of_far_points(fitted, series, data))
    return [
        timing._replace(forcing=forcing.as_in(wave))
        for timing, forcing, wave in zip(timings, forcings, fitted.waves, strict=True)
    ]


def _outlier_note(fitted: TrimmedFit, n_repeating: int) -> str:
    note = f"outliers: {fitted.n_outliers} set aside"
    if fitted.n_outliers:
        note += f" ({option('keep_outliers', True)} keeps them)"
    if n_repeating:
        note += f"; {n_repeating} far points repeat with the phase, and are kept"
    return note


def _whitening_note(wave: Wave, unit: str) -> list[str]:
    """The noise that was whitened, or else what whitening would gain if that is worthwhile."""
    if not wave.request.whiten:
        gain = whitening.likely_gain(wave)
        advice = f"{option('whiten', True)} would make the error about {gain:.2g} times smaller"
        return [f"noise: correlated, so {advice}"] if gain >= whitening.WORTHWHILE else []
    if not wave.fit.series.correlation:
        return ["noise: white, so whitening changes nothing"]
    noise = whitening.noise_variables(wave.fit)
    return [
        f"noise, whitened: {noise['velocity_rms']:.3g} {unit} rms, of which "
        f"{noise['noise_std']:.3g} is white; integral time {noise['integral_time']:.3g} s; "
        f"{noise['data_rate']:.4g} samples a second"
    ]


def fit_velocity(data: Recording, options: Options, log: Log) -> SignalFit:
    """Fit the mean flow and all tones together. Notes and warnings are added to `log`."""
    timings = find_timings(data, options.frequencies)
    timing = timings[0]
    if options.whiten and not timing.has_clock:
        raise ValueError(
            f"{option('whiten')} needs the time of each row on a running clock, with its unit "
            f"({option('time_unit')}), and the data gives only the phase"
        )
    timings = _fitted_alike(data, timings, options, log)
    fitted, series, order = _fit(data, timings, options)
    waves = fitted.waves
    rows = fitted.keep if order is None else order[fitted.keep]  # of the samples that were fitted

    if data.angle is None:
        log.warnings += data_checks.of_backward_times(data, timing)
    elif order is not None:
        log.notes.append("the rows are sorted by angle, and are put back in order of time")
    outliers = np.zeros(0, int)
    if fitted.far:
        log.notes.append(_outlier_note(fitted, len(fitted.far.repeating)))
        log.warnings += data_checks.of_far_points(fitted, series, data)
        if fitted.n_outliers:
            outliers = fitted.far.outliers if order is None else order[fitted.far.outliers]
    log.warnings += data_checks.of_span(waves, timing)
    log.warnings += of_stuck_samples(waves[0])
    if data.angle is None:
        log.warnings += data_checks.of_rounded_times(data, rows, waves, timings)
    else:
        log.warnings += data_checks.of_coarse_angles(data.angle, waves[0])
    if data.transit is not None:
        weighted_by = "transit time"
        if not options.transit_weighting:
            weighted_by = f"none ({option('transit_weighting', True)} counters velocity bias)"
        log.notes.append(f"weights: {weighted_by}")
        transit = data.transit[rows]
        if data.transit_in_seconds:
            log.warnings += data_checks.of_transit_averaging(transit, waves, timings)
        if not options.transit_weighting:
            log.warnings += data_checks.of_velocity_bias(transit, waves)

    variables = long_record.estimates(waves[0]) | {
        "residual_rms": long_record.residual_rms(waves[0].fit),
        "n_samples": len(series.time) - len(outliers),
        "n_outliers": len(outliers),
    }
    if options.whiten:
        variables |= whitening.noise_variables(waves[0].fit)
    if timing.has_clock and not options.transit_weighting:
        log.notes += _whitening_note(waves[0], data.signal.unit)
    return SignalFit(timings, waves, variables, outliers)
