"""The reference: the published files that a run is judged against.

The working tree cannot serve, because `ldv reproduce` and any notebook run by hand write over it.
So the reference is a copy, which no step writes to:

- in a git checkout, of the commit HEAD;
- in a download or an installed package, of the files that came with it. A run that is about to
  write over them keeps that copy in `.ldv-published`, for all later runs.

Either way, a result counts as published only if it has the checksum that came with it. In a
checkout that git cannot read, none counts, because a run may have rewritten the checksums too.
"""

import io
import subprocess
import tempfile
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from ldv.support import storage
from ldv_runner import agreement, checksums
from ldv_runner.steps import Step

KEPT = ".ldv-published"  # apart from the cache, since it may hold the only copy


@dataclass(frozen=True)
class Reference:
    """A folder of committed files, laid out like the checkout."""

    folder: Path
    description: str  # what these files are, in the words that the verdict uses
    tolerances: dict[str, float]  # by file name, the tolerance of the step that writes the file
    doubtful: set[str]  # the results whose published version is not known to be in the folder
    doubt: str  # why not, and what to do about it
    is_from_git: bool

    def preferred(self, name: str, folder: Path) -> Path:
        """The committed file if the one in `folder` agrees with it, and else the one in `folder`.

        Taking the committed file keeps one machine's rounding out of git and out of later steps.
        """
        ours, theirs = folder / name, self.folder / name
        if name not in self.tolerances or not theirs.is_file():
            return ours
        return theirs if agreement.same_file(ours, theirs, self.tolerances[name]) else ours


class GitFailed(Exception):
    """Git cannot read a checkout; the message is in git's own words."""


def _git(source: Path, *arguments: str) -> bytes:
    """What git prints for a command in the checkout `source`."""
    try:
        done = subprocess.run(["git", *arguments], cwd=source, capture_output=True)
    except FileNotFoundError:
        raise GitFailed("git is not installed") from None
    if done.returncode:
        raise GitFailed(" ".join(done.stderr.decode(errors="replace").split()))
    return done.stdout


def _export_head(source: Path, names: Sequence[str], folder: Path) -> str:
    """Write the last commit's version of these files to `folder`; return the commit's name."""
    archive = _git(source, "archive", "--format=zip", "-0", "HEAD")
    with zipfile.ZipFile(io.BytesIO(archive)) as files:
        files.extractall(folder, {*names, checksums.FILE} & set(files.namelist()))
    return _git(source, "rev-parse", "--short", "HEAD").decode().strip()


def _copy_as_found(source: Path, names: Sequence[str], folder: Path) -> None:
    """Copy each file to `folder`. One that a run has kept yields only to a published one."""
    published = checksums.listed(source)
    present = checksums.of_files(source, list(published))
    for name in names:
        is_published = name in present and present[name] == published[name]
        kept = source / KEPT / name
        path = kept if kept.is_file() and not is_published else source / name
        if path.is_file() and path != folder / name:
            storage.write_bytes(folder / name, path.read_bytes())


def _not_as_listed(folder: Path, published: dict[str, str], steps: Sequence[Step]) -> set[str]:
    """The results in `folder` that are changed, missing or unknown, by these checksums."""
    names = checksums.judged(steps)
    found = checksums.of_files(folder, names)
    return {name for name in names if found.get(name) != published.get(name)}


@contextmanager
def reference(source: Path, steps: Sequence[Step], out: Path) -> Iterator[Reference]:
    """The committed notebooks and outputs of `steps`, for a run from `source` into `out`."""
    tolerances = {name: step.tolerance for step in steps for name in (step.path, *step.outputs)}
    with tempfile.TemporaryDirectory(prefix="ldv-reference-") as scratch:
        folder, commit, failure = Path(scratch), None, None
        if (source / ".git").exists():  # a repository further up is another project's
            try:
                commit = _export_head(source, list(tolerances), folder)
            except GitFailed as error:
                failure = error
        if commit:
            description = f"git's commit {commit} (HEAD)"
            doubtful = _not_as_listed(folder, checksums.listed(folder), steps)
            doubt = f"they do not match the commit's {checksums.FILE}; commit what `make` writes"
        else:
            if out == source:
                folder = source / KEPT
            _copy_as_found(source, list(tolerances), folder)
            if failure:
                description = f"the files as found in {source}"
                doubtful = set(checksums.judged(steps))
                doubt = f"git cannot read this checkout ({failure})"
            else:
                description = f"the files that came with ldv, checked against {checksums.FILE}"
                doubtful = _not_as_listed(folder, checksums.listed(source), steps)
                doubt = f"they do not match {checksums.FILE}; download ldv again"
        yield Reference(folder, description, tolerances, doubtful, doubt, is_from_git=bool(commit))
