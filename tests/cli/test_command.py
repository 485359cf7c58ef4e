"""Faults that every subcommand meets in the same way."""

import io
import sys

import numpy as np

from ldv import cli


def test_running_out_of_memory_is_one_line(monkeypatch, capsys):
    monkeypatch.setattr(cli.reproduce, "run", lambda arguments: np.empty(2**55))
    assert cli.main(["reproduce"]) == 2
    error = capsys.readouterr().err
    assert error.startswith("ldv: out of memory") and error.count("\n") == 1


def test_output_survives_a_narrow_encoding(monkeypatch):
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), "cp1252"))
    monkeypatch.setattr(cli.reproduce, "run", lambda arguments: print("日.csv: 2π ± 1") or 0)
    assert cli.main(["reproduce"]) == 0
    sys.stdout.seek(0)
    assert sys.stdout.read() == "\\u65e5.csv: 2pi ± 1\n"
