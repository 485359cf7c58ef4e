"""What counts as the same but for rounding."""

import base64
import io
import json

import matplotlib as mpl
import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure
from PIL import Image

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


@pytest.mark.parametrize("size", [1e-12, 1.0, -3e7])
def test_the_tolerance_is_relative_and_holds_on_both_sides(differences, size):
    for error in (0.9e-5, -0.9e-5):
        assert not differences([size * (1 + error)], [size])
        assert differences([size * (1 + 1.25 * error)], [size])


def test_near_a_zero_crossing_the_scale_is_the_median_size(differences):
    wave = np.array([0.0, -1.0, 2.0, 1000.0])
    assert not differences(wave + np.array([1.9e-5, 0, 0, 9e-3]), wave)
    assert differences(wave + np.array([2.1e-5, 0, 0, 0]), wave)


def test_the_worst_value_is_the_one_shown(differences):
    [line] = differences([1.001, 2.0, 4.5, 8.02], [1.0, 2.0, 4.0, 8.0])
    assert line == "x differs in 3 of 4 values, by up to 0.12 (relative): 4.5, committed 4"


def test_other_versions_of_the_packages_are_no_difference(tmp_path, monkeypatch):
    for version in ("1", "2"):
        monkeypatch.setattr(storage, "package_versions", lambda v=version: {"numpy": v})
        storage.save_result(xr.Dataset({"x": ((), 1, LABEL)}), tmp_path / f"{version}.nc", {})
    assert (tmp_path / "1.nc").read_bytes() != (tmp_path / "2.nc").read_bytes()
    assert agreement.same_file(tmp_path / "1.nc", tmp_path / "2.nc", 1e-5)


@pytest.mark.parametrize("other", [b"a\nb\nc\n", b"a\nb\nc\nd\ne\n", b"a\nb\nc\nd"])
def test_a_text_differs_by_a_line_more_or_less(tmp_path, other):
    (tmp_path / "ours.md").write_bytes(b"a\nb\nc\nd\n")
    (tmp_path / "theirs.md").write_bytes(other)
    [line] = agreement.differences(tmp_path / "ours.md", tmp_path / "theirs.md", 1e-5)
    assert line.endswith("line 5" if b"e" in other else "line 4")


@pytest.mark.parametrize(
    ("committed_pdf", "title", "stays"),
    [
        (b"old %%EOF\n", "0.26", True),
        (b"cut off", "0.26", False),
        (b"old %%EOF\n", "0.28", False),
        (b"old %%EOF\n", None, False),
    ],
    ids=["the same picture", "damaged", "another picture", "no picture"],
)
def test_a_committed_pdf_stays_if_it_is_whole_and_its_picture_is_the_same(
    tmp_path, committed_pdf, title, stays
):
    (tmp_path / "ours.pdf").write_bytes(b"new %%EOF\n")
    (tmp_path / "ours.png").write_bytes(picture())
    (tmp_path / "theirs.pdf").write_bytes(committed_pdf)
    if title:
        (tmp_path / "theirs.png").write_bytes(picture(title=title))
    assert agreement.same_file(tmp_path / "ours.pdf", tmp_path / "theirs.pdf", 1e-5) == stays


def dot(column, width=40):
    image, stream = Image.new("RGB", (width, 30), "white"), io.BytesIO()
    image.putpixel((column, 15), (0, 0, 0))
    image.save(stream, "png")
    return stream.getvalue()


@pytest.mark.parametrize("pixels", [0, 3])
def test_ink_and_edges_may_move_by_the_stated_pixels_and_no_further(pixels):
    for shift in range(-5, 6):
        for moved in (dot(20 + shift), dot(20, width=40 + shift)):
            assert agreement.same_picture(moved, dot(20), pixels) == (abs(shift) <= pixels)
