"""Ordinary raw records, drawn at random with their truth. `python raw_setups.py 600` scores them.

The signal is written out here, and owes nothing to the simulator or the model of `ldv`. Every
property of a set-up is drawn independently, so the seeds meet combinations that nobody has named.
"""

import sys
import warnings
from typing import NamedTuple

import numpy as np
import xarray as xr

import ldv

MOST_SAMPLES = 120_000  # a longer record gets fewer particles, to keep the tests quick
# A miss matters beyond this share of the amplitude or mean flow, or this many rad of phase.
NEGLIGIBLE = 0.005


class Setup(NamedTuple):
    """A measurement. Lengths of time are in samples, and frequencies in cycles per sample."""

    sample_rate: float = 500e3  # Hz
    fringe_spacing: float = 1e-6  # m
    iq: bool = True
    carrier: float = 0.0
    doppler: float = 0.08  # the mean flow's frequency, with its sign
    transit: float = 500  # in which the mean flow crosses the beams, between their e⁻² points
    periods: float = 2.0  # of the sound in one transit
    swing: float = 0.1  # the sound's amplitude over the mean flow
    phase: float = 0.8  # rad
    overtones: tuple = ()  # (share of the amplitude, phase) of harmonics 2, 3, …
    turbulence: float = 0.0  # the scatter of the flow between particles, over its mean
    n_particles: int = 30
    density: float = 0.2  # particles that arrive in one transit
    may_overlap: bool = False
    is_cut: bool = False  # an aperture cuts the envelope off at e⁻²
    brightness_spread: float = 0.0  # the standard deviation of the logarithm
    snr_db: float = 20.0  # at the peak of the median particle
    photon_share: float = 0.0  # of the noise power at that peak, which grows with the light
    pedestal: float = 1.0  # of a real record, in envelopes
    offset: float = 0.0
    forcing: str = "clock"  # or what else sets phase 0: "drive", "trigger" or "microphone"
    has_window: bool = False
    harmonics: int | None = None
    refine_frequency: bool = False

    @property
    def frequency(self):
        """Of the sound, in Hz."""
        return self.periods / self.transit * self.sample_rate

    @property
    def truth(self):
        mean_flow = self.doppler * self.sample_rate * self.fringe_spacing
        amplitude = self.swing * abs(mean_flow)
        return {"amplitude": amplitude, "phase": self.phase, "mean_flow": mean_flow}


def draw(rng):
    """A set-up that keeps to "Make a record that works" in docs/doppler.md."""

    def between(low, high):
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    def chance(probability):
        return bool(rng.random() < probability)

    iq, has_carrier = chance(0.5), chance(0.5)
    transit, density = between(200, 1500), between(0.05, 0.5)
    doppler = min(between(20, 100) / transit, 0.1)
    has_direction = iq or has_carrier
    overtones = [(rng.uniform(0, most), rng.uniform(-np.pi, np.pi)) for most in (0.2, 0.1)]
    return Setup(
        sample_rate=between(1e5, 1e7),
        fringe_spacing=between(1e-6, 5e-6),
        iq=iq,
        carrier=rng.uniform(0.22, 0.28) if has_carrier else 0.0,
        doppler=-doppler if has_direction and chance(0.5) else doppler,
        transit=transit,
        periods=between(0.3, 8),
        swing=between(0.01, 0.3),
        phase=rng.uniform(-np.pi, np.pi),
        overtones=tuple(overtones) if chance(0.3) else (),
        turbulence=between(0.005, 0.1) if chance(0.7) else 0.0,
        n_particles=max(int(min(between(12, 120), MOST_SAMPLES * density / transit)), 12),
        density=density,
        may_overlap=chance(0.6),
        is_cut=chance(0.3),
        brightness_spread=rng.uniform(0, 0.7),
        snr_db=rng.uniform(10, 35),
        photon_share=rng.uniform(0, 0.8) if chance(0.3) else 0.0,
        pedestal=rng.uniform(1, 2),
        offset=rng.normal(0, 2),
        forcing=str(rng.choice(["clock", "drive", "trigger", "microphone"], p=[0.55, *[0.15] * 3])),
        has_window=chance(0.2),
        harmonics=3 if chance(0.2) else None,
        refine_frequency=chance(0.2),
    )


def displacement(setup, sample):
    """How far the sound has moved a particle at these samples, in fringes."""
    angular = 2 * np.pi * setup.periods / setup.transit
    lines = enumerate([(1, setup.phase), *setup.overtones], 1)
    shape = sum(share / k * np.sin(k * angular * sample + phase) for k, (share, phase) in lines)
    return setup.swing * abs(setup.doppler) / angular * shape


def photodetector(setup, rng):
    """(the signal, each particle's sample of arrival, each particle's flow in m/s)."""
    count, transit = setup.n_particles, setup.transit
    gaps = rng.exponential(transit / setup.density, count)
    arrivals = np.cumsum(gaps if setup.may_overlap else gaps + 2 * transit) + 2 * transit
    speeds = setup.doppler * (1 + setup.turbulence * rng.standard_normal(count))
    peaks = rng.lognormal(0, setup.brightness_spread, count)
    size = int(arrivals[-1] + 3 * transit)
    fringes, light = np.zeros(size, complex), np.zeros(size)
    for arrival, speed, peak in zip(arrivals, speeds, peaks, strict=True):
        sample = np.arange(int(arrival - 2 * transit), int(arrival + 2 * transit))
        position = speed * (sample - arrival) + displacement(setup, sample)
        radii = 2 * position / (setup.doppler * transit)
        envelope = peak * np.exp(-2 * radii**2) * (np.abs(radii) < (1 if setup.is_cut else np.inf))
        turns = position + setup.carrier * sample + rng.random()
        fringes[sample] += envelope * np.exp(2j * np.pi * turns)
        light[sample] += envelope

    noise_power = 10 ** (-setup.snr_db / 10) * (1 + setup.photon_share * (light - 1))
    noise = np.sqrt(noise_power / 2) * rng.standard_normal(2 * size).view(complex)
    signal = fringes + noise + setup.offset
    if not setup.iq:
        signal = signal.real + setup.pedestal * light
    return signal, arrivals, speeds * setup.sample_rate * setup.fringe_spacing


def analyze(setup, rng, spoil=lambda signal: signal):
    """The result of `ldv.analyze` on one record of this set-up, after `spoil` has changed it."""
    signal = spoil(photodetector(setup, rng)[0])
    time = np.arange(len(signal)) / setup.sample_rate
    data = {"time": time} | ({"I": signal.real, "Q": signal.imag} if setup.iq else {"V": signal})
    options = {
        "column": "I,Q" if setup.iq else "V",
        "frequency": setup.frequency,
        "fringe_spacing": setup.fringe_spacing,
        "carrier": setup.carrier * setup.sample_rate,
        "harmonics": setup.harmonics,
        "refine_frequency": setup.refine_frequency,
    }
    if setup.has_window:  # it cuts through whatever burst is there
        options |= {"start": 0.1 * time[-1], "stop": 0.9 * time[-1]}

    def drive(time):
        return np.cos(2 * np.pi * setup.frequency * time) + rng.normal(0, 0.02, len(time))

    if setup.forcing == "drive":
        data["drive"], options["reference"] = drive(time), "drive"
    elif setup.forcing == "trigger":
        data["sync"], options["reference"] = 5.0 * (setup.frequency * time % 1 < 0.3), "sync"
    elif setup.forcing == "microphone":
        own = np.arange(0, time[-1], 1 / (rng.uniform(10, 30) * setup.frequency))
        options["reference"] = xr.DataArray(drive(own), {"time": own})
    with warnings.catch_warnings(action="ignore", category=ldv.LdvWarning):
        return ldv.analyze(data, **options)


class Outcome(NamedTuple):
    """How one set-up fared. The arrays hold the amplitude, the phase and the mean flow."""

    seed: int
    miss: np.ndarray  # estimate less truth: a share of the truth, or rad
    error: np.ndarray  # the stated error, in the same measure
    warnings: str
    refusal: str = ""

    @property
    def is_silent_miss(self):
        is_wrong = np.abs(self.miss) > np.maximum(5 * self.error, NEGLIGIBLE)
        return is_wrong.any() and not self.warnings


def outcome(seed):
    rng = np.random.default_rng(seed)
    setup = draw(rng)
    try:
        result = analyze(setup, rng)
    except ValueError as refusal:
        return Outcome(seed, np.full(3, np.nan), np.full(3, np.nan), "", str(refusal))
    truth = setup.truth
    miss = np.array([result[name].item() - value for name, value in truth.items()])
    miss[1] = np.angle(np.exp(1j * miss[1]))
    error = np.array([result[f"{name}_std"].item() for name in truth])
    scale = np.array([truth["amplitude"], 1, abs(truth["mean_flow"])])
    return Outcome(seed, miss / scale, error / scale, result.warnings.item())


def scores(outcomes):
    """The seeds that break the promise, and the shares that it limits."""
    return {
        "refused": [each.seed for each in outcomes if each.refusal],
        "silent misses": [each.seed for each in outcomes if each.is_silent_miss],
        "warned": np.mean([bool(each.warnings) for each in outcomes]),
        "within two errors": np.mean([abs(each.miss) < 2 * each.error for each in outcomes], 0),
    }


if __name__ == "__main__":
    for name, score in scores([outcome(seed) for seed in range(int(sys.argv[1]))]).items():
        print(f"{name}: {score}")
