import mpmath as mp
import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import ldv

NAMES = ["mean_flow_var", "amplitude_var", "phase_var"]
SETTING = {"frequency": 500.0, "sample_rate": 350e3, "amplitude": 0.05, "noise_std": 0.01}


def printed(n, frequency, sample_rate, amplitude, noise_std, phase=None, first_sample=0):
    """Eqs. 25–27 and 30–31 as printed, at 120 digits."""
    with mp.workdps(120):
        n, gamma = mp.mpf(n), mp.pi * mp.mpf(frequency) / sample_rate
        s1, s2 = mp.sin(gamma * n) / mp.sin(gamma), mp.sin(2 * gamma * n) / mp.sin(2 * gamma)
        scale = mp.mpf(noise_std) ** 2 / (n**3 / 2 - n * s2**2 / 2 - n * s1**2 + s2 * s1**2)
        along = across = n**2 - s1**2
        if phase is not None:
            beta = gamma * (2 * first_sample + n - 1) + phase
            along = n**2 - n * mp.cos(2 * beta) * s2 - 2 * mp.sin(beta) ** 2 * s1**2
            across = n**2 + n * mp.cos(2 * beta) * s2 - 2 * mp.cos(beta) ** 2 * s1**2
        return [float(scale * x) for x in ((n**2 - s2**2) / 2, along, across / amplitude**2)]


def assert_matches_printed(n, **changes):
    setting = SETTING | changes
    bound = ldv.crb(n, **setting)
    np.testing.assert_allclose([bound[name] for name in NAMES], printed(n, **setting), rtol=1e-11)


@pytest.mark.parametrize("phase", [None, 0.0, 0.7, np.pi / 2, -2.9])
@pytest.mark.parametrize("n", [3, 4, 10, 99, 990.5, 10**5, 10**9])
def test_matches_mpmath_from_tiny_to_long_bursts(n, phase):
    for periods in [*np.logspace(-5, 4, 28), 0.3183, 0.3184]:
        if periods / n < 0.4:
            assert_matches_printed(n, frequency=350e3 * periods / n, phase=phase)


@pytest.mark.parametrize("phase", [None, 0.0, 0.7, np.pi / 2])
@pytest.mark.parametrize("n", [3, 4, 5, 10, 101, 20_000, 20_001])
def test_matches_mpmath_next_to_nyquist(n, phase):
    for gap in np.logspace(-13, -0.5, 26):
        assert_matches_printed(n, frequency=175e3 * (1 - gap), phase=phase, first_sample=3)


@given(st.integers(3, 10**6), st.floats(1e-3, 174e3), st.floats(-4, 4), st.integers(0, 10**14))
def test_matches_mpmath_anywhere_on_a_long_clock(n, frequency, phase, first):
    assert_matches_printed(n, frequency=frequency, phase=phase, first_sample=first)


@given(st.integers(5, 200), st.floats(20e3, 150e3), st.floats(-4, 4), st.integers(-500, 500))
def test_fisher_matrix_is_the_sum_and_the_bound_its_inverse(n, frequency, phase, first):
    angle = 2 * np.pi * frequency / 350e3 * (first + np.arange(n)) + phase
    slopes = np.array([np.ones(n), np.cos(angle), -0.05 * np.sin(angle)]) / 0.01
    setting = SETTING | {"frequency": frequency, "phase": phase, "first_sample": first}
    summed = slopes @ slopes.T
    np.testing.assert_allclose(ldv.fisher_matrix(n, **setting).fisher, summed, atol=1e-7 * n)
    np.testing.assert_allclose(
        ldv.crb(n, **setting).to_dataarray(), np.diag(np.linalg.inv(summed)), rtol=1e-8
    )


@pytest.mark.parametrize(("regime", "periods"), [("short", 1e-3), ("long", 1e4 + 0.3)])
def test_asymptotes_are_the_limits(regime, periods):
    setting = SETTING | {"frequency": 350e3 * periods / 1e7}
    limit = ldv.crb_asymptotes(1e7, **setting).sel(regime=regime, drop=True)
    xr.testing.assert_allclose(limit, ldv.crb(1e7, **setting), rtol=1e-5, atol=0)


def test_labels_survive_and_arrays_broadcast():
    n = xr.DataArray([10, 100], {"length": ["a", "b"]})
    noise = xr.DataArray([0.1, 0.2, 0.3], {"run": ("run", [1, 2, 3], {"units": "day"})})
    bound = ldv.crb(n, **SETTING | {"noise_std": noise})
    assert bound.amplitude_var.sel(length="b", run=2) == (
        ldv.crb(100, **SETTING | {"noise_std": 0.2}).amplitude_var
    )
    assert bound.run.units == "day"
    assert [bound[name].units for name in NAMES] == ["(m/s)^2", "(m/s)^2", "rad^2"]
    assert ldv.crb([[10], [20]], **SETTING, phase=[0, 1, 2]).mean_flow_var.shape == (2, 3)


def test_no_wave_has_no_phase():
    assert ldv.crb(10, **SETTING | {"amplitude": 0}).phase_var == np.inf


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"n_samples": 2}, "n_samples must be at least 3, or NaN to skip that cell, got 2"),
        ({"n_samples": [5, np.nan, np.inf]}, "n_samples must be finite.* at index 2"),
        ({"n_samples": 4.5, "frequency": 170e3}, "n_samples must be a whole number"),
        ({"frequency": 0}, "frequency must be above 0 and below .*175000 Hz, got 0"),
        ({"frequency": 175e3}, "Nyquist.*got 175000"),
        ({"noise_std": -1}, "noise_std must be at least 0, got -1"),
        ({"amplitude": -1}, "amplitude must be at least 0"),
        ({"sample_rate": "fast"}, "sample_rate must be real numbers.*'fast'"),
        ({"phase": np.inf}, "phase must be finite"),
        ({"n_samples": [5, 6], "phase": [1, 2, 3]}, r"n_samples \(2,\), phase \(3,\)"),
    ],
)
def test_bad_input(changes, message):
    with pytest.raises(ValueError, match=message):
        ldv.crb(**{"n_samples": 10} | SETTING | changes)
