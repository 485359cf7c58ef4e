import tracemalloc

import numpy as np
import pytest
from helpers import assert_share, assert_variance, real_file, trials, variance_interval, wrapped

import ldv
from ldv import doppler
from ldv_lab.doppler import detection
from ldv_lab.doppler.preprocess import NoBurstsError
from ldv_lab.studies.doppler import paper_chain, score

KNOWN = {"frequency": 500, "sample_rate": 350e3, "fringe_spacing": 1e-6}
FLOW = {"mean_flow": 0.05, "amplitude": 0.005, "phase": -2.2, "snr_db": 15, "turbulence": 0.03}


def record(n_bursts=30, seed=1, **changes):
    return doppler.simulate_record(n_bursts, seed=seed, **KNOWN | FLOW | changes)


def assert_recovers(result, n_bursts=30):
    assert result.sizes["burst"] == n_bursts and result.tone_detected
    assert abs(result.amplitude - 0.005) < 4 * result.amplitude_std < 1e-4
    assert abs(wrapped(result.phase + 2.2)) < 4 * result.phase_std


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"mean_flow": -0.05, "carrier": -30e3},
        {"amplitude": 0.05},
        {"amplitude": 0.05, "frequency": 4000},
        {"mean_flow": 0.5, "amplitude": 0.05, "frequency": 125, "sample_rate": 2e6, "snr_db": 20},
        {"mean_flow": 1, "amplitude": 0.05, "frequency": 4000, "sample_rate": 4e6},
        {"iq": False, "pedestal": 1.5},
        {"iq": False, "mean_flow": -0.05, "amplitude": 0.05, "carrier": 200e3, "sample_rate": 1e6},
        {"mean_gap": 0.2},
    ],
    ids=str,
)
@pytest.mark.slow
def test_meets_the_targets_untuned(changes):
    setting = KNOWN | FLOW | {"snr_db": 10, "brightness_spread": 2} | changes
    scores = score(500, seed=2, with_paper_chain=False, **setting)
    assert scores["found"] >= 0.98 and scores["false"] < 0.01
    assert 10 * np.log10(variance_interval(500)[0]) < scores["excess_db"] < 1
    assert_share(trials(scores["coverage"], 500), 0.95)
    assert abs(scores["pooled_error"]) < 4 * scores["pooled_std"]


@pytest.mark.long
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_pooled_errors_are_honest_and_noise_is_no_tone():
    errors, tones = [], []
    for seed in range(100):
        truth = record(10, seed, snr_db=10, mean_gap=0.5)
        result = ldv.fit_doppler(truth.signal, **KNOWN)
        errors.append((result.amplitude - 0.005) / result.amplitude_std)
        errors.append((result.phase + 2.2) / result.phase_std)
        errors.append((result.mean_flow[0] - truth.mean_flow[0]) / result.mean_flow_std[0])
        tones.append(ldv.fit_doppler(record(10, seed, amplitude=0).signal, **KNOWN).tone_detected)
    assert_share(np.abs(errors) < 2, 0.954)
    assert np.mean(np.square(errors)) > 0.6  # few bursts widen the errors, but not by much
    assert_share(tones, 0.01)


def test_a_record_written_out_by_hand_with_uncut_envelopes():
    rng = np.random.default_rng(3)
    t = np.arange(120_000) / 350e3
    signal = 4.0 + 0.05 * rng.standard_normal(t.size)
    flows = rng.normal(-0.05, 0.002, 30)
    for centre, flow in zip(0.011 * np.arange(1, 31), flows, strict=True):
        d = flow * (t - centre) + 0.005 / (1000 * np.pi) * np.sin(1000 * np.pi * t - 2.2)
        signal += np.exp(-((d / 35e-6) ** 2)) * (
            1.2 + np.cos(2 * np.pi * (1e5 * t + d / 1e-6) + 9 * centre)
        )
    result = ldv.fit_doppler(signal, carrier=1e5, **KNOWN)
    assert_recovers(result)
    assert_variance(result.mean_flow - flows, result.mean_flow_std**2)


def test_signal_bound_equals_a_numerical_fisher_matrix():
    t = np.linspace(-1e-3, 1e-3, 500)

    def signal(constant, flow, amplitude, phase, peak, width):
        d = flow * t + amplitude / (1000 * np.pi) * np.sin(1000 * np.pi * t + phase)
        return peak * np.exp(-((t / width) ** 2) + 1j * (constant + 2 * np.pi * d / 1e-6))

    truth = np.array([0.3, 0.05, 0.005, 0.7, 1.0, 7e-4])
    slopes = np.array(
        [(signal(*truth + h) - signal(*truth - h)) / (2 * h.sum()) for h in np.diag(1e-7 * truth)]
    )
    expected = np.diag(np.linalg.inv(2 / 0.1 * (slopes @ slopes.conj().T).real))[1:4]
    snr = np.abs(signal(*truth)) ** 2 / 0.1
    ours = doppler.crb_signal(
        t, snr, frequency=500, fringe_spacing=1e-6, amplitude=0.005, phase=0.7
    )
    np.testing.assert_allclose(ours.to_dataarray(), expected, rtol=1e-5)


@pytest.mark.parametrize("iq", [True, False])
def test_the_papers_chain_stage_by_stage(iq):
    truth = record(10, snr_db=50, iq=iq, carrier=60e3, mean_flow=-0.02)
    baseband = doppler.to_baseband(truth.signal + 3, sample_rate=350e3, carrier=60e3).signal.values
    assert np.abs(baseband).max() == pytest.approx(1, abs=0.03)
    bursts = doppler.detect_bursts(baseband, sample_rate=350e3)
    np.testing.assert_allclose(bursts.burst_time, truth.burst_time, atol=2e-4)
    start, stop = bursts.burst_start[0].item(), bursts.burst_stop[0].item()
    ridge = doppler.demodulate(
        baseband[start:stop], sample_rate=350e3, fringe_spacing=1e-6, window=50
    )
    expected = truth.mean_flow[0] + 0.005 * np.cos(
        1000 * np.pi * (ridge.time + start / 350e3) - 2.2
    )
    np.testing.assert_allclose(ridge.velocity, expected, atol=1e-4)
    np.testing.assert_allclose(
        paper_chain(truth.signal.values, carrier=60e3, **KNOWN), 0.005, rtol=0.03
    )


@pytest.mark.parametrize("trouble", ["spikes", "hum", "int16", "tiny"])
def test_a_real_record_survives(trouble):
    signal = record(iq=False).signal.values
    rng = np.random.default_rng(4)
    spiky = signal + 20 * rng.standard_normal(signal.size) * (rng.random(signal.size) < 1e-3)
    signal = {
        "spikes": spiky,
        "hum": signal + 3 * np.sin(2 * np.pi * 50 * np.arange(signal.size) / 350e3),
        "int16": (3000 * signal).astype(np.int16),
        "tiny": 1e-30 * signal,
    }[trouble]
    assert_recovers(ldv.fit_doppler(signal, **KNOWN))


def test_spikes_alone_are_no_bursts():
    signal = np.random.default_rng(5).standard_normal(50_000)
    signal[500::1000] = 50
    assert doppler.detect_bursts(signal, sample_rate=350e3).sizes["burst"] == 0


@pytest.mark.parametrize(("second_flow", "delay"), [(0.055, 100), (0.055, 300), (0.05, 560)])
def test_two_particles_at_once_are_rejected(second_flow, delay):
    truth = record(12, turbulence=0, mean_gap=4)
    other = record(1, mean_flow=second_flow, turbulence=0, snr_db=300)
    burst = other.signal.values[other.burst_start.item() : other.burst_stop.item()]
    signal = truth.signal.values.copy()
    signal[truth.burst_start.values[5] + delay :][: len(burst)] += burst
    result = ldv.fit_doppler(signal, **KNOWN)
    np.testing.assert_allclose(result.burst_time, np.delete(truth.burst_time.values, 5), atol=1e-4)
    assert result.sizes["rejected"] == 1
    if second_flow != 0.05:
        assert doppler.detect_bursts(signal, sample_rate=350e3).n_overlaps == 1


@pytest.mark.parametrize("changes", [{"n_bursts": 1}, {"snr_db": 400}])
def test_one_burst_or_no_noise(changes):
    result = ldv.fit_doppler(record(**changes).signal, **KNOWN)
    assert result.amplitude == pytest.approx(0.005, rel=5e-3 if "n_bursts" in changes else 1e-6)


def test_particles_that_the_sound_stalls_do_not_make_the_others_interference():
    setting = KNOWN | FLOW | {"amplitude": 0.05, "frequency": 125, "snr_db": 10}
    assert score(150, seed=3, with_paper_chain=False, **setting)["found"] > 0.95


def test_a_record_without_bursts_scores_nothing_but_other_errors_pass():
    with pytest.raises(NoBurstsError):
        ldv.fit_doppler(record(3, snr_db=-40).signal, **KNOWN)
    scores = score(3, seed=1, **KNOWN | FLOW | {"snr_db": -40})
    assert scores["found"] == 0 and np.isnan(scores["phase_fit_error"])
    with pytest.raises(ValueError, match="runs into the Nyquist"):
        score(10, seed=1, **KNOWN | FLOW | {"mean_flow": 0.15, "amplitude": 0.04})


def test_the_scores_sampling_errors_are_those_of_normal_errors():
    count = 200
    scores = score(count, seed=1, with_paper_chain=False, **KNOWN | FLOW | {"mean_gap": 0.5})
    # Estimated from a fourth moment, a sampling error is itself uncertain by √(1.5/count).
    tolerance = 4 * np.sqrt(1.5 / count)
    assert scores["excess_db_std"] == pytest.approx(4.343 * np.sqrt(2 / count), rel=tolerance)
    relative = scores["phase_fit_error_std"] / scores["phase_fit_error"]
    assert relative == pytest.approx(np.sqrt(0.5 / count), rel=tolerance)


def test_bursts_of_very_different_lengths():
    signal = np.concatenate(
        [record(4, mean_flow=v, amplitude=0).signal for v in (0.005, 0.15, 0.02)]
    )
    np.testing.assert_allclose(
        ldv.fit_doppler(signal, **KNOWN).mean_flow, np.repeat([0.005, 0.15, 0.02], 4), rtol=0.1
    )


@pytest.mark.slow
def test_stretches_neither_lose_nor_repeat_bursts_and_bound_the_memory(monkeypatch):
    monkeypatch.setattr(detection, "STRETCH", 2**16)
    signal = record(500, mean_gap=8).signal.values
    tracemalloc.start()
    result = ldv.fit_doppler(signal, **KNOWN)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert_recovers(result, 500)
    assert peak < 0.6 * signal.nbytes


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: np.random.default_rng(6).standard_normal(10**6), "no bursts found"),
        (lambda: np.random.default_rng(6).standard_normal(10**5).cumsum(), "no bursts found"),
        (lambda: np.ones(999), "no bursts found: the signal is constant"),
        (lambda: record(iq=False).signal.clip(max=1.5), "clipped in 30 bursts"),
        (lambda: record(mean_flow=0.15, amplitude=0.04).signal, "runs into the Nyquist"),
        (lambda: record(mean_flow=0.15, amplitude=0.04, iq=False).signal, "runs into the Nyquist"),
        (lambda: np.r_[np.ones(99), np.nan], "signal must be finite, got nan at index 99"),
        (lambda: np.ones((2, 99)), "signal must be a flat array"),
    ],
)
def test_bad_records_get_a_clear_message(make, message):
    with pytest.raises(ValueError, match=message):
        ldv.fit_doppler(make(), **KNOWN)


@pytest.mark.long
def test_measured_bursts():
    signal = np.array(
        real_file("photodetector-bursts.csv").read_text(encoding="utf-8").replace(",", ".").split(),
        float,
    )
    setup = {"sample_rate": 200e3, "fringe_spacing": 4.22e-6}
    results = [ldv.fit_doppler(signal, frequency=f, **setup) for f in np.arange(50, 4011, 40)]
    assert_share([result.tone_detected for result in results], 0.01)
    for result in results:
        for sample in (3450, 9300, 11_883, 14_300, 17_100, 31_650, 40_900):
            assert abs(result.burst_time * 200e3 - sample).min() < 100
        assert result.mean_flow.median() == pytest.approx(0.040, abs=0.001)
