"""What the diagnostic figure shows, read from its artists."""

import warnings

import matplotlib.pyplot as plt
import numpy as np
import pytest

import ldv
from ldv_lab.plots.diagnostic import noise_floor


def draw(path, time, velocity, **options):
    """(result, figure) of a record with these samples."""
    np.savez(path, time=time, velocity=velocity)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ldv.LdvWarning)
        result = ldv.analyze(path, **options)
        figure = ldv.plot_diagnostic(result)
    plt.close(figure)
    return result, figure


@pytest.fixture(scope="module")
def weak_wave(tmp_path_factory):
    """0.02 m/s in 1.5 m/s of white scatter, from 400,000 particles."""
    rng = np.random.default_rng(0)
    time = np.sort(rng.uniform(0, 20, 400_000))
    velocity = 30 + 0.02 * np.cos(2 * np.pi * 500 * time) + rng.normal(0, 1.5, time.size)
    return draw(tmp_path_factory.mktemp("weak") / "weak.npz", time, velocity, frequency=500)


def test_a_weak_wave_fills_the_phase_average(weak_wave):
    result, figure = weak_wave
    assert 2 * result.amplitude > np.ptp(figure.axes[2].get_ylim()) / 3


def test_a_weak_tone_stands_over_a_flat_floor(weak_wave):
    result, figure = weak_wave
    floor, *_, tone = figure.axes[3].lines
    frequency, level = floor.get_data()
    # Above 100 Hz a band holds over 400 independent powers, so its floor is good to 4 %.
    assert level[frequency > 100] == pytest.approx(2 * 1.5 / np.sqrt(400_000), rel=0.15)
    assert tone.get_xydata()[0] == pytest.approx([500, result.amplitude.item()])
    assert result.amplitude < figure.axes[3].get_ylim()[1] < 3 * result.amplitude


def test_only_a_line_is_marked_on_a_sloping_floor():
    rng, frequency = np.random.default_rng(1), np.arange(20_000.0)
    slope = 1 / np.hypot(1, frequency / 100)
    amplitude = slope * np.sqrt(rng.exponential(size=frequency.size))
    assert len(noise_floor(frequency, amplitude, 1)[2]) == 0
    amplitude[7000] = 6 * slope[7000]  # far below the floor at low frequencies
    assert noise_floor(frequency, amplitude, 1)[2].tolist() == [7000]


def test_warnings_and_names_are_drawn_as_plain_text(tmp_path):
    time = np.arange(4000) / 1000
    velocity = time * np.cos(2 * np.pi * 50 * time) + np.random.default_rng(2).normal(0, 0.1, 4000)
    result, figure = draw(tmp_path / "$^$.npz", time, velocity, frequency=50, unit="$_$")
    figure.canvas.draw()  # either text would be an error as mathematics
    [block] = [text for text in figure.texts if text.get_text().startswith("Warning")]
    first = result.warnings.item().splitlines()[0]
    assert "".join(first.split()) in "".join(block.get_text().split())
    assert "$^$.npz" in figure.get_suptitle()
    box = block.get_window_extent()
    assert box.x1 < figure.bbox.x1 and box.y0 > figure.axes[0].get_tightbbox().y1


@pytest.mark.parametrize("size, amplitude, noise", [(6, 1, 0.1), (200, 1, 0), (200, 0, 0)])
def test_tiny_and_noiseless_records_are_drawn(tmp_path, size, amplitude, noise):
    time = np.arange(size) / 1000
    velocity = 1 + amplitude * np.cos(2 * np.pi * 130 * time)
    velocity += np.random.default_rng(3).normal(0, noise, size)
    _, figure = draw(tmp_path / "a.npz", time, velocity, frequency=130)
    with warnings.catch_warnings(action="error"):
        figure.canvas.draw()
    assert np.isfinite([panel.get_ylim() for panel in figure.axes]).all()


def test_without_a_clock_the_spectrum_says_why_it_is_empty(tmp_path):
    rng, path = np.random.default_rng(4), tmp_path / "encoder.csv"
    angle = rng.uniform(0, 360, 500)
    rows = np.column_stack([angle, np.cos(np.radians(angle)) + rng.normal(0, 0.1, 500)])
    np.savetxt(path, rows, delimiter=",", header="angle [deg],u [m/s]", comments="")
    plt.close(figure := ldv.plot_diagnostic(ldv.analyze(path, phase_column=1)))
    [reason] = figure.axes[3].texts
    assert "clock" in reason.get_text()
    assert figure.axes[3].bbox.contains(*reason.get_window_extent().min)


@pytest.mark.parametrize("asked", [{"frequency": 50}, {"tones": [50, 73]}])
def test_another_tone_is_in_the_spectrum_and_not_in_the_residuals(asked):
    rng = np.random.default_rng(5)
    time = np.sort(rng.uniform(0, 4, 3000))
    velocity = np.cos(2 * np.pi * 50 * time) + 0.8 * np.cos(2 * np.pi * 73 * time)
    result = ldv.analyze({"time": time, "u": velocity + rng.normal(0, 0.1, 3000)}, **asked)
    plt.close(figure := ldv.plot_diagnostic(result.isel(tone=0, missing_dims="ignore")))
    tops = [line.get_xydata()[0] for line in figure.axes[3].lines if line.get_marker() == "o"]
    np.testing.assert_allclose(tops, [[50, 1], [73, 0.8]], atol=4 * 0.1 * np.sqrt(2 / 3000))
    assert np.std(figure.axes[1].lines[0].get_ydata()) == pytest.approx(0.1, rel=4 / np.sqrt(6000))
