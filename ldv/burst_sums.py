"""The sine fit with time counted from the middle of the burst.

There the constant and the cosine are even and the sine is odd, so the 3×3 problem splits into
three orthogonal directions: 1, cos − mean(cos) and sin. Bounds and estimator both rest on this.
"""

from math import factorial
from typing import Any, NamedTuple

import numpy as np

from ldv.model import rotation
from ldv.support.checks import Array

# Taylor coefficients of sin(y)/y from y⁴ on: enough for float64 up to |y| = 2.
SINC_TAIL = [(-1) ** k / factorial(2 * k + 1) for k in range(2, 14)]
# Above this frequency/sample_rate, the closed sums mean nothing for a fractional N.
WHOLE_SAMPLES_ABOVE = 0.4


class Sums(NamedTuple):
    """Sums over a burst, with cos and sin of 2π·frequency·(t − t_middle)."""

    n: Array
    mean_cos: Array
    even: Array  # Σ (cos − mean_cos)²
    odd: Array  # Σ sin²

    def mean_flow_var(self) -> Array:
        """Bound on the mean flow, for unit noise variance (eq. 25)."""
        return 1 / self.n + self.mean_cos**2 / self.even

    def projected_var(self, cos_squared: Any, sin_squared: Any) -> Array:
        """Bound on the phasor along a direction, for unit noise variance (eqs. 26–27)."""
        return cos_squared / self.even + sin_squared / self.odd


def _sinc_tail(y: Array) -> Array:
    """sin(y)/y − 1 + y²/6, free of cancellation."""
    return y**4 * np.polynomial.polynomial.polyval(y * y, SINC_TAIL)


def _deficit(angle: Array, n: Array) -> Array:
    """1 − sin(n·angle)/(n·sin(angle)), for n·angle up to 2."""
    leading = angle**2 * (n * n - 1) / 6
    return (leading - _sinc_tail(n * angle) + _sinc_tail(angle)) * angle / np.sin(angle)


def _short_burst(gamma: Array, n: Array) -> tuple[Array, Array]:
    """(even, odd) with the terms that cancel removed by hand; gamma = π·frequency/sample_rate."""
    # 4·deficit(γ) − deficit(2γ) is of fourth order, although each part is of second.
    fourth_order = (
        -4 / 3 * gamma**2 * (n * n - 1) * np.sin(gamma / 2) ** 2
        - 4 * np.cos(gamma) * (_sinc_tail(n * gamma) - _sinc_tail(gamma))
        + (_sinc_tail(2 * n * gamma) - _sinc_tail(2 * gamma))
    ) * (2 * gamma / np.sin(2 * gamma))
    return n * (fourth_order / 2 - _deficit(gamma, n) ** 2), n * _deficit(2 * gamma, n) / 2


def sums(n_samples: Any, frequency: Any, sample_rate: Any) -> Sums:
    """The closed sums, accurate from the shortest bursts up to Nyquist, at a cost free of N."""
    whole, step = (
        rotation(frequency, n_samples / 2, sample_rate),
        rotation(frequency, 0.5, sample_rate),
    )
    n, frequency, sample_rate = np.broadcast_arrays(1.0 * n_samples, frequency, sample_rate)
    single = whole.imag / step.imag  # Σ cos
    double = single * whole.real / step.real  # Σ cos 2x
    even = np.array((n + double) / 2 - single**2 / n)
    odd = np.array((n - double) / 2)

    gamma = np.pi * frequency / sample_rate
    short = gamma * n < 1
    if short.any():
        even[short], odd[short] = _short_burst(gamma[short], n[short])

    # Next to Nyquist the sine (odd N) or the cosine (even N) all but vanishes at every sample.
    gap = np.pi * (sample_rate / 2 - frequency) / sample_rate
    for parity, target in ((1, odd), (0, even)):
        near = gap * n < 1
        if near.any() and (near := near & (n % 2 == parity)).any():
            small = n[near] * _deficit(2 * gap[near], n[near]) / 2
            target[near] = small if parity else small - single[near] ** 2 / n[near]
    return Sums(n, single / n, even, odd)


def basis(n_samples: int, frequency: float, sample_rate: float) -> Array:
    """The three directions as orthonormal rows of length `n_samples`."""
    offset = np.arange(n_samples) - (n_samples - 1) / 2
    wave = rotation(frequency, offset, sample_rate)
    cosine = wave.real
    if frequency * n_samples < sample_rate / 4:  # cos − 1, which keeps its digits near 0
        cosine = -(wave.imag**2) / (1 + cosine)
    rows = np.stack([np.ones(n_samples), cosine - cosine.mean(), wave.imag])
    rows /= np.sqrt(np.vecdot(rows, rows))[:, None]
    return rows


def coefficients(projections: Array, burst: Sums) -> tuple[Array, Array]:
    """(mean flow, phasor at the middle of the burst) from projections on `basis`, last axis."""
    cosine = projections[..., 1] / np.sqrt(burst.even)
    sine = projections[..., 2] / np.sqrt(burst.odd)
    return projections[..., 0] / np.sqrt(burst.n) - cosine * burst.mean_cos, cosine - 1j * sine


def middle_rotation(n_samples: Any, first_sample: Any, frequency: Any, sample_rate: Any) -> Array:
    """The factor that turns a phasor from t = 0 to the middle of the burst."""
    return rotation(frequency, first_sample + (n_samples - 1) / 2, sample_rate)
