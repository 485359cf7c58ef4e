"""Plan for an instrument that reports one velocity for each particle, as a burst processor does.

The particles arrive at random, and their velocities scatter about the wave because of turbulence
and noise. The variance of a least-squares fit is then a noise floor divided by the record's
duration, so a target error gives the duration directly. Notebook 47_turbulent_duct derives it.
Whitening lowers that floor, because neighbouring particles predict each other's turbulence.
"""

from functools import cache, partial
from typing import Any

import numpy as np

from ldv.support import checks
from ldv.support.checks import Array
from ldv.support.warning_types import option
from ldv_lab.wave.correlation import Correlation

# The formula is that of a long record. Its errors are within 20 % in one that holds this many:
FEWEST_PARTICLES, FEWEST_PERIODS, FEWEST_INTEGRAL_TIMES = 20, 2, 5
N_GAPS = 2**14  # arrivals behind the whitened noise floor; they give the errors to about 1 %

DESCRIPTIONS = {
    "duration": ("s", "duration of the record that the errors are for"),
    "n_particles": ("1", "particles expected in the record"),
    "mean_flow_error": ("1", "relative error of the mean flow; infinite without a flow"),
    "mean_flow_absolute_error": ("m/s", "error of the mean flow"),
    "amplitude_error": ("1", "relative error of the amplitude"),
    "phase_error": ("rad", "error of the phase"),
    "duration_needed": ("s", "duration in which the amplitude reaches the target"),
}


def turbulence_spectrum(frequency: Any, rms: Any, integral_time: Any) -> Any:
    """The one-sided spectrum G, in (m/s)²/Hz, of turbulence with an exponential correlation.

    For the covariance σ²·exp(−|lag|/τ), G(f) = 4σ²τ / (1 + (2πfτ)²). Here f is `frequency` (Hz),
    σ is `rms` (m/s) and τ is `integral_time` (s).
    """
    return 4 * rms**2 * integral_time / (1 + (2 * np.pi * frequency * integral_time) ** 2)


def sampled_spectrum(
    frequency: Any, data_rate: Any, velocity_rms: Any, integral_time: Any, noise_std: Any = 0
) -> Any:
    """The noise floor 2σ²/r + G(f), in (m/s)²/Hz, of turbulence seen by r particles a second.

    Random arrivals spread the whole variance σ² evenly over all frequencies, on top of the
    turbulence's own spectrum. What `noise_std` leaves of `velocity_rms` (m/s) is the turbulence.
    """
    white = 2 * velocity_rms**2 / data_rate
    turbulence_rms = np.sqrt(velocity_rms**2 - noise_std**2)
    return white + turbulence_spectrum(frequency, turbulence_rms, integral_time)


@cache
def _poisson_gaps() -> Array:
    """Gaps between random arrivals, of mean 1: evenly spaced quantiles, in a fixed shuffle."""
    quantiles = -np.log((np.arange(N_GAPS) + 0.5) / N_GAPS)
    return np.random.default_rng(1).permutation(quantiles)


@partial(np.vectorize, otypes=[float])
def whitened_spectrum(
    frequency: float, data_rate: float, velocity_rms: float, integral_time: float, noise_std: float
) -> float:
    """What generalised least squares leaves of `sampled_spectrum`, with the same arguments.

    It has no closed form, so we work out the exact information in one long, typical run of
    arrivals. If the tone exp(2πift), whitened as the fit does it, has the sum of squares S in a
    run of duration T, the noise floor is 2·velocity_rms²·T/S.
    """
    plain = sampled_spectrum(frequency, data_rate, velocity_rms, integral_time, noise_std)
    if not integral_time:
        return plain
    time = np.r_[0, _poisson_gaps().cumsum()] / data_rate
    angle = 2 * np.pi * frequency * time
    correlation = Correlation(integral_time, (noise_std / velocity_rms) ** 2)
    tone = correlation.whiten(time, np.array([np.cos(angle), np.sin(angle)]))[0]
    information = np.sum(tone[:, 1:] ** 2) / velocity_rms**2  # the first particle starts the run
    # Whitening never loses. It seems to if the turbulence outlasts the run, and cannot gain there.
    return min(2 * time[-1] / information, plain)


def _checked_noise(noise_std: Array | None, rms: Array, integral_time: Array, whiten: bool) -> Any:
    """The white part of the scatter in m/s. If it is unknown, 0 errs on the safe side."""
    if noise_std is None:
        if whiten:
            raise ValueError(
                f"{option('whiten', True)} needs {option('noise_std')}, the white part of "
                f"{option('velocity_rms')} in m/s, and {option('integral_time')}. An analysis of a "
                f"trial record with {option('whiten', True)} reports both"
            )
        return 0
    expected = f"from 0 to {option('velocity_rms')}, of which it is the white part"
    checks.require((noise_std >= 0) & (noise_std <= rms), option("noise_std"), noise_std, expected)
    if whiten:
        can_whiten = (integral_time > 0) | (noise_std == rms)
        expected = "above 0 to whiten, unless all the scatter is white"
        checks.require(can_whiten, option("integral_time"), integral_time, expected)
    return noise_std


def plan_particles(
    *,
    frequency: Array,
    amplitude: Array,
    mean_flow: Array,
    data_rate: Array,
    velocity_rms: Array | None,
    integral_time: Array,
    noise_std: Array | None,
    whiten: bool,
    duration: Array | None,
    error: Array | None,
    coverage: Array,
) -> dict[str, Any]:
    """The variables of `ldv.plan` for one velocity per particle. See there for the arguments."""
    if velocity_rms is None:
        raise ValueError(
            f"{option('data_rate')} needs {option('velocity_rms')} too: the scatter of the "
            "particles' velocities in m/s, such as 1.5 for 5 % turbulence at 30 m/s"
        )
    data_rate = checks.positive("data_rate", data_rate)
    velocity_rms = checks.positive("velocity_rms", velocity_rms)
    integral_time = checks.at_least("integral_time", integral_time, 0)
    noise_std = _checked_noise(noise_std, velocity_rms, integral_time, whiten)

    floor = whitened_spectrum if whiten else sampled_spectrum
    wave_floor = floor(frequency, data_rate, velocity_rms, integral_time, noise_std)
    mean_floor = floor(0, data_rate, velocity_rms, integral_time, noise_std)
    shortest = np.maximum(FEWEST_PARTICLES / data_rate, FEWEST_PERIODS / frequency)
    shortest = np.maximum(shortest, FEWEST_INTEGRAL_TIMES * integral_time)
    target = {}
    if error is not None:
        needed = wave_floor * (coverage / error / amplitude) ** 2
        target["duration_needed"] = np.maximum(needed, shortest)
        if duration is None:
            duration = target["duration_needed"]
    if duration is None:
        raise ValueError(
            f"{option('data_rate')} needs {option('duration')}, to give the errors of a record, or "
            f"{option('error')}, to give the duration that reaches it"
        )
    is_long = checks.finite("duration", duration) >= shortest
    expected = (
        f"at least {np.max(shortest, initial=0):.3g} s, to hold {FEWEST_PARTICLES} particles, "
        f"{FEWEST_PERIODS} periods and {FEWEST_INTEGRAL_TIMES} integral times"
    )
    checks.require(is_long, option("duration"), duration, expected)

    wave_error = coverage * np.sqrt(wave_floor / duration) / amplitude
    mean_error = coverage * np.sqrt(mean_floor / (2 * duration))
    with np.errstate(divide="ignore"):
        mean_flow_error = mean_error / abs(mean_flow)
    return {
        "duration": duration,
        "n_particles": data_rate * duration,
        "mean_flow_error": mean_flow_error,
        "mean_flow_absolute_error": mean_error,
        "amplitude_error": wave_error,
        "phase_error": wave_error,
    } | target
