"""The steps by which a reference's tone is found and followed, each against its dense form."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import wrapped
from planted import DURATION, FREQUENCY, SIZE, STEP, TIME, tone

from ldv_lab.wave import demodulation, reference
from ldv_lab.wave.demodulation import Track, track_phase
from ldv_lab.wave.spectrum import spectrum

NOISE = np.random.default_rng(1).standard_normal(SIZE)
NYQUIST = SIZE * STEP / 2  # Hz


def trace(units, values):
    return units.series(values, None, time=TIME + 9, nyquist=NYQUIST / units.second)


def miss(units, track, angle):
    """In rad, at each sample of a `trace`."""
    return wrapped(2 * np.pi * track.turns((TIME + 9) * units.second) - angle)


@pytest.mark.parametrize("narrowest", [0, 3])
def test_the_window_is_the_one_that_predicts_each_bin_best_from_the_others(narrowest):
    rng, bins = np.random.default_rng(2), np.arange(90)
    counts = rng.integers(2, 9, 90).astype(float)
    truth = (3 + 2 * np.sin(bins / 3)) * np.exp(0.3j * np.sin(bins / 15))
    sums = counts * truth + np.sqrt(counts) * (rng.normal(size=(90, 2)) @ [1, 1j])
    tried = []
    for width in max(narrowest, 1) * 2.0 ** np.arange(6):
        lags = np.abs(bins - bins[:, None])
        kernel = np.exp(-((lags / width) ** 2) / 2) * (lags <= 4 * width)
        others = (kernel - np.eye(90)) @ sums / ((kernel - np.eye(90)) @ counts)
        left = (sums - counts * others) * np.exp(-1j * np.angle(others))
        local = kernel @ sums / (kernel @ counts)
        tried.append((np.sum(abs(left) ** 2), np.sum(left.imag**2), local, width))
    whole, angle = demodulation._smooth(sums, counts, narrowest)
    for found, which in ((whole, 0), (angle, 1)):
        best = min(tried, key=lambda each: each[which])
        assert found.error == pytest.approx(best[which])
        np.testing.assert_allclose(found.values, best[2])
        assert found.n_bins == pytest.approx(2 * np.sqrt(np.pi) * best[3], rel=0.01)
    assert angle.n_bins > whole.n_bins or narrowest


def test_each_bin_holds_the_tones_complex_amplitude_and_nothing_of_its_mirror_image(units):
    time = np.sort(np.random.default_rng(3).uniform(4, 5, 20_000))
    series = units.series(7 + tone(3 * np.exp(0.01j), 100, time), time=time)
    track = Track(100 / units.second, np.zeros(100), np.zeros(100))
    sums, counts = demodulation._demodulate(series, track, 3 * units.volt, 0.01 * units.second)
    np.testing.assert_array_equal(counts, np.histogram(time, time[0] + np.arange(101) / 100)[0])
    np.testing.assert_allclose(sums / counts / units.volt, 3 * np.exp(0.01j), atol=0.02)


@pytest.mark.parametrize(("frequency", "n_knots"), [(FREQUENCY, 207), (300, 512), (0.6, 2)])
def test_a_bin_holds_a_period_and_four_samples_but_there_are_two_at_least(
    frequency, n_knots, units
):
    track = track_phase(trace(units, tone(3, frequency)), frequency / units.second)
    since = track.knots / units.second - 9 - TIME[0]
    assert len(since) == pytest.approx(n_knots, rel=0.003)
    np.testing.assert_allclose(since, (np.arange(len(since)) + 0.5) * (since[1] - since[0]))


@pytest.mark.parametrize("steps", [0, 3])
def test_a_steady_tone_is_followed_at_the_bound_from_a_frequency_that_is_off(steps, units):
    series = trace(units, 5 + tone(3j) + 0.2 * NOISE)
    track = track_phase(series, (FREQUENCY + steps * STEP) / units.second)
    bound = 2 * 0.2**2 / 3**2 / SIZE
    assert track.tracking_var == pytest.approx(bound, rel=4 * np.sqrt(2 / 207))
    assert np.mean(miss(units, track, 2 * np.pi * FREQUENCY * TIME + np.pi / 2) ** 2) < 12 * bound
    frequency_std = np.sqrt(track.tracking_var * 12) / (2 * np.pi * DURATION)
    assert reference._frequency_std(series, track) * units.second == pytest.approx(
        frequency_std, 1e-3
    )
    assert track.jitter_var < 10 * bound and track.silent_share == 0


def test_a_wander_is_followed_unless_the_window_must_be_wide(units):
    angle = 2 * np.pi * FREQUENCY * TIME + 2 + 0.2 * np.cos(10 * np.pi * TIME / DURATION)
    series = trace(units, 3 * np.cos(angle) + 0.05 * NOISE)
    close, wide = (track_phase(series, FREQUENCY / units.second, s * units.second) for s in (0, 1))
    jitter_var = np.mean(miss(units, close, angle) ** 2)
    assert jitter_var < 0.01**2 and 1 / 3 < close.jitter_var / jitter_var < 3
    assert np.std(miss(units, wide, angle)) == pytest.approx(0.2 / np.sqrt(2), rel=0.05)


def test_a_beat_counts_as_jitter_by_its_ripple_but_a_slow_fading_does_not(units):
    def jitter(values):
        return np.sqrt(track_phase(trace(units, values), FREQUENCY / units.second).jitter_var)

    beat = jitter(tone(3) + tone(0.3, FREQUENCY + 8 * STEP))
    assert beat == pytest.approx(0.1 / np.sqrt(2), rel=0.2)
    assert jitter(tone(3 + 0.3 * TIME)) < 0.003


@pytest.mark.parametrize(("left", "share"), [(0.15, 0.3), (0.25, 0)])
def test_a_tone_below_a_fifth_of_its_size_has_dropped_out(left, share, units):
    values = tone(3 * np.where(abs(TIME) < 0.15 * DURATION, left, 1))
    track = track_phase(trace(units, values), FREQUENCY / units.second)
    assert track.silent_share == pytest.approx(share, abs=0.03)


@pytest.mark.parametrize("steps", [-0.5, 0.5])
def test_the_best_sine_is_found_within_a_step(steps, units):
    found = reference._sine(trace(units, tone(3)), (FREQUENCY + steps * STEP) / units.second)
    assert found.blocks.frequency * units.second == pytest.approx(FREQUENCY, abs=1e-3)


@pytest.mark.parametrize(
    ("sizes", "has_two_levels", "expected"),
    [
        pytest.param({30: 0.6, 90: 1}, True, 30, id="a strong harmonic"),
        pytest.param({30: 0.5, 90: 1}, True, 90, id="a weak tone"),
        pytest.param({30: 0.8, 36: 0.9, 90: 1}, True, 36, id="peaks side by side"),
        pytest.param({30: 0.8, 39: 0.9, 90: 1}, True, 30, id="peaks apart"),
        pytest.param({30: 0.997, 90: 1}, False, 30, id="sines that fit alike"),
        pytest.param({30: 0.993, 90: 1}, False, 90, id="a sine that fits better"),
        pytest.param({STEP: 3, 90: 1}, True, 90, id="one period is no tone"),
        pytest.param({2 * STEP: 3, 90: 1}, True, 2 * STEP, id="two periods are"),
    ],
)
def test_the_strongest_tone_is_the_lowest_that_explains_the_others(
    sizes, has_two_levels, expected, units
):
    series = trace(units, sum(tone(1j * size, frequency) for frequency, size in sizes.items()))
    whole = spectrum(series, 0, NYQUIST / units.second / 2)
    found = reference._strongest_tone(whole, has_two_levels) * units.second
    assert found == pytest.approx(expected, abs=STEP / 3)


@pytest.mark.parametrize(
    ("size", "noise", "is_clear"),
    [(0.12, 0, True), (0.08, 0, False), (0.35, 1, True), (0.18, 1, False)],
)
def test_a_weaker_tone_that_is_asked_for_must_stand_clear(size, noise, is_clear, units):
    series = trace(units, tone(1, 300) + tone(size) + noise * NOISE)
    try:
        found = reference._first_guess(series, 81 / units.second, has_two_levels=False)
    except ValueError as error:
        assert not is_clear and "no clear tone" in str(error)
    else:
        assert is_clear and found * units.second == pytest.approx(FREQUENCY, abs=STEP / 2)


@pytest.mark.parametrize(("frequency", "stated"), [(FREQUENCY, 86), (3 * STEP, 2.2 * STEP)])
def test_the_strongest_tone_is_taken_within_five_per_cent_or_a_step_of_the_stated_one(
    frequency, stated, units
):
    series = trace(units, tone(1j, frequency))
    found, free = (
        reference._first_guess(series, each, False) for each in (stated / units.second, None)
    )
    assert found == free


def test_particles_are_searched_past_the_stated_frequency_however_few_they_are(units):
    time = np.sort(np.random.default_rng(4).uniform(0, 1, 100))
    series = units.series(tone(1, 20_000, time), time=time)
    with pytest.raises(ValueError, match="its strongest is at") as caught:
        reference._first_guess(series, 5000 / units.second, has_two_levels=False)
    strongest = float(str(caught.value).split("at ")[1].split()[0])
    assert strongest * units.second == pytest.approx(20_000, abs=1)


@pytest.mark.parametrize("loss", [0.0045, 0.0055])
def test_jitter_is_named_if_it_costs_half_a_per_cent_of_the_amplitude(loss):
    track = Track(1, TIME, TIME, jitter_var=-2 * np.log(1 - loss))
    assert len(reference._warnings(track)) == (loss > 0.005)
    assert len(reference._warnings(track._replace(jitter_var=0, silent_share=loss))) == (
        loss > 0.005
    )


def test_another_tone_has_the_leaders_phase_and_errors_times_the_ratio_of_their_frequencies(units):
    time, lead = TIME + 9, 0.3 + 0.02 * TIME**2
    track = Track(20 / units.second, time * units.second, lead, 9e-4, 4e-4)
    own_clock = time + lead / 20
    angle = 2 * np.pi * 60 * own_clock + 1
    series = trace(units, 3 * np.cos(angle))
    np.testing.assert_allclose(
        reference._on_own_clock(series, track).time / units.second, own_clock
    )

    def forcing(error):
        wave = units.wave(3 * np.cos(angle), error, frequency=60, time=own_clock)
        return reference._of_tone(series, track, wave)

    found = forcing(1e-3)
    np.testing.assert_allclose(miss(units, found.track, angle), 0, atol=1e-6)
    assert np.sqrt([found.track.jitter_var, found.timing_var]) == pytest.approx([0.09, 0.06])
    noisy = forcing(0.5)  # its own noise now outweighs the leader's
    assert np.sqrt([noisy.track.jitter_var, noisy.timing_var]) == pytest.approx(0.5 / 3, rel=0.01)
    with pytest.raises(ValueError, match="no clear tone"):
        forcing(0.6)


def test_a_second_fit_moves_the_zero_of_the_phase_to_its_own_maximum(units):
    forcing = reference.Forcing(Track(1, np.zeros(1), np.array([0.3])), 0, 0)
    moved = forcing.as_in(units.wave(tone(3j), 0.1, turns=FREQUENCY * TIME))
    assert moved.track.lead == pytest.approx(0.55)
    assert [moved.amplitude, moved.amplitude_std] == pytest.approx(
        [3 * units.volt, 0.1 * units.volt], rel=0.01
    )


def test_the_steepest_tone_leads_and_a_steady_one_is_fitted_once(units, monkeypatch):
    calls, fit_waves = [], reference.fit_waves
    monkeypatch.setattr(reference, "fit_waves", lambda *given: calls.append(1) or fit_waves(*given))
    for size, leader in ((0.2, 30), (0.4, 101)):
        series = trace(units, tone(1, 30) + tone(size, 101) + 0.01 * NOISE)
        track, _ = reference._track(series, np.divide([30, 101], units.second), find_tones=False)
        assert track.frequency * units.second == pytest.approx(leader, abs=0.01)
    assert len(calls) == 2


def test_a_distorted_tone_that_wanders_is_freed_of_its_harmonics_on_its_own_clock(units):
    angle = 2 * np.pi * 8 * TIME + 0.1 * np.cos(3 * TIME)
    series = trace(units, np.cos(angle) + 0.5 * np.cos(2 * angle + 1) + 1e-3 * NOISE)
    [forcing] = reference.follow(series)
    assert np.std(miss(units, forcing.track, angle)) < 0.01
    assert forcing.amplitude / units.volt == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize(("hum", "is_taken_off"), [(0.004, False), (0.02, True)])
def test_other_tones_are_taken_off_only_if_their_beat_matters(hum, is_taken_off, units):
    series = trace(units, tone(1) + tone(hum, FREQUENCY + 8 * STEP) + 1e-3 * NOISE)
    tones = [FREQUENCY / units.second]
    track, _ = reference._track(series, tones, find_tones=False)
    cleaner = reference._without_other_tones(series, track, tones)
    assert (cleaner is not None) == is_taken_off
    if cleaner:
        assert np.std(miss(units, cleaner, 2 * np.pi * FREQUENCY * TIME)) < 1e-3
        assert not reference._without_other_tones(series.take(slice(39)), track, tones)
        clean = replace(series, values=units.volt * (tone(1) + 1e-3 * NOISE))
        assert not reference._without_other_tones(clean, track, tones)


@pytest.mark.parametrize("start", [0.01, 0.09])
def test_at_a_whole_number_of_samples_a_period_a_triggers_edge_is_known_to_one_sample(start, units):
    steps = np.arange(600)
    high = (steps / 10 - start) % 1 < 0.4
    [forcing] = reference.follow(
        units.series(5.0 * high, None, time=steps / 10, nyquist=5 / units.second)
    )
    assert wrapped(2 * np.pi * forcing.track.turns(30.05 * units.second)) == pytest.approx(
        0, abs=0.02
    )
    of_edge = forcing.timing_var - forcing.track.tracking_var
    assert of_edge == pytest.approx((2 * np.pi / 10) ** 2 / 12, rel=0.05)
