"""A Sphinx extension that fills two pages from the docstrings: the functions and the packages."""

import ast
import inspect
from pathlib import Path

from sphinx.application import Sphinx

import ldv


def heading(name: str, member: object, overview: str) -> str:
    """The part of the reference in which a public name stands. `overview` is docs/api.md."""
    if inspect.isclass(member):
        return "Warnings"
    if name.startswith("ldv.doppler."):
        return "Tools for raw signals"
    is_beyond = f"| `{name}` |" in overview.partition("\n## Beyond the paper")[2]
    return "Beyond the paper" if is_beyond else "The paper"


def functions(overview: str) -> str:
    """Every public function and class with its whole docstring, those of the paper first."""
    parts = dict.fromkeys(
        ["The paper", "Beyond the paper", "Tools for raw signals", "Warnings"], ""
    )
    for module in (ldv, ldv.doppler):
        for attribute in module.__all__:
            name, member = f"{module.__name__}.{attribute}", getattr(module, attribute)
            if not inspect.ismodule(member):
                kind = "autoclass" if inspect.isclass(member) else "autofunction"
                parts[heading(name, member, overview)] += f".. {kind}:: {name}\n"
    return "".join(f"\n## {title}\n\n```{{eval-rst}}\n{body}```\n" for title, body in parts.items())


def docstring(path: Path) -> str:
    """A module's docstring, read without importing the module."""
    return ast.get_docstring(ast.parse(path.read_bytes())) or ""


def packages(root: Path) -> str:
    """Each package and each folder in it: its docstring, then a line on each of its modules."""
    text = ""
    for folder in sorted(path.parent for path in root.glob("ldv*/**/__init__.py")):
        names = folder.relative_to(root).parts
        level = "##" if len(names) == 1 else "###"
        body = docstring(folder / "__init__.py") + "\n\n"
        for module in sorted(folder.glob("[!_]*.py")):
            summary = docstring(module).partition("\n\n")[0].replace("\n", " ")
            body += f"- `{module.name}`: {summary}\n"
        text += f"\n{level} `{'.'.join(names)}`\n\n```{{eval-rst}}\n{body}```\n"
    return text


def fill(app: Sphinx, page: str, source: list[str]) -> None:
    if page == "web/reference":
        source[0] += functions((app.srcdir / "docs" / "api.md").read_text(encoding="utf-8"))
    elif page == "web/packages":
        source[0] += packages(app.srcdir)


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("source-read", fill)
    return {"parallel_read_safe": True}
