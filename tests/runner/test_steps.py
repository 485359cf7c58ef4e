"""Which steps run, with what and in which order, and what they leave behind.

The notebooks are executed in this process, as starting kernels would add only time.
"""

import json
import os
import threading
import time
from pathlib import Path

import nbformat
import pytest
from tiny import write_notebook

from ldv.support import parallel
from ldv_runner import cache, folder, jobs, kernel, runner
from ldv_runner.steps import Step

# A chain of three steps, and one that stands apart.
STEPS = (
    Step("last", ("c.txt",), ("b.txt",), sources=("text.typ",)),
    Step("apart", ("d.txt",)),
    Step("middle", ("b.txt",), ("a.txt",)),
    Step("first", ("a.txt",)),
)
NOTEBOOKS = {
    "first": ("x: float = 1.0\nfull: bool = False", "write('a.txt', x)"),
    "middle": ("", "write('b.txt', read('a.txt') + ' and more')"),
    "last": ("", "write('c.txt', read('b.txt') + text)"),
    "apart": ("y: int = 2\nout_dir: str | None = None", "write('d.txt', y)"),
}


@pytest.fixture
def source(tmp_path, monkeypatch):
    def run(kernels, name, text, parameters, out):
        names = {
            "read": lambda file: (out / file).read_text("utf-8"),
            "write": lambda file, value: (out / file).write_text(str(value), "utf-8"),
            "text": (tmp_path / "text.typ").read_text("utf-8"),
        }
        _, declared, code = ("".join(cell["source"]) for cell in json.loads(text)["cells"])
        exec(declared, names)
        exec(code, names | parameters)
        return text

    monkeypatch.setattr(kernel.Kernels, "run", run)
    monkeypatch.setattr(cache, "SOURCE", tmp_path)
    (tmp_path / "text.typ").write_text(".", "utf-8")
    for name, cells in NOTEBOOKS.items():
        write_notebook(tmp_path, name, *cells)
    return tmp_path


def run(source, out=None, **options):
    """The names of the steps that had to run."""
    ran = runner.reproduce(out or source, steps=STEPS, source=source, **options)
    return {name for name in ran if ran[name]}


def outputs(out):
    return {path.name: path.read_text("utf-8") for path in out.glob("?.txt")}


@pytest.mark.parametrize(
    ("change", "rerun"),
    [
        (lambda s: write_notebook(s, "first", "", "write('a.txt', 7)"), "first middle last"),
        (lambda s: write_notebook(s, "first", "", "write('a.txt', 1.0)"), "first"),
        (lambda s: (s / "text.typ").write_text("!", "utf-8"), "last"),
        (lambda s: (s / "b.txt").write_text("by hand", "utf-8"), "middle"),
        (lambda s: (s / ".ldv-cache" / "apart.json").write_text("[", "utf-8"), "apart"),
        (lambda s: os.utime(s / "a.txt", (0, 0)), ""),
    ],
    ids=["an input", "not the input", "a source", "an output", "a stamp", "a date"],
)
def test_after_a_change_the_outputs_are_those_of_a_run_from_nothing(source, change, rerun):
    run(source)
    change(source)
    assert run(source) == set(rerun.split())
    assert len(run(source, source / "afresh")) == len(STEPS)
    assert outputs(source) == outputs(source / "afresh")


def test_only_brings_along_what_a_step_needs_and_nothing_else(source):
    assert run(source, only=["mid"]) == {"first", "middle"}
    assert run(source, only=["last", "apart"], force=True) == set(NOTEBOOKS)
    assert outputs(source)["c.txt"] == "1.0 and more."


def test_a_changed_parameter_is_on_record_for_all_that_builds_on_it(source):
    run(source, pairs=[("x", "3"), ("y", "2")], presets={"x": 5.0, "full": True})
    assert outputs(source)["c.txt"] == "3.0 and more."
    behind = {step.name: cache.changes_behind([step], source) for step in STEPS}
    assert behind == {"first": {"x": 3}, "middle": {"x": 3}, "last": {"x": 3}, "apart": {}}
    assert {path.stem for path in (source / "runs").iterdir()} == {"first", "apart"}
    assert run(source) == set(NOTEBOOKS) and cache.changes_behind(STEPS, source) == {}


def test_a_fixed_parameter_and_the_folder_are_not_for_the_user_to_set(source):
    steps = [Step("first", ("a.txt",), fixed={"x": 4.0, "full": None}), STEPS[1]]
    job = jobs.plan(steps, source, [], {"full": True})["first_4"]
    assert (job.settings, job.changes) == ({"x": 4.0}, {})
    for name in ("x", "full", "out_dir"):
        with pytest.raises(ValueError, match=r"valid names: y$"):
            jobs.plan(steps, source, [(name, "1")], {})


def test_a_deleted_notebook_in_the_output_folder_is_made_again(source):
    run(source, source / "out")
    (source / "out" / "notebooks" / "middle.ipynb").unlink()
    assert run(source, source / "out") == {"middle"}


def test_steps_start_in_the_order_of_the_list_once_their_inputs_are_made(monkeypatch):
    monkeypatch.setattr(parallel, "workers", lambda: 1)
    started = []
    runner._side_by_side([*STEPS[::-1], Step("extra")], started.append, stop=lambda: None)
    assert started == ["first", "middle", "apart", "last", "extra"]


def test_independent_steps_run_at_once_and_a_failure_stops_the_others(monkeypatch):
    monkeypatch.setattr(parallel, "workers", lambda: 2)
    both, stopped, seen = threading.Barrier(2, timeout=60), threading.Event(), {}

    def work(name):
        both.wait()
        if name == "first":
            raise runner.NotebookFailed(name)
        seen[name] = stopped.wait(60)

    with pytest.raises(runner.NotebookFailed):
        runner._side_by_side(STEPS, work, stopped.set)
    assert seen == {"apart": True}


def test_the_scratch_file_of_a_killed_run_goes_but_not_one_that_is_being_written(source):
    names = (".killed.partial", ".writing.partial", "my.partial")
    killed, writing, users = (source / "notebooks" / name for name in names)
    for path in (killed, writing, users):
        path.touch()
    for path in (killed, users):
        os.utime(path, (time.time() - 60,) * 2)
    folder.remove_abandoned_files(STEPS, source)
    assert (killed.exists(), writing.exists(), users.exists()) == (False, True, True)


def test_a_damaged_file_never_displaces_an_earlier_one(tmp_path):
    for content in (b"one", b"two", b"three"):
        (tmp_path / "x.nc").write_bytes(content)
        folder.set_aside_if_damaged("x.nc", tmp_path)
    kept = [path.read_bytes() for path in sorted(tmp_path.iterdir())]
    assert kept == [b"one", b"two", b"three"] and not (tmp_path / "x.nc").exists()


def test_an_installed_copy_writes_beside_the_user_and_never_into_itself(tmp_path, monkeypatch):
    monkeypatch.setattr(runner, "INSTALLED", True)
    monkeypatch.chdir(tmp_path)
    assert runner.output_folder(None, quick=False) == Path("ldv-output").resolve()
    with pytest.raises(ValueError, match="results that ship with ldv"):
        runner.output_folder(runner.SOURCE, quick=False)
    (tmp_path / "file").touch()
    with pytest.raises(ValueError, match="must be a folder"):
        runner.output_folder(Path("file"), quick=False)


def test_two_executions_of_a_notebook_give_the_same_text():
    def executed(number):
        widget = {"application/vnd.jupyter.widget-view+json": {"model_id": str(number)}}
        shown = nbformat.v4.new_output("display_data", widget | {"text/plain": "a slider"})
        cells = [
            nbformat.v4.new_code_cell("x", metadata={"papermill": {"duration": number}, "tags": t})
            for t in (["parameters"], [])
        ]
        cells[1].outputs = [shown]
        notebook = nbformat.v4.new_notebook(cells=cells, metadata={"papermill": {"path": number}})
        return kernel._repeatable_text(notebook)

    assert executed(1) == executed(2)
    assert executed(1).count('"tags"') == 1 and "a slider" in executed(1)
