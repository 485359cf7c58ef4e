"""The fit that all routes share: from a `Series` to each tone's wave, harmonics and errors.

`fit_waves` fits the tones that are asked for together with every other line that stands out (see
`lines`), if need be after searching for their frequencies. A `Wave` is one tone's view of that fit.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from itertools import permutations
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from ldv import model
from ldv.support import checks
from ldv.support.checks import Array
from ldv.support.labels import describe, in_unit
from ldv.support.warning_types import option
from ldv_lab.wave import frequency_search, phasor
from ldv_lab.wave.covariance import Solution, solve, with_frequency
from ldv_lab.wave.frequency_search import Band, is_solvable, is_tone, nearby
from ldv_lab.wave.lines import LineFit, fit_lines, with_other_tones
from ldv_lab.wave.normal_equations import Blocks, Line, reduce
from ldv_lab.wave.series import Series
from ldv_lab.wave.warning_rule import matters

PROBED_ORDERS = 8  # harmonics that are always tried; higher ones must show in the periodogram
MOST_HARMONICS = 64  # that can be asked for
MOST_LINES = 128  # tones times harmonics; the blocks' memory grows with its square


def describe_wave(result: xr.Dataset, unit: str, /, **more: tuple[str, str]) -> xr.Dataset:
    """Set the units and long names of a result whose velocities are in `unit`."""
    known = {
        "harmonic": ("1", "order of the harmonic"),
        "harmonic_amplitude": (unit, "amplitude of the harmonic"),
        "harmonic_phase": ("rad", "phase of the harmonic at t = 0"),
        "fitted_frequency": ("Hz", "fitted acoustic frequency"),
    }
    return describe(result, **in_unit(unit) | known | more)


@dataclass(frozen=True)
class Request:
    """The arguments that all the public fits share, checked, and how far to look for lines."""

    harmonics: int | None = None
    refine_frequency: bool = False
    probed: int = PROBED_ORDERS  # the highest harmonic that is tried unasked
    find_tones: bool = True  # whether to search the periodogram for other tones
    whiten: bool = False  # for a long record: whether to fit by generalised least squares

    def __post_init__(self) -> None:
        checks.flag("refine_frequency", self.refine_frequency)
        if self.harmonics is not None:
            count = checks.count("harmonics", self.harmonics, 1)
            checks.require(count <= MOST_HARMONICS, "harmonics", count, f"1 to {MOST_HARMONICS}")
            object.__setattr__(self, "harmonics", count)

    @property
    def orders(self) -> tuple[int, ...]:
        return tuple(range(1, (self.harmonics or 1) + 1))


class SpectralLine(NamedTuple):
    frequency: float  # Hz
    amplitude: float
    is_asked: bool


@dataclass(frozen=True)
class Wave:
    """One of the tones that were asked for, in the joint fit of all lines."""

    request: Request
    all_stated: Sequence[float]  # Hz: the frequencies of all the tones that were asked for
    tone: int
    joint: LineFit
    # `joint.fixed`, unless the frequencies are refined. They are then among the unknowns, so that
    # the errors allow for them.
    fit: Solution
    rival: float | None = None  # Hz: another frequency that fits about as well

    @property
    def line(self) -> Line:
        return Line(self.tone)

    @property
    def stated(self) -> float:
        """The frequency in Hz that was asked for."""
        return self.all_stated[self.tone]

    @property
    def limits(self) -> Band:
        """The band within which its frequency is searched for."""
        return frequency_search.band(self.fit.series, self.stated, self.all_stated)

    @property
    def frequency(self) -> float:
        """In Hz: the stated one, or the fitted one."""
        return self.fit.blocks.frequencies[self.tone]

    @property
    def parts(self) -> Array:
        """(amplitude·cos phase, amplitude·sin phase), with the phase at the epoch."""
        return self.fit.parts(self.line)

    @property
    def is_refined(self) -> bool:
        return self.tone in self.fit.free_tones

    @cached_property
    def detected(self) -> bool:
        searched = self.limits[1] - self.limits[0] if self.is_refined else 0
        return is_tone(self.fit, self.line, phasor.FALSE_ALARM, searched)

    @property
    def reference_frequency_std(self) -> float:
        """In Hz: the error of the frequency that a reference gave, or 0 without one."""
        followed = self.fit.series.followed
        return followed.frequency_stds[self.tone] if followed else 0.0

    @property
    def frequency_std(self) -> float:
        """In Hz. Without a tone, the best frequency could lie anywhere in the band."""
        if self.fit.series.is_locked:
            return self.reference_frequency_std
        if not (self.is_refined and self.detected):
            return (self.limits[1] - self.limits[0]) / np.sqrt(12)
        step = self.fit.step_place(self.tone)
        return float(np.sqrt(self.fit.covariance[step, step].item()))

    @property
    def lines(self) -> list[SpectralLine]:
        """All lines of the joint fit, those of the other tones too."""
        fit = self.fit
        return [
            SpectralLine(
                fit.blocks.frequency_of(line), fit.amplitude(line), line in self.joint.asked
            )
            for line in fit.blocks.lines
        ]

    def is_moved_by(self, effect: float) -> bool:
        """The rule for warnings, for an `effect` on this wave in the unit of its amplitude."""
        error = np.sqrt(np.linalg.eigvalsh(self.fit.wave(self.line)[1])[0].clip(0))
        return matters(effect, error, np.hypot(*self.parts))

    def cycles(self) -> Array:
        """This tone's phase at each sample, in cycles from the epoch."""
        return self.fit.series.cycles(self.frequency, tone=self.tone)

    def velocity(self, cycles: Array) -> Array:
        """This tone with its harmonics, at these phases in cycles from the epoch."""
        turn = np.exp(2j * np.pi * cycles)
        own = [line for line in self.fit.blocks.lines if line.tone == self.tone]
        return np.sum([complex(*self.fit.parts(line)) * turn**line.order for line in own], 0).real

    def flows(self) -> tuple[Array, Array]:
        """Each burst's own mean flow once all lines are off, and the variance that they add."""
        fit = self.fit
        columns, first = fit.blocks.flows[:, 1:-1], int(fit.series.has_mean)
        lines = slice(first, first + columns.shape[1])
        flows = fit.blocks.flows[:, -1] + fit.series.offset - columns @ fit.values[lines]
        return flows, np.vecdot(columns @ fit.covariance[lines, lines], columns)

    def epoch_turns(self, origin: Fraction = Fraction(0)) -> float:
        """The forcing's phase in cycles at the epoch, if the series' clock starts at `origin` s.

        Exact fractions keep the phase even when the origin is a date.
        """
        frequency = self.fit.series.unmeasured(self.frequency, self.tone)
        return float(Fraction(str(frequency)) * (origin + Fraction(self.fit.series.epoch)) % 1)

    def _at_time_zero(self, order: int, origin: Fraction, timing_var: float) -> dict[str, Any]:
        """Amplitude and phase of one harmonic, with the phase carried from the epoch to t = 0."""
        fit, line = self.fit, Line(self.tone, order)
        found = phasor.polar(*fit.wave(line))
        turn = np.exp(1j * (found["phase"] - 2 * np.pi * order * self.epoch_turns(origin)))
        variance = found["phase_std"] ** 2 + order**2 * timing_var
        if self.is_refined and found["amplitude"]:
            # The phase at t = 0 is that at the epoch, less lever × frequency.
            lever = 2 * np.pi * order * (float(origin) + fit.series.epoch)
            phase_by_parts = fit.parts(line)[::-1] * [-1, 1] / found["amplitude"] ** 2
            linked = phase_by_parts @ fit.covariance[fit.place(line), fit.step_place(self.tone)]
            variance += (lever * self.frequency_std) ** 2 - 2 * lever * linked.item()
            variance += (lever * self.reference_frequency_std) ** 2  # its phase is carried too
        return found | {"phase": model.phase_of(turn), "phase_std": np.sqrt(np.abs(variance))}

    def variables(self, origin: Fraction = Fraction(0), timing_var: float = 0.0) -> dict[str, Any]:
        """The wave's part of a result, with phases at t = 0.

        The series' clock starts at `origin` (s), and a reference adds `timing_var` (rad²).
        """
        orders = [self._at_time_zero(order, origin, timing_var) for order in self.request.orders]
        found = orders[0] | {
            "tone_detected": self.detected,
            "amplitude_limit": phasor.upper_limit(*self.fit.wave(self.line)),
        }
        if self.request.harmonics:
            found["harmonic"] = ("harmonic", np.array(self.request.orders))
            for name in ("amplitude", "amplitude_std", "phase", "phase_std"):
                found[f"harmonic_{name}"] = ("harmonic", np.array([each[name] for each in orders]))
        if self.request.refine_frequency:
            found["fitted_frequency"] = self.frequency
            found["fitted_frequency_std"] = self.frequency_std
        return found

    def history(self, most: int = 12) -> tuple[Array, Array, Array]:
        """(time in s, phasor at the epoch, its error) of the wave in `most` stretches, or fewer.

        A stretch holds at least two periods or four bursts.
        """
        fit, place = self.fit, self.fit.place(self.line)
        count = int(np.clip(fit.periods(self.tone) / 2 + fit.series.n_bursts / 4, 1, most))
        starts = np.unique(np.arange(count) * len(fit.normal) // count)
        inverse = np.linalg.pinv(np.add.reduceat(fit.normal[:, place, place], starts))
        scores = np.add.reduceat(fit.scores[:, place], starts)
        parts = self.parts + np.einsum("sij,sj->si", inverse, scores)
        time = np.array([part.mean() for part in np.split(fit.blocks.time, starts[1:])])
        variance = np.trace(inverse, axis1=1, axis2=2) * fit.level(self.line) / 2
        return time + fit.series.epoch, parts @ [1, 1j], np.sqrt(variance)


def _require_phases(series: Series, blocks: Blocks, line: Line) -> None:
    """Raise unless the samples cover enough phases of this line to show both of its parts."""
    total, own = blocks.normal.sum(axis=0), blocks.columns_of(line)
    gram = total[own][:, own]
    if series.has_mean:
        gram = gram - np.outer(total[0, own], total[0, own]) / total[0, 0]
    weak, strong = np.linalg.eigvalsh(gram)
    # Rounding, of the phases and of the sums, can fake this much information.
    frequency = blocks.frequency_of(line)
    cycles = np.nan_to_num(frequency * np.abs(series.limits).max())
    jitter = np.finfo(float).eps * (4 + 2 * np.pi * cycles)
    faked = len(series.time) * jitter**2 + total[0, 0] / frequency_search.LARGEST_CONDITION
    if series.is_position:
        faked = 0
    if weak > max(faked, strong / frequency_search.LARGEST_CONDITION):
        return
    if frequency * series.duration < 1:
        raise ValueError(
            f"the wave cannot be told from the mean flow: the record covers only "
            f"{frequency * series.duration:.2g} periods of {frequency:g} Hz. Check "
            f"{option('frequency')}, and that time is in s"
        )
    if strong <= faked:
        raise ValueError(
            "the wave cannot be told from the mean flow: all samples fall on the same acoustic "
            f"phase, or those of each burst do. Check {option('frequency')}, and that time is in s"
        )
    raise ValueError(
        "only one of the wave's two parts is seen: the samples cover too few acoustic phases "
        "(a wrong unit of time, particles locked to the sound, or two samples a period)"
    )


def _require_separate_harmonics(series: Series, asked: Blocks) -> None:
    """Raise if an `asked` harmonic lies within a frequency step of another tone's line."""
    for line, other in permutations(asked.lines, 2):
        steps = abs(asked.frequency_of(line) - asked.frequency_of(other)) * series.duration
        if line.order > 1 and line.tone != other.tone and steps < 1:
            raise ValueError(
                f"harmonic {line.order} of {asked.frequencies[line.tone]:.6g} Hz coincides with "
                f"another tone or its harmonic, at {asked.frequency_of(other):.6g} Hz: ask for "
                f"fewer {option('harmonics')}"
            )


def _require_lines(series: Series, asked: Blocks, request: Request) -> None:
    """Raise unless the samples can tell apart all the lines that are `asked` for."""
    n_tones, n_orders, highest = len(asked.frequencies), len(request.orders), max(asked.frequencies)
    for tone in range(n_tones):
        _require_phases(series, asked, Line(tone))
    if n_orders > 1 and highest * n_orders >= series.nyquist:
        raise ValueError(
            f"{option('harmonics')} must be at most {int(np.ceil(series.nyquist / highest)) - 1}, "
            f"to stay below the Nyquist frequency of {series.nyquist:.6g} Hz, got {n_orders}"
        )
    _require_separate_harmonics(series, asked)
    spare = series.n_free - int(series.has_mean) - 2 * len(asked.lines)
    if len(asked.lines) > 1 and (spare < 1 or not is_solvable(series, asked)):
        if n_tones > 1:
            raise ValueError(
                f"the samples cannot tell the {option('tones')} apart: two of them, or of their "
                "harmonics, coincide or alias onto each other, or there are too few samples"
            )
        raise ValueError(
            f"{option('harmonics')} must be fewer, got {n_orders}: the samples cover too few "
            "acoustic phases to tell them apart"
        )
    needed = n_tones + 3  # one for each frequency, and three to judge the noise by
    if request.refine_frequency and not series.is_locked and spare < needed:
        raise ValueError(
            f"{option('refine_frequency')} needs at least {needed - spare} more samples"
        )


def _candidate_lines(series: Series, stated: Sequence[float], request: Request) -> list[Line]:
    """The lines that are asked for, fundamentals first, and then the harmonics to try."""
    tones = range(len(stated))
    lines = [Line(tone, order) for order in request.orders for tone in tones]
    if len(lines) > MOST_LINES:
        raise ValueError(
            f"{option('tones')} times {option('harmonics')} must be at most {MOST_LINES}, got "
            f"{len(stated)} × {len(request.orders)}: analyse the tones in groups"
        )
    # Several tones share the probed orders. Each keeps the usual second and third if there is room.
    highest = min(request.probed, max(request.probed // len(stated), 3), MOST_LINES // len(stated))
    for order in range(len(request.orders) + 1, highest + 1):
        for tone in tones:
            others = np.delete(stated, tone)
            if not np.any(np.abs(order * stated[tone] - others) * series.duration < 1):
                lines.append(Line(tone, order))
    return lines


def _search(fit: Solution, bands: dict[int, Band]) -> tuple[Solution, dict[int, float]]:
    """Move each tone to the best frequency in its band.

    Also returns, for each tone that has one, a rival frequency in Hz that fits about as well.
    """
    rivals = {}
    for tone, limits in bands.items():
        fit, *others = nearby(fit, tone, limits)
        level = with_frequency(fit, [tone]).level(Line(tone)) if others else 0
        for other in reversed(others):
            apart = abs(other.blocks.frequencies[tone] - fit.blocks.frequencies[tone])
            is_as_good = other.residual - fit.residual < -2 * np.log(phasor.FALSE_ALARM) * level
            if is_as_good and apart * fit.series.duration > 0.5:
                rivals[tone] = other.blocks.frequencies[tone]
    return fit, rivals


def _nearest_tones(joint: LineFit, fit: Solution, stated: Sequence[float]) -> LineFit:
    """Of the tones that `fit` has in each band, make the one nearest to `stated` the asked one."""
    frequencies, bands = list(fit.blocks.frequencies), dict(joint.bands)
    half_step = 0.5 / fit.series.duration
    for tone, wanted in enumerate(stated):
        low, high = bands[tone]
        choices = [other for other in joint.found_tones if low <= frequencies[other] <= high]
        if is_tone(fit, Line(tone), phasor.FALSE_ALARM, high - low):
            choices.append(tone)
        distances = {other: abs(frequencies[other] - wanted) for other in choices}
        nearest = min(distances, key=distances.__getitem__, default=tone)
        if nearest != tone:
            frequencies[tone], frequencies[nearest] = frequencies[nearest], frequencies[tone]
            bands[nearest] = (frequencies[nearest] - half_step, frequencies[nearest] + half_step)
    candidates = reduce(fit.series, frequencies, joint.candidates.lines)
    return fit_lines(fit.series, candidates, joint.asked, bands)


def _with_free_frequencies(joint: LineFit) -> Solution:
    """The fit whose errors allow for the frequencies of the asked tones, if those were refined."""
    tones = [k for k in joint.bands if k < joint.n_tones and joint.fixed.amplitude(Line(k))]
    return with_frequency(joint.fixed, tones) if tones else joint.fixed


def fit_waves(series: Series, frequencies: Sequence[float], request: Request) -> list[Wave]:
    """Fit tones at these `frequencies` (Hz), or at the best ones near them, in one joint fit.

    1. Refuse lines that the samples cannot tell apart.
    2. If the frequencies are to be refined, move each tone to the best one in its band. A tone that
       follows a reference on the same clock has no band, since its phase is measured.
    3. Fit the tones with those of their harmonics that stand out.
    4. Add the other tones that stand out in what is left.
    5. If there are several tones now, repeat the search of step 2 with all of them in the model.
    """
    stated = [float(frequency) for frequency in frequencies]
    lines = _candidate_lines(series, stated, request)
    asked = lines[: len(stated) * len(request.orders)]
    bands: dict[int, Band] = {}
    if request.refine_frequency and not series.is_locked:
        bands = {k: frequency_search.band(series, each, stated) for k, each in enumerate(stated)}
    candidates = reduce(series, stated, asked if bands else lines)
    _require_lines(series, candidates.only(asked), request)

    rivals: dict[int, float] = {}
    if bands:
        best, rivals = _search(solve(series, candidates.only(asked[: len(stated)])), bands)
        candidates = reduce(series, best.blocks.frequencies, lines)
        _require_separate_harmonics(series, candidates.only(asked))
    joint = fit_lines(series, candidates, asked, bands)
    if request.find_tones and series.duration and np.isfinite(stated[0]) and joint.fixed.white:
        joint = with_other_tones(joint, stated)
    if bands and len(stated) + len(joint.found_tones) > 1:
        # The first search saw the other tones as noise, and may have stopped on one of them.
        best, rivals = _search(joint.fixed, bands)
        joint = _nearest_tones(joint, best, stated)
    fit = _with_free_frequencies(joint)
    return [Wave(request, stated, k, joint, fit, rivals.get(k)) for k in range(len(stated))]


def fit_wave(series: Series, frequency: float, request: Request) -> Wave:
    """`fit_waves` for one tone at `frequency` (Hz)."""
    return fit_waves(series, [frequency], request)[0]


def refit(waves: Sequence[Wave], series: Series) -> list[Wave]:
    """The `waves` of one joint fit from the same samples with other weights.

    The lines that were tried before are tried again, but no new ones are searched for.
    """
    joint = waves[0].joint
    candidates = reduce(series, joint.fixed.blocks.frequencies, joint.candidates.lines)
    joint = fit_lines(series, candidates, joint.asked, joint.bands)
    fit = _with_free_frequencies(joint)
    return [replace(wave, joint=joint, fit=fit) for wave in waves]
