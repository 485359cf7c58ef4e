"""One recording, saved in every way that people save files, must give one result."""

import pickle
import re
from contextlib import nullcontext
from decimal import Decimal

import h5py
import numpy as np
import pytest
import xarray as xr
from scipy import io
from support import real_file

import ldv
from ldv.lab import table

rng = np.random.default_rng(1)
TIME = np.round(np.sort(rng.choice(10**6, 300, replace=False)) / 1e6, 6)
SPEED = np.round(-2 + 0.3 * np.cos(100 * np.pi * TIME + 1) + 0.02 * rng.standard_normal(300), 4)
EVEN = 0.25 + 0.5 * np.cos(100 * np.pi * np.arange(400) / 1000 + 1)


def text(head, row, decimal="."):
    rows = (
        row.format(n=k + 1, s=f"{t:.6f}", ms=f"{1e3 * t:.3f}", v=f"{v:.4f}", mm=f"{1e3 * v:.1f}")
        for k, (t, v) in enumerate(zip(TIME, SPEED, strict=True))
    )
    return head + "".join(line.replace(".", decimal) + "\n" for line in rows)


PLAIN = text("time,velocity\n", "{s},{v}")
DANTEC = "DXEX v3\nC:\\a.lda\n3:11:46 PM\n0.00 mm;0.00 mm\nRegion1\n"
DANTEC += '"Row#"\t"AT [ms]"\t"TT [µs]"\t"LDA1 [m/s]"\t\n'
DANTEC_5 = '"Row#";"AT{2} [ms]";"LDA2{2} [m/s]";"AT [ms]";"TT [us]";"LDA1 [m/s]"\n'
TSI = 'Run 7\n"Time Ch. 1 (sec)", "Velocity Ch. 1 (m/sec)", "Gate Time Ch. 1 (usec)"\n'


@pytest.fixture
def analyze(tmp_path):
    def run(content, **options):
        path = tmp_path / "file.dat"
        if callable(content):
            with path.open("w+b") as stream:
                content(stream)
        else:
            path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return ldv.analyze(path, **{"frequency": 50} | options)

    return run


def assert_is_the_recording(result, keep=slice(None)):
    angle = 100 * np.pi * TIME[keep]
    design = np.column_stack([np.ones(len(angle)), np.cos(angle), -np.sin(angle)])
    mean, a, b = np.linalg.lstsq(design, SPEED[keep])[0]
    found = [result.mean_flow, result.amplitude, result.phase, result.n_samples]
    np.testing.assert_allclose(
        found, [mean, np.hypot(a, b), np.arctan2(b, a), len(angle)], rtol=1e-9
    )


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


def test_each_channel_gets_its_own_clock(analyze):
    content = text(DANTEC_5, "{n};{s};1.5;{ms};12.5;{v}", ",")
    assert_is_the_recording(analyze(content, column="lda1"))
    with pytest.raises(ValueError, match=r'2 columns could be the signal: pass --column.*6 "LDA1'):
        analyze(content)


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


def test_a_lost_sample_keeps_its_place(analyze):
    with pytest.warns(UserWarning, match="1 cells of column 1 are empty or no number"):
        result = analyze(
            "".join(f"{v}\n" for v in np.where(np.arange(400) == 9, np.nan, EVEN)), sample_rate=1000
        )
    assert result.phase == pytest.approx(1) and result.n_dropped == 1


def test_a_large_clock_offset_costs_no_precision(analyze):
    rows = (
        f"{Decimal(f'{t:.6f}') + 1_700_000_000},{v}\n" for t, v in zip(TIME, SPEED, strict=True)
    )
    assert_is_the_recording(analyze("time,velocity\n" + "".join(rows)))
    nanoseconds = np.rint(1e9 * TIME).astype(np.int64) + 17 * 10**17
    assert_is_the_recording(analyze(lambda f: np.savez(f, time_ns=nanoseconds, v=SPEED)))


def with_row(row, line):
    lines = PLAIN.splitlines()
    return "\n".join([*lines[: row + 1], line, *lines[row + 2 :]]) + "\n"


@pytest.mark.parametrize(
    ("content", "lost", "message"),
    [
        (with_row(0, f"{TIME[0]},"), 0, "1 cells of column 2"),
        (with_row(0, "#DIV/0!,-2.0"), 0, '"#DIV/0!" on line 2'),
        (with_row(1, f"{TIME[1]},oops"), 1, '"oops" on line 3'),
        (with_row(50, ",-2.0"), 50, "1 cells of column 1"),
        (with_row(50, "0.2,-2,1234"), 50, "1 rows do not have 2 cells|1 cells of"),
        (PLAIN[:-3], 299, "last line, 301, is cut off"),
        (PLAIN[:-10], 299, "last line, 301, is cut off"),
    ],
    ids=[
        "first row",
        "error cell",
        "second row",
        "no time",
        "extra cell",
        "cut in a number",
        "cut in a row",
    ],
)
def test_damaged_rows_are_dropped_and_reported(analyze, content, lost, message):
    with pytest.warns(UserWarning, match=message):
        assert_is_the_recording(analyze(content), np.arange(300) != lost)


@pytest.mark.parametrize(
    ("times", "message"),
    [
        (np.r_[TIME[:5], TIME[4:-1]], "1 of 300 times repeat"),
        (np.r_[TIME[150:], TIME[:150]], "runs backward 1 times"),
        (np.round(np.arange(300) / 2345, 3), r"rounded.*--sample-rate \(about 234"),
        (np.round(TIME * 30, 2), "multiples of 0.01 s"),
        ((TIME + 36_000).astype(np.float32), "multiples of 0.003906 s"),
        (np.r_[TIME[:-1], 999], "long gaps"),
    ],
)
def test_damaged_times_are_reported(analyze, times, message):
    with pytest.warns(UserWarning) as caught:
        analyze(lambda f: np.savez(f, t=times, v=SPEED), frequency=37)
    assert any(re.search(message, str(warning.message)) for warning in caught)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (text("", "{n},{v}"), {}, "only counts rows.*pass --sample-rate"),
        (text("time,v\n", "{n},{v}"), {}, "only counts rows"),
        (text("Row,v\n", "{n},{v}"), {"time_column": 1, "time_unit": "s"}, "counts rows"),
        (text("", "{n} {ms} {v}"), {}, "unit of time.*--time-unit"),
        (text("Row,AT [ms]\n", "{n},{ms}"), {"sample_rate": 1e3}, "0 columns could be the signal"),
        (text("", "{s}"), {"sample_rate": 1e3}, "0 columns could be the signal"),
        (text("", "{n} {ms} {v}"), {"column": 2, "sample_rate": 1e3}, "is a time or a row number"),
        (PLAIN, {"column": "time"}, "is a time or a row number"),
        (PLAIN, {"column": 3}, "matches 0 columns.*from 1 to 2"),
        (PLAIN, {"transit_weighting": True}, "--transit-column"),
        (PLAIN, {"fringe_spacing": 1e-6}, "must be evenly sampled"),
        (PLAIN, {"sample_rate": 100, "time_unit": "days"}, "time_unit must be s, ms"),
        (PLAIN, {"frequency": -1}, "frequency must be greater than 0, got -1"),
        (text("t;v\n", "{s};1'{n}.5"), {"column": 2}, "not plain numbers, such as"),
        (lambda f: np.save(f, EVEN), {"sample_rate": 100}, "Nyquist"),
        (lambda f: np.save(f, EVEN + 0j), {"sample_rate": 1e3}, "pass --fringe-spacing"),
        (lambda f: np.save(f, np.array([{}, 1], object)), {}, "cannot be read as .npy"),
        (lambda f: np.savez(f, v=np.array([{}, 1], object)), {}, "cannot be read as .npz"),
        (pickle.dumps(EVEN), {}, "not a text file"),
        (b"\x89HDF broken", {}, "cannot be read as NetCDF"),
        (text("t (s),u (m/s)\nms,m/s\n", "{s},{v}"), {}, "two units"),
        (text("t,u\n", "{s} s,{v}"), {}, "no plain numbers"),
        (text("AT,LDA1\n", "{ms},{v}"), {}, "unit of time"),
        (PLAIN, {"time_unit": 1e-3}, "time_unit must be s, ms"),
        ("", {}, "empty"),
        ("just words\n", {}, "no rows of numbers"),
        ("t,v\n0.1,2\n0.2,3\n", {}, "at least 4, got 2"),
    ],
    ids=lambda value: value[:24] if isinstance(value, str) else "",
)
def test_refusals_name_the_cause(analyze, content, options, message):
    with pytest.raises(ValueError, match=message):
        analyze(content, **options)


def test_the_size_limit_counts_unpacked_bytes(analyze, monkeypatch):
    monkeypatch.setattr(table, "SIZE_LIMIT", 4000)
    for content in (PLAIN, lambda f: np.savez_compressed(f, v=np.zeros(10**4))):
        with pytest.raises(ValueError, match="size must be at most"):
            analyze(content)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("name", "options", "expected"),
    [
        ("dantec-steady.txt", {}, {"mean_flow": (-5.1987, 1e-3), "tone_detected": (0, 0)}),
        ("dantec-outliers.txt", {}, {"mean_flow": (-42.07, 0.03), "n_outliers": (72, 3)}),
        ("dantec-outliers.txt", {"keep_outliers": True}, {"mean_flow": (-41.03, 0.1)}),
        ("lda-headerless.txt", {"column": 4, "time_unit": "ms"}, {"mean_flow": (0.3771, 3e-4)}),
        (
            "photodetector-bursts.csv",
            {"sample_rate": 2e5, "fringe_spacing": 4.22e-6},
            {"mean_flow": (0.04, 5e-4), "tone_detected": (0, 0)},
        ),
        (
            "scopy-1khz.csv",
            {"frequency": 1000, "column": "CH1"},
            {
                "amplitude": (0.935227, 1e-6),
                "phase": (-1.573719, 1e-6),
                "mean_flow": (-0.00209, 1e-6),
            },
        ),
        ("picoscope-50hz.csv", {"frequency": 50, "column": 2}, {"amplitude": (0.585, 1e-3)}),
        (
            "nist-enso.dat",
            {"frequency": 1, "sample_rate": 12},
            {"n_samples": (168, 0), "tone_detected": (1, 0)},
        ),
        (
            "rigol-index-only.csv",
            {"frequency": 1000, "column": 2, "sample_rate": 5e5},
            {"n_outliers": (0, 0)},
        ),
    ],
)
def test_real_files(name, options, expected):
    result = ldv.analyze(real_file(name), **{"frequency": 100} | options)
    for key, (value, tolerance) in expected.items():
        assert float(result[key]) == pytest.approx(value, abs=tolerance)


def test_real_files_that_must_not_pass_in_silence():
    with pytest.raises(ValueError, match="only counts rows"):
        ldv.analyze(real_file("rigol-index-only.csv"), frequency=1000, column="CH1")
    with pytest.warns(UserWarning, match="repeat|rounded"):
        ldv.analyze(real_file("keysight-rounded-times.csv"), frequency=100, column=3)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("u [mm/s]\n" + "".join(f"{2000 + 100 * v:,.0f}\n" for v in EVEN), "if it marks thousands"),
        ("0\n" + "".join(f"{v}\n" for v in EVEN), "if it only numbers the columns"),
        ("400\n" + "".join(f"{v}\n" for v in EVEN), "if it is a header"),
        (lambda f: np.savez(f, u=EVEN, units="mm/s"), "units = mm/s is not applied"),
    ],
    ids=["thousands", "numbered", "count line", "loose unit"],
)
def test_what_a_file_leaves_open_is_a_warning(analyze, content, message):
    with pytest.warns(UserWarning, match=message):
        analyze(content, sample_rate=1000)


def test_a_path_is_needed():
    with pytest.raises(ValueError, match="path must be the name of one file"):
        ldv.analyze(EVEN, frequency=50)
