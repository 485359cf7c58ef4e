"""Run the steps that are out of date, side by side where they are independent."""

import json
import time
from collections.abc import Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from graphlib import TopologicalSorter
from pathlib import Path
from typing import Any

from tqdm import tqdm

from ldv.compendium import cache, parameters
from ldv.compendium.kernel import Kernels, NotebookFailed
from ldv.compendium.steps import QUICK, STEPS, Step
from ldv.compendium.workspace import INSTALLED, SOURCE
from ldv.support import parallel, storage

ABANDONED_AFTER_S = 10  # no write takes this long, so an older scratch file is a killed run's


def output_folder(out: Path | None, quick: bool) -> Path:
    """Where a run writes. A quick run is kept away from a checkout's committed results."""
    if out is None:
        base = Path("ldv-output") if INSTALLED else SOURCE
        out = base / "build" / "quick" if quick else base
    out = out.resolve()
    if out.exists() and not out.is_dir():
        raise ValueError(f"--out must be a folder, got the file {out}")
    if quick and (out / "ldv" / "compendium").is_dir():
        raise ValueError(
            f"--quick would overwrite the committed results in {out}; pass another --out, or none"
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


def _notebook_path(step: Step, source: Path) -> Path:
    return source / "notebooks" / f"{step.notebook}.ipynb"


def _read_notebook(step: Step, source: Path) -> str:
    return _notebook_path(step, source).read_text(encoding="utf-8")


def _settings(
    steps: Sequence[Step], source: Path, pairs: list[tuple[str, str]], presets: dict[str, Any]
) -> dict[str, dict[str, Any]]:
    """For each step, the parameters to inject: only those that its notebook declares."""
    free = {}
    for step in steps:
        try:
            types = parameters.declared(json.loads(_read_notebook(step, source)))
        except (json.JSONDecodeError, SyntaxError) as error:
            raise NotebookFailed(f"{step.notebook}.ipynb cannot be read: {error}") from None
        free[step.name] = {n: t for n, t in types.items() if n not in (*step.fixed, "out_dir")}
    valid = {name: kind for types in free.values() for name, kind in types.items()}
    chosen = presets | parameters.parse_all(pairs, valid)
    return {
        step.name: {name: value for name, value in chosen.items() if name in free[step.name]}
        | {name: value for name, value in step.fixed.items() if value is not None}
        for step in steps
    }


def _executed_path(step: Step, text: str, settings: dict[str, Any], out: Path) -> Path:
    """Only a run with the notebook's own defaults takes its place, and never that of an edit."""
    path = _notebook_path(step, out)
    edited = path.exists() and cache.cells(_read_notebook(step, out)) != cache.cells(text)
    return out / "runs" / f"{step.name}.ipynb" if settings or edited else path


def _run_step(
    step: Step, settings: dict[str, Any], source: Path, kernels: Kernels, force: bool
) -> bool:
    """Bring one step up to date; return whether it had to run."""
    out, text = kernels.out, _read_notebook(step, source)
    key = cache.key(step, text, settings, out)
    if (
        not force
        and _executed_path(step, text, settings, out).exists()
        and cache.is_current(step, key, out)
    ):
        return False
    result = kernels.run(f"{step.notebook}.ipynb", text, settings)
    if missing := [name for name in step.outputs if not (out / name).is_file()]:
        raise NotebookFailed(f"{step.notebook}.ipynb did not write {', '.join(missing)}")
    storage.write_text(_executed_path(step, text, settings, out), result)
    cache.record(step, key, out)
    return True


def _remove_abandoned_files(steps: Sequence[Step], out: Path) -> None:
    folders = {str(Path(name).parent) for step in steps for name in step.outputs}
    for folder in (*folders, "notebooks", "runs", cache.FOLDER):
        for path in (out / folder).glob(".*.partial"):
            if time.time() - path.stat().st_mtime > ABANDONED_AFTER_S:
                path.unlink(missing_ok=True)


def reproduce(
    out: Path,
    *,
    pairs: Sequence[tuple[str, str]] = (),
    quick: bool = False,
    presets: dict[str, Any] | None = None,
    only: Sequence[str] = (),
    force: bool = False,
    steps: Sequence[Step] = STEPS,
    source: Path = SOURCE,
) -> dict[str, bool]:
    """Run `steps` from the notebooks under `source`; return, by name, whether each had to run."""
    settings = _settings(steps, source, list(pairs), (QUICK if quick else {}) | (presets or {}))
    steps = _select(steps, only)
    _remove_abandoned_files(steps, out)
    order = TopologicalSorter(_prerequisites(steps))
    order.prepare()
    kernels, ran = Kernels(out), {}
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
                        job = pool.submit(
                            _run_step, step, settings[step.name], source, kernels, force
                        )
                        running[job] = step.name
                bar.set_description_str(", ".join(running.values()))
                for job in wait(running, 1 if bar.fp.isatty() else None, FIRST_COMPLETED).done:
                    name = running.pop(job)
                    ran[name] = job.result()
                    order.done(name)
                    bar.update()
            bar.set_description_str("done")
        finally:  # after a failure or Ctrl-C; a kernel may still be starting, so insist
            while wait(running, 0.1).not_done:
                kernels.stop()
    return ran
