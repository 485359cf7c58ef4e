"""Follow the forcing's phase in a reference: a drive signal, a microphone or a trigger."""

from typing import NamedTuple

import numpy as np
import scipy

from ldv.support.checks import Array
from ldv.support.warning_types import LdvWarning
from ldv_lab.wave import frequency_search
from ldv_lab.wave.fit import Request, fit_wave
from ldv_lab.wave.normal_equations import Series
from ldv_lab.wave.spectrum import spectrum

FEWEST_PERIODS = 2
RATES_SEARCHED = 32  # random arrivals resolve tones far above their mean rate
MOST_SAMPLES = 2**20  # that are enough to tell a trigger and to place its edge
BETWEEN_LEVELS = 0.1  # of a trigger's rarer level: samples in the middle third; a sine has 0.3
FEWEST_TRIGGER_SAMPLES = 5  # in a period; with fewer, a sine may keep to two levels too
SMALLEST_SHARE = 30  # of the tone's power over that of the reference's noise in one frequency step


class Forcing(NamedTuple):
    frequency: float  # Hz, on average over the record
    frequency_std: float
    knots: Array  # s
    lead: Array  # cycles by which the forcing is ahead of frequency·time there
    timing_var: float  # rad²: of the phase's zero
    jitter_var: float  # rad²: of the phase that is followed, about the true one
    tracking_var: float  # rad²: of that jitter's mean over the record
    is_trigger: bool
    amplitude: float = np.nan  # of the fundamental, in the reference's unit; NaN for a trigger
    amplitude_std: float = np.nan
    warnings: tuple[LdvWarning, ...] = ()

    def turns(self, time: Array) -> Array:
        """The forcing's phase in cycles at `time` in s."""
        return self.frequency * time + np.interp(time, self.knots, self.lead)


def _trigger_level(values: Array) -> float | None:
    """The level halfway between low and high, if the values keep to those two."""
    ordered = np.sort(values[:MOST_SAMPLES]).astype(float)
    for glitches in (len(ordered) // 200, len(ordered) // 5000):  # or are the pulses that brief?
        high = ordered > (ordered[glitches] + ordered[-1 - glitches]) / 2
        if (rarer := min(high.sum(), (~high).sum())) > FEWEST_PERIODS:
            low, top = np.median(ordered[~high]), np.median(ordered[high])
            between = np.sum(np.abs(ordered - (low + top) / 2) < (top - low) / 6)
            if between < BETWEEN_LEVELS * rarer:
                return float(low + top) / 2
    return None


def _first_guess(series: Series, stated: float | None, is_trigger: bool) -> float:
    lowest, rate = FEWEST_PERIODS / series.duration, len(series.time) / series.duration
    highest = min(series.nyquist, max(RATES_SEARCHED * rate, 8 * (stated or 0)))
    whole = spectrum(series, 0, highest)
    peaks = whole.peaks(whole.frequency >= 0.9 * lowest)
    # A narrow pulse has harmonics as strong as its fundamental.
    strong = peaks[whole.power[peaks] >= (0.3 if is_trigger else 1) * whole.power[peaks[:1]]]
    if not len(strong):
        raise ValueError(f"the reference must cover at least {FEWEST_PERIODS} periods of a tone")
    found = whole.frequency[
        strong[whole.frequency[strong] < 1.25 * whole.frequency[strong].min()][0]
    ]
    if stated is None:
        return found
    near = spectrum(series, *frequency_search.band(series, stated))
    # A weaker tone will do, if it is the stated one and stands clear of the rest.
    floor = whole.floor()[np.abs(whole.frequency - stated).argmin()]
    is_near = abs(found - stated) <= max(frequency_search.RANGE * stated, 1 / series.duration)
    if not is_near and near.power.max() < max(SMALLEST_SHARE * floor, 1e-2 * whole.power.max()):
        raise ValueError(
            f"the reference holds no clear tone within {100 * frequency_search.RANGE:g} % of "
            f"{stated:g} Hz; its strongest is at {found:.6g} Hz: check the column, or leave out "
            "the frequency"
        )
    return found if is_near else near.frequency[near.power.argmax()]


def _smooth(sums: Array, counts: Array) -> tuple[Array, float, float]:
    """(local mean, its variance, that of the whole mean), over the width that best predicts each
    stretch from the others."""
    best, width = (np.inf, sums, 1.0), 1.0
    while width < 2 * len(sums):
        reach = min(int(4 * width), len(sums))
        kernel = np.exp(-0.5 * (np.arange(-reach, reach + 1) / width) ** 2)
        total, weight = (scipy.signal.fftconvolve(x, kernel, "same") for x in (sums, counts))
        others = (total - sums) / np.maximum(weight - counts, 1e-6)
        if (error := np.sum(np.abs(sums - counts * others) ** 2)) < best[0]:
            best = (error, total / np.maximum(weight, 1e-6), kernel.sum() ** 2 / (kernel @ kernel))
        width *= 2
    whole_var = best[0] / counts.sum() ** 2 / 2
    return best[1], whole_var * max(len(sums) / best[2], 1), whole_var


def _sampled_edge(cycles: Array, high: Array) -> tuple[float, float]:
    """(phase, its variance) in cycles at which an evenly sampled trigger goes high."""
    rough, step = _folded_edge(cycles, high)[0], np.mean(np.diff(cycles))
    rises = np.flatnonzero(high[1:] & ~high[:-1])
    off = ((cycles[rises] + cycles[rises + 1]) / 2 - rough + 0.5) % 1 - 0.5
    off = off[np.abs(off) <= max(2 * step, 4 * np.median(np.abs(off)))]  # not glitches
    # Each edge is known to one sample. That averages out only as the edges move over the samples.
    moves = len(off) * abs(1 / step - round(1 / step))
    return rough + off.mean(), step**2 / 12 / np.clip(moves**2, 1, len(off)) + off.var() / len(off)


def _folded_edge(cycles: Array, high: Array) -> tuple[float, float]:
    """(phase, its variance) in cycles at which a trigger goes high, from samples at any times."""
    order = np.argsort(cycles % 1)
    rough = cycles[order[np.argmin(np.cumsum(high[order] - high.mean()))]]
    since = (cycles - rough + 0.5) % 1 - 0.5
    reach = max(
        min(high.mean(), 1 - high.mean()) / 2, 1.5 * since[high & (since >= 0)].min(initial=0.5)
    )
    near = np.abs(since) <= reach
    order = np.argsort(since[near])
    since, high = np.r_[-reach, since[near][order], reach], high[near][order]
    low = np.sum(~high)  # jitter puts as many high samples before the edge as low ones after it
    spacing = 2 * reach / len(since)
    variance = (since[low + 1] - since[low]) ** 2 / 12 + 2 * high[:low].sum() * spacing**2
    return rough + (since[low] + since[low + 1]) / 2, variance


def follow(time: Array, values: Array, frequency: float | None, nyquist: float = np.inf) -> Forcing:
    """The forcing in the `values` at sorted `time` (s), near `frequency` (Hz), if any.

    Phase 0 is the maximum of the fundamental, or the rising edge of a trigger.
    """
    if values.min() == values.max() or not time[-1] > time[0]:
        raise ValueError("the reference is constant: it must hold the forcing")
    level = _trigger_level(values)
    series = Series(time, values, nyquist=nyquist)
    frequency = _first_guess(series, frequency, level is not None)
    level = level if 2 * nyquist > FEWEST_TRIGGER_SAMPLES * frequency else None
    width = max(1 / frequency, 4 * series.duration / len(time))  # s: whole periods, if they fill
    size = max(int(series.duration / width), 2)
    width = series.duration / size if size == 2 else width
    knots = time[0] + (np.arange(size) + 0.5) * width
    forcing, amplitude = (
        Forcing(frequency, 0, knots, np.zeros(size), 0, 0, 0, level is not None),
        0.0,
    )
    for _ in range(8):  # each round demodulates what the last one left
        sums, counts = np.zeros(size, complex), np.zeros(size)
        for part in series.chunks():
            turn = np.exp(-2j * np.pi * (forcing.turns(time[part]) % 1))
            terms = 2 * (values[part] - series.offset - amplitude * turn.real) * turn + amplitude
            bins = np.minimum((time[part] - time[0]) / width, size - 1).astype(int)
            span, bins = slice(bins[0], bins[-1] + 1), bins - bins[0]
            sums[span] += np.bincount(bins, terms.real) + 1j * np.bincount(bins, terms.imag)
            counts[span] += np.bincount(bins)
        local, local_var, whole_var = _smooth(sums, counts)
        amplitude, filled = np.average(np.abs(local), weights=counts), counts > 0
        step = np.interp(knots, knots[filled], np.unwrap(np.angle(local[filled]))) / (2 * np.pi)
        trend = np.polyfit(knots - knots.mean(), forcing.lead + step, 1, w=np.sqrt(counts))[0]
        forcing = forcing._replace(
            frequency=forcing.frequency + trend, lead=forcing.lead + step - trend * knots
        )
        if 2 * np.pi * np.abs(step).max() < max(np.sqrt(whole_var) / amplitude / 2, 1e-7):
            break

    tracking_var, jitter_var = whole_var / amplitude**2, local_var / amplitude**2
    if tracking_var > 1 / SMALLEST_SHARE:
        raise ValueError("the reference holds no clear tone: check the column and the unit of time")
    spread = np.sqrt(np.cov(knots, aweights=counts, ddof=0))
    if level is None:
        # A second tone beats with the forcing, and moves its phase as much as its size.
        sizes = np.abs(local[filled]) / amplitude
        ripple = sizes - scipy.ndimage.uniform_filter1d(sizes, max(len(sizes) // 4, 1))
        edge, timing_var, jitter_var = 0.0, tracking_var, max(jitter_var, np.median(ripple**2))
        locked = Series(time, values, turns=forcing.turns(time), nyquist=nyquist)
        found = fit_wave(locked, forcing.frequency, Request()).variables()
        forcing = forcing._replace(
            amplitude=float(found["amplitude"]), amplitude_std=float(found["amplitude_std"])
        )
    else:
        cycles, high = forcing.turns(time[:MOST_SAMPLES]), values[:MOST_SAMPLES] > level
        is_even = np.ptp(steps := np.diff(cycles)) < np.median(steps) / 2
        edge, variance = (_sampled_edge if is_even else _folded_edge)(cycles, high)
        timing_var = (2 * np.pi) ** 2 * variance
    return forcing._replace(
        frequency_std=np.sqrt(tracking_var) / (2 * np.pi * spread),
        lead=forcing.lead - edge,
        timing_var=timing_var,
        jitter_var=jitter_var,
        tracking_var=tracking_var,
    )
