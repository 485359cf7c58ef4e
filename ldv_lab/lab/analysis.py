"""Mean flow and acoustic wave from a file."""

import os
from dataclasses import asdict, dataclass
from typing import Any

import xarray as xr

from ldv.support import storage
from ldv.support.checks import Array
from ldv.support.warning_types import (
    LdvWarning,
    issue,
)
from ldv_lab.lab import data_checks
from ldv_lab.lab.forcing import Timing, find_timing
from ldv_lab.lab.options import Options
from ldv_lab.lab.raw import fit_raw, velocities
from ldv_lab.lab.velocity import fit_velocity
from ldv_lab.readers.column_roles import Choice
from ldv_lab.readers.formats import open_table
from ldv_lab.readers.recording import Recording, read_recording
from ldv_lab.readers.table import Log, printable
from ldv_lab.wave import model_checks
from ldv_lab.wave.fit import Wave, describe_wave
from ldv_lab.wave.long_record import phase_average

DESCRIPTIONS = {
    "file": ("1", "file analysed"),
    "unit": ("1", "unit of the mean flow and the amplitude"),
    "n_dropped": ("1", "rows dropped for lack of a number"),
    "n_outliers": ("1", "points, or Doppler events, set aside"),
    "reading": ("1", "how the file was read, a line for each fact"),
    "warnings": ("1", "doubts about the result, a line for each"),
    "error": ("1", "why the file could not be analysed"),
    "phase_zero": ("1", "the instant at which the phase is given"),
    "phase_bin": ("rad", "phase of the forcing at the middle of the bin"),
    "phase_bin_count": ("1", "samples in the bin"),
    "burst_mean_flow": ("m/s", "mean flow of this burst"),
    "burst_file": ("1", "file that the burst is from"),
}
IN_SIGNAL_UNIT = {
    "residual_rms": "root mean square of the velocity less the fit",
    "phase_bin_mean": "mean in the bin",
    "phase_bin_rms": "root mean square about that mean",
}


@dataclass
class Analysis:
    """A result, and the samples behind it for the diagnostic figure."""

    result: xr.Dataset
    recording: Recording
    options: Options
    timing: Timing
    wave: Wave
    outliers: Array | None  # their indices; None for a Doppler record
    warnings: list[LdvWarning]

    def folded(self) -> tuple[Array, Array, Array, Array | None]:
        """(time in s, the forcing's phase in cycles, velocity, weight) of the samples used."""
        series, shift = self.wave.fit.series, self.wave.epoch_turns(self.timing.origin)
        if series.is_position:
            time, cycles, swing, weights = velocities(self.wave)
            return time, cycles + shift, swing + self.result.mean_flow.item(), weights
        return (
            series.time,
            series.cycles(self.wave.frequency) + shift,
            series.values,
            series.weights,
        )


def label(dataset: xr.Dataset, unit: str) -> xr.Dataset:
    """Describe a result whose signal is in `unit`."""
    own = {name: (unit, text) for name, text in IN_SIGNAL_UNIT.items()}
    return describe_wave(dataset.drop_attrs(), unit, **DESCRIPTIONS | own)


def _examine(path: Any, options: Options) -> Analysis:
    with open_table(path, log := Log()) as table:
        data = read_recording(table, log, **options.for_reading())
    del table  # frees the columns that are not used
    unit = data.signal.unit if options.fringe_spacing is None else "m/s"
    if options.fringe_spacing is None:
        timing = find_timing(data, options)
        variables, wave, outliers = fit_velocity(data, timing, options, log)
    else:
        timing, variables, wave = fit_raw(data, options, log)
        outliers = None
    tracking_var = timing.forcing.tracking_var if timing.forcing else 0.0
    log.warnings += data_checks.of_reference(timing) + model_checks.check_model(
        wave, unit, tracking_var
    )
    timing_var = timing.forcing.timing_var if timing.forcing else 0.0
    variables |= wave.variables(timing.origin, timing_var) | timing.variables(options)
    variables |= {"unit": unit, "n_dropped": data.signal.n_dropped}
    texts: dict[str, list[Any]] = {"reading": log.notes, "warnings": log.warnings}
    variables |= {
        name: "\n".join(printable(str(line)) for line in lines) for name, lines in texts.items()
    }
    coords = {"file": printable(str(path)), "frequency": timing.frequency}
    result = xr.Dataset(variables, coords)
    analysis = Analysis(result, data, options, timing, wave, outliers, log.warnings)
    if options.phase_bins:
        analysis.result.update(phase_average(*analysis.folded()[1:], options.phase_bins))
    analysis.result = label(analysis.result, unit)
    analysis.result.attrs["parameters"] = storage.as_json(asdict(options))
    return analysis


def examine(path: str | os.PathLike[str], options: Options) -> Analysis:
    """`analyze`, keeping the samples. Warnings are only stored."""
    path = storage.as_path("path", path)
    try:
        return _examine(path, options)
    except MemoryError:
        raise ValueError(printable(f"{path}: out of memory: use a shorter record")) from None
    except (ValueError, OSError) as error:
        raise ValueError(printable(f"{path}: {error}")) from None


def analyze(
    path: str | os.PathLike[str],
    *,
    frequency: float | None = None,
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
    harmonics: int | None = None,
    refine_frequency: bool = False,
    phase_bins: int | None = None,
    reference: Choice = None,
    phase_column: Choice = None,
    unit: str | None = None,
) -> xr.Dataset:
    """Mean flow and acoustic wave from one file: what `ldv analyze` does.

    Parameters
    ----------
    path
        Delimited text, Excel, .npy, .npz, NetCDF, HDF5, .mat, TDMS or WAV.
    frequency
        Of the forcing, in Hz, above 0. With `reference` or `phase_column` it may be left out.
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
    harmonics, refine_frequency
        Also report the orders 1 to this one; fit the frequency too, within 5 %.
    phase_bins
        The number of bins of a phase average, 2 to 3600.
    reference
        A column that holds the forcing. The phase follows it, from the maximum of its fundamental
        or from a trigger's rising edge.
    phase_column
        A column of angles, in its header's unit. The phase counts from angle 0.
    unit
        Of the signal, in place of the file's.

    Returns
    -------
    `mean_flow`, `amplitude` and `phase` (of a cosine, at `phase_zero`), each with `*_std`;
    `tone_detected`, `amplitude_limit`, `amplitude_resolved`, `residual_rms`; `n_samples`,
    `n_dropped`, `n_outliers`; and the texts `unit`, `reading` and `warnings`, the last also issued
    as warnings. If asked for: `harmonic_amplitude`, `harmonic_phase` and `fitted_frequency`, each
    with `*_std`; `phase_bin_mean`, `phase_bin_rms` and `phase_bin_count`.
    """
    options = Options(**{name: value for name, value in locals().items() if name != "path"})
    analysis = examine(path, options)
    issue(type(each)(printable(f"{path}: {each}")) for each in analysis.warnings)
    return analysis.result
