"""What counts as the same but for rounding."""

import base64
import io
import json

import matplotlib as mpl
import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure

from ldv.plots import style
from ldv.support import storage
from ldv_runner import agreement

LABEL = {"units": "1", "long_name": "anything"}


@pytest.fixture
def differences(tmp_path):
    def compare(ours, theirs, *, name="x", units="1", seed=1):
        new = xr.Dataset({name: ("n", ours, LABEL | {"units": units})})
        storage.save_result(new, tmp_path / "new.nc", {"seed": seed})
        old = xr.Dataset({"x": ("n", theirs, LABEL)})
        storage.save_result(old, tmp_path / "old.nc", {"seed": 1})
        return agreement.dataset_differences(tmp_path / "new.nc", tmp_path / "old.nc", 1e-5)

    return compare


def test_rounding_is_no_difference_even_at_a_zero_crossing(differences):
    assert not differences([1 + 2e-7, 1e-17, -1, np.nan, np.inf], [1, -3e-17, -1, np.nan, np.inf])


@pytest.mark.parametrize(
    ("ours", "theirs", "message"),
    [
        ([1, 1, 1.01e-12], [1, 1, 1e-12], "x differs in 1 of 3 values, by up to 0.01 (relative)"),
        ([1, np.nan], [1.0, 2.0], "nan, committed 2"),
        ([1e-9, 0], [0.0, 0.0], "differs in 1 of 2"),
        (["a", "b"], ["a", "c"], '"b", committed "c"'),
        ([True], [False], '"True", committed "False"'),
        ([1], [1, 1], "has the shape {'n': 1}"),
    ],
)
def test_a_difference_is_named_and_measured(differences, ours, theirs, message):
    [line] = differences(ours, theirs)
    assert message in line


def test_names_units_and_parameters_count(differences):
    assert differences([1], [1], name="y") == ["y is new", "x is missing"]
    assert differences([1], [1], units="m") == ["x attribute units is m, committed 1"]
    assert "attribute seed is 2, committed 1" in differences([1], [1], seed=2)


def picture(scale=1.0, title="0.26"):
    figure, stream = Figure((3, 2)), io.BytesIO()
    panel = figure.subplots()
    panel.plot(scale * np.sin(np.arange(50)))
    panel.set(title=title, ylim=(-2, 2))
    figure.savefig(stream, format="png")
    return stream.getvalue()


def notebook(png, text="same"):
    shown = {"image/png": base64.b64encode(png).decode(), "text/plain": text}
    return json.dumps({"cells": [{"outputs": [{"data": shown}]}]})


def test_pictures_may_differ_by_rounding_but_not_by_a_digit():
    plain, rounded, retitled = picture(), picture(1 + 1e-5), picture(title="0.28")
    assert rounded != plain and agreement.same_picture(rounded, plain)
    assert not agreement.same_picture(retitled, plain)
    assert not agreement.same_picture(plain, plain[:500])
    assert agreement.same_notebook(notebook(rounded), notebook(plain))
    assert not agreement.same_notebook(notebook(retitled), notebook(plain))
    assert not agreement.same_notebook(notebook(plain, "other"), notebook(plain))


def variance_plot(path, *, shift_db=0.0, colour=style.BLUE, settings=None):
    """A figure in the project's style, 80 dB high, whose layout follows its labels."""
    with mpl.rc_context(style.STYLE | (settings or {})):
        figure, snr = Figure(), np.arange(0, 41, 5)
        for panel in figure.subplots(1, 2):
            panel.plot(snr, -30 - snr, "o-", color=style.ORANGE, label="Burst 1, 1.41 periods")
            panel.plot(snr, shift_db - 50 - snr, "--", color=colour, label="bound")
            panel.set(xlabel="SNR (dB)", ylabel="relative variance (dB)", ylim=(-100, -20))
            panel.set_title("(a) Mean flow, var($v_c$)/$v_c^2$")
        panel.legend(loc="upper right")
        figure.savefig(path, dpi=200)
    return path


@pytest.fixture(scope="module")
def committed_plot(tmp_path_factory):
    return variance_plot(tmp_path_factory.mktemp("figure") / "committed.png")


@pytest.mark.parametrize(
    "settings", [{"text.hinting": "no_hinting"}, {"font.size": 8.3, "legend.fontsize": 7.4}]
)
def test_a_figure_survives_other_fonts(committed_plot, tmp_path, settings):
    ours = variance_plot(tmp_path / "ours.png", settings=settings)
    assert not agreement.same_picture(ours.read_bytes(), committed_plot.read_bytes())
    assert agreement.same_but_for_fonts(ours, committed_plot)


@pytest.mark.parametrize("change", [{"shift_db": 3}, {"colour": "none"}, {"colour": style.GREEN}])
def test_a_moved_missing_or_recoloured_curve_fails(committed_plot, tmp_path, change):
    ours = variance_plot(tmp_path / "ours.png", **change)
    assert not agreement.same_but_for_fonts(ours, committed_plot)
    assert not agreement.same_but_for_fonts(committed_plot, ours)
