"""The promise on random raw records: right within the stated error, or a warning says why not."""

import numpy as np
import pytest
import raw_setups
from helpers import RISK
from scipy import stats


@pytest.mark.parametrize(
    "seeds",
    [
        pytest.param(range(36), marks=pytest.mark.slow, id="dozens"),
        pytest.param(range(36, 236), marks=pytest.mark.long, id="hundreds"),
    ],
)
def test_the_promise_holds_on_random_setups(seeds):
    outcomes = [raw_setups.outcome(seed) for seed in seeds]
    scores, count = raw_setups.scores(outcomes), len(outcomes)
    assert scores["refused"] == [] and scores["silent misses"] == []
    assert count * scores["warned"] <= stats.binom.isf(RISK, count, 0.01)
    assert np.all(count * scores["within two errors"] >= stats.binom.ppf(RISK, count, 0.954))

    # Nor are the errors too large. Widened for few bursts, they hold some 75 % within one error.
    within_one = np.sum([abs(each.miss) < each.error for each in outcomes], axis=0)
    assert np.all(within_one <= stats.binom.isf(RISK, count, 0.75))
