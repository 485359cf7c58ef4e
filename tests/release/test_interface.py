"""A program written against a release keeps working. The frozen descriptions never change."""

import importlib
import json
import sys

import interface
import pytest
from helpers import ROOT, python

import ldv
from ldv.support import _moved

FROZEN = sorted((ROOT / "tests" / "data").glob("interface_*.json"))


@pytest.fixture(params=FROZEN, ids=lambda path: path.stem)
def released(request):
    return json.loads(request.param.read_bytes())


def accepts_the_same_calls(old, new):
    """Old parameters keep their place, kind and default; new ones and new defaults may come."""
    now = {name: (place, kind, default) for place, (name, kind, default) in enumerate(new)}
    for place, (name, kind, default) in enumerate(old):
        new_place, new_kind, new_default = now.pop(name, (None, None, None))
        in_place = kind == "KEYWORD_ONLY" or place == new_place
        if new_kind != kind or not in_place or default not in (None, new_default):
            return False
    return all(default or kind.startswith("VAR") for _, kind, default in now.values())


def broken_signatures(released):
    return [
        name
        for name, old in released["signatures"].items()
        if not accepts_the_same_calls(old, interface.signature(interface.load(name)))
    ]


def missing(old, new):
    return [f"{group}: {name}" for group in old for name in old[group] if name not in new[group]]


@pytest.mark.filterwarnings(
    "error::DeprecationWarning",
    "error::FutureWarning",
    "ignore::DeprecationWarning:matplotlib.*",  # an old one warns of its own use of pyparsing
)
def test_every_module_and_imported_name_is_still_there(released):
    assert all(importlib.import_module(name) for name in released["modules"])
    assert all(interface.load(name) is not None for name in released["imports"])


def test_signatures_accept_the_same_calls(released):
    assert not broken_signatures(released)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_results_keep_their_variables_and_keys_and_gain_no_dimension(released):
    now = interface.outputs()
    assert not missing(released["keys"], now["keys"])
    assert not missing(released["variables"], now["variables"])
    for function, old in released["variables"].items():
        new = now["variables"][function]
        assert {name: new[name] for name in old} == old
        assert set().union(*new.values()) == set().union(*old.values()), function


def test_tables_gain_columns_only_at_their_end():
    """The order holds from 0.3.0 on, which is the first release that describes it."""
    now, frozen = interface.columns(), [json.loads(path.read_bytes()) for path in FROZEN]
    tables = [item for release in frozen for item in release.get("columns", {}).items()]
    assert tables
    for table, titles in tables:
        assert now[table][: len(titles)] == titles, table


def test_flags_stay_and_none_becomes_required(released):
    now = interface.flags()
    assert not missing(released["flags"], now)
    for command, flags in now.items():
        for flag, (required, n_values) in flags.items():
            was_required, took = released["flags"][command].get(flag, (False, n_values))
            assert required <= was_required and n_values == took, flag


def test_notebooks_keep_their_names_and_parameters(released):
    assert not missing(released["notebooks"], interface.notebooks(ROOT))


def test_a_renamed_function_argument_or_parameter_is_caught(released, monkeypatch):
    monkeypatch.setattr(ldv, "fit", lambda velocity, *, tone, sample_rate, first_sample=0: None)
    assert broken_signatures(released) == ["ldv:fit"]
    monkeypatch.delattr(ldv, "crb")
    with pytest.raises(ImportError, match="crb"):
        test_every_module_and_imported_name_is_still_there(released)
    now = interface.notebooks(ROOT)
    now["41_pooling"][now["41_pooling"].index("seed")] = "random_seed"
    assert missing(released["notebooks"], now) == ["41_pooling: seed"]


def test_an_old_path_is_the_moved_module_also_as_a_plain_attribute():
    program = (
        "import ldv; assert ldv.storage is ldv.support.storage and ldv.lab.units.lookup('ms');"
        "assert ldv.wave.stage.fit_wave and ldv.studies.pooling and ldv.doppler.estimate;"
        "from ldv.lab.recording import Options, Recording; assert not hasattr(ldv, 'nothing')"
    )
    done = python("-W", "error::DeprecationWarning", "-c", program)  # others show on stderr
    assert (done.returncode, done.stderr) == (0, "")


def test_no_module_is_loaded_twice_through_an_old_package():
    for old, new in _moved.MOVED.items():
        module = importlib.import_module(old)
        if " " not in new and not hasattr(module, "__path__"):
            assert module is sys.modules[new], old
    ours = {module for name, module in sys.modules.items() if name.startswith("ldv")}
    files = [module.__file__ for module in ours if hasattr(module, "__file__")]
    assert len(files) == len(set(files))
