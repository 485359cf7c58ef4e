"""HDF5 beyond plain datasets: open files, soft links, user blocks, and MATLAB's version 7.3."""

import h5py
import numpy as np
import pytest
import xarray as xr
from samples import EVEN, assert_is_even
from writers import hdf5, mat, mat73, netcdf

import ldv


@pytest.mark.parametrize("write", [hdf5, mat73])
@pytest.mark.parametrize("mode", ["r", "r+"])
@pytest.mark.parametrize("locking", [None, False, True, "best-effort"])
def test_a_file_that_the_user_has_open_is_read_and_stays_open(save, write, mode, locking):
    path = save(write({"u": EVEN, "fs": 1e3}))
    with h5py.File(path, mode, locking=locking) as file:
        dataset = file["u"]
        np.testing.assert_array_equal(ldv.read(path), EVEN)
        np.testing.assert_array_equal(np.ravel(dataset), EVEN)


def test_a_file_that_xarray_has_open_is_analysed(save):
    path = save(netcdf({"u": EVEN}, fs=1e3))
    with xr.open_dataset(path, engine="h5netcdf") as dataset:
        assert ldv.analyze(path, frequency=50).amplitude == pytest.approx(0.5)
        np.testing.assert_array_equal(dataset.u, EVEN)


def linked(**links):
    """Two runs, of which the second holds EVEN at 1 kHz, and these soft links."""

    def write(stream):
        with h5py.File(stream, "w") as file:
            file["run1/u"], file["run1/fs"] = -EVEN, 500.0
            file["run2/u"], file["run2/fs"] = EVEN, 1e3
            for name, target in links.items():
                file[name] = h5py.SoftLink(target)

    return write


@pytest.mark.parametrize(
    ("links", "column"),
    [
        ({"speed": "/run2/u"}, "speed"),
        ({"u": "/run2/u"}, "u"),
        ({"run2/speed": "./u"}, "run2/speed"),
        ({"latest": "run2"}, "latest/u"),
        ({"best": "/latest/u", "latest": "/run2"}, "best"),
        ({"run2/again": "/run2", "lost": "/nowhere", "loop": "/loop"}, 2),
    ],
    ids=str,
)
def test_a_soft_link_names_a_column_and_adds_none(read, links, column):
    assert_is_even(read(linked(**links), column=column))
    with pytest.raises(ValueError, match="2 columns could be the signal"):
        read(linked(**links))


def test_a_soft_link_does_not_lead_into_another_file(read, tmp_path):
    (tmp_path / "other.h5").write_bytes(hdf5({"u": EVEN}))

    def write(stream):
        with h5py.File(stream, "w") as file:
            file["v"], file["fs"] = EVEN, 1e3
            file["other"] = h5py.ExternalLink(str(tmp_path / "other.h5"), "/")
            file["speed"] = h5py.SoftLink("/other/u")

    with pytest.raises(ValueError, match="matches 0 columns"):
        read(write, column="speed")


@pytest.mark.parametrize("size", [512, 4096])
@pytest.mark.parametrize("header", [b"", b"<rig>duct</rig>", b"t,u\n0,1\n1,2\n2,3\n3,4\n"])
def test_a_user_block_is_passed_over(read, size, header):
    def write(stream):
        with h5py.File(stream, "w", userblock_size=size) as file:
            file["u"], file["fs"] = EVEN, 1e3
        stream.seek(0)
        stream.write(header)

    assert_is_even(read(write))


def with_references(name, items, matlab_class=None):
    """A file of version 7.3, in which `name` refers to the `items`, as MATLAB stores cells."""

    def write(stream):
        stream.write(mat73({"fs": 1e3, "#refs#": dict(zip("abc", items, strict=False))}))
        with h5py.File(stream, "r+") as file:
            references = [[item.ref for item in file["#refs#"].values()]]
            file[name] = np.array(references, h5py.ref_dtype).T
            if matlab_class:
                file[name].attrs["MATLAB_class"] = matlab_class

    return write


def test_cells_of_version_7_3_are_named_as_those_of_older_versions(read):
    items = [-EVEN, EVEN, "a remark"]
    for content in (
        mat({"fs": 1e3, "runs": np.array(items, object)}),
        with_references("runs", items, b"cell"),
    ):
        assert_is_even(read(content, column="runs.2"), unit="a.u.")
    assert_is_even(read(with_references("u", [EVEN], b"cell")))


def test_several_structs_of_version_7_3_are_numbered(read):
    assert_is_even(read(with_references("runs/u", [-EVEN, EVEN]), column="runs.2.u"))


@pytest.mark.parametrize(("stored", "wanted"), [("f8", "c16"), ("f4", "c8"), ("i2", "c8")])
def test_a_complex_array_of_version_7_3_is_i_and_q(save, stored, wanted):
    pairs = np.zeros(400, [("real", stored), ("imag", stored)])
    signal = np.rint(1000 * np.exp(0.3j * np.arange(400)))
    pairs["real"], pairs["imag"] = signal.real, signal.imag
    found = ldv.read(save(mat73({"z": pairs, "fs": 1e3})))
    assert found.dtype == wanted
    np.testing.assert_array_equal(found, signal)
