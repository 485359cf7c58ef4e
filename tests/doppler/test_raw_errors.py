"""Every error that a raw record returns, against the scatter of repeats; and the weights."""

import numpy as np
import pytest
import raw_setups
from helpers import assert_share, assert_variance, variance_interval, wrapped
from raw_setups import Setup, photodetector

import ldv
from ldv_lab.lab.raw import _random_effects_mean
from ldv_lab.studies.doppler import seeding_table


def fit(setup, signal):
    clock = {"sample_rate": setup.sample_rate, "fringe_spacing": setup.fringe_spacing}
    return ldv.fit_doppler(signal, frequency=setup.frequency, **clock)


def test_each_bursts_own_errors_are_its_scatter():
    setup = Setup(n_particles=200, density=2, transit=300, turbulence=0.05, brightness_spread=0.3)
    signal, _, flows = photodetector(setup, np.random.default_rng(1))
    result = fit(setup, signal)
    assert_variance(result.mean_flow - flows, result.mean_flow_std**2)
    assert_variance(result.burst_amplitude - 0.004, result.burst_amplitude_std**2)
    assert_variance(wrapped(result.burst_phase - 0.8), result.burst_phase_std**2)


def test_bursts_that_disagree_by_more_than_their_noise_get_wider_errors():
    setup, rng = Setup(n_particles=100, density=2, transit=300), np.random.default_rng(6)
    signal, arrivals, _ = photodetector(setup, rng)
    sample = np.arange(len(signal))
    nearest = np.searchsorted((arrivals[1:] + arrivals[:-1]) / 2, sample)
    change = rng.normal(0, 0.05, (2, len(arrivals)))[:, nearest]  # of each particle's two parts
    parts = [raw_setups.displacement(setup._replace(phase=each), sample) for each in (0, np.pi / 2)]
    result = fit(setup, signal * np.exp(2j * np.pi * np.sum(change * parts, axis=0)))
    misses = (result.burst_amplitude - 0.004) / result.burst_amplitude_std
    assert_share(np.abs(misses) < 2, 0.93)  # their scale is measured too, and errs on the low side


@pytest.mark.slow
def test_the_error_of_a_short_bursts_flow_is_mostly_that_of_the_wave():
    setup = Setup(n_particles=12, density=2, transit=300, periods=0.1, snr_db=30)
    misses = []
    for seed in range(20):  # the bursts of one record share the wave's error, so one stands for it
        signal, _, flows = photodetector(setup, np.random.default_rng(seed))
        first = fit(setup, signal).isel(burst=0)
        misses.append((first.mean_flow - flows[0]) / first.mean_flow_std)
    assert_variance(misses, 1)


@pytest.mark.parametrize(
    ("count", "turbulence"), [(1, 0), (30, 0), (30, 1), (5, 30), (30, 30)], ids=str
)
def test_the_error_of_the_mean_flow_holds_in_steady_and_turbulent_flow(count, turbulence):
    rng, misses = np.random.default_rng(count), []
    for _ in range(500):
        stds = rng.lognormal(0, 0.3, count)
        found = _random_effects_mean(rng.normal(0, np.hypot(stds, turbulence)), stds)
        misses.append(found["mean_flow"] / found["mean_flow_std"])
    assert_share(np.abs(misses) < 2, 0.96)  # the error never falls below what the `stds` give


@pytest.mark.long
@pytest.mark.parametrize("forcing", ["clock", "drive"])
def test_the_errors_of_harmonics_frequency_and_gain_are_their_scatter(forcing):
    asked = {"harmonics": 2, "refine_frequency": True, "forcing": forcing, "turbulence": 0.03}
    setup = Setup(transit=200, density=2, overtones=((0.3, -1.0),), **asked)
    truth = setup.truth | {"harmonic_amplitude": 0.0012, "harmonic_phase": -1.0}
    truth["fitted_frequency"] = setup.frequency
    if forcing == "drive":
        truth |= {"gain": truth["amplitude"], "reference_amplitude": 1}
    rng = np.random.default_rng(2)
    results = [raw_setups.analyze(setup, rng).sel(harmonic=2) for _ in range(60)]
    low, high = variance_interval(len(results), len(truth))
    for name, value in truth.items():
        misses = [(each[name] - value) / each[f"{name}_std"] for each in results]
        # The floor of white noise and Student's widening add up to a fifth to a variance.
        assert low / 1.2 < np.mean(np.square(misses)) < high, name


def test_a_burst_that_saw_another_wave_has_no_say_but_keeps_its_own_error():
    setup = Setup(n_particles=12, density=1)
    signal, arrivals, _ = photodetector(setup, np.random.default_rng(3))
    sample = np.arange(int(arrivals[5]) - 500, int(arrivals[5]) + 500)
    spoilt = signal.copy()
    spoilt[sample] *= np.exp(2j * np.pi * 0.2 * raw_setups.displacement(setup, sample))
    clean, result = fit(setup, signal), fit(setup, spoilt)
    assert result.burst_amplitude[5] == pytest.approx(1.2 * 0.004, rel=0.02)
    assert abs(result.amplitude - 0.004) < 4 * result.amplitude_std < 6 * clean.amplitude_std
    for name in ("burst_amplitude_std", "mean_flow_std"):
        assert result[name][5] == pytest.approx(clean[name][5].item(), rel=0.3)


@pytest.mark.slow
def test_overlapping_particles_do_not_spoil_the_clean_ones():
    known = {"frequency": 500, "sample_rate": 350e3, "fringe_spacing": 1e-6}
    flow = {"mean_flow": 0.1, "amplitude": 0.002, "phase": 0.8, "snr_db": 40, "overlaps": True}

    def record(density, seed):
        signal = ldv.doppler.simulate_record(100, mean_gap=1 / density, seed=seed, **known, **flow)
        return signal.signal.values

    table = seeding_table(record, [0.5, 2], range(4), 0.002, 40, **known)
    assert table.error.sel(density=0.5) < 2e-4
    assert np.all(table.error < table.simple_error)


def test_a_smooth_error_widens_the_errors_of_its_own_burst_by_its_whole_power():
    """A step of the phase, as when one particle takes over from another, is no white noise."""
    setup = Setup(n_particles=40, density=1, periods=0.7, snr_db=30)
    signal, arrivals, _ = photodetector(setup, np.random.default_rng(4))
    for arrival in arrivals[::4]:
        from_centre = np.arange(-500, 500)
        signal[int(arrival) + from_centre] *= np.exp(0.2j * np.tanh((from_centre - 30) / 50))
    result = fit(setup, signal)
    misses = (result.burst_amplitude - 0.004) / result.burst_amplitude_std
    assert np.abs(misses).max() < 6
    assert result.burst_amplitude_std[1::4].mean() < result.burst_amplitude_std[::4].mean() / 10


def test_lost_samples_keep_the_others_at_their_times():
    def lose(signal):
        signal[5000:5125] = np.nan  # half a period, which would turn the rest of the wave over
        signal[np.random.default_rng(5).integers(len(signal), size=100)] = np.nan
        return signal

    setup = Setup(iq=False)
    whole = raw_setups.analyze(setup, np.random.default_rng(5))
    result = raw_setups.analyze(setup, np.random.default_rng(5), lose)
    assert result.n_dropped > 200 and result.n_bursts == 30
    np.testing.assert_allclose(result.burst_time, whole.burst_time, atol=20 / setup.sample_rate)
    for name, value in setup.truth.items():
        assert abs(result[name] - value) < 4 * result[f"{name}_std"] < 6 * whole[f"{name}_std"]


def test_a_record_that_is_mostly_lost_is_refused():
    def lose(signal):
        signal[len(signal) // 5 : -len(signal) // 5] = np.nan
        return signal

    with pytest.raises(ValueError, match="lost samples must be under half"):
        raw_setups.analyze(Setup(iq=False), np.random.default_rng(5), lose)
