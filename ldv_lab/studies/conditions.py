"""Ordinary lab conditions that break the paper's model, and how the fits fare under them.

Each condition simulates data with a known truth. A plain least-squares fit, ldv, and ldv after the
remedy that its warning names are each scored by their miss: estimate less truth, in stated errors.
"""

import re
import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy
import xarray as xr

from ldv import paper
from ldv.support import checks
from ldv.support.checks import Array
from ldv.support.labels import describe
from ldv_lab.lab.analysis import analyze
from ldv_lab.wave.pooling import fit_bursts

Columns = dict[str, Array]
Rng = np.random.Generator

AMPLITUDE, PHASE, NOISE, DURATION = 0.05, 0.8, 0.02, 5.0  # m/s, rad, m/s, s
FITS = ["plain fit", "ldv", "after the remedy"]


class Condition(NamedTuple):
    """One way in which a measurement departs from the model, and what should come back."""

    simulate: Callable[[Rng], Columns]  # time `t` and velocity `u`; with `burst`, for fit_bursts
    frequency: float  # Hz, as the user states it
    quantity: str  # the estimate that suffers
    truth: float
    cause: str = ""  # a pattern for the warning, if one is needed
    remedy: dict[str, Any] | None = None  # the arguments that the warning names


def _wave(cycles: Array, amplitude: Any = AMPLITUDE) -> Array:
    return amplitude * np.cos(2 * np.pi * cycles + PHASE)


def _pulse(cycles: Array) -> Array:
    """A jet that blows 0.5 m/s for about a tenth of each period."""
    return 0.5 * np.maximum(np.cos(2 * np.pi * cycles), 0) ** 16


def _particles(rng: Rng, flow: Callable[[Array], Array], count: int = 4000) -> Columns:
    """Particles that arrive at random in a mean flow of 1 m/s, plus `flow` at their times."""
    time = np.sort(rng.uniform(0, DURATION, count))
    return {"t": time, "u": 1 + flow(time) + NOISE * rng.standard_normal(count)}


def _puffs(rng: Rng) -> Columns:
    """Gusts of 0.5 m/s that last 20 ms and fill 15 % of the time."""
    is_on = rng.random(250) < 0.15
    return _particles(rng, lambda t: _wave(47 * t) + 0.5 * is_on[(50 * t).astype(int)])


def _velocity_bias(rng: Rng) -> Columns:
    """A strong wave, seen by particles whose rate is proportional to their speed."""

    def flow(time: Array) -> Array:
        return _wave(47 * time, 0.8) + _wave(94 * time, 0.16) + rng.normal(0, 0.05, len(time))

    data = _particles(rng, flow, 9000)
    seen = rng.uniform(0, 2.2, 9000) < np.abs(data["u"])  # fast fluid brings more particles
    data["transit_us"] = 20 / np.abs(data["u"])
    return {name: values[seen] for name, values in data.items()}


def _wandering_phase(rng: Rng) -> Columns:
    """A forcing whose phase takes a random step every half second, with its drive signal."""
    lead = np.cumsum(rng.normal(0, 0.15, 11))

    def cycles(time: Array) -> Array:
        return 47 * time + np.interp(time, np.linspace(0, DURATION, 11), lead)

    data = _particles(rng, lambda t: _wave(cycles(t)))
    return data | {"drive": np.cos(2 * np.pi * cycles(data["t"]))}


def _bursts(rng: Rng, frequency: float = 500, smoothed: int = 1) -> Columns:
    """300 bursts of 99 samples in 20 s, with noise that is averaged over `smoothed` samples."""
    time = rng.uniform(0, 20, (300, 1)) + np.arange(99) / paper.SAMPLE_RATE
    white = rng.normal(0, NOISE / 2, (300, 99 + smoothed))
    noise = scipy.signal.lfilter(np.ones(smoothed) / np.sqrt(smoothed), 1, white)[:, smoothed:]
    velocity = rng.normal(1, 0.05, (300, 1)) + _wave(frequency * time) + noise
    return {"t": time.ravel(), "u": velocity.ravel(), "burst": np.repeat(np.arange(300), 99)}


_CYCLE = np.arange(1000) / 1000
_REFINE = {"refine_frequency": True}
CONDITIONS = {
    "clean particles": Condition(
        lambda rng: _particles(rng, lambda t: _wave(47 * t)), 47, "amplitude", AMPLITUDE
    ),
    "pulsed jet": Condition(
        lambda rng: _particles(rng, lambda t: _pulse(47 * t)),
        47,
        "amplitude",
        2 * np.mean(_pulse(_CYCLE) * np.cos(2 * np.pi * _CYCLE)),
    ),
    "puffs": Condition(_puffs, 47, "mean_flow", 1 + 0.15 * 0.5),
    "velocity bias": Condition(
        _velocity_bias, 47, "amplitude", 0.8, "velocity bias", {"transit_weighting": True}
    ),
    "clock 50 ppm off": Condition(
        lambda rng: _particles(rng, lambda t: _wave(200.01 * t)),
        200,
        "phase",
        PHASE,
        "clock drifts",
        _REFINE,
    ),
    "wandering phase": Condition(
        _wandering_phase, 47, "amplitude", AMPLITUDE, "phase changes", {"reference": "drive"}
    ),
    "half the frequency": Condition(
        lambda rng: _particles(rng, lambda t: _wave(47 * t) + _wave(94 * t, 9 * AMPLITUDE)),
        47,
        "amplitude",
        9 * AMPLITUDE,
        "much stronger tone.* 2 times the stated",
        {"frequency": 94},
    ),
    "clean bursts": Condition(_bursts, 500, "amplitude", AMPLITUDE),
    "bursts, smoothed noise": Condition(
        lambda rng: _bursts(rng, smoothed=16), 500, "amplitude", AMPLITUDE
    ),
    "bursts, clock 50 ppm off": Condition(
        lambda rng: _bursts(rng, 500.025), 500, "amplitude", AMPLITUDE, "clock drifts", _REFINE
    ),
}


def plain_fit(data: Columns, frequency: float) -> dict[str, float]:
    """Least squares with errors for white noise, less the points that lie 6 deviations off."""
    angle = 2 * np.pi * frequency * data["t"]
    table = pd.DataFrame({"one": 1.0, "cos": np.cos(angle), "sin": -np.sin(angle), "u": data["u"]})
    if "burst" in data:
        table = (table - table.groupby(data["burst"]).transform("mean")).drop(columns="one")
    columns, values = table.to_numpy()[:, :-1], table.u.to_numpy()
    residual = values
    for _ in range(3):
        spread = scipy.stats.median_abs_deviation(residual, scale="normal")
        used = np.abs(residual - np.median(residual)) < 6 * spread
        found = np.linalg.lstsq(columns[used], values[used])[0]
        residual = values - columns @ found
    stds = residual[used].std() * np.sqrt(np.diag(np.linalg.inv(columns[used].T @ columns[used])))
    wave = complex(*found[-2:])
    return {
        "mean_flow": found[0],
        "mean_flow_std": stds[0],
        "amplitude": abs(wave),
        "amplitude_std": stds[-1],
        "phase": float(np.angle(wave)),
        "phase_std": stds[-1] / abs(wave),
    }


def run(data: Columns, **arguments: Any) -> tuple[xr.Dataset, list[str]]:
    """(result, warnings) of `fit_bursts`, or of `analyze` on a file that holds the columns."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        if "burst" in data:
            result = fit_bursts(data["t"], data["u"], data["burst"], **arguments)
        else:
            with tempfile.TemporaryDirectory() as folder:
                np.savez(path := Path(folder) / "run.npz", **data)  # type: ignore[arg-type]
                result = analyze(path, column="u" if "u" in data else None, **arguments)
    return result, [str(warning.message) for warning in caught]


def _trial(condition: Condition, rng: Rng) -> list[float]:
    """The miss of each of the FITS in one simulation, and whether a warning named the cause."""
    data, stated = condition.simulate(rng), {"frequency": condition.frequency}
    result, messages = run(data, **stated)
    is_named = any(re.search(condition.cause, message) for message in messages)
    mended = run(data, **stated | condition.remedy)[0] if condition.remedy and is_named else result
    name = condition.quantity
    misses = [
        (float(found[name]) - condition.truth) / float(found[f"{name}_std"])
        for found in (plain_fit(data, condition.frequency), result, mended)
    ]
    return [*misses, is_named]


def try_conditions(n_repeats: int, seed: int, names: list[str] | None = None) -> xr.Dataset:
    """How far each of the FITS is off, in its own errors, and whether ldv warned."""
    names, n_repeats = names or list(CONDITIONS), checks.count("n_repeats", n_repeats, 1)
    seed = checks.count("seed", seed, 0)
    rows = []
    for place, (name, condition) in enumerate(CONDITIONS.items()):
        if name in names:  # each trial has its own seed, so that a subset repeats the whole study
            rngs = [np.random.default_rng([seed, place, repeat]) for repeat in range(n_repeats)]
            rows.append([_trial(condition, rng) for rng in rngs])
    trials = np.array(rows)
    dims, names = ("condition", "repeat"), [name for name in CONDITIONS if name in names]
    dataset = xr.Dataset(
        {"miss": ((*dims, "fit"), trials[..., :-1]), "warned": (dims, trials[..., -1] > 0)},
        {
            "condition": names,
            "fit": FITS,
            "quantity": ("condition", [CONDITIONS[name].quantity for name in names]),
        },
    )
    return describe(
        dataset,
        condition=("1", "what breaks the model"),
        fit=("1", "way to fit"),
        quantity=("1", "the estimate that is scored"),
        miss=("1", "estimate less truth, over the stated error"),
        warned=("1", "a warning names the cause; any warning, where none is needed"),
    )
