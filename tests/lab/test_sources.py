"""Data in memory, a reference on its own clock, chosen times, and several tones."""

import copy
import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import assert_share
from scipy.io import wavfile

import ldv
from ldv.cli import main

pytestmark = pytest.mark.filterwarnings("error::ldv.LdvWarning")


def cycles_at(time):
    """A forcing near 53 Hz that wanders against the clock."""
    return 53 * time + 0.2 * np.sin(time) + 0.3


def particles(seed=1, start=0.0, stop=3.0, cycles=cycles_at, size=3000):
    rng = np.random.default_rng(seed)
    time = np.sort(rng.uniform(start, stop, size))
    u = 2 + 0.5 * np.cos(2 * np.pi * cycles(time) + 0.8) + rng.normal(0, 0.1, size)
    return xr.DataArray(u, {"time": time}, name="u", attrs={"units": "m/s"})


def microphone(seed=1, start=0.0, stop=3.0, noise=0.05):
    time = np.arange(start, stop, 1 / 700)
    p = 4 * np.cos(2 * np.pi * cycles_at(time))
    p += np.random.default_rng([seed, 1]).normal(0, noise, time.size)
    return xr.DataArray(p, {"time": time}, name="p", attrs={"units": "Pa"})


def as_csv(data, path):
    table = pd.DataFrame({"time [s]": data.time, f"{data.name} [{data.units}]": data})
    table.to_csv(path, index=False)
    return str(path)


def misses(result, **truths):
    """By how many of its errors each estimate misses the truth."""
    return np.array([(result[name] - truths[name]) / result[f"{name}_std"] for name in truths])


def test_data_in_memory_gives_what_its_file_gives(tmp_path):
    u = particles(cycles=lambda time: 53 * time)
    expected = ldv.analyze(as_csv(u, tmp_path / "a.csv"), frequency=53)
    forms = [u, u.to_dataset(), u.to_dataframe(), {"t": u.time.values, "u": u.values}]
    result = ldv.analyze(forms, frequency=53)
    for name in ("mean_flow", "amplitude", "phase", "phase_std"):
        np.testing.assert_allclose(result[name], expected[name], rtol=1e-9)
    assert result.file.values.tolist() == [f"data in memory {k}" for k in (1, 2, 3, 4)]
    with pytest.raises(ValueError, match="DataArray"):
        ldv.analyze(u.values, frequency=53)


@pytest.mark.slow
def test_a_result_of_data_in_memory_is_drawn_and_saved(tmp_path):
    u = particles()
    result = copy.deepcopy(ldv.analyze([particles(2), u], reference=microphone())).isel(file=1)
    assert f"amplitude {result.amplitude:.4f}" in ldv.plot_diagnostic(result).get_suptitle()
    ldv.save_analysis(result, tmp_path)
    assert (tmp_path / "data in memory 2_diagnostic.png").exists()
    stored = ldv.open_result(tmp_path / "analysis.nc")
    assert ldv.summary(stored) == ldv.summary(result) and stored.gain.units == "(m/s)/Pa"
    with pytest.raises(ValueError, match="samples are not stored"):
        ldv.plot_diagnostic(stored)
    u += 1
    with pytest.raises(ValueError, match="no longer gives this result"):
        ldv.plot_diagnostic(result)


def test_a_reference_file_is_used_over_the_span_that_both_cover(tmp_path, capsys):
    u = particles(start=0, stop=4)
    files = as_csv(u, tmp_path / "u.csv"), as_csv(microphone(1, 1.0, 6), tmp_path / "p.csv")
    assert main(["analyze", files[0], "--reference-file", files[1], "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert np.abs(misses(found, phase=0.8, gain=0.125, reference_amplitude=4)).max() < 4
    assert found["n_samples"] == pytest.approx(int((u.time >= 1).sum()), abs=5)
    reading = " ".join(found["reading"])
    assert "share t = 0" in reading and "both cover" in reading and not found["warnings"]
    with pytest.raises(ValueError, match=r"the signal runs from .* they must overlap"):
        ldv.analyze(u, reference=microphone(1, 10, 12))
    with pytest.raises(ValueError, match=r"the reference, missing\.wav: no such file"):
        ldv.analyze(u, reference_file="missing.wav")


@pytest.mark.slow
def test_the_errors_of_the_gain_hold_when_the_reference_is_the_noisier():
    truths = {"gain": 0.125, "reference_amplitude": 4, "phase": 0.8}
    found = [
        misses(ldv.analyze(particles(seed), reference=microphone(seed, noise=1.5)), **truths)
        for seed in range(40)
    ]
    # The rms of 40 standard normal numbers is 1 ± 0.11. Without the reference's error it is 2.5.
    np.testing.assert_allclose(np.sqrt(np.mean(np.square(found), axis=0)), 1, atol=0.4)
    assert_share(np.abs(found).ravel() < 2, 0.954)


def test_a_trigger_has_no_gain_and_a_file_with_several_columns_needs_a_name(tmp_path):
    p = microphone()
    both = np.c_[p, 2 * (cycles_at(p.time) % 1 < 0.5)]
    wavfile.write(tmp_path / "a.wav", 700, (4000 * both).astype(np.int16))
    with pytest.raises(ValueError, match="reference"):
        ldv.analyze(particles(), reference_file=tmp_path / "a.wav")
    result = ldv.analyze(particles(), reference_file=tmp_path / "a.wav", reference=2)
    assert "gain" not in result and abs(misses(result, phase=0.8)) < 4


@pytest.mark.parametrize("ratio", [1.001, 1.02, 1.5])
def test_a_reference_of_another_frequency_is_named(ratio):
    with pytest.warns(ldv.FrequencyWarning, match="frequencies .* disagree") as caught:
        ldv.analyze(particles(cycles=lambda time: cycles_at(ratio * time)), reference=microphone())
    assert "refine" not in " ".join(str(warning.message) for warning in caught)


def test_start_and_stop_choose_the_samples_and_keep_the_clock():
    time = 100 + np.arange(3000) / 1000
    u = np.cos(2 * np.pi * 10.3 * time + 0.8) * (time > 100.7) * (time < 102.6)
    data = {"t": time, "u": u, "drive": np.cos(2 * np.pi * 10.3 * time + 0.5)}
    for arguments, phase in (({"frequency": 10.3}, 0.8), ({"reference": "drive"}, 0.3)):
        result = ldv.analyze(data, column="u", start=101, stop=102.5, **arguments)
        assert result.n_samples == 1501
        np.testing.assert_allclose([result.amplitude, result.phase], [1, phase], atol=1e-4)
    with pytest.raises(ValueError, match=r"got 0: the record runs from 100 to 102\.999 s"):
        ldv.analyze(data, column="u", frequency=10.3, stop=2)


def test_the_position_in_a_dantec_header_reaches_the_dataset_and_the_table(tmp_path):
    u, files = particles(cycles=lambda time: 53 * time), [tmp_path / "a.txt", tmp_path / "b.txt"]
    for z, path in zip((-2, 5), files, strict=True):
        header = f'DXEX v3\nrun.lda\n3:11:44 PM\n1.00 mm;0.00 mm;{z:.2f} mm\nRegion1\n"AT [ms]"\t'
        rows = np.c_[1e3 * u.time, u]
        np.savetxt(path, rows, "%.4f", "\t", header=header + '"LDA1 [m/s]"', comments="")
    result = ldv.analyze(files, frequency=53)
    np.testing.assert_allclose([result.x, result.z], [[1e-3, 1e-3], [-2e-3, 5e-3]])
    assert result.z.units == "m" and ldv.summary(result).splitlines()[-3].split()[1] == "z"


TONES, AMPLITUDES, PHASES = [315, 340, 504], np.array([0.3, 0.1, 0.2]), np.array([0.8, -2, 1.5])


def chord(time, amplitudes, phases, wander=0.0):
    angles = 2 * np.pi * np.outer(time + wander * np.sin(2 * time), TONES)
    return np.cos(angles + phases) @ amplitudes


@pytest.mark.parametrize("has_reference", [False, True])
def test_tones_are_fitted_together(has_reference):
    rng, wander = np.random.default_rng(5), 3e-4 * has_reference
    time, even = np.sort(rng.uniform(0, 2, 4000)), np.arange(8000) / 4000
    data = {"t": time, "u": 2 + chord(time, AMPLITUDES, PHASES, wander) + rng.normal(0, 0.05, 4000)}
    drive = chord(even, [2, 2, 1], 0, wander) + rng.normal(0, 0.01, 8000)
    reference = xr.DataArray(drive, {"time": even}) if has_reference else None
    result = ldv.analyze(data, tones=TONES, reference=reference, phase_bins=12)
    assert result.amplitude.dims == ("tone",) and not result.mean_flow.dims
    assert result.tone.values.tolist() == TONES
    assert np.abs(misses(result, amplitude=AMPLITUDES, phase=PHASES)).max() < 4
    # Only the noise is left in the errors and in the phase average, and not the other tones.
    np.testing.assert_allclose(result.amplitude_std, 0.05 * np.sqrt(2 / 4000), rtol=0.3)
    assert result.phase_bin_rms.max() < 0.08
    if has_reference:
        assert np.abs(misses(result, gain=AMPLITUDES / [2, 2, 1])).max() < 4


@pytest.mark.slow
def test_the_command_gives_a_row_and_a_figure_for_each_tone(tmp_path, capsys):
    time = np.arange(4000) / 4000
    u = chord(time, AMPLITUDES * [1, 0, 1], PHASES) + np.random.default_rng(1).normal(0, 0.1, 4000)
    np.savez(path := tmp_path / "a.npz", t=time, u=u)
    flags = ["--tones", "315,504", "--json", "--out", str(tmp_path / "out")]
    assert main(["analyze", str(path), *flags]) == 0
    printed, text = capsys.readouterr()
    for table in (pd.DataFrame(json.loads(printed)), pd.read_csv(tmp_path / "out/analysis.csv")):
        assert list(table.frequency) == [315, 504] and list(table.amplitude.round(1)) == [0.3, 0.2]
    stored = ldv.open_result(tmp_path / "out" / "analysis.nc")
    assert text == ldv.summary(stored) + "\n" and text.count("mean flow  ") == 1
    assert (tmp_path / "out" / "a_504Hz_diagnostic.png").exists()
    assert "at 504 Hz" in ldv.plot_diagnostic(stored.sel(tone=504)).get_suptitle()


@pytest.mark.slow
def test_tones_in_a_raw_record():
    known = {"sample_rate": 350e3, "fringe_spacing": 1e-6}
    flow = {"mean_flow": 0.05, "amplitude": 0.005, "phase": 0.8, "snr_db": 15}
    signal = ldv.doppler.simulate_record(30, frequency=500, seed=1, **known, **flow).signal.values
    angle = 2 * np.pi * 830 * np.arange(len(signal)) / 350e3 - 1
    signal = signal * np.exp(1j * 0.003 / (830 * 1e-6) * np.sin(angle))  # adds a second tone
    result = ldv.analyze({"signal": signal}, tones=[500, 830], **known)
    assert np.abs(misses(result, amplitude=[0.005, 0.003], phase=[0.8, -1])).max() < 4
    assert result.amplitude_std.max() < 2e-5 and abs(misses(result, mean_flow=0.05)) < 4
    scatter = result.burst_mean_flow.std() / result.burst_mean_flow_std.mean()
    assert 0.5 < scatter < 2  # the flow is steady, so the bursts differ only by their errors
    assert result.sizes["burst"] == result.n_bursts >= 28


def test_a_reference_with_another_date_is_shifted_by_it(tmp_path):
    """The reference starts 1 s later, so without its date the phase would be a quarter turn off."""
    time, start = np.arange(2000) / 1000, np.datetime64("2024-03-05T10:00:00", "ns")

    def dated(delay, phase):
        values = np.cos(2 * np.pi * 50.25 * (time + delay) + phase)
        dates = start + np.round(1e9 * (time + delay)).astype("m8[ns]")
        table = pd.DataFrame({"time": dates, "u": np.random.default_rng(1).normal(values, 0.01)})
        table.to_csv(tmp_path / f"{delay}.csv", index=False)
        return tmp_path / f"{delay}.csv"

    with pytest.warns(ldv.ReadingWarning, match="t = 0 is 1 s after the signal's"):
        result = ldv.analyze(dated(0, 0.8), reference_file=dated(1, 0))
    assert abs(result.phase - 0.8) < 4 * result.phase_std


def test_a_window_of_time_needs_a_clock():
    angle = np.random.default_rng(1).uniform(0, 6, 99)
    with pytest.raises(ValueError, match="start and stop need times"):
        ldv.analyze({"angle [rad]": angle, "u": np.cos(angle)}, phase_column=1, start=1)
