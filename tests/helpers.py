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
# With fewer trials, a share could hardly fail. A hundred refuse over 7 % of false alarms where 1 %
# is claimed, and a coverage below 85 % where 95 % is claimed.
MIN_TRIALS = 100
# Two other systems of units, so that a formula of the wrong dimension fails in one of them.
# `second` and `volt` multiply the times and the values. Powers of two change no digit.
OTHER_UNITS = {"short": (2.0**-12, 2.0**10), "long": (2.0**12, 2.0**-10)}
in_other_units = pytest.mark.parametrize(("second", "volt"), OTHER_UNITS.values(), ids=OTHER_UNITS)


def real_file(name):
    """One of other people's measurements, which the repository may not hold."""
    folder = os.environ.get("LDV_REAL_DATA")
    if not folder or not Path(folder, name).is_file():
        pytest.skip(f"{name} is third-party data; point LDV_REAL_DATA at a folder that holds it")
    return Path(folder, name)


def variance_interval(dof, comparisons=1):
    """Where a Gaussian sample variance lies, as a multiple of the true one."""
    return np.array(stats.chi2.interval(1 - RISK / comparisons, dof)) / dof


def assert_variance(errors, variance):
    """Zero-mean Gaussian `errors` have this variance, within sampling error."""
    low, high = variance_interval(np.size(errors))
    assert low < np.mean(np.square(errors) / variance) < high


def assert_share(hits, probability):
    """Independent trials succeed with this probability, within sampling error."""
    assert np.size(hits) >= MIN_TRIALS, f"{np.size(hits)} trials are too few to test a share"
    low, high = stats.binom.interval(1 - RISK, np.size(hits), probability)
    assert low <= np.sum(hits) <= high, f"{np.sum(hits)} of {np.size(hits)}, not {low} to {high}"


def trials(shares, count):
    """The outcomes behind these shares of `count` trials each, pooled for `assert_share`."""
    return np.arange(count) < np.round(count * np.reshape(shares, (-1, 1)))


def wrapped(angle):
    return np.angle(np.exp(1j * np.asarray(angle)))


def python(*arguments, **options):
    """Run this interpreter. Only its standard streams are set to UTF-8, so that we can read them;
    the files that it opens keep the platform's default encoding."""
    command = [sys.executable, *map(str, arguments)]
    env = options.pop("env", os.environ) | {"PYTHONIOENCODING": "utf-8"}
    return subprocess.run(
        command, capture_output=True, encoding="utf-8", check=False, env=env, **options
    )
