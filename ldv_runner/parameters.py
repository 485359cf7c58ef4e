"""Notebook parameters: which exist, and what a value typed on the command line means."""

import ast
import difflib
import math
from contextlib import suppress
from typing import Any

import numpy as np

from ldv import paper

EXPECTED = {
    "int": "a whole number",
    "float": "a finite number",
    "bool": "true or false",
    "list[float]": "a list of numbers, such as [0,10,20]",
}


def _assignments(notebook: dict[str, Any]) -> dict[str, ast.Assign | ast.AnnAssign]:
    """By name, the assignments in the cell tagged `parameters`."""
    return {
        ast.unparse(node.targets[0] if isinstance(node, ast.Assign) else node.target): node
        for cell in notebook["cells"]
        if "parameters" in cell["metadata"].get("tags", [])
        for node in ast.parse("".join(cell["source"])).body
        if isinstance(node, ast.Assign | ast.AnnAssign)
    }


def declared(notebook: dict[str, Any]) -> dict[str, str]:
    """Name → type annotation, for each parameter."""
    return {
        name: ast.unparse(node.annotation) if isinstance(node, ast.AnnAssign) else ""
        for name, node in _assignments(notebook).items()
    }


def is_default(notebook: dict[str, Any], name: str, value: Any) -> bool:
    """Whether `value` is the parameter's default, where that is a literal or from `ldv.paper`."""
    if (default := _assignments(notebook)[name].value) is not None:
        with suppress(NameError):
            return np.array_equal(eval(ast.unparse(default), {"paper": paper}), value)
    return False


def listed(settings: dict[str, Any]) -> str:
    return ", ".join(f"{name} = {value}" for name, value in sorted(settings.items()))


def _number(text: str) -> float:
    if not math.isfinite(number := float(text)):
        raise ValueError
    return number


def parse(name: str, text: str, annotation: str) -> Any:
    """`text` as the annotated type. Without an annotation: a number if it reads as one."""
    kind = annotation.removesuffix(" | None")
    try:
        if kind == "bool":
            return {"true": True, "false": False}[text.lower()]
        if kind == "list[float]":
            return [_number(item) for item in text.strip("[](), ").split(",")]
        if kind in ("int", "") and text.lstrip("+-").isdigit():
            return int(text)
        if kind == "int":
            if not _number(text).is_integer():
                raise ValueError
            return int(_number(text))
        return _number(text) if kind in ("float", "") else text
    except (KeyError, ValueError):
        if not kind:
            return text
        raise ValueError(f"parameter {name} must be {EXPECTED[kind]}, got {text!r}") from None


def parse_all(pairs: list[tuple[str, str]], valid: dict[str, str]) -> dict[str, Any]:
    """The `-p NAME VALUE` pairs, refusing a name that no notebook declares."""
    for name, _ in pairs:
        if name not in valid:
            close = difflib.get_close_matches(name, valid, 1)
            hint = f" (did you mean {close[0]}?)" if close else ""
            raise ValueError(
                f"unknown parameter {name!r}{hint}; valid names: {', '.join(sorted(valid))}"
            )
    return {name: parse(name, text, valid[name]) for name, text in pairs}
