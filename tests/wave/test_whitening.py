"""The whitened fit, against dense linear algebra, the exact bound and the scatter of repeats."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
import scipy
from helpers import assert_share, assert_variance, wrapped

import ldv
from ldv_lab.studies import duct
from ldv_lab.wave import whitening
from ldv_lab.wave.correlation import Correlation

pytestmark = pytest.mark.filterwarnings("error::ldv.LdvWarning")
DUCT = duct.Duct(1000, 1, 10, 1, integral_time=5e-3, noise_rms=0.15, data_rate=1e4, duration=0.3)


def record(seed, case=DUCT):
    time, velocity = duct.simulate_particles(case, np.random.default_rng(seed))
    return {"t": time, "u": velocity}


def dense(time, integral_time, white_share):
    turbulence = np.exp(-np.abs(time[:, None] - time) / integral_time)
    return (1 - white_share) * turbulence + white_share * np.eye(len(time))


@pytest.mark.parametrize("size", [1, 2, 60])
def test_the_banded_transform_is_the_dense_one_also_for_equal_times(size):
    rng = np.random.default_rng(1)
    time, rows = np.sort(rng.integers(0, 80, size)) / 100, rng.normal(size=(3, size))
    matrix, correlation = dense(time, 0.07, 0.2), Correlation(0.07, 0.2)
    whitened, log_determinant = correlation.whiten(time, rows)
    np.testing.assert_allclose(whitened.T, np.linalg.solve(np.linalg.cholesky(matrix), rows.T))
    assert log_determinant == pytest.approx(np.linalg.slogdet(matrix)[1])
    np.testing.assert_allclose(correlation.solve(time, rows).T, np.linalg.solve(matrix, rows.T))


def test_the_noise_is_the_most_likely_one_and_the_wave_its_dense_fit():
    data = record(2, replace(DUCT, duration=0.03, integral_time=2e-3))
    columns = np.c_[duct.design_matrix(data["t"], 1000), data["u"]]

    def fitted(numbers):
        root = np.linalg.cholesky(dense(data["t"], *numbers))
        rows = scipy.linalg.solve_triangular(root, columns, lower=True)
        parts, [squares] = np.linalg.lstsq(rows[:, :-1], rows[:, -1])[:2]
        return parts, len(rows) * np.log(squares) + 2 * np.log(np.diag(root)).sum(), squares

    result = ldv.analyze(data, frequency=1000, whiten=True)
    ours = result.integral_time.item(), (result.noise_std / result.velocity_rms).item() ** 2
    parts, deviance, squares = fitted(ours)
    np.testing.assert_allclose(
        [result.mean_flow, result.amplitude], [parts[0], np.hypot(*parts[1:])]
    )
    assert result.velocity_rms == pytest.approx(np.sqrt(squares / (len(columns) - 3)))
    assert result.residual_rms == pytest.approx(
        np.linalg.norm(columns @ np.r_[parts, -1]) / len(columns) ** 0.5, rel=1e-5
    )
    best = scipy.optimize.minimize(lambda x: fitted(np.exp(x))[1], np.log([2e-3, 0.02]), tol=1e-2)
    assert deviance < best.fun + 0.3  # one unit is one standard error


@pytest.mark.slow
def test_it_reaches_the_bound_with_honest_errors_and_plans_the_next_record():
    rng, results, excess, bounds = np.random.default_rng(3), [], [], []
    for _ in range(50):
        time, velocity = duct.simulate_particles(DUCT, rng)
        columns = duct.design_matrix(time, 1000)
        best, bound = duct.generalised_least_squares(DUCT, time, columns, velocity)
        results.append(ldv.analyze({"t": time, "u": velocity}, frequency=1000, whiten=True))
        excess.append(results[-1].amplitude.item() - np.hypot(*best[1:]))
        bounds.append(bound[1, 1])
    found = {name: np.array([each[name].item() for each in results]) for name in results[0]}
    # Any unbiased fit has the variance of the best one, plus that of its difference from it.
    assert 1 + np.mean(np.square(excess)) / np.mean(bounds) < 1.1**2
    misses = [
        (found["amplitude"] - 1) / found["amplitude_std"],
        found["phase"] / found["phase_std"],
    ]
    assert_variance(misses, 1)
    assert_variance((found["mean_flow"] - 10) / found["mean_flow_std"], 1)
    noise = {
        "velocity_rms": np.hypot(1, 0.15),
        "noise_std": 0.15,
        "integral_time": 5e-3,
        "data_rate": 1e4,
    }
    for name, truth in noise.items():
        assert found[name].mean() == pytest.approx(truth, abs=4 * found[name].std() / 50**0.5), name
    trial = ldv.analyze(
        record(4, replace(DUCT, amplitude=0, duration=2)), frequency=1000, whiten=True
    )
    planned = ldv.plan(
        **{name: trial[name] for name in noise},
        **{"frequency": 1000, "amplitude": 1, "mean_flow": 10, "duration": 0.3, "coverage": 1},
        whiten=True,
    )
    assert planned.amplitude_error == pytest.approx(np.sqrt(np.mean(bounds)), rel=0.15)


def von_karman(rng, time, integral_time):
    """Turbulence of variance 1 whose spectrum falls with the power −5/3, on a grid of 5 µs."""
    frequency = np.fft.rfftfreq(2**17, 5e-6)
    spectrum = (1 + 70.8 * (frequency * integral_time) ** 2) ** (-5 / 6)
    fine = np.fft.irfft(np.sqrt(spectrum) * (rng.normal(size=(len(frequency), 2)) @ [1, 1j]))
    return fine[(time / 5e-6).astype(int)] / fine.std()


@pytest.mark.long
def test_another_spectrum_with_outliers_and_a_second_tone_keeps_the_gain_and_the_errors():
    rng, misses, errors = np.random.default_rng(5), {False: [], True: []}, []
    for _ in range(100):
        time = np.sort(rng.uniform(0, 0.5, 5000))
        values = von_karman(rng, time, 5e-3) + np.cos(2000 * np.pi * time) + np.cos(9000 * time)
        values[rng.choice(5000, 20)] += 15
        for whiten, found in misses.items():
            with warnings.catch_warnings(action="ignore", category=ldv.LdvWarning):
                result = ldv.analyze({"t": time, "u": values}, frequency=1000, whiten=whiten)
            found += [result.amplitude.item() - 1, result.phase.item()]
        errors += [result.amplitude_std.item(), result.phase_std.item()]
    print(gain := np.linalg.norm(misses[False]) / np.linalg.norm(misses[True]))
    assert gain > 1.6
    assert_share(np.abs(misses[True]) < 2 * np.array(errors), 0.954)


def test_white_noise_gives_the_plain_fit_and_no_advice():
    data = record(6, replace(DUCT, turbulence_rms=0))
    plain, whitened = (ldv.analyze(data, frequency=1000, whiten=each) for each in (False, True))
    assert (plain.amplitude, plain.amplitude_std) == (whitened.amplitude, whitened.amplitude_std)
    assert whitened.noise_std == whitened.velocity_rms and whitened.integral_time == 0
    assert "whiten" not in plain.reading.item() and "velocity_rms" not in plain


@pytest.mark.parametrize(("frequency", "is_worthwhile"), [(1000, True), (20, False)])
def test_the_summary_says_what_whitening_would_gain_if_that_is_a_third(frequency, is_worthwhile):
    data = record(7, replace(DUCT, frequency=frequency, duration=1))
    plain, whitened = (ldv.analyze(data, frequency=frequency, whiten=w) for w in (False, True))
    gain = (plain.amplitude_std / whitened.amplitude_std).item()
    advice = [line for line in ldv.summary(plain).splitlines() if "whiten=True" in line]
    assert len(advice) == is_worthwhile == (gain > 1.5)
    for line in advice:
        assert float(line.split("about ")[1].split()[0]) == pytest.approx(gain, rel=0.25)


def test_a_tone_on_a_slow_drift_is_found():
    time = np.arange(1500) / 50
    values = 0.2 * (time / 15 - 1) ** 2 + 0.017 * np.cos(np.pi / 2 * time + 0.8)
    data = {"t": time, "u": np.random.default_rng(8).normal(values, 0.003)}
    plain, whitened = (ldv.analyze(data, frequency=0.25, whiten=each) for each in (False, True))
    assert not plain.tone_detected and "whiten=True" in plain.reading.item()
    assert abs(whitened.amplitude - 0.017) < 3 * whitened.amplitude_std < 0.005


def test_it_works_with_harmonics_tones_a_reference_and_a_free_frequency():
    data = record(9, replace(DUCT, amplitude=0, duration=2))  # several chunks
    angle = 2 * np.pi * 1003 * data["t"]
    data["u"] += 0.3 * np.cos(angle + 0.8) + 0.1 * np.cos(2 * angle) + 0.2 * np.cos(1.3 * angle)
    data["drive"] = np.random.default_rng(9).normal(np.cos(angle) + np.cos(1.3 * angle), 0.01)
    asked = {"column": "u", "tones": [1000, 1300], "harmonics": 2}
    for more in ({"refine_frequency": True}, {"reference": "drive"}):
        plain, result = (ldv.analyze(data, whiten=each, **asked, **more) for each in (False, True))
        misses = result.harmonic_amplitude - [[0.3, 0.1], [0.2, 0]]
        assert np.all(abs(misses) < 4 * result.harmonic_amplitude_std)
        assert abs(wrapped(result.phase[0] - 0.8)) < 4 * result.phase_std[0]
        assert np.all(result.amplitude_std < plain.amplitude_std / 2)


def test_a_search_finds_a_tone_that_only_the_whitened_fit_resolves():
    data = record(10, replace(DUCT, amplitude=0.04, frequency=1031, duration=1))
    result = ldv.analyze(data, frequency=1000, refine_frequency=True, whiten=True)
    assert not ldv.analyze(data, frequency=1000, refine_frequency=True).tone_detected
    assert result.tone_detected and abs(result.fitted_frequency - 1031) < 1


def test_times_that_are_shared_and_rows_that_are_doubled_do_not_break_it():
    data = record(11)
    clean = ldv.analyze(data, frequency=1000, whiten=True)
    doubled = {name: values[np.sort(np.r_[:2800, :2800:9])] for name, values in data.items()}
    for damaged in (data | {"t": data["t"].round(5)}, doubled):
        with warnings.catch_warnings(action="ignore", category=ldv.ReadingWarning):
            result = ldv.analyze(damaged, frequency=1000, whiten=True)
        assert abs(result.amplitude - clean.amplitude) < clean.amplitude_std
        assert result.amplitude_std < 1.2 * clean.amplitude_std


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"phase_column": "angle"}, "whiten needs the time of each row"),
        ({"frequency": 5, "fringe_spacing": 1e-6}, "whiten is for a file of velocities"),
        ({"frequency": 5, "transit_weighting": True}, "weights of its own"),
    ],
)
def test_what_cannot_be_whitened_is_refused(options, message):
    data = record(12)
    data = {"angle [deg]": data["t"] * 1000 % 1 * 360, "u": data["u"]}
    with pytest.raises(ValueError, match=message):
        ldv.analyze(data, column="u", whiten=True, **options)


def turbulent(white_share, size=20_000, steps=30, seed=13):
    """(times, noise of variance 9), with an integral time of 1 s that holds `steps` particles."""
    shares = {"turbulence_rms": 3 * (1 - white_share) ** 0.5, "noise_rms": 3 * white_share**0.5}
    case = duct.Duct(1, 0, 0, integral_time=1, data_rate=steps, duration=size / steps, **shares)
    return duct.simulate_particles(case, np.random.default_rng(seed))


@pytest.mark.parametrize(("white_share", "steps"), [(0.02, 30), (0.2, 30), (0.6, 30), (0.2, 3)])
def test_the_quick_estimate_of_the_correlation_is_near_the_truth(white_share, steps, units):
    time, noise = turbulent(white_share, steps=steps)
    found = whitening._rough_correlation((time + 99) * units.second, noise * units.volt)
    assert found.integral_time / units.second == pytest.approx(1, rel=0.25)
    assert found.white_share == pytest.approx(white_share, rel=0.15)


def test_the_quick_estimate_copes_with_noise_that_is_all_white_or_all_smooth():
    time = np.arange(2000.0)
    white = whitening._rough_correlation(time, np.random.default_rng(14).normal(size=2000))
    smooth = whitening._rough_correlation(time, np.sin(time / 50))
    assert 0.5 < white.white_share <= 1 and 0 < white.integral_time < 5
    assert 1e-5 < smooth.white_share < 1e-4 and smooth.integral_time > 50


def test_the_deviance_is_that_of_a_multivariate_normal_at_the_best_wave_and_variance():
    rng = np.random.default_rng(15)
    pieces = [(np.sort(rng.random(size)), rng.normal(size=(3, size))) for size in (20, 30)]
    rows = np.hstack([rows for _, rows in pieces])

    def exact(*numbers):
        matrix = scipy.linalg.block_diag(*(dense(time, *numbers) for time, _ in pieces))
        weighted = rows[:2] @ np.linalg.inv(matrix)
        left = rows[2] - np.linalg.solve(weighted @ rows[:2].T, weighted @ rows[2]) @ rows[:2]
        variance = left @ np.linalg.solve(matrix, left) / 50
        return -2 * scipy.stats.multivariate_normal(cov=variance * matrix).logpdf(left)

    first, second = (
        whitening._deviance(Correlation(*each), pieces) for each in [(0.1, 0.3), (1, 1)]
    )
    assert first - second == pytest.approx(exact(0.1, 0.3) - exact(1, 1))


@pytest.mark.parametrize("steps", [0.5, 30])
def test_the_correlation_is_found_in_any_units_and_from_a_few_chunks(steps, units):
    time, noise = turbulent(0.1, size=50_000 if steps > 1 else 5000, steps=steps)
    wave = units.wave(noise, None, time=time, frequency=0.37)
    found = whitening.fit_correlation(wave.fit, [wave.line])
    assert found.integral_time / units.second == pytest.approx(1, rel=0.2)
    assert found.white_share == pytest.approx(0.1, rel=0.3)


@pytest.mark.parametrize(("rho", "is_found"), [(0.08, False), (0.11, True)])
def test_a_correlation_must_be_too_strong_for_one_white_record_in_a_hundred(rho, is_found, units):
    """Between neighbours, 1000·ρ² must exceed 9.2, that quantile of χ² for two unknowns."""
    phases = np.exp(2j * np.pi * np.random.default_rng(16).random(501))
    spectrum = phases / (1 - rho * np.exp(-2j * np.pi * np.arange(501) / 1000))
    wave = units.wave(np.fft.irfft(spectrum), None, time=np.arange(1000.0), frequency=0.25)
    assert (whitening.fit_correlation(wave.fit, [wave.line]) is not None) == is_found


def test_too_few_samples_or_no_noise_show_no_correlation(units):
    time, noise = turbulent(0.01, size=200)
    for values, size in ((noise, 42), (np.cos(2 * np.pi * time), 200)):
        wave = units.wave(values[:size], None, time=time[:size], frequency=1)
        assert whitening.fit_correlation(wave.fit, [wave.line]) is None
        assert whitening.likely_gain(wave) == 1


@pytest.mark.parametrize("periods", [50, 500, 50_000])
@pytest.mark.parametrize(("size", "most"), [(1000, 1000), (64_000, 4000), (300_000, 8192)])
def test_a_trial_takes_a_few_thousand_samples_with_a_period_for_each_cosine(
    size, most, periods, units
):
    time = np.arange(size) / size
    wave = units.wave(np.cos(99 * time), time=time, frequency=periods + 0.3)
    part = time[whitening._trial_part(wave)]
    assert len(part) == most
    assert 0.7 * min(periods, 128) < periods * np.ptp(part) < max(130, 1.01 * periods * most / size)


@pytest.mark.parametrize(
    ("white_share", "is_worth_a_trial"), [(0.05, True), (0.3, True), (0.55, False)]
)
def test_the_likely_gain_is_the_ratio_of_the_exact_errors(white_share, is_worth_a_trial, units):
    time, noise = turbulent(white_share, size=4000)
    setup = {"frequency": 9, "amplitude": 1, "mean_flow": 1, "data_rate": 30, "duration": 99}
    setup |= {"velocity_rms": 1, "noise_std": white_share**0.5, "integral_time": 1}
    plain, white = (ldv.plan(**setup, whiten=each).amplitude_error.item() for each in (False, True))
    found = whitening.likely_gain(units.wave(noise, None, time=time, frequency=9))
    assert found == (pytest.approx(plain / white, rel=0.2) if is_worth_a_trial else 1)
