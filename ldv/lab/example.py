"""A simulated recording to try `ldv analyze` on."""

from pathlib import Path

import numpy as np
import scipy

from ldv import model

TRUTH = {"mean_flow": 2.0, "amplitude": 0.05, "phase": 0.8}


def write_example(path: Path, frequency: float = 200.0) -> Path:
    """Write a burst processor's export: a tone in turbulence, random arrivals, some outliers."""
    rng, count = np.random.default_rng(1), 4000
    ticks = np.sort(rng.choice(400_000, count, replace=False))
    time = ticks / (1000 * frequency)  # 400 periods
    turbulence = scipy.signal.lfilter([0.004], [1, -0.999], rng.standard_normal(400_000))[ticks]
    velocity = model.velocity(time, frequency=frequency, **TRUTH) + turbulence
    velocity[rng.choice(count, 20, replace=False)] = rng.uniform(-3, 0, 20)
    header = 'Simulated example\n"Row#"\t"AT [ms]"\t"LDA1 [m/s]"'
    rows = np.column_stack([1 + np.arange(count), 1e3 * time, velocity])
    np.savetxt(path, rows, "%d\t%.6f\t%.4f", header=header, comments="")
    return path
