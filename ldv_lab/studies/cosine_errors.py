"""What the wave fit's departures from the plain equal-weighted cosine estimator gain and cost.

Each simulated record is fitted once. Its error is then stated in several ways, all from the same
cosines, and compared with how much the amplitude really scatters between the records.
"""

import numpy as np
import pandas as pd

from ldv_lab.wave import phasor
from ldv_lab.wave.covariance import Noise, Solution, pooled_if_isotropic, solve, with_floor
from ldv_lab.wave.normal_equations import FIRST_LINE, reduce
from ldv_lab.wave.series import Series

NOISE = 0.05  # m/s, on a wave of 1 m/s


def _five_bursts(rng: np.random.Generator) -> tuple[Series, float]:
    """(five short bursts in white noise, the frequency in Hz)."""
    time = (np.sort(rng.uniform(0, 1, 5))[:, None] + np.arange(40) / 1e5).ravel()
    values = np.cos(2 * np.pi * 500 * time) + rng.normal(0, NOISE, time.size)
    return Series(time, values, starts=40 * np.arange(5)), 500


def _pulsing_noise(rng: np.random.Generator, periods: int) -> tuple[Series, float]:
    """(a trace of 1 s whose noise is strongest at the wave's crests, the frequency in Hz)."""
    time = np.arange(8 * periods) / (8 * periods)
    wave = np.cos(2 * np.pi * periods * time)
    return Series(time, wave + wave**3 * rng.normal(0, NOISE, time.size)), periods


RECORDS = {
    "5 bursts, white noise": _five_bursts,
    "32 periods, pulsing noise": lambda rng: _pulsing_noise(rng, 32),
    "8 periods, pulsing noise": lambda rng: _pulsing_noise(rng, 8),
}


def _variants(fit: Solution) -> dict[str, Noise]:
    """The noise at the wave by each estimator. All have Student's widening."""
    plain = fit.cosine_estimate(fit.place(), fit.n_cosines(0))
    always = plain._replace(levels=np.full(2, plain.levels.mean()), dof=2 * plain.dof)
    tested = pooled_if_isotropic(plain)
    raised = tested._replace(levels=np.maximum(tested.levels, fit.floor(tested, 0)))
    return {
        "plain": with_floor(plain, 0),
        "always isotropic": with_floor(always, 0),
        "isotropy test": with_floor(tested, 0),
        "and floor": with_floor(raised, 0),
        "and partial widening (ldv)": fit.line_noise(),
    }


def compare_estimators(n_repeats: int, seed: int) -> pd.DataFrame:
    """Score each estimator on `n_repeats` records of each kind.

    `covered` is the share of amplitudes within two stated errors of the truth, `width` the stated
    error over the true one at the median, and `understated` the share of stated errors that are
    below 0.7 of the true one.
    """
    rng, rows = np.random.default_rng(seed), []
    for record, simulate in RECORDS.items():
        for _ in range(n_repeats):
            series, frequency = simulate(rng)
            fit = solve(series, reduce(series, [frequency], [FIRST_LINE]))
            # Records differ in information, so each counts in its own error for white noise.
            white = phasor.polar(fit.parts(), fit.inverse[fit.place(), fit.place()], np.inf)
            miss = (fit.amplitude() - 1) / white["amplitude_std"]
            for estimator, noise in _variants(fit).items():
                found = phasor.polar(fit.parts(), fit.covariance_in(fit.place(), noise), noise.dof)
                error = found["amplitude_std"] / white["amplitude_std"]
                rows.append((record, estimator, miss, error))
    trials = pd.DataFrame(rows, columns=["record", "estimator", "miss", "error"])
    width = trials.error / trials.groupby("record").miss.transform("std")
    scores = trials.assign(
        covered=trials.miss.abs() < 2 * trials.error, width=width, understated=width < 0.7
    )
    summary = {"covered": "mean", "width": "median", "understated": "mean"}
    return scores.groupby(["record", "estimator"], sort=False).agg(summary)
