"""Two errors hold the truth in 95 % of records, also beside other tones or a flawed reference."""

import numpy as np
import pytest
from helpers import assert_share, wrapped

from ldv_lab.studies.conditions import run

TONES = np.array([800, 900, 1000, 1100, 1200])


def five_tones_and_their_drive(rng, time):
    angles = 2 * np.pi * np.outer(time, TONES) + rng.uniform(0, 7, 5)
    drive = np.cos(angles).sum(axis=1) + rng.normal(0, 0.01, time.size)
    columns = {"u": 0.05 * np.cos(angles + 0.8).sum(axis=1), "drive": drive}
    return columns, {"reference": "drive"}


def a_stronger_tone_within_the_search(rng, time):
    sound = 0.05 * np.cos(2 * np.pi * 1000 * time + 0.8)
    sound += 0.075 * np.cos(2 * np.pi * 1030 * time + rng.uniform(0, 7))
    return {"u": sound}, {"refine_frequency": True}


def a_drive_that_drops_out(rng, time):
    angle = 2 * np.pi * 1000 * time + rng.uniform(0, 7)
    drive = np.cos(angle) * (time % 0.2 > 0.01) + rng.normal(0, 0.01, time.size)
    return {"u": 0.05 * np.cos(angle + 0.8), "drive": drive}, {"reference": "drive"}


@pytest.mark.long
@pytest.mark.parametrize(
    "condition",
    [five_tones_and_their_drive, a_stronger_tone_within_the_search, a_drive_that_drops_out],
)
def test_two_errors_hold_the_truth(condition):
    rng, misses = np.random.default_rng(1), []
    for _ in range(100):
        time = np.sort(rng.uniform(0, 1, 4000))
        columns, arguments = condition(rng, time)
        columns["u"] += rng.normal(1, 0.02, time.size)
        result = run({"t": time} | columns, frequency=1000, **arguments)[0]
        misses.append((result.amplitude - 0.05) / result.amplitude_std)
        misses.append(wrapped(result.phase - 0.8) / result.phase_std)
    assert_share(np.abs(misses) < 2, 0.954)
