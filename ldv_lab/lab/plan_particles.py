"""Plan for an instrument that reports one velocity for each particle, as a burst processor does.

The particles arrive at random, and their velocities scatter about the wave because of turbulence
and noise. The variance of a least-squares fit is then a noise floor divided by the record's
duration, so a target error gives the duration directly. Notebook 47_turbulent_duct derives it.
"""

import math
from typing import Any

import numpy as np

from ldv.support import checks
from ldv.support.warning_types import option

# The formula is that of a long record. Its errors are within 20 % in one that holds this many:
FEWEST_PARTICLES, FEWEST_PERIODS, FEWEST_INTEGRAL_TIMES = 20, 2, 5

DESCRIPTIONS = {
    "duration": ("s", "duration of the record that the errors are for"),
    "n_particles": ("1", "particles expected in the record"),
    "mean_flow_error": ("1", "relative error of the mean flow; infinite without a flow"),
    "mean_flow_absolute_error": ("m/s", "error of the mean flow"),
    "amplitude_error": ("1", "relative error of the amplitude"),
    "phase_error": ("rad", "error of the phase"),
    "duration_needed": ("s", "duration in which the amplitude reaches the target"),
}


def turbulence_spectrum(frequency: float, rms: float, integral_time: float) -> float:
    """The one-sided spectrum G, in (m/s)²/Hz, of turbulence with an exponential correlation.

    For the covariance σ²·exp(−|lag|/τ), G(f) = 4σ²τ / (1 + (2πfτ)²). Here f is `frequency` (Hz),
    σ is `rms` (m/s) and τ is `integral_time` (s).
    """
    return 4 * rms**2 * integral_time / (1 + (2 * math.pi * frequency * integral_time) ** 2)


def sampled_spectrum(
    frequency: float, data_rate: float, velocity_rms: float, integral_time: float
) -> float:
    """The noise floor 2σ²/r + G(f), in (m/s)²/Hz, of turbulence seen by r particles a second.

    Random arrivals spread the whole variance σ² evenly over all frequencies, on top of the
    turbulence's own spectrum. All of `velocity_rms` counts as turbulence in G, which errs on the
    safe side if part of it is the instrument's noise.
    """
    white = 2 * velocity_rms**2 / data_rate
    return white + turbulence_spectrum(frequency, velocity_rms, integral_time)


def plan_particles(
    *,
    frequency: float,
    amplitude: float,
    mean_flow: float,
    data_rate: float,
    velocity_rms: float | None,
    integral_time: float,
    duration: float | None,
    error: float | None,
    coverage: float,
) -> dict[str, Any]:
    """The variables of `ldv.plan` for one velocity per particle. See there for the arguments."""
    if velocity_rms is None:
        raise ValueError(
            f"{option('data_rate')} needs {option('velocity_rms')} too: the scatter of the "
            "particles' velocities in m/s, such as 1.5 for 5 % turbulence at 30 m/s"
        )
    data_rate = checks.positive_scalar("data_rate", data_rate)
    velocity_rms = checks.positive_scalar("velocity_rms", velocity_rms)
    integral_time = checks.scalar("integral_time", integral_time)
    checks.at_least("integral_time", integral_time, 0)

    wave_floor = sampled_spectrum(frequency, data_rate, velocity_rms, integral_time)
    mean_floor = sampled_spectrum(0, data_rate, velocity_rms, integral_time)
    shortest = max(
        FEWEST_PARTICLES / data_rate,
        FEWEST_PERIODS / frequency,
        FEWEST_INTEGRAL_TIMES * integral_time,
    )
    target = {}
    if error is not None:
        needed = wave_floor * (coverage / error / amplitude) ** 2
        target["duration_needed"] = max(needed, shortest)
        if duration is None:
            duration = target["duration_needed"]
    if duration is None:
        raise ValueError(
            f"{option('data_rate')} needs {option('duration')}, to give the errors of a record, or "
            f"{option('error')}, to give the duration that reaches it"
        )
    duration = checks.scalar("duration", duration)
    expected = (
        f"at least {shortest:.3g} s, to hold {FEWEST_PARTICLES} particles, {FEWEST_PERIODS} "
        f"periods and {FEWEST_INTEGRAL_TIMES} integral times"
    )
    checks.require(duration >= shortest, option("duration"), duration, expected)

    wave_error = coverage * math.sqrt(wave_floor / duration) / amplitude
    mean_error = coverage * math.sqrt(mean_floor / (2 * duration))
    return {
        "duration": duration,
        "n_particles": data_rate * duration,
        "mean_flow_error": mean_error / abs(mean_flow) if mean_flow else np.inf,
        "mean_flow_absolute_error": mean_error,
        "amplitude_error": wave_error,
        "phase_error": wave_error,
    } | target
