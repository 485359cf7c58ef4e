"""A Sphinx extension that adds what GitHub has no use for: the sidebar, titles, a front page.

It edits each page's text as Sphinx reads it, so the files themselves stay as GitHub shows them.
"""

import json
import re
import shutil
from pathlib import Path

from sphinx.application import Sphinx

# The sidebar, from top to bottom. A page goes to the section with the longest prefix that its
# name starts with, so a new notebook or manual page needs no entry here.
SECTIONS = {
    "Start": ("notebooks/00", "notebooks/6", "notebooks/7"),
    "The paper: derivations": ("notebooks/0",),
    "The paper: figures and tables": ("notebooks/1", "notebooks/2", "notebooks/3"),
    "The paper: verdict": ("docs/ledger", "docs/errata"),
    "Beyond the paper": ("notebooks/",),
    "Your own work": ("notebooks/5",),
    "Manual": ("docs/",),
    "Reference": ("web/",),
}


def section(page: str) -> str | None:
    """The caption under which a page is listed, or None if it is not in the sidebar."""
    captions = {prefix: caption for caption, prefixes in SECTIONS.items() for prefix in prefixes}
    return captions.get(max(filter(page.startswith, captions), key=len, default=""))


def entry(root: Path, page: str) -> str:
    """A line of the sidebar. The text calls notebooks by their numbers, so these are shown.

    The ways in at the top come from all over that order, and go by their titles alone.
    """
    if not page.startswith("notebooks/") or section(page) == "Start":
        return page
    first = json.loads((root / f"{page}.ipynb").read_bytes())["cells"][0]
    title = "".join(first["source"]).partition("\n")[0].lstrip("# ")
    return f"{Path(page).name.partition('_')[0]} · {title} <{page}>"


def name_folds(text: str) -> str:
    """The notebook with a label on each folded cell that says what is in it."""
    notebook = json.loads(text)
    for cell in notebook["cells"]:
        if "hide-input" in (tags := cell["metadata"].get("tags", [])):
            imports = re.search(r"^(from|import) ", "".join(cell["source"]), re.MULTILINE)
            what = "settings" if "parameters" in tags else "imports" if imports else "plotting code"
            prompts = {
                f"code_prompt_{verb}": f"{verb.title()} the {what}" for verb in ("show", "hide")
            }
            cell["metadata"]["mystnb"] = prompts
    return json.dumps(notebook)


def front_page(readme: str) -> str:
    """The README with front.html in place of its opening, which is written for a clone."""
    title, sections = readme.partition("\n")[0], "".join(readme.partition("\n## ")[1:])
    opening = (Path(__file__).parent / "front.html").read_text(encoding="utf-8")
    return f"{title}\n\n```{{raw}} html\n{opening}```\n{sections}"


def navigation(root: Path, pages: set[str], readme: str) -> str:
    """The sidebar: notebooks by number, and the manual in the order of the README's table."""

    def place(page: str) -> tuple[int, str]:
        found = readme.rfind(f"({page}.md")
        return found if found >= 0 else len(readme), page

    text, ordered = "", sorted(pages, key=place)
    for caption in SECTIONS:
        entries = "\n".join(entry(root, page) for page in ordered if section(page) == caption)
        text += f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n{entries}\n```\n"
    return text


def complete(app: Sphinx, page: str, source: list[str]) -> None:
    if page == app.config.root_doc:
        source[0] = front_page(source[0]) + navigation(app.srcdir, app.env.found_docs, source[0])
    elif page.startswith("notebooks/"):
        source[0] = name_folds(source[0])
    elif page.startswith("results/"):  # a bare table, which other pages link to
        title = Path(page).name.replace("_", " ")
        source[0] = f"---\norphan: true\n---\n# {title[0].upper()}{title[1:]}\n\n{source[0]}"


def write_front_page(app: Sphinx, error: Exception | None) -> None:
    if error is None:
        shutil.copy(app.outdir / f"{app.config.root_doc}.html", app.outdir / "index.html")


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("source-read", complete)
    app.connect("build-finished", write_front_page)
    return {"parallel_read_safe": True}
