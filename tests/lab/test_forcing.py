"""The phase from a reference, an encoder's angle, or a clock that restarts."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import assert_share, assert_variance, wrapped
from scipy.io import wavfile

import ldv
from ldv.cli import main
from ldv_lab.studies.conditions import run

REFERENCES = {
    "drive": lambda cycles: 3 + np.cos(2 * np.pi * cycles) + 0.2 * np.cos(4 * np.pi * cycles + 1),
    "square": lambda cycles: 5.0 * (cycles % 1 < 0.5),
    "pulse": lambda cycles: 5.0 * (cycles % 1 < 0.1),
}


def forced(seed, even=False, frequency=47.3):
    """(columns, the forcing's phase in cycles), with a forcing that wanders against the clock."""
    rng = np.random.default_rng(seed)
    time = np.arange(4000) / 2000 if even else np.sort(rng.uniform(0, 2, 4000))
    cycles = frequency * time + 0.4 * np.sin(2 * time + rng.uniform(0, 6)) + rng.random()
    return {
        "t": time,
        "u": 1 + 0.05 * np.cos(2 * np.pi * cycles + 0.8) + rng.normal(0, 0.05, 4000),
    }, cycles


def misses(result):
    return [
        float((result.amplitude - 0.05) / result.amplitude_std),
        float(wrapped(result.phase - 0.8) / result.phase_std),
    ]


@pytest.mark.long
def test_a_reference_is_followed_within_the_errors():
    found, messages = [], []
    for seed in range(102):
        data, cycles = forced(seed, even=seed % 2)
        noise = np.random.default_rng(seed).normal(0, 0.02, 4000)
        reference = list(REFERENCES.values())[seed % 3](cycles) + noise
        result, warned = run(data | {"ref": reference}, reference="ref")
        found += misses(result)
        messages.append(bool(warned))
        assert ("trigger" in result.phase_zero.item()) == bool(seed % 3)
        assert result.frequency == pytest.approx(np.polyfit(data["t"], cycles, 1)[0], abs=0.01)
    assert_share(np.abs(found) < 2, 0.954)
    assert_share(messages, 0.03)


def test_a_reference_far_above_the_data_rate_and_with_a_stated_frequency():
    data, cycles = forced(1, frequency=9000.3)
    for stated in (None, 9100):
        arguments = {"reference": "mic", "frequency": stated, "refine_frequency": True}
        result = run(data | {"mic": np.cos(2 * np.pi * cycles)}, **arguments)[0]
        assert np.abs(misses(result)).max() < 4 and abs(result.fitted_frequency - 9000.3) < 1


@pytest.mark.parametrize(
    ("reference", "stated", "message"),
    [
        (lambda cycles: 0 * cycles, None, "reference is constant"),
        (lambda cycles: np.random.default_rng(1).normal(size=4000), None, "no clear tone"),
        (REFERENCES["drive"], 30, "no clear tone within 5 % of 30 Hz; its strongest is at 47"),
    ],
)
def test_a_useless_reference_is_refused(reference, stated, message):
    data, cycles = forced(1)
    with pytest.raises(ValueError, match=message):
        run(data | {"ref": reference(cycles)}, reference="ref", frequency=stated)


def test_a_noisy_reference_is_named():
    data, cycles = forced(1)
    noisy = np.cos(2 * np.pi * cycles) + np.random.default_rng(2).normal(0, 3, 4000)
    assert "so much noise or hum" in " ".join(run(data | {"ref": noisy}, reference="ref")[1])


@pytest.mark.parametrize(
    ("header", "cycle"), [("Angle [deg]", 360), ("phi (rad)", 2 * np.pi), ("Encoder", 360)]
)
@pytest.mark.filterwarnings("error")
def test_an_angle_needs_no_time_and_no_frequency(tmp_path, capsys, header, cycle):
    data, cycles = forced(2)
    pd.DataFrame({header: cycles % 1 * cycle, "LDA1 [m/s]": data["u"]}).to_csv(
        path := tmp_path / "a.csv", index=False
    )
    assert np.abs(misses(ldv.analyze(path, phase_column=1))).max() < 4
    assert (
        main(["analyze", str(path), "--phase-column", "1", "--json", "--out", str(tmp_path)]) == 0
    )
    printed = json.loads(capsys.readouterr().out)
    assert (printed["frequency"], printed["phase_zero"]) == (None, "angle 0")


def test_a_clock_that_restarts_every_cycle_is_no_damage():
    data, cycles = forced(3)
    result, messages = run(data | {"t": cycles % 1 / 47.3}, frequency=47.3)
    assert np.abs(misses(result)).max() < 4 and not messages
    assert "runs backward" in run(data | {"t": cycles % 1 / 47.3}, frequency=20)[1][0]


@pytest.mark.filterwarnings("error")
def test_a_raw_record_follows_its_reference(tmp_path):
    known = {"sample_rate": 350e3, "fringe_spacing": 1e-6}
    flow = {"mean_flow": 0.05, "amplitude": 0.005, "phase": 1.1, "snr_db": 15, "iq": False}
    signal = ldv.doppler.simulate_record(15, frequency=503, seed=1, **known, **flow).signal.values
    drive = np.cos(2 * np.pi * 503 * np.arange(len(signal)) / 350e3 + 0.3)
    wavfile.write(tmp_path / "a.wav", 350_000, (8000 * np.c_[signal, drive]).astype(np.int16))
    result = ldv.analyze(tmp_path / "a.wav", reference=2, fringe_spacing=1e-6, phase_bins=8)
    assert abs(result.amplitude - 0.005) < 4 * result.amplitude_std < 5e-5
    assert abs(result.phase - 0.8) < 4 * result.phase_std < 0.01
    expected = 0.05 + 0.005 * np.sinc(1 / 8) * np.cos(result.phase_bin + 0.8)
    np.testing.assert_allclose(result.phase_bin_mean, expected, atol=5e-4)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "frequency .*is needed"),
        ({"phase_column": 1, "reference": 2}, "already gives the phase"),
        ({"phase_column": 1, "refine_frequency": True}, "no frequency to fit"),
        ({"frequency": 5, "phase_bins": 1}, "phase_bins must be a whole number, at least 2"),
    ],
)
def test_options_that_cannot_work_are_refused_before_reading(arguments, message):
    with pytest.raises(ValueError, match=message):
        ldv.analyze("no such file", **arguments)


def test_glitches_do_not_hide_a_trigger_and_hum_in_a_microphone_is_taken_off():
    data, cycles = forced(4, even=True)
    trigger = REFERENCES["square"](cycles)
    trigger[[100, 3000]] = 15
    assert np.abs(misses(run(data | {"ref": trigger}, reference="ref")[0])).max() < 4
    humming = np.cos(2 * np.pi * cycles) + 0.5 * np.cos(2 * np.pi * 42 * data["t"])
    result, messages = run(data | {"ref": humming}, reference="ref")
    assert np.abs(misses(result)).max() < 4 and not messages


def with_a_fast_converter(seed, ppm, noise):
    """(particles with a wave of 500 Hz and the phase 0.8, a microphone whose clock is off)."""
    rng = np.random.default_rng(seed)
    time, ticks = np.sort(rng.uniform(0, 2, 3000)), np.arange(8010) / 4003
    u = rng.normal(1 + 0.05 * np.cos(1000 * np.pi * time + 0.8 + seed), noise)
    sound = rng.normal(np.cos(1000 * np.pi * ticks / (1 + 1e-6 * ppm) + seed), 0.01)
    return {"t": time, "u": u}, xr.DataArray(sound, {"time": ("time", ticks, {"units": "s"})})


def test_a_reference_on_a_fast_clock_is_named_and_refine_frequency_fits_the_ratio():
    data, microphone = with_a_fast_converter(1, ppm=20, noise=0.005)
    with pytest.warns(
        ldv.FrequencyWarning, match=r"reference's clock.* \+(19|2\d).* ppm.*refine_f"
    ):
        locked = ldv.analyze(data, reference=microphone)
    assert misses(locked)[1] > 10 and "refine_frequency" in locked.reading.item()
    found = []
    for seed in range(30):
        data, microphone = with_a_fast_converter(seed, ppm=20, noise=0.05)
        result = ldv.analyze(data, reference=microphone, refine_frequency=True)
        found += [*misses(result), (result.fitted_frequency - 500) / result.fitted_frequency_std]
    assert_variance(found, 1)


def test_refine_frequency_does_not_hide_a_reference_from_another_run():
    data, microphone = with_a_fast_converter(1, ppm=3000, noise=0.005)
    with pytest.warns(ldv.FrequencyWarning, match="frequencies .* disagree"):
        ldv.analyze(data, reference=microphone, refine_frequency=True)
