"""The real notebooks: committed files, installation elsewhere, and nbval's teeth."""

import json
import os
import re
import shutil
import subprocess
import venv

import pypdf
import pytest
from helpers import ROOT, python

import ldv
from ldv.support.release import VERSION
from ldv.support.workspace import SOURCE
from ldv_runner import checksums, committed, parameters
from ldv_runner.steps import STEPS

OUTPUTS = {name for step in STEPS for name in step.outputs}
NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))


def copy_project(target):
    scratch = shutil.ignore_patterns(".*", "build", "runs", "__pycache__")
    return shutil.copytree(ROOT, target, ignore=scratch)


def install(requirement, folder):
    """Install without dependencies or network; return the environment that uses it."""
    flags = ["--no-deps", "--no-build-isolation", "--no-index", "--target", folder]
    done = python("-m", "pip", "install", *flags, requirement)
    assert done.returncode == 0, done.stderr
    environment = os.environ | {"PYTHONPATH": str(folder), "LDV_REAL_DATA": ""}
    where = python("-c", "import ldv; print(ldv.__file__)", env=environment, cwd=folder.parent)
    assert where.stdout.startswith(str(folder))
    return environment


def test_the_tests_run_the_code_of_their_own_checkout():
    assert SOURCE == ROOT, "this environment belongs to another copy of ldv: run make"


def planned_by_make(folder, target):
    """The commands that make would run there."""
    command = ["make", "--dry-run", "-f", ROOT / "Makefile", target]
    return subprocess.run(command, cwd=folder, capture_output=True, encoding="utf-8").stdout


@pytest.mark.skipif(os.name != "posix" or not shutil.which("make"), reason="needs make")
def test_make_builds_the_environment_of_a_copied_checkout_anew(tmp_path):
    original = tmp_path / "the original"
    venv.create(original / ".venv", symlinks=True)
    (original / "ldv" / "support").mkdir(parents=True)
    for name in ("requirements.lock", "pyproject.toml", "ldv/support/release.py"):
        (original / name).touch()
    for name in ("bin/pip", "bin/uv", ".ready"):
        (original / ".venv" / name).touch()
    copy = shutil.copytree(original, tmp_path / "copy", symlinks=True)
    assert planned_by_make(original, "check").count(".venv") == 1
    planned = planned_by_make(copy, "check")
    assert re.search(r"(?s)venv --clear \.venv.* uv\n.*install .*reproduce --check", planned)
    cleaning = planned_by_make(copy, "clean")
    assert ".ldv-cache" in cleaning and committed.KEPT not in cleaning


def test_the_checksums_are_those_of_the_results():
    found = checksums.of_files(ROOT, checksums.judged(STEPS))
    assert checksums.listed(ROOT) == found, "run `make checksums`, and commit checksums.txt"


def test_no_committed_output_is_an_orphan():
    files = {
        f"{folder}/{p.name}" for folder in ("results", "figures") for p in (ROOT / folder).iterdir()
    }
    assert {name for name in files if not name.endswith(".damaged")} <= OUTPUTS


@pytest.mark.long
def test_a_whole_run_from_a_wheel_and_from_a_git_url(tmp_path):
    """It is a quick run. Under nbval, conftest.py holds the default one to the committed files."""
    source = copy_project(tmp_path / "source")
    built = python("-m", "build", "--no-isolation", "-o", tmp_path, source)
    assert built.returncode == 0, built.stderr
    assert f"-{VERSION}-" in next(tmp_path.glob("*.whl")).name
    git = ["git", "-C", source, "-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    for command in (["init", "-q"], ["add", "."], ["commit", "-qm", "test"]):
        subprocess.run([*git, *command], check=True)
    installs = {  # the second finds all up to date only if it holds the same code and notebooks
        len(STEPS): install(next(tmp_path.glob("*.whl")), tmp_path / "wheel"),
        0: install(f"git+{source.as_uri()}", tmp_path / "git"),
    }
    shutil.rmtree(source)
    out, flags = tmp_path / "my results", ["--quick", "-p", "probe_length", "2e-4"]
    for count, environment in installs.items():
        done = python(
            "-m", "ldv", "reproduce", "--out", out.name, *flags, env=environment, cwd=tmp_path
        )
        assert f"Steps run: {count}." in done.stdout, done.stderr
        assert re.search(r"\nNo verdict.* [1-9]\d* datasets agree", done.stdout), done.stdout
        assert "full_grid.nc: stored" in done.stdout and "may not be" not in done.stdout

    study = ldv.open_result(out / "results" / "monte_carlo.nc")
    assert study.n_samples.sel(frequency=4000, burst=2) == 20
    assert json.loads(study.parameters)["n_bursts"] < 10_000
    assert (
        json.loads((out / "paper" / "facts.json").read_bytes())["simulation"]["probe_mm"] == "0.2"
    )
    first_page = pypdf.PdfReader(out / "paper" / "report.pdf").pages[0].extract_text()
    assert "changed parameters" in first_page and "probe_length" in first_page


@pytest.mark.long
def test_a_wrong_constant_in_a_bound_fails_nbval(tmp_path):
    project = copy_project(tmp_path / "project")
    command = ["-m", "pytest", "--nbval", "--nbval-current-env", "notebooks/30_tables.ipynb"]
    options = {"cwd": project, "env": os.environ | {"PYTHONPATH": str(project)}}
    module = project / "ldv" / "burst_sums.py"
    module.write_text(
        module.read_text(encoding="utf-8").replace("return 1 / self.n +", "return 1.05 / self.n +"),
        encoding="utf-8",
    )
    done = python(*command, **options)
    assert done.returncode == 1 and "Cell outputs differ" in done.stdout
    assert "30_tables.ipynb::files" in done.stdout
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
