"""Fit a recording of velocities: a sampled trace, or a burst processor's export.

This module hands the samples to the wave fit, in order of time and with their weights, and notes
what was done with them. `data_checks` then judges what the data's faults could do to the result.
"""

from typing import Any, NamedTuple

import numpy as np

from ldv.support import checks
from ldv.support.checks import Array
from ldv.support.warning_types import option
from ldv_lab.channel import Recording
from ldv_lab.lab import data_checks
from ldv_lab.lab.forcing import Timing, find_timings, measured_turns, runs_backward
from ldv_lab.lab.options import Options
from ldv_lab.readers.table import Log
from ldv_lab.wave import long_record
from ldv_lab.wave.fit import Wave
from ldv_lab.wave.long_record import RecordFit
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
        nyquist=nyquist,
    )


def _outlier_note(fitted: RecordFit, n_repeating: int) -> str:
    note = f"outliers: {fitted.n_outliers} set aside"
    if fitted.n_outliers:
        note += f" ({option('keep_outliers', True)} keeps them)"
    if n_repeating:
        note += f"; {n_repeating} far points repeat with the phase, and are kept"
    return note


def fit_velocity(data: Recording, options: Options, log: Log) -> SignalFit:
    """Fit the mean flow and all tones together. Notes and warnings are added to `log`."""
    timings = find_timings(data, options.frequencies)
    series, timing = _as_series(data, timings, options), timings[0]
    order = None
    if runs_backward(series.time):
        order = np.argsort(series.time, kind="stable")
        series = series.take(order)
    frequencies = [each.frequency if each.has_clock else np.nan for each in timings]
    fits = long_record.fit_tones(series, frequencies, options.request(), options.keep_outliers)
    fitted, waves = fits[0], [each.wave for each in fits]  # the tones share their outliers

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
    if data.angle is None:
        log.warnings += data_checks.of_rounded_times(data, waves, timings)
    if data.transit is not None:
        weights = "transit time"
        if not options.transit_weighting:
            weights = f"none ({option('transit_weighting', True)} counters velocity bias)"
        log.notes.append(f"weights: {weights}")
        transit = (data.transit if order is None else data.transit[order])[fitted.keep]
        if data.transit_in_seconds:
            log.warnings += data_checks.of_transit_averaging(transit, waves, timings)
        if not options.transit_weighting:
            log.warnings += data_checks.of_velocity_bias(transit, waves)

    counts = {"n_samples": len(series.time) - len(outliers), "n_outliers": len(outliers)}
    return SignalFit(timings, waves, long_record.estimates(fitted.wave) | counts, outliers)
