"""Small recordings and a quick way to run the command, for the tests of campaigns."""

from pathlib import Path

import numpy as np
import pandas as pd

from ldv.cli import main

TIME = np.arange(1000) / 1000


def two_components(name, amplitude=0.2, frequency=50):
    """u has this amplitude and phase 1, and v has twice the amplitude and phase 2."""
    angle, noise = 2 * np.pi * frequency * TIME, np.random.default_rng(1).normal(0, 0.02, (3, 1000))
    columns = {
        "t": TIME,
        "u": 2 + amplitude * np.cos(angle + 1) + noise[0],
        "v": 2 * amplitude * np.cos(angle + 2) + noise[1],
        "drive [V]": 4 * np.cos(angle) + noise[2],
    }
    pd.DataFrame(columns).to_csv(name, index=False)
    return name


def analyze(*words):
    return main(["analyze", *" ".join(words).split()])


def names_in(folder):
    return sorted(path.name for path in Path(folder).iterdir())
