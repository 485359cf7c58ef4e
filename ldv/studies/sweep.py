"""A Monte Carlo over a whole grid of cases, on any executor, resumable.

The paper's grid has bursts of up to a million samples, so nearly all the work is drawing noise.
That work is cut into tasks, each with a seed of its own, which `ldv.studies.shared_noise` computes
in any order and on any machine. A finished task is stored as a checkpoint. The statistics for all
frequencies and noise levels then follow from the tasks' small results.
"""

import hashlib
import json
import os
import shutil
from collections.abc import Sequence
from concurrent.futures import Executor
from contextlib import suppress
from pathlib import Path

import numpy as np
import xarray as xr

from ldv import model, paper
from ldv.studies import shared_noise
from ldv.studies.monte_carlo import error_statistics, with_bounds, with_lengths
from ldv.studies.shared_noise import project_noise, unit_errors
from ldv.support import checks, parallel, storage
from ldv.support.checks import Array
from ldv.support.labels import describe

BURSTS_PER_TASK = 1000  # fixed, so that the numbers do not depend on who computes them
# A checkpoint's name includes that of the method which computed it (see `_method`). The first
# release called the present method by another name, which is kept so that its checkpoints resume.
METHOD_NAMES = {
    "ae0f811e74be93f6": "6dd77931a43616609d949700e08a5a5af464f0b129f5af233b99a6b2f3d73b17"
}


def _axis(name: str, values: Sequence[float]) -> Array:
    """One axis of the grid, checked to be a flat list of different numbers."""
    array = np.atleast_1d(checks.finite(name, values))
    if array.ndim != 1 or not 0 < len(array) == len(np.unique(array)):
        raise ValueError(f"{name} must be a flat list of different numbers, got {values!r:.60}")
    return array


def _method() -> str:
    """Names the way in which tasks are computed, by the result of a small one.

    So a checkpoint outlives an upgrade, unless that changes the random stream or the projection.
    """
    seed = np.random.SeedSequence(0, spawn_key=(1, 2))
    probe = shared_noise.project_noise(50, 4, [1.0, 7.0], 100.0, seed)
    name = _digest([f"{value:.6g}" for value in probe.flat])
    return METHOD_NAMES.get(name, name)


def _digest(content: list) -> str:
    return hashlib.sha256(json.dumps(content).encode()).hexdigest()[:16]


def _run_tasks(
    tasks: dict[str, tuple], executor: Executor | None, folder: Path | None
) -> dict[str, Array]:
    """`project_noise` for each task that `folder` does not hold yet, stored as it finishes."""
    done = {}
    for path in folder.glob("*.npy") if folder else ():
        with suppress(ValueError, EOFError):  # a file that was cut off is computed again
            done[path.stem] = np.load(path)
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
    """Simulate `fit` for every combination of the settings, and set its errors beside the bounds.

    The defaults are the grid of eqs. 40–42 of Simon et al. (2008), which takes 1.7e10 draws of
    noise and a few minutes.

    Parameters
    ----------
    frequencies, amplitudes, velocity_ratios, snr_db
        The axes of the grid: in Hz, in m/s, as amplitude/mean_flow, and in dB.
    n_bursts
        Bursts for each combination, at least 2.
    sample_rate, probe_length
        In Hz and m. With the mean flow they set a burst's length, by eq. 36.
    phase
        Of the wave, in rad at t = 0.
    seed
        A whole number, at least 0.
    executor
        Any `concurrent.futures` executor; by default, threads. It does not change the result.
    checkpoint_dir
        A folder that keeps finished work until the sweep is complete. An interrupted sweep resumes
        from it.

    Returns
    -------
    xarray.Dataset
        For `mean_flow` and `amplitude`: the `*_bias`, the variance `*_var` and the mean squared
        error `*_mse`, each with its sampling error `*_se`, and the bound `*_crb`. `phasor_mse` is
        that of amplitude and phase together.

    Notes
    -----
    Every burst has real noise samples and a random start. Cases that differ only in frequency or
    SNR share that noise, so their sampling errors are correlated.

    Examples
    --------
    >>> import ldv
    >>> grid = ldv.sweep_grid(frequencies=[500], amplitudes=[0.05], velocity_ratios=[0.1], seed=1)
    >>> print(f"{(grid.mean_flow_var / grid.mean_flow_crb).mean():.1f}")
    1.0
    """
    n_bursts, seed = checks.count("n_bursts", n_bursts, 2), checks.count("seed", seed, 0)
    sample_rate = checks.positive_scalar("sample_rate", sample_rate)
    phase = checks.scalar("phase", phase)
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
    grid = grid.assign_coords(mean_flow=grid.amplitude / grid.velocity_ratio)
    grid = with_lengths(grid, probe_length, sample_rate)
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
        identity = _digest([lengths, sizes, tones.tolist(), sample_rate, seed, _method()])
        folder = Path(checkpoint_dir) / f"sweep-{identity}"
    done = _run_tasks(tasks, executor, folder)

    # Scale each case's unit noise to every SNR, for bursts that start anywhere in the period.
    rng, cases = np.random.default_rng(seed), []
    for case, amplitude in enumerate(grid.amplitude.values.repeat(grid.sizes["velocity_ratio"])):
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
