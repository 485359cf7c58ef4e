import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import ldv
from ldv import paper
from ldv.studies import replication

SETTING = {"snr_db": 10, "frequency": 125, "sample_rate": 350e3, "velocity_ratio": 0.1}


def errors(n, frequency):
    bound = ldv.crb(n, frequency=frequency, sample_rate=350e3, amplitude=1, noise_std=0.05**0.5)
    return {"mean_flow": 0.2 * bound.mean_flow_var**0.5, "amplitude": 2 * bound.amplitude_var**0.5}


@pytest.mark.slow
@given(st.floats(-3.5, -1.3), st.sampled_from([125, 4000, 30e3]))
def test_holds_from_there_on(exponent, frequency):
    error = 10**exponent
    needed = ldv.min_periods(error, **SETTING | {"frequency": frequency})
    for name in ("mean_flow", "amplitude"):
        n = float(needed[name]) * 350e3 / frequency
        later = errors(n + np.linspace(0, 3 * 350e3 / frequency, 3000), frequency)[name]
        assert later[0] == pytest.approx(error, rel=1e-9)
        assert (later <= error * (1 + 1e-7)).all()


def test_finds_the_end_of_a_flat_stretch():
    n = np.linspace(2800, 2 * 2800, 4000)
    curve = errors(n, 125)["mean_flow"].values
    flattest = np.argmax(np.diff(curve))
    needed = ldv.min_periods(curve[flattest], **SETTING).mean_flow
    assert needed * 2800 == pytest.approx(n[flattest], abs=0.01)


def test_counts_whole_samples_next_to_nyquist():
    n = np.arange(3, 5000)
    last_miss = n[errors(n, 174.9e3)["amplitude"] > 0.05][-1]
    needed = ldv.min_periods(0.05, **SETTING | {"frequency": 174.9e3}).amplitude
    assert needed * 350e3 / 174.9e3 == pytest.approx(last_miss + 1)


def test_never_asks_for_fewer_than_three_samples():
    assert ldv.min_periods(1e9, **SETTING).amplitude == pytest.approx(3 * 125 / 350e3)


def test_labels_survive():
    error = xr.DataArray([0.01, 0.1], {"goal": ["fine", "rough"]})
    needed = ldv.min_periods(error, **SETTING).sel(goal="rough", drop=True)
    xr.testing.assert_allclose(needed, ldv.min_periods(0.1, **SETTING))


@pytest.mark.parametrize("name", ["error", "coverage", "velocity_ratio"])
def test_bad_input(name):
    with pytest.raises(ValueError, match=f"{name} must be greater than 0, got 0"):
        ldv.min_periods(**SETTING | {"error": 0.1, name: 0})


@pytest.mark.parametrize(("coverage", "reproduced"), [(2, True), (1, False)])
def test_published_tables_need_two_standard_deviations(coverage, reproduced):
    verdict = replication.compare_tables(
        sample_rate=350e3, coverage=coverage, velocity_ratios=paper.TABLE_VELOCITY_RATIOS
    ).verdict
    assert ((verdict == "agrees").sum() == 37) == reproduced
    assert (verdict == "differs: unexplained").any() != reproduced
    assert ((verdict == "holds").sum() == 9) == reproduced
