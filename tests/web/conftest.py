"""The web edition, built once for the tests in this folder."""

import shlex
import shutil

import pytest
from helpers import ROOT, python


@pytest.fixture(scope="session")
def build():
    """A function that runs the Makefile's own command in a given folder."""
    lines = (ROOT / "Makefile").read_text(encoding="utf-8").splitlines()
    [command] = [line for line in lines if "-m sphinx" in line]
    return lambda root: python(*shlex.split(command)[1:], cwd=root)


@pytest.fixture(scope="session")
def site(build, tmp_path_factory):
    root = tmp_path_factory.mktemp("checkout")
    unneeded = shutil.ignore_patterns(".*", "build", "runs", "__pycache__")
    shutil.copytree(ROOT, root, ignore=unneeded, dirs_exist_ok=True)
    done = build(root)
    assert done.returncode == 0, done.stderr
    return root / "build" / "site"
