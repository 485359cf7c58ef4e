"""Under pytest, notebooks write to a scratch copy of the results, so the tree stays clean.

nbval checks what a notebook prints. One more test for each checks the files that it wrote.
"""

import os
import shutil
import tempfile
from pathlib import Path

import pytest
import xarray as xr

import ldv
from ldv.support.workspace import Workspace
from ldv_runner.steps import STEPS

ROOT = Path(__file__).parent


def pytest_configure(config):
    scratch = tempfile.TemporaryDirectory(prefix="ldv-test-")
    for folder in ("results", "figures"):
        shutil.copytree(ROOT / folder, Path(scratch.name) / folder)
    for path in Path(scratch.name).glob("*/*"):
        os.utime(path, (0, 0))  # marks a file that no notebook has written yet
    patch = pytest.MonkeyPatch()
    patch.setenv("LDV_OUT", scratch.name)
    config.add_cleanup(scratch.cleanup)
    config.add_cleanup(patch.undo)


class CommittedOutputs(pytest.Item):
    """The files that a notebook has just written under nbval match the committed ones."""

    def __init__(self, *, step, **options):
        super().__init__(**options)
        self.step = step

    def runtest(self):
        work = Workspace()
        for name in self.step.outputs:
            ours, committed = work.root / name, ROOT / name
            assert ours.stat().st_mtime or work.is_adopted(ours.stem), f"{name} was not written"
            if ours.suffix == ".nc":
                new, old = ldv.open_result(ours), ldv.open_result(committed)
                xr.testing.assert_allclose(new, old, rtol=self.step.tolerance, atol=1e-18)
                assert new.parameters == old.parameters, name
            elif ours.suffix in (".pdf", ".png"):  # their bytes vary with the machine's libraries
                assert ours.stat().st_size == pytest.approx(committed.stat().st_size, rel=0.1), name
            else:
                assert ours.read_bytes() == committed.read_bytes(), name


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report(collector):
    report = yield
    for step in STEPS:
        if collector.path == ROOT / step.path and step.name == step.notebook and step.outputs:
            report.result.append(CommittedOutputs.from_parent(collector, name="files", step=step))
    return report
