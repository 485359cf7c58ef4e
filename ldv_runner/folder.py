"""Care of the output folder, before any step runs in it.

A lock lets only one run write there at a time. The scratch files of a killed run are removed. A
dataset or notebook that cannot be read is renamed, never deleted, and the run then makes it again.
"""

import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout
from tqdm import tqdm

from ldv.support import storage
from ldv.support.workspace import CACHE, is_dataset
from ldv_runner import cache
from ldv_runner.steps import Step

ABANDONED_AFTER_S = 10  # no write takes this long, so an older scratch file is a killed run's


@contextmanager
def locked(out: Path) -> Iterator[None]:
    """Hold the folder. The system frees the lock when its holder ends, even by a kill."""
    (out / CACHE).mkdir(parents=True, exist_ok=True)
    try:
        lock = FileLock(out / CACHE / "lock").acquire(timeout=0)
    except Timeout:
        raise ValueError(
            f"another ldv reproduce is writing to {out}; wait for it, or pass another --out"
        ) from None
    with lock:
        yield


def remove_abandoned_files(steps: Sequence[Step], out: Path) -> None:
    """Delete the scratch files that `storage.atomic` leaves if it is killed while writing."""
    folders = {str(Path(name).parent) for step in steps for name in step.outputs}
    for folder in (*folders, "notebooks", "runs", CACHE):
        for path in (out / folder).glob(".*.partial"):
            if time.time() - path.stat().st_mtime > ABANDONED_AFTER_S:
                path.unlink(missing_ok=True)


def _is_readable(path: Path) -> bool:
    """Whether a dataset or a notebook can be opened."""
    if path.suffix == ".nc":
        return is_dataset(path)
    try:
        cache.cells(path.read_text(encoding="utf-8"))
    except (ValueError, KeyError, TypeError):
        return False
    return True


def set_aside_if_damaged(name: str, out: Path, spare: Path | None = None) -> None:
    """Rename a dataset or notebook that cannot be read, so that it is made again.

    No run can make a source notebook again. For one of those, `spare` is the committed version,
    which takes its place. If that is missing or damaged too, the notebook stays where it is.
    """
    path = out / name
    if not path.is_file() or _is_readable(path):
        return
    if spare and not (spare.is_file() and _is_readable(spare)):
        return
    number = 1
    while (aside := path.with_name(f"{path.name}.{number}.damaged")).exists():
        number += 1
    path.replace(aside)
    if spare:
        storage.write_bytes(path, spare.read_bytes())
    sequel = "taken from the committed files" if spare else "rebuilt"
    tqdm.write(f"ldv: {name} cannot be read: kept as {aside.name}, and {sequel}", sys.stderr)
