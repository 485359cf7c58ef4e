"""Mean flow and acoustic wave from a file."""

import os
import warnings
from dataclasses import asdict, dataclass
from fractions import Fraction
from typing import Any

import numpy as np
import xarray as xr

from ldv import model, phasor
from ldv.doppler.estimate import fit_doppler
from ldv.lab import doubts
from ldv.lab.options import Options
from ldv.readers.columns import Choice
from ldv.readers.recording import Recording, read_recording
from ldv.readers.table import Log, printable
from ldv.support import checks, storage
from ldv.support.checks import Array
from ldv.support.labels import describe, in_unit
from ldv.wave import tone

MOST_OUTLIERS, MOST_OUTLIERS_IN_TRACE = 0.25, 0.1  # beyond these shares they are the signal
DESCRIPTIONS = {
    "file": ("1", "file analysed"),
    "unit": ("1", "unit of the mean flow and the amplitude"),
    "n_dropped": ("1", "rows dropped for lack of a number"),
    "n_outliers": ("1", "points, or Doppler events, set aside"),
    "reading": ("1", "how the file was read, a line for each fact"),
    "warnings": ("1", "doubts about the result, a line for each"),
    "error": ("1", "why the file could not be analysed"),
    "burst_mean_flow": ("m/s", "mean flow of this burst"),
    "burst_file": ("1", "file that the burst is from"),
}


@dataclass
class Analysis:
    """A result, and the samples behind it for the diagnostic figure."""

    result: xr.Dataset
    recording: Recording
    options: Options
    outliers: Array | None  # None for a Doppler record


def turn_to_zero(frequency: float, origin: Fraction) -> complex:
    """The factor that refers a phasor at `origin` (s) to t = 0, without rounding the product."""
    return np.exp(-2j * np.pi * float(Fraction(str(frequency)) * origin % 1))


def _transit_share(data: Recording, weights: Array, keep: Array, frequency: float) -> float:
    """What is left of the wave in a burst processor's mean velocity over each transit."""
    if data.transit is None or not data.transit_in_seconds:
        return 1.0
    transit = data.transit[keep]
    known = np.isfinite(transit)
    if not known.any():
        return 1.0
    return float(np.average(np.sinc(frequency * transit[known]), weights=weights[known]))


def _outliers(data: Recording, frequency: float, log: Log) -> Array:
    far = tone.find_outliers(data.time, data.values, frequency, is_trace=bool(data.grid))
    too_many = far.mean() > (MOST_OUTLIERS_IN_TRACE if data.grid else MOST_OUTLIERS)
    log.warnings += doubts.of_outliers(far, too_many, bool(data.grid))
    far &= not too_many
    log.notes.append(
        f"outliers: {far.sum()} set aside" + (" (--keep-outliers keeps them)" if far.any() else "")
    )
    return far


def _from_velocity(data: Recording, options: Options, log: Log) -> tuple[dict[str, Any], Array]:
    frequency, nyquist = options.frequency, np.inf
    if data.grid:
        nyquist = 0.5 / data.grid.step
        checks.below_nyquist(frequency, float(f"{2 * nyquist:.9g}"))
    outliers = (
        np.zeros(len(data.values), bool)
        if options.keep_outliers
        else _outliers(data, frequency, log)
    )
    keep = ~outliers
    weights = np.ones(keep.sum())
    if data.transit is not None:
        if options.transit_weighting:
            weights = data.transit[keep] / data.transit[keep].mean()
            log.notes.append("weights: transit time")
        else:
            log.notes.append("weights: none (--transit-weighting counters velocity bias)")
    fitted = tone.fit_tone(data.time[keep], data.values[keep], frequency, weights, nyquist)
    log.warnings += doubts.of_times(data, frequency)
    log.warnings += doubts.of_tone(fitted, data.time[keep], frequency, data.unit)
    log.warnings += doubts.of_transit(_transit_share(data, weights, keep, frequency))
    wave = (fitted.parts, fitted.covariance, fitted.dof)
    flow = {"mean_flow": fitted.mean, "mean_flow_std": np.sqrt(fitted.mean_var)}
    counts = {"n_samples": keep.sum(), "n_outliers": outliers.sum()}
    return flow | phasor.polar(*wave) | phasor.tone_verdict(*wave) | counts, outliers


def even_signal(data: Recording) -> tuple[Array, float]:
    """(signal, sample rate in Hz) from the first usable row on; lost samples rest at the mean."""
    if data.grid is None or data.grid.has_jumps:
        raise ValueError("a raw Doppler record must be evenly sampled, and its times are not")
    place = (data.row - data.row[0]).astype(int)
    if place[-1] + 1 == len(place):
        return data.values, 1 / data.grid.step
    checks.require(
        place[-1] < 2 * len(place), "the lost samples", place[-1] + 1 - len(place), "under half"
    )
    signal = np.full(place[-1] + 1, data.values.mean())
    signal[place] = data.values
    return signal, 1 / data.grid.step


def _warn_of_drift(fitted: xr.Dataset, log: Log) -> None:
    """Bursts that agree on the amplitude but not on the phase pool to less than each shows."""
    own = fitted.burst_amplitude.values
    each = np.median(own)
    scatter = 1.5 * np.median(np.abs(own - each))
    beyond_chance = max(0.01 * each, 5 * scatter / np.sqrt(len(own)))
    if len(own) >= 5 and scatter < 0.1 * each and each - fitted.amplitude > beyond_chance:
        log.warnings.append(
            f"each burst shows a tone of about {each:.3g} m/s, but their phases disagree: "
            "the tone lies near, not at, the stated frequency, or a clock drifts"
        )


def _from_doppler(
    data: Recording, options: Options, fringe_spacing: float, log: Log
) -> dict[str, Any]:
    signal, rate = even_signal(data)
    with warnings.catch_warnings(record=True, action="always") as caught:
        fitted = fit_doppler(
            signal,
            frequency=options.frequency,
            sample_rate=rate,
            fringe_spacing=fringe_spacing,
            carrier=options.carrier,
        )
    log.warnings += [str(warning.message) for warning in caught]
    count = fitted.sizes["burst"]
    log.notes.append(f"bursts: {count} used, {fitted.sizes['rejected']} rejected")
    if not np.iscomplexobj(signal) and not options.carrier:
        log.notes.append(
            "a real record without a carrier shows no direction: flow is taken as positive"
        )
    _warn_of_drift(fitted, log)
    flows, stds = fitted.mean_flow.values, fitted.mean_flow_std.values
    scatter = flows.var(ddof=1) if count > 1 else 0
    scalars = {
        str(name): variable.item()
        for name, variable in fitted.data_vars.items()
        if not variable.ndim
    }
    scalars["phase"] = np.angle(
        np.exp(1j * scalars["phase"]) * model.rotation(-options.frequency, data.time[0])
    )
    return scalars | {
        "mean_flow": flows.mean(),
        "mean_flow_std": np.sqrt(max(scatter, np.mean(stds**2)) / count),
        "n_samples": len(data.values),
        "n_outliers": fitted.sizes["rejected"],
        "n_bursts": count,
        "burst_mean_flow": ("burst", flows),
        "burst_mean_flow_std": ("burst", stds),
        "burst_time": ("burst", fitted.burst_time.values + data.time[0] + float(data.origin)),
        "burst_start": ("burst", fitted.burst_start.values),
        "burst_stop": ("burst", fitted.burst_stop.values),
    }


def label(dataset: xr.Dataset, unit: str) -> xr.Dataset:
    """Describe a result whose signal is in `unit`."""
    return describe(dataset.drop_attrs(), **DESCRIPTIONS | in_unit(unit))


def examine(path: str | os.PathLike[str], options: Options) -> Analysis:
    """`analyze`, keeping the samples. Warnings are only stored."""
    path, log, outliers = storage.as_path("path", path), Log(), None
    try:
        data = read_recording(path, options.for_reading(), log)
        if options.fringe_spacing is None:
            variables, outliers = _from_velocity(data, options, log)
        else:
            variables = _from_doppler(data, options, options.fringe_spacing, log)
    except (ValueError, OSError) as error:
        raise ValueError(printable(f"{path}: {error}")) from None
    variables["phase"] = model.phase_of(
        np.exp(1j * variables["phase"]) * turn_to_zero(options.frequency, data.origin)
    )
    texts = {"reading": log.notes, "warnings": log.warnings}
    variables |= {"unit": data.unit, "n_dropped": data.n_dropped}
    variables |= {name: "\n".join(map(printable, lines)) for name, lines in texts.items()}
    result = xr.Dataset(variables, {"file": printable(str(path)), "frequency": options.frequency})
    result = label(result, data.unit).assign_attrs(parameters=storage.as_json(asdict(options)))
    return Analysis(result, data, options, outliers)


def analyze(
    path: str | os.PathLike[str],
    *,
    frequency: float,
    column: Choice = None,
    time_column: Choice = None,
    time_unit: str | None = None,
    sample_rate: float | None = None,
    fringe_spacing: float | None = None,
    carrier: float = 0.0,
    keep_outliers: bool = False,
    transit_weighting: bool = False,
    transit_column: Choice = None,
    transit_unit: str | None = None,
) -> xr.Dataset:
    """Mean flow and acoustic wave from one file: what `ldv analyze` does.

    Parameters
    ----------
    path
        Delimited text, .npy, .npz, NetCDF, .mat or WAV, of at most 2 GiB.
    frequency
        Of the forcing, in Hz, above 0.
    column, time_column, transit_column
        A name, or a number from 1, where the file leaves it open. "I,Q" names a pair.
    time_unit, transit_unit
        "s", "ms", "us", "ns" or "min", where the header gives none.
    sample_rate
        In Hz. It takes the place of the file's times.
    fringe_spacing, carrier
        In m and Hz. With a fringe spacing the file is a raw record for `fit_doppler`.
    keep_outliers, transit_weighting
        Use every point; weight each particle by its transit time, against velocity bias.

    Returns
    -------
    `mean_flow`, `amplitude` and `phase` (at t = 0 of the file's clock), each with `*_std`;
    `tone_detected`, `amplitude_limit`, `amplitude_resolved`; `n_samples`, `n_dropped`,
    `n_outliers`; and the texts `unit`, `reading` and `warnings`, the last also issued as warnings.
    """
    options = Options(
        frequency, column, time_column, time_unit, sample_rate, fringe_spacing, carrier,
        keep_outliers, transit_weighting, transit_column, transit_unit,
    )  # fmt: skip
    result = examine(path, options).result
    for message in result.warnings.item().splitlines():
        warnings.warn(f"{path}: {message}", stacklevel=2)
    return result
