"""Import paths of earlier releases, kept working for the programs that use them."""

import sys
from functools import partial
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

# Old path: where its names are now. A module that was split has several places.
MOVED = {
    "centred": "burst_sums",
    "checks": "support.checks",
    "design": "burst_length",
    "doppler.combination": "doppler.weighting",
    "doppler.phase_fit": "doppler.tracking",
    "doppler.study": "studies.doppler",
    "explorer": "plots.widget",
    "lab.clock": "readers.clock",
    "lab.columns": "readers.columns",
    "lab.formats": "readers.formats",
    "lab.layout": "readers.layout",
    "lab.recording": "lab.options readers.recording",
    "lab.table": "readers.table",
    "lab.text": "readers.text",
    "lab.units": "readers.units",
    "labels": "support.labels",
    "monte_carlo": "studies.monte_carlo",
    "parallel": "support.parallel",
    "planning": "lab.planning",
    "pooling": "wave.pooling",
    "pooling_study": "studies.pooling",
    "replication": "studies.replication",
    "shared_noise": "studies.shared_noise",
    "storage": "support.storage",
    "sweep": "studies.sweep",
    "tone": "wave.tone",
}
PLACES = {f"ldv.{old}": [f"ldv.{new}" for new in now.split()] for old, now in MOVED.items()}


class _OldPaths:
    """The import system asks this finder last, for modules that have no file."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in PLACES else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        places = [import_module(place) for place in PLACES[module.__name__]]
        if len(places) == 1:
            sys.modules[module.__name__] = places[0]
        else:
            for place in places:
                vars(module).update({k: v for k, v in vars(place).items() if k[:2] != "__"})


def _old_attribute(package: str, name: str) -> ModuleType:
    if f"{package}.{name}" not in PLACES:
        raise AttributeError(f"module {package!r} has no attribute {name!r}")
    return import_module(f"{package}.{name}")


def install() -> None:
    """Make both `import ldv.storage` and a plain `ldv.storage` find a module that has moved."""
    sys.meta_path.append(_OldPaths())
    for package in {old.rpartition(".")[0] for old in PLACES}:
        vars(import_module(package))["__getattr__"] = partial(_old_attribute, package)
