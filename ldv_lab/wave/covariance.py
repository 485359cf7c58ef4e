"""Solve blocks of normal equations, with errors from the blocks' own scatter.

The fit weights every block with 1. Weighted with a cosine across the record instead, the blocks'
residuals move the estimate by chance alone, and by as much as the noise at a neighbouring
frequency would. The squares of these "pulls" give errors that hold in correlated noise.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from ldv.support.checks import Array
from ldv_lab.wave.normal_equations import Blocks, Series

COSINES = (8, 128)  # about one for each period or burst, within these limits
MEAN_COSINES = 16  # the mean's noise is the slowest
FEW_SAMPLES = 40  # with fewer to spare, the noise is taken as white
FEW_PERIODS = 4  # with fewer, neighbouring frequencies cannot vouch for a quiet one
OTHER_TONE, TONE_COSINES = 12, 4  # so many pulls this far over the usual power are another tone's
CLEARLY = 0.01  # chance below which the noise is taken as quieter than white, or as uneven
ROUNDING = 1e-15  # of the values' power: noise below this is that of the arithmetic


def _root(matrix: Array, power: float = 0.5, smallest: float = 1e-300) -> Array:
    """A power of a symmetric matrix, with its eigenvalues raised to `smallest`."""
    values, axes = np.linalg.eigh(matrix)
    return axes * np.maximum(values, smallest) ** power @ axes.T


@dataclass(frozen=True)
class Noise:
    """The noise in one group of unknowns: the mean, one order's two parts, or the frequency."""

    level: Array  # variance for unit weight, as a matrix in directions that white noise makes alike
    dof: float
    powers: Array  # of each cosine's pull, over its expectation at that level


@dataclass(frozen=True)
class Solution:
    """Unknowns: the mean if there is one, two parts for each order, and maybe a frequency step."""

    series: Series
    blocks: Blocks
    normal: Array  # of the unknowns' columns and the values
    inverse: Array
    values: Array
    residual: float  # weighted sum of squares
    has_step: bool = False

    def place(self, order: int) -> slice:
        first = self.series.has_mean + 2 * self.blocks.orders.index(order)
        return slice(first, first + 2)

    def parts(self, order: int = 1) -> Array:
        return self.values[self.place(order)]

    @property
    def coefficients(self) -> Array:
        """The factor of each of the blocks' columns but the last."""
        fitted = self.values[: len(self.values) - self.has_step]
        return fitted if self.series.has_mean else np.r_[0, fitted]

    @property
    def spare(self) -> int:
        series = self.series
        flows = 0 if series.has_mean else (len(series.bounds) - 1) * (1 + series.is_position)
        return len(series.time) - flows - len(self.values)

    @cached_property
    def rounding(self) -> float:
        power = self.normal[:, -1, -1].sum() / len(self.series.time)
        return ROUNDING * (power + 1e-11 * self.series.offset**2)

    @property
    def white(self) -> float:
        """The noise variance for unit weight, if the noise is white."""
        return max(self.series.noise_var or self.residual / max(self.spare, 1), self.rounding)

    @cached_property
    def scores(self) -> Array:
        """Each block's residual, summed along each unknown's column."""
        return self.normal[:, :-1, -1] - self.normal[:, :-1, :-1] @ self.values

    @cached_property
    def _periods(self) -> float:
        known = np.isfinite(self.blocks.frequency)
        return self.blocks.frequency * self.series.covered if known else len(self.series.time) / 10

    @cached_property
    def _pulls(self) -> tuple[Array, Array, Array]:
        """Each cosine's pull, its covariance in unit white noise, and each block's share."""
        size, width = self.scores.shape
        count = np.clip(self._periods + len(self.series.bounds) - 2, *COSINES)
        angles = np.outer(np.arange(1, min(int(count), size - 1) + 1), np.arange(size) + 0.5)
        cosines = np.sqrt(2) * np.cos(np.pi / size * angles)
        shares = (self.inverse @ self.normal[:, :-1, :-1] @ self.inverse).reshape(size, -1)
        once, twice = (
            (factor @ shares).reshape(-1, width, width) for factor in (cosines, cosines**2)
        )
        taken = once @ self.normal[:, :-1, :-1].sum(axis=0) @ once  # the fit itself takes this
        return cosines @ self.scores @ self.inverse, twice - taken, shares.reshape(-1, width, width)

    def noise(self, place: slice, most: int | None = None) -> Noise:
        """The noise in the unknowns at `place`, from at most `most` cosines."""
        width = place.stop - place.start
        if self.spare < FEW_SAMPLES or not self.white:
            return Noise(self.white * np.eye(width), max(self.spare, 1), np.ones(0))
        pulls, expected, shares = self._pulls
        whiten = _root(self.inverse[place, place], -0.5)
        pulls, expected = (
            pulls[:most, place] @ whiten,
            whiten @ expected[:most, place, place] @ whiten,
        )
        sizes = np.maximum(np.trace(expected, axis1=1, axis2=2), 1e-9)
        powers = np.vecdot(pulls, pulls) / sizes
        quiet = np.ones(len(powers), bool)
        if width == 2:
            quiet = powers <= OTHER_TONE * max(np.median(powers) / np.log(2), self.rounding)
            # A tone lifts a few pulls. What lifts many, or the slowest, also moves the estimate.
            quiet[np.argsort(powers)[: len(powers) - TONE_COSINES]] = quiet[:MEAN_COSINES] = True
        unbias = _root(expected[quiet].sum(axis=0) + 1e-9 * np.eye(width), -0.5)
        levels, axes = np.linalg.eigh(unbias @ pulls[quiet].T @ pulls[quiet] @ unbias)

        # Blocks that hold most of the information leave few to compare them with.
        share = np.einsum("ij,bji->b", whiten @ whiten, shares[:, place, place]) / width
        dof = max(min(sizes[quiet].sum() / width, 1 / (share @ share) - 1), 1)
        uneven = dof * (np.ptp(levels) / (levels.sum() + 1e-300)) ** 2 > -2 * np.log(CLEARLY)
        if not uneven:
            levels, dof = np.full(width, levels.mean()), width * dof
        # Less than white noise must be proved; more is widened so that two errors still hold 95 %.
        may_be_quieter = width == 2 and self._periods >= FEW_PERIODS and not self.series.noise_var
        quieter = may_be_quieter & (scipy.special.chdtr(dof, dof * levels / self.white) < CLEARLY)
        floor = np.where(quieter, self.rounding, self.white)
        student = (scipy.special.stdtrit(dof, scipy.special.ndtr(2)) / 2) ** 2
        level = axes * (floor + student * np.maximum(levels - floor, 0)) @ axes.T
        return Noise(level, dof, np.vecdot(pulls @ np.linalg.inv(level), pulls) / sizes)

    @cached_property
    def noises(self) -> dict[int | str, tuple[slice, Noise]]:
        """For "mean", each order and "step": its place among the unknowns, and its noise."""
        places: dict[int | str, slice] = {k: self.place(k) for k in self.blocks.orders}
        if self.series.has_mean:
            places["mean"] = slice(0, 1)
        if self.has_step:
            places["step"] = slice(len(self.values) - 1, len(self.values))
        return {
            name: (place, self.noise(place, MEAN_COSINES if name == "mean" else None))
            for name, place in places.items()
        }

    @property
    def noise_level(self) -> float:
        """The noise variance for unit weight at the fundamental, averaged over its two parts."""
        return float(np.trace(self.noises[1][1].level) / 2)

    @cached_property
    def covariance(self) -> Array:
        """That of white noise, with each group of unknowns scaled to its own noise."""
        scale = np.zeros_like(self.inverse)
        for place, noise in self.noises.values():
            white = self.inverse[place, place]
            scale[place, place] = _root(white) @ _root(noise.level) @ _root(white, -0.5)
        return scale @ self.inverse @ scale.T * bool(self.white)

    def wave(self, order: int = 1) -> tuple[Array, Array, float]:
        """(parts, covariance, degrees of freedom) of one order, as `ldv.phasor` takes them."""
        place, noise = self.noises[order]
        return self.values[place], self.covariance[place, place], noise.dof


def _solve(series: Series, blocks: Blocks, normal: Array, has_step: bool = False) -> Solution:
    total = normal.sum(axis=0)
    scale = np.sqrt(np.diag(total)[:-1]) + 1e-150
    gram = total[:-1, :-1] / np.outer(scale, scale)
    inverse = _root(gram, -1, 1e-16) / np.outer(scale, scale)
    values = inverse @ total[:-1, -1]
    residual = max(total[-1, -1] - values @ total[:-1, -1], 0)
    return Solution(series, blocks, normal, inverse, values, residual, has_step)


def solve(series: Series, blocks: Blocks) -> Solution:
    """Weighted least squares at the blocks' frequency."""
    first = 0 if series.has_mean else 1
    return _solve(series, blocks, blocks.normal[:, first:, first:])


def with_frequency(fixed: Solution) -> Solution:
    """The fit with one more unknown: a small step of the frequency, in Hz."""
    slope = np.zeros(len(fixed.values) + 1)
    for order in fixed.blocks.orders:
        slope[fixed.place(order)] = 2 * np.pi * order * fixed.parts(order)[::-1] * [-1, 1]
    mix = np.tile(np.insert(np.eye(len(slope)), -1, 0, axis=0), (len(fixed.normal), 1, 1))
    mix[:, -2] = fixed.blocks.time[:, None] * slope
    return _solve(fixed.series, fixed.blocks, mix @ fixed.normal @ mix.mT, True)
