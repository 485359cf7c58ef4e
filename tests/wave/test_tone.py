"""Error bars, tone detection and warnings, on coloured noise and on real flows."""

import numpy as np
import pytest
from helpers import assert_share, assert_variance, real_file
from scipy import signal

from ldv import phasor
from ldv.wave import tone


def fit(time, values, frequency, **options):
    return tone.fit_tone(time, values, frequency, np.ones(len(time)), **options)


def detected(result):
    return phasor.tone_verdict(result.parts, result.covariance, result.dof)["tone_detected"]


def turbulence(rng, even):
    """Two seconds of red noise, sampled evenly or by randomly arriving particles."""
    fine = signal.lfilter([0.1], [1, -0.98], rng.standard_normal(21_000))[1000:]
    index = np.arange(0, 20_000, 5) if even else np.sort(rng.choice(20_000, 2000, replace=False))
    return index / 1e4, 3 + fine[index]


@pytest.mark.parametrize("even", [True, False])
@pytest.mark.parametrize("frequency", [20, 313])
def test_errors_hold_in_red_noise(even, frequency):
    rng = np.random.default_rng(1)
    alarms, wave_hits, mean_hits, limits, strays = [], [], [], [], []
    for _ in range(500):
        time, values = turbulence(rng, even)
        options = {"nyquist": 1000} if even else {}
        alarms.append(detected(fit(time, values, frequency, **options)))
        result = fit(
            time, values + 0.5 * np.cos(2 * np.pi * frequency * time + 1), frequency, **options
        )
        wave = (result.parts, result.covariance, result.dof)
        estimate = phasor.polar(*wave)
        wave_hits.append(abs(estimate["amplitude"] - 0.5) < 2 * estimate["amplitude_std"])
        mean_hits.append(abs(result.mean - 3) < 2.12 * result.mean_var**0.5)  # Student, 16 dof
        limits.append(phasor.tone_verdict(*wave)["amplitude_limit"] > 0.5)
        strays += result.strays
    assert_share(alarms, 0.01)
    assert_share(wave_hits, 0.95)
    assert_share(mean_hits, 0.95)
    assert np.mean(limits) > 0.95 and not strays


def test_white_noise_gives_the_cramer_rao_bound():
    rng, time = np.random.default_rng(2), np.arange(2000) / 1e3
    results = [fit(time, rng.standard_normal(2000), 100, nyquist=500) for _ in range(300)]
    assert_variance([result.parts for result in results], 2 / 2000)
    variances = [result.covariance[0, 0] for result in results]
    assert np.mean(variances) == pytest.approx(2 / 2000, rel=4 / np.sqrt(300 * 64))


@pytest.mark.parametrize(
    ("name", "skip", "column"),
    [("dantec-steady.txt", 6, 2), ("dantec-outliers.txt", 6, 2), ("lda-headerless.txt", 0, 3)],
)
def test_real_unforced_flows_and_added_tones(name, skip, column):
    time, values = np.loadtxt(real_file(name), skiprows=skip, usecols=(1, column)).T
    time, size = time / 1e3, np.subtract(*np.percentile(values, [75, 25]))
    alarms, hits = [], []
    for frequency in (5 + 2 * np.arange(400)) / np.ptp(time):  # two steps apart: independent
        for amplitude in (0, size):
            data = values + amplitude * np.cos(2 * np.pi * frequency * time + 1)
            keep = ~tone.find_outliers(time, data, frequency, is_trace=False)
            result = fit(time[keep], data[keep], frequency)
            estimate = phasor.polar(result.parts, result.covariance, result.dof)
            if amplitude:
                hits.append(abs(estimate["amplitude"] - amplitude) < 2 * estimate["amplitude_std"])
            else:
                alarms.append(detected(result))
    print(name, np.mean(alarms), np.mean(hits))
    assert_share(alarms, 0.01)
    assert_share(hits, 0.95)


@pytest.mark.parametrize("even", [True, False])
@pytest.mark.parametrize("actual", [100.1, 100.5, 97, 200 * np.pi, 50 / np.pi])
def test_a_tone_in_the_wrong_place_is_named(even, actual):
    time, values = turbulence(np.random.default_rng(3), even)
    values = values + 2 * np.cos(2 * np.pi * actual * time)
    [(frequency, amplitude)] = fit(time, values, 100, nyquist=1000 if even else np.inf).strays
    assert frequency == pytest.approx(actual, abs=0.03) and amplitude == pytest.approx(2, rel=0.1)


@pytest.mark.parametrize("is_trace", [True, False])
def test_outliers_are_found_beside_a_strong_tone_and_only_they(is_trace):
    rng, time = np.random.default_rng(4), np.arange(1000) / 1e3
    values = np.cos(2 * np.pi * 50 * time)
    assert not tone.find_outliers(time, values, 50, is_trace=is_trace).any()
    values += 0.01 * rng.standard_normal(1000)
    values[[5, 500]] += [5, -1e6]
    assert list(np.flatnonzero(tone.find_outliers(time, values, 50, is_trace=is_trace))) == [5, 500]


@pytest.mark.parametrize(
    "late", [slice(2000, None), slice(-1, None)], ids=["two blocks", "one bad time"]
)
def test_a_long_gap_does_not_shrink_the_errors(late):
    rng, results = np.random.default_rng(5), []
    for _ in range(400):
        time = np.arange(4000) / 1e4
        time[late] += rng.uniform(10, 1000)
        results.append(fit(time, rng.standard_normal(4000), 200, nyquist=5000))
    assert_share([detected(result) for result in results], 0.01)
    assert np.mean([result.covariance[0, 0] for result in results]) == pytest.approx(
        2 / 4000, rel=0.05
    )


@pytest.mark.parametrize("size", [0, 1])
def test_a_distant_noiseless_tone_or_none_is_no_stray(size):
    time = np.arange(4000) / 1e4
    result = fit(time, 0.1 + size * np.round(np.cos(800.6 * np.pi * time), 9), 200, nyquist=5000)
    assert not result.strays and not detected(result)
