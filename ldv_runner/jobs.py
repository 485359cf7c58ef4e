"""From the list of steps and the user's choices to the jobs of one run.

A step needs the steps that write its inputs. That graph decides which steps `--only` brings along,
and which results a changed parameter reaches: those of every notebook that declares it, and of
every later step that builds on them.
"""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from graphlib import TopologicalSorter
from pathlib import Path
from typing import Any

from ldv_runner import parameters
from ldv_runner.kernel import NotebookFailed
from ldv_runner.steps import Step

NEUTRAL = ("full", "scheduler")  # these parameters say how to compute, and change no number


@dataclass(frozen=True)
class Job:
    """A step with its notebook and its parameters, ready to run."""

    step: Step
    text: str  # the notebook's JSON
    settings: dict[str, Any]  # the parameters that papermill injects into this notebook
    changes: dict[str, Any]  # the parameters set away from their defaults, here or in earlier steps


def prerequisites(steps: Sequence[Step]) -> dict[str, set[str]]:
    """For each step's name, the names of the steps that write its inputs."""
    maker = {output: step.name for step in steps for output in step.outputs}
    return {step.name: {maker[name] for name in step.inputs} for step in steps}


def select(steps: Sequence[Step], only: Sequence[str]) -> list[Step]:
    """The steps whose names contain a word of `only`, with all that they need; by default, all."""
    if not only:
        return list(steps)
    needs = prerequisites(steps)
    waiting = []
    for word in only:
        found = [name for name in needs if word in name]
        if not found:
            raise ValueError(f"--only {word!r} matches no step; steps: {', '.join(sorted(needs))}")
        waiting += found
    wanted = set()
    while waiting:
        name = waiting.pop()
        wanted.add(name)
        waiting += needs[name]
    return [step for step in steps if step.name in wanted]


def _read(step: Step, source: Path) -> tuple[str, dict[str, str]]:
    """The step's notebook, and the type of each of its parameters that the user may set."""
    try:
        text = (source / step.path).read_text(encoding="utf-8")
        types = parameters.declared(json.loads(text))
    except (ValueError, SyntaxError) as error:
        raise NotebookFailed(
            f"{source / step.path} cannot be read ({error}); mend it, or fetch it again"
        ) from None
    reserved = {*step.fixed, "out_dir"}
    return text, {name: kind for name, kind in types.items() if name not in reserved}


def _job(step: Step, text: str, chosen: dict[str, Any], earlier: Sequence[Job]) -> Job:
    """The job of a step whose notebook gets `chosen`, and whose inputs come from `earlier`."""
    notebook = json.loads(text)
    changes = {
        name: value
        for name, value in chosen.items()
        if name not in NEUTRAL and not parameters.is_default(notebook, name, value)
    }
    for job in earlier:
        changes |= job.changes
    fixed = {name: value for name, value in step.fixed.items() if value is not None}
    return Job(step, text, chosen | fixed, changes)


def plan(
    steps: Sequence[Step], source: Path, pairs: Sequence[tuple[str, str]], presets: dict[str, Any]
) -> dict[str, Job]:
    """The job of each step, by name, from the notebooks below `source`.

    `pairs` are the names and texts of `-p`. They override `presets`, which other flags have set.
    """
    texts, settable, all_types = {}, {}, {}
    for step in steps:
        texts[step.name], settable[step.name] = _read(step, source)
        all_types.update(settable[step.name])
    chosen = presets | parameters.parse_all(list(pairs), all_types)
    needs, by_name = prerequisites(steps), {step.name: step for step in steps}
    jobs: dict[str, Job] = {}
    for name in TopologicalSorter(needs).static_order():
        own = {key: value for key, value in chosen.items() if key in settable[name]}
        jobs[name] = _job(by_name[name], texts[name], own, [jobs[other] for other in needs[name]])
    return jobs
