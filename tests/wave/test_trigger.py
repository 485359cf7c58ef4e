"""A trigger's rising edge and its error, against edges at known phases."""

import numpy as np
import pytest
from helpers import assert_variance
from planted import FREQUENCY, TIME, tone
from scipy import stats

from ldv_lab.wave import trigger
from ldv_lab.wave.demodulation import Track


def misses_and_variances(find_edge, sample_cycles, jitter=0.0):
    rng, found = np.random.default_rng(1), []
    for _ in range(300):
        cycles, edge = sample_cycles(rng), rng.random()
        high = (rng.normal(cycles, jitter) - edge) % 1 < 0.3
        estimate, variance = find_edge(cycles, high)
        found.append([(estimate - edge + 0.5) % 1 - 0.5, variance])
    return np.transpose(found)


@pytest.mark.parametrize(
    "sample_cycles",
    [
        lambda rng: np.sort(rng.uniform(0, 20, 200)),
        lambda rng: np.arange(200) / 10,
        lambda rng: np.arange(200) / 12.5,
    ],
    ids=["particles", "whole", "ratio"],
)
def test_the_edge_in_a_fold_scatters_as_stated(sample_cycles):
    assert_variance(*misses_and_variances(trigger.edge_in_fold, sample_cycles))


def test_jitter_widens_the_error_of_the_edge():
    misses, variances = misses_and_variances(
        trigger.edge_in_fold, lambda rng: np.sort(rng.uniform(0, 20, 1000)), jitter=0.02
    )
    assert 0.5 < np.mean(misses**2) / variances.mean() < 1.5


@pytest.mark.parametrize(("per_period", "least"), [(10, 0.7), (10.002, 0.5), (10.37, 0.01)])
def test_the_edge_in_a_trace_averages_out_only_as_it_moves_over_the_samples(per_period, least):
    misses, variances = misses_and_variances(
        trigger.edge_in_trace, lambda rng: np.arange(1000) / per_period
    )
    assert least < np.mean(misses**2) / variances.mean() < 1.3
    assert per_period < 10.1 or variances.mean() < 3 * 0.1**2 / 12 / 96


def test_the_level_lies_midway_whatever_the_glitches_and_however_brief_the_pulses():
    rng = np.random.default_rng(2)
    for duty in (0.001, 0.3, 0.999):
        values = rng.normal(np.where(np.arange(10_000) < duty * 10_000, 9, 4), 0.01)
        values[[5000, 5001]] = -99, 99
        assert trigger.level(values) == pytest.approx(6.5, abs=0.02)
    values = np.where(np.arange(1000) < 300, 9.0, 4.0)
    values[:4] = 99
    assert trigger.level(values) == 6.5
    assert trigger.level(np.r_[np.zeros(50), 1, 1]) is None  # two samples make no level


@pytest.mark.parametrize(
    ("count", "value", "level"), [(9, 7.3, 6.5), (11, 7.3, None), (11, 5.7, None), (40, 7.4, 6.5)]
)
def test_few_samples_of_a_trigger_lie_in_the_middle_third(count, value, level):
    assert (
        trigger.level(
            np.repeat(
                [4, value, 9], [100 if value > 6.5 else 300, count, 300 if value > 6.5 else 100]
            )
        )
        == level
    )


@pytest.mark.parametrize("level", [None, 4.2])
def test_two_levels_and_a_sine_are_compared_by_their_absolute_deviations(level, units):
    values = 4 + np.tanh(4 * tone(1) - 2) + np.random.default_rng(3).normal(0, 0.1, len(TIME))
    design = np.transpose([1 + 0 * TIME, tone(1), tone(1j)])
    sine = design @ np.linalg.lstsq(design, values)[0]
    high = values > (level or (values.min() + values.max()) / 2)
    if level is None:  # as many samples, but those nearest to the sine's maximum
        high = sine >= np.sort(sine)[-high.sum()]
    levels = np.where(high, np.median(values[high]), np.median(values[~high]))
    found = trigger._levels_over_sine(
        units.series(values), FREQUENCY / units.second, level and level * units.volt
    )
    assert found == pytest.approx(np.abs(values - levels).sum() / np.abs(values - sine).sum(), 1e-3)


@pytest.mark.parametrize(("per_period", "wins"), [(8, False), (9, True), (8.123, True)])
def test_at_a_few_phases_the_levels_must_be_twice_as_good_as_the_sine(per_period, wins, units):
    time = (np.arange(720) + 0.5) / per_period / FREQUENCY
    values = np.sign(tone(1j, time=time)) + np.random.default_rng(4).normal(0, 0.3, 720)
    series, frequency = units.series(values, time=time), FREQUENCY / units.second
    assert 0.5 < trigger._levels_over_sine(series, frequency, 0) < 0.85
    assert trigger.beats_a_sine(series, frequency, 0) == wins
    assert trigger.resembles_pulses(series, frequency) == wins


def test_exact_levels_do_not_beat_a_sine_that_is_exact_too(units):
    time = (np.arange(400) + 0.5) / 4 / FREQUENCY
    series = units.series(np.sign(tone(1, time=time)), time=time)
    assert not trigger.beats_a_sine(series, FREQUENCY / units.second, 0)


def steady_track(units, time, cycles, error=0.0):
    """From a rough phase that is off by 0.37 cycles, and by `error` more over the record."""
    rough = Track((7 + error / np.ptp(time)) / units.second, np.zeros(1), np.array([0.37]))
    return trigger.steady_track(time * units.second, cycles % 1 < 0.4, rough)


@pytest.mark.parametrize("error", [-0.3, 0.3])
def test_a_steady_phase_meets_every_edge_and_has_the_error_of_a_line_through_them(error, units):
    time = np.sort(np.random.default_rng(5).uniform(3, 13, 900))
    time = time[(time < 6) | (time > 6.2)]  # this gap hides a whole pulse
    high = (7 * time + 0.13) % 1 < 0.4
    track = steady_track(units, time, 7 * time + 0.13, error).track
    edges = np.flatnonzero((high[1:] != high[:-1]) & (np.diff(time) < 0.5 / 7))
    gaps, middles = np.diff(time)[edges], (time[edges] + time[edges + 1]) / 2
    sigmas = 2 * np.pi * 7 * stats.uniform(0, gaps).std()  # rad
    slope_var = np.polyfit(middles, 0 * middles, 1, w=1 / sigmas, cov="unscaled")[1][0, 0]
    assert track.tracking_var == pytest.approx(slope_var * time.var(), rel=0.02)
    assert abs(track.frequency * units.second - 7) < 3 * np.sqrt(slope_var) / (2 * np.pi)


@pytest.mark.parametrize(("wander", "is_steady"), [(0.004, True), (0.007, False)])
def test_a_trigger_is_steady_unless_its_edges_wander_by_five_milliradians(wander, is_steady, units):
    time = np.arange(40_000) / 20_000.3
    cycles = 7 * time + 0.13 + (wander + 0.001) / (2 * np.pi) * (abs(time - 1) < 0.5)
    assert (steady_track(units, time, cycles) is not None) == is_steady
    assert steady_track(units, time[:4000], cycles[:4000]) is None  # one rise shows no frequency


@pytest.mark.parametrize(("second_pulse", "is_one"), [(0.06, True), (0.2, False)])
def test_a_period_holds_one_pulse_unless_another_is_comparable(second_pulse, is_one):
    cycles = np.arange(997) * 0.0731
    high = ((cycles - 0.2) % 1 < 0.25) | ((cycles - 0.7) % 1 < second_pulse)
    assert trigger.has_one_pulse(cycles, high) == is_one
    edge, score = trigger._rough_edge(cycles, (cycles - 0.2) % 1 < 0.25)
    assert (edge % 1, score) == pytest.approx((0.2, 1), abs=0.005)


@pytest.mark.parametrize("duty", [0.03, 0.3, 0.97])
@pytest.mark.parametrize("edge", [0.012, 0.512])
def test_the_edge_in_a_fold_lies_midway_between_the_samples_around_it(duty, edge):
    cycles = np.arange(200) / 40
    estimate, variance = trigger.edge_in_fold(cycles, (cycles - edge) % 1 < duty)
    assert estimate % 1 == pytest.approx(edge + 0.0005)
    assert variance == pytest.approx(stats.uniform(0, 1 / 40).var())


def test_each_sample_that_jitter_puts_on_the_wrong_side_adds_its_spacing_to_the_error():
    cycles = np.arange(1000) / 1000
    high = (cycles > 0.3005) & (cycles < 0.7)
    high[[296, 298, 303, 305]] = True, True, False, False
    estimate, variance = trigger.edge_in_fold(cycles, high)
    assert (estimate, variance) == pytest.approx((0.3005, (1 / 12 + 4) * 1e-6), rel=0.01)


@pytest.mark.parametrize("jitter", [0, 0.03])
def test_the_edge_in_a_trace_is_the_mean_of_its_rises_without_the_glitches(jitter):
    cycles, rng = np.arange(5000) / 50.37, np.random.default_rng(6)
    rises = np.arange(99) + rng.uniform(0.41 - jitter, 0.41 + jitter, 99)
    high = np.any((cycles[:, None] > rises) & (cycles[:, None] < rises + 0.3), axis=1)
    seen = (np.floor(rises * 50.37) + 0.5) / 50.37 % 1
    high[np.searchsorted(cycles, [7.2, 30.9])] = True
    estimate, variance = trigger.edge_in_trace(cycles, high)
    assert estimate % 1 == pytest.approx(seen.mean())
    assert variance == pytest.approx((stats.uniform(0, 1 / 50.37).var() + seen.var()) / 99)


@pytest.mark.parametrize("duty", [0.2, 0.8])
def test_only_a_brief_dip_is_a_bounce(duty):
    cycles = np.arange(3000) / 1000
    pulses = (cycles - 0.1) % 1 < duty
    for length, is_bounce in ((0.03, True), (0.08, False)):
        dipped = pulses & ~((cycles - 0.11) % 1 < length)
        assert np.array_equal(trigger.debounced(cycles, dipped), pulses if is_bounce else dipped)


@pytest.mark.parametrize("stuck_at", [False, True], ids=["no pulse", "no pause"])
@pytest.mark.parametrize("per_period", [100, 102.77])
def test_a_period_that_has_lost_its_pulse_does_not_move_the_edge(per_period, stuck_at):
    cycles = np.arange(5000) / per_period
    high = (cycles - 0.413) % 1 < 0.3
    whole = trigger.edge_in_fold(cycles, high)
    high[(cycles > 6.9) & (cycles < 11.9)] = stuck_at
    edge, variance = trigger.edge_in_fold(cycles, high)
    assert abs(edge - 0.413 - round(edge - 0.413)) < 2 * variance**0.5 < 6 * whole[1] ** 0.5


def test_jitter_at_a_whole_number_of_samples_leaves_the_edge_uncertain_by_a_step():
    cycles, rng = np.arange(5000) / 100, np.random.default_rng(7)
    jitter = rng.normal(0, 0.002, 51)[cycles.astype(int)]
    edge, variance = trigger.edge_in_fold(cycles, (cycles - 0.413 + jitter) % 1 < 0.3)
    assert abs(edge % 1 - 0.413) < 2 * variance**0.5
    assert variance == pytest.approx(stats.uniform(0, 0.01).var(), rel=0.1)


@pytest.mark.parametrize("error", [-0.3, 0.3])
def test_at_a_whole_number_of_samples_any_slip_below_one_sample_meets_the_edges(error, units):
    time = np.arange(2000) / 70  # ten samples a period, so that a sample is 2π/10 rad
    track, slack_var = steady_track(units, time, 7 * time + 0.13, error)
    assert track.frequency * units.second == pytest.approx(7, rel=1e-6)
    slips = stats.uniform(-2 * np.pi / 10, 4 * np.pi / 10)  # from the first edge to the last
    assert slack_var == pytest.approx(slips.var() * np.var(time / np.ptp(time)), rel=0.02)


def test_an_edge_that_falls_into_a_pause_of_the_record_is_not_used():
    cycles = np.arange(5000) / 10.37
    is_kept = (cycles % 40 < 0.35) | (cycles % 40 > 0.69)
    paused, whole = (
        trigger.edge_in_trace(each, (each - 0.41) % 1 < 0.4) for each in (cycles[is_kept], cycles)
    )
    assert paused[0] % 1 == pytest.approx(whole[0] % 1, abs=whole[1] ** 0.5 / 2)
    assert paused[1] == pytest.approx(whole[1], rel=0.1)
