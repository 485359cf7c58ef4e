"""How much each burst counts: by its own noise, and by how well it agrees with the others."""

from typing import NamedTuple

import numpy as np
import scipy

from ldv.support.checks import Array
from ldv_lab.wave.covariance import Solution
from ldv_lab.wave.normal_equations import Series, reduce

OUTLIER = 14  # squared distance that a sound burst exceeds once in a thousand
MEDIAN_DISTANCE = 2 * np.log(2)  # of a sound burst
SUSPICION = 0.05  # disagreement less likely than this is put down to more than noise
PRECISION = 1e-14  # the smallest variance of a phase, in rad²
LARGEST_MISFIT = 0.1  # rad²: what a second particle with 45 % of the first one's amplitude leaves
UNLIKE_THE_REST = 10  # times the usual misfit


class OwnFits(NamedTuple):
    """Each burst's own fundamental, given the harmonics of all, for the weights of the series."""

    parts: Array
    information: Array
    residual: Array  # weighted sum of squares
    dof: Array
    weight: Array  # summed over the burst


def spread(series: Series, values: Array) -> tuple[Array, Array]:
    """Each burst's weighted mean of `values`, and the weighted sum of squares about it."""
    weights, starts = np.asarray(series.weights), series.bounds[:-1]
    mean = np.add.reduceat(weights * values, starts) / np.add.reduceat(weights, starts)
    away = values - np.repeat(mean, np.diff(series.bounds))
    return mean, np.add.reduceat(weights * away**2, starts)


def own_fits(fit: Solution) -> OwnFits:
    series, orders = fit.series, fit.blocks.orders
    normal = (
        reduce(series, fit.blocks.frequency, max(orders), series.starts).with_orders(orders).normal
    )
    misses = np.r_[-fit.coefficients, 1]
    information, score = normal[:, 1:3, 1:3], normal[:, 1:3] @ misses
    step = (np.linalg.pinv(information, 1e-14, hermitian=True) @ score[..., None])[..., 0]
    return OwnFits(
        fit.parts() + step,
        information,
        np.maximum(normal @ misses @ misses - np.vecdot(step, score), 0),
        np.diff(series.bounds) - 4.0,
        np.add.reduceat(np.asarray(series.weights), series.bounds[:-1]),
    )


def noise_var(own: OwnFits, radian: float) -> Array:
    """For unit weight: the common level, which is known better, unless a burst's own differs.

    `radian` is the distance in m that moves the Doppler phase by 1 rad.
    """
    each = np.maximum(own.residual / own.dof, PRECISION * radian**2 * own.weight / own.dof)
    alike = np.abs(np.log(each / np.median(each))) < np.maximum(3 * np.sqrt(2 / own.dof), 0.2)
    return (
        np.where(alike, np.average(each[alike], weights=own.dof[alike]), each)
        if alike.any()
        else each
    )


def is_misfit(own: OwnFits, radian: float) -> Array:
    """Whether a burst's phase strays far more than by noise, and far more than the others'."""
    each = own.residual / own.dof
    usual = np.median(each)
    misfit = np.maximum(each - usual, 0) * own.dof / own.weight / radian**2
    limit = max(LARGEST_MISFIT, UNLIKE_THE_REST * np.median(misfit))
    return (each > usual * np.maximum(1 + 6 * np.sqrt(2 / own.dof), 2)) & (misfit > limit)


def _distances(own: OwnFits, variance: Array) -> tuple[Array, Array]:
    """(weights, squared distances) about a robust mean, in which a far-off burst counts less."""
    information, weights = own.information / variance[:, None, None], np.ones(len(variance))
    for _ in range(8):
        weighted = information * weights[:, None, None]
        parts = np.linalg.lstsq(weighted.sum(axis=0), np.einsum("bij,bj->i", weighted, own.parts))[
            0
        ]
        distance = np.einsum("bi,bij,bj->b", own.parts - parts, information, own.parts - parts)
        limit = OUTLIER * max(1, np.median(distance) / MEDIAN_DISTANCE)
        weights = limit / np.maximum(distance, limit)
    return weights, weights * distance


def variances(own: OwnFits, noise: Array) -> tuple[Array, Array]:
    """(each burst's variance for unit weight, a further factor of at most 1 on its weight)."""
    dof = 2 * len(noise) - 2
    weights, distance = _distances(own, noise)
    if not dof or scipy.special.chdtrc(dof, distance.sum()) > SUSPICION:
        return noise, weights

    # The bursts disagree by more than their noise: turbulence, uneven fringes, a drifting clock.
    # That is noise in the phase, which a bright burst has as much of as a dim one.
    def with_phase_noise(log_level: float) -> Array:
        return noise + np.exp(log_level) * own.weight * np.median(noise / own.weight)

    def surplus(log_level: float) -> float:
        return _distances(own, with_phase_noise(log_level))[1].sum() - dof

    variance = with_phase_noise(scipy.optimize.brentq(surplus, -40, 80, xtol=0.01))
    return variance, _distances(own, variance)[0]
