"""What must not change a result, or may change it in one way only, whatever the record is like."""

import numpy as np
import pytest
import setups
from helpers import wrapped
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import ldv

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::ldv.LdvWarning")]
FEW = settings(
    max_examples=20, deadline=None, derandomize=True, database=None, phases=[Phase.generate]
)
SHAPES = {
    "sine": np.cos,
    "distorted": lambda angle: np.cos(angle) + 0.3 * np.cos(2 * angle + 1),
    "triangle": lambda angle: np.arcsin(np.cos(angle)),
    "sawtooth": lambda angle: angle % (2 * np.pi),
    "rectified": lambda angle: np.maximum(np.cos(angle), 0),
    "smooth pulse": lambda angle: np.exp(5 * np.cos(angle)) / 50,
}
FREQUENCY = 47.0
sizes = st.floats(-3, 3).map(lambda exponent: 10**exponent)


@st.composite
def records(draw):
    """(times in s, a wave of any shape with some noise, options of the fit)."""
    rng = np.random.default_rng(draw(st.integers(0, 2**16)))
    cycles = setups.sample_cycles(
        rng, draw(st.sampled_from(setups.SAMPLINGS)), draw(st.floats(3, 99))
    )[0]
    shape = SHAPES[draw(st.sampled_from(list(SHAPES)))]
    values = shape(2 * np.pi * (cycles + rng.random()))
    values += 0.02 * setups.turbulence(rng, cycles, 0.3) + rng.normal(0, 0.005, len(cycles))
    options = draw(st.sampled_from([{}, {"whiten": True}, {"keep_outliers": True}]))
    return cycles / FREQUENCY, values, options


@FEW
@given(records(), sizes, st.floats(-100, 100))
def test_a_signal_that_is_k_times_its_reference_has_the_gain_k_and_the_phase_0(record, k, offset):
    time, drive, options = record
    data = {"t": time, "u": k * (drive + offset), "drive": drive}
    result = ldv.analyze(data, column="u", reference="drive", **options)
    assert result.gain.item() == pytest.approx(k, rel=1e-3)
    assert abs(result.phase) < 1e-3


@FEW
@given(records(), sizes, st.sampled_from([-1, 1]), st.floats(-100, 100), st.floats(-50, 50), sizes)
def test_scaling_an_offset_and_other_times_change_only_what_they_must(
    record, k, sign, offset, delay, pace
):
    time, values, options = record
    before = ldv.analyze({"t": time, "u": values}, frequency=FREQUENCY, **options)
    changed = {"t": (time + delay) / pace, "u": sign * k * (values + offset)}
    after = ldv.analyze(changed, frequency=FREQUENCY * pace, **options)
    expected = {
        "mean_flow": sign * k * (before.mean_flow + offset),
        "amplitude": k * before.amplitude,
        "phase": before.phase - 2 * np.pi * FREQUENCY * delay + np.angle(sign),
    }
    for name, value in expected.items():
        error = before[f"{name}_std"].item() * (1 if name == "phase" else k)
        miss = after[name].item() - value.item()
        assert abs(wrapped(miss) if name == "phase" else miss) < error / 20, name
        assert after[f"{name}_std"].item() == pytest.approx(error, rel=0.05), name
