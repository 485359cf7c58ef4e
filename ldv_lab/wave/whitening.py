"""Fit a long record by generalised least squares, so that neighbouring samples predict each other.

The plain fit comes first, and takes the outliers, harmonics and other tones off. A `Correlation`
is fitted to what it leaves, by maximum likelihood. The shared fit then runs again on whitened
columns and values. Its errors still come from the cosines, so they hold for any other spectrum too.
"""

import math
from dataclasses import replace

import numpy as np
import scipy

from ldv.support.checks import Array
from ldv_lab.wave.correlation import Correlation
from ldv_lab.wave.covariance import FEW_SAMPLES, Solution
from ldv_lab.wave.fit import Wave, fit_waves
from ldv_lab.wave.normal_equations import Line, line_rows, unit_circle
from ldv_lab.wave.phasor import FALSE_ALARM
from ldv_lab.wave.series import CHUNK

MOST_CHUNKS = 4  # that the noise is fitted to; more would not make the wave's error smaller
LEAST_WHITE = 1e-8  # share of the variance; a smaller one would cost the whitened sums their digits
WORTHWHILE = 1.5  # the plain error over the whitened one, from which the user is told of it


def _shows_noise(fit: Solution) -> bool:
    """Whether the fit leaves enough samples, and more than rounding, to show a correlation."""
    return fit.spare >= FEW_SAMPLES and fit.white > fit.rounding


def _rough_correlation(time: Array, residual: Array) -> Correlation:
    """A quick estimate from the variogram, which is half the mean square of a difference.

    In units of the variance it is 1 − (1 − white share)·exp(−gap/integral time). It is read at two
    gaps: that of the closest neighbours, and one at which it has clearly grown.
    """
    scale, gaps = 2 * np.mean(residual**2) + 1e-300, np.diff(time)
    is_close = gaps <= np.partition(gaps, len(gaps) // 4)[len(gaps) // 4]
    near = np.clip(np.mean(np.diff(residual)[is_close] ** 2) / scale, LEAST_WHITE, 0.9)
    lag, far = 1, near
    while far < min(2 * near, (1 + near) / 2) and 4 * lag < len(time):
        lag *= 2
        far = np.mean((residual[lag:] - residual[:-lag]) ** 2) / scale
    far = np.clip(far, 1.01 * near, 0.95)
    near_gap, far_gap = gaps[is_close].mean(), np.mean(time[lag:] - time[:-lag])
    integral_time = (far_gap - near_gap) / np.log((1 - near) / (1 - far)) + 1e-300
    white = 1 - (1 - near) * np.exp(near_gap / integral_time)
    return Correlation(float(integral_time), float(max(white, near / 10)))


def _deviance(correlation: Correlation, pieces: list[tuple[Array, Array]]) -> float:
    """−2 × the log likelihood, less a constant, with the best variance and the best wave.

    Each of the `pieces` is (time, rows). The last row is the residual, and the others are columns.
    """
    whitened = [correlation.whiten(time, rows) for time, rows in pieces]
    normal = np.sum([rows @ rows.T for rows, _ in whitened], axis=0)
    fitted = np.linalg.lstsq(normal[:-1, :-1], normal[:-1, -1])[0]
    left = max(normal[-1, -1] - fitted @ normal[:-1, -1], 1e-300)
    return sum(len(time) for time, _ in pieces) * np.log(left) + sum(log for _, log in whitened)


def fit_correlation(fit: Solution, tone_lines: list[Line]) -> Correlation | None:
    """The most likely correlation of what `fit` leaves, or None if that may well be white.

    The mean and the `tone_lines` are fitted anew for each trial, because slow noise has leaked
    into the plain fit of them.
    """
    series, chunks = fit.series, fit.series.chunks()
    if not _shows_noise(fit):
        return None
    pieces = []
    for part in chunks[:: math.ceil(len(chunks) / MOST_CHUNKS)]:
        time, rows = series.time[part], line_rows(series, part, fit.blocks.frequencies, tone_lines)
        rows[-1] = fit.remainder(part)
        # A row that was written twice would prove that there is no white noise.
        is_new = np.r_[True, (np.diff(time) != 0) | (np.diff(rows[-1]) != 0)]
        pieces.append((time[is_new], np.ascontiguousarray(rows[:, is_new])))
    step = series.duration / len(series.time)
    limits = np.log([(step / 1000, series.duration), (LEAST_WHITE, 1)])
    start = np.log(_rough_correlation(pieces[0][0], pieces[0][1][-1])).clip(*limits.T)
    best = scipy.optimize.minimize(
        lambda logs: _deviance(Correlation(*np.exp(logs)), pieces),
        start,
        method="Nelder-Mead",
        bounds=limits,
        options={
            "initial_simplex": start - [[0, 0], [0.5, 0], [0, 0.5]],
            "xatol": 0.02,
            "fatol": 0.1,
        },
    )
    # The likelihood-ratio test for two more unknowns.
    if _deviance(Correlation(step, 1), pieces) - best.fun < -2 * np.log(FALSE_ALARM):
        return None
    return Correlation(*np.exp(best.x).tolist())


def whitened(plain: list[Wave]) -> list[Wave]:
    """The tones of a `plain` fit, fitted again with their noise made white."""
    first = plain[0]
    correlation = fit_correlation(first.joint.fixed, [wave.line for wave in plain])
    if correlation is None:
        return plain
    series = replace(first.fit.series, correlation=correlation)
    return fit_waves(series, first.all_stated, first.request)


def noise_variables(fit: Solution) -> dict[str, float]:
    """The four numbers that `ldv.plan` needs to know about the noise, in its units."""
    series, rms = fit.series, np.sqrt(fit.white)
    integral_time, white_share = series.correlation or (0.0, 1.0)
    return {
        "velocity_rms": rms,
        "noise_std": rms * np.sqrt(white_share),
        "integral_time": integral_time,
        "data_rate": len(series.time) / series.covered,
    }


def _trial_part(wave: Wave) -> slice:
    """A few thousand samples from the start, on which a trial costs little beside the fit.

    If they would hold fewer periods than the error has cosines, every n-th sample is taken.
    """
    n_samples, fit = len(wave.fit.series.time), wave.fit
    size = int(np.clip(n_samples / 16, CHUNK / 4, CHUNK))
    share_needed = min(fit.n_cosines(wave.tone) / fit.periods(wave.tone), 1)  # of the record
    stride = max(int(share_needed * n_samples / size), 1)
    return slice(0, size * stride, stride)


def _cosine_error(rows: Array, n_cosines: int) -> float:
    """The wave's error up to a factor, from the `rows` of its two columns and of the residual.

    This is the estimator of `covariance`, whose sums under each cosine are a cosine transform.
    """
    columns, residual = rows[:2], rows[2]
    sums = scipy.fft.dct(columns * residual)[:, 1 : n_cosines + 1]
    return float(np.linalg.norm(sums) / np.sum(columns**2))


def likely_gain(wave: Wave) -> float:
    """About how many times whitening would shrink the error of a plain fit's `wave`.

    A rough correlation is tried on a part of the record.
    """
    fit, series = wave.fit, wave.fit.series
    if not _shows_noise(fit):
        return 1.0
    part = _trial_part(wave)
    time, residual = series.time[part], fit.remainder(part)
    correlation = _rough_correlation(time, residual)
    if correlation.white_share > WORTHWHILE**-2:  # not even a perfect prediction would do
        return 1.0
    rows = np.vstack([*unit_circle(series.cycles(wave.frequency, part, wave.tone)), residual])
    white_rows = correlation.whiten(time, rows)[0]
    n_cosines = min(fit.n_cosines(wave.tone), len(time) // 8)
    return _cosine_error(rows, n_cosines) / _cosine_error(white_rows, n_cosines)
