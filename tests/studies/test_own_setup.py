"""A set-up of one's own, and the design chart."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from helpers import ROOT, python, variance_interval

import ldv
from ldv.plots.design_chart import paper_chart, setup_chart
from ldv.studies import own_setup

# That of the paper's Table I.
SETUP = {"frequency": 125, "amplitude": 0.05, "mean_flow": -0.5, "probe_length": 1e-4}
SETUP |= {"sample_rate": 350e3, "snr_db": [10], "n_bursts": 2000, "coverage": 2, "seed": 1}
TABLES = ldv.open_result(ROOT / "results" / "tables.nc")


def test_the_papers_setup_gives_the_papers_table_and_the_variance_of_least_squares():
    study = own_setup.study_setup(**SETUP)
    needed = study.periods_needed.transpose("quantity", "table_snr_db", "error")
    np.testing.assert_allclose(needed, TABLES.computed.sel(table="I"))
    angle = 2 * np.pi * 125 * np.arange(99) / 350e3
    design = np.column_stack([np.ones(99), np.cos(angle), np.sin(angle)])
    expected = 0.05**2 / 20 * np.linalg.inv(design.T @ design)[0, 0]
    low, high = variance_interval(1999)
    assert low < study.mean_flow_var.item() / expected < high


def test_long_bursts_are_simulated_less_often(monkeypatch):
    monkeypatch.setattr(own_setup, "SAMPLE_BUDGET", 1e5)
    assert own_setup.study_setup(**SETUP | {"mean_flow": 0.05}).n_bursts == 101


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"mean_flow": 0}, "size of mean_flow must be greater than 0"),
        ({"mean_flow": 1e-9}, "a burst's samples.*at most"),
        ({"mean_flow": 100}, "a burst's samples.*at least 3"),
        ({"frequency": 2e5}, "Nyquist"),
        ({"snr_db": [1000]}, "snr_db must be within"),
        ({"amplitude": -1}, "amplitude must be greater than 0"),
    ],
)
def test_bad_input(changes, message):
    with pytest.raises(ValueError, match=message):
        own_setup.study_setup(**SETUP | changes)


def points_near_their_curve(figure):
    """How many numeric cells are drawn within 25 % of the length at which their curve is met."""
    count = 0
    for panel in figure.axes:
        curves = {curve.get_color(): curve for curve in panel.lines[:3]}
        for cells in (line for line in panel.lines if line.get_marker() == "o"):
            if not len(cells.get_xdata()):
                continue  # the legend's
            curve = curves[cells.get_color()]
            periods, errors = np.log(curve.get_xydata()[::-1].T)
            met = np.exp(np.interp(np.log(cells.get_ydata()), errors, periods))
            count += np.sum(abs(met / cells.get_xdata() - 1) <= 0.25)
    plt.close(figure)
    return count


@pytest.mark.slow
def test_the_cells_that_agree_lie_on_the_curves_of_the_papers_chart():
    agree = (TABLES.verdict == "agrees").sum().item()
    assert points_near_their_curve(paper_chart(TABLES, 350e3, 2)) == agree


def test_ones_own_chart_shows_the_planned_errors_and_no_cell_of_the_paper():
    other = {"frequency": 900, "amplitude": 0.05, "mean_flow": 0.7, "sample_rate": 2e6}
    figure = setup_chart(own_setup.study_setup(**SETUP | other | {"n_bursts": 2}), 2e6, 3)
    planned = ldv.plan(**other, snr_db=20, coverage=3)
    for panel, name in zip(figure.axes, ["mean_flow_error", "amplitude_error"], strict=True):
        _, at_20_db, _, own = panel.lines
        shown = np.interp(own.get_xdata()[0], *at_20_db.get_xydata().T)
        assert shown == pytest.approx(100 * planned[name].item(), rel=0.01)
    plt.close(figure)


def test_the_chart_reaches_a_long_burst_next_to_nyquist():
    study = own_setup.study_setup(**SETUP | {"frequency": 170e3, "mean_flow": 0.01, "n_bursts": 2})
    figure = setup_chart(study, 350e3, 2)
    assert figure.axes[0].lines[0].get_xdata().max() > study.n_periods.item() > 2000
    plt.close(figure)


@pytest.mark.long
def test_the_notebook_under_plain_papermill(tmp_path):
    given = {"frequency": 1000, "amplitude": "1e-3", "mean_flow": 2, "probe_length": "2e-4"}
    given |= {"sample_rate": "1e6", "out_dir": "mine"}
    flags = [word for name, value in given.items() for word in ("-p", name, value)]
    notebook = ROOT / "notebooks" / "51_your_own_setup.ipynb"
    done = python("-m", "papermill", notebook, "out.ipynb", *flags, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    study = ldv.open_result(tmp_path / "mine" / "results" / "own_setup.nc")
    assert (study.frequency, study.amplitude, study.n_samples) == (1000, 1e-3, 141)
    assert len((tmp_path / "mine" / "results" / "own_setup.csv").read_bytes().splitlines()) == 19
    assert len(list((tmp_path / "mine" / "figures").iterdir())) == 4
