"""Labels, masks and units on an argument are heeded."""

import numpy as np
import pytest
import xarray as xr

import ldv

CLOCK = {"frequency": 50, "sample_rate": 1000}
TIME = np.arange(200) / 1000
RUNS = np.outer(np.cos(100 * np.pi * TIME), [1, 2, 3, 4])


@pytest.mark.parametrize(
    "coords",
    [
        {},
        {"time": TIME},
        {"time": np.arange(200).astype("datetime64[ms]")},
        {"time": ("time", 1000 * TIME, {"units": "ms"})},
    ],
)
def test_fit_refuses_time_on_another_axis(coords):
    velocity = xr.DataArray(RUNS, coords, ("time", "run"))
    with pytest.raises(ValueError, match=r"use velocity.transpose\(..., 'time'\)"):
        ldv.fit(velocity, **CLOCK)
    np.testing.assert_allclose(ldv.fit(velocity.T, **CLOCK).amplitude, [1, 2, 3, 4])


@pytest.mark.filterwarnings("error")
def test_times_may_label_the_bursts():
    velocity = xr.DataArray(RUNS.T, {"time": [0.0, 5, 10, 15]}, ("time", "sample"))
    np.testing.assert_allclose(ldv.fit(velocity, **CLOCK).amplitude, [1, 2, 3, 4])
    with pytest.warns(UserWarning, match="rename 'k' to 'sample'"):
        assert ldv.fit(velocity.rename(sample="k"), **CLOCK).sizes == {"time": 4}


def test_masks_inside_lists_are_not_lost():
    burst = np.ma.masked_equal([1, 2, -999, 4], -999)
    for velocity in ([burst, burst], ([burst], [burst]), list(burst)):
        with pytest.raises(ValueError, match="velocity must be finite"):
            ldv.fit(velocity, **CLOCK)


def test_bounds_are_in_the_unit_of_their_input():
    size = xr.DataArray(5.0, attrs={"units": "mm/s"})
    for bound in (
        ldv.crb(200, amplitude=size, noise_std=size, **CLOCK),
        ldv.crb_asymptotes(200, amplitude=5, noise_std=size, **CLOCK).sel(regime="long"),
        ldv.crb_pooled(200, n_bursts=1, amplitude=size, noise_std=5, **CLOCK),
    ):
        assert bound.amplitude_var == pytest.approx(2 * 25 / 200)
        assert bound.amplitude_var.units == bound.mean_flow_var.units == "(mm/s)^2"
    with pytest.raises(ValueError, match="same unit, got mm/s and m/s"):
        ldv.crb(200, amplitude=size, noise_std=size.assign_attrs(units="m/s"), **CLOCK)
    from_snr = xr.DataArray(1.0, attrs={"units": "dB"})
    assert ldv.crb(200, amplitude=1, noise_std=from_snr, **CLOCK).amplitude_var.units == "(m/s)^2"


def test_plan_takes_one_number_in_a_list():
    setting = {"frequency": 500, "amplitude": 0.05}
    xr.testing.assert_identical(
        ldv.plan(mean_flow=[1], **setting), ldv.plan(mean_flow=1, **setting)
    )
    with pytest.raises(ValueError, match="mean_flow must be one number"):
        ldv.plan(mean_flow=[1, 2], **setting)


def trace(time, **attrs):
    """A wave of 0.05 m/s at 50 Hz, sampled at 1 kHz, whatever its labels say."""
    values = 0.05 * np.cos(2 * np.pi * 50 * np.arange(200) / 1000)
    return xr.DataArray(values, {"time": ("time", time, attrs)})


STEPS = np.arange(200)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("velocity", "first_sample"),
    [
        (trace(STEPS / 1000), 0),
        (trace(STEPS / 1000), 7),  # the times count from the burst's own start
        (trace(STEPS / 1000 + 2), 2000),
        (trace(1.0 * STEPS, units="ms"), 0),
        (trace(STEPS / 60_000, units="min"), 0),
        (trace(STEPS + 5), 0),  # sample numbers
        (trace(np.datetime64("2020-01-01", "ms") + STEPS), 0),
    ],
)
def test_times_that_agree_with_the_arguments_draw_no_warning(velocity, first_sample):
    result = ldv.fit(velocity, frequency=50, sample_rate=1000, first_sample=first_sample)
    assert result.amplitude == pytest.approx(0.05)


@pytest.mark.parametrize(
    ("velocity", "message"),
    [
        (trace(STEPS / 2000), "step of 0.0005 s.*sample_rate = 1000 Hz"),
        (trace(STEPS, units="us"), "step of 1e-06 s"),
        (trace(2.0 * STEPS, units="milliseconds"), "the coordinate's units"),
        (trace(np.timedelta64(2, "ms") * STEPS), "step of 0.002 s"),
        (trace((STEPS + 3 * (STEPS > 99)) / 1000), "up to 3 samples off"),
        (trace(STEPS / 1000 + 2.005), "pass first_sample=2005"),
    ],
)
def test_times_that_contradict_the_arguments_are_named(velocity, message):
    with pytest.warns(ldv.ReadingWarning, match=message) as caught:
        ldv.fit(velocity, frequency=50, sample_rate=1000)
    assert caught[0].filename == __file__
