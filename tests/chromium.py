"""Headless Chromium for the browser tests, with its own network traffic turned off."""

import os
import shutil
from contextlib import contextmanager

import pytest

OFFLINE = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]
PHONE = {"width": 375, "height": 700}
DESKTOP = {"width": 1366, "height": 768}


def find_chromium():
    names = [os.environ.get("LDV_CHROMIUM"), "google-chrome", "chromium", "chromium-browser"]
    if not (paths := [path for name in names if name and (path := shutil.which(name))]):
        pytest.fail("no Chromium on PATH: install it, or set LDV_CHROMIUM")
    return paths[0]


@contextmanager
def launch():
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=find_chromium(), args=OFFLINE)
        yield browser
        browser.close()
