import json

import numpy as np
import pytest

import ldv
from ldv.cli import main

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
