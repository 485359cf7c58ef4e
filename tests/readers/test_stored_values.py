"""What changes the stored values or their times is applied in full, or refused with the cause."""

import io
import re
import zipfile

import h5py
import numpy as np
import pytest
import xarray as xr
from samples import EVEN, assert_is_even
from writers import hdf5, npz, tdms_segments, xlsx

T = np.arange(400) / 1000
PACKED = np.int32(np.rint(1e7 * (EVEN - 1)))
NOON = np.datetime64("2024-01-31T12:00:00.000")


@pytest.mark.parametrize(
    ("stored", "attrs"),
    [
        (PACKED, {"scale_factor": "1e-7", "add_offset": b"1"}),
        (PACKED, {"ScaleFactor": [1e-7], "AddOffset": 1}),
        (np.c_[-PACKED, PACKED], {"scale_factor": [5.0, 1e-7], "add_offset": 1.0}),
        (np.c_[-PACKED, PACKED].T, {"scale_factor": "5, 1e-7", "add_offset": [0, 1]}),
    ],
    ids=["text", "other spelling", "for each column", "for each row"],
)
def test_packing_is_applied_in_full(read, stored, attrs):
    assert_is_even(
        read(hdf5({"u": (stored, attrs | {"fs": 1e3, "units": "m/s"})}), column=stored.ndim)
    )


@pytest.mark.parametrize("scale", ["1/1000", [1.0, 2.0, 3.0], np.nan])
def test_packing_that_cannot_be_applied_refuses_only_its_own_column(read, scale):
    content = hdf5({"t": T, "u": EVEN, "w": (PACKED, {"scale_factor": scale})})
    with pytest.raises(ValueError, match='"w" has the scale_factor'):
        read(content, column="w")
    assert_is_even(read(content, column="u"))


def test_a_scale_of_unknown_meaning_is_named(read):
    read(hdf5({"t": T, "u": (PACKED, {"gain": 1e-7})}), "gain = 1e-07 is not applied")
    read(npz({"t": T, "u": PACKED, "scale_factor": 1e-7}), "scale_factor = 1e-07 is not applied")


def virtual(second):
    """u, whose later half is in the file `second`, or nowhere."""
    with h5py.File(stream := io.BytesIO(), "w") as file:
        file["t"], file["parts/a"], file["parts/b"] = T, EVEN[:200], EVEN[200:]
        layout = h5py.VirtualLayout((400,), float)
        layout[:200] = h5py.VirtualSource(".", "parts/a", (200,))
        if second:
            layout[200:] = h5py.VirtualSource(second, "parts/b", (200,))
        file.create_virtual_dataset("u", layout)
    return stream.getvalue()


def test_a_virtual_dataset_must_lie_wholly_in_its_file(read):
    assert_is_even(read(virtual(".")))
    for second in ("other.h5", None):
        with pytest.raises(ValueError, match="is virtual"):
            read(virtual(second))


@pytest.mark.parametrize("gap", [0, 150])
@pytest.mark.parametrize(
    "start",
    [
        lambda ms: {"wf_start_offset": 0.5 + ms / 1e3, "wf_start_time": NOON},
        lambda ms: {"wf_start_offset": 0.5, "wf_start_time": NOON + ms},
    ],
    ids=["offsets", "dates"],
)
def test_each_tdms_segment_starts_at_its_own_time(read, start, gap):
    starts = (100 + gap) * np.arange(4)
    properties = [{"wf_increment": 1e-3} | start(ms) for ms in starts]
    signal = read(tdms_segments(np.split(EVEN, 4), properties)).signal
    expected = 0.5 + np.add.outer(starts, np.arange(100)).ravel() / 1e3
    np.testing.assert_allclose(float(signal.axis.origin) + signal.time, expected, atol=2e-6, rtol=0)


def test_tdms_segments_that_repeat_their_properties_follow_each_other(read):
    same = {"wf_increment": 1e-3, "wf_start_offset": 0.5}
    assert_is_even(read(tdms_segments(np.split(EVEN, 4), [same, same, {}, same])), 0.5)
    for change in ({"wf_increment": 2e-3}, {"unit_string": "mV"}):
        with pytest.raises(ValueError, match=f"changes its {next(iter(change))} at row 200"):
            read(tdms_segments(np.split(EVEN, 2), [same | {"unit_string": "V"}, change]))


def test_a_tdms_offset_that_only_later_segments_set_is_theirs(read):
    properties = [{"wf_increment": 1e-3}, {"wf_start_offset": 0.2}]
    assert_is_even(read(tdms_segments(np.split(EVEN, 2), properties)))


def with_far_cell(cell, dimension):
    """A workbook with one more cell in its last possible row."""
    plain = zipfile.ZipFile(io.BytesIO(xlsx(run=[["t", "u"], *zip(T, EVEN, strict=True)])))
    with zipfile.ZipFile(stream := io.BytesIO(), "w") as archive:
        for name in plain.namelist():
            content = re.sub(rb"<dimension[^>]*>", dimension, plain.read(name))
            far = b'<row r="1048576">' + cell + b"</row></sheetData>"
            archive.writestr(name, content.replace(b"</sheetData>", far))
    return stream.getvalue()


@pytest.mark.parametrize("corner", [b"", b"B401", b"XFD1048576"])
def test_a_sheet_is_as_large_as_its_values(read, corner):
    dimension = corner and b'<dimension ref="A1:' + corner + b'"/>'
    assert_is_even(read(with_far_cell(b'<c r="XFD1048576" s="0"/>', dimension)))
    with pytest.raises(ValueError, match="as far as column 16384 and row 1048576"):
        read(with_far_cell(b'<c r="XFD1048576"><v>1</v></c>', dimension))


@pytest.mark.parametrize(("stored", "meant", "word"), [("u2", "i2", "false"), ("i2", "u2", "true")])
@pytest.mark.parametrize("order", "<>")
def test_unsigned_decides_the_sign_as_in_xarray(read, stored, meant, word, order):
    bits = (np.arange(400) * 163).astype("u2")
    attrs = {"_Unsigned": word, "scale_factor": 0.5, "_FillValue": bits.view(stored)[300]}
    decoded = xr.decode_cf(xr.Dataset({"u": ("time", bits.view(stored), attrs)})).u.values
    assert np.isnan(decoded[300]) and (np.nanmin(decoded) < 0) == (meant == "i2")
    values = bits.view(stored).astype(order + stored)
    for mark in (bits.view(stored)[300], int(bits.view("i2")[300]), int(bits[300])):
        content = hdf5({"t": T, "u": (values, attrs | {"_FillValue": mark})})
        found = read(content, "1 values .* are missing").signal.values
        np.testing.assert_array_equal(found, np.delete(decoded, 300))
