"""How a ridge is cut into bursts, on ridges that are written out frame by frame."""

import numpy as np
import pytest

import ldv
from ldv_lab.doppler import detection
from ldv_lab.doppler.detection import CANDIDATE, Segment
from ldv_lab.doppler.preprocess import DopplerSignal
from ldv_lab.doppler.ridge import Ridge

WINDOW = 64  # noise then reaches an snr of 10.2, and a burst needs 22.2


def ridge_of(snr, bins=6.0, noise_factor=1.0, second=0.0, window=WINDOW):
    """`bins` is the frequency, in steps of 1/window."""
    snr = np.array(snr, float)
    zero = np.zeros(len(snr))
    return Ridge(
        window, zero + np.divide(bins, window), snr, snr, zero + noise_factor, zero + second
    )


def segments(snr, carrier=0.0, **more):
    ridge = ridge_of(snr, **more)
    return [tuple(each[:5]) for each in detection._split_at_valleys(ridge, ridge.snr, carrier)]


def test_steps_of_frequency_go_round_the_circle():
    np.testing.assert_allclose(
        detection._steps(ridge_of([0] * 4, [5, 2, 31, -30]), slice(4)), [3, 29, 3]
    )


@pytest.mark.parametrize(
    ("snr", "noise_factor", "count"),
    [
        ([0, 23, 0], 1, 1),
        ([0, 21, 0], 1, 0),
        ([0, 51, 0], 3, 1),
        ([0, 47, 0], 3, 0),
        ([99, 0, 0, 0, 99], 1, 2),
        ([0, 1e9, 0, 0, 0, 1.1e4, 0], 1, 2),
        ([0, 1e9, 0, 0, 0, 0.9e4, 0], 1, 1),
        ([0, 900, 120, 500, 0], 1, 2),
        ([0, 900, 130, 500, 0], 1, 1),
        ([0, 90, 6, 6, 23, 0], 1, 1),
        ([0, 90, 4, 4, 23, 0], 1, 2),
    ],
    ids=str,
)
def test_a_burst_is_a_high_peak_between_deep_valleys(snr, noise_factor, count):
    assert len(segments(snr, noise_factor=noise_factor)) == count


def test_short_frames_are_smoothed_since_they_flicker():
    flicker = [0, 0, 300, 900, 100, 900, 300, 0, 0]
    assert (len(segments(flicker)), len(segments(flicker, window=16))) == (2, 1)


def test_the_frames_are_divided_in_the_middle_of_the_dark_or_at_the_lowest_frame():
    snr = [0, 0, 50, 900, 50, 0, 0, 0, 0, 0, 60, 900, 90, 40, 800, 30, 0, 0]
    assert segments(snr) == [(0, 2, 3, 5, 7), (7, 10, 11, 13, 13), (13, 13, 14, 16, 18)]
    assert segments([900, 50]) == [(0, 0, 0, 2, 2)]


@pytest.mark.parametrize(
    ("bins", "valley", "count"),
    [
        pytest.param([9, 8, 7, 6.2, 5, 4, 3], 40, 1, id="turns back"),
        pytest.param([9, 8, 8, 7, 7, 5, 4], 40, 1, id="two frames later"),
        pytest.param([4, 5, 7, 7, 8, 8, 9], 40, 1, id="two frames earlier"),
        pytest.param([5, 7, 7, 7, 7, 7, 5], 40, 2, id="three frames away"),
        pytest.param([9, 9, 9, 9, 2, 2, 2], 40, 2, id="jumps"),
        pytest.param([9, 8, 7, 6.2, 5, 4, 3], 18, 2, id="sinks into the noise"),
    ],
)
def test_only_a_particle_that_turns_back_stays_whole_across_a_valley(bins, valley, count):
    snr = [99, 800, 200, valley, 200, 900, 99]
    found = segments(snr, carrier=6 / WINDOW, bins=bins, noise_factor=2)
    assert len(found) == count and found[-1][2] == 5


def run(start, length, is_beat=False):
    return Segment(start, start, start + length // 2, start + length, start + length, is_beat)


@pytest.mark.parametrize(
    ("starts", "length", "is_beat"),
    [
        ([500, 509, 518], 9, True),
        ([500, 511, 522], 11, False),
        ([500, 509], 9, False),
        ([500, 509, 519], 9, False),
    ],
    ids=["three quick peaks", "too slow", "only two", "a dark frame"],
)
def test_a_train_of_quick_peaks_is_two_particles_beating(starts, length, is_beat):
    whole, train = [run(100, 40), run(200, 40)], [run(start, length) for start in starts]
    assert detection._join_beats(whole + train) == whole + (
        [run(500, 27, True)] if is_beat else train
    )


@pytest.mark.parametrize("side", [1, -1], ids=["after", "before"])
@pytest.mark.parametrize(
    ("gap", "length", "height", "is_fragment"),
    [
        (9, 19, 49, True),
        (11, 19, 49, False),
        (0, 19, 49, False),
        (9, 21, 49, False),
        (9, 19, 51, False),
    ],
)
def test_a_short_faint_peak_just_beside_a_burst_is_a_piece_of_its_tail(
    gap, length, height, is_fragment, side
):
    small = run(140 + gap if side == 1 else 100 - gap - length, length)
    snr, given = np.full(500, 100.0), sorted([run(10, 20), run(100, 40), small, run(300, 40)])
    snr[small.peak] = height
    kept = detection._absorb_fragments(given, snr)
    assert [each.peak for each in kept] == [
        each.peak for each in given if each != small or not is_fragment
    ]
    if is_fragment:
        assert [(each.start, each.stop) for each in kept] == [(0, 65), (65, 220), (220, 500)]


def test_the_core_of_a_burst_holds_the_frames_above_e_to_the_minus_two():
    snr = np.array([500, 0, 0, 130, 140, 1000, 20, 140, 130])
    assert detection._core(Segment(1, 3, 5, 9, 9), snr) == (4, 7)


@pytest.mark.parametrize(("usual", "limit"), [(0, 1), (1.5, 4), (5, 6)])
def test_outside_the_core_the_ridge_is_trusted_up_to_its_first_jump(usual, limit):
    for share, expected in ((0.95, slice(2, 14)), (1.05, slice(5, 12))):
        steps = np.zeros(16)
        steps[[3, 5, 12, 13]], steps[9] = share * limit * np.array([1, -1, 1, -1]), usual
        ridge = ridge_of(np.ones(16), np.cumsum(steps))
        assert detection._on_track(ridge, Segment(0, 2, 8, 14, 16), (7, 9)) == expected


@pytest.mark.parametrize(
    ("borders", "lit", "usual_length", "outer"),
    [
        pytest.param((0, 300), (98, 122), 20, (88.5, 130.5), id="tails of 0.55 lengths"),
        pytest.param((0, 300), (98, 122), 9, (88.5, 130.5), id="a long burst"),
        pytest.param((0, 300), (98, 122), 27, (81.5, 137.5), id="a short burst"),
        pytest.param((0, 300), (98, 122), 99, (48.5, 170.5), id="a very short one"),
        pytest.param((0, 300), (70, 150), 20, (69, 150), id="lit further out"),
        pytest.param((95, 125), (98, 122), 20, (95, 125), id="near neighbours"),
        pytest.param((98, 122), (98, 122), 20, (98.5, 121.5), id="neighbours that touch"),
    ],
)
def test_a_burst_is_followed_into_its_tails_but_not_into_its_neighbours(
    borders, lit, usual_length, outer
):
    segment = Segment(borders[0], lit[0], 110, lit[1], borders[1])
    found = detection._limits(segment, (100, 119), slice(*lit), usual_length)
    assert found == pytest.approx((outer[0], 99.5, lit[0], lit[1] - 1, 119.5, outer[1]))


@pytest.mark.parametrize(("second", "is_overlap"), [(11, True), (9, False)])
def test_candidates_are_counted_in_samples_and_a_second_frequency_marks_an_overlap(
    second, is_overlap
):
    snr = np.r_[np.zeros(20), np.full(10, 200), np.zeros(20), np.full(10, 200)]
    ridge = ridge_of(snr, second=np.where(np.arange(60) < 25, 4 * second, 10))
    first, last = detection._find_candidates(ridge, 1900, 0).tolist()
    assert first == (14 * 32, 624, 640, 928, 944, 35 * 32, is_overlap)
    assert last == (44 * 32, 1584, 1600, 1888, 1900, 1900, False)


def test_a_signal_without_gaps_is_cut_into_equal_pieces():
    pieces = detection._equal_pieces(900, 280)
    assert [list(pieces[name]) for name in ("outer_start", "stop")] == [
        [0, 300, 600],
        [300, 600, 900],
    ]
    assert len(detection._equal_pieces(100, 280)) == 1


@pytest.mark.parametrize(
    ("last", "n_kept", "next_start"),
    [((300, 981), 1, 300), ((300, 979), 2, 979), ((200, 1000), 2, 1000), ((300, 500), 2, 960)],
    ids=["at the end", "near the end", "fills the stretch", "far from the end"],
)
def test_a_burst_at_the_end_of_a_stretch_is_left_to_the_next(last, n_kept, next_start):
    candidates = np.array([(a, a, a, b, b, b, False) for a, b in [(50, 90), last]], CANDIDATE)
    kept, start = detection._hand_over(candidates, 1000, 10)
    assert (len(kept), start) == (n_kept, next_start)
    assert detection._hand_over(candidates[:0], 1000, 200)[1] == 500  # the search must move on


def bursts(widths, heights, spacing=6000):
    """An I/Q record with these widths between the e⁻² points of the power, in noise of 0.01."""
    since = np.arange(spacing) - spacing / 2
    shapes = [
        height * np.exp(-((2 * since / width) ** 2))
        for width, height in zip(widths, heights, strict=True)
    ]
    signal = np.concatenate(shapes) * np.exp(0.7j * np.arange(spacing * len(widths)))
    return signal + np.random.default_rng(1).normal(0, 0.007, (len(signal), 2)) @ [1, 1j]


def test_the_window_is_shortened_for_short_bursts_unless_they_are_too_faint_to_show_their_length():
    def window(height):
        signal = bursts([3000] * 3 + [380] * 3, [1] * 3 + [height] * 3)
        return detection._choose_window(DopplerSignal(signal, 1, 0))

    assert (window(0.1), window(0.009)) == (128, 1024)


@pytest.mark.parametrize("stretch", [2**21, 9000, 33_000])
def test_bursts_are_found_at_their_true_limits_however_the_record_is_cut(stretch, monkeypatch):
    monkeypatch.setattr(detection, "STRETCH", stretch)
    signal = bursts([300] * 6, [1] * 6)
    found, centres = ldv.doppler.detect_bursts(signal, sample_rate=50), 3000 + 6000 * np.arange(6)
    np.testing.assert_allclose(
        [found.burst_start, found.burst_stop], [centres - 150, centres + 150], atol=50
    )
    middles = [
        np.arange(*ends).mean() for ends in zip(found.burst_start, found.burst_stop, strict=True)
    ]
    np.testing.assert_allclose(50 * found.burst_time, middles)
    count = len(list(detection.stretches(DopplerSignal(signal, 1, 0))))
    assert count == (1 if stretch > 9000 else pytest.approx(4.5, abs=0.5))  # no short remainder
