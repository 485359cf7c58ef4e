"""The wording of what is doubtful about a file's result. The numbers are found elsewhere."""

import numpy as np

from ldv.support.warning_types import (
    BiasWarning,
    DataWarning,
    LdvWarning,
    ReadingWarning,
)
from ldv_lab.channel import Recording
from ldv_lab.lab.forcing import Timing
from ldv_lab.wave.covariance import FEW_PERIODS
from ldv_lab.wave.long_record import RecordFit

NOTABLE_SHRINKAGE = 0.01
NOTABLE_OUTLIERS, NOTABLE_OUTLIERS_IN_TRACE = 0.05, 0.01
COARSE = 0.02  # periods: times cut to this shift the phase by 0.06 rad


def of_times(data: Recording, timing: Timing) -> list[LdvWarning]:
    found: list[LdvWarning] = []
    if timing.has_clock and (backward := data.signal.time[1:] < data.signal.time[:-1]).any():
        found.append(
            ReadingWarning(
                f"time runs backward {backward.sum()} times (first after data row "
                f"{backward.argmax() + 1}); times are used as given, which is wrong if the clock "
                "was reset other than by the forcing"
            )
        )
    if data.angle is None and (periods := data.signal.axis.resolution * timing.frequency) > COARSE:
        found.append(
            ReadingWarning(
                f"the times are multiples of {data.signal.axis.resolution:.4g} s, or {periods:.2g} "
                "periods, which is too coarse for this frequency: if they were rounded, the "
                "amplitude is too small and the phase may be shifted. Export them with more digits"
            )
        )
    return found


def of_reference(timing: Timing) -> list[LdvWarning]:
    if not timing.forcing or timing.forcing.jitter_var / 2 < NOTABLE_SHRINKAGE:
        return []
    return [
        BiasWarning(
            "the reference holds so much noise or hum that its phase is followed only to "
            f"{np.sqrt(timing.forcing.jitter_var):.2g} rad, which shrinks the amplitude: record a "
            "cleaner one, such as the drive signal"
        )
    ]


def of_outliers(tone: RecordFit, size: int, is_trace: bool) -> list[LdvWarning]:
    if tone.far is None:
        return []
    found: list[LdvWarning] = []
    share = len(tone.far.outliers) / size
    raw = " (a raw Doppler record needs --fringe-spacing)" if is_trace else ""
    if share and not tone.n_outliers:
        found.append(
            DataWarning(
                f"{100 * share:.0f} % of the points lie far from the rest, too many for outliers, "
                f"so all are kept: the signal is not a steady flow plus a wave{raw}"
            )
        )
    elif share > (NOTABLE_OUTLIERS_IN_TRACE if is_trace else NOTABLE_OUTLIERS):
        found.append(
            DataWarning(
                f"{100 * share:.0f} % of the points were set aside as outliers: if they are flow, "
                f"such as brief puffs, pass --keep-outliers{raw}"
            )
        )
    if is_trace and tone.n_outliers and tone.far.outliers[0] == 0:
        found.append(
            DataWarning("the first value is an outlier: if it is a header, it shifts the phase")
        )
    if count := len(tone.far.lasting):
        found.append(
            DataWarning(
                f"{count} points lie far from the rest, but in runs, so they are kept as flow: if "
                f"they are drop-outs of the instrument, write NaN in their place{raw}"
            )
        )
    return found


def of_transit(share: float, moved: dict[str, tuple[float, float]]) -> list[LdvWarning]:
    found: list[LdvWarning] = []
    if share < 1 - NOTABLE_SHRINKAGE:
        found.append(
            BiasWarning(
                "averaging over each particle's transit time shrinks the amplitude to about "
                f"{100 * share:.0f} % of the true one; it is not corrected"
            )
        )
    if moved:
        changes = " and ".join(
            f"the {name.replace('_', ' ')} from {plain:.4g} to {weighted:.4g}"
            for name, (plain, weighted) in moved.items()
        )
        found.append(
            BiasWarning(
                "fast fluid brings more particles (velocity bias): weighting by transit time "
                f"would change {changes}, which is over two errors. Pass --transit-weighting"
            )
        )
    return found


def of_span(tone: RecordFit, timing: Timing) -> list[LdvWarning]:
    series = tone.wave.fit.series
    found: list[LdvWarning] = []
    if not timing.has_clock:
        return []
    if series.duration > 2 * series.covered:
        found.append(
            DataWarning(
                f"long gaps take up most of the record's {series.duration:.6g} s: check for a "
                "damaged time. The fit assumes that the clock ran on in step with the tone"
            )
        )
    if (periods := timing.frequency * series.covered) < FEW_PERIODS:
        found.append(
            DataWarning(
                f"the record covers only {periods:.2f} periods: the errors hold only if the noise "
                "is about white"
            )
        )
    return found
