"""Noise that is turbulence plus white noise, and the transform that makes it white.

The turbulence is an Ornstein-Uhlenbeck process: its correlation over a gap is
ρ = exp(−gap/integral time). The difference x[k] − ρ[k]·x[k−1] takes off all that the past says
about it. What is left of the white noise links only neighbours, so the differences have a
tridiagonal covariance L·diag(d)·Lᵀ. Solving with L and dividing by √d makes them independent, in a
time that is linear in the samples. Notebook 47_turbulent_duct derives this.
"""

from typing import NamedTuple

import numpy as np
import scipy

from ldv.support.checks import Array


class Correlation(NamedTuple):
    """Of noise with variance 1. `rows` below run along the sorted `time`, which is in s."""

    integral_time: float  # s
    white_share: float  # of the variance; it must be above 0 if two samples share a time

    def _differences(self, time: Array, rows: Array) -> tuple[Array, Array, Array, Array]:
        """(the differences of `rows`, ρ, d, the subdiagonal of L)."""
        gaps, white = np.abs(np.diff(time)) / self.integral_time, self.white_share
        kept = np.exp(-gaps)
        differences = rows.copy()
        differences[:, 1:] -= kept * rows[:, :-1]
        variances = np.r_[1, (1 - white) * -np.expm1(-2 * gaps) + white * (1 + kept**2)]
        if len(time) == 1:
            return differences, kept, variances, kept
        variances, below, _ = scipy.linalg.lapack.dpttrf(variances, -white * kept)
        return differences, kept, variances, below

    def whiten(self, time: Array, rows: Array) -> tuple[Array, float]:
        """(`rows` as independent values of variance 1, the log determinant of the correlation).

        Least squares on whitened columns and values is generalised least squares.
        """
        differences, _, variances, below = self._differences(time, rows)
        bands = np.array([np.ones(len(time)), np.r_[below, 0]])
        new = scipy.linalg.lapack.dtbtrs(bands, differences.T, uplo="L", diag="U", overwrite_b=1)[0]
        return new.T / np.sqrt(variances), float(np.log(variances).sum())

    def solve(self, time: Array, rows: Array) -> Array:
        """`rows` times the inverse of the correlation matrix, which takes the place of weights."""
        differences, kept, variances, below = self._differences(time, rows)
        if len(time) == 1:
            return differences
        solved = scipy.linalg.lapack.dpttrs(variances, below, differences.T, overwrite_b=1)[0].T
        solved[:, :-1] -= kept * solved[:, 1:]
        return solved
