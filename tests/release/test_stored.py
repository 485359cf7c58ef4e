"""A dataset stored by a release opens whole. A later format adds files here, and leaves these."""

import json
import shutil
from importlib import metadata

import numpy as np
import pytest
import xarray as xr
from helpers import ROOT

import ldv
from ldv.cli import main
from ldv.studies import shared_noise, sweep
from ldv.support import storage
from ldv.support.release import VERSION

DATA = ROOT / "tests" / "data"


def test_a_table_of_format_1_opens_whole():
    stored = ldv.open_result(DATA / "0.1.0_tables.nc")
    cell = stored.sel(table="II", quantity="amplitude", snr_db=30, error=0.01)
    assert (cell.published, cell.much_greater) == (0.9, False)
    assert cell.computed == pytest.approx(0.390613, rel=1e-5)
    assert cell.verdict == "differs: contradicts its twin cell"
    assert (len(stored.variables), stored.frequency.units) == (12, "Hz")
    assert storage.parameters_of(stored)["coverage"] == 2


def test_an_analysis_of_format_1_opens_whole():
    """Two simulated raw records of 4 bursts each, and a file that failed."""
    stored = ldv.open_result(DATA / "0.1.0_analysis.nc")
    assert dict(stored.sizes) == {"file": 3, "burst": 8} and len(stored.variables) == 25
    np.testing.assert_allclose(stored.amplitude, [0.005, 0.005, np.nan], rtol=0.01)
    np.testing.assert_allclose(stored.burst_mean_flow, 0.05, rtol=0.01)
    assert list(stored.tone_detected) == [True, True, False]
    assert "no such file" in stored.error.values[2] and stored.burst_file[4] == "b.npy"
    assert storage.parameters_of(stored)["fringe_spacing"] == 1e-6


def test_an_analysis_with_harmonics_and_phase_bins_opens_whole():
    """Two simulated traces that follow a reference, and a file that failed."""
    stored = ldv.open_result(DATA / "0.2.0_analysis.nc")
    assert dict(stored.sizes) == {"file": 3, "harmonic": 2, "phase_bin": 4}
    assert len(stored.variables) == 32
    np.testing.assert_allclose(stored.frequency, [50, 53, np.nan], rtol=1e-6)
    np.testing.assert_allclose(stored.harmonic_amplitude[:2], [[0.5, 0.1]] * 2, atol=1e-3)
    assert stored.phase_bin_count[0].sum() == 2000
    assert f"amplitude  {stored.amplitude[0]:.5f} ± 0.00032 m/s" in ldv.summary(stored.isel(file=0))


def test_a_study_of_an_own_setup_opens_whole():
    stored = ldv.open_result(DATA / "0.2.0_own_setup.nc")
    assert len(stored.variables) == 30 and stored.n_samples.item() == 99
    assert stored.periods_needed[0, 0, 0] == pytest.approx(0.7971, abs=1e-4)


def test_a_checkpoint_of_format_1_resumes_and_only_for_its_own_settings(tmp_path, monkeypatch):
    """It holds the burst of 990 samples, from a sweep that was interrupted before that of 99."""
    settings = {"frequencies": [500], "amplitudes": [0.05], "velocity_ratios": [0.1, 1]}
    settings |= {"n_bursts": 20, "seed": 1}
    whole, project, computed = ldv.sweep_grid(**settings), shared_noise.project_noise, []

    def resume(**changes):
        computed.clear()
        shutil.copytree(DATA / "0.1.0_checkpoint", tmp_path, dirs_exist_ok=True)
        return ldv.sweep_grid(checkpoint_dir=tmp_path, **settings | changes)

    monkeypatch.setattr(sweep, "project_noise", lambda n, *a: computed.append(n) or project(n, *a))
    xr.testing.assert_allclose(resume(), whole, rtol=1e-9, atol=0)
    assert computed == [99]
    for changes in ({"seed": 2}, {"frequencies": [501]}, {"n_bursts": 21}, {"probe_length": 2e-4}):
        resume(**changes)
        assert len(computed) == 2
    monkeypatch.setattr(shared_noise, "project_noise", lambda *a: -project(*a))  # another method
    resume()
    assert len(computed) == 2


def test_a_campaign_of_channels_and_tones_opens_whole():
    """Two simulated files with u = 2 + drive/2 and v = drive/4, and a file that failed."""
    stored = ldv.open_result(DATA / "0.3.0_campaign" / "analysis.nc")
    sizes = {"file": 3, "channel": 2, "tone": 2, "harmonic": 2, "phase_bin": 4}
    assert dict(stored.sizes) == sizes and len(stored.variables) == 38
    np.testing.assert_allclose(stored.gain[:2], [[[0.5, 0.5], [0.25, 0.25]]] * 2, atol=3e-3)
    np.testing.assert_allclose(stored.z, [0.001, 0.002, np.nan])
    assert "no such file" in stored.error.values[2, 0]


def test_an_analysis_of_a_raw_record_and_the_study_of_the_duct_open_whole():
    raw = ldv.open_result(DATA / "0.3.0_raw_analysis.nc")
    assert dict(raw.sizes) == {"file": 1, "burst": 6} and len(raw.variables) == 27
    np.testing.assert_allclose(raw.burst_mean_flow, 0.05, rtol=0.01)
    duct = ldv.open_result(DATA / "0.3.0_duct.nc")
    assert len(duct.variables) == 12 and duct.true_error == pytest.approx(0.1027, abs=1e-4)


def test_a_dataset_names_the_code_that_made_it_not_what_was_once_installed(
    tmp_path, monkeypatch, capsys
):
    """An editable installation keeps its old metadata when its checkout is updated."""
    monkeypatch.setattr(metadata, "version", lambda name: "0.0.1")
    storage.save_result(xr.Dataset(), tmp_path / "new.nc", {})
    versions = json.loads(ldv.open_result(tmp_path / "new.nc").package_versions)
    with pytest.raises(SystemExit):
        main(["--version"])
    assert versions["ldv-compendium"] == capsys.readouterr().out.strip() == VERSION
