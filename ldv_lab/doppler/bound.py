"""The Cramér-Rao bound at signal level: the best that any use of one burst's signal can do.

The paper's bound takes a velocity with white noise as given. This one starts a step earlier, with
white Gaussian noise on the photodetector's signal. The unknowns are the Doppler phase's constant,
the mean flow, and the wave's amplitude and phase. The envelope's shape is taken as unknown too, so
only the Doppler phase carries information.
"""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from ldv import model
from ldv.support import checks
from ldv.support.checks import Array
from ldv.support.labels import describe


def signal_variances(
    time: Array,
    snr: Array,
    *,
    frequency: float,
    fringe_spacing: float,
    amplitude: float,
    phase: float,
    iq: bool,
) -> dict[str, float]:
    """The numbers of `crb_signal`, in its units, for arguments that are known to be valid."""
    # The position is constant + flow·t + amplitude·Im(swing). These are its four derivatives.
    swing = model.rotation(frequency, time) * np.exp(1j * phase) / (2 * np.pi * frequency)
    derivatives = [np.ones_like(time), time - time.mean(), swing.imag, amplitude * swing.real]
    gradient = model.doppler_phase(np.array(derivatives), fringe_spacing)
    weighted = gradient * np.sqrt((2 if iq else 1) * snr)
    # The Fisher matrix is RᵀR for the R of a QR decomposition. Inverting R in its place keeps the
    # digits that a short burst's nearly parallel derivatives would lose.
    inverse_root = np.linalg.inv(np.linalg.qr(weighted.T, mode="r"))
    _, flow_var, amplitude_var, phase_var = np.sum(inverse_root**2, axis=1)
    return {"mean_flow_var": flow_var, "amplitude_var": amplitude_var, "phase_var": phase_var}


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
    r"""The lowest variances that one burst's Doppler signal allows an unbiased estimate.

    Parameters
    ----------
    time, snr : array_like
        Flat, at least 4 samples: each sample's time in s, and its signal power over noise power
        as a ratio. With envelope A that is A²/σ² for I/Q (σ² of both parts), A²/2σ² if real.
    frequency, fringe_spacing : float
        Of the sound in Hz, and in m. Both are above 0.
    amplitude, phase : float
        Of the acoustic velocity, in m/s (above 0) and rad.
    iq : bool, optional
        Whether the record is complex. A real one has half the numbers, and twice the bound.

    Returns
    -------
    xarray.Dataset
        `mean_flow_var` and `amplitude_var` in (m/s)², and `phase_var` in rad², as from `ldv.crb`.

    Notes
    -----
    The bounds are the diagonal of the inverse of the Fisher matrix

    .. math::

        J = c \sum_n \mathrm{SNR}_n \, g_n g_n^T,

    where :math:`g_n` is the gradient of the Doppler phase (Simon et al. 2008, eqs. 4 and 10) at
    sample :math:`n`, and :math:`c` is 2 for I/Q and 1 for a real record. The notebook
    `40_pooled_bounds` derives it.

    Examples
    --------
    A burst of 2 ms at a steady 10 dB gives an amplitude of 5 mm/s to this many mm/s:

    >>> import ldv, numpy as np
    >>> bound = ldv.doppler.crb_signal(
    ...     np.arange(700) / 350e3, np.full(700, 10.0),
    ...     frequency=500, fringe_spacing=1e-6, amplitude=0.005, phase=0.8,
    ... )
    >>> print(f"{1e3 * np.sqrt(bound.amplitude_var):.4f}")
    0.0079
    """
    times, ratio = checks.finite("time", time), checks.at_least("snr", snr, 0)
    if times.ndim != 1 or times.shape != ratio.shape or np.count_nonzero(ratio) < 4:
        raise ValueError(
            "time and snr must be flat and alike, with at least 4 samples of signal, "
            f"got shapes {times.shape} and {ratio.shape}"
        )
    variances = signal_variances(
        times,
        ratio,
        frequency=checks.positive_scalar("frequency", frequency),
        phase=checks.scalar("phase", phase),
        amplitude=checks.positive_scalar("amplitude", amplitude),
        fringe_spacing=checks.positive_scalar("fringe_spacing", fringe_spacing),
        iq=iq,
    )
    return describe(xr.Dataset(variances))
