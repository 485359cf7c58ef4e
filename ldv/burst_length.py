"""The bounds inverted: how long must a burst be for a given error?

A bound falls as the burst grows, but it has no closed inverse. So the length at which it meets
the target is found by bisection, between limits that follow from the bound's long-burst form.
"""

from __future__ import annotations  # keeps `ArrayLike` short in help()

from collections.abc import Callable

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from ldv import burst_sums, model
from ldv.support import checks
from ldv.support.checks import Array
from ldv.support.labels import unlabel

BISECTIONS = 50  # each halves the interval, so these leave only rounding
SMALLEST_ERROR = 1e-12

# The phase-averaged bound for unit noise, and N times its long-burst limit.
UNIT_BOUNDS: dict[str, tuple[Callable[[burst_sums.Sums], Array], int]] = {
    "mean_flow": (lambda burst: burst.mean_flow_var(), 1),
    "amplitude": (lambda burst: burst.projected_var(0.5, 0.5), 2),
}


def _samples_needed(quantity: str, target: Array, cycles_per_sample: Array) -> Array:
    """The shortest length N at which the bound for unit noise is, and stays, at or below `target`.

    `quantity` is a key of UNIT_BOUNDS, and `cycles_per_sample` is frequency/sample_rate.
    """
    bound, limit = UNIT_BOUNDS[quantity]

    def bisect(low: Array, high: Array, whole: Array | bool) -> Array:
        """Narrow the interval down; where `whole` is true, only whole samples are tried."""
        for _ in range(BISECTIONS):
            middle = np.where(whole, np.ceil((low + high) / 2), (low + high) / 2)
            middle = np.maximum(middle, checks.MIN_SAMPLES)
            missed = bound(burst_sums.sums(middle, cycles_per_sample, 1.0)) > target
            low, high = np.where(missed, middle, low), np.where(missed, high, middle)
        return high

    # The bound never falls below limit/N. As |Σ cos| ≤ 1/sin γ and |Σ cos 2x| ≤ 1/sin 2γ, it
    # reaches the target at most `width` samples after limit/N does.
    gamma = np.pi * cycles_per_sample
    width = 1 / np.sin(2 * gamma) + np.sqrt(2) / np.sin(gamma)
    earliest = np.floor(limit / target)
    # One more sample never raises the bound, so over whole samples it crosses the target once.
    # Find that sample first, and then the fraction of it.
    n = bisect(earliest - 1, np.ceil(earliest + width) + checks.MIN_SAMPLES, True)
    return bisect(n - 1, n, cycles_per_sample > burst_sums.WHOLE_SAMPLES_ABOVE)


def min_periods(
    error: ArrayLike,
    *,
    snr_db: ArrayLike,
    frequency: ArrayLike,
    sample_rate: ArrayLike,
    velocity_ratio: ArrayLike,
    coverage: ArrayLike = 2,
) -> xr.Dataset:
    r"""How many acoustic periods a burst must last for a given relative error (Tables I–III).

    Parameters
    ----------
    error
        Relative error, at least 1e-12: 0.01 is 1 %.
    snr_db
        amplitude²/(2·noise_std²), in dB.
    frequency, sample_rate
        In Hz, with 0 < frequency < sample_rate/2.
    velocity_ratio
        amplitude/mean_flow, above 0. It stays fixed while the length varies.
    coverage
        The number of standard deviations that `error` stands for, above 0.

    Returns
    -------
    xarray.Dataset
        `mean_flow` and `amplitude`, each a number of periods. Every longer burst meets the error
        too. All arguments broadcast.

    Notes
    -----
    For x = v_c and x = V, with the phase-averaged bounds of eqs. 25 and 30 of Simon et al. (2008),
    this solves for the length N in

    .. math::

        \text{coverage} \cdot \frac{\sqrt{\mathrm{CRB}_x(N)}}{x} = \text{error}

    and returns N·frequency/sample_rate. N is at least 3. It may be fractional, except above
    frequency = 0.4·sample_rate.

    Examples
    --------
    >>> import ldv
    >>> setting = dict(frequency=500, sample_rate=350e3, velocity_ratio=0.1)
    >>> print(f"{ldv.min_periods(0.01, snr_db=20, **setting).amplitude:.2f} periods")
    0.73 periods
    """
    (errors, snr, tone, rate, ratio, sigmas), frame = unlabel(**locals())  # all the arguments
    tone, rate = checks.below_nyquist(tone, rate)
    errors = checks.at_least("error", checks.positive("error", errors), SMALLEST_ERROR)
    allowed = errors / checks.positive("coverage", sigmas)
    target = (allowed / model.noise_from_snr(1.0, checks.finite("snr_db", snr))) ** 2
    targets = {
        "mean_flow": target / checks.positive("velocity_ratio", ratio) ** 2,
        "amplitude": target,
    }
    cycles = tone / rate
    periods = {name: _samples_needed(name, goal, cycles) * cycles for name, goal in targets.items()}
    return frame.dataset(
        periods,
        mean_flow=("1", "acoustic periods needed for the mean flow"),
        amplitude=("1", "acoustic periods needed for the amplitude"),
    )
