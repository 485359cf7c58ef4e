"""Simulated photodetector records (eqs. 2–13)."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from ldv import model, paper
from ldv.simulate import Seed, generator
from ldv.support import checks
from ldv.support.labels import describe
from ldv_lab.doppler.preprocess import check_carrier

STRAY_LIGHT = 0.02  # of the dimmest particle's: what photon noise has between bursts


def simulate_record(
    n_bursts: int,
    *,
    frequency: float,
    sample_rate: float,
    fringe_spacing: float,
    mean_flow: float,
    amplitude: float,
    phase: float,
    snr_db: float,
    seed: Seed,
    carrier: float = 0.0,
    iq: bool = True,
    probe_length: float = paper.PROBE_LENGTH,
    pedestal: float = 1.0,
    turbulence: float = 0.0,
    brightness_spread: float = 1.0,
    mean_gap: float = 2.0,
    overlaps: bool = False,
    harmonics: Sequence[float] = (),
    cross_flow: float = 0.0,
    photon_noise: bool = False,
    interference: Sequence[tuple[float, float]] = (),
) -> xr.Dataset:
    """A record of `n_bursts` particles that arrive at random, with the truth about each.

    Parameters
    ----------
    frequency, sample_rate, carrier, fringe_spacing, probe_length, mean_flow, amplitude, phase
        In Hz, m, m/s and rad. The mean flow has either sign, and is 0 only with a cross flow.
    snr_db
        Signal power over noise power at the envelope's peak, for the dimmest particle.
    iq, pedestal
        Complex I/Q, or a real signal whose fringes ride on `pedestal` (M of eq. 2) envelopes.
    turbulence
        Standard deviation of the mean flow between particles, over its mean; 0 to 0.3.
    brightness_spread
        Peak amplitudes lie between 1 and this, evenly on a log scale.
    mean_gap, overlaps
        Gaps are exponential, with this mean in times of flight. They run from one burst's end to
        the next one's start or, if `overlaps`, between centres.
    harmonics
        The amplitudes of orders 2, 3, … over that of the wave. Order k has k times its phase.
    cross_flow
        In m/s, along the fringes. It carries a particle through the probe, but shifts no frequency.
    photon_noise
        Count photons in place of adding noise: the variance follows the light, and `snr_db` holds
        at the peak. It needs a real signal with a `pedestal` of at least 1.
    interference
        (frequency in Hz, amplitude over the dimmest particle's) of each steady line.

    Returns
    -------
    `signal` and its noiseless `snr` (a ratio) along `sample`; along `burst`: `burst_time`,
    `burst_start`, `burst_stop`, `mean_flow`, `brightness` and `isolated`.
    """
    count, rng = checks.count("n_bursts", n_bursts, 1), generator(seed)
    checks.below_nyquist(frequency, sample_rate)
    check_carrier(carrier, sample_rate, not iq)
    for name, value in {
        "fringe_spacing": fringe_spacing,
        "probe_length": probe_length,
        "mean_gap": mean_gap,
    }.items():
        checks.positive_scalar(name, value)
    checks.at_least("amplitude", amplitude, 0)
    checks.at_least("brightness_spread", brightness_spread, 1)
    speed = np.hypot(checks.scalar("mean_flow", mean_flow), checks.scalar("cross_flow", cross_flow))
    checks.require(speed != 0, "mean_flow", mean_flow, "other than 0")
    shares = checks.finite("harmonics", harmonics)
    lines = checks.finite("interference", interference)
    if shares.ndim != 1 or (lines.size and lines.shape[1:] != (2,)):
        raise ValueError(
            "harmonics must be a list of numbers and interference a list of pairs, got shapes "
            f"{shares.shape} and {lines.shape}"
        )
    if photon_noise and (iq or pedestal < 1):
        raise ValueError(f"photon_noise needs iq=False and pedestal ≥ 1, got {iq} and {pedestal}")
    checks.require(0 <= turbulence <= 0.3, "turbulence", turbulence, "from 0 to 0.3")
    noise_std = model.noise_from_snr(1.0, checks.scalar("snr_db", snr_db))
    wave = {"amplitude": amplitude, "frequency": frequency, "phase": checks.scalar("phase", phase)}

    flows = mean_flow * (1 + turbulence * rng.standard_normal(count).clip(-3, 3))
    flight, typical = (
        model.transit_time(flow, probe_length) for flow in (np.hypot(flows, cross_flow), speed)
    )
    gaps = rng.exponential(mean_gap * typical, count)
    centres = flight.max() + np.cumsum(gaps) + (0 if overlaps else np.cumsum(flight) - flight / 2)
    starts, stops = (
        np.ceil((centres + side * flight / 2) * sample_rate).astype(int) for side in (-1, 1)
    )
    brightness = brightness_spread ** rng.uniform(size=count)

    size = stops.max() + int(typical * sample_rate)
    signal = rng.standard_normal(2 * size).view(complex) if iq else rng.standard_normal(size)
    signal *= 0 if photon_noise else noise_std
    snr, particles = np.zeros(size), np.zeros(size, np.int16)
    for start, stop, centre, flow, peak in zip(
        starts, stops, centres, flows, brightness, strict=True
    ):
        time = np.arange(start, stop) / sample_rate
        position = model.displacement(time, centre=centre, mean_flow=flow, **wave)
        for order, share in enumerate(shares, 2):
            own = {"amplitude": share * amplitude, "frequency": order * frequency}
            position += model.displacement(time, centre=0, mean_flow=0, phase=order * phase, **own)
        envelope = peak * model.envelope(
            np.hypot(position, cross_flow * (time - centre)), probe_length
        )
        angle = model.doppler_phase(position, fringe_spacing) + 2 * np.pi * (
            carrier * time + rng.uniform()
        )
        signal[start:stop] += envelope * (np.exp(1j * angle) if iq else pedestal + np.cos(angle))
        light = envelope + STRAY_LIGHT if photon_noise else 1
        snr[start:stop] += envelope**2 / (2 * noise_std**2 * light)
        particles[start:stop] += 1
    if photon_noise:
        photon = noise_std**2 / pedestal  # what one of them adds to the signal
        signal = photon * rng.poisson((signal.clip(0) + STRAY_LIGHT * pedestal) / photon)
    for line, height in lines:
        turn = model.rotation(line, np.arange(size), sample_rate)
        signal += height * (turn if iq else turn.real)

    truth = {
        "burst_time": centres,
        "burst_start": starts,
        "burst_stop": stops,
        "mean_flow": flows,
        "brightness": brightness,
        "isolated": [
            particles[a:b].max(initial=0) == 1 for a, b in zip(starts, stops, strict=True)
        ],
    }
    variables = {"signal": ("sample", signal), "snr": ("sample", snr)}
    return describe(
        xr.Dataset(variables | {name: ("burst", values) for name, values in truth.items()}),
        signal=("1", "photodetector signal"),
        snr=("1", "signal power over noise power"),
        brightness=("1", "peak of the envelope"),
        isolated=("1", "no other particle is in the probe volume meanwhile"),
    )
