"""A distortion that no fit can find draws a warning, in the signal and in its reference."""

import re
import warnings

import numpy as np
import pytest

import ldv

pytestmark = pytest.mark.filterwarnings("error::ldv.LdvWarning")
TIME = np.arange(3000) / 1000


def noisy(values, noise=0.002):
    return np.random.default_rng(1).normal(values, noise)


def sawtooth(cycles):
    """Its fundamental has the amplitude 1."""
    return np.pi * ((cycles + 0.003) % 1 - 0.5)


@pytest.mark.parametrize(("per_period", "n_phases"), [(5, 5), (6, 6), (3.5, 7), (20, 20), (25, 25)])
@pytest.mark.parametrize("jitter", [0, 1e-5])
def test_a_rich_wave_at_a_few_phases_may_be_as_wrong_as_the_warning_says(
    per_period, n_phases, jitter
):
    frequency = 1000 / per_period
    time = TIME + np.random.default_rng(2).uniform(0, jitter, TIME.size)
    ldv.analyze({"t": time, "u": noisy(np.cos(2 * np.pi * frequency * time))}, frequency=frequency)
    with pytest.warns(ldv.BiasWarning, match=f"harmonic {n_phases - 1} aliases") as caught:
        result = ldv.analyze(
            {"t": time, "u": noisy(sawtooth(frequency * time))}, frequency=frequency
        )
    said = float(re.search(r"by (\S+) %", str(caught[0].message))[1]) / 100
    miss = abs(result.amplitude * np.exp(1j * (result.phase - 2 * np.pi * 0.003)) - 1j)
    assert said / 3 < miss < 3 * said


def test_the_same_wave_at_many_phases_is_right_and_a_reference_is_checked_too():
    result = ldv.analyze({"t": TIME, "u": noisy(sawtooth(47.31 * TIME))}, frequency=47.31)
    assert abs(result.amplitude - 1) < 4 * result.amplitude_std
    angle = 400 * np.pi * TIME
    data = {"t": TIME, "u": noisy(np.cos(angle)), "drive": np.cos(angle) + 0.2 * np.cos(2 * angle)}
    with pytest.warns(ldv.BiasWarning, match="in the reference, .* only 5 phases"):
        ldv.analyze(data, column="u", reference="drive")


@pytest.mark.parametrize("step", [1e-9, 0.02], ids=["fine", "8 bits"])
@pytest.mark.parametrize("noise", [0.002, 0.5])
@pytest.mark.parametrize("column", ["u", "drive"])
def test_clipping_is_named_and_rounding_is_not(step, noise, column):
    wave = 3 * np.cos(2 * np.pi * 47.31 * TIME)
    data = {"t": TIME, "u": noisy(wave), "drive": noisy(wave)}
    data[column] = np.round(noisy(wave, noise) / step) * step
    ldv.analyze(data, column="u", reference="drive")
    data[column] = data[column].clip(-2.5, 2.5)
    where = "in the reference, " if column == "drive" else "memory: "
    with pytest.warns(
        ldv.BiasWarning, match=rf"{where}3\d % .* exactly -2.5 or 2.5, as if clipped"
    ):
        ldv.analyze(data, column="u", reference="drive")


@pytest.mark.parametrize(("limit", "matters"), [(0.99, False), (0.94, True)])
def test_slight_clipping_is_named_only_if_it_costs_half_a_per_cent(limit, matters):
    values = np.cos(2 * np.pi * 47.31 * TIME).clip(-limit, limit)
    with warnings.catch_warnings(action="ignore"):
        result = ldv.analyze({"t": TIME, "u": values}, frequency=47.31)
    assert ("clipped" in result.warnings.item()) == matters == (result.amplitude < 0.995)


def test_a_peak_that_is_always_sampled_at_one_phase_is_not_clipped():
    time = TIME + np.random.default_rng(3).normal(0, 1e-5, TIME.size)
    ldv.analyze({"t": time, "u": np.cos(100 * np.pi * time).round(4)}, frequency=50)
