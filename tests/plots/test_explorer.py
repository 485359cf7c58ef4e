"""The explorer's numbers, and its callbacks as functions; test_browser.py drives the real thing."""

import re

import numpy as np
import pytest
from helpers import assert_share
from matplotlib.path import Path

import ldv
from ldv import burst_sums, model
from ldv_lab.plots import explorer_scene as scene
from ldv_lab.plots.explorer import ellipse, relative_errors
from ldv_lab.plots.explorer_scene import Setting
from ldv_lab.plots.widget import Explorer

SETTING = Setting(500, 0.05, 1, 40, 1e-4, 350e3, 500)


@pytest.fixture
def explorer():
    return Explorer("500 Hz, Burst 2")


@pytest.mark.parametrize("mean_flow", [0.05, 1, 10])
@pytest.mark.filterwarnings("ignore::UserWarning")  # only the estimates matter here
def test_three_numbers_a_burst_give_the_fits_of_all_its_samples(mean_flow):
    setting, rng = SETTING._replace(mean_flow=mean_flow, snr_db=70), np.random.default_rng(2)
    n, clock = setting.n_samples, {"frequency": 500, "sample_rate": 350e3}
    arrivals = np.r_[0, rng.uniform(0, 1, 59)] + 2 * np.arange(60)
    time = arrivals[:, None] / 500 + (np.arange(n) - (n - 1) / 2) / 350e3
    noise = rng.normal(0, model.noise_from_snr(1, setting.snr_db), time.shape)
    samples = noise + model.velocity(time, mean_flow=3, amplitude=1, frequency=500, phase=0.7)
    projections = noise @ burst_sums.basis(n, **clock).T

    def miss(fit):
        error = (fit.amplitude * np.exp(1j * fit.phase)).item() - np.exp(0.7j)
        return [error.real, error.imag]

    single = ldv.fit(samples[0], first_sample=-(n - 1) / 2, **clock)
    expected = [single.mean_flow.item() - 3, *miss(single)]
    assert scene.fit_errors(setting.sums(), projections[0]) == pytest.approx(expected, rel=1e-5)
    pooled = scene.pooled_errors(setting.sums(), projections, arrivals)
    assert pooled[0] == pytest.approx(miss(single), rel=1e-5)
    for count in (30, 60):
        labels = np.repeat(np.arange(count), n)
        fit = ldv.fit_bursts(time[:count].ravel(), samples[:count].ravel(), labels, frequency=500)
        assert pooled[count - 1] == pytest.approx(miss(fit), rel=1e-5)


@pytest.mark.parametrize("mean_flow", [0.25, 0.0165, 5e-5])
def test_the_ellipse_holds_95_per_cent_of_the_fits(mean_flow):
    setting = SETTING._replace(mean_flow=mean_flow)
    inside = Path(ellipse(setting).T).contains_points(relative_errors(setting, 2000).T)
    assert_share(inside, 0.95)


@pytest.mark.slow
def test_the_nine_presets_draw_and_differ(explorer):
    seen = set()
    for name in scene.presets():
        explorer.preset.value = name
        assert ("Pool them" if "Burst 2" in name else "periods in") in explorer.verdict.value
        seen.add(bytes(explorer.picture.value))
    assert len(seen) == 9


@pytest.mark.long
def test_every_corner_of_the_controls_gives_a_verdict_or_a_message(explorer):
    rng, outcomes = np.random.default_rng(1), set()
    for _ in range(24):
        explorer.is_loading = True
        for control in explorer.controls.values():
            end = rng.choice([control.min, control.max]).item()
            control.value = 10**end if hasattr(control, "base") else end
        explorer.redraw()
        outcomes.add("impossible" in explorer.text)
        assert "nan" not in explorer.text
    assert outcomes == {True, False}


def test_pooling_more_bursts_brings_the_fits_to_the_wave(explorer):
    def miss(n_bursts):
        explorer.controls["n_bursts"].value = n_bursts
        panel = explorer.view.pooled
        return np.std([fit.get_ydata() - panel.truth.get_ydata() for fit in panel.fits])

    assert miss(1) > 50 > miss(20) > 1 > miss(2000)  # in mm/s, of a wave of 50 mm/s


def test_too_fast_a_flow_keeps_a_picture_and_can_be_left(explorer):
    explorer.controls["mean_flow"].value = 30_000
    assert "a burst needs 3 samples" in explorer.verdict.value and explorer.preset.value is None
    assert len(explorer.view.bounds.curves["amplitude"].get_xdata())
    assert not len(explorer.view.single.fits[0].get_xdata())
    explorer.controls["mean_flow"].value = 50
    assert "One burst is enough" in explorer.verdict.value


@pytest.mark.parametrize(
    ("change", "name", "pattern", "unit", "side"),
    [
        ({"mean_flow": 30}, "mean_flow", r"flow below (\S+)", 1, -1),
        ({"mean_flow": 30}, "sample_rate", r"rate above (\S+)", 1e3, 1),
        ({"mean_flow": 30}, "probe_length", r"longer than (\S+)", 1e-3, 1),
        ({"frequency": 200e3}, "sample_rate", r"rate above (\S+)", 1e3, 1),
        ({"frequency": 200e3}, "frequency", r"frequency below (\S+)", 1, -1),
    ],
)
def test_each_remedy_is_where_plan_begins_to_accept(change, name, pattern, unit, side):
    setting = SETTING._replace(**change)
    limit = unit * float(re.search(pattern, scene.obstacle(setting))[1])
    mended, short = (setting._replace(**{name: limit * (1 + k * side)}) for k in (0.01, -0.01))
    assert not scene.obstacle(mended) and ldv.plan(**mended._asdict()).n_samples >= 3
    with pytest.raises(ValueError):
        ldv.plan(**short._asdict())


def test_a_still_picture_stands_in(explorer):
    assert explorer._repr_mimebundle_()["image/png"].startswith(b"\x89PNG")
