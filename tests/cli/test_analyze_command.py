"""What `ldv analyze` does as a command: its help, repeated flags, and its progress bar."""

import io
import json
import shlex
import sys

import pytest

import ldv
from ldv import cli
from ldv_lab.commands import analyze
from ldv_lab.lab.options import TYPES, Options


def test_the_examples_in_the_help_are_valid_commands():
    parser = cli.Parser()
    analyze.add_arguments(parser)
    lines = [line for line in parser.format_help().splitlines() if "  ldv analyze " in line]
    assert len(lines) > 3
    for line in lines:
        given = vars(parser.parse_args(shlex.split(line)[2:]))
        assert given["runs"] or Options(**{name: given[name] for name in TYPES})


def test_a_repeated_flag_keeps_the_last_value_and_says_so(tmp_path, capsys):
    path = str(ldv.write_example(tmp_path / "a.txt"))
    flags = "--frequency 100 --frequency 200 --column 1 --column 3 --json"
    assert cli.main(["analyze", path, *flags.split()]) == 0
    printed, text = capsys.readouterr()
    assert json.loads(printed)["frequency"] == 200 and json.loads(printed)["tone_detected"]
    first, second = text.splitlines()[:2]
    assert "--frequency is repeated" in first and "--tones" in first
    assert "--column is repeated" in second and "--channels" in second


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("a.csv b.csv --reference-file m1.csv --reference-file m2.csv", "its own, pass --runs"),
        ("a.csv --runs runs.csv", "either files or --runs"),
        ("--frequency 50", "either files or --runs"),
    ],
)
def test_a_campaign_that_needs_a_table_is_told_so(capsys, words, message):
    assert cli.main(["analyze", *words.split()]) == 2
    assert message in capsys.readouterr().err


@pytest.mark.parametrize("is_terminal", [True, False])
@pytest.mark.parametrize("n_files", [1, 2])
def test_progress_is_shown_only_on_a_terminal(tmp_path, monkeypatch, is_terminal, n_files):
    class Stream(io.StringIO):
        def isatty(self):
            return is_terminal

    monkeypatch.setattr(sys, "stderr", Stream())
    monkeypatch.chdir(tmp_path)
    ldv.write_example("a.txt")
    assert cli.main(["analyze", *["a.txt"] * n_files, "--frequency", "200"]) == 0
    shown = sys.stderr.getvalue()
    assert "reading a.txt" in shown and "fitting" in shown if is_terminal else not shown
