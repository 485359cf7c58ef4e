"""Other people's measurements, where they are at hand."""

import re

import numpy as np
import pytest
from helpers import assert_share, real_file, wrapped

import ldv
from ldv_lab.studies import measured

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::UserWarning")]


def test_the_flume_gives_its_known_values_and_follows_wave_theory():
    def analyze(name, column, **more):
        return ldv.analyze(real_file(name), frequency=1, column=column, time_unit="s", **more)

    u, w = analyze("flume-100mm.dat", 4, harmonics=2), analyze("flume-100mm.dat", 6)
    found = [u.mean_flow, u.amplitude, w.amplitude]
    np.testing.assert_allclose(found, [-0.00718, 0.06138, 0.02469], atol=1e-5)
    np.testing.assert_allclose([u.phase, w.phase], [1.327, 2.830], atol=1e-3)
    assert u.harmonic_amplitude[1] == pytest.approx(0.0032, abs=5e-5)
    assert 86 <= np.degrees(wrapped(w.phase - u.phase)) <= 89
    deep = analyze("flume-175mm.dat", 6)
    assert re.search(r"amplitude changes.*from 0\.003\d* to 0\.006", deep.warnings.item())
    amplitudes = measured.flume(real_file("flume-75mm-R.csv").parent)["flume_amplitude"][1]
    np.testing.assert_allclose(amplitudes, [0.06693, 0.06138, 0.05503], atol=1e-5)


@pytest.mark.parametrize("name", measured.TURBULENCE)
def test_unforced_flows_and_added_tones(name):
    folder = real_file(measured.TURBULENCE[name][0]).parent
    alarms, hits = measured.turbulence(folder, name, 40)
    assert_share(np.arange(40) < 40 * alarms, 0.01)
    assert_share(np.arange(40) < 40 * hits, 0.954)


@pytest.mark.parametrize("name", measured.SPEEDS)
def test_raw_records_give_their_speed_and_an_added_sound(name):
    folder = real_file(f"raw/{name}.npy").parents[1]
    lowest, highest, alarms, _, worst = measured.photodetector(folder, name, 3, seed=1)
    np.testing.assert_allclose([lowest, highest], measured.SPEEDS[name], rtol=0.1)
    assert_share(np.arange(3) < 3 * alarms, 0.01)
    assert worst < 6


def test_a_vibrating_target_seen_by_radar():
    result = ldv.analyze(real_file("radar-iq.csv"), frequency=165.563, fringe_spacing=2.4776e-3)
    assert result.amplitude == pytest.approx(0.189, rel=0.03)
    assert "amplitude changes" in result.warnings.item()
