"""The samples and their sums, against dense matrices that are written out here."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from helpers import in_other_units

from ldv_lab.wave import normal_equations
from ldv_lab.wave import series as series_module
from ldv_lab.wave.normal_equations import Line, block_starts, line_rows, reduce
from ldv_lab.wave.series import Followed, Series

RNG = np.random.default_rng(1)
COUNTS = np.array([7, 12, 5, 9, 20, 6])
LABEL = np.repeat(range(6), COUNTS)
STARTS = np.cumsum(COUNTS) - COUNTS
TIME = 3 + np.sort(0.2 * LABEL + RNG.uniform(0, 0.15, len(LABEL)))
VALUES, WEIGHTS = RNG.normal(2, 1, len(TIME)), RNG.uniform(0.2, 3, len(TIME))
BURSTS = Series(TIME, VALUES, WEIGHTS, starts=STARTS)
FREQUENCIES, LINES = [3.3, 5.1], [Line(0), Line(1), Line(0, 3), Line(1, 2)]


def flow_columns(is_position):
    member = 1.0 * (LABEL[:, None] == np.arange(6))
    return np.c_[member, member * TIME[:, None]] if is_position else member


def dense_rows(series):
    """1, the two parts of each line, and the values. A position is the velocity's integral."""
    rows = [np.ones(len(TIME))]
    for line in LINES:
        angular = 2 * np.pi * line.order * FREQUENCIES[line.tone]
        since = TIME[:, None] - (TIME[0] + TIME[-1]) / 2
        if series.averaging is not None:  # the mean over each value's own time, by quadrature
            since = since + np.outer(series.averaging[LABEL], (np.arange(2000) - 999.5) / 2000)
        turn = np.exp(1j * angular * since).mean(axis=1)
        turn = turn / (1j * angular) if series.is_position else turn
        rows += [turn.real, -turn.imag]
    return np.array([*rows, VALUES - (VALUES.mean() if series.starts is None else 0)])


@pytest.mark.parametrize(
    "series",
    [
        Series(TIME, VALUES, WEIGHTS),
        BURSTS,
        replace(BURSTS, is_position=True, averaging=np.linspace(0.01, 0.05, 6)),
    ],
    ids=["record", "bursts", "positions"],
)
def test_the_blocks_hold_the_dense_normal_equations_however_the_work_is_cut(series, monkeypatch):
    monkeypatch.setattr(series_module, "CHUNK", 10)
    monkeypatch.setattr(normal_equations, "TASK_CHUNKS", 2)
    edges, rows = [0, 3, 19, 20, 40, len(TIME)], dense_rows(series)
    blocks = reduce(series, FREQUENCIES, LINES, np.array(edges[:-1]))
    if series.starts is not None:
        design, root = flow_columns(series.is_position), np.sqrt(WEIGHTS)[:, None]
        flows = np.linalg.lstsq(design * root, rows.T * root)[0]
        rows = rows - (design @ flows).T
        np.testing.assert_allclose(blocks.flows, flows[-6:], atol=1e-6)
        assert series.n_free == len(TIME) - design.shape[1]
    parts = [slice(*ends) for ends in pairwise(edges)]
    dense = [rows[:, part] * WEIGHTS[part] @ rows[:, part].T for part in parts]
    np.testing.assert_allclose(blocks.normal, dense, atol=1e-6)
    np.testing.assert_allclose(blocks.time + series.epoch, [TIME[part].mean() for part in parts])
    assert blocks.frequency_of(Line(1, 2)) == 10.2
    fewer = blocks.only([Line(0, 3)])
    np.testing.assert_array_equal(fewer.normal[:, 1:, -1], blocks.normal[:, [5, 6, 9], 9])


def test_rough_rows_have_seven_digits_also_after_a_million_periods():
    series = Series(np.r_[TIME, 1e6], np.r_[VALUES, 0])
    exact, rough = (
        line_rows(series, slice(None), FREQUENCIES, LINES, is_rough=each) for each in (False, True)
    )
    np.testing.assert_allclose(rough, exact, atol=2e-6)
    cycles = 1e6 + np.arange(9) / 9
    expected = np.cos(2 * np.pi * cycles), np.sin(2 * np.pi * cycles)
    np.testing.assert_allclose(normal_equations.unit_circle(cycles), expected, atol=1e-6)


@in_other_units
@pytest.mark.parametrize(("periods", "pieces"), [(3.9, 1), (4.1, 2), (10.5, 5), (900, 40)])
def test_a_burst_is_cut_into_pieces_of_two_periods_or_more(periods, pieces, second, volt):
    time = (3 * np.arange(5)[:, None] + np.linspace(0, 2, 40)).ravel() * second
    series = Series(time, 0 * time, starts=40 * np.arange(5))
    found = block_starts(series, periods / 2 / second)
    np.testing.assert_array_equal(found, np.arange(0, 200, 40 // pieces))


def test_the_blocks_are_a_few_hundred_and_of_equal_size():
    def sizes(size, starts=None):
        time = np.arange(size, dtype=float)
        return np.diff(block_starts(Series(time, time, starts=starts), 1e-6), append=size)

    assert list(sizes(100)) == [1] * 100 and list(sizes(2560)) == [10] * 256
    assert list(sizes(2**19)) == [1024] * 512
    assert list(sizes(5120, np.arange(0, 5120, 10))) == [20] * 256  # neighbours share a block
    assert len(sizes(400, np.arange(0, 400, 100))) == 4
    assert len(sizes(300, np.arange(0, 300, 100))) > 100  # three blocks would show no scatter


@in_other_units
def test_only_gaps_that_are_long_beside_the_record_and_its_steps_are_not_covered(second, volt):
    def uncovered(size, gap):
        time = (np.arange(size) + (gap - 1.0) * (np.arange(size) > size // 2)) * second
        series = Series(time, time)
        return (series.duration - series.covered) / second

    assert (uncovered(100, 18), uncovered(100, 22)) == (0, 22)
    assert (uncovered(1000, 48), uncovered(1000, 58)) == (0, 58)
    assert uncovered(50_000, 4000) == pytest.approx(4000, abs=5)
    assert BURSTS.covered == pytest.approx(sum(np.ptp(TIME[k == LABEL]) for k in range(6)))


def test_the_drift_is_the_rms_of_a_phase_that_runs_away():
    time = np.linspace(2, 5, 10_000)
    assert Series(time, time).drift(0.7) == pytest.approx(np.std(1.4 * np.pi * time), rel=1e-3)


def test_a_measured_phase_gains_only_what_its_reference_does_not_hold():
    turns = RNG.uniform(0, 9, (2, len(TIME)))
    series = Series(TIME, VALUES, turns=turns, followed=Followed((3.3, 5.1), (0, 0), True))
    since = TIME - series.epoch
    for tone, expected in enumerate([turns[0] + 2.7 * since, turns[1] + 0.9 * since, 6 * since]):
        np.testing.assert_allclose(series.cycles(6, tone=tone), (expected + 0.5) % 1 - 0.5)
    assert not series.is_locked and replace(series, followed=None).is_locked


def n_phases(cycles, starts=None, frequency=37.0):
    return Series(cycles / frequency, cycles, starts=starts).n_phases(frequency)


def test_samples_gather_at_a_few_phases_only_if_they_keep_step_with_the_wave():
    steps = np.arange(20_000)
    assert [n_phases(steps / each) for each in (5, 2.5, 100, 300, 7.123456)] == [5, 5, 100, 0, 0]
    # Jitter of s cycles leaves exp(−(2πqs)²/2) of the gathering: 0.6 and 0.4 here.
    jitter = RNG.standard_normal(len(steps)) / (2 * np.pi * 5)
    assert [n_phases(steps / 5 + size * jitter) for size in (1.0, 1.35)] == [5, 0]
    assert n_phases(steps + RNG.uniform(0, 0.2, len(steps))) == 0  # a part of the cycle


def test_a_few_samples_or_bursts_that_gather_could_do_so_by_chance():
    """Rayleigh's chance exp(−n), at any of 256 orders, falls below 0.3 % between 11 and 12."""
    assert (n_phases(np.arange(11) / 4), n_phases(np.arange(13) / 4)) == (0, 4)
    for count, expected in ((10, 0), (13, 4)):
        cycles = (np.arange(count)[:, None] / 4 + np.arange(9) / 1e4).ravel()
        assert n_phases(cycles, 9 * np.arange(count)) == expected
    assert n_phases(np.arange(60) / 4, np.array([0, 30])) == 4  # each of their periods counts


def test_the_first_part_holds_whole_bursts_with_what_is_known_of_each():
    whole = replace(BURSTS, shrink=np.arange(6.0), averaging=-np.arange(6.0), turns=2 * TIME)
    part = whole.first(0.58)
    assert list(part.burst_edges) == [0, 7, 19, 24] and part.n_bursts == 3
    assert list(part.shrink) == [0, 1, 2] == list(-part.averaging)
    np.testing.assert_array_equal([part.turns / 2, part.weights], [TIME[:24], WEIGHTS[:24]])
    assert list(whole.take_bursts(COUNTS > 8).burst_edges) == [0, 12, 21, 41]
    record = Series(TIME, VALUES)
    assert list(record.first(0.5).time) == [each for each in TIME if each <= TIME[0] + 0.5]
    assert record.first(9) is record
