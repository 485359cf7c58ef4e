import numpy as np
import pytest
import xarray as xr
from helpers import assert_share, assert_variance, wrapped
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize

import ldv
from ldv import model, paper
from ldv_lab.studies.pooling import three_steps
from ldv_lab.wave import pooling
from ldv_lab.wave.fit import Request

NOISE = model.noise_from_snr(0.05, 10)


def bursts(rng, lengths, frequency=4000, scatter=0.05, noise=NOISE, jitter=0.0):
    label = np.repeat(np.arange(len(lengths)), lengths)
    within = np.arange(len(label)) - np.repeat(np.cumsum(lengths) - lengths, lengths)
    time = (
        rng.uniform(0, 10, len(lengths))[label] + (within + jitter * rng.random(len(label))) / 350e3
    )
    flows = rng.normal(1, scatter, len(lengths))
    wave = 0.05 * np.cos(2 * np.pi * frequency * time - 2.5)
    return time, flows[label] + wave + noise * rng.standard_normal(len(label)), label, flows


def columns(time):
    return np.column_stack([np.cos(8000 * np.pi * time), -np.sin(8000 * np.pi * time)])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
@given(st.lists(st.integers(1, 30), min_size=1, max_size=8), st.integers(0, 99))
def test_equals_dense_least_squares_in_any_order(lengths, seed):
    rng = np.random.default_rng(seed)
    time, velocity, label, _ = bursts(rng, [12, *lengths], jitter=1)
    design = np.hstack([columns(time), label[:, None] == np.unique(label)])
    solution, squares, *_ = np.linalg.lstsq(design, velocity)
    covariance = squares[0] / (len(time) - len(solution)) * np.linalg.inv(design.T @ design)
    order = rng.permutation(len(time))
    ours = ldv.fit_bursts(time[order], velocity[order], label[order], frequency=4000)
    along = solution[:2] / np.hypot(*solution[:2])
    assert ours.amplitude * np.exp(1j * ours.phase) == pytest.approx(
        complex(*solution[:2]), rel=1e-6
    )
    np.testing.assert_allclose(ours.mean_flow, solution[2:], rtol=1e-6)
    white = np.array([along @ covariance[:2, :2] @ along, *np.diag(covariance)[2:]])
    ratio = np.array([ours.amplitude_std, *ours.mean_flow_std]) ** 2 / white
    # With samples to spare the errors follow the scatter, and these short bursts cannot lower them.
    assert np.all(ratio > 1 - 1e-6) and (len(time) - len(solution) >= 40 or np.allclose(ratio, 1))


def test_random_form_equals_dense_restricted_likelihood():
    rng = np.random.default_rng(1)
    time, velocity, label, _ = bursts(rng, rng.integers(1, 12, 25), scatter=0.01)
    design, same = np.column_stack([columns(time), np.ones(len(time))]), label[:, None] == label

    def solve(log_stds):
        noise, scatter = np.exp(log_stds)
        inverse = np.linalg.inv(noise**2 * np.eye(len(time)) + scatter**2 * same)
        information = design.T @ inverse @ design
        fixed = np.linalg.solve(information, design.T @ inverse @ velocity)
        rest = velocity - design @ fixed
        logs = np.linalg.slogdet(information)[1] - np.linalg.slogdet(inverse)[1]
        return logs + rest @ inverse @ rest, fixed, fixed[2] + scatter**2 * same @ inverse @ rest

    best = optimize.minimize(lambda x: solve(x)[0], [-4, -4], method="Powell", tol=1e-10).x
    _, fixed, flows = solve(best)
    ours = ldv.fit_bursts_random(time, velocity, label, frequency=4000)
    np.testing.assert_allclose([ours.noise_std, ours.flow_scatter], np.exp(best), rtol=1e-4)
    np.testing.assert_allclose(
        [ours.amplitude, ours.flow_mean], [np.hypot(*fixed[:2]), fixed[2]], rtol=1e-5
    )
    np.testing.assert_allclose(ours.mean_flow.values[label], flows, rtol=1e-5)


@pytest.mark.parametrize(
    ("fit", "scatter"), [(pooling.fit_free, np.inf), (pooling.fit_random, 0.005)]
)
@pytest.mark.long
def test_reaches_its_bound_with_honest_intervals(fit, scatter):
    rng = np.random.default_rng(2)
    errors, stds, flow_errors = [], [], []
    for _ in range(1000):
        time, velocity, label, flows = bursts(rng, np.full(200, 10), scatter=min(scatter, 0.05))
        ours = fit(pooling.sort_bursts(time, velocity, label), 4000, Request(find_tones=False))[0]
        errors.append([ours.amplitude.item() - 0.05, wrapped(ours.phase.item() + 2.5)])
        stds.append([ours.amplitude_std.item(), ours.phase_std.item()])
        flow_errors.append((ours.mean_flow.values[0] - flows[0]) / ours.mean_flow_std.values[0])
    bound = ldv.crb_pooled(
        10,
        n_bursts=200,
        frequency=4000,
        sample_rate=350e3,
        amplitude=0.05,
        noise_std=NOISE,
        flow_scatter=scatter,
    )
    assert_variance(errors, np.array([bound.amplitude_var, bound.phase_var]))  # ±0.55 dB
    assert_share(np.abs(errors) < 1.96 * np.array(stds), 0.95)  # 93 % to 97 %
    assert_variance(flow_errors, 1)


@pytest.mark.parametrize("frequency", paper.FIGURES)
@pytest.mark.slow
def test_the_papers_short_bursts_give_under_two_per_cent(frequency):
    case = paper.captioned_cases().sel(frequency=frequency, burst=2)
    rng = np.random.default_rng(3)
    errors = []
    for _ in range(60):
        lengths = model.burst_length(case.mean_flow.item() * rng.normal(1, 0.05, 1000), 1e-4, 350e3)
        data = pooling.sort_bursts(*bursts(rng, lengths, frequency)[:3])
        errors.append(
            pooling.fit_free(data, frequency, Request(find_tones=False))[0].amplitude / 0.05 - 1
        )
    assert np.sqrt(np.mean(np.square(errors))) < 0.02


def test_one_burst_is_the_papers_fit():
    velocity = np.random.default_rng(4).normal(size=40)
    ours = ldv.fit_bursts((7 + np.arange(40)) / 350e3, velocity, np.zeros(40), frequency=4000)
    single = ldv.fit(velocity, frequency=4000, sample_rate=350e3, first_sample=7)
    xr.testing.assert_allclose(ours.squeeze(drop=True)[list(single)], single)


@pytest.mark.parametrize("fit", [ldv.fit_bursts, ldv.fit_bursts_random])
@pytest.mark.parametrize(
    "names", [["d", "b", "c", "a"], [10**15, -3, 2.5, 0], [(1, 2), (0, 1), (5, 5), (0, 0)]]
)
def test_any_labels_and_no_noise(fit, names):
    time, velocity, label, flows = bursts(np.random.default_rng(5), [9, 9, 9, 9], noise=0)
    ours = fit(time, velocity, [names[k] for k in label], frequency=4000)
    assert list(ours.burst.values) == sorted(names)
    assert ours.mean_flow[sorted(names).index(names[0])] == pytest.approx(flows[0])
    assert ours.amplitude == pytest.approx(0.05)


def test_three_steps_recover_a_wave_from_whole_periods():
    time = np.arange(200).reshape(2, 100) / 100
    velocity = np.array([[1.0], [2.0]]) + 0.3 * np.cos(2 * np.pi * time + 1)
    assert three_steps(time, velocity, np.array([1, 2]), 1) == pytest.approx(0.3 * np.exp(1j))


STEPS = np.arange(40)


@pytest.mark.parametrize(
    ("time", "label", "message"),
    [
        (STEPS / 7e3, STEPS, "too few samples: each burst spends one"),
        (STEPS / 500, STEPS // 10, "all samples fall on the same acoustic phase"),
        (STEPS / 1000, STEPS // 10, "only one of the wave's two parts"),
        (STEPS // 2 / 500 + STEPS % 2 / 9e3, STEPS // 2, "only one of the wave's two parts"),
        (STEPS / 7e3, STEPS[:5], "burst must be flat with 40 entries"),
        (STEPS / 7e3, np.where(STEPS == 3, np.nan, 1), "got none at index 3"),
        (np.where(STEPS == 3, np.inf, STEPS), STEPS // 10, "time must be finite"),
    ],
)
def test_data_that_cannot_give_the_wave_says_why(time, label, message):
    with pytest.raises(ValueError, match=message):
        ldv.fit_bursts(time, np.cos(STEPS), label, frequency=500)


@pytest.mark.parametrize("scatter", [0.01, 3])
def test_the_errors_of_random_flows_are_those_of_hendersons_equations(scatter):
    rng = np.random.default_rng(6)
    time, velocity, label, _ = bursts(rng, rng.integers(2, 6, 8), scatter=scatter)
    ours = ldv.fit_bursts_random(time, velocity, label, frequency=4000)
    design = np.c_[columns(time), np.ones(len(time)), label[:, None] == range(8)]
    prior = np.diag(np.r_[0, 0, 0, np.full(8, ours.flow_scatter.item() ** -2)])
    covariance = np.linalg.inv(design.T @ design / ours.noise_std.item() ** 2 + prior)
    flows = np.c_[np.zeros((8, 2)), np.ones(8), np.eye(8)]  # the mean plus each burst's own part
    np.testing.assert_allclose(ours.mean_flow_std**2, np.diag(flows @ covariance @ flows.T), 1e-6)
    assert ours.flow_mean_std**2 == pytest.approx(covariance[2, 2], rel=1e-6)


def test_a_harmonic_does_not_count_as_scatter_of_the_flows():
    time, velocity, label, flows = bursts(np.random.default_rng(7), [30] * 40, 4000, 0.002, 1e-4)
    velocity += 0.03 * np.cos(16_000 * np.pi * time)
    ours = ldv.fit_bursts_random(time, velocity, label, frequency=4000)
    assert ours.flow_scatter == pytest.approx(flows.std(ddof=1), rel=0.01)


def test_smooth_noise_widens_the_errors_of_the_flows():
    rng = np.random.default_rng(8)
    time, velocity, label, flows = bursts(rng, [80] * 300, noise=0)
    velocity += np.repeat(rng.normal(0, 0.01, len(time) // 4), 4)
    ours = ldv.fit_bursts(time, velocity, label, frequency=4000)
    assert_variance(ours.mean_flow - flows, ours.mean_flow_std**2)


@pytest.mark.parametrize(("jitter", "nyquist"), [(0.002, 175e3), (0.02, np.inf)])
def test_only_even_samples_have_a_nyquist_frequency(jitter, nyquist):
    data = bursts(np.random.default_rng(9), [30] * 5, jitter=jitter)[:3]
    assert pooling.sort_bursts(*data).series.nyquist == pytest.approx(nyquist, rel=1e-3)
