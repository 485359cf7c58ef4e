"""Labels, masks and units on an argument are heeded."""

import inspect

import numpy as np
import pytest
import xarray as xr
from astropy import units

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


WAVE = CLOCK | {"amplitude": 0.05, "noise_std": 0.01}
RAW = {"frequency": 500, "sample_rate": 2e5, "fringe_spacing": 1e-5}
# A valid call of each public function that takes numbers with a unit.
CALLS = {
    "crb": WAVE | {"n_samples": 50, "phase": 1, "first_sample": 2},
    "crb_asymptotes": WAVE | {"n_samples": 50},
    "crb_pooled": WAVE | {"n_samples": 50, "n_bursts": 30, "flow_scatter": 0.1},
    "fisher_matrix": WAVE | {"n_samples": 50, "phase": 1, "first_sample": 2},
    "min_periods": CLOCK | {"error": 0.1, "snr_db": 10, "velocity_ratio": 0.1, "coverage": 2},
    "fit": CLOCK | {"velocity": RUNS[:, 0], "first_sample": 2},
    "simulate_velocity": WAVE | {"n_samples": 5, "mean_flow": 1, "phase": 1, "seed": 1},
    "plan": CLOCK | {"amplitude": 1, "mean_flow": 1, "probe_length": 0.1, "error": 0.1},
    "sweep_grid": {"frequencies": [50], "amplitudes": [1], "velocity_ratios": [1], "seed": 1}
    | {"sample_rate": 1e5, "probe_length": 1e-4, "phase": 1, "n_bursts": 2},
    "fit_bursts": {"time": TIME, "velocity": RUNS[:, 0], "burst": 0 * TIME, "frequency": 50},
    "analyze": CLOCK | {"path": {"u": RUNS[:, 0]}, "start": 0, "stop": 1},
    "fit_doppler": RAW | {"signal": np.ones(5000), "carrier": 1e4},
}
NOT_SI = {"frequency": "kHz", "frequencies": "rad/s", "sample_rate": "MHz", "carrier": "kHz"}
NOT_SI |= {"phase": "deg", "error": "%", "velocity_ratio": "%", "velocity_ratios": "percent"}
NOT_SI |= {"probe_length": "mm", "fringe_spacing": "µm", "time": "ms", "start": "ms", "stop": "min"}
NOT_SI |= {"amplitudes": "mm/s", "snr_db": "Np"}


@pytest.mark.parametrize("function", CALLS)
def test_a_unit_that_is_not_si_is_refused(function):
    call = CALLS[function]
    stated = NOT_SI | ({"amplitude": "mm/s", "mean_flow": "km/h"} if function == "plan" else {})
    for name in stated.keys() & call.keys():
        labelled = xr.DataArray(call[name], attrs={"units": stated[name]})
        with pytest.raises(ValueError, match=f"{name} must be .* got units '{stated[name]}'"):
            getattr(ldv, function)(**call | {name: labelled})


def test_units_on_quantities_and_inside_lists_are_seen():
    for frequency in (0.05 * units.kHz, [50, xr.DataArray(0.05, attrs={"units": "kHz"})]):
        with pytest.raises(ValueError, match="frequency must be in Hz, got units 'kHz'"):
            ldv.crb(**CALLS["crb"] | {"frequency": frequency})


@pytest.mark.parametrize("unit", ["Hz", "hertz", "1/s", "s-1", "s", "m s-1", ""])
def test_si_passes_also_where_arithmetic_has_carried_a_label_over(unit):
    labelled = xr.DataArray(50, attrs={"units": unit})
    found = ldv.crb(**CALLS["crb"] | {"frequency": labelled, "n_samples": labelled})
    xr.testing.assert_identical(found, ldv.crb(**CALLS["crb"]))


def test_simulated_bursts_are_in_the_unit_of_their_settings():
    call = CALLS["simulate_velocity"] | {"mean_flow": xr.DataArray(1, attrs={"units": "mm/s"})}
    assert ldv.simulate_velocity(**call).velocity.units == "mm/s"


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("function", list(CALLS)[:7])
def test_nan_in_a_setting_gives_nan_in_that_cell(function):
    call, run = CALLS[function], getattr(ldv, function)
    fixed = ["n_samples", "seed", *CLOCK] if function == "simulate_velocity" else ["velocity"]
    for name in call.keys() - fixed:
        full = xr.DataArray([call[name]] * 3, dims="cell")
        whole, masked = (run(**call | {name: row}) for row in (full, full.where([0, 1, 0])))
        xr.testing.assert_allclose(masked.isel(cell=1), whole.isel(cell=1))
        for blank in (masked.isel(cell=[0, 2]), run(**call | {name: np.nan})):
            assert blank.keys() == whole.keys()
            for variable in blank.values():
                assert (~variable if variable.dtype == bool else variable.isnull()).all(), name


def test_a_masked_cell_is_not_checked_but_the_others_are():
    lengths = xr.DataArray([2, 50, 1], dims="cell")
    rates = xr.DataArray([1, 1000, 1000], dims="cell")
    bound = ldv.crb(lengths.where(lengths >= 3), **WAVE | {"sample_rate": rates})
    assert bound.amplitude_var.notnull().values.tolist() == [False, True, False]
    with pytest.raises(ValueError, match="got 1 at index 2"):
        ldv.crb(lengths.where(lengths != 2), **WAVE)


@pytest.mark.parametrize("function", list(CALLS)[:9])
def test_help_opens_with_a_readable_signature(function):
    signature = inspect.signature(getattr(ldv, function))
    assert len(str(signature)) < 60 * len(signature.parameters)
