"""The simulator and the paper's chain, against the paper's formulas written out."""

import numpy as np
import pytest
from helpers import assert_variance, wrapped
from scipy import stats

import ldv
from ldv import doppler

CLOCK = {"frequency": 700, "sample_rate": 300e3, "fringe_spacing": 2e-6, "probe_length": 6e-5}
FLOW = {"mean_flow": -0.08, "amplitude": 0.01, "phase": 0.8}
FLIGHT = 2**0.5 * 6e-5 / 0.1  # s, at 0.1 m/s


def record(count=5, **changes):
    return doppler.simulate_record(count, **CLOCK | FLOW | {"snr_db": 300, "seed": 1} | changes)


def test_a_burst_is_the_papers_formula_with_all_options():
    options = {"carrier": 4e4, "harmonics": [0.3, 0.2], "cross_flow": 0.06, "pedestal": 1.7}
    options |= {"turbulence": 0.1, "brightness_spread": 3}
    found, real = record(**options), record(iq=False, **options)
    for _, burst in (
        found[["burst_time", "burst_start", "burst_stop", "mean_flow", "brightness"]]
        .to_dataframe()
        .iterrows()
    ):
        samples = np.arange(int(burst.burst_start), int(burst.burst_stop))
        time, since = samples / 300e3, samples / 300e3 - burst.burst_time
        position = burst.mean_flow * since
        for order, share in enumerate([1, 0.3, 0.2], 1):
            position += (
                0.01 * share / (1400 * np.pi * order) * np.sin(order * (1400 * np.pi * time + 0.8))
            )
        envelope = burst.brightness * np.exp(-(position**2 + (0.06 * since) ** 2) / 3e-5**2)
        fringes = envelope * np.exp(2j * np.pi * (4e4 * time + position / 2e-6))
        constant = found.signal.values[samples] / fringes
        np.testing.assert_allclose(constant, np.exp(1j * np.angle(constant[0])), rtol=1e-6)
        parts = np.linalg.lstsq(np.c_[envelope, fringes.real, fringes.imag], real.signal[samples])[
            0
        ]
        assert [parts[0], np.hypot(*parts[1:])] == pytest.approx([1.7, 1])
        np.testing.assert_allclose(found.snr[samples], 1e30 * envelope**2)
        half = 2**0.5 * 6e-5 / np.hypot(burst.mean_flow, 0.06) / 2
        assert since[[0, -1]] == pytest.approx([-half, half], abs=1 / 300e3)
    assert found.sizes["sample"] - found.burst_stop[-1] == int(300e3 * FLIGHT)


@pytest.mark.parametrize("overlaps", [False, True])
def test_the_particles_are_drawn_from_the_distributions_that_the_manual_names(overlaps):
    options = {"turbulence": 0.1, "brightness_spread": 3, "mean_gap": 0.7, "overlaps": overlaps}
    found = record(400, mean_flow=0.1, sample_rate=3e4, **options)
    flights = FLIGHT * 0.1 / found.mean_flow.values
    gaps = np.diff(found.burst_time) - (0 if overlaps else (flights[1:] + flights[:-1]) / 2)
    for values, law in (
        (found.mean_flow, stats.norm(0.1, 0.01)),
        (found.brightness, stats.loguniform(1, 3)),
        (gaps, stats.expon(0, 0.7 * FLIGHT)),
    ):
        assert stats.kstest(values, law.cdf).pvalue > 1e-3
    starts, stops = found.burst_start.values, found.burst_stop.values
    meets = (starts[:, None] < stops) & (stops[:, None] > starts)
    assert list(found.isolated) == list(meets.sum(axis=1) == 1) and starts.min() > 0


@pytest.mark.parametrize(
    "kind", [{}, {"iq": False}, {"iq": False, "photon_noise": True, "pedestal": 3}], ids=str
)
def test_the_stated_snr_is_the_fringes_power_over_that_of_the_noise(kind):
    """The particles of one seed are the same at any noise."""
    noisy, exact = (record(20, snr_db=each, **kind) for each in (20, 120))
    assert noisy.snr.max() == pytest.approx(100, rel=0.03)
    lit = (noisy.snr > 0).values
    envelope_squared = record(20, snr_db=0, **kind | {"photon_noise": False}).snr[lit]
    noise_power = envelope_squared / noisy.snr[lit] / (2 if kind else 1)
    squares = np.abs(noisy.signal - exact.signal)[lit] ** 2 / noise_power
    assert squares.mean() == pytest.approx(1, rel=0.08)
    if "photon_noise" in kind:  # stray light keeps the detector counting between the bursts
        np.testing.assert_allclose(exact.signal[~lit], 0.02 * 3, rtol=1e-3)


@pytest.mark.parametrize(
    "wrong",
    [{"harmonics": [[0.1]]}, {"interference": [1e3, 2]}, {"interference": [(1, 2, 3)]}],
    ids=str,
)
def test_disturbances_of_the_wrong_shape_are_refused(wrong):
    with pytest.raises(ValueError, match="list of pairs"):
        record(**wrong)


@pytest.mark.parametrize("frequency", [0.1137, -0.3021, 0.4985])
def test_demodulation_gives_a_sweeps_frequency_at_the_middle_of_each_window(frequency):
    index = np.arange(-100, 101)
    sweep = np.exp(2j * np.pi * (frequency * index + 1e-5 * index**2 / 2))
    found = doppler.demodulate(sweep, sample_rate=50, fringe_spacing=3, window=32)
    np.testing.assert_allclose(50 * found.time, np.arange(16, 185, 8))
    np.testing.assert_allclose(
        found.velocity / 150, frequency + 1e-5 * (50 * found.time - 100), atol=1e-5
    )
    np.testing.assert_allclose((found.first_sample + np.arange(22)) / found.sample_rate, found.time)
    for wrong in (sweep[:65], sweep.real, sweep[None]):
        with pytest.raises(ValueError, match="at least 66 samples"):
            doppler.demodulate(wrong, sample_rate=50, fringe_spacing=3, window=32)


def test_the_baseband_of_a_long_record_is_seamless():
    found = record(150, carrier=4e4, mean_gap=3, snr_db=20).signal.values
    baseband = doppler.to_baseband(7 * found, sample_rate=300e3, carrier=4e4).signal
    assert len(found) > 2**17
    np.testing.assert_allclose(
        baseband, 7 * found * np.exp(-2j * np.pi * 4e4 / 300e3 * np.arange(len(found))), atol=0.01
    )


def test_a_real_record_has_twice_the_bound_and_a_bound_needs_four_samples():
    setting = {"frequency": 500, "fringe_spacing": 1e-6, "amplitude": 0.005, "phase": 0.7}
    time, snr = np.arange(5) / 3000, np.array([1, 2, 3, 2, 0])
    real, iq = (doppler.crb_signal(time, snr, iq=each, **setting) for each in (False, True))
    np.testing.assert_allclose(real.to_dataarray(), 2 * iq.to_dataarray())
    for wrong in ((time[1:], snr[1:]), (time[:4], snr), (time[None], snr[None])):
        with pytest.raises(ValueError, match="flat and alike"):
            doppler.crb_signal(*wrong, **setting)


def test_the_result_lists_each_event_at_its_true_place_and_long_cells_do_not_shrink_the_wave():
    """A cell holds a twentieth of a period here, and its mean would lose 0.4 % of the wave."""
    truth = record(8, mean_flow=0.01, amplitude=0.002, frequency=2000, snr_db=60, carrier=4e4)
    signal = truth.signal.values.copy()
    signal[truth.burst_start[3].item() : truth.burst_stop[3].item()] *= 2
    signal.real = signal.real.clip(max=1.5)
    with pytest.warns(ldv.DataWarning, match="1 clipped"):
        found = ldv.fit_doppler(
            signal, frequency=2000, sample_rate=300e3, fringe_spacing=2e-6, carrier=4e4
        )
    assert found.rejected_time.item() == pytest.approx(truth.burst_time[3].item(), abs=2e-4)
    np.testing.assert_allclose(found.n_samples, 300e3 * 6e-5 / 0.01, rtol=0.1)
    np.testing.assert_array_equal(found.n_samples, found.burst_stop - found.burst_start)
    assert found.amplitude == pytest.approx(0.002, rel=5e-4)
    assert_variance(wrapped(found.burst_phase - 0.8), found.burst_phase_std**2)
