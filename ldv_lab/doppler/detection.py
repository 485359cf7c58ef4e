"""Find the bursts of a record, with no setting to tune.

Detection works on the height of the spectrogram's ridge (see `ridge`), one number for each frame.
A frame is *lit* if its ridge stands out of the noise, and *dark* otherwise.

1. Peaks are picked by height and prominence, and the frames are divided among them at the valleys,
   as in a watershed segmentation. A particle that turns back dims and brightens, and stays whole.
2. Two particles at once beat, which makes a quick train of peaks. Each train becomes one event.
3. A short, faint peak right beside a large one is a piece of its tail, and is given to it.
4. Each event gets its limits in samples, and is flagged if it holds a second frequency.

What is found is only a candidate, which `rejection` judges once its phase is known. A long record
is searched in stretches, to bound the memory.
"""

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
from ldv_lab.doppler.preprocess import DopplerSignal
from ldv_lab.doppler.ridge import SHORTEST_WINDOW, Ridge, best_window, find_ridge, odd

STRETCH = 2**21  # samples searched at a time, which bounds the memory and a burst's length
PEAK_MARGIN = 12  # a burst's snr exceeds `Ridge.noise_peak` by this; noise does in a few of 1e8
FAINTEST = 1e-5  # of the strongest burst's power: below it lie the ripples of the filters
VALLEY = 0.25  # a valley below this share of the lower peak's power separates two bursts
SECOND_SHARE = 0.1  # a second frequency with this share of the power is a second particle
BEAT_SPACING = 0.25  # of a burst's usual length: peaks that follow each other faster are beats
JUMP_BINS = 6  # between frames; the window is chosen so that a particle's ridge moves by about 2
EDGE = np.exp(-2)  # of the peak power, where a burst is said to start and stop
TAIL = 0.55  # burst lengths beyond each edge; a Gaussian envelope is down to 1 % there

# The limits of a candidate are samples of its stretch. From `start` to `stop` its power is above
# EDGE. From `lit_start` to `lit_stop` its ridge can be trusted. From `outer_start` to `outer_stop`
# its phase is followed, faint tails included.
LIMITS = ("outer_start", "start", "lit_start", "lit_stop", "stop", "outer_stop")
CANDIDATE = np.dtype([*((name, int) for name in LIMITS), ("overlap", bool)])


class Stretch(NamedTuple):
    """A part of the record, and what was found in it."""

    origin: int  # the index of its first sample in the record
    samples: Array  # cleaned and complex
    ridge: Ridge
    candidates: Array  # of CANDIDATE


class Segment(NamedTuple):
    """The frames that belong to one peak. Each `stop` is one past the last frame."""

    start: int  # at the valley before the peak
    lit_start: int  # of the unbroken run of lit frames around the peak
    peak: int
    lit_stop: int
    stop: int  # at the valley after the peak
    is_beat: bool = False  # it was joined from a train of peaks

    @property
    def lit_length(self) -> int:
        return self.lit_stop - self.lit_start


def _steps(ridge: Ridge, frames: slice) -> Array:
    """By how many bins the ridge moves from each of the `frames` to the next."""
    steps = np.abs(np.diff(ridge.frequency[frames]))
    return ridge.window * np.minimum(steps, 1 - steps)  # frequencies lie on a circle


def _turns_back(ridge: Ridge, carrier: float, frame: int) -> bool:
    """Whether an unbroken ridge passes through zero velocity within two frames of `frame`.

    That is the only way in which a single particle can dim and then brighten again.
    """
    near = slice(max(frame - 2, 0), frame + 3)
    velocity = ridge.frequency[near] - carrier
    is_lit = np.all(ridge.snr[near] > ridge.noise_peak * ridge.noise_factor[near])
    is_unbroken = np.all(_steps(ridge, near) <= JUMP_BINS)
    return bool(is_lit and is_unbroken and velocity.min() < 0 < velocity.max())


def _lit_frames(ridge: Ridge, snr: Array) -> Array:
    """Whether each frame is lit. A gap of a frame or two that only just go dark is bridged."""
    threshold = ridge.threshold
    is_lit = snr > threshold
    return is_lit | (scipy.ndimage.binary_closing(is_lit, np.ones(3)) & (snr > threshold / 2))


def _peaks(ridge: Ridge, snr: Array, is_lit: Array) -> Array:
    """The frames at which the ridge has a high peak, with a deep valley on each side."""
    height = max(ridge.noise_peak + PEAK_MARGIN, FAINTEST * snr.max())
    smooth = scipy.ndimage.uniform_filter1d(snr, odd(32 // ridge.window))  # short frames flicker
    # On a log scale a prominence is a ratio. The padding lets the first and last frame be peaks.
    log_snr = np.log(np.pad(np.maximum(smooth * is_lit, 1), 1, constant_values=1))
    peaks = scipy.signal.find_peaks(log_snr, np.log(height), prominence=-np.log(VALLEY))[0] - 1
    # A click raises all frequencies at once. A burst also stands out of its own frame's noise.
    over_own_noise = scipy.ndimage.maximum_filter1d(snr / ridge.noise_factor, 5)
    return peaks[over_own_noise[peaks] > ridge.noise_peak + PEAK_MARGIN / 2]


def _segment(is_lit: Array, start: int, peak: int, stop: int) -> Segment:
    """The segment from `start` to `stop`, with the run of lit frames around its `peak`."""
    dark = start + np.flatnonzero(~is_lit[start:stop])
    lit_start = dark[dark < peak].max(initial=start - 1) + 1
    return Segment(start, lit_start, peak, dark[dark >= peak].min(initial=stop), stop)


def _split_at_valleys(ridge: Ridge, snr: Array, carrier: float) -> list[Segment]:
    """Divide all frames among the peaks. The peaks of a particle that turns back stay together."""
    is_lit = _lit_frames(ridge, snr)
    peaks = _peaks(ridge, snr, is_lit)
    if len(peaks) == 0:
        return []
    segments, start, highest = [], 0, peaks[0]
    for left, right in pairwise(peaks):
        dark = left + np.flatnonzero(~is_lit[left:right])
        valley = (dark[0] + dark[-1]) // 2 if len(dark) else left + snr[left:right].argmin()
        if len(dark) or not _turns_back(ridge, carrier, valley):
            segments.append(_segment(is_lit, start, highest, valley))
            start, highest = valley, right
        elif snr[right] > snr[highest]:
            highest = right
    return [*segments, _segment(is_lit, start, highest, len(snr))]


def _join_beats(segments: list[Segment]) -> list[Segment]:
    """Join each train of three or more quick peaks without a dark frame: two particles beating."""
    if len(segments) < 3:
        return segments
    trains = [[segments[0]]]
    for earlier, later in pairwise(segments):
        if later.lit_start > earlier.lit_stop:
            trains.append([])
        trains[-1].append(later)

    # Beats may be most of the segments, so a whole burst's length is taken from the longest tenth.
    usual_length = np.quantile([segment.lit_length for segment in segments], 0.9)
    joined = []
    for train in trains:
        peaks = [segment.peak for segment in train]
        if len(train) >= 3 and np.median(np.diff(peaks)) < BEAT_SPACING * usual_length:
            first, middle, last = train[0], peaks[len(peaks) // 2], train[-1]
            joined.append(
                Segment(first.start, first.lit_start, middle, last.lit_stop, last.stop, True)
            )
        else:
            joined += train
    return joined


def _is_fragment(small: Segment, large: Segment, snr: Array) -> bool:
    """Whether `small` is a piece of its neighbour's tail: near, and not half as long or high."""
    gap = max(small.lit_start - large.lit_stop, large.lit_start - small.lit_stop)
    is_near = 0 < gap < large.lit_length / 4
    is_short = small.lit_length < large.lit_length / 2
    return bool(is_near and is_short and snr[small.peak] < snr[large.peak] / 2)


def _absorb_fragments(segments: list[Segment], snr: Array) -> list[Segment]:
    """Drop the fragments, and put each border midway between the lit runs that remain."""
    kept = []
    for k, segment in enumerate(segments):
        neighbours = segments[max(k - 1, 0) : k] + segments[k + 1 : k + 2]
        if not any(_is_fragment(segment, neighbour, snr) for neighbour in neighbours):
            kept.append(segment)
    middles = [(earlier.lit_stop + later.lit_start) // 2 for earlier, later in pairwise(kept)]
    borders = [0, *middles, len(snr)]
    return [each._replace(start=borders[k], stop=borders[k + 1]) for k, each in enumerate(kept)]


def _core(segment: Segment, snr: Array) -> tuple[int, int]:
    """The first and the last lit frame whose power is at least EDGE of the peak's."""
    lit = snr[segment.lit_start : segment.lit_stop]
    strong = segment.lit_start + np.flatnonzero(lit >= EDGE * snr[segment.peak])
    return strong[0], strong[-1]


def _on_track(ridge: Ridge, segment: Segment, core: tuple[int, int]) -> slice:
    """The lit frames whose ridge can be trusted: outside the core, only up to its first jump.

    The ridge jumps where the step of a pedestal outshines the particle. The core shows how fast the
    particle's own frequency moves, and a jump is a bin more than twice that.
    """
    usual = _steps(ridge, slice(core[0], core[1] + 1)).max(initial=0)
    steps = _steps(ridge, slice(segment.lit_start, segment.lit_stop))
    jumps = segment.lit_start + 1 + np.flatnonzero(steps > min(2 * usual + 1, JUMP_BINS))
    lit_start = jumps[jumps <= core[0]].max(initial=segment.lit_start)
    return slice(lit_start, jumps[jumps > core[1]].min(initial=segment.lit_stop))


def _limits(
    segment: Segment, core: tuple[int, int], lit: slice, usual_length: float
) -> tuple[float, ...]:
    """The LIMITS of a candidate, in frames. `usual_length` is that of a long `_core`."""
    # A particle that the sound hurries through the centre may linger, dim, before or after. So a
    # burst that is shorter than usual gets the difference as more tail, up to twice its length.
    start, stop = core[0] - 0.5, core[1] + 0.5
    length = stop - start
    tail = TAIL * length + np.clip(usual_length - length, 0, 2 * length)

    # Where two bursts touch, the border between them is known only to half a frame.
    earliest = segment.start + (0.5 if lit.start == segment.start else 0)
    latest = segment.stop - (0.5 if lit.stop == segment.stop else 0)
    outer_start = max(earliest, min(start - tail, lit.start - 1))
    outer_stop = min(latest, max(stop + tail, lit.stop))
    return outer_start, start, lit.start, lit.stop - 1, stop, outer_stop


def _find_candidates(ridge: Ridge, size: int, carrier: float) -> Array:
    """Every CANDIDATE on the ridge of `size` samples. `carrier` is in cycles per sample."""
    snr, threshold = ridge.snr.astype(float), ridge.threshold
    segments = _absorb_fragments(_join_beats(_split_at_valleys(ridge, snr, carrier)), snr)
    cores = [_core(segment, snr) for segment in segments]
    usual_length = np.quantile([last - first + 1 for first, last in cores] or [0], 0.9)
    rows = []
    for segment, core in zip(segments, cores, strict=True):
        lit = _on_track(ridge, segment, core)
        limits = _limits(segment, core, lit, usual_length)
        second = ridge.second_snr[lit]
        second_share = second[second > threshold[lit]].sum() / snr[lit].sum()
        samples = [min(max(int(frame * ridge.hop), 0), size) for frame in limits]
        rows.append((*samples, segment.is_beat or second_share > SECOND_SHARE))
    return np.array(rows, CANDIDATE)


def _equal_pieces(size: int, length: int) -> Array:
    """Cut `size` samples of a signal without gaps into candidates of about `length` samples."""
    edges = np.linspace(0, size, max(round(size / length), 1) + 1).astype(int)
    return np.array([(a, a, a, b, b, b, False) for a, b in pairwise(edges)], CANDIDATE)


def _choose_window(record: DopplerSignal) -> int:
    """The best window for the ridge, shortened if need be so that the short bursts stay apart.

    Long bursts hold most of the energy, and so decide `best_window`. A trial with an eighth of
    that window shows how long the bursts are, and four in five must span two windows.
    """
    samples = record.liveliest_stretch()
    window = best_window(record, samples)
    if record.is_continuous or window < 8 * SHORTEST_WINDOW:
        return window
    trial = find_ridge(record, samples, window // 8)
    snr = trial.snr / trial.noise_factor
    lengths = []
    for start, stop in _find_candidates(trial, len(samples), record.carrier)[["start", "stop"]]:
        # Only a bright burst shows its length, since its edges too must stand out of the noise.
        if snr[start // trial.hop : stop // trial.hop + 1].max() > 10 * trial.noise_peak:
            lengths.append(stop - start)
    while lengths and window > max(np.quantile(lengths, 0.2) / 2, trial.window):
        window //= 2
    return window


def _hand_over(candidates: Array, size: int, window: int) -> tuple[Array, int]:
    """The candidates that a stretch of `size` samples keeps, and where the next stretch starts.

    A burst that reaches the end may go on beyond it, so it is left to the next stretch, unless it
    fills most of this one. Otherwise the stretches overlap by a few frames that hold no candidate.
    """
    if len(candidates):
        last = candidates[-1]
        if last["outer_stop"] > size - 2 * window and last["outer_start"] > size // 4:
            return candidates[:-1], last["outer_start"]
    return candidates, max(size - 4 * window, candidates["outer_stop"].max(initial=size // 2))


def stretches(record: DopplerSignal, piece: int = STRETCH) -> Iterator[Stretch]:
    """The candidates, a stretch at a time. A record without gaps is cut every `piece` samples."""
    window, origin = _choose_window(record), 0
    while origin < record.size:
        remaining = record.size - origin
        is_last = remaining < 1.1 * STRETCH  # a short remainder is not left over on its own
        size = remaining if is_last else STRETCH
        samples = record.stretch(origin, origin + size)
        ridge = find_ridge(record, samples, window)
        advance = size
        if record.is_continuous:
            candidates = _equal_pieces(size, piece)
        else:
            candidates = _find_candidates(ridge, size, record.carrier)
            if not is_last:
                candidates, advance = _hand_over(candidates, size, window)
        yield Stretch(origin, samples, ridge, candidates)
        origin += advance


def detect_bursts(signal: ArrayLike, *, sample_rate: float, carrier: float = 0.0) -> xr.Dataset:
    r"""Find the single-particle bursts of a photodetector record. There may be none.

    Parameters
    ----------
    signal : array_like
        One real or complex (I + iQ) record in any unit. Its bursts must be from about 50 to a
        million samples long. Spikes are blanked first.
    sample_rate : float
        In Hz, above 0.
    carrier : float, optional
        The frequency of a particle at rest, in Hz. It tells one particle that turns back from two.

    Returns
    -------
    xarray.Dataset
        Along `burst`: `burst_time` in s, and `burst_start` and `burst_stop`, the samples between
        which the power exceeds e⁻² of its peak. `n_overlaps` counts the events that were left out
        for holding two frequencies at once. Two particles that pass as one can show only in the
        phase, where `fit_doppler` looks.

    Notes
    -----
    Simon et al. (2008) ask for a detector that keeps only single particles, and do not specify it.
    This one looks for peaks in time of the spectrogram :math:`|X(t, f)|^2` over the record's noise
    spectrum :math:`N(f)`. With frames of :math:`L` samples, a burst must reach

    .. math::

        \max_f \frac{|X(t, f)|^2}{N(f)} > \ln L + 18,

    which Gaussian noise does in a few frames of :math:`10^8`.

    Examples
    --------
    >>> import ldv
    >>> record = ldv.doppler.simulate_record(
    ...     3, frequency=500, sample_rate=350e3, fringe_spacing=1e-6,
    ...     mean_flow=0.05, amplitude=0.005, phase=0.8, snr_db=20, seed=1,
    ... )
    >>> bursts = ldv.doppler.detect_bursts(record.signal, sample_rate=350e3)
    >>> print(bursts.sizes["burst"], f"bursts, the first at {bursts.burst_time[0]:.3f} s")
    3 bursts, the first at 0.035 s
    """
    sample_rate = checks.positive_scalar("sample_rate", sample_rate)
    spans, n_overlaps = [], 0
    for stretch in stretches(DopplerSignal(signal, sample_rate, carrier)):
        single = stretch.candidates[~stretch.candidates["overlap"]]
        spans.append(stretch.origin + np.array([single["start"], single["stop"]]))
        n_overlaps += len(stretch.candidates) - len(single)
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
