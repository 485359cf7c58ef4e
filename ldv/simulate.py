"""Simulated velocity bursts: the paper's model plus white Gaussian noise, always from a seed."""

from __future__ import annotations  # keeps `ArrayLike` short in help()

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from ldv import model
from ldv.support import checks
from ldv.support.labels import common_unit, unlabel

Seed = int | np.random.SeedSequence | np.random.Generator


def generator(seed: Seed) -> np.random.Generator:
    """A generator from a seed; there is no unseeded default."""
    if isinstance(seed, np.random.SeedSequence | np.random.Generator):
        return np.random.default_rng(seed)
    return np.random.default_rng(checks.count("seed", seed, 0))


def simulate_velocity(
    n_samples: int,
    *,
    frequency: float,
    sample_rate: float,
    mean_flow: ArrayLike,
    amplitude: ArrayLike,
    phase: ArrayLike,
    noise_std: ArrayLike,
    first_sample: ArrayLike = 0,
    seed: Seed,
) -> xr.Dataset:
    r"""Simulate bursts of a mean flow and an acoustic wave in white Gaussian noise.

    Parameters
    ----------
    n_samples
        Burst length, a whole number of at least 3.
    frequency, sample_rate
        In Hz, with 0 < frequency < sample_rate/2.
    mean_flow, amplitude, noise_std
        In m/s. The last two are at least 0. If one is a DataArray with other `units`, all three
        and the result are in those.
    phase
        In rad at t = 0.
    first_sample
        The burst starts at t = first_sample/sample_rate.
    seed
        A whole number of at least 0, or numpy's `SeedSequence` or `Generator`.

    Returns
    -------
    xarray.Dataset
        `velocity` in m/s, along `sample`. Array arguments broadcast, and give one burst each.

    Notes
    -----
    These are eqs. 17–18 of Simon et al. (2008), with noise w of standard deviation `noise_std`:

    .. math::

        u[n] = v_c + V \cos\left(2\pi \frac{F}{F_s} n + \varphi\right) + w[n]

    Examples
    --------
    >>> import ldv
    >>> bursts = ldv.simulate_velocity(
    ...     700, frequency=500, sample_rate=350e3, mean_flow=[1, 2], amplitude=0.05, phase=0.8,
    ...     noise_std=0.01, seed=1,
    ... )
    >>> print(bursts.velocity.mean("sample").values.round(2))
    [1. 2.]
    """
    n = checks.count("n_samples", n_samples, checks.MIN_SAMPLES)
    tone, rate = checks.below_nyquist(
        checks.scalar("frequency", frequency), checks.scalar("sample_rate", sample_rate)
    )
    speeds = {"mean_flow": mean_flow, "amplitude": amplitude, "noise_std": noise_std}
    values, frame = unlabel(*speeds, **speeds, phase=phase, first_sample=first_sample)
    flow, size, noise, angle, first = values
    # The phasor at each burst's first sample.
    start = (
        checks.at_least("amplitude", size, 0)
        * np.exp(1j * checks.finite("phase", angle))
        * model.rotation(tone, checks.sample_index("first_sample", first), rate)
    )
    wave = model.rotation(tone, np.arange(n), rate)
    velocity = generator(seed).standard_normal((*np.broadcast(*values).shape, n))
    velocity *= checks.at_least("noise_std", noise, 0)[..., None]
    # Each burst is a weighted sum of the same three rows, so one matrix product adds them all.
    weights = np.broadcast_arrays(checks.finite("mean_flow", flow), start.real, -start.imag)
    velocity += np.stack(weights, axis=-1) @ np.stack([np.ones(n), wave.real, wave.imag])
    meaning = (common_unit(**speeds), "particle velocity")
    return frame.dataset({"velocity": (["sample"], velocity)}, velocity=meaning)
