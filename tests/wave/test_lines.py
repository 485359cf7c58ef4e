"""The joint fit of several spectral lines, against dense least squares and sampling error."""

import re

import numpy as np
import pytest
from helpers import assert_share, wrapped

import ldv
from ldv_lab.studies.conditions import run
from ldv_lab.wave.fit import Request, fit_wave, fit_waves
from ldv_lab.wave.model_checks import check_model
from ldv_lab.wave.series import Series

TONES = [800, 900, 1000, 1100, 1200]


def tone(time, frequency, amplitude=0.05, phase=0.8):
    return amplitude * np.cos(2 * np.pi * frequency * time + phase)


def particles(rng, tones, count=3000, duration=1.0):
    time = np.sort(rng.uniform(0, duration, count))
    return time, 1 + sum(tone(time, *each) for each in tones) + rng.normal(0, 0.01, count)


def dense_amplitudes(time, values, frequencies):
    angle = 2 * np.pi * np.outer(time, frequencies)
    found = np.linalg.lstsq(np.c_[np.cos(angle), np.sin(angle), np.ones(len(time))], values)[0]
    return np.hypot(*found[:-1].reshape(2, -1))


def test_named_tones_equal_dense_least_squares_and_draw_no_warning():
    tones = [(500, 0.05), (1000, 2.0), (1003, 0.2)]  # an octave, a strong tone, a close one
    time, values = particles(np.random.default_rng(1), tones)
    waves = fit_waves(Series(time, values), [500, 1000, 1003], Request())
    found = [wave.variables() for wave in waves]
    dense = dense_amplitudes(time, values, [500, 1000, 1003])
    np.testing.assert_allclose([each["amplitude"] for each in found], dense, rtol=1e-9)
    assert all(abs(each["phase"] - 0.8) < 4 * each["phase_std"] for each in found)
    assert not [warning for wave in waves for warning in check_model(wave, "m/s")]


@pytest.mark.slow
def test_one_of_five_tones_scatters_as_in_a_joint_fit_of_all():
    rng, ours, dense, stds, warned = np.random.default_rng(2), [], [], [], []
    for _ in range(100):
        time, values = particles(rng, [(f, 0.05, rng.uniform(0, 7)) for f in TONES])
        wave = fit_wave(Series(time, values), 1000, Request())
        found = wave.variables()
        ours.append(found["amplitude"] - 0.05)
        stds.append(found["amplitude_std"])
        dense.append(dense_amplitudes(time, values, TONES)[2] - 0.05)
        warned.append(bool(check_model(wave, "m/s")))
    print(ratio := np.linalg.norm(ours) / np.linalg.norm(dense))
    assert ratio < 1.2
    assert_share(np.abs(ours) < 2 * np.array(stds), 0.954)
    assert_share(warned, 0.007)


def test_other_tones_are_found_in_bursts_and_leave_the_flows_alone():
    rng = np.random.default_rng(3)
    time = rng.uniform(0, 1, (400, 1)) + np.arange(30) / 1e5
    flows = rng.normal(1, 0.1, (400, 1))
    values = flows + tone(time, 500) + tone(time, 730.3, 0.08) + rng.normal(0, 0.002, time.shape)
    result = ldv.fit_bursts(time.ravel(), values.ravel(), np.repeat(range(400), 30), frequency=500)
    assert abs(result.amplitude - 0.05) < 4 * result.amplitude_std < 0.001
    assert_share(abs(result.mean_flow - flows[:, 0]) < 2 * result.mean_flow_std, 0.954)


def test_each_of_several_tones_is_refined_beside_a_strong_neighbour():
    time, values = particles(np.random.default_rng(4), [(1001.3, 0.02), (1012.6, 2.0)])
    waves = fit_waves(Series(time, values), [1000, 1010], Request(refine_frequency=True))
    for wave, truth in zip(waves, (1001.3, 1012.6), strict=True):
        assert abs(wave.frequency - truth) < 4 * wave.frequency_std < 0.05


@pytest.mark.parametrize(("stated", "says"), [(1000, ""), (1010, "stronger tone .* at 10(30|29)")])
def test_a_search_takes_the_nearer_of_two_tones(stated, says):
    time, values = particles(np.random.default_rng(5), [(1000, 0.05), (1030, 0.075)])
    result, messages = run({"t": time, "u": values}, frequency=stated, refine_frequency=True)
    assert abs(result.amplitude - 0.05) < 4 * result.amplitude_std < 0.002
    assert abs(wrapped(result.phase - 0.8)) < 4 * result.phase_std
    assert len(messages) == bool(says) and re.search(says, " ".join(messages))


@pytest.mark.parametrize("duration", [0.6, 2])
def test_a_tone_just_beyond_the_search_is_named(duration):
    time, values = particles(np.random.default_rng(6), [(737,)], duration=duration)
    result, [message] = run({"t": time, "u": values}, frequency=700, refine_frequency=True)
    assert not result.tone_detected and re.search("stronger tone .* at 73[67]", message)


def test_harmonics_do_not_stand_in_for_another_tone_in_a_short_record():
    time = np.arange(600) / 5e5
    values = tone(time, 4150, 0.5) + np.random.default_rng(7).normal(0, 0.02, 600)
    [warning] = check_model(fit_wave(Series(time, values, nyquist=2.5e5), 1000, Request()), "V")
    assert re.search(r"tone of 0\.(5|49)\d* V lies at 41[45]\d[.\d]* Hz: if", str(warning))


@pytest.mark.parametrize(("frequency", "aliases"), [(1000, True), (1003, False), (730, False)])
def test_a_third_harmonic_is_fitted_unless_it_aliases_onto_the_wave(frequency, aliases):
    time = np.arange(8000) / 4000
    values = tone(time, frequency) + tone(time, 3 * frequency, 0.0025)
    values += np.random.default_rng(8).normal(0, 0.01, 8000)
    result, messages = run({"t": time, "u": values}, frequency=frequency)
    if aliases:
        assert "only 4 phases of the period, so harmonic 3 aliases onto the wave" in messages[0]
    else:
        assert not messages and abs(result.amplitude - 0.05) < 4 * result.amplitude_std


def test_a_tone_in_a_record_too_long_for_one_periodogram_is_placed_on_the_whole():
    time = np.arange(1_200_000) / 1e5
    values = tone(time, 1000) + tone(time, 3333.37, 0.1)
    values += np.random.default_rng(9).normal(0, 0.01, time.size)
    [_, other] = fit_wave(Series(time, values, nyquist=5e4), 1000, Request()).lines
    assert other.frequency == pytest.approx(3333.37, abs=1e-4) and not other.is_asked
    assert other.amplitude == pytest.approx(0.1, abs=4 * 0.01 * np.sqrt(2 / time.size))


@pytest.mark.parametrize("tones", [[500, 500], [500, 3500]])
def test_tones_that_coincide_or_alias_are_refused(tones):
    time = np.arange(400) / 4000
    with pytest.raises(ValueError, match="cannot tell the tones apart"):
        fit_waves(Series(time, tone(time, 500)), tones, Request())


@pytest.mark.parametrize(
    "arguments",
    [
        {"tones": [333.33, 666.66]},
        {"tones": [333, 667], "refine_frequency": True},
        {"tones": [333, 667], "reference": "drive"},
    ],
)
def test_an_octave_is_fitted_unless_it_is_also_asked_for_as_a_harmonic(arguments):
    rng = np.random.default_rng(10)
    time, values = particles(rng, [(333.33, 0.05), (666.66, 0.1)], duration=4)
    drive = tone(time, 333.33, 1, 0) + tone(time, 666.66, 1, 0) + rng.normal(0, 0.01, time.size)
    data = {"t": time, "u": values, "drive": drive}
    result, messages = run(data, **arguments)
    assert np.all(abs(result.amplitude - [0.05, 0.1]) < 4 * result.amplitude_std) and not messages
    with pytest.raises(ValueError, match=r"harmonic 2 of 333\.3\d* Hz coincides"):
        run(data, harmonics=2, **arguments)


def test_a_search_that_ends_on_another_tones_harmonic_says_so():
    """The tone at 207 Hz is too weak to be found, and the one at 100 Hz is distorted."""
    time, values = particles(np.random.default_rng(11), [(100, 1), (200, 0.1), (207, 1e-4)])
    [message] = run({"t": time, "u": values}, tones=[100, 207], refine_frequency=True)[1]
    assert re.search(
        r"at 207 Hz, the search ended .* harmonic 2 of the tone at (100|99\.9)", message
    )


def test_more_lines_than_fit_into_memory_are_refused():
    time = np.arange(4000) / 4000
    with pytest.raises(ValueError, match="tones times harmonics must be at most 128, got 65 × 2"):
        fit_waves(Series(time, tone(time, 500)), 100 + 7.0 * np.arange(65), Request(harmonics=2))
