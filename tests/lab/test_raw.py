"""From the Doppler fit to a file's result: one mean flow, and velocities to fold and draw."""

from fractions import Fraction

import numpy as np
import pytest
from scipy import stats

import ldv
from ldv_lab.channel import Channel, Grid, TimeAxis
from ldv_lab.lab import raw
from ldv_lab.wave.fit import Request, fit_waves
from ldv_lab.wave.series import Series


def test_lost_samples_become_the_mean_and_up_to_half_may_be_lost():
    exact = Grid(0.25, is_exact=True)

    def trace(places, grid=exact):
        axis = TimeAxis(4, Fraction(0), places=np.array(places, float), grid=grid)
        return Channel(np.array([1.0, 2, 4, 5]), "V", "u", axis)

    values, rate = raw.evenly(trace([7, 8, 12, 14]))
    assert list(values) == [1, 2, 3, 3, 3, 4, 3, 5] and rate == 4
    with pytest.raises(ValueError, match="under half, got 5"):
        raw.evenly(trace([7, 8, 12, 15]))
    for grid in (None, Grid(0.25, is_exact=True, has_jumps=True)):
        with pytest.raises(ValueError, match="evenly sampled"):
            raw.evenly(trace([0, 1, 2, 3], grid))


def test_in_turbulence_the_mean_flow_has_students_interval():
    flows = np.array([3.0, 7, 4, 9, 5])
    found = raw._random_effects_mean(flows, np.linspace(1e-5, 9e-5, 5))
    interval = stats.t.interval(
        stats.norm.cdf(2) - stats.norm.cdf(-2), 4, flows.mean(), stats.sem(flows)
    )
    assert found["mean_flow"] + found["mean_flow_std"] * np.array([-2, 2]) == pytest.approx(
        interval, rel=1e-4
    )
    assert found["residual_rms"] == pytest.approx(flows.std())


def test_in_a_steady_flow_the_mean_is_weighted_by_the_errors():
    flows, stds = np.array([5.1, 4.9, 5.3]), np.array([0.5, 2, 3])
    found = raw._random_effects_mean(flows, stds)
    mean, weight = np.average(flows, weights=stds**-2, returned=True)
    assert (found["mean_flow"], found["mean_flow_std"]) == pytest.approx((mean, weight**-0.5))


def test_between_the_two_the_weights_hold_the_variance_that_the_errors_leave_unexplained():
    flows, stds = np.array([1.0, 9, 2, 8]), np.array([0.5, 2, 3, 4])
    weights = 1 / (flows.var(ddof=1) - np.mean(stds**2) + stds**2)
    assert raw._random_effects_mean(flows, stds)["mean_flow"] == pytest.approx(
        np.average(flows, weights=weights)
    )


@pytest.mark.parametrize(("size", "per_period", "lag"), [(200, 50, 3), (40, 900, 10), (200, 9, 1)])
def test_velocities_are_differences_over_a_sixteenth_of_a_period_with_their_inverse_variance(
    size, per_period, lag, units
):
    step, rng = 1 / (5 * per_period), np.random.default_rng(1)
    time = (rng.uniform(0, 9, (8, 1)).cumsum(0) + step * np.arange(size)).ravel()
    flows, weights = np.repeat(rng.normal(3, 1, 8), size), rng.uniform(1, 9, 8 * size)
    angles = 2 * np.pi * np.outer(time, [5, 13]) + [1, 2]
    position = flows * time + np.sin(angles) @ ([2, 7] / (2 * np.pi * np.array([5, 13])))
    more = {
        "starts": size * np.arange(8),
        "is_position": True,
        "nyquist": 0.5 / step / units.second,
    }
    series = Series(time * units.second, position * units.second, weights, **more)
    wave, other = fit_waves(
        series, np.divide([5, 13], units.second), Request(probed=1, find_tones=False)
    )
    middles, cycles, swing, weight = raw.velocities(wave, [other])
    early, late = (
        each.ravel()
        for each in (
            np.arange(8 * size).reshape(8, -1)[:, part] for part in (slice(-lag), slice(lag, None))
        )
    )
    np.testing.assert_allclose(middles / units.second, (time[early] + time[late]) / 2)
    np.testing.assert_allclose(
        swing,
        2 * np.sinc(5 * lag * step) * np.cos(10 * np.pi * middles / units.second + 1),
        atol=1e-6,
    )
    np.testing.assert_allclose(swing, np.sinc(5 * lag * step) * wave.velocity(cycles), atol=1e-6)
    noise = 1 / weights[early] + 1 / weights[late]  # of a difference of two positions
    np.testing.assert_allclose(weight * noise, (lag * step * units.second) ** 2)


@pytest.mark.parametrize(("iq", "carrier"), [(False, 0), (False, 8e4), (True, 0)])
def test_a_raw_record_that_starts_late_keeps_its_clock(iq, carrier):
    known = {"frequency": 500, "fringe_spacing": 1e-6, "carrier": carrier}
    flow = {"mean_flow": 0.05, "amplitude": 0.005, "phase": 0.8, "snr_db": 30, "mean_gap": 0.5}
    truth = ldv.doppler.simulate_record(6, sample_rate=350e3, iq=iq, seed=1, **known, **flow)
    data = {"t": 7.0005 + np.arange(truth.sizes["sample"]) / 350e3, "signal": truth.signal.values}
    data["t"][:9] = np.nan
    with pytest.warns(ldv.DataWarning):
        found = ldv.analyze(data, phase_bins=6, **known)
    np.testing.assert_allclose(found.burst_time, 7.0005 + truth.burst_time, atol=1e-4)
    assert found.phase == pytest.approx(0.8 - np.pi / 2, abs=0.01)
    expected = 0.05 + 0.005 * np.sinc(1 / 6) * np.cos(found.phase_bin + found.phase)
    np.testing.assert_allclose(found.phase_bin_mean, expected, atol=4e-4)
    assert ("shows no direction" in found.reading.item()) == (not iq and not carrier)
