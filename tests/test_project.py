"""Rules about the project as a whole."""

import ast
import json
import re
import tomllib

import pytest
import yaml
from helpers import ROOT, python
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

import ldv
from ldv.support import _moved

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
PACKAGES = ("ldv", "ldv_lab", "ldv_runner")
MODULES = [path for package in PACKAGES for path in (ROOT / package).rglob("*.py")]
# Within a package, each layer may import from those before it. Its top level is "".
LAYERS = {
    "ldv": ["support", "", "studies", "plots", "symbolic", "cli"],
    "ldv_lab": ["", "wave", "doppler", "readers", "lab", "studies", "plots", "commands"],
    "ldv_runner": [""],
}
# These only hand out public names, or start the command.
FRONT_DOORS = [ROOT / "ldv" / name for name in ("__init__.py", "__main__.py", "doppler.py")]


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
def test_import_is_light_and_loads_neither_sibling():
    loaded = python("-c", "import sys, ldv; print(*sys.modules)").stdout.split()
    heavy = {"matplotlib", "sympy", "IPython", "papermill", "jupyter_client", "distributed"}
    assert "ldv.bounds" in loaded and not {*heavy, "ldv_lab", "ldv_runner"} & set(loaded)


def test_type_checkers_see_the_same_public_names_as_python():
    seen = set(imported((ROOT / "ldv" / "__init__.py").read_bytes()))
    for name in ldv.__all__:
        assert f"{getattr(getattr(ldv, name), '__module__', 'ldv')}.{name}" in seen
    assert set(ldv.__all__) <= set(dir(ldv))


def place(name):
    """(package, rank of the layer) of a dotted name."""
    package, part = [*name.split("."), ""][:2]
    return package, LAYERS[package].index(part if part in LAYERS[package] else "")


def imported(source):
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import | ast.ImportFrom):
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            yield from (prefix + alias.name for alias in node.names)


def test_each_layer_imports_only_from_those_before_it_and_from_ldv():
    for path in set(MODULES) - set(FRONT_DOORS):
        package, layer = place(".".join(path.relative_to(ROOT).parts))
        ours = [name for name in imported(path.read_bytes()) if name.split(".")[0] in PACKAGES]
        for name in ours:
            source, rank = place(name)
            assert rank <= layer if source == package else source == "ldv", (path, name)
            assert name not in ("ldv", "ldv.doppler"), path  # a way around the boundary


def lines_of_code(path):
    """Lines that hold more than a docstring, a comment or nothing."""
    source = path.read_text(encoding="utf-8")
    lines = dict(enumerate(source.splitlines(), 1))
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant):
            lines |= dict.fromkeys(range(node.lineno, node.end_lineno + 1), "")
    return sum(line.strip()[:1] not in ("", "#") for line in lines.values())


def test_ldv_stays_small_and_each_module_says_its_job():
    assert sum(map(lines_of_code, (ROOT / "ldv").rglob("*.py"))) <= 2450, (
        "ldv holds the paper, and a student should be able to read all of its code in an "
        "afternoon. Move what goes beyond the paper to ldv_lab, or delete what is no longer "
        "needed. Docstrings and comments do not count, so do not shorten those."
    )
    assert all(ast.get_docstring(ast.parse(path.read_bytes())) for path in MODULES)


def test_the_project_itself_uses_no_old_import_path():
    sources = [p.read_bytes() for p in (*MODULES, *(ROOT / "benchmarks").glob("*.py"))]
    for path in (ROOT / "notebooks").glob("*.ipynb"):
        cells = json.loads(path.read_bytes())["cells"]
        sources += ["".join(cell["source"]) for cell in cells if cell["cell_type"] == "code"]
    old = tuple(f"{name}." for name in _moved.MOVED)
    assert not [
        name for source in sources for name in imported(source) if f"{name}.".startswith(old)
    ]


def should_be_folded(source):
    """A code cell is folded if it imports, if it draws, or if all it does is to set `out_dir`."""
    statements = [ast.unparse(node) for node in ast.parse(source).body]
    only_out_dir = statements == ["out_dir: str | None = None"]
    return only_out_dir or any(imported(source)) or bool(re.search(r"\bplt\.", source))


@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.stem)
def test_imports_and_plotting_code_are_folded_and_nothing_else_is(path):
    """The site reads the tag, and JupyterLab its own key."""
    for cell in json.loads(path.read_bytes())["cells"]:
        source, metadata = "".join(cell["source"]), cell["metadata"]
        expected = cell["cell_type"] == "code" and should_be_folded(source)
        assert ("hide-input" in metadata.get("tags", [])) == expected, source
        assert metadata.get("jupyter", {}).get("source_hidden", False) == expected, source
