"""A file's clock: offsets, lost samples and damage."""

import re
from decimal import Decimal

import numpy as np
import pytest
from samples import EVEN, SPEED, TIME, assert_is_even, assert_is_the_recording


def test_a_lost_sample_keeps_its_place(analyze):
    with pytest.warns(UserWarning, match="1 cells of column 1 are empty or no number"):
        result = analyze(
            "".join(f"{v}\n" for v in np.where(np.arange(400) == 9, np.nan, EVEN)), sample_rate=1000
        )
    assert result.phase == pytest.approx(1) and result.n_dropped == 1


def test_a_large_clock_offset_costs_no_precision(analyze):
    rows = (
        f"{Decimal(f'{t:.6f}') + 1_700_000_000},{v}\n" for t, v in zip(TIME, SPEED, strict=True)
    )
    assert_is_the_recording(analyze("time,velocity\n" + "".join(rows)))
    nanoseconds = np.rint(1e9 * TIME).astype(np.int64) + 17 * 10**17
    assert_is_the_recording(analyze(lambda f: np.savez(f, time_ns=nanoseconds, v=SPEED)))


@pytest.mark.parametrize(
    ("times", "true_times", "message"),
    [
        (np.r_[TIME[:5], np.repeat(TIME[5:15], 2), TIME[25:]], None, "10 of 300 times repeat"),
        (np.r_[TIME[150:], TIME[:150]], None, "runs backward 1 times"),
        (np.round(np.arange(300) / 2345, 3), None, r"rounded.*sample_rate \(about 234"),
        (np.round(TIME * 30, 2), TIME * 30, "multiples of 0.01 s"),
        ((TIME + 36_000).astype(np.float32), TIME + 36_000, "multiples of 0.003906 s"),
        (np.r_[TIME[:-1], 999], None, "long gaps"),
    ],
)
def test_damaged_times_are_reported(analyze, times, true_times, message):
    # A wave for the damage to move.
    values = SPEED + np.cos(2 * np.pi * 37 * (times if true_times is None else true_times))
    with pytest.warns(UserWarning) as caught:
        analyze(lambda f: np.savez(f, t=times, v=values), frequency=37)
    assert any(re.search(message, str(warning.message)) for warning in caught)


@pytest.mark.parametrize("data_rate", [300, 2e4, 3e5])
def test_particles_that_share_a_tick_are_no_damage(read, data_rate):
    rng = np.random.default_rng(1)
    for _ in range(10):
        times = np.round(np.cumsum(rng.exponential(1 / data_rate, 4000)), 6)
        assert read({"t": times, "u": rng.normal(size=4000)}).signal.axis.resolution == 1e-6
    read({"t": np.repeat(times[::20], 2), "u": rng.normal(size=400)}, "200 of 400 times repeat")


def test_the_resolution_of_short_times_is_their_own(read):
    times = np.round(np.arange(400) * 1.23e-9, 10)
    assert read({"t": times, "u": EVEN}).signal.axis.resolution == 1e-10


@pytest.mark.parametrize("start", [0.0, -0.2, 86.4])
@pytest.mark.parametrize("lost", [[], [0, 7, 8, 250]])
@pytest.mark.parametrize("title", ["t", "clock [s]"])
def test_a_sample_rate_rebuilds_a_column_of_rounded_times(read, start, lost, title):
    """The times have a tick of ten steps, and as many are rounded up as down."""
    true = start + 0.0005 + np.arange(400) / 1000
    values = np.where(np.isin(np.arange(400), lost), np.nan, EVEN)
    warns = "4 values" if lost else None
    signal = read({title: np.round(true, 2), "u": values}, warns, sample_rate=1000).signal
    found = float(signal.axis.origin) + signal.time
    # Each lost row takes its rounding error, of at most 5 ms, out of the mean.
    slack = 1e-12 + len(lost) * 0.005 / len(found)
    np.testing.assert_allclose(found, np.delete(true, lost), rtol=0, atol=slack)
    assert signal.axis.grid.is_exact and signal.axis.resolution == 0


def test_a_sample_rate_that_contradicts_the_times_holds_with_a_warning(read):
    times = 3 + np.arange(400) / 1000
    signal = read(
        {"t_s": times, "u": EVEN}, "1050.* does not fit column 1", sample_rate=1050
    ).signal
    np.testing.assert_allclose(np.diff(signal.time), 1 / 1050)
    assert float(signal.axis.origin) + signal.time.mean() == pytest.approx(times.mean())


def test_times_of_an_unknown_unit_yield_to_a_sample_rate(read):
    assert_is_even(read({"t": 5000 + 8.0 * np.arange(400), "u": EVEN}, sample_rate=1000))
