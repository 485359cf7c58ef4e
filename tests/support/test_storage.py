import json
import re

import numpy as np
import pytest
import xarray as xr
from helpers import python

import ldv
from ldv.support import storage

BOUND = ldv.crb([10, 20], frequency=1, sample_rate=9, amplitude=1, noise_std=1)


def test_round_trip_keeps_values_and_provenance(tmp_path):
    storage.save_result(BOUND, tmp_path / "a.nc", {"seed": 2**100, "n": np.arange(2), "x": None})
    stored = ldv.open_result(tmp_path / "a.nc")
    xr.testing.assert_identical(stored.drop_attrs(deep=False), BOUND)
    assert stored.seed == str(2**100)
    assert storage.parameters_of(stored) == {"seed": 2**100, "n": [0, 1], "x": None}
    assert json.loads(stored.package_versions)["numpy"] == np.__version__


@pytest.mark.parametrize(
    ("attrs", "message"), [({"format_version": 99}, "upgrade"), ({}, "no format")]
)
def test_foreign_files_are_refused(tmp_path, attrs, message):
    BOUND.assign_attrs(attrs).to_netcdf(tmp_path / "a.nc", engine="h5netcdf")
    with pytest.raises(ValueError, match=message):
        ldv.open_result(tmp_path / "a.nc")


def test_a_variable_without_units_is_refused(tmp_path):
    with pytest.raises(ValueError, match="missing on x"):
        storage.save_result(BOUND.assign(x=1), tmp_path / "a.nc", {})


def test_an_interrupted_write_leaves_the_old_file(tmp_path):
    path = tmp_path / "a.txt"
    path.write_text("old", encoding="utf-8")
    with pytest.raises(KeyboardInterrupt), storage.atomic(path) as scratch:
        scratch.write_text("half", encoding="utf-8")
        raise KeyboardInterrupt
    assert [file.read_text(encoding="utf-8") for file in tmp_path.iterdir()] == ["old"]


def test_a_full_disk_is_a_clean_error_and_leaves_the_old_file(tmp_path):
    pytest.importorskip("resource")
    (tmp_path / "a.nc").write_text("old", encoding="utf-8")
    script = """
import pathlib, resource, ldv
from ldv.support import storage
bound = ldv.crb(range(3, 9000), frequency=1, sample_rate=9, amplitude=1, noise_std=1)
resource.setrlimit(resource.RLIMIT_FSIZE, (5000, 5000))
storage.save_result(bound, pathlib.Path("a.nc"), {})
"""
    done = python("-c", script, cwd=tmp_path)
    assert done.returncode == 1 and re.search(r"\nOSError: .*: 'a.nc'\n$", done.stderr)
    assert [file.read_text(encoding="utf-8") for file in tmp_path.iterdir()] == ["old"]
