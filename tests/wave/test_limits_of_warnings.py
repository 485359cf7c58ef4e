"""Each check of the model is silent just below its limit, and says the right numbers above it."""

import re
from dataclasses import replace

import numpy as np
import pytest
from planted import ALONE, DURATION, FREQUENCY, SIZE, STEP, TIME, tone

from ldv_lab.wave import distortion, model_checks
from ldv_lab.wave.fit import Request, fit_waves
from ldv_lab.wave.model_checks import check_model
from ldv_lab.wave.series import Followed

REFINED = replace(ALONE, refine_frequency=True)
X = (np.arange(SIZE) + 0.5) / SIZE  # from 0 to 1 along the record


def said(wave, **arguments):
    return " | ".join(map(str, check_model(wave, "V", **arguments)))


def numbers(pattern, text):
    return [float(each) for each in re.search(pattern, text).groups()]


def followed(units, has_own_clock, std=0.0):
    known = Followed((FREQUENCY / units.second,), (std / units.second,), has_own_clock)
    return {"turns": FREQUENCY * TIME, "followed": known}


def cosine(order):
    return np.sqrt(2) * np.cos(np.pi * order * X)


@pytest.mark.parametrize("start", [0, 20, -20])
def test_a_drift_matters_from_five_milliradians_on_its_way_to_time_zero(start, units):
    lever = np.std(TIME) + max(abs(start) - DURATION / 2, 0)  # s
    for drift in (0.0048, 0.0052):
        offset = drift / (2 * np.pi * lever)
        for shift, origin in ((start, 0), (0, start * units.second)):
            wave = units.wave(tone(3, FREQUENCY + offset), time=TIME + shift)
            assert ("clock drifts" in said(wave, origin=origin)) == (drift > 0.005)


@pytest.mark.parametrize(("share", "words"), [(-3e-4, "-300 ppm"), (2e-3, "+0.2 %")])
def test_an_offset_is_stated_with_enough_digits_to_pass_on(share, words, units):
    text = said(units.wave(tone(3, FREQUENCY * (1 + share))))
    size, frequency, periods = numbers(r"of (\S+) V lies at (\S+) Hz.* or (\S+) periods", text)
    assert f"by {words} or" in text and size == pytest.approx(3 * units.volt, rel=0.01)
    assert frequency * units.second / FREQUENCY - 1 == pytest.approx(share, rel=0.005)
    assert periods == pytest.approx(abs(share) * FREQUENCY * DURATION, rel=0.05)


@pytest.mark.parametrize("request_", [ALONE, REFINED], ids=["stated", "refined"])
@pytest.mark.parametrize("ppm", [-600, 400, 600])
def test_two_clocks_explain_at_most_500_ppm(ppm, request_, units):
    values = tone(3, FREQUENCY * (1 + 1e-6 * ppm))
    text = said(units.wave(values, request=request_, **followed(units, True)))
    assert ("disagree" in text) == (abs(ppm) > 500)
    assert ("reference's clock drifts" in text) == (abs(ppm) < 500 and request_ is ALONE)
    assert "disagree" not in said(units.wave(values, request=request_))


@pytest.mark.parametrize("request_", [ALONE, REFINED], ids=["stated", "refined"])
@pytest.mark.parametrize("errors", [2.8, 3.2])
def test_an_offset_within_three_errors_of_the_references_frequency_is_none(errors, request_, units):
    known = followed(units, True, std=0.06 / errors)
    text = said(units.wave(tone(3, FREQUENCY + 0.06), request=request_, **known))
    assert ("disagree" in text) == (errors > 3)


def test_the_change_of_a_wave_is_its_rms_departure_from_its_mean(units):
    wave = units.wave(tone(3 + 0.03 * cosine(2) + 0.04j * cosine(6)))
    assert model_checks._change(wave, 0) / units.volt == pytest.approx(0.05, rel=0.01)


@pytest.mark.parametrize(
    ("amplitude", "n_slow", "followed_share", "limit"),
    [(50, 1, 0, 7.1), (50, 3, 0, 3.9), (50, 8, 0, 2.6), (0, 1, 0, 9.6), (50, 1, 1, 14.2)],
)
def test_a_change_must_stand_out_of_the_quicker_ones(
    amplitude, n_slow, followed_share, limit, units
):
    """The limits are quantiles of F(2·n_slow, 250): 0.1 %, and 0.01 % without a tone."""
    quicker = np.exp(2j * np.pi * np.random.default_rng(1).random(128))
    quicker /= np.sinc(np.arange(1, 129) / 512)  # what the blocks average away
    shapes = quicker[:, None] * cosine(np.arange(1, 129)[:, None])
    for power in (0.88 * limit, 1.12 * limit):
        envelope = np.sqrt(power) * shapes[:n_slow].sum(axis=0) + shapes[n_slow:].sum(axis=0)
        wave = units.wave(tone(amplitude + envelope), 0.1)
        # A slow phase error of this variance pulls as hard as each of the quicker changes does.
        tracking_var = followed_share / 2 / 50**2
        assert bool(model_checks._change(wave, tracking_var)) == (power > limit)


@pytest.mark.parametrize(("swell", "swing"), [(0.25, 0.15), (0.15, 0.25)])
def test_the_larger_of_the_two_changes_is_named_with_its_range(swell, swing, units):
    shape = np.sign(np.cos(2 * np.pi * X))
    wave = units.wave(tone(3 * (1 + swell * shape) * np.exp(1j * swing * shape)))
    text = said(wave)
    sizes = np.divide(numbers(r"from (\S+) to (\S+) V", text), 3 * units.volt)
    assert sizes == pytest.approx([1 - swell, 1 + swell], abs=0.01)
    assert ("phase changes during the record, by 0.5 rad" in text) == (swing > swell)
    assert ("as reference" in said(wave, options=["reference"])) == (swing > swell)
    assert "reference" not in text


def test_a_phase_that_was_measured_and_still_changes_points_to_its_source(units):
    wave = units.wave(tone(3 * np.exp(0.1j * cosine(2))), turns=FREQUENCY * TIME)
    assert "reference or angle is clean" in said(wave, options=["reference"])


def test_the_phase_of_a_stretch_in_which_the_wave_is_faint_does_not_count(units):
    assert "amplitude changes" in said(units.wave(tone(np.where(abs(X - 0.5) < 0.25, 3, 1.2j))))


@pytest.mark.parametrize(("periods", "n_bursts", "count"), [(9, 1, 4), (2, 20, 5), (100, 1, 12)])
def test_a_stretch_of_the_history_holds_two_periods_or_four_bursts(periods, n_bursts, count, units):
    starts = np.arange(n_bursts) * (SIZE // n_bursts) if n_bursts > 1 else None
    wave = units.wave(tone(3, periods * STEP), frequency=periods * STEP, starts=starts)
    assert len(wave.history()[0]) == count


@pytest.mark.parametrize("size", [2.9, 3.1])
def test_another_tone_is_named_from_three_times_the_wave_on(size, units):
    wave = units.wave(tone(2) + tone(2 * size, 200), request=Request())
    assert ("much stronger tone" in said(wave)) == (size > 3)
    assert ("name them in tones" in said(wave, options=["tones"])) == (size > 3)
    assert "name them" not in said(wave)


def test_without_a_wave_any_clear_tone_is_named_with_the_likeliest_cause(units):
    def beside(frequency, **more):
        noise = np.random.default_rng(2).normal(0, 0.01, SIZE)
        wave = units.wave(tone(2, frequency) + noise, None, Request(), **more)
        return said(wave, options=["tones"])

    assert re.fullmatch("a much stronger .* pass its frequency", beside(200))
    assert re.fullmatch("the tone of .* clock drifts.*", beside(FREQUENCY + 8 * STEP))
    assert "disagree" in beside(200, **followed(units, True))
    assert "much stronger" in beside(FREQUENCY + 8 * STEP, **followed(units, False))


@pytest.mark.parametrize(("steps", "is_named"), [(0.8, False), (1.3, True), (-1.3, True)])
def test_a_search_that_had_to_move_names_any_stronger_tone_in_its_band(steps, is_named, units):
    values = tone(2, FREQUENCY + steps * STEP) + tone(3, FREQUENCY + 9 * STEP)
    text = said(units.wave(values, 1e-3, Request(refine_frequency=True)))
    assert text.startswith("a stronger tone") == is_named == bool(text)


@pytest.mark.parametrize(
    ("ratio", "words"), [(3, "3 times"), (2 * np.pi, "2π times"), (0.5 / np.pi, "over 2π")]
)
def test_a_usual_mistake_is_recognised_to_three_digits_or_a_tenth_of_a_step(ratio, words, units):
    wave, exact = units.wave(tone(1)), ratio * FREQUENCY
    reach = exact / 1000 + STEP / 10
    for share in (-1.1, -0.9, 0.9, 1.1):
        text = model_checks._relation(wave, (exact + share * reach) / units.second)
        assert (words in text) == (abs(share) < 1) == bool(text)


@pytest.mark.parametrize(
    ("steps", "stated", "is_named"),
    [(0.8, 254, True), (-1.2, 254, False), (0, 250, False), (0, 251, True)],
)
def test_a_search_that_ends_on_a_harmonic_is_named_unless_that_was_meant(
    steps, stated, is_named, units
):
    series = units.series(tone(2) + tone(1, 3 * FREQUENCY + steps * STEP))
    waves = fit_waves(series, [FREQUENCY / units.second, stated / units.second], REFINED)
    assert ("is harmonic 3 of" in said(waves[1])) == is_named and not said(waves[0])


def test_an_effect_counts_beside_the_smaller_of_the_waves_two_errors(units):
    time = (np.arange(40) + 0.2 * (np.arange(40) % 2)) / FREQUENCY + np.linspace(0, 1e-3, 40)
    wave = units.wave(tone(1, time=time), 0.1, time=time)
    small, large = np.sqrt(np.linalg.eigvalsh(wave.fit.wave()[1]))
    assert large > 3 * small and wave.is_moved_by(1.1 * small) and not wave.is_moved_by(0.9 * small)


def at_phases(units, n_phases, harmonics, error=1e-5):
    time = np.arange(100 * n_phases) / n_phases / FREQUENCY
    values = sum(
        tone(3 * size, order * FREQUENCY, time) for order, size in {1: 1, **harmonics}.items()
    )
    found = distortion.of_hidden_harmonics(units.wave(values, error, Request(), time=time))
    return numbers(r"by (\S+) %", str(found[0]))[0] if found else 0


@pytest.mark.parametrize(
    ("n_phases", "harmonics", "percent"),
    [
        (3, {}, 10),
        (4, {}, 10),
        (5, {}, 0),
        (5, {2: 0.06}, 3),
        (5, {2: 0.009}, 0),
        (6, {3: 0.04}, 4),  # at the Nyquist frequency, a cosine shows twice its size
        (9, {2: 0.2}, 0),
        (9, {3: 0.04}, 2),
        (9, {3: 0.04, 4: 0.08}, 4),
        (25, {2: 0.2, 12: 0.04}, 2),
    ],
)
def test_an_alias_is_taken_to_be_half_the_highest_harmonic_that_shows(
    n_phases, harmonics, percent, units
):
    assert at_phases(units, n_phases, harmonics) == pytest.approx(percent, abs=0.05)


@pytest.mark.parametrize(("errors", "is_real"), [(4.1, False), (4.5, True)])
def test_a_harmonic_that_noise_fakes_in_one_record_of_10000_does_not_count(errors, is_real, units):
    wave = units.wave(tone(3) + tone(0.01j * errors, 2 * FREQUENCY), 0.01)
    found = distortion._harmonic_beyond_noise(wave, 2) / units.volt
    assert found == pytest.approx(0.01 * errors * is_real, rel=0.01)


def in_part_of_the_cycle(units, error, n_periods=200):
    """(the warning, the shift in % that the best hidden second harmonic of 10 % does cause)."""
    time = (np.arange(n_periods)[:, None] + np.linspace(0, 0.1, 10)).ravel() / FREQUENCY
    wave = units.wave(tone(3, time=time), error, Request(probed=2, find_tones=False), time=time)
    found = distortion.of_hidden_harmonics(wave)
    columns = np.transpose([1 + 0 * time, tone(1, time=time), tone(1j, time=time)])
    second = np.transpose([tone(0.1 * part, 2 * FREQUENCY, time) for part in (1, 1j)])
    mimic = np.linalg.lstsq(columns, second)[0]
    hidden = np.linalg.svd(second - columns @ mimic)[2][-1]
    return " ".join(map(str, found)), 100 * np.linalg.norm(mimic[1:] @ hidden)


def test_a_harmonic_is_hidden_if_it_could_shift_the_wave_and_still_not_show(units):
    text, shift = in_part_of_the_cycle(units, 1e-3)
    assert numbers(r"result by (\S+) %", text) == pytest.approx([shift], rel=0.03)
    assert not in_part_of_the_cycle(units, 3e-5)[0]  # it would show
    assert not in_part_of_the_cycle(units, 1e-2)[0]  # the error covers its shift
    assert not in_part_of_the_cycle(units, 1e-3, n_periods=4)[0]  # it had no chance


@pytest.mark.parametrize("limit", [0.95, 0.965, -0.95])
def test_one_rail_is_named_if_it_costs_half_a_per_cent(limit, units):
    values = np.minimum(tone(1), limit) if limit > 0 else np.maximum(tone(1), limit)
    wave = units.wave(values + 2)
    is_named = bool(distortion.of_stuck_samples(wave))
    assert is_named == (wave.fit.amplitude() / units.volt < 0.995) == (abs(limit) < 0.96)


@pytest.mark.parametrize("count", [8, 13])
def test_lost_samples_that_were_written_as_zero_are_named(count, units):
    values = tone(3)
    values[np.random.default_rng(3).choice(SIZE, count, replace=False)] = 0
    found = " ".join(map(str, distortion.of_stuck_samples(units.wave(values))))
    assert bool(re.search(r"0\.63 % .* exactly 0, as if lost.* NaN", found)) == (
        count > 0.005 * SIZE
    )


def test_a_level_is_a_rail_if_it_holds_over_three_times_as_many_as_the_levels_beside_it():
    def is_rail(*counts):
        return distortion.is_rail(np.repeat([-5, -1, 0, 1, 5], counts), 0)

    assert is_rail(9, 2, 7, 2, 9) and is_rail(0, 0, 4, 1, 9)
    assert not any([is_rail(9, 2, 6, 1, 9), is_rail(9, 1, 6, 2, 9), is_rail(0, 0, 9, 0, 0)])
