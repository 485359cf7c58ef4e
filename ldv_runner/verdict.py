"""Did it reproduce? Each result of a run against the committed one, and the answer in words."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ldv.support.workspace import Workspace
from ldv_runner import agreement, parameters
from ldv_runner.committed import Committed
from ldv_runner.steps import Step

TEXT = (".csv", ".json", ".md", ".tex")
LINES_PER_FILE = 4


def _count(n: int) -> str:
    return f"{n} dataset{'s' * (n != 1)}"


def _identical(ours: Path, theirs: Path) -> bool:
    return theirs.is_file() and ours.read_bytes() == theirs.read_bytes()


@dataclass
class Verdict:
    agree: dict[str, float] = field(default_factory=dict)  # file: the tolerance it was held to
    differ: dict[str, list[str]] = field(default_factory=dict)  # file: what differs
    not_compared: dict[str, str] = field(default_factory=dict)  # file: why not

    def add(self, step: Step, changes: dict[str, Any], out: Path, committed: Committed) -> None:
        """Judge the outputs of a step; `changes` are the parameters set in it or upstream."""
        datasets = [name for name in step.outputs if name.endswith(".nc")]
        for name in datasets:
            if Workspace(out).is_adopted(Path(name).stem):
                self.not_compared[name] = f"stored, not computed now ({step.stored or 'adopted'})"
            elif not (theirs := committed.path(name)).is_file():
                self.not_compared[name] = "no committed version"
            elif not (lines := agreement.dataset_differences(out / name, theirs, step.tolerance)):
                self.agree[name] = step.tolerance
            elif changes:
                self.not_compared[name] = f"changed parameters ({parameters.listed(changes)})"
            else:
                self.differ[name] = lines
        # A table or page made from the very same numbers must repeat letter for letter.
        inputs = [name for name in step.inputs if name.endswith(".nc")]
        if changes or any(name in self.differ for name in datasets):
            return
        if all(_identical(out / name, committed.path(name)) for name in inputs):
            for name in step.outputs:
                theirs = committed.path(name)
                if name.endswith(TEXT) and theirs.is_file() and not _identical(out / name, theirs):
                    self.differ[name] = ["the text differs"]

    def __str__(self) -> str:
        held = Counter(sorted(self.agree.values()))
        tolerances = ", ".join(f"{n} within {tolerance:g}" for tolerance, n in held.items())
        agree = f"{_count(len(self.agree))} agree{'s' * (len(self.agree) == 1)}"
        agree += " with the committed results" + (f" (relative: {tolerances})." if held else ".")
        if self.differ:
            lines = [f"NOT reproduced. {agree} These differ:"]
        elif any(reason.startswith("changed") for reason in self.not_compared.values()):
            lines = [f"No verdict on the paper, as parameters were changed. {agree}"]
        else:
            lines = [f"Reproduced: {agree}" if held else "No dataset was compared."]
        for name, found in sorted(self.differ.items()):
            lines += [f"  {name}: {line}" for line in found[:LINES_PER_FILE]]
            if rest := found[LINES_PER_FILE:]:
                lines.append(f"  {name}: and {len(rest)} more")
        by_reason = defaultdict(list)
        for name, reason in sorted(self.not_compared.items()):
            by_reason[reason].append(Path(name).name)
        lines += [f"Not compared: {', '.join(names)}: {why}." for why, names in by_reason.items()]
        return "\n".join(lines)
