"""A fault draws a warning only if it matters, and the warning names only remedies that exist."""

import numpy as np
import pytest

import ldv
from ldv import paper
from ldv.support.warning_types import UnsteadyWarning, on_command_line
from ldv_lab.wave.fit import Request, fit_wave
from ldv_lab.wave.model_checks import check_model
from ldv_lab.wave.series import Series

TIME = np.arange(4000) / 2000


def quiet_wave(envelope):
    """A wave whose errors are so small that every change of it is significant."""
    values = (envelope * np.exp(200j * np.pi * TIME)).real
    values += np.random.default_rng(1).normal(0, 1e-4, TIME.size)
    return fit_wave(Series(TIME, values, nyquist=1000), 100, Request())


@pytest.mark.parametrize(
    ("change", "says"),
    [
        (lambda size: np.exp(0.5j * size * TIME), "clock drifts"),
        (lambda size: np.exp(1j * size * (TIME - 1) ** 2), "phase changes"),
        (lambda size: 1 + 0.5 * size * TIME, "amplitude changes"),
    ],
)
def test_a_change_of_one_per_cent_is_negligible_and_one_of_ten_is_not(change, says):
    assert not check_model(quiet_wave(change(0.01)), "m/s")
    [warning] = check_model(quiet_wave(change(0.1)), "m/s")
    assert says in str(warning)


def test_a_late_start_names_the_remedy_of_the_route():
    wave = quiet_wave(TIME > 0.7)
    with on_command_line():
        [warning] = check_model(wave, "m/s", options=("start", "reference"))
    assert isinstance(warning, UnsteadyWarning)
    assert "amplitude changes" in str(warning) and "--start and --stop" in str(warning)
    assert "start" not in str(check_model(wave, "m/s")[0])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(3))
def test_the_papers_third_burst_is_clean_as_a_raw_record(seed):
    case = paper.captioned_cases().sel(frequency=125, burst=3)
    known = {"frequency": 125, "sample_rate": paper.SAMPLE_RATE, "fringe_spacing": 1e-6}
    flow = {"mean_flow": case.mean_flow.item(), "amplitude": case.amplitude.item(), "phase": 1}
    record = ldv.doppler.simulate_record(10, snr_db=20, seed=seed, **known, **flow)
    result = ldv.fit_doppler(record.signal.values, **known)
    assert abs(result.amplitude - flow["amplitude"]) < 4 * result.amplitude_std


@pytest.mark.parametrize("frequency", [1e-9, 1e-3])
def test_a_frequency_far_too_low_is_refused_with_the_periods_covered(frequency):
    with pytest.raises(ValueError, match=r"covers only .* periods of .* Hz\. Check frequency"):
        fit_wave(Series(TIME / 100, np.cos(TIME)), frequency, Request())


def test_a_frequency_far_too_high_for_the_bursts_finds_no_tone():
    rng = np.random.default_rng(2)
    time, noise = np.sort(rng.uniform(0, 0.05, 50)), rng.normal(size=50)
    assert not ldv.fit_bursts(time, noise, np.arange(50) // 10, frequency=1e7).tone_detected


@pytest.mark.parametrize("start", [60, -60, 1e9])
def test_a_slight_drift_matters_if_the_record_lies_far_from_time_zero(start):
    """An offset of 2 ppm is 0.0025 rad over the record, and 0.075 rad over a minute."""
    velocity = np.cos(2 * np.pi * 100.0002 * TIME)
    velocity += np.random.default_rng(3).normal(0, 1e-3, TIME.size)
    assert not ldv.analyze({"t": TIME, "u": velocity}, frequency=100).warnings.item()
    with pytest.warns(ldv.FrequencyWarning, match="clock drifts"):
        ldv.analyze({"t": start + TIME, "u": velocity}, frequency=100)
