"""A key that could mean something else needs corroboration, and the more definite source holds."""

import warnings

import numpy as np
import pytest
from samples import EVEN, assert_is_even, even
from writers import hdf5, mat, netcdf, npz, xlsx

import ldv

T = np.arange(400) / 1000


def as_text(keys):
    return even("".join(f"# {key} = {value}\n" for key, value in keys.items()) + "u\n", "{v}")


# The same keys beside a signal u: as lines of a header, as scalars and as attributes.
CARRIERS = {
    "text": as_text,
    "mat": lambda keys: mat({"u": EVEN} | keys),
    "attributes": lambda keys: hdf5({"u": (EVEN, keys)}),
    "dict": lambda keys: {"u": EVEN} | keys,
}


@pytest.mark.parametrize("carrier", CARRIERS)
@pytest.mark.parametrize(
    ("keys", "start"),
    [
        ({"fs": 1000, "T0": 293.15}, None),
        ({"dt": 0.001, "T_0": 20.5}, None),
        ({"fs": 1000, "T_start": 21.3}, None),
        ({"fs": 1000, "x_origin": 0.0125}, None),
        ({"dt": 0.001, "xStart": 0.0125}, None),
        ({"fs": 1000, "t_0": 20.5}, None),
        ({"dt": 0.001, "HOffset": 0.0125}, None),
        ({"fs": 1000, "t0": 0.0125}, 0.0125),
        ({"dt": 0.001, "t0": 20.5}, 20.5),
        ({"fs": 1000, "T0_ms": 12.5}, 0.0125),
        ({"fs": 1000, "start_time": 20.5}, 20.5),
        ({"XIncrement": 0.001, "XOrigin": -0.0125}, -0.0125),
        ({"Tinterval": 0.001, "Tstart": -0.0125}, -0.0125),
        ({"tInc": 0.001, "Tstart": 0.005}, 0.005),
    ],
    ids=str,
)
def test_a_start_needs_corroboration(read, carrier, keys, start):
    data = read(CARRIERS[carrier](keys), "left aside" if start is None else None)
    assert_is_even(data, start or 0)


@pytest.mark.parametrize("step", ["fs = 1000", "dt = 0.001", "Delta_X = 0.001", "tInc = 0.001"])
def test_a_start_that_release_0_2_used_is_used_still_or_draws_a_warning(save, step):
    keys = "t0 T0 T_0 Tstart t_start XStart TimeStart StartTime wf_start_offset XOrigin XOrg XZERO"
    for key in [*keys.split(), "HOffset"]:
        with warnings.catch_warnings(record=True, action="always") as caught:
            first = ldv.read(save(even(f"{step}\n{key} = 0.25\nu\n", "{v}"))).time[0]
        assert (first == 0.25) != any(key in str(each.message) for each in caught), key


@pytest.mark.parametrize("key", ["x0", "start"])
def test_a_place_or_an_index_draws_only_a_note(read, key):
    data = read({"u": EVEN, "fs": 1000, key: 12})
    assert_is_even(data)
    assert any(f"left aside: {key}" in note for note in data.log.notes)


@pytest.mark.parametrize("carrier", CARRIERS)
@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"fs": 1000, "dt": 0.25}, "fs = 1000 and dt = 0.25"),
        ({"rate": 3.5, "sampleRateHz": 1000}, "sampleRateHz = 1000 and rate = 3.5"),
        ({"fs_kHz": 1, "x_increment": 0.5, "x_origin": 0.0125}, "two sample rates"),
        ({"fs": 1000, "t0": 20.5}, "left aside: t0 = 20.5"),
    ],
    ids=str,
)
def test_what_is_outranked_draws_a_warning(read, carrier, keys, message):
    assert_is_even(read(CARRIERS[carrier](keys), message))


def test_a_unit_beside_the_value_decides(read):
    assert_is_even(read(hdf5({"u": EVEN, "fs": 1e3, "t0": (5.0, {"units": "degC"})})))
    assert_is_even(read(hdf5({"u": EVEN, "fs": 1e3, "T0": (5.0, {"units": "s"})})), 5)
    with pytest.raises(ValueError, match="no time column"):
        read({"u": EVEN, "x_increment": 0.5, "x_units": "mm"})


@pytest.mark.parametrize(
    "content",
    [
        even("Sample rate,2000\nt,u\n", "{t},{v}"),
        npz({"t": T, "u": EVEN, "fs": 350e3}),
        netcdf({"time": (T, {"units": "s"}), "u": (EVEN, {"dt": 0.1})}),
        mat({"u": EVEN, "fs": 350e3, "timing": {"t": T}}),
    ],
    ids=["text", "npz", "netcdf", "a struct of times"],
)
def test_times_outrank_a_rate(read, content):
    assert_is_even(read(content, "runs at 1000 Hz.*the times are used"))


def test_a_rate_that_changes_the_customary_unit_of_time_says_so(read):
    assert_is_even(read({"t": 1e3 * T + 0.5, "u": EVEN, "fs": 1e3}, "in ms, as the sample"), 5e-4)


@pytest.mark.parametrize(
    ("name", "general", "unit"),
    [
        ("u", "mm", "m/s"),
        ("u", "Pa", "m/s"),
        ("probe", "mm", "a.u."),
        ("displacement", "mm", "mm"),
        ("probe", "Pa", "Pa"),
    ],
)
def test_a_unit_for_the_whole_file_must_fit_the_signal(read, name, general, unit):
    warns = None if unit == general else f"left aside: units = {general}"
    assert_is_even(read(even(f"# units: {general}\nt,{name}\n", "{t},{v}"), warns), unit=unit)
    assert_is_even(read(netcdf({"time": T, name: EVEN}, units=general), warns), unit=unit)


def test_a_title_outranks_the_unit_for_the_whole_file(read):
    assert_is_even(read(even("Units,mm/s\nt,u [m/s]\n", "{t},{v}"), "although Units = mm/s"))
    assert_is_even(read(hdf5({"t": T, "u": (EVEN, {"units": "m/s", "position_units": "mm"})})))
    assert_is_even(read(hdf5({"t": T, "u": (EVEN, {"probe_units": "Pa"})}), "Pa is not applied"))


@pytest.mark.parametrize("title", ["T", "T [°C]", "T1"])
def test_a_temperature_is_no_clock(read, title):
    warmth = 20 + (T if "°C" in title else np.cos(900 * T))
    assert_is_even(read({title: warmth, "u": EVEN, "fs": 1e3}))


def test_a_wave_is_no_clock_whatever_its_name(read):
    assert_is_even(read(hdf5({"time_data": (EVEN, {"sample_freq": 1e3})})), unit="a.u.")


def test_a_hidden_sheet_is_left_aside(read):
    run = [["t", "u"], *zip(T, EVEN, strict=True)]
    old = [["t", "u"], *zip(2 * T, -EVEN, strict=True)]
    data = read(xlsx(run=run, hidden=[["Units", "mm/s"]]))
    assert_is_even(data)
    assert any("left aside: Units = mm/s" in note for note in data.log.notes)
    assert_is_even(read(xlsx(run=run, hidden=old)))
    assert_is_even(read(xlsx(run=old, hidden=run), column="hidden.u"))
    read(xlsx(run=run, old=[["Units", "mm/s"]]), "is taken to hold for the data")


@pytest.mark.parametrize(
    ("lines", "position"),
    [
        ("0.00 mm;1.50 mm;-2.00 mm\nRegion1\n", (0, 0.0015, -0.002)),
        ("0,00 mm;1,50 mm;-2,00 mm\t\t\nRegion1\n", (0, 0.0015, -0.002)),
        ("Region1\n1;-658.00 mm;-946.00 mm;-358.00 mm\n", (-0.658, -0.946, -0.358)),
    ],
    ids=["v3", "decimal commas", "v7"],
)
@pytest.mark.parametrize("mark", ["\t", ",", ";"])
def test_dantec_gives_the_position(save, lines, position, mark):
    head = "DXEX v3\nC:\\a.lda\n3:11:46 PM\n" + lines + mark.join(['"Row#"', "AT [s]", "LDA1\n"])
    found = ldv.read(save(even(head, mark.join(["{n}", "{t}", "{v}"]))))
    assert (found.x, found.y, found.z, found.z.units) == (*position, "m")
    np.testing.assert_allclose(found, EVEN, atol=1e-7)


def test_several_positions_in_one_file_are_no_position(read):
    parts = (even(f"0 mm;{k} mm\nt\tu\n", "{t}\t{v}", rows=range(k, k + 200)) for k in (0, 200))
    assert read("".join(parts), "several positions").position == {}
