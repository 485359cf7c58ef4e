"""The explorer in real JupyterLab, under headless Chromium. Run by `make test-browser`."""

import json
import os
import secrets
import shutil
import subprocess
import sys
import time

import pytest
from chromium import launch
from helpers import ROOT

pytestmark = pytest.mark.browser

TIMEOUT_S = 120


@pytest.fixture
def lab_url(tmp_path):
    shutil.copy(ROOT / "notebooks" / "60_explorer.ipynb", tmp_path)
    token, runtime = secrets.token_hex(), tmp_path / "runtime"
    folders = {f"JUPYTER_{name}_DIR": str(runtime) for name in ("RUNTIME", "CONFIG", "DATA")}
    command = [
        *(sys.executable, "-m", "jupyterlab", "--no-browser", "--allow-root", "--ip=127.0.0.1"),
        *("--expose-app-in-browser", f"--IdentityProvider.token={token}"),
        *("--LabApp.news_url=None", "--LabApp.extension_manager=readonly"),
        "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate",
    ]
    with subprocess.Popen(command, cwd=tmp_path, env=os.environ | folders) as server:
        try:
            deadline = time.monotonic() + TIMEOUT_S
            while not (started := list(runtime.glob("jpserver-*-open.html"))):
                assert server.poll() is None and time.monotonic() < deadline
                time.sleep(0.2)
            port = json.loads(
                (runtime / started[0].name.replace("-open.html", ".json")).read_text(
                    encoding="utf-8"
                )
            )["port"]
            yield f"http://127.0.0.1:{port}/lab/tree/60_explorer.ipynb?token={token}"
        finally:
            server.terminate()


def test_moving_a_slider_changes_the_verdict(lab_url, tmp_path):
    from playwright.sync_api import expect

    expect.set_options(timeout=1000 * TIMEOUT_S)
    with launch() as browser:
        page = browser.new_page(viewport={"width": 1500, "height": 1100})
        page.set_default_timeout(1000 * TIMEOUT_S)
        page.goto(lab_url)
        expect(page.locator(".jp-RenderedImage img")).to_be_visible()  # the still picture
        page.wait_for_function(
            "window.jupyterapp?.shell.currentWidget?.sessionContext?.session?.kernel?.status == "
            "'idle'"
        )
        page.evaluate("window.jupyterapp.commands.execute('notebook:run-all-cells')")
        verdict, picture = page.locator(".ldv-verdict"), page.locator("img.widget-image")
        expect(verdict).to_contain_text("Pool them")
        before = picture.get_attribute("src")

        def slide(label, share):
            track = page.locator(".widget-slider", has_text=label).locator(".noUi-base")
            track.scroll_into_view_if_needed()
            box = track.bounding_box()
            track.locator(".noUi-handle").hover()
            page.mouse.down()
            page.mouse.move(box["x"] + share * box["width"], box["y"], steps=5)
            page.mouse.up()

        slide("mean flow", 0.5)
        expect(verdict).to_contain_text("One burst is enough")
        expect(picture).not_to_have_attribute("src", before)
        page.screenshot(path=tmp_path / "explorer.png")
        slide("mean flow", 1.0)
        expect(verdict).to_contain_text("a sample rate above")
        expect(picture).to_be_visible()
        page.screenshot(path=tmp_path / "too_fast.png")
        expect(page.locator("[data-mime-type='application/vnd.jupyter.stderr']")).to_have_count(0)
