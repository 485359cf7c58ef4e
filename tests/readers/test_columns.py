"""Which column is which, and in what unit."""

import numpy as np
import pytest
from samples import DANTEC_5, EVEN, assert_is_even, assert_is_the_recording, even, text


def test_each_channel_gets_its_own_clock(analyze):
    content = text(DANTEC_5, "{n};{s};1.5;{ms};12.5;{v}", ",")
    assert_is_the_recording(analyze(content, column="lda1"))
    with pytest.raises(ValueError, match=r'2 columns could be the signal: pass column.*6 "LDA1'):
        analyze(content)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("u [mm/s]\n" + "".join(f"{2000 + 100 * v:,.0f}\n" for v in EVEN), "if it marks thousands"),
        ("0\n" + "".join(f"{v}\n" for v in EVEN), "if it only numbers the columns"),
        ("400\n" + "".join(f"{v}\n" for v in EVEN), "if it is a header"),
        (lambda f: np.savez(f, u=EVEN, probe_units="mm/s"), "units = mm/s is not applied"),
    ],
    ids=["thousands", "numbered", "count line", "loose unit"],
)
def test_what_a_file_leaves_open_is_a_warning(analyze, content, message):
    with pytest.warns(UserWarning, match=message):
        analyze(content, sample_rate=1000)


@pytest.mark.parametrize(
    ("head", "row", "column"),
    [
        ("AT [s],LDA1,LDA2,AT{2} [s],LDA3{2}", "{t},7,{v},1{t},7", "LDA2"),
        ("AT [s],LDA1,LDA2,AT{2} [s],LDA3{2}", "1{t},7,7,{t},{v}", "LDA3{2}"),
        ("AT [s],LDA1,LDA2,AT{2} [s],LDA3", "{t},7,{v},1{t},7", "LDA2"),
        ("time 1 [s],time 2 [s],u1,u2", "1{t},{t},7,{v}", "u2"),
        ("time [s],u,time [s],w", "1{t},7,{t},{v}", "w"),
        ("u,time [s],w,time [s]", "{v},{t},7,1{t}", "u"),
        ("t_w [s],t_u [s],u,w", "1{t},{t},{v},7", "u"),
    ],
)
def test_a_signal_is_paired_with_its_clock(read, head, row, column):
    assert_is_even(read(even(head + "\n", row), column=column))


def test_a_clock_is_not_guessed_where_number_and_place_disagree(read):
    with pytest.raises(ValueError, match="2 columns could be the time"):
        read(even("time1 [s],u1,u2,time2 [s],u3\n", "{t},7,{v},1{t},7"), column="u2")


@pytest.mark.parametrize(
    ("title", "unit"),
    [
        ("p (kPa)", "kPa"),
        ("Winkel a / rad", "rad"),
        ("p/Pa", "Pa"),
        ("x/D", "a.u."),
        ("Probe (Filtered)", "a.u."),
        ("u (raw)", "m/s"),
        ("u (furlongs)", "a.u."),
    ],
)
def test_only_units_become_units(read, title, unit):
    assert read(even(f"t,{title}\n", "{t},{v}")).signal.unit == unit
