"""Other people's measurements, where they are at hand."""

import re

import numpy as np
import pytest
from helpers import assert_share, real_file, trials, wrapped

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


def score_flow(name, count):
    return measured.turbulence(real_file(measured.TURBULENCE[name][0]).parent, name, count)


@pytest.mark.long
def test_unforced_flows_and_added_tones_pooled():
    alarms, hits = np.transpose([score_flow(name, 40) for name in measured.TURBULENCE])
    assert_share(trials(alarms, 40), 0.01)
    assert_share(trials(hits, 40), 0.954)


@pytest.mark.long
@pytest.mark.parametrize("name", measured.TURBULENCE)
def test_each_unforced_flow_and_added_tones(name):
    """Of 300 trials, at most 12 may be false alarms."""
    alarms, hits = score_flow(name, 300)
    assert_share(trials(alarms, 300), 0.01)
    assert_share(trials(hits, 300), 0.954)


def test_whitening_shrinks_the_error_in_real_turbulence_and_keeps_it_honest():
    folder = real_file("turbulent/point1.txt").parents[1]
    gains, hits = np.transpose([measured.whitening(folder, f"point {k}", 17) for k in (1, 2, 3)])
    assert gains.mean() > 1.6
    assert_share(trials(hits, 34), 0.954)


def score_raw_record(name, count):
    """Check its speed and each added sound; return the shares of false alarms and of hits."""
    folder = real_file(f"raw/{name}.npy").parents[1]
    lowest, highest, alarms, hits, worst = measured.photodetector(folder, name, count, seed=1)
    np.testing.assert_allclose([lowest, highest], measured.SPEEDS[name], rtol=0.1, err_msg=name)
    assert worst < 6, name
    return alarms, hits


@pytest.mark.parametrize("name", measured.SPEEDS)
def test_a_raw_record_gives_its_speed_and_an_added_sound(name):
    score_raw_record(name, 1)


@pytest.mark.long
def test_raw_records_give_few_false_alarms_and_honest_errors():
    """Of the 140 trials on all seven records, at most 8 may be false alarms."""
    alarms, hits = np.transpose([score_raw_record(name, 20) for name in measured.SPEEDS])
    assert_share(trials(alarms, 20), 0.01)
    assert_share(trials(hits, 20), 0.954)


def test_a_vibrating_target_seen_by_radar():
    result = ldv.analyze(real_file("radar-iq.csv"), frequency=165.563, fringe_spacing=2.4776e-3)
    assert result.amplitude == pytest.approx(0.189, rel=0.03)
    assert "amplitude changes" in result.warnings.item()
