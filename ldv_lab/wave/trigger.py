"""Recognise a trigger, a reference that keeps to two levels, and find the phase of its rising edge.

`reference` follows a trigger's fundamental like that of any other signal. Only the zero of the
phase differs: it lies on the edge. `cycles` below are the followed phase at each sample, and `high`
says whether the sample lies above the trigger's level.
"""

import numpy as np

from ldv.support.checks import Array

BETWEEN_LEVELS = 0.1  # samples in the middle third, over those at the rarer level; a sine has 0.3
FEWEST_TRIGGER_SAMPLES = 5  # in a period; with fewer, a sine may keep to two levels too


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


def _edge_in_trace(cycles: Array, high: Array) -> tuple[float, float]:
    """`rising_edge` for even sampling: the mean phase of the steps from low to high."""
    rough, step = _rough_edge(cycles, high)[0], np.mean(np.diff(cycles))
    rises = np.flatnonzero(high[1:] & ~high[:-1])
    off = ((cycles[rises] + cycles[rises + 1]) / 2 - rough + 0.5) % 1 - 0.5
    off = off[np.abs(off) <= max(2 * step, 4 * np.median(np.abs(off)))]  # the others are glitches
    # Each edge is known to one sample. That averages out only as the edges move over the samples.
    moves = len(off) * abs(1 / step - round(1 / step))
    return rough + off.mean(), step**2 / 12 / np.clip(moves**2, 1, len(off)) + off.var() / len(off)


def _edge_in_fold(cycles: Array, high: Array) -> tuple[float, float]:
    """`rising_edge` for any sampling: where low gives way to high, with all periods overlaid."""
    rough = _rough_edge(cycles, high)[0]
    since = (cycles - rough + 0.5) % 1 - 0.5
    # Look halfway to the falling edge, and at least past the first high sample.
    first_high = since[high & (since >= 0)].min(initial=0.5)
    reach = max(min(high.mean(), 1 - high.mean()) / 2, 1.5 * first_high)
    near = np.abs(since) <= reach
    order = np.argsort(since[near])
    since, high = np.r_[-reach, since[near][order], reach], high[near][order]
    n_low = np.sum(~high)  # jitter puts as many high samples before the edge as low ones after it
    spacing = 2 * reach / len(since)
    variance = (since[n_low + 1] - since[n_low]) ** 2 / 12 + 2 * high[:n_low].sum() * spacing**2
    return rough + (since[n_low] + since[n_low + 1]) / 2, variance


def rising_edge(cycles: Array, high: Array) -> tuple[float, float]:
    """(phase in cycles, its variance) at which the trigger goes high."""
    steps = np.diff(cycles)
    is_even = np.ptp(steps) < np.median(steps) / 2
    return _edge_in_trace(cycles, high) if is_even else _edge_in_fold(cycles, high)
