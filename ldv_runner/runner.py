"""Run the steps that are out of date, side by side where they are independent."""

import json
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import closing
from dataclasses import dataclass
from graphlib import TopologicalSorter
from pathlib import Path
from typing import Any

from tqdm import tqdm

from ldv.support import parallel, storage
from ldv.support.workspace import INSTALLED, SOURCE
from ldv_runner import agreement, cache, folder, parameters
from ldv_runner.committed import Committed
from ldv_runner.kernel import Kernels, NotebookFailed
from ldv_runner.steps import QUICK, STEPS, Step
from ldv_runner.verdict import Verdict

NEUTRAL = ("full", "scheduler")  # parameters that say how to compute, and change no number


@dataclass(frozen=True)
class Job:
    """A step, ready to run."""

    step: Step
    text: str  # the notebook
    settings: dict[str, Any]  # the parameters to inject
    changes: dict[str, Any]  # those set away from their defaults, here or upstream


def output_folder(out: Path | None, quick: bool, check: bool = False) -> Path:
    """Where a run writes. A quick run or a check is kept away from the committed results."""
    if out is None:
        base = Path("ldv-output") if INSTALLED else SOURCE
        out = base / "build" / "quick" if quick else base
    out = out.resolve()
    if out.exists() and not out.is_dir():
        raise ValueError(f"--out must be a folder, got the file {out}")
    if (quick or check) and (out / "ldv" / "compendium").is_dir():
        flag = "--quick" if quick else "--check"
        raise ValueError(
            f"{flag} would overwrite the committed results in {out}; pass another --out, or none"
        )
    return out


def _prerequisites(steps: Sequence[Step]) -> dict[str, set[str]]:
    maker = {output: step.name for step in steps for output in step.outputs}
    return {step.name: {maker[name] for name in step.inputs} for step in steps}


def _select(steps: Sequence[Step], only: Sequence[str]) -> list[Step]:
    """The steps whose names contain a word of `only`, with all that they need."""
    needs = _prerequisites(steps)
    wanted = set() if only else set(needs)
    for word in only:
        if not (found := {name for name in needs if word in name}):
            raise ValueError(f"--only {word!r} matches no step; steps: {', '.join(sorted(needs))}")
        wanted |= found
    while missing := set().union(*(needs[name] for name in wanted)) - wanted:
        wanted |= missing
    return [step for step in steps if step.name in wanted]


def _jobs(
    steps: Sequence[Step], source: Path, pairs: list[tuple[str, str]], presets: dict[str, Any]
) -> dict[str, Job]:
    """By name, each step with those of the chosen parameters that its notebook declares."""
    texts, free = {}, {}
    for step in steps:
        try:
            texts[step.name] = (source / step.path).read_text(encoding="utf-8")
            types = parameters.declared(json.loads(texts[step.name]))
        except (ValueError, SyntaxError) as error:
            raise NotebookFailed(
                f"{source / step.path} cannot be read ({error}); mend it, or fetch it again"
            ) from None
        free[step.name] = {n: t for n, t in types.items() if n not in (*step.fixed, "out_dir")}
    valid = {name: kind for types in free.values() for name, kind in types.items()}
    chosen = presets | parameters.parse_all(pairs, valid)
    needs, by_name = _prerequisites(steps), {step.name: step for step in steps}
    jobs: dict[str, Job] = {}
    for name in TopologicalSorter(needs).static_order():
        step, notebook = by_name[name], json.loads(texts[name])
        own = {key: value for key, value in chosen.items() if key in free[name]}
        changes = {
            key: value
            for key, value in own.items()
            if key not in NEUTRAL and not parameters.is_default(notebook, key, value)
        }
        for earlier in needs[name]:
            changes |= jobs[earlier].changes
        fixed = {key: value for key, value in step.fixed.items() if value is not None}
        jobs[name] = Job(step, texts[name], own | fixed, changes)
    return jobs


def _executed_name(job: Job, out: Path) -> str:
    """Only a run with the notebook's own defaults takes its place, and never that of an edit."""
    path = out / job.step.path
    edited = path.exists() and cache.cells(path.read_text("utf-8")) != cache.cells(job.text)
    return f"runs/{job.step.name}.ipynb" if job.settings or edited else job.step.path


def _execute(job: Job, kernels: Kernels) -> str:
    name = f"{job.step.notebook}.ipynb"
    try:
        result = kernels.run(name, job.text, job.settings)
    except NotebookFailed as error:
        if error.refusal and job.changes:  # the defaults run, so the cause is a value given
            given = parameters.listed(job.changes)
            raise ValueError(f"{name} cannot run with {given}: {error.refusal}") from None
        raise
    if missing := [file for file in job.step.outputs if not (kernels.out / file).is_file()]:
        raise NotebookFailed(f"{name} did not write {', '.join(missing)}")
    return result


def _update(job: Job, kernels: Kernels, committed: Committed, force: bool, check: bool) -> bool:
    """Bring one step up to date; return whether it had to run."""
    step, out = job.step, kernels.out
    folder.set_aside_if_damaged(_executed_name(job, out), out, committed)
    key = cache.key(step, job.text, job.changes | job.settings, out)
    if not force and (out / _executed_name(job, out)).exists() and cache.is_current(step, key, out):
        return False
    for name in step.outputs:
        folder.set_aside_if_damaged(name, out, committed)
    if in_place := out == committed.source:
        committed.keep(step)
    try:
        result = _execute(job, kernels)
    finally:
        if in_place or check:
            committed.put_back(step, out)
    executed = out / _executed_name(job, out)
    if not (executed.exists() and agreement.same_notebook(result, executed.read_text("utf-8"))):
        storage.write_text(executed, result)
    cache.record(step, key, job.changes, out)
    return True


def _side_by_side(
    steps: Sequence[Step], run: Callable[[str], bool], stop: Callable[[], None]
) -> dict[str, bool]:
    """`run` each step by name, once those that it needs are done."""
    order = TopologicalSorter(_prerequisites(steps))
    order.prepare()
    ran = {}
    ready: set[str] = set()
    running: dict[Future[bool], str] = {}
    layout = "{bar:20} {n}/{total} steps, {elapsed} {desc}"
    with (
        ThreadPoolExecutor(parallel.workers()) as pool,
        tqdm(total=len(steps), bar_format=layout) as bar,
    ):
        try:
            while order.is_active():
                ready.update(order.get_ready())
                for step in steps:  # the list's order is the priority
                    if step.name in ready and len(running) < parallel.workers():
                        ready.remove(step.name)
                        running[pool.submit(run, step.name)] = step.name
                bar.set_description_str(", ".join(running.values()))
                for done in wait(running, 1 if bar.fp.isatty() else None, FIRST_COMPLETED).done:
                    name = running.pop(done)
                    ran[name] = done.result()
                    order.done(name)
                    bar.update()
            bar.set_description_str("done")
        finally:  # after a failure or Ctrl-C; a kernel may still be starting, so insist
            while wait(running, 0.1).not_done:
                stop()
    return ran


def reproduce(
    out: Path,
    *,
    pairs: Sequence[tuple[str, str]] = (),
    quick: bool = False,
    presets: dict[str, Any] | None = None,
    only: Sequence[str] = (),
    force: bool = False,
    check: bool = False,
    verdict: Verdict | None = None,
    steps: Sequence[Step] = STEPS,
    source: Path = SOURCE,
) -> dict[str, bool]:
    """Run `steps` from the notebooks under `source`; return, by name, whether each had to run.

    The results are entered in `verdict`. A `check` runs every step, each from the committed
    version of the inputs that agreed, as a run in the checkout does.
    """
    wanted = _select(steps, only)
    with folder.locked(out), closing(Kernels(out, len(wanted))) as kernels:
        committed = Committed(source)
        folder.remove_abandoned_files(wanted, out)
        for step in steps:
            folder.set_aside_if_damaged(step.path, out, committed)
        jobs = _jobs(steps, source, list(pairs), (QUICK if quick else {}) | (presets or {}))
        ran = _side_by_side(
            wanted,
            lambda name: _update(jobs[name], kernels, committed, force or check, check),
            kernels.stop,
        )
        if verdict is not None:
            for step in wanted:
                verdict.add(step, jobs[step.name].changes, out, committed)
    return ran
