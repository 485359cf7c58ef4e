"""A table of runs is read as people save it, and checked before any recording is opened."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xlsxwriter

import ldv
from ldv_lab.lab.options import TYPES, Options
from ldv_lab.lab.run_table import decimal_mark
from ldv_lab.lab.runs import read_runs
from ldv_lab.readers.table import Log

TITLES = ["File", "Frequency [kHz]", "start", "keep-outliers", "X [mm]", "T (°C)", "probe", "liner"]
ROWS = [
    ["a.csv", 0.25, 1.5, True, 9, 20.5, "007", "mousse, 2 €"],
    ["sub/b.csv", 1, None, None, None, None, "12", "é"],
]
COMMAS = """\
File,Frequency [kHz],start,keep-outliers,X [mm],T (°C),probe,liner
a.csv,0.25,1.5,TRUE,9,20.5,007,"mousse, 2 €"
sub/b.csv,1,,,,,12,é"""
SEMICOLONS = """\
Tube, 3 March;;;;;;;;\r
;;;;;;;;\r
 File ;Frequency [kHz];start;keep-outliers;X [mm];T (°C);probe;liner;\r
a.csv;0,250;1,5;WAHR;9;20,5;007;mousse, 2 €;\r
;;;;;;;;\r
# the probe was moved\r
sub\\b.csv;1;-;;;n/a;12;é;\r
"""


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read(text, **common):
    """(the runs, the warnings) of a CSV file that holds this text."""
    Path("runs.csv").write_text(text, encoding="utf-8")
    return read_runs("runs.csv", common, log := Log()), list(map(str, log.warnings))


def labels(run):
    return {name: label.values.item() for name, label in run.labels.items()}


def saved(form):
    if form == "frame":
        return pd.DataFrame(ROWS, columns=TITLES).set_index("File")
    if form == "dicts":
        return [{k: v for k, v in zip(TITLES, row, strict=True) if v is not None} for row in ROWS]
    Path("lab").mkdir()
    if form == "excel":
        with xlsxwriter.Workbook("lab/runs") as book:
            book.add_worksheet().write(0, 0, "notes")
            sheet = book.add_worksheet()
            for number, row in enumerate([["Tube"], [], TITLES, ROWS[0], [], ROWS[1]]):
                sheet.write_row(number, 1, row)
    else:
        Path("lab/runs").write_bytes(form)
    return "lab/runs"


@pytest.mark.parametrize(
    "form",
    [
        *("frame", "dicts", "excel"),
        pytest.param(COMMAS.encode("utf-8-sig"), id="commas"),
        pytest.param(SEMICOLONS.encode("cp1252"), id="semicolons"),
        pytest.param(SEMICOLONS.replace(";", "\t").encode("utf-16"), id="tabs"),
    ],
)
def test_each_form_of_a_table_gives_the_same_runs(form):
    first, second = read_runs(saved(form), {"start": 0.5, "frequency": 7}, log := Log())
    folder = Path() if form in ("frame", "dicts") else Path("lab")
    assert [first.source.data, second.source.data] == [folder / "a.csv", folder / "sub/b.csv"]
    assert first.options == Options(250, start=1.5, keep_outliers=True)
    assert second.options == Options(1000, start=0.5)
    expected = {"run": 1, "stated_frequency": 250, "x": 0.009, "T": 20.5, "probe": "007"}
    assert labels(first) == expected | {"liner": "mousse, 2 €"}
    expected = {"run": 2, "stated_frequency": 1000, "T": np.nan, "probe": "12", "liner": "é"}
    np.testing.assert_equal(labels(second), expected)
    assert first.labels["T"].attrs["units"] == "°C" and not log.warnings


def test_the_last_letter_alone_can_show_the_encoding():
    Path("runs.csv").write_bytes("file,liner\na.csv,é".encode("cp1252"))
    assert labels(read_runs("runs.csv", {"frequency": 1}, Log())[0])["liner"] == "é"


def test_each_option_can_be_set_by_a_cell():
    special = {"time_unit": "ms", "transit_unit": "us", "tones": (3.0, 4.0), "channels": ("3", "4")}
    for name, kind in TYPES.items():
        value = True if kind is bool else 3 if kind in (float, float | None, int | None) else "3"
        value = special.get(name, value)
        cell = "3,4" if isinstance(value, tuple) else value
        common = {"reference": "drive"} if name != "phase_column" else {}
        common |= {"fringe_spacing": 1} if name == "carrier" else {}
        [run], _ = read(f'file,{name.upper().replace("_", " ")}\na.csv,"{cell}"', **common)
        assert run.options == Options(**common | {name: value})


@pytest.mark.parametrize(
    ("title", "cell", "name", "value"),
    [
        ("frequency (mHz)", "500", "frequency", 0.5),
        ("Sample-Rate / MHz", "2", "sample_rate", 2e6),
        ("start_ms", "1,5", "start", 0.0015),
        ("fringe spacing in µm", "4", "fringe_spacing", 4e-6),
        ("y/cm", "−3", "y", -0.03),
        ("sound level (dB(A))", "94", "sound_level", 94),
        ("", "wet", "untitled_2", "wet"),
        ("x/D", "3", "x_D", 3),
        ("amplitude [V]", "0,5", "stated_amplitude", 0.5),
        ("run", "A3", "run", "A3"),
        ("serial", "90071992547409931", "serial", "90071992547409931"),
    ],
)
def test_titles_and_their_units(title, cell, name, value):
    [run], warned = read(f"file;{title}\na.csv;{cell}", frequency=1)
    assert (run.options.parameters() | labels(run))[name] == value and not warned


def test_units_may_have_a_row_of_their_own():
    [run], _ = read("file,frequency,x,liner\n-,kHz,[mm]\na.csv,2,5,foam")
    assert labels(run) == {"run": 1, "stated_frequency": 2000, "x": 0.005, "liner": "foam"}


def test_a_column_run_that_repeats_itself_is_a_plain_label():
    runs, _ = read("run,file\n5,a\n5,b", frequency=1)
    assert [(labels(run)["run"], labels(run)["stated_run"]) for run in runs] == [(1, 5), (2, 5)]


def test_tones_beside_decimal_commas_and_as_python_has_them():
    [run], _ = read("file;tones;start\na;315,5 504;0,5;")
    assert run.options.tones == (315.5, 504)
    rows = [{"file": "a", "tones [kHz]": [1, 2], "column": 3.0}, {"file": "a", "tones [kHz]": 3}]
    first, second = read_runs(rows, {}, Log())
    assert (first.options, second.options.tones) == (Options(None, "3", tones=[1e3, 2e3]), (3e3,))


def test_the_first_visible_sheet_of_runs_is_used_and_a_second_draws_a_warning():
    with xlsxwriter.Workbook("runs.xlsx") as book:
        sheets = [book.add_worksheet() for _ in range(3)]
        for sheet, file in zip(sheets, "abc", strict=True):
            sheet.write_column(0, 0, ["file", file])
        sheets[1].activate()
        sheets[0].hide()
    [run] = read_runs("runs.xlsx", {"frequency": 1}, log := Log())
    assert run.source.name == "b" and "2 sheets hold a table" in str(log.warnings[0])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("title\n\nfile,frequency\na,50\n\nb,5O", "row 6, column \"frequency\": .* got '5O'"),
        ("file,Frequency\na,-5", 'row 2, column "Frequency": frequency must be greater than 0'),
        ('file,frequency\na,"1,000"', "row 2, .*1,000 is ambiguous: write 1000 or 1.000"),
        ("file;frequency;start\na;1.000;0,5", "1.000 is ambiguous"),
        ("file;tones;start\na;315,504;0,5", 'row 2, column "tones": 315,504 is ambiguous'),
        ("file,frequency,start\na,50,5,\nb,60,", "row 2 has 4 cells, under 3 titles"),
        ("file,frequency\na,50,5", "row 2 has 3 cells, under 2 titles"),
        ("file,frequency\n,50\na,60", 'row 2, column "file": it is empty'),
        ("file,frequency\na,50\nb,", "row 3: frequency is needed"),
        ("file,frequency,keep_outliers\na,50,maybe", 'column "keep_outliers": .* True or False'),
        ("file,frequency,x\na,50,left", 'row 2, column "x": it must be a plain number'),
        ("file,frequency,channels\na,50,u\nb,50,", "row 3: it needs channels or a column"),
        ("file,x [deg]\na,1", "deg cannot be converted to m"),
        ("file,x [mm],X\na,1,1", r'columns "x \[mm\]" and "X" both give x'),
        ("name,frequency\na,50", 'no row holds the title "file"'),
        ("file,frequency\n,", "it holds no runs"),
    ],
)
def test_an_error_names_the_row_and_the_column(text, message):
    with pytest.raises(ValueError, match=rf"^runs\.csv: .*{message}"):
        read(text)


@pytest.mark.parametrize(
    ("runs", "message"),
    [
        ("gone.csv", "gone.csv: no such file"),
        (["a.csv"], "runs: it must be a file's name, a DataFrame or a list of dicts"),
        ([{"path": "a.csv"}], 'runs: it needs a column "file", got path'),
        ([{"file": 3}], 'runs: row 1, column "file": it must be the name of a file'),
    ],
)
def test_what_is_no_table_is_refused(runs, message):
    with pytest.raises(ValueError, match=re.escape(message)):
        ldv.analyze_runs(runs, frequency=50)


def test_a_wrong_common_option_is_blamed_on_no_row():
    with pytest.raises(ValueError, match=r"^frequency must be greater"):
        read("file\na", frequency=-1)
    with pytest.raises(TypeError, match="frequncy"):
        read("file\na", frequncy=1)


def test_a_title_that_is_nearly_an_option_draws_a_warning_even_beside_an_error():
    _, warned = read("file,ref_file,strat,step,sample,time,at\na,m,1,1,1,1,1", frequency=1)
    assert [text.split()[-1] for text in warned] == ["reference_file", "start"]
    with pytest.warns(ldv.ReadingWarning, match="call it frequency"), pytest.raises(ValueError):
        ldv.analyze_runs([{"file": "a.csv", "frequncy": 50}])


def test_a_formula_that_has_failed_does_not_pass_for_an_empty_cell():
    with xlsxwriter.Workbook("runs.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write_column("A1", ["file", "a.csv"])
        sheet.write("B1", "frequency")
        sheet.write_formula("B2", "=1/0", value="#DIV/0!")
    read_runs("runs.xlsx", {"frequency": 50}, log := Log())
    assert "is read as an empty cell, in B2" in str(log.warnings[0])


def test_short_rows_end_in_empty_cells_and_a_column_without_a_title_is_kept_if_any_row_fills_it():
    runs, _ = read("file,frequency,,probe,liner\na,50,x,7,foam\nb,60")
    assert [labels(run)["untitled_3"] for run in runs] == ["x", ""]
    assert [labels(run)["liner"] for run in runs] == ["foam", ""]


@pytest.mark.parametrize(
    ("cells", "delimiter", "mark"),
    [
        (["1,250"], ";", ","),
        (["1,250"], "\t", "."),
        (["1,250", "0,5"], "\t", ","),
        (["2"], ";", "."),
    ],
)
def test_a_decimal_comma_shows_itself_by_semicolons_or_by_one_clear_number(cells, delimiter, mark):
    assert decimal_mark(cells, delimiter) == mark


def test_a_truth_value_is_no_number_and_a_list_must_hold_only_dicts():
    with pytest.raises(ValueError, match="plain number, got 'True'"):
        read_runs([{"file": "a", "frequency": True}], {}, Log())
    with pytest.raises(ValueError, match="a list of dicts"):
        read_runs([{"file": "a", "frequency": 50}, "b"], {}, Log())


def test_the_delimiter_is_the_one_that_splits_the_header_most():
    [run], _ = read("file,frequency,probe;file\na,50,7")
    assert run.options.frequency == 50


def test_a_label_keeps_its_decimals_beside_whole_numbers():
    runs, _ = read("file,frequency,level\na,50,3\nb,50,2.5")
    assert [labels(run)["level"] for run in runs] == [3, 2.5]
