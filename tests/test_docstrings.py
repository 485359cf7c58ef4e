"""Every public function explains itself, and the examples in all docstrings run as shown."""

import doctest
import importlib
import inspect
import re

import pytest
from helpers import ROOT

import ldv

PUBLIC = {name: getattr(module, name) for module in (ldv, ldv.doppler) for name in module.__all__}
WITH_EXAMPLES = [
    ".".join(path.relative_to(ROOT).with_suffix("").parts)
    for path in sorted(ROOT.glob("ldv*/**/*.py"))
    if b">>> " in path.read_bytes()
]


@pytest.mark.parametrize("name", [name for name in PUBLIC if inspect.isfunction(PUBLIC[name])])
def test_a_public_function_lists_its_parameters_and_has_an_example(name):
    parts = re.split(r"\n(\w+)\n-{3,}\n", inspect.getdoc(PUBLIC[name]))
    sections = dict(zip(parts[1::2], parts[2::2], strict=True))
    assert {"Parameters", "Examples"} <= set(sections) and ">>> " in sections["Examples"]
    assert "Returns" in sections or PUBLIC[name].__annotations__["return"] is None
    titles = " ".join(re.findall(r"^\S.*", sections["Parameters"], re.MULTILINE))
    assert set(inspect.signature(PUBLIC[name]).parameters) <= set(re.findall(r"\w+", titles))


@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_examples_give_the_output_shown(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    failed, tried = doctest.testmod(importlib.import_module(name), optionflags=doctest.ELLIPSIS)
    assert tried and not failed
