"""Exact and high-precision comparison of SymPy expressions. A failed check raises."""

from collections.abc import Mapping
from typing import Any

import mpmath
import numpy as np
import sympy as sp
from sympy.simplify.fu import TR8

from ldv.symbolic.printed import RATIOS, N, m, n, n0

DIGITS = 80


def _entries(expression: Any) -> list[Any]:
    return list(expression) if isinstance(expression, sp.MatrixBase) else [sp.sympify(expression)]


def is_zero(expression: Any) -> bool:
    """Whether it vanishes identically, shown by algebra alone and never by trying values.

    Sines and cosines become exponentials, and the numerator must expand to nothing.
    """
    for entry in _entries(expression):
        entry = entry.replace(sp.exp, lambda exponent: sp.exp(sp.expand(exponent)))
        numerator, _ = sp.together(entry).as_numer_denom()
        exponentials = numerator.rewrite([sp.sin, sp.cos], sp.exp)
        if sp.expand(sp.together(exponentials).as_numer_denom()[0]) != 0:
            return False
    return True


def assert_equal(left: Any, right: Any) -> None:
    if not is_zero(left - right):
        raise AssertionError(f"the difference does not reduce to zero: {left - right}")


def antidifference(term: Any) -> Any:
    """G with G(n+1) − G(n) = term, for a polynomial in sines and cosines linear in n."""
    linear = sp.expand(term)
    while (flatter := sp.expand(TR8(linear))) != linear:  # products and powers into sums
        linear = flatter
    total = sp.S.Zero
    for part in sp.Add.make_args(linear):
        factor, wave = part.as_independent(n, as_Add=False)
        if wave == 1:
            total += factor * n
        else:
            angle = wave.args[0]
            half_step = angle.diff(n) / 2
            primitive = sp.sin if wave.func == sp.cos else lambda x: -sp.cos(x)
            total += factor * primitive(angle - half_step) / (2 * sp.sin(half_step))
    assert_equal(total.subs(n, n + 1) - total, term)
    return total


def close_sum(term: Any) -> Any:
    """Σ term over n = n0 … n0 + N − 1, by telescoping, for symbolic N and n0."""
    primitive = antidifference(term)
    return primitive.subs(n, n0 + N) - primitive.subs(n, n0)


def sum_of_squares(name: str, root: Any, closed: Any) -> Any:
    """A positive symbol for `closed`, once that is shown to be Σ root² over all pairs n, m.

    The sum is zero only if every root is, which the caller has to rule out.
    """
    if not root.is_real:
        raise AssertionError(f"{root} is not real, so its square may be negative")
    assert_equal(close_sum(close_sum(root**2).subs(m, n)), closed.subs(RATIOS))
    return sp.Symbol(name, positive=True)


def evaluate(expression: Any, values: Mapping[Any, Any]) -> np.ndarray:
    """Lambdify and evaluate at 80 digits, rounding only the result. `values` broadcast."""
    function = sp.lambdify(list(values), _entries(expression), "mpmath", dummify=True)
    points = np.broadcast(*(np.asarray(value, float) for value in values.values()), 0)
    with mpmath.workdps(DIGITS):
        rows = [[float(x) for x in function(*map(mpmath.mpf, point[:-1]))] for point in points]
    return np.reshape(rows, points.shape + getattr(expression, "shape", ()))


def compare_with_code(name: str, formula: Any, code: Any, tolerance: float = 1e-9) -> None:
    """Hold `ldv`'s numbers to those of a derived formula, and say so."""
    np.testing.assert_allclose(code, formula, rtol=tolerance)
    print(f"✓ {name} matches the formula to {tolerance:g} in {np.size(formula)} values (numerical)")


def typeset(left: str, right: Any, then: str = "") -> None:
    """Display `left` = `right` in a notebook. `left`, and `then` at the end, are LaTeX."""
    from IPython.display import Math, display

    display(Math(f"{left} = {sp.latex(right)}{then}"))
