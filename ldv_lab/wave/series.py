"""The samples that every route hands to the wave fit, with what is known about them.

A `Series` is one long record with one mean flow, or many bursts with a flow each. It is worked
through in chunks, so that no step needs more memory than the samples themselves.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ldv.support.checks import Array
from ldv_lab.wave.correlation import Correlation
from ldv_lab.wave.warning_rule import WARNING_RISK

CHUNK = 2**13  # samples at a time, so few that their columns stay in the processor's cache
MOST_PHASES = 256  # beyond this order, even a sawtooth's harmonics are negligible


class Followed(NamedTuple):
    """What a reference says about the tones whose phase was followed in it."""

    frequencies: tuple[float, ...]  # Hz, on average
    frequency_stds: tuple[float, ...]  # Hz
    has_own_clock: bool  # then a tone may have a slightly different frequency in the signal


@dataclass(frozen=True)
class Series:
    """Samples of a wave on a flow, in order of burst and then of time.

    Attributes
    ----------
    time, values, weights
        For each sample: its time in s, its velocity, and its weight in the least squares.
    starts
        The index of each burst's first sample. Without it, all samples share one mean flow.
    shrink
        For each burst, the share of its own mean that is taken off. This turns free flows into
        flows that scatter about a common mean (the random-effects transform).
    is_position
        The values are positions in m. Each burst then has a free starting point too.
    averaging
        For each burst, the time in s over which each of its values is a mean.
    turns
        The measured phase of the forcing in cycles at each sample, or one such row for each tone.
        Without it, the phase is frequency·time.
    followed
        Where `turns` come from, if they were followed in a reference.
    nyquist
        Half the sample rate in Hz. It is infinite for uneven times.
    noise_var
        The noise variance for unit weight, if the route knows a lower limit to it.
    correlation
        That of the noise, if the fit is to whiten it. Each chunk is whitened on its own, which
        costs no more than one sample in a chunk.
    """

    time: Array
    values: Array
    weights: Array | None = None
    starts: Array | None = None
    shrink: Array | None = None
    is_position: bool = False
    averaging: Array | None = None
    turns: Array | None = None
    followed: Followed | None = None
    nyquist: float = np.inf
    noise_var: float | None = None
    correlation: Correlation | None = None

    @property
    def has_mean(self) -> bool:
        """Whether a common mean flow is among the unknowns."""
        return self.starts is None or self.shrink is not None

    @property
    def has_two_clocks(self) -> bool:
        """Whether the forcing's phase was measured by another converter than the samples."""
        return self.followed is not None and self.followed.has_own_clock

    @property
    def is_locked(self) -> bool:
        """Whether the forcing's phase is known at each sample, so that no frequency is in doubt."""
        return self.turns is not None and not self.has_two_clocks

    @cached_property
    def limits(self) -> tuple[float, float]:
        """The first and the last time in s."""
        return float(self.time.min()), float(self.time.max())

    @property
    def epoch(self) -> float:
        """The middle of the record in s. The fit counts its phases from there."""
        return (self.limits[0] + self.limits[1]) / 2

    @property
    def duration(self) -> float:
        """In s. Its inverse, the *frequency step*, is how well the record resolves two tones."""
        return self.limits[1] - self.limits[0]

    @cached_property
    def offset(self) -> float:
        """The plain mean. It is taken off the values, so that it does not swamp the sums."""
        return float(self.values.mean()) if self.has_mean else 0.0

    @cached_property
    def total_weight(self) -> float:
        return len(self.time) if self.weights is None else float(self.weights.sum())

    @cached_property
    def burst_edges(self) -> Array:
        """The index at which each burst starts, followed by the end of the last."""
        return np.r_[0 if self.starts is None else self.starts, len(self.time)].astype(int)

    @property
    def n_bursts(self) -> int:
        """A long record counts as one."""
        return len(self.burst_edges) - 1

    @property
    def n_free(self) -> int:
        """The number of samples, less those that the bursts spend on their own flows."""
        if self.has_mean:
            return len(self.time)
        for_each_burst = 2 if self.is_position else 1  # a position has a starting point too
        return len(self.time) - for_each_burst * self.n_bursts

    @cached_property
    def covered(self) -> float:
        """The time in s that holds samples: the duration less long gaps, or that of the bursts."""
        if self.starts is not None:
            return float(np.sum(self.time[self.burst_edges[1:] - 1] - self.time[self.starts]))
        gaps = np.diff(self.time[:: max(1, len(self.time) // 10_000)])
        is_long = gaps > max(self.duration / 20, 20 * np.median(gaps))
        return self.duration - float(gaps[is_long].sum())

    def drift(self, offset: float) -> float:
        """The rms in rad by which a tone that is `offset` Hz off strays from its mean phase."""
        return 2 * np.pi * offset * self.duration / np.sqrt(12)

    def is_measured(self, tone: int) -> bool:
        """Whether `turns` has a row for this tone."""
        return self.turns is not None and tone < len(np.atleast_2d(self.turns))

    def unmeasured(self, frequency: float, tone: int) -> float:
        """The part in Hz of a tone's `frequency` that its measured phase does not hold."""
        if not self.is_measured(tone):
            return frequency
        return frequency - self.followed.frequencies[tone] if self.followed else 0.0

    def cycles(self, frequency: float, part: Any = slice(None), tone: int = 0) -> Array:
        """The phase of a tone of `frequency` (Hz) at the samples `part`, from −1/2 to 1/2 cycle.

        It is the measured phase, if there is one, plus what the rest of the frequency gains from
        the epoch on.
        """
        turns = self.unmeasured(frequency, tone) * (self.time[part] - self.epoch)
        if self.turns is not None and self.is_measured(tone):
            turns += np.atleast_2d(self.turns)[tone][part]
        return turns - np.rint(turns)

    def n_phases(self, frequency: float, tone: int = 0) -> int:
        """The number q of evenly spaced phases at which the samples gather, or 0 if they do not.

        That happens at a whole number of samples a period, or at a simple ratio such as 5/2. The
        mean of exp(2πi·q·cycles) is then near 1, and harmonics q − 1 and q + 1 look like the wave.
        """
        some: Any = slice(None)
        if len(self.time) > CHUNK:  # at random, since every n-th sample could lock on to the wave
            some = np.random.default_rng(0).integers(len(self.time), size=CHUNK)
        counts = np.histogram(self.cycles(frequency, some, tone), 8 * MOST_PHASES, (-0.5, 0.5))[0]
        means = np.abs(np.fft.rfft(counts)[:MOST_PHASES]) / counts.sum()
        # A few samples, or a few short bursts, gather somewhere by chance (Rayleigh's test).
        n_independent = len(self.time)
        if self.starts is not None:
            n_independent = self.n_bursts + int(frequency * self.covered)
        gathers = means > max(0.5, np.sqrt(-np.log(WARNING_RISK / MOST_PHASES) / n_independent))
        # Samples that cover only a part of the cycle gather at q = 1, and less at each higher q.
        rises = np.flatnonzero(gathers[1:] & ~gathers[:-1]) + 1
        return int(rises[0]) if len(rises) else 0

    def take(self, index: Any) -> "Series":
        """These samples only. What is known of each burst stays as it is."""
        return replace(
            self,
            time=self.time[index],
            values=self.values[index],
            weights=None if self.weights is None else self.weights[index],
            turns=None if self.turns is None else self.turns[..., index],
        )

    def take_bursts(self, is_kept: Array) -> "Series":
        """These bursts only."""
        counts = np.diff(self.burst_edges)
        return replace(
            self.take(np.repeat(is_kept, counts)),
            starts=np.cumsum(counts[is_kept]) - counts[is_kept],
            shrink=None if self.shrink is None else self.shrink[is_kept],
            averaging=None if self.averaging is None else self.averaging[is_kept],
        )

    def first(self, duration: float) -> "Series":
        """The samples, or the whole bursts, that start within `duration` s of the first."""
        if duration >= self.duration:
            return self
        end = self.limits[0] + duration
        if self.starts is None:
            return self.take(slice(np.searchsorted(self.time, end, "right")))
        return self.take_bursts(self.time[self.starts] <= end)

    def chunks(self) -> list[slice]:
        """Stretches of about CHUNK samples that cut no burst."""
        cuts = np.arange(0, len(self.time), CHUNK)
        if self.starts is not None:
            cuts = np.unique(self.starts[np.searchsorted(self.starts, cuts, "right") - 1])
        return [slice(*ends) for ends in pairwise([*cuts.tolist(), len(self.time)])]

    def bursts(self, part: slice) -> slice:
        """The bursts that make up one of the `chunks`."""
        return slice(*np.searchsorted(self.burst_edges, [part.start, part.stop]))

    def remove_flows(self, rows: Array, part: slice) -> Array:
        """Take each burst's own flow off `rows`, in place, and return those flows, (bursts, rows).

        `rows` run along the chunk `part`. A velocity loses its mean, and a position its straight
        line. Least squares on what remains equals a fit with one more unknown for each burst's
        flow (the Frisch-Waugh-Lovell theorem), at a cost that is linear in the samples.
        """
        if self.starts is None:
            return np.empty((0, len(rows)))
        bursts = self.bursts(part)
        heads = self.starts[bursts] - part.start
        counts = np.diff(heads, append=rows.shape[1])

        def sums(terms: Array) -> Array:
            """The weighted sum over each burst."""
            weighted = terms if self.weights is None else terms * self.weights[part]
            return np.add.reduceat(weighted, heads, axis=-1)

        weight = counts if self.weights is None else np.add.reduceat(self.weights[part], heads)
        flows = sums(rows) / weight
        rows -= np.repeat(flows if self.shrink is None else flows * self.shrink[bursts], counts, 1)
        if self.is_position:
            since = self.time[part] - np.repeat(sums(self.time[part]) / weight, counts)
            flows = sums(rows * since) / sums(since**2)
            rows -= np.repeat(flows, counts, 1) * since
        return flows.T
