import pytest

from ldv.support import storage
from ldv_lab.plots import diagnostic, overview


@pytest.fixture
def quick_figures(tmp_path, monkeypatch):
    """Work in an empty folder, with the text of its amplitude in place of each figure."""

    def save(analysis, path):
        storage.write_text(path, f"{analysis.result.amplitude:.1f}")

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(diagnostic, "save_diagnostic", save)
    monkeypatch.setattr(overview, "save_overview", lambda _, path: storage.write_text(path, ""))
