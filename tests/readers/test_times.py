"""A file's clock: offsets, lost samples and damage."""

import re
from decimal import Decimal

import numpy as np
import pytest
from samples import EVEN, SPEED, TIME, assert_is_the_recording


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
    ("times", "message"),
    [
        (np.r_[TIME[:5], np.repeat(TIME[5:15], 2), TIME[25:]], "10 of 300 times repeat"),
        (np.r_[TIME[150:], TIME[:150]], "runs backward 1 times"),
        (np.round(np.arange(300) / 2345, 3), r"rounded.*sample_rate \(about 234"),
        (np.round(TIME * 30, 2), "multiples of 0.01 s"),
        ((TIME + 36_000).astype(np.float32), "multiples of 0.003906 s"),
        (np.r_[TIME[:-1], 999], "long gaps"),
    ],
)
def test_damaged_times_are_reported(analyze, times, message):
    with pytest.warns(UserWarning) as caught:
        analyze(lambda f: np.savez(f, t=times, v=SPEED), frequency=37)
    assert any(re.search(message, str(warning.message)) for warning in caught)
