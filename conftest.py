"""What pytest adds to nbval, which by itself checks only what a notebook prints.

- Notebooks write to a scratch copy of the results, so the tree stays clean.
- After a notebook's cells, the test `files` holds what it wrote to the committed files.
- The notebooks of the paper itself run in kernels that cannot import `ldv_lab`, which shows that
  `ldv` is enough for them. The test `without_lab` asks each such kernel whether that is so.
"""

import os
import shutil
import tempfile
from pathlib import Path

import pytest

from ldv.support.workspace import Workspace
from ldv_runner import agreement
from ldv_runner.steps import STEPS

ROOT = Path(__file__).parent
PAPER_NOTEBOOKS = {ROOT / step.path for step in STEPS if "01" <= step.notebook[:2] <= "30"}
NO_LAB = ROOT / "tests" / "runner" / "no_lab"  # holds an `ldv_lab` that refuses to be imported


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
            if ours.suffix == ".png":
                assert agreement.same_but_for_fonts(ours, committed), f"{name} looks different"
            elif ours.suffix == ".pdf":  # a figure goes by its PNG, and the report by its facts
                assert ours.read_bytes().rstrip().endswith(b"%%EOF"), f"{name} is cut off"
            else:
                differences = agreement.differences(ours, committed, self.step.tolerance)
                assert not differences, f"{name}: {differences}"


class WithoutLab(pytest.Item):
    """The kernel that has just run the notebook's cells is unable to import `ldv_lab`."""

    def runtest(self):
        reply = self.parent.kernel.kc.execute("import ldv_lab.wave", reply=True, timeout=60)
        assert "must not need ldv_lab" in reply["content"].get("evalue", "it was imported")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_setup(item):
    """nbval starts a notebook's kernel in this hook, and the kernel inherits our environment."""
    with pytest.MonkeyPatch.context() as patch:
        if item.path.suffix == ".ipynb":  # with the real files, one would compute for minutes
            patch.delenv("LDV_REAL_DATA", raising=False)
        if item.path in PAPER_NOTEBOOKS:
            patch.setenv("PYTHONPATH", str(NO_LAB), prepend=os.pathsep)
        return (yield)


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report(collector):
    """Append our tests to the cells that nbval has collected from a notebook."""
    report = yield
    for step in STEPS:
        runs_with_defaults = step.name == step.notebook
        if collector.path == ROOT / step.path and runs_with_defaults and step.outputs:
            report.result.append(CommittedOutputs.from_parent(collector, name="files", step=step))
    if collector.path in PAPER_NOTEBOOKS:
        report.result.append(WithoutLab.from_parent(collector, name="without_lab"))
    return report
