"""From a raw record to a clean complex signal, on signals whose clean form is known."""

import numpy as np
import pytest
from scipy import stats

from ldv_lab.doppler import noise_floor, preprocess
from ldv_lab.doppler.noise_floor import Spectra
from ldv_lab.doppler.preprocess import DopplerSignal

N = np.arange(2**15)


def noise(shape, seed=1):
    """Complex, with a power of 1."""
    return np.random.default_rng(seed).normal(size=(*np.atleast_1d(shape), 2)) @ [1, 1j] / 2**0.5


def envelope(centres=range(2000, 32_000, 4000), width=150):
    return sum(np.exp(-(((N - centre) / width) ** 2) / 2) for centre in centres)


def turning(frequency):
    return np.exp(2j * np.pi * frequency * N + 1j)


def test_a_frame_is_a_power_of_two_of_which_the_record_holds_64():
    lengths = [noise_floor.frame_length(size) for size in (64, 4095, 4096, 10**9)]
    assert lengths == [16, 32, 64, 2048]


@pytest.mark.parametrize("left", [0, 0.07, 1], ids=["padded", "muted", "whole"])
def test_the_spectra_give_the_noise_power_beside_bursts_lines_and_silence(left):
    frames = 3 * noise((400, 256)) + 9 * np.exp(2j * np.pi * 40 / 256 * np.arange(256))
    frames[:180] *= left
    frames[-8:] *= 30
    found = noise_floor.frame_spectra(frames, 5 * noise((50, 256), 2))
    assert len(found.frames) == (400 if left == 1 else 220)
    np.testing.assert_allclose(found.smooth_noise, 9, rtol=0.3)
    assert np.median(found.quiet) == pytest.approx(9, rel=0.12)  # the bursts raise it by 4 %
    assert np.median(found.median) == pytest.approx(stats.expon(0, 9).median(), rel=0.08)
    assert found.median[40] == pytest.approx(81 * 256 / 1.5, rel=0.05)  # Hann's bandwidth is 1.5
    assert found.lively.mean() == pytest.approx(25, rel=0.05)


def test_quieter_frames_count_unless_they_have_under_a_hundredth_of_the_noise():
    frames = 3 * noise((100, 256))
    frames[:30] *= 0.14
    assert len(noise_floor.frame_spectra(frames, frames).frames) == 100


def pedestal_edge(power, noise_power=0.0, length=1024):
    """In bins, for a spectrum of the liveliest frames that is `power` of the bin's number."""
    lively = power(np.abs(np.fft.fftfreq(length, 1 / length))) + noise_power
    spectra = Spectra(None, None, np.full(length, noise_power), None, lively)
    return noise_floor.pedestal_edge(spectra) * length


def band(bins, centre, width):
    return 7 * np.exp(-abs(bins - centre) / width)


def test_the_pedestal_ends_where_it_is_faint_or_sinks_into_the_noise_or_meets_the_bursts():
    faint = pedestal_edge(lambda k: band(k, 0, 4) + band(k, 300, 4))
    assert faint == pytest.approx(4 * np.log(10**3.5), abs=2)
    in_noise = pedestal_edge(lambda k: band(k, 0, 4), 7 * np.exp(-5))
    assert in_noise == pytest.approx(20, abs=1)
    assert pedestal_edge(lambda k: band(k, 0, 4) + band(k, 40, 4)) == 10  # half the valley
    assert pedestal_edge(lambda k: band(k, 0, 40)) == 1024 / 16
    # A ripple is no valley, until it rises to four times the lowest power so far.
    for height, edge in ((2, faint), (9, 9.5)):
        found = pedestal_edge(
            lambda k, h=height: band(k, 0, 4) * np.where((k > 20) & (k < 25), h, 1)
        )
        assert found == pytest.approx(edge, abs=0.6)


def test_without_a_pedestal_the_edge_is_two_bins_but_below_a_third_of_the_doppler_frequency():
    assert pedestal_edge(lambda k: 7.0 * (abs(k - 50) < 2)) == 2
    assert pedestal_edge(lambda k: 7.0 * (k == 5) + 3.0 * (abs(k - 5) == 1)) == pytest.approx(5 / 3)
    assert pedestal_edge(lambda k: 0 * k, 1.0) == 2


@pytest.mark.parametrize("size", [1e-6, 1e6])
def test_a_line_is_steady_and_stands_out_and_the_bursts_band_is_lively(size):
    power = np.tile(stats.expon.ppf((np.arange(100) + 0.5) / 100)[:, None], 200)  # noise
    power[:, [20, 60, 100, 140]] = 500, 500, 1.8, 2.2  # steady
    power[:, [19, 21]] *= 3  # the window's smear
    power[:, 170] *= 50  # strong, but as restless as noise
    median = np.median(power, axis=0)
    lively = power.mean(axis=0)
    lively[[55, 140]] *= 9, 4
    spectra = Spectra(np.sqrt(size * power), None, np.full(200, size), size * median, size * lively)
    found, outside, inside = noise_floor.noise_and_lines(spectra)
    assert list(np.flatnonzero(outside)) == [18, 19, 20, 21, 22, 61, 139, 140, 141]
    assert list(np.flatnonzero(inside)) == [59, 60]
    np.testing.assert_allclose(found[[0, 20, 170]] / size, [1, 6, 1])


@pytest.mark.parametrize("size", [1e-3, 1e3])
@pytest.mark.parametrize(
    ("frequency", "ripple", "beat", "is_constant"),
    [
        pytest.param(0.1, 0.36, 0, True, id="a third of ripple"),
        pytest.param(0.1, 0.41, 0, False, id="as much as noise"),
        pytest.param(0.1, 0.01, 0.06, True, id="a slight beat"),
        pytest.param(0.1, 0.01, 0.08, False, id="a beat"),
        pytest.param(0.1, 0.1, 0.15, True, id="a beat within the noise"),
        pytest.param(0, 0.01, 0.03, False, id="a faint burst on an offset"),
        pytest.param(0, 0.01, 0, True, id="at rest"),
    ],
)
def test_a_modulus_is_constant_unless_it_ripples_or_beats(
    frequency, ripple, beat, is_constant, size
):
    depth = np.where(np.arange(100) < 4, max(beat, ripple), ripple)[:, None]
    blocks = size * turning(frequency)[:128] * (1 + depth * (-1.0) ** N[:128])
    assert noise_floor._has_constant_modulus(blocks) == is_constant


def test_a_faint_signal_without_gaps_shows_once_its_band_is_filtered_but_narrow_noise_does_not():
    assert noise_floor.is_continuous((turning(0.1) + 0.8 * noise(len(N))).reshape(-1, 1024))
    assert not noise_floor.is_continuous((turning(0.1) + 0.8 * noise(len(N))).reshape(-1, 256))
    assert not noise_floor.is_continuous(noise((32, 1024)))
    bursts = 3 * envelope() * turning(0.1) + 0.8 * noise(len(N))
    assert not noise_floor.is_continuous(bursts.reshape(-1, 1024))


@pytest.mark.parametrize("size", [1e-3, 1e3])
@pytest.mark.parametrize(
    ("centre", "arc", "ripple", "is_found"),
    [
        pytest.param(1 - 2j, 1, 0.1, True, id="a ring"),
        pytest.param(1 - 2j, 0.6, 0.01, True, id="over half"),
        pytest.param(1 - 2j, 0.45, 0.01, False, id="an arc"),
        pytest.param(1 - 2j, 1, 0.35, False, id="a disc"),
        pytest.param(0.09j, 1, 0.1, False, id="no thinner than about 0"),
        pytest.param(0.13j, 1, 0.1, True, id="thinner"),
    ],
)
def test_the_centre_of_a_circle_is_believed_only_for_a_clear_ring(
    centre, arc, ripple, is_found, size
):
    points = centre + np.exp(2j * np.pi * arc * N[:500] / 500) * (1 + ripple * (-1.0) ** N[:500])
    assert noise_floor.circle_centre(size * points) / size == pytest.approx(
        centre * is_found, abs=0.01
    )


@pytest.mark.parametrize("size", [1e-3, 1e3j])
def test_spikes_are_replaced_by_the_local_level_and_the_start_of_a_burst_is_not(size):
    clean = np.tile(5 + (-1.0) ** N[:403], (2, 1))
    clean[1, 205:] += 20 * np.cos(np.pi / 2 * N[205:403])
    rows = clean.copy()
    rows[0, [50, 150, 250, 251]] = 5 + np.array([4.3, 4.7, -99, -99])
    rows = (size * rows).astype(np.result_type(size, np.float32) if size.imag else np.float32)
    preprocess._blank_spikes(rows)
    clean[0, [50, 150, 250, 251]] = 9.3, 5, 5, 5
    np.testing.assert_allclose(rows / size, clean, atol=1e-4)


@pytest.mark.parametrize(
    ("is_real", "carrier", "is_allowed"),
    [
        (True, 0, True),
        (True, -1, False),
        (False, -50, True),
        (False, -51, False),
        (True, 49, True),
        (False, 50, False),
    ],
)
def test_a_carrier_lies_below_nyquist_and_is_negative_only_in_iq(is_real, carrier, is_allowed):
    if is_allowed:
        assert preprocess.check_carrier(carrier, 100, is_real) == carrier
    else:
        with pytest.raises(
            ValueError, match=f"at least {0 if is_real else -50} and below .* 50 Hz"
        ):
            preprocess.check_carrier(carrier, 100, is_real)


def test_a_sample_that_is_not_finite_is_named_by_its_place_in_the_whole_record():
    with pytest.raises(ValueError, match="got inf at index 200000"):
        DopplerSignal(np.r_[np.zeros(200_000), np.inf], 1, 0)


@pytest.mark.parametrize("is_real", [True, False])
@pytest.mark.parametrize("line", [0, 0.3], ids=["clean", "a line"])
def test_the_clean_signal_is_the_bursts_alone_however_it_is_cut(is_real, line, monkeypatch):
    monkeypatch.setattr(preprocess, "CHUNK", 5000)
    bursts = 200 * envelope() * turning(0.11)
    signal = bursts + 700 - 300j + 200 * line * turning(0.31) + 0.5 * noise(len(N))
    record = DopplerSignal(signal.real + 300 * envelope() if is_real else signal, 1e3, 0)
    assert not record.is_continuous and record.has_lines == bool(line)
    assert record.scale == np.abs(record.samples - record.offset).max()
    found = record.scale * record.stretch(1000, 31_000)
    error = found - bursts[1000:31_000]
    assert np.abs(error - error.mean()).max() < 2.5 and abs(error.mean()) < 0.1 + 20 * line
    rows = record.scale * record.analytic(np.array([1990, 9990]), 20)
    np.testing.assert_allclose(rows, [found[990:1010], found[8990:9010]], atol=0.3)
    # A real record has half the noise, and its filter quadruples the half that it keeps.
    power = record.scale**2 * record.noise_spectrum
    assert np.median(power[100:130]) == pytest.approx(0.25 * (2 if is_real else 1), rel=0.2)
    assert (power[300:].max() == 0) == is_real and (power[159] == 0) == bool(line)


@pytest.mark.parametrize(("carrier", "cutoff"), [(40, 0.002), (110, 2 / 512)])
def test_the_high_pass_of_a_real_record_stays_far_below_the_carrier(carrier, cutoff):
    record = DopplerSignal((envelope() * turning(0.11) + 0.01 * noise(len(N))).real, 1e3, carrier)
    assert (record.carrier, record.cutoff) == pytest.approx((carrier / 1e3, cutoff))
    frequencies = np.r_[-0.2, cutoff * np.array([1, 4 / 3, 1.5, 2]), 0.49, 0.495, 0.5]
    np.testing.assert_allclose(record._gain(frequencies), [0, 0, 0.5, 1, 2, 2, 1, 0], atol=1e-5)


def test_samples_beyond_the_record_are_zero():
    record = DopplerSignal(5 + noise(999), 1, 0)
    inside = (record.samples - record.offset) / record.scale
    rows = record._scaled_rows(np.array([-3, 902]), 100)
    np.testing.assert_allclose(
        rows, [np.r_[0, 0, 0, inside[:97]], np.r_[inside[902:], 0, 0, 0]], 1e-6
    )


@pytest.mark.parametrize(
    ("size", "n_spread", "n_liveliest"), [(640, 19, 2), (6400, 199, 12), (64_000, 256, 64)]
)
def test_the_survey_spreads_over_the_record_and_picks_the_frames_that_vary_most(
    size, n_spread, n_liveliest
):
    loud = np.arange(size // 64) % 8 == 1
    signal = 9 + np.repeat(np.where(loud, 30, 1), 64) * noise(size).real
    spread, liveliest = DopplerSignal(signal, 1, 0)._choose_frames(64)
    np.testing.assert_allclose(spread, np.linspace(0, size - 64, n_spread), atol=1)
    assert len(liveliest) == n_liveliest and np.all(liveliest % 512 == 64)


@pytest.mark.parametrize(("first", "start"), [(12_288, 11_264), (0, 0), (28_672, 24_576)])
def test_the_liveliest_stretch_begins_a_little_before_the_densest_bursts(first, start, monkeypatch):
    monkeypatch.setattr(preprocess, "CHUNK", 8192)
    is_lit = ((first <= N) & (first + 3584 > N)) | (N // 512 == 45)
    record = DopplerSignal(is_lit * turning(0.11) + 0.01 * noise(len(N)), 1, 0)
    np.testing.assert_array_equal(record.liveliest_stretch(), record.stretch(start, start + 8192))


def test_a_line_among_the_bursts_is_followed_as_it_drifts_and_taken_off():
    bursts = envelope(width=60) * turning(0.11)
    line = (0.2 + 0.1 * N / len(N)) * turning(0.11137)
    record = DopplerSignal(bursts + line + 0.002 * noise(len(N)), 1, 0)
    assert record.lines_in_band.any()
    error = record.scale * record.stretch(0, len(N)) + record.offset - bursts
    assert np.abs(error[4000:-4000]).max() < 0.02


@pytest.mark.parametrize("carrier", [0, 0.1])
def test_a_signal_without_gaps_is_centred_on_its_circle_and_its_noise_is_white(carrier):
    circle = 40 * np.exp(2.5j * np.sin(N / 9)) * turning(carrier)
    record = DopplerSignal(circle + 7 - 9j + 0.5 * noise(len(N)), 1, carrier)
    assert record.is_continuous and record.offset == pytest.approx(7 - 9j, abs=0.1)
    np.testing.assert_allclose(record.noise_spectrum * record.scale**2, 0.25, rtol=0.35)


def test_each_channel_has_its_own_rails_and_darkness_is_none():
    signal = 50 + 9j + 20 * envelope() * turning(0.11) + 0.1 * noise(len(N))
    clipped = signal.real.clip(min=45) + 1j * signal.imag.clip(8, 19)
    [(in_phase, low), (quadrature, high)] = DopplerSignal(clipped, 1, 0).rails()
    assert (low, high) == (45, 19) and np.array_equal(in_phase + 1j * quadrature, clipped)
