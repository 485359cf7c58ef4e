"""Data in memory are read as a file is, and `ldv.read` loses nothing on the way."""

from decimal import Decimal
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from samples import DANTEC, EVEN, SPEED, TIME, assert_is_even, even, text
from writers import npz

import ldv

T = np.arange(400) / 1000
MM = 1e3 * EVEN
IN_MM = {"units": "mm/s"}
DURATIONS = pd.to_timedelta(np.arange(400), "ms")


def with_attrs(data, **attrs):
    data.attrs.update(attrs)
    return data


DATA = {
    "DataArray": xr.DataArray(MM, {"time": T}, attrs=IN_MM),
    "times in ms": xr.DataArray(EVEN, {"t": ("t", np.arange(400), {"units": "ms"})}),
    "durations": xr.DataArray(EVEN, {"when": DURATIONS}),
    "a rate": xr.DataArray(EVEN, attrs={"fs": 1000, "history": [1, "a"], "tools": {}}),
    "other coordinates": xr.DataArray(EVEN, {"time": T, "w": ("time", MM), "run": "a"}, "time"),
    "named channels": xr.DataArray([EVEN, MM], {"channel": ["u", "p"], "time": T}),
    "Dataset": xr.Dataset({"u": ("time", MM, IN_MM), "p": ("time", MM)}, {"time": T}),
    "columns": pd.DataFrame({"t [ms]": 1e3 * T, "note": "ok", "u [mm/s]": MM}),
    "index": pd.DataFrame({"u": EVEN}, pd.Index(T, name="time")),
    "index that is a column too": pd.DataFrame({"t": T, "u": EVEN}).set_index("t", drop=False),
    "index of durations": with_attrs(pd.DataFrame({"u": MM}, DURATIONS), units={"u": "mm/s"}),
    "time zone": pd.Series(EVEN, pd.Timestamp(0, tz="Asia/Tokyo") + DURATIONS),
    "Series": with_attrs(pd.Series(MM, name="u"), fs=1000, **IN_MM),
    "nullable and text": pd.DataFrame({"t": T.astype(str), "u": pd.array(EVEN, "Float64")}),
    "dates as text": {"time": list(map(str, np.datetime64(0, "ms") + np.arange(400))), "u": EVEN},
    "lists": {"t": T.tolist(), "u": EVEN.tolist(), "note": None},
    "nested": {"run": {"u": MM}, "settings": {"fs": 1e3, "units": "mm/s"}},
    "dict of Series": {"t": pd.Series(T), "u": pd.Series(EVEN)},
    "dict of DataArrays": {
        "u": xr.DataArray(EVEN, {"time": T}),
        "p": xr.DataArray(MM, {"time": 2 * T}),
    },
}


@pytest.mark.parametrize("name", DATA)
def test_data_in_memory(read, name):
    assert_is_even(read(DATA[name]))
    np.testing.assert_array_equal(MM, 1e3 * EVEN)  # converting its unit must not change it


def test_an_index_without_a_name_is_a_time_or_a_counter(read):
    assert_is_even(read(pd.DataFrame({"u": EVEN, "p": MM}, T), "taken as s"))
    rows = np.delete(np.arange(400), [7, 9])
    assert_is_even(read(pd.DataFrame({"u": EVEN}).iloc[rows], sample_rate=1000), rows=rows)
    with pytest.raises(ValueError, match="no time column"):
        read(pd.DataFrame({"u": EVEN}))


@pytest.mark.parametrize(
    "convert",
    [np.ma.masked_equal, lambda u, lost: pd.Series(u, dtype="Float64").replace(lost, pd.NA)],
    ids=["masked", "NA"],
)
def test_missing_values_are_dropped(read, convert):
    data = read({"t": T, "u": convert(np.r_[9.0, EVEN[1:]], 9.0)}, "1 values")
    assert_is_even(data, rows=slice(1, None))


def far_clock():
    times = (Decimal(f"{t:.6f}") + Decimal("1700000000.123456789") for t in TIME)
    return "time,u\n" + "".join(map("{},{}\n".format, times, SPEED))


FILES = {
    "Dantec": text(DANTEC, "{n}\t{ms}\t12.5\t{v}"),
    "far clock": far_clock(),
    "a lost row": even("fs: 1000\nt0: -0.25\np [Pa]\n", "{v}").replace(f"{EVEN[3]:.7f}", "NaN", 1),
    "dates": even("time,u\n", "2024-02-01T12:00:0{t},{v}"),
}


@pytest.mark.parametrize("name", FILES)
def test_read_loses_nothing(read, save, recwarn, name):
    warns = "1 cells" if name == "a lost row" else None
    one = read(FILES[name], warns)
    array = ldv.read(save(FILES[name]))
    assert [type(each.message) for each in recwarn] == ([ldv.DataWarning] if warns else [])
    recwarn.clear()
    assert (array.dims, array.time.units, array.units) == (("time",), "s", one.signal.unit)
    two = read(array)
    a, b = one.signal, two.signal
    np.testing.assert_array_equal(a.values, b.values)
    shifted = b.time + float(b.axis.origin - a.axis.origin)
    np.testing.assert_allclose(shifted, a.time, rtol=0, atol=1e-15)
    for attribute in ("nyquist", "resolution", "is_complete", "date"):
        assert getattr(a.axis, attribute) == getattr(b.axis, attribute)
    np.testing.assert_array_equal(one.transit, two.transit)
    assert (a.unit, one.position) == (b.unit, two.position)


def test_a_far_clock_keeps_its_digits_when_it_is_cut(read, save):
    origin = read(ldv.read(save(far_clock()))[5:]).signal.axis.origin
    assert abs(origin - Fraction("1700000000.123456789") - Fraction(f"{TIME[5]:.6f}")) < 1e-15


def test_a_raw_record_can_be_read_first(read, save):
    real = ldv.read(save(npz({"u": EVEN, "fs": 1e3})))
    np.testing.assert_array_equal(read(real, is_raw=True).signal.values, EVEN)
    pair = ldv.read(save(npz({"a": EVEN, "b": MM, "fs": 1e3})), column="a,b")
    np.testing.assert_array_equal(read(pair, is_raw=True).signal.values, EVEN + 1j * MM)


def test_read_names_the_file_and_the_keyword(save):
    with pytest.raises(ValueError, match=r"file.dat: no time column .* pass sample_rate or"):
        ldv.read(save(npz({"u": EVEN})))


@pytest.mark.parametrize("clock", [{"fs": 1e3}, {"t": T}], ids=["rate", "times"])
def test_a_part_of_a_channel_keeps_its_times(read, clock):
    data = read({"u": EVEN} | clock)
    assert_is_even(data.take(data.signal.axis.between(0.1, 0.3)), rows=slice(100, 301))
    assert_is_even(data.take(np.array([3, 7, 9])), rows=[3, 7, 9])


@pytest.mark.parametrize("labelled", [(), ("time",), ("time", "x", "y")])
def test_an_array_of_three_dimensions_is_refused_with_its_shape(read, labelled):
    coords = {"time": T, "x": np.cos(np.arange(5)), "y": np.arange(6.0)}
    array = xr.DataArray(np.ones((400, 5, 6)), {k: coords[k] for k in labelled}, list(coords), "u")
    for data in (array, array.to_dataset(), bytes(array.to_netcdf(engine="h5netcdf"))):
        with pytest.raises(ValueError, match=r"for their shape: u \(400, 5, 6\)"):
            read(data)
    with pytest.raises(ValueError, match=r"matches 0 columns.*shape: u \(400, 5, 6\)"):
        read(array.to_dataset().assign(w=("time", EVEN)), column="u")
