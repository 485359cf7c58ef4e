"""The shared stage, through `analyze` and `fit_bursts`, against dense fits and sampling error."""

import numpy as np
import pytest
from helpers import assert_share, assert_variance, variance_interval, wrapped
from scipy import optimize, signal

import ldv
from ldv.support.warning_types import (
    issue,
)
from ldv_lab.studies.conditions import run
from ldv_lab.wave import long_record, model_checks
from ldv_lab.wave.fit import Request, fit_wave
from ldv_lab.wave.series import Series

ORDERS = [(0.5, 1.0), (0.2, -2.0), (0.05, 0.3)]


def wave(cycles, orders=ORDERS[:1]):
    return sum(a * np.cos(2 * np.pi * k * cycles + p) for k, (a, p) in enumerate(orders, 1))


def turbulence(rng, even):
    """Two seconds of red noise, sampled evenly or by randomly arriving particles."""
    fine = signal.lfilter([0.1], [1, -0.98], rng.standard_normal(21_000))[1000:]
    index = np.arange(0, 20_000, 5) if even else np.sort(rng.choice(20_000, 2000, replace=False))
    return index / 1e4, 3 + fine[index]


def fit(time, values, frequency, nyquist=np.inf, **asked):
    found = fit_wave(Series(time, values, nyquist=nyquist), frequency, Request(**asked))
    return found, long_record.estimates(found) | found.variables()


def bursts(rng, frequency, orders=ORDERS[:1], count=60, length=60, noise=0.02):
    time = rng.uniform(0, 2, (count, 1)) + np.arange(length) / 1e5
    values = rng.normal(1, 0.1, (count, 1)) + wave(frequency * time, orders)
    values += noise * rng.standard_normal(time.shape)
    return time.ravel(), values.ravel(), np.repeat(np.arange(count), length)


@pytest.mark.slow
@pytest.mark.parametrize(("even", "frequency"), [(True, 20), (True, 313), (False, 20)])
def test_errors_hold_and_nothing_is_doubted_in_red_noise(even, frequency):
    rng, nyquist = np.random.default_rng(1), 1000 if even else np.inf
    alarms, hits, limits, doubted = [], [], [], []
    for _ in range(150):
        time, values = turbulence(rng, even)
        alarms.append(fit(time, values, frequency, nyquist)[0].detected)
        found, result = fit(time, values + wave(frequency * time), frequency, nyquist)
        for name, truth in {"mean_flow": 3, "amplitude": 0.5, "phase": 1}.items():
            hits.append(abs(result[name] - truth) < 2 * result[f"{name}_std"])
        limits.append(result["amplitude_limit"] > 0.5)
        doubted.append(bool(model_checks.check_model(found, "m/s")))
    assert_share(alarms, 0.01)
    assert_share(hits, 0.954)
    assert_share(doubted, 0.007)
    assert np.mean(limits) > 0.95


@pytest.mark.slow
def test_white_noise_gives_the_cramer_rao_bound():
    rng, time = np.random.default_rng(2), np.arange(2000) / 1e3
    waves = [fit(time, rng.standard_normal(2000), 100, 500)[0].fit.wave() for _ in range(300)]
    assert_variance([parts for parts, _, _ in waves], 2 / 2000)
    stated = np.mean([covariance[0, 0] for _, covariance, _ in waves])
    assert abs(10 * np.log10(stated / (2 / 2000))) < 0.5


@pytest.mark.parametrize("fit_with", [ldv.fit_bursts, ldv.fit_bursts_random])
@pytest.mark.filterwarnings("error")
def test_harmonics_and_frequency_are_exact_without_noise(fit_with):
    data = bursts(np.random.default_rng(3), 512.3, ORDERS, noise=0)
    result = fit_with(*data, frequency=500, harmonics=3, refine_frequency=True)
    assert list(result.harmonic) == [1, 2, 3] and result.harmonic_amplitude.units == "m/s"
    found = np.transpose([result.harmonic_amplitude, result.harmonic_phase])
    np.testing.assert_allclose(found, ORDERS, atol=1e-5)
    assert result.fitted_frequency == pytest.approx(512.3, abs=1e-6)
    assert (result.amplitude, result.phase) == tuple(found[0])


def test_a_refined_fit_equals_nonlinear_least_squares():
    rng = np.random.default_rng(4)
    time = np.sort(rng.uniform(3, 5, 3000))
    values = 2 + wave(101.7 * time, ORDERS[:2]) + 0.1 * rng.standard_normal(3000)

    def model(t, mean, a, p, b, q, frequency):
        return mean + wave(frequency * t, [(a, p), (b, q)])

    best, covariance = optimize.curve_fit(model, time, values, [2, 0.5, 1, 0.2, -2, 101.7])
    result = run({"t": time, "u": values}, frequency=100, harmonics=2, refine_frequency=True)[0]

    def listed(end):
        orders = np.transpose([result[f"harmonic_{name}{end}"] for name in ("amplitude", "phase")])
        return np.r_[result[f"mean_flow{end}"], orders.ravel(), result[f"fitted_frequency{end}"]]

    stds = np.sqrt(np.diag(covariance))
    assert np.all(np.abs(listed("") - best) < 0.05 * stds)
    low, high = variance_interval(128, 5)
    assert np.all(
        (low < (listed("_std") / stds)[1:] ** 2) & ((listed("_std") / stds)[1:] ** 2 < high)
    )


@pytest.mark.slow
def test_refined_errors_hold_and_the_search_finds_no_tone_in_noise():
    rng, misses, alarms = np.random.default_rng(5), [], []
    for _ in range(100):
        frequency = rng.uniform(480, 520)
        data = bursts(rng, frequency, ORDERS[:2])
        result = ldv.fit_bursts(*data, frequency=500, harmonics=2, refine_frequency=True)
        misses.append((result.fitted_frequency - frequency) / result.fitted_frequency_std)
        misses.append((result.harmonic_amplitude[1] - 0.2) / result.harmonic_amplitude_std[1])
        misses.append(wrapped(result.phase - 1) / result.phase_std)
        noise = fit(*turbulence(rng, True), 400, 1000, refine_frequency=True)
        alarms.append(noise[0].detected)
        assert noise[0].detected or noise[1]["fitted_frequency_std"] > 10  # anywhere in the band
    assert_share(np.abs(misses) < 2, 0.954)
    assert_share(alarms, 0.01)


def test_a_harmonic_that_is_not_asked_for_does_not_bias_the_wave():
    """Particles that favour some phases make the orders look alike."""
    rng = np.random.default_rng(6)
    time = np.sort(rng.integers(0, 200, 3000) + rng.beta(2, 3, 3000)) / 100
    values = wave(100 * time, ORDERS) + 0.01 * rng.standard_normal(3000)
    result, alone = (fit(time, values, 100, probed=most, find_tones=False)[1] for most in (8, 1))
    assert abs(result["amplitude"] - 0.5) < 4 * result["amplitude_std"] < 0.005
    assert abs(alone["amplitude"] - 0.5) > 0.02


@pytest.mark.parametrize("even", [True, False])
@pytest.mark.parametrize(
    ("actual", "says"),
    [
        (100.02, "lies at 100.0(2|19).*clock drifts.*refine"),
        (97, "lies at (97|96.99).*clock drifts"),
        (200, "stronger tone of 2.* 2 times the stated"),
        (200 * np.pi, "stronger tone of 2.*2π times"),
        (50 / np.pi, "stronger tone of (2|1.9).*over 2π"),
        (615, r"stronger tone of 2.* at 61[45][.\d]* Hz: if"),
    ],
)
def test_a_tone_in_the_wrong_place_is_named(even, actual, says):
    time, values = turbulence(np.random.default_rng(3), even)
    values = values + 2.02 * np.cos(2 * np.pi * actual * time)
    with pytest.warns(UserWarning, match=says):
        issue(run({"t": time, "u": values}, frequency=100)[1])


@pytest.mark.parametrize(
    ("change", "says"),
    [
        (lambda t: 1 + 0.1 * t, "amplitude changes.* from 0.5"),
        (lambda t: np.exp(0.3j * np.sin(4 * t)), "phase changes.*shorter parts of the record$"),
    ],
)
def test_a_wave_that_changes_is_named_in_bursts(change, says):
    time, values, label = bursts(np.random.default_rng(7), 500, [(0, 0)], count=200)
    values += (0.5 * change(time) * np.exp(1000j * np.pi * time)).real
    with pytest.warns(UserWarning, match=says):
        ldv.fit_bursts(time, values, label, frequency=500, refine_frequency=True)


def test_a_stronger_tone_is_named_in_short_bursts():
    with pytest.warns(UserWarning, match="stronger tone of 0.5.* at 123[34]"):
        ldv.fit_bursts(*bursts(np.random.default_rng(8), 1234, count=300), frequency=500)


def test_a_search_says_when_it_is_ambiguous_or_ends_at_its_edge():
    rng, time = np.random.default_rng(9), np.arange(400) / 1e4
    apart = np.r_[time, time + 30]
    values = wave(500 * apart) + 0.3 * rng.standard_normal(800)
    with pytest.warns(UserWarning, match="ambiguous"):
        ldv.fit_bursts(apart, values, apart > 1, frequency=500, refine_frequency=True)
    with pytest.warns(UserWarning, match="edge of the search"):
        ldv.fit_bursts(time, wave(528 * time), 0 * time, frequency=500, refine_frequency=True)


@pytest.mark.slow
@pytest.mark.parametrize("late", [slice(2000, None), slice(-1, None)], ids=["gap", "one bad time"])
def test_a_long_gap_does_not_shrink_the_errors(late):
    rng, waves = np.random.default_rng(5), []
    for _ in range(200):
        time = np.arange(4000) / 1e4
        time[late] += rng.uniform(10, 1000)
        waves.append(fit(time, rng.standard_normal(4000), 200, 5000)[0])
    assert_share([found.detected for found in waves], 0.01)
    stated = np.mean([found.fit.wave()[1][0, 0] for found in waves])
    assert abs(10 * np.log10(stated / (2 / 4000))) < 0.5


def test_a_distant_noiseless_tone_leaks_but_is_no_tone_here():
    time = np.arange(4000) / 1e4
    found = fit(time, 0.1 + np.round(np.cos(800.6 * np.pi * time), 9), 200, 5000)[0]
    [doubt] = model_checks.check_model(found, "m/s")
    assert not found.detected and "stronger tone of 1 m/s lies at 400.3" in str(doubt)


@pytest.mark.parametrize(
    ("asked", "message"),
    [
        ({"harmonics": 0}, "harmonics must be a whole number, at least 1, got 0"),
        ({"harmonics": 65}, "harmonics must be 1 to 64"),
        ({"harmonics": 20, "frequency": 4000}, "at most 12, to stay below the Nyquist"),
        ({"harmonics": 40, "frequency": 5}, "harmonics must be fewer"),
        ({"refine_frequency": "no"}, "refine_frequency must be True or False"),
    ],
)
def test_bad_requests_say_why(asked, message):
    with pytest.raises(ValueError, match=message):
        ldv.fit_bursts(
            *bursts(np.random.default_rng(1), 500, count=4), **{"frequency": 500} | asked
        )


@pytest.mark.parametrize(
    "other",
    [lambda t: 0.05 * t, lambda t: 0.3 * np.cos(2 * np.pi * 4.13 * t)],
    ids=["trend", "tone"],
)
def test_what_leaks_into_the_wave_is_in_its_error(other):
    time = np.arange(10_000) / 1e3
    result = fit(time, other(time) + np.random.default_rng(1).normal(0, 0.01, 10_000), 4, 500)[1]
    assert 0.003 < result["amplitude"] < 3 * result["amplitude_std"]


def test_bursts_that_favour_some_phases_are_named_and_mended():
    rng = np.random.default_rng(2)
    time = (np.arange(200) + rng.uniform(0, 0.15, 200))[:, None] / 500 + np.arange(8) / 1e5
    values = wave(500 * time, [(0.5, 1), (0.03, 0)]) + rng.normal(0, 0.002, time.shape)
    data = time.ravel(), values.ravel(), np.repeat(np.arange(200), 8)
    with pytest.warns(UserWarning, match="only some phases.*harmonics=3"):
        ldv.fit_bursts(*data, frequency=500)
    result = ldv.fit_bursts(*data, frequency=500, harmonics=3)
    assert abs(result.amplitude - 0.5) < 4 * result.amplitude_std


def test_a_record_long_enough_for_threads_equals_dense_least_squares():
    rng = np.random.default_rng(3)
    time = np.sort(rng.uniform(0, 10, 600_000))
    values = wave(50 * time) + rng.standard_normal(time.size)
    columns = np.column_stack(
        [1 + 0 * time, np.cos(100 * np.pi * time), -np.sin(100 * np.pi * time)]
    )
    mean, *parts = np.linalg.lstsq(columns, values)[0]
    result = fit(time, values, 50)[1]
    found = [result["mean_flow"], result["amplitude"]]
    np.testing.assert_allclose(found, [mean, np.hypot(*parts)], rtol=1e-8)
