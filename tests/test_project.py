"""Rules about the project as a whole."""

import ast
import json
import tomllib

import pytest
import yaml
from helpers import ROOT, python
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from ldv.support import _moved

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
# The paper, at the top level, is "". Each layer may import from those before it.
LAYERS = ["support", "", "wave", "doppler", "readers", "lab", "studies", "plots", "compendium"]
LAYERS += ["symbolic", "cli"]
MODULES = [p for p in (ROOT / "ldv").rglob("*.py") if not p.match("ldv/__*__.py")]


def test_environment_yml_matches_pyproject():
    *conda, pip = yaml.safe_load((ROOT / "environment.yml").read_text(encoding="utf-8"))[
        "dependencies"
    ]
    assert set(conda + pip["pip"]) == {
        *PROJECT["dependencies"],
        f"python{PROJECT['requires-python']}",
        "pip",
        "-e .[test]",
    }


def test_the_lock_pins_every_dependency_within_its_range():
    pins = [
        Requirement(line)
        for line in (ROOT / "requirements.lock").read_text(encoding="utf-8").splitlines()
    ]
    assert all(pin.url is None and str(pin.specifier).startswith("==") for pin in pins)
    extras = [line for lines in PROJECT["optional-dependencies"].values() for line in lines]
    extras = [line for line in extras if not line.startswith(PROJECT["name"])]
    for wanted in map(Requirement, PROJECT["dependencies"] + extras):
        versions = [
            str(pin.specifier)[2:] for pin in pins if pin.name == canonicalize_name(wanted.name)
        ]
        assert versions and all(version in wanted.specifier for version in versions), wanted


@pytest.mark.slow
def test_import_is_light():
    loaded = python("-c", "import sys, ldv; print(*sys.modules)").stdout.split()
    heavy = {"matplotlib", "sympy", "IPython", "papermill", "jupyter_client", "distributed"}
    assert "ldv.bounds" in loaded and not heavy & set(loaded)


def layer(name):
    part = name.split(".")[1]
    return LAYERS.index(part if (ROOT / "ldv" / part).is_dir() else "")


def imported(source):
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import | ast.ImportFrom):
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            yield from (prefix + alias.name for alias in node.names)


def test_each_layer_imports_only_from_those_before_it():
    for path in MODULES:
        own = layer(".".join(path.relative_to(ROOT).parts))
        for name in imported(path.read_bytes()):
            assert name != "ldv" and (name[:4] != "ldv." or layer(name) <= own), (path, name)


def test_the_top_level_stays_small_and_each_folder_says_its_job():
    top = list((ROOT / "ldv").glob("*.py"))
    assert sum(not path.stem.startswith("__") for path in top) <= 9
    assert sum(len(path.read_bytes().splitlines()) for path in top) <= 1000
    for name in filter(None, LAYERS):
        assert ast.get_docstring(ast.parse((ROOT / "ldv" / name / "__init__.py").read_bytes()))


def test_the_project_itself_uses_no_old_import_path():
    sources = [p.read_bytes() for p in (*MODULES, *(ROOT / "benchmarks").glob("*.py"))]
    for path in (ROOT / "notebooks").glob("*.ipynb"):
        cells = json.loads(path.read_bytes())["cells"]
        sources += ["".join(cell["source"]) for cell in cells if cell["cell_type"] == "code"]
    old = tuple(f"{name}." for name in _moved.PLACES)
    assert not [
        name for source in sources for name in imported(source) if f"{name}.".startswith(old)
    ]
