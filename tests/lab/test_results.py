"""What a result holds beside its estimates: gains, counts, labels, and the text made of them."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from planted import FREQUENCY, SIZE, TIME, tone

import ldv
from ldv_lab.lab import dataset, one_signal, output
from ldv_lab.lab.options import Options
from ldv_lab.lab.sources import Run
from ldv_lab.wave.fit import Request
from ldv_lab.wave.reference import Forcing

NOISE = np.random.default_rng(1).standard_normal(SIZE)
DATA = {"time [s]": TIME, "u [m/s]": 2 + tone(3) + 0.1 * NOISE}
DRIVEN = DATA | {"drive [V]": tone(5j) + 0.1 * NOISE[::-1]}


def single(file="a", channel=None, options=None, **variables):
    """A single result that holds these variables, and is fitted to nothing."""
    options = options or Options(frequency=50)
    estimates = dict.fromkeys(dataset.ESTIMATES, 1.0) | {"tone_detected": True, "unit": "m/s"}
    labels = dataset.labels(file, channel, None) | {"frequency": variables.pop("frequency", 50.0)}
    return dataset.describe(xr.Dataset(estimates | variables, labels), options)


def test_the_error_of_a_gain_is_the_scatter_of_the_ratio():
    forcing = Forcing(None, 0, 0, amplitude=40, amplitude_std=0.6)
    found = one_signal._gain({"amplitude": 3, "amplitude_std": 0.03}, forcing, "V")
    signal, reference = np.random.default_rng(2).normal([3, 40], [0.03, 0.6], (10**5, 2)).T
    assert found["gain"] == pytest.approx(np.mean(signal / reference), rel=1e-3)
    assert found["gain_std"] == pytest.approx(np.std(signal / reference), rel=0.01)


@pytest.mark.parametrize(
    ("signal", "reference", "ratio"),
    [("m/s", "Pa", "(m/s)/Pa"), ("V", "V", "1"), ("a.u.", "a.u.", "a.u./a.u.")],
)
def test_a_gain_has_no_unit_only_if_both_are_known_to_be_the_same(signal, reference, ratio):
    gains = {"gain": 1.0, "gain_std": 1.0, "reference_amplitude": 1.0}
    found = single(unit=signal, reference_unit=reference, **gains)
    failed = dataset.failures("b", [None], Options(frequency=50), "empty")
    for result in (found, dataset.combine([[found], failed])):
        units = [result[name].units for name in ("amplitude", "reference_amplitude", "gain")]
        assert units == [signal, reference, ratio]


def test_a_waves_velocity_has_its_harmonics(units):
    values = tone(3 + 1j) + tone(0.5j, 3 * FREQUENCY)
    wave = units.wave(values, request=Request(harmonics=3, find_tones=False))
    np.testing.assert_allclose(wave.velocity(wave.cycles()) / units.volt, values, atol=1e-9)


def test_every_row_is_counted_as_fitted_set_aside_or_dropped():
    values = DATA["u [m/s]"].copy()
    values[[5, 50, 500]], values[[7, 70]] = 99, np.nan
    with pytest.warns(UserWarning, match="2 values .* are missing"):
        found = ldv.analyze(DATA | {"u [m/s]": values}, frequency=FREQUENCY)
    assert (found.n_samples, found.n_outliers, found.n_dropped) == (SIZE - 5, 3, 2)


def test_each_tone_must_lie_below_half_the_sample_rate():
    with pytest.raises(ValueError, match="500"):
        ldv.analyze(DATA, tones=[FREQUENCY, 500])


@pytest.mark.parametrize(
    ("options", "dims"),
    [
        ([{"frequency": 50}] * 2, ()),
        ([{"frequency": 50}, {"frequency": 60}], ("file",)),
        ([{"frequency": 50}, {"frequency": 50, "reference": "drive"}], ("file",)),
        ([{"frequency": 50, "reference_file": "drive.csv"}] * 2, ("file",)),
    ],
)
def test_a_campaign_has_one_frequency_only_if_all_runs_state_it_and_none_measures_it(options, dims):
    runs = [
        [single(name, options=Options(**each))] for name, each in zip("ab", options, strict=True)
    ]
    campaign = dataset.combine(runs)
    assert campaign.frequency.dims == dims
    assert ('"frequency": 50' in campaign.parameters) == (options[1]["frequency"] == 50)


def test_data_in_memory_is_found_again_from_each_run_of_a_result():
    other = DATA | {"u [m/s]": -DATA["u [m/s]"]}
    rows = [{"file": data, "frequency": FREQUENCY} for data in (DATA, other, DATA)]
    rows[2]["harmonics"] = 2
    singles = dataset.flat(dataset.split(ldv.analyze_runs(rows)))
    for each, row in zip(singles, rows, strict=True):
        run = Run.behind(each)
        assert run.source.data is row["file"] and run.options.harmonics == row.get("harmonics")
        assert run.name.endswith(f", run {each.run.item()}")
    singles[0]["settings"] = singles[2].settings.item()
    with pytest.raises(ValueError, match="analyse the data again"):
        Run.behind(singles[0])


@pytest.mark.parametrize(
    ("variables", "words"),
    [
        ({}, " at 33.33333333 Hz"),
        ({"phase_zero": "the reference's maximum"}, " at 33.33333 Hz"),
        ({"fitted_frequency": 200 / 3}, " at 66.66667 Hz"),
        ({"fitted_frequency": 200 / 3, "tone_detected": False}, " near 33.33333333 Hz"),
    ],
)
def test_a_stated_frequency_keeps_its_digits_and_a_fitted_one_needs_a_tone(variables, words):
    assert output.at_frequency(single(frequency=100 / 3, **variables)) == words


def test_names_lose_only_the_folders_that_all_share():
    short = output.short_names(["day/a/1.csv", "day/a/2.csv", "day/b/1.csv"])
    assert [name.replace("\\", "/") for name in short] == ["a/1.csv", "a/2.csv", "b/1.csv"]


def test_the_table_shows_the_labels_that_differ_and_each_unit_once_if_it_can():
    warm, place = (xr.DataArray(0.0, attrs={"units": unit}) for unit in ("°C", "1"))
    singles = [
        single("a", warnings="one").assign_coords(warm=warm, place=place, x=1.5),
        single("longer", unit="V", warnings="one\ntwo").assign_coords(
            warm=warm.copy(data=20.0), place=place.copy(data=2.0)
        ),
    ]
    assert output.compact_table(singles).splitlines() == [
        "file    warm (°C)  place      mean flow      amplitude  phase (rad)  notes",
        "a               0      0  1.0 ± 1.0 m/s  1.0 ± 1.0 m/s    1.0 ± 1.0  1 warning",
        "longer         20      2    1.0 ± 1.0 V    1.0 ± 1.0 V    1.0 ± 1.0  2 warnings",
    ]


def test_only_several_rows_get_an_empty_channel_which_follows_the_frequency():
    assert "channel" not in output.flat_rows([single()])[0]
    assert list(output.flat_rows([single(), single("b")])[0])[-2:] == ["frequency", "channel"]
    named = pd.DataFrame(output.flat_rows([single(channel="u"), single(channel="v")]))
    assert list(named)[:2] == ["file", "channel"]


@pytest.mark.parametrize("refine_frequency", [False, True])
@pytest.mark.parametrize("has_own_clock", [False, True])
def test_a_second_clock_is_mentioned_unless_its_pace_is_fitted(has_own_clock, refine_frequency):
    drive = xr.DataArray(DRIVEN["drive [V]"], {"time": ("time", TIME, {"units": "s"})})[::2]
    found = ldv.analyze(
        DRIVEN,
        column="u",
        reference=drive if has_own_clock else "drive",
        refine_frequency=refine_frequency,
    )
    assert ("fits their ratio" in found.reading.item()) == (has_own_clock and not refine_frequency)
    assert abs(found.gain - 3 / 5) < 4 * found.gain_std


@pytest.mark.parametrize(("is_weighted", "words"), [(False, "none"), (True, "transit time")])
def test_the_reading_says_whether_transit_times_were_used_as_weights(is_weighted, words):
    data = DATA | {"TT [us]": np.full(SIZE, 20.0)}
    found = ldv.analyze(data, frequency=FREQUENCY, transit_weighting=is_weighted)
    assert f"weights: {words}" in found.reading.item()
