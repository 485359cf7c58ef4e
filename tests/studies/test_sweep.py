import itertools
import multiprocessing
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
import xarray as xr
from helpers import ROOT, assert_variance, variance_interval

import ldv
from ldv import model, paper
from ldv.cli import main
from ldv.studies import shared_noise, sweep
from ldv.support.storage import parameters_of

SMALL = {
    "frequencies": [125, 4000],
    "amplitudes": [0.05],
    "velocity_ratios": [0.01, 0.1, 1],
    "n_bursts": 2500,
    "seed": 1,
}


@pytest.fixture(scope="module")
def small():
    return ldv.sweep_grid(**SMALL)


@pytest.mark.parametrize("n", [10, 990, 31_327])
def test_shared_noise_equals_the_direct_fit(n):
    seed, starts = np.random.SeedSequence(1), np.linspace(0, 2000, 50)
    projections = shared_noise.project_noise(n, 50, paper.FREQUENCIES, 350e3, seed)
    flow, phasor = shared_noise.unit_errors(projections, n, starts, paper.FREQUENCIES, 350e3)
    noise = np.random.default_rng(seed).standard_normal((n, 50)).T
    for (k, frequency), std in itertools.product(enumerate(paper.FREQUENCIES), (0.01, 0.001)):
        time = (starts[:, None] + np.arange(n)) / 350e3
        clean = model.velocity(time, mean_flow=0.5, amplitude=0.05, frequency=frequency, phase=0.7)
        direct = ldv.fit(
            clean + std * noise, frequency=frequency, sample_rate=350e3, first_sample=starts
        )
        np.testing.assert_allclose(direct.mean_flow - 0.5, std * flow[k], rtol=1e-6)
        error = direct.amplitude * np.exp(1j * direct.phase) - 0.05 * np.exp(0.7j)
        np.testing.assert_allclose(error, std * phasor[k], rtol=1e-6)


def test_the_committed_grid_agrees_with_the_bounds_in_all_cases():
    grid = ldv.open_result(ROOT / "results" / "full_grid.nc")
    assert dict(grid.sizes) == {"frequency": 6, "amplitude": 3, "velocity_ratio": 5, "snr_db": 3}
    assert parameters_of(grid)["n_bursts"] == 10_000 and grid.n_samples.max() == 989_949
    low, high = variance_interval(9999, comparisons=270)
    resolved = grid.amplitude_crb < 1e-3 * grid.amplitude**2
    assert resolved.sum() > 150
    for ratio in (
        grid.mean_flow_var / grid.mean_flow_crb,
        grid.phasor_mse / (2 * grid.amplitude_crb),
        (grid.amplitude_var / grid.amplitude_crb).where(resolved, 1),
    ):
        assert ((low < ratio) & (ratio < high)).all()
    # The 15 lengths have independent noise, so together they test for a small common offset.
    independent = grid.isel(frequency=0, snr_db=0)
    low, high = variance_interval(15 * 9999)
    assert low < (independent.mean_flow_var / independent.mean_flow_crb).mean() < high
    assert_variance(independent.mean_flow_bias, independent.mean_flow_crb / 10_000)


@pytest.mark.slow
def test_the_short_cases_of_the_committed_grid_match_a_fresh_run(monkeypatch):
    """The long ones take minutes, so their noise is left out here."""

    def only_short(n, bursts, tones, *rest):
        return (
            shared_noise.project_noise(n, bursts, tones, *rest)
            if n < 5000
            else np.ones((6, bursts, 3))
        )

    monkeypatch.setattr(sweep, "project_noise", only_short)
    stored = ldv.open_result(ROOT / "results" / "full_grid.nc")
    fresh, short = ldv.sweep_grid(**parameters_of(stored)), stored.n_samples < 5000
    assert short.sum() == 8
    xr.testing.assert_allclose(fresh.where(short), stored.where(short), rtol=1e-6, atol=0)


@pytest.mark.slow
@pytest.mark.parametrize(
    "make",
    [
        lambda: ThreadPoolExecutor(1),
        lambda: ProcessPoolExecutor(3, multiprocessing.get_context("spawn")),
    ],
    ids=["one thread", "three processes"],
)
def test_the_executor_does_not_change_the_result(small, make):
    with make() as executor:
        xr.testing.assert_allclose(
            ldv.sweep_grid(executor=executor, **SMALL), small, rtol=1e-9, atol=0
        )


@pytest.mark.long
def test_a_dask_cluster_on_loopback_gives_the_same_numbers(small, tmp_path):
    distributed = pytest.importorskip("distributed")
    options = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster:
        with ldv.parallel.cluster(cluster.scheduler_address) as executor:
            xr.testing.assert_allclose(
                ldv.sweep_grid(executor=executor, **SMALL), small, rtol=1e-9, atol=0
            )
        before = cluster.scheduler.n_tasks
        flags = ["reproduce", "--only", "11_", "--only", "12_", "--full", "-p", "n_bursts", "20"]
        assert (
            main([*flags, "--out", str(tmp_path / "a"), "--scheduler", cluster.scheduler_address])
            == 0
        )
        assert cluster.scheduler.n_tasks == before + 81 + 15
    assert main([*flags, "--out", str(tmp_path / "b")]) == 0
    for name in ("monte_carlo.nc", "full_grid.nc"):
        there, here = (ldv.open_result(tmp_path / folder / "results" / name) for folder in "ab")
        xr.testing.assert_allclose(there, here, rtol=1e-9, atol=0)


def test_an_interrupted_sweep_resumes_and_only_for_the_same_settings(small, tmp_path, monkeypatch):
    calls, limit = [], 4

    def counted(*arguments):
        if len(calls) == limit:
            raise KeyboardInterrupt
        calls.append(arguments)
        return shared_noise.project_noise(*arguments)

    monkeypatch.setattr(sweep, "project_noise", counted)
    with ThreadPoolExecutor(1) as executor:
        with pytest.raises(KeyboardInterrupt):
            ldv.sweep_grid(executor=executor, checkpoint_dir=tmp_path, **SMALL)
        (cut, *whole), limit = tmp_path.rglob("*.npy"), None
        cut.write_bytes(cut.read_bytes()[:1000])
        assert whole
        for seed, expected in ((2, 9), (1, 9 - len(whole))):
            calls.clear()
            resumed = ldv.sweep_grid(
                executor=executor, checkpoint_dir=tmp_path, **SMALL | {"seed": seed}
            )
            assert len(calls) == expected
    xr.testing.assert_allclose(resumed, small, rtol=1e-9, atol=0)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"velocity_ratios": [0.001]}, "a burst's samples.*at least 3"),
        ({"frequencies": [5, 5]}, "different numbers"),
    ],
)
def test_bad_input(changes, message):
    with pytest.raises(ValueError, match=message):
        ldv.sweep_grid(**SMALL | changes)
