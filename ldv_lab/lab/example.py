"""A simulated recording to try `ldv analyze` on."""

import os
from pathlib import Path

import numpy as np
import scipy

from ldv import model
from ldv.support import checks, storage

TRUTH = {"mean_flow": 2.0, "amplitude": 0.05, "phase": 0.8}


def write_example(path: str | os.PathLike[str], frequency: float = 200.0) -> Path:
    """Write a simulated export of a burst processor, to try `analyze` on.

    It holds a mean flow of 2 m/s and a wave of 0.05 m/s with phase 0.8 rad, in turbulence, from
    4000 particles that arrive at random over 400 periods. Twenty of them are outliers.

    Parameters
    ----------
    path
        The text file to write. One that is there is replaced.
    frequency
        Of the wave, in Hz, above 0.

    Returns
    -------
    pathlib.Path
        The file that was written.

    Examples
    --------
    >>> import ldv
    >>> path = ldv.write_example("run.txt", frequency=440)
    >>> int(ldv.analyze(path, frequency=440).n_outliers)
    20
    """
    path, frequency = storage.as_path("path", path), checks.positive_scalar("frequency", frequency)
    rng, count = np.random.default_rng(1), 4000
    ticks = np.sort(rng.choice(400_000, count, replace=False))
    time = ticks / (1000 * frequency)  # 400 periods
    turbulence = scipy.signal.lfilter([0.004], [1, -0.999], rng.standard_normal(400_000))[ticks]
    velocity = model.velocity(time, frequency=frequency, **TRUTH) + turbulence
    velocity[rng.choice(count, 20, replace=False)] = rng.uniform(-3, 0, 20)
    header = 'Simulated example\n"Row#"\t"AT [ms]"\t"LDA1 [m/s]"'
    rows = np.column_stack([1 + np.arange(count), 1e3 * time, velocity])
    np.savetxt(path, rows, "%d\t%.6f\t%.4f", header=header, comments="", encoding="utf-8")
    return path
