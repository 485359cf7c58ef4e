"""Each formula behind an error bar, against a dense or a finite-difference twin.

With fewer than 40 spare samples the errors are those for white noise, which a twin gives exactly.
"""

from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from helpers import wrapped
from scipy import optimize, stats

from ldv_lab.wave import frequency_search, phasor
from ldv_lab.wave.covariance import solve, with_frequency
from ldv_lab.wave.demodulation import track_phase
from ldv_lab.wave.fit import Request, fit_wave
from ldv_lab.wave.normal_equations import Line, reduce
from ldv_lab.wave.series import Followed, Series
from ldv_lab.wave.spectrum import spectrum

RNG = np.random.default_rng(1)
# The samples crowd at the start, so that the phase at the middle depends on the frequency.
TIME = 0.3 + np.sort(RNG.random(40)) ** 3
TRUTH = [2, 0.5, 1.0, 0.2, -2.0, 4.1]
LINES = [Line(0, 1), Line(0, 2)]


def model(time, mean, first, first_phase, second, second_phase, frequency):
    angle = 2 * np.pi * frequency * time
    harmonic = second * np.cos(2 * angle + second_phase)
    return mean + first * np.cos(angle + first_phase) + harmonic


VALUES = RNG.normal(model(TIME, *TRUTH), 0.002)
SERIES = Series(TIME, VALUES)


def listed(found, end=""):
    columns = [found[f"harmonic_{name}{end}"][1] for name in ("amplitude", "phase")]
    return np.transpose(columns).ravel()


@pytest.mark.parametrize("origin", [0, -1, 2])
def test_phases_and_errors_at_time_zero_are_those_of_nonlinear_least_squares(origin):
    request = Request(harmonics=2, refine_frequency=True, probed=2, find_tones=False)
    wave = fit_wave(SERIES, 4.0, request)
    found = wave.variables(Fraction(origin))
    start = [2, *listed(found), found["fitted_frequency"]]
    best, covariance = optimize.curve_fit(model, TIME + origin, VALUES, start)
    stds = np.sqrt(np.diag(covariance))
    assert np.all(np.abs(start - best)[1:] < 0.05 * stds[1:])
    ours = np.r_[listed(found, "_std"), found["fitted_frequency_std"]]
    np.testing.assert_allclose(ours, stds[1:], rtol=0.01)


def test_an_error_of_the_phase_s_zero_counts_once_for_each_order():
    wave = fit_wave(SERIES, 4.1, Request(harmonics=3))
    plain, timed = (wave.variables(timing_var=each)["harmonic_phase_std"][1] for each in (0, 0.01))
    np.testing.assert_allclose(np.sqrt(timed**2 - plain**2), [0.1, 0.2, 0.3])


def test_an_error_of_a_reference_s_frequency_moves_the_wave_as_a_refit_would():
    def fitted(offset, std):
        turns = 4.1 * TIME + offset * (TIME - SERIES.epoch)
        series = replace(SERIES, turns=turns, followed=Followed((4.1,), (std,), False))
        return solve(series, reduce(series, [4.1], LINES))

    shift = (fitted(1e-4, 0).values - fitted(-1e-4, 0).values) / 2e-4 * 0.01
    added = fitted(0, 0.01).covariance - fitted(0, 0).covariance
    np.testing.assert_allclose(added, np.outer(shift, shift), atol=0.03 * shift @ shift)
    widened = fitted(0, 0.01).wave()[1] - fitted(0, 0).wave()[1]
    np.testing.assert_allclose(widened, added[1:3, 1:3], rtol=1e-6)


def test_on_two_clocks_the_reference_s_frequency_error_is_carried_to_time_zero_too():
    def phase_std(std):
        series = replace(SERIES, turns=4.1 * TIME, followed=Followed((4.1,), (std,), True))
        wave = fit_wave(series, 4.1, Request(harmonics=2, refine_frequency=True))
        return wave.variables(Fraction(5))["phase_std"]

    lever = 2 * np.pi * (5 + SERIES.epoch)
    assert np.sqrt(phase_std(1e-3) ** 2 - phase_std(0) ** 2) == pytest.approx(lever * 1e-3)


def test_rotated_blocks_and_summed_steps_equal_a_new_pass_over_the_samples():
    blocks = reduce(SERIES, [4.1], LINES)  # each block holds one sample, so rotating is exact
    np.testing.assert_allclose(
        blocks.at([4.3]).normal, reduce(SERIES, [4.3], LINES).normal, atol=1e-12
    )
    fit = solve(SERIES, blocks)
    whole, summed = (with_frequency(fit, summed=each) for each in (False, True))
    np.testing.assert_allclose(summed.values, whole.values, atol=1e-12)
    np.testing.assert_allclose(summed.inverse, whole.inverse, atol=1e-9)


def test_the_wave_s_history_is_a_fit_to_each_stretch():
    time = np.arange(3072) / 1024
    phasors = np.array([1, 1.2j, -0.7])
    values = (phasors[time.astype(int)] * np.exp(2j * np.pi * 64 * time)).real
    values += np.random.default_rng(2).normal(0, 0.01, time.size)
    wave = fit_wave(Series(time, values), 64, Request(probed=1, find_tones=False))
    middles, found, errors = wave.history(3)
    np.testing.assert_allclose(middles, [0.5, 1.5, 2.5], atol=0.02)
    np.testing.assert_allclose(
        found * np.exp(-128j * np.pi * wave.fit.series.epoch), phasors, atol=0.03
    )
    np.testing.assert_allclose(errors, np.sqrt(3 * np.trace(wave.fit.wave()[1]) / 2), rtol=0.02)


def test_the_periodogram_is_the_sum_over_the_samples_and_its_summit_the_tone():
    time = np.sort(np.random.default_rng(3).uniform(2, 3, 2000))
    values, weights = 5 + np.cos(2 * np.pi * 101.3 * time), 1 + time
    found = spectrum(Series(time, values, weights), 90, 110)
    terms = weights * (values - np.average(values, weights=weights))
    dense = np.abs(np.exp(-2j * np.pi * np.outer(found.frequency, time)) @ terms) ** 2
    np.testing.assert_allclose(found.power, dense, atol=0.03 * dense.max())
    assert found.summit(found.peaks()[0]) == pytest.approx(101.3, abs=0.03)


def test_the_floor_of_white_noise_is_its_mean_power():
    values = np.random.default_rng(4).normal(0, 2, 8192)
    found = spectrum(Series(np.arange(8192.0), values), 0, 0.5)
    assert found.floor().mean() == pytest.approx(4 * 8192, rel=0.1)


@pytest.mark.parametrize("dof", [3, 30])
def test_the_radii_are_quantiles_of_the_f_distribution(dof):
    assert phasor.radius_squared(0.01, dof) == pytest.approx(2 * stats.f.isf(0.01, 2, dof))
    assert phasor.student_squared(0.01, dof) == pytest.approx(stats.f.isf(0.01, 1, dof))
    assert phasor.radius_squared(0.01, np.inf) == pytest.approx(stats.chi2.isf(0.01, 2))
    limit = phasor.upper_limit(np.array([3.0, 4.0]), np.diag([0.01, 0.04]), dof)
    assert limit == pytest.approx(5 + 0.2 * np.sqrt(2 * stats.f.isf(0.05, 2, dof)))


def test_a_search_ends_halfway_to_the_next_tone_and_at_the_nyquist_frequency():
    band = frequency_search.band
    assert band(SERIES, 100) == pytest.approx((95, 105))
    assert band(SERIES, 100, [96, 100, 102, 300]) == pytest.approx((98, 101))
    assert band(replace(SERIES, nyquist=103), 100) == pytest.approx((95, 103))


@pytest.mark.slow
def test_the_errors_of_a_followed_phase_are_its_scatter_between_repeats():
    rng, time = np.random.default_rng(5), np.arange(8000) / 8000
    cycles = 400 * time + 0.2 * np.sin(9 * time)
    means, jitters, tracks = [], [], []
    for _ in range(40):
        tracks.append(track_phase(Series(time, rng.normal(np.cos(2 * np.pi * cycles), 0.3)), 400))
        errors = wrapped(2 * np.pi * (tracks[-1].turns(time) - cycles))
        means.append(errors.mean())
        jitters.append(np.mean(errors**2))
    tracking_var = np.mean([track.tracking_var for track in tracks])
    assert tracking_var == pytest.approx(2 * 0.3**2 / 8000, rel=0.15)  # the Cramér-Rao bound
    assert np.var(means) == pytest.approx(tracking_var, rel=4 * np.sqrt(2 / 40))
    assert 0.5 < np.mean([track.jitter_var for track in tracks]) / np.mean(jitters) < 4


@pytest.mark.slow
def test_the_best_of_a_band_of_noise_is_a_tone_as_often_as_the_risk_says():
    rng, time, found = np.random.default_rng(6), np.arange(1024) / 1024, []
    for _ in range(200):
        series = Series(time, rng.standard_normal(1024))
        band = spectrum(series, 200, 300)
        fit = solve(series, reduce(series, [band.summit(band.peaks()[0])], [Line()]))
        found.append(frequency_search.is_tone(fit, Line(), 0.3, searched=100))
    assert 0.03 < np.mean(found) < 0.3 + 3 * np.sqrt(0.3 * 0.7 / 200)
