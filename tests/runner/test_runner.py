"""The runner, on tiny notebooks of its own."""

import json
import os
import signal
import subprocess
import sys
import tempfile
import time
import tomllib
from pathlib import Path

import pytest
from helpers import ROOT
from tiny import write_notebook

from ldv.cli import main
from ldv.support import storage
from ldv_runner import folder, parameters, runner, template
from ldv_runner.steps import Step

STEPS = (Step("first", ("a.txt",)), Step("second", ("b.txt",), ("a.txt",)))
COPY = "(out / 'b.txt').write_text((out / 'a.txt').read_text('utf-8'), 'utf-8')"


@pytest.fixture
def run(tmp_path):
    write_notebook(tmp_path, "first", "x: float = 1.0", "(out / 'a.txt').write_text(repr(x))")
    write_notebook(tmp_path, "second", "", COPY)

    def names_run(**options):
        ran = runner.reproduce(tmp_path, steps=STEPS, source=tmp_path, **options)
        return [name for name in ran if ran[name]]

    return names_run


@pytest.fixture(params=["afresh", "forked"])
def either_start(request, monkeypatch):
    """Kernels start afresh for a few notebooks, and as copies of a template for many."""
    if request.param == "forked":
        if not template.AVAILABLE:
            pytest.skip("kernels are forked on Linux only")
        monkeypatch.setattr(template, "PAYS_FROM", 1)


@pytest.mark.slow
def test_a_step_runs_only_when_something_it_depends_on_changed(run, tmp_path, monkeypatch):
    assert run() == ["first", "second"]
    assert run() == []
    (tmp_path / "b.txt").unlink()
    assert run() == ["second"]
    (tmp_path / "a.txt").write_text("damaged", encoding="utf-8")
    assert run() == ["first"]
    write_notebook(tmp_path, "second", "", COPY + "  # edited")
    assert run() == ["second"]
    assert run(pairs=[("x", "1e-3")]) == ["first", "second"]
    assert (tmp_path / "b.txt").read_text(encoding="utf-8") == "0.001"
    assert "injected" not in (tmp_path / "notebooks" / "first.ipynb").read_text(encoding="utf-8")
    assert run(pairs=[("x", "1e-3")], force=True, only=["first"]) == ["first"]
    monkeypatch.setattr(storage, "library_fingerprint", lambda: "another ldv")
    assert run(pairs=[("x", "1e-3")]) == ["first", "second"]


@pytest.mark.parametrize("package", ["ldv", "ldv_lab", "ldv_runner"])
def test_the_fingerprint_follows_the_source(tmp_path, package):
    seen = set()
    (tmp_path / package / "part").mkdir(parents=True)
    for text in ("x = 1", "x = 2"):
        (tmp_path / package / "part" / "code.py").write_text(text, encoding="utf-8")
        seen.add(storage.library_fingerprint.__wrapped__(tmp_path))
    assert len(seen) == 2


def test_the_fingerprint_reads_every_module_that_the_wheel_holds(monkeypatch):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
    packages = project["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"]
    read = set()

    def note(path):
        read.add(path)
        return b""

    with monkeypatch.context() as patch:
        patch.setattr(Path, "read_bytes", note)
        storage.library_fingerprint.__wrapped__()
    assert read == {path for package in packages for path in (ROOT / package).rglob("*.py")}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("1 / 0", r"first.ipynb, cell \[2\] \(1 / 0\): ZeroDivisionError: division by zero"),
        ("pass", "first.ipynb did not write a.txt"),
        ("raise ValueError('a bug')", r"first.ipynb, cell \[2\].*ValueError: a bug"),
    ],
)
def test_a_failing_notebook_stops_the_run(run, tmp_path, code, message):
    write_notebook(tmp_path, "first", "", code)
    with pytest.raises(runner.NotebookFailed, match=message):
        run()
    assert not (tmp_path / "b.txt").exists()


@pytest.mark.long
def test_a_kernel_that_dies_stops_the_run(run, tmp_path, either_start):
    write_notebook(tmp_path, "first", "", "os._exit(1)")
    with pytest.raises(runner.NotebookFailed, match=r"first\.ipynb: Kernel died"):
        run()


@pytest.mark.slow
def test_notebooks_share_no_state_and_take_a_long_temporary_folder(
    run, tmp_path, monkeypatch, either_start
):
    (long := tmp_path / ("t" * 100)).mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(long))
    write_notebook(
        tmp_path, "first", "", "os.mark = 1; (out / 'a.txt').write_text(os.getcwd(), 'utf-8')"
    )
    write_notebook(tmp_path, "second", "", f"assert not hasattr(os, 'mark'); {COPY}")
    assert run() == ["first", "second"] and long.name in (tmp_path / "b.txt").read_text(
        encoding="utf-8"
    )


def test_a_second_run_into_the_same_folder_is_refused(tmp_path, capsys):
    with folder.locked(tmp_path):
        assert main(["reproduce", "--out", str(tmp_path)]) == 2
    assert "another ldv reproduce is writing to" in capsys.readouterr().err


@pytest.mark.slow
def test_a_value_out_of_range_is_bad_input(tmp_path, capsys):
    assert main(["reproduce", "--out", str(tmp_path), "--only", "11_", "-p", "n_bursts", "1"]) == 2
    assert "n_bursts must be a whole number, at least 2" in capsys.readouterr().err


@pytest.mark.slow
def test_the_kernel_is_this_interpreter(run, tmp_path, monkeypatch):
    decoy = tmp_path / "jupyter" / "kernels" / "python3"
    decoy.mkdir(parents=True)
    (decoy / "kernel.json").write_text(
        json.dumps({"argv": ["false"], "language": "python"}), encoding="utf-8"
    )
    monkeypatch.setenv("JUPYTER_PATH", str(tmp_path / "jupyter"))
    write_notebook(tmp_path, "first", "", "(out / 'a.txt').write_text(sys.executable, 'utf-8')")
    run(only=["first"])
    assert (tmp_path / "a.txt").read_text(encoding="utf-8") == sys.executable


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def is_alive(pid):
    state = subprocess.run(
        ["ps", "-o", "stat=", "-p", pid], capture_output=True, encoding="utf-8"
    ).stdout
    return bool(state.strip()) and not state.strip().startswith("Z")


@pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")
@pytest.mark.long
@pytest.mark.parametrize(("name", "fork_from"), [("SIGINT", 1), ("SIGKILL", 1), ("SIGKILL", 9)])
def test_an_interrupted_run_resumes(run, tmp_path, name, fork_from):
    hang = (  # it finishes only if it finds the checkpoint of the interrupted run
        "from ldv.support.workspace import Workspace\n"
        "checkpoint = Workspace().checkpoint_dir / 'pid'\n"
        "if not checkpoint.exists():\n"
        "    checkpoint.write_text(str(os.getpid()))\n"
        "    time.sleep(600)\n"
    )
    write_notebook(tmp_path, "second", "", hang + COPY)
    program = (
        "import pathlib, signal, sys, test_runner as t; p = pathlib.Path(sys.argv[1]);"
        "signal.signal(signal.SIGINT, signal.default_int_handler);"
        f"t.template.PAYS_FROM = {fork_from}; t.runner.reproduce(p, steps=t.STEPS, source=p)"
    )
    pid = tmp_path / ".ldv-cache" / "pid"
    options = {
        "cwd": Path(__file__).parent,
        "env": os.environ | {"PYTHONPATH": os.pathsep.join([str(ROOT), str(ROOT / "tests")])},
    }
    with subprocess.Popen([sys.executable, "-c", program, tmp_path], **options) as job:
        wait_until(
            lambda: job.poll() is not None or (pid.exists() and pid.read_text(encoding="utf-8"))
        )
        with pytest.raises(ValueError, match="another ldv reproduce"):
            run()
        job.send_signal(getattr(signal, name))
        assert job.wait(120) != 0
    wait_until(lambda: not is_alive(pid.read_text(encoding="utf-8")))
    assert run() == ["second"]
    assert (tmp_path / "b.txt").read_text(encoding="utf-8") == "1.0"


@pytest.mark.parametrize(
    ("text", "annotation", "value"),
    [
        ("1e-3", "float", 0.001),
        ("1e-3", "", 0.001),
        ("1e3", "int", 1000),
        (str(2**70 + 1), "int", 2**70 + 1),
        ("false", "bool", False),
        ("[1,2]", "list[float]", [1.0, 2.0]),
        ("(1, 2e1)", "list[float]", [1.0, 20.0]),
        ("10", "list[float]", [10.0]),
        ("007", "str | None", "007"),
    ],
)
def test_parameter_text_gets_its_type(text, annotation, value):
    assert repr(parameters.parse("x", text, annotation)) == repr(value)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["-p", "n_burst", "5"], "did you mean n_bursts?); valid names: "),
        (["-p", "n_bursts", "-1e-3"], "n_bursts must be a whole number, got '-1e-3'"),
        (["-p", "phase", "nan"], "phase must be a finite number"),
        (["--only", "nothing"], "matches no step"),
        (["--quick", "--out", str(ROOT)], "would overwrite the committed results"),
        (["--check", "--out", str(ROOT)], "--check would overwrite"),
        (["--fast"], "unrecognized arguments"),
    ],
)
def test_bad_command_lines_get_one_line(arguments, message, capsys, tmp_path):
    assert main(["reproduce", "--out", str(tmp_path), *arguments]) == 2
    error = capsys.readouterr().err
    assert message in error and error.count("\n") == 1


def test_a_quick_run_has_its_own_default_folder():
    assert runner.output_folder(None, quick=True).parts[-2:] == ("build", "quick")


@pytest.mark.slow
def test_an_edited_copy_in_the_output_folder_is_kept(run, tmp_path):
    (out := tmp_path / "out").mkdir()
    write_notebook(out, "first", "", "my own work")
    runner.reproduce(out, steps=STEPS[:1], source=tmp_path)
    assert "my own work" in (out / "notebooks" / "first.ipynb").read_text(encoding="utf-8")
    assert (out / "runs" / "first.ipynb").exists()
