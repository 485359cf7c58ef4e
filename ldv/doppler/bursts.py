"""Run the phase fit over a record's candidates, judge each, and express it in velocity."""

from typing import Any

import numpy as np
import pandas as pd
import scipy

from ldv import model
from ldv.doppler import phase_fit
from ldv.doppler.record import SHORTEST, TOP_TAPER, Record
from ldv.support import parallel
from ldv.support.checks import Array

BATCH_SAMPLES = 2**16
LENGTH_STEP = 1.15  # bursts within this ratio of lengths are fitted together
MOST_FRINGES = 1.5  # of a burst, over the record's upper quartile
NEAR_NYQUIST = 0.485  # cycles per sample
LARGEST_MISFIT = 0.045  # rad²: a second particle with 30 % of the first one's amplitude
SMALLEST_SIGNAL = 60  # energy over noise variance; noise alone reaches about 30
FEWEST_FRINGES = 0.75  # as a standard deviation: three fringes across the burst

# What is known of one burst. The wave's parts are in fringes per sample, at sample 0.
BURST = np.dtype(
    [
        ("status", "U16"),
        ("centre", float),
        ("noise_var", float),
        ("energy", float),
        ("fringes", float),
        ("parts", float, 2),
        ("information", float, (2, 2)),  # on the parts, for unit noise variance
        ("doppler", float),  # the mean Doppler frequency if there were no wave,
        ("doppler_slope", float, 2),  # its change with the parts,
        ("doppler_var", float),  # and its variance given them, for unit noise variance
    ]
)


def _near_nyquist(rows: Array, energy: Array, is_real: bool) -> Array:
    """Whether a real share of each burst's energy lies next to the Nyquist frequency."""
    length = rows.shape[1]
    frequency = scipy.fft.fftfreq(length)
    power = np.abs(scipy.fft.fft(rows)) ** 2 / length
    edge = power[:, np.abs(frequency) > NEAR_NYQUIST]
    level = np.median(power[:, frequency > 0] if is_real else power, axis=1) / np.log(2)
    bins = edge.shape[1] / (2 if is_real else 1)
    return edge.sum(axis=1) - bins * level > np.maximum(0.02 * energy, 10 * np.sqrt(bins) * level)


def _status(fits: phase_fit.Fits, found: dict[str, Array], record: Record) -> Array:
    noise_var = np.maximum(fits.noise_var, found["floor"] / (1 if record.is_real else 2))
    tests = {
        "weak": (fits.energy <= SMALLEST_SIGNAL * noise_var) | (fits.fringes < FEWEST_FRINGES),
        "misfit": (fits.misfit > LARGEST_MISFIT) | (fits.energy < 0.5 * found["energy"]),
        "zero frequency": record.is_real & (fits.lowest < record.cutoff),
    }
    return np.select(list(tests.values()), list(tests), "ok")


def _express(fits: phase_fit.Fits, plan: phase_fit.Design, turn: Array, entries: Array) -> None:
    """Fill `entries`; `turn` takes parts at sample 0 to factors of (sin ωτ, cos ωτ)."""
    to_columns = plan.r[:, 2:] @ turn
    flow_block, coupling = fits.information[:, :2, :2], fits.information[:, :2, 2:]
    flow_covariance = np.linalg.pinv(flow_block)
    follow = flow_covariance @ coupling  # how constant and slope make up for a change of the wave
    marginal = fits.information[:, 2:, 2:] - coupling.mT @ follow
    own = fits.coefficients[:, 2:, None]
    entries["parts"] = np.linalg.solve(to_columns[:, 2:], own)[..., 0]
    entries["information"] = to_columns[:, 2:].mT @ marginal @ to_columns[:, 2:]
    per_cycle = 2 * np.pi * plan.r[1, 1]
    entries["doppler"] = (fits.coefficients[:, 1] + (follow @ own)[:, 1, 0]) / per_cycle
    entries["doppler_slope"] = -((follow @ to_columns[:, 2:])[:, 1] + to_columns[:, 1]) / per_cycle
    entries["doppler_var"] = flow_covariance[:, 1, 1] / per_cycle**2
    for name in ("noise_var", "energy", "fringes"):
        entries[name] = getattr(fits, name)


def _fit_batch(
    record: Record, found: dict[str, Array], plan: phase_fit.Design, wave: Array | None
) -> Array:
    length = len(plan.q)
    first = (found["outer_start"] + found["outer_stop"] - length) // 2
    index = first[:, None] + np.arange(length)
    inside = (index >= found["outer_start"][:, None]) & (index < found["outer_stop"][:, None])
    rows = record.analytic(first, length) * inside
    middle = model.rotation(plan.cycles, first + (length - 1) / 2) / plan.cycles
    turn = np.array([[middle.real, -middle.imag], [middle.imag, middle.real]]).transpose(2, 0, 1)
    passband = (2 * record.cutoff, 0.5 - TOP_TAPER) if record.is_real else (-np.inf, np.inf)
    entries = np.zeros(len(rows), BURST)

    def attempt(which: Any, start: Array) -> None:
        fits = phase_fit.refine(rows[which], plan, start, passband)
        tried = entries[which]
        _express(fits, plan, turn[which], tried)
        tried["status"] = _status(fits, {name: found[name][which] for name in found}, record)
        tried["centre"] = first[which] + fits.centre
        entries[which] = tried

    if wave is not None:
        attempt(slice(None), phase_fit.start_from_wave(rows, plan, turn @ wave))
    if (again := entries["status"] != "ok").any():
        attempt(again, phase_fit.start_alone(rows[again], plan))
    entries["status"][_near_nyquist(rows, found["energy"], record.is_real)] = "Nyquist"
    return entries


def fit_candidates(
    record: Record, found: pd.DataFrame, cycles: float, carrier: float, wave: Array | None
) -> Array:
    """A BURST for each row of `found`. The fit starts from `wave`, if given, else from nothing."""
    columns = {name: found[name].to_numpy() for name in found}
    needed = np.maximum(columns["outer_stop"] - columns["outer_start"], SHORTEST)
    sizes = np.ceil(np.log(needed) / np.log(LENGTH_STEP))
    batches = []
    for size in np.unique(sizes):
        members = np.flatnonzero(sizes == size)
        length = scipy.fft.next_fast_len(int(needed[members].max()), real=True)
        step = max(1, BATCH_SAMPLES // length)
        batches += [(members[k : k + step], length) for k in range(0, len(members), step)]

    entries = np.zeros(len(found), BURST)

    def run(batch: tuple[Array, int]) -> None:
        members, length = batch
        chosen = {name: values[members] for name, values in columns.items()}
        entries[members] = _fit_batch(
            record, chosen, phase_fit.design(length, cycles, carrier), wave
        )

    parallel.thread_map(run, batches)
    # Every particle crosses the same fringes, so a burst that holds many more is two in a row.
    good = entries["status"] == "ok"
    if good.sum() >= 8:
        share = entries["fringes"] / np.quantile(entries["fringes"][good], 0.75)
        entries["status"][good & (share > MOST_FRINGES)] = "overlap"
    return entries
