"""A reader's runs in a checkout leave the committed files alone."""

import json
import os
import shutil

import pytest
from helpers import ROOT, python
from matplotlib.figure import Figure

import ldv
from ldv.support.workspace import OUT_VARIABLE, Workspace

BOUND = ldv.crb(10, frequency=1, sample_rate=9, amplitude=1, noise_std=1)


@pytest.fixture
def checkout(tmp_path, monkeypatch):
    for folder in ("notebooks", "results", "figures", "docs"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    (tmp_path / "ldv").mkdir()
    shutil.copy(ROOT / "ldv" / "paper.py", tmp_path / "ldv")
    monkeypatch.delenv(OUT_VARIABLE)
    return tmp_path


def outside_runs(root):
    files = (path for path in root.rglob("*") if "runs" not in path.relative_to(root).parts)
    return {path: path.read_bytes() for path in files if path.is_file()}


@pytest.mark.parametrize("folder", [".", "notebooks"], ids=["papermill", "JupyterLab"])
def test_all_that_a_reader_writes_goes_to_runs(checkout, folder, monkeypatch, capsys):
    monkeypatch.chdir(checkout / folder)
    before, work = outside_runs(checkout), Workspace()
    assert "verdict" in work.load("tables")  # the committed one, until the reader has their own
    work.save("tables", BOUND)
    work.save_figure("story", Figure(figsize=(1, 1)))
    work.write("docs/errata.md", "mine")
    assert work.adopt("full_grid") and work.checkpoint_dir.is_relative_to(checkout / "runs")
    assert outside_runs(checkout) == before
    assert "amplitude_var" in Workspace().load("tables")
    assert (checkout / "runs" / "figures" / "story.png").is_file()
    assert "Writing runs/figures/story.png" in capsys.readouterr().out
    assert "/runs/" in (ROOT / ".gitignore").read_text(encoding="utf-8").split()


def test_any_other_folder_and_a_chosen_one_are_used_as_they_are(checkout, monkeypatch):
    monkeypatch.chdir(checkout / "docs")
    assert Workspace().root == checkout / "docs"
    monkeypatch.chdir(checkout)
    assert Workspace("mine").root == checkout / "mine"
    monkeypatch.setenv(OUT_VARIABLE, "stage")
    assert Workspace().root == checkout / "stage"


def test_no_notebook_names_a_folder_of_committed_files():
    """They leave the place to `Workspace`, so the tests above hold for all of them."""
    for path in (ROOT / "notebooks").glob("*.ipynb"):
        cells = json.loads(path.read_bytes())["cells"]
        code = "\n".join("".join(cell["source"]) for cell in cells if cell["cell_type"] == "code")
        assert code.count("Workspace(") == code.count("Workspace(out_dir)"), path
        assert not [word for word in ('"../', "savefig(", "to_netcdf(") if word in code], path


@pytest.mark.long
def test_changed_parameters_under_papermill_change_no_committed_file(checkout):
    before = outside_runs(checkout)
    (checkout / "runs").mkdir()
    command = ["-m", "papermill", "notebooks/30_tables.ipynb", "runs/out.ipynb"]
    done = python(*command, "-p", "coverage", 1, cwd=checkout, env=dict(os.environ))
    assert done.returncode == 0, done.stderr
    assert outside_runs(checkout) == before
    assert "unexplained" in (checkout / "runs/results/table_I.md").read_text(encoding="utf-8")
