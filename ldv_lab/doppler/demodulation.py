"""The paper's demodulation: down to baseband, then a time-frequency ridge to velocity."""

import numpy as np
import scipy
import xarray as xr
from numpy.typing import ArrayLike

from ldv import model
from ldv.support import checks
from ldv.support.labels import describe
from ldv_lab.doppler.preprocess import CHUNK, Record


def to_baseband(signal: ArrayLike, *, sample_rate: float, carrier: float = 0.0) -> xr.Dataset:
    """Remove the offset and shift the carrier to zero (eqs. 6–7), as complex `signal`.

    A real record also loses its pedestal, to a high-pass at a tenth of its Doppler frequency, and
    its negative frequencies. Steady interference is notched out.
    `sample_rate` and `carrier` are in Hz; the unit of `signal` stays.
    """
    sample_rate = checks.positive_scalar("sample_rate", sample_rate)
    record = Record(signal, sample_rate, carrier)
    shifted = np.empty(record.size, complex)
    for start, chunk in record.chunks():
        turn = model.rotation(-carrier, start + np.arange(len(chunk)), sample_rate)
        shifted[start : start + CHUNK] = turn * record.scale * record.analytic(start, len(chunk))[0]
    dataset = xr.Dataset({"signal": ("sample", shifted)})
    return describe(dataset, signal=("unit of the record", "complex baseband signal"))


def demodulate(
    baseband: ArrayLike, *, sample_rate: float, fringe_spacing: float, window: int
) -> xr.Dataset:
    """Velocity (eq. 16) from the spectrogram's ridge, along `time` in s from the first sample.

    `baseband` is one complex burst, `sample_rate` in Hz and `fringe_spacing` in m. A value comes
    every `window` // 4 samples; the attributes `sample_rate` and `first_sample` suit `ldv.fit`.
    The window (at least 8 samples) averages the velocity, so keep it under an eighth of a period.
    The resulting noise is neither white nor even: the standard errors of `ldv.fit` do not hold.
    """
    samples = np.asarray(baseband)
    sample_rate = checks.positive_scalar("sample_rate", sample_rate)
    fringe_spacing = checks.positive_scalar("fringe_spacing", fringe_spacing)
    window = checks.count("window", window, 8) | 1  # odd, so that it has a middle sample
    if samples.dtype.kind != "c" or samples.ndim != 1 or len(samples) < 2 * window:
        raise ValueError(
            f"baseband must be flat, complex (see to_baseband) and at least {2 * window} samples "
            f"long, got shape {samples.shape} of {samples.dtype}"
        )
    checks.finite("baseband", np.abs(samples))
    hop, size = window // 4, scipy.fft.next_fast_len(2 * window)
    frames = np.lib.stride_tricks.sliding_window_view(samples, window)[::hop]
    spectra = scipy.fft.fft(frames * scipy.signal.windows.gaussian(window, window / 6), size)
    level = np.log(np.abs(spectra) + np.finfo(float).tiny)
    peak = level.argmax(axis=1)
    # A Gaussian window's peak is a parabola in log magnitude.
    left, top, right = (level[np.arange(len(peak)), (peak + k) % size] for k in (-1, 0, 1))
    shift = 0.5 * (right - left) / np.maximum(2 * top - left - right, 1e-12)
    cycles = ((peak + shift) / size + 0.5) % 1 - 0.5
    middle = window // 2 + hop * np.arange(len(peak))
    dataset = xr.Dataset(
        {"velocity": ("time", cycles * sample_rate * fringe_spacing)},
        {"time": middle / sample_rate},
        {"sample_rate": sample_rate / hop, "first_sample": middle[0] / hop},
    )
    return describe(dataset)
