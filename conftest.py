"""Under pytest, notebooks write to a scratch copy of the results, so the tree stays clean."""

import shutil
import tempfile
from pathlib import Path

import pytest


def pytest_configure(config):
    scratch = tempfile.TemporaryDirectory(prefix="ldv-test-")
    for folder in ("results", "figures"):
        shutil.copytree(Path(__file__).parent / folder, Path(scratch.name) / folder)
    patch = pytest.MonkeyPatch()
    patch.setenv("LDV_OUT", scratch.name)
    config.add_cleanup(scratch.cleanup)
    config.add_cleanup(patch.undo)
