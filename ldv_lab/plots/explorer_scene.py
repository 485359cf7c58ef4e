"""The numbers that the explorer draws. Its two versions, in JupyterLab and on the web, share them.

The explorer must keep up with a slider, although a burst can have millions of samples. It can,
because a least-squares fit sees a burst only through three numbers: its projections on a constant,
a cosine and a sine (`ldv.burst_sums`). White noise adds an independent Gaussian to each. So we draw
those three in place of the samples, and get exactly the errors of `ldv.fit` and `ldv.fit_bursts`.

The same draws serve every setting, so the curves move smoothly while a slider does. Time is counted
in acoustic periods from the middle of the first burst. A wave is given by its two `parts`,
amplitude·cos(phase) and amplitude·sin(phase), in which the fit is linear.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from ldv import burst_sums, model, paper
from ldv.bounds import crb, crb_asymptotes, crb_pooled
from ldv.support.checks import MIN_SAMPLES, Array
from ldv_lab.lab.plan_bursts import FEWEST_POOLED
from ldv_lab.wave import phasor

# The wave's phase in the middle of the first burst. Here the bound equals its average over phase.
PHASE = np.pi / 4
PARTS = np.array([np.cos(PHASE), np.sin(PHASE)])  # of that wave, for an amplitude of 1
COVERAGE = 2  # standard deviations that a stated error stands for, as in `ldv.plan`
GOOD_ERROR = 0.1  # the relative error of the amplitude that the explorer calls enough
MOST_BURSTS = 2000

# How much is drawn.
PERIODS_SHOWN = 3
AMPLITUDES_SHOWN = 3.5  # above and below the mean flow
N_CURVES = 6  # fitted curves, each from a repeat of the experiment with new noise
N_ESTIMATES = 300  # dots around the ellipse
MOST_DOTS = 300  # samples in one panel
MOST_BURSTS_SHOWN = 12  # of the pooled ones
CIRCLE = np.array([turn(np.linspace(0, 2 * np.pi, 81)) for turn in (np.cos, np.sin)])


class Setting(NamedTuple):
    """A set-up, as the arguments of `ldv.plan`: in Hz, m/s, m/s, dB, m and Hz, and a count."""

    frequency: float
    amplitude: float
    mean_flow: float
    snr_db: float
    probe_length: float
    sample_rate: float
    n_bursts: int

    @property
    def n_samples(self) -> int:
        return int(model.burst_length(self.mean_flow, self.probe_length, self.sample_rate))

    @property
    def n_periods(self) -> float:
        return self.n_samples * self.frequency / self.sample_rate

    @property
    def fastest_flow(self) -> float:
        """The flow in m/s that leaves a burst just enough samples for a fit."""
        return model.transit_time(1, self.probe_length) * self.sample_rate / MIN_SAMPLES

    def sums(self) -> burst_sums.Sums:
        return burst_sums.sums(self.n_samples, self.frequency, self.sample_rate)


class Draws(NamedTuple):
    """The random numbers of `N_CURVES` repeats of an experiment with `MOST_BURSTS` bursts."""

    projections: Array  # of unit noise; along repeat, burst and the three directions
    arrivals: Array  # the time of each burst's middle, in periods; along repeat and burst
    samples: Array  # unit noise for the dots that picture a burst


@cache
def draws() -> Draws:
    rng = np.random.default_rng(1)
    arrivals = PERIODS_SHOWN * rng.uniform(-0.5, 0.5, (N_CURVES, MOST_BURSTS))
    arrivals[:, 0] = 0  # so that "pooling" one burst gives the one-burst fit
    projections = rng.standard_normal((N_CURVES, MOST_BURSTS, 3))
    return Draws(projections, arrivals, rng.standard_normal(MOST_DOTS))


def presets() -> dict[str, dict[str, float]]:
    """The nine cases of the paper's Figs. 3–5, by name: each a `Setting` but for `n_bursts`."""
    rows = paper.captioned_cases().to_dataframe().reset_index()
    common = {
        "snr_db": paper.FIGURE_SNR_DB,
        "probe_length": paper.PROBE_LENGTH,
        "sample_rate": paper.SAMPLE_RATE,
    }
    return {
        f"{row.frequency:g} Hz, Burst {row.burst}": common
        | {"frequency": row.frequency, "amplitude": row.amplitude, "mean_flow": row.mean_flow}
        for row in rows.itertuples()
    }


def obstacle(setting: Setting) -> str:
    """Why no fit is possible in this set-up and what to change, or "" if one is."""
    if setting.frequency >= setting.sample_rate / 2:
        return (
            f"A fit is impossible: a tone of {setting.frequency:.0f} Hz needs more than two "
            f"samples in each period. Raise the sample rate above {2e-3 * setting.frequency:.3g} "
            f"kHz, or lower the frequency below {setting.sample_rate / 2:.0f} Hz."
        )
    if setting.mean_flow > setting.fastest_flow:
        excess = setting.mean_flow / setting.fastest_flow
        transit = model.transit_time(setting.mean_flow, setting.probe_length)
        return (
            f"A fit is impossible: at {setting.mean_flow:.3g} m/s a particle is gone after "
            f"{1e6 * transit:.3g} µs, and a burst needs {MIN_SAMPLES} samples, one for each "
            f"unknown. It takes a flow below {setting.fastest_flow:.3g} m/s, a sample rate above "
            f"{1e-3 * excess * setting.sample_rate:.0f} kHz or a probe longer than "
            f"{1e3 * excess * setting.probe_length:.3g} mm."
        )
    return ""


def fit_errors(burst: burst_sums.Sums, projections: Array) -> Array:
    """The errors of one-burst fits, from the `projections` of their noise, in the noise's unit.

    The last axis of the result holds the error of the mean flow and those of the wave's two parts.
    """
    flow, wave = burst_sums.coefficients(projections, burst)
    return np.stack([flow, wave.real, wave.imag], axis=-1)


def pooled_errors(burst: burst_sums.Sums, projections: Array, arrivals: Array) -> Array:
    """The errors of the wave's two parts as one burst after another joins the pooled fit.

    `projections` and `arrivals` are laid out as in `Draws`. In the result, entry k along the bursts
    belongs to the fit of the first k + 1. Each burst spends its projection on the constant on its
    own mean flow. Its other two measure the wave's parts, turned by the phase at which it arrived.
    """
    cos, sin = np.cos(2 * np.pi * arrivals), np.sin(2 * np.pi * arrivals)
    bend = np.sqrt(burst.even) * np.stack([cos, -sin], axis=-1)
    slope = np.sqrt(burst.odd) * np.stack([-sin, -cos], axis=-1)
    # These are the normal equations of least squares, summed over more and more bursts.
    matrix = bend[..., :, None] * bend[..., None, :] + slope[..., :, None] * slope[..., None, :]
    right = bend * projections[..., 1:2] + slope * projections[..., 2:3]
    return np.linalg.solve(matrix.cumsum(axis=-3), right.cumsum(axis=-2)[..., None])[..., 0]


def ellipse_axes(burst: burst_sums.Sums) -> Array:
    """The 2×2 matrix that turns the unit `CIRCLE` into the bound's 95 % ellipse, for unit noise.

    Its rows belong to the errors of the mean flow and of the amplitude.
    """
    # To first order, the amplitude's error is the error of the parts along the true wave.
    response = fit_errors(burst, np.eye(3)) @ np.array([[1, 0, 0], [0, *PARTS]]).T
    # The QR factor is a square root of the covariance, and keeps its digits in a thin ellipse.
    root = np.asarray(np.linalg.qr(response, mode="r")).T
    return np.sqrt(phasor.radius_squared(0.05, np.inf)) * root


def error_bounds(setting: Setting, flows: Array) -> dict[str, Array]:
    """The smallest relative errors of this set-up at each of `flows` (m/s), as `ldv.plan` has them.

    They are those of the `mean_flow` and the `amplitude` from one burst, the latter's asymptotes
    for `short` and `long` bursts, and that of the `pooled` amplitude, which is NaN for few bursts.
    """
    lengths = model.burst_length(flows, setting.probe_length, setting.sample_rate)
    common = {
        "frequency": setting.frequency,
        "sample_rate": setting.sample_rate,
        "amplitude": setting.amplitude,
        "noise_std": model.noise_from_snr(setting.amplitude, setting.snr_db),
    }
    single = crb(lengths, **common)
    pooled = crb_pooled(lengths, n_bursts=setting.n_bursts, **common).amplitude_var.values
    if setting.n_bursts < FEWEST_POOLED:
        pooled = np.full_like(pooled, np.nan)
    short, long = crb_asymptotes(lengths, **common).amplitude_var.values
    relative_variances = {
        "mean_flow": single.mean_flow_var.values / flows**2,
        "amplitude": single.amplitude_var.values / setting.amplitude**2,
        "short": short / setting.amplitude**2,
        "long": long / setting.amplitude**2,
        "pooled": pooled / setting.amplitude**2,
    }
    return {name: COVERAGE * np.sqrt(value) for name, value in relative_variances.items()}
