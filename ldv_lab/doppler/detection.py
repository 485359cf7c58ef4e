"""Find bursts in time and frequency, with no setting to tune."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import scipy
import xarray as xr
from numpy.typing import ArrayLike

from ldv.support import checks
from ldv.support.checks import Array
from ldv.support.labels import describe
from ldv_lab.doppler.preprocess import Record
from ldv_lab.doppler.ridge import SHORTEST_WINDOW, Ridge, best_window, find_ridge

STRETCH = 2**21  # samples searched at a time, which bounds the memory and a burst's length
CLEAR = 12  # how far a burst's peak snr exceeds what noise gives now and then
FAINTEST = 1e-5  # of the strongest burst's power: below it lie filter ripples
APART = 0.25  # a valley below this share of the lower peak separates two bursts
SECOND = 0.1  # a second frequency with this share of the power is a second particle
BEAT = 0.25  # of a burst's usual length: peaks that follow each other faster are beats
JUMP = 6  # frequency steps from one frame to the next; the window is chosen so that a sweep has 2
EDGE = np.exp(-2)  # of the peak power, where a burst is said to start and stop
TAIL = 0.55  # the faint tails reach this many burst lengths further on each side

# In samples of the stretch. The ridge stands out of the noise from `lit_start` to `lit_stop`.
POSITIONS = ("outer_start", "start", "lit_start", "lit_stop", "stop", "outer_stop")
CANDIDATE = np.dtype([*((name, int) for name in POSITIONS), ("overlap", bool)])


class Stretch(NamedTuple):
    origin: int  # of its first sample in the record
    samples: Array
    ridge: Ridge
    found: Array  # of CANDIDATE


def _jumps(ridge: Ridge, frames: slice) -> Array:
    """The frames at which the ridge has left its track, as for the step of a pedestal."""
    steps = np.abs(np.diff(ridge.frequency[frames]))
    return frames.start + 1 + np.flatnonzero(np.minimum(steps, 1 - steps) > JUMP / ridge.window)


def _turns_back(ridge: Ridge, carrier: float, frame: int) -> bool:
    """Whether the velocity changes sign around `frame`. One particle dims and brightens only so."""
    velocity = ridge.frequency[near := slice(max(frame - 2, 0), frame + 3)] - carrier
    is_seen = np.all(ridge.snr[near] > ridge.faint * ridge.excess[near])
    return bool(is_seen and not len(_jumps(ridge, near)) and velocity.min() < 0 < velocity.max())


def _groups(
    ridge: Ridge, level: Array, lit: Array, carrier: float
) -> Iterator[tuple[int, int, int]]:
    """(first, peak, last) frame of each burst, from the valley before it to the one after."""
    height = max(ridge.faint + CLEAR, FAINTEST * level.max())
    steady = scipy.ndimage.uniform_filter1d(level, 32 // ridge.window | 1)  # short frames flicker
    logarithm = np.log(np.pad(np.maximum(steady * lit, 1), 1, constant_values=1))
    peaks = scipy.signal.find_peaks(logarithm, np.log(height), prominence=-np.log(APART))[0] - 1
    clear = scipy.ndimage.maximum_filter1d(level / ridge.excess, 5) > ridge.faint + CLEAR / 2
    peaks = peaks[clear[peaks]]
    first, top = 0, peaks[:1].sum()
    for left, right in pairwise(peaks):
        dark = left + np.flatnonzero(~lit[left:right])
        valley = (dark[0] + dark[-1]) // 2 if len(dark) else left + level[left:right].argmin()
        if len(dark) or not _turns_back(ridge, carrier, valley):
            yield first, top, valley
            first, top = valley, right
        top = right if level[right] > level[top] else top
    if len(peaks):
        yield first, top, len(level)


def _lit_span(lit: Array, first: int, peak: int, last: int) -> tuple[int, int]:
    dark = first + np.flatnonzero(~lit[first:last])
    at = np.searchsorted(dark, peak)
    return dark[at - 1] + 1 if at else first, dark[at] if at < len(dark) else last


def _with_beats_joined(groups: Array) -> tuple[Array, Array]:
    """Two particles at once beat, which makes a quick train of peaks: join each such train.

    A row of `groups` is the frames (first, lit from, peak, lit until, last). Also returns the
    peaks of the trains.
    """
    if len(groups) < 3:
        return groups, np.zeros(0)
    trains = np.split(groups, 1 + np.flatnonzero(groups[1:, 1] > groups[:-1, 3]))
    usual, rows, beats = np.quantile(groups[:, 3] - groups[:, 1], 0.9), [], []
    for train in trains:
        if len(train) >= 3 and np.median(np.diff(train[:, 2])) < BEAT * usual:
            beats.append(train[len(train) // 2, 2])
            train = np.r_[train[0, :2], beats[-1], train[-1, 3:]]
        rows.append(train)
    return np.vstack(rows), np.array(beats)


def _without_fragments(groups: Array, level: Array) -> Array:
    """Give to a burst's tail what is short, faint, and only just apart from it."""
    if len(groups) < 2:
        return groups
    _, begin, peak, end, _ = groups.T
    gap, length, top = begin[1:] - end[:-1], end - begin, level[peak]

    def belongs(small: slice, large: slice) -> Array:
        is_near = (gap > 0) & (gap < length[large] / 4)
        return is_near & (length[small] < length[large] / 2) & (top[small] < top[large] / 2)

    earlier, later = slice(None, -1), slice(1, None)
    kept = groups[~(np.r_[belongs(earlier, later), False] | np.r_[False, belongs(later, earlier)])]
    kept[1:, 0] = kept[:-1, 4] = (kept[:-1, 3] + kept[1:, 1]) // 2
    kept[0, 0], kept[-1, 4] = 0, len(level)
    return kept


def _bursts(ridge: Ridge, size: int, carrier: float) -> Array:
    level = ridge.snr.astype(float)
    lit = level > ridge.faint * ridge.excess
    # A frame or two that only just go dark do not end a burst.
    lit |= scipy.ndimage.binary_closing(lit, np.ones(3)) & (level > ridge.faint * ridge.excess / 2)
    groups = []
    for first, peak, last in _groups(ridge, level, lit, carrier):
        begin, end = _lit_span(lit, first, peak, last)
        groups.append((first, begin, peak, end, last))
    joined, beats = _with_beats_joined(np.array(groups))
    spans = _without_fragments(joined, level).tolist()
    cores = [
        a + np.flatnonzero(level[a:b] >= EDGE * level[top])[[0, -1]] for _, a, top, b, _ in spans
    ]
    usual, rows = np.quantile([stop - start + 1 for start, stop in cores] or [0], 0.9), []
    for (first, begin, peak, end, last), core in zip(spans, cores, strict=True):
        jumps = _jumps(ridge, slice(begin, end))
        begin, end = (
            jumps[jumps <= core[0]].max(initial=begin),
            jumps[jumps > core[1]].min(initial=end),
        )
        own, second = level[begin:end], ridge.second[begin:end]
        start, stop = core[0] - 0.5, core[1] + 0.5
        # A particle that the sound hurries through the centre may linger, dim, before or after.
        tail = TAIL * (stop - start) + min(max(usual - (stop - start), 0), 2 * (stop - start))
        # Where two bursts touch, the border between them is known only to half a frame.
        first, last = first + 0.5 * (0 < first == begin), last - 0.5 * (end == last < len(level))
        outer = max(first, min(start - tail, begin - 1)), min(last, max(stop + tail, end))
        share = second[second > ridge.faint * ridge.excess[begin:end]].sum() / own.sum()
        frames = (outer[0], start, begin, end - 1, stop, outer[1])
        rows.append(
            (
                *(min(max(int(k * ridge.hop), 0), size) for k in frames),
                share > SECOND or peak in beats,
            )
        )
    return np.array(rows, CANDIDATE)


def _pieces(size: int, length: int) -> Array:
    edges = np.linspace(0, size, max(round(size / length), 1) + 1).astype(int)
    return np.array([(a, a, a, b, b, b, False) for a, b in pairwise(edges)], CANDIDATE)


def _window(record: Record) -> int:
    """The best window for the ridge, but one in which the shorter bursts stay apart."""
    samples = record.liveliest_stretch()
    window = best_window(record, samples)
    if record.is_continuous or window < 8 * SHORTEST_WINDOW:
        return window
    ridge = find_ridge(record, samples, window // 8)
    found = _bursts(ridge, len(samples), record.carrier)
    clear = ridge.snr / ridge.excess
    frames = zip(found["start"] // ridge.hop, found["stop"] // ridge.hop + 1, strict=True)
    peaks = np.array([clear[start:stop].max() for start, stop in frames])
    lengths = (found["stop"] - found["start"])[peaks > 10 * ridge.faint]  # their ends stand out too
    while len(lengths) and window > max(np.quantile(lengths, 0.2) / 2, ridge.window):
        window //= 2
    return window


def stretches(record: Record, piece: int = STRETCH) -> Iterator[Stretch]:
    """The candidates, a stretch at a time. A record without gaps is cut every `piece` samples."""
    window, origin = _window(record), 0
    while origin < record.size:
        size = record.size - origin if record.size - origin < 1.1 * STRETCH else STRETCH
        samples = record.stretch(origin, origin + size)
        ridge = find_ridge(record, samples, window)
        found = (
            _pieces(size, piece) if record.is_continuous else _bursts(ridge, size, record.carrier)
        )
        if origin + size < record.size and not record.is_continuous:
            # A burst may go on beyond the end, so the next stretch begins before it.
            is_cut = len(found) and found[-1]["outer_stop"] > size - 2 * window
            if is_cut and found[-1]["outer_start"] > size // 4:
                size, found = found[-1]["outer_start"], found[:-1]
            else:
                size = max(size - 4 * window, found["outer_stop"].max(initial=size // 2))
        yield Stretch(origin, samples, ridge, found)
        origin += size


def detect_bursts(signal: ArrayLike, *, sample_rate: float, carrier: float = 0.0) -> xr.Dataset:
    """Single-particle bursts of a real or complex record, along `burst`; there may be none.

    Returns `burst_time` in s, and `burst_start` and `burst_stop`, the samples between which the
    power exceeds e⁻² of its peak. Spikes are blanked first. `n_overlaps` counts what was rejected
    for holding two frequencies at once; two particles that pass as one can only show in the phase,
    where `fit_doppler` looks. Bursts must be from about 50 to a million samples long. `carrier`
    (Hz) tells a particle that turns back from two particles.
    """
    sample_rate = checks.positive_scalar("sample_rate", sample_rate)
    spans, n_overlaps = [], 0
    for origin, _, _, found in stretches(Record(signal, sample_rate, carrier)):
        kept = found[~found["overlap"]]
        spans.append(origin + np.array([kept["start"], kept["stop"]]))
        n_overlaps += len(found) - len(kept)
    start, stop = np.concatenate(spans, axis=1)
    dataset = xr.Dataset(
        {
            "burst_time": ("burst", (start + stop - 1) / 2 / sample_rate),
            "burst_start": ("burst", start),
            "burst_stop": ("burst", stop),
            "n_overlaps": n_overlaps,
        },
        {"burst": np.arange(len(start))},
    )
    return describe(dataset, n_overlaps=("1", "rejected for a second particle"))
