"""How much each burst counts in the pooled wave: by its noise, and by its agreement with the rest.

Each burst is a measurement of its own of the same two numbers, the cosine and sine parts of the
wave, and counts with the inverse of its own variance:

1. `fit_each_burst` fits the wave to each burst alone. What is left over measures its noise.
2. `is_misfit` finds the bursts that leave far too much over. The caller drops them.
3. `variances` adds to a burst's noise what a second particle does to it. That is one smooth error
   of the phase, which does not average out over the burst's values as noise does.
4. `compare` weights down a burst that still lies far from the others (an M-estimate), and finds
   out whether they all scatter more than their variances say.

No burst is charged with the faults of another, so the clean ones decide even where they are few.
The weights say only how the bursts compare. The wave's error comes from their scatter, in
`ldv_lab.wave.covariance`.

The values are positions in m, and each is weighted by the signal's energy in its cell. A variance
"for unit weight" is that of a value of weight 1; a value of weight w has 1/w of it.
"""

from typing import NamedTuple

import numpy as np

from ldv.support.checks import Array
from ldv_lab.wave.covariance import Solution
from ldv_lab.wave.normal_equations import line_rows
from ldv_lab.wave.series import Series

N_PARAMETERS = 4.0  # of one burst: a constant, its mean flow, and the wave's two parts
SINGULAR = 1e-14  # a direction with this share of a burst's information is lost in rounding
SMALLEST_PHASE_VAR = 1e-14  # rad²: single precision; it keeps noise-free weights finite

N_SWELLS = 4  # the slowest changes of the wave within a burst, which show a smooth error
SWELL_BY_CHANCE = 10  # times the noise variance: their power exceeds this in one burst of 100

# A burst's squared Mahalanobis distance from the truth is chi-square with 2 degrees of freedom.
MEDIAN_DISTANCE = 2 * np.log(2)  # its median
# It exceeds this once in a million bursts. A tighter limit would favour the bursts that happen to
# agree, and their scatter would then understate the error.
OUTLIER_DISTANCE = 28
REWEIGHTINGS = 8  # rounds of the M-estimate

LARGEST_MISFIT = 0.1  # rad²: what a second particle with 45 % of the first one's amplitude leaves
UNLIKE_THE_REST = 10  # times the median misfit, so that a fault of the model rejects no burst


class BurstFits(NamedTuple):
    """The wave as each burst alone gives it. Every array has one entry for each burst."""

    parts: Array  # m/s: the cosine and sine parts of the fundamental
    information: Array  # their 2 × 2 normal matrix: the inverse covariance for unit variance
    noise: Array  # the variance for unit weight of what the burst's own wave leaves
    dof: Array  # the degrees of freedom of that variance
    swell: Array  # the power of what is left in the N_SWELLS; white noise gives each its variance
    weight: Array  # the sum of the burst's weights
    time: Array  # s: the weighted mean
    time_spread: Array  # the weighted sum of squared times about that mean


def _fit_chunk(fit: Solution, series: Series, part: slice) -> BurstFits:
    """`fit_each_burst` for the bursts in one of the series' chunks."""
    heads = series.burst_edges[series.bursts(part)] - part.start
    counts = np.diff(heads, append=part.stop - part.start)
    time, weights = series.time[part], np.asarray(series.weights)[part]

    def sums(terms: Array | float) -> Array:
        """The weighted sum over each burst, along the last axis."""
        return np.add.reduceat(weights * terms, heads, axis=-1)

    def at_cells(of_bursts: Array) -> Array:
        return np.repeat(of_bursts, counts, axis=-1)

    # The rows are the columns of the fit (mean, cosine, sine, harmonics…) and then the values. The
    # model is linear, so one Newton step from the pooled wave is each burst's exact solution.
    rows = line_rows(series, part, fit.blocks.frequencies, fit.blocks.lines)
    series.remove_flows(rows, part)
    wave, residual = rows[1:3], rows[-1] - fit.coefficients @ rows[:-1]
    information = sums(wave * wave[:, None]).T
    inverse = np.linalg.pinv(information, SINGULAR, hermitian=True)
    step = np.vecdot(inverse, sums(wave * residual).T[:, None])
    residual -= np.sum(wave * at_cells(step.T), axis=0)

    # Swell j is the wave times √2·cos(πj·x), where x runs from 0 to 1 through the burst's weight.
    # So the swells see what lies near the wave's frequency, and only where the burst is bright.
    weight = sums(1.0)
    share = weights / at_cells(weight)
    x = (np.cumsum(share) - share / 2) % 1
    cosines = np.sqrt(2) * np.cos(np.pi * np.outer(np.arange(1, N_SWELLS + 1), x))
    turned = residual * np.exp(2j * np.pi * series.cycles(fit.blocks.frequencies[0], part))
    mean_time = sums(time) / weight
    return BurstFits(
        parts=fit.parts() + step,
        information=information,
        noise=sums(residual**2) / (counts - N_PARAMETERS),
        dof=counts - N_PARAMETERS,
        swell=np.sum(np.abs(sums(cosines * turned)) ** 2, axis=0) / weight,
        weight=weight,
        time=mean_time,
        time_spread=sums((time - at_cells(mean_time)) ** 2),
    )


def fit_each_burst(fit: Solution, series: Series) -> BurstFits:
    """Refit the fundamental to each burst of `series`, and keep the other lines of the `fit`."""
    chunks = [_fit_chunk(fit, series, part) for part in series.chunks()]
    return BurstFits(*map(np.concatenate, zip(*chunks, strict=True)))


def is_misfit(bursts: BurstFits, metres_per_radian: float) -> Array:
    """Whether each burst's phase strays from the model, as that of two particles at once does.

    The excess must be significant: a variance over twice the median, and six standard errors above
    it. It must also matter: as a mean square phase it is large, and far larger than the others'.
    """
    usual = np.median(bursts.noise)
    is_significant = bursts.noise > usual * np.maximum(1 + 6 * np.sqrt(2 / bursts.dof), 2)
    misfit = np.maximum(bursts.noise - usual, 0) * bursts.dof / bursts.weight / metres_per_radian**2
    return is_significant & (misfit > max(LARGEST_MISFIT, UNLIKE_THE_REST * np.median(misfit)))


def variances(bursts: BurstFits, metres_per_radian: float) -> Array:
    """Each burst's variance for unit weight in m²: its noise, and its swells beyond chance."""
    smooth_error = np.maximum(bursts.swell - SWELL_BY_CHANCE * bursts.noise, 0)
    smallest = SMALLEST_PHASE_VAR * metres_per_radian**2 * bursts.weight / bursts.dof
    return np.maximum(bursts.noise + smooth_error, smallest)


def compare(bursts: BurstFits, variance: Array) -> tuple[Array, float]:
    """Compare the bursts' waves with their mean, by iteratively reweighted least squares.

    Returns a factor on each burst's weight, which is 1 unless it is an outlier. Also returns by how
    many times the typical burst scatters more than its `variance` says (a robust Birge ratio,
    squared), as turbulence or uneven fringes make it. That ratio is at least 1.
    """
    information = bursts.information / variance[:, None, None]
    factor = np.ones(len(variance))
    for _ in range(REWEIGHTINGS):
        weighted = information * factor[:, None, None]
        weighted_parts = np.einsum("bij,bj->i", weighted, bursts.parts)
        mean = np.linalg.lstsq(weighted.sum(axis=0), weighted_parts)[0]
        deviation = bursts.parts - mean
        distance = np.einsum("bi,bij,bj->b", deviation, information, deviation)
        # The median of n distances is uncertain by 2/√n, and that much is put down to chance.
        ratio = max(1, (np.median(distance) - 2 / np.sqrt(len(distance))) / MEDIAN_DISTANCE)
        factor = 1 / np.maximum(distance / (ratio * OUTLIER_DISTANCE), 1)
    return factor, ratio
