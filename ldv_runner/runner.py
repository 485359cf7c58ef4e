"""Run the steps that are out of date, side by side where they are independent.

`reproduce` is the whole run. It takes each step through the same four stages:

1. `cache` says whether anything that the step depends on has changed.
2. `staging` makes a temporary folder that holds only the step's inputs.
3. `kernel` runs the notebook there. It must leave every output that the step declares.
4. The outputs go to the output folder. In a checkout, one that agrees with the reference
   (see `committed`) is left as it was committed, so that a clean tree stays clean.

At the end, `verdict` compares the results with the reference, and in a git checkout `checksums`
lists the new ones.
"""

from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import closing
from graphlib import TopologicalSorter
from pathlib import Path
from typing import Any

from tqdm import tqdm

from ldv.support import parallel, storage
from ldv.support.workspace import INSTALLED, PACKAGE, SOURCE, Workspace, is_checkout
from ldv_runner import cache, checksums, committed, folder, jobs, parameters, staging
from ldv_runner.committed import Reference
from ldv_runner.jobs import Job
from ldv_runner.kernel import Kernels, NotebookFailed
from ldv_runner.steps import QUICK, STEPS, Step
from ldv_runner.verdict import Verdict


def _is_installed_from(checkout: Path) -> bool:
    """Whether this ldv is an installed copy with just the code and notebooks of `checkout`."""
    if not INSTALLED or storage.library_fingerprint(checkout) != storage.library_fingerprint():
        return False
    notebooks = [step.path for step in STEPS]
    return checksums.of_files(checkout, notebooks) == checksums.of_files(SOURCE, notebooks)


def require_own_code(here: Path) -> None:
    """Refuse to run in one checkout with another's code, as the `.venv` of a copied one would."""
    checkout = next(filter(is_checkout, (here, *here.parents)), None)
    if checkout and not checkout.samefile(PACKAGE.parent) and not _is_installed_from(checkout):
        raise ValueError(
            f"you are in the checkout {checkout}, but this ldv runs the code in {PACKAGE.parent}: "
            "run make in the checkout, or install it with pip install -e"
        )


def output_folder(out: Path | None, quick: bool, check: bool = False) -> Path:
    """Where a run writes. A quick run or a check is kept away from the committed results."""
    if out is None:
        base = Path("ldv-output") if INSTALLED else SOURCE
        out = base / "build" / "quick" if quick else base
    out = out.resolve()
    if out.exists() and not out.is_dir():
        raise ValueError(f"--out must be a folder, got the file {out}")
    if INSTALLED and out == SOURCE:
        raise ValueError(f"--out would overwrite the results that ship with ldv, in {out}")
    if (quick or check) and is_checkout(out):
        flag = "--quick" if quick else "--check"
        raise ValueError(
            f"{flag} would overwrite the committed results in {out}; pass another --out, or none"
        )
    return out


def _executed_name(job: Job, out: Path) -> str:
    """Where the executed notebook goes below `out`.

    It replaces the one in `notebooks/`, unless it ran with parameters or the user has edited that
    copy. Then it goes to `runs/`.
    """
    path = out / job.step.path
    edited = path.exists() and cache.cells(path.read_text("utf-8")) != cache.cells(job.text)
    return f"runs/{job.step.name}.ipynb" if job.settings or edited else job.step.path


def _execute(job: Job, kernels: Kernels, stage: Path) -> str:
    """Run the notebook in the staging folder, and return it as executed."""
    name = f"{job.step.notebook}.ipynb"
    try:
        result = kernels.run(name, job.text, job.settings, stage)
    except NotebookFailed as error:
        # The notebook runs with its defaults, so a ValueError is about a value that the user gave.
        if error.refusal and job.changes:
            given = parameters.listed(job.changes)
            raise ValueError(f"{name} cannot run with {given}: {error.refusal}") from None
        raise
    if missing := [file for file in job.step.outputs if not (stage / file).is_file()]:
        raise NotebookFailed(f"{name} did not write {', '.join(missing)}")
    return result


def _update(
    job: Job, kernels: Kernels, reference: Reference, out: Path, in_source: bool, force: bool
) -> bool:
    """Bring one step up to date in `out`; return whether it had to run."""
    step, executed = job.step, _executed_name(job, out)
    for name in (executed, *step.datasets):
        folder.set_aside_if_damaged(name, out)
    # Where an input agrees to rounding, the step builds on the committed one. Its own tables and
    # pages can then be held to the committed text, letter for letter.
    inputs = {name: reference.preferred(name, out) for name in step.inputs}
    key = cache.key(step, job.text, job.changes | job.settings, inputs)
    if not force and (out / executed).exists() and cache.is_current(step, key, out):
        return False
    with staging.prepared(step, inputs, job.changes, out, reference) as stage:
        storage.write_text(stage / executed, _execute(job, kernels, stage))
        files = {name: stage / name for name in (*step.outputs, executed)}
        if in_source:
            files = {name: reference.preferred(name, stage) for name in files}
        staging.put_in_place(files, out)
        adopted = [name for name in step.datasets if Workspace(stage).is_adopted(Path(name).stem)]
    cache.record(step, key, job.changes, adopted, out)
    return True


def _side_by_side(
    steps: Sequence[Step], run: Callable[[str], bool], stop: Callable[[], None]
) -> dict[str, bool]:
    """Call `run` with each step's name, once the steps that it needs are done.

    Each call has a thread, which only waits for a kernel. After a failure or Ctrl-C, `stop` is
    called to end the kernels that still run. The result holds what each call returned.
    """
    order = TopologicalSorter(jobs.prerequisites(steps))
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
                for step in steps:  # of the steps that are ready, those listed first start first
                    if step.name in ready and len(running) < parallel.workers():
                        ready.remove(step.name)
                        running[pool.submit(run, step.name)] = step.name
                bar.set_description_str(", ".join(running.values()))
                refresh_s = 1 if bar.fp.isatty() else None  # keeps a terminal's clock ticking
                for done in wait(running, refresh_s, FIRST_COMPLETED).done:
                    name = running.pop(done)
                    ran[name] = done.result()
                    order.done(name)
                    bar.update()
            bar.set_description_str("done")
        finally:
            # One call of `stop` would miss a kernel that is still starting, so it is repeated.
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
    verdict: Verdict | None = None,
    steps: Sequence[Step] = STEPS,
    source: Path = SOURCE,
) -> dict[str, bool]:
    """Run `steps` from the notebooks under `source`; return, by name, whether each had to run.

    `pairs`, `quick`, `only` and `force` are the command's -p, --quick, --only and --force.
    `presets` are parameter values that `pairs` may override. The findings are added to `verdict`.
    """
    wanted, in_source = jobs.select(steps, only), out == source
    with (
        folder.locked(out),
        committed.reference(source, steps, out) as reference,
        closing(Kernels(len(wanted))) as kernels,
    ):
        folder.remove_abandoned_files(wanted, out)
        for step in steps:
            spare = reference.folder / step.path if in_source else None
            folder.set_aside_if_damaged(step.path, out, spare)
        planned = jobs.plan(steps, source, pairs, (QUICK if quick else {}) | (presets or {}))
        ran = _side_by_side(
            wanted,
            lambda name: _update(planned[name], kernels, reference, out, in_source, force),
            kernels.stop,
        )
        if in_source and reference.is_from_git:
            with_defaults = [step for step in wanted if not planned[step.name].changes]
            checksums.update(source, steps, with_defaults)
        if verdict is not None:
            for step in wanted:
                verdict.add(step, planned[step.name].changes, out, reference)
    return ran
