"""Follow the forcing's phase in a reference: a drive signal, a microphone or a trigger.

The periodogram finds the tone, and `demodulation` follows its phase on the reference's own samples.
The result can be evaluated at any times, such as those of the signal.

Harmonics and other tones would disturb the followed phase. So the reference's lines are fitted
jointly, as the signal's are, and the others are taken off before one is followed. All are taken to
come from one generator, so that they wander together.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ldv.support.checks import Array
from ldv.support.warning_types import (
    BiasWarning,
    DataWarning,
    LdvWarning,
    ReadingWarning,
    option,
    prefixed,
)
from ldv_lab.wave import distortion, frequency_search, phasor, trigger
from ldv_lab.wave.covariance import FEW_SAMPLES, Solution, solve
from ldv_lab.wave.demodulation import Track, track_phase
from ldv_lab.wave.fit import Request, Wave, fit_wave, fit_waves
from ldv_lab.wave.lines import LINE_RISK
from ldv_lab.wave.normal_equations import Line, reduce
from ldv_lab.wave.series import Series
from ldv_lab.wave.spectrum import MOST_BINS, Spectrum, spectrum
from ldv_lab.wave.warning_rule import NEGLIGIBLE, matters

FEWEST_PERIODS = 2  # one period alone cannot show that it repeats
RATES_SEARCHED = 32  # times the mean data rate; random arrivals resolve tones far above that rate
CLEAR_TONE = 30  # times the noise's power in a frequency step; noise alone reaches about 20
IN_REFERENCE = "in the reference, "  # opens a warning that would otherwise seem to be the signal's


class Forcing(NamedTuple):
    """One tone of a reference."""

    track: Track  # its phase, counted from the maximum or from the rising edge
    frequency_std: float  # Hz
    timing_var: float  # rad²: of the phase's zero
    is_trigger: bool = False
    amplitude: float = np.nan  # in the reference's unit; NaN for a trigger
    amplitude_std: float = np.nan
    warnings: tuple[LdvWarning, ...] = ()

    def with_warning(self, warning: LdvWarning) -> "Forcing":
        return self._replace(warnings=(*self.warnings, warning))

    def as_in(self, wave: Wave) -> "Forcing":
        """With the amplitude and the maximum of `wave`, another fit that follows this phase."""
        found = wave.variables()
        return self._replace(
            track=self.track._replace(lead=self.track.lead + found["phase"] / (2 * np.pi)),
            amplitude=float(found["amplitude"]),
            amplitude_std=float(found["amplitude_std"]),
        )


def _sine(series: Series, frequency: float) -> Solution:
    """The steady sine that fits best within a frequency step of `frequency` (Hz)."""
    step = 1 / series.duration
    start = solve(series, reduce(series, [frequency], [Line()]))
    return frequency_search.climb(start, {0: (frequency - step, frequency + step)})


def _strongest_tone(whole: Spectrum, has_two_levels: bool) -> float:
    """The frequency in Hz of the tone that dominates the periodogram `whole`.

    The highest peak need not be that tone. A narrow pulse has harmonics as strong as its
    fundamental, and nearly even times give every tone strong aliases. Both lie above the tone, so
    the lowest of the strong peaks is taken, unless a sine at the highest one clearly fits better.
    """
    peaks = whole.peaks(whole.frequency * whole.series.duration >= 0.75 * FEWEST_PERIODS)
    if not len(peaks):
        raise ValueError(f"the reference must cover at least {FEWEST_PERIODS} periods of a tone")
    strong = peaks[whole.power[peaks] >= 0.3 * whole.power[peaks[0]]]
    # A tone that wanders has several peaks side by side, of which the highest counts.
    low = strong[whole.frequency[strong] < 1.25 * whole.frequency[strong].min()]
    lowest, highest = whole.summit(low[0]), whole.summit(peaks[0])
    if has_two_levels or lowest == highest:
        return lowest
    best = _sine(whole.series, highest)
    gain = _sine(whole.series, lowest).residual - best.residual
    return highest if gain > -2 * np.log(LINE_RISK) * best.white else lowest


def _first_guess(series: Series, stated: float | None, has_two_levels: bool) -> float:
    """The frequency in Hz of the reference's strongest tone, or of one near the `stated` one."""
    rate = len(series.time) / series.duration
    whole = spectrum(series, 0, min(series.nyquist, max(RATES_SEARCHED * rate, 8 * (stated or 0))))
    found = _strongest_tone(whole, has_two_levels)
    if stated is None:
        return found
    if abs(found - stated) <= max(frequency_search.RANGE * stated, 1 / series.duration):
        return found
    # A weaker tone will do, if it stands clear of the noise and of the strongest one's leakage.
    near = spectrum(series, *frequency_search.band(series, stated))
    floor = whole.floor()[np.abs(whole.frequency - stated).argmin()]
    if near.power.max() < max(CLEAR_TONE * floor, whole.power.max() / 100):
        teeth = " A trigger must have one pulse a period, not many edges." if has_two_levels else ""
        raise ValueError(
            f"the reference holds no clear tone within {100 * frequency_search.RANGE:g} % of "
            f"{stated:g} Hz; its strongest is at {found:.6g} Hz: check the column, or leave out "
            f"{option('frequency')}.{teeth}"
        )
    return near.frequency[near.power.argmax()]


def _on_own_clock(series: Series, track: Track) -> Series:
    """The reference against the time that its generator keeps, in which its tones are steady."""
    return replace(series, time=track.turns(series.time) / track.frequency)


def _track_leader(series: Series, leader: Wave) -> Track:
    """Follow the tone `leader` in `series`, with all other lines of its fit taken off."""
    fit = leader.fit
    alone = np.concatenate([fit.remainder(part, but=[leader.line]) for part in series.chunks()])
    # A window of half a beat passes under 1 % of what is left of the nearest line.
    others = [fit.blocks.frequency_of(line) for line in fit.blocks.lines if line != leader.line]
    nearest = np.abs(np.subtract(others, leader.frequency)).min(initial=np.inf)
    return track_phase(Series(series.time, alone), leader.frequency, 0.5 / nearest)


def _track(series: Series, stated: Sequence[float], find_tones: bool) -> tuple[Track, bool]:
    """(the phase of one of the `stated` tones in Hz, whether other tones were taken off too).

    The lines can be taken off only where they are steady, and the phase can be followed well only
    once they are off. So the first fit takes them to be steady on the recorder's clock. If the
    phase then departs from that, the fit is repeated on the clock that this phase keeps.
    """
    request = Request(refine_frequency=True, find_tones=find_tones)
    fitted, frequencies = series, list(stated)
    for _ in range(frequency_search.MOST_ROUNDS):
        waves = fit_waves(fitted, frequencies, request)
        # The steepest tone keeps the best time.
        leader = max(waves, key=lambda wave: wave.frequency * np.hypot(*wave.parts))
        track = _track_leader(series, leader)
        departure = 2 * np.pi * np.std(track.turns(series.time) - leader.frequency * fitted.time)
        if not matters(departure, np.sqrt(track.jitter_var)):
            break
        fitted, frequencies[leader.tone] = _on_own_clock(series, track), track.frequency
    return track, bool(leader.joint.found_tones)


def _warnings(track: Track) -> list[LdvWarning]:
    """The stated errors hold neither of these effects, so each counts as soon as it matters."""
    found: list[LdvWarning] = []
    # Jitter of variance s² keeps the share exp(−s²/2) of the signal's amplitude.
    if matters(track.jitter_var / 2, 0):
        found.append(
            BiasWarning(
                "the reference holds so much noise or hum that its phase is followed only to "
                f"{np.sqrt(track.jitter_var):.2g} rad, which shrinks the amplitude: record a "
                "cleaner one, such as the drive signal"
            )
        )
    if matters(track.silent_share, 0):
        found.append(
            DataWarning(
                f"the reference drops out for {100 * track.silent_share:.2g} % of the record. Its "
                "phase is carried across the gaps, and its amplitude is an average that includes "
                "them"
            )
        )
    return found


def _frequency_std(series: Series, track: Track) -> float:
    """In Hz: the error of the slope of a straight line through the followed phase."""
    return float(np.sqrt(track.tracking_var) / (2 * np.pi * series.time.std()))


def _of_tone(series: Series, track: Track, wave: Wave) -> Forcing:
    """The forcing for one tone, from its `wave` on the clock that `track` keeps."""
    found = phasor.polar(*wave.fit.wave(wave.line))
    ratio = wave.frequency / track.frequency
    at_zero = found["phase"] / (2 * np.pi) - wave.frequency * wave.fit.series.epoch
    tracking_var = max(ratio**2 * track.tracking_var, float(found["phase_std"]) ** 2)
    if CLEAR_TONE * tracking_var > 1:
        raise ValueError(
            f"the reference holds no clear tone near {wave.stated:.6g} Hz: check the column and "
            "the unit of time, and look for stray values"
        )
    own = track._replace(
        frequency=wave.frequency,
        lead=ratio * track.lead + at_zero,
        jitter_var=max(ratio**2 * track.jitter_var, tracking_var),
        tracking_var=tracking_var,
    )
    distorted = distortion.of_hidden_harmonics(wave)
    if wave.tone == 0:  # the tones share their samples
        distorted += distortion.of_stuck_samples(wave)
    return Forcing(
        own,
        _frequency_std(series, own),
        timing_var=tracking_var,
        amplitude=float(found["amplitude"]),
        amplitude_std=float(found["amplitude_std"]),
        warnings=(*_warnings(own), *prefixed(IN_REFERENCE, distorted)),
    )


def _of_fundamental(series: Series, rough: Track) -> Forcing:
    """The forcing that counts from the maximum of the tone which was followed as `rough`."""
    steady = _on_own_clock(series, rough)
    return _of_tone(series, rough, fit_wave(steady, rough.frequency, Request(find_tones=False)))


def _is_even(cycles: Array) -> bool:
    """Whether the samples at these phases are about evenly spaced, but for a few pauses."""
    short, usual, long = np.quantile(np.diff(cycles), [0.1, 0.5, 0.9])
    return bool(long - short < usual / 2)


def _of_two_levels(series: Series, rough: Track, level: float) -> Forcing:
    """The forcing of a reference that keeps to two levels, and whose fundamental was followed."""
    high = series.values > level
    steady = trigger.steady_track(series.time, high, rough)
    time, high = series.time[:MOST_BINS], high[:MOST_BINS]
    if not trigger.has_one_pulse((steady.track if steady else rough).turns(time), high):
        teeth = ReadingWarning(
            "the reference has several pulses in each period, as a toothed wheel has, so none of "
            "its edges marks the period. The phase counts from the maximum of its fundamental"
        )
        return _of_fundamental(series, rough).with_warning(teeth)
    track, slack_var = steady or (_of_fundamental(series, rough).track, 0.0)
    cycles = track.turns(time)
    find_edge = trigger.edge_in_trace if not steady and _is_even(cycles) else trigger.edge_in_fold
    edge, variance = find_edge(cycles, trigger.debounced(cycles, high))
    return Forcing(
        track._replace(lead=track.lead - edge),
        _frequency_std(series, track),
        # An edge that is known to a whole step already allows for any slip within that step.
        timing_var=max((2 * np.pi) ** 2 * variance + track.tracking_var, slack_var),
        is_trigger=True,
        warnings=tuple(_warnings(track)),
    )


def _without_other_tones(series: Series, track: Track, tones: Sequence[float]) -> Track | None:
    """A steadier phase than `track`, if other tones than `tones` (Hz) have made that one beat.

    They are looked for only if the phase is unsteady enough to matter. The side bands of a wander
    or a drop-out are tones too, so they stay off only if that halves the jitter.
    """
    if track.jitter_var <= NEGLIGIBLE**2 or len(series.time) < FEW_SAMPLES:
        return None
    cleaner, has_found = _track(series, tones, find_tones=True)
    return cleaner if has_found and cleaner.jitter_var < track.jitter_var / 4 else None


def _of_sines(series: Series, track: Track, tones: Sequence[float]) -> list[Forcing]:
    """The forcing for each of `tones` (Hz), of which one was followed as `track`."""
    cleaner = _without_other_tones(series, track, tones)
    track = cleaner or track
    request = Request(refine_frequency=True, find_tones=cleaner is not None)
    steady = _on_own_clock(series, track)
    if len(tones) > 1:
        return [_of_tone(series, track, wave) for wave in fit_waves(steady, tones, request)]
    forcing = _of_tone(series, track, fit_wave(steady, track.frequency, request))
    if not trigger.resembles_pulses(steady, track.frequency):
        return [forcing]
    pulses = ReadingWarning(
        "the reference looks like pulses, but their edges are too slow for a trigger. The phase "
        "counts from the maximum of its fundamental, and not from an edge"
    )
    return [forcing.with_warning(pulses)]


def follow(series: Series, tones: Sequence[float] = ()) -> list[Forcing]:
    """The forcing near each of `tones` (Hz), in the `series` of a reference.

    Without `tones`, the strongest one is followed. Phase 0 is the maximum of each fundamental, or
    the rising edge of a trigger.
    """
    if series.values.min() == series.values.max() or not series.duration:
        raise ValueError("the reference is constant: it must hold the forcing")
    if len(tones) > 1:  # a trigger has only one
        track, _ = _track(series, tones, find_tones=False)
        return _of_sines(series, track, tones)
    level = trigger.level(series.values[:MOST_BINS])
    guess = _first_guess(series, tones[0] if tones else None, has_two_levels=level is not None)
    track, _ = _track(series, [guess], find_tones=False)
    if level is not None and trigger.beats_a_sine(
        _on_own_clock(series, track), track.frequency, level
    ):
        return [_of_two_levels(series, track, level)]
    return _of_sines(series, track, tones or [guess])
