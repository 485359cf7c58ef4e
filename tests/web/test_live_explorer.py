"""The web edition's explorer and front page, opened from disk in Chromium and held to `ldv`."""

import re

import numpy as np
import pytest
from chromium import DESKTOP, PHONE, launch

import ldv
from ldv import model
from ldv_lab.plots.explorer import View
from ldv_lab.plots.explorer_scene import Setting, presets

pytestmark = pytest.mark.browser

READ_OUTS = {
    "#mean_flow-error": "mean_flow_error",
    "#amplitude-error": "amplitude_error",
    "#pooled-error": "pooled_amplitude_error",
}


@pytest.fixture
def page(site):
    """The explorer with a touch screen and no network. No script or file may fail."""
    with launch() as browser:
        page, faults = browser.new_page(viewport=DESKTOP, has_touch=True, offline=True), []
        page.on("pageerror", lambda error: faults.append(error))
        page.on("requestfailed", lambda request: faults.append(request.url))
        page.goto((site / "notebooks" / "60_explorer.html").as_uri())
        yield page
    assert not faults


def number(text):
    return float(re.search(r"-?[\d.]+", text.replace("−", "-"))[0])


def setting(page):
    """The set-up as the reader sees it beside the sliders."""
    flow, snr, count = map(number, page.locator("output").all_inner_texts())
    shown = {"mean_flow": flow, "snr_db": snr, "n_bursts": int(count)}
    return Setting(**presets()[page.input_value("#case")] | shown)


def drag(page, slider, shares):
    """Hold a slider with the mouse, and pause at each of these shares of its length."""
    page.locator(slider).scroll_into_view_if_needed()
    box = page.locator(slider).bounding_box()
    page.locator(slider).hover()
    page.mouse.down()
    for share in shares:
        page.mouse.move(box["x"] + share * box["width"], box["y"] + box["height"] / 2)
        yield setting(page)
    page.mouse.up()


def assert_agrees_with_plan(page, shown):
    planned = ldv.plan(**shown._asdict())
    for read_out, name in READ_OUTS.items():
        text = page.inner_text(read_out)
        if np.isnan(planned[name]):
            assert text == "needs 20 bursts"
        else:
            assert number(text) == pytest.approx(100 * planned[name].item(), rel=0.01), shown
    periods, samples = map(number, page.inner_text("#single b").split(","))
    assert periods == pytest.approx(planned.n_periods.item(), rel=0.01)
    assert samples == planned.n_samples
    is_enough = page.inner_text("#verdict").startswith("One burst is enough")
    assert is_enough == (planned.amplitude_error <= 0.1)


def test_the_read_outs_follow_plan_while_each_slider_is_dragged(page):
    rng, seen = np.random.default_rng(1), set()
    for case in presets():
        page.select_option("#case", case)
        assert setting(page).mean_flow == pytest.approx(presets()[case]["mean_flow"])
        for slider, end in (("#flow", 0.88), ("#snr", 1), ("#count", 1)):
            for shown in drag(page, slider, rng.permutation([0, end, *rng.uniform(0, end, 2)])):
                assert_agrees_with_plan(page, shown)
                seen.add(shown)
    assert len(seen) > 80  # so the sliders did move before the mouse let go


def drawn(page, panel, style):
    """The points of a panel's paths, read back in the units of its axes by way of the ticks."""
    paths = page.locator(f"{panel} path.series{style}")
    texts = paths.evaluate_all("all => all.map(path => path.getAttribute('d'))")
    pixels = np.array([re.findall(r"[ML](\S+) ([-\d.]+)", text) for text in texts], float)
    values = []
    for axis, name, anchor in ((0, "x", "middle"), (1, "y", "end")):
        ticks = page.locator(f"{panel} .grid + text[text-anchor={anchor}]").all()
        places = [float(tick.get_attribute(name)) for tick in ticks]
        line = np.polyfit(places, [number(tick.text_content()) for tick in ticks], 1)
        values.append(np.polyval(line, pixels[..., axis]))
    return np.stack(values, axis=1)  # along path, axis and point


@pytest.mark.parametrize("case", ["500 Hz, Burst 2", "125 Hz, Burst 1", "4000 Hz, Burst 3"])
def test_the_curves_are_those_of_the_explorer_in_jupyterlab(page, case):
    page.select_option("#case", case)
    page.fill("#count", "2")
    view = View()
    view.draw(shown := setting(page))
    size = 1e3 * shown.amplitude
    for panel, style, lines in (
        ("#single", ".truth", [view.single.truth]),
        ("#single", ".amplitude", view.single.fits),
        ("#pooled", ".pooled", view.pooled.fits),
    ):
        for (time, velocity), line in zip(drawn(page, panel, style), lines, strict=True):
            expected = np.interp(time, *line.get_data())
            # The page keeps two digits of a pooled fit's error, and a tenth of a pixel.
            miss = np.abs(line.get_ydata() - view.single.truth.get_ydata()).max()
            np.testing.assert_allclose(velocity, expected, atol=0.05 * miss + 0.02 * size)
    for style, line in ((".estimates", view.scatter.estimates), (".ellipse", view.scatter.ellipse)):
        [points], expected = drawn(page, "#scatter", style), np.array(line.get_data())
        assert np.all(np.abs(points - expected).max(axis=1) < 0.01 * np.ptp(expected, axis=1))


def test_too_fast_a_flow_says_why_and_can_be_left(page):
    [fastest] = drag(page, "#flow", [1])
    assert fastest.mean_flow >= 30
    assert "a burst needs 3 samples" in page.inner_text("#verdict")
    assert "flow below 16.5 m/s" in page.inner_text("#verdict")
    assert not page.is_visible("#amplitude-error") and page.is_visible("#bounds .series.amplitude")
    [slower] = drag(page, "#flow", [0.5])
    assert_agrees_with_plan(page, slower)
    page.click("#restore")
    assert setting(page).mean_flow == 1 != slower.mean_flow


def test_on_a_phone_a_finger_moves_the_flow_with_any_panel_in_view(page):
    page.set_viewport_size(PHONE)
    for panel, share in (("#single", 0.2), ("#pooled", 0.4), ("#bounds", 0.6), ("#scatter", 0.8)):
        page.locator(panel).evaluate(
            "panel => scrollBy({top: panel.getBoundingClientRect().top - 80, behavior: 'instant'})"
        )
        picture, slider = page.locator(panel).bounding_box(), page.locator("#flow").bounding_box()
        assert picture["y"] + picture["height"] <= page.locator("#live form").bounding_box()["y"]
        before = page.inner_html(panel)
        page.touchscreen.tap(slider["x"] + share * slider["width"], slider["y"] + 10)
        assert page.inner_html(panel) != before
        assert_agrees_with_plan(page, setting(page))


def open_story(page, site):
    page.goto((site / "index.html").as_uri())
    return page.locator("#probe .particle")


def test_the_front_page_tells_the_story_with_the_numbers_of_plan(page, site):
    page.emulate_media(reduced_motion="reduce")
    open_story(page, site)
    assert (
        "make site" not in page.inner_text("article") and page.locator(".doors > div").count() == 3
    )
    spreads = []
    for stop in ("0", "20", page.get_attribute("#flow", "max")):
        page.fill("#flow", stop)
        flow = number(page.inner_text("output"))
        planned = ldv.plan(frequency=500, amplitude=0.02, mean_flow=flow)
        shown = [float(text) for text in re.findall(r"\d[\d.]*", page.inner_text("#verdict"))]
        expected = [planned.n_periods, 100 * planned.amplitude_error]
        np.testing.assert_allclose(shown, expected, rtol=0.01)

        path = page.get_attribute("#burst path.series", "d")
        _, y = np.array(re.findall(r"[ML](\S+) ([-\d.]+)", path), float).T
        light = (y.max() - y) / np.ptp(y)
        ms = number(page.text_content("#burst g")) * np.linspace(-0.5, 0.5, len(y))
        wave = {"amplitude": 0.02, "frequency": 500, "phase": np.pi / 4}
        place = model.displacement(ms / 1e3, centre=0, mean_flow=flow, **wave)
        expected = model.envelope(place, 1e-4) * np.cos(np.pi * place / 16e-6) ** 2
        np.testing.assert_allclose(light, expected / expected.max(), atol=0.04)
        spreads.append(drawn(page, "#single", ".amplitude")[:, 1].std(axis=0).max())
    assert spreads[0] < 1 < spreads[1] < 20 < spreads[2]  # in mm/s, of a wave of 20 mm/s


@pytest.mark.parametrize("motion", ["reduce", "no-preference"])
def test_the_particle_moves_only_if_the_reader_wants_motion(page, site, motion):
    page.emulate_media(reduced_motion=motion)
    particle = open_story(page, site)

    def moves():
        before = particle.get_attribute("cx")
        page.wait_for_timeout(1200)  # longer than the rest between two particles
        return particle.get_attribute("cx") != before

    assert moves() == (motion != "reduce")
    page.click("#play")
    assert moves() == (motion == "reduce")
