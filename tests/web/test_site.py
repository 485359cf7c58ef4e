"""The web edition, built as `make site` builds it and read in headless Chromium."""

import functools
import http.server
import inspect
import re
import shutil
import sys
import threading
from html.parser import HTMLParser
from pathlib import Path
from urllib.parse import unquote, urlsplit

import pytest
from chromium import DESKTOP, PHONE, launch
from helpers import ROOT

import ldv

pytestmark = pytest.mark.browser

TYPESET = "window.MathJax?.startup?.promise?.then(() => null)"
# Where each formula ends on the screen, and the share of its natural size at which it is drawn.
SIZES = """all => all.map(svg => {
    const box = svg.getBoundingClientRect();
    const right = svg.closest("table") ? 0 : box.right; // a table scrolls in its own box
    return [right, box.width / svg.width.baseVal.value || 1];
})"""
SMALLEST_LEGIBLE = 0.6  # about 10 pixels to a letter


def public():
    """Every public function and class, by its full name."""
    members = {f"ldv.{name}": getattr(ldv, name) for name in ldv.__all__ if name != "doppler"}
    doppler = ldv.doppler
    return members | {f"ldv.doppler.{name}": getattr(doppler, name) for name in doppler.__all__}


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
    assert set(public()) <= Links(site / "web" / "reference.html").anchors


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


def test_a_broken_link_fails_the_build(build, tmp_path):
    shutil.copytree(ROOT / "web", tmp_path / "web", ignore=shutil.ignore_patterns("*.md"))
    (tmp_path / "README.md").write_text(
        "# Title\n\n## Part\n\n[a page](docs/missing.md)\n", encoding="utf-8"
    )
    done = build(tmp_path)
    [warning] = [line for line in done.stderr.splitlines() if "WARNING" in line]
    assert done.returncode != 0 and "docs/missing" in warning


def test_the_paper_comes_before_the_manual_in_the_sidebar(tab):
    tab.goto("index.html")
    links = tab.locator(".sidebar-tree a").evaluate_all(
        "all => all.map(a => a.getAttribute('href'))"
    )
    paper = [k for k, link in enumerate(links) if re.match("notebooks/[0-3]|docs/errata", link)]
    assert max(paper) < links.index("notebooks/41_pooling.html") < links.index("docs/analyze.html")


def test_the_numbers_in_the_sidebar_ascend(tab):
    tab.goto("index.html")
    titles = tab.locator(".sidebar-tree a").all_text_contents()
    numbers = [int(title[:2]) for title in titles if title[:2].isdigit()]
    assert numbers == sorted(set(numbers)) and numbers[0] == 1


def test_the_tutorial_opens_with_its_work_and_hides_its_answers(tab):
    tab.goto("notebooks/00_tutorial.html")
    code = tab.locator("div.cell_input:visible").all_inner_texts()
    assert code[0].startswith("frequency, amplitude") and "plt." not in "".join(code)
    answer = tab.get_by_text("Below about 0.18 m/s")
    assert not answer.is_visible()
    tab.get_by_text("Answer", exact=True).first.click()
    assert answer.is_visible()


def test_the_reference_draws_the_papers_border_where_the_manual_does(tab):
    tab.goto("web/reference.html")
    assert tab.locator("#the-paper [id='ldv.crb']").count() == 1
    assert tab.locator("#beyond-the-paper [id='ldv.crb_pooled']").count() == 1


def test_every_package_and_folder_is_described(tab):
    tab.goto("web/packages.html")
    headings = tab.locator("article :is(h2, h3) > code").all_inner_texts()
    assert {"ldv", "ldv_lab", "ldv_runner", "ldv.symbolic", "ldv_lab.wave"} <= set(headings)
    assert "Cramér-Rao" in tab.locator("article li", has_text="bounds.py").first.inner_text()


def test_the_reference_typesets_the_formulas_of_the_docstrings(tab):
    written = sum(inspect.getdoc(member).count(".. math::") for member in public().values())
    tab.goto("web/reference.html")
    tab.evaluate(TYPESET)
    assert tab.locator("article div.math:has(mjx-container > svg)").count() == written > 0


@pytest.mark.parametrize("screen", [PHONE, DESKTOP], ids=["phone", "desktop"])
def test_every_page_renders_offline_and_fits_the_screen(site, tab, screen):
    tab.set_viewport_size(screen)
    formulas = 0
    for path in sorted(site.rglob("*.html")):
        tab.goto(path.relative_to(site).as_posix())
        tab.evaluate(TYPESET)
        written = tab.locator("article .math").count()
        assert tab.locator("article .math:has(mjx-container > svg)").count() == written, path
        # MathJax boxes a syntax error, and writes an unknown command in red.
        assert not tab.locator("[data-mml-node=merror], mjx-container [fill=red]").count(), path
        assert tab.evaluate("[...document.images].every(image => image.naturalWidth)"), path
        assert tab.evaluate("document.documentElement.scrollWidth") <= screen["width"], path
        for right, scale in tab.locator("article mjx-container > svg").evaluate_all(SIZES):
            assert right <= screen["width"] and scale > SMALLEST_LEGIBLE, path
        formulas += written
    assert formulas > 100


def test_no_width_of_the_window_scrolls_sideways(tab):
    tab.goto("notebooks/02_inversion.html")
    for width in range(320, 2000, 23):
        tab.set_viewport_size({"width": width, "height": 700})
        assert tab.evaluate("document.documentElement.scrollWidth") <= width


def test_breaking_a_formula_for_a_phone_keeps_every_symbol_in_its_order(tab):
    def symbols(screen):
        tab.set_viewport_size(screen)
        tab.goto("notebooks/04_least_squares.html")
        tab.evaluate(TYPESET)
        return tab.locator("article .math").evaluate_all(
            "all => all.map(one => [...one.querySelectorAll('use')].map(use => use.dataset.c))"
        )

    assert symbols(DESKTOP) == symbols(PHONE)
    assert tab.locator(".equation-row").count()


def test_search_finds_notebooks_pages_and_functions(tab):
    for words, page in (
        ("telescopes", "notebooks/01_fisher_matrix.html"),
        ("cramer rao", "notebooks/00_tutorial.html"),
        ("Cramér-Rao", "notebooks/00_tutorial.html"),
        ("Bragg", "docs/notation.html"),
        ("min_periods", "web/reference.html"),
    ):
        tab.goto("index.html")
        tab.locator(".sidebar-search").fill(words)
        tab.keyboard.press("Enter")
        tab.locator(f"ul.search a[href^='{page}']").first.wait_for()
