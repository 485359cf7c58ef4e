"""A fault of the data is corrected, or draws a warning if it could move the result."""

import numpy as np
import pytest
import scipy

import ldv

pytestmark = pytest.mark.filterwarnings("error::ldv.LdvWarning")


def arrivals(size=4000, duration=4.0):
    return np.sort(np.random.default_rng(1).uniform(0, duration, size))


def wave(time, frequency, noise):
    scatter = np.random.default_rng(2).normal(0, noise, len(time))
    return 2 + 0.5 * np.cos(2 * np.pi * frequency * time + 0.8) + scatter


def test_cut_off_times_draw_a_warning_only_if_they_can_move_the_result():
    time = arrivals(size=1000, duration=20)
    cut = np.floor(time * 1e3) / 1e3
    with pytest.warns(ldv.ReadingWarning, match=r"multiples of 0\.001 s.* off by 0\.14 rad"):
        result = ldv.analyze({"t": cut, "u": wave(time, 45, 0.05)}, frequency=45)
    assert result.phase - 0.8 == pytest.approx(0.14, abs=4 * result.phase_std.item())
    ldv.analyze({"t": cut, "u": wave(time, 1, 0.001)}, frequency=1)  # 0.003 rad is of no use
    ldv.analyze({"t": cut, "u": wave(time, 5, 0.5)}, frequency=5)  # 0.016 rad is within the error
    # A reference with the same times is early by as much.
    both = {"t": cut, "u": wave(time, 20, 0.05), "drive": np.cos(40 * np.pi * time)}
    result = ldv.analyze(both, column="u", reference="drive")
    assert abs(result.phase - 0.8) < 4 * result.phase_std


def test_jitter_about_an_even_grid_draws_a_warning_only_if_it_shrinks_the_wave():
    time = np.arange(4000) / 100
    stamps = time + np.random.default_rng(3).uniform(-2e-3, 2e-3, 4000)
    ldv.analyze({"t": stamps, "u": wave(time, 1, 0.01)}, frequency=1)
    data = {"t": stamps, "u": wave(time, 31, 0.01)}
    with pytest.warns(ldv.ReadingWarning, match=r"2\.[56] % too small. Pass sample_rate"):
        result = ldv.analyze(data, frequency=31)
    assert result.amplitude == pytest.approx(0.5 * 0.975, abs=4 * result.amplitude_std.item())
    rebuilt = ldv.analyze(data, frequency=31, sample_rate=100)
    assert rebuilt.amplitude == pytest.approx(0.5, abs=4 * rebuilt.amplitude_std.item())


def test_a_transit_loss_is_weighed_against_the_error():
    time, transit = arrivals(), np.full(4000, 370e-6)
    share = np.sinc(200 * 370e-6)  # 99.1 %
    data = {"t": time, "transit [s]": transit}
    with pytest.warns(ldv.BiasWarning, match=r"about 99\.1 % of the true one"):
        ldv.analyze(data | {"u": share * wave(time, 200, 0.1)}, frequency=200)
    ldv.analyze(data | {"u": share * wave(time, 200, 0.5)}, frequency=200)
    ldv.analyze(data | {"u": wave(time, 400, 1.5)}, frequency=400)  # a loss of 3.6 %, ± 7 %


def test_an_export_sorted_by_angle_is_put_in_sequence_or_draws_a_warning():
    time = arrivals()
    slow = scipy.signal.lfilter([0.02], [1, -0.97], np.random.default_rng(4).normal(size=4000))
    data = {"t [s]": time, "u": wave(time, 47, 0.02) + slow, "angle [deg]": 47 * time % 1 * 360}
    expected = ldv.analyze(data, column="u", phase_column="angle")
    order = np.argsort(data["angle [deg]"])
    data = {name: values[order] for name, values in data.items()}
    result = ldv.analyze(data, column="u", phase_column="angle")
    assert result.mean_flow_std == pytest.approx(expected.mean_flow_std.item(), rel=1e-6)

    restarting = data | {"t [s]": data["angle [deg]"] / 360 / 47}
    del data["t [s]"]
    for without_sequence in (data, restarting):
        with pytest.warns(ldv.DataWarning, match="sorted by angle.* mean flow's error"):
            result = ldv.analyze(without_sequence, column="u", phase_column="angle")
        assert result.mean_flow_std < expected.mean_flow_std / 3
    with pytest.warns(ldv.DataWarning, match="sorted by angle"):  # only the wave could suffer
        ldv.analyze(data | {"u": data["u"] + 1000}, column="u", phase_column="angle")


@pytest.mark.parametrize("frequency", [1e-2, 1e-3, 1e-4, 1e-5])
@pytest.mark.parametrize("is_even", [True, False])
def test_a_frequency_far_too_low_is_explained(frequency, is_even):
    time = np.arange(1000) / 1000 if is_even else arrivals(1000, 1)
    with pytest.raises((ValueError, ldv.DataWarning), match=r"covers? (only|too)"):
        ldv.analyze({"t": time, "u": wave(time, 50, 0.1)}, frequency=frequency)
