"""Signals that the paper's model leaves out, written by hand, and each gate that rejects one."""

import numpy as np
import pytest
import scipy
from helpers import assert_share, wrapped

import ldv
from ldv import doppler
from ldv_lab.doppler.phase_tracking import BurstPhases
from ldv_lab.doppler.rejection import is_weak

KNOWN = {"frequency": 500, "sample_rate": 500e3, "fringe_spacing": 1e-6, "carrier": 120e3}
RADIUS = 50e-6  # of the beams, in m


def position(time, amplitude=0.005, frequency=500, harmonics=()):
    angle = 2 * np.pi * frequency * time + 0.8
    shares = enumerate([1, *harmonics], 1)
    return amplitude / (2 * np.pi * frequency) * sum(a / k * np.sin(k * angle) for k, a in shares)


def light(rng, count=12, flow=0.05, cross=0, carrier=120e3, gaps=1.0, **wave):
    """Noise-free bursts with uncut envelopes, whose fringes have an amplitude of 1."""
    flight = 6 * RADIUS / np.hypot(flow, cross)
    centres = flight * np.cumsum(1 + rng.exponential(gaps, count))
    time = np.arange(int(500e3 * (centres[-1] + flight))) / 500e3
    signal = np.zeros(len(time))
    for centre in centres:
        t = time[near := slice(*np.searchsorted(time, [centre - flight, centre + flight]))]
        x = flow * rng.normal(1, 0.03) * (t - centre) + position(t, **wave)
        fringes = np.cos(2 * np.pi * (x / 1e-6 + carrier * t + rng.random()))
        signal[near] += np.exp(-2 * (x**2 + (cross * (t - centre)) ** 2) / RADIUS**2) * (
            1 + fringes
        )
    return signal


def noisy(rng, signal, snr_db=20):
    return signal + np.sqrt(0.5 * 10 ** (-snr_db / 10)) * rng.standard_normal(len(signal))


def line(size, frequency):
    return np.cos(2 * np.pi * frequency * np.arange(size) / 500e3)


def gapless(rng, amplitude, snr_db=20, carrier=120e3):
    time = np.arange(60_000) / 500e3
    angle = 2 * np.pi * (position(time, amplitude) / 1e-6 + carrier * time)
    if carrier:
        return noisy(rng, np.cos(angle), snr_db)
    return noisy(rng, np.cos(angle) + 0.3, snr_db) + 1j * noisy(rng, np.sin(angle) - 0.2, snr_db)


def with_lines(rng):
    signal = noisy(rng, light(rng))
    return signal + 2 * line(len(signal), 230e3) + 0.2 * line(len(signal), 170e3)


# Name: (the record, its amplitude, the arguments that differ).
SIGNALS = {
    "strong harmonics": (lambda g: noisy(g, light(g, harmonics=(0.3, 0.1))), 0.005, {}),
    "weak harmonics": (
        lambda g: noisy(g, light(g, amplitude=0.02, harmonics=(0.05, 0.02))),
        0.02,
        {},
    ),
    "clock off": (
        lambda g: noisy(g, light(g, frequency=4002, gaps=3)),
        0.005,
        {"frequency": 4000, "refine_frequency": True},
    ),
    "photon noise": (lambda g: g.poisson(4 * (light(g) + 0.02)), 0.005, {}),
    "turns back": (lambda g: noisy(g, light(g, 4, 0.01, gaps=0.2, amplitude=0.05)), 0.05, {}),
    "cross flow": (lambda g: noisy(g, light(g, flow=0, cross=0.05, amplitude=0.1)), 0.1, {}),
    "interference": (with_lines, 0.005, {}),
    "no gaps": (lambda g: gapless(g, 0.02), 0.02, {}),
    "no gaps, faint": (lambda g: gapless(g, 0.005, snr_db=0), 0.005, {}),
    "no gaps, I/Q off centre": (lambda g: gapless(g, 0.02, carrier=0), 0.02, {"carrier": 0}),
}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_two_errors_cover_the_truth():
    misses = {}
    for name, (make, amplitude, changes) in SIGNALS.items():
        for seed in range(6):
            result = ldv.fit_doppler(make(np.random.default_rng(seed)), **KNOWN | changes)
            misses[name, seed] = [
                float((result.amplitude - amplitude) / result.amplitude_std),
                float(wrapped(result.phase - 0.8) / result.phase_std),
            ]
            assert result.amplitude_std < 0.01 * amplitude, name
            assert name != "photon noise" or result.sizes["burst"] >= 0.8 * 12
    assert not {key for key, pair in misses.items() if np.abs(pair).max() > 4.5}
    assert_share(np.abs(list(misses.values())) < 2, 0.954)


@pytest.mark.filterwarnings("error")
def test_harmonics_are_reported_and_a_fixed_frequency_that_is_off_is_named():
    rng = np.random.default_rng(1)
    result = ldv.fit_doppler(SIGNALS["strong harmonics"][0](rng), harmonics=4, **KNOWN)
    off = (result.harmonic_amplitude - [0.005, 0.0015, 0.0005, 0]) / result.harmonic_amplitude_std
    turn = wrapped(result.harmonic_phase - 0.8 * result.harmonic) / result.harmonic_phase_std
    assert np.abs([*off, *turn[:3]]).max() < 4 and result.harmonic_amplitude_std.max() < 2e-5
    with pytest.warns(UserWarning, match="lies at 400[12].*clock drifts"):
        ldv.fit_doppler(SIGNALS["clock off"][0](rng), **KNOWN | {"frequency": 4000})


@pytest.mark.parametrize("frequency", [250, 1300])
def test_a_wrong_frequency_leaves_the_flow_and_names_the_tone(frequency):
    rng = np.random.default_rng(2)
    with pytest.warns(UserWarning, match="stronger tone of 0.02 m/s lies at (500|499.9)"):
        result = ldv.fit_doppler(
            noisy(rng, light(rng, 30, amplitude=0.02)), **KNOWN | {"frequency": frequency}
        )
    assert result.mean_flow.mean() == pytest.approx(0.05, rel=0.1)


@pytest.mark.parametrize("trouble", ["steady line", "wandering line", "switched line", "padding"])
def test_a_slow_flow_is_not_lost(trouble):
    rng = np.random.default_rng(3)
    signal = noisy(rng, light(rng, flow=0.008, carrier=0, amplitude=0, gaps=0.3), 10)
    time = np.arange(len(signal)) / 500e3
    signal = {
        "steady line": signal + 0.1 * line(len(signal), 235e3),
        "wandering line": signal + 0.3 * np.cos(2 * np.pi * 230e3 * time + 200 * np.sin(30 * time)),
        "switched line": signal + 0.2 * line(len(signal), 110e3) * (time % 0.1 < 0.02),
        "padding": np.r_[signal, np.zeros(len(signal))],
    }[trouble]
    result = ldv.fit_doppler(signal, **KNOWN | {"carrier": 0})
    assert result.sizes["burst"] >= 9 and result.mean_flow.mean() == pytest.approx(0.008, rel=0.03)


@pytest.mark.parametrize(
    "make",
    [
        lambda g: noisy(g, light(g, 4, 0.01, carrier=0, amplitude=0.05)),
        lambda g: gapless(g, 0.02, carrier=1e-9),
    ],
    ids=["turns back", "no gaps"],
)
def test_without_a_carrier_the_direction_is_unknown(make):
    with pytest.raises(ValueError, match="direction of the flow cannot be known"):
        ldv.fit_doppler(make(np.random.default_rng(4)), **KNOWN | {"carrier": 0})


def event(size, frequency, height=1.0, sweep=0.0):
    """A burst of `size` samples; `frequency` and its `sweep` are in cycles per sample."""
    x = np.linspace(-1, 1, size)
    return height * np.exp(-4 * x**2) * np.cos(np.pi * size * (frequency * x + sweep * x**2 / 2))


# Reason: an event that only this gate stops.
GATED = {
    "weak": np.concatenate([np.pad(event(400, 0.1, h), 800) for h in np.linspace(0.04, 0.1, 20)]),
    "clipped": event(2000, 0.1, 9),
    "Nyquist": event(500, 0.45, sweep=0.08),
    "zero frequency": event(2000, 0.002),
    "interference": event(500, 0.3, 0.1),
    "misfit": np.r_[event(2000, 0.1)[:1000], event(2000, 0.1, sweep=0.02)[1000:]],
    "overlap": event(2000, 0.1) + event(2000, 0.12),
}


def with_events(*events, count=60):
    rng = np.random.default_rng(5)
    sound = [event(2000, rng.normal(0.1, 0.003)) for _ in range(count)]
    pieces = [np.r_[np.zeros(rng.integers(1500, 2500)), each] for each in (*sound, *events, [])]
    return noisy(rng, np.concatenate(pieces)).clip(-3, 3)


@pytest.mark.parametrize("reason", GATED)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_each_gate_stops_its_event_and_no_other(reason):
    result = ldv.fit_doppler(with_events(GATED[reason]), **KNOWN | {"carrier": 0})
    assert set(result.rejected_reason.values) == {reason}
    assert result.sizes["burst"] == 60 or reason == "weak"  # the brightest of those are sound


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_long_stretch_of_interference_is_no_particle():
    result = ldv.fit_doppler(with_events(event(12_000, 0.11)), **KNOWN | {"carrier": 0})
    assert list(result.rejected_reason.values) == ["interference"]


def test_a_bright_event_of_a_few_cells_is_too_short_to_fit():
    envelope = np.ones((2, 40))
    envelope[1, 5:] = 0
    phases = BurstPhases(0 * envelope, envelope, np.array([1e6, 1e6]), 0.1 * envelope)
    assert list(is_weak(phases, np.ones(2))) == [False, True]


@pytest.mark.filterwarnings("error")
def test_pulses_of_a_tone_are_interference_and_are_named_if_they_outnumber_the_bursts():
    tones, known = [event(3000, 0.3)] * 12, KNOWN | {"carrier": 0}
    result = ldv.fit_doppler(with_events(*tones, count=14), **known)
    assert list(result.rejected_reason.values) == ["interference"] * 12
    with pytest.warns(UserWarning, match="two groups.*one group is interference"):
        ldv.fit_doppler(with_events(*tones, count=8), **known)


def test_the_ringing_of_a_line_at_the_records_ends_is_no_burst():
    for seed in (1, 4):
        assert (
            ldv.fit_doppler(with_lines(np.random.default_rng(seed)), **KNOWN).sizes["burst"] == 12
        )


def test_the_simulator_adds_what_it_is_asked_to():
    setup = KNOWN | {"mean_flow": 0.05, "amplitude": 0.005, "phase": 0.8, "iq": False, "seed": 1}
    record = doppler.simulate_record(
        20, snr_db=20, harmonics=[0.3], interference=[(9e3, 2)], **setup
    )
    assert 2 * np.mean(record.signal * line(record.signal.size, 9e3)) == pytest.approx(2, rel=0.01)
    result = ldv.fit_doppler(record.signal, harmonics=2, **KNOWN)
    np.testing.assert_allclose(result.harmonic_amplitude, [0.005, 0.0015], rtol=0.01)
    np.testing.assert_allclose(result.harmonic_phase, [0.8, 1.6], atol=0.01)

    counted, exact = (
        doppler.simulate_record(20, snr_db=s, photon_noise=True, **setup) for s in (3, 120)
    )
    ratio = (counted.signal - exact.signal) ** 2 / (0.5 * 10**-0.3 * exact.signal)
    assert ratio.mean() == pytest.approx(1, abs=5 * float(ratio.std()) / np.sqrt(ratio.size))
    crossing = doppler.simulate_record(3, snr_db=20, cross_flow=0.1, **setup | {"mean_flow": 0})
    np.testing.assert_allclose(crossing.burst_stop - crossing.burst_start, 707, atol=1)
    with pytest.raises(ValueError, match="photon_noise needs iq=False"):
        doppler.simulate_record(3, snr_db=3, photon_noise=True, **setup | {"iq": True})


def test_a_filters_delay_shifts_the_phase_by_its_group_delay():
    rng = np.random.default_rng(7)
    band = scipy.signal.butter(4, [150e3, 190e3], "bandpass", fs=500e3)
    result = ldv.fit_doppler(scipy.signal.lfilter(*band, noisy(rng, light(rng))), **KNOWN)
    delay = scipy.signal.group_delay(band, [170e3], fs=500e3)[1].item() / 500e3
    assert 0.8 - result.phase == pytest.approx(2 * np.pi * 500 * delay, rel=0.1)
    assert 0.8 - result.phase > 20 * result.phase_std


def test_bursts_of_ten_fringes_keep_clear_of_their_pedestal():
    setup = {"frequency": 2000, "sample_rate": 500e3, "fringe_spacing": 1e-6}
    flow = {"mean_flow": 0.02, "amplitude": 0.002, "phase": 0.8, "probe_length": 8e-6}
    record = doppler.simulate_record(100, snr_db=20, iq=False, seed=1, **setup, **flow)
    result = ldv.fit_doppler(record.signal, **setup)
    assert abs(result.amplitude - 0.002) < 4 * result.amplitude_std < 1e-4


def test_two_groups_of_speeds_are_named():
    with pytest.warns(UserWarning, match="two groups, 20 near 0.0[45].* 8 near 0.15 m/s"):
        ldv.fit_doppler(with_events(*[event(700, 0.3)] * 8, count=20), **KNOWN | {"carrier": 0})


def test_harmonics_cost_no_burst_even_where_pedestals_end_sharply():
    flow = {"mean_flow": 0.05, "amplitude": 0.005, "phase": 0.8, "harmonics": [0.3, 0.1]}
    record = doppler.simulate_record(100, snr_db=20, iq=False, seed=1, **KNOWN, **flow)
    assert ldv.fit_doppler(record.signal, **KNOWN).sizes["burst"] == 100


@pytest.mark.filterwarnings("error")
def test_a_second_tone_that_nobody_named_is_not_taken_for_noise():
    """Its phase modulation turns an I/Q record of one tone into one of two, in the same noise."""
    clock = {"sample_rate": 350e3, "fringe_spacing": 1e-6}
    flow = {"mean_flow": 0.05, "amplitude": 0.005, "phase": 0.8, "snr_db": 20}
    one = doppler.simulate_record(30, frequency=500, seed=1, **clock, **flow).signal.values
    two = one * np.exp(2j * np.pi * position(np.arange(len(one)) / 350e3, 0.003, 730) / 1e-6)
    alone, result = (ldv.fit_doppler(signal, frequency=500, **clock) for signal in (one, two))
    assert abs(result.amplitude - 0.005) < 4 * result.amplitude_std
    assert result.amplitude_std < 1.5 * alone.amplitude_std
