"""Care of the output folder: one run at a time, and no damaged file in a rerun's way."""

import itertools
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
    folders = {str(Path(name).parent) for step in steps for name in step.outputs}
    for folder in (*folders, "notebooks", "runs", CACHE):
        for path in (out / folder).glob(".*.partial"):
            if time.time() - path.stat().st_mtime > ABANDONED_AFTER_S:
                path.unlink(missing_ok=True)


def _is_readable(path: Path) -> bool:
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
    names = (path.with_name(f"{path.name}.{n}.damaged") for n in itertools.count(1))
    aside = path.replace(next(free for free in names if not free.exists()))
    if spare:
        storage.write_bytes(path, spare.read_bytes())
    sequel = "taken from the committed files" if spare else "rebuilt"
    tqdm.write(f"ldv: {name} cannot be read: kept as {aside.name}, and {sequel}", sys.stderr)
