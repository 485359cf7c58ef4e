"""The real notebooks: committed results, installation elsewhere, and nbval's teeth."""

import json
import os
import shutil
import subprocess

import pypdf
import pytest
import xarray as xr
from helpers import ROOT, python

import ldv
from ldv.compendium import parameters
from ldv.compendium.steps import STEPS

OUTPUTS = {name: step for step in STEPS for name in step.outputs}
NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))


def copy_project(target):
    scratch = shutil.ignore_patterns(".*", "build", "runs", "__pycache__")
    return shutil.copytree(ROOT, target, ignore=scratch)


def install(requirement, folder):
    """Install without dependencies or network; return the environment that uses it."""
    flags = ["--no-deps", "--no-build-isolation", "--no-index", "--target", folder]
    done = python("-m", "pip", "install", *flags, requirement)
    assert done.returncode == 0, done.stderr
    environment = os.environ | {"PYTHONPATH": str(folder)}
    where = python("-c", "import ldv; print(ldv.__file__)", env=environment, cwd=folder.parent)
    assert where.stdout.startswith(str(folder))
    return environment


@pytest.fixture(scope="module")
def fresh(tmp_path_factory):
    """A whole default run, from a wheel, away from the checkout."""
    pytest.importorskip("build")
    folder = tmp_path_factory.mktemp("wheel")
    built = python("-m", "build", "--no-isolation", "-o", folder, copy_project(folder / "source"))
    assert built.returncode == 0, built.stderr
    shutil.rmtree(folder / "source")
    options = {"env": install(next(folder.glob("*.whl")), folder / "site"), "cwd": folder}
    for expected in (f"Steps run: {len(STEPS)}.", "Steps run: 0."):
        done = python("-m", "ldv", "reproduce", "--out", "my results", **options)
        assert expected in done.stdout, done.stderr
        assert "\nReproduced: " in done.stdout and "full_grid.nc: stored" in done.stdout
    return folder / "my results"


@pytest.mark.slow
@pytest.mark.parametrize("name", OUTPUTS)
def test_committed_output_matches_a_fresh_run(fresh, name):
    if name.endswith(".nc"):
        ours, committed = ldv.open_result(fresh / name), ldv.open_result(ROOT / name)
        xr.testing.assert_allclose(ours, committed, rtol=OUTPUTS[name].tolerance, atol=1e-18)
        assert ours.parameters == committed.parameters
    elif name.endswith((".pdf", ".png")):  # their bytes vary with the machine's libraries
        assert (fresh / name).stat().st_size == pytest.approx((ROOT / name).stat().st_size, rel=0.1)
    else:
        assert (fresh / name).read_bytes() == (ROOT / name).read_bytes()


def test_no_committed_output_is_an_orphan():
    files = {
        f"{folder}/{p.name}" for folder in ("results", "figures") for p in (ROOT / folder).iterdir()
    }
    assert {name for name in files if not name.endswith(".damaged")} <= set(OUTPUTS)


@pytest.mark.slow
def test_quick_run_installed_from_a_git_url(fresh, tmp_path):
    """It starts from the default run's folder, so only what the parameters change runs again."""
    pytest.importorskip("hatchling")
    source = copy_project(tmp_path / "source")
    git = ["git", "-C", source, "-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    for command in (["init", "-q"], ["add", "."], ["commit", "-qm", "test"]):
        subprocess.run([*git, *command], check=True)
    environment = install(f"git+{source.as_uri()}", tmp_path / "site")
    shutil.rmtree(source)
    shutil.copytree(fresh, tmp_path / "out")
    arguments = ["--quick", "--out", "out", "-p", "probe_length", "2e-4"]
    done = python("-m", "ldv", "reproduce", *arguments, env=environment, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    study = ldv.open_result(tmp_path / "out" / "results" / "monte_carlo.nc")
    assert study.n_samples.sel(frequency=4000, burst=2) == 20
    assert json.loads(study.parameters)["n_bursts"] < 10_000
    facts = json.loads((tmp_path / "out" / "paper" / "facts.json").read_bytes())
    assert facts["simulation"]["probe_mm"] == "0.2"
    assert "No verdict" in done.stdout and "monte_carlo.nc" in done.stdout
    first_page = pypdf.PdfReader(tmp_path / "out" / "paper" / "report.pdf").pages[0].extract_text()
    assert "changed parameters" in first_page and "probe_length" in first_page


@pytest.mark.slow
def test_a_wrong_constant_in_a_bound_fails_nbval(tmp_path):
    project = copy_project(tmp_path / "project")
    command = ["-m", "pytest", "--nbval", "--nbval-current-env", "notebooks/30_tables.ipynb"]
    options = {"cwd": project, "env": os.environ | {"PYTHONPATH": str(project)}}
    module = project / "ldv" / "burst_sums.py"
    module.write_text(module.read_text().replace("return 1 / self.n +", "return 1.05 / self.n +"))
    done = python(*command, **options)
    assert done.returncode == 1 and "Cell outputs differ" in done.stdout
    assert " passed" in done.stdout  # the cells that the constant does not reach


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_notebook_is_executed_parameterised_and_reproduced(path):
    text = path.read_text(encoding="utf-8")
    notebook = json.loads(text)
    code = [cell for cell in notebook["cells"] if cell["cell_type"] == "code"]
    # nbval compares nothing in a cell without an execution count.
    assert [cell["execution_count"] for cell in code] == list(range(1, len(code) + 1))
    assert parameters.declared(notebook)
    assert "injected-parameters" not in text and '"stderr"' not in text
    assert path.stem in {step.notebook for step in STEPS}
