"""Each burst's own fit and its weight, against dense least squares and sampling error."""

import numpy as np
import pytest
from helpers import assert_share

from ldv_lab.doppler import weighting
from ldv_lab.doppler.fit import _burst_variables
from ldv_lab.doppler.weighting import BurstFits
from ldv_lab.wave import series as series_module
from ldv_lab.wave.fit import Request, fit_wave
from ldv_lab.wave.series import Series


def positions(count, size, periods):
    """Bursts with a wave of 5 Hz, whose noise has the variance 0.003² for unit weight."""
    rng = np.random.default_rng(1)
    time = (1.37 * np.arange(1, count + 1)[:, None] + np.linspace(0, 1, size)).ravel() * periods / 5
    weights = rng.uniform(0.5, 9, len(time))
    values = (
        2 * time + 0.1 * np.sin(10 * np.pi * time + 1) + rng.normal(0, 0.003 / np.sqrt(weights))
    )
    return Series(time, values, weights, starts=size * np.arange(count), is_position=True)


def fitted(series):
    wave = fit_wave(series, 5, Request(probed=1, find_tones=False))
    return wave, weighting.fit_each_burst(wave.fit, series)


def test_each_bursts_wave_and_errors_are_those_of_its_own_dense_fit(monkeypatch):
    monkeypatch.setattr(series_module, "CHUNK", 50)
    series = positions(6, 20, periods=1.3)
    wave, bursts = fitted(series)
    found = _burst_variables(wave, bursts, bursts.noise)
    for k, (time, values, weights) in enumerate(
        zip(
            *(each.reshape(6, 20) for each in (series.time, series.values, series.weights)),
            strict=True,
        )
    ):
        amplitude, phase = found["burst_amplitude"][k], found["burst_phase"][k]
        angle = 10 * np.pi * time + phase
        by_wave = np.array([np.sin(angle), amplitude * np.cos(angle)]) / (10 * np.pi)
        design = np.c_[np.ones(20), time, by_wave.T] * np.sqrt(weights)[:, None]
        best, [squares], *_ = np.linalg.lstsq(design, values * np.sqrt(weights))
        assert best[2:] == pytest.approx([amplitude, 0], abs=1e-9)
        assert (bursts.noise[k], bursts.dof[k]) == pytest.approx((squares / 16, 16))
        stds = np.sqrt(np.diag(np.linalg.inv(design.T @ design)) * squares / 16)
        assert [found[f"burst_{name}_std"][k] for name in ("amplitude", "phase")] == pytest.approx(
            stds[2:]
        )
        assert found["burst_time"][k] == pytest.approx(np.average(time, weights=weights))
        slope_var = np.polyfit(time, values, 1, w=np.sqrt(weights), cov="unscaled")[1][0, 0]
        assert found["mean_flow_std"][k] ** 2 == pytest.approx(
            slope_var * squares / 16 + wave.flows()[1][k]
        )


def test_white_noise_passes_for_a_smooth_error_in_few_bursts():
    _, bursts = fitted(positions(600, 100, periods=20))
    assert np.mean(bursts.swell) / 0.003**2 == pytest.approx(4, rel=4 / np.sqrt(4 * 600))
    assert_share(weighting.variances(bursts, 1) > bursts.noise, 0.01)


@pytest.mark.parametrize("order", [1, 4, 6])
def test_the_swells_hold_a_slow_change_of_the_wave_within_the_burst(order):
    time = np.arange(4000) / 100
    x = (np.arange(4000) % 2000 + 0.5) / 2000
    error = 0.01 * np.cos(np.pi * order * x) * np.sin(10 * np.pi * time)
    series = Series(time, error, np.full(4000, 3.0), starts=np.array([0, 2000]), is_position=True)
    # Half of its power lies at the negative frequency.
    expected = 3 * np.sum(error[:2000] ** 2) / 2 * (order <= 4)
    np.testing.assert_allclose(fitted(series)[1].swell, expected, atol=0.002)


def bursts_of(noise, dof=200.0, weight=50.0, swell=0.0, parts=None, information=None):
    noise = np.array(noise, float)
    return BurstFits(
        parts,
        information,
        noise,
        dof + 0 * noise,
        swell + 0 * noise,
        weight + 0 * noise,
        None,
        None,
    )


@pytest.mark.parametrize(
    ("usual", "odd", "dof", "is_misfit"),
    [
        pytest.param(0.01, 0.12, 200, True, id="large"),
        pytest.param(0.01, 0.105, 200, False, id="too small to matter"),
        pytest.param(1, 2.1, 200, True, id="over twice"),
        pytest.param(1, 1.9, 200, False, id="under twice"),
        pytest.param(1, 4.1, 8, True, id="six errors"),
        pytest.param(1, 3.9, 8, False, id="within six errors"),
    ],
)
def test_a_misfit_is_significant_and_large(usual, odd, dof, is_misfit):
    """`usual` and `odd` are mean square phases in rad², with 0.3 m to the radian."""
    noise = np.array([usual] * 5 + [odd]) * 0.3**2 * 50 / dof
    assert list(weighting.is_misfit(bursts_of(noise, dof), 0.3)) == [False] * 5 + [is_misfit]


def test_where_half_of_the_bursts_stray_only_those_far_beyond_the_rest_are_misfits():
    noise = np.array([1, 1, 1, 3, 6, 8]) * 50 / 200  # the median misfit is 0.5 rad², above 2 usual
    assert list(weighting.is_misfit(bursts_of(noise), 1)) == [False] * 5 + [True]


def test_a_variance_is_the_noise_and_the_swells_beyond_chance_and_never_zero():
    found = weighting.variances(bursts_of([2, 2, 0], swell=np.array([19, 27, 0])), 0.3)
    np.testing.assert_allclose(found[:2], [2, 9])
    assert np.sqrt(found[2] * 200 / 50) / 0.3 == pytest.approx(np.finfo(np.float32).eps, rel=0.2)


def compared(scatter, count=2000, stray=0.0):
    rng = np.random.default_rng(2)
    variance, roots = rng.uniform(1, 9, count), rng.normal(size=(count, 2, 2)) + 3 * np.eye(2)
    errors = scatter * rng.normal(size=(count, 2))
    errors[0] = stray, 0
    parts = [5, -7] + np.linalg.solve(roots, errors[..., None])[..., 0] * np.sqrt(variance)[:, None]
    return weighting.compare(
        bursts_of(variance, parts=parts, information=roots.mT @ roots), variance
    )


@pytest.mark.parametrize("scatter", [0.5, 1, 3])
def test_the_scatter_between_bursts_is_measured_and_only_a_stray_one_counts_less(scatter):
    factor, ratio = compared(scatter, stray=20 * max(scatter, 1))
    assert ratio == pytest.approx(max(scatter**2, 1), rel=0.1) and np.all(factor[1:] == 1)
    assert factor[0] == pytest.approx(28 / 20**2, rel=0.1)  # its pull falls with its distance


def test_a_few_bursts_seldom_seem_to_scatter_by_chance():
    rng, information = np.random.default_rng(3), np.tile(np.eye(2), (25, 1, 1))
    ones, found = np.ones(25), []
    for _ in range(200):
        bursts = bursts_of(ones, parts=rng.normal(size=(25, 2)), information=information)
        found.append(weighting.compare(bursts, ones)[1] > 1)
    assert_share(found, 0.13)  # one standard error above the median, less what the mean absorbs


def test_a_burst_that_is_far_off_does_not_drag_the_mean_with_it():
    factor, ratio = compared(1, count=9, stray=300)
    assert factor[0] < 1e-3 and np.all(factor[1:] == 1) and ratio < 1.5
