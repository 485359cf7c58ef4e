"""Decide whether a step must run again."""

import hashlib
import json
from pathlib import Path
from typing import Any

from ldv.compendium.steps import Step
from ldv.compendium.workspace import SOURCE
from ldv.support import storage

FOLDER = ".ldv-cache"


def _digest(path: Path) -> str | None:
    return hashlib.sha256(path.read_bytes()).hexdigest() if path.is_file() else None


def cells(notebook: str) -> list[tuple[str, str, list[str]]]:
    """What the author wrote in a notebook, without its outputs."""
    return [
        (cell["cell_type"], "".join(cell["source"]), cell["metadata"].get("tags", []))
        for cell in json.loads(notebook)["cells"]
    ]


def key(step: Step, notebook: str, parameters: dict[str, Any], out: Path) -> str:
    """A digest of all that the step's outputs depend on."""
    inputs = [_digest(out / name) for name in step.inputs]
    sources = [_digest(SOURCE / name) for name in step.sources]
    everything = json.dumps([cells(notebook), parameters, inputs, sources], sort_keys=True)
    return hashlib.sha256((everything + storage.library_fingerprint()).encode()).hexdigest()


def _stamp(step: Step, step_key: str, out: Path) -> tuple[Path, str]:
    content = {"key": step_key, "outputs": {name: _digest(out / name) for name in step.outputs}}
    return out / FOLDER / f"{step.name}.json", json.dumps(content)


def is_current(step: Step, step_key: str, out: Path) -> bool:
    """True if the step ran with this key and its outputs are still the ones that it wrote."""
    path, content = _stamp(step, step_key, out)
    return path.is_file() and path.read_bytes() == content.encode()


def record(step: Step, step_key: str, out: Path) -> None:
    storage.write_text(*_stamp(step, step_key, out))
