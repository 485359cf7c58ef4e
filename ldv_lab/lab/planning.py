"""Plan a measurement: the errors to expect from a set-up, and what a target error takes.

Two kinds of instrument need two kinds of plan. `plan_bursts` is for the paper's, which samples the
velocity within each burst. `plan_particles` is for a burst processor, which reports one velocity
for each particle. `plan` checks the arguments that they share, and chooses between them.
"""

from __future__ import annotations  # keeps `ArrayLike` short in help()

import math
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from ldv import paper
from ldv.burst_length import SMALLEST_ERROR
from ldv.support import checks
from ldv.support.labels import Frame, describe, unlabel
from ldv.support.warning_types import option
from ldv_lab.lab import plan_bursts, plan_particles

DEFAULT_BURSTS = 1000
WITHIN_BURSTS, PER_PARTICLE = "samples within each burst", "one velocity per particle"
DEFAULTS = {  # of the arguments that only one kind of plan uses; the others have none
    "snr_db": paper.FIGURE_SNR_DB,
    "probe_length": paper.PROBE_LENGTH,
    "sample_rate": paper.SAMPLE_RATE,
    "n_bursts": DEFAULT_BURSTS,
    "integral_time": 0,
}
OPTIONAL = ("error", "velocity_rms", "noise_std", "duration")  # these arguments may be None
REFERENCE_PRESSURE = 20e-6  # Pa, rms: 0 dB
AIR_IMPEDANCE = 1.204 * 343.2  # Pa·s/m: density times speed of sound, at 20 °C and 1 atm


def plane_wave_amplitude(spl_db: Any) -> Any:
    """The velocity amplitude in m/s of a plane wave in air with this sound pressure level."""
    pressure_amplitude = math.sqrt(2) * REFERENCE_PRESSURE * 10 ** (spl_db / 20)
    return pressure_amplitude / AIR_IMPEDANCE


def _amplitude(amplitude: ArrayLike | None, spl_db: ArrayLike | None) -> Any:
    """The wave's amplitude in m/s, from whichever of the two arguments is given."""
    if (amplitude is None) == (spl_db is None):
        raise ValueError(
            f"give either {option('amplitude')} in m/s or {option('spl_db')} in dB, got "
            + ("neither" if amplitude is None else "both")
        )
    if spl_db is None:
        return amplitude
    level = checks.real("spl_db", spl_db)
    is_out = (level < -100) | (level > 194)
    checks.require(~is_out, "spl_db", level, "from -100 to 194, which is 1 atm")
    return plane_wave_amplitude(spl_db if isinstance(spl_db, xr.DataArray) else level)


def _refuse_unused(arguments: dict[str, Any], way_out: str) -> None:
    """Refuse an argument of the other kind of plan, which would otherwise be ignored in silence."""
    for name, value in arguments.items():
        if value is not None and np.any(checks.real(name, value) != DEFAULTS.get(name)):
            raise ValueError(f"{option(name)} {way_out}")


def _lined_up(arguments: dict[str, Any]) -> tuple[dict[str, Any], Frame]:
    """The arguments as arrays that broadcast, with the shared ones checked, and their frame.

    A single set-up gets no dimension, even if one of its numbers comes in a list or with labels.
    """
    used = {name: v for name, v in arguments.items() if v is not None or name not in OPTIONAL}
    if all(np.size(value) == 1 for value in used.values()):
        used = {name: checks.real(name, value).item() for name, value in used.items()}
    values, frame = unlabel(**used)
    given = {name: checks.finite(name, value) for name, value in zip(used, values, strict=True)}
    for name in ("frequency", "amplitude", "coverage"):
        checks.positive(name, given[name])
    if "error" in given:
        checks.at_least("error", checks.positive("error", given["error"]), SMALLEST_ERROR)
    return arguments | given, frame


def plan(
    *,
    frequency: ArrayLike,
    amplitude: ArrayLike | None = None,
    spl_db: ArrayLike | None = None,
    mean_flow: ArrayLike,
    snr_db: ArrayLike = paper.FIGURE_SNR_DB,
    probe_length: ArrayLike = paper.PROBE_LENGTH,
    sample_rate: ArrayLike = paper.SAMPLE_RATE,
    n_bursts: ArrayLike = DEFAULT_BURSTS,
    data_rate: ArrayLike | None = None,
    velocity_rms: ArrayLike | None = None,
    integral_time: ArrayLike = 0,
    duration: ArrayLike | None = None,
    error: ArrayLike | None = None,
    coverage: ArrayLike = 2,
    whiten: bool = False,
    noise_std: ArrayLike | None = None,
) -> xr.Dataset:
    r"""The errors to expect from a set-up and, given a target `error`, what it takes to reach it.

    With `data_rate`, the plan is for an instrument that reports one velocity per particle. Without
    it, the plan is for the paper's instrument, which samples the velocity within each burst.

    Parameters
    ----------
    frequency
        Of the sound, in Hz. Within bursts it must be below `sample_rate`/2.
    amplitude, spl_db
        One of the two: the wave's velocity amplitude in m/s, or the sound pressure level of a
        plane wave in air at 20 °C, in dB re 20 µPa.
    mean_flow
        In m/s, of either sign. Within bursts it cannot be 0, and must leave a burst 3 samples.
    snr_db
        Within bursts: amplitude²/(2·noise_std²) of the velocity signal, in dB.
    probe_length, sample_rate
        Within bursts: in m and Hz. The defaults are the paper's.
    n_bursts
        Within bursts: how many are pooled, at least 1. Below 20 the pooled error is NaN.
    data_rate
        Particles a second.
    velocity_rms
        Per particle: the scatter of the velocities about the wave in m/s, turbulence and noise
        together.
    integral_time
        Per particle: that of the turbulence in s, for an exponential correlation. With 0 the
        particles scatter independently.
    duration
        Per particle: of the record in s, long enough for 20 particles, 2 periods and 5 integral
        times. If it is left out, the errors are those of the duration that `error` needs.
    error
        The relative error to reach (0.01 is 1 %).
    coverage
        The standard deviations that every error stands for, whether given or returned.
    whiten
        Per particle: plan for `analyze(whiten=True)`, which lets neighbouring particles predict
        each other's turbulence. It needs `noise_std` and `integral_time`.
    noise_std
        Per particle: the white part of `velocity_rms` in m/s, from 0 to all of it. If it is left
        out, all the scatter counts as turbulence.

    Returns
    -------
    xarray.Dataset
        Always `instrument`, `amplitude`, the relative `mean_flow_error` and `amplitude_error`, and
        `phase_error` in rad.

        Within bursts these are the errors of one burst. They come with `n_samples`, `n_periods`,
        `regime`, `n_bursts` and `pooled_amplitude_error`. A target adds `bursts_needed` and, along
        `quantity`, `target_met`, `periods_needed`, `snr_db_needed`, `slowest_flow` and
        `fastest_flow`.

        Per particle they are the errors of the whole record. They come with `duration`,
        `n_particles` and `mean_flow_absolute_error` in m/s. A target adds `duration_needed`, which
        is for the amplitude.

        All numbers broadcast, as in `crb`, and a stated unit must be the one named above. NaN in
        an argument gives NaN in that cell. A single set-up gives a result without further
        dimensions, even if it is given as lists of one number.

    Notes
    -----
    Within bursts the errors are the Cramér-Rao bounds of `crb` and `crb_pooled`, and
    `fastest_flow` is the paper's design rule (eqs. 44–45) made exact.

    Per particle they are those of least squares, as notebook 47_turbulent_duct derives them. For
    particles that arrive at random with the rate r during the time T, and scatter by σ, of which
    σ_t is turbulence with the integral time τ,

    .. math::

        \operatorname{var} V_{ac} = V_{ac}^2 \operatorname{var} \phi_{ac}
        = \frac{2\sigma^2/r + G(F_{ac})}{T}, \quad
        \operatorname{var} v_c = \frac{2\sigma^2/r + G(0)}{2T}, \quad
        G(f) = \frac{4\sigma_t^2\tau}{1 + (2\pi f\tau)^2}.

    With `whiten` they are those of generalised least squares, which is the Cramér-Rao bound. It
    takes most of the term 2σ²/r away if the particles come more often than the turbulence changes.

    Examples
    --------
    >>> import ldv
    >>> bursts = ldv.plan(frequency=500, amplitude=0.05, mean_flow=1, error=0.05)
    >>> print(f"pool {bursts.bursts_needed:.0f} bursts")
    pool 204 bursts
    >>> duct = ldv.plan(
    ...     frequency=1000, spl_db=110, mean_flow=30, data_rate=5000, velocity_rms=1.5, error=0.05
    ... )
    >>> print(f"record for {duct.duration_needed / 60:.0f} minutes")
    record for 51 minutes
    """
    checks.flag("whiten", whiten)
    shared = {
        "frequency": frequency,
        "amplitude": _amplitude(amplitude, spl_db),
        "mean_flow": mean_flow,
        "error": error,
        "coverage": coverage,
    }
    of_bursts = {
        "snr_db": snr_db,
        "probe_length": probe_length,
        "sample_rate": sample_rate,
        "n_bursts": n_bursts,
    }
    of_particles = {
        "velocity_rms": velocity_rms,
        "integral_time": integral_time,
        "noise_std": noise_std,
        "duration": duration,
    }
    switch = option("data_rate")
    if data_rate is None:
        way_out = f"is for {PER_PARTICLE}: give {switch} too"
        _refuse_unused(of_particles | {"whiten": whiten or None}, way_out)
        instrument, descriptions = WITHIN_BURSTS, plan_bursts.DESCRIPTIONS
        given, frame = _lined_up(shared | of_bursts)
        variables = plan_bursts.plan_bursts(**given)
    else:
        way_out = f"is for {WITHIN_BURSTS}, and {switch} for {PER_PARTICLE}: leave one of them out"
        _refuse_unused(of_bursts, way_out)
        instrument, descriptions = PER_PARTICLE, plan_particles.DESCRIPTIONS
        given, frame = _lined_up(shared | of_particles | {"data_rate": data_rate})
        try:
            with np.errstate(over="raise"):
                variables = plan_particles.plan_particles(**given, whiten=whiten)
        except (OverflowError, FloatingPointError):
            raise ValueError("the plan's numbers overflow: give the set-up in SI units") from None
    result = frame.dataset({"amplitude": given["amplitude"]} | variables, **descriptions)
    if "target_met" in result:
        result = result.assign_coords(quantity=plan_bursts.QUANTITIES)
    result = xr.Dataset({"instrument": instrument, **result.data_vars}, result.coords)
    return describe(result, instrument=("1", "what the instrument reports"), **descriptions)


def percent(share: float) -> str:
    """A relative error to two or three digits, without an exponent where that is readable."""
    rounded = float(f"{100 * share:.3g}")
    return f"{rounded:g} %"
