"""Acoustic and mean-flow velocity from laser Doppler velocimetry, after Simon et al. (2008).

The model is v(t) = mean_flow + amplitude·cos(2π·frequency·t + phase), in SI units.

This package holds the paper: its model, its fit and its Cramér-Rao bounds. The names in `__all__`
are the stable interface. Those that go beyond the paper live in `ldv_lab`, which is loaded only
when one of them is first used.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ldv.bounds import crb, crb_asymptotes, crb_pooled, fisher_matrix
from ldv.burst_length import min_periods
from ldv.simulate import simulate_velocity
from ldv.sine_fit import fit
from ldv.studies.sweep import sweep_grid
from ldv.support import _moved
from ldv.support.storage import open_result
from ldv.support.warning_types import (
    BiasWarning,
    DataWarning,
    FrequencyWarning,
    LdvWarning,
    ReadingWarning,
    UnsteadyWarning,
)

# Each public function beyond the paper, and the module that defines it.
_BEYOND_THE_PAPER = {
    "analyze": "ldv_lab.lab.analysis",
    "analyze_runs": "ldv_lab.lab.runs",
    "crb_model": "ldv.symbolic.model_bounds",  # it needs SymPy, which is slow to import
    "fit_bursts": "ldv_lab.wave.pooling",
    "fit_bursts_random": "ldv_lab.wave.pooling",
    "fit_doppler": "ldv_lab.doppler.fit",
    "plan": "ldv_lab.lab.planning",
    "plot_diagnostic": "ldv_lab.plots.results",
    "read": "ldv_lab.readers.data_array",
    "save_analysis": "ldv_lab.plots.results",
    "summary": "ldv_lab.lab.output",
    "write_example": "ldv_lab.lab.example",
}

if TYPE_CHECKING:  # editors and type checkers read these imports; Python uses __getattr__
    from ldv import doppler
    from ldv.symbolic.model_bounds import crb_model
    from ldv_lab.doppler.fit import fit_doppler
    from ldv_lab.lab.analysis import analyze
    from ldv_lab.lab.example import write_example
    from ldv_lab.lab.output import summary
    from ldv_lab.lab.planning import plan
    from ldv_lab.lab.runs import analyze_runs
    from ldv_lab.plots.results import plot_diagnostic, save_analysis
    from ldv_lab.readers.data_array import read
    from ldv_lab.wave.pooling import fit_bursts, fit_bursts_random
else:

    def __getattr__(name: str) -> Any:
        if name in _BEYOND_THE_PAPER:
            return getattr(import_module(_BEYOND_THE_PAPER[name]), name)
        if name == "doppler":
            return import_module("ldv.doppler")
        return _moved.old_attribute(__name__, name)

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})


__all__ = [
    "BiasWarning",
    "DataWarning",
    "FrequencyWarning",
    "LdvWarning",
    "ReadingWarning",
    "UnsteadyWarning",
    "analyze",
    "analyze_runs",
    "crb",
    "crb_asymptotes",
    "crb_model",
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
    "read",
    "save_analysis",
    "simulate_velocity",
    "summary",
    "sweep_grid",
    "write_example",
]

_moved.install()
