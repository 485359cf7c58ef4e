"""A campaign from a table of runs: its dataset, its outputs, and what it reads and holds."""

import json
import weakref
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from campaign import TIME, analyze, names_in, two_components
from helpers import real_file, wrapped

import ldv
from ldv_lab.lab import analysis, dataset, sources

pytestmark = pytest.mark.usefixtures("quick_figures")


def wave(amplitude, frequency, phase, seed=0):
    values = amplitude * np.cos(2 * np.pi * frequency * TIME + phase)
    noisy = np.random.default_rng(seed).normal(values, 0.01)
    return xr.DataArray(noisy, [("time", TIME, {"units": "s"})], name="u", attrs={"units": "m/s"})


def test_a_table_gives_the_grid_the_tables_and_figures_that_can_be_redrawn(capsys):
    """Each file has its own microphone, with a phase of its own. The third file is missing."""
    Path("lab").mkdir()
    lines = ["file;reference_file;frequency;x [mm];=liner;T [K]"]
    for k, (x, frequency) in enumerate([(10, 40), (10, 60), (20, 40), (20, 60)], 1):
        signal = wave(k / 10, frequency, k + 0.5, k).assign_coords(x=((), 7.0, {"units": "m"}))
        signal.to_netcdf(f"lab/p{k}.nc", engine="h5netcdf")
        np.savez(f"lab/m{k}.npz", t=TIME, p=wave(1, frequency, k).values)
        lines.append(f"p{k}.nc;m{k}.npz;{frequency};{x};=foam {k};29{k},5")
    Path("lab/runs.csv").write_text("\n".join(lines), encoding="utf-8")
    Path("lab/p3.nc").unlink()
    assert analyze("--runs lab/runs.csv --phase-bins 2 --json --out out") == 2
    printed, text = capsys.readouterr()

    stored = ldv.open_result("out/analysis.nc")
    grid = stored.set_index(run=["x", "stated_frequency"]).unstack()
    assert list(grid.x) == [0.01, 0.02] and list(grid.stated_frequency) == [40, 60]
    np.testing.assert_allclose(grid.gain, [[0.1, 0.2], [np.nan, 0.4]], atol=4 * grid.gain_std.max())
    assert abs(grid.phase - 0.5).max() < 4 * grid.phase_std.max()
    assert 0 < abs(grid.frequency - grid.stated_frequency).max() < 0.01
    assert "no such file" in stored.error.item(2) and stored["T"].units == "K"
    parameters = json.loads(stored.parameters)
    assert parameters["phase_bins"] == 2 and "frequency" not in parameters

    table = pd.read_csv("out/analysis.csv")
    assert list(table.columns[-4:]) == ["run", "stated_frequency", "'=liner", "T"]
    assert table["'=liner"][2] == "'=foam 3" and list(table.x) == [0.01, 0.01, 0.02, 0.02]
    assert [row["T"] for row in json.loads(printed)] == list(table["T"]) == list(stored["T"])
    assert list(pd.read_csv("out/phase_average.csv").run) == [1, 1, 2, 2, 4, 4]
    assert text.splitlines()[-5:] == ldv.summary(stored).splitlines()[-5:]
    assert " ".join(text.splitlines()[-2].split()) == "3 p3.nc 0.02 40 =foam 3 293.5 failed"

    ldv.save_analysis(grid, "again")
    figures = [Path(f"again/p{k}_diagnostic.png").read_bytes() for k in (1, 2, 4)]
    assert figures == [b"0.1", b"0.2", b"0.4"] and names_in("again") == names_in("out")


def test_a_stepped_sweep_is_read_once_and_each_step_is_as_if_alone(monkeypatch):
    u = np.r_[wave(1, 40, 0).values, wave(2, 60, 0).values]
    np.savez("sweep.npz", t=np.arange(2000) / 1000, u=u)
    np.savez("drive.npz", t=np.arange(2000) / 1000, p=3 * u)
    steps = [{"frequency": 40, "stop": 0.999}, {"frequency": 60, "start": 1}]
    opened, open_table = [], sources.open_table
    monkeypatch.setattr(
        sources, "open_table", lambda *a: opened.append(a[0].stem) or open_table(*a)
    )
    rows = [{"file": "sweep.npz"} | step for step in steps]
    result = ldv.analyze_runs(rows, reference_file="drive.npz")
    assert opened == ["drive", "sweep"]
    for place, step in enumerate(steps):
        alone = ldv.analyze("sweep.npz", reference_file="drive.npz", **step)
        for name in alone.variables:
            assert result[name][place] == alone[name]
    assert "sweep.npz, run 2\n" in ldv.summary(result)
    ldv.save_analysis(result.set_index(run=["file", "stated_frequency"]), "out")
    assert [Path(f"out/{k}_sweep_diagnostic.png").read_bytes() for k in (1, 2)] == [b"1.0", b"2.0"]


def test_runs_may_differ_in_their_channels_tones_harmonics_and_bins():
    file = two_components("a.csv")
    rows = [
        {"file": file, "channels": "u,v", "tones": "50,70", "harmonics": 2, "phase_bins": 2},
        {"file": file, "column": "v", "frequency": 50, "harmonics": 3, "phase_bins": 4},
        {"file": "gone.csv", "column": "u", "frequency": 70},
        {"file": file, "column": "u", "frequency": 50, "refine_frequency": "yes"},
    ]
    with pytest.warns(ldv.DataWarning, match="gone.csv"):
        result = ldv.analyze_runs(rows)
    np.testing.assert_allclose(result.mean_flow[1], [np.nan, 0], atol=0.01)
    ldv.save_analysis(result, "out", diagnostics=False)
    table = pd.read_csv("out/analysis.csv")
    places = [f"{row.run}{row.channel}{row.frequency:.0f}" for row in table.itertuples()]
    assert places == ["1u50", "1u70", "1v50", "1v70", "2v50", "3u70", "4u50"]
    assert list(table.run[table.harmonic_3_amplitude.notna()]) == [2]
    bins = pd.read_csv("out/phase_average.csv").groupby("run").phase_bin_count
    assert dict(bins.size()) == {1: 8, 2: 4} and dict(bins.sum()) == {1: 4000, 2: 1000}
    text = ldv.summary(result)
    assert "nan" not in text and text.count("\nfrequency  ") == 1


def test_data_and_references_in_memory_are_drawn_each_with_its_own():
    rows = [
        {"file": two_components("a.csv"), "reference": wave(1, 50, phase)} for phase in (0.2, 0.7)
    ]
    rows.append({"file": wave(0.5, 50, 2), "reference": rows[0]["reference"]})
    result = ldv.analyze_runs(pd.DataFrame(rows), column="u")
    np.testing.assert_allclose(result.phase, [0.8, 0.3, 1.8], atol=4 * result.phase_std.max())
    plt.close(figure := ldv.plot_diagnostic(result.sel(run=2)))
    assert figure.get_suptitle().startswith("a.csv, run 2\n")
    plt.close(figure := ldv.plot_diagnostic(result))
    assert figure.axes[-1].get_xlabel() == "run"
    ldv.save_analysis(result, "out")
    assert Path("out/3_data in memory 3_diagnostic.png").read_bytes() == b"0.5"
    with pytest.raises(ValueError, match="came from data in memory"):
        ldv.plot_diagnostic(ldv.open_result("out/analysis.nc").sel(run=1))


def test_a_reference_that_fails_costs_only_its_run_unless_all_share_it():
    rows = [{"file": two_components("a.csv"), "reference_file": name} for name in ("x", "a.csv")]
    with pytest.warns(ldv.DataWarning, match="a.csv, run 1: the reference, x: no such file"):
        result = ldv.analyze_runs(rows, column="u", reference="drive")
    assert list(result.tone_detected) == [False, True]
    with pytest.raises(ValueError, match=r"^the reference, x: no such file"):
        ldv.analyze(["a.csv", "a.csv"], reference_file="x")


def test_the_bursts_of_one_file_stay_with_their_runs():
    setup = {"frequency": 500, "sample_rate": 350e3, "fringe_spacing": 1e-6}
    truth = {"mean_flow": 0.05, "amplitude": 0.005, "phase": 1, "snr_db": 20, "seed": 1}
    record = ldv.doppler.simulate_record(8, **setup, **truth)
    np.save("raw.npy", record.signal.values)
    rows = [{"file": "raw.npy", "stop": record.signal.size / 700e3}, {"file": "raw.npy"}]
    result = ldv.analyze_runs(rows, **setup)
    counts = [single.sizes["burst"] for single in dataset.flat(dataset.split(result))]
    assert counts == list(result.n_bursts) and counts[0] < counts[1] == 8


def test_only_one_record_is_in_memory_at_a_time(monkeypatch):
    fit, records, alive = analysis.analyze_recording, [], []

    def watch(recording, *rest):
        records.append(weakref.ref(recording.signal.values))
        alive.append(sum(record() is not None for record in records))
        return fit(recording, *rest)

    monkeypatch.setattr(analysis, "analyze_recording", watch)
    files = [two_components(f"{k}.csv") for k in range(3)]
    assert analyze(*files, "--column u --frequency 50 --out out") == 0 and alive == [1, 1, 1]


def test_the_command_repeats_a_warning_about_the_table_and_always_prints_a_list(capsys):
    Path("analysis.csv").write_text(f"file,strat\n{two_components('a.csv')},0.5", encoding="utf-8")
    assert analyze("--runs analysis.csv --column u --frequency 50 --json") == 0
    printed, text = capsys.readouterr()
    assert json.loads(printed)[0]["strat"] == 0.5 and text.endswith("call it start\n")
    assert analyze("--runs analysis.csv --column u --frequency 50 --out .") == 2
    assert "is an input" in capsys.readouterr().err


@pytest.mark.filterwarnings("ignore::ldv.LdvWarning")
def test_a_real_pendulum_follows_its_drive_below_resonance_and_opposes_it_above():
    rows = [{"file": real_file(f"pendulum/drive-{k}.csv"), "setting": k} for k in (1, 4, 9)]
    result = ldv.analyze_runs(rows, time_column=1, column=4, reference=3)
    np.testing.assert_allclose(result.frequency, [0.198, 0.490, 1.000], rtol=0.01)
    np.testing.assert_allclose(result.gain, [0.135, 0.935, 0.0412], rtol=0.04)
    assert np.abs(wrapped(result.phase - [-0.01, -0.29, -3.14])).max() < 0.08
