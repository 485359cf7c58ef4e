"""Each option reaches the analysis by every route, and each variable reaches every output."""

import inspect
import json
from dataclasses import fields

import numpy as np
import pandas as pd
import pytest

import ldv
from ldv import cli
from ldv_lab.commands import analyze as command
from ldv_lab.lab import analysis, dataset, one_signal
from ldv_lab.lab.options import TYPES, Options


class Arrived(Exception):
    """Carries the arguments with which `Options` was called."""


def stop_at_options(**arguments):
    raise Arrived(arguments)


def test_analyze_takes_each_option_with_its_default_and_hands_it_on(monkeypatch):
    _, *parameters = inspect.signature(ldv.analyze).parameters.values()
    assert {p.name: p.default for p in parameters} == {f.name: f.default for f in fields(Options)}
    given = {name: object() for name in TYPES}
    monkeypatch.setattr(analysis, "Options", stop_at_options)
    with pytest.raises(Arrived) as caught:
        ldv.analyze("a.csv", **given)
    assert caught.value.args == (given,)


def test_the_command_has_a_flag_for_each_option_with_its_default():
    command.add_arguments(parser := cli.Parser())
    defaults = {field.name: field.default for field in fields(Options)}
    assert vars(parser.parse_args(["a.csv"])).items() >= defaults.items()


@pytest.fixture
def with_new_variable(tmp_path, monkeypatch):
    """The fit returns one more variable, `skewness`, for the file a.npz."""
    monkeypatch.chdir(tmp_path)
    time = np.arange(500) / 500
    np.savez("a.npz", t=time, u=np.random.default_rng(1).normal(np.cos(100 * np.pi * time), 0.1))
    fit = one_signal.fit_velocity

    def fit_more(*arguments):
        found = fit(*arguments)
        found.variables["skewness"] = 0.25
        return found

    monkeypatch.setattr(one_signal, "fit_velocity", fit_more)


def test_a_variable_that_is_not_in_the_table_cannot_vanish(with_new_variable):
    with pytest.raises(KeyError, match="skewness would reach no output"):
        ldv.analyze("a.npz", frequency=50)


def test_one_entry_brings_a_variable_to_every_output(with_new_variable, monkeypatch, capsys):
    field = dataset.Field(np.nan, is_shared=True, meaning=("{signal}", "a new one"))
    monkeypatch.setitem(dataset.FIELDS, "skewness", field)
    flags = "--tones 50,70 --harmonics 2 --json --no-diagnostics --out out"
    assert cli.main(["analyze", "a.npz", *flags.split()]) == 0
    assert [row["skewness"] for row in json.loads(capsys.readouterr().out)] == [0.25, 0.25]
    table, stored = pd.read_csv("out/analysis.csv"), ldv.open_result("out/analysis.nc").skewness
    assert table.columns[-1] == "skewness" and list(table.skewness) == [0.25, 0.25]
    assert (stored.dims, stored.units, stored.item()) == (("file",), "m/s", 0.25)
