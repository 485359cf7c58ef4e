"""`ldv analyze`: its output, several files, raw records and transit times."""

import json

import matplotlib as mpl
import numpy as np
import pandas as pd
import pytest
from scipy.io import wavfile

import ldv
from ldv.cli import main
from ldv_lab.lab import sources

RATE = 350_000


def trace(path, amplitude=0.3, header="t,u"):
    time = np.arange(1000) / 1000
    noise = 0.05 * np.random.default_rng(1).standard_normal(1000)
    values = 2 + amplitude * np.cos(100 * np.pi * time + 1) + noise
    path.parent.mkdir(exist_ok=True)
    np.savetxt(
        path, np.c_[time, values], delimiter=",", header=header, comments="", encoding="utf-8"
    )
    return str(path)


def raw(frequency=500, **options):
    wave = {"mean_flow": -0.05, "amplitude": 0.005, "phase": 1, "snr_db": 15, "seed": 1}
    setup = {"frequency": frequency, "sample_rate": RATE, "fringe_spacing": 1e-6}
    return ldv.doppler.simulate_record(12, **setup, **wave, **options).signal.values


def test_json_stands_alone_and_equals_python(tmp_path, capsys):
    path = trace(tmp_path / "a.csv")
    assert main(["analyze", path, "--frequency", "50", "--json", "--out", str(tmp_path)]) == 0
    printed, direct = json.loads(capsys.readouterr().out), ldv.analyze(path, frequency=50)
    stored = ldv.open_result(tmp_path / "analysis.nc")
    for name in ("mean_flow", "amplitude", "phase"):
        for key in (name, f"{name}_std"):
            assert printed[key] == direct[key] == stored[key]
    assert printed["tone_detected"] is True and printed["n_samples"] == 1000
    assert (tmp_path / "a_diagnostic.png").read_bytes().startswith(b"\x89PNG")


def test_no_tone_gives_an_upper_limit(tmp_path, capsys):
    assert main(["analyze", trace(tmp_path / "a.csv", 0), "--frequency", "50"]) == 0
    assert "no tone detected at 50 Hz: amplitude below 0.01" in capsys.readouterr().out


def test_a_constant_signal_gives_strict_json(tmp_path, capsys):
    np.save(tmp_path / "a.npy", np.ones(100))
    main(["analyze", str(tmp_path / "a.npy"), "--frequency", "5", "--sample-rate", "100", "--json"])
    printed = json.loads(capsys.readouterr().out, parse_constant=pytest.fail)
    assert (printed["mean_flow"], printed["tone_detected"], printed["phase_std"]) == (
        1,
        False,
        None,
    )


def test_bad_input_is_one_line_and_status_2(tmp_path, capsys):
    assert main(["analyze", str(tmp_path / "none.csv"), "--frequency", "50", "--json"]) == 2
    out, error = capsys.readouterr()
    assert not out and error.count("\n") == 1 and "none.csv: no such file" in error


@pytest.mark.slow
def test_a_traverse_survives_a_bad_file_and_keeps_names_as_text(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = ["=1+1 $\\frac{$ 日本.csv", "bad.csv", "x/a.csv", "y/a.csv"]
    for name, header in zip(names, ["t,u [$\\bad{$]", "", "t,u", "t,u [mV]"], strict=True):
        trace(tmp_path / name, header=header)
    (tmp_path / "bad.csv").write_text("nothing\n", encoding="utf-8")
    assert main(["analyze", *names, "--frequency", "50", "--out", "out", "--json"]) == 2
    out, error = capsys.readouterr()
    assert "bad.csv: no rows of numbers" in error and "\r" not in error  # no bar without a terminal
    assert [row["error"] is None for row in json.loads(out)] == [True, False, True, True]
    stored = ldv.open_result("out/analysis.nc")
    assert list(stored.file) == names and list(stored.unit[2:]) == ["m/s", "V"]
    np.testing.assert_allclose(stored.amplitude, [0.3, np.nan, 0.3, 3e-4], rtol=0.03)
    assert pd.read_csv("out/analysis.csv").file[0] == "'" + names[0]
    assert len(list((tmp_path / "out").glob("*_diagnostic.png"))) == 3


@pytest.mark.parametrize("form", ["complex.npy", "stereo.wav", "iq.csv", "carrier.npy"])
@pytest.mark.slow
def test_raw_doppler_records(tmp_path, form):
    path, z, flags = tmp_path / form, raw(), ["--sample-rate", str(RATE)]
    if form == "complex.npy":
        np.save(path, z)
    elif form == "stereo.wav":
        wavfile.write(path, RATE, (1e4 * np.c_[z.real, z.imag]).astype(np.int16))
        flags = []
    elif form == "iq.csv":  # its clock starts a whole number of periods late
        columns = np.c_[z.imag, 3 + np.arange(len(z)) / RATE, z.real]
        np.savetxt(path, columns, "%.9f", ",", header="Q,time,I", comments="")
        flags = []
    else:
        np.save(path, raw(iq=False, carrier=1e5))
        flags += ["--carrier", "1e5"]
    flags += ["--frequency", "500", "--fringe-spacing", "1e-6", "--out", str(tmp_path / "out")]
    assert main(["analyze", str(path), *flags]) == 0
    result = ldv.open_result(tmp_path / "out" / "analysis.nc").squeeze()
    for name, truth in {"mean_flow": -0.05, "amplitude": 0.005, "phase": 1}.items():
        assert abs(result[name] - truth) < 4 * result[f"{name}_std"] < 0.01 * abs(truth)
    assert result.sizes["burst"] == result.n_bursts == 12 and result.warnings == ""


def test_a_drifting_clock_is_noticed_in_a_raw_record(tmp_path):
    np.save(tmp_path / "a.npy", raw(frequency=502))
    with pytest.warns(UserWarning, match="clock drifts"):
        ldv.analyze(tmp_path / "a.npy", frequency=500, sample_rate=RATE, fringe_spacing=1e-6)


@pytest.mark.parametrize(
    ("stated", "message"), [(50.4, "a clock drift"), (50 / (2 * np.pi), "2π times")]
)
def test_a_wrong_frequency_is_noticed_in_a_trace(tmp_path, stated, message):
    with pytest.warns(UserWarning, match=message):
        ldv.analyze(trace(tmp_path / "a.csv"), frequency=stated)


def test_transit_weighting_removes_velocity_bias_and_averaging_is_flagged(tmp_path):
    rng = np.random.default_rng(2)
    time = np.sort(rng.uniform(0, 10, 40_000))
    speed = 1 + 0.5 * np.cos(2 * np.pi * 200 * time) + rng.uniform(-0.4, 0.4, time.size)
    seen = rng.uniform(0, 2, time.size) < speed  # fast fluid brings more particles
    np.savez(tmp_path / "a.npz", t=time[seen], u=speed[seen], transit_us=500 / speed[seen])
    with pytest.warns(UserWarning, match="shrinks the amplitude to about 9|velocity bias"):
        plain = ldv.analyze(tmp_path / "a.npz", frequency=200)
        weighted = ldv.analyze(tmp_path / "a.npz", frequency=200, transit_weighting=True)
    assert "transit_weighting=True" in plain.warnings.item()
    assert "shrinks" in weighted.warnings.item() and "bias" not in weighted.warnings.item()
    assert plain.mean_flow - 1 > 10 * plain.mean_flow_std
    assert abs(weighted.mean_flow - 1) < 4 * weighted.mean_flow_std
    assert abs(weighted.amplitude - 0.5) < 4 * weighted.amplitude_std


@pytest.mark.slow
def test_summary_figure_and_files_of_a_result(tmp_path, capsys):
    path = ldv.write_example(tmp_path / "a.txt")
    result = ldv.analyze(path, frequency=200, column="LDA1")
    main(["analyze", str(path), "--frequency", "200"])
    printed = capsys.readouterr().out.replace("--keep-outliers", "keep_outliers=True")
    printed = printed.replace("--whiten", "whiten=True")
    assert printed == ldv.summary(result) + "\n"
    ldv.save_analysis(result, tmp_path / "out")
    stored = ldv.open_result(tmp_path / "out" / "analysis.nc")
    assert ldv.summary(stored) == ldv.summary(result)
    assert (tmp_path / "out" / "a_diagnostic.png").exists()
    assert "amplitude 0.04" in ldv.plot_diagnostic(stored).get_suptitle()
    ldv.write_example(path, 300)
    with pytest.raises(ValueError, match="no longer gives this result"):
        ldv.plot_diagnostic(result)
    with pytest.raises(ValueError, match=r"must come from ldv\.analyze"):
        ldv.summary(result[["amplitude"]])


@pytest.mark.slow
def test_what_is_asked_for_reaches_json_dataset_and_tables(tmp_path, capsys):
    files = [trace(tmp_path / "a.csv"), str(tmp_path / "missing.csv")]
    flags = ["--harmonics", "2", "--refine-frequency", "--phase-bins", "4", "--frequency", "50.5"]
    assert main(["analyze", *files, *flags, "--json", "--out", str(tmp_path / "out")]) == 2
    out, summary = capsys.readouterr()
    printed, stored = json.loads(out)[0], ldv.open_result(tmp_path / "out" / "analysis.nc")
    for name in ("harmonic_amplitude", "harmonic_phase_std", "fitted_frequency", "phase_bin_rms"):
        assert printed[name] == stored[name][0].values.tolist() and stored[name][1].isnull().all()
    assert printed["fitted_frequency"] == pytest.approx(50, abs=4 * printed["fitted_frequency_std"])
    assert printed["residual_rms"] == pytest.approx(0.05, rel=0.1)
    assert "rad, of a cosine, at t = 0" in summary and "harmonic 2 " in summary
    assert ldv.summary(stored.isel(file=0)) in summary
    table = pd.read_csv(tmp_path / "out" / "analysis.csv")
    assert table.harmonic_2_amplitude[0] == pytest.approx(printed["harmonic_amplitude"][1])
    assert pd.read_csv(tmp_path / "out" / "phase_average.csv").phase_bin_count.sum() == 1000


def test_the_phase_average_equals_a_grouped_table(tmp_path):
    time = np.sort(np.random.default_rng(3).uniform(7.3, 9, 500))
    values = np.cos(100 * np.pi * time + 1) + np.random.default_rng(4).normal(0, 0.3, 500)
    np.savez(tmp_path / "a.npz", t=time, u=values)
    result = ldv.analyze(tmp_path / "a.npz", frequency=50, phase_bins=6)
    groups = pd.Series(values).groupby((50 * time % 1 * 6).astype(int))
    np.testing.assert_allclose(
        [result.phase_bin_mean, result.phase_bin_rms, result.phase_bin_count],
        [groups.mean(), groups.std(ddof=0), groups.size()],
    )
    np.testing.assert_allclose(np.degrees(result.phase_bin), np.arange(30, 360, 60))


@pytest.mark.slow
def test_a_fault_in_one_file_costs_no_other(tmp_path, capsys, monkeypatch):
    """Lack of memory, a name that is long in bytes, and a LaTeX that is not there."""
    files = [trace(tmp_path / name) for name in ("huge.csv", "流" * 83 + ".csv")]
    read = sources.open_table

    def reading(path, *rest):
        return np.empty(2**60, np.uint8) if path.stem == "huge" else read(path, *rest)

    monkeypatch.setattr(sources, "open_table", reading)
    monkeypatch.setenv("PATH", "")
    with mpl.rc_context({"text.usetex": True}):
        assert main(["analyze", *files, "--frequency", "50", "--out", str(tmp_path / "out")]) == 2
    assert "huge.csv: out of memory" in capsys.readouterr().err
    assert list(ldv.open_result(tmp_path / "out" / "analysis.nc").tone_detected) == [False, True]
    assert len(list((tmp_path / "out").glob("流*.png"))) == 1
