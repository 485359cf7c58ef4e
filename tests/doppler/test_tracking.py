"""Following one burst's phase, and judging the burst, on cells whose truth is known."""

from types import SimpleNamespace

import numpy as np
import pytest
from helpers import wrapped

from ldv_lab.doppler import phase_tracking, record_checks, rejection
from ldv_lab.doppler.detection import CANDIDATE, Stretch
from ldv_lab.doppler.phase_tracking import BurstPhases, Windows
from ldv_lab.doppler.preprocess import DopplerSignal
from ldv_lab.doppler.rejection import EVENT
from ldv_lab.doppler.ridge import Ridge

RNG = np.random.default_rng(1)


def test_turning_back_keeps_its_digits_after_millions_of_turns():
    phase = 1e7 + np.arange(9) / 7
    found = phase_tracking._derotate(3 * np.exp(1j * phase + 0.5j), phase)
    np.testing.assert_allclose(found, 3 * np.exp(0.5j), rtol=1e-6)


def test_each_window_gathers_an_snr_of_six_on_either_side_and_reaches_inwards_at_the_ends():
    snr = np.random.default_rng(2).lognormal([[-2], [0], [2], [-6]], 1, (4, 60))
    found = phase_tracking._lock_windows(snr)
    for row, cell in np.ndindex(snr.shape):
        edges = np.r_[0, np.cumsum(np.minimum(snr[row], 6))]
        reach = min(6, edges[-1] / 2)
        middle = np.clip(edges[cell : cell + 2].mean(), reach, edges[-1] - reach)
        inside = np.flatnonzero((edges[1:] > middle - reach) & (edges[:-1] < middle + reach))
        expected = (cell, cell + 1) if snr[row, cell] > 12 else (inside[0], inside[-1] + 1)
        assert (found.start[row, cell], found.stop[row, cell]) == expected


def test_the_slow_phase_is_the_unwrapped_angle_of_each_windows_sum():
    cells, index = np.exp(0.9j * np.arange(20))[None], np.arange(20)[None]
    found = phase_tracking._slow_phase(cells, Windows((index - 1).clip(0), (index + 2).clip(0, 20)))
    np.testing.assert_allclose(found[0], 0.9 * np.r_[0.5, 1:19, 18.5])


def test_the_neighbours_are_summed_with_a_triangle_that_leaves_out_the_cell_itself():
    found = phase_tracking._neighbour_sum(5.0 * (np.arange(11) == 5), 5)
    np.testing.assert_allclose(found, [0, 1, 2, 3, 4, 0, 4, 3, 2, 1, 0], atol=1e-12)


@pytest.mark.parametrize("size", [1e-3, 1e3])
def test_the_envelope_keeps_its_height_up_to_sharp_ends_and_is_zero_beyond_them(size):
    index = np.arange(200)
    truth = np.array([(index >= 80) & (index < 150), index < 50]) * 3.0
    beside = np.where(index % 50 > 46, 1, -0.5) * (truth == 0)  # as noise may be
    found = phase_tracking._envelope(size * (truth + beside), 7)
    np.testing.assert_allclose(found / size, truth, atol=0.5)
    np.testing.assert_allclose(found[:, 9:47][1] / size, 3)
    faint_tail = np.r_[np.full(50, 3.0), np.full(50, 0.5), np.full(50, -0.1)][None]
    assert np.count_nonzero(phase_tracking._envelope(size * faint_tail, 7)) == 100


@pytest.mark.parametrize("size", [1e-3, 1e3])
def test_spikes_and_what_lies_beyond_a_faded_tail_are_not_used(size):
    envelope, error = np.r_[np.full(1000, 9.0), np.zeros(500)], np.ones(1500)
    error[[300, 400, 500]] = 3.5, 4.2, 30  # the limit is 12 times the mean square, here 3.7²
    envelope[[100, 150, 800, 900]], envelope[600] = (0.45, 0.55, 0.45, 0.45), 10
    is_lit = np.arange(1500) == 800
    aligned = size * (envelope + 1j * error)
    found = phase_tracking._is_usable(aligned[None], size * envelope[None], is_lit[None], 5)
    assert list(np.flatnonzero(found)) == [k for k in range(101, 900) if k not in (400, 500)]


def test_what_the_slow_phase_smoothed_away_is_added_back():
    slow, rest = np.linspace(0, 30, 80)[None], 0.01 * np.sin(np.arange(80) ** 2)
    phase, envelope, in_phase = phase_tracking._follow(
        3 * np.exp(1j * (slow + rest)), slow, slow >= 0, 5
    )
    np.testing.assert_allclose(phase, slow + rest, atol=1e-5)
    np.testing.assert_allclose([envelope, in_phase], 3, rtol=1e-3)


@pytest.mark.parametrize("size", [1e-9, 1e9])
def test_each_row_is_fitted_with_its_own_weights_and_one_without_any_harms_no_other(size):
    basis, values, weights = RNG.normal(size=(3, 20)), RNG.normal(size=(2, 20)), RNG.random((2, 20))
    weights[1] = 0
    found = phase_tracking._least_squares(basis, values, size * weights)
    root = np.sqrt(weights[0])
    np.testing.assert_allclose(
        found, [np.linalg.lstsq((basis * root).T, values[0] * root)[0], [0] * 3]
    )


def true_phase(time):
    return 1 + 0.6 * time + 4 * np.sin(2 * np.pi * time / 700 + 2)


def test_the_models_phase_is_found_across_a_slip_by_a_whole_turn():
    index = np.arange(400)
    basis = phase_tracking._model_basis(400, 1 / 700)
    np.testing.assert_allclose(basis @ basis.T, np.eye(4), atol=1e-12)
    truth, guess = true_phase(index)[None], 0.59 * index[None]
    envelope = np.where(abs(index - 250) < 3, 0.01, 3.0)[None]
    slipped = truth - guess + 2 * np.pi * (index > 250)
    cells = envelope * np.exp(1j * (truth - guess + (envelope < 1)))  # the faint cells are wrong
    model = phase_tracking._fit_model(
        basis, cells, guess, slipped, envelope, Windows(index[None], index[None] + 1)
    )
    np.testing.assert_allclose(wrapped(model @ basis - truth), 0, atol=1e-4)


@pytest.mark.parametrize("cell", [1, 4])
def test_the_phase_is_followed_whether_or_not_the_model_describes_it(cell):
    time = np.arange(1200)
    truth = np.array([true_phase(time), true_phase(time) + 3 * np.sin(time / 40)])
    envelope = 3 * np.exp(-(((time - 600) / 500) ** 2))
    frequency = np.gradient(truth, axis=1) / (2 * np.pi)

    def in_cells(values):
        return values.reshape(*values.shape[:-1], -1, cell).mean(axis=-1)

    snr = np.full((2, 1200 // cell), 99.0)
    found = phase_tracking.track(
        envelope * np.exp(1j * truth), frequency + 5e-4, snr, 1 / 700, cell, 16
    )
    is_used = found.envelope > 0
    assert (
        is_used.mean() > 0.9
        and np.abs(wrapped(found.phase - in_cells(truth)))[is_used].max() < 1e-3
    )
    assert np.abs(found.envelope / in_cells(envelope) - 1)[is_used].mean() < 0.005
    np.testing.assert_allclose(found.energy, envelope @ envelope, rtol=0.02)
    # Only where the model holds does its frequency take the place of the ridge's.
    np.testing.assert_allclose(found.frequency, in_cells(frequency) + np.c_[[0, 5e-4]], atol=1e-4)


def test_the_phase_of_a_faint_burst_has_the_white_noise_that_its_cells_have():
    time, rng = np.arange(2400), np.random.default_rng(3)
    rows = 3 * np.exp(1j * true_phase(time)) + rng.normal(0, 3, (8, 2400, 2)) @ [1, 1j]
    ridge = np.gradient(true_phase(time)) / (2 * np.pi) + rng.normal(0, 2e-3, (8, 2400))
    found = phase_tracking.track(rows, ridge, np.full((8, 600), 2.0), 1 / 700, 4, 64)
    error = found.phase - true_phase(time).reshape(-1, 4).mean(axis=1)
    error -= 2 * np.pi * np.rint(np.median(error, axis=1, keepdims=True) / (2 * np.pi))
    assert np.mean(error**2) == pytest.approx(1 / 4, rel=0.1)
    assert abs(np.mean(error[:, 1:] * error[:, :-1])) < 0.015
    assert np.std(found.envelope[:, 50:-50]) == pytest.approx(1.5 / np.sqrt(1.5 * 25), rel=0.2)


def phases(envelope, frequency=0.1, energy=1e9):
    envelope = np.array([envelope], float)
    return BurstPhases(0 * envelope, envelope, np.array([energy]), frequency + 0 * envelope)


def test_a_burst_is_weak_below_forty_times_the_noise():
    assert [rejection.is_weak(phases([1] * 12, energy=e), 5.0).item() for e in (190, 210)] == [
        True,
        False,
    ]


@pytest.mark.parametrize(
    ("height", "frequency", "expected"), [(3.2, -0.49, True), (2.8, 0.49, False), (9, 0.48, False)]
)
def test_a_burst_reaches_nyquist_with_over_a_hundredth_of_its_energy(height, frequency, expected):
    found = phases([height] + [3] * 99, np.r_[frequency, np.full(99, 0.1)])
    assert rejection._reaches_nyquist(found).item() == expected


@pytest.mark.parametrize(
    ("lowest", "highest", "cutoff", "height", "expected"),
    [
        pytest.param(0.024, 0.1, 0.01, 0.4, True, id="in the high-pass"),
        pytest.param(0.026, 0.1, 0.01, 0.4, False, id="above it"),
        pytest.param(0.001, 0.1, 0.01, 0.2, False, id="only in a faint end"),
        pytest.param(0.004, 0.1, 0.001, 0.4, True, id="within half a bin"),
        pytest.param(0.006, 0.1, 0.001, 0.4, False, id="beyond half a bin"),
        pytest.param(0.004, 0.03, 0.001, 0.4, False, id="always slow"),
    ],
)
def test_a_real_burst_reaches_zero_if_it_comes_too_low_to_be_followed(
    lowest, highest, cutoff, height, expected
):
    found = phases([height, 3, 3, 0.01], np.array([lowest, 0.028, highest, 0.4]))
    for is_real in (True, False):
        record = SimpleNamespace(is_real=is_real, cutoff=cutoff)
        assert rejection._reaches_zero(found, record, 100).item() == (expected and is_real)


@pytest.mark.parametrize(("height", "fringes"), [(5, 0), (12, 1), (99, 2)])
def test_an_abrupt_end_is_faded_over_up_to_two_fringes(height, fringes):
    """A cell's in-phase noise is 1.5 here, and the ramp starts at a step of four times that."""
    envelope = np.r_[0, 0, height, np.full(60, 99), height, 0]
    found = rejection._end_taper(
        phases(envelope, np.where(np.arange(65) < 30, -0.025, 0.05)), np.array([9.0]), 4
    )[0]
    for inwards, cells_per_fringe in ((found[2:32], 10), (found[63:33:-1], 5)):
        ramp = np.minimum(np.arange(1, 31) / max(fringes * cells_per_fringe, 1), 1)
        np.testing.assert_allclose(inwards, ramp, rtol=0.02)


def candidates(*limits):
    """Each is (outer_start, outer_stop), or all six limits."""
    rows = [each if len(each) == 6 else np.repeat(each, 3).tolist() for each in limits]
    return np.array([(*row, False) for row in rows], CANDIDATE)


def test_a_cell_has_its_share_of_a_frames_snr_which_fades_within_a_hop_beyond_the_lit_part():
    snr = 100 + 10.0 * np.arange(20)
    ridge = Ridge(60, 0 * snr, 0.07 * snr, 2 * snr, 2 + 0 * snr, 0 * snr)
    middles = np.array([[50, 75, 90, 105, 300, 315, 400]])
    found, noise_power = rejection._cell_snr(ridge, candidates((90, 300)), middles, 5)
    # A Hann window of 60 samples sums as 40 would, and so as 8 cells.
    np.testing.assert_allclose(8 * found[0], [0, 130 / 4, 130, 135, 200, 200 / 4, 0])
    assert noise_power == pytest.approx(0.07 * 40)


def test_the_mean_and_the_spread_are_weighted_by_the_power():
    values, envelope = RNG.normal(5, 2, (1, 30)), 3 * RNG.random((1, 30))
    expected = (
        np.average(values, weights=envelope**2),
        np.cov(values, aweights=envelope[0] ** 2, ddof=0) ** 0.5,
    )
    np.testing.assert_allclose(np.ravel(rejection._mean_and_spread(values, envelope)), expected)


def test_a_batch_holds_bursts_of_like_length_and_65000_samples_at_most():
    lengths = np.r_[np.full(100, 1000), np.full(3, 1010), 1200, 5, 10**5, 1000]
    found = rejection._batches(candidates(*((9, 9 + n) for n in lengths)), np.arange(107) < 106)
    assert sorted(map(len, found)) == [1, 1, 1, 39, 64]
    assert sorted(np.concatenate(found)) == list(range(106))


@pytest.mark.parametrize(
    ("period", "length", "window", "cell"),
    [(100, 4096, 64, 5), (999, 1600, 64, 6), (999, 4096, 32, 8), (9, 500, 64, 1)],
)
def test_a_tracked_burst_has_its_true_speed_energy_and_positions(period, length, window, cell):
    since = np.arange(6000) - 3000
    fringes, envelope = 0.03 * since, 3 * np.exp(-((4 * since / length) ** 2))
    frames = np.ones(6000 // (window // 2) + 1)
    ridge = Ridge(
        window, 0.23 * frames, 9 * frames, 9 * window / 1.5 / 0.01 * frames, frames, 0 * frames
    )
    limits = [(3000 - n // 2, 3000 + n // 2) for n in (length, int(0.9 * length))]
    stretch = Stretch(
        700, envelope * np.exp(2j * np.pi * (fringes + 0.2 * since)), ridge, candidates(*limits)
    )
    events, record = np.zeros(2, EVENT), SimpleNamespace(carrier=0.2, is_real=False, cutoff=0)
    found = rejection._track_batch(record, stretch, events, 1 / period, np.arange(2))
    assert list(events["status"]) == ["ok"] * 2 and list(events["cell"]) == [cell] * 2
    np.testing.assert_allclose(events["speed"], 0.03, rtol=1e-4)
    np.testing.assert_allclose(events["snr"], envelope @ envelope / 0.01, rtol=0.02)
    np.testing.assert_allclose(events["fringe_spread"], 0.03 * length / 8, rtol=0.03)
    for cells, (start, stop) in zip(found, limits, strict=True):
        offset = wrapped(2 * np.pi * (cells.fringes - 0.03 * (cells.sample - 3700)))
        assert np.ptp(offset) < 1e-3 and cells.energy.sum() == pytest.approx(
            envelope @ envelope, rel=0.03
        )
        inside = cells.sample[[0, -1]] - 700 + np.array([-1, 1]) * (cell - 1) / 2
        assert start <= inside[0] < start + length / 10 and stop - length / 10 < inside[1] < stop


@pytest.mark.parametrize("has_lines", [False, True])
def test_events_are_rejected_untracked_if_they_are_clipped_or_ring_at_an_end(has_lines):
    ridge, values = Ridge(64, *np.zeros((5, 1))), np.zeros(2000)
    values[[*range(530, 533), *range(730, 733)]], values[[540, 541, 740, 790]] = 7, -7
    found = candidates((23, 99), (25, 99), (480, 520), (680, 720), (1700, 1895), (1700, 1897))
    record = SimpleNamespace(has_lines=has_lines, size=2000)
    events = rejection._new_events(
        record, Stretch(40, None, ridge, found), [(values, 7), (values, -7)]
    )
    at_end = "interference" if has_lines else "ok"
    assert list(events["status"]) == [at_end, "ok", "clipped", "ok", "ok", at_end]
    assert (events["start"][2], events["stop"][2]) == (520, 560)


def is_interference(bright_speeds, brightness=900, **odd):
    """For one faint event among bright ones, which cross their fringes at a speed of 0.02."""
    events = np.zeros(len(bright_speeds) + 1, EVENT)
    events["status"], events["start"], events["stop"] = "ok", 5000, 5999
    events["snr"], events["fringe_spread"], events["speed"] = brightness, 4, [*bright_speeds, 0.1]
    for name, value in ({"snr": 50} | odd).items():
        events[name][-1] = value
    *others, found = rejection._is_interference(events)
    assert not any(others)
    return found


@pytest.mark.parametrize("brightness", [900, 99], ids=["bright", "the brightest of faint ones"])
@pytest.mark.parametrize(
    ("speeds", "low", "high"), [([0.1] * 3, 0.09, 0.11), ([0.08, 0.1, 0.14], 0.05, 0.17)]
)
def test_a_faint_event_at_an_odd_speed_is_interference(speeds, low, high, brightness):
    tried = [low - 0.001, low + 0.001, high - 0.001, high + 0.001]
    assert [is_interference(speeds, brightness, speed=each) for each in tried] == [
        True,
        False,
        False,
        True,
    ]
    assert not is_interference(speeds, brightness, speed=0.4, status="weak")
    assert not is_interference(speeds, brightness, speed=0.4, snr=410)


def test_an_event_of_over_three_times_the_usual_fringes_is_interference_however_bright():
    assert [is_interference([0.1] * 3, fringe_spread=each, snr=1e4) for each in (11, 13)] == [
        False,
        True,
    ]


@pytest.mark.parametrize(
    ("size", "period", "n_pieces"),
    [(40_000, 50, 8), (40_000, 500, 5), (1024, 5, 4), (330_000, 50, 10)],
)
def test_a_signal_without_gaps_has_eight_pieces_or_more_of_sixteen_periods_or_more(
    size, period, n_pieces
):
    events, cells = rejection.track_record(
        DopplerSignal(np.exp(0.7j * np.arange(size)), 1, 0.1), 1 / period
    )
    assert len(events) == len(cells) == n_pieces


def status(**counts):
    return np.repeat([name.replace("_", " ") for name in counts], list(counts.values()))


@pytest.mark.parametrize(
    ("reason", "most", "message"),
    [
        ("Nyquist", 2, "500 Hz, in 3"),
        ("clipped", 20, "lower the gain"),
        ("zero_frequency", 20, "only 20"),
    ],
)
def test_a_record_is_refused_if_too_many_of_its_bursts_share_a_fault(reason, most, message):
    record = SimpleNamespace(carrier=0.1)
    record_checks.require_bursts(status(ok=20, **{reason: most}), record, 1000)
    with pytest.raises(ValueError, match=message):
        record_checks.require_bursts(status(ok=20, **{reason: most + 1}), record, 1000)


@pytest.mark.parametrize(
    ("reason", "most"), [("Nyquist", 0), ("clipped", 0), ("zero_frequency", 4), ("misfit", 20)]
)
@pytest.mark.parametrize("carrier", [0, 0.1])
def test_rejections_draw_a_warning_if_they_are_many_or_show_a_fault(reason, most, carrier):
    record, usual = SimpleNamespace(carrier=carrier), {"ok": 20, "weak": 99, "interference": 50}
    assert not record_checks.rejection_warnings(status(**usual, **{reason: most}), record)
    [warning] = record_checks.rejection_warnings(status(**usual, **{reason: most + 1}), record)
    assert str(warning).startswith("20 bursts used; set aside: 99 too weak or too short; 50 with")
    assert ("direction" in str(warning)) == (reason == "zero_frequency" and not carrier)


@pytest.mark.parametrize(
    ("counts", "speeds", "std", "is_named"),
    [
        pytest.param((2, 30), (3, 6.1), 0.29, True, id="two slow ones"),
        pytest.param((30, 2), (-3, -6.1), 0.29, True, id="two fast ones, backward"),
        pytest.param((2, 30), (3, 5.9), 0.29, False, id="near each other"),
        pytest.param((2, 30), (3, 6.1), 0.31, False, id="poorly known"),
        pytest.param((1, 30), (3, 9), 0.01, False, id="one stray burst"),
        pytest.param((30, 1), (3, 9), 0.01, False, id="one fast stray"),
        pytest.param((3, 120), (3, 9), 0.01, False, id="a few among many"),
        pytest.param((9, 9), (-3, 9), 0.01, False, id="both directions"),
    ],
)
def test_two_groups_of_speeds_must_lie_a_factor_of_two_apart(counts, speeds, std, is_named):
    flows = np.repeat(speeds, counts)
    found = " ".join(map(str, record_checks.speed_warnings(flows, np.full(len(flows), std))))
    expected = f"{counts[0]} near {abs(speeds[0])} m/s and {counts[1]} near {abs(speeds[1])} m/s"
    assert (expected in found) == is_named == bool(found)


def test_a_row_without_any_signal_has_no_energy():
    nothing = np.zeros((1, 64))
    found = phase_tracking.track(nothing + 0j, nothing + 0.1, nothing, 1 / 700, 1, 16)
    assert found.energy == 0 and not found.envelope.any()
