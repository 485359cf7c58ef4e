"""Did it reproduce? Each result of a run against the reference, and the answer in words.

Every dataset, table and page of the chosen steps is judged, whether its step has just run or was
up to date. It agrees, or differs, or is not compared. A result without a committed version counts
as one that differs. Only two reasons excuse a result from the comparison: the user changed a
parameter behind it, or it is a copy of the committed dataset, which would prove nothing.

"Reproduced" is said only against the published results. If the reference may hold another version
of a result, that comparison is reported apart, and there is no verdict.

A figure that looks different is named, but does not decide the verdict: the numbers behind it do.
Another release of matplotlib may place the ticks elsewhere although every number is right.
"""

from collections import Counter, defaultdict
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ldv_runner import agreement, cache, checksums, parameters
from ldv_runner.committed import Reference
from ldv_runner.steps import Step

LINES_PER_FILE = 4


def _redrawn(step: Step, out: Path, reference: Reference) -> list[str]:
    """The step's figures that differ from a committed version by more than their fonts."""
    return [
        name
        for name in step.outputs
        if name.endswith(".png")
        and (reference.folder / name).is_file()
        and not agreement.same_but_for_fonts(out / name, reference.folder / name)
    ]


@dataclass
class Verdict:
    """The findings of one run, by file name. `str` gives them in words."""

    reference: str = ""  # what the results were compared with
    agree: dict[str, float] = field(default_factory=dict)  # the tolerance that it was held to
    differ: dict[str, list[str]] = field(default_factory=dict)  # what differs
    not_compared: dict[str, str] = field(default_factory=dict)  # why not
    # Results whose reference may not be the published one, and whether they agree with it.
    doubtful: dict[str, bool] = field(default_factory=dict)
    doubt: str = ""  # why it may not be
    redrawn: list[str] = field(default_factory=list)  # figures that look different
    parameters_changed: bool = False  # whether a result differs for that reason

    def add(self, step: Step, changes: dict[str, Any], out: Path, reference: Reference) -> None:
        """Judge the outputs of a step; `changes` are the parameters set in it or upstream."""
        self.reference, self.doubt = reference.description, reference.doubt
        adopted = cache.adopted(step, out)
        for name in checksums.judged([step]):
            lines = agreement.differences(out / name, reference.folder / name, step.tolerance)
            if lines and changes:
                self.parameters_changed = True
                self.not_compared[name] = f"changed parameters ({parameters.listed(changes)})"
            elif name in reference.doubtful:
                self.doubtful[name] = not lines
            elif lines and name in adopted:
                remedy = "stored here, not computed now; delete it to use the committed one"
                self.differ[name] = [remedy, *lines]
            elif lines:
                self.differ[name] = lines
            elif name in adopted:
                self.not_compared[name] = f"stored, not computed now ({step.stored})"
            else:
                self.agree[name] = step.tolerance
        if not changes:
            self.redrawn += _redrawn(step, out, reference)

    def _agreement(self) -> str:
        """A sentence that counts the datasets that agree, and one that counts the other files."""
        held = sorted(tolerance for name, tolerance in self.agree.items() if name.endswith(".nc"))
        text = "1 dataset agrees" if len(held) == 1 else f"{len(held)} datasets agree"
        text += " with the committed results"
        if held:
            counts = [f"{n} within {tolerance:g}" for tolerance, n in Counter(held).items()]
            text += f" (relative: {', '.join(counts)})"
        if others := len(self.agree) - len(held):
            text += f". Tables and pages that agree: {others}"
        return text + "."

    def _headline(self) -> str:
        if self.differ:
            return f"NOT reproduced. {self._agreement()} These differ:"
        if self.doubtful:
            headline = "No verdict, as the reference is not known to be the published one."
            return f"{headline} {self._agreement()}" if self.agree else headline
        if self.parameters_changed:
            return f"No verdict on the paper, as parameters were changed. {self._agreement()}"
        return f"Reproduced: {self._agreement()}" if self.agree else "No dataset was compared."

    def _doubts(self) -> list[str]:
        """Why some files of the reference prove nothing, and how the results compare with them."""
        lines = [f"These files of the reference may not be the published ones, as {self.doubt}."]
        for agrees, words in ((True, "Equal to the new results"), (False, "Different or missing")):
            names = [Path(name).name for name in self.doubtful if self.doubtful[name] == agrees]
            if names:
                lines.append(f"  {words}: {', '.join(sorted(names))}.")
        return lines

    def __str__(self) -> str:
        lines = [self._headline()]
        for name, found in sorted(self.differ.items()):
            lines += [f"  {name}: {line}" for line in found[:LINES_PER_FILE]]
            if rest := found[LINES_PER_FILE:]:
                lines.append(f"  {name}: and {len(rest)} more")
        if self.doubtful:
            lines += self._doubts()
        if self.redrawn:
            lines.append(f"Figures that look different: {', '.join(sorted(self.redrawn))}.")
        by_reason = defaultdict(list)
        for name, reason in sorted(self.not_compared.items()):
            by_reason[reason].append(Path(name).name)
        lines += [f"Not compared: {', '.join(names)}: {why}." for why, names in by_reason.items()]
        return "\n".join([*lines, f"Reference: {self.reference}."])
