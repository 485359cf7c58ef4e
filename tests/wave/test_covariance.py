"""The errors from cosines, against the same estimator in dense matrices and its distribution."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import assert_share, in_other_units
from scipy import linalg, stats

from ldv_lab.wave import phasor
from ldv_lab.wave.covariance import Noise, pooled_if_isotropic, solve, with_floor, with_frequency
from ldv_lab.wave.normal_equations import Line, reduce
from ldv_lab.wave.series import Series

RNG = np.random.default_rng(1)
TIME = np.sort(RNG.uniform(2, 5, 120))
LINES = [Line(0), Line(0, 2)]


def fitted(series, frequency, lines=LINES[:1]):
    return solve(series, reduce(series, [frequency], lines))


def noise_of(levels, dof):
    return Noise(np.array(levels, float), np.eye(len(levels)), dof, np.zeros((0, len(levels))))


@pytest.mark.parametrize("spread", [0.3, 3], ids=["even weights", "a few heavy samples"])
@pytest.mark.parametrize("place", [slice(0, 1), slice(1, 3)], ids=["mean", "wave"])
def test_the_cosine_estimate_is_its_dense_form(spread, place):
    rng = np.random.default_rng(2)
    values, weights = rng.normal(5, 2, 120), rng.lognormal(0, spread, 120)
    fit = fitted(Series(TIME, values, weights), 7.3)  # each sample is a block
    turn = np.exp(14.6j * np.pi * (TIME - fit.series.epoch))
    design = np.c_[np.ones(120), turn.real, -turn.imag] * np.sqrt(weights)[:, None]
    estimator = np.linalg.pinv(design)
    leaves = np.eye(120) - design @ estimator
    residual = leaves @ (values * np.sqrt(weights))
    assert fit.white == pytest.approx(residual @ residual / 117)

    # In units of its error in white noise, each sample moves the estimate by its `influence`.
    influence = np.linalg.solve(
        linalg.sqrtm(estimator[place] @ estimator[place].T), estimator[place]
    )
    cosines = np.sqrt(2) * np.cos(np.pi * np.outer(np.arange(1, 21), np.arange(120) + 0.5) / 120)
    movers = cosines[:, None] * influence @ leaves
    pulls, in_white_noise = movers @ residual, movers @ movers.mT
    unbias = np.linalg.inv(linalg.sqrtm(in_white_noise.sum(axis=0)))
    sizes, shares = np.mean(np.sum(movers**2, 2), 1), np.mean(influence**2, axis=0)
    found = fit.cosine_estimate(place, 20)
    np.testing.assert_allclose(found.matrix, unbias @ pulls.T @ pulls @ unbias, rtol=1e-6)
    np.testing.assert_allclose(found.pulls, pulls / np.sqrt(sizes)[:, None], rtol=1e-6)
    assert found.dof == pytest.approx(min(sizes.sum(), 1 / np.sum(shares**2) - 1))
    assert (found.dof > 15) == (spread < 1)


def test_steady_noise_is_taken_to_depend_on_the_phase_in_one_case_of_a_hundred():
    pulls = np.random.default_rng(3).normal(0, 3, (3000, 128, 2))
    levels = np.linalg.eigvalsh(pulls.mT @ pulls / 128)
    found = [pooled_if_isotropic(noise_of(each, 128)) for each in levels]
    assert_share([each.dof == 128 for each in found], 0.01)
    assert {each.dof for each in found} == {128, 256}
    np.testing.assert_allclose([each.levels.sum() for each in found], levels.sum(axis=1))


def test_two_widened_errors_are_students_interval_but_the_floor_is_not_widened():
    widened = with_floor(noise_of([3, 7], 5), 0).levels
    expected = stats.t.interval(stats.norm.cdf(2) - stats.norm.cdf(-2), 5, scale=np.sqrt([3, 7]))
    np.testing.assert_allclose(2 * np.sqrt(widened), expected[1])
    np.testing.assert_allclose(with_floor(noise_of([3, 11], 5), 4).levels, [4, 4 + widened[1]])


def test_the_floor_yields_only_to_noise_that_is_proved_to_be_lower():
    series = Series(TIME, RNG.normal(0, 3, 120))
    fit = fitted(series, 7.3)
    limit = fit.white * stats.chi2.ppf(0.01, 20) / 20
    noise = noise_of([0.98 * limit, 1.02 * limit], 20)
    assert list(fit.floor(noise, 0)) == [fit.rounding, fit.white]
    assert fit.floor(noise, None) == fit.white  # the mean's noise may be far slower than the record
    few_periods, known = fitted(series, 1.2), fitted(replace(series, noise_var=fit.white), 7.3)
    assert all(np.all(each.floor(noise, 0) == each.white) for each in (few_periods, known))


@in_other_units
def test_there_is_a_cosine_for_each_period_and_burst(second, volt):
    series = Series(np.linspace(0, 3, 3000) * second, np.ones(3000))
    counts = [fitted(series, each / second).n_cosines(0) for each in (1, 10.1, 100)]
    assert counts == [8, 30, 128] and fitted(series, 10.1 / second).n_cosines(None) == 16
    bursts = replace(series, starts=np.arange(0, 3000, 300))
    assert fitted(bursts, 10.1 / second).n_cosines(0) == 30 + 9
    without_clock = replace(series.take(slice(500)), turns=np.arange(500) / 7)
    assert fitted(without_clock, np.nan).periods() == 50


@in_other_units
@pytest.mark.parametrize("offset", [0, 1e9])
def test_a_fit_without_noise_has_the_errors_of_its_arithmetic(offset, second, volt):
    values = volt * (offset + 3 * np.cos(14.6 * np.pi * TIME))
    fit = fitted(Series(TIME * second, values), 7.3 / second)
    assert fit.residual / 120 <= fit.rounding == fit.white
    # The sums lose half of the digits of the wave, and the offset loses three of its own.
    assert 1e-8 + 1e-15 * offset < np.sqrt(fit.white) / volt < 1e-7 + 1e-12 * offset


def test_the_whole_covariance_holds_each_groups_own_noise_and_keeps_the_correlations():
    values = np.cos(14.6 * np.pi * TIME) * RNG.normal(3, 1, 120) + np.sin(2 * TIME)
    fit = with_frequency(fitted(Series(TIME, values), 7.3, LINES))
    groups = {None: [slice(0, 1)], 0: [slice(1, 3), slice(3, 5), slice(5, 6)]}
    assert [*map(fit.place, LINES), fit.step_place(0)] == groups[0]
    for tone, places in groups.items():
        for place in places:
            root, noise = linalg.sqrtm(fit.inverse[place, place]), fit.noise(place, tone)
            np.testing.assert_allclose(fit.covariance[place, place], root @ noise.matrix @ root)
    np.testing.assert_allclose(fit.wave(LINES[1])[1], fit.covariance[3:5, 3:5])
    ends = np.ix_([0, 5], [0, 5])
    ours, white = (
        each[ends][0, 1] ** 2 / np.prod(np.diag(each[ends]))
        for each in (fit.covariance, fit.inverse)
    )
    assert ours == pytest.approx(white)


@pytest.mark.parametrize("size", [42, 43])
def test_fewer_than_forty_spare_samples_count_as_white(size):
    fit = fitted(Series(TIME[:size], np.sin(9 * TIME[:size])), 20)
    noise = fit.line_noise()
    assert (noise.dof == size - 3 and not len(noise.pulls)) == (size == 42)


def test_the_remainder_is_the_values_less_the_chosen_lines():
    angle = 14.6 * np.pi * TIME
    fit = fitted(Series(TIME, 5 + np.cos(angle) + 0.3 * np.sin(2 * angle)), 7.3, LINES)
    for each in (fit, with_frequency(fit)):
        np.testing.assert_allclose(each.remainder(slice(None), [Line()]), np.cos(angle), atol=1e-5)


def test_amplitude_and_phase_have_the_errors_that_their_derivatives_give():
    parts, covariance = np.array([-3.0, 4.0]), np.array([[0.05, 0.02], [0.02, 0.03]])

    def as_polar(each):
        return np.array([np.hypot(*each), np.arctan2(each[1], each[0])])

    slopes = (
        np.transpose([as_polar(parts + h) - as_polar(parts - h) for h in 1e-6 * np.eye(2)]) / 2e-6
    )
    found = phasor.polar(parts, covariance, np.inf)
    expected = np.sqrt(np.diag(slopes @ covariance @ slopes.T))
    np.testing.assert_allclose([found["amplitude_std"], found["phase_std"]], expected, rtol=1e-6)
    distance = phasor.distance_squared(parts, covariance)
    assert distance == pytest.approx(parts @ np.linalg.solve(covariance, parts))


@in_other_units
def test_a_distance_stays_finite_along_a_direction_without_noise(second, volt):
    flat = np.diag([0, 4 * volt**2])
    assert phasor.distance_squared(volt * np.array([1e-16, 6]), flat) == pytest.approx(9)
    assert 1e12 < phasor.distance_squared(volt * np.array([2, 0]), flat) < 1e17
    assert phasor.distance_squared(np.array([0, volt]), 0 * flat) == np.inf
    assert phasor.distance_squared(np.zeros(2), 0 * flat) == 0
