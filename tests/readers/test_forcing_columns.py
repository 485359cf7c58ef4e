"""A reference has its own clock, and an angle must behave like one."""

import numpy as np
import pandas as pd
import pytest
from samples import EVEN, assert_is_even, even
from writers import hdf5, mat, netcdf, npz, tdms, xlsx

from ldv_lab.readers.formats import open_table
from ldv_lab.readers.recording import read_recording, read_reference
from ldv_lab.readers.table import Log

T = np.arange(400) / 1000
LATER = 0.025 + np.arange(400) / 2000
MIC = np.cos(100 * np.pi * T)
NOON = np.datetime64("2024-01-31T12:00:00.000")


def csv(**columns):
    return pd.DataFrame(columns).to_csv(index=False)


def times(channel):
    return float(channel.axis.origin) + channel.time


def waveform(step, **more):
    return {"wf_increment": step} | more


OWN_CLOCKS = {
    "named columns": lambda: csv(t_u_s=T, u=EVEN, t_mic_s=LATER, mic=MIC),
    "columns in turn": lambda: csv(time1_s=T, u=EVEN, time2_ms=1e3 * LATER, mic=MIC),
    "dates": lambda: csv(
        t_u=NOON + np.arange(400),
        u=EVEN,
        t_mic=NOON + (1e6 * LATER).round().astype("m8[us]"),
        mic=MIC,
    ),
    "structs": lambda: mat({"a": {"u": EVEN, "t": T}, "b": {"mic": MIC, "t": LATER}}),
    "attributes": lambda: hdf5({"u": (EVEN, {"fs": 1e3}), "mic": (MIC, {"fs": 2e3, "t0": 0.025})}),
    "start dates": lambda: hdf5(
        {
            "u": (EVEN, {"fs": 1e3, "start_time": "2024-01-31 11:59:59.990"}),
            "mic": (MIC, {"fs": 2e3, "start_time": "2024-01-31 12:00:00.015"}),
        }
    ),
    "TDMS": lambda: tdms(
        {
            "u": (EVEN, waveform(1e-3, wf_start_time=NOON)),
            "mic": (MIC, waveform(5e-4, wf_start_time=NOON + 20, wf_start_offset=0.005)),
        }
    ),
}


@pytest.mark.parametrize("name", OWN_CLOCKS)
def test_a_reference_keeps_its_own_clock(read, name):
    data = read(OWN_CLOCKS[name](), column="u", reference="mic")
    assert_is_even(data)
    np.testing.assert_allclose(times(data.reference), LATER, atol=2e-6, rtol=0)
    assert data.reference.axis.nyquist == 1000


def test_a_chosen_clock_serves_the_reference_unless_it_has_its_own(read):
    content = csv(other_s=3 * T, a_s=T, u=EVEN, mic=MIC)
    data = read(content, "share the signal's times", time_column="a_s", reference="mic")
    assert data.reference.axis is data.signal.axis
    data = read(csv(t=T, u=EVEN, place=T**2, mic=MIC), time_column="t", reference="mic")
    assert data.reference.axis is data.signal.axis
    data = read(OWN_CLOCKS["named columns"](), time_column=1, reference="mic")
    np.testing.assert_allclose(times(data.reference), LATER)


def test_a_reference_may_be_shorter(read):
    content = tdms({"u": (EVEN, waveform(1e-3)), "mic": (MIC[::2], waveform(2e-3))})
    np.testing.assert_allclose(times(read(content, reference="mic").reference), T[::2])


@pytest.mark.parametrize("clock", [{"t": T}, {}], ids=["times", "rate"])
def test_regularly_empty_cells_lower_the_nyquist_frequency(read, clock):
    sparse = np.where(np.arange(400) % 4 == 1, MIC, np.nan)
    options = {"reference": "mic"} | ({} if clock else {"sample_rate": 1000})
    data = read(csv(**clock, u=EVEN, mic=sparse), **options)
    assert_is_even(data)
    np.testing.assert_allclose(times(data.reference), T[1::4])
    assert (data.signal.axis.nyquist, data.reference.axis.nyquist) == (500, 125)
    sparse[[2, 201]] = MIC[2], np.nan
    data = read(csv(**clock, u=EVEN, mic=sparse), "cells of .*mic", **options)
    assert_is_even(data)
    assert data.reference.axis.nyquist == 125


FLAGGED = {"t": T, "trigger": MIC > 0, "probe": EVEN}
FLAGS = {write.__name__: lambda write=write: write(FLAGGED) for write in (npz, hdf5, tdms)} | {
    "text": lambda: csv(**FLAGGED),
    "Excel": lambda: xlsx(
        a=[list(FLAGGED), *zip(*(v.tolist() for v in FLAGGED.values()), strict=True)]
    ),
    "DataFrame": lambda: pd.DataFrame(FLAGGED),
}


@pytest.mark.parametrize("name", FLAGS)
def test_true_and_false_are_a_trigger_but_never_the_signal(read, name):
    assert_is_even(read(FLAGS[name]()), unit="a.u.")
    np.testing.assert_array_equal(
        read(FLAGS[name](), reference="trigger").reference.values, MIC > 0
    )


def test_a_reference_is_read_alone(save):
    with open_table(save(netcdf({"time": LATER, "mic": (MIC, {"units": "mV"})})), Log()) as table:
        found = read_reference(table, Log())
    np.testing.assert_allclose([times(found), found.values], [LATER, MIC / 1e3])
    assert found.unit == "V"
    with open_table({"t": T, "u": EVEN, "mic": MIC}, Log()) as table:
        with pytest.raises(ValueError, match="2 columns could be the reference: pass reference"):
            read_reference(table, Log())
        np.testing.assert_array_equal(read_reference(table, Log(), reference="mic").values, MIC)


@pytest.mark.parametrize("general", ["kPa", "mV", "mm/s"])
@pytest.mark.parametrize(
    "write",
    [
        lambda unit: even(f"Unit\t{unit}\n\n", "2024-03-05\t10:15:0{t}\t{v}"),
        lambda unit: even(f"# Units: {unit}\nt,drive\n", "{t},{v}"),
        lambda unit: netcdf({"time": T, "drive": EVEN}, units=unit),
        lambda unit: mat({"drive": EVEN, "fs": 1e3, "units": unit}),
    ],
    ids=["untitled", "titled", "netcdf", "mat"],
)
def test_a_reference_in_its_own_file_is_read_as_a_signal_is(save, write, general):
    with open_table(save(write(general)), Log()) as table:
        reference, signal = read_reference(table, Log()), read_recording(table, Log()).signal
    assert reference.unit == signal.unit == {"mV": "V", "mm/s": "m/s"}.get(general, general)
    np.testing.assert_array_equal(reference.values, signal.values)


@pytest.mark.parametrize(
    ("general", "name", "unit", "factor"),
    [("mm/s", "mic", "a.u.", 1), ("mm/s", "w", "m/s", 1e-3), ("mV", "mic", "V", 1e-3)],
)
def test_a_reference_shares_the_signals_unit_only_if_that_fits(read, general, name, unit, factor):
    content = netcdf({"time": T, "u": EVEN, name: MIC}, units=general)
    reference = read(content, column="u", reference=name).reference
    assert reference.unit == unit
    np.testing.assert_allclose(reference.values, factor * MIC)


@pytest.mark.parametrize(
    ("name", "attrs", "message"),
    [
        ("mic", {"gain": 0.01}, "gain = 0.01 is not applied"),
        ("mic_V", {"units": "mV"}, "two units"),
    ],
)
def test_a_doubt_about_the_size_of_a_reference_is_named(read, name, attrs, message):
    read(hdf5({"t": T, "u": EVEN, name: (np.int16(1e3 * MIC), attrs)}), message, reference="mic")


def test_a_table_gives_the_same_signal_at_every_reading(save):
    with open_table(save(csv(t_ms=1e3 * T + 0.5, u_mm_s=1e3 * EVEN, w=MIC)), Log()) as table:
        for _ in range(2):
            assert_is_even(read_recording(table, Log(), column="u"), 5e-4)


TURNS = 47.3 * T
PARTICLES = np.random.default_rng(1).random(400)


@pytest.mark.parametrize(
    ("title", "angle", "turns", "message"),
    [
        ("a [deg]", 360 * TURNS, TURNS, None),
        ("a [rad]", -2 * np.pi * (TURNS % 1 - 0.5), 0.5 - TURNS % 1, None),
        ("encoder", 360 * PARTICLES, PARTICLES, None),
        ("a [deg]", 720 * (TURNS % 1), TURNS % 1, "720°"),
        ("a [deg]", 720 * PARTICLES - 360, PARTICLES - 0.5, "720°"),
        ("a [deg]", 10 * np.cos(7 * PARTICLES), np.cos(7 * PARTICLES) / 36, "covers only 20°"),
    ],
    ids=["growing", "backward", "no unit", "engine", "engine, particles", "swing, particles"],
)
def test_an_angle_gives_the_phase(read, title, angle, turns, message):
    data = read({"u": EVEN, title: angle}, message, phase_column=2)
    np.testing.assert_allclose(data.angle, 2 * np.pi * turns, atol=1e-12)


@pytest.mark.parametrize(
    ("title", "angle", "message"),
    [
        ("a [deg]", 10 * MIC, "to and fro.*reference"),
        ("a [deg]", 200 * MIC, "to and fro"),
        ("a", 3 * MIC, "to and fro"),
        ("encoder", np.floor(4096 * (TURNS % 1)), "counts"),
        ("encoder", np.floor(340 * (TURNS % 1)), "counts"),
        ("a [deg]", np.floor(1000 * (TURNS % 1)), "counts"),
        ("trigger", 1.0 * (MIC > 0), "not one cycle"),
    ],
    ids=["swing", "wide swing", "no unit", "counts", "nearly 360", "mislabelled", "trigger"],
)
def test_what_does_not_behave_like_an_angle_is_refused(read, title, angle, message):
    with pytest.raises(ValueError, match=message):
        read({"u": EVEN, title: angle}, phase_column=2)


def test_an_angle_must_have_the_times_of_the_signal(read):
    with pytest.raises(ValueError, match="has other times"):
        read(csv(t_u_s=T, u=EVEN, t_a_s=LATER, **{"a [deg]": 360 * TURNS}), phase_column=4)
