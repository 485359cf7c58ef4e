"""The wording of what is doubtful about a file's result. The numbers are found elsewhere."""

import numpy as np

from ldv.readers.recording import Recording
from ldv.support.checks import Array
from ldv.wave import tone

NOTABLE_SHRINKAGE = NOTABLE_OUTLIERS = 0.01
COARSE = 0.05  # periods: times rounded to this shrink the amplitude by 0.4 %


def of_times(data: Recording, frequency: float) -> list[str]:
    doubts, backward = [], np.diff(data.time) < 0
    if backward.any():
        doubts.append(
            f"time runs backward {backward.sum()} times (first after data row "
            f"{backward.argmax() + 1}); times are used as given, which is wrong if the clock "
            "was reset"
        )
    if (periods := data.time_resolution * frequency) > COARSE:
        doubts.append(
            f"the times are multiples of {data.time_resolution:.4g} s, or {periods:.2g} periods: "
            "if they were rounded, the amplitude is too small"
        )
    return doubts


def of_outliers(far: Array, too_many: bool, is_trace: bool) -> list[str]:
    if too_many:
        return [
            f"{100 * far.mean():.0f} % of the points lie far from the rest, too many for "
            "outliers, so all are kept: the signal is not a steady flow plus a sine (a raw "
            "Doppler record needs --fringe-spacing)"
        ]
    doubts = []
    if is_trace and far[0]:
        doubts.append("the first value is an outlier: if it is a header, it shifts the phase")
    if is_trace and far.mean() > NOTABLE_OUTLIERS:
        doubts.append(
            f"{100 * far.mean():.0f} % of an even trace are outliers: if it is a raw Doppler "
            "record, pass --fringe-spacing"
        )
    return doubts


def of_transit(share: float) -> list[str]:
    if share >= 1 - NOTABLE_SHRINKAGE:
        return []
    return [
        "averaging over each particle's transit time shrinks the amplitude to about "
        f"{100 * share:.0f} % of the true one; it is not corrected"
    ]


def of_tone(fitted: tone.Tone, time: Array, frequency: float, unit: str) -> list[str]:
    doubts = []
    for found, amplitude in fitted.strays:
        ratio = found / frequency
        if ratio > 2:
            cause = "2π times the stated frequency: are Hz and rad/s mixed up?"
        elif ratio < 0.4:
            cause = "the stated frequency over 2π: was that given in rad/s?"
        else:
            cause = (
                f"near but not at {frequency:.10g} Hz: is the frequency off, or does a clock drift?"
            )
        doubts.append(f"a strong tone of {amplitude:.3g} {unit} lies at {found:.8g} Hz, {cause}")
    if (span := np.ptp(time)) > 2 * fitted.covered:
        doubts.append(
            f"long gaps take up most of the record's {span:.6g} s: check for a damaged time. The "
            "fit assumes that the clock ran on in step with the tone, and drift is not looked for"
        )
    if (periods := frequency * fitted.covered) < tone.FEW_PERIODS:
        doubts.append(
            f"the record covers only {periods:.2f} periods: the errors hold only if the noise is "
            "about white"
        )
    return doubts
