"""A dataset stored by a release opens whole. A later format adds files here, and leaves these."""

import numpy as np
import pytest
from helpers import ROOT

import ldv
from ldv.studies import shared_noise
from ldv.support import storage

DATA = ROOT / "tests" / "data"


def test_a_table_of_format_1_opens_whole():
    stored = ldv.open_result(DATA / "format_1.nc")
    cell = stored.sel(table="II", quantity="amplitude", snr_db=30, error=0.01)
    assert (cell.published, cell.much_greater) == (0.9, False)
    assert cell.computed == pytest.approx(0.390613, rel=1e-5)
    assert cell.verdict == "differs: contradicts its twin cell"
    assert (len(stored.variables), stored.frequency.units) == (12, "Hz")
    assert storage.parameters_of(stored)["coverage"] == 2


def test_an_analysis_of_format_1_opens_whole():
    """Two simulated raw records of 4 bursts each, and a file that failed."""
    stored = ldv.open_result(DATA / "format_1_analysis.nc")
    assert dict(stored.sizes) == {"file": 3, "burst": 8} and len(stored.variables) == 25
    np.testing.assert_allclose(stored.amplitude, [0.005, 0.005, np.nan], rtol=0.01)
    np.testing.assert_allclose(stored.burst_mean_flow, 0.05, rtol=0.01)
    assert list(stored.tone_detected) == [True, True, False]
    assert "no such file" in stored.error.values[2] and stored.burst_file[4] == "b.npy"
    assert storage.parameters_of(stored)["fringe_spacing"] == 1e-6


def test_a_checkpoint_of_format_1_holds_what_a_sweep_computes_today():
    """From an interrupted sweep: 500 Hz, 0.05 m/s, velocity ratios 0.1 and 1, 20 bursts, seed 1."""
    [stored] = (DATA / "format_1_checkpoint").glob("sweep-*/1-0.npy")
    seed = np.random.SeedSequence(1, spawn_key=(1, 0))
    today = shared_noise.project_noise(990, 20, [500.0], 350e3, seed)
    np.testing.assert_allclose(np.load(stored), today, rtol=1e-9)
