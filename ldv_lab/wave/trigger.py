"""Recognise a trigger, a reference that keeps to two levels, and find the phase of its rising edge.

`reference` follows a trigger's fundamental like that of any other signal, and the edges improve on
that if the trigger is steady. The zero of the phase lies on the rising edge. `cycles` below are the
followed phase at each sample, and `high` says whether the sample lies above the trigger's level.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy

from ldv.support.checks import Array
from ldv_lab.wave.covariance import solve
from ldv_lab.wave.demodulation import Track
from ldv_lab.wave.normal_equations import Line, reduce
from ldv_lab.wave.series import Series
from ldv_lab.wave.spectrum import MOST_BINS
from ldv_lab.wave.warning_rule import NEGLIGIBLE

BETWEEN_LEVELS = 0.1  # samples in the middle third, over those at the rarer level; a sine has 0.3
FLATTEST_SINE = 0.85  # of `_levels_over_sine`; a third harmonic of 30 % brings it down to 0.9
FEW_PHASES = 8  # up to these, a mean and three harmonics can take on almost any values


def level(values: Array) -> float | None:
    """The level halfway between low and high, or None unless the values keep to those two."""
    ordered = np.sort(values).astype(float)
    # The most extreme 0.5 % may be glitches. If that leaves one level, they are brief pulses.
    for glitches in (len(ordered) // 200, len(ordered) // 5000):
        high = ordered > (ordered[glitches] + ordered[-1 - glitches]) / 2
        rarer = min(high.sum(), (~high).sum())
        if rarer > 2:
            low, top = np.median(ordered[~high]), np.median(ordered[high])
            between = np.sum(np.abs(ordered - (low + top) / 2) < (top - low) / 6)
            if between < BETWEEN_LEVELS * rarer:
                return float(low + top) / 2
    return None


def _levels_over_sine(series: Series, frequency: float, level: float | None) -> float:
    """What two levels leave of the samples, over what a sine of `frequency` (Hz) leaves.

    A sample is high if it is above `level`. Without one, it is high in the pulse that is centred
    on the sine's maximum. Absolute deviations are compared, so that an edge counts little.
    """
    series = series.take(slice(MOST_BINS // 16))
    values = series.values.astype(float)
    of_sine = solve(series, reduce(series, [frequency], [Line()])).remainder(slice(None))
    if level is None:
        sine, low_share = values - of_sine, np.mean(values < (values.min() + values.max()) / 2)
        high = sine > np.quantile(sine, low_share)
    else:
        high = values > level
    sides = [values[side] for side in (high, ~high) if side.any()]
    left = sum(np.abs(side - np.median(side)).sum() for side in sides)
    rounding = 1e-6 * np.ptp(values) * len(values)  # the sine's remainder has only seven digits
    return float((left + rounding) / (np.abs(of_sine).sum() + 1e-300))


def beats_a_sine(series: Series, frequency: float, level: float) -> bool:
    """Whether the two levels on either side of `level` explain the samples better than a sine.

    A sine that is sampled at a few phases may keep to two levels too, and a distorted one may even
    do so closely. There the levels must pay for the freedom of choosing one at each phase. That
    choice is one bit, which is worth half the noise.
    """
    price = 2 if 0 < series.n_phases(frequency) <= FEW_PHASES else 1
    return price * _levels_over_sine(series, frequency, level) < 1


def resembles_pulses(series: Series, frequency: float) -> bool:
    """Whether a reference that is no trigger is more like one than like a sine."""
    has_many_phases = not 0 < series.n_phases(frequency) <= FEW_PHASES
    return has_many_phases and _levels_over_sine(series, frequency, None) < FLATTEST_SINE


def _period_numbers(cycles: Array, gaps: Array) -> Array:
    """The period that each edge of one kind belongs to. The edges in short `gaps` count most."""
    usual = np.angle(np.sum(np.exp(2j * np.pi * cycles) / gaps)) / (2 * np.pi)
    return np.rint(cycles - usual)


def _range_that_fits(mismatch: Callable[[float], float], best: float) -> Array:
    """The lowest and the highest argument, from −1 to 1, at which a convex `mismatch` is at most 0.

    If it is above 0 even at its minimum `best`, both are that point.
    """
    allowed = max(mismatch(best), 0) + 1e-9
    ends = np.array([-1.0, 1.0])
    for side, end in enumerate(ends):
        if mismatch(end) > allowed:
            ends[side] = scipy.optimize.brentq(lambda x: mismatch(x) - allowed, best, end)
    return ends


class Steady(NamedTuple):
    """A phase of constant frequency that meets all the edges of a trigger."""

    track: Track
    slack_var: float  # rad²: of the drift that the other frequencies which meet them would make


def steady_track(time: Array, high: Array, rough: Track) -> Steady | None:
    """The steady phase that meets all edges, or None if there is none, since the trigger wanders.

    The fundamental of a pulse is a poor guide to its phase, because the sampling folds many
    harmonics onto it. But each edge lies in the gap between two samples. With all periods overlaid
    at the right frequency, the gaps of the rising edges overlap, and so do those of the falling
    ones. The `rough` phase tells which period each edge belongs to.
    """
    before = np.flatnonzero(high[1:] != high[:-1])
    gaps = rough.frequency * (time[before + 1] - time[before])  # in cycles
    is_short = (gaps > 0) & (gaps < 0.5)  # a longer gap may hide a whole pulse
    before, gaps = before[is_short], gaps[is_short]
    middles = (time[before] + time[before + 1]) / 2  # s
    rising, falling = high[before + 1], high[before]
    if min(rising.sum(), falling.sum()) < 2:
        return None
    periods, duration = np.empty(len(before)), np.ptp(time)
    for kind in (rising, falling):
        periods[kind] = _period_numbers(rough.turns(middles[kind]), gaps[kind])

    def mismatch(extra_cycles: float) -> float:
        """The cycles by which the gaps fail to overlap, if the record holds this many more."""
        overlaid = (rough.frequency + extra_cycles / duration) * middles - periods
        opens, closes = overlaid - gaps / 2, overlaid + gaps / 2
        return max(opens[kind].max() - closes[kind].min() for kind in (rising, falling))

    best = scipy.optimize.minimize_scalar(mismatch, bounds=(-0.5, 0.5), options={"xatol": 1e-6})
    if best.fun > NEGLIGIBLE / (2 * np.pi):
        return None
    # Near a whole number of samples a period, a wide range of frequencies meets the edges.
    lowest, highest = rough.frequency + _range_that_fits(mismatch, best.x) / duration
    frequency = (lowest + highest) / 2
    slack_var = (2 * np.pi * (highest - lowest)) ** 2 / 12 * time.var()
    # Elsewhere the drift is that of a straight line through edges of the variance gap²/12.
    spread = np.cov(middles, aweights=gaps**-2, ddof=0) * np.sum(12 / gaps**2)
    drift_var = float((2 * np.pi) ** 2 * time.var() / spread)
    track = Track(frequency, time[:1], np.zeros(1), jitter_var=drift_var, tracking_var=drift_var)
    return Steady(track, float(slack_var))


def _rough_edge(cycles: Array, high: Array) -> tuple[float, float]:
    """(the phase in cycles at which the one pulse that fits best begins, how well it fits).

    Going round the period, the running sum of `high` less its mean falls while the trigger is low
    and rises while it is high. One pulse makes the whole climb at once, and scores 1.
    """
    order = np.argsort(cycles % 1)
    duty = high.mean()
    running = np.cumsum(high[order] - duty)
    return cycles[order[running.argmin()]], np.ptp(running) / (len(high) * duty * (1 - duty))


def has_one_pulse(cycles: Array, high: Array) -> bool:
    """Whether a period holds one pulse. Two alike, or the teeth of a wheel, score 1/2 or less."""
    return _rough_edge(cycles, high)[1] > 2 / 3


def debounced(cycles: Array, high: Array) -> Array:
    """`high` with its brief dips filled in, so that the first rise of a pulse is its edge.

    A contact that bounces, or a cable that rings, dips for a small part of the pulse or the pause.
    """
    between_highs = np.diff(cycles[high], prepend=-np.inf, append=np.inf)
    dip = between_highs[np.cumsum(high)]  # in cycles: for a low sample, the dip that it lies in
    return high | (dip < min(high.mean(), 1 - high.mean()) / 4)


def edge_in_fold(cycles: Array, high: Array) -> tuple[float, float]:
    """(phase in cycles, its variance) at which low gives way to high, with all periods overlaid.

    The edge lies between the last low sample and the first high one. At a whole number of samples
    a period, those are a whole step apart however long the record is.
    """
    rough = _rough_edge(cycles, high)[0]
    since = (cycles - rough + 0.5) % 1 - 0.5
    # Look halfway to the nearer falling edge, and ahead at least past the first high sample.
    back = min(high.mean(), 1 - high.mean()) / 2
    ahead = max(back, 1.5 * since[high & (since >= 0)].min(initial=0.5))
    # A period whose level is wrong well away from the edge has lost its pulse, and shows no edge.
    period = np.rint(cycles - rough)
    is_wrong = (back / 2 < np.abs(since)) & (np.abs(since) < back) & (high != (since > 0))
    near = (-back <= since) & (since <= ahead) & ~np.isin(period, period[is_wrong])
    order = np.argsort(since[near])
    since, high = np.r_[-back, since[near][order], ahead], high[near][order]

    n_low = np.sum(~high)  # jitter puts as many high samples before the edge as low ones after it
    n_early = high[:n_low].sum()
    # Under jitter the edge may lie in any gap among the mixed samples, so the widest one counts.
    # They reach about 2·n_early samples to either side, and 3 leaves room for chance.
    gap = np.diff(since)[max(n_low - 3 * n_early, 0) : n_low + 3 * n_early + 1].max()
    spacing = (back + ahead) / len(since)
    return rough + (since[n_low] + since[n_low + 1]) / 2, gap**2 / 12 + 2 * n_early * spacing**2


def edge_in_trace(cycles: Array, high: Array) -> tuple[float, float]:
    """`edge_in_fold` for even samples of a trigger that wanders: the mean phase of its rises.

    A followed phase moves with the steps of the sampling, so its fold would look too sharp.
    """
    rough, gaps = _rough_edge(cycles, high)[0], np.diff(cycles)
    is_step = gaps < 1.5 * np.median(gaps)  # the others are pauses in the record
    step, rises = gaps[is_step].mean(), np.flatnonzero(high[1:] & ~high[:-1] & is_step)
    off = ((cycles[rises] + cycles[rises + 1]) / 2 - rough + 0.5) % 1 - 0.5
    off = off[np.abs(off) <= max(2 * step, 4 * np.median(np.abs(off)))]  # the others are glitches
    # Each edge is known to one sample. That averages out only as the edges move over the samples.
    moves = len(off) * abs(1 / step - round(1 / step))
    return rough + off.mean(), step**2 / 12 / np.clip(moves**2, 1, len(off)) + off.var() / len(off)
