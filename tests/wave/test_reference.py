"""A reference's phase and amplitude, against those that it was simulated with."""

import numpy as np
import pytest
from helpers import assert_share, wrapped

from ldv_lab.wave import reference
from ldv_lab.wave.series import Series

TONES = [800, 900, 1000, 1100, 1200]
EVEN = np.arange(8000) / 8000
UNEVEN = np.sort(np.random.default_rng(0).uniform(0, 1, 8000))
ELSEWHERE = np.linspace(0.02, 0.98, 777)  # times of a signal on a clock of its own


def follow(time, values, tones=(), nyquist=np.inf):
    return reference.follow(Series(time, values, nyquist=nyquist), tones)


def noisy(values, seed=1):
    return values + np.random.default_rng(seed).normal(0, 0.01, len(values))


def phase_error(forcing, cycles):
    """The rms in rad, at other times than the reference's own."""
    return np.sqrt(np.mean(wrapped(2 * np.pi * (forcing.track.turns(ELSEWHERE) - cycles)) ** 2))


@pytest.mark.parametrize(("time", "nyquist"), [(EVEN, 4000), (UNEVEN, np.inf)])
@pytest.mark.parametrize("wander", [0, 2e-4])
def test_five_tones_are_followed_and_not_their_beats(time, nyquist, wander):
    def cycles(t, k):
        return TONES[k] * (t + wander * np.sin(4 * t)) + 0.13 * k**2

    drive = noisy(sum(np.cos(2 * np.pi * cycles(time, k)) for k in range(5)))
    named = list(enumerate(follow(time, drive, TONES, nyquist)))
    for k, forcing in [*named, (2, *follow(time, drive, [1000], nyquist))]:
        assert phase_error(forcing, cycles(ELSEWHERE, k)) < 0.02 and not forcing.warnings
        assert forcing.amplitude == pytest.approx(1, abs=0.002)


@pytest.mark.parametrize("seed", [17, 19, 20])
def test_beats_that_repeat_within_a_few_periods_are_not_followed(seed):
    """With these phases, the beats leave no ripple once they have been followed."""
    time, phases = np.arange(20_000) / 1e4, np.random.default_rng(seed).uniform(0, 6, 6)[1:]
    drive = noisy(np.cos(2 * np.pi * np.outer(time, TONES) + phases).sum(axis=1))
    [forcing] = follow(time, drive, [1000], 5000)
    assert phase_error(forcing, 1000 * ELSEWHERE + phases[2] / (2 * np.pi)) < 0.001


def test_a_tone_that_the_reference_lacks_is_refused():
    with pytest.raises(ValueError, match="no clear tone near 1300 Hz"):
        follow(EVEN, noisy(np.cos(2000 * np.pi * EVEN)), [1000, 1300], 4000)


@pytest.mark.parametrize("level", [0, 2])
@pytest.mark.parametrize("frequency", [203.3, 1000])
def test_the_phase_is_carried_across_drop_outs(frequency, level):
    drive = (level + np.cos(2 * np.pi * frequency * EVEN)) * (EVEN % 0.2 > 0.01)
    [forcing] = follow(EVEN, noisy(drive), [frequency], 4000)
    assert phase_error(forcing, frequency * ELSEWHERE) < 0.03  # costs the amplitude under 0.05 %
    assert frequency < 1000 or "drops out for" in str(forcing.warnings[0])


@pytest.mark.slow
def test_the_amplitude_of_a_reference_is_right_within_its_error():
    drive = 3 + 0.2 * np.cos(2 * np.pi * 47.3 * EVEN[::4])
    found = [follow(EVEN[::4], noisy(drive, seed), nyquist=1000)[0] for seed in range(100)]
    assert_share([abs(each.amplitude - 0.2) < 2 * each.amplitude_std for each in found], 0.954)
    stated = np.mean([each.amplitude_std for each in found])
    assert stated == pytest.approx(0.01 * np.sqrt(2 / 2000), rel=0.15)


@pytest.mark.parametrize("time", [EVEN, UNEVEN])
def test_a_wheel_with_many_teeth_is_no_trigger(time):
    cycles = 20 * time % 1
    [trigger] = follow(time, 5.0 * (cycles < 0.3), [20], 4000)
    assert trigger.is_trigger and np.isnan(trigger.amplitude) and not trigger.warnings
    [wheel] = follow(time, 5.0 * (12 * cycles % 1 < 0.5) * (cycles > 1 / 6), [20], 4000)
    assert not wheel.is_trigger and "several pulses in each period" in str(wheel.warnings[-1])


@pytest.mark.parametrize("per_period", range(4, 9))
def test_a_sine_at_a_whole_number_of_samples_a_period_is_no_trigger(per_period):
    time = np.arange(50 * per_period) / 1000
    cycles = 1000 / per_period * time
    for start in np.arange(12) / 24:  # the other half of the cycle is the same, upside down
        [sine] = follow(time, noisy(np.cos(2 * np.pi * (cycles + start))), nyquist=500)
        assert not sine.is_trigger and sine.amplitude == pytest.approx(1, abs=0.005)
    [pulse] = follow(time, noisy(5.0 * ((cycles + 0.01) % 1 < 0.5)), nyquist=500)
    assert pulse.is_trigger or per_period == 4  # two high and two low samples are a sine


def test_a_clean_reference_of_two_or_three_periods_is_followed():
    rng, time = np.random.default_rng(2), np.arange(1000) / 1000
    for periods, start in zip(rng.uniform(2, 3, 30), rng.random(30), strict=True):
        angle = 2 * np.pi * (periods * time + start)
        [forcing] = follow(time, noisy(np.cos(angle) + 0.2 * np.cos(2 * angle + 1)), nyquist=500)
        assert phase_error(forcing, periods * ELSEWHERE + start) < 0.005 and not forcing.warnings


@pytest.mark.parametrize(("frequency", "jitter"), [(1.37, 1e-5), (1.37, 1e-3), (61.37, 3e-3)])
def test_nearly_even_times_give_the_tone_and_not_its_alias(frequency, jitter):
    time = np.arange(700) / 35 + np.random.default_rng(3).normal(0, jitter, 700)
    [forcing] = follow(time, noisy(np.cos(2 * np.pi * frequency * time)))
    assert forcing.track.frequency == pytest.approx(frequency, abs=4 * forcing.frequency_std)


@pytest.mark.parametrize("time", [EVEN[::8], UNEVEN[::8]], ids=["even", "uneven"])
def test_the_edges_of_a_steady_trigger_give_its_frequency_within_the_error(time):
    rng, misses = np.random.default_rng(4), []
    for frequency in rng.uniform(3, 90, 25):
        [forcing] = follow(time, 5.0 * ((frequency * time + rng.random()) % 1 < 0.2), [frequency])
        misses.append((forcing.track.frequency - frequency) / forcing.frequency_std)
        assert forcing.is_trigger and forcing.frequency_std < 0.01
    assert np.sqrt(np.mean(np.square(misses))) < 1.3


@pytest.mark.parametrize("flaw", ["filtered", "droop", "hum", "spikes"])
def test_a_flawed_trigger_is_still_a_trigger(flaw):
    cycles = 397.3 * EVEN
    since = cycles % 0.5
    square = np.where(cycles % 1 < 0.5, 1.0, -1.0)
    values = {
        "filtered": 4 / np.pi * sum(np.sin(2 * np.pi * k * cycles) / k for k in (1, 3, 5, 7, 9)),
        "droop": square * np.exp(-2 * since),
        "hum": square + 0.4 * np.cos(100 * np.pi * EVEN),
        "spikes": square + 15 * (np.arange(8000) % 3001 == 5),
    }[flaw]
    [forcing] = follow(EVEN, noisy(values), nyquist=4000)
    assert forcing.is_trigger and phase_error(forcing, 397.3 * ELSEWHERE) < 0.02


@pytest.mark.parametrize("flaw", ["bounce", "ringing"])
def test_the_first_rise_is_the_edge_of_a_trigger_that_dips_again(flaw):
    since = 77.3 * EVEN % 1
    dip = {
        "bounce": 1.0 * (since > 0.02) * (since < 0.04),
        "ringing": -0.9 * np.exp(-since / 0.06) * np.cos(2 * np.pi * since / 0.045),
    }[flaw]
    [forcing] = follow(EVEN, noisy((since < 0.3) - dip), nyquist=4000)
    assert forcing.is_trigger and phase_error(forcing, 77.3 * ELSEWHERE) < 0.01


def test_pulses_with_slow_edges_are_named_and_a_distorted_sine_is_not():
    angle = 2 * np.pi * 97.3 * EVEN
    for slow in ((2.5 * np.cos(angle)).clip(-1, 1), np.exp(20 * (np.cos(angle) - 1))):
        [forcing] = follow(EVEN, noisy(slow), nyquist=4000)
        assert not forcing.is_trigger and "edges are too slow" in str(forcing.warnings[-1])
    [forcing] = follow(EVEN, noisy(np.cos(angle) - 0.3 * np.cos(3 * angle)), nyquist=4000)
    assert not forcing.is_trigger and not forcing.warnings


@pytest.mark.parametrize("pace", [1e-4, 1e4])
def test_the_unit_of_time_does_not_change_what_is_followed(pace):
    drive = noisy(np.cos(2 * np.pi * 3000.3 * UNEVEN[::8]))  # three times the data rate
    [forcing] = follow(UNEVEN[::8] / pace, drive)
    assert forcing.track.frequency / pace == pytest.approx(3000.3, abs=0.01)


def test_a_second_tone_of_two_per_cent_beside_the_first_is_taken_off():
    drive = noisy(np.cos(2000 * np.pi * EVEN) + 0.02 * np.cos(2 * np.pi * 1009 * EVEN))
    [forcing] = follow(EVEN, drive, nyquist=4000)
    assert phase_error(forcing, 1000 * ELSEWHERE) < 0.002  # the beat would move it by 0.014 rad
