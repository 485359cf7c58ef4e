"""Which column is which, and in what unit."""

import numpy as np
import pytest
from samples import DANTEC_5, EVEN, assert_is_the_recording, text


def test_each_channel_gets_its_own_clock(analyze):
    content = text(DANTEC_5, "{n};{s};1.5;{ms};12.5;{v}", ",")
    assert_is_the_recording(analyze(content, column="lda1"))
    with pytest.raises(ValueError, match=r'2 columns could be the signal: pass --column.*6 "LDA1'):
        analyze(content)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("u [mm/s]\n" + "".join(f"{2000 + 100 * v:,.0f}\n" for v in EVEN), "if it marks thousands"),
        ("0\n" + "".join(f"{v}\n" for v in EVEN), "if it only numbers the columns"),
        ("400\n" + "".join(f"{v}\n" for v in EVEN), "if it is a header"),
        (lambda f: np.savez(f, u=EVEN, units="mm/s"), "units = mm/s is not applied"),
    ],
    ids=["thousands", "numbered", "count line", "loose unit"],
)
def test_what_a_file_leaves_open_is_a_warning(analyze, content, message):
    with pytest.warns(UserWarning, match=message):
        analyze(content, sample_rate=1000)
