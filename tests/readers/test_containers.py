"""Binary formats: their structure, their attributes and their limits."""

import tracemalloc

import numpy as np
import pytest
from samples import EVEN, assert_is_even
from writers import hdf5, mat, mat73, matlab_object, netcdf, npz, tdms, wav, xlsx

import ldv
from ldv_lab.readers import table

T = np.arange(400) / 1000
DATES = np.datetime64("2024-02-01T23:59:59.750") + np.arange(400)
MM = 1e3 * EVEN
WAVEFORM = {"wf_increment": 1e-3, "wf_start_offset": 0.5, "unit_string": "mm/s"}


def rows(*columns):
    return list(zip(*(column.tolist() for column in columns), strict=True))


# name: (content, start, options)
TREES = {
    "nested": ({"day": {"run": {"t": T, "u": EVEN}}, "note": "x"}, 0, {}),
    "own rate": (
        {"cal": {"u": -EVEN, "fs": 2e3}, "run": {"u": EVEN, "fs": 1e3}},
        0,
        {"column": "run.u"},
    ),
    "own clock": (
        {"cal": {"u": -EVEN, "t": 2 * T}, "run": {"u": EVEN, "t": T}},
        0,
        {"column": "run/u"},
    ),
    "own rate before another's clock": (
        {"cal": {"u": -EVEN, "t": 2 * T}, "run": {"u": EVEN, "fs": 1e3}},
        0,
        {"column": "run.u"},
    ),
    "the shorter": (
        {"a": {"u": np.ones(900), "fs": 2e3}, "b": {"u": EVEN, "dt": 1e-3}},
        0,
        {"column": "b.u"},
    ),
    "the nearer rate": ({"fs": 2e3, "run": {"u": EVEN, "fs": 1e3}}, 0, {}),
    "a clock above": ({"time": T, "signals": {"u": EVEN}}, 0, {}),
    "settings": ({"u": MM, "params": {"fs": 1e3, "t0": 0.5, "units": "mm/s"}}, 0.5, {}),
    "units by name": ({"u": MM, "u_units": "mm/s", "t": 1e3 * T, "t_unit": "ms"}, 0, {}),
    "a velocity beside a longer sound": ({"u": EVEN, "t": T, "mic": np.ones(900)}, 0, {}),
}
FILES = {
    f"{write.__name__}, {name}": (lambda write=write, tree=tree: write(tree), *rest)
    for write in (hdf5, mat, mat73)
    for name, (tree, *rest) in TREES.items()
} | {
    "version 4": (
        lambda: mat({"u": EVEN, "Tinterval": 1e-3, "Tstart": -0.1}, format="4"),
        -0.1,
        {},
    ),
    "compressed": (lambda: mat({"s": {"a": "x", "u": EVEN, "t": T}}, do_compression=True), 0, {}),
    "objects": (lambda: mat({"t": T, "u": EVEN}) + matlab_object("a") + matlab_object("b"), 0, {}),
    "several structs": (
        lambda: mat({"run": np.array([(-EVEN, 2e3), (EVEN, 1e3)], [("u", "O"), ("fs", "O")])}),
        0,
        {"column": "run.2.u"},
    ),
    "attributes": (lambda: hdf5({"u": (MM, {"Sample Rate (kHz)": 1, "unit": b"mm/s"})}), 0, {}),
    "records": (lambda: hdf5({"log": np.rec.fromarrays([T, EVEN], names="t,u")}), 0, {}),
    "a matrix": (lambda: hdf5({"m": (np.c_[T, MM], {"units": ["s", "mm/s"]})}), 0, {}),
    "units outrank": (
        lambda: netcdf({"time": T, "u": (EVEN, {"original_units": "mm/s", "units": "m/s"})}),
        0,
        {},
    ),
    "a unit for the file": (lambda: netcdf({"time": T, "u": MM}, units="mm/s"), 0, {}),
    "classic": (lambda: netcdf({"u": MM}, "scipy", units="mm/s", sample_rate=1000), 0, {}),
    "days": (
        lambda: netcdf({"time": (T / 86400, {"units": "d since 2020-1-1"}), "u": EVEN}),
        0,
        {},
    ),
    "dates": (lambda: netcdf({"time": DATES, "u": EVEN}), 0.75, {}),
    "packed": (
        lambda: netcdf(
            {
                "time": T,
                "u": (
                    np.int32(np.rint(1e7 * (EVEN - 1))),
                    {"scale_factor": 1e-7, "add_offset": 1.0},
                ),
            }
        ),
        0,
        {},
    ),
    "TDMS": (lambda: tdms({"probe": (MM, WAVEFORM)}), 0.5, {}),
    "TDMS, two rates": (
        lambda: tdms({"a": (MM, WAVEFORM | {"wf_increment": 1}), "b": (MM, WAVEFORM)}),
        0.5,
        {"column": "b"},
    ),
    "TDMS, times": (lambda: tdms({"time": T, "u": EVEN}), 0, {}),
    "Excel": (lambda: xlsx(a=[["Run 7"], [], ["t", "u"], ["s", "mm/s"], *rows(T, MM)]), 0, {}),
    "Excel, dates": (lambda: xlsx(a=[["time", "u"], *rows(DATES, EVEN)]), 0.75, {}),
    "Excel, settings": (
        lambda: xlsx(info=[["Sample rate", 1, "kHz"]], empty=[], run=[["u"], *rows(EVEN)]),
        0,
        {},
    ),
    "Excel, sheets": (
        lambda: xlsx(a=[["t", "u"], *rows(2 * T, MM)], b=[["t", "u"], *rows(T, EVEN)]),
        0,
        {"column": "b.u"},
    ),
}


@pytest.mark.parametrize("name", FILES)
def test_containers(read, name):
    write, start, options = FILES[name]
    assert_is_even(read(write(), **options), start)


@pytest.mark.parametrize("write", [hdf5, mat, mat73])
def test_a_struct_never_gets_the_rate_of_another(read, write):
    with pytest.raises(ValueError, match=r"no time column found.*: pass sample_rate"):
        read(write({"cal": {"u": EVEN, "fs": 2e3}, "run": {"u": EVEN}}), column="run.u")
    read(write({"cal": {"fs": 2e3}, "u": EVEN}), "cal.fs = 2000.0 is taken to hold for u")


def test_what_is_left_out_is_said(read):
    read(mat({"t": T, "u": EVEN}) + matlab_object("units"), "units is a MATLAB object")
    read(npz({"t": T, "u": EVEN, "meta": {"a": 1}}), "meta holds Python objects")
    read(netcdf({"time": T, "u": (EVEN, {"original_units": "mm/s"})}), "of u = mm/s is not applied")
    with pytest.raises(ValueError, match="run is a MATLAB object"):
        read(mat({}) + matlab_object("run"))


@pytest.mark.parametrize("engine", ["scipy", "h5netcdf"])
@pytest.mark.parametrize(
    ("mark", "attrs"),
    [
        (9.969209968386869e36, {}),
        (-999, {"valid_range": [-1, 1]}),
        (-999, {"valid_min": -1.0}),
        (999, {"valid_max": 1.0}),
        (-999, {"missing_value": -999.0}),
        (-(2**31) + 1, {"scale_factor": 1e-7}),
        (2 * 10**7, {"scale_factor": 1e-7, "valid_max": np.int32(10**7)}),
        (2 * 10**7, {"scale_factor": 1e-7, "valid_max": 1.0}),
    ],
)
def test_missing_values_follow_cf(read, engine, mark, attrs):
    values = np.int32(np.rint(1e7 * EVEN)) if "scale_factor" in attrs else np.float32(EVEN)
    values[::7] = mark
    data = read(netcdf({"time": T, "u": (values, attrs)}, engine), "58 values of .* are missing")
    assert_is_even(data, rows=np.arange(400) % 7 > 0)


def test_a_missing_time_drops_its_row(read):
    dates = np.where(np.arange(400) == 0, np.datetime64("NaT"), DATES)
    assert_is_even(read(netcdf({"time": dates, "u": EVEN}), "1 values"), 0.75, rows=slice(1, None))
    data = read(npz({"time": dates, "u": EVEN}), "1 values")
    data.signal.axis.origin -= int(DATES[0].astype("datetime64[s]").astype(int))
    assert_is_even(data, 0.75, rows=slice(1, None))


def test_recordings_that_are_cut_off_keep_their_whole_samples(read):
    sound = wav(np.float32(EVEN), np.float32(-EVEN))
    assert_is_even(read(sound[:-13], "cut off", column=1), 0, "full scale", slice(398))
    assert_is_even(read(tdms({"u": (MM, WAVEFORM)})[:-13], "cut off"), 0.5, rows=slice(398))


@pytest.mark.parametrize(("offset", "byte"), [(176, 8), (176, 14), (145, 8)])
def test_damage_that_would_crash_scipy_is_refused(read, offset, byte):
    content = bytearray(mat({"t": T, "u": EVEN}))  # its first type of data, and its complex flag
    content[offset] = byte
    with pytest.raises(ValueError, match="a variable is damaged"):
        read(bytes(content))


@pytest.mark.parametrize("dtype", [np.int32, np.int64])
def test_wide_integers_in_a_wav(read, dtype):
    assert_is_even(read(wav((EVEN * np.iinfo(dtype).max).astype(dtype))), unit="full scale")


def test_a_wav_named_raw_is_read_by_its_content(tmp_path):
    (path := tmp_path / "run.RAW").write_bytes(wav(EVEN))
    np.testing.assert_allclose(ldv.read(path), EVEN)


def test_a_clipped_wav_is_reported_once(analyze):
    with pytest.warns(UserWarning, match="as if clipped") as caught:
        analyze(wav(np.int16(32767 * np.clip(2 * EVEN, -1, 1))))
    assert sum("clipped" in str(warning.message) for warning in caught) == 1


ANGLE = 360 * (50 * T % 1)
FORCED = {"u": EVEN, "mic": np.cos(100 * np.pi * T), "angle_deg": ANGLE}
WITH_FORCING = {
    "text": lambda: (
        "u,mic,angle_deg\n" + "".join("{},{},{}\n".format(*r) for r in rows(*FORCED.values()))
    ),
    "Excel": lambda: xlsx(a=[list(FORCED), *rows(*FORCED.values())]),
} | {
    write.__name__: lambda write=write: write(FORCED)
    for write in (hdf5, mat, mat73, npz, netcdf, tdms)
}


@pytest.mark.parametrize("name", WITH_FORCING)
def test_a_reference_or_an_angle_comes_from_any_format(read, name):
    content = WITH_FORCING[name]()
    data = read(content, reference="mic", sample_rate=1000)
    assert_is_even(data)
    np.testing.assert_allclose(data.reference.values, FORCED["mic"], atol=1e-12)
    data = read(content, phase_column="angle_deg")
    np.testing.assert_allclose(data.angle, np.radians(ANGLE), atol=1e-12)
    assert not data.signal.axis.has_clock


def test_a_raw_record_keeps_its_width_beside_a_reference(read):
    real, imaginary, forcing = (
        np.int16(1e4 * np.cos(w * T + p)) for w, p in ((900, 0), (900, -1.57), (50, 0))
    )
    data = read(wav(real, forcing), is_raw=True, reference=2)
    assert (
        data.signal.values.dtype == np.float32
        and data.signal.axis.is_complete
        and data.signal.axis.first_time == 0
    )
    np.testing.assert_array_equal(
        2**15 * np.array([data.signal.values, data.reference.values]), [real, forcing]
    )
    data = read(wav(forcing, real, imaginary), is_raw=True, reference=1)
    assert data.signal.values.dtype == np.complex64
    np.testing.assert_array_equal(2**15 * data.signal.values, real + 1j * imaginary)
    assert read(npz({"pm": real, "fs": 1e3}), is_raw=True).signal.values.dtype == np.int16
    with pytest.raises(ValueError, match="has 200 values, but"):
        read(npz({"pm": real, "mic": forcing[::2], "fs": 1e3}), is_raw=True, reference="mic")


LONG = {
    "text": lambda x: "u\n" + "0\n" * len(x),
    "struct": lambda x: mat({"s": {"note": "x", "deep": {"u": x}}}, do_compression=True),
    "version 4": lambda x: mat({"u": x}, format="4"),
    "wav": wav,
} | {w.__name__: lambda x, w=w: w({"u": x}) for w in (hdf5, mat, mat73, npz, netcdf, tdms)}


@pytest.mark.parametrize("name", LONG)
def test_the_limit_counts_samples_before_they_are_loaded(read, monkeypatch, name):
    monkeypatch.setattr(table, "SAMPLE_LIMIT", 1000)
    assert len(read(LONG[name](np.zeros(1000, np.int16)), sample_rate=1000).signal.values) == 1000
    content = LONG[name](np.zeros(4_000_000))
    content = content.encode() if name == "text" else content
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match="at most 1,000 samples, got 4,000,000"):
            read(content, sample_rate=1000)
        assert tracemalloc.get_traced_memory()[1] < 16e6
    finally:
        tracemalloc.stop()
