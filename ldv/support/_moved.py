"""The import paths of earlier releases, kept working for the programs that use them.

One table says where each old module is now, and a finder for Python's import system answers from
it. An old module becomes another name for the new one, so no code is ever loaded twice.
"""

import sys
from functools import partial
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

# Each old path, and where its names are now. A module that was split has several places.
MOVED = {
    "ldv.centred": "ldv.burst_sums",
    "ldv.checks": "ldv.support.checks",
    "ldv.cli.analyze": "ldv_lab.commands.analyze",
    "ldv.cli.plan": "ldv_lab.commands.plan",
    "ldv.cli.reproduce": "ldv_runner.command",
    "ldv.compendium": "ldv_runner",
    "ldv.compendium.agreement": "ldv_runner.agreement",
    "ldv.compendium.cache": "ldv_runner.cache",
    "ldv.compendium.committed": "ldv_runner.committed",
    "ldv.compendium.folder": "ldv_runner.folder",
    "ldv.compendium.kernel": "ldv_runner.kernel",
    "ldv.compendium.parameters": "ldv_runner.parameters",
    "ldv.compendium.render": "ldv.support.render",
    "ldv.compendium.report": "ldv_runner.report",
    "ldv.compendium.runner": "ldv_runner.runner",
    "ldv.compendium.steps": "ldv_runner.steps",
    "ldv.compendium.template": "ldv_runner.template",
    "ldv.compendium.verdict": "ldv_runner.verdict",
    "ldv.compendium.workspace": "ldv.support.workspace",
    "ldv.design": "ldv.burst_length",
    "ldv.doppler.bound": "ldv_lab.doppler.bound",
    "ldv.doppler.bursts": "ldv_lab.doppler.rejection",
    "ldv.doppler.combination": "ldv_lab.doppler.weighting",
    "ldv.doppler.demodulation": "ldv_lab.doppler.demodulation",
    "ldv.doppler.detection": "ldv_lab.doppler.detection",
    "ldv.doppler.doubts": "ldv_lab.doppler.record_checks",
    "ldv.doppler.estimate": "ldv_lab.doppler.fit",
    "ldv.doppler.phase_fit": "ldv_lab.doppler.phase_tracking",
    "ldv.doppler.record": "ldv_lab.doppler.preprocess",
    "ldv.doppler.ridge": "ldv_lab.doppler.ridge",
    "ldv.doppler.simulation": "ldv_lab.doppler.simulation",
    "ldv.doppler.study": "ldv_lab.studies.doppler",
    "ldv.doppler.survey": "ldv_lab.doppler.noise_floor",
    "ldv.doppler.tracking": "ldv_lab.doppler.phase_tracking",
    "ldv.doppler.weighting": "ldv_lab.doppler.weighting",
    "ldv.explorer": "ldv_lab.plots.widget",
    "ldv.lab": "ldv_lab.lab",
    "ldv.lab.analysis": "ldv_lab.lab.analysis",
    "ldv.lab.clock": "ldv_lab.readers.time_axis.clock",
    "ldv.lab.columns": "ldv_lab.readers.column_roles",
    "ldv.lab.doubts": "ldv_lab.lab.data_checks",
    "ldv.lab.example": "ldv_lab.lab.example",
    "ldv.lab.forcing": "ldv_lab.lab.forcing",
    "ldv.lab.formats": "ldv_lab.readers.formats",
    "ldv.lab.layout": "ldv_lab.readers.delimited.layout",
    "ldv.lab.options": "ldv_lab.lab.options",
    "ldv.lab.output": "ldv_lab.lab.dataset ldv_lab.lab.output ldv_lab.lab.folder",
    "ldv.lab.planning": "ldv_lab.lab.planning",
    "ldv.lab.raw": "ldv_lab.lab.raw",
    "ldv.lab.recording": "ldv_lab.lab.options ldv_lab.readers.recording",
    "ldv.lab.table": "ldv_lab.readers.table",
    "ldv.lab.text": "ldv_lab.readers.delimited.text",
    "ldv.lab.units": "ldv_lab.readers.units",
    "ldv.lab.velocity": "ldv_lab.lab.velocity",
    "ldv.labels": "ldv.support.labels",
    "ldv.monte_carlo": "ldv.studies.monte_carlo",
    "ldv.parallel": "ldv.support.parallel",
    "ldv.phasor": "ldv_lab.wave.phasor",
    "ldv.planning": "ldv_lab.lab.planning",
    "ldv.plots.diagnostic": "ldv_lab.plots.diagnostic",
    "ldv.plots.explorer": "ldv_lab.plots.explorer",
    "ldv.plots.results": "ldv_lab.plots.results",
    "ldv.plots.widget": "ldv_lab.plots.widget",
    "ldv.pooling": "ldv_lab.wave.pooling",
    "ldv.pooling_study": "ldv_lab.studies.pooling",
    "ldv.readers": "ldv_lab.readers",
    "ldv.readers.arrays": "ldv_lab.readers.binary.numpy_files",
    "ldv.readers.cells": "ldv_lab.readers.delimited.cells",
    "ldv.readers.clock": "ldv_lab.readers.time_axis.clock",
    "ldv.readers.columns": "ldv_lab.readers.column_roles",
    "ldv.readers.facts": "ldv_lab.readers.metadata.header_keys",
    "ldv.readers.formats": "ldv_lab.readers.formats",
    "ldv.readers.layout": "ldv_lab.readers.delimited.layout",
    "ldv.readers.matlab": "ldv_lab.readers.binary.matlab",
    "ldv.readers.netcdf": "ldv_lab.readers.binary.netcdf ldv_lab.readers.binary.hdf5",
    "ldv.readers.odd_lines": "ldv_lab.readers.delimited.odd_lines",
    "ldv.readers.options": "ldv_lab.readers.recording",
    "ldv.readers.pairing": "ldv_lab.readers.pairing",
    "ldv.readers.preamble": "ldv_lab.readers.delimited.preamble",
    "ldv.readers.recorders": "ldv_lab.readers.binary.wav ldv_lab.readers.binary.tdms",
    "ldv.readers.recording": "ldv_lab.readers.recording",
    "ldv.readers.rows": "ldv_lab.readers.delimited.rows",
    "ldv.readers.stamps": "ldv_lab.readers.time_axis.stamps",
    "ldv.readers.start": "ldv_lab.readers.delimited.data_start",
    "ldv.readers.stated": "ldv_lab.readers.metadata.column_metadata",
    "ldv.readers.table": "ldv_lab.readers.table",
    "ldv.readers.text": "ldv_lab.readers.delimited.text",
    "ldv.readers.timing": "ldv_lab.readers.time_axis.timing",
    "ldv.readers.titles": "ldv_lab.readers.delimited.titles",
    "ldv.readers.units": "ldv_lab.readers.units",
    "ldv.readers.variables": "ldv_lab.readers.binary.variables",
    "ldv.readers.workbook": "ldv_lab.readers.binary.workbook",
    "ldv.replication": "ldv.studies.replication",
    "ldv.shared_noise": "ldv.studies.shared_noise",
    "ldv.storage": "ldv.support.storage",
    "ldv.studies.conditions": "ldv_lab.studies.conditions",
    "ldv.studies.doppler": "ldv_lab.studies.doppler",
    "ldv.studies.measured": "ldv_lab.studies.measured",
    "ldv.studies.pooling": "ldv_lab.studies.pooling",
    "ldv.sweep": "ldv.studies.sweep",
    "ldv.tone": "ldv_lab.wave.long_record",
    "ldv.wave": "ldv_lab.wave",
    "ldv.wave.blocks": "ldv_lab.wave.normal_equations",
    "ldv.wave.doubts": "ldv_lab.wave.model_checks",
    "ldv.wave.outliers": "ldv_lab.wave.outliers",
    "ldv.wave.pooling": "ldv_lab.wave.pooling",
    "ldv.wave.reference": "ldv_lab.wave.reference",
    "ldv.wave.search": "ldv_lab.wave.frequency_search",
    "ldv.wave.solution": "ldv_lab.wave.covariance",
    "ldv.wave.spectrum": "ldv_lab.wave.spectrum",
    "ldv.wave.stage": "ldv_lab.wave.fit",
    "ldv.wave.tone": "ldv_lab.wave.long_record",
}


def old_attribute(package: str, name: str) -> ModuleType:
    """The module that an expression such as `ldv.storage` means, without an import statement."""
    if f"{package}.{name}" not in MOVED:
        raise AttributeError(f"module {package!r} has no attribute {name!r}")
    return import_module(f"{package}.{name}")


def keep_old_paths(package: str) -> None:
    """Let the loaded module `package` be the parent of the old paths below it."""
    names = vars(sys.modules[package])
    # Python imports only from a module with a search path. An empty one leaves it to our finder.
    names.setdefault("__path__", [])
    names["__getattr__"] = partial(old_attribute, package)


class _OldPaths:
    """A finder and loader for Python's import system, for the modules in MOVED."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None  # Python makes an empty module

    def exec_module(self, module: ModuleType) -> None:
        places = [import_module(place) for place in MOVED[module.__name__].split()]
        if hasattr(places[0], "__path__"):
            # A package stays an empty stand-in. As another name for the new one, it would let
            # Python find the files in the new folder and run each of them a second time.
            keep_old_paths(module.__name__)
        elif len(places) == 1:
            sys.modules[module.__name__] = places[0]
        else:
            for place in places:
                names = {key: value for key, value in vars(place).items() if key[:2] != "__"}
                vars(module).update(names)


def install() -> None:
    """Make statements such as `import ldv.storage` find a module that has moved."""
    # First in line, or an old folder that git left behind for its caches would count as a package.
    sys.meta_path.insert(0, _OldPaths())
