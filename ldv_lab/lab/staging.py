"""Build files aside, and move them into their folder all together or not at all.

The staging folder is hidden inside the target, so that a move is a rename and needs no room on the
disk. It holds a lock, which the system frees when its process ends, even by a kill. So the next
writer can tell a staging folder that is in use from one that was abandoned.
"""

import shutil
import signal
import sys
import threading
import uuid
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

PREFIX, LOCK = ".ldv-staging-", ".lock"
USUAL_HANDLERS: dict[int, Any] = {
    signal.SIGINT: signal.default_int_handler,
    signal.SIGTERM: signal.SIG_DFL,
}


@contextmanager
def aside(out: Path) -> Iterator[Path]:
    """An empty staging folder for the folder `out`, which has only one writer at a time."""
    stage, is_new = out / f"{PREFIX}{uuid.uuid4().hex[:8]}", not out.exists()
    stage.mkdir(parents=True)
    try:
        with FileLock(stage / LOCK):
            for other in set(out.glob(f"{PREFIX}*")) - {stage}:
                try:
                    FileLock(other / LOCK).acquire(timeout=0).lock.release()
                except Timeout:
                    raise ValueError(
                        f"another analysis is writing to {out}: wait for it, or use another folder"
                    ) from None
                shutil.rmtree(other, ignore_errors=True)
            yield stage
    finally:
        shutil.rmtree(stage, ignore_errors=True)
        if is_new:
            with suppress(OSError):  # it is removed only if nothing came of the work
                out.rmdir()


def files_in(stage: Path) -> list[Path]:
    """What has been written to a staging folder."""
    return sorted(path for path in stage.iterdir() if path.name != LOCK)


def _free_name(path: Path) -> Path:
    """Such as analysis.kept-1.csv, with the first number that is not taken."""
    names = (path.with_stem(f"{path.stem}.kept-{number}") for number in count(1))
    return next(name for name in names if not (name.exists() or name.is_symlink()))


def put_in_place(stage: Path, out: Path, outdated: Collection[Path]) -> dict[Path, Path]:
    """Move the files of `stage` into the folder `out`, and remove the `outdated` ones there.

    Any other file that is in the way is renamed, and its new name is returned under its old one.
    All old files leave before the first new one comes, so not even a kill can mix the two. If a
    move fails, as it does on Windows for a file that is open, the earlier ones are undone.
    """
    out.mkdir(exist_ok=True)
    new, moved, kept = files_in(stage), [], {}

    def move(source: Path, target: Path) -> None:
        source.replace(target)
        moved.append((source, target))

    try:
        for number, path in enumerate(outdated):
            move(path, stage / f"{number}.outdated")
        for path in new:
            old = out / path.name
            is_copy = old.is_file() and old.read_bytes() == path.read_bytes()
            if (old.exists() or old.is_symlink()) and not is_copy:
                kept[old] = _free_name(old)
                move(old, kept[old])
        for path in new:
            move(path, out / path.name)
    except OSError:
        for source, target in reversed(moved):
            target.replace(source)
        raise
    return kept


@contextmanager
def one_interruption() -> Iterator[Callable[[], None]]:
    """Let Ctrl-C or SIGTERM interrupt the block only once, so that it can keep what it has.

    Either raises KeyboardInterrupt. While that is handled, or once the function that is yielded has
    been called, signals wait for the end of the block. A program's own handlers are left alone.
    """
    is_held, waiting = threading.Event(), []

    def handle(number: int, frame: Any) -> None:
        must_wait = is_held.is_set() or isinstance(sys.exception(), KeyboardInterrupt)
        if must_wait or number == signal.SIGTERM:  # SIGTERM must still end the process
            waiting.append(number)
        if not must_wait:
            raise KeyboardInterrupt

    ours = [number for number, usual in USUAL_HANDLERS.items() if signal.getsignal(number) == usual]
    if threading.current_thread() is not threading.main_thread():
        ours = []  # no other thread is ever interrupted, or may set a handler
    for number in ours:
        signal.signal(number, handle)
    try:
        yield is_held.set
    finally:
        for number in ours:
            signal.signal(number, USUAL_HANDLERS[number])
        if waiting:
            signal.raise_signal(max(waiting))  # SIGTERM outranks SIGINT
