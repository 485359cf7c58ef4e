"""The folder in which one step runs, and the way of its files from there to the output folder.

A staging folder starts with copies of the step's declared inputs and nothing else. So an output
that is there afterwards was written by this run, and a step that fails changes no result.
"""

import json
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ldv.support import storage
from ldv.support.workspace import CACHE, STAGING_NOTE, Workspace
from ldv_runner.committed import Reference
from ldv_runner.steps import Step


@contextmanager
def prepared(
    step: Step, inputs: dict[str, Path], changes: dict[str, Any], out: Path, reference: Reference
) -> Iterator[Path]:
    """A temporary folder for `step`, with a copy of each file of `inputs` under its name.

    A step that may adopt a stored dataset also gets that: the one in `out`, or else the committed
    one. It is marked as adopted until the notebook saves a dataset in its place.
    """
    with tempfile.TemporaryDirectory(prefix="ldv-step-") as scratch:
        work = Workspace(scratch)
        note = {"changes": changes, "checkpoints": str(out / CACHE)}
        work.write(STAGING_NOTE, json.dumps(note))
        for name, path in inputs.items():
            storage.write_bytes(work.root / name, path.read_bytes())
        adoptable = step.datasets if step.stored else []
        for name in adoptable:
            stored = out / name if (out / name).is_file() else reference.folder / name
            if stored.is_file():
                storage.write_bytes(work.root / name, stored.read_bytes())
                work.adopt(stored.stem)
        yield work.root


def put_in_place(files: dict[str, Path], out: Path) -> None:
    """Copy each file to its name below `out`, unless the same bytes are there already."""
    for name, path in files.items():
        content = path.read_bytes()
        if not (out / name).is_file() or (out / name).read_bytes() != content:
            storage.write_bytes(out / name, content)
