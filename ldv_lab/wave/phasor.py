"""From a wave's two linear parts and their covariance to amplitude, phase and a verdict.

`parts` are (amplitude·cos phase, amplitude·sin phase) on the last axis. Noise scatters them
within an ellipse. Its extent along the phasor is the amplitude's error, and across it the phase's.
A tone is detected if the origin lies far enough outside the ellipse.
"""

import numpy as np
import scipy

from ldv.model import phase_of
from ldv.sine_fit import is_resolved
from ldv.support.checks import Array

FALSE_ALARM = 0.01  # the chance that noise alone is called a tone, as the manual promises
CONFIDENCE = 0.95  # of an upper limit, as is customary


def _worst_std(covariance: Array) -> Array:
    """The standard deviation along the ellipse's long axis."""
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


def student_squared(chance: float, dof: float) -> float:
    """The squared number of errors that one estimate exceeds by `chance`, to either side."""
    return float(scipy.special.stdtrit(dof, chance / 2) ** 2)


def distance_squared(parts: Array, covariance: Array) -> float:
    """The squared Mahalanobis distance of `parts` from no wave at all."""
    variances, axes = np.linalg.eigh(covariance)
    if variances[-1] <= 0:
        return np.inf if parts.any() else 0.0
    # A variance this far below the other one is lost in rounding.
    variances = np.maximum(variances, np.finfo(float).eps * variances[-1])
    return float(np.sum((parts @ axes) ** 2 / variances))


def upper_limit(parts: Array, covariance: Array, dof: float) -> float:
    """An amplitude that no point of the confidence ellipse around `parts` exceeds."""
    reach = np.sqrt(radius_squared(1 - CONFIDENCE, dof)) * _worst_std(covariance)
    return float(np.hypot(*parts) + reach)
