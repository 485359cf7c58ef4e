"""Paths and tolerances that several test files use."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

ROOT = Path(__file__).resolve().parents[1]
RISK = 1e-4  # chance that a correct statistic falls outside its tolerance


def real_file(name):
    """One of other people's measurements, which the repository may not hold."""
    path = Path(os.environ.get("LDV_REAL_DATA", ROOT.parent / "shared" / "data")) / name
    if not path.is_file():
        pytest.skip(f"{name} is third-party data; point LDV_REAL_DATA at a folder that holds it")
    return path


def variance_interval(dof, comparisons=1):
    """Where a Gaussian sample variance lies, as a multiple of the true one."""
    return np.array(stats.chi2.interval(1 - RISK / comparisons, dof)) / dof


def assert_variance(errors, variance):
    """Zero-mean Gaussian `errors` have this variance, within sampling error."""
    low, high = variance_interval(np.size(errors))
    assert low < np.mean(np.square(errors) / variance) < high


def assert_share(hits, probability):
    """Independent trials succeed with this probability, within sampling error."""
    low, high = stats.binom.interval(1 - RISK, np.size(hits), probability)
    assert low <= np.sum(hits) <= high


def wrapped(angle):
    return np.angle(np.exp(1j * np.asarray(angle)))


def python(*arguments, **options):
    command = [sys.executable, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, check=False, **options)
