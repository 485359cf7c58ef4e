"""The committed files that a run is held to, kept safe while it writes over them."""

import os
import shutil
import subprocess
from pathlib import Path

from ldv.support import storage
from ldv.support.workspace import CACHE
from ldv_runner import agreement
from ldv_runner.steps import Step

KEPT = f"{CACHE}/committed"


class Committed:
    """The files below `source`, a checkout or the package, as they were before any run.

    A file that a run in the checkout has changed waits in KEPT, until a later run agrees with it
    again or git holds the new one. So a difference is still reported by the next run.
    """

    def __init__(self, source: Path) -> None:
        self.source, self.kept = source, source / KEPT
        names = {
            path.relative_to(self.kept).as_posix()
            for path in self.kept.rglob("[!.]*")
            if path.is_file()
        }
        changed = self._git("ls-files", "-z", "--modified", "--others", *names) if names else None
        self.outdated = set() if changed is None else names - set(changed.decode().split("\0"))

    def _git(self, *arguments: str) -> bytes | None:
        """What git prints, or None if it cannot answer."""
        if not (self.source / ".git").exists() or not shutil.which("git"):
            return None
        done = subprocess.run(["git", *arguments], cwd=self.source, capture_output=True)
        return None if done.returncode else done.stdout

    def _waits(self, name: str) -> bool:
        return (self.kept / name).is_file() and name not in self.outdated

    def path(self, name: str) -> Path:
        """Where the committed version is. If there is none, this is no file."""
        if not self._waits(name):
            return self.source / name
        return self.kept / name if (self.kept / name).stat().st_size else Path(os.devnull)

    def in_git(self, name: str) -> bytes | None:
        return self._git("cat-file", "blob", f":./{name}")

    def keep(self, step: Step) -> None:
        """Copy what `step` is about to write over. An empty copy stands for no file."""
        for name in step.outputs:
            if self._waits(name):
                continue
            with storage.atomic(self.kept / name) as scratch:
                if (self.source / name).is_file():
                    shutil.copy2(self.source / name, scratch)
                else:  # a deleted figure is drawn anew, but a deleted dataset is still compared
                    scratch.write_bytes((name.endswith(".nc") and self.in_git(name)) or b"")
            self.outdated.discard(name)

    def _agrees(self, name: str, out: Path, tolerance: float) -> bool:
        ours, theirs = out / name, self.path(name)
        if not (ours.is_file() and theirs.is_file()):
            return False
        if ours.suffix == ".nc":
            return not agreement.dataset_differences(ours, theirs, tolerance)
        new, old = ours.read_bytes(), theirs.read_bytes()
        if new != old and ours.suffix == ".pdf":  # a figure, whole, goes by its PNG
            picture = name.removesuffix("pdf") + "png"
            return old.rstrip().endswith(b"%%EOF") and self._agrees(picture, out, tolerance)
        return agreement.same_picture(new, old) if ours.suffix == ".png" else new == old

    def put_back(self, step: Step, out: Path) -> None:
        """Replace each output that agrees by the committed file, for later steps to build on."""
        for name in [name for name in step.outputs if self._agrees(name, out, step.tolerance)]:
            if out == self.source:
                self.path(name).replace(out / name)
            else:
                storage.write_bytes(out / name, self.path(name).read_bytes())
