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


@pytest.mark.parametrize("noise", [0.01, 0.3])
def test_exact_times_with_pauses_or_jitter_are_not_called_rounded(noise):
    steps = np.arange(2000)
    for time in (steps + steps // 100 % 2 * 0.45, steps + 0.4 * np.sin(steps**2)):
        ldv.analyze({"t": time / 50, "u": wave(time / 50, 9.3, noise)}, frequency=9.3)


def test_an_even_trace_that_lacks_many_rows_is_not_called_rounded():
    time = np.sort(np.random.default_rng(5).choice(4000, 3000, replace=False)) / 1000
    ldv.analyze({"t": time, "u": wave(time, 93, 0.01)}, frequency=93)


def test_an_encoder_that_cuts_off_its_angle_is_named_and_the_remedy_works():
    time = arrivals()
    data = {"u": wave(time, 47, 0.02), "angle [deg]": 47 * time % 1 * 360 // 5 * 5}
    with pytest.warns(ldv.ReadingWarning, match=r"multiples of 5°.* off by 0\.044 rad"):
        result = ldv.analyze(data, phase_column="angle")
    assert result.phase - 0.8 == pytest.approx(0.044, abs=4 * result.phase_std.item())
    result = ldv.analyze(data | {"angle [deg]": data["angle [deg]"] + 2.5}, phase_column="angle")
    assert abs(result.phase - 0.8) < 4 * result.phase_std
    even = np.arange(4000) / 4000  # its angles are multiples of 18°, and exact
    ldv.analyze(
        {"u": wave(even, 200, 0.2), "angle [deg]": 200 * even % 1 * 360}, phase_column="angle"
    )


def test_keep_outliers_gives_the_plain_mean():
    time = arrivals()
    values = wave(time, 47, 0.01) + 50 * (np.random.default_rng(6).permutation(4000) < 20)
    kept, left = (
        ldv.analyze({"t": time, "u": values}, frequency=47, keep_outliers=k) for k in (True, False)
    )
    columns = np.c_[np.ones(4000), np.cos(94 * np.pi * time), np.sin(94 * np.pi * time)]
    assert kept.mean_flow == pytest.approx(np.linalg.lstsq(columns, values)[0][0])
    assert (kept.n_outliers, left.n_outliers) == (0, 20) and abs(left.mean_flow - 2) < 1e-3
