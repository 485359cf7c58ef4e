"""The checksums that ship with the results, and tell the published ones from any others.

A download has no history, and any run writes over its results. Only `checksums.txt` can show which
of them are still as they were published. So nothing rewrites that list outside a git checkout. In
a checkout it follows the results that a run regenerates, and is committed with them.
"""

import hashlib
import re
from collections.abc import Sequence
from pathlib import Path

from ldv.support import storage
from ldv_runner.steps import Step

FILE = "checksums.txt"
HEADER = "# SHA-256 of the published results. `make` keeps this list; commit it with them."
JUDGED = (".nc", ".csv", ".json", ".md", ".tex")  # the files that decide the verdict


def judged(steps: Sequence[Step]) -> list[str]:
    """The datasets, tables and pages that these steps write."""
    return [name for step in steps for name in step.outputs if name.endswith(JUDGED)]


def checksum(name: str, content: bytes) -> str:
    """Of the file `name`. Line ends in text do not count, since git may convert them."""
    if not name.endswith(".nc"):
        content = content.replace(b"\r\n", b"\n")
    return hashlib.sha256(content).hexdigest()


def of_files(folder: Path, names: Sequence[str]) -> dict[str, str]:
    """By name, the checksum of each of these files that is in `folder`."""
    present = [name for name in names if (folder / name).is_file()]
    return {name: checksum(name, (folder / name).read_bytes()) for name in present}


def listed(folder: Path) -> dict[str, str]:
    """By name, the checksums in the folder's list; empty if it has none."""
    path = folder / FILE
    text = path.read_text(encoding="utf-8", errors="replace") if path.is_file() else ""
    return {name: digest for digest, name in re.findall(r"(?m)^([0-9a-f]{64})  (.+)$", text)}


def update(folder: Path, steps: Sequence[Step], renewed: Sequence[Step]) -> None:
    """List the results of all `steps`, with new checksums for those of the `renewed` ones."""
    before = listed(folder)
    known = before | of_files(folder, judged(renewed))
    after = {name: known[name] for name in sorted(judged(steps)) if name in known}
    if after != before:
        # With blank lines in between, git can merge changes to neighbouring results.
        lines = [f"{digest}  {name}" for name, digest in after.items()]
        storage.write_text(folder / FILE, "\n\n".join([HEADER, *lines]) + "\n")
