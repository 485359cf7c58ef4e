"""Damaged rows are reported, and a refusal names its cause."""

import pickle

import numpy as np
import pytest
from samples import EVEN, PLAIN, TIME, assert_is_the_recording, text

import ldv


def with_row(row, line):
    lines = PLAIN.splitlines()
    return "\n".join([*lines[: row + 1], line, *lines[row + 2 :]]) + "\n"


@pytest.mark.parametrize(
    ("content", "lost", "message"),
    [
        (with_row(0, f"{TIME[0]},"), 0, "1 cells of column 2"),
        (with_row(0, "#DIV/0!,-2.0"), 0, '"#DIV/0!" on line 2'),
        (with_row(1, f"{TIME[1]},oops"), 1, '"oops" on line 3'),
        (with_row(50, ",-2.0"), 50, "1 cells of column 1"),
        (with_row(50, "0.2,-2,1234"), 50, "1 rows do not have 2 cells|1 cells of"),
        (PLAIN[:-3], 299, "last line, 301, is cut off"),
        (PLAIN[:-10], 299, "last line, 301, is cut off"),
    ],
    ids=[
        "first row",
        "error cell",
        "second row",
        "no time",
        "extra cell",
        "cut in a number",
        "cut in a row",
    ],
)
def test_damaged_rows_are_dropped_and_reported(analyze, content, lost, message):
    with pytest.warns(UserWarning, match=message):
        assert_is_the_recording(analyze(content), np.arange(300) != lost)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (text("", "{n},{v}"), {}, "only counts rows.*pass sample_rate"),
        (text("time,v\n", "{n},{v}"), {}, "only counts rows"),
        (text("Row,v\n", "{n},{v}"), {"time_column": 1, "time_unit": "s"}, "counts rows"),
        (text("", "{n} {ms} {v}"), {}, "unit of time.*time_unit"),
        (text("Row,AT [ms]\n", "{n},{ms}"), {"sample_rate": 1e3}, "0 columns could be the signal"),
        (text("", "{s}"), {"sample_rate": 1e3}, "0 columns could be the signal"),
        (text("", "{n} {ms} {v}"), {"column": 2, "sample_rate": 1e3}, "is a time or a row number"),
        (PLAIN, {"column": "time"}, "is a time or a row number"),
        (PLAIN, {"column": 3}, "matches 0 columns.*from 1 to 2"),
        (PLAIN, {"transit_weighting": True}, "transit_column"),
        (PLAIN, {"fringe_spacing": 1e-6}, "must be evenly sampled"),
        (PLAIN, {"sample_rate": 100, "time_unit": "months"}, "time_unit must be s, ms"),
        (PLAIN, {"frequency": -1}, "frequency must be greater than 0, got -1"),
        (text("t;v\n", "{s};1'{n}.5"), {"column": 2}, "not plain numbers, such as"),
        (lambda f: np.save(f, EVEN), {"sample_rate": 100}, "Nyquist"),
        (lambda f: np.save(f, EVEN + 0j), {"sample_rate": 1e3}, "pass fringe_spacing"),
        (lambda f: np.save(f, np.array([{}, 1], object)), {}, "cannot be read as .npy"),
        (lambda f: np.savez(f, v=np.array([{}, 1], object)), {}, "cannot be read as .npz"),
        (pickle.dumps(EVEN), {}, "not a text file"),
        (b"\x89HDF broken", {}, "cannot be read as NetCDF"),
        (text("t (s),u (m/s)\nms,m/s\n", "{s},{v}"), {}, "two units"),
        (text("t,u\n", "{s} s,{v}"), {}, "no plain numbers"),
        (text("AT,LDA1\n", "{ms},{v}"), {}, "unit of time"),
        (PLAIN, {"time_unit": 1e-3}, "time_unit must be s, ms"),
        ("", {}, "empty"),
        ("just words\n", {}, "no rows of numbers"),
        ("t,v\n0.1,2\n0.2,3\n", {}, "at least 4, got 2"),
    ],
    ids=lambda value: value[:24] if isinstance(value, str) else "",
)
def test_refusals_name_the_cause(analyze, content, options, message):
    with pytest.raises(ValueError, match=message):
        analyze(content, **options)


def test_a_path_is_needed():
    with pytest.raises(ValueError, match="path must be the name of a file, a DataArray"):
        ldv.analyze(EVEN, frequency=50)
