"""One acoustic wave, and a mean flow for each burst, from a raw Doppler record.

The Doppler phase is the particle's position counted in fringes, and that position is linear in the
mean flow and in the wave's cosine and sine parts. So the estimate is a weighted linear regression
on the unwrapped phase, as in Tretter's estimator of a frequency:

1. `preprocess.DopplerSignal` makes the record complex, without offset, pedestal or spikes.
2. `rejection.track_record` detects the events, unwraps the phase of each, and sets aside those
   that are no usable particle.
3. The joint fit that all of ldv's routes share (`ldv_lab.wave.fit`) finds the tones. What it leaves
   shows each burst's noise, and which bursts stray from the model. Those are dropped.
4. The rest are weighted by their noise (`weighting`), and the fit is repeated with these weights.
5. `record_checks` warns if what was set aside puts the result in doubt.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from ldv.support import checks
from ldv.support.checks import Array
from ldv.support.warning_types import LdvWarning, issue
from ldv_lab.doppler import record_checks, weighting
from ldv_lab.doppler.preprocess import DopplerSignal
from ldv_lab.doppler.rejection import track_record
from ldv_lab.wave import model_checks, phasor
from ldv_lab.wave.fit import Request, Wave, describe_wave, fit_waves, refit
from ldv_lab.wave.series import Followed, Series

Turns = Callable[[Array], Array | None]  # the forcing's phase in cycles at times in s, if known


class DopplerFit(NamedTuple):
    """All that is learnt from a raw record. `fit_doppler` and `ldv.analyze` each present it."""

    waves: list[Wave]  # one for each tone
    events: xr.Dataset  # the result's variables along `burst` and `rejected`
    warnings: list[LdvWarning]
    is_continuous: bool  # the signal has no gaps, and its "bursts" are pieces of it


def _track(
    record: DopplerSignal, frequency: float, rate: float, spacing: float
) -> tuple[Array, Series]:
    """(every event, the positions of those that are "ok" as the wave fit takes them).

    `frequency` is that of the highest tone in Hz, which sets how finely the bursts are tracked.
    """
    events, cells = track_record(record, frequency / rate)
    record_checks.require_bursts(events["status"], record, rate)
    lengths = events["cell"][events["status"] == "ok"]  # in samples
    sample, fringes, energy = (np.concatenate(arrays) for arrays in zip(*cells, strict=True))
    return events, Series(
        sample / rate,
        fringes * spacing,
        weights=energy,
        starts=np.cumsum([0] + [len(burst.sample) for burst in cells[:-1]]),
        is_position=True,
        # The mean of n samples smooths a wave as a continuous mean over √(n² − 1) samples does.
        averaging=np.sqrt(lengths**2 - 1) / rate,
        nyquist=rate / 2 / np.median(lengths),
    )


def _reject(events: Array, is_misfit: Array) -> None:
    """Set the status of the misfits among the `events` that were "ok"."""
    misfits = np.flatnonzero(events["status"] == "ok")[is_misfit]
    events["status"][misfits] = np.where(events["overlap"][misfits], "overlap", "misfit")


def _weighted(series: Series, burst_weights: Array) -> Series:
    """The series with each burst's weights multiplied by the inverse of a variance in m²."""
    weights = np.repeat(burst_weights, np.diff(series.burst_edges)) * series.weights
    return replace(series, weights=weights, noise_var=1.0)


def _burst_variables(wave: Wave, bursts: weighting.BurstFits, variance: Array) -> dict[str, Array]:
    """Each burst's flow and its own wave, if this is its `variance` for unit weight in m²."""
    covariance = np.linalg.pinv(bursts.information, weighting.SINGULAR, hermitian=True)
    covariance *= variance[:, None, None]
    # The fit counts its phase from the middle of the record, and the result from t = 0.
    turn = np.exp(-2j * np.pi * wave.epoch_turns())
    rotation = np.array([[turn.real, -turn.imag], [turn.imag, turn.real]])
    alone = phasor.polar(bursts.parts @ rotation.T, rotation @ covariance @ rotation.T, np.inf)
    del alone["amplitude_resolved"]

    # A flow is the slope of a straight line through the positions, once the wave is taken off.
    flow, variance_from_wave = wave.flows()
    return {
        "mean_flow": flow,
        "mean_flow_std": np.sqrt(variance / bursts.time_spread + variance_from_wave),
        "burst_time": bursts.time,
        **{f"burst_{name}": values for name, values in alone.items()},
    }


def _listed(events: Array, of_bursts: dict[str, Array], rate: float) -> xr.Dataset:
    """The result's variables along `burst` and `rejected`, for a sample `rate` in Hz."""
    is_used = events["status"] == "ok"
    used, rejected = events[is_used], events[~is_used]
    limits = {"burst_start": used["start"], "burst_stop": used["stop"]}
    limits["n_samples"] = used["stop"] - used["start"]
    found = xr.Dataset({name: ("burst", values) for name, values in (of_bursts | limits).items()})
    found["rejected_time"] = "rejected", (rejected["start"] + rejected["stop"]) / 2 / rate
    found["rejected_reason"] = "rejected", rejected["status"]
    return found


def fit_record(
    signal: ArrayLike,
    frequencies: Sequence[float],
    sample_rate: float,
    fringe_spacing: float,
    carrier: float,
    request: Request,
    turns: Turns = lambda time: None,
    followed: Followed | None = None,
) -> DopplerFit:
    """The work of `fit_doppler` for one or more tones, with the warnings returned and not issued.

    If the forcing was measured, `turns` gives its phase in cycles at times in s, with a row for
    each of several tones. The waves then follow that phase in place of the clock. `followed` is
    what else is known of that reference.
    """
    rate = checks.positive_scalar("sample_rate", sample_rate)
    for frequency in frequencies:
        checks.below_nyquist(frequency, rate)
    spacing = checks.positive_scalar("fringe_spacing", fringe_spacing)
    record = DopplerSignal(signal, rate, carrier)
    record_checks.require_direction(record)
    events, series = _track(record, max(frequencies), rate, spacing)
    series = replace(series, turns=turns(series.time), followed=followed)

    waves = fit_waves(series, frequencies, request)
    bursts = weighting.fit_each_burst(waves[0].fit, series)
    metres_per_radian = spacing / (2 * np.pi)
    variance = weighting.variances(bursts, metres_per_radian)
    if record.is_continuous:  # its pieces all come from one target, so they count alike
        weights = np.full(len(variance), 1 / variance.mean())
    else:
        is_misfit = weighting.is_misfit(bursts, metres_per_radian)
        _reject(events, is_misfit)
        record_checks.require_bursts(events["status"], record, rate)
        # The spoilt bursts have had their say in the first fit, in its harmonics and other tones
        # too. So the lines are searched for again, and the bursts are judged again without them.
        del waves  # they hold the whole series, and a long record has no room for two
        if is_misfit.any():
            series = series.take_bursts(~is_misfit)
        waves = fit_waves(_weighted(series, 1 / variance[~is_misfit]), frequencies, request)
        bursts = weighting.fit_each_burst(waves[0].fit, series)
        variance = weighting.variances(bursts, metres_per_radian)
        outlier_factor, scatter_ratio = weighting.compare(bursts, variance)
        weights = outlier_factor / variance
        variance = variance * scatter_ratio  # for the bursts' own errors
    waves = refit(waves, _weighted(series, weights))

    of_bursts = _burst_variables(waves[0], bursts, variance)
    warnings = record_checks.rejection_warnings(events["status"], record)
    if not record.is_continuous:
        warnings += record_checks.speed_warnings(of_bursts["mean_flow"], of_bursts["mean_flow_std"])
    return DopplerFit(waves, _listed(events, of_bursts, rate), warnings, record.is_continuous)


def fit_doppler(
    signal: ArrayLike,
    *,
    frequency: float,
    sample_rate: float,
    fringe_spacing: float,
    carrier: float = 0.0,
    harmonics: int | None = None,
    refine_frequency: bool = False,
) -> xr.Dataset:
    r"""Detect the bursts of a photodetector record, follow their Doppler phase, and pool them.

    Parameters
    ----------
    signal : array_like
        One real or complex (I + iQ) record in any unit. Its first sample is at t = 0. A signal
        without gaps is cut into pieces, which take the place of bursts.
    frequency, sample_rate : float
        Of the sound and of the record, in Hz, with 0 < frequency < sample_rate/2.
    fringe_spacing : float
        In m, above 0.
    carrier : float, optional
        The frequency of a particle at rest, in Hz, below sample_rate/2. A real record without a
        carrier cannot show the direction: flow is taken as positive, and must not turn back.
    harmonics : int, optional
        The highest order to fit and report, as in `fit_bursts`.
    refine_frequency : bool, optional
        Whether to fit the frequency too, as in `fit_bursts`.

    Returns
    -------
    xarray.Dataset
        The pooled wave: `amplitude` in m/s and `phase` in rad, each with its standard error
        `*_std`, and `amplitude_resolved`, `tone_detected` and `amplitude_limit`.
        Along `burst`: `mean_flow` with `mean_flow_std`, `burst_time`, `burst_start`, `burst_stop`,
        `n_samples`, and the burst's own `burst_amplitude` and `burst_phase` with `*_std`.
        Along `rejected`: `rejected_time` and `rejected_reason`.

    Raises
    ------
    ValueError
        If the record holds no bursts, or too few usable ones beside those that were rejected.

    Notes
    -----
    With the carrier removed, the Doppler phase of particle :math:`q` is its position over the
    fringe spacing :math:`i` (Simon et al. 2008, eqs. 4 and 10):

    .. math::

        \phi_q(t) = \phi_{0,q} + \frac{2\pi}{i} \left[ v_{c,q}\, t
        + \frac{V_{ac}}{2\pi F_{ac}} \sin(2\pi F_{ac} t + \phi_{ac}) \right].

    This is fitted to the unwrapped phase by least squares, weighted by the squared envelope. Each
    burst has its own constant and mean flow, and all share the wave. In white noise the error is
    near `doppler.crb_signal` from 10 dB of peak SNR up. Standard errors widen when the bursts
    disagree by more than their noise. A Doppler frequency that stays beyond Nyquist throughout
    looks like a slower one, and cannot be noticed.

    Examples
    --------
    >>> import ldv
    >>> known = dict(frequency=500, sample_rate=350e3, fringe_spacing=1e-6)
    >>> record = ldv.doppler.simulate_record(
    ...     10, mean_flow=0.05, amplitude=0.005, phase=0.8, snr_db=20, seed=1, **known
    ... )
    >>> result = ldv.fit_doppler(record.signal, **known)
    >>> print(f"{result.amplitude:.4f} m/s, {result.phase:.2f} rad, {result.sizes['burst']} bursts")
    0.0050 m/s, 0.80 rad, 10 bursts
    """
    request = Request(harmonics, refine_frequency)
    frequency = checks.scalar("frequency", frequency)
    fit = fit_record(signal, [frequency], sample_rate, fringe_spacing, carrier, request)
    [wave] = fit.waves
    issue(fit.warnings + model_checks.check_model(wave, "m/s"))
    coords = {"burst": np.arange(fit.events.sizes["burst"])}
    return describe_wave(
        xr.Dataset(wave.variables() | dict(fit.events), coords),
        "m/s",
        burst_amplitude=("m/s", "amplitude from this burst alone"),
        burst_phase=("rad", "phase from this burst alone"),
        rejected_time=("s", "time of a rejected event"),
        rejected_reason=("1", "why it was rejected"),
    )
