"""One acoustic wave, and a mean flow for each burst, from a raw Doppler record."""

import warnings
from collections import Counter

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from ldv import phasor
from ldv.doppler.bursts import fit_candidates
from ldv.doppler.combination import combine, flows_agree
from ldv.doppler.detection import candidates
from ldv.doppler.record import Record, check_carrier
from ldv.support import checks
from ldv.support.checks import Array
from ldv.support.labels import describe

SEED_BURSTS = 48  # the strongest bursts, fitted alone, give the others their start

REASONS = {
    "overlap": "overlapping particles (or one that stops or turns back)",
    "clipped": "clipped",
    "weak": "too weak or incoherent",
    "misfit": "not following the model (two particles, or a strong tone at another frequency)",
    "zero frequency": "with a Doppler frequency that reaches zero (a real record needs a carrier)",
    "Nyquist": "with a Doppler frequency that runs into Nyquist",
}


def _clipped(record: Record, found: pd.DataFrame) -> Array:
    clipped = np.zeros(len(found), bool)
    for part, level in record.rails():
        values = getattr(record.samples, part)
        hits = [
            np.count_nonzero(values[a:b] == level)
            for a, b in zip(found.start, found.stop, strict=True)
        ]
        clipped |= np.array(hits) >= 5
    return clipped


def _listing(status: Array) -> str:
    counts = Counter(status[status != "ok"].tolist())
    return "; ".join(f"{count} {REASONS[reason]}" for reason, count in counts.most_common())


def _report(status: Array, sample_rate: float) -> None:
    """Raise or warn if what was rejected puts the result in doubt."""
    good, clipped, aliased = (np.sum(status == name) for name in ("ok", "clipped", "Nyquist"))
    if aliased > 0.02 * good:
        raise ValueError(
            f"the Doppler frequency runs into the Nyquist frequency, {sample_rate / 2:g} Hz, in "
            f"{aliased} bursts: raise sample_rate or move the carrier"
        )
    if clipped > good:
        raise ValueError(
            f"signal is clipped in {clipped} bursts, against {good} sound ones: lower the gain"
        )
    if not good:
        rejected = (
            f"rejected: {_listing(status)}" if len(status) else "nothing rises above the noise"
        )
        raise ValueError(f"no bursts found in signal; {rejected}")
    if clipped or aliased or np.isin(status, ["overlap", "misfit", "zero frequency"]).sum() > good:
        warnings.warn(f"{good} bursts used; set aside: {_listing(status)}", stacklevel=3)


def fit_doppler(
    signal: ArrayLike,
    *,
    frequency: float,
    sample_rate: float,
    fringe_spacing: float,
    carrier: float = 0.0,
) -> xr.Dataset:
    """Detect the bursts of a photodetector record, fit their Doppler phase, and pool them.

    Parameters
    ----------
    signal
        One real or complex (I + iQ) record in any unit. Its first sample is at t = 0.
    frequency, sample_rate
        In Hz, with 0 < frequency < sample_rate/2.
    fringe_spacing
        In m, above 0.
    carrier
        The frequency of a particle at rest, in Hz, below sample_rate/2. A real record without a
        carrier cannot show the direction: flow is taken as positive.

    Returns
    -------
    `amplitude` and `phase` with `*_std`, `amplitude_resolved`, `tone_detected`, `amplitude_limit`.
    Along `burst`: `mean_flow` with `mean_flow_std`, `burst_time`, `burst_start`, `burst_stop`,
    `n_samples`, and the burst's own `burst_amplitude` and `burst_phase` with `*_std`.
    Along `rejected`: `rejected_time` and `rejected_reason`.

    Notes
    -----
    The error is near `doppler.crb_signal` from 10 dB of peak SNR up. Standard errors widen when
    the bursts disagree by more than their noise. A Doppler frequency that stays beyond Nyquist
    throughout looks like a slower one, and cannot be noticed.
    """
    rate = checks.positive_scalar("sample_rate", sample_rate)
    cycles = checks.below_nyquist(checks.scalar("frequency", frequency), rate)[0].item() / rate
    # The speed of one fringe per sample.
    speed = checks.positive_scalar("fringe_spacing", fringe_spacing) * rate
    record = Record(signal)
    carrier = check_carrier(carrier, rate, record.is_real)

    found = candidates(record)
    status = np.where(found.overlap, "overlap", "ok").astype("U16")
    status[_clipped(record, found)] = "clipped"
    single = found[status == "ok"]
    seeds = fit_candidates(
        record, single.sort_values("energy").tail(SEED_BURSTS), cycles, carrier / rate, None
    )
    seeds = seeds[seeds["status"] == "ok"]
    bursts = fit_candidates(
        record, single, cycles, carrier / rate, combine(seeds).parts if len(seeds) else np.zeros(2)
    )
    status[status == "ok"] = bursts["status"]
    _report(status, rate)

    bursts, kept, rejected = (
        bursts[bursts["status"] == "ok"],
        found[status == "ok"],
        found[status != "ok"],
    )
    parts, covariance, dof, noise_var = shared = combine(bursts)
    slope = bursts["doppler_slope"]
    doppler = (bursts["doppler"] + slope @ parts + 0.5) % 1 - 0.5
    doppler_var = noise_var * bursts["doppler_var"] + np.sum(slope @ covariance * slope, axis=1)
    own_covariance = np.linalg.inv(bursts["information"]) * noise_var[:, None, None]
    own = phasor.polar(bursts["parts"] * speed, own_covariance * speed**2, np.inf)
    per_burst = {
        "mean_flow": (doppler - carrier / rate) * speed,
        "mean_flow_std": np.sqrt(doppler_var) * speed,
        "burst_time": bursts["centre"] / rate,
        "burst_start": kept.start.to_numpy(),
        "burst_stop": kept.stop.to_numpy(),
        "n_samples": (kept.stop - kept.start).to_numpy(),
    } | {f"burst_{name}": values for name, values in own.items() if name != "amplitude_resolved"}
    wave = (parts * speed, covariance * speed**2, dof)
    verdict = phasor.tone_verdict(*wave)
    verdict["tone_detected"] &= flows_agree(bursts, shared)
    dataset = xr.Dataset(
        phasor.polar(*wave)
        | verdict
        | {name: ("burst", values) for name, values in per_burst.items()}
        | {
            "rejected_time": ("rejected", (rejected.start + rejected.stop).to_numpy() / 2 / rate),
            "rejected_reason": ("rejected", status[status != "ok"]),
        },
        {"burst": np.arange(len(bursts))},
    )
    return describe(
        dataset,
        burst_amplitude=("m/s", "amplitude from this burst alone"),
        burst_phase=("rad", "phase from this burst alone"),
        rejected_time=("s", "time of a rejected event"),
        rejected_reason=("1", "why it was rejected"),
    )
