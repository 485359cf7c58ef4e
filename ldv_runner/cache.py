"""Decide whether a step must run again.

After a step has run, a stamp in `.ldv-cache/` records a key and a digest of each output. The key
is a digest of all that the outputs depend on: the notebook's cells, its parameters and inputs, the
source of our three packages, and the versions of the libraries. A step is up to date while the key
is the same and its outputs are still the files that it left. Only contents count, never dates.
"""

import hashlib
import json
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ldv.support import storage
from ldv.support.workspace import CACHE, SOURCE, Workspace
from ldv_runner.steps import Step


def _digest(path: Path) -> str | None:
    return hashlib.sha256(path.read_bytes()).hexdigest() if path.is_file() else None


def cells(notebook: str) -> list[tuple[str, str, list[str]]]:
    """What the author wrote in a notebook, without its outputs."""
    return [
        (cell["cell_type"], "".join(cell["source"]), cell["metadata"].get("tags", []))
        for cell in json.loads(notebook)["cells"]
    ]


def key(step: Step, notebook: str, parameters: dict[str, Any], inputs: dict[str, Path]) -> str:
    """A digest of all that the step's outputs depend on; `inputs` are the files it reads."""
    read = [_digest(path) for path in inputs.values()]
    sources = [_digest(SOURCE / name) for name in step.sources]
    environment = [os.environ.get(name) for name in step.environment]
    everything = json.dumps(
        [cells(notebook), parameters, read, sources, environment], sort_keys=True
    )
    return hashlib.sha256((everything + storage.library_fingerprint()).encode()).hexdigest()


def _stamp_path(step: Step, out: Path) -> Path:
    return out / CACHE / f"{step.name}.json"


def _outputs(step: Step, out: Path) -> dict[str, str | None]:
    return {name: _digest(out / name) for name in step.outputs}


def _stamp(step: Step, out: Path) -> dict[str, Any]:
    """The record of the step's last run; empty unless its outputs are still those it wrote."""
    try:
        stamp = json.loads(_stamp_path(step, out).read_bytes())
        return stamp if stamp["outputs"] == _outputs(step, out) else {}
    except (OSError, ValueError, KeyError, TypeError):
        return {}


def is_current(step: Step, step_key: str, out: Path) -> bool:
    """Whether the last run had this key, and its outputs have not changed since."""
    return _stamp(step, out).get("key") == step_key


def record(
    step: Step, step_key: str, changes: dict[str, Any], adopted: list[str], out: Path
) -> None:
    """Stamp a step whose outputs have been put in place."""
    stamp = {"key": step_key, "changes": changes, "adopted": adopted}
    storage.write_text(_stamp_path(step, out), json.dumps(stamp | {"outputs": _outputs(step, out)}))


def adopted(step: Step, out: Path) -> list[str]:
    """The datasets that the step's last run took from store, and did not compute."""
    return _stamp(step, out).get("adopted", [])


def changes_behind(steps: Sequence[Step], out: Path) -> dict[str, Any]:
    """The parameters that were set away from their defaults for these steps' present outputs."""
    if note := Workspace(out).staging_note:  # a staging folder holds no stamps
        return note["changes"]
    changes: dict[str, Any] = {}
    for step in steps:
        changes |= _stamp(step, out).get("changes", {})
    return changes
