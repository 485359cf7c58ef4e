"""What the overview of a campaign shows, read from its artists."""

from itertools import product

import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure

from ldv_lab.plots import overview


def single(amplitude, file=None, is_detected=True, **coords):
    estimates = dict.fromkeys(["mean_flow", "phase"], 1.0) | {"amplitude": amplitude}
    errors = {f"{name}_std": 0.25 for name in estimates}
    rest = {"tone_detected": is_detected, "amplitude_limit": 9.0, "unit": "m/s"}
    place = {"file": file or f"{amplitude}.csv", "frequency": 50.0} | coords
    return xr.Dataset(estimates | errors | rest, place)


def drawn(singles):
    """(the panel of the amplitudes, the axis's label, the points of each curve by its label)."""
    overview.overview_figure(singles, figure := Figure())
    curves = [bars.lines[0].get_xydata().tolist() for bars in figure.axes[1].containers]
    names = [text.get_text() for legend in figure.legends for text in legend.get_texts()] or [""]
    return figure.axes[1], figure.axes[-1].get_xlabel(), dict(zip(names, curves, strict=True))


def test_a_traverse_has_a_curve_for_each_measured_frequency_and_channel():
    places = product([2, 1], [200, 500], [("u", 0), ("v", 0.5)])
    singles = [
        single(
            f + z + more, f"{z}{f}.csv", x=1.0, z=z, frequency=f * (0.995 + z / 300), channel=name
        )
        for z, f, (name, more) in places
    ]
    _, across, curves = drawn(singles)
    assert across == "z (m)" and curves == {
        "200 Hz, u": [[1, 201], [2, 202]],
        "200 Hz, v": [[1, 201.5], [2, 202.5]],
        "500 Hz, u": [[1, 501], [2, 502]],
        "500 Hz, v": [[1, 501.5], [2, 502.5]],
    }


@pytest.mark.parametrize(("highest", "scale"), [(150, "linear"), (200, "log")])
def test_a_sweep_is_logarithmic_if_it_spans_a_decade(highest, scale):
    panel, across, curves = drawn([single(1, frequency=highest), single(2, frequency=20)])
    assert (across, panel.get_xscale()) == ("frequency (Hz)", scale)
    assert curves == {"": [[20, 2], [highest, 1]]}


def test_a_fine_sweep_has_a_curve_for_each_position():
    singles = [single(f + x, frequency=f, x=x) for f, x in product(range(200, 210), [0.5, 0.25])]
    _, across, curves = drawn(singles)
    assert across == "frequency (Hz)" and list(curves) == ["x = 0.5 m", "x = 0.25 m"]


def test_a_label_makes_curves_only_where_it_parts_results_at_one_place():
    places = enumerate(product([1, 2], ["$^$", "foam"]))
    singles = [single(k, x=x, liner=liner, note=f"n{k}", day=x) for k, (x, liner) in places]
    panel, _, curves = drawn(singles)
    assert curves == {"liner = $^$": [[1, 0], [2, 2]], "liner = foam": [[1, 1], [2, 3]]}
    panel.figure.draw_without_rendering()  # the label would be an error as mathematics


def test_without_position_or_frequency_the_axis_is_a_label_or_a_name():
    levels = [single(k, level=((), 90 + k, {"units": "dB"}), run=k) for k in (1, 2)]
    assert drawn(levels)[1:] == ("level (dB)", {"": [[91, 1], [92, 2]]})
    channels = [single(k, "a.csv", channel=name, frequency=np.nan) for k, name in enumerate("uv")]
    assert drawn(channels)[1:] == ("channel", {"": [[0, 0], [1, 1]]})


def test_a_tone_that_is_not_detected_is_an_upper_limit_and_a_failure_is_left_out():
    failed = xr.Dataset({"error": "no such file"}, {"file": "gone.csv"})
    panel, across, curves = drawn([single(1), failed, single(2, is_detected=False)])
    assert across == "file"
    np.testing.assert_equal(curves[""], [[0, 1], [1, np.nan]])
    np.testing.assert_equal(panel.lines[-1].get_ydata(), [np.nan, 9])
    assert panel.collections[0].get_segments()[0].tolist() == [[0, 0.75], [0, 1.25]]


def test_phases_near_pi_stay_together():
    phases = np.array([-0.1, -1.5, -3.0, np.nan, 3.1])
    np.testing.assert_allclose(
        overview._without_wrap(phases), [-0.1, -1.5, -3.0, np.nan, 3.1 - 2 * np.pi]
    )
