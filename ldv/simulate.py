"""Simulated velocity bursts (eqs. 17–18)."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from ldv import model
from ldv.support import checks
from ldv.support.labels import describe, unlabel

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
    """Bursts of the model plus white Gaussian noise, as `velocity` (m/s) along `sample`.

    Units and ranges are those of `crb`. Array arguments broadcast, and give one burst each.
    """
    n = checks.count("n_samples", n_samples, checks.MIN_SAMPLES)
    tone, rate = checks.below_nyquist(
        checks.scalar("frequency", frequency), checks.scalar("sample_rate", sample_rate)
    )
    (flow, size, angle, noise, first), frame = unlabel(
        mean_flow=mean_flow,
        amplitude=amplitude,
        phase=phase,
        noise_std=noise_std,
        first_sample=first_sample,
    )
    start = (
        checks.at_least("amplitude", size, 0)
        * np.exp(1j * checks.finite("phase", angle))
        * model.rotation(tone, checks.sample_index("first_sample", first), rate)
    )
    wave = model.rotation(tone, np.arange(n), rate)
    velocity = generator(seed).standard_normal((*frame.shape, n))
    velocity *= checks.at_least("noise_std", noise, 0)[..., None]
    weights = np.broadcast_arrays(checks.finite("mean_flow", flow), start.real, -start.imag)
    velocity += np.stack(weights, axis=-1) @ np.stack([np.ones(n), wave.real, wave.imag])
    return describe(xr.Dataset({"velocity": ((*frame.dims, "sample"), velocity)}, frame.coords))
