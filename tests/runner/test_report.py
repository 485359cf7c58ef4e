"""The report says what its data support."""

import json
import shutil

import numpy as np
import pypdf
import pytest
from helpers import ROOT

from ldv.studies.replication import compare_ranges, compare_tables
from ldv.support.storage import parameters_of
from ldv.support.workspace import Workspace
from ldv_runner import report

DEPARTS = "we depart from the paper"


def pages(root):
    reader = pypdf.PdfReader(root / "paper" / "report.pdf")
    return [" ".join(page.extract_text().replace("\xad\n", "").split()) for page in reader.pages]


def test_the_committed_facts_are_current():
    facts = json.loads((ROOT / "paper" / "facts.json").read_bytes())
    assert facts == json.loads(json.dumps(report.facts(Workspace(ROOT))))
    assert float(facts["mathematics"]["short_to"]) == pytest.approx(0.22)  # 22x²/105 = 10 %


@pytest.mark.slow
def test_the_committed_report_has_full_pages_and_references():
    text = pages(ROOT)
    assert 6 <= len(text) <= 12 and min(map(len, text)) > 1000
    for phrase in (DEPARTS, "reaches its bound throughout", "spoil the mean", "References"):
        assert phrase in " ".join(text)
    assert "changed parameters" not in text[0]


@pytest.mark.slow
def test_the_conclusions_follow_the_data(tmp_path):
    for folder in ("results", "figures"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    (tmp_path / "figures" / "design_chart.pdf").unlink()  # as after the first release's notebooks
    work = Workspace(tmp_path)
    study, sweep = work.load("monte_carlo"), work.load("doppler_snr")
    study["mean_flow_var"].values *= 2
    work.save("monte_carlo", study, **parameters_of(study))
    work.save("quoted_ranges", compare_ranges(study, 40), marked_snr_db=40)
    settings = {"sample_rate": 350e3, "coverage": 1, "velocity_ratios": [0.1, 0.01, 0.01]}
    work.save("tables", compare_tables(**settings), **settings)
    sweep["found"].values = np.zeros(sweep.found.shape)
    work.save("doppler_snr", sweep, **parameters_of(sweep))
    duct = work.load("duct")
    duct["error"].values *= 2
    duct["bound"].values = duct.predicted.values
    work.save("duct", duct, **parameters_of(duct))
    report.compile_report(work, report.facts(work))
    text = " ".join(pages(tmp_path))
    assert "by more than their sampling error" in text and "stays close to that bound" in text
    for phrase in ("find no bias", "does not always reach", "does not explain", "bursts at none"):
        assert phrase in text
    for phrase in (DEPARTS, "chosen to match", "spoil the mean", "misprint", "design chart"):
        assert phrase not in text


@pytest.mark.slow
def test_a_report_made_by_hand_takes_the_committed_figures_beside_the_readers_own(tmp_path):
    work = Workspace(tmp_path)
    work.is_scratch = True
    (tmp_path / "figures").mkdir()
    own = shutil.copy(ROOT / "figures" / "story.pdf", tmp_path / "figures" / "pooling.pdf")
    report.compile_report(work, json.loads((ROOT / "paper" / "facts.json").read_bytes()))
    assert own.read_bytes() == (ROOT / "figures" / "story.pdf").read_bytes()
    assert "design chart" in " ".join(pages(tmp_path))
