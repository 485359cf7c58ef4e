"""The errors and warnings of a raw record: what its rejected events say about the result.

Every event has a status, which is "ok" or one of the REASONS. A few rejections are normal, and
draw no remark. The `require_*` functions raise if no result could be believed, and the
`*_warnings` functions return what the user should know about a result that stands.
"""

from collections import Counter

import numpy as np

from ldv.support.checks import Array
from ldv.support.warning_types import BiasWarning, DataWarning, LdvWarning, option
from ldv_lab.doppler.preprocess import NoBurstsError, Record

# A handful of survivors among many rejected events may be the few that passed by chance.
FEW_BURSTS = 8
MANY_REJECTED = 3  # for each burst that is used
PHASE_RISK = 1e-3  # the chance that rejection is said to depend on the phase, when it does not
SPEED_GAP = 2  # turbulence leaves no empty range of speeds whose ends have this ratio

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


def _list_rejections(status: Array, record: Record) -> str:
    """The count of each reason in words, the commonest first."""
    counts = Counter(status[status != "ok"].tolist())
    listing = "; ".join(f"{count} {REASONS[reason]}" for reason, count in counts.most_common())
    if "zero frequency" in counts and not record.carrier:
        listing += f" ({NO_DIRECTION})"
    return listing


def require_direction(record: Record) -> None:
    """Raise for a real signal without gaps or a carrier: its target may turn back unseen."""
    if record.is_continuous and record.is_real and not record.carrier:
        raise NoBurstsError(
            f"no bursts found: signal is one tone without gaps, and {NO_DIRECTION}. "
            f"If it is frequency-shifted, give that shift as {option('carrier')}"
        )


def require_bursts(status: Array, record: Record, sample_rate: float) -> None:
    """Raise if what was rejected leaves no result that could be believed."""
    n_used, n_clipped, n_aliased, n_at_zero = (
        np.sum(status == name) for name in ("ok", "clipped", "Nyquist", "zero frequency")
    )
    # Where some bursts run into Nyquist, others may lie wholly beyond it and pass as slower ones.
    if n_aliased > n_used / 10:
        raise ValueError(
            f"the Doppler frequency runs into the Nyquist frequency, {sample_rate / 2:g} Hz, in "
            f"{n_aliased} bursts: record again at a higher sample rate, or with another carrier"
        )
    if n_clipped > n_used:
        raise ValueError(
            f"signal is clipped in {n_clipped} bursts, against {n_used} sound ones: lower the gain"
        )
    if len(status) == 0:
        raise NoBurstsError("no bursts found in signal; nothing rises above the noise")
    if n_used == 0:
        raise NoBurstsError(
            f"no bursts found in signal; rejected: {_list_rejections(status, record)}"
        )
    n_lost = np.sum(~np.isin(status, ["ok", "interference"]))
    if (n_used < FEW_BURSTS and n_lost > MANY_REJECTED * n_used) or n_at_zero > n_used:
        raise ValueError(
            f"only {n_used} bursts can be used, too few beside those rejected: "
            + _list_rejections(status, record)
        )


def _depends_on_phase(is_spoilt: Array, cycles: Array) -> bool:
    """Whether being spoilt goes with the first or second harmonic of the acoustic phase.

    This is a Rayleigh test. Without such a link, the squared sum of the centred flags times
    exp(2πi·order·cycles) is exponentially distributed. The two orders share the risk.
    """
    if min(is_spoilt.sum(), (~is_spoilt).sum()) < 3:
        return False
    phasors = np.exp(2j * np.pi * np.outer([1, 2], cycles))
    statistic = np.abs(phasors @ (is_spoilt - is_spoilt.mean())) ** 2
    mean_by_chance = len(cycles) * is_spoilt.var() * phasors.var(axis=1)
    rounding = 1e-9  # both sides are zero if all events come at one phase
    return bool(np.any(statistic > -np.log(PHASE_RISK / 2) * mean_by_chance + rounding))


def rejection_warnings(status: Array, cycles: Array, record: Record) -> list[LdvWarning]:
    """Warn if the rejections could bias the wave, are many, or show a fault of the recording.

    `cycles` is the acoustic phase, in cycles, at the middle of each event.
    """
    is_used = status == "ok"
    # Faint events and interference are not bursts that went missing, so they do not count.
    is_spoilt = ~np.isin(status, ["ok", "weak", "interference"])
    is_burst = is_used | is_spoilt
    summary = f"{is_used.sum()} bursts used; set aside: {_list_rejections(status, record)}"
    if _depends_on_phase(is_spoilt[is_burst], cycles[is_burst]):
        cause = "rejection depends on the acoustic phase, which may bias the wave"
        return [BiasWarning(f"{cause}. {summary}")]
    is_badly_recorded = np.isin(status, ["clipped", "Nyquist"]).any()
    often_reaches_zero = np.sum(status == "zero frequency") > 0.2 * is_used.sum()
    if is_badly_recorded or often_reaches_zero or is_spoilt.sum() > is_used.sum():
        return [DataWarning(summary)]
    return []


def speed_warnings(flows: Array, stds: Array) -> list[LdvWarning]:
    """Warn if the speeds fall into two groups far apart, as pulses of interference make them.

    `flows` and their standard errors `stds` are in m/s. Only speeds known to 10 % are compared. A
    flow of both signs passes through zero, where a ratio of speeds means nothing.
    """
    speeds = np.sort(np.abs(flows[np.abs(flows) > 10 * stds]))
    if len(speeds) < 4 or np.ptp(np.sign(flows)) > 0:
        return []
    fewest = max(len(speeds) // 30, 2)  # in a group, so that a stray burst or two make none
    ratios = speeds[fewest : len(speeds) - fewest + 1] / speeds[fewest - 1 : len(speeds) - fewest]
    if ratios.max() < SPEED_GAP:
        return []
    groups = np.split(speeds, [fewest + int(ratios.argmax())])
    slow, fast = (f"{len(group)} near {np.median(group):.3g} m/s" for group in groups)
    return [
        DataWarning(
            f"the bursts' speeds fall into two groups, {slow} and {fast}. Unless the flow jumped, "
            "one group is interference: filter its frequency out of the record"
        )
    ]
