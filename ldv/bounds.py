"""Cramér-Rao bounds for one burst.

Noise: white and Gaussian, on the velocity. Unknown: mean flow, amplitude, phase. Known: frequency.
"""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from ldv import burst_sums
from ldv.support import checks
from ldv.support.checks import Array
from ldv.support.labels import Frame, common_unit, describe, in_unit, unlabel

PARAMETERS = ["mean_flow", "amplitude", "phase"]


def _setting(**arguments: Any) -> tuple[dict[str, Any], Frame]:
    """The arguments that all bounds share, lined up and checked."""
    values, frame = unlabel(**arguments)
    given = dict(zip(arguments, values, strict=True))
    frequency, sample_rate = checks.below_nyquist(given["frequency"], given["sample_rate"])
    n = checks.at_least("n_samples", given["n_samples"], checks.MIN_SAMPLES)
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
    velocities = {name: arguments.get(name) for name in ("amplitude", "noise_std", "flow_scatter")}
    return given | checked | {"unit": common_unit(**velocities)}, frame


def _variances(setting: dict, frame: Frame, flow: Array, along: Array, across: Array) -> xr.Dataset:
    """Scale bounds for unit noise; a wave of zero amplitude has no phase."""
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
    """Lowest variances that an unbiased estimator can reach on one burst (eqs. 25–27, 30–31).

    Parameters
    ----------
    n_samples
        Burst length, at least 3. It may be fractional up to frequency = 0.4·sample_rate.
    frequency, sample_rate
        In Hz, with 0 < frequency < sample_rate/2.
    amplitude, noise_std
        In m/s, at least 0. If one is a DataArray with other `units`, both and the result are in
        those.
    phase
        In rad at t = 0. None gives the mean of the one-burst bounds over all phases.
    first_sample
        The burst starts at t = first_sample/sample_rate.

    Returns
    -------
    `mean_flow_var` and `amplitude_var` in (m/s)², `phase_var` in rad². All arguments broadcast.

    Notes
    -----
    With c and s the cosine and sine of the wave about the middle of the burst, β its phase there,
    E = Σ(c − c̄)² and O = Σs²:  var(v_c) ≥ σ²(1/N + c̄²/E),  var(V) ≥ σ²(cos²β/E + sin²β/O),
    var(φ) ≥ σ²(sin²β/E + cos²β/O)/V².
    """
    setting, frame = _setting(
        n_samples=n_samples,
        frequency=frequency,
        sample_rate=sample_rate,
        amplitude=amplitude,
        noise_std=noise_std,
        phase=phase,
        first_sample=first_sample,
    )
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
    """The phase-averaged `crb` in its two limits, along `regime` = "short", "long".

    Notes
    -----
    Short bursts (eqs. 57–59): var(v_c) = 45σ²/(π⁴f⁴N⁵), with f = frequency/sample_rate, and
    var(V) is half of that. Long bursts (eqs. 66–68): var(v_c) = σ²/N, and var(V) is twice that.
    """
    setting, frame = _setting(
        n_samples=n_samples,
        frequency=frequency,
        sample_rate=sample_rate,
        amplitude=amplitude,
        noise_std=noise_std,
    )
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
    """Fisher information of one burst (eq. 21), as `fisher` along `row` and `column`.

    Arguments are those of `crb`, with noise_std > 0. For short bursts the matrix is too close to
    singular to invert in float64: `crb` gives the diagonal of the inverse accurately.
    """
    checks.positive("noise_std", noise_std)
    checks.finite("phase", phase)
    setting, frame = _setting(
        n_samples=n_samples,
        frequency=frequency,
        sample_rate=sample_rate,
        amplitude=amplitude,
        noise_std=noise_std,
        phase=phase,
        first_sample=first_sample,
    )
    burst = burst_sums.sums(setting["n"], setting["frequency"], setting["sample_rate"])
    cos, sin, size = setting["direction"].real, setting["direction"].imag, setting["amplitude"]
    # How far each parameter moves the signal along each of the three orthogonal directions.
    slopes = [
        (burst.n, [1, burst.mean_cos * cos, -size * burst.mean_cos * sin]),
        (burst.even, [0, cos, -size * sin]),
        (burst.odd, [0, sin, size * cos]),
    ]
    matrix = np.zeros((*frame.shape, 3, 3))
    for row, column in np.ndindex(3, 3):
        total = sum(norm * slope[row] * slope[column] for norm, slope in slopes)
        matrix[..., row, column] = total / setting["noise_std"] ** 2
    dataset = xr.Dataset(
        {"fisher": ((*frame.dims, "row", "column"), matrix)},
        frame.coords | {"row": PARAMETERS, "column": PARAMETERS},
    )
    return describe(
        dataset,
        fisher=("1/(unit of row · unit of column)", "Fisher information"),
        row=("1", "parameter"),
        column=("1", "parameter"),
    )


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
    """Bounds for one wave seen by `n_bursts` ≥ 1 bursts whose phases cover the period evenly.

    Other arguments and the result are those of `crb`; `mean_flow_var` is that of one burst's own
    mean, with the wave taken out. `flow_scatter` (m/s, at least 0) is the standard deviation of
    Gaussian mean flows, as in `fit_bursts_random`; infinity leaves each free, as in `fit_bursts`.

    Notes
    -----
    var(V) ≥ 2σ²/(B·(E + O + N·c̄²/(1 + N·τ²/σ²))) for B bursts and scatter τ, with the sums of
    `crb`. A few bursts at random phases cover the period unevenly, and do worse.
    """
    setting, frame = _setting(
        n_samples=n_samples,
        n_bursts=n_bursts,
        frequency=frequency,
        sample_rate=sample_rate,
        amplitude=amplitude,
        noise_std=noise_std,
        flow_scatter=flow_scatter,
    )
    count = checks.at_least("n_bursts", setting["n_bursts"], 1)
    scatter = checks.real("flow_scatter", setting["flow_scatter"])
    checks.require(scatter >= 0, "flow_scatter", scatter, "at least 0")
    burst = burst_sums.sums(setting["n"], setting["frequency"], setting["sample_rate"])
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = np.where(scatter > 0, scatter / setting["noise_std"], 0) ** 2
    between = burst.n * burst.mean_cos**2 / (1 + burst.n * ratio)
    wave = 2 / (count * (burst.even + burst.odd + between))
    return _variances(setting, frame, 1 / burst.n + burst.mean_cos**2 * wave, wave, wave)
