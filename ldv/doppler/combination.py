"""Combine the bursts' own waves into one, with an error that their agreement backs."""

from typing import NamedTuple

import numpy as np
import scipy

from ldv.phasor import FALSE_ALARM, radius_squared
from ldv.support.checks import Array

FEWEST_FLOWS = 8  # bursts needed to know how much their mean flows scatter
OUTLIER = 14  # squared distance that a sound burst exceeds once in a thousand
MEDIAN_DISTANCE = 2 * np.log(2)  # of a sound burst
SINGLE_PRECISION = 1e-14  # smallest noise variance, in the record's scale
SUSPICION = 0.02  # disagreement less likely than this is put down to more than noise


class Wave(NamedTuple):
    parts: Array
    covariance: Array
    dof: float
    noise_var: Array  # of each burst, phase noise included


def _noise_var(bursts: Array) -> Array:
    """The common level, which is known better, except where a burst's own clearly differs."""
    own = np.maximum(bursts["noise_var"], SINGLE_PRECISION)
    alike = np.abs(np.log(own / np.median(own))) < np.log(1.7)
    return np.where(alike, own[alike].mean(), own) if alike.any() else own


def _robust_mean(bursts: Array, noise_var: Array) -> tuple[Array, Array, Array]:
    """(parts, information, squared distances), a far-off burst such as a pair counting less."""
    own, information = bursts["parts"], bursts["information"] / noise_var[:, None, None]
    weights = np.ones(len(own))
    for _ in range(8):
        weighted = information * weights[:, None, None]
        parts = np.linalg.solve(weighted.sum(axis=0), np.einsum("bij,bj->i", weighted, own))
        distance = np.einsum("bi,bij,bj->b", own - parts, information, own - parts)
        limit = OUTLIER * max(1, np.median(distance) / MEDIAN_DISTANCE)
        weights = limit / np.maximum(distance, limit)
    return parts, weighted, weights * distance


def _effective_count(information: Array) -> float:
    """How many equal bursts would spread the weight as evenly."""
    share = np.trace(np.linalg.solve(information.sum(axis=0), information), axis1=1, axis2=2) / 2
    return 1 / np.sum(share**2)


def combine(bursts: Array) -> Wave:
    """The wave that `bursts`, an array of BURST, share."""
    noise_var, dof = _noise_var(bursts), 2 * len(bursts) - 2
    parts, information, distance = _robust_mean(bursts, noise_var)
    if not dof or scipy.special.chdtrc(dof, distance.sum()) > SUSPICION:
        # Agreement vouches for the error only if the weight is not on a few of the bursts.
        effective = _effective_count(information)
        trust = np.inf if effective > len(bursts) / 2 else max(effective - 1, 1)
        return Wave(parts, np.linalg.inv(information.sum(axis=0)), trust, noise_var)

    # The bursts disagree by more than their noise: turbulence, uneven fringes, a drifting clock.
    # That is noise in the phase, which a bright burst has as much of as a dim one.
    def with_phase_noise(log_level: float) -> Array:
        return noise_var + np.exp(log_level) * bursts["energy"]

    def surplus(log_level: float) -> float:
        return _robust_mean(bursts, with_phase_noise(log_level))[2].sum() - dof

    noise_var = with_phase_noise(scipy.optimize.brentq(surplus, -80, 40, xtol=0.01))
    parts, information, _ = _robust_mean(bursts, noise_var)
    # Leaving out each burst in turn checks that error; take the larger in every direction.
    total, away = information.sum(axis=0), (bursts["parts"] - parts)[..., None]
    pulls = np.linalg.solve(total - information, information @ away)[..., 0]
    ratios, axes = scipy.linalg.eigh(pulls.T @ pulls, np.linalg.inv(total))
    back = np.linalg.inv(axes)
    trust = max(_effective_count(information) - 1, 1)
    return Wave(parts, back.T * np.maximum(ratios, 1) @ back, trust, noise_var)


def flows_agree(bursts: Array, wave: Wave) -> bool:
    """Whether the tone stays significant once the bursts' mean velocities have their say.

    A short burst sees a wave only as an acceleration, which particles have for other reasons too.
    Real sound must also move each burst's mean velocity in step.
    """
    if len(bursts) < FEWEST_FLOWS:
        return True
    columns = bursts["doppler_slope"].mean(axis=0) - bursts["doppler_slope"]
    flows = bursts["doppler"] - bursts["doppler"].mean()
    residual = flows - columns @ np.linalg.lstsq(columns, flows)[0]
    variance = residual @ residual / (len(bursts) - 3) + np.mean(
        wave.noise_var * bursts["doppler_var"]
    )
    within = np.linalg.inv(wave.covariance)
    score = within @ wave.parts + columns.T @ flows / variance
    distance = score @ np.linalg.solve(within + columns.T @ columns / variance, score)
    return bool(distance > radius_squared(FALSE_ALARM, wave.dof))
