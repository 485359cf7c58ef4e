"""A Sphinx extension that adds what GitHub has no use for: navigation, titles, the reference."""

import inspect
import json
import shutil
from pathlib import Path

from sphinx.application import Sphinx

import ldv

# A page goes to the first section that its name starts with.
SECTIONS = {
    "Start": ("notebooks/00",),
    "Manual": ("docs/", "web/"),
    "Your own work": ("notebooks/5", "notebooks/6"),
    "Derivations": ("notebooks/0",),
    "Simulations and figures": ("notebooks/1", "notebooks/2", "notebooks/3"),
    "Beyond the paper": ("notebooks/4",),
    "More": ("notebooks/",),
}


def entry(root: Path, page: str) -> str:
    """A line of the sidebar. The text calls notebooks by their numbers, so these are shown."""
    if not page.startswith("notebooks/"):
        return page
    first = json.loads((root / f"{page}.ipynb").read_bytes())["cells"][0]
    title = "".join(first["source"]).partition("\n")[0].lstrip("# ")
    return f"{Path(page).name.partition('_')[0]} · {title} <{page}>"


def fold_imports(text: str) -> str:
    """The notebook with its first code cell, which holds the imports, folded away."""
    notebook = json.loads(text)
    for cell in [cell for cell in notebook["cells"] if cell["cell_type"] == "code"][:1]:
        cell["metadata"].setdefault("tags", []).append("hide-input")
    return json.dumps(notebook)


def navigation(root: Path, pages: set[str], readme: str) -> str:
    """The sidebar: notebooks by number, and the manual in the order of the README's table."""

    def place(page: str) -> tuple[int, str]:
        found = readme.rfind(f"({page}.md")
        return found if found >= 0 else len(readme), page

    text, left = "", sorted(pages, key=place)
    for caption, starts in SECTIONS.items():
        entries = "\n".join(entry(root, page) for page in left if page.startswith(starts))
        left = [page for page in left if not page.startswith(starts)]
        text += f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n{entries}\n```\n"
    return text


def reference() -> str:
    """Every public function, from its docstring."""
    text = ""
    for module in (ldv, ldv.doppler):
        text += f"\n## `{module.__name__}`\n\n```{{eval-rst}}\n"
        for name in module.__all__:
            if not inspect.ismodule(getattr(module, name)):
                text += f".. autofunction:: {module.__name__}.{name}\n"
        text += "```\n"
    return text


def complete(app: Sphinx, page: str, source: list[str]) -> None:
    if page == app.config.root_doc:
        source[0] += navigation(app.srcdir, app.env.found_docs, source[0])
    elif page.startswith("notebooks/"):
        source[0] = fold_imports(source[0])
    elif page == "web/reference":
        source[0] += reference()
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
