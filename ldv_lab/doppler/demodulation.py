"""The paper's route from the signal to a velocity, which `ldv.fit` then takes.

1. `to_baseband` removes the pedestal and shifts the carrier to zero (quadrature demodulation).
2. `detection.detect_bursts` finds the bursts.
3. `demodulate` reads one burst's instantaneous frequency from the peak of its short-time Fourier
   transform, and multiplies it by the fringe spacing.

`ldv.fit_doppler` does not use this module: it fits the phase, which loses less to noise.
"""

import numpy as np
import scipy
import xarray as xr
from numpy.typing import ArrayLike

from ldv import model
from ldv.support import checks
from ldv.support.labels import describe
from ldv_lab.doppler.preprocess import CHUNK, DopplerSignal
from ldv_lab.doppler.ridge import odd


def to_baseband(signal: ArrayLike, *, sample_rate: float, carrier: float = 0.0) -> xr.Dataset:
    r"""Remove a record's offset and pedestal, and shift its carrier to zero frequency.

    Parameters
    ----------
    signal : array_like
        One real or complex (I + iQ) record in any unit, of at least 64 samples.
    sample_rate : float
        In Hz, above 0.
    carrier : float, optional
        The frequency of a particle at rest, in Hz, below sample_rate/2.

    Returns
    -------
    xarray.Dataset
        The complex `signal` along `sample`, in the record's unit. Its modulus is the envelope, and
        its angle is the Doppler phase.

    Notes
    -----
    This is the step from eq. 6 to eq. 7 of Simon et al. (2008), with both quadratures kept:

    .. math::

        A(t) \left[ M + \cos(2\pi F_B t + \phi(t)) \right] \;\to\; A(t)\, e^{j\phi(t)}.

    A real record loses its negative frequencies, and its pedestal :math:`M A(t)` to a high-pass
    that is placed where the pedestal's spectrum ends. In any record, spikes are blanked, and steady
    interference outside the band of the bursts is notched out.

    Examples
    --------
    >>> import ldv, numpy as np
    >>> time = np.arange(-2000, 2000) / 350e3
    >>> burst = np.exp(-((time / 1e-3) ** 2)) * (1 + np.cos(2 * np.pi * 60e3 * time + 0.5))
    >>> peak = ldv.doppler.to_baseband(burst, sample_rate=350e3, carrier=52.5e3).signal[2000].item()
    >>> print(f"envelope {abs(peak):.2f}, phase {np.angle(peak):.2f} rad")
    envelope 1.00, phase 0.50 rad
    """
    sample_rate = checks.positive_scalar("sample_rate", sample_rate)
    record = DopplerSignal(signal, sample_rate, carrier)
    baseband = np.empty(record.size, complex)
    for start, chunk in record.chunks():
        oscillator = model.rotation(-carrier, start + np.arange(len(chunk)), sample_rate)
        analytic = record.analytic(start, len(chunk))[0]
        baseband[start : start + CHUNK] = oscillator * record.scale * analytic
    dataset = xr.Dataset({"signal": ("sample", baseband)})
    return describe(dataset, signal=("unit of the record", "complex baseband signal"))


def demodulate(
    baseband: ArrayLike, *, sample_rate: float, fringe_spacing: float, window: int
) -> xr.Dataset:
    r"""The velocity along one burst, from the peak of its spectrogram.

    Parameters
    ----------
    baseband : array_like
        One complex burst from `to_baseband`, at least two windows long.
    sample_rate, fringe_spacing : float
        In Hz and m, above 0.
    window : int
        Samples in each frame, at least 8; an even number is raised by one. The window averages the
        velocity, so keep it under an eighth of the sound's period.

    Returns
    -------
    xarray.Dataset
        `velocity` in m/s along `time`, in s from the first sample, with a value every quarter of a
        window. The attributes `sample_rate` and `first_sample` suit `ldv.fit`.

    Notes
    -----
    The velocity is the fringe spacing :math:`i` times the Doppler frequency (Simon et al. 2008,
    eq. 16), which is read from the short-time Fourier transform :math:`X` with a Gaussian window:

    .. math::

        v(t) = i \, \operatorname*{arg\,max}_f |X(t, f)|.

    The noise of this velocity is neither white nor of even size, so the standard errors that
    `ldv.fit` gives for it do not hold.

    Examples
    --------
    >>> import ldv, numpy as np
    >>> tone = np.exp(2j * np.pi * 50e3 * np.arange(100) / 350e3)
    >>> found = ldv.doppler.demodulate(tone, sample_rate=350e3, fringe_spacing=1e-6, window=49)
    >>> print(found.velocity.values.round(4))
    [0.05 0.05 0.05 0.05 0.05]
    """
    samples = np.asarray(baseband)
    sample_rate = checks.positive_scalar("sample_rate", sample_rate)
    fringe_spacing = checks.positive_scalar("fringe_spacing", fringe_spacing)
    window = odd(checks.count("window", window, 8))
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
    # A Gaussian window's peak is a parabola in log magnitude, so three bins give its exact place.
    left, top, right = (level[np.arange(len(peak)), (peak + k) % size] for k in (-1, 0, 1))
    shift = 0.5 * (right - left) / np.maximum(2 * top - left - right, 1e-12)
    cycles_per_sample = ((peak + shift) / size + 0.5) % 1 - 0.5
    middle = window // 2 + hop * np.arange(len(peak))
    dataset = xr.Dataset(
        {"velocity": ("time", cycles_per_sample * sample_rate * fringe_spacing)},
        {"time": middle / sample_rate},
        {"sample_rate": sample_rate / hop, "first_sample": middle[0] / hop},
    )
    return describe(dataset)
