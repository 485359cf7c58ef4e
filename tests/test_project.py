"""Rules about the project as a whole."""

import ast
import tomllib

import pytest
import yaml
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name
from support import ROOT, python

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
NUMERICS = (
    "bounds centred design doppler model monte_carlo phasor planning pooling pooling_study "
    "shared_noise simulate sine_fit tone"
)


def test_environment_yml_matches_pyproject():
    *conda, pip = yaml.safe_load((ROOT / "environment.yml").read_text())["dependencies"]
    assert set(conda + pip["pip"]) == {
        *PROJECT["dependencies"],
        f"python{PROJECT['requires-python']}",
        "pip",
        "-e .[test]",
    }


def test_the_lock_pins_every_dependency_within_its_range():
    pins = [Requirement(line) for line in (ROOT / "requirements.lock").read_text().splitlines()]
    assert all(pin.url is None and str(pin.specifier).startswith("==") for pin in pins)
    extras = [line for lines in PROJECT["optional-dependencies"].values() for line in lines]
    for wanted in map(Requirement, PROJECT["dependencies"] + extras):
        versions = [
            str(pin.specifier)[2:] for pin in pins if pin.name == canonicalize_name(wanted.name)
        ]
        assert versions and all(version in wanted.specifier for version in versions), wanted


def test_import_is_light():
    loaded = python("-c", "import sys, ldv; print(*sys.modules)").stdout.split()
    heavy = {"matplotlib", "sympy", "IPython", "papermill", "jupyter_client", "distributed"}
    assert "ldv.bounds" in loaded and not heavy & set(loaded)


@pytest.mark.parametrize("name", NUMERICS.split())
def test_numerics_import_nothing_from_above(name):
    above = (
        "ldv.storage",
        "ldv.cli",
        "ldv.plots",
        "ldv.compendium",
        "ldv.lab.",
        "matplotlib",
        "pathlib",
    )
    paths = [*(ROOT / "ldv").glob(f"{name}.py"), *(ROOT / "ldv").glob(f"{name}/*.py")]
    assert paths
    for node in (node for path in paths for node in ast.walk(ast.parse(path.read_bytes()))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            assert not any((prefix + alias.name).startswith(above) for alias in node.names)
