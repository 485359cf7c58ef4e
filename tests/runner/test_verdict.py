"""The verdict, and the care of committed files, in a tiny checkout.

The notebook's work is done in this process, as starting kernels would add only time.
"""

import dataclasses
import functools
import hashlib
import shutil
import subprocess

import pytest
import xarray as xr
from helpers import ROOT
from PIL import Image
from tiny import write_notebook

import ldv
from ldv.cli import main
from ldv.support import storage, workspace
from ldv_runner import cache, checksums, kernel, runner
from ldv_runner.steps import Step
from ldv_runner.verdict import Verdict

STEP = Step("study", ("results/gain.nc", "results/gain.csv"))


class Checkout:
    def __init__(self, root):
        self.root, self.file = root, root / "results" / "gain.nc"
        self.gain, self.adopts, self.saves, self.printed_scale = 1.0, False, True, 1

    def compute(self, out, parameters):
        work = workspace.Workspace(out)
        gain = self.gain * parameters.get("factor", 1)
        if self.saves and not (self.adopts and work.adopt("gain")):
            work.save("gain", xr.Dataset({"gain": ((), gain, {"units": "1", "long_name": "g"})}))
        work.write("results/gain.csv", f"{self.printed_scale * gain:.1f}")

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

    def run(kernels, name, text, parameters, out):
        made.compute(out, parameters)
        return text

    monkeypatch.setattr(kernel.Kernels, "run", run)
    monkeypatch.setattr(workspace, "SOURCE", root)
    write_notebook(root, "study", "factor: float = 1.0", "")
    made.compute(root, {})
    checksums.update(root, [STEP], [STEP])
    (root / ".gitignore").write_text(".ldv-cache/\n*.damaged\n", encoding="utf-8")
    return made


@pytest.fixture
def in_git(checkout):
    for command in (["init", "-q"], ["add", "."], ["commit", "-qm", "test"]):
        checkout.git(*command)
    return checkout


@pytest.fixture
def check(checkout, monkeypatch, capsys):
    """Run `ldv reproduce --check` on the tiny checkout; return its exit status and its words."""
    tiny = functools.partial(runner.reproduce, steps=[STEP], source=checkout.root)

    def status_and_words(flags=("--check",)):
        with monkeypatch.context() as patch:
            patch.setattr(runner, "reproduce", tiny)
            return main(["reproduce", *map(str, flags)]), "".join(capsys.readouterr())

    return status_and_words


def test_a_run_by_hand_does_not_make_a_bug_the_reference(in_git, check):
    in_git.gain = 1.01
    in_git.compute(in_git.root, {})
    status, said = check()
    assert status == 1 and "NOT reproduced" in said and "1.01, committed 1" in said
    assert f"Reference: git's commit {in_git.git('rev-parse', '--short', 'HEAD').strip()}" in said
    in_git.git("add", ".")
    assert in_git.run().startswith("NOT reproduced")


def test_after_a_users_own_run_correct_code_reproduces_and_the_tree_is_clean(in_git, check):
    in_git.gain = 1 + 2e-7
    in_git.run()
    in_git.compute(in_git.root, {"factor": 3})
    assert check()[0] == 0
    assert in_git.run().startswith("Reproduced") and not in_git.git("status", "--porcelain")


def test_the_output_is_said_to_be_kept_unless_a_check_has_no_folder(in_git, check, tmp_path):
    assert "Output: not kept" in check()[1]
    out = (tmp_path / "kept").resolve()
    assert f"Output: {out}" in check(["--check", "--out", out])[1] and any(out.iterdir())


def test_deleting_a_dataset_hides_no_change(in_git, check):
    in_git.file.unlink()
    in_git.gain = 1.01
    status, said = check()
    assert status == 1 and "1.01, committed 1" in said
    in_git.git("commit", "-qam", "no dataset")
    status, said = check()
    assert status == 1 and "Different or missing: gain.nc" in said
    (in_git.root / checksums.FILE).write_text(
        f"{checksums.listed(in_git.root)['results/gain.csv']}  results/gain.csv", encoding="utf-8"
    )
    in_git.git("commit", "-qam", "no checksum either")
    status, said = check()
    assert status == 1 and "gain.nc: there is no committed version" in said


def test_a_notebook_that_stops_writing_its_dataset_fails_and_changes_nothing(in_git, check):
    in_git.saves, in_git.gain = False, 2.0
    with pytest.raises(runner.NotebookFailed, match=r"did not write results/gain\.nc"):
        in_git.run()
    assert check()[0] == 1 and not in_git.git("status", "--porcelain")


@pytest.mark.parametrize("has_git", [True, False])
def test_text_is_compared_in_another_folder_too(in_git, tmp_path, monkeypatch, has_git):
    """The table rests on a dataset that agrees only to rounding, and prints all its digits."""
    write_notebook(in_git.root, "table", "", "")
    (in_git.root / "results" / "table.md").write_text("1.0", encoding="utf-8")
    steps = [STEP, Step("table", ("results/table.md",), ("results/gain.nc",))]
    checksums.update(in_git.root, steps, steps)
    in_git.git("add", ".")
    in_git.git("commit", "-qm", "a table")
    if not has_git:
        (in_git.root / ".git").rename(tmp_path / "history")

    def run(kernels, name, text, parameters, out):
        work = workspace.Workspace(out)
        if name == "table.ipynb":
            work.write("results/table.md", str(scale * work.load("gain").gain.item()))
        else:
            in_git.compute(out, parameters)
        return text

    monkeypatch.setattr(kernel.Kernels, "run", run)
    in_git.gain = 1 + 2e-7
    for scale, differ in ((1, []), (10, ["results/table.md"])):
        found = Verdict()
        runner.reproduce(tmp_path / str(scale), steps=steps, source=in_git.root, verdict=found)
        assert list(found.differ) == differ
        assert ("came with ldv" in str(found)) != has_git


def test_a_step_cannot_read_a_dataset_that_it_does_not_declare(checkout, monkeypatch):
    monkeypatch.setattr(checkout, "compute", lambda out, _: workspace.Workspace(out).load("gain"))
    with pytest.raises(FileNotFoundError, match=r"gain\.nc"):
        checkout.run(step=Step("study"))


def test_without_git_a_second_run_does_not_launder_a_difference(checkout, check):
    checkout.gain = 1.01
    for options in ({}, {}, {"force": True}):
        said = checkout.run(**options)
        assert said.startswith("NOT reproduced") and "Reference: the files that came with" in said
    assert check()[0] == 1


@pytest.mark.parametrize("inside_a_repository", [False, True])
def test_a_download_gets_a_true_verdict_also_after_cleaning(checkout, check, inside_a_repository):
    published = (checkout.root / checksums.FILE).read_bytes(), checkout.file.read_bytes()
    checkout.gain = 2.0
    checkout.run()
    if inside_a_repository:  # whose last commit holds the wrong results
        for command in (["init", "-q"], ["add", "."], ["commit", "-qm", "test"]):
            checkout.git("-C", "..", *command)
        checkout.run(force=True)
    shutil.rmtree(checkout.root / workspace.CACHE)
    status, said = check()
    assert status == 1 and "NOT reproduced" in said and "2, committed 1" in said
    checkout.gain = 1 + 2e-7
    assert check()[0] == 0 and checkout.run().startswith("Reproduced")
    assert ((checkout.root / checksums.FILE).read_bytes(), checkout.file.read_bytes()) == published


@pytest.mark.parametrize("committed_since", [False, True])
def test_overwritten_results_never_become_the_reference(checkout, check, committed_since):
    checkout.gain = 1.01  # too little to show in the table
    checkout.compute(checkout.root, {})  # as a notebook does that is run by hand
    if committed_since:
        for command in (["init", "-q"], ["add", "."], ["commit", "-qm", "test"]):
            checkout.git(*command)
    for _ in range(2):
        status, said = check()
        assert status == 1 and "Reproduced" not in said and "No verdict" in said
        assert "Equal to the new results: gain.nc." in said and "do not match" in said
        assert checkout.run().startswith("No verdict")


def test_a_result_that_is_downloaded_again_serves_from_then_on(checkout):
    published, checkout.gain = checkout.file.read_bytes(), 1.01
    checkout.compute(checkout.root, {})
    assert checkout.run().startswith("No verdict")
    checkout.file.write_bytes(published)
    for _ in range(2):
        assert checkout.run().startswith("NOT reproduced")


def test_a_download_without_its_checksums_gets_no_verdict(checkout, check):
    (checkout.root / checksums.FILE).unlink()
    assert checkout.run().startswith("No verdict") and check()[0] == 1
    assert not (checkout.root / checksums.FILE).exists()


@pytest.mark.parametrize(
    ("variable", "value", "words"),
    [("GIT_TEST_ASSUME_DIFFERENT_OWNER", "1", "safe.directory"), ("PATH", "", "not installed")],
)
def test_a_checkout_that_git_cannot_read_gets_no_verdict(
    in_git, check, monkeypatch, tmp_path, variable, value, words
):
    in_git.gain = 2.0
    in_git.run()  # its owner's run rewrites the results, and their checksums with them
    monkeypatch.setenv(variable, value)
    monkeypatch.setenv("GIT_CONFIG_NOSYSTEM", "1")  # a setting there may trust every folder
    monkeypatch.setenv("GIT_CONFIG_GLOBAL", str(tmp_path / "none"))
    status, said = check()
    assert status == 1 and "No verdict" in said and words in said
    assert "Equal to the new results: gain.csv, gain.nc." in said
    listed, in_git.gain = checksums.listed(in_git.root), 3.0
    assert "Different or missing: gain.csv, gain.nc." in in_git.run(force=True)
    assert checksums.listed(in_git.root) == listed


def test_checksums_follow_the_steps_that_ran_with_their_defaults(in_git):
    other = Step("other", ("results/other.md",))
    write_notebook(in_git.root, "other", "", "")
    (in_git.root / "results" / "other.md").write_bytes(b"a\r\n")
    checksums.update(in_git.root, [STEP, other], [other])
    before = checksums.listed(in_git.root)
    assert before["results/other.md"] == hashlib.sha256(b"a\n").hexdigest()
    (in_git.root / "results" / "other.md").write_bytes(b"edited")
    options = {"steps": [STEP, other], "source": in_git.root, "only": ["study"]}
    runner.reproduce(in_git.root, pairs=[("factor", "2")], **options)
    assert checksums.listed(in_git.root) == before
    in_git.gain = 1.01
    runner.reproduce(in_git.root, **options)
    new = hashlib.sha256(in_git.file.read_bytes()).hexdigest()
    assert checksums.listed(in_git.root) == before | {"results/gain.nc": new} != before


def test_git_merges_the_checksums_of_neighbouring_results(in_git):
    for branch, name in (("one", "gain.csv"), ("two", "gain.nc")):
        in_git.git("checkout", "-qb", branch, "HEAD" if branch == "one" else "HEAD~")
        (in_git.root / "results" / name).write_bytes(b"new")
        checksums.update(in_git.root, [STEP], [STEP])
        in_git.git("commit", "-qam", name)
    in_git.git("merge", "-qm", "both", "one")
    assert set(checksums.listed(in_git.root).values()) == {hashlib.sha256(b"new").hexdigest()}


@pytest.mark.parametrize("installed", [False, True])
def test_one_checkout_is_not_judged_with_the_code_of_another(
    checkout, check, monkeypatch, installed
):
    assert f"Code: {ROOT}" in check()[1]
    for folder in ("ldv", "ldv_lab", "ldv_runner", "notebooks"):
        shutil.copytree(ROOT / folder, checkout.root / folder, dirs_exist_ok=True)
    monkeypatch.setattr(runner, "INSTALLED", installed)
    monkeypatch.setattr(storage, "library_fingerprint", storage.library_fingerprint.__wrapped__)
    monkeypatch.chdir(checkout.root / "notebooks")
    assert check()[0] == (0 if installed else 2)  # pip install without -e gives an exact copy
    for name in ("ldv/paper.py", "notebooks/30_tables.ipynb"):
        (checkout.root / name).write_text("PHASE = 1.0", encoding="utf-8")
        status, said = check()
        assert status == 2 and f"checkout {checkout.root}, but" in said and str(ROOT) in said
        shutil.copyfile(ROOT / name, checkout.root / name)


def test_a_stored_dataset_that_is_not_the_committed_one_is_a_difference(in_git):
    step = dataclasses.replace(STEP, stored="needs the lab's files")
    in_git.compute(in_git.root, {"factor": 1.01})
    in_git.adopts = True
    for _ in range(2):
        said = in_git.run(step=step)
        assert said.startswith("NOT reproduced") and "delete it" in said
    in_git.file.unlink()
    assert "NOT" not in in_git.run(step=step) and not in_git.git("status", "--porcelain")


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


def test_a_figure_that_looks_different_is_named(checkout, tmp_path, monkeypatch):
    step = Step("study", ("plot.png",))
    Image.new("RGB", (40, 40), "white").save(checkout.root / "plot.png")
    for colour, named in (("white", False), ("blue", True)):
        picture = Image.new("RGB", (40, 40), colour)
        monkeypatch.setattr(checkout, "compute", lambda out, _, p=picture: p.save(out / "plot.png"))
        said = checkout.run(tmp_path, step, force=True)
        assert ("Figures that look different: plot.png" in said) == named


def test_a_step_may_state_its_own_tolerance(checkout):
    checkout.gain = 1.001
    assert "1 within 0.01" in checkout.run(step=dataclasses.replace(STEP, tolerance=0.01))


def test_changed_parameters_are_not_compared_and_a_plain_run_puts_the_files_back(checkout):
    before = checkout.file.read_bytes()
    said = checkout.run(pairs=[("factor", "2")])
    assert said.startswith("No verdict") and "gain.nc: changed parameters (factor = 2.0)" in said
    checkout.gain = 1 + 2e-7
    assert checkout.run().startswith("Reproduced") and checkout.file.read_bytes() == before


def test_a_staged_step_learns_which_parameters_were_changed(checkout, monkeypatch):
    """The report lists them on its first page."""
    seen = []
    monkeypatch.setattr(
        checkout, "compute", lambda out, _: seen.append(cache.changes_behind([], out))
    )
    checkout.run(step=Step("study"), pairs=[("factor", "2")])
    assert seen == [{"factor": 2.0}]


def test_a_parameter_set_to_its_default_hides_no_difference(checkout):
    checkout.gain = 2.0
    assert checkout.run(pairs=[("factor", "1")]).startswith("NOT reproduced")


@pytest.mark.parametrize("saves", [True, False])
def test_a_stored_result_is_compared_only_when_it_was_computed(checkout, tmp_path, saves):
    step = Step("study", ("results/gain.nc",), stored="needs the lab's files")
    checkout.adopts = checkout.saves = saves  # otherwise the notebook ignores its dataset
    for _ in range(2):
        assert checkout.run(tmp_path, step).startswith(
            "No dataset was compared.\n"
            "Not compared: gain.nc: stored, not computed now (needs the lab's files)."
        )
    checkout.adopts, checkout.saves = False, True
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
    checkout.gain = 1.01
    for _ in range(2):
        assert checkout.run(force=True).startswith("No verdict")


@pytest.mark.parametrize("name", ["results/gain.nc", "notebooks/study.ipynb"])
@pytest.mark.parametrize("in_place", [False, True])
def test_a_cut_off_file_is_set_aside_and_rebuilt(in_git, tmp_path, capsys, name, in_place):
    out, in_git.adopts = in_git.root if in_place else tmp_path, True
    step = dataclasses.replace(STEP, stored="needs the lab's files")
    in_git.run(out, step)
    whole = (out / name).read_bytes()
    (out / name).write_bytes(whole[:200])
    in_git.run(out, step)
    assert (out / name).read_bytes() == whole and not in_git.git("status", "--porcelain")
    assert (out / f"{name}.1.damaged").read_bytes() == whole[:200]
    assert f"{name} cannot be read" in capsys.readouterr().err


def test_the_only_copy_of_a_notebook_stays_where_it_is(checkout):
    (checkout.root / STEP.path).write_text('{"cells": [', encoding="utf-8")
    with pytest.raises(runner.NotebookFailed, match=r"study.ipynb cannot be read.*fetch it again"):
        checkout.run()
    assert (checkout.root / STEP.path).read_text(encoding="utf-8") == '{"cells": ['


def test_check_recomputes_changes_nothing_and_fails_on_a_difference(in_git, check):
    for gain, status in ((1 + 2e-7, 0), (1.001, 1)):
        in_git.gain = gain
        assert check()[0] == status
        assert not in_git.git("status", "--porcelain", "--ignored")
    in_git.gain, in_git.printed_scale = 1.0, 10
    status, said = check()
    assert status == 1 and "gain.csv: the text differs, first in line 1" in said


def test_the_verdict_counts_what_agrees_and_shortens_a_long_list_of_differences():
    agree = {"a.nc": 1e-2, "b.nc": 1e-5, "c.nc": 1e-5, "d.csv": 1e-5}
    first, *rest, _ = str(Verdict(agree=agree, differ={"e.nc": list("uvwxyz")})).splitlines()
    assert "3 datasets agree" in first and "2 within 1e-05, 1 within 0.01" in first
    assert "Tables and pages that agree: 1." in first
    *shown, more = (line.removeprefix("  e.nc: ") for line in rest)
    assert "uvwxyz".startswith("".join(shown)) and more == f"and {6 - len(shown)} more"
