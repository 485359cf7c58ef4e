"""The Cramér-Rao bound at signal level.

Noise: white and Gaussian, on the photodetector signal. Unknown: the Doppler phase's constant,
mean flow, amplitude, phase, and the shape of the envelope, which therefore tells nothing.
"""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from ldv import model
from ldv.support import checks
from ldv.support.labels import describe


def crb_signal(
    time: ArrayLike,
    snr: ArrayLike,
    *,
    frequency: float,
    fringe_spacing: float,
    amplitude: float,
    phase: float,
    iq: bool = True,
) -> xr.Dataset:
    """Lowest variances that one burst's Doppler signal allows; the result is that of `ldv.crb`.

    Parameters
    ----------
    time, snr
        Flat, at least 4 samples: each sample's time in s, and its signal power over noise power
        as a ratio. With envelope A that is A²/σ² for I/Q (σ² of both parts), A²/2σ² if real.
    frequency, fringe_spacing, amplitude, phase
        In Hz, m, m/s and rad; the first three above 0.
    iq
        Whether the record is complex. A real one has half the numbers, and twice the bound.

    Notes
    -----
    J = Σ snr·g·gᵀ for each real channel, with g the gradient of the Doppler phase.
    """
    times, ratio = checks.finite("time", time), checks.at_least("snr", snr, 0)
    if times.ndim != 1 or times.shape != ratio.shape or np.count_nonzero(ratio) < 4:
        raise ValueError(
            "time and snr must be flat and alike, with at least 4 samples of signal, "
            f"got shapes {times.shape} and {ratio.shape}"
        )
    frequency = checks.positive_scalar("frequency", frequency)
    wave = model.rotation(frequency, times) * np.exp(1j * checks.scalar("phase", phase))
    swing = wave / (2 * np.pi * frequency)
    size = checks.positive_scalar("amplitude", amplitude)
    position = [np.ones_like(times), times - times.mean(), swing.imag, size * swing.real]
    gradient = model.doppler_phase(
        np.array(position), checks.positive_scalar("fringe_spacing", fringe_spacing)
    )
    root = np.linalg.inv(np.linalg.qr((gradient * np.sqrt((2 if iq else 1) * ratio)).T, mode="r"))
    names = ["mean_flow_var", "amplitude_var", "phase_var"]
    return describe(xr.Dataset(dict(zip(names, np.sum(root**2, axis=1)[1:], strict=True))))
