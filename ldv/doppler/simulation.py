"""Simulated photodetector records (eqs. 2–13)."""

import numpy as np
import xarray as xr

from ldv import model, paper
from ldv.doppler.record import check_carrier
from ldv.simulate import Seed, generator
from ldv.support import checks
from ldv.support.labels import describe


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
) -> xr.Dataset:
    """A record of `n_bursts` particles that arrive at random, with the truth about each.

    Parameters
    ----------
    frequency, sample_rate, carrier, fringe_spacing, probe_length, mean_flow, amplitude, phase
        In Hz, m, m/s and rad. The mean flow has either sign, but is not 0.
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
    checks.require(
        checks.scalar("mean_flow", mean_flow) != 0, "mean_flow", mean_flow, "other than 0"
    )
    checks.require(0 <= turbulence <= 0.3, "turbulence", turbulence, "from 0 to 0.3")
    noise_std = model.noise_from_snr(1.0, checks.scalar("snr_db", snr_db))
    wave = {"amplitude": amplitude, "frequency": frequency, "phase": checks.scalar("phase", phase)}

    flows = mean_flow * (1 + turbulence * rng.standard_normal(count).clip(-3, 3))
    flight, typical = (model.transit_time(flow, probe_length) for flow in (flows, mean_flow))
    gaps = rng.exponential(mean_gap * typical, count)
    centres = flight.max() + np.cumsum(gaps) + (0 if overlaps else np.cumsum(flight) - flight / 2)
    starts, stops = (
        np.ceil((centres + side * flight / 2) * sample_rate).astype(int) for side in (-1, 1)
    )
    brightness = brightness_spread ** rng.uniform(size=count)

    size = stops.max() + int(typical * sample_rate)
    signal = rng.standard_normal(2 * size).view(complex) if iq else rng.standard_normal(size)
    signal *= noise_std
    snr, particles = np.zeros(size), np.zeros(size, np.int16)
    for start, stop, centre, flow, peak in zip(
        starts, stops, centres, flows, brightness, strict=True
    ):
        time = np.arange(start, stop) / sample_rate
        position = model.displacement(time, centre=centre, mean_flow=flow, **wave)
        envelope = peak * model.envelope(position, probe_length)
        angle = model.doppler_phase(position, fringe_spacing) + 2 * np.pi * (
            carrier * time + rng.uniform()
        )
        signal[start:stop] += envelope * (np.exp(1j * angle) if iq else pedestal + np.cos(angle))
        snr[start:stop] += envelope**2 / (2 * noise_std**2)
        particles[start:stop] += 1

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
