"""One recording, saved in every way that people save files, must give one result."""

import os
import sys
from contextlib import nullcontext

import h5py
import numpy as np
import pytest
import xarray as xr
from samples import DANTEC, EVEN, PLAIN, SPEED, TIME, TSI, assert_is_the_recording, text
from scipy import io
from writers import hdf5, netcdf, wav

import ldv

FORMS = {
    "plain": PLAIN,
    "no last line end": PLAIN.strip(),
    "CR": PLAIN.replace("\n", "\r"),
    "CRLF and blank rows": PLAIN.replace("\n", "\r\n\r\n"),
    "empty rows": PLAIN.replace("\n", "\n,,\n", 9),
    "no header": text("", "{s} {v}"),
    "no header, decimal commas": text("", "{s};{v}", ","),
    "no header, BOM": text("", "{s},{v}").encode("utf-8-sig"),
    "swapped, upper case": text("U (MM/S);TIME (MS);;\n", "{mm};{ms};;", ","),
    "units row": text("Title\n\nt\tu\nms\tmm/s\n\n", "{ms}\t{mm}"),
    "units amid words": text("Time (ms) ch1,U [mm/s] (raw)\n", "{ms},{mm}"),
    "units amid names": text("timeMs,level,velocity_mm_s_ch1\n", "{ms},7.5,{mm}"),
    "a level is no velocity": text("t{ms},level,LDV\n", "{ms},7.5,{v}"),
    "odd unit marks": text("time-ms,u<mm/s>\n", "{ms},{mm}"),
    "units twice": text("Time （ms）,U (mm/s)\nms,-\n", "{ms},{mm}"),
    "units in names": text(",time_ms,velocity_mm_s\n", "{n},{ms},{mm}"),
    "spaces": text("# Time (ms)   Velocity (mm s-1)\n", "  {ms}   {mm} ", ","),
    "quoted decimal commas": text('"t [s]","v [m/s]"\n', '"{s}","{v}"', ","),
    "a column of text": text("time,note,velocity\n", "{s},fine,{v}"),
    "minus sign": PLAIN.replace("-", "−"),
    "numbers in the preamble": "Model,2\n5,3\nSegment,Trig,Since\n#1,Mon,0\n" + PLAIN,
    "TSI": text(TSI, "{s}, {v}, 12.5"),
} | {
    f"Dantec, {encoding}": text(DANTEC, "{n}\t{ms}\t12.5\t{v}", ",").encode(encoding)
    for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252")
}
BINARY = {
    "npy": lambda f: np.save(f, np.c_[TIME, SPEED]),
    "npy records": lambda f: np.save(f, np.rec.fromarrays([SPEED, TIME], names="u,t")),
    "npz": lambda f: np.savez(f, velocity=SPEED, time_ms=1e3 * TIME, gain=3),
    "mat": lambda f: io.savemat(f, {"run": {"t": TIME, "v": SPEED, "note": "x"}}),
} | {
    engine: lambda f, engine=engine: f.write(
        xr.Dataset(
            {"x": ("t", 1e3 * SPEED, {"units": "mm s-1"})}, {"t": ("t", TIME, {"units": "s"})}
        ).to_netcdf(engine=engine)
    )
    for engine in ("scipy", "h5netcdf")
}


@pytest.mark.parametrize("form", FORMS | BINARY)
@pytest.mark.filterwarnings("error::UserWarning")
def test_every_form_gives_the_same_result(analyze, form):
    untitled = form.startswith("no header") or form == "npy"
    with pytest.warns(UserWarning, match="taken as s") if untitled else nullcontext():
        result = analyze((FORMS | BINARY)[form])
    assert_is_the_recording(result)
    assert result.amplitude.units == "m/s" and "rows: 300 used, 0 dropped" in result.reading.item()


def test_matlab_7_3(tmp_path):
    with h5py.File(tmp_path / "a.mat", "w", userblock_size=512) as file:
        file["t"], file["v"] = TIME[None], SPEED[None]
    with (tmp_path / "a.mat").open("r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
    assert_is_the_recording(ldv.analyze(tmp_path / "a.mat", frequency=50))


@pytest.mark.parametrize(
    ("content", "options", "unit"),
    [
        ("".join(f"{v:.6E}\n".replace(".", ",") for v in EVEN), {"sample_rate": 1000}, "m/s"),
        (
            "X,CH1\nSequence,mV\n" + "".join(f"{k + 7},{1e3 * v}\n" for k, v in enumerate(EVEN)),
            {"sample_rate": 1000},
            "V",
        ),
        ("t [ms],p [Pa]\n" + "".join(f"{k},{v}\n" for k, v in enumerate(EVEN)), {}, "Pa"),
        (
            "LECROY,1,W\nSegments,1,Size,400\nTime,Ampl\n"
            + "".join(f"{k / 1e3},{v}\n" for k, v in enumerate(EVEN)),
            {},
            "a.u.",
        ),
        (
            lambda f: io.wavfile.write(f, 1000, np.rint(2**31 * EVEN).astype(np.int32)),
            {},
            "full scale",
        ),
        (lambda f: np.savez(f, u=EVEN, fs=1000), {}, "m/s"),
        (",0\n" + "".join(f"{k},{v}\n" for k, v in enumerate(EVEN)), {"sample_rate": 1000}, "m/s"),
    ],
    ids=["decimal commas", "index", "whole ms", "LeCroy", "WAV", "stated rate", "pandas"],
)
@pytest.mark.filterwarnings("error::UserWarning")
def test_even_traces(analyze, content, options, unit):
    result = analyze(content, **options)
    np.testing.assert_allclose(
        [result.mean_flow, result.amplitude, result.phase], [0.25, 0.5, 1], rtol=1e-6
    )
    assert result.amplitude.units == unit


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux allows any bytes in a name")
@pytest.mark.parametrize(
    "content",
    [wav(EVEN), hdf5({"u": EVEN, "fs": 1e3}), netcdf({"u": EVEN}, "scipy", fs=1e3)],
    ids=["wav", "hdf5", "netcdf"],
)
def test_a_name_in_latin_1_is_no_obstacle(tmp_path, content):
    (path := tmp_path / os.fsdecode("düse.wav".encode("latin-1"))).write_bytes(content)
    assert ldv.analyze(path, frequency=50).amplitude == pytest.approx(0.5)
