"""Other people's files, where they are at hand."""

import pytest
from helpers import real_file

import ldv


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("name", "options", "expected"),
    [
        ("dantec-steady.txt", {}, {"mean_flow": (-5.1987, 1e-3), "tone_detected": (0, 0)}),
        ("dantec-outliers.txt", {}, {"mean_flow": (-42.07, 0.03), "n_outliers": (72, 3)}),
        ("dantec-outliers.txt", {"keep_outliers": True}, {"mean_flow": (-41.03, 0.1)}),
        ("lda-headerless.txt", {"column": 4, "time_unit": "ms"}, {"mean_flow": (0.3771, 3e-4)}),
        (
            "photodetector-bursts.csv",
            {"sample_rate": 2e5, "fringe_spacing": 4.22e-6},
            {"mean_flow": (0.04, 5e-4), "tone_detected": (0, 0)},
        ),
        (
            "scopy-1khz.csv",
            {"frequency": 1000, "column": "CH1"},
            {
                "amplitude": (0.935227, 1e-6),
                "phase": (-1.573719, 1e-6),
                "mean_flow": (-0.00209, 1e-6),
            },
        ),
        (
            "flume-75mm-R.csv",
            {"frequency": 1, "column": "u_ms", "keep_outliers": True},
            {"amplitude": (0.06693, 1e-4), "phase": (2.201, 2e-3)},
        ),
        (
            "flume-100mm.dat",
            {"frequency": 1, "column": 4, "time_unit": "s", "keep_outliers": True},
            {"amplitude": (0.06138, 1e-4), "phase": (1.327, 2e-3)},
        ),
        ("picoscope-50hz.csv", {"frequency": 50, "column": 2}, {"amplitude": (0.585, 1e-3)}),
        (
            "nist-enso.dat",
            {"frequency": 1, "sample_rate": 12},
            {"n_samples": (168, 0), "tone_detected": (1, 0)},
        ),
        (
            "rigol-index-only.csv",
            {"frequency": 1000, "column": 2, "sample_rate": 5e5},
            {"n_outliers": (0, 0)},
        ),
    ],
)
def test_real_files(name, options, expected):
    result = ldv.analyze(real_file(name), **{"frequency": 100} | options)
    for key, (value, tolerance) in expected.items():
        assert float(result[key]) == pytest.approx(value, abs=tolerance)


def test_real_files_that_must_not_pass_in_silence():
    with pytest.warns(UserWarning, match="starts at 22, and Start = -1.4"):
        ldv.analyze(real_file("rigol-index-only.csv"), frequency=1000, column="CH1")
    with pytest.warns(UserWarning, match="repeat|rounded"):
        ldv.analyze(real_file("keysight-rounded-times.csv"), frequency=100, column=3)
