"""Acoustic and mean-flow velocity from laser Doppler velocimetry, after Simon et al. (2008).

The model is v(t) = mean_flow + amplitude·cos(2π·frequency·t + phase), in SI units.
The names in `__all__` are the stable interface; the modules beside this file are the paper.
"""

from ldv import doppler
from ldv.bounds import crb, crb_asymptotes, crb_pooled, fisher_matrix
from ldv.burst_length import min_periods
from ldv.doppler.estimate import fit_doppler
from ldv.lab.analysis import analyze
from ldv.lab.example import write_example
from ldv.lab.output import summary
from ldv.lab.planning import plan
from ldv.plots.results import plot_diagnostic, save_analysis
from ldv.simulate import simulate_velocity
from ldv.sine_fit import fit
from ldv.studies.sweep import sweep_grid
from ldv.support import _moved
from ldv.support.storage import open_result
from ldv.wave.pooling import fit_bursts, fit_bursts_random

__all__ = [
    "analyze",
    "crb",
    "crb_asymptotes",
    "crb_pooled",
    "doppler",
    "fisher_matrix",
    "fit",
    "fit_bursts",
    "fit_bursts_random",
    "fit_doppler",
    "min_periods",
    "open_result",
    "plan",
    "plot_diagnostic",
    "save_analysis",
    "simulate_velocity",
    "summary",
    "sweep_grid",
    "write_example",
]

_moved.install()
