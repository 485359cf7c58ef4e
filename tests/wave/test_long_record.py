"""What is special to one long record: its outliers' share, its weights and its phase average."""

import numpy as np
import pytest
from planted import ALONE, FREQUENCY, SIZE, TIME, tone

from ldv_lab.wave import long_record
from ldv_lab.wave.fit import Request

NOISE = np.random.default_rng(1).standard_normal(SIZE)


@pytest.mark.parametrize(
    ("nyquist", "most"), [(np.inf, 0.25), (400, 0.1)], ids=["particles", "trace"]
)
def test_far_points_are_outliers_only_up_to_a_share(nyquist, most, units):
    for count in (int(0.9 * most * SIZE), int(1.1 * most * SIZE)):
        values = tone(1) + 0.01 * NOISE
        at = np.linspace(0, SIZE - 1, count).astype(int)
        values[at] += np.random.default_rng(2).choice([-99, 99], count)
        series = units.series(values, None, nyquist=nyquist / units.second)
        found = long_record.fit_tones(series, [FREQUENCY / units.second], ALONE, False)
        assert len(found.far.outliers) == count
        assert found.n_outliers == (count if count < most * SIZE else 0)


def test_pulses_are_kept_once_the_search_has_found_the_frequency_at_which_they_repeat(units):
    time = np.sort(np.random.default_rng(3).uniform(0, 2, SIZE))
    pulses = 85 * time % 1 < 0.03
    series = units.series(tone(0.02, 85, time) + pulses + 0.01 * NOISE, None, time=time)
    for is_refined in (False, True):
        request = Request(refine_frequency=is_refined, probed=1, find_tones=False)
        found = long_record.fit_tones(series, [FREQUENCY / units.second], request, False)
        assert found.n_outliers == (0 if is_refined else pulses.sum())
        assert len(found.waves[0].fit.series.time) == SIZE - found.n_outliers


def test_the_residual_and_the_mean_are_weighted(units):
    weights = np.random.default_rng(4).uniform(1, 9, SIZE)
    values = 5 + tone(1) + NOISE / weights
    wave = units.wave(values, None, weights=weights)
    design = np.transpose([1 + 0 * TIME, tone(1), tone(1j)])
    best = np.linalg.solve(design.T * weights @ design, design.T * weights @ values)
    rms = np.sqrt(np.average((values - design @ best) ** 2, weights=weights))
    assert long_record.residual_rms(wave.fit) == pytest.approx(rms * units.volt)
    assert long_record.estimates(wave)["mean_flow"] == pytest.approx(best[0] * units.volt)


def shifts(units, errors, scatter=0.0, n_unknown=0, phase=np.pi - 0.001):
    """What transit times change, if they lower the mean of a turbulent flow by so many `errors`.

    They are 1/speed times a factor that scatters, and the turbulence is made orthogonal to that.
    """
    rng = np.random.default_rng(5)
    factor = 1 + scatter * rng.choice([-1, 1], SIZE)
    others = np.transpose(
        [each * k for each in (1 + 0 * TIME, tone(1), tone(1j)) for k in (1, factor - 1)]
    )
    turbulence = rng.uniform(-1, 1, SIZE)
    turbulence -= others @ np.linalg.lstsq(others, turbulence)[0]
    values = 10 + tone(0.1 * np.exp(1j * phase)) + turbulence / turbulence.std()
    transit = 3e-6 * factor / values
    transit[:n_unknown] = np.nan
    # The harmonic mean of 10 ± 1 is lower by 0.1, and the mean's error is the amplitude's over √2.
    wave = units.wave(values, np.sqrt(2) * 0.1 / errors)
    return long_record.shift_by_weights(wave, transit * units.second), values


def test_velocity_bias_is_named_from_two_errors_on(units):
    assert not shifts(units, 1.8)[0]
    found, values = shifts(units, 2.2)
    means = np.array([values.mean(), 1 / np.mean(1 / values)]) * units.volt
    assert list(found) == ["mean_flow"] and found["mean_flow"] == pytest.approx(means, rel=1e-4)


def test_transit_times_that_scatter_or_are_mostly_missing_prove_no_bias(units):
    """A scatter of 0.9 moves the mean by 0.9 errors, and three times that may be chance."""
    assert not shifts(units, 2.4, scatter=0.9)[0] and shifts(units, 3.1, scatter=0.9)[0]
    assert shifts(units, 4, n_unknown=SIZE // 2 - 9)[0]
    assert not shifts(units, 4, n_unknown=SIZE // 2 + 9)[0]


def test_a_phase_average_is_weighted_and_a_sample_on_an_edge_goes_to_the_later_bin():
    cycles, values = np.array([-0.9, 0.2, 1 / 3 - 1e-12, 7.5]), np.array([1.0, 6, 3, 3])
    found = long_record.phase_average(cycles, values, np.array([4.0, 1, 2, 5]), 3)
    columns = [found[f"phase_bin{end}"][1] for end in ("", "_mean", "_rms", "_count")]
    expected = [np.radians([60, 180, 300]), [2, 3, np.nan], [2, 0, np.nan], [2, 2, 0]]
    np.testing.assert_allclose(columns, expected)
