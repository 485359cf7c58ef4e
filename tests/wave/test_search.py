"""The search for a tone's frequency and for further lines, each rule on both sides of its limit."""

from dataclasses import replace

import numpy as np
import pytest
from planted import ALONE, DURATION, FREQUENCY, SIZE, STEP, TIME, tone
from scipy import optimize, stats

from ldv_lab.wave import frequency_search, lines
from ldv_lab.wave.correlation import Correlation
from ldv_lab.wave.covariance import solve
from ldv_lab.wave.fit import Request, _candidate_lines, fit_wave, fit_waves
from ldv_lab.wave.normal_equations import Line, reduce
from ldv_lab.wave.series import Series
from ldv_lab.wave.spectrum import Spectrum, highest_frequency, spectrum

REFINED = replace(ALONE, refine_frequency=True)
NOISE = np.random.default_rng(1).standard_normal(SIZE)


def fitted(units, values, error=1e-6, frequencies=(FREQUENCY,), orders=(1,), **more):
    series = units.series(values, error, **more)
    asked = [Line(k, order) for order in orders for k in range(len(frequencies))]
    return solve(series, reduce(series, np.divide(frequencies, units.second), asked))


def found_in(units, values, error=0.01, **more):
    """The frequencies in Hz of the lines that the fit adds by itself."""
    wave = units.wave(values, error, Request(), nyquist=SIZE * STEP / 2 / units.second, **more)
    return sorted(line.frequency * units.second for line in wave.lines if not line.is_asked)


@pytest.mark.parametrize("kind", ["shrunk bursts", "correlated"])
def test_the_periodogram_weights_the_samples_as_the_fit_does(kind, units):
    time, rng = TIME[:240] + 7, np.random.default_rng(2)
    values, label = 5 + tone(2, time=time) + rng.normal(0, 0.1, 240), np.arange(240) // 4
    if kind == "correlated":
        more = {"correlation": Correlation(0.01 * units.second, 0.2)}
        covariance = 0.8 * np.exp(-abs(time - time[:, None]) / 0.01) + 0.2 * np.eye(240)
    else:  # flows that scatter by twice the noise
        more = {"starts": np.arange(0, 240, 4), "shrink": np.full(60, 1 - 17**-0.5)}
        covariance = np.eye(240) + 4 * (label == label[:, None])
    found = spectrum(units.series(values, time=time, **more), 70 / units.second, 96 / units.second)
    turns = np.exp(-2j * np.pi * np.outer(found.frequency * units.second, time))
    dense = np.abs(turns @ np.linalg.solve(covariance, values - values.mean())) ** 2
    np.testing.assert_allclose(found.power / units.volt**2, dense, atol=0.02 * dense.max())


@pytest.mark.parametrize("steps", [0.3, 5, 100])
def test_the_periodogram_fills_its_band_with_two_points_a_step_and_eight_at_least(steps, units):
    low, high = FREQUENCY - steps * STEP / 2, FREQUENCY + steps * STEP / 2
    found = spectrum(units.series(tone(1)), low / units.second, high / units.second)
    frequency, needed = found.frequency * units.second, max(2 * steps, 8)
    assert needed - 1 <= len(frequency) < 1.3 * needed
    assert 0 <= frequency[0] - low + 1e-9 < frequency[1] - frequency[0]
    assert found.power.max() == pytest.approx((SIZE / 2 * units.volt) ** 2, rel=0.01)


@pytest.mark.parametrize("size", [1e-60, 1e60])
def test_no_size_of_values_or_weights_overflows_the_periodogram(size):
    series = Series(TIME, size * (1 + tone(1)), np.full(SIZE, size))
    assert spectrum(series, 80, 86).power.max() == pytest.approx(
        (SIZE / 2 * size**2) ** 2, rel=0.01, abs=0
    )


def test_a_record_that_needs_too_many_bins_is_cut_short(units):
    series, high = units.series(tone(1)), 200 / units.second
    found = spectrum(series, 0, high, most=100)
    assert found.series.duration * high == pytest.approx(50, rel=0.01)
    one_burst = spectrum(replace(series, starts=np.zeros(1, int)), 0, high, most=100)
    assert np.ptp(one_burst.frequency) * units.second == pytest.approx(100 / DURATION, rel=0.02)


def test_peaks_come_highest_first_and_a_summit_is_the_top_of_a_parabola():
    frequency = 10 + 0.25 * np.arange(9)
    found = Spectrum(None, frequency, np.array([9.0, 1, 4, 4, 2, 3, 7, 1, 5]))
    assert list(found.peaks()) == [0, 6, 8, 2] and list(found.peaks(frequency > 11)) == [6, 8]
    assert (found.summit(0), found.summit(8)) == (10, 12)
    parabola = Spectrum(None, frequency, (3 - (frequency - 11.07) ** 2) ** 2)
    assert parabola.summit(4) == pytest.approx(11.07)


def test_the_floor_follows_the_noise_in_bands_of_32_steps_and_ignores_a_tone():
    power = np.repeat([2.0, 6.0, 3.0], [64, 64, 40])
    found = Spectrum(None, None, np.where(np.arange(168) % 64 == 9, 1e6, power))
    np.testing.assert_allclose(found.floor()[:128], power[:128] / stats.expon.median())
    assert len(found.floor()) == 168


def test_tones_are_searched_up_to_half_the_data_rate_and_past_the_eighth_harmonic():
    series = Series(np.linspace(3, 7, 400), np.zeros(400))
    assert [highest_frequency(series, each) for each in (1, 100)] == [50, 850]
    assert highest_frequency(replace(series, nyquist=300), 100) == 300


@pytest.mark.parametrize("steps", [-0.6, 0.2, 0.6])
def test_climbing_reaches_the_least_squares_frequency_or_the_end_of_the_band(steps, units):
    values = tone(3j, FREQUENCY + steps * STEP) + NOISE
    best = optimize.minimize_scalar(
        lambda f: fitted(units, values, None, [f]).residual / units.volt**2,
        bounds=(FREQUENCY + (steps - 0.3) * STEP, FREQUENCY + (steps + 0.3) * STEP),
    ).x
    error = np.sqrt(24 / SIZE) / (2 * np.pi * 3 * DURATION)  # Hz: the Cramér-Rao bound
    fit = fitted(units, values, None)
    for reach, expected in ((5, best), (0.1, FREQUENCY + np.sign(steps) * 0.1 * STEP)):
        band = np.array([FREQUENCY - reach * STEP, FREQUENCY + reach * STEP]) / units.second
        found = frequency_search.climb(fit, {0: tuple(band)})
        assert found.blocks.frequency * units.second == pytest.approx(expected, abs=error / 10)
        assert frequency_search.climb(found, {0: tuple(band)}) is found


def test_the_peaks_nearby_are_those_with_half_the_power_of_the_highest(units):
    sizes = {FREQUENCY: 0.9, FREQUENCY + 8 * STEP: 1, FREQUENCY - 8 * STEP: 0.8, 98: 0.55}
    fit = fitted(units, sum(tone(1j * size, frequency) for frequency, size in sizes.items()))
    found = frequency_search.nearby(fit, 0, (60 / units.second, 110 / units.second))
    frequencies = [each.blocks.frequency * units.second for each in found]
    assert frequencies == pytest.approx(
        [FREQUENCY + 8 * STEP, FREQUENCY, FREQUENCY - 8 * STEP], abs=0.1
    )


@pytest.mark.parametrize("amplitude", [8, 300], ids=["weak", "strong"])
@pytest.mark.parametrize(("errors", "is_found"), [(0.5, False), (2.8, False), (3.3, True)])
def test_a_frequency_is_off_from_three_errors_on(amplitude, errors, is_found, units):
    offset = errors * np.sqrt(12) / (2 * np.pi * amplitude * DURATION)  # by the Cramér-Rao bound
    found = frequency_search.offset(fitted(units, tone(amplitude, FREQUENCY + offset), 1))
    assert (found is not None) == is_found
    if found:
        assert found.blocks.frequency * units.second == pytest.approx(
            FREQUENCY + offset, abs=offset / 20
        )


@pytest.mark.parametrize(("errors", "is_found"), [(4.35, False), (4.9, True)])
def test_a_tone_elsewhere_in_the_band_must_beat_the_best_of_the_noise(errors, is_found, units):
    """In 21 frequency steps, noise reaches 4.5 errors in 0.3 % of the records."""
    fit = fitted(units, tone(errors, FREQUENCY + 5 * STEP), 1)
    assert (frequency_search.offset(fit) is not None) == is_found


def test_a_better_frequency_must_also_beat_the_stated_one_by_two_unknowns(units):
    for stated, is_found in ((5.9, False), (5, True)):  # it gains 7² less the square of these
        fit = fitted(units, tone(7, FREQUENCY + 9 * STEP) + tone(1j * stated), 1)
        assert (frequency_search.offset(fit) is not None) == is_found


def test_a_tone_without_noise_is_not_off_by_its_rounding(units):
    for phase in np.arange(6):
        assert frequency_search.offset(fitted(units, tone(np.exp(1j * phase)), None)) is None


@pytest.mark.parametrize(("gap", "has_rival"), [(7, True), (12, False)])
def test_a_frequency_that_fits_nearly_as_well_is_a_rival(gap, has_rival, units):
    """χ² with two degrees of freedom exceeds 9.2 in 1 %."""
    rival = FREQUENCY - 6 * STEP

    def with_rival(size):
        return units.wave(tone(20, FREQUENCY + 6 * STEP) + tone(size, rival), 1, REFINED)

    fit = with_rival(19).fit
    level = fit.level() / fit.white  # each tone is noise to the other
    wave = with_rival(np.sqrt(20**2 - level * gap))
    assert (wave.rival is not None) == has_rival
    assert not has_rival or wave.rival * units.second == pytest.approx(rival, abs=STEP / 10)


@pytest.mark.parametrize(("nearer", "further"), [(1.3, -3.1), (-1.3, 3.1)])
def test_of_two_tones_in_the_band_the_nearer_is_taken_and_both_are_exact(nearer, further, units):
    values = tone(1, FREQUENCY + nearer) + tone(2j, FREQUENCY + further)
    wave = units.wave(values, 1e-3, Request(refine_frequency=True))
    found = [(line.frequency * units.second, line.amplitude / units.volt) for line in wave.lines]
    np.testing.assert_allclose(
        found, [(FREQUENCY + nearer, 1), (FREQUENCY + further, 2)], atol=1e-3
    )


def test_the_gain_of_a_line_is_what_a_refit_with_it_would_gain(units):
    time = np.sort(np.random.default_rng(3).uniform(0, 0.02, 60))
    whole = fitted(units, NOISE[:60], time=time, orders=(1, 2, 3))
    fit = solve(whole.series, whole.blocks.only([Line()]))
    refits = {
        line: solve(fit.series, whole.blocks.only([Line(), line]))
        for line in whole.blocks.lines[1:]
    }
    expected = {line: fit.residual - each.residual for line, each in refits.items()}
    assert lines._gains(fit, whole.blocks) == pytest.approx(expected)


@pytest.mark.parametrize(("share", "is_fitted"), [(0.97, False), (1.03, True)])
def test_a_harmonic_is_fitted_once_noise_would_fake_it_in_one_record_of_10000(
    share, is_fitted, units
):
    time = np.sort(np.random.default_rng(4).uniform(0, 1, 30))
    design = np.transpose([tone(part, order * 7, time) for order in (0, 1, 2) for part in (1, 1j)])
    basis = np.linalg.qr(np.c_[np.delete(design, 1, axis=1), NOISE[:30]])[0]
    gain = share * stats.f.isf(1e-4, 2, 25) * 2 / 25  # over the sum of squares of the noise
    values = tone(9, 7, time) + np.sqrt(gain) * basis[:, 3] + basis[:, 5]
    wave = units.wave(values, None, Request(probed=2, find_tones=False), 7, time=time)
    assert (Line(0, 2) in wave.fit.blocks.lines) == is_fitted


@pytest.mark.parametrize(("per_period", "orders"), [(6, [1, 2]), (7, [1, 2, 3])])
def test_at_a_few_phases_only_the_orders_below_half_their_number_are_fitted(
    per_period, orders, units
):
    time = np.arange(70 * per_period) / per_period / 7 + 1e-4 * NOISE[: 70 * per_period]
    values = sum(tone(1 / order, 7 * order, time) for order in (1, 2, 3))
    wave = units.wave(values, 0.001, Request(probed=3, find_tones=False), 7, time=time)
    assert sorted(line.order for line in wave.fit.blocks.lines) == orders


@pytest.mark.parametrize("is_position", [False, True])
def test_the_height_of_a_fitted_line_is_that_of_its_peak(is_position, units):
    more = {"starts": np.arange(0, SIZE, 512), "is_position": is_position}
    fit = fitted(units, tone(2 + 1j), **more)
    peak = spectrum(fit.series, 82 / units.second, 84 / units.second).power.max()
    assert lines._peak_power(fit, Line()) == pytest.approx(peak, rel=0.01)


@pytest.mark.parametrize(
    ("size", "frequency", "is_found"),
    [
        pytest.param(0.1, 200.3, True, id="ten errors"),
        pytest.param(0.03, 200.3, False, id="three errors"),
        pytest.param(0.5, FREQUENCY + 5 * STEP, True, id="five steps away"),
        pytest.param(0.5, FREQUENCY - 3 * STEP, False, id="a side band"),
        pytest.param(0.5, 5 * STEP, True, id="five periods"),
        pytest.param(0.5, 3 * STEP, False, id="a slow change"),
    ],
)
def test_another_tone_is_fitted_if_it_stands_out_and_stands_apart(size, frequency, is_found, units):
    values = tone(1) + tone(size, frequency) + 0.01 * np.sqrt(SIZE / 2) * NOISE
    expected = [frequency] if is_found else []
    assert found_in(units, values, None) == pytest.approx(expected, abs=STEP / 4)


@pytest.mark.parametrize(("size", "expected"), [(0.004, []), (0.007, [200])])
def test_a_tone_of_under_half_a_per_cent_is_not_worth_a_fit(size, expected, units):
    assert found_in(units, tone(3) + tone(3 * size, 200), 1e-5) == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize(("size", "is_found"), [(0.7, False), (1.6, True)])
def test_beside_the_wave_only_a_stronger_peak_beyond_its_band_is_another_tone(
    size, is_found, units
):
    frequency = 10 * STEP
    values = tone(1, frequency) + tone(size, frequency + 3 * STEP)
    found = found_in(units, values, frequency=frequency)
    assert (pytest.approx(frequency + 3 * STEP, abs=1e-3) in found) == is_found


def test_the_eight_strongest_of_many_tones_are_fitted(units):
    frequencies = 101.7 + 23.3 * np.arange(11)
    values = tone(1) + sum(tone(0.9**k, each) for k, each in enumerate(frequencies))
    assert found_in(units, values) == pytest.approx(frequencies[:8], abs=0.01)


@pytest.mark.parametrize(
    ("size", "steps", "is_tone"),
    [(5, 0.15, True), (5, -0.3, True), (5, 0.07, False), (0.8, 0.3, False)],
)
def test_a_harmonic_that_outweighs_the_wave_may_be_a_tone_beside_it(size, steps, is_tone, units):
    frequency = 3 * FREQUENCY + steps * STEP
    whole = fitted(
        units, tone(1) + tone(0.3, 2 * FREQUENCY) + tone(size, frequency), orders=(1, 2, 3)
    )
    found = lines._mistaken_harmonic(lines.LineFit(whole, whole.blocks, (Line(),), {}))
    assert np.multiply(found, units.second) == pytest.approx([frequency] * is_tone, abs=STEP / 50)


@pytest.mark.parametrize(("n_tones", "highest"), [(1, 8), (2, 4), (5, 3), (50, 2), (100, 1)])
def test_several_tones_share_the_harmonics_that_are_tried(n_tones, highest):
    stated = list(100 + 0.7 * np.arange(n_tones))
    found = _candidate_lines(Series(TIME, TIME), stated, Request())
    assert found == [Line(k, order) for order in range(1, highest + 1) for k in range(n_tones)]


@pytest.mark.parametrize(("steps", "coincides"), [(-0.9, True), (0.9, True), (1.1, False)])
def test_a_harmonic_within_a_step_of_another_tone_is_neither_tried_nor_granted(
    steps, coincides, units
):
    series = units.series(tone(1))
    stated = [FREQUENCY / units.second, (2 * FREQUENCY + steps * STEP) / units.second]
    assert (Line(0, 2) not in _candidate_lines(series, stated, Request())) == coincides
    try:
        fit_waves(series, stated, replace(ALONE, harmonics=2))
    except ValueError as error:
        assert coincides and "coincides" in str(error)
    else:
        assert not coincides


@pytest.mark.parametrize(
    ("asked", "fewest", "message"),
    [
        ({"harmonics": 2}, 6, "harmonics must be fewer"),
        ({"refine_frequency": True}, 7, "1 more sample"),
    ],
)
def test_a_request_needs_more_samples_than_unknowns(asked, fewest, message):
    time = np.array([0, 0.13, 0.29, 0.48, 0.61, 0.83, 0.97])
    series = Series(time, tone(2, 1.1, time))
    wave = fit_wave(series.take(slice(fewest)), 1.1, Request(**asked))
    assert wave.fit.amplitude() == pytest.approx(2)
    with pytest.raises(ValueError, match=message):
        fit_wave(series.take(slice(fewest - 1)), 1.1, Request(**asked))


@pytest.mark.parametrize("start", [0, 1e13], ids=["at zero", "lost in rounding"])
@pytest.mark.parametrize(
    ("per_period", "message"), [(1, "the same acoustic phase"), (2, "only one of")]
)
def test_samples_at_one_or_two_phases_are_refused_however_late(start, per_period, message, units):
    time = (start + np.arange(50) / per_period) / 7.3
    with pytest.raises(ValueError, match=message):
        units.wave(NOISE[:50], time=time, frequency=7.3)


def test_a_late_or_tiny_part_of_the_cycle_is_enough_while_its_digits_last(units):
    for time in (1e11 + np.arange(50) / 7, np.linspace(0, 0.004, 50)):
        wave = units.wave(tone(2, 1, time - time[0]), time=time, frequency=1)
        assert wave.fit.amplitude() / units.volt == pytest.approx(2, rel=0.01)
    with pytest.raises(ValueError, match="covers only 1e-05 periods"):
        units.wave(NOISE[:50], time=np.linspace(0, 1e-5, 50), frequency=1)


def test_the_frequency_of_no_tone_is_anywhere_in_its_band(units):
    wave = units.wave(tone(4), 1, REFINED)  # four errors would do at a known frequency
    assert units.wave(tone(4), 1).detected and not wave.detected
    assert units.wave(tone(4.6), 1, REFINED).detected
    assert wave.frequency_std * units.second == pytest.approx(
        stats.uniform(0, 0.1 * FREQUENCY).std()
    )
