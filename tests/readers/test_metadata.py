"""What a text file states about its rate, start and units is used; a conflict is an error."""

import numpy as np
import pytest
from samples import EVEN, assert_is_even, even

LABVIEW = "LabVIEW Measurement\t\nWriter_Version\t2\nDecimal_Separator\t.\nDate\t2024/01/31\n"
LABVIEW += "Time\t09:51:39.197\n***End_of_Header***\t\n"


def segment(titles="X_Value\tProbe (Filtered)\tComment", channels=1, gap="", **changes):
    stated = {"Samples": 400, "Date": "2024/01/31", "Time": "09:51:40.000", "Y_Unit_Label": "Volts"}
    stated |= {"X_Dimension": "Time", "X0": "0.0000E+0", "Delta_X": "0.001000"} | changes
    lines = [key + f"\t{value}{gap}" * channels for key, value in stated.items()]
    return "\n".join(["\t", f"Channels\t{channels}", *lines, "***End_of_Header***\t", titles, ""])


def segments(rows, stated, row="\t{v}"):
    return LABVIEW + "".join(even(segment(**stated(r[0])), row, rows=r) for r in rows)


def side_block(settings, row):
    settings = settings + [",,"] * 400
    return "".join(map("{},{}\n".format, settings, even("", row, -0.1).splitlines()))


TEKTRONIX = ["Record Length,4e+02,", "Sample Interval,1.0e-03,", "Trigger Point,100,", ",,"]
TEKTRONIX += ["Source,CH1,", "Vertical Units,V,", "Vertical Scale,2.0e-01,", "Horizontal Units,s,"]
QUOTED = ['"Record Length",400,"Points"', '"Sample Interval",1e-3,s', '"",,']
QUARTERS = [range(k, k + 100) for k in range(0, 400, 100)]
# name: (content, start, unit, options)
FILES = {
    "LabVIEW": (even(LABVIEW + segment(), "{t}\t{v}", 2), 2, "V", {}),
    "LabVIEW, no X": (even(LABVIEW + segment(X0="-1.25E-2"), "\t{v}"), -0.0125, "V", {}),
    "LabVIEW, commas": (even(LABVIEW + segment(), ",{v}").replace("\t", ","), 0, "V", {}),
    "LabVIEW, decimal commas": (even(LABVIEW + segment(), "\t{v}").replace(".", ","), 0, "V", {}),
    "LabVIEW, a late comment": (even(LABVIEW + segment(), "\t{v}")[:-1] + "\tdone\n", 0, "V", {}),
    "LabVIEW, empty channels": (
        even(LABVIEW + segment("X_Value\ta\tUntitled 1\tb\tComment", 3), "{t}\t7.5\t\t{v}"),
        0,
        "V",
        {"column": "b"},
    ),
    "LabVIEW, a clock each": (
        even(LABVIEW + segment("X_Value\ta\tX_Value\tb", 2, "\t"), "{mm}\t7.5\t{t}\t{v}"),
        0,
        "V",
        {"column": "b"},
    ),
    "LabVIEW, segments": (segments(QUARTERS, lambda k: {"X0": 1 + k / 1e3}), 1, "V", {}),
    "LabVIEW, segments by the clock": (
        segments(QUARTERS, lambda k: {"Time": f"09:51:40.{k:03}"}),
        0,
        "V",
        {},
    ),
    "LabVIEW, a header for each row": (
        segments([[k] for k in range(400)], lambda k: {"X0": k / 1e3}),
        0,
        "V",
        {},
    ),
    "Tektronix, beside": (side_block(TEKTRONIX, " {t}, {v},"), -0.1, "V", {}),
    "Tektronix, quoted": (side_block(QUOTED, "{t},{v}"), -0.1, "m/s", {}),
    "beside one column": (side_block(TEKTRONIX, "{v}"), 0, "V", {}),
    "Tektronix, above": (
        even(
            "Model,MSO\nHorizontal Units,s\nVertical Units,A,mV\n\nTIME,CH1,CH2\n", "{t},7.5,{mm}"
        ),
        0,
        "V",
        {"column": "CH2"},
    ),
    "Rigol": (
        even("X,CH1,Start,Increment,\nSequence,Volt,-2e-02,1e-03,\n", "{k},{v},"),
        -0.02,
        "V",
        {},
    ),
    "Rigol, with a rate given": (
        even("X,CH1,Start,Increment\nSequence,Volt,-2e-02,1e-03\n", "{k},{v}"),
        -0.02,
        "V",
        {"sample_rate": 1000},
    ),
    "Rigol, in the titles": (even("CH1V,t0 =-2e-02, tInc = 1e-03,\n", "{v},,"), -0.02, "V", {}),
    "comments": (even("# Sample rate: 1 kHz\n# units = mm/s\n# u\n", "{mm}"), 0, "m/s", {}),
    "one line": (even("% fs=1000, t0=0.5, x0=7\nu\n", "{v}"), 0.5, "m/s", {}),
    "unit in the key": (
        even("Sampling interval (ms);1,0\nu\n", "{v}").replace(".", ","),
        0,
        "m/s",
        {},
    ),
    "a start that is a time of day": (even("Start time,14:30\nfs,1000\nu\n", "{v}"), 0, "m/s", {}),
    "settings and no titles": (
        even('"VUnit","V"\n"HResolution",1e-3\n"HOffset",-0.2\n"HUnit","s"\n', ",{v}"),
        -0.2,
        "V",
        {},
    ),
    "coarse times and a rate": (
        "fs,1000\ntime,u\n" + "".join(f"12:00:00.{k // 100},{v}\n" for k, v in enumerate(EVEN)),
        0,
        "m/s",
        {},
    ),
    "colon and tab": (even("Sampling Frequency [Hz]:\t1000\nu\n", "{v}"), 0, "m/s", {}),
    "spaces": (even("Sample rate 1000 Hz\nn u\n", "{n} {v}"), 0, "m/s", {}),
    "a list of units": (even("# Units: s, mm/s\nt,u\n", "{t},{mm}"), 0, "m/s", {}),
    "no unit": (even("Units: metric\nt,u (Filtered)\n", "{t},{v}"), 0, "m/s", {}),
    "to the right": (even("u\n", "{v}").replace("\n", ",,fs,1000\n", 2), 0, "m/s", {}),
    "ms by the rate": (even("fs,1000\nAT,u\n", "{k}.5,{v}"), 5e-4, "m/s", {}),
}


@pytest.mark.parametrize("name", FILES)
def test_statements_are_used(read, name):
    content, start, unit, options = FILES[name]
    assert_is_even(read(content, **options), start, unit)


def test_segments_keep_their_gaps(read):
    data = read(segments(QUARTERS, lambda k: {"X0": k / 400}))
    np.testing.assert_allclose(
        data.signal.time, np.add.outer(np.arange(4) / 4, np.arange(100) / 1e3).ravel()
    )
    assert (
        data.signal.axis.grid.has_jumps
        and "skipped: 33 lines of header, in 3 places" in data.log.notes
    )


def test_a_stated_rate_restores_rounded_times(read):
    rows = "".join(f"{k / 1024:.3f},{v}\n" for k, v in enumerate(EVEN))
    data = read("Sample rate,1024\nTIME,CH1\n" + rows)
    np.testing.assert_allclose(
        float(data.signal.axis.origin) + data.signal.time, np.arange(400) / 1024, atol=2e-5
    )


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (segments(QUARTERS, lambda k: {}), "header repeats 3 times without a later start"),
        (even(LABVIEW + segment(Delta_X="0.000977"), "\t{v}"), "0.000977 may be rounded"),
        (even("X,CH1,Start,Increment\nSequence,V,0,1e-3\n", "{n},{v}"), "starts at 1, and Start"),
        (even(LABVIEW + segment("X_Value\tu (m/s)"), "\t{v}"), "although Y_Unit_Label = Volts"),
    ],
    ids=["no starts", "rounded step", "late sequence", "raw label"],
)
def test_doubtful_statements_are_warnings(read, content, message):
    read(content, message)


@pytest.mark.parametrize(
    ("content", "message", "remedy"),
    [
        (even("fs: 1000\nSample rate: 500\nu\n", "{v}"), "two sample rates", {"sample_rate": 1e3}),
        (even("t,u [mm/s]\ns,m/s\n", "{t},{v}"), "two units.*pass unit", {"unit": "m/s"}),
        (even("t (ms),u\ns,m/s\n", "{t},{v}"), "two units.*time_unit", {"time_unit": "s"}),
    ],
    ids=["rates", "units", "units of time"],
)
def test_a_conflict_names_the_flag_that_settles_it(read, content, message, remedy):
    with pytest.raises(ValueError, match=message):
        read(content)
    assert_is_even(read(content, ".*", **remedy))


def test_segments_must_agree(read):
    with pytest.raises(ValueError, match="two sample rates"):
        read(segments(QUARTERS, lambda k: {"X0": k, "Delta_X": 0.002 if k else 0.001}))
    with pytest.raises(ValueError, match="two units"):
        read(segments(QUARTERS, lambda k: {"X0": k, "Y_Unit_Label": "mV" if k else "V"}))


def test_a_spectrum_is_no_record(read):
    with pytest.raises(ValueError, match="holds a spectrum"):
        read(even(LABVIEW + segment(X_Dimension="Frequency"), "\t{v}"))
