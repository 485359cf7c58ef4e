"""Monte Carlo for long bursts: one draw of noise serves every frequency and SNR.

The fit is linear in the data and returns a noiseless wave exactly, so its error is the fit of the
noise alone, and scales with the noise. Cases that share noise are correlated with each other.
"""

from collections.abc import Sequence

import numpy as np

from ldv import burst_sums
from ldv.support.checks import Array

TILE = 2**16  # draws at a time: they stay in the processor's cache


def project_noise(
    n_samples: int,
    n_bursts: int,
    frequencies: Sequence[float],
    sample_rate: float,
    seed: np.random.SeedSequence,
) -> Array:
    """Projections (frequency, burst, 3) on `burst_sums.basis` of unit white noise.

    The noise is that of `default_rng(seed).standard_normal((n_samples, n_bursts))`.
    """
    rows = np.empty((1 + 2 * len(frequencies), n_samples))  # all frequencies share the constant
    for k, frequency in enumerate(frequencies):
        rows[[0, 2 * k + 1, 2 * k + 2]] = burst_sums.basis(n_samples, frequency, sample_rate)
    rng, step = np.random.default_rng(seed), max(1, TILE // n_bursts)
    tile, total = np.empty((step, n_bursts)), np.zeros((len(rows), n_bursts))
    for start in range(0, n_samples, step):
        noise = rng.standard_normal(out=tile[: n_samples - start])
        total += rows[:, start : start + step] @ noise
    return np.stack(np.broadcast_arrays(total[0], total[1::2], total[2::2]), axis=-1)


def unit_errors(
    projections: Array, n_samples: int, first_sample: Array, frequencies: Array, sample_rate: float
) -> tuple[Array, Array]:
    """The fit's errors of (mean flow, phasor at t = 0), each (frequency, burst), for unit noise."""
    frequency = np.asarray(frequencies)[:, None]
    burst = burst_sums.sums(n_samples, frequency, sample_rate)
    flow, phasor = burst_sums.coefficients(projections, burst)
    to_middle = burst_sums.middle_rotation(n_samples, first_sample, frequency, sample_rate)
    return flow, phasor * to_middle.conj()
