"""The Cramér-Rao bounds: the smallest variances that any unbiased estimate can have.

A burst is N samples of v(t) = v_c + V·cos(2πFt + φ) in white Gaussian noise of standard deviation
σ. The frequency F is known. The mean flow v_c, the amplitude V and the phase φ are not.

The bounds are the diagonal of the inverse Fisher matrix. For short bursts that matrix is nearly
singular, and the paper's formulas lose all their digits. So this module writes the same bounds in
terms of the sums of `ldv.burst_sums`. The notebook 02_inversion proves that both forms are equal.
"""

from __future__ import annotations  # keeps `ArrayLike` short in help()

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from ldv import burst_sums
from ldv.support import checks
from ldv.support.checks import Array
from ldv.support.labels import Frame, common_unit, describe, in_unit, unlabel

PARAMETERS = ["mean_flow", "amplitude", "phase"]
VELOCITIES = ("amplitude", "noise_std", "flow_scatter")  # in any unit, if it is the same for all


def _setting(**arguments: Any) -> tuple[dict[str, Any], Frame]:
    """Check the arguments that all bounds share, and line them up for broadcasting.

    Each bound begins by handing over all its arguments, which are its `locals()` then. They return
    by name, with the burst length as `n`, the velocities' `unit` and, if a phase was given, the
    `direction` exp(iβ). The frame holds their shape and labels, for the result.
    """
    values, frame = unlabel(*VELOCITIES, **arguments)
    given = dict(zip(arguments, values, strict=True))
    frequency, sample_rate = checks.below_nyquist(given["frequency"], given["sample_rate"])
    n = checks.finite("n_samples", given["n_samples"])
    checks.require(n >= checks.MIN_SAMPLES, "n_samples", n, "at least 3, or NaN to skip that cell")
    checks.require(
        (frequency <= burst_sums.WHOLE_SAMPLES_ABOVE * sample_rate) | (n == np.rint(n)),
        "n_samples",
        n,
        f"a whole number when frequency exceeds {burst_sums.WHOLE_SAMPLES_ABOVE}·sample_rate",
    )
    checked = {
        "n": n,
        "frequency": frequency,
        "sample_rate": sample_rate,
        "amplitude": checks.at_least("amplitude", given["amplitude"], 0),
        "noise_std": checks.at_least("noise_std", given["noise_std"], 0),
    }
    first_sample = checks.sample_index("first_sample", given.get("first_sample", 0))
    if given.get("phase") is not None:  # exp(iβ), β of eq. 23
        middle = burst_sums.middle_rotation(n, first_sample, frequency, sample_rate)
        checked["direction"] = middle * np.exp(1j * checks.finite("phase", given["phase"]))
    velocities = {name: arguments.get(name) for name in VELOCITIES}
    return given | checked | {"unit": common_unit(**velocities)}, frame


def _variances(setting: dict, frame: Frame, flow: Array, along: Array, across: Array) -> xr.Dataset:
    """The result, from the bounds for unit noise variance on the mean flow and on the phasor.

    An error of the phasor `along` itself is one of the amplitude. An error `across` it, divided
    by the amplitude, is one of the phase. Without an amplitude, the phase's bound is infinite.
    """
    noise_var, amplitude = setting["noise_std"] ** 2, setting["amplitude"]
    with np.errstate(divide="ignore", invalid="ignore"):
        phase_var = np.where(amplitude > 0, noise_var * across / amplitude**2, np.inf)
    variances = {"mean_flow_var": noise_var * flow, "amplitude_var": noise_var * along}
    return frame.dataset(variances | {"phase_var": phase_var}, **in_unit(setting["unit"]))


def crb(
    n_samples: ArrayLike,
    *,
    frequency: ArrayLike,
    sample_rate: ArrayLike,
    amplitude: ArrayLike,
    noise_std: ArrayLike,
    phase: ArrayLike | None = None,
    first_sample: ArrayLike = 0,
) -> xr.Dataset:
    r"""The lowest variances that an unbiased estimator can reach on one burst.

    Parameters
    ----------
    n_samples
        Burst length, at least 3. It may be fractional up to frequency = 0.4·sample_rate. A particle
        gives √2·probe_length·sample_rate/mean_flow samples (eq. 36).
    frequency, sample_rate
        In Hz, with 0 < frequency < sample_rate/2.
    amplitude, noise_std
        In m/s, at least 0. If one is a DataArray with other `units`, both and the result are in
        those. On any other argument, a unit such as kHz is refused. From an SNR in dB,
        noise_std = amplitude/√2 · 10^(−snr_db/20) (eq. 24).
    phase
        In rad at t = 0. None gives the mean of the one-burst bounds over all phases.
    first_sample
        The burst starts at t = first_sample/sample_rate.

    Returns
    -------
    xarray.Dataset
        `mean_flow_var` and `amplitude_var` in (m/s)², and `phase_var` in rad². All arguments
        broadcast, and NaN in one gives NaN in that cell.

    Notes
    -----
    These are eqs. 25–27 of Simon et al. (2008), or eqs. 30–31 without a phase. Let c and s be the
    cosine and sine of the wave, with time counted from the middle of the burst, and let β be the
    wave's phase there. With the even sum E = Σ(c − c̄)² and the odd sum O = Σs²,

    .. math::

        \operatorname{var} v_c &\ge \sigma^2 \left(\frac{1}{N} + \frac{\bar c^2}{E}\right) \\
        \operatorname{var} V &\ge \sigma^2
            \left(\frac{\cos^2\beta}{E} + \frac{\sin^2\beta}{O}\right) \\
        \operatorname{var} \varphi &\ge \frac{\sigma^2}{V^2}
            \left(\frac{\sin^2\beta}{E} + \frac{\cos^2\beta}{O}\right)

    Examples
    --------
    A burst of a tenth of a period gives the amplitude far worse than one of a whole period.

    >>> import ldv
    >>> bound = ldv.crb([70, 700], frequency=500, sample_rate=350e3, amplitude=0.05, noise_std=0.01)
    >>> print((bound.amplitude_var**0.5).values.round(4))
    [0.0581 0.0005]
    """
    setting, frame = _setting(**locals())
    burst = burst_sums.sums(setting["n"], setting["frequency"], setting["sample_rate"])
    if phase is None:
        along = across = burst.projected_var(0.5, 0.5)
    else:
        cos2, sin2 = setting["direction"].real ** 2, setting["direction"].imag ** 2
        along, across = burst.projected_var(cos2, sin2), burst.projected_var(sin2, cos2)
    return _variances(setting, frame, burst.mean_flow_var(), along, across)


def crb_asymptotes(
    n_samples: ArrayLike,
    *,
    frequency: ArrayLike,
    sample_rate: ArrayLike,
    amplitude: ArrayLike,
    noise_std: ArrayLike,
) -> xr.Dataset:
    r"""The phase-averaged `crb` in its limits for very short and for very long bursts.

    Parameters
    ----------
    n_samples
        Burst length, at least 3. It may be fractional up to frequency = 0.4·sample_rate.
    frequency, sample_rate
        In Hz, with 0 < frequency < sample_rate/2.
    amplitude, noise_std
        In m/s, at least 0.

    Returns
    -------
    xarray.Dataset
        The variables of `crb`, along a further dimension `regime` = "short", "long".

    Notes
    -----
    With f = frequency/sample_rate, a short burst has (eqs. 57–59 of Simon et al. 2008)

    .. math::

        \operatorname{var} v_c = \frac{45\,\sigma^2}{\pi^4 f^4 N^5}, \qquad
        \operatorname{var} V = \frac{45\,\sigma^2}{2 \pi^4 f^4 N^5}

    and a long one has (eqs. 66–68)

    .. math::

        \operatorname{var} v_c = \frac{\sigma^2}{N}, \qquad
        \operatorname{var} V = \frac{2\sigma^2}{N}

    In both, the variance of the phase is that of the amplitude over V². The short limit also needs
    many samples: it is 5 % too low at N = 10.

    Examples
    --------
    >>> import ldv
    >>> setting = dict(frequency=500, sample_rate=350e3, amplitude=0.05, noise_std=0.01)
    >>> short = ldv.crb_asymptotes(70, **setting).sel(regime="short")
    >>> print(f"{short.amplitude_var / ldv.crb(70, **setting).amplitude_var:.2f}")
    0.98
    """
    setting, frame = _setting(**locals())
    n = setting["n"]
    short = 45 / (n * (np.pi * n * setting["frequency"] / setting["sample_rate"]) ** 4)
    limits = [
        _variances(setting, frame, flow, wave, wave)
        for flow, wave in ((short, short / 2), (1 / n, 2 / n))
    ]
    joined = xr.concat(limits, "regime").assign_coords(regime=["short", "long"])
    return describe(joined, regime=("1", "burst much shorter or much longer than a period"))


def fisher_matrix(
    n_samples: ArrayLike,
    *,
    frequency: ArrayLike,
    sample_rate: ArrayLike,
    amplitude: ArrayLike,
    noise_std: ArrayLike,
    phase: ArrayLike,
    first_sample: ArrayLike = 0,
) -> xr.Dataset:
    r"""The Fisher information that one burst holds on the mean flow, the amplitude and the phase.

    Parameters
    ----------
    n_samples
        Burst length, at least 3. It may be fractional up to frequency = 0.4·sample_rate.
    frequency, sample_rate
        In Hz, with 0 < frequency < sample_rate/2.
    amplitude, noise_std
        In m/s. The amplitude is at least 0, and the noise is above 0.
    phase
        In rad at t = 0.
    first_sample
        The burst starts at t = first_sample/sample_rate.

    Returns
    -------
    xarray.Dataset
        `fisher`, along `row` and `column`, which both run over "mean_flow", "amplitude" and
        "phase". All arguments broadcast.

    Notes
    -----
    This is eq. 21 of Simon et al. (2008). For the parameters θ = (v_c, V, φ) it equals the sum

    .. math::

        J_{kl} = \frac{1}{\sigma^2} \sum_n
            \frac{\partial v[n]}{\partial \theta_k} \frac{\partial v[n]}{\partial \theta_l}

    For short bursts the matrix is too close to singular to invert in float64. Use `crb`, which
    gives the diagonal of the inverse accurately.

    Examples
    --------
    Over a whole period the matrix is diagonal, with the entries N, N/2 and N·V²/2 for unit noise.

    >>> import ldv
    >>> result = ldv.fisher_matrix(
    ...     100, frequency=10, sample_rate=1000, amplitude=3, noise_std=1, phase=0.8
    ... )
    >>> print(result.fisher.values.diagonal().round())
    [100.  50. 450.]
    """
    setting, frame = _setting(**locals())
    checks.real("phase", setting["phase"])  # None will not do here
    noise_var = checks.positive("noise_std", setting["noise_std"]) ** 2
    burst = burst_sums.sums(setting["n"], setting["frequency"], setting["sample_rate"])
    cos, sin, size = setting["direction"].real, setting["direction"].imag, setting["amplitude"]
    # How far each parameter moves the signal along each of the three orthogonal directions.
    slopes = [
        (burst.n, [1, burst.mean_cos * cos, -size * burst.mean_cos * sin]),
        (burst.even, [0, cos, -size * sin]),
        (burst.odd, [0, sin, size * cos]),
    ]
    matrix = np.zeros((*np.broadcast(burst.n, cos, size, noise_var).shape, 3, 3))
    for row, column in np.ndindex(3, 3):
        total = sum(norm * slope[row] * slope[column] for norm, slope in slopes)
        matrix[..., row, column] = total / noise_var
    meaning = ("1/(unit of row · unit of column)", "Fisher information")
    result = frame.dataset({"fisher": (["row", "column"], matrix)}, fisher=meaning)
    return describe(result.assign_coords(row=PARAMETERS, column=PARAMETERS))


def crb_pooled(
    n_samples: ArrayLike,
    *,
    n_bursts: ArrayLike,
    frequency: ArrayLike,
    sample_rate: ArrayLike,
    amplitude: ArrayLike,
    noise_std: ArrayLike,
    flow_scatter: ArrayLike = np.inf,
) -> xr.Dataset:
    r"""The bounds for one wave that many bursts see, at phases which cover its period evenly.

    Parameters
    ----------
    n_samples
        Burst length, at least 3. It may be fractional up to frequency = 0.4·sample_rate.
    frequency, sample_rate
        In Hz, with 0 < frequency < sample_rate/2.
    n_bursts
        At least 1.
    amplitude, noise_std
        In m/s, at least 0.
    flow_scatter
        In m/s, at least 0: the standard deviation of Gaussian mean flows, as `fit_bursts_random`
        assumes them. Infinity leaves each burst's flow free, as `fit_bursts` does.

    Returns
    -------
    xarray.Dataset
        The variables of `crb`. `mean_flow_var` is that of one burst's own mean flow. All arguments
        broadcast.

    Notes
    -----
    This bound is not in the paper; the notebook 40_pooled_bounds derives it. For B bursts and the
    scatter τ, with the sums E and O of `crb`,

    .. math::

        \operatorname{var} V \ge \frac{2\sigma^2}{B}
            \left(E + O + \frac{N \bar c^2}{1 + N \tau^2/\sigma^2}\right)^{-1}

    A few bursts at random phases cover the period unevenly, and do worse.

    Examples
    --------
    >>> import ldv
    >>> setting = dict(frequency=500, sample_rate=350e3, amplitude=0.05, noise_std=0.01)
    >>> print(f"{ldv.crb_pooled(70, n_bursts=1000, **setting).amplitude_var ** 0.5:.4f} m/s")
    0.0003 m/s
    """
    setting, frame = _setting(**locals())
    count = checks.at_least("n_bursts", setting["n_bursts"], 1)
    scatter = checks.real("flow_scatter", setting["flow_scatter"])
    checks.require(scatter >= 0, "flow_scatter", scatter, "at least 0")
    burst = burst_sums.sums(setting["n"], setting["frequency"], setting["sample_rate"])
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = np.where(scatter > 0, scatter / setting["noise_std"], 0) ** 2
    # The bursts' means carry the wave too, as far as the flow's own scatter does not hide it.
    between = burst.n * burst.mean_cos**2 / (1 + burst.n * ratio)
    wave = 2 / (count * (burst.even + burst.odd + between))
    return _variances(setting, frame, 1 / burst.n + burst.mean_cos**2 * wave, wave, wave)
