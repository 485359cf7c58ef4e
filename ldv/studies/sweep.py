"""A Monte Carlo over a whole grid of cases, on any executor, resumable."""

import hashlib
import json
import os
import shutil
from collections.abc import Sequence
from concurrent.futures import Executor
from pathlib import Path

import numpy as np
import xarray as xr

from ldv import model, paper
from ldv.studies.monte_carlo import error_statistics, with_bounds, with_lengths
from ldv.studies.shared_noise import project_noise, unit_errors
from ldv.support import checks, parallel, storage
from ldv.support.checks import Array
from ldv.support.labels import describe

BURSTS_PER_TASK = 1000  # fixed, so that the numbers do not depend on who computes them


def _axis(name: str, values: Sequence[float]) -> Array:
    array = np.atleast_1d(checks.finite(name, values))
    if array.ndim != 1 or not 0 < len(array) == len(np.unique(array)):
        raise ValueError(f"{name} must be a flat list of different numbers, got {values!r:.60}")
    return array


def _run_tasks(
    tasks: dict[str, tuple], executor: Executor | None, folder: Path | None
) -> dict[str, Array]:
    """`project_noise` for each task that `folder` does not hold yet, stored as it finishes."""
    done = {path.stem: np.load(path) for path in folder.glob("*.npy")} if folder else {}
    left = {name: task for name, task in tasks.items() if name not in done}
    for name, projections in parallel.as_finished(project_noise, left, executor):
        done[name] = projections
        if folder:
            with storage.atomic(folder / f"{name}.npy") as scratch, scratch.open("wb") as stream:
                np.save(stream, projections)
    return done


def sweep_grid(
    *,
    frequencies: Sequence[float] = paper.FREQUENCIES,
    amplitudes: Sequence[float] = paper.AMPLITUDES,
    velocity_ratios: Sequence[float] = paper.VELOCITY_RATIOS,
    snr_db: Sequence[float] = paper.TABLE_SNRS_DB,
    n_bursts: int = paper.N_BURSTS,
    sample_rate: float = paper.SAMPLE_RATE,
    probe_length: float = paper.PROBE_LENGTH,
    phase: float = paper.PHASE,
    seed: int,
    executor: Executor | None = None,
    checkpoint_dir: str | os.PathLike[str] | None = None,
) -> xr.Dataset:
    """Bias, variance and mean squared error of `fit`, with the bounds, for every combination.

    The defaults are the paper's grid (eqs. 40–42), which takes 1.7e10 draws of noise. Units are
    Hz, m/s, dB, m and rad; a velocity ratio is amplitude/mean_flow.

    `executor` is any `concurrent.futures` executor (default: threads), and does not change the
    result. With `checkpoint_dir`, finished work is kept there until the sweep is complete, and an
    interrupted sweep resumes from it.

    Notes
    -----
    Every burst has real noise samples and a random start. Cases that differ only in frequency or
    SNR share that noise, so their sampling errors are correlated.
    """
    n_bursts, seed = checks.count("n_bursts", n_bursts, 2), checks.count("seed", seed, 0)
    sample_rate, phase = (
        checks.positive_scalar("sample_rate", sample_rate),
        checks.scalar("phase", phase),
    )
    tones = checks.below_nyquist(_axis("frequencies", frequencies), sample_rate)[0]
    grid = xr.Dataset(
        coords={
            "frequency": tones,
            "amplitude": checks.positive("amplitudes", _axis("amplitudes", amplitudes)),
            "velocity_ratio": checks.positive(
                "velocity_ratios", _axis("velocity_ratios", velocity_ratios)
            ),
            "snr_db": _axis("snr_db", snr_db),
        }
    )
    grid = with_lengths(
        grid.assign_coords(mean_flow=grid.amplitude / grid.velocity_ratio),
        probe_length,
        sample_rate,
    )
    lengths = grid.n_samples.values.ravel().tolist()
    sizes = [
        min(BURSTS_PER_TASK, n_bursts - start) for start in range(0, n_bursts, BURSTS_PER_TASK)
    ]
    tasks = {
        f"{case}-{part}": (
            lengths[case],
            size,
            tones,
            sample_rate,
            np.random.SeedSequence(seed, spawn_key=(case, part)),
        )
        for case in np.argsort(lengths)[::-1].tolist()  # the longest first, for an even finish
        for part, size in enumerate(sizes)
    }
    folder = None
    if checkpoint_dir is not None:
        identity = json.dumps(
            [lengths, sizes, tones.tolist(), sample_rate, seed, storage.library_fingerprint()]
        )
        folder = (
            Path(checkpoint_dir) / f"sweep-{hashlib.sha256(identity.encode()).hexdigest()[:16]}"
        )
    done = _run_tasks(tasks, executor, folder)

    rng, cases = np.random.default_rng(seed), []
    for case, amplitude in enumerate(
        np.repeat(grid.amplitude.values, grid.sizes["velocity_ratio"])
    ):
        projections = np.concatenate([done[f"{case}-{part}"] for part in range(len(sizes))], axis=1)
        starts = rng.uniform(size=n_bursts) * sample_rate / tones[:, None]
        flow, phasor = unit_errors(projections, lengths[case], starts, tones, sample_rate)
        noise_std = model.noise_from_snr(amplitude, grid.snr_db.values)[:, None, None]
        cases.append(error_statistics(noise_std * flow, noise_std * phasor, amplitude, phase))
    dims = ("amplitude", "velocity_ratio", "snr_db", "frequency")
    shape = [grid.sizes[dim] for dim in dims]
    grid = grid.assign(
        {name: (dims, np.reshape([case[name] for case in cases], shape)) for name in cases[0]}
    )
    if folder:
        shutil.rmtree(folder, ignore_errors=True)
    return describe(with_bounds(grid, sample_rate).transpose("frequency", *dims[:3]))
