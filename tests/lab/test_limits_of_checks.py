"""Each check of the samples is silent just below its limit, and gives the right size above it."""

import re
from fractions import Fraction

import numpy as np
import pytest
from planted import FREQUENCY, SIZE, TIME, tone

from ldv_lab.channel import Channel, Grid, Recording, TimeAxis
from ldv_lab.lab import data_checks, forcing, sources
from ldv_lab.lab.forcing import Timing
from ldv_lab.readers.table import Log
from ldv_lab.wave.long_record import TrimmedFit
from ldv_lab.wave.outliers import Far

NOISE = np.random.default_rng(1).standard_normal(SIZE)
NONE = np.zeros(0, int)


def channel(time, values=None, **axis):
    values = 0 * time if values is None else values
    return Channel(values, "V", "u", TimeAxis(len(time), stamps=time, **axis))


def timing(units, **more):
    return Timing("t = 0", FREQUENCY / units.second, Fraction(0), **more)


def said(warnings):
    return " | ".join(map(str, warnings))


def test_a_loss_matters_beyond_the_error_and_without_a_tone_it_applies_to_the_limit(units):
    wave, no_tone = units.wave(tone(3), 0.3), units.wave(tone(0.01), 0.3)
    assert [data_checks._loss_matters(wave, 3 / true) for true in (3.28, 3.32)] == [False, True]
    limit = no_tone.variables()["amplitude_limit"] / units.volt
    shares = limit / (limit + np.array([0.28, 0.32]))
    assert [data_checks._loss_matters(no_tone, share) for share in shares] == [False, True]
    assert data_checks._shift_matters(wave, 0.11) and not data_checks._shift_matters(no_tone, 99)


def test_the_error_of_the_times_is_that_of_their_tick_or_their_scatter_about_the_grid():
    exact = 5 + 0.0137 * np.arange(250_000)
    rounded = np.where(exact < 2000, exact.round(3), exact.round(2))  # a digit is lost late
    for grid, resolution, tick in (
        (None, 0.01, 0.01),
        (Grid(0.0137, False), 0.001, 0.001),
        (Grid(0.0137, False), 1, 0.01),
    ):
        found = data_checks._time_errors(channel(rounded, grid=grid, resolution=resolution).axis)
        assert found == pytest.approx((np.std((rounded - exact)[-9999:]), tick), rel=0.01)


@pytest.mark.parametrize(("noise", "is_possible"), [(0.55, True), (0.45, False)])
def test_rounding_is_blamed_only_if_the_fit_leaves_half_of_the_noise_that_it_makes(
    noise, is_possible, units
):
    scattered = 3 * np.cos(2 * np.pi * FREQUENCY * TIME + 0.4 * NOISE)
    real = units.wave(scattered, None).fit
    made_by_rounding = np.sqrt(real.white) / units.volt
    wave = units.wave(tone(3) + noise * made_by_rounding * NOISE, None)
    text = data_checks._effects_of_rounding(wave, 0.4, 0.1)
    assert bool(text) == is_possible
    if text:
        loss = float(re.fullmatch(r"the amplitude is (\S+) % too small and .* by 0.1 rad", text)[1])
        assert loss == pytest.approx(100 * (1 - real.amplitude() / units.volt / 3), rel=0.1)


@pytest.mark.parametrize("is_followed", [False, True])
@pytest.mark.parametrize("are_true", [False, True])
def test_jittered_times_are_blamed_only_if_the_even_grid_fits_better(are_true, is_followed, units):
    even = TIME + 9
    stamps = even + 3e-4 * np.sin(np.arange(SIZE) ** 2.0)
    more = {"turns": FREQUENCY * stamps} if is_followed else {}
    values = tone(3, time=stamps if are_true else even) + 0.3 * NOISE
    wave = units.wave(values, 1e-3 if are_true else None, time=stamps, **more)
    grid = Grid((TIME[1] - TIME[0]) * units.second, is_exact=False)
    data = Recording(channel(stamps * units.second, grid=grid))
    assert data_checks._stamps_beat_grid(data.signal.axis, grid.step, slice(None), wave) == are_true
    text = said(data_checks.of_rounded_times(data, slice(None), [wave], [timing(units)]))
    assert (f"(about {1 / grid.step:.6g})" in text) == (not are_true) == bool(text)


@pytest.mark.parametrize(
    ("own", "other", "whose"), [(3, 1, "the times are"), (1, 3, "the reference's"), (3, 3, "")]
)
def test_cut_off_times_shift_the_phase_by_half_the_difference_of_the_two_ticks(
    own, other, whose, units
):
    signal, reference = (channel(TIME, resolution=2e-5 * k * units.second) for k in (own, other))
    wave = units.wave(tone(3) + 0.05 * NOISE, None)
    text = said(
        data_checks.of_rounded_times(
            Recording(signal, reference), slice(None), [wave], [timing(units)]
        )
    )
    assert text.startswith(whose) and ("off by 0.01 rad" in text) == bool(whose)  # 83 Hz, 20 µs


@pytest.mark.parametrize(("n_steps", "is_named"), [(3, True), (600, True), (660, False)])
def test_an_encoders_steps_are_named_while_half_of_one_matters(n_steps, is_named, units):
    angle = 2 * np.pi / n_steps * np.random.default_rng(2).integers(n_steps, size=SIZE)
    wave = units.wave(tone(3) + 9 / n_steps * NOISE, None)
    text = said(data_checks.of_coarse_angles(angle, wave))
    assert (f"multiples of {360 / n_steps:g}°" in text) == is_named == bool(text)
    assert not is_named or f"off by {np.pi / n_steps:.2g} rad" in text
    if n_steps == 3:
        assert "is 17 % too small" in text  # the mean of a cosine over a third of a turn is 0.83


@pytest.mark.parametrize(("mean", "amplitude", "limit"), [(2, 30, 0.01), (30, 2, 0.005)])
def test_far_points_matter_if_they_pull_the_mean_or_the_wave_by_half_a_per_cent(
    mean, amplitude, limit, units
):
    wave = units.wave(mean + tone(amplitude))
    for share in (0.95, 1.05):
        values = (mean + share * limit * 500 * np.array([1, -1])) * units.volt
        assert data_checks._far_points_matter(wave, values, 1000) == (share > 1)


def of_far_points(
    units,
    outliers=NONE,
    lasting=NONE,
    are_kept=False,
    size=50,
    nyquist=np.inf,
    has_times=True,
    error=1e-6,
):
    values = 2 + tone(3)
    wave, keep = units.wave(values, error), ~np.isin(np.arange(SIZE), outliers)
    values[np.r_[outliers, lasting]] = 2 + size
    fitted = TrimmedFit([wave], Far(outliers, lasting, NONE), slice(None) if are_kept else keep)
    data = Recording(Channel(values, "V", "u", TimeAxis(SIZE, stamps=TIME if has_times else None)))
    return said(
        data_checks.of_far_points(
            fitted, units.series(values, nyquist=nyquist / units.second), data
        )
    )


@pytest.mark.parametrize(("nyquist", "usual"), [(np.inf, 5), (400, 1)], ids=["particles", "trace"])
def test_outliers_are_named_if_they_are_more_than_usual_and_would_matter(nyquist, usual, units):
    few, many = (1 + np.arange(int(share * usual * SIZE / 100)) for share in (0.95, 1.05))
    assert not of_far_points(units, few, nyquist=nyquist)
    assert not of_far_points(units, many, nyquist=nyquist, size=0.01)
    assert of_far_points(units, many, nyquist=nyquist).startswith(
        f"{usual} % of the points were set"
    )
    assert "all are kept" in of_far_points(units, many, are_kept=True, nyquist=nyquist)
    assert "in runs" in of_far_points(units, lasting=few) and not of_far_points(
        units, lasting=few, size=0.01
    )


def test_a_first_value_that_is_far_off_may_be_a_header_where_the_rows_are_only_counted(units):
    counted = {"outliers": np.array([0]), "nyquist": 400, "has_times": False}
    step = 2 * np.pi * FREQUENCY / 800  # rad from one sample to the next
    assert "header" in of_far_points(units, **counted, error=0.9) and step > 0.9 / 3
    for change in (
        {"outliers": np.array([1])},
        {"has_times": True},
        {"nyquist": np.inf},
        {"nyquist": 6e4},
    ):
        assert not of_far_points(units, **counted | change)
    assert "header" in of_far_points(units, **counted | {"nyquist": 5e4})


def test_the_loss_over_the_transits_is_weighted_as_the_particles_are(units):
    transit = np.resize([1e-3, 4e-3, np.nan], SIZE)
    wave = units.wave(tone(3), weights=np.resize([3.0, 1, 2], SIZE))
    text = said(data_checks.of_transit_averaging(transit * units.second, [wave], [timing(units)]))
    means = [
        np.mean(np.cos(2 * np.pi * FREQUENCY * np.linspace(-t, t, 9999) / 2)) for t in transit[:2]
    ]
    assert f"about {100 * np.average(means, weights=[3, 1]):.1f} %" in text
    assert not data_checks.of_transit_averaging(np.nan * transit, [wave], [timing(units)])


def test_a_record_is_doubted_if_it_is_mostly_gaps_or_has_under_four_periods_of_a_tone(units):
    for gap in (2.4, 2.6):
        wave = units.wave(tone(3), time=TIME + gap * (TIME > 0))
        assert ("long gaps" in said(data_checks.of_span([wave], timing(units)))) == (gap > 2.5)
        assert not data_checks.of_span([wave], timing(units, has_clock=False))
    for periods in (3.9, 4.1):
        waves = [units.wave(tone(3), frequency=each) for each in (FREQUENCY, periods / 2.5)]
        assert ("only 3.9 periods" in said(data_checks.of_span(waves, timing(units)))) == (
            periods < 4
        )


def test_the_first_row_after_which_time_runs_backward_is_named(units):
    data = Recording(channel(np.array([0.0, 1, 2, 2, 1, 3, 0])))
    assert "2 times (first after data row 4)" in said(
        data_checks.of_backward_times(data, timing(units))
    )
    assert not data_checks.of_backward_times(data, timing(units, has_clock=False))


@pytest.mark.parametrize(
    ("first", "last", "restarts"),
    [
        (0, 1, True),
        (-0.5, 0.5, True),
        (0, 0.88, False),
        (0, 1.13, False),
        (0.2, 1.2, False),
        (-0.6, 0.55, False),
    ],
)
def test_a_clock_restarts_if_its_times_fill_the_first_period(first, last, restarts, units):
    time = np.tile(np.linspace(0, last - first, 300), 3) / FREQUENCY * units.second
    origin, frequency = Fraction(first / FREQUENCY * units.second), FREQUENCY / units.second
    [found] = forcing.find_timings(Recording(channel(time, origin=origin)), [frequency])
    assert found.has_clock != restarts
    if restarts:
        np.testing.assert_allclose(found.turns[:300], np.linspace(first, last, 300), atol=1e-12)
    for data, tones in ((channel(time[:600], origin=origin), 1), (channel(time, origin=origin), 2)):
        assert forcing.find_timings(Recording(data), [frequency] * tones)[0].has_clock


def test_a_reference_is_followed_on_the_signals_clock_whatever_its_origin_and_order(units):
    order = np.random.default_rng(3).permutation(SIZE)
    grid = Grid((TIME[1] - TIME[0]) * units.second, is_exact=True)
    drive = channel(
        TIME[order] * units.second, tone(3j)[order], origin=Fraction(7.3 * units.second), grid=grid
    )
    [found] = forcing.from_reference(drive, [], Fraction(7.1 * units.second))
    assert found.forcing.track.turns(0.2 * units.second) % 1 == pytest.approx(0.25, abs=1e-4)


@pytest.mark.parametrize(("frequency", "stated"), [(43, []), (143, [142])])
def test_particles_on_a_coarse_clock_have_aliases_that_are_not_taken_for_the_tone(
    frequency, stated, units
):
    time = np.sort(np.random.default_rng(4).choice(2000, 900, replace=False)) / 100
    drive = channel(time * units.second, tone(3, frequency, time), resolution=0.01 * units.second)
    [found] = forcing.from_reference(drive, [each / units.second for each in stated], Fraction(0))
    assert found.frequency * units.second == pytest.approx(frequency)


def test_the_common_part_reaches_one_step_of_the_other_record_beyond_its_ends(units):
    fine = channel(np.arange(100.0) * units.second, origin=Fraction(30 * units.second))
    coarse = channel((50.5 + 10 * np.arange(4)) * units.second)
    for signal, reference, counts in ((fine, coarse, (50, 4)), (coarse, fine, (4, 50))):
        found = sources._common_part(Recording(signal, reference), log := Log())
        assert (len(found.signal.values), len(found.reference.values)) == counts
        assert f"with {counts[0]} of the signal's {len(signal.values)} samples" in log.notes[0]
    found = sources._common_part(Recording(fine, coarse), Log()).signal
    assert np.divide(sources._span(found), units.second) == pytest.approx([41, 90])
    with pytest.raises(ValueError, match="must overlap"):
        sources._common_part(
            Recording(fine, channel((115 + 10.0 * np.arange(9)) * units.second)), Log()
        )


@pytest.mark.parametrize(
    ("span", "words"),
    [
        ((1 / 3, 20 / 3), "0.33333 to 6.6667"),
        ((-1e4 - 2 / 3, -1e4), "-10000.6667 to -10000"),
        ((1 / 3, 1 / 3), "0.333333333 to 0.333333333"),
    ],
)
def test_a_span_has_five_digits_of_its_length(span, words):
    assert sources._words(span) == f"from {words} s"
