"""Turn an encoder's column into the phase of the forcing, if it behaves like an angle.

The angle of a shaft either grows without end, or runs through one cycle and starts again. Other
columns are easily mistaken for it: the swing of a pendulum, which is a reference and no phase; the
counts of an encoder, whose cycle is not known; and an engine's crank angle, which runs to 720°.
"""

import re

import numpy as np

from ldv.support.checks import Array
from ldv.support.warning_types import option
from ldv_lab.channel import Rows
from ldv_lab.readers import units
from ldv_lab.readers.table import HEAD_ROWS, Column, Log

TURN = 2 * np.pi
FOR_COUNTS = "if it holds counts, divide them by the counts of a cycle and title it [cycles]"


def _is_swing(values: Array) -> bool:
    """Whether the values go far up and far down again, and never jump as a restart would."""
    fall = np.max(np.maximum.accumulate(values) - values)
    rise = np.max(values - np.minimum.accumulate(values))
    half_span, largest_step = np.ptp(values) / 2, np.abs(np.diff(values)).max()
    return bool(min(fall, rise) > half_span and largest_step < half_span)


def _empty_share(turns: Array) -> float:
    """The share of the cycle that the angles (in turns) leave out, beyond what chance would.

    Chance leaves gaps of similar width, so the widest counts only if it is thrice the next one.
    """
    distinct = np.unique(np.round(turns % 1, 9) % 1)
    gaps = np.sort(np.r_[0, np.diff(distinct, append=distinct[0] + 1)])
    return float(gaps[-1]) if gaps[-1] > 3 * gaps[-2] else 0.0


def _unit_by_span(column: Column, values: Array) -> str:
    """The unit in which the values fill exactly one cycle."""
    span = float(np.ptp(values))
    for unit in ("degrees", "rad", "cycles"):
        share = units.ANGLES[unit] / TURN
        if 0.9 < span * share < 1.001 and _empty_share(values * share) < 0.01:
            return unit
    problem = f"the unit of {column} is not known, and it spans {span:.4g}, which is not one cycle"
    is_whole = np.all(values == np.rint(values))
    raise ValueError(f"{problem}: {FOR_COUNTS if is_whole else 'write [deg], [rad] or [cycles]'}")


def read_angle(column: Column, rows: Rows, log: Log) -> Array:
    """The phase of the forcing in rad, from these rows of the column."""
    values = np.asarray(column.values.real[rows], float)
    as_reference = f"if it swings with the forcing, pass it as {option('reference')}"
    if _is_swing(values):
        raise ValueError(f"{column} goes to and fro, unlike a phase: {as_reference}")
    # A long record is judged by rows drawn at random, since every n-th could keep step with it.
    some = np.random.default_rng(0).choice(values, min(len(values), HEAD_ROWS), replace=False)
    unit = (column.unit or re.split(r"[\s_/]", column.name)[-1]).casefold().strip(".")
    if unit in units.ANGLES:
        log.note(f"phase: {column}, in {unit}")
    else:
        unit = _unit_by_span(column, some)
        log.note(f"phase: {column}, in {unit}, as its span shows")
    factor = units.ANGLES[unit]

    span = np.ptp(np.quantile(some, [0.002, 0.998]))  # a few glitches do not widen it
    turns, restarts = span * factor / TURN, np.count_nonzero(np.abs(np.diff(values)) > span / 2)
    if restarts > 2 and turns > 1.05:
        problem = f"{column} starts again after {span:.3g} {unit}, and not after one turn"
        if not 1.9 < turns < 2.01:
            raise ValueError(f"{problem}: {FOR_COUNTS}")
        remedy = f"pass {option('harmonics', 2)} for a wave that repeats with every turn"
        log.warn(f"{problem}, so two turns (720°) are taken as one cycle; {remedy}")
        factor /= 2
    if (empty := _empty_share(some * factor / TURN)) > 0.1:
        problem = f"{column} covers only {360 * (1 - empty):.3g}° of the cycle"
        log.damage(f"{problem}: check its unit, and {as_reference}")
    return factor * values
