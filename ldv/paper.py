"""Every number taken from the paper, and the settings inferred from it. SI units.

L. Simon, O. Richoux, A. Degroot and L. Lionet, IEEE Trans. Instrum. Meas. 57(7), 2008,
doi:10.1109/TIM.2008.917670. Equation numbers are those of arXiv:0907.1147.
"""

import numpy as np
import xarray as xr

from ldv.support.labels import describe

SAMPLE_RATE = 350e3
PROBE_LENGTH = 0.1e-3
PHASE = np.pi / 4
N_BURSTS = 10_000
N_EQUATIONS = 74

# The simulation grid, eqs. 40–42.
FREQUENCIES = (125.0, 250.0, 500.0, 1000.0, 2000.0, 4000.0)
AMPLITUDES = (0.05e-3, 1.58e-3, 50e-3)
VELOCITY_RATIOS = (0.01, 0.05, 0.1, 0.5, 1.0)

# Figs. 3–5: frequency → (figure, (amplitude, velocity ratio) of Bursts 1, 2 and 3).
FIGURES = {
    125.0: (3, ((1.58e-3, 0.1), (50e-3, 0.1), (50e-3, 1.0))),
    500.0: (4, ((50e-3, 1.0), (50e-3, 0.05), (1.58e-3, 0.1))),
    4000.0: (5, ((50e-3, 0.1), (50e-3, 0.01), (50e-3, 0.05))),
}
# The ranges of relative variance that the text quotes for Bursts 1, 2 and 3, in dB.
QUOTED_RANGES_DB = {
    "mean_flow": ((-70, -42), (-27, 1), (-70, -30)),
    "amplitude": ((-52, -30), (10, 20), (-30, -23)),
}

# Tables I–III: name → (frequency, amplitude). Cells run over the errors within each SNR.
TABLES = {"I": (125.0, 50e-3), "II": (500.0, 1.58e-3), "III": (4000.0, 50e-3)}
TABLE_SNRS_DB = (10.0, 20.0, 30.0)
TABLE_ERRORS = (0.001, 0.01, 0.1)
TABLE_CELLS = {
    ("I", "mean_flow"): "0.8 0.3 0.2 0.45 0.2 0.09 0.3 0.12 0.05",
    ("I", "amplitude"): "≫10 0.75 0.25 ≫5 0.5 0.2 0.8 0.25 0.1",
    ("II", "mean_flow"): "0.4 0.16 0.06 0.25 0.1 0.04 0.18 0.06 0.02",
    ("II", "amplitude"): "≫10 6 0.4 ≫10 0.75 0.25 ≫5 0.9 0.15",
    ("III", "mean_flow"): "0.6 0.25 0.1 0.4 0.15 0.05 0.25 0.1 0.03",
    ("III", "amplitude"): "≫20 ≫5 0.6 ≫10 4.5 0.04 ≫10 0.7 0.25",
}

# Not stated in the paper: the values under which its figures and tables are reproduced.
FIGURE_SNR_DB = 10.0
TABLE_COVERAGE = 2.0
TABLE_VELOCITY_RATIOS = (0.1, 0.01, 0.01)
# Not stated either, and only needed at signal level: a typical value.
FRINGE_SPACING = 1e-6


def captioned_cases() -> xr.Dataset:
    """The nine cases of Figs. 3–5, as coordinates along `frequency` and `burst`."""
    amplitude, ratio = np.array([bursts for _, bursts in FIGURES.values()]).transpose(2, 0, 1)
    dims = ("frequency", "burst")
    coords = {
        "frequency": list(FIGURES),
        "burst": [1, 2, 3],
        "amplitude": (dims, amplitude),
        "velocity_ratio": (dims, ratio),
        "mean_flow": (dims, amplitude / ratio),
    }
    return describe(xr.Dataset(coords=coords))
