"""The spectrogram's ridge, against tones and noise of known size."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy import linalg, signal

from ldv_lab.doppler import ridge
from ldv_lab.doppler.ridge import best_window, find_ridge

N = np.arange(2**14)
NOISE = np.random.default_rng(1).normal(size=(len(N), 2)) @ [1, 1j] / 2**0.5  # of power 1
FREQUENCIES = np.fft.fftfreq(256)


def record(noise_spectrum, is_real=False):
    return SimpleNamespace(noise_spectrum=noise_spectrum + np.zeros(256), is_real=is_real)


def turning(frequency):
    return np.exp(2j * np.pi * frequency * N)


@pytest.mark.parametrize("window", [16, 64, 512])
def test_a_frames_noise_is_the_variance_of_its_transform_but_no_less_than_the_median(window):
    spectrum = 3 + 2 * np.sin(2 * np.pi * FREQUENCIES) + 0.5 * np.cos(6 * np.pi * FREQUENCIES)
    taper, correlation = signal.windows.hann(window, sym=False), np.zeros(window, complex)
    correlation[:4] = np.fft.ifft(spectrum)[:4]
    transform = linalg.dft(2 * window)[:, :window] * taper
    dense = np.diag(transform @ linalg.toeplitz(correlation) @ transform.conj().T).real
    found, is_open = ridge._frame_noise(record(spectrum), taper)
    np.testing.assert_allclose(found, np.maximum(dense, np.median(dense)), rtol=1e-5)
    np.testing.assert_array_equal(is_open, dense >= np.median(dense) / 2)


@pytest.mark.parametrize(
    ("spectrum", "is_real", "floor"),
    [
        (8.0 * (FREQUENCIES > 0), True, 8),
        (8.0 * (abs(FREQUENCIES) < 0.1), False, 0.8),
        (0, False, 1e-12),
    ],
    ids=["real", "a pass band", "no noise"],
)
def test_bins_that_a_filter_has_emptied_do_not_count_as_quiet(spectrum, is_real, floor):
    taper = signal.windows.hann(64, sym=False)
    found, _ = ridge._frame_noise(record(spectrum, is_real), taper)
    assert found.min() / (taper @ taper) == pytest.approx(floor, rel=0.01, abs=0)


@pytest.mark.parametrize("frequency", [0.1137, -0.3021, 0.4995])
def test_the_ridge_of_a_tone_has_its_frequency_power_and_snr(frequency):
    samples = 3 * turning(frequency) + 0.5 * turning(frequency - 0.25)
    spectrum = 0.01 * np.exp(np.sin(2 * np.pi * (FREQUENCIES - frequency)))  # it tilts the peak
    found = find_ridge(record(spectrum), samples[:2000], 64)
    np.testing.assert_allclose(found.frequency[1:-2], frequency, atol=5e-5)
    np.testing.assert_allclose(found.power[1:-2], 9, rtol=0.005)
    # A Hann window of 64 samples sums as 64/1.5 would, and a peak between bins loses up to 8 %.
    np.testing.assert_allclose(found.snr[1:-2], 0.96 * 9 / 0.01 * 64 / 1.5, rtol=0.06)
    np.testing.assert_allclose(found.second_snr[1:-2] / found.snr[1:-2], 1 / 36, rtol=0.06)


def test_frame_k_is_centred_on_k_hops_however_the_work_is_cut(monkeypatch):
    samples = (np.exp(-(((N - 640) / 50) ** 2)) * turning(0.1) + 0.01 * NOISE)[:1500]
    whole = find_ridge(record(1e-4), samples, 64)
    assert len(whole.snr) == 47 and whole.hop * whole.power.argmax() == 640
    monkeypatch.setattr(ridge, "CHUNK", 5 * 128)
    np.testing.assert_allclose(find_ridge(record(1e-4), samples, 64)[1:], whole[1:], rtol=1e-4)


@pytest.mark.parametrize("window", [16, 128])
@pytest.mark.parametrize("is_real", [False, True])
def test_a_frames_own_noise_is_measured_beside_its_peak(window, is_real):
    noise = signal.hilbert(NOISE.real) if is_real else NOISE
    stated = record(0.02 * (FREQUENCIES > 0), True) if is_real else record(0.01)
    found = find_ridge(stated, turning(0.25) + 0.3 * noise, window)
    assert np.median(found.noise_factor) == pytest.approx(9, rel=0.15)
    # The logarithm of one bin scatters by π/√6, and at least 7 independent bins are averaged.
    assert np.std(np.log(found.noise_factor[9:-9])) < np.pi / np.sqrt(6 * 7)
    np.testing.assert_allclose(found.threshold, found.noise_peak * found.noise_factor)
    assert np.all(find_ridge(stated, 0.01 * noise, window).noise_factor == 1)


def test_noise_alone_passes_the_threshold_in_one_frame_of_a_few_hundred():
    noise = np.random.default_rng(2).normal(size=(2**17, 2)) @ [1, 1j]
    found = find_ridge(record(2.0), noise, 32)
    assert 1 / 1000 < np.mean(found.snr > found.noise_peak) < 1 / 150


@pytest.mark.parametrize(("sweep", "expected"), [(0, 1024), (2e-5, 256), (3e-4, 64)])
def test_the_best_window_is_the_longest_in_which_the_frequency_moves_by_about_a_bin(
    sweep, expected
):
    """The frequency moves by sweep·window² bins. A window is at most a sixteenth of the samples."""
    samples = np.sin(np.pi * N / len(N)) * turning(0.1 + sweep * N / 2) + 0.01 * NOISE
    assert best_window(record(1e-4), samples) == expected


def test_a_faint_burst_gets_a_window_that_lifts_it_out_of_the_noise():
    burst = 0.4 * np.exp(-(((N - 8000) / 1500) ** 2)) * turning(0.1)
    assert best_window(record(1.0), burst + NOISE) == 1024
    assert best_window(record(1.0), NOISE[:100]) == 16
    assert [ridge.odd(count) for count in range(5)] == [1, 1, 3, 3, 5]
