"""The explorer's callbacks as functions; test_browser.py drives the real thing."""

import numpy as np
import pytest
from helpers import assert_share
from matplotlib.path import Path

from ldv_lab.plots.explorer import Setting, ellipse, run_trial
from ldv_lab.plots.widget import Explorer, presets


@pytest.fixture
def explorer():
    return Explorer("500 Hz, Burst 2")


@pytest.mark.slow
def test_the_nine_presets_draw_and_differ(explorer):
    seen = set()
    for name in presets():
        explorer.preset.value = name
        assert ("Pool them" if "Burst 2" in name else "periods in") in explorer.verdict.value
        seen.add(bytes(explorer.picture.value))
    assert len(seen) == 9


@pytest.mark.slow
def test_every_corner_of_the_controls_gives_a_verdict_or_a_message(explorer):
    rng, outcomes = np.random.default_rng(1), set()
    for _ in range(40):
        explorer.is_loading = True
        for control in explorer.controls.values():
            end = rng.choice([control.min, control.max]).item()
            control.value = 10**end if hasattr(control, "base") else end
        explorer.redraw()
        outcomes.add("impossible" in explorer.text)
        assert "nan" not in explorer.text
    assert outcomes == {True, False}


def test_an_impossible_setting_is_a_message_and_can_be_left(explorer):
    explorer.controls["mean_flow"].value = 30_000
    assert "a burst needs 3 samples" in explorer.verdict.value and explorer.preset.value is None
    explorer.controls["mean_flow"].value = 50
    assert "One burst is enough" in explorer.verdict.value


def test_a_still_picture_stands_in(explorer):
    assert explorer._repr_mimebundle_()["image/png"].startswith(b"\x89PNG")


@pytest.mark.parametrize("n_samples", [200, 3000, 989_949])
def test_the_ellipse_holds_95_per_cent_also_of_a_stand_in_burst(n_samples):
    setting = Setting(500, 0.05, 0.2, 40, 1e-4, 350e3, 2000)
    estimates = run_trial(setting, n_samples).estimates
    points = np.column_stack([estimates.mean_flow, estimates.amplitude])
    assert_share(Path(ellipse(setting, n_samples).T).contains_points(points), 0.95)
