"""The paper's model of one particle: its velocity, its position, and the light that it scatters.

The particle moves with the mean flow plus the sound, across fringes of light inside the probe
volume. Its position gives the envelope and the phase of the photodetector's signal. These are
plain formulas that check no arguments, and take numbers, arrays or DataArrays.
"""

from typing import Any

import numpy as np

from ldv.support.checks import Array

QUARTER_TURNS = np.array([1, 1j, -1, -1j])


def _split(value: Array) -> tuple[Array, Array]:
    """Split a float64 into two halves of 26 bits, whose products are exact (Veltkamp's method)."""
    scaled = (2.0**27 + 1) * value
    high = scaled - (scaled - value)
    return high, value - high


def rotation(frequency: Any, ticks: Any, tick_rate: Any = 1.0) -> Array:
    """exp(2πi·frequency·ticks/tick_rate), with both parts good to their last digits.

    Whole quarter turns are removed without rounding, so neither a late clock nor a frequency
    next to Nyquist costs precision. `ticks` are samples, or seconds if `tick_rate` is 1.
    """
    frequency, ticks = np.asarray(frequency, float), np.asarray(ticks, float)
    product = frequency * ticks
    (f_high, f_low), (t_high, t_low) = _split(frequency), _split(ticks)
    # Dekker's product: `product` + `rounding` is frequency·ticks exactly.
    rounding = (f_high * t_high - product) + f_high * t_low + f_low * t_high + f_low * t_low
    # Take off the whole turns, and then the quarter turns. A turn is `tick_rate` long.
    rest = np.fmod(product, tick_rate)
    rest = rest - np.rint(rest / tick_rate) * tick_rate
    quarters = np.rint(4 * rest / tick_rate)
    turns = ((rest - quarters * tick_rate / 4) + rounding) / tick_rate
    return QUARTER_TURNS[quarters.astype(int) & 3] * np.exp(2j * np.pi * turns)


def phase_of(phasor: Any) -> Array:
    """The argument in (−π, π], in rad."""
    angle = np.angle(phasor)
    return np.where(angle == -np.pi, np.pi, angle)


def velocity(time: Any, *, mean_flow: Any, amplitude: Any, frequency: Any, phase: Any) -> Any:
    """Particle velocity in m/s at `time` in s (eq. 8)."""
    return mean_flow + amplitude * np.cos(2 * np.pi * frequency * time + phase)


def transit_time(mean_flow: Any, probe_length: Any) -> Any:
    """Time of flight in s through a probe volume `probe_length` m long: √2·D_x/|v_c| (eq. 14).

    The factor √2 is the paper's choice of where a burst ends, since its envelope has no sharp edge.
    """
    return np.sqrt(2) * probe_length / np.abs(mean_flow)


def burst_length(mean_flow: Any, probe_length: Any, sample_rate: Any) -> Any:
    """Samples in a burst (eq. 36), to the nearest whole number."""
    return np.rint(transit_time(mean_flow, probe_length) * sample_rate).astype(int)


def noise_from_snr(amplitude: Any, snr_db: Any) -> Any:
    """Noise standard deviation, in the unit of `amplitude`, from SNR = V²/(2σ²) (eq. 24)."""
    return amplitude / np.sqrt(2) * 10.0 ** (-snr_db / 20)


def decibels(power_ratio: Any) -> Any:
    """10·log₁₀ of a ratio of powers or of variances."""
    return 10 * np.log10(power_ratio)


def displacement(
    time: Any, *, centre: Any, mean_flow: Any, amplitude: Any, frequency: Any, phase: Any
) -> Any:
    """Particle position in m along the fringes' normal; `centre` is t_q of eq. 9, in s."""
    angular = 2 * np.pi * frequency
    return mean_flow * (time - centre) + amplitude / angular * np.sin(angular * time + phase)


def envelope(position: Any, probe_length: Any) -> Any:
    """Burst amplitude over its peak (eqs. 3 and 9), at `position` in m.

    The paper leaves β open. With β = 2/probe_length the envelope is e⁻² at the ends of eq. 14.
    """
    return np.exp(-((2 * position / probe_length) ** 2))


def doppler_phase(position: Any, fringe_spacing: Any) -> Any:
    """Doppler phase in rad (eqs. 4 and 10), at `position` in m."""
    return 2 * np.pi * position / fringe_spacing
