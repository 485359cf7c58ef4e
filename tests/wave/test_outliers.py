import numpy as np
import pytest

from ldv_lab.wave.outliers import find_far
from ldv_lab.wave.series import Series

TIME = np.sort(np.random.default_rng(1).uniform(0, 4, 3000))
NOISE = 0.01 * np.random.default_rng(2).standard_normal(3000)
BAD = [5, 500, 501, 2222]


def far(values, time=TIME, nyquist=np.inf):
    values = values.copy()
    values[BAD] += [5, -1e6, 7, -6]
    return find_far(Series(time, values, nyquist=nyquist), 50)


@pytest.mark.parametrize("nyquist", [500, np.inf])
def test_outliers_are_found_beside_a_strong_tone_and_only_they(nyquist):
    time = np.arange(3000) / 1e3
    clean = np.cos(2 * np.pi * 50 * time)
    assert not any(map(len, find_far(Series(time, clean, nyquist=nyquist), 50)))
    found = far(clean + NOISE, time, nyquist)
    assert list(found.outliers) == BAD and not len(found.lasting) + len(found.repeating)


@pytest.mark.parametrize("duty", [0.02, 0.15])
def test_pulses_that_repeat_are_flow(duty):
    pulses = duty > 50 * TIME % 1
    found = far(pulses + NOISE)
    assert list(found.outliers) == BAD
    assert set(found.repeating) == set(np.flatnonzero(pulses)) - set(BAD)


def test_puffs_that_last_are_flow_even_where_one_point_shows_them():
    puffs = np.repeat(np.random.default_rng(3).random(300) < 0.1, 10)
    puffs[1234] = True
    found = far(puffs + NOISE)
    assert list(found.outliers) == BAD
    assert set(found.lasting) | set(found.repeating) == set(np.flatnonzero(puffs)) - set(BAD)


def test_many_bad_points_make_runs_by_chance_which_are_no_flow():
    bad = np.random.default_rng(4).random(3000) < 0.1
    bad[99:104] = [False, True, True, True, False]
    assert set(far(bad + NOISE).outliers) == {*np.flatnonzero(bad), *BAD}


def test_the_tail_of_skewed_turbulence_is_flow():
    skewed = 0.01 * np.random.default_rng(5).lognormal(0, 0.8, 3000)
    assert skewed.max() > np.median(skewed) + 12 * 0.0075  # twelve robust deviations
    assert list(far(skewed).outliers) == BAD


@pytest.mark.parametrize("scale", [1e-4, 1e4])
def test_the_unit_does_not_change_what_a_far_point_is(scale):
    puffs = np.repeat(np.random.default_rng(3).random(300) < 0.03, 10)
    values = NOISE + (50 * TIME % 1 < 0.1) - puffs
    values[np.flatnonzero(50 * TIME % 1 < 0.1)[7]] = 9  # an outlier at the phase of the pulses
    usual, scaled = (find_far(Series(TIME, each * values), 50) for each in (1, scale))
    assert all(map(len, usual)) and values.argmax() in usual.outliers
    assert all(map(np.array_equal, usual, scaled))
