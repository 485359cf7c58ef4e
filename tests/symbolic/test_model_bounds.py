"""`crb_model` against the paper's bound, a textbook's, mpmath and a Monte Carlo."""

import mpmath as mp
import numpy as np
import pytest
import sympy as sp
import xarray as xr
from helpers import assert_variance
from scipy.optimize import curve_fit

import ldv
from ldv.symbolic.model_bounds import crb_model

PAPER = "v_c + V*cos(2*pi*F*t + phi)"
VALUES = {"v_c": 1, "V": 0.05, "F": 500, "phi": 0.7}
NOISE = {"sample_rate": 350e3, "noise_std": 0.01}


def test_the_papers_model_gives_the_papers_bounds():
    n = xr.DataArray([3, 7, 70, 701, np.nan, 20_000], dims="length")
    phase = xr.DataArray([0, 0.7, 2], dims="angle")
    ours = crb_model(PAPER, n, values=VALUES | {"phi": phase}, known="F", **NOISE)
    clock = {"frequency": 500, "first_sample": (1 - n) / 2}
    paper = ldv.crb(n, amplitude=0.05, phase=phase, **clock, **NOISE).to_dataarray("parameter")
    assert list(ours.parameter) == ["v_c", "V", "phi"]
    np.testing.assert_allclose(ours.variance, paper.transpose(*ours.variance.dims), rtol=1e-8)
    fisher = ldv.fisher_matrix(n, amplitude=0.05, phase=phase, **clock, **NOISE).fisher
    product = ours.covariance[2, 1].values @ fisher[2, 1].values
    np.testing.assert_allclose(product, np.eye(3), atol=1e-8)


def test_the_frequency_of_a_real_tone_has_the_textbooks_bound():
    values = {"V": 2, "omega": 1.1, "phi": 0.3}
    bound = crb_model("V*cos(omega*t + phi)", 5000, values=values, sample_rate=1, noise_std=3)
    expected = 24 * 3**2 / (2**2 * 5000**3)
    assert bound.variance.sel(parameter="omega") / expected == pytest.approx(1, abs=2e-3)


RICH = PAPER + " + a*t + W*cos(4*pi*F*t + psi)"
RICH_VALUES = VALUES | {"a": 3, "W": 0.01, "psi": -1}


def rich(t, v_c, V, F, phi, a, W, psi, maths=mp):
    angle = 2 * maths.pi * F * t
    return v_c + V * maths.cos(angle + phi) + a * t + W * maths.cos(2 * angle + psi)


@pytest.mark.parametrize("periods", [0.001, 0.01, 0.03, 0.1, 0.2, 0.3, 0.5, 3])
def test_seven_unknowns_match_finite_differences_in_mpmath(periods):
    rate = 500 * 24 / periods
    with mp.workdps(150):
        step, point = mp.mpf(10) ** -70, mp.matrix(list(RICH_VALUES.values()))
        times = [(k - mp.mpf(11.5)) / rate for k in range(24)]
        moved = [point + step * mp.eye(7)[:, k] for k in range(7)]
        slopes = mp.matrix([[rich(t, *at) - rich(t, *point) for at in moved] for t in times]) / step
        expected = np.array(((slopes.T * slopes) ** -1).tolist(), float)
    ours = crb_model(RICH, 24, values=RICH_VALUES, sample_rate=rate, noise_std=1)
    np.testing.assert_allclose(ours.covariance, expected, rtol=1e-7)


def test_curve_fit_reaches_the_bound():
    time, truth = (np.arange(100) - 49.5) / 2e4, list(RICH_VALUES.values())

    def signal(*arguments):
        return rich(*arguments, maths=np)

    bursts = signal(time, *truth) + np.random.default_rng(1).normal(0, 1e-3, (500, 100))
    misses = np.array([curve_fit(signal, time, burst, truth)[0] for burst in bursts]) - truth
    bound = crb_model(RICH, 100, values=RICH_VALUES, sample_rate=2e4, noise_std=1e-3)
    for errors, variance in zip(misses.T, bound.variance.values, strict=True):
        assert_variance(errors, variance)


@pytest.mark.parametrize(
    ("model", "n", "lost"),
    [
        ("c + A*B*t", 20, "A, B"),
        ("c + 1e-9*A*t + B*t", 20, "A, B"),
        ("c + A*t + B*t**3", 2, "A, B"),  # too few samples
        ("c + B*t**3 + A*sin(2*pi*t)", 21, "A"),  # every sample falls on a zero
        ("c + B*t + (B - 2)*sin(A*t)", 20, "A"),  # a wave that is not there has no frequency
    ],
)
def test_unknowns_that_cannot_be_told_apart_are_named_and_the_others_keep_their_bound(
    model, n, lost
):
    with pytest.warns(ldv.DataWarning, match=f"cannot determine {lost}, whose") as caught:
        bound = crb_model(model, n, values={"c": 1, "A": 3, "B": 2}, sample_rate=1, noise_std=1)
    assert caught[0].filename == __file__
    assert list(bound.parameter[bound.variance.isnull()]) == lost.split(", ")
    assert bound.covariance.sel(row="c", column="A").isnull()
    assert bound.variance.sel(parameter="c") == pytest.approx(1 / n)


@pytest.mark.parametrize(
    "name", ["S", "E", "N", "I", "gamma", "beta", "pi", "sin", "noise_std", "β"]
)
def test_any_name_is_a_symbol(name):
    bound = crb_model(f"{name}^2 * sin(1)", 4, values={name: 3}, sample_rate=1, noise_std=1)
    assert bound.variance.sel(parameter=name) == pytest.approx(1 / (4 * (6 * np.sin(1)) ** 2))


def test_a_sympy_expression_is_as_good_as_text():
    t, V = sp.Symbol("t"), sp.Symbol("V", positive=True)
    tau = sp.Symbol("tau")
    model = V * sp.erf(t / tau) - abs(t - tau) / 10
    ours = crb_model(model, 9, values={V: 2, tau: 1e-5}, known=[V], **NOISE)
    text = "V*erf(t/tau)\n - 0.1*abs(t - tau)"
    typed = crb_model(text, 9, values={"V": 2, "tau": 1e-5}, known=["V"], **NOISE)
    xr.testing.assert_allclose(ours, typed, atol=0)


@pytest.mark.parametrize(
    "model", ["open('made', 'w')", "V.real", "V*sin(t, 1)", "V*[1][0]", "'V'", "V*9**9**9", "1j*V"]
)
def test_text_is_never_run(model, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(ValueError, match="model may hold numbers, names"):
        crb_model(model, 9, values={"V": 1}, **NOISE)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"model": "2 V"}, "is no formula.*each product with"),
        ({"model": np.cos}, "must be text or a SymPy expression"),
        ({"model": PAPER + " + a*t"}, "values must name just the model's .*'a'"),
        ({"values": VALUES | {"t": 0}}, "values must name just"),
        ({"values": [1, 2]}, "values must be a dict"),
        ({"values": VALUES | {"V": "big"}}, r"values\['V'\] must be real"),
        ({"values": VALUES | {"F": xr.DataArray(1, attrs={"units": "kHz"})}}, "got units 'kHz'"),
        ({"model": sp.Heaviside(sp.Symbol("t") - sp.Symbol("a")), "values": {"a": 0}}, "smooth"),
        ({"model": sp.Function("f")(sp.Symbol("a")), "values": {"a": 0}}, "explicit"),
        ({"known": ["f"]}, r"known must be some, not all, of .* got \['f'\]"),
        ({"known": list(VALUES)}, "not all"),
        ({"model": PAPER + "/t"}, "finite, real slopes, got 0 "),
        ({"model": PAPER + "*sqrt(-1)"}, "finite, real slopes"),
        ({"model": PAPER + "/0"}, "finite, real slopes"),
        ({"n_samples": 9.5}, "n_samples must be a whole number"),
        ({"n_samples": 1e9}, "up to 1e7"),
        ({"n_samples": 0}, "n_samples must be at least 1"),
        ({"sample_rate": 0}, "sample_rate must be greater than 0"),
        ({"noise_std": -1}, "noise_std must be at least 0"),
    ],
)
def test_bad_input(changes, message):
    with pytest.raises(ValueError, match=message):
        crb_model(**{"model": PAPER, "n_samples": 9, "values": VALUES} | NOISE | changes)
