"""From one recording to its results: fit it, check the fit, and label the numbers.

The tones of a signal are fitted together, and each gets a single result of its own.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from ldv.support.checks import Array
from ldv.support.warning_types import LdvWarning, option, prefixed
from ldv_lab.channel import Recording
from ldv_lab.lab import dataset
from ldv_lab.lab.forcing import Timing
from ldv_lab.lab.options import Options
from ldv_lab.lab.raw import fit_raw, velocities
from ldv_lab.lab.velocity import SignalFit, fit_velocity
from ldv_lab.readers.table import Log, printable
from ldv_lab.wave.fit import Wave
from ldv_lab.wave.long_record import phase_average
from ldv_lab.wave.model_checks import check_model
from ldv_lab.wave.reference import Forcing

REMEDIES = ("start", "reference", "tones")  # the arguments that a warning about the fit may advise


@dataclass
class Analysis:
    """The single result of one tone, and the samples behind it for the diagnostic figure."""

    result: xr.Dataset
    recording: Recording
    timing: Timing
    wave: Wave
    other_tones: list[Wave]  # those that were asked for and fitted with it
    outliers: Array | None  # their indices; None for a Doppler record
    warnings: list[LdvWarning]

    def folded(self) -> tuple[Array, Array, Array, Array | None]:
        """(time in s, the forcing's phase in cycles, velocity, weight) of the samples used.

        The other tones are taken off the velocity, since they would only blur this one.
        """
        series, shift = self.wave.fit.series, self.wave.epoch_turns(self.timing.origin)
        if series.is_position:
            time, cycles, swing, weights = velocities(self.wave, self.other_tones)
            return time, cycles + shift, swing + self.result.mean_flow.item(), weights
        values = series.values
        for other in self.other_tones:
            values = values - other.velocity(other.cycles())
        return series.time, self.wave.cycles() + shift, values, series.weights


def _gain(found: dict[str, Any], forcing: Forcing, reference_unit: str) -> dict[str, Any]:
    """The reference's amplitude R, and the gain V/R of the wave whose variables are `found`."""
    gain = found["amplitude"] / forcing.amplitude
    # The errors of V and R are independent, so their effects on the ratio add in squares.
    gain_std = np.hypot(found["amplitude_std"], gain * forcing.amplitude_std) / forcing.amplitude
    return {
        "reference_amplitude": forcing.amplitude,
        "reference_amplitude_std": forcing.amplitude_std,
        "reference_unit": reference_unit,
        "gain": gain,
        "gain_std": gain_std,
    }


def _tone_variables(wave: Wave, timing: Timing, data: Recording) -> dict[str, Any]:
    """The part of a result that belongs to one tone."""
    forcing = timing.forcing
    found = wave.variables(timing.origin, forcing.timing_var if forcing else 0.0)
    if forcing and data.reference and not forcing.is_trigger:
        found |= _gain(found, forcing, data.reference.unit)
    return found | {"phase_zero": timing.zero}


def _warnings_of_fit(fit: SignalFit, data: Recording, unit: str) -> list[LdvWarning]:
    """The warnings about each tone's reference, and about the tone itself, which is in `unit`."""
    of_reference: list[LdvWarning] = []
    of_model: list[LdvWarning] = []
    for wave, timing in zip(fit.waves, fit.timings, strict=True):
        forcing = timing.forcing
        about = f"at {timing.frequency:.7g} Hz, " if len(fit.waves) > 1 else ""
        tracking_var = forcing.track.tracking_var if forcing else 0.0
        found = check_model(wave, unit, tracking_var, REMEDIES, float(timing.origin))
        of_model += prefixed(about, found)
        if forcing:
            of_reference += prefixed(about, forcing.warnings)
    return of_reference + of_model


def analyze_recording(
    data: Recording, options: Options, log: Log, file: str, channel: str | None
) -> list[Analysis]:
    """An analysis for each tone in the recording, which is this `channel` of this `file`."""
    unit = data.signal.unit if options.fringe_spacing is None else "m/s"
    fit_signal = fit_velocity if options.fringe_spacing is None else fit_raw
    try:
        fit = fit_signal(data, options, log)
        log.warnings += _warnings_of_fit(fit, data, unit)
    except np.linalg.LinAlgError:
        raise ValueError(
            "the wave cannot be told from the mean flow, because the samples cover too little of "
            f"its cycle: they span {np.ptp(data.signal.time):.3g} s. Check the frequency and the "
            "unit of time"
        ) from None
    if data.reference_has_own_times and not options.refine_frequency:
        log.notes.append(
            f"the reference's clock is taken to keep the signal's pace "
            f"({option('refine_frequency', True)} fits their ratio)"
        )
    shared = fit.variables | {
        "unit": unit,
        "n_dropped": data.signal.n_dropped,
        "reading": "\n".join(printable(note) for note in log.notes),
        "warnings": "\n".join(printable(str(warning)) for warning in log.warnings),
    }
    analyses = []
    for tone, wave, timing in zip(options.tone_labels, fit.waves, fit.timings, strict=True):
        coords = dataset.labels(file, channel, tone) | {"frequency": timing.frequency}
        result = xr.Dataset(shared | _tone_variables(wave, timing, data), coords | data.position)
        others = [other for other in fit.waves if other is not wave]
        analysis = Analysis(result, data, timing, wave, others, fit.outliers, log.warnings)
        if options.phase_bins:
            _, cycles, values, weights = analysis.folded()
            result.update(phase_average(cycles, values, weights, options.phase_bins))
        analysis.result = dataset.describe(result, options)
        analyses.append(analysis)
    return analyses
