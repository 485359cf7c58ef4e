"""Analyse a file of velocities: a sampled trace, or a burst processor's export."""

from typing import Any

import numpy as np

from ldv.support import checks
from ldv.support.checks import Array
from ldv_lab.channel import Recording
from ldv_lab.lab import data_checks
from ldv_lab.lab.forcing import Timing
from ldv_lab.lab.options import Options
from ldv_lab.readers.table import Log
from ldv_lab.wave import long_record
from ldv_lab.wave.fit import Wave
from ldv_lab.wave.normal_equations import Series


def _transit_share(transit: Array, weights: Array | None, frequency: float) -> float:
    """What is left of the wave in a burst processor's mean velocity over each transit (in s)."""
    known = np.isfinite(transit)
    if not known.any() or np.isnan(frequency):
        return 1.0
    shares = np.sinc(frequency * transit[known])
    return float(np.average(shares, weights=None if weights is None else weights[known]))


def _of_transit(data: Recording, transit: Array, wave: Wave, timing: Timing, log: Log) -> None:
    weights = wave.fit.series.weights
    plain = "none (--transit-weighting counters velocity bias)"
    log.notes.append(f"weights: {plain if weights is None else 'transit time'}")
    share = _transit_share(transit, weights, timing.frequency) if data.transit_in_seconds else 1
    moved = long_record.shift_by_weights(wave, transit) if weights is None else {}
    log.warnings += data_checks.of_transit(share, moved)


def fit_velocity(
    data: Recording, timing: Timing, options: Options, log: Log
) -> tuple[dict[str, Any], Wave, Array]:
    """(variables beside the wave's, the wave, indices of the outliers)."""
    is_trace = bool(data.signal.axis.grid) and timing.has_clock
    if is_trace and data.angle is None:
        checks.below_nyquist(timing.frequency, 2 * data.signal.axis.nyquist)
    time = timing.times(data)
    transit = data.transit if options.transit_weighting else None
    series = Series(
        time,
        data.signal.values,
        weights=None if transit is None else transit / transit.mean(),
        turns=timing.forcing.turns(time) if timing.forcing else timing.turns,
        nyquist=data.signal.axis.nyquist if is_trace else np.inf,
    )
    order: Any = slice(None)
    if np.any(time[1:] < time[:-1]):
        series = series.take(order := np.argsort(time, kind="stable"))
    frequency = timing.frequency if timing.has_clock else np.nan
    fitted = long_record.fit_tone(series, frequency, options.request(), options.keep_outliers)

    outliers = fitted.far.outliers if fitted.far and fitted.n_outliers else np.zeros(0, int)
    if fitted.far:
        kept = len(fitted.far.repeating)
        log.notes.append(
            f"outliers: {len(outliers)} set aside"
            + (" (--keep-outliers keeps them)" if len(outliers) else "")
            + (f"; {kept} far points repeat with the phase, and are kept" if kept else "")
        )
    log.warnings += data_checks.of_times(data, timing)
    log.warnings += data_checks.of_outliers(fitted, len(data.signal.values), is_trace)
    log.warnings += data_checks.of_span(fitted, timing)
    if data.transit is not None:
        _of_transit(data, data.transit[order][fitted.keep], fitted.wave, timing, log)
    counts = {"n_samples": len(data.signal.values) - len(outliers), "n_outliers": len(outliers)}
    rows = outliers if isinstance(order, slice) else order[outliers]
    return long_record.estimates(fitted.wave) | counts, fitted.wave, rows
