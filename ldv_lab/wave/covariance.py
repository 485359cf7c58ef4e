"""Solve blocks of normal equations, and take the errors from the blocks' own scatter.

The errors are those of the equal-weighted cosine (EWC) estimator of Lazarus, Lewis, Stock and
Watson (2018), J. Bus. Econ. Stat. 36, 541. The fit weights every block with 1. Weighted instead
with √2·cos(πj·x), where x runs from 0 to 1 along the record, the residuals move the estimate by
chance alone, and by as much as the noise j/2 frequency steps from the line would. We call that
move the *pull* of cosine j. The mean square of the first ν pulls estimates the variance with ν
degrees of freedom, in correlated noise too.

`pooled_if_isotropic` and `with_floor` are our departures from the plain estimator. Notebook
45_real_flows measures what each of them gains.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
import scipy

from ldv.support.checks import Array
from ldv_lab.wave.normal_equations import FIRST_LINE, Blocks, Line, line_rows
from ldv_lab.wave.phasor import FALSE_ALARM
from ldv_lab.wave.series import Series

# One cosine for each period looks half the frequency to either side. With fewer than 8 the error
# is too uncertain to use, and with 128 it is known to 4 %.
COSINES = (8, 128)
MEAN_COSINES = 16  # turbulence is strongest at the lowest frequencies, so the mean looks less far
FEW_SAMPLES = 40  # fewer spare samples cannot show a correlation, so their noise counts as white
FEW_PERIODS = 4  # in fewer periods or frequency steps, a line cannot be told from a slow change
ROUNDING = 1e-15  # of the values' power: noise below this is that of double precision


def _matrix_power(matrix: Array, power: float, smallest: float = 1e-300) -> Array:
    """A power of a symmetric matrix, whose eigenvalues are first raised to `smallest`."""
    values, axes = np.linalg.eigh(matrix)
    return axes * np.maximum(values, smallest) ** power @ axes.T


@cache
def _cosines(n_blocks: int) -> Array:
    """The weights √2·cos(πj·x) at the middles of the blocks, one row for each j from 1."""
    orders = np.arange(1, min(COSINES[1], n_blocks - 1) + 1)
    return np.sqrt(2) * np.cos(np.pi / n_blocks * np.outer(orders, np.arange(n_blocks) + 0.5))


class Noise(NamedTuple):
    """The noise in one group of unknowns: the mean, the two parts of a line, or a frequency.

    It is given as the variance, for unit weight, of the white noise that would do the same harm,
    along directions that white noise disturbs alike.
    """

    levels: Array  # one variance for each direction
    axes: Array  # the directions, as columns
    dof: float
    pulls: Array  # (cosines, unknowns), scaled so that their variance is the level

    @property
    def matrix(self) -> Array:
        return self.axes * self.levels @ self.axes.T


def pooled_if_isotropic(noise: Noise) -> Noise:
    """Average the noise of a line's two parts, which doubles `dof`, unless they clearly differ.

    Steady noise disturbs both alike. Noise that depends on the phase does not.
    """
    contrast = np.ptp(noise.levels) / (noise.levels.sum() + 1e-300)
    if noise.dof * contrast**2 > -2 * np.log(FALSE_ALARM):  # χ² with 2 degrees of freedom
        return noise
    width = len(noise.levels)
    return noise._replace(levels=np.full(width, noise.levels.mean()), dof=width * noise.dof)


def with_floor(noise: Noise, floor: Array | float) -> Noise:
    """Raise the levels to `floor`, and widen what lies above it so that two errors hold 95 %.

    The widening is Student's. The floor needs none, because all samples together measure it.
    """
    student = (scipy.special.stdtrit(noise.dof, scipy.special.ndtr(2)) / 2) ** 2
    return noise._replace(levels=floor + student * np.maximum(noise.levels - floor, 0))


@dataclass(frozen=True)
class Solution:
    """A weighted least-squares fit.

    The unknowns are the mean if there is one, two parts for each of the blocks' lines, and a small
    change of frequency in Hz for each of `free_tones`.
    """

    series: Series
    blocks: Blocks
    normal: Array  # for each block, of the unknowns' columns and the values
    inverse: Array  # of the whole normal matrix: the covariance in white noise of variance 1
    values: Array  # of the unknowns
    residual: float  # weighted sum of squares
    free_tones: tuple[int, ...] = ()
    _noises: dict[int, Noise] = field(default_factory=dict)  # by the start of their place

    def place(self, line: Line = FIRST_LINE) -> slice:
        """Where the two parts of `line` stand among the unknowns."""
        first = int(self.series.has_mean) + 2 * self.blocks.lines.index(line)
        return slice(first, first + 2)

    def step_place(self, tone: int) -> slice:
        """Where the change of this tone's frequency stands among the unknowns."""
        first = len(self.values) - len(self.free_tones) + self.free_tones.index(tone)
        return slice(first, first + 1)

    def parts(self, line: Line = FIRST_LINE) -> Array:
        """(amplitude·cos phase, amplitude·sin phase), with the phase at the epoch."""
        return self.values[self.place(line)]

    def amplitude(self, line: Line = FIRST_LINE) -> float:
        return float(np.hypot(*self.parts(line)))

    @property
    def coefficients(self) -> Array:
        """The factor of each of the blocks' columns but the last."""
        fitted = self.values[: len(self.values) - len(self.free_tones)]
        return fitted if self.series.has_mean else np.r_[0, fitted]

    def remainder(self, part: slice, but: Collection[Line] = ()) -> Array:
        """The values in the chunk `part`, less the mean and all lines `but` these."""
        lines = [line for line in self.blocks.lines if line not in but]
        factors = self.coefficients[[0, *self.blocks.columns_of(*lines)]]
        rows = line_rows(self.series, part, self.blocks.frequencies, lines, is_rough=True)
        return rows[-1] - factors @ rows[:-1]

    @property
    def spare(self) -> int:
        """The number of samples less that of the unknowns, the bursts' own flows included."""
        return self.series.n_free - len(self.values)

    @cached_property
    def rounding(self) -> float:
        """The noise variance that the arithmetic makes: in the sums, and in taking the mean off."""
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
    def moments(self) -> Array:
        """The sums of the blocks' normal equations, times their time to the powers 0, 1 and 2."""
        return np.tensordot(self.blocks.time ** np.arange(3)[:, None], self.normal, 1)

    def periods(self, tone: int = 0) -> float:
        """How many periods of a tone the samples cover; without a clock, one in ten samples."""
        frequency, series = self.blocks.frequencies[tone], self.series
        return frequency * series.covered if np.isfinite(frequency) else len(series.time) / 10

    def cosine_estimate(self, place: slice, n_cosines: int) -> Noise:
        """The plain EWC estimate of the noise in the unknowns at `place`.

        Each pull is compared with what white noise would give it. That keeps the estimate unbiased
        when blocks hold unequal information, as bursts do.
        """
        width, gram = place.stop - place.start, self.normal[:, :-1, :-1]
        cosines = _cosines(len(gram))[:n_cosines]
        # How a score moves these unknowns, in units of their error in white noise.
        influence = _matrix_power(self.inverse[place, place], -0.5) @ self.inverse[place]
        pulls = cosines @ self.scores @ influence.T

        # In white noise a pull has the covariance of its blocks, less what the fit has absorbed.
        coupling = influence @ gram
        shares = coupling @ influence.T
        absorbed = np.tensordot(cosines, coupling, 1)
        expected = np.tensordot(cosines**2, shares, 1) - absorbed @ self.inverse @ absorbed.mT
        sizes = np.maximum(np.trace(expected, axis1=1, axis2=2) / width, 1e-9)
        unbias = _matrix_power(expected.sum(axis=0), -0.5, 1e-9)
        levels, axes = np.linalg.eigh(unbias @ pulls.T @ pulls @ unbias)

        # If a few blocks hold most of the information, only they count (Kish's effective number).
        share = np.trace(shares, axis1=1, axis2=2) / width
        dof = max(min(sizes.sum(), 1 / (share @ share) - 1), 1)
        return Noise(levels, axes, dof, pulls / np.sqrt(sizes)[:, None])

    def floor(self, noise: Noise, tone: int | None) -> Array | float:
        """The level of white noise, except where the cosines prove a line's noise to be less.

        They can prove it only for a `tone` with enough periods, and not for the mean (None).
        """
        if tone is None or self.periods(tone) < FEW_PERIODS or self.series.noise_var:
            return self.white
        chance = scipy.special.chdtr(noise.dof, noise.dof * noise.levels / self.white)
        return np.where(chance < FALSE_ALARM, self.rounding, self.white)

    def n_cosines(self, tone: int | None) -> int:
        """About one for each period of `tone` and for each burst; None stands for the mean."""
        count = int(np.clip(self.periods(tone or 0) + self.series.n_bursts - 1, *COSINES))
        return min(count, MEAN_COSINES) if tone is None else count

    def noise(self, place: slice, tone: int | None) -> Noise:
        """The noise in the unknowns at `place`, which belong to `tone`, or to the mean (None)."""
        width = place.stop - place.start
        if self.spare < FEW_SAMPLES or not self.white:
            levels = np.full(width, self.white)
            return Noise(levels, np.eye(width), max(self.spare, 1), np.zeros((0, width)))
        if place.start not in self._noises:
            noise = pooled_if_isotropic(self.cosine_estimate(place, self.n_cosines(tone)))
            floor = self.floor(noise, tone) if width == 2 else self.white
            self._noises[place.start] = with_floor(noise, floor)
        return self._noises[place.start]

    def line_noise(self, line: Line = FIRST_LINE) -> Noise:
        return self.noise(self.place(line), line.tone)

    def level(self, line: Line = FIRST_LINE) -> float:
        """The noise variance for unit weight at this line, averaged over its two parts."""
        return float(self.line_noise(line).levels.mean())

    def covariance_in(self, place: slice, noise: Noise) -> Array:
        """The covariance that this `noise` gives the unknowns at `place`."""
        root = _matrix_power(self.inverse[place, place], 0.5)
        return root @ noise.matrix @ root

    def slopes(self, tones: Sequence[int]) -> Array:
        """The model's derivative by the frequency of each of `tones`, over the time.

        It is given as a combination of the unknowns' columns and the values: (columns, tones).
        """
        slopes = np.zeros((len(self.values) + 1, len(tones)))
        for line in self.blocks.lines:
            if line.tone in tones:
                a, b = 2 * np.pi * line.order * self.parts(line)
                slopes[self.place(line), tones.index(line.tone)] = -b, a
        return slopes

    @cached_property
    def from_reference(self) -> Array:
        """The covariance that the unknowns get from the errors of a reference's frequencies.

        It counts in a record of a few periods, where a wave and its frequency are not independent.
        """
        followed = self.series.followed
        if followed is None or self.free_tones:
            return np.zeros_like(self.inverse)
        slopes = self.slopes(range(len(followed.frequencies))) * followed.frequency_stds
        shifts = self.inverse @ self.moments[1, :-1] @ slopes
        return shifts @ shifts.T

    def wave(self, line: Line = FIRST_LINE) -> tuple[Array, Array, float]:
        """(parts, covariance, degrees of freedom) of one line, as `phasor` takes them."""
        noise, place = self.line_noise(line), self.place(line)
        covariance = self.covariance_in(place, noise) + self.from_reference[place, place]
        return self.parts(line), covariance, noise.dof

    @cached_property
    def covariance(self) -> Array:
        """Of all unknowns: that in white noise, with each group scaled to its own noise."""
        groups: list[tuple[slice, int | None]] = [(self.step_place(k), k) for k in self.free_tones]
        groups += [(self.place(line), line.tone) for line in self.blocks.lines]
        if self.series.has_mean:
            groups.append((slice(0, 1), None))
        scale = np.zeros_like(self.inverse)
        for place, tone in groups:
            white, noise = self.inverse[place, place], self.noise(place, tone)
            spread = noise.axes * np.sqrt(noise.levels) @ noise.axes.T
            scale[place, place] = _matrix_power(white, 0.5) @ spread @ _matrix_power(white, -0.5)
        return scale @ self.inverse @ scale.T + self.from_reference


def _solve(series: Series, blocks: Blocks, normal: Array, free: tuple[int, ...] = ()) -> Solution:
    total = normal.sum(axis=0)
    lengths = np.sqrt(np.diag(total)[:-1]) + 1e-150
    scale = np.outer(lengths, lengths)  # columns of length 1 keep the inversion accurate
    inverse = _matrix_power(total[:-1, :-1] / scale, -1, 1e-16) / scale
    values = inverse @ total[:-1, -1]
    residual = max(total[-1, -1] - values @ total[:-1, -1], 0)
    return Solution(series, blocks, normal, inverse, values, residual, free)


def solve(series: Series, blocks: Blocks) -> Solution:
    """Weighted least squares at the blocks' frequencies."""
    first = 0 if series.has_mean else 1
    return _solve(series, blocks, blocks.normal[:, first:, first:])


def with_frequency(fixed: Solution, tones: Sequence[int] = (0,), summed: bool = False) -> Solution:
    """The fit with one more unknown for each of `tones`: a small change of its frequency, in Hz.

    The new column is the model's derivative by that frequency. Within a block, this is the block's
    time multiplied by a combination of the columns that are already there. If the blocks are
    `summed` into one, the work is far less, and the fit has errors for white noise only.
    """
    size, slopes = len(fixed.values), fixed.slopes(tones)
    # The products of the new columns with the old ones, and with each other.
    if summed:
        old, by_time, by_square = fixed.moments[:, None]
        mixed, new = by_time @ slopes, slopes.T @ by_square @ slopes
    else:
        old, time = fixed.normal, fixed.blocks.time[:, None, None]
        mixed = time * (old @ slopes)
        new = time * (slopes.T @ mixed)
    order = np.r_[:size, size + 1 : size + 1 + len(tones), size]  # the values stay last
    normal = np.block([[old, mixed], [mixed.mT, new]])[:, order[:, None], order]
    return _solve(fixed.series, fixed.blocks, normal, tuple(tones))
