"""For each rule of detection and tracking that other tests leave alone, a record that needs it."""

import numpy as np
import pytest
import raw_setups
from raw_setups import Setup

import ldv
from ldv_lab.doppler.preprocess import DopplerSignal
from ldv_lab.studies.doppler import score

KNOWN = {"frequency": 500, "sample_rate": 350e3, "fringe_spacing": 1e-6}
FLOW = {"mean_flow": 0.05, "amplitude": 0.005, "phase": -2.2, "turbulence": 0.03}
SEEDING = {"brightness_spread": 2, "mean_gap": 0.7}
SHARP_ENDS = {"iq": False, "pedestal": 2, "carrier": 80e3, "probe_length": 3e-5, "mean_flow": 0.02}
NEEDS = {
    "the model as a second guess": {
        "snr_db": 0,
        "mean_flow": 0.03,
        "amplitude": 0.02,
        "frequency": 250,
    },
    "a margin between bursts that touch": {"snr_db": 40, "iq": False},
    "cells that a sharp end cuts": {"snr_db": 35, **SHARP_ENDS},
    "counted photons, whose darkness is no rail": {"snr_db": 6, "iq": False, "photon_noise": True},
}


@pytest.mark.parametrize("rule", NEEDS)
def test_bursts_stay_whole_and_near_their_bound(rule):
    scores = score(60, seed=2, with_paper_chain=False, **KNOWN | FLOW | SEEDING | NEEDS[rule])
    assert scores["found"] > 0.95 and scores["false"] == 0
    assert scores["excess_db"] < 3  # dB; normal errors of 60 bursts exceed this once in 100,000


def test_a_particle_that_swings_back_into_the_beams_is_seldom_counted_twice():
    swings = {"mean_flow": 0.02, "amplitude": 0.04, "frequency": 300, "snr_db": 12}
    scores = score(60, seed=2, with_paper_chain=False, **KNOWN | FLOW | SEEDING | swings)
    assert scores["false"] < 0.1


def test_the_dim_tail_of_a_particle_that_the_sound_hurries_is_followed():
    stalls = {"amplitude": 0.05, "frequency": 125, "snr_db": 10, "brightness_spread": 2}
    assert score(100, seed=2, with_paper_chain=False, **KNOWN | FLOW | stalls)["excess_db"] < 3


def test_faint_bursts_stay_whole_although_their_ridge_flickers_and_their_phase_slips():
    faint = {"mean_flow": 0.0158, "amplitude": 0.00158, "snr_db": -9, "mean_gap": 1}
    scores = score(100, seed=1, with_paper_chain=False, **KNOWN | FLOW | faint)
    assert scores["found"] > 0.8 and scores["excess_db"] < 3


@pytest.mark.parametrize(
    ("changes", "loss"),
    [
        pytest.param({"snr_db": 45, "periods": 4, "swing": 0.05}, 4, id="the step of the pedestal"),
        pytest.param(
            {"snr_db": 0, "periods": 0.3, "swing": 0.3, "n_particles": 60},
            1.5,
            id="a tail that fades",
        ),
    ],
)
def test_the_ends_of_a_real_burst_cost_little(changes, loss):
    """Its twin in I/Q at 20 dB has easy ends. Errors go as the noise, and are √2 larger if real."""
    twin = Setup(transit=750, doppler=0.07, is_cut=True, density=1, pedestal=1.5)._replace(
        **changes
    )
    easy = raw_setups.analyze(twin._replace(snr_db=20), np.random.default_rng(1))
    result = raw_setups.analyze(twin._replace(iq=False), np.random.default_rng(1))
    expected = np.sqrt(2) * easy.amplitude_std * 10 ** ((20 - twin.snr_db) / 20)
    assert abs(result.amplitude - twin.truth["amplitude"]) < 4 * result.amplitude_std
    assert result.amplitude_std < loss * expected


def assert_as_good_as_unspoilt(setup, spoil):
    clean = raw_setups.analyze(setup, np.random.default_rng(1))
    result = raw_setups.analyze(setup, np.random.default_rng(1), spoil)
    assert result.n_bursts == setup.n_particles and not result.warnings
    for name, value in setup.truth.items():
        assert abs(result[name] - value) < 4 * result[f"{name}_std"] < 6 * clean[f"{name}_std"]


def test_the_ridge_does_not_follow_the_ringing_of_a_pedestals_step():
    """In short frames the ringing lies only three bins below the particle's frequency."""
    setup = raw_setups.draw(np.random.default_rng(315))._replace(n_particles=20, forcing="clock")
    result = raw_setups.analyze(setup, np.random.default_rng(1))
    assert result.n_bursts == 20
    np.testing.assert_allclose(result.burst_mean_flow, setup.truth["mean_flow"], rtol=1e-3)


def test_a_line_among_the_bursts_leaves_no_ghosts():
    setup = Setup(iq=False, carrier=0.25, turbulence=0.02, snr_db=25, n_particles=15)
    assert_as_good_as_unspoilt(
        setup, lambda x: x + 0.3 * np.cos(0.6613 * np.pi * np.arange(len(x)))
    )


def test_faint_bursts_on_an_offset_are_no_signal_without_gaps():
    assert_as_good_as_unspoilt(Setup(snr_db=6, n_particles=12), lambda signal: signal + 3)


def test_a_click_too_long_for_a_spike_is_no_burst():
    rng = np.random.default_rng(2)
    signal = rng.standard_normal((20, 3000))
    signal[:, :100] *= 10
    assert ldv.doppler.detect_bursts(signal.ravel(), sample_rate=1).sizes["burst"] == 0


def test_the_last_code_of_a_coarse_converter_is_no_rail():
    wave = np.cos(0.37 * np.arange(20_000))
    assert not DopplerSignal(np.rint(20.49 * wave), 1, 0).rails()
    assert [
        level for _, level in DopplerSignal(np.rint(25 * wave).clip(-30, 20), 1, 0).rails()
    ] == [20]
