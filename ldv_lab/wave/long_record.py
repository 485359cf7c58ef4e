"""One wave in one long record: a sampled trace, or one velocity for each particle."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ldv.support.checks import Array
from ldv_lab.wave.fit import Request, Wave, fit_wave
from ldv_lab.wave.normal_equations import Series
from ldv_lab.wave.outliers import Far, find_far

MOST_OUTLIERS, MOST_OUTLIERS_IN_TRACE = 0.25, 0.1  # beyond these shares they are the signal


class RecordFit(NamedTuple):
    wave: Wave
    far: Far | None  # None if no outliers were looked for
    keep: Any  # indexes the samples that were fitted

    @property
    def n_outliers(self) -> int:
        return 0 if isinstance(self.keep, slice) else int(np.sum(~self.keep))


def _without_outliers(series: Series, frequency: float) -> tuple[Series, Far, Any]:
    far = find_far(series, frequency)
    most = MOST_OUTLIERS_IN_TRACE if np.isfinite(series.nyquist) else MOST_OUTLIERS
    if not 0 < len(far.outliers) <= most * len(series.time):
        return series, far, slice(None)
    keep = np.ones(len(series.time), bool)
    keep[far.outliers] = False
    return series.take(keep), far, keep


def fit_tone(series: Series, frequency: float, request: Request, keep_outliers: bool) -> RecordFit:
    if keep_outliers:
        return RecordFit(fit_wave(series, frequency, request), None, slice(None))
    kept, far, keep = _without_outliers(series, frequency)
    wave = fit_wave(kept, frequency, request)
    if wave.fit.has_step:  # only at the right frequency does it show what repeats with the phase
        kept, far, now = _without_outliers(series, wave.frequency)
        if not np.array_equal(keep, now):
            wave, keep = fit_wave(kept, frequency, request), now
    return RecordFit(wave, far, keep)


def estimates(wave: Wave) -> dict[str, float]:
    """`mean_flow` with its error, and the root mean square of what the fit leaves."""
    fit, series = wave.fit, wave.fit.series
    total = len(series.time) if series.weights is None else series.weights.sum()
    return {
        "mean_flow": series.offset + fit.values[0],
        "mean_flow_std": np.sqrt(fit.covariance[0, 0]),
        "residual_rms": np.sqrt(fit.residual / total),
    }


def shift_by_weights(wave: Wave, weights: Array) -> dict[str, tuple[float, float]]:
    """(plain, weighted) for each estimate that `weights` move by over two errors, beyond chance."""
    known = weights > 0  # false for NaN too
    if known.mean() < 0.5:
        return {}
    weights = np.where(known, weights / weights[known].mean(), 0)
    series = replace(wave.fit.series, weights=weights)
    other = fit_wave(series, wave.stated, wave.request)
    plain, weighted = (estimates(each) | each.variables() for each in (wave, other))
    # What the weights do not owe to the speed only adds noise, and moves a result by chance.
    speed = np.abs(series.values)
    slowness = 1 / np.maximum(speed, np.quantile(speed, 0.001) + 1e-300)
    chance = np.std(weights - slowness / slowness.mean())
    chance, moved = min(chance, np.std(weights)), {}
    for name in ("mean_flow", "amplitude", "phase")[: 3 if wave.detected else 1]:
        shift, std = weighted[name] - plain[name], plain[f"{name}_std"]
        shift = np.angle(np.exp(1j * shift)) if name == "phase" else shift
        if abs(shift) > std * max(2, 3.5 * chance):
            moved[name] = float(plain[name]), float(weighted[name])
    return moved


def phase_average(
    cycles: Array, values: Array, weights: Array | None, n_bins: int
) -> dict[str, Any]:
    """Mean, rms about it, and count of `values` in equal bins of the phase in `cycles`."""
    bins = (cycles % 1 * n_bins + 1e-9).astype(int) % n_bins  # a sample on an edge goes up
    weights = np.ones(len(values)) if weights is None else weights
    with np.errstate(invalid="ignore"):  # an empty bin has no mean
        total = np.bincount(bins, weights, n_bins)
        mean = np.bincount(bins, weights * values, n_bins) / total
        rms = np.sqrt(np.bincount(bins, weights * (values - mean[bins]) ** 2, n_bins) / total)
    columns = {
        "phase_bin": 2 * np.pi * (np.arange(n_bins) + 0.5) / n_bins,
        "phase_bin_mean": mean,
        "phase_bin_rms": rms,
        "phase_bin_count": np.bincount(bins, minlength=n_bins),
    }
    return {name: ("phase_bin", column) for name, column in columns.items()}
