"""The web edition, built as `make site` builds it and read in headless Chromium."""

import functools
import http.server
import shlex
import shutil
import sys
import threading
from html.parser import HTMLParser
from pathlib import Path
from urllib.parse import unquote, urlsplit

import pytest
from chromium import launch
from helpers import ROOT, python

import ldv

pytestmark = pytest.mark.browser

PHONE = {"width": 375, "height": 700}


def build(root):
    """Run the Makefile's own command in `root`."""
    lines = (ROOT / "Makefile").read_text(encoding="utf-8").splitlines()
    [command] = [line for line in lines if "-m sphinx" in line]
    return python(*shlex.split(command)[1:], cwd=root)


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    root = tmp_path_factory.mktemp("checkout")
    unneeded = shutil.ignore_patterns(".*", "build", "runs", "__pycache__")
    shutil.copytree(ROOT, root, ignore=unneeded, dirs_exist_ok=True)
    done = build(root)
    assert done.returncode == 0, done.stderr
    return root / "build" / "site"


@pytest.fixture
def tab(site):
    """A tab whose base address is the site. It may ask for nothing else, and nothing may fail."""

    class Handler(http.server.SimpleHTTPRequestHandler):
        def log_message(self, *arguments):
            pass

    handler = functools.partial(Handler, directory=site.parent)  # Pages serves from a subfolder
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server, launch() as browser:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        base, faults = f"http://127.0.0.1:{server.server_port}/site/", []
        page = browser.new_page(base_url=base)

        def refuse(route):
            faults.append(route.request.url)
            route.abort()

        page.route(lambda url: not url.startswith(base), refuse)
        page.on("pageerror", lambda error: faults.append(error))
        page.on("response", lambda reply: reply.status < 400 or faults.append(reply.url))
        yield page
        server.shutdown()
    assert not faults


class Links(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.targets, self.anchors = [], set()
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.targets += [value for name, value in attributes if name in ("href", "src")]
        self.anchors |= {value for name, value in attributes if name == "id"}


def test_every_page_is_in_the_sidebar_and_every_function_in_the_reference(site):
    sources = [*ROOT.glob("docs/*.md"), *ROOT.glob("notebooks/*.ipynb")]
    pages = {path.relative_to(ROOT).with_suffix(".html").as_posix() for path in sources}
    assert pages <= set(Links(site / "index.html").targets)
    functions = {*ldv.__all__, *(f"doppler.{name}" for name in ldv.doppler.__all__)} - {"doppler"}
    assert {f"ldv.{name}" for name in functions} <= Links(site / "web" / "reference.html").anchors


def test_every_link_leads_somewhere(site):
    pages = {path: Links(path) for path in site.rglob("*.html")}
    for path, page in pages.items():
        for target in map(urlsplit, page.targets):
            if not target.scheme:
                file = (path.parent / unquote(target.path)).resolve() if target.path else path
                assert file.is_file() and file.is_relative_to(site), (path, target)
                assert not target.fragment or target.fragment in pages[file].anchors, (path, target)


def test_no_file_holds_a_path_of_the_machine_that_built_it(site):
    places = [bytes(path) for path in (site.parents[1], ROOT / "ldv", Path(sys.prefix) / "lib")]
    for path in filter(Path.is_file, site.rglob("*")):
        assert not any(place in path.read_bytes() for place in places), path


def test_a_broken_link_fails_the_build(tmp_path):
    shutil.copytree(ROOT / "web", tmp_path / "web", ignore=shutil.ignore_patterns("*.md"))
    (tmp_path / "README.md").write_text("# Title\n\n[a page](docs/missing.md)\n", encoding="utf-8")
    done = build(tmp_path)
    [warning] = [line for line in done.stderr.splitlines() if "WARNING" in line]
    assert done.returncode != 0 and "docs/missing" in warning


def test_every_page_renders_offline_and_fits_a_phone(site, tab):
    tab.set_viewport_size(PHONE)
    formulas = 0
    for path in sorted(site.rglob("*.html")):
        tab.goto(path.relative_to(site).as_posix())
        tab.evaluate("window.MathJax?.startup?.promise?.then(() => null)")
        written = tab.locator("article .math").count()
        assert tab.locator("article .math:has(mjx-container > svg)").count() == written, path
        # MathJax boxes a syntax error, and writes an unknown command in red.
        assert not tab.locator("[data-mml-node=merror], mjx-container [fill=red]").count(), path
        assert tab.evaluate("[...document.images].every(image => image.naturalWidth)"), path
        assert tab.evaluate("document.documentElement.scrollWidth") <= PHONE["width"], path
        formulas += written
    assert formulas > 100


def test_search_finds_notebooks_pages_and_functions(tab):
    for words, page in (
        ("telescopes", "notebooks/01_fisher_matrix.html"),
        ("Bragg", "docs/notation.html"),
        ("min_periods", "web/reference.html"),
    ):
        tab.goto("index.html")
        tab.locator(".sidebar-search").fill(words)
        tab.keyboard.press("Enter")
        tab.locator(f"ul.search a[href^='{page}']").first.wait_for()
