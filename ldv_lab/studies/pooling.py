"""Monte Carlo comparison of the ways to get one amplitude from many bursts.

Each trial simulates one set of bursts and gives it to all four METHODS. Their errors over the
trials are compared with the pooled Cramér-Rao bound.
"""

import numpy as np
import xarray as xr

from ldv import model
from ldv.bounds import crb_pooled
from ldv.simulate import generator, simulate_velocity
from ldv.sine_fit import fit
from ldv.support import checks
from ldv.support.checks import Array
from ldv.support.labels import describe, unlabel
from ldv_lab.wave import pooling
from ldv_lab.wave.fit import Request, fit_wave

METHODS = ["mean of amplitudes", "three steps", "free flows", "random flows"]
Z_95 = 1.959964  # standard errors to either side that hold 95 %


def three_steps(time: Array, velocity: Array, mean_flow: Array, frequency: float) -> complex:
    """The paper's closing proposal, given its first step: `mean_flow` from `fit`, burst by burst.

    Step two subtracts it. Step three is synchronous detection over all bursts.
    """
    return 2 * np.mean((velocity - mean_flow[:, None]) * np.exp(-2j * np.pi * frequency * time))


def _trial(
    rng: np.random.Generator, n_samples: int, flows: Array, clock: dict, wave: dict
) -> tuple[list[float], list[float]]:
    """Each method's amplitude and standard error for one set of bursts."""
    first = rng.uniform(0, clock["sample_rate"] / clock["frequency"], len(flows))
    data = simulate_velocity(
        n_samples, mean_flow=flows, first_sample=first, seed=rng, **clock, **wave
    )
    velocity = data.velocity.values
    time = (first[:, None] + np.arange(n_samples)) / clock["sample_rate"]
    each = fit(velocity, first_sample=first, **clock)
    labels = np.repeat(np.arange(len(flows)), n_samples)
    series = pooling.sort_bursts(time.ravel(), velocity.ravel(), labels).series
    one_tone = Request(probed=1, find_tones=False)  # these bursts hold no other to search for
    free = fit_wave(series, clock["frequency"], one_tone)
    random, _ = pooling.fit_with_scatter(series, clock["frequency"], one_tone)
    pooled = [free.variables(), random.variables()]
    detected = three_steps(time, velocity, each.mean_flow.values, clock["frequency"])
    return (
        [each.amplitude.values.mean(), abs(detected), *(p["amplitude"] for p in pooled)],
        [np.nan, np.nan, *(p["amplitude_std"] for p in pooled)],
    )


def compare_methods(
    cases: xr.Dataset,
    *,
    n_bursts: int,
    n_trials: int,
    snr_db: float,
    sample_rate: float,
    phase: float,
    seed: int,
) -> xr.Dataset:
    """Relative RMS error, bound and interval coverage of each method.

    `cases` holds the coordinates `n_samples`, `frequency`, `amplitude`, `mean_flow` and
    `turbulence`, the scatter of the mean flow over its mean. Bursts of a case have one length.
    """
    n_bursts, n_trials = (
        checks.count("n_bursts", n_bursts, 4),
        checks.count("n_trials", n_trials, 2),
    )
    names = ["n_samples", "frequency", "amplitude", "mean_flow", "turbulence"]
    values, frame = unlabel(**{name: cases[name] for name in names})
    rng = generator(seed)
    trials = []
    for n_samples, frequency, amplitude, flow, turbulence in np.broadcast(*values):
        clock = {"frequency": frequency, "sample_rate": sample_rate}
        wave = {
            "amplitude": amplitude,
            "phase": phase,
            "noise_std": model.noise_from_snr(amplitude, snr_db),
        }
        for _ in range(n_trials):
            flows = flow * (1 + turbulence * rng.standard_normal(n_bursts))
            trials.append(_trial(rng, n_samples, flows, clock, wave))
    shaped = np.reshape(trials, (*frame.shape, n_trials, 2, len(METHODS)))
    estimate, std = (
        xr.DataArray(
            shaped[..., k, :],
            frame.coords | {"estimator": METHODS},
            (*frame.dims, "trial", "estimator"),
        )
        for k in range(2)
    )
    error = estimate / cases.amplitude - 1
    rms = np.sqrt((error**2).mean("trial"))
    random = error.estimator == "random flows"
    bound = crb_pooled(
        cases.n_samples,
        n_bursts=n_bursts,
        frequency=cases.frequency,
        sample_rate=sample_rate,
        amplitude=1,
        noise_std=model.noise_from_snr(1, snr_db),
        flow_scatter=(cases.turbulence * cases.mean_flow / cases.amplitude).where(random, np.inf),
    )
    covered = abs(estimate - cases.amplitude) < Z_95 * std
    result = xr.Dataset(
        {
            "error": rms,
            "error_se": (error**2).std("trial", ddof=1) / np.sqrt(n_trials) / (2 * rms),
            "bound": bound.amplitude_var**0.5,
            "coverage": covered.mean("trial").where(std.notnull().all("trial")),
        }
    )
    return describe(
        result.assign_coords(
            n_periods=cases.n_samples * cases.frequency / sample_rate
        ).drop_attrs(),
        estimator=("1", "way to combine bursts"),
        turbulence=("1", "scatter of the mean flow between bursts, over its mean"),
        error=("1", "relative RMS error of the amplitude"),
        bound=(
            "1",
            "pooled bound on that error; with free flows but for the method 'random flows'",
        ),
        coverage=("1", "share of 95 % intervals that hold the true amplitude"),
    )
