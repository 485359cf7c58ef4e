"""The errors and warnings of a raw record: what its rejected events say about the result.

Every event has a status, which is "ok" or one of the REASONS. A few rejections are normal, and
draw no remark. The `require_*` functions raise if no result could be believed, and the
`*_warnings` functions return what the user should know about a result that stands.
"""

from collections import Counter

import numpy as np

from ldv.support.checks import Array
from ldv.support.warning_types import DataWarning, LdvWarning, option
from ldv_lab.doppler.preprocess import DopplerSignal, NoBurstsError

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


def _list_rejections(status: Array, record: DopplerSignal) -> str:
    """The count of each reason in words, the commonest first."""
    counts = Counter(status[status != "ok"].tolist())
    listing = "; ".join(f"{count} {REASONS[reason]}" for reason, count in counts.most_common())
    if "zero frequency" in counts and not record.carrier:
        listing += f" ({NO_DIRECTION})"
    return listing


def require_direction(record: DopplerSignal) -> None:
    """Raise for a real signal without gaps or a carrier: its target may turn back unseen."""
    if record.is_continuous and record.is_real and not record.carrier:
        raise NoBurstsError(
            f"no bursts found: signal is one tone without gaps, and {NO_DIRECTION}. "
            f"If it is frequency-shifted, give that shift as {option('carrier')}"
        )


def require_bursts(status: Array, record: DopplerSignal, sample_rate: float) -> None:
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
    if n_at_zero > n_used:
        raise ValueError(
            f"only {n_used} bursts can be used, too few beside those rejected: "
            + _list_rejections(status, record)
        )


def rejection_warnings(status: Array, record: DopplerSignal) -> list[LdvWarning]:
    """Warn if the rejections are many, or show a fault of the recording."""
    n_used = np.sum(status == "ok")
    # Faint events and interference are not bursts that went missing, so they do not count.
    n_spoilt = np.sum(~np.isin(status, ["ok", "weak", "interference"]))
    is_badly_recorded = np.isin(status, ["clipped", "Nyquist"]).any()
    often_reaches_zero = np.sum(status == "zero frequency") > 0.2 * n_used
    if is_badly_recorded or often_reaches_zero or n_spoilt > n_used:
        return [DataWarning(f"{n_used} bursts used; set aside: {_list_rejections(status, record)}")]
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
