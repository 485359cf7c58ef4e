"""Several files and channels as one dataset, its table, its overview and its folder."""

import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from campaign import analyze, names_in, two_components
from helpers import ROOT

import ldv
from ldv.support.warning_types import on_command_line
from ldv_lab.lab.output import with_error

pytestmark = pytest.mark.usefixtures("quick_figures")


def test_a_campaign_holds_the_single_results_and_survives_failures():
    files = [two_components("a.csv"), "missing.csv", two_components("b.csv", 0.5)]
    with pytest.warns(ldv.DataWarning, match=r"missing\.csv: no such file"):
        result = ldv.analyze(files, frequency=50, channels=["u", 3], harmonics=2)
    assert dict(result.sizes) == {"file": 3, "channel": 2, "harmonic": 2}
    alone = ldv.analyze("b.csv", frequency=50, column="v", harmonics=2)
    for name in set(alone.data_vars) - {"settings"}:
        xr.testing.assert_equal(result[name][2, 1].variable, alone[name].variable)
        assert result[name].attrs == alone[name].attrs
    assert result.amplitude[1].isnull().all() and not result.tone_detected[1].any()
    assert ldv.analyze("a.csv", frequency=50, channels=["u", "v"]).amplitude.dims == ("channel",)
    assert ldv.analyze(["a.csv"], frequency=50, column="u").amplitude.dims == ("file",)
    with pytest.raises(ValueError, match=r"missing\.csv: no such file"):
        ldv.analyze(["missing.csv", "gone.csv"], frequency=50)


def test_the_command_gives_a_row_and_a_figure_for_each_combination(capsys):
    files = [two_components("a.csv"), two_components("b.csv", 0.5)]
    assert analyze("a.csv --frequency 50 --column u --json --phase-bins 4") == 0
    single = json.loads(capsys.readouterr().out)
    assert analyze(*files, "--frequency 50 --channels u,v --json --phase-bins 4 --out out") == 0
    printed, text = capsys.readouterr()
    rows = json.loads(printed)
    assert rows[0] == single | {"channel": "u"}
    expected = [("a.csv", "u", 0.2), ("a.csv", "v", 0.4), ("b.csv", "u", 0.5), ("b.csv", "v", 1.0)]
    for table in (pd.DataFrame(rows), pd.read_csv("out/analysis.csv")):
        assert (
            list(zip(table.file, table.channel, table.amplitude.round(1), strict=True)) == expected
        )
    for file, channel, amplitude in expected:
        assert float(Path(f"out/{file[0]}_{channel}_diagnostic.png").read_bytes()) == amplitude
    counts = pd.read_csv("out/phase_average.csv").groupby(["file", "channel"]).phase_bin_count
    assert list(counts.sum()) == [1000] * 4

    with on_command_line():  # the notes then spell arguments as flags
        result = ldv.analyze(files, frequency=50, channels=["u", "v"], phase_bins=4)
    xr.testing.assert_equal(ldv.open_result("out/analysis.nc"), result)
    assert text == ldv.summary(result) + "\n"
    title, *lines = text.splitlines()[-5:]
    assert title.split()[:4] == ["file", "channel", "mean", "flow"]
    assert [line.split()[:2] for line in lines] == [list(row[:2]) for row in expected]
    ldv.save_analysis(result, "again")
    for name in set(names_in("out")) - {"analysis.nc"}:
        assert Path("again", name).read_bytes() == Path("out", name).read_bytes()
    ldv.save_analysis(result.isel(file=1, channel=1), "one")
    assert names_in("one")[2:] == ["b_v_diagnostic.png", "phase_average.csv"]


def test_a_channel_that_fails_costs_no_other_and_is_not_drawn():
    with pytest.warns(ldv.DataWarning, match="a.csv, channel w: .* matches 0 columns"):
        result = ldv.analyze(two_components("a.csv"), frequency=50, channels=["w", "v"])
    assert list(result.tone_detected) == [False, True]
    ldv.save_analysis(result, "out")
    assert [name for name in names_in("out") if "diagnostic" in name] == ["a_v_diagnostic.png"]


def test_the_options_for_reading_reach_the_signal_and_a_reference_that_needs_them():
    """No title gives a role or a unit away, and the reference has no times of its own."""
    table = pd.read_csv(two_components("a.csv"))
    table.loc[500, "u"] = 90
    data = {"a": table.u, "b": 1000 * table.t, "c": 2000 * table.t, "d": np.full(1000, 8.0)}
    np.save("drive.npy", table["drive [V]"])
    roles = {"column": "a", "time_column": "b", "time_unit": "ms", "frequency": 50}
    plain = ldv.analyze(data, unit="mm/s", **roles)
    assert abs(plain.amplitude - 2e-4) < 4 * plain.amplitude_std
    with pytest.warns(ldv.BiasWarning, match="shrinks"):
        ldv.analyze(data, transit_column="d", transit_unit="ms", **roles)
    faster = {"sample_rate": 2000, "reference_file": "drive.npy", "keep_outliers": True}
    with warnings.catch_warnings(action="ignore"):  # of the outlier, and of the times overridden
        kept = ldv.analyze(table[["t", "u"]], **faster)
    assert (plain.n_samples, kept.n_samples) == (999, 1000)
    assert kept.frequency == pytest.approx(100, abs=0.01)


@pytest.mark.parametrize(
    ("value", "std", "text"),
    [
        (1.23456, 0.0567, "1.235 ± 0.057"),
        (1234.5, 156, "1234 ± 156"),
        (1.5, 2e-12, "1.5 ± 2.0e-12"),
        (1.5, np.inf, "1.5 ± inf"),
    ],
)
def test_a_value_is_shown_to_two_digits_of_its_error(value, std, text):
    assert with_error(value, std) == text


def test_the_stored_frequency_is_the_one_that_was_fitted():
    two_components("a.csv", frequency=53)
    assert analyze("a.csv --column u --reference drive --frequency 52 --out out") == 0
    stored = ldv.open_result("out/analysis.nc").frequency.item()
    assert stored == pytest.approx(53, abs=1e-3)
    assert stored == pytest.approx(pd.read_csv("out/analysis.csv").frequency[0], rel=1e-14)


@pytest.mark.parametrize("name", ["0.1.0_analysis.nc", "0.2.0_analysis.nc"])
def test_the_stored_campaign_of_a_release_is_summarised_and_saved_again(name):
    stored = ldv.open_result(ROOT / "tests" / "data" / name)
    text = ldv.summary(stored)
    assert ldv.summary(stored.isel(file=1)) in text and text.endswith("failed")
    ldv.save_analysis(stored, "out", diagnostics=False)
    again = ldv.open_result("out/analysis.nc")
    for variable in stored.data_vars:
        xr.testing.assert_equal(again[variable].variable, stored[variable].variable)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"channels": "u,v"}, "channels must be a list"),
        ({"channels": ["u", ""]}, "without repeats or gaps"),
        ({"reference": np.ones(9)}, "or a DataArray along 'time', got the type ndarray"),
        ({"channels": [2, "2"]}, "without repeats"),
        ({"channels": ["u"], "column": "v"}, "channels already names the signals"),
        ({"tones": [5, 6]}, "tones already lists the frequencies"),
        ({"carrier": 5}, "carrier is for a raw Doppler record, got 5 without fringe_spacing"),
        ({"reference": xr.DataArray([1]), "reference_file": "m"}, "got reference_file too"),
        ({"phase_bins": 3601}, "phase_bins must be 2 to 3600"),
        ({"time_unit": "m"}, "time_unit must be s, ms"),
        ({"start": 2, "stop": 1}, "stop must be after the start, 2 s, got 1"),
    ],
)
def test_arguments_that_contradict_each_other_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        ldv.analyze("no such file", frequency=50, **arguments)
