"""How much each burst counts in the pooled wave: by its noise, and by its agreement with the rest.

Each burst is treated as a measurement of its own of the same two numbers, the cosine and sine
parts of the wave. They are combined as the results of several laboratories would be:

1. `fit_each_burst` fits the wave to each burst alone. What is left over measures its noise.
2. `is_misfit` finds the bursts that leave far too much over. The caller drops them.
3. `noise_variances` gives the bursts one common noise level, except those that clearly differ.
4. `robust_variances` makes a chi-square test of whether the bursts agree within that noise. If
   they do not, it adds the variance that makes them agree (a random-effects model, with the
   Mandel-Paule estimate). A burst that still lies far from the others is weighted down, as in a
   Huber M-estimate.

The values are positions in m, and each is weighted by the signal's energy in its cell. A variance
"for unit weight" is that of a value of weight 1; a value of weight w has 1/w of it.
"""

from typing import NamedTuple

import numpy as np
import scipy

from ldv.support.checks import Array
from ldv_lab.wave.covariance import Solution
from ldv_lab.wave.series import Series

N_PARAMETERS = 4.0  # of one burst: a constant, its mean flow, and the wave's two parts
SINGULAR = 1e-14  # a direction with this share of a burst's information is lost in rounding
SMALLEST_PHASE_VAR = 1e-14  # rad²: single precision; it keeps noise-free weights finite

# A burst's squared Mahalanobis distance from the truth is chi-square with 2 degrees of freedom.
MEDIAN_DISTANCE = 2 * np.log(2)  # its median
OUTLIER_DISTANCE = 14  # it exceeds this once in a thousand bursts
REWEIGHTINGS = 8  # rounds of the M-estimate; a fixed count keeps it smooth for the root finder
AGREEMENT_RISK = 0.05  # the chance that bursts which agree are taken to disagree

LARGEST_MISFIT = 0.1  # rad²: what a second particle with 45 % of the first one's amplitude leaves
UNLIKE_THE_REST = 10  # times the median misfit, so that a fault of the model rejects no burst


class BurstFits(NamedTuple):
    """The wave as each burst alone gives it. Every array has one entry for each burst."""

    parts: Array  # m/s: the cosine and sine parts of the fundamental
    information: Array  # their 2 × 2 normal matrix: the inverse covariance for unit variance
    residual: Array  # the weighted sum of squares that the burst's own wave leaves
    dof: Array  # the degrees of freedom of that sum
    weight: Array  # the sum of the burst's weights


def time_moments(series: Series) -> tuple[Array, Array]:
    """Each burst's weighted mean time in s, and the weighted sum of squared times about it."""
    weights, starts = np.asarray(series.weights), series.bounds[:-1]
    mean = np.add.reduceat(weights * series.time, starts) / np.add.reduceat(weights, starts)
    from_mean = series.time - np.repeat(mean, np.diff(series.bounds))
    return mean, np.add.reduceat(weights * from_mean**2, starts)


def fit_each_burst(fit: Solution) -> BurstFits:
    """Refit the fundamental to each burst alone, and keep the harmonics of the pooled `fit`.

    The model is linear, so one Newton step from the pooled solution is each burst's exact
    least-squares solution. It needs only that burst's normal equations.
    """
    series = fit.series
    # Each burst's matrix holds the sums of products of the columns (mean, cosine, sine,
    # harmonics…, values), and this combination of the columns is the pooled fit's residual.
    normal = fit.blocks_at(series.starts).normal
    to_residual = np.r_[-fit.coefficients, 1]
    information, score = normal[:, 1:3, 1:3], normal[:, 1:3] @ to_residual
    step = (np.linalg.pinv(information, SINGULAR, hermitian=True) @ score[..., None])[..., 0]
    return BurstFits(
        parts=fit.parts() + step,
        information=information,
        residual=np.maximum(normal @ to_residual @ to_residual - np.vecdot(step, score), 0),
        dof=np.diff(series.bounds) - N_PARAMETERS,
        weight=np.add.reduceat(np.asarray(series.weights), series.bounds[:-1]),
    )


def noise_variances(bursts: BurstFits, metres_per_radian: float) -> Array:
    """Each burst's noise variance for unit weight, in m².

    The detector's noise is usually the same in all bursts, and their average is known better than
    one burst's value. So bursts share the average, unless their own value differs from the median
    by more than three standard errors and by more than 20 %.
    """
    smallest = SMALLEST_PHASE_VAR * metres_per_radian**2 * bursts.weight / bursts.dof
    own = np.maximum(bursts.residual / bursts.dof, smallest)
    relative_error = np.sqrt(2 / bursts.dof)
    is_alike = np.abs(np.log(own / np.median(own))) < np.maximum(3 * relative_error, 0.2)
    if not is_alike.any():
        return own
    return np.where(is_alike, np.average(own[is_alike], weights=bursts.dof[is_alike]), own)


def is_misfit(bursts: BurstFits, metres_per_radian: float) -> Array:
    """Whether each burst's phase strays from the model, as that of two particles at once does.

    The excess must be significant: a variance over twice the median, and six standard errors above
    it. It must also matter: as a mean square phase it is large, and far larger than the others'.
    """
    variance = bursts.residual / bursts.dof
    usual = np.median(variance)
    is_significant = variance > usual * np.maximum(1 + 6 * np.sqrt(2 / bursts.dof), 2)
    misfit = np.maximum(variance - usual, 0) * bursts.dof / bursts.weight / metres_per_radian**2
    return is_significant & (misfit > max(LARGEST_MISFIT, UNLIKE_THE_REST * np.median(misfit)))


def _robust_mean(bursts: BurstFits, variance: Array) -> tuple[Array, float]:
    """Average the bursts' waves by iteratively reweighted least squares.

    Returns each burst's factor, which is 1 unless it is an outlier, and the chi-square of the
    bursts about the average, to which no outlier adds more than the limit for outliers.
    """
    information = bursts.information / variance[:, None, None]
    factor = np.ones(len(variance))
    for _ in range(REWEIGHTINGS):
        weighted = information * factor[:, None, None]
        weighted_parts = np.einsum("bij,bj->i", weighted, bursts.parts)
        mean = np.linalg.lstsq(weighted.sum(axis=0), weighted_parts)[0]
        deviation = bursts.parts - mean
        distance = np.einsum("bi,bij,bj->b", deviation, information, deviation)
        # If all the bursts scatter more than their noise, the limit widens with them.
        limit = OUTLIER_DISTANCE * max(1, np.median(distance) / MEDIAN_DISTANCE)
        factor = limit / np.maximum(distance, limit)
    return factor, (factor * distance).sum()


def robust_variances(bursts: BurstFits, noise: Array) -> tuple[Array, Array]:
    """Each burst's total variance for unit weight in m², and a factor of at most 1 on its weight.

    `noise` is the result of `noise_variances`. The factor is below 1 only for an outlier.
    """
    dof = 2 * len(noise) - 2
    factor, chi_square = _robust_mean(bursts, noise)
    if dof == 0 or scipy.special.chdtrc(dof, chi_square) > AGREEMENT_RISK:
        return noise, factor

    # The bursts disagree by more than their noise: turbulence, uneven fringes, a drifting clock.
    # That is an error of the phase itself, which a bright burst has as much of as a dim one, so for
    # unit weight it grows with the burst's weight. Its level is set to make chi-square equal dof.
    def with_phase_noise(log_level: float) -> Array:
        return noise + np.exp(log_level) * bursts.weight * np.median(noise / bursts.weight)

    def excess_chi_square(log_level: float) -> float:
        return _robust_mean(bursts, with_phase_noise(log_level))[1] - dof

    variance = with_phase_noise(scipy.optimize.brentq(excess_chi_square, -40, 80, xtol=0.01))
    return variance, _robust_mean(bursts, variance)[0]
