"""Track every candidate of a record, set aside the unusable, and give the others' positions.

This is burst validation, as an LDV processor does it. Each candidate of `detection` becomes an
*event*, whose status is "ok" or the reason why it is set aside:

1. Before tracking, an event is rejected if the converter clipped it, or if it is the ringing of a
   notched line at an end of the record.
2. The others go through `phase_tracking`, in batches of like length for speed.
3. Each is judged alone: it must be strong enough, and keep clear of zero frequency and Nyquist.
4. All are compared: particles cross the same fringes in the same flow, so an event with far more
   fringes than the bright ones, or a speed unlike theirs, is interference.

The last test, whether the phase follows the wave, needs the fit and is in `weighting`. Time is in
samples, frequency and speed are in cycles (fringes) per sample, and position is in fringes.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from ldv.support import parallel
from ldv.support.checks import Array
from ldv_lab.doppler.detection import Stretch, stretches
from ldv_lab.doppler.noise_floor import TINY
from ldv_lab.doppler.phase_tracking import EMPTY, BurstPhases, track
from ldv_lab.doppler.preprocess import DopplerSignal
from ldv_lab.doppler.ridge import Ridge

BATCH_SAMPLES = 2**16  # tracked at a time, so that the work arrays stay in the processor's cache
LENGTH_RATIO = 1.15  # bursts within this ratio of lengths share a batch, which wastes little

# Long cells save time and memory, but must resolve the wave, the envelope and the ridge.
CELLS_PER_PERIOD = 20
CELLS_PER_BURST = 256
CELLS_PER_WINDOW = 4

# A signal without gaps is cut into pieces: enough of them that their scatter shows the error, and
# each long enough that its own free mean flow takes nothing from the wave.
LONGEST_PIECE = 2**15  # samples, unless PIECE_PERIODS needs more
SHORTEST_PIECE = 256
FEWEST_PIECES = 8
PIECE_PERIODS = 16

SMALLEST_SNR = 40  # a burst's energy over the noise power; tracked noise alone reaches about 25
FEWEST_CELLS = 12  # three for each parameter of a burst
NEAR_NYQUIST = 0.485  # cycles per sample: just short of where a real record's filter closes
NEAR_ZERO = 2.5  # times the high-pass filter's cutoff; the filter is fully open from 2
CLIPPED_SAMPLES = 5  # at a rail, so that a spike or a peak that just touches it rejects no burst

BRIGHT_SNR = 10 * SMALLEST_SNR  # events above this show what a particle is like
MOST_FRINGES = 3  # times the median of the bright events: no particle's path is that much longer

EVENT = np.dtype(
    [
        ("status", "U16"),  # "ok", or a key of `record_checks.REASONS`
        ("start", int),  # in samples of the record
        ("stop", int),
        ("overlap", bool),  # it holds a second frequency
        ("snr", float),  # its energy over the noise power
        ("speed", float),  # the mean, in fringes per sample and with its sign
        ("fringe_spread", float),  # that of the position, which measures the fringes crossed
        ("cell", int),  # samples in each cell
    ]
)


class Cells(NamedTuple):
    """The cells of one burst that are used."""

    sample: Array  # the middle of the cell, in samples of the record
    fringes: Array  # the particle's position, up to a constant for each burst
    energy: Array  # of the signal in the cell, in the record's scale: its weight in the fit


def is_weak(phases: BurstPhases, noise_power: Array) -> Array:
    """Whether each burst has too few usable cells, or too little energy, to be told from noise."""
    is_short = np.count_nonzero(phases.envelope, axis=1) < FEWEST_CELLS
    return is_short | (phases.energy < SMALLEST_SNR * noise_power)


def _reaches_nyquist(phases: BurstPhases) -> Array:
    """Whether over 1 % of each burst's energy is near Nyquist. One stray faint frame has less."""
    power = phases.envelope**2
    return np.vecdot(power, np.abs(phases.frequency) > NEAR_NYQUIST) > 0.01 * power.sum(axis=1)


def _reaches_zero(phases: BurstPhases, record: DopplerSignal, window: int) -> Array:
    """Whether each burst of a real record comes near zero frequency, where it would fold back.

    Near means into the high-pass, or so low that frames of `window` samples cannot tell it from
    zero and the particle has also slowed tenfold. The ends, below a tenth of the peak envelope, do
    not count.
    """
    is_strong = phases.envelope >= 0.1 * phases.envelope.max(axis=1, keepdims=True)
    lowest = phases.frequency.min(axis=1, where=is_strong, initial=np.inf)
    highest = phases.frequency.max(axis=1, where=is_strong, initial=-np.inf)
    unresolved = np.minimum(0.5 / window, 0.1 * highest)
    return record.is_real & (lowest < np.maximum(NEAR_ZERO * record.cutoff, unresolved))


def _end_taper(phases: BurstPhases, noise_power: Array, cell: int) -> Array:
    """A factor on each cell's envelope that fades in and out a real burst with abrupt ends.

    The pedestal's step at such an end leaks through the high-pass, and disturbs the phase for a
    fringe or two. The ramp is absent while the step is within the noise, and grows with its height
    to two fringes.
    """
    n_rows, n_cells = phases.envelope.shape
    taper, rows, index = np.ones((n_rows, n_cells)), np.arange(n_rows), np.arange(n_cells)
    for direction in (1, -1):  # the end is treated as the start of the reversed burst
        envelope, frequency = phases.envelope[:, ::direction], phases.frequency[:, ::direction]
        edge = (envelope > 0).argmax(axis=1)
        cells_per_fringe = 1 / (cell * np.abs(frequency[rows, edge]) + 1e-3)
        step_over_noise = envelope[rows, edge] / np.sqrt(noise_power / 4)
        ramp = np.clip(step_over_noise / 4 - 1, 1e-9, 2) * cells_per_fringe
        taper[:, ::direction] *= np.clip((index - edge[:, None] + 1) / ramp[:, None], 0, 1)
    return taper


def _ridge_at(values: Array, samples: Array, candidates: Array, hop: int) -> Array:
    """Interpolate a ridge's `values` at a row of `samples` for each candidate.

    Beyond a candidate's lit part the ridge is noise, so its last lit value is held.
    """
    frame = (
        np.clip(samples, candidates["lit_start"][:, None], candidates["lit_stop"][:, None]) / hop
    )
    whole = frame.astype(int)
    low, high = values.take(whole, mode="clip"), values.take(whole + 1, mode="clip")
    return low + (frame - whole) * (high - low)


def _cell_snr(ridge: Ridge, candidates: Array, middles: Array, cell: int) -> tuple[Array, Array]:
    """The snr of the cells at the samples `middles`, and each burst's noise power per sample."""
    frame_snr = _ridge_at(ridge.snr, middles, candidates, ridge.hop)
    frame_snr = frame_snr / _ridge_at(ridge.noise_factor, middles, candidates, ridge.hop)
    # Beyond the lit part, the snr fades to zero within one hop.
    held = np.clip(middles, candidates["lit_start"][:, None], candidates["lit_stop"][:, None])
    fade = np.maximum(1 - np.abs(middles - held) / ridge.hop, 0) ** 2
    # An snr grows with the samples summed, and a Hann window sums as 2/3 of its length would.
    snr = 1.5 * cell / ridge.window * frame_snr * fade
    peak_power = _ridge_at(ridge.power, middles, candidates, ridge.hop).max(axis=1)
    return snr, cell * peak_power / (snr.max(axis=1) + TINY) + TINY


def _mean_and_spread(values: Array, envelope: Array) -> tuple[Array, Array]:
    """Each row's mean and standard deviation, weighted by the signal's power."""
    share = envelope**2 / (np.sum(envelope**2, axis=1, keepdims=True) + EMPTY)
    mean = np.vecdot(share, values)
    return mean, np.sqrt(np.vecdot(share, (values - mean[:, None]) ** 2))


def _track_batch(
    record: DopplerSignal, stretch: Stretch, events: Array, wave_frequency: float, members: Array
) -> list[Cells]:
    """Track and judge these `members` of the stretch's `events`, and fill in their fields.

    Returns the cells of each member, whatever its status.
    """
    candidates, ridge = stretch.candidates[members], stretch.ridge
    start, stop = candidates["outer_start"][:, None], candidates["outer_stop"][:, None]
    longest = np.max(stop - start)
    longest_cell = min(
        1 / wave_frequency / CELLS_PER_PERIOD,
        longest / CELLS_PER_BURST,
        ridge.window / CELLS_PER_WINDOW,
    )
    cell = max(int(longest_cell), 1)
    n_cells = max(int(np.ceil(longest / cell)), FEWEST_CELLS)

    # Each burst is centred in a row of the same length, with zeros beyond its own limits.
    first = (start + stop - n_cells * cell) // 2
    index = first + np.arange(n_cells * cell)
    middles = first + cell * np.arange(n_cells) + (cell - 1) / 2
    is_inside = (index >= start) & (index < stop)
    rows = stretch.samples.take(index, mode="clip") * is_inside

    snr, noise_power = _cell_snr(ridge, candidates, middles, cell)
    ridge_frequency = _ridge_at(ridge.frequency, index, candidates, ridge.hop)
    phases = track(rows, ridge_frequency, snr, wave_frequency, cell, ridge.window)
    is_whole_cell = is_inside[:, ::cell] & is_inside[:, cell - 1 :: cell]
    phases.envelope[~is_whole_cell] = 0
    fringes = phases.phase / (2 * np.pi) - record.carrier * (middles - first)

    events["status"][members] = np.select(
        [
            is_weak(phases, noise_power),
            _reaches_nyquist(phases),
            _reaches_zero(phases, record, ridge.window),
        ],
        ["weak", "Nyquist", "zero frequency"],
        "ok",
    )
    events["snr"][members] = phases.energy / noise_power
    events["speed"][members] = (
        _mean_and_spread(phases.frequency, phases.envelope)[0] - record.carrier
    )
    events["fringe_spread"][members] = _mean_and_spread(fringes, phases.envelope)[1]
    events["cell"][members] = cell
    sample, energy = stretch.origin + middles, cell * phases.envelope**2
    if record.is_real:
        energy = energy * _end_taper(phases, noise_power, cell) ** 2
    return [Cells(sample[k, on], fringes[k, on], energy[k, on]) for k, on in enumerate(energy > 0)]


def _batches(candidates: Array, is_chosen: Array) -> list[Array]:
    """The indices of the chosen candidates, in groups of like length and about BATCH_SAMPLES."""
    lengths = candidates["outer_stop"] - candidates["outer_start"]
    length_class = np.ceil(np.log(lengths + 2) / np.log(LENGTH_RATIO))
    batches = []
    for each in np.unique(length_class[is_chosen]):
        members = np.flatnonzero(is_chosen & (length_class == each))
        count = max(1, BATCH_SAMPLES // lengths[members].max(initial=1))
        batches += [members[k : k + count] for k in range(0, len(members), count)]
    return batches


def _new_events(record: DopplerSignal, stretch: Stretch, rails: list[tuple[Array, float]]) -> Array:
    """An EVENT for each candidate, with the rejections that need no tracking."""
    candidates = stretch.candidates
    events = np.zeros(len(candidates), EVENT)
    events["start"] = stretch.origin + candidates["start"]
    events["stop"] = stretch.origin + candidates["stop"]
    events["overlap"] = candidates["overlap"]
    events["status"] = "ok"
    if record.has_lines:  # a line rings beside its notch where the record starts and stops
        at_start = stretch.origin + candidates["lit_start"] < stretch.ridge.window
        at_end = stretch.origin + candidates["lit_stop"] > record.size - stretch.ridge.window
        events["status"][at_start | at_end] = "interference"
    n_clipped = np.zeros(len(events), int)
    for values, level in rails:
        for k, (start, stop) in enumerate(zip(events["start"], events["stop"], strict=True)):
            n_clipped[k] += np.count_nonzero(values[start:stop] == level)
    events["status"][n_clipped >= CLIPPED_SAMPLES] = "clipped"
    return events


def _is_interference(events: Array) -> Array:
    """Whether each event has far too many fringes, or is faint and at an odd speed."""
    is_ok = events["status"] == "ok"
    if not is_ok.any():
        return np.zeros(len(events), bool)
    third_brightest = np.sort(events["snr"][is_ok])[-3:][0]  # the standard if few are bright
    is_bright = is_ok & (events["snr"] >= min(BRIGHT_SNR, third_brightest))
    fringes = events["fringe_spread"]
    is_long = fringes > MOST_FRINGES * np.quantile(fringes[is_bright], 0.5, method="lower")
    bright = events[is_bright & ~is_long]

    # The bright events' range of speeds is widened by half of itself, or at least by about half
    # the speed at which they cross the fringes. Their spread of position gives that speed even
    # where the mean is zero, as it is for particles that swing to and fro.
    low, high = bright["speed"].min(), bright["speed"].max()
    half_speed = 2.5 * np.median(bright["fringe_spread"] / (bright["stop"] - bright["start"] + 1))
    margin = max((high - low) / 2, half_speed)
    has_odd_speed = (events["speed"] < low - margin) | (events["speed"] > high + margin)
    is_odd = is_long | (has_odd_speed & (events["snr"] < BRIGHT_SNR))
    return is_odd & ~np.isin(events["status"], ["weak", "clipped"])  # these have no known speed


def track_record(record: DopplerSignal, wave_frequency: float) -> tuple[Array, list[Cells]]:
    """Every EVENT of the record, and the cells of those that are "ok".

    `wave_frequency` is that of the sound, in cycles per sample.
    """
    piece = min(LONGEST_PIECE, record.size / FEWEST_PIECES)
    piece = max(piece, PIECE_PERIODS / wave_frequency, SHORTEST_PIECE)
    rails = record.rails()
    stretch_events = []
    cells_at: dict[int, Cells] = {}  # by the event's start
    for stretch in stretches(record, int(piece)):
        events = _new_events(record, stretch, rails)
        batches = _batches(stretch.candidates, events["status"] == "ok")
        track_batch = partial(_track_batch, record, stretch, events, wave_frequency)
        for members, cells in zip(batches, parallel.thread_map(track_batch, batches), strict=True):
            cells_at.update(zip(events["start"][members], cells, strict=True))
        stretch_events.append(events)
    events = np.concatenate(stretch_events)
    if not record.is_continuous:
        events["status"][_is_interference(events)] = "interference"
    return events, [cells_at[start] for start in events["start"][events["status"] == "ok"]]
