"""The verdict, and the care of committed files, in a tiny checkout.

The notebook's work is done in this process, as starting kernels would add only time.
"""

import dataclasses
import functools
import subprocess

import pytest
import xarray as xr
from tiny import write_notebook

import ldv
from ldv.cli import main
from ldv.support import workspace
from ldv_runner import kernel, runner
from ldv_runner.steps import Step
from ldv_runner.verdict import Verdict

STEP = Step("study", ("results/gain.nc", "results/gain.csv"))


class Checkout:
    def __init__(self, root):
        self.root, self.file = root, root / "results" / "gain.nc"
        self.gain, self.adopts = 1.0, False

    def compute(self, out, parameters):
        work = workspace.Workspace(out)
        gain = self.gain * parameters.get("factor", 1)
        if not (self.adopts and work.adopt("gain")):
            work.save("gain", xr.Dataset({"gain": ((), gain, {"units": "1", "long_name": "g"})}))
        work.write("results/gain.csv", f"{gain:.1f}")

    def git(self, *arguments):
        command = ["git", "-c", "user.name=test", "-c", "user.email=test@example.invalid"]
        done = subprocess.run(
            [*command, *arguments], cwd=self.root, capture_output=True, check=True
        )
        return done.stdout.decode()

    def run(self, out=None, step=STEP, **options):
        found = Verdict()
        runner.reproduce(out or self.root, steps=[step], source=self.root, verdict=found, **options)
        return str(found)


@pytest.fixture
def checkout(tmp_path, monkeypatch):
    (root := tmp_path / "checkout").mkdir()
    made = Checkout(root)

    def run(kernels, name, text, parameters):
        made.compute(kernels.out, parameters)
        return text

    monkeypatch.setattr(kernel.Kernels, "run", run)
    monkeypatch.setattr(workspace, "SOURCE", root)
    write_notebook(root, "study", "factor: float = 1.0", "")
    made.compute(root, {})
    (root / ".gitignore").write_text(".ldv-cache/\n*.damaged\n")
    return made


@pytest.fixture
def in_git(checkout):
    for command in (["init", "-q"], ["add", "."], ["commit", "-qm", "test"]):
        checkout.git(*command)
    return checkout


def test_a_result_that_agrees_to_rounding_leaves_the_committed_file_alone(checkout):
    before = checkout.file.read_bytes(), checkout.file.stat().st_mtime_ns
    checkout.gain = 1 + 2e-7
    assert checkout.run().startswith("Reproduced: 1 dataset agrees")
    assert (checkout.file.read_bytes(), checkout.file.stat().st_mtime_ns) == before


def test_another_folder_gets_what_was_computed(checkout, tmp_path):
    checkout.gain = 1 + 2e-7
    assert "1 within 1e-05" in checkout.run(tmp_path)
    assert ldv.open_result(tmp_path / "results" / "gain.nc").gain == checkout.gain


def test_a_difference_is_written_and_reported_until_git_holds_it(in_git):
    in_git.gain = 1.001
    for options in ({}, {}, {"force": True}):
        assert "gain.nc: gain differs in 1 of 1 values, by up to 0.001" in in_git.run(**options)
        assert ldv.open_result(in_git.file).gain == 1.001
    in_git.git("commit", "-qam", "new result")
    assert in_git.run(force=True).startswith("Reproduced")


def test_a_step_may_state_its_own_tolerance(checkout):
    checkout.gain = 1.001
    assert "1 within 0.01" in checkout.run(step=dataclasses.replace(STEP, tolerance=0.01))


def test_changed_parameters_are_not_compared_and_a_plain_run_puts_the_files_back(checkout):
    before = checkout.file.read_bytes()
    said = checkout.run(pairs=[("factor", "2")])
    assert said.startswith("No verdict") and "gain.nc: changed parameters (factor = 2.0)" in said
    checkout.gain = 1 + 2e-7
    assert checkout.run().startswith("Reproduced") and checkout.file.read_bytes() == before


def test_a_parameter_set_to_its_default_hides_no_difference(checkout):
    checkout.gain = 2.0
    assert checkout.run(pairs=[("factor", "1")]).startswith("NOT reproduced")


def test_a_stored_result_is_compared_only_when_it_was_computed(checkout, tmp_path):
    step = dataclasses.replace(STEP, stored="needs the lab's files")
    checkout.adopts = True
    for _ in range(2):
        assert checkout.run(tmp_path, step) == (
            "No dataset was compared.\n"
            "Not compared: gain.nc: stored, not computed now (needs the lab's files)."
        )
    checkout.adopts = False
    assert checkout.run(tmp_path, step, force=True).startswith("Reproduced")


def test_a_step_runs_again_when_a_variable_that_it_reads_changes(checkout, monkeypatch):
    step = dataclasses.replace(STEP, environment=("LDV_TEST_FILES",))
    checkout.run(step=step)
    checkout.gain = 2.0
    assert checkout.run(step=step).startswith("Reproduced")  # up to date, so not run
    monkeypatch.setenv("LDV_TEST_FILES", "here")
    assert checkout.run(step=step).startswith("NOT reproduced")


def test_a_deleted_result_is_not_compared_with_itself(checkout):
    checkout.file.unlink()
    for _ in range(2):
        assert "gain.nc: no committed version" in checkout.run(force=True)


def test_git_supplies_a_deleted_result_to_compare_with(in_git):
    in_git.file.unlink()
    in_git.gain = 2.0
    assert "2, committed 1" in in_git.run()


@pytest.mark.parametrize("name", ["results/gain.nc", "notebooks/study.ipynb"])
@pytest.mark.parametrize("in_place", [False, True])
def test_a_cut_off_file_is_set_aside_and_rebuilt(in_git, tmp_path, capsys, name, in_place):
    out, in_git.adopts = in_git.root if in_place else tmp_path, True
    in_git.run(out)
    whole = (out / name).read_bytes()
    (out / name).write_bytes(whole[:200])
    in_git.run(out)
    assert (out / name).read_bytes() == whole and not in_git.git("status", "--porcelain")
    assert (out / f"{name}.1.damaged").read_bytes() == whole[:200]
    assert f"{name} cannot be read" in capsys.readouterr().err


def test_the_only_copy_of_a_notebook_stays_where_it_is(checkout):
    (checkout.root / STEP.path).write_text('{"cells": [')
    with pytest.raises(runner.NotebookFailed, match=r"study.ipynb cannot be read.*fetch it again"):
        checkout.run()
    assert (checkout.root / STEP.path).read_text() == '{"cells": ['


def test_check_recomputes_changes_nothing_and_fails_on_a_difference(in_git, monkeypatch, capsys):
    tiny = functools.partial(runner.reproduce, steps=[STEP], source=in_git.root)
    monkeypatch.setattr(runner, "reproduce", tiny)
    for in_git.gain, status in ((1 + 2e-7, 0), (1.001, 1)):
        assert main(["reproduce", "--check", "--only", "study"]) == status
        assert not in_git.git("status", "--porcelain", "--ignored")
    in_git.gain = 1.0
    (in_git.root / "results" / "gain.csv").write_text("7.0")
    assert main(["reproduce", "--check"]) == 1
    assert "gain.csv: the text differs" in capsys.readouterr().out
