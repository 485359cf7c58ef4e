"""Acoustic and mean-flow velocity from laser Doppler velocimetry, after Simon et al. (2008).

The model is v(t) = mean_flow + amplitude·cos(2π·frequency·t + phase), in SI units.
The names in `__all__` are the stable interface; the modules serve the notebooks and may change.
"""

from ldv import doppler
from ldv.bounds import crb, crb_asymptotes, crb_pooled, fisher_matrix
from ldv.design import min_periods
from ldv.doppler.estimate import fit_doppler
from ldv.lab.analysis import analyze
from ldv.planning import plan
from ldv.pooling import fit_bursts, fit_bursts_random
from ldv.simulate import simulate_velocity
from ldv.sine_fit import fit
from ldv.storage import open_result
from ldv.sweep import sweep_grid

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
    "simulate_velocity",
    "sweep_grid",
]
