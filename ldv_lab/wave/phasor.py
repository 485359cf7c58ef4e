"""From a wave's two linear parts and their covariance to amplitude, phase and a verdict.

`parts` are (amplitude·cos phase, amplitude·sin phase) on the last axis.
"""

from typing import Any

import numpy as np

from ldv.model import phase_of
from ldv.sine_fit import is_resolved
from ldv.support.checks import Array

FALSE_ALARM = 0.01  # chance that noise alone is called a tone
CONFIDENCE = 0.95  # of an upper limit


def _worst_std(covariance: Array) -> Array:
    return np.sqrt(np.linalg.eigvalsh(covariance)[..., -1])


def polar(parts: Array, covariance: Array, dof: float) -> dict[str, Array]:
    """`amplitude` and `phase`, their `*_std` to first order, and `amplitude_resolved`."""
    amplitude = np.hypot(parts[..., 0], parts[..., 1])
    phase = phase_of(parts[..., 0] + 1j * parts[..., 1])
    cos, sin = np.cos(phase), np.sin(phase)
    along, across = (
        np.sqrt(np.abs(np.einsum("i...,...ij,j...->...", direction, covariance, direction)))
        for direction in (np.stack([cos, sin]), np.stack([-sin, cos]))
    )
    with np.errstate(divide="ignore", invalid="ignore"):
        phase_std = np.where(amplitude > 0, across / amplitude, np.inf)
    return {
        "amplitude": amplitude,
        "amplitude_std": along,
        "phase": phase,
        "phase_std": phase_std,
        "amplitude_resolved": is_resolved(amplitude, _worst_std(covariance), dof),
    }


def radius_squared(chance: float, dof: float) -> float:
    """The squared Mahalanobis distance that two parts exceed by `chance`; `dof` may be inf."""
    return -2 * np.log(chance) if np.isinf(dof) else dof * (chance ** (-2 / dof) - 1)


def distance_squared(parts: Array, covariance: Array) -> float:
    """Squared Mahalanobis distance from no wave at all."""
    if not covariance.any():
        return np.inf if parts.any() else 0.0
    return float(parts @ np.linalg.solve(covariance, parts))


def tone_verdict(parts: Array, covariance: Array, dof: float) -> dict[str, Any]:
    """`tone_detected`, and `amplitude_limit`, which no point of the confidence ellipse exceeds."""
    reach = np.sqrt(radius_squared(1 - CONFIDENCE, dof)) * _worst_std(covariance)
    return {
        "tone_detected": distance_squared(parts, covariance) > radius_squared(FALSE_ALARM, dof),
        "amplitude_limit": np.hypot(*parts) + reach,
    }
