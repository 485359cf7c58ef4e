"""A trigger's rising edge and its error, against edges at known phases."""

import numpy as np
import pytest
from helpers import assert_variance

from ldv_lab.wave import trigger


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
