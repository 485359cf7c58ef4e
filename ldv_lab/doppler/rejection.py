"""Track a record's candidates, judge each, and give the particle's position in the sound ones."""

from itertools import chain
from typing import NamedTuple

import numpy as np

from ldv.support import parallel
from ldv.support.checks import Array
from ldv_lab.doppler.detection import Stretch, stretches
from ldv_lab.doppler.phase_tracking import Tracks, track
from ldv_lab.doppler.preprocess import Record

BATCH_SAMPLES = 2**16
LENGTH_STEP = 1.15  # bursts within this ratio of lengths are tracked together
CELLS_PER_PERIOD, CELLS_PER_BURST, CELLS_PER_WINDOW = 20, 256, 4  # at least
PIECE, FEWEST_PIECES = 2**15, 8  # how a continuous record is cut,
PIECE_PERIODS = 16  # unless a piece would then hold fewer periods than this
SMALLEST_SIGNAL = 40  # a burst's energy over the noise power; noise alone reaches about 25
FEWEST_CELLS = 12
NEAR_NYQUIST = 0.485  # cycles per sample
NEAR_ZERO = 2.5  # times the high-pass filter's cutoff, which passes all from 2 on
CLIPPED_SAMPLES = 5

BRIGHT = 10 * SMALLEST_SIGNAL  # events above this show what a particle is like
FEWEST_SLOWER = 4  # events that make a group
MOST_FRINGES = 3  # of a particle, over those of the bright ones

EVENT = np.dtype(
    [
        ("status", "U16"),
        ("start", int),  # in samples of the record
        ("stop", int),
        ("overlap", bool),  # it holds a second frequency
        ("snr", float),  # its energy over the noise power
        ("speed", float),  # in fringes per sample
        ("swing", float),  # the standard deviation of that speed
        ("fringes", float),  # the standard deviation of its position
        ("cell", int),  # samples in each
        ("n_cells", int),
    ]
)


class Cells(NamedTuple):
    """The cells of all sound bursts, one burst after the other."""

    sample: Array  # the middle of the cell
    fringes: Array  # the particle's position, up to a constant for each burst
    energy: Array  # of the signal in the cell, in the record's scale


def _is_weak(tracks: Tracks, noise: Array, record: Record) -> Array:
    too_short = np.count_nonzero(tracks.envelope, axis=1) < FEWEST_CELLS
    return too_short | (tracks.energy < SMALLEST_SIGNAL * noise)


def _strong_frequencies(tracks: Tracks) -> Array:
    strong = tracks.envelope >= 0.1 * tracks.envelope.max(axis=1, keepdims=True)
    return np.ma.array(tracks.frequency, mask=~strong)


def _reaches_nyquist(tracks: Tracks, noise: Array, record: Record) -> Array:
    power = tracks.envelope**2  # one stray frame in a faint end does not count
    return np.vecdot(power, np.abs(tracks.frequency) > NEAR_NYQUIST) > 0.01 * power.sum(axis=1)


def _reaches_zero(tracks: Tracks, noise: Array, record: Record) -> Array:
    frequencies = _strong_frequencies(tracks)
    unresolved = np.minimum(tracks.resolution, 0.1 * frequencies.max(axis=1))
    lowest = np.maximum(NEAR_ZERO * record.cutoff, unresolved)
    return record.is_real & (frequencies.min(axis=1) < lowest)


GATES = {"weak": _is_weak, "Nyquist": _reaches_nyquist, "zero frequency": _reaches_zero}


def _soft_ends(tracks: Tracks, noise: Array, cell: int) -> Array:
    """A taper for a real burst that ends abruptly, far above the noise.

    The pedestal's step there leaks through the high-pass, and would outweigh the noise.
    """
    envelope = tracks.envelope
    taper, index, rows = (
        np.ones(envelope.shape),
        np.arange(envelope.shape[1]),
        np.arange(len(noise)),
    )
    for side in (slice(None), slice(None, None, -1)):
        edge = (envelope[:, side] > 0).argmax(axis=1)
        fringe = 1 / (cell * np.abs(tracks.frequency[:, side][rows, edge]) + 1e-3)  # in cells
        step = envelope[:, side][rows, edge] / np.sqrt(noise / 4)
        length = np.clip(step / 4 - 1, 1e-9, 2) * fringe
        taper[:, side] *= np.clip((index - edge[:, None] + 1) / length[:, None], 0, 1)
    return taper


def _track_batch(
    record: Record, stretch: Stretch, events: Array, members: Array, cycles: float
) -> list[Cells]:
    """Fill in these `members` of the stretch's `events`, and return the cells of each."""
    found = stretch.found[members]
    ridge, longest = stretch.ridge, np.max(found["outer_stop"] - found["outer_start"])
    limits = (
        1 / cycles / CELLS_PER_PERIOD,
        longest / CELLS_PER_BURST,
        ridge.window / CELLS_PER_WINDOW,
    )
    cell = max(int(min(limits)), 1)
    n_cells = max(-(-longest // cell), FEWEST_CELLS)
    first = (found["outer_start"] + found["outer_stop"] - n_cells * cell)[:, None] // 2
    index = first + np.arange(n_cells * cell)
    inside = (index >= found["outer_start"][:, None]) & (index < found["outer_stop"][:, None])
    rows = stretch.samples.take(index, mode="clip") * inside

    lit_start, lit_stop = found["lit_start"][:, None], found["lit_stop"][:, None]
    middles = first + cell * np.arange(n_cells) + (cell - 1) / 2

    def along(values: Array, samples: Array) -> Array:
        frame = np.clip(samples, lit_start, lit_stop) / ridge.hop
        whole = frame.astype(int)
        low, high = (values.take(whole + step, mode="clip") for step in (0, 1))
        return low + (frame - whole) * (high - low)

    # A Hann window sums 2/3 of its length.
    per_frame = along(ridge.snr, middles) / along(ridge.excess, middles)
    beyond = np.abs(middles - np.clip(middles, lit_start, lit_stop)) / ridge.hop
    snr = 1.5 * cell / ridge.window * per_frame * np.maximum(1 - beyond, 0) ** 2
    tracks = track(rows, along(ridge.frequency, index), snr, cycles, cell, ridge.window)
    noise = cell * along(ridge.power, middles).max(axis=1) / (snr.max(axis=1) + 1e-30) + 1e-30

    tracks.envelope[~(inside[:, ::cell] & inside[:, cell - 1 :: cell])] = 0
    failed = [np.asarray(gate(tracks, noise, record)) for gate in GATES.values()]
    weight = tracks.envelope.copy()
    if record.is_real:
        weight *= _soft_ends(tracks, noise, cell)
    fringes = tracks.phase / (2 * np.pi) - record.carrier * (middles - first)
    cells = [
        Cells(
            stretch.origin + middles[row, used], fringes[row, used], cell * weight[row, used] ** 2
        )
        for row, used in enumerate(weight > 0)
    ]
    share = tracks.envelope**2 / (np.sum(tracks.envelope**2, axis=1, keepdims=True) + 1e-100)
    facts = {
        "status": np.select(failed, list(GATES), "ok"),
        "snr": tracks.energy / noise,
        "speed": (mean := np.vecdot(share, tracks.frequency)) - record.carrier,
        "swing": np.sqrt(np.vecdot(share, (tracks.frequency - mean[:, None]) ** 2)),
        "fringes": np.sqrt(np.vecdot(share, (fringes - np.vecdot(share, fringes)[:, None]) ** 2)),
        "cell": cell,
        "n_cells": np.count_nonzero(weight, axis=1),
    }
    for name, values in facts.items():
        events[name][members] = values
    return cells


def _is_tone(events: Array, sound: Array) -> Array:
    """Whether an event is steady, far faster than a group of others, and far richer in fringes."""
    others = sound[sound["snr"] > BRIGHT / 4]
    others, speed = others[np.argsort(np.abs(others["speed"]))], np.abs(events["speed"])
    speeds = np.abs(others["speed"])
    gaps = FEWEST_SLOWER + np.flatnonzero(
        speeds[FEWEST_SLOWER:] > 2 * speeds[FEWEST_SLOWER - 1 : -1]
    )
    if not len(gaps):
        return np.zeros(len(events), bool)
    is_richer = events["fringes"] > MOST_FRINGES * np.median(others["fringes"][: gaps[0]])
    return is_richer & (speed > 2 * speeds[gaps[0] - 1]) & (speed > 5 * events["swing"])


def _is_interference(events: Array) -> Array:
    """Whether an event has far more fringes than the bright particles, or a speed unlike theirs."""
    is_sound = events["status"] == "ok"
    if not is_sound.any():
        return is_sound
    is_tone = _is_tone(events, events[is_sound])
    sound = events[is_sound & ~is_tone]
    bright = sound[sound["snr"] >= min(BRIGHT, np.sort(sound["snr"])[-3:][0])]
    low, high = bright["speed"].min(), bright["speed"].max()
    usual = 2.5 * np.median(bright["fringes"] / (bright["stop"] - bright["start"] + 1))
    margin = max((high - low) / 2, usual)  # in a plain flow, about half its speed
    is_far = (events["speed"] < low - margin) | (events["speed"] > high + margin)
    is_long = events["fringes"] > MOST_FRINGES * np.quantile(bright["fringes"], 0.8)
    is_odd = is_tone | is_long | is_far & (events["snr"] < BRIGHT)
    return is_odd & ~np.isin(events["status"], ["weak", "clipped"])


def _is_clipped(record: Record, rails: list[tuple[str, float]], events: Array) -> Array:
    hits = np.zeros(len(events), int)
    for part, level in rails:
        values = getattr(record.samples, part)
        hits += np.array([np.sum(values[a:b] == level) for a, b in events[["start", "stop"]]], int)
    return hits >= CLIPPED_SAMPLES


def _batches(found: Array, chosen: Array) -> list[Array]:
    lengths = found["outer_stop"] - found["outer_start"]
    sizes = np.where(chosen, np.ceil(np.log(lengths + 2) / np.log(LENGTH_STEP)), 0)
    batches = []
    for size in np.unique(sizes[chosen]):
        members = np.flatnonzero(sizes == size)
        step = max(1, BATCH_SAMPLES // lengths[members].max(initial=1))
        batches += [members[k : k + step] for k in range(0, len(members), step)]
    return batches


def _track_stretch(record: Record, stretch: Stretch, events: Array, cycles: float) -> list[Cells]:
    """Fill in `events`, and return the cells of those that are sound."""
    batches = _batches(stretch.found, events["status"] == "ok")
    done = parallel.thread_map(
        lambda some: _track_batch(record, stretch, events, some, cycles), batches
    )
    cells = dict(zip(chain(*batches), chain(*done), strict=True))
    return [cells[number] for number in np.flatnonzero(events["status"] == "ok")]


def track_record(record: Record, cycles: float) -> tuple[Array, Cells]:
    """(every EVENT, the cells of those that are "ok"), for a wave of `cycles` per sample."""
    rails, everything, cells = record.rails(), [], [Cells(*np.zeros((3, 0)))]
    piece = max(min(PIECE, record.size / FEWEST_PIECES), PIECE_PERIODS / cycles, 256)
    for stretch in stretches(record, int(piece)):
        events = np.zeros(len(stretch.found), EVENT)
        for name in ("start", "stop"):
            events[name] = stretch.origin + stretch.found[name]
        events["status"] = "ok"
        events["overlap"] = stretch.found["overlap"]
        if record.has_lines:  # a line rings beside its notch where the record starts and stops
            near, found = stretch.ridge.window, stretch.found
            at_end = stretch.origin + found["lit_stop"] > record.size - near
            events["status"][(stretch.origin + found["lit_start"] < near) | at_end] = "interference"
        events["status"][_is_clipped(record, rails, events)] = "clipped"
        everything.append(events)
        if own := _track_stretch(record, stretch, events, cycles):
            cells.append(Cells(*map(np.concatenate, zip(*own, strict=True))))
    events, joined = (
        np.concatenate(everything),
        Cells(*map(np.concatenate, zip(*cells, strict=True))),
    )
    if not record.is_continuous and (is_junk := _is_interference(events)).any():
        was_sound = events["status"] == "ok"
        kept = np.repeat(~is_junk[was_sound], events["n_cells"][was_sound])
        events["status"][is_junk], joined = "interference", Cells(*(each[kept] for each in joined))
    return events, joined
