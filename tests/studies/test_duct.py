"""The duct's simulator and estimators, against dense linear algebra."""

from dataclasses import replace

import numpy as np
import pytest

from ldv_lab.studies import duct

DUCT = duct.Duct(250, 0.5, 30, 1.5, 2e-3, 0.4, data_rate=3000, duration=0.05)


def covariance(time):
    lags = np.abs(time[:, None] - time)
    return 1.5**2 * np.exp(-lags / 2e-3) + 0.4**2 * np.eye(len(time))


def test_the_banded_fit_is_the_dense_one_and_its_covariance_the_bound():
    time, velocity = duct.simulate_particles(DUCT, np.random.default_rng(0))
    columns = duct.design_matrix(time, 250)
    weighted = np.linalg.solve(covariance(time), columns).T
    fitted, bound = duct.generalised_least_squares(DUCT, time, columns, velocity)
    np.testing.assert_allclose(np.linalg.inv(bound), weighted @ columns, rtol=1e-8)
    np.testing.assert_allclose(fitted, bound @ weighted @ velocity, rtol=1e-8)


def test_simulated_particles_have_the_stated_covariance():
    rng, whitened = np.random.default_rng(1), []
    for _ in range(100):
        time, velocity = duct.simulate_particles(DUCT, rng)
        scatter = velocity - 30 - 0.5 * np.cos(2 * np.pi * 250 * time)
        whitened.extend(np.linalg.solve(np.linalg.cholesky(covariance(time)), scatter))
    whitened = np.array(whitened)
    assert np.mean(whitened**2) == pytest.approx(1, abs=4 * np.sqrt(2 / len(whitened)))
    assert abs(np.mean(whitened[1:] * whitened[:-1])) < 4 / np.sqrt(len(whitened))


def test_the_prediction_is_the_exact_variance_of_least_squares():
    case, rng, variances = replace(DUCT, duration=0.1), np.random.default_rng(2), []
    for _ in range(60):
        time, _ = duct.simulate_particles(case, rng)
        weights = np.linalg.pinv(duct.design_matrix(time, 250))
        variances.append(np.diag(weights @ covariance(time) @ weights.T) / [1, 1, 0.5**2])
    ratios = np.array(variances) / case.predicted_std() ** 2
    ends = case.integral_time / case.duration  # the share that the long-record formula neglects
    allowed = ends + 4 * ratios.std(axis=0) / np.sqrt(len(ratios))
    assert (np.abs(ratios.mean(axis=0) - 1) < allowed).all()
