"""The Cramér-Rao bounds for any model of a burst that can be written down.

SymPy finds the model's slopes with respect to its unknowns. The bound is the inverse of the sums
of their products. In a short burst the slopes are nearly alike, and that matrix loses twice as
many digits as they do. So it is never formed in double precision: the slopes themselves are
decomposed where that keeps ten digits, and elsewhere mpmath does the whole sum.
"""

from __future__ import annotations  # keeps `ArrayLike` short in help()

from collections.abc import Collection, Mapping
from typing import Any

import mpmath
import numpy as np
import sympy as sp
import xarray as xr
from numpy.typing import ArrayLike

from ldv.support import checks
from ldv.support.checks import Array
from ldv.support.labels import describe, unlabel
from ldv.support.warning_types import DataWarning, issue
from ldv.symbolic import formula

LONGEST_BURST = 1e7  # samples; the slopes at all of them are held in memory
LOST_DIGITS = 1e-6  # slopes that differ by less than this share of their size need mpmath
# In mpmath each unknown gets an absurdly vague prior, which makes any matrix invertible and
# changes no real bound. An unknown whose variance stays anywhere near the prior's is undetermined.
DIGITS, PRIOR_VARIANCE, UNDETERMINED = 220, 1e140, 1e100


def _unit_covariance(fast: Any, exact: Any, n: int, sample_rate: float, point: list) -> Array:
    """The bound on the covariance for unit noise, with NaN for the undetermined unknowns.

    `fast` and `exact` give the slopes at (t, *point), in numpy and in mpmath.
    """
    offsets = np.arange(n) - (n - 1) / 2
    with np.errstate(all="ignore"):
        slopes = np.stack(np.broadcast_arrays(offsets, *fast(offsets / sample_rate, *point))[1:], 1)
    is_valid = (np.isfinite(slopes) & np.isreal(slopes)).all(axis=1)
    checks.require(is_valid, "t", offsets / sample_rate, "where the model has finite, real slopes")
    # A slope that is tiny beside the others may be nothing but rounding, so it is not trusted.
    sizes = np.linalg.norm(slopes, axis=0)
    if n >= len(sizes) and sizes.min() > LOST_DIGITS**1.5 * sizes.max():
        _, lengths, directions = np.linalg.svd(slopes.real / sizes, full_matrices=False)
        if lengths[-1] > LOST_DIGITS:
            root = directions / lengths[:, None] / sizes
            return root.T @ root
    with mpmath.workdps(DIGITS):
        at = [mpmath.mpf(value) for value in point]
        columns = list(
            zip(*(exact(mpmath.mpf(k) / sample_rate, *at) for k in offsets), strict=True)
        )
        fisher = mpmath.matrix([[mpmath.fdot(one, other) for one in columns] for other in columns])
        inverse = (fisher + mpmath.eye(len(columns)) / PRIOR_VARIANCE) ** -1
    covariance = np.array(inverse.tolist(), float)
    is_lost = covariance.diagonal() > UNDETERMINED
    return np.where(is_lost | is_lost[:, None], np.nan, covariance)


def _unknowns(model: Any, names: Collection[str], known: Collection[str]) -> list[str]:
    """Those of `names` that are not `known`, once both are seen to fit the `model`."""
    used = {symbol.name for symbol in model.free_symbols} - {"t"}
    if used != set(names):
        raise ValueError(f"values must name just the model's {sorted(used)}, got {list(names)}")
    if not set(known) < used:
        raise ValueError(f"known must be some, not all, of {list(names)}, got {list(known)}")
    return [name for name in names if name not in known]


def crb_model(
    model: str | sp.Expr,
    n_samples: ArrayLike,
    *,
    values: Mapping[str, ArrayLike],
    known: Collection[str] = (),
    sample_rate: ArrayLike,
    noise_std: ArrayLike,
) -> xr.Dataset:
    r"""The lowest variances that an unbiased estimator can reach on one burst of your own model.

    Parameters
    ----------
    model
        The noiseless signal, as text or a SymPy expression in `t`, the time in s from the middle
        of the burst. Text may hold numbers, names, `pi`, + - * / and ** or ^, and the functions
        sin, cos, tan, asin, acos, atan, sinh, cosh, tanh, exp, log, sqrt, erf and abs. It is never
        run as Python, and names such as S, E, N, I, gamma and beta are ordinary symbols.
    n_samples
        Burst length, a whole number from 1 to 1e7.
    values
        The true value of every other symbol, by name, in SI units.
    known
        The names that are not estimated.
    sample_rate
        In Hz, above 0.
    noise_std
        Of the white Gaussian noise, in the model's unit, at least 0.

    Returns
    -------
    xarray.Dataset
        `variance` along `parameter`, and `covariance` along `row` and `column`, all labelled with
        the unknowns' names. Unknowns that the burst cannot tell apart get NaN, and a `DataWarning`
        names them. All numbers broadcast, those in `values` too.

    Notes
    -----
    The covariance is the inverse of eq. 20 of Simon et al. (2008), for the unknowns θ:

    .. math::

        J_{kl} = \frac{1}{\sigma^2} \sum_n
            \frac{\partial v(t_n)}{\partial \theta_k} \frac{\partial v(t_n)}{\partial \theta_l}

    It is good to at least six digits. Where the unknowns are hard to tell apart, that takes
    extended precision, and about a second for 5000 samples. Notebook 08_your_own_model has more
    examples.

    Examples
    --------
    Not knowing the frequency makes the amplitude's error over three times larger in this burst.

    >>> import ldv
    >>> model = "v_c + V*cos(2*pi*F*t + phi)"
    >>> values = {"v_c": 1, "V": 0.05, "F": 500, "phi": 0.8}
    >>> for known in (["F"], []):
    ...     bound = ldv.crb_model(
    ...         model, 350, values=values, known=known, sample_rate=350e3, noise_std=0.01
    ...     )
    ...     print(f"{bound.variance.sel(parameter='V') ** 0.5:.4f} m/s")
    0.0013 m/s
    0.0043 m/s
    """
    if not isinstance(values, Mapping):
        raise ValueError(f"values must be a dict of names and numbers, got {values!r:.60}")
    numbers = {str(name): value for name, value in values.items()}  # a key may be a SymPy symbol
    signal = formula.expression(model, numbers)
    unknowns = _unknowns(signal, numbers, [known] if isinstance(known, str) else [*map(str, known)])
    symbols = {name: sp.Symbol(name, real=True) for name in ("t", *numbers)}
    slopes = [signal.diff(symbols[name]) for name in unknowns]
    if sp.Tuple(*slopes).has(sp.Derivative, sp.DiracDelta, sp.core.function.AppliedUndef):
        raise ValueError(f"model must be explicit, and smooth in its unknowns, got {signal}")
    fast, exact = (
        sp.lambdify(list(symbols.values()), slopes, modules, dummify=True, cse=True)
        for modules in (["scipy", "numpy"], "mpmath")
    )

    numbers = {f"values[{name!r}]": value for name, value in numbers.items()}
    for name, value in numbers.items():
        checks.require_si(name, value, "SI units")
    (n, rate, noise, *point), frame = unlabel(
        n_samples=n_samples, sample_rate=sample_rate, noise_std=noise_std, **numbers
    )
    n = checks.at_least("n_samples", n, 1)
    checks.require((n % 1 == 0) & (n <= LONGEST_BURST), "n_samples", n, "a whole number up to 1e7")
    cells = np.broadcast(
        n, checks.positive("sample_rate", rate), *map(checks.finite, numbers, point)
    )
    matrices = [_unit_covariance(fast, exact, int(n), rate, at) for n, rate, *at in cells]
    covariance = np.reshape(matrices, (*cells.shape, len(unknowns), len(unknowns)))
    covariance = covariance * checks.at_least("noise_std", noise, 0)[..., None, None] ** 2
    variance = covariance.diagonal(axis1=-2, axis2=-1)
    if lost := [name for k, name in enumerate(unknowns) if np.isnan(variance[..., k]).any()]:
        message = f"the samples cannot determine {', '.join(lost)}, whose bounds are NaN there"
        issue([DataWarning(f"{message}: state some as known, or change the model or the burst")])
    result = frame.dataset(
        {"variance": (["parameter"], variance), "covariance": (["row", "column"], covariance)},
        variance=("(unit of parameter)^2", "Cramér-Rao bound on the variance"),
        covariance=("unit of row · unit of column", "Cramér-Rao bound on the covariance"),
    )
    return describe(result.assign_coords(parameter=unknowns, row=unknowns, column=unknowns))
