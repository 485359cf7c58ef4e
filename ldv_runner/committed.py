"""The reference: the committed files that a run is judged against.

The working tree cannot serve, because `ldv reproduce` and any notebook run by hand write over it.
So the reference is a folder that no run writes to:

- in a git checkout, a temporary export of the commit HEAD;
- in an installed copy, the files that ship inside the package;
- in a source archive without git, the files as they were found. A run that is about to write
  over them first copies them to `.ldv-cache/as-found`, and all later runs use that copy.
"""

import io
import shutil
import subprocess
import tempfile
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from ldv.support.workspace import CACHE, INSTALLED
from ldv_runner import agreement
from ldv_runner.steps import Step


@dataclass(frozen=True)
class Reference:
    """A folder of committed files, laid out like the checkout."""

    folder: Path
    description: str  # what these files are, in the words that the verdict uses
    tolerances: dict[str, float]  # by file name, the tolerance of the step that writes the file

    def preferred(self, name: str, folder: Path) -> Path:
        """The committed file if the one in `folder` agrees with it, and else the one in `folder`.

        Taking the committed file keeps one machine's rounding out of git and out of later steps.
        """
        ours, theirs = folder / name, self.folder / name
        if name not in self.tolerances or not theirs.is_file():
            return ours
        return theirs if agreement.same_file(ours, theirs, self.tolerances[name]) else ours


def _git(source: Path, *arguments: str) -> bytes:
    """What git prints. It is empty if `source` is no checkout, or git cannot read it."""
    if not (source / ".git").exists() or not shutil.which("git"):
        return b""
    done = subprocess.run(["git", *arguments], cwd=source, capture_output=True)
    return b"" if done.returncode else done.stdout


def _as_found(source: Path, names: Sequence[str], out: Path) -> Path:
    """The folder that holds an archive's files as they were before the first run wrote there."""
    copy = source / CACHE / "as-found"
    if out == source and not copy.exists():
        unfinished = copy.with_suffix(".unfinished")  # an interrupted copy must not count
        for name in names:
            (unfinished / name).parent.mkdir(parents=True, exist_ok=True)
            if (source / name).is_file():
                shutil.copyfile(source / name, unfinished / name)
        unfinished.rename(copy)
    return copy if copy.exists() else source


@contextmanager
def reference(source: Path, steps: Sequence[Step], out: Path) -> Iterator[Reference]:
    """The committed notebooks and outputs of `steps`, for a run from `source` into `out`."""
    tolerances = {name: step.tolerance for step in steps for name in (step.path, *step.outputs)}
    if INSTALLED:
        yield Reference(source, "the files that ship with ldv", tolerances)
    elif archive := _git(source, "archive", "--format=zip", "-0", "HEAD"):
        commit = _git(source, "rev-parse", "--short", "HEAD").decode().strip()
        with (
            tempfile.TemporaryDirectory(prefix="ldv-reference-") as export,
            zipfile.ZipFile(io.BytesIO(archive)) as files,
        ):
            files.extractall(export, tolerances.keys() & files.namelist())
            yield Reference(Path(export), f"git's commit {commit} (HEAD)", tolerances)
    else:
        found = _as_found(source, list(tolerances), out)
        caveat = "Without git, nothing shows that they are the published ones"
        yield Reference(found, f"the files as found, in {found}. {caveat}", tolerances)
