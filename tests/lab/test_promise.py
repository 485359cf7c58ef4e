"""On set-ups drawn at random, an estimate is right within its error or a warning names the cause.

`pytest -rP` prints the scores. `setups.py` says how to look at a set-up that fails.
"""

import numpy as np
import pytest
import setups
from helpers import RISK
from scipy import stats


def assert_promise(seeds):
    scores = {seed: setups.score(setups.draw(seed)) for seed in seeds}
    print(setups.report(scores))
    assert not {seed: each.broken for seed, each in scores.items() if each.broken}
    trusted = [each for each in scores.values() if not each.is_excused]
    assert len(trusted) > 0.8 * len(scores)  # else warnings could excuse anything
    for name in ("mean_flow", "amplitude", "phase", "gain", "reference_amplitude"):
        misses = np.abs([each.misses[name] for each in trusted if name in each.misses])
        assert np.sum(misses < 2) >= stats.binom.ppf(RISK, len(misses), 0.954), name
        # Errors that are too wide would pass that too. Honest ones are exceeded in 32 %.
        assert np.sum(misses > 1) >= stats.binom.ppf(RISK, len(misses), 0.25), name
    assert np.mean([abs(miss) < 2 for each in trusted for miss in each.misses.values()]) >= 0.93
    assert np.mean([bool(each.false_alarms) for each in scores.values()]) <= 0.04


@pytest.mark.slow
def test_hundreds_of_set_ups():
    assert_promise(range(250))


@pytest.mark.long
@pytest.mark.parametrize("first", range(1000, 3000, 500))
def test_thousands_of_set_ups(first):
    assert_promise(range(first, first + 500))


def test_a_wrong_result_is_caught_unless_a_due_warning_names_it():
    setup = next(each for each in map(setups.draw, range(99)) if not each.causes)
    setup.truth["amplitude"] *= 2
    setup.causes.append("velocity bias")  # it would be excused, but no such warning comes
    assert "amplitude is off by -0.5" in setups.score(setup).broken[0]
