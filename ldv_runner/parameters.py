"""Notebook parameters: which exist, and what a value typed on the command line means.

A notebook declares its parameters in the cell tagged `parameters`, as in `seed: int = 1`. Papermill
only warns of a misspelt name, and may pass `1e-3` or `false` as text. So that cell is parsed here,
an unknown name is refused, and each value is converted to the type that its annotation states.
"""

import ast
import difflib
import math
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
    found: dict[str, ast.Assign | ast.AnnAssign] = {}
    for cell in notebook["cells"]:
        if "parameters" not in cell["metadata"].get("tags", []):
            continue
        for node in ast.parse("".join(cell["source"])).body:
            if isinstance(node, ast.AnnAssign):
                found[ast.unparse(node.target)] = node
            elif isinstance(node, ast.Assign):
                found[ast.unparse(node.targets[0])] = node
    return found


def declared(notebook: dict[str, Any]) -> dict[str, str]:
    """Name → type annotation, for each parameter."""
    return {
        name: ast.unparse(node.annotation) if isinstance(node, ast.AnnAssign) else ""
        for name, node in _assignments(notebook).items()
    }


def is_default(notebook: dict[str, Any], name: str, value: Any) -> bool:
    """Whether `value` is the parameter's default, where that is a literal or from `ldv.paper`."""
    default = _assignments(notebook)[name].value
    if default is None:
        return False
    try:
        return np.array_equal(eval(ast.unparse(default), {"paper": paper}), value)
    except NameError:  # the default uses a name that only the running notebook knows
        return False


def listed(settings: dict[str, Any]) -> str:
    """The settings in words, such as "n_bursts = 200, seed = 1"."""
    return ", ".join(f"{name} = {value}" for name, value in sorted(settings.items()))


def _number(text: str) -> float:
    """A finite number. `parse` words the error."""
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
            return int(text)  # a float would lose the last digits of a long seed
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
