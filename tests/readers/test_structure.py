"""Every line of a text file is a row, or is accounted for."""

import json
from itertools import pairwise

import numpy as np
import pytest
from samples import EVEN, assert_is_even, even

from ldv_lab.readers.delimited import rows

HEAD = "Run 7\nGain,2\nt [s],u [m/s]\n"
NOTES = even("t,u,note\n", "{t},{v},ok").split("ok")


def noted(**notes):
    return "".join(line + notes.get(f"at{k}", "ok") for k, line in enumerate(NOTES[:-1])) + "\n"


def repeated(head, row, cuts=(0, 2, 150, 400)):
    return "".join(even(head, row, rows=range(a, b)) for a, b in pairwise(cuts))


FILES = {
    "repeated header": repeated(HEAD, "{t},{v}"),
    "repeated header over labels": repeated("Run,7,2\nprobe,t,u\n", "A,{t},{v}"),
    "a header that changes": "".join(
        even(f"0.0 mm;5 mm\nRegion{k}\nt\tu\n", "{t}\t{v}", rows=range(k, k + 200))
        for k in (0, 200)
    ),
    "durations": even("time,u\n", "0 days 00:00:0{t},{v}"),
    "wrapped titles": even('"time\n[s]","u\n[mm/s]"\n', "{t},{mm}"),
    "a column of events": even("note,t,u\n", ",{t},{v}")
    .replace("\n,0.000", "\nstart,0.000")
    .replace("\n,0.300", "\nnote 2,0.300")
    .replace("\n,0.310", "\nstart,0.310"),
    "R": even('"time_s" "index" "u_ms"\n', '"{n}" {t} {n} {v}'),
    "R, commas": even('"t","u"\n', '"{n}",{t},{v}'),
    "R, unquoted": even("t\tu\n", "{n}\t{t}\t{v}"),
    "dashes for units": even(
        "Row\tAT [s]\tTT [us]\tLDA1 [mm/s]\n-\ts\t-\t-\n", "{n}\t{t}\t7\t{mm}"
    ),
    "only dashes": even("t [s];u [mm/s]\n-;-\n", "{t};{mm}"),
    "a rule": even("t [s]  u [mm/s]\n-----  ------\n", "{t}  {mm}"),
    "one ditto mark": noted(at100='"'),
    "ditto marks": noted(at100='"', at101='"', at300='"'),
    "a leading ditto mark": even("note,t,u\n", "ok,{t},{v}").replace("ok,0.1", '",0.1'),
    "odd notes": noted(at3='5" pipe', at9='"a, b"', at20='"two\nlines"', at30="a, b", at40="7"),
    "notes between spaces": even("t u note\n", "{t} {v} ok").replace("0 ok", "0 fan is on"),
    "comments": even(HEAD, "{t},{v}").replace("\n0.2", "\n# fan on\n0.2", 3),
    "footer": even(HEAD, "{t},{v}") + "\nEnd of data\nSaved by hand",
    "end marks": even(HEAD, "{t},{v}") + "\x1a\0\0",
}


@pytest.mark.parametrize("block", [2**21, 997])
@pytest.mark.parametrize("name", FILES)
def test_every_row_is_read(read, monkeypatch, name, block):
    monkeypatch.setattr(rows, "BLOCK", block)
    data = read(FILES[name])
    assert_is_even(data)
    assert "rows: 400 used, 0 dropped" in data.log.notes


@pytest.mark.parametrize("padding", [",,", ""])
@pytest.mark.parametrize("length", [15, 300])
def test_channels_may_differ_in_length(read, padding, length):
    head = "Time Ch. 1 (s),Velocity Ch. 1 (m/s),Time Ch. 2 (s),Velocity Ch. 2 (m/s)\n"
    content = even(head, "{t},{v},1{t},{v}", rows=range(length))
    content += even("", "{t},{v}" + padding, rows=range(length, 400))
    assert_is_even(read(content, column=2))
    data = read(content, column="Velocity Ch. 2")
    assert_is_even(data, 10, rows=slice(length))
    assert data.signal.n_dropped == 0


@pytest.mark.parametrize("mark", ["∞", "-∞", "Infinity", "-inf", "OVER", "9.9E+37"])
def test_over_range_samples_are_named(read, mark):
    high = EVEN > 0.6
    cells = "".join(f"{k},{mark if high[k] else v}\n" for k, v in enumerate(EVEN))
    data = read(
        "Time,Channel A\n(ms),(V)\n\n" + cells, f"^{high.sum()} of 400 .* over range[^\n]*$"
    )
    assert_is_even(data, unit="V", rows=~high)


@pytest.mark.parametrize("unit", ["N-m", "rad", "N"])
def test_a_row_of_units_need_not_be_velocities(read, unit):
    content = even(f"#time\tdrive\tforce\n#s\tPa\t{unit}\n", "{t}\t7.5\t{v}")
    assert_is_even(read(content, column="force"), unit=unit)


def test_rows_in_another_dialect_are_no_footer(read):
    read(even("t,u\n", "{t},{v}") + "0.4;0.1\n0.401;0.2\n", '2 cells .* "0.4;0.1" on line 402')


def test_a_row_that_lacks_a_cell_is_reported(read):
    read(
        even("t,u,w\n", "{t},{v},7").replace("0.100000,", ""),
        "1 rows lack cells .*line 102",
        column=2,
    )


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (even("", "Stamp (s) : [ {t} ]\nBeam : [ {v} {v} {v} ]\nStatus : 0"), "not a table"),
        (even("", "t = {t}\nu = {v}"), "not a table, but a list of keys"),
        (",".join(map(str, EVEN)), "save it transposed"),
        (json.dumps({"u": EVEN.tolist()}, indent=0), "JSON, XML or HTML, not a table"),
        (b"\x1f\x8b\x08\0", "compressed archive"),
        (even("t,u\n", "{t},{v}") + even("u,t\n", "{v},{t}"), "line 402 starts a table with other"),
        (
            even("t,u [m/s]\n", "{t},{v}") + even("t,u [mm/s]\n", "{t},{mm}"),
            "other titles or units",
        ),
    ],
    ids=["dump", "keys", "one line", "JSON", "gzip", "swapped", "other unit"],
)
def test_what_is_not_one_table_is_refused(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


@pytest.mark.parametrize(
    ("head", "row"),
    [
        ("time,u\n", "{:%Y-%m-%dT%H:%M:%S.%f}Z,{}"),
        ("when,u\n", '"{:%Y-%m-%d %H:%M:%S.%f}+01:00",{}'),
        ("time u\n", "{:%Y-%m-%d %H:%M:%S.%f} {}"),
        ("", "{:%H:%M:%S.%f}\t{}"),
        ("Datum;Zeit;u\n", "{:%d.%m.%Y;%H:%M:%S,%f};{}"),
        ("time,u\n", "{:%m/%d/%Y %I:%M:%S.%f %p},{}"),
        ("time,u\n", "{:%d/%m/%y %H:%M:%S.%f},{}"),
        ("time,u\n", "{:%M:%S.%f},{}"),
    ],
)
def test_dates_and_clock_times_run_on_past_midnight(read, head, row):
    times = (np.datetime64("2024-02-01T23:59:59.750") + np.arange(400)).tolist()
    lines = [row.format(*pair) + "\n" for pair in zip(times, EVEN, strict=True)]
    if "Zeit" in head:
        lines = [line[:10] + line[10:].replace(".", ",") for line in lines]
    assert_is_even(read(head + "".join(lines)), 0.75)


def test_a_missing_or_broken_date_drops_its_row(read):
    content = even("time,u\n", "2024-02-01 12:00:0{t},{v}").replace(
        "2024-02-01 12:00:00.007000", "NaT"
    )
    data = read(content.replace(":00:00.009000", ""), "2 cells of column 1")
    assert_is_even(data, rows=np.delete(np.arange(400), [7, 9]))


def test_a_column_of_seconds_outranks_the_time_of_day(read):
    assert_is_even(read(even("clock,t,u\n", "12:00:00,{t},{v}")))
    assert_is_even(read(even("time,u\n", "12:00:00,{v}"), sample_rate=1000))
