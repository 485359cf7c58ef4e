"""The route for one long record: a sampled trace, or one velocity for each particle.

All samples share one mean flow. The outliers are set aside, and the rest goes to the joint fit.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import scipy

from ldv.support.checks import Array
from ldv_lab.wave.covariance import Solution
from ldv_lab.wave.fit import Request, Wave, fit_waves, refit
from ldv_lab.wave.outliers import Far, find_far
from ldv_lab.wave.series import Series
from ldv_lab.wave.warning_rule import WARNING_RISK, matters
from ldv_lab.wave.whitening import whitened

# Beyond these shares, far points are the signal itself. A burst processor validates each particle
# alone and can let many bad ones through, whereas a sampled trace has only occasional spikes.
MOST_OUTLIERS, MOST_OUTLIERS_IN_TRACE = 0.25, 0.1


class TrimmedFit(NamedTuple):
    """The tones of a long record, and the points that were left out of their fit."""

    waves: list[Wave]
    far: Far | None  # None if no outliers were looked for
    keep: Any  # a mask of the samples that were fitted, or a slice of all

    @property
    def n_outliers(self) -> int:
        return 0 if isinstance(self.keep, slice) else int(np.sum(~self.keep))


def _without_outliers(series: Series, frequencies: Sequence[float]) -> tuple[Series, Far, Any]:
    """(the samples to fit, the far points, what indexes those samples)."""
    far = find_far(series, *frequencies)
    most = MOST_OUTLIERS_IN_TRACE if np.isfinite(series.nyquist) else MOST_OUTLIERS
    if not 0 < len(far.outliers) <= most * len(series.time):
        return series, far, slice(None)
    keep = np.ones(len(series.time), bool)
    keep[far.outliers] = False
    return series.take(keep), far, keep


def fit_tones(
    series: Series, frequencies: Sequence[float], request: Request, keep_outliers: bool
) -> TrimmedFit:
    """Fit tones at these `frequencies` (Hz) together."""
    far: Far | None = None
    keep: Any = slice(None)
    kept = series
    if not keep_outliers:
        kept, far, keep = _without_outliers(series, frequencies)
    waves = fit_waves(kept, frequencies, request)
    if far and waves[0].is_refined:  # what repeats with the phase shows only at the right frequency
        kept, far, keep_now = _without_outliers(series, [wave.frequency for wave in waves])
        if not np.array_equal(keep, keep_now):
            waves, keep = fit_waves(kept, frequencies, request), keep_now
    return TrimmedFit(whitened(waves) if request.whiten else waves, far, keep)


def residual_rms(fit: Solution) -> float:
    """The root mean square of what all fitted lines leave of the values."""
    series, squares = fit.series, fit.residual
    if series.correlation:  # the fit's own sum is that of the whitened values
        squares = sum(np.sum(fit.remainder(part) ** 2) for part in series.chunks())
    return float(np.sqrt(squares / series.total_weight))


def estimates(wave: Wave) -> dict[str, float]:
    """`mean_flow` with its error."""
    fit = wave.fit
    return {
        "mean_flow": fit.series.offset + fit.values[0],
        "mean_flow_std": np.sqrt(fit.covariance[0, 0]),
    }


def shift_by_weights(wave: Wave, weights: Array) -> dict[str, tuple[float, float]]:
    """(plain, weighted) for each estimate that these transit times move by over two errors.

    Fast fluid brings more particles, and weighting each by its transit time undoes that bias.
    """
    known = weights > 0  # false for NaN too
    if known.mean() < 0.5:
        return {}
    weights = np.where(known, weights / weights[known].mean(), 0)
    series = replace(wave.fit.series, weights=weights, correlation=None)
    plain, weighted = (
        estimates(each) | each.variables() for each in (wave, *refit([wave], series))
    )
    # A transit time also depends on where the particle crossed the probe. That part of the weights
    # is noise: it moves each result by chance, by its own deviation times the result's error.
    speed = np.abs(series.values)
    slowness = 1 / np.maximum(speed, np.quantile(speed, 0.001) + 1e-300)
    noise = min(np.std(weights - slowness / slowness.mean()), np.std(weights))
    names = ("mean_flow", "amplitude", "phase") if wave.detected else ("mean_flow",)
    sigmas = -scipy.special.ndtri(WARNING_RISK / 2 / len(names))
    moved = {}
    for name in names:
        shift, error = weighted[name] - plain[name], plain[f"{name}_std"]
        if name == "phase":
            shift = np.angle(np.exp(1j * shift))
        # Beside a whitened fit, the weighted one also scatters by about its whole error.
        by_chance = weighted[f"{name}_std"] if wave.fit.series.correlation else noise * error
        # This bias is measured and one option removes it, so no size of it counts as negligible.
        if abs(shift) > sigmas * by_chance and matters(shift, 2 * error, size=0):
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
