"""Find bursts in a record from its power alone, with no setting to tune."""

from itertools import pairwise

import numpy as np
import pandas as pd
import scipy
import xarray as xr
from numpy.typing import ArrayLike

from ldv.doppler.record import CHUNK, Record
from ldv.support import checks
from ldv.support.checks import Array
from ldv.support.labels import describe

HOP = 4  # samples per value of power
# A long record is searched in overlapping windows, which bounds the memory and a burst's length.
WINDOW, MARGIN = 3 * 2**20, 2**19
THRESHOLD = 7  # noise standard deviations
FAINTEST = 1e-4  # of the strongest burst's power: below it lie filter ripples
APART = 0.25  # a valley below this share of the lower peak separates two bursts
DIP = 0.7  # and one between the two shares betrays a second particle
RIPPLE = 0.1  # as does a ripple with this share of the squared power: two frequencies beat
SPARSE = 0.45  # beats fill more of a burst's length than this; separate short bursts do not
ALONE = 0.85  # one burst that was only blurred comes out shorter than this
EDGE = np.exp(-2)  # of the peak power, where a burst is said to start and stop
TAIL = 0.55  # the faint tails reach this many burst lengths further on each side


# Positions are in samples; `energy` is that above the noise power `floor`, in the record's scale.
CANDIDATE = {
    "start": int,
    "stop": int,
    "outer_start": int,
    "outer_stop": int,
    "energy": float,
    "floor": float,
    "overlap": bool,
}


def _means(values: Array, size: int) -> Array:
    return values[: len(values) // size * size].reshape(-1, size).mean(axis=1, dtype=float)


def _power(record: Record, start: int, stop: int) -> Array:
    pieces = []
    for first in range(start, stop, CHUNK):
        piece = record.analytic(first, min(CHUNK, stop - first))[0]
        pieces.append(_means(piece.real**2 + piece.imag**2, HOP).astype(np.float32))
    return np.concatenate(pieces)


def _burst_scale(power: Array) -> int:
    """The averaging length at which the power varies most beyond what noise explains."""
    noise = np.mean(np.diff(power) ** 2)
    excess, size = {1: -np.inf}, 1
    while len(power) >= 6:
        power, size = _means(power, 2), 2 * size
        excess[size] = np.mean(np.diff(power) ** 2) - noise / size
    return max(excess, key=lambda size: excess[size])


def _groups(excess: Array, floor: float, noise: float) -> list[tuple[int, int, bool]]:
    """(start, stop, has a second hump) for each stretch between valleys that separate bursts."""
    # Power is χ², not normal.
    skewed = floor * ((1 + THRESHOLD * noise / (3 * floor + noise)) ** 3 - 1)
    threshold = max(THRESHOLD * noise, skewed, FAINTEST * excess.max())
    peaks = (
        scipy.signal.find_peaks(np.pad(excess, 1), height=threshold, prominence=threshold)[0] - 1
    )
    if not len(peaks):
        return []
    groups, start, humped, top = [], 0, False, excess[peaks[0]]
    for left, right in pairwise(peaks):
        valley = left + excess[left:right].argmin()
        lower = min(top, excess[right])
        if excess[valley] < APART * lower:
            groups.append((start, valley, humped))
            start, humped, top = valley, False, excess[right]
        else:
            local_noise = noise * np.sqrt(1 + 2 * lower / floor)  # signal beats with noise
            humped |= excess[valley] < min(DIP * lower, lower - 4 * local_noise)
            top = max(top, excess[right])
    return [*groups, (start, len(excess), humped)]


def _above(excess: Array, first: int, peak: int, last: int, level: float) -> tuple[int, int]:
    """The stretch around `peak`, within first … last, that stays at or above `level`."""
    faint = first + np.flatnonzero(excess[first:last] < level)
    at = np.searchsorted(faint, peak)
    return faint[at - 1] + 1 if at else first, faint[at] if at < len(faint) else last


def _search(power: Array, origin: int, longest: float = np.inf) -> list[tuple]:
    """The candidates in `power`, which starts at sample `origin`."""
    scale = min(_burst_scale(power), longest)
    step = int(max(1, scale // 64))
    blur = max(scale / 12 / step, 2.0)
    coarse = _means(power, step)
    smooth = scipy.ndimage.gaussian_filter1d(coarse, blur)
    floor = max(float(np.quantile(smooth, 0.2)), 1e-30)
    # Measured in quiet stretches, so that coloured noise raises the threshold.
    quiet = np.diff(coarse)[(smooth <= np.median(smooth))[1:]]
    coarse_var = np.sum(quiet**2) / max(len(quiet), 1) / 2
    noise = np.sqrt(coarse_var / (2 * np.sqrt(np.pi) * blur))
    excess = smooth - floor

    groups = _groups(excess, floor, noise)
    peaks = [first + excess[first:last].argmax() for first, last, _ in groups]
    cores = [
        _above(excess, first, peak, last, max(EDGE * excess[peak], 2 * noise))
        for (first, last, _), peak in zip(groups, peaks, strict=True)
    ]
    usual = np.quantile([stop - start for start, stop in cores] or [0], 0.9)
    found: list[tuple] = []
    for (first, last, humped), (start, stop) in zip(groups, cores, strict=True):
        width, level = stop - start, excess[start:stop]
        total, ripple = level.sum(), coarse[start:stop] - smooth[start:stop]
        from_noise = 2 * coarse_var * (width + 2 * total / floor)  # twice what is expected
        beats = ripple @ ripple - from_noise > RIPPLE * (level @ level)
        if (humped or beats) and step > 1:  # or are these bursts far shorter than the rest?
            inner = _search(
                power[first * step : last * step], origin + first * step * HOP, scale / 4
            )
            filled = sum(row[1] - row[0] for row in inner) / (width * step * HOP)
            if 0 < filled < (ALONE if len(inner) == 1 else SPARSE):
                found += inner
                continue
        # A particle that the sound hurries through the centre may linger, dim, before or after.
        tail = TAIL * width + min(max(usual - width, 0), 2 * width)
        edges = (start, stop, max(first, start - tail), min(last, stop + tail))
        positions = [origin + int(edge * step * HOP) for edge in edges]
        found.append((*positions, total * step * HOP, floor, humped or beats))
    return found


def candidates(record: Record) -> pd.DataFrame:
    """Every CANDIDATE of the record, in order of time."""
    tables: list[pd.DataFrame] = []
    for core in range(0, record.size, WINDOW):
        first, last = max(core - MARGIN, 0), min(core + WINDOW + MARGIN, record.size)
        rows = _search(_power(record, first, last), first)
        table = pd.DataFrame(rows, columns=list(CANDIDATE)).astype(CANDIDATE)
        middle = (table.start + table.stop) / 2
        # Two windows may place a burst on their border differently: the earlier one takes it.
        taken = max((earlier.stop.max() for earlier in tables if len(earlier)), default=0)
        tables.append(
            table[(middle >= taken) & (table.stop > core) & (table.start < core + WINDOW)]
        )
    return pd.concat(tables, ignore_index=True)


def detect_bursts(signal: ArrayLike, *, sample_rate: float) -> xr.Dataset:
    """Single-particle bursts of a real or complex record, along `burst`; there may be none.

    Returns `burst_time` in s, and `burst_start` and `burst_stop`, the samples between which the
    power exceeds e⁻² of its peak. Spikes are blanked first. `n_overlaps` counts what was rejected
    for a second hump or for beats; two particles that pass as one can only show in the phase,
    where `fit_doppler` looks. Bursts must be from about 50 to a million samples long.
    """
    sample_rate = checks.positive_scalar("sample_rate", sample_rate)
    found = candidates(Record(signal))
    kept = found[~found.overlap]
    start, stop = kept.start.to_numpy(), kept.stop.to_numpy()
    dataset = xr.Dataset(
        {
            "burst_time": ("burst", (start + stop - 1) / 2 / sample_rate),
            "burst_start": ("burst", start),
            "burst_stop": ("burst", stop),
            "n_overlaps": found.overlap.sum(),
        },
        {"burst": np.arange(len(kept))},
    )
    return describe(dataset, n_overlaps=("1", "rejected for a second particle"))
