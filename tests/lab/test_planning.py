import itertools
import json

import numpy as np
import pytest
import xarray as xr

import ldv
from ldv.cli import main
from ldv_lab.lab.plan_particles import turbulence_spectrum
from ldv_lab.studies.duct import (
    Duct,
    analyze_particles,
    design_matrix,
    generalised_least_squares,
    simulate_particles,
)

SETUP = {"frequency": 500, "amplitude": 0.005, "mean_flow": 0.5, "snr_db": 10}
FLAGS = ["plan", "--frequency", "500", "--amplitude", "0.005", "--mean-flow", "0.5"]


def test_expected_errors_are_those_of_a_simulation():
    planned = ldv.plan(**SETUP | {"mean_flow": -0.05}, coverage=1)
    assert (planned.n_samples, planned.regime) == (990, "long")
    clock = {"frequency": 500, "sample_rate": 350e3, "first_sample": np.linspace(0, 700, 4000)}
    wave = {"mean_flow": -0.05, "amplitude": 0.005, "phase": 0, "noise_std": 0.005 / 20**0.5}
    fitted = ldv.fit(ldv.simulate_velocity(990, seed=1, **clock, **wave).velocity, **clock)
    found = [fitted.mean_flow.std() / 0.05, fitted.amplitude.std() / 0.005, fitted.phase.std()]
    expected = [planned.mean_flow_error, planned.amplitude_error, planned.phase_error]
    np.testing.assert_allclose(found, expected, rtol=4 / np.sqrt(2 * 4000))


@pytest.mark.parametrize("name", ["mean_flow", "amplitude"])
def test_each_remedy_just_meets_the_target(name):
    setup = SETUP | {"sample_rate": 35e6}  # so that rounding N does not show
    needs = ldv.plan(**setup, error=1e-3).sel(quantity=name)
    assert not needs.target_met
    remedies = [
        {"snr_db": needs.snr_db_needed},
        {"mean_flow": needs.fastest_flow},
        {"probe_length": 1e-4 * needs.periods_needed / needs.n_periods},
    ] + ([{"mean_flow": needs.slowest_flow}] if name == "mean_flow" else [])
    for remedy in remedies:
        assert ldv.plan(**setup | remedy)[f"{name}_error"] == pytest.approx(1e-3, rel=1e-3)
    pooled = ldv.plan(**setup, n_bursts=needs.bursts_needed).pooled_amplitude_error
    assert 0.999e-3 < pooled <= 1e-3


def test_fastest_flow_is_eq_45_corrected_for_short_bursts():
    planned = ldv.plan(**SETUP | {"snr_db": 30, "sample_rate": 35e6}, error=0.5, coverage=1)
    rule = (0.25 * 1000 * np.pi**4 * 2**4.5 * 1e-4**5 * 35e6 * 500**4 / 45) ** 0.2
    assert planned.fastest_flow.sel(quantity="amplitude") == pytest.approx(rule, rel=1e-3)


def test_the_command_says_when_a_target_is_out_of_reach(capsys):
    assert main([*FLAGS, "--error", "0.001%"]) == 0
    text = capsys.readouterr().out
    assert (
        "N = 99 samples" in text and "short regime" in text and "out of reach at every flow" in text
    )
    assert main([*FLAGS, "--error", "1e-5", "--json"]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert printed["fastest_flow"]["mean_flow"] is None and printed["n_samples"] == 99


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--mean-flow", "99"], "to 16.5 m/s in size, since a burst needs 3 samples, got 99"),
        (["--mean-flow", "0"], "mean_flow must be"),
        (["--frequency", "2e5"], "Nyquist"),
        (["--error", "0"], "error must be greater than 0"),
        (["--error", "1e-300"], "error must be at least 1e-12"),
        (["--n-bursts", "0"], "n_bursts must be a whole number"),
    ],
)
def test_impossible_set_ups(flags, message, capsys):
    assert main([*FLAGS, *flags]) == 2
    assert message in capsys.readouterr().err


PARTICLES = {"frequency": 1000, "mean_flow": 30, "data_rate": 5000, "velocity_rms": 1.5}
PARTICLE_FLAGS = ["plan", "--frequency", "1000", "--spl-db", "110", "--mean-flow", "0"]
PARTICLE_FLAGS += ["--data-rate", "5000", "--velocity-rms", "1.5"]


def test_a_tone_of_110_db_in_a_turbulent_duct_needs_51_minutes():
    planned = ldv.plan(**PARTICLES, spl_db=110, error=0.05)
    # 110 dB is 6.325 Pa rms, and air has 413.2 Pa·s/m. The variance from N particles is 2σ²/N.
    assert planned.amplitude == pytest.approx(6.325 * 2**0.5 / 413.2, rel=1e-3)
    assert planned.n_particles == pytest.approx(2 * (1.5 / (0.025 * planned.amplitude)) ** 2)
    assert round(planned.duration_needed.item() / 60) == 51
    assert not planned.dims and planned.instrument == "one velocity per particle"


def test_the_duration_needed_just_meets_the_target_but_is_a_long_record():
    setup = PARTICLES | {"amplitude": 0.1, "integral_time": 1e-3, "coverage": 3}
    needed = ldv.plan(**setup, error=0.02, duration=1).duration_needed
    assert ldv.plan(**setup, duration=needed).amplitude_error == pytest.approx(0.02)
    assert ldv.plan(**setup | {"amplitude": 100}, error=0.5).duration_needed == 5e-3


@pytest.mark.slow
@pytest.mark.parametrize(("mean_flow", "integral_time"), [(30, 2e-3), (0, 1e-9)])
def test_a_plan_for_particles_predicts_the_scatter_of_analyze(mean_flow, integral_time):
    setup = {"frequency": 250, "amplitude": 1, "mean_flow": mean_flow, "data_rate": 5000}
    setup |= {"integral_time": integral_time, "duration": 0.2}
    planned = ldv.plan(**setup, velocity_rms=1.5, coverage=1)
    predicted = [planned.mean_flow_absolute_error, planned.amplitude_error, planned.phase_error]
    duct, rng = Duct(**setup, turbulence_rms=1.5, noise_rms=0), np.random.default_rng(1)
    results = [analyze_particles(*simulate_particles(duct, rng), 250) for _ in range(80)]
    names = ["mean_flow", "amplitude", "phase"]
    misses = np.array([[each[name] for name in names] for each in results]) - [mean_flow, 1, 0]
    squares = (misses / predicted) ** 2
    assert squares.mean(axis=0) == pytest.approx(1, abs=3.5 * np.sqrt(2 / 80))
    assert squares.mean() == pytest.approx(1, abs=3.5 * np.sqrt(2 / squares.size))


def test_without_a_mean_flow_its_error_is_given_in_metres_a_second(capsys):
    assert main([*PARTICLE_FLAGS, "--duration", "18"]) == 0
    assert "mean flow  0.01 m/s" in capsys.readouterr().out  # 2 · 1.5/√90,000
    assert main([*PARTICLE_FLAGS, "--duration", "18", "--json"]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert printed["mean_flow_error"] is None and "duration_needed" not in printed
    assert printed["mean_flow_absolute_error"] == pytest.approx(0.01)


@pytest.mark.parametrize(
    ("flags", "way_out"),
    [
        ([*FLAGS, "--mean-flow", "30"], "give --data-rate and --velocity-rms"),
        ([*FLAGS, "--mean-flow", "0"], "give --data-rate and --velocity-rms"),
        ([*FLAGS, "--duration", "60"], "--duration is for one velocity per particle: give --data-"),
        ([*FLAGS, "--data-rate", "100"], "needs --velocity-rms"),
        ([*FLAGS, "--spl-db", "110"], "either --amplitude in m/s or --spl-db in dB, got both"),
        (PARTICLE_FLAGS, "needs --duration"),
        ([*PARTICLE_FLAGS, "--snr-db", "20"], "--snr-db is for samples within each burst"),
        ([*PARTICLE_FLAGS, "--duration", "1", "--integral-time", "1"], "must be at least 5 s"),
        ([*PARTICLE_FLAGS, "--error", "1%", "--integral-time", "-1"], "must be at least 0"),
        ([*PARTICLE_FLAGS, "--error", "1%", "--velocity-rms", "1e200"], "in SI units"),
        ([*PARTICLE_FLAGS, "--error", "nan"], "error must be finite"),
        ([*FLAGS, "--whiten"], "--whiten is for one velocity per particle"),
        ([*FLAGS, "--noise-std", "1"], "--noise-std is for one velocity per particle"),
        ([*PARTICLE_FLAGS, "--error", "1%", "--whiten"], "--whiten needs --noise-std"),
        ([*PARTICLE_FLAGS, "--error", "1%", "--noise-std", "2"], "from 0 to --velocity-rms"),
        ([*PARTICLE_FLAGS, "--error", "1%", "--noise-std", "-1"], "from 0 to --velocity-rms"),
        (
            [*PARTICLE_FLAGS, "--error", "1%", "--whiten", "--noise-std", "1"],
            "--integral-time must be above 0 to whiten",
        ),
    ],
)
def test_a_refusal_names_the_way_out(flags, way_out, capsys):
    assert main(flags) == 2
    assert way_out in capsys.readouterr().err


def test_in_python_a_refusal_names_keywords():
    with pytest.raises(ValueError, match="give data_rate and velocity_rms"):
        ldv.plan(frequency=1000, spl_db=110, mean_flow=30)


WHITENED = PARTICLES | {"amplitude": 1, "integral_time": 5e-3, "noise_std": 0.3, "whiten": True}


@pytest.mark.parametrize("setup", [SETUP, WHITENED], ids=["bursts", "particles"])
def test_each_cell_of_a_grid_is_the_plan_of_that_set_up(setup):
    axes = {"frequency": [200, 900], "mean_flow": [0.05, np.nan, -2]}
    labelled = {name: xr.DataArray(values, {name: values}) for name, values in axes.items()}
    grid = ldv.plan(**setup | labelled, error=0.02)
    for frequency, flow in itertools.product([200, 900], [0.05, -2]):
        cell = {"frequency": frequency, "mean_flow": flow}
        xr.testing.assert_allclose(grid.sel(cell, drop=True), ldv.plan(**setup | cell, error=0.02))
    blank = grid.isel(mean_flow=1).drop_vars("instrument")
    for name, variable in blank.items():
        assert (np.isnan(variable) if variable.dtype == float else ~variable.astype(bool)).all(), (
            name
        )
    assert ldv.plan(**setup | {"frequency": np.nan}, error=0.02).amplitude_error.isnull()


def test_a_plan_takes_another_plans_results_and_a_row_of_levels():
    flows = ldv.plan(**SETUP, error=0.05).fastest_flow
    assert ldv.plan(**SETUP | {"mean_flow": flows}, error=0.05).target_met.dims == (
        "quantity_in",
        "quantity",
    )
    levels = xr.DataArray([100, 120], dims="level", attrs={"units": "dB"})
    needed = ldv.plan(**PARTICLES, spl_db=levels, error=0.05).duration_needed
    assert needed.isel(level=0) / needed.isel(level=1) == pytest.approx(100)


def whitened_and_exact(rate, frequency, white_share, duration, seed):
    """Errors of the mean flow and the amplitude: as planned, and the bound for random arrivals.

    The velocities scatter by 1 m/s, and the integral time is 1 s.
    """
    setup = {"frequency": frequency, "amplitude": 1, "mean_flow": 1, "data_rate": rate}
    setup |= {"integral_time": 1, "duration": duration}
    noise = white_share**0.5
    planned = ldv.plan(**setup, velocity_rms=1, noise_std=noise, whiten=True, coverage=1)
    duct = Duct(**setup, turbulence_rms=(1 - white_share) ** 0.5, noise_rms=noise)
    time, velocity = simulate_particles(duct, np.random.default_rng(seed))
    _, covariance = generalised_least_squares(duct, time, design_matrix(time, frequency), velocity)
    return [planned.mean_flow_error, planned.amplitude_error], np.diag(covariance)[:2] ** 0.5


@pytest.mark.parametrize("rate", [0.03, 1, 10, 300])
@pytest.mark.parametrize("white_share", [0.01, 0.2, 0.9])
def test_a_whitened_plan_is_the_exact_bound(rate, white_share):
    """10,000 particles and 100 integral times leave the bound of one record within about 2 %."""
    for seed, frequency in enumerate([0.1, 1, 10, 1000]):
        duration = max(1e4 / rate, 100)
        planned, exact = whitened_and_exact(rate, frequency, white_share, duration, seed)
        np.testing.assert_allclose(planned, exact, rtol=0.05)


def test_a_whitened_plan_without_any_noise():
    np.testing.assert_allclose(*whitened_and_exact(10, 10, 0, 1000, seed=1), rtol=0.05)


def test_a_whitened_plan_agrees_with_a_dense_covariance_matrix():
    time = np.random.default_rng(1).uniform(0, 0.2, 1000)
    turbulence = (1.5**2 - 0.3**2) * np.exp(-abs(time - time[:, None]) / 5e-3)
    columns = design_matrix(time, 1000)
    information = columns.T @ np.linalg.solve(turbulence + 0.3**2 * np.eye(1000), columns)
    planned = ldv.plan(**WHITENED, duration=0.2, coverage=1)
    found = [planned.mean_flow_absolute_error, planned.amplitude_error, planned.phase_error]
    np.testing.assert_allclose(found, np.diag(np.linalg.inv(information)) ** 0.5, rtol=0.06)


@pytest.mark.parametrize("integral_time", [0, 1e-9, 1, 1e9])
def test_whitening_gains_nothing_in_white_noise(integral_time):
    setup = WHITENED | {"noise_std": 1.5, "integral_time": integral_time, "duration": 1e10}
    xr.testing.assert_allclose(ldv.plan(**setup), ldv.plan(**setup | {"whiten": False}), 2e-3, 0)


def test_the_white_part_of_the_scatter_is_no_turbulence():
    setup = WHITENED | {"whiten": False, "duration": 1, "coverage": 1}
    duct = Duct(1000, 1, 30, (1.5**2 - 0.3**2) ** 0.5, 5e-3, 0.3, 5000, 1)
    planned = ldv.plan(**setup)
    found = [planned.mean_flow_absolute_error, planned.amplitude_error, planned.phase_error]
    np.testing.assert_allclose(found, duct.predicted_std())


@pytest.mark.parametrize("frequency", [0, 3, 40])
def test_the_spectrum_of_turbulence_is_the_transform_of_its_correlation(frequency):
    lag = np.linspace(0, 1, 200_001)
    correlation = 0.3**2 * np.exp(-lag / 0.02)
    one_sided = 4 * np.trapezoid(correlation * np.cos(2 * np.pi * frequency * lag), lag)
    assert turbulence_spectrum(frequency, 0.3, 0.02) == pytest.approx(one_sided, rel=1e-5)


def test_every_error_is_in_proportion_to_the_coverage():
    one, three = (ldv.plan(**SETUP, n_bursts=50, coverage=each) for each in (1, 3))
    for name in ("mean_flow_error", "amplitude_error", "phase_error", "pooled_amplitude_error"):
        assert three[name] == pytest.approx(3 * one[name].item())


def test_a_target_that_any_burst_meets_is_limited_by_the_fewest_samples():
    planned = ldv.plan(**SETUP | {"frequency": 5e4, "snr_db": 90}, error=0.5)
    fastest = planned.fastest_flow.sel(quantity="amplitude").item()
    assert ldv.plan(**SETUP | {"mean_flow": 0.999 * fastest}).n_samples == 3  # the unknowns
    with pytest.raises(ValueError, match="A higher sample_rate"):
        ldv.plan(**SETUP | {"mean_flow": 1.001 * fastest})
    with pytest.raises(ValueError, match="Without a flow a burst has no end"):
        ldv.plan(**SETUP | {"mean_flow": 0})
