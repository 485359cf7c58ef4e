import numpy as np
import pytest
from scipy import stats

from ldv_lab.wave import outliers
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


def test_the_robust_scale_is_a_standard_deviation_and_at_least_one_step_of_the_rounding():
    normal = stats.norm(5, 3).ppf((np.arange(1001) + 0.5) / 1001)
    assert outliers._centre_and_scale(normal) == pytest.approx((5, 3), rel=0.01)
    assert outliers._centre_and_scale(np.repeat([3.0, 5, 7, 99], [1, 50, 1, 1])) == (5, 2)


@pytest.mark.parametrize(
    ("inside", "outside", "is_tail"),
    [(11, 5, True), (9, 5, False), (21, 40, True), (19, 40, False)],
)
def test_a_tail_has_many_points_just_inside_the_limit_and_ends_at_its_first_gap(
    inside, outside, is_tail
):
    distance = np.repeat([3.9, 4.1, 8, 99], [500, inside, outside - 1, 1])
    found = outliers._beyond_the_tail(distance, 6)
    assert 8 < found < 20 if is_tail else found == 6


def lasting(runs, singles, size=1000):
    """Whether each far point lasts. `runs` are lists of residuals, and `singles` stand alone."""
    groups = [*runs, *([each] for each in singles)]
    far = np.concatenate([20 * k + np.arange(len(group)) for k, group in enumerate(groups)])
    return list(outliers._lasts(far, np.concatenate(groups), size))


def test_a_run_is_flow_if_its_points_are_alike_and_chance_would_not_line_them_up():
    singles = [5.0] * 15
    assert lasting([[5, 9, 5]], singles) == [True] * 3 + [False] * 15
    for run in ([5, 11, 11], [11, 5, 5], [5, -5, 5], [5, 5]):
        assert not any(lasting([run], singles))
    # 18 far points among 600 make 0.016 such runs by chance.
    assert not any(lasting([[5, 9, 5]], singles, size=600))


@pytest.mark.parametrize("side", [1, -1])
def test_if_runs_hold_a_quarter_of_the_far_points_the_single_ones_like_them_are_flow(side):
    run, singles = [4 * side, 6 * side, 4 * side], [8.9 * side, 9.1 * side, -side]
    assert lasting([run], singles + [side] * 6)[3:6] == [True, False, False]
    assert not any(lasting([run], singles + [side] * 8)[3:])


def repeating(n_crowded, n_elsewhere, side=1):
    """Far points in the bins 63 and 0, one on their flank, one too far, and others in between."""
    bins = np.r_[np.arange(n_crowded - 1) % 2 * 63, 0, 1, 8 + np.arange(n_elsewhere) % 48]
    residual = side * np.where(np.arange(len(bins)) == n_crowded - 1, 99.0, 5.0)
    return outliers._repeats(bins, residual, np.full(64, 100))


@pytest.mark.parametrize("side", [1, -1])
@pytest.mark.parametrize(("n_elsewhere", "usual"), [(0, 3 / 4803), (192, (33 * 4 + 3) / 4803)])
def test_far_points_repeat_if_chance_would_not_crowd_them_at_one_phase(n_elsewhere, usual, side):
    """`usual` is their rate in the 48 quietest bins. A false crowd has the chance 1e-4 in all."""
    needed = int(stats.binom.isf(1e-4 / 128, 200, usual)) + 1
    assert not repeating(needed - 1, n_elsewhere, side).any()
    assert repeating(needed, n_elsewhere, side)[: needed - 1].all()
    found = repeating(40, n_elsewhere, side)
    assert list(np.flatnonzero(found)) == [*range(39), 40]


@pytest.mark.parametrize("size", [2000, 60_000])
@pytest.mark.parametrize("phase", [0.25, 0.75], ids=["crest", "trough"])
def test_a_point_is_far_from_six_robust_deviations_on_at_any_phase(size, phase, units):
    rng = np.random.default_rng(6)
    time = np.sort(rng.uniform(0, 4, size))
    noise = rng.uniform(-0.01, 0.01, size)
    scale = stats.median_abs_deviation(noise, scale="normal")
    at = np.flatnonzero(abs(50 * time % 1 - phase) < 0.02)[::-9][:4][::-1]
    noise[at] = scale * np.array([5.6, -5.6, 6.4, -6.4])
    values = 7 + np.sin(100 * np.pi * time) + 0.3 * np.cos(140 * np.pi * time) + noise
    series = units.series(values, time=time)
    indices, residuals = outliers._far_points(series, np.divide([50, 70], units.second))
    assert list(indices) == list(at[2:])
    np.testing.assert_allclose(residuals / units.volt, noise[at[2:]], rtol=0.03)


def test_in_a_trace_a_far_point_must_also_lie_beyond_the_other_values(units):
    time = np.arange(2000) / 1000.3
    values = 7 + np.cos(100 * np.pi * time) + NOISE[:2000]
    spread = stats.median_abs_deviation(values, scale="normal")
    values[[10, 50, 90, 130]] = 7 + spread * np.array([2.8, -2.8, 3.2, -3.2])
    for nyquist, expected in ((500, [90, 130]), (np.inf, [10, 50, 90, 130])):
        series = units.series(values, time=time, nyquist=nyquist)
        assert list(find_far(series, 50 / units.second).outliers) == expected
    assert not len(find_far(series.take(slice(39)), 50 / units.second).outliers)
