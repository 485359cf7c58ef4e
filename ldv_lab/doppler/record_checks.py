"""What the rejected events of a raw record say about its result."""

from collections import Counter

import numpy as np

from ldv.support.checks import Array
from ldv.support.warning_types import (
    BiasWarning,
    DataWarning,
    LdvWarning,
)
from ldv_lab.doppler.preprocess import Record

FEW, MANY = 8, 3  # under FEW bursts are no result beside MANY times as many that were rejected
APART = 2  # ratio of two speeds with none between them
PHASE_RISK = 1e-3  # that rejection is said to depend on the phase, when it does not
NO_DIRECTION = "without a carrier or I/Q the direction of the flow cannot be known"
REASONS = {
    "overlap": "overlapping particles",
    "clipped": "clipped",
    "weak": "too weak or too short",
    "interference": "with a speed or a number of fringes unlike the rest, as interference has",
    "misfit": "whose phase strays from the model, as that of two particles does",
    "zero frequency": "with a Doppler frequency that reaches zero, as when a particle turns back",
    "Nyquist": "with a Doppler frequency that runs into Nyquist",
}


def _listing(status: Array, record: Record) -> str:
    counts = Counter(status[status != "ok"].tolist())
    listing = "; ".join(f"{count} {REASONS[reason]}" for reason, count in counts.most_common())
    return listing + (
        f" ({NO_DIRECTION})" if "zero frequency" in counts and not record.carrier else ""
    )


def _is_spoilt(status: Array) -> Array:
    """Faint events and interference are no bursts that went missing."""
    return ~np.isin(status, ["ok", "weak", "interference"])


def require_bursts(status: Array, record: Record, sample_rate: float) -> None:
    """Raise if what was rejected leaves no result that could be believed."""
    good, clipped, aliased, folded = (
        np.sum(status == name) for name in ("ok", "clipped", "Nyquist", "zero frequency")
    )
    if aliased > good / 10:
        raise ValueError(
            f"the Doppler frequency runs into the Nyquist frequency, {sample_rate / 2:g} Hz, in "
            f"{aliased} bursts: raise sample_rate or move the carrier"
        )
    if clipped > good:
        raise ValueError(
            f"signal is clipped in {clipped} bursts, against {good} sound ones: lower the gain"
        )
    if not good:
        listing = f"rejected: {_listing(status, record)}" if len(status) else ""
        raise ValueError(f"no bursts found in signal; {listing or 'nothing rises above the noise'}")
    lost = np.sum(~np.isin(status, ["ok", "interference"]))
    if (good < FEW and lost > MANY * good) or folded > good:
        raise ValueError(
            f"only {good} bursts can be used, too few beside those rejected: "
            + _listing(status, record)
        )


def _depends_on_phase(spoilt: Array, cycles: Array) -> bool:
    """Whether being spoilt goes with the first or second harmonic of the acoustic phase."""
    if min(spoilt.sum(), (~spoilt).sum()) < 3:
        return False
    turns = np.exp(2j * np.pi * np.outer([1, 2], cycles))
    link = np.abs(turns @ (spoilt - spoilt.mean())) ** 2
    chance = len(cycles) * spoilt.var() * turns.var(axis=1)
    return bool(np.any(link > -np.log(PHASE_RISK / 2) * chance + 1e-9))


def of_rejections(status: Array, cycles: Array, record: Record) -> list[LdvWarning]:
    """`cycles` is the acoustic phase at the middle of each event."""
    good, spoilt = np.sum(status == "ok"), _is_spoilt(status)
    told = f"{good} bursts used; set aside: {_listing(status, record)}"
    judged = spoilt | (status == "ok")
    if _depends_on_phase(spoilt[judged], cycles[judged]):
        return [
            BiasWarning(f"rejection depends on the acoustic phase, which may bias the wave. {told}")
        ]
    folded = np.sum(status == "zero frequency") > 0.2 * good
    is_notable = np.isin(status, ["clipped", "Nyquist"]).any() or spoilt.sum() > good or folded
    return [DataWarning(told)] if is_notable else []


def of_speeds(flows: Array, stds: Array) -> list[LdvWarning]:
    """Speeds in two groups far apart are more often interference than flow."""
    known = np.sort(np.abs(flows[np.abs(flows) > 10 * stds]))
    if len(known) < 4 or np.ptp(np.sign(flows)):
        return []
    few = max(len(known) // 30, 2)
    gaps = known[few : len(known) - few + 1] / known[few - 1 : len(known) - few]
    if gaps.max() < APART:
        return []
    split = few + int(gaps.argmax())
    slow, fast = (
        f"{len(part)} near {np.median(part):.3g} m/s" for part in np.split(known, [split])
    )
    return [
        DataWarning(
            f"the bursts' speeds fall into two groups, {slow} and {fast}. Unless the flow jumped, "
            "one group is interference: filter its frequency out of the record"
        )
    ]
