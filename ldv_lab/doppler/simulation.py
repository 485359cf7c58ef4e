"""Simulated photodetector records, whose truth is known (the paper's eqs. 2–13).

1. Particles arrive at random, each with its own mean flow and brightness.
2. A particle's position is its mean flow's path plus the sound's displacement. The position sets
   both the envelope and the Doppler phase, and the burst is cut off after its time of flight.
3. The bursts are added to white noise, or turned into counts of photons.

The options beyond the paper (overlaps, harmonics, a cross flow, photon noise, interference) are
there to break the model that the fit assumes.
"""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from ldv import model, paper
from ldv.simulate import Seed, generator
from ldv.support import checks
from ldv.support.checks import Array
from ldv.support.labels import describe
from ldv.support.warning_types import option
from ldv_lab.doppler.preprocess import check_carrier

STRAY_LIGHT = 0.02  # of the dimmest particle's light; it gives photon noise between the bursts too
MOST_TURBULENCE = 0.3  # flows are drawn within 3 standard deviations, so none stops or turns back


def _check_disturbances(
    harmonics: Sequence[float], interference: Sequence[tuple[float, float]]
) -> tuple[Array, Array]:
    """Both as arrays: a share for each harmonic, and a row for each line of interference."""
    shares = checks.finite("harmonics", harmonics)
    lines = checks.finite("interference", interference)
    if shares.ndim != 1 or (lines.size and lines.shape[1:] != (2,)):
        raise ValueError(
            "harmonics must be a list of numbers and interference a list of pairs, got shapes "
            f"{shares.shape} and {lines.shape}"
        )
    return shares, lines


def _position(time: Array, centre: float, flow: float, wave: dict, shares: Array) -> Array:
    """A particle's position in m, under the `wave` and its harmonics of these `shares`."""
    position = model.displacement(time, centre=centre, mean_flow=flow, **wave)
    for order, share in enumerate(shares, 2):
        position += model.displacement(
            time,
            centre=0,
            mean_flow=0,
            amplitude=share * wave["amplitude"],
            frequency=order * wave["frequency"],
            phase=order * wave["phase"],
        )
    return position


def _count_photons(
    light: Array, pedestal: float, noise_std: float, rng: np.random.Generator
) -> Array:
    """The noise-free `light` with Poisson noise, which is `noise_std` at the level `pedestal`."""
    photon = noise_std**2 / pedestal  # what one photon adds to the signal
    return photon * rng.poisson((light.clip(0) + STRAY_LIGHT * pedestal) / photon)


def _is_isolated(starts: Array, stops: Array, size: int) -> list[bool]:
    """Whether each burst shares none of its samples with another, in a record of `size`."""
    n_particles = np.zeros(size, np.int16)
    spans = [slice(start, stop) for start, stop in zip(starts, stops, strict=True)]
    for span in spans:
        n_particles[span] += 1
    return [n_particles[span].max(initial=0) == 1 for span in spans]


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
    r"""A record of `n_bursts` particles that arrive at random, with the truth about each.

    Parameters
    ----------
    n_bursts : int
        The number of particles, at least 1.
    frequency, sample_rate : float
        Of the sound and of the record, in Hz, with 0 < frequency < sample_rate/2.
    fringe_spacing : float
        In m, above 0.
    mean_flow, amplitude, phase : float
        In m/s, m/s and rad. The mean flow has either sign, and is 0 only with a cross flow.
    snr_db : float
        Signal power over noise power at the envelope's peak, for the dimmest particle.
    seed : int, numpy.random.SeedSequence or numpy.random.Generator
        The same seed gives the same record.
    carrier : float, optional
        The frequency of a particle at rest, in Hz, below sample_rate/2.
    iq : bool, optional
        Whether the record is complex (I + iQ) or real.
    probe_length : float, optional
        Of the probe volume along the flow, in m. The default is the paper's.
    pedestal : float, optional
        A real signal's fringes ride on this many envelopes (M below).
    turbulence : float, optional
        Standard deviation of the mean flow between particles, over its mean; 0 to 0.3.
    brightness_spread : float, optional
        Peak amplitudes lie between 1 and this, evenly on a log scale.
    mean_gap : float, optional
        The mean of the exponential gaps from one burst's end to the next one's start, in times of
        flight.
    overlaps : bool, optional
        Count the gaps between centres, so that particles arrive independently. The probe then
        holds 1/`mean_gap` particles on average.
    harmonics : sequence of float, optional
        The amplitudes of orders 2, 3, … over that of the wave. Order k has k times its phase.
    cross_flow : float, optional
        In m/s, along the fringes. It carries a particle through the probe, but shifts no frequency.
    photon_noise : bool, optional
        Count photons in place of adding noise: the variance follows the light, and `snr_db` holds
        at the peak. It needs a real signal with a `pedestal` of at least 1.
    interference : sequence of (float, float), optional
        (frequency in Hz, amplitude over the dimmest particle's) of each steady line.

    Returns
    -------
    xarray.Dataset
        Along `sample`: `signal` and its true `snr`, as a ratio. Along `burst`: `burst_time` in s,
        `burst_start` and `burst_stop` in samples, `mean_flow` in m/s, `brightness` and `isolated`.

    Notes
    -----
    A particle of brightness :math:`K` at the position :math:`d(t)` adds this to a real record
    (Simon et al. 2008, eqs. 2–13):

    .. math::

        s(t) = K e^{-(2d/D_x)^2} \left[ M + \cos(2\pi F_B t + 2\pi d/i + \phi_0) \right],
        \qquad d(t) = v_c (t - t_q) + \frac{V_{ac}}{2\pi F_{ac}} \sin(2\pi F_{ac} t + \phi_{ac}).

    :math:`D_x` is the probe's length, :math:`F_B` the carrier and :math:`i` the fringe spacing, and
    :math:`\phi_0` is random. An I/Q record has a complex exponential in place of the bracket. The
    burst lasts :math:`\sqrt{2} D_x / v_c` (eq. 14).

    Examples
    --------
    >>> import ldv
    >>> record = ldv.doppler.simulate_record(
    ...     3, frequency=500, sample_rate=350e3, fringe_spacing=1e-6,
    ...     mean_flow=0.05, amplitude=0.005, phase=0.8, snr_db=20, seed=1,
    ... )
    >>> print(record.signal.dtype, (record.burst_stop - record.burst_start).values)
    complex128 [990 990 990]
    """
    count, rng = checks.count("n_bursts", n_bursts, 1), generator(seed)
    checks.below_nyquist(frequency, sample_rate)
    check_carrier(carrier, sample_rate, not iq)
    checks.positive_scalar("fringe_spacing", fringe_spacing)
    checks.positive_scalar("probe_length", probe_length)
    checks.positive_scalar("mean_gap", mean_gap)
    checks.at_least("amplitude", amplitude, 0)
    checks.at_least("brightness_spread", brightness_spread, 1)
    speed = np.hypot(checks.scalar("mean_flow", mean_flow), checks.scalar("cross_flow", cross_flow))
    checks.require(speed != 0, "mean_flow", mean_flow, "other than 0")
    shares, lines = _check_disturbances(harmonics, interference)
    if photon_noise and (iq or pedestal < 1):
        raise ValueError(
            f"{option('photon_noise')} needs {option('iq', False)} and {option('pedestal')} ≥ 1, "
            f"got {iq} and {pedestal}"
        )
    is_allowed = 0 <= turbulence <= MOST_TURBULENCE
    checks.require(is_allowed, "turbulence", turbulence, f"from 0 to {MOST_TURBULENCE}")
    noise_std = model.noise_from_snr(1.0, checks.scalar("snr_db", snr_db))
    wave = {"amplitude": amplitude, "frequency": frequency, "phase": checks.scalar("phase", phase)}

    # The particles: their flows, their times of flight, and when they pass the centre.
    flows = mean_flow * (1 + turbulence * rng.standard_normal(count).clip(-3, 3))
    flights = model.transit_time(np.hypot(flows, cross_flow), probe_length)
    usual_flight = model.transit_time(speed, probe_length)
    centres = flights.max() + np.cumsum(rng.exponential(mean_gap * usual_flight, count))
    if not overlaps:  # each particle waits until the one before it has left
        centres += np.cumsum(flights) - flights / 2
    starts = np.ceil((centres - flights / 2) * sample_rate).astype(int)
    stops = np.ceil((centres + flights / 2) * sample_rate).astype(int)
    brightness = brightness_spread ** rng.uniform(size=count)

    # The noise is drawn even for photon counts, so that a seed gives the same particles either way.
    size = stops.max() + int(usual_flight * sample_rate)
    signal = rng.standard_normal(2 * size).view(complex) if iq else rng.standard_normal(size)
    signal *= 0 if photon_noise else noise_std
    snr = np.zeros(size)
    for start, stop, centre, flow, peak in zip(
        starts, stops, centres, flows, brightness, strict=True
    ):
        time = np.arange(start, stop) / sample_rate
        position = _position(time, centre, flow, wave, shares)
        from_centre = np.hypot(position, cross_flow * (time - centre))
        envelope = peak * model.envelope(from_centre, probe_length)
        carrier_phase = 2 * np.pi * (carrier * time + rng.uniform())
        angle = model.doppler_phase(position, fringe_spacing) + carrier_phase
        signal[start:stop] += envelope * (np.exp(1j * angle) if iq else pedestal + np.cos(angle))
        noise_factor = envelope + STRAY_LIGHT if photon_noise else 1
        snr[start:stop] += envelope**2 / (2 * noise_std**2 * noise_factor)
    if photon_noise:
        signal = _count_photons(signal, pedestal, noise_std, rng)
    for line_frequency, height in lines:
        line = model.rotation(line_frequency, np.arange(size), sample_rate)
        signal += height * (line if iq else line.real)

    dataset = xr.Dataset(
        {
            "signal": ("sample", signal),
            "snr": ("sample", snr),
            "burst_time": ("burst", centres),
            "burst_start": ("burst", starts),
            "burst_stop": ("burst", stops),
            "mean_flow": ("burst", flows),
            "brightness": ("burst", brightness),
            "isolated": ("burst", _is_isolated(starts, stops, size)),
        }
    )
    return describe(
        dataset,
        signal=("1", "photodetector signal"),
        snr=("1", "signal power over noise power"),
        brightness=("1", "peak of the envelope"),
        isolated=("1", "no other particle is in the probe volume meanwhile"),
    )
