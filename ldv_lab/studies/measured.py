"""The fits on other people's measurements, which are not part of this project.

They come from the GitHub repositories zam7/CoastalEngineering (flume), EU97/Aero-Messure
(turbulence), Baptiste-Ch/TP-3-Laser-Doppler-Anemometry (photodetector) and
acconeer/acconeer-python-exploration (radar).
"""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
import scipy
import xarray as xr

from ldv.support.checks import Array
from ldv.support.labels import describe
from ldv_lab.lab.analysis import analyze
from ldv_lab.studies.conditions import run

# Depth in m: the file and its column of horizontal velocity. A paddle makes waves at 1 Hz.
FLUME = {
    0.075: ("flume-75mm-R.csv", "u_ms"),
    0.100: ("flume-100mm.dat", 4),
    0.175: ("flume-175mm.dat", 4),
}
WATER_DEPTH, WAVENUMBER = 0.195, 5.184  # m, 1/m
# Unforced flows: the file, its lines of header, and its column of velocity. Times are in ms.
TURBULENCE = {
    "steady": ("dantec-steady.txt", 6, 2),
    "with outliers": ("dantec-outliers.txt", 6, 2),
    "turbulent": ("lda-headerless.txt", 0, 3),
}
# The same, for the whitened fit. The last three have a long integral time.
WHITENED = TURBULENCE | {f"point {k}": (f"turbulent/point{k}.txt", 0, 3) for k in (1, 2, 3)}
# Unforced raw records of 1 s, and their speeds in m/s from a spectrogram, good to about 6 %.
SPEEDS = {
    "D120": 0.0111,
    "x23": 0.0179,
    "D210": 0.0188,
    "x72": 0.0299,
    "D420": 0.0338,
    "x42": 0.0342,
    "D882": 0.0569,
}
RATE, FRINGE_SPACING = 200e3, 4.22e-6  # Hz, m


def _quietly(path: Path, **arguments: Any) -> xr.Dataset:
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        return analyze(path, **arguments)


def flume(folder: Path) -> dict[str, Any]:
    """The water wave's amplitude and its error in m/s at each depth, as dataset variables."""
    results = [
        _quietly(folder / name, frequency=1, column=column, time_unit="s")
        for name, column in FLUME.values()
    ]
    names = ("amplitude", "amplitude_std")
    found = {f"flume_{name}": ("depth", [each[name].item() for each in results]) for name in names}
    return found | {"depth": list(FLUME)}


def _particles(folder: Path, name: str) -> tuple[Array, Array]:
    """The times in s and the velocities in m/s of one unforced flow."""
    file, skip, column = WHITENED[name]
    time, values = np.loadtxt(folder / file, skiprows=skip, usecols=(1, column), encoding="utf-8").T
    return time / 1e3, values


def turbulence(folder: Path, name: str, n_frequencies: int) -> tuple[float, float]:
    """(share of false tones, share of added tones within two errors) in one unforced flow."""
    time, values = _particles(folder, name)
    size = scipy.stats.iqr(values)
    alarms, hits = [], []
    for frequency in np.linspace(5, 803, n_frequencies) / np.ptp(time):
        alarms.append(run({"t": time, "u": values}, frequency=frequency)[0].tone_detected)
        forced = values + size * np.cos(2 * np.pi * frequency * time + 1)
        result = run({"t": time, "u": forced}, frequency=frequency)[0]
        hits.append(abs(result.amplitude - size) < 2 * result.amplitude_std)
    return float(np.mean(alarms)), float(np.mean(hits))


def whitening(folder: Path, name: str, n_frequencies: int) -> tuple[float, float]:
    """(the plain error over the whitened one, the share of whitened fits within two errors).

    Tones from 250 to 750 Hz are added to one unforced flow. Amplitude and phase both count.
    """
    time, values = _particles(folder, name)
    size, misses, errors = scipy.stats.iqr(values), [], []
    for frequency in np.linspace(250, 750, n_frequencies):
        data = {"t": time, "u": values + size * np.cos(2 * np.pi * frequency * time)}
        plain, white = (run(data, frequency=frequency, whiten=each)[0] for each in (False, True))
        misses.append([[each.amplitude / size - 1, each.phase] for each in (plain, white)])
        errors.append([white.amplitude_std / size, white.phase_std])
    of_plain, of_white = np.array(misses).swapaxes(0, 1)
    gain = np.linalg.norm(of_plain) / np.linalg.norm(of_white)
    return float(gain), float(np.mean(np.abs(of_white) < 2 * np.array(errors)))


def with_sound(signal: Array, amplitude: float, frequency: float, phase: float) -> Array:
    """A real record whose Doppler band, 1.5 to 30 kHz, is modulated as by this sound (SI units)."""
    bins = scipy.fft.fftfreq(len(signal), 1 / RATE)
    band = scipy.fft.ifft(2 * scipy.fft.fft(signal) * ((bins > 1.5e3) & (bins < 30e3)))
    angle = 2 * np.pi * frequency * np.arange(len(signal)) / RATE + phase
    return (
        signal + (band * np.expm1(1j * amplitude / FRINGE_SPACING / frequency * np.sin(angle))).real
    )


def photodetector(folder: Path, name: str, n_frequencies: int, seed: int) -> list[float]:
    """Score one raw record: as it is at 30 to 3000 Hz, and with a sound added at 125 to 1000 Hz.

    Returns its lowest and highest speed in m/s, the share of false tones, the share of added
    sounds within two errors, and the worst miss in errors.
    """
    rng = np.random.default_rng([seed, list(SPEEDS).index(name)])
    signal = np.load(folder / "raw" / f"{name}.npy").astype(float)
    setup = {"sample_rate": RATE, "fringe_spacing": FRINGE_SPACING}
    speeds, alarms, misses = [], [], []
    # How far along the logarithmic range each frequency lies: one at random in each equal step.
    places = (np.arange(n_frequencies) + rng.random(n_frequencies)) / n_frequencies
    for k, share in enumerate(places):
        result = run({"signal": signal}, frequency=30 * 100**share, **setup)[0]
        speeds.append(result.mean_flow.item())
        alarms.append(result.tone_detected.item())
        amplitude, frequency = (1.58e-3, 5e-3)[k % 2], 125 * 8**share
        forced = with_sound(signal, amplitude, frequency, rng.uniform(-np.pi, np.pi))
        result = run({"signal": forced}, frequency=frequency, **setup)[0]
        misses.append(abs(result.amplitude.item() - amplitude) / result.amplitude_std.item())
    shares = np.mean([alarms, np.less(misses, 2)], axis=1)
    return [min(speeds), max(speeds), *shares, max(misses)]


def measure(folder: Path, turbulence_trials: int, raw_trials: int, seed: int) -> xr.Dataset:
    """All scores, from the files in `folder`; each trial is at a frequency of its own."""
    flows = np.array([turbulence(folder, name, turbulence_trials) for name in TURBULENCE])
    gains = np.array([whitening(folder, name, max(turbulence_trials // 2, 1)) for name in WHITENED])
    raw = np.array([photodetector(folder, name, raw_trials, seed) for name in SPEEDS])
    radar = _quietly(folder / "radar-iq.csv", frequency=165.563, fringe_spacing=2.4776e-3)
    by_flow = {
        "flow_false_tones": ("1", "share of frequencies at which a tone is detected"),
        "flow_coverage": ("1", "share of added tones whose amplitude is within two errors"),
    }
    by_record = {
        "lowest_speed": ("m/s", "lowest mean flow, over the frequencies asked for"),
        "highest_speed": ("m/s", "highest mean flow, over the frequencies asked for"),
        "raw_false_tones": by_flow["flow_false_tones"],
        "raw_coverage": by_flow["flow_coverage"],
        "worst_miss": ("1", "largest miss of an added sound's amplitude, in errors"),
    }
    variables = flume(folder) | {"radar_amplitude": radar.amplitude.item()}
    variables |= {name: ("flow", column) for name, column in zip(by_flow, flows.T, strict=True)}
    variables |= {name: ("record", column) for name, column in zip(by_record, raw.T, strict=True)}
    variables["whitening_gain"] = "whitened_flow", gains[:, 0]
    variables["whitened_coverage"] = "whitened_flow", gains[:, 1]
    coords = {"flow": list(TURBULENCE), "whitened_flow": list(WHITENED), "record": list(SPEEDS)}
    dataset = xr.Dataset(variables | {"speed": ("record", list(SPEEDS.values()))}, coords)
    return describe(
        dataset.assign(flume_theory=_linear_theory(dataset.flume_amplitude)),
        depth=("m", "depth below the still surface"),
        flume_amplitude=("m/s", "amplitude of the horizontal velocity"),
        flume_theory=("m/s", "the same by linear wave theory, scaled to the measurements"),
        radar_amplitude=("m/s", "amplitude of a vibrating target"),
        flow=("1", "unforced flow"),
        whitened_flow=("1", "unforced flow"),
        whitening_gain=("1", "error of an added tone: the plain fit's over the whitened one's"),
        whitened_coverage=("1", "share of whitened amplitudes and phases within two errors"),
        record=("1", "raw photodetector record"),
        speed=("m/s", "speed from a spectrogram"),
        **by_flow | by_record,
    )


def _linear_theory(amplitude: xr.DataArray) -> xr.DataArray:
    """Airy's profile, cosh k(h − depth), scaled to the measured `amplitude` along `depth`."""
    shape = xr.ufuncs.cosh(WAVENUMBER * (WATER_DEPTH - amplitude.depth))
    return shape * (amplitude / shape).mean()
