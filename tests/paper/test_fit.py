import mpmath as mp
import numpy as np
import pytest
import xarray as xr
from astropy.timeseries import LombScargle
from helpers import assert_share, assert_variance, real_file, wrapped
from hypothesis import given
from hypothesis import strategies as st

import ldv

CLOCK = {"frequency": 500.0, "sample_rate": 350e3}
WAVE = {"mean_flow": 0.5, "amplitude": 0.05, "phase": 0.7, "noise_std": 0.01}


def bursts(count, n, seed=1, **changes):
    first = np.random.default_rng(seed).integers(0, 700, count)
    data = ldv.simulate_velocity(n, first_sample=first, seed=seed, **CLOCK, **WAVE | changes)
    return data.velocity.values, first


@given(st.integers(8, 400), st.floats(4e3, 170e3), st.integers(-1000, 1000), st.integers(0, 99))
def test_matches_astropy(n, frequency, first, seed):
    velocity = np.random.default_rng(seed).normal(3, 1, n)
    peer = LombScargle((first + np.arange(n)) / 350e3, velocity)
    offset, sine, cosine = peer.model_parameters(frequency)
    ours = ldv.fit(velocity, frequency=frequency, sample_rate=350e3, first_sample=first)
    assert ours.mean_flow == pytest.approx(offset + peer.offset(), rel=1e-7)
    assert ours.amplitude * np.exp(1j * ours.phase) == pytest.approx(cosine - 1j * sine, rel=1e-7)


def test_matches_nist_certified_values():
    lines = real_file("nist-enso.dat").read_text(encoding="utf-8").splitlines()
    b = [None] + [float(line.split()[4]) for line in lines[40:49]]
    y, x = np.loadtxt(lines[60:]).T
    for period, cosine, sine in (b[4:7], b[7:10]):
        y = y - cosine * np.cos(2 * np.pi * x / period) - sine * np.sin(2 * np.pi * x / period)
    ours = ldv.fit(y, frequency=1, sample_rate=12, first_sample=1)
    found = [
        ours.mean_flow,
        ours.amplitude * np.cos(ours.phase),
        -ours.amplitude * np.sin(ours.phase),
    ]
    np.testing.assert_allclose(found, b[1:4], rtol=1e-9)


@pytest.mark.parametrize("phase", [0.4, 2.0, -2.0, -0.4, 0.0, np.pi])
@pytest.mark.parametrize(("n", "first"), [(700, 0), (35, 123), (35, 10**14 + 7), (3, 0)])
def test_phase_in_every_quadrant_short_and_late(phase, n, first):
    frequency = 500.123
    with mp.workdps(50):
        step = 2 * mp.pi * mp.mpf(frequency) / 350_000
        velocity = [float(0.5 + 0.05 * mp.cos(step * (first + k) + phase)) for k in range(n)]
    ours = ldv.fit(velocity, frequency=frequency, sample_rate=350e3, first_sample=first)
    assert -np.pi < ours.phase <= np.pi
    assert abs(wrapped(ours.phase - phase)) < 1e-9
    assert ours.amplitude == pytest.approx(0.05, rel=1e-9)


@pytest.mark.parametrize("frequency", [3.5, 174_999.0])
@pytest.mark.parametrize("n", [10, 11])
def test_ill_conditioned_bursts_match_mpmath(frequency, n):
    velocity = np.random.default_rng(2).normal(size=n)
    with mp.workdps(80):
        step = 2 * mp.pi * frequency / 350_000
        design = mp.matrix([[1, mp.cos(step * k), mp.sin(step * k)] for k in range(n)])
        mean, a, b = mp.lu_solve(design, mp.matrix(velocity.tolist()))
    ours = ldv.fit(velocity, frequency=frequency, sample_rate=350e3)
    assert ours.mean_flow == pytest.approx(float(mean), rel=1e-10)
    assert ours.amplitude == pytest.approx(float(mp.hypot(a, b)), rel=1e-10)


@pytest.mark.parametrize("changes", [{"mean_flow": 1e4}, {"amplitude": 1e4}, {"mean_flow": 2.0}])
@pytest.mark.parametrize("first_row_plain", [False, True])
def test_a_million_times_the_noise_costs_no_accuracy(changes, first_row_plain):
    plain = ldv.fit(bursts(20, 990, mean_flow=0)[0], **CLOCK)
    velocity = bursts(20, 990, **changes)[0]
    if first_row_plain:
        velocity[0] = bursts(20, 990, mean_flow=0)[0][0]
    np.testing.assert_allclose(ldv.fit(velocity, **CLOCK).noise_std, plain.noise_std, rtol=1e-9)


def test_standard_errors_are_honest():
    velocity, first = bursts(6000, 400)
    ours = ldv.fit(velocity, first_sample=first, **CLOCK)
    for name in ("mean_flow", "amplitude", "phase"):
        assert_variance(ours[name].values - WAVE[name], ours[f"{name}_std"].values ** 2)
    assert ours.amplitude_resolved.all()


def test_unresolved_amplitudes_are_flagged():
    velocity, first = bursts(20_000, 10, amplitude=0)
    assert_share(ldv.fit(velocity, first_sample=first, **CLOCK).amplitude_resolved, 0.0027)


def test_three_samples_leave_no_error_estimate():
    ours = ldv.fit([1.0, 2.0, 1.5], **CLOCK)
    assert np.isnan(ours.noise_std) and not ours.amplitude_resolved


def test_constant_signal_has_no_phase():
    ours = ldv.fit(np.full(50, 2.0), **CLOCK)
    assert (ours.mean_flow, ours.amplitude, ours.phase_std) == (pytest.approx(2), 0, np.inf)


def test_labels_survive_and_parameters_broadcast():
    data = bursts(6, 200)[0].reshape(2, 3, 200)
    coords = {"x": [0.1, 0.2], "burst": list("abc"), "time": np.arange(200)}
    velocity = xr.DataArray(data.copy(), coords)
    first = xr.DataArray([5, 6, 7], {"burst": list("abc")})
    frequency = xr.DataArray([500.0, 900.0], {"tone": ["low", "high"]})
    ours = ldv.fit(velocity, frequency=frequency, sample_rate=350e3, first_sample=first)
    alone = ldv.fit(data[1, 2], frequency=900, sample_rate=350e3, first_sample=7)
    xr.testing.assert_allclose(ours.sel(x=0.2, burst="c", tone="high", drop=True), alone)
    assert all({"units", "long_name"} <= set(ours[name].attrs) for name in ours.data_vars)
    np.testing.assert_array_equal(velocity, data)


def test_a_label_named_like_a_result_is_kept():
    velocity = xr.DataArray(bursts(2, 50)[0], {"phase": [0.0, 1.0]}, ("phase", "sample"))
    assert list(ldv.fit(velocity, **CLOCK).phase_in) == [0, 1]


@pytest.mark.parametrize(
    ("velocity", "changes", "message"),
    [
        ([1, 2], {}, "velocity must be at least 3 samples.*got 2"),
        ([[1, 2, 3], [1, np.nan, 3]], {}, "velocity must be finite.*nan at index 1, 1"),
        ([np.inf, 2, 3], {}, "velocity must be finite.*inf at index 0"),
        (np.ma.masked_equal([1, 2, 3, 4], 2), {}, "velocity must be finite"),
        (xr.DataArray(np.ones((9, 4)), dims=("time", "burst")), {}, "samples on the last axis"),
        (np.ones(5, complex), {}, "velocity must be real"),
        ([1, 2, 3], {"frequency": 0}, "frequency must be above 0"),
        ([1, 2, 3], {"frequency": 2e5}, "Nyquist"),
        (np.ones((2, 5)), {"first_sample": [1, 2, 3]}, "must broadcast"),
    ],
)
def test_bad_input(velocity, changes, message):
    with pytest.raises(ValueError, match=message):
        ldv.fit(velocity, **CLOCK | changes)


def test_results_carry_the_unit_of_labelled_data():
    velocity = xr.DataArray(bursts(1, 50)[0][0], attrs={"units": "mm/s"})
    assert ldv.fit(velocity, **CLOCK).amplitude_std.units == "mm/s"
    time, label = xr.DataArray(np.arange(50) / 1e4), np.zeros(50)
    assert ldv.fit_bursts(time, velocity, label, frequency=500).mean_flow.units == "mm/s"
    with pytest.raises(ValueError, match="time must be in s, got units 'ms'"):
        ldv.fit_bursts(time.assign_attrs(units="ms"), velocity, label, frequency=500)
