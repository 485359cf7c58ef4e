import tracemalloc

import numpy as np
import pytest
import xarray as xr
from helpers import assert_variance, variance_interval

import ldv
from ldv import paper
from ldv.studies import monte_carlo

SETTINGS = {"snr_db": [10, 40], "n_bursts": 4000, "sample_rate": 350e3, "probe_length": 1e-4}
WAVE = {"frequency": 500, "sample_rate": 350e3, "mean_flow": 1, "amplitude": 0.1, "phase": 0.7}


def study(seed):
    cases = paper.captioned_cases().sel(frequency=[4000])
    return monte_carlo.monte_carlo(cases, phase=0.7, seed=seed, **SETTINGS)


def test_simulator_is_the_model_plus_white_noise():
    velocity = ldv.simulate_velocity(
        20_000, noise_std=0.3, first_sample=17, seed=1, **WAVE
    ).velocity
    noise = velocity.values - 1 - 0.1 * np.cos(2 * np.pi * (17 + np.arange(20_000)) / 700 + 0.7)
    assert_variance(noise, 0.09)
    assert_variance(noise[::2] - noise[1::2], 0.18)


def test_simulator_refuses_negative_noise_and_a_missing_seed():
    with pytest.raises(ValueError, match="noise_std must be at least 0, got -1"):
        ldv.simulate_velocity(10, noise_std=-1, seed=1, **WAVE)
    with pytest.raises(ValueError, match="seed"):
        ldv.simulate_velocity(10, noise_std=1, seed=None, **WAVE)


def test_the_seed_alone_decides_the_numbers(monkeypatch):
    first = study(1)
    assert (first.mean_flow_var != study(2).mean_flow_var).all()
    monkeypatch.setattr(monte_carlo, "BLOCK_SAMPLES", 9999)
    monkeypatch.setattr(ldv.parallel, "MAX_WORKERS", 1)
    xr.testing.assert_allclose(first, study(1), rtol=1e-9, atol=0)


def test_mean_flow_is_efficient_and_a_short_burst_amplitude_biased():
    result = study(3)
    low, high = variance_interval(3999, comparisons=6)
    ratio = result.mean_flow_var / result.mean_flow_crb
    assert ((low < ratio) & (ratio < high)).all()
    # Only bursts that start anywhere in the period meet the phase-averaged bound.
    clean = result.sel(snr_db=40)
    assert (abs(clean.amplitude_var - clean.amplitude_crb) < 4 * clean.amplitude_var_se).all()
    short = result.sel(snr_db=10, burst=2)
    assert short.amplitude_bias > 2 * short.amplitude
    assert short.amplitude_mse.item() == pytest.approx(
        (short.amplitude_var * 3999 / 4000 + short.amplitude_bias**2).item()
    )


@pytest.mark.slow
def test_memory_stays_bounded():
    tracemalloc.start()
    monte_carlo.trial(2000, 10_000, np.random.SeedSequence(1), WAVE | {"noise_std": 0.1})
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2000 * 10_000 * 8 / 10
