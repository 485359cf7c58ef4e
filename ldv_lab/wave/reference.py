"""Follow the forcing's phase in a reference: a drive signal, a microphone or a trigger.

The periodogram finds the tone, and `demodulation` follows its phase on the reference's own samples.
The result can be evaluated at any times, such as those of the signal.

A reference with several tones beats, and following the beats would give a wrong phase. So its lines
are fitted jointly, as the signal's are, and the others are taken off before one is followed. All
are taken to come from one generator, so that they wander together.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ldv.support.checks import Array
from ldv.support.warning_types import BiasWarning, DataWarning, LdvWarning, ReadingWarning, option
from ldv_lab.wave import frequency_search, phasor, trigger
from ldv_lab.wave.covariance import FEW_SAMPLES
from ldv_lab.wave.demodulation import Track, track_phase
from ldv_lab.wave.fit import Request, Wave, fit_wave, fit_waves
from ldv_lab.wave.series import Series
from ldv_lab.wave.spectrum import MOST_BINS, spectrum
from ldv_lab.wave.warning_rule import NEGLIGIBLE, matters

FEWEST_PERIODS = 2  # one period alone cannot show that it repeats
RATES_SEARCHED = 32  # times the mean data rate; random arrivals resolve tones far above that rate
CLEAR_TONE = 30  # times the noise's power in a frequency step; noise alone reaches about 20


class Forcing(NamedTuple):
    """One tone of a reference."""

    frequency: float  # Hz, on average over the record
    frequency_std: float
    knots: Array  # s
    lead: Array  # cycles by which the forcing is ahead of frequency·time at the knots
    timing_var: float  # rad²: of the phase's zero
    jitter_var: float  # rad²: of the followed phase about the true one
    tracking_var: float  # rad²: of that jitter's mean over the record
    is_trigger: bool
    amplitude: float = np.nan  # in the reference's unit; NaN for a trigger
    amplitude_std: float = np.nan
    warnings: tuple[LdvWarning, ...] = ()

    def turns(self, time: Array) -> Array:
        """The forcing's phase in cycles at `time` in s, which should lie within the reference."""
        return self.frequency * time + np.interp(time, self.knots, self.lead)


def _first_guess(series: Series, stated: float | None, has_two_levels: bool) -> float:
    """The frequency in Hz of the reference's strongest tone, or of one near the `stated` one."""
    rate = len(series.time) / series.duration
    whole = spectrum(series, 0, min(series.nyquist, max(RATES_SEARCHED * rate, 8 * (stated or 0))))
    peaks = whole.peaks(whole.frequency * series.duration >= 0.9 * FEWEST_PERIODS)
    if not len(peaks):
        raise ValueError(f"the reference must cover at least {FEWEST_PERIODS} periods of a tone")
    if has_two_levels:
        # A narrow pulse has harmonics as strong as its fundamental, which is the lowest of them.
        strong = peaks[whole.power[peaks] >= 0.3 * whole.power[peaks[0]]]
        peaks = strong[whole.frequency[strong] < 1.25 * whole.frequency[strong].min()]
    found = whole.frequency[peaks[0]]
    if stated is None or abs(found - stated) <= max(
        frequency_search.RANGE * stated, 1 / series.duration
    ):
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
    return Series(track.turns(series.time) / track.frequency, series.values, nyquist=series.nyquist)


def _track_among_lines(series: Series, stated: Sequence[float]) -> tuple[Track, list[Wave]]:
    """Follow one of the `stated` tones (Hz) with all other lines taken off.

    Also returns the joint fit of the tones on the generator's clock. Each improves the other.
    """
    request = Request(refine_frequency=True)
    waves = fit_waves(series, stated, request)
    # The steepest tone keeps the best time.
    leader = int(np.argmax([wave.frequency * np.hypot(*wave.parts) for wave in waves]))
    frequency, before = waves[leader].frequency, series.time
    for _ in range(frequency_search.MOST_ROUNDS):
        fit = waves[0].fit
        alone = np.concatenate([fit.remainder(part, but=leader) for part in series.chunks()])
        # A window of half a beat passes under 1 % of what is left of the nearest line.
        others = [fit.blocks.frequency_of(line) for line in fit.blocks.lines if line.tone != leader]
        nearest = np.abs(np.subtract(others, frequency)).min(initial=np.inf)
        track = track_phase(Series(series.time, alone), frequency, 0.5 / nearest)
        steady = _on_own_clock(series, track)
        waves = fit_waves(steady, stated, request)
        change = 2 * np.pi * frequency * np.std(steady.time - before)  # rad
        if not matters(change, np.sqrt(track.jitter_var)):
            break
        before = steady.time
    return track, waves


def _warnings(forcing: Forcing, silent_share: float) -> tuple[LdvWarning, ...]:
    """The stated errors hold neither of these effects, so each counts as soon as it matters."""
    found: list[LdvWarning] = []
    # Jitter of variance s² keeps the share exp(−s²/2) of the signal's amplitude.
    if matters(forcing.jitter_var / 2, 0):
        found.append(
            BiasWarning(
                "the reference holds so much noise or hum that its phase is followed only to "
                f"{np.sqrt(forcing.jitter_var):.2g} rad, which shrinks the amplitude: record a "
                "cleaner one, such as the drive signal"
            )
        )
    if matters(silent_share, 0):
        found.append(
            DataWarning(
                f"the reference drops out for {100 * silent_share:.2g} % of the record. Its phase "
                "is carried across the gaps, and its amplitude is an average that includes them"
            )
        )
    return tuple(found)


def _frequency_std(series: Series, tracking_var: float) -> float:
    """In Hz: the error of the slope of a straight line through the followed phase."""
    return float(np.sqrt(tracking_var) / (2 * np.pi * series.time.std()))


def _of_tone(series: Series, track: Track, wave: Wave) -> Forcing:
    """The forcing for one tone, from its `wave` on the clock that `track` keeps."""
    found = phasor.polar(*wave.fit.wave(wave.line))
    ratio = wave.frequency / track.frequency
    at_zero = found["phase"] / (2 * np.pi) - wave.frequency * wave.fit.series.epoch
    tracking_var = max(ratio**2 * track.tracking_var, float(found["phase_std"]) ** 2)
    if CLEAR_TONE * tracking_var > 1:
        raise ValueError(
            f"the reference holds no clear tone near {wave.stated:.6g} Hz: check the column and "
            "the unit of time"
        )
    forcing = Forcing(
        frequency=wave.frequency,
        frequency_std=_frequency_std(series, tracking_var),
        knots=track.knots,
        lead=ratio * track.lead + at_zero,
        timing_var=tracking_var,
        jitter_var=max(ratio**2 * track.jitter_var, tracking_var),
        tracking_var=tracking_var,
        is_trigger=False,
        amplitude=float(found["amplitude"]),
        amplitude_std=float(found["amplitude_std"]),
    )
    return forcing._replace(warnings=_warnings(forcing, track.silent_share))


def _of_two_levels(series: Series, forcing: Forcing, level: float) -> Forcing:
    """The `forcing` with its zero moved to the rising edge, if the reference is a trigger."""
    cycles, high = forcing.turns(series.time[:MOST_BINS]), series.values[:MOST_BINS] > level
    if not trigger.has_one_pulse(cycles, high):
        teeth = ReadingWarning(
            "the reference has several pulses in each period, as a toothed wheel has, so none of "
            "its edges marks the period. The phase counts from the maximum of its fundamental"
        )
        return forcing._replace(warnings=(*forcing.warnings, teeth))
    edge, variance = trigger.rising_edge(cycles, high)
    return forcing._replace(
        lead=forcing.lead - edge,
        timing_var=(2 * np.pi) ** 2 * variance,
        is_trigger=True,
        amplitude=np.nan,
        amplitude_std=np.nan,
    )


def _follow_one(series: Series, frequency: float | None) -> Forcing:
    """The forcing near `frequency` (Hz), or the strongest one. It may be a trigger."""
    level = trigger.level(series.values[:MOST_BINS])
    guess = _first_guess(series, frequency, level is not None)
    if 2 * series.nyquist <= trigger.FEWEST_TRIGGER_SAMPLES * guess:
        level = None
    track = track_phase(series, guess)
    # Other lines are looked for only if the phase is unsteady enough to matter. The side bands of a
    # wander or a drop-out are lines too, so lines stay off only if that halves the jitter.
    is_unsteady = track.jitter_var > NEGLIGIBLE**2
    if level is None and is_unsteady and len(series.time) >= FEW_SAMPLES:
        cleaner, [wave] = _track_among_lines(series, [frequency or guess])
        if wave.joint.found_tones and cleaner.jitter_var < track.jitter_var / 4:
            return _of_tone(series, cleaner, wave)
    request = Request(probed=3, find_tones=False)
    forcing = _of_tone(
        series, track, fit_wave(_on_own_clock(series, track), track.frequency, request)
    )
    return forcing if level is None else _of_two_levels(series, forcing, level)


def follow(
    time: Array, values: Array, tones: Sequence[float] = (), nyquist: float = np.inf
) -> list[Forcing]:
    """The forcing near each of `tones` (Hz), in a reference's `values` at sorted `time` (s).

    Without `tones`, the strongest one is followed. Phase 0 is the maximum of each fundamental, or
    the rising edge of a trigger.
    """
    if values.min() == values.max() or not time[-1] > time[0]:
        raise ValueError("the reference is constant: it must hold the forcing")
    series = Series(time, values, nyquist=nyquist)
    if len(tones) <= 1:
        return [_follow_one(series, tones[0] if tones else None)]
    track, waves = _track_among_lines(series, tones)
    return [_of_tone(series, track, wave) for wave in waves]
