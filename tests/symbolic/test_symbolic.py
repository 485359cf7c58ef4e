"""The checking machinery must be able to fail. The proofs themselves run under nbval."""

import pytest
import sympy as sp
from helpers import ROOT

import ldv
from ldv.symbolic import pages
from ldv.symbolic.algebra import close_sum, compare_with_code, is_zero, sum_of_squares
from ldv.symbolic.ledger import Ledger
from ldv.symbolic.printed import EQUATION, N, gamma, n, n0

TEXT = {"at": {gamma: 0.3}, "example": "γ = 0.3", "consequence": "", "left": "y"}


def test_only_identities_are_zero():
    assert is_zero(sp.sin(2 * gamma) / sp.sin(gamma) - 2 * sp.cos(gamma))
    assert not is_zero(sp.sin(gamma) ** 2 + sp.cos(gamma) ** 2 - 1 + sp.Rational(1, 10**30))
    assert not is_zero(sp.Matrix([0, gamma]))


def test_a_closed_sum_equals_the_written_out_sum():
    term = sp.sin(gamma * n + 1) ** 3 + 2
    assert is_zero(
        close_sum(term).subs({N: 4, n0: -1}) - sum(term.subs(n, k) for k in range(-1, 3))
    )


@pytest.mark.parametrize(
    "check",
    [
        lambda ledger: ledger.prove(1, "", gamma, 2 * gamma),
        lambda ledger: ledger.correct(1, "", gamma, printed=gamma, corrected=gamma, **TEXT),
        lambda ledger: ledger.correct(1, "", gamma, printed=-gamma, corrected=2 * gamma, **TEXT),
        lambda ledger: ledger.check(55, "", EQUATION[56]),
        lambda ledger: ledger.check(56, "", EQUATION[55]),
        lambda ledger: ledger.check_inequality(43, "", EQUATION[43].rhs - EQUATION[43].lhs, {}),
        lambda ledger: sum_of_squares("P", sp.S.One, N),
        lambda ledger: sum_of_squares("P", sp.I, -(N**2)),
        lambda ledger: compare_with_code("x", 1.0, 1.00001),
    ],
)
def test_a_false_check_raises_and_leaves_no_entry(check):
    ledger = Ledger("test")
    with pytest.raises(AssertionError):
        check(ledger)
    assert not ledger.entries


def test_the_ledger_must_hold_every_equation_once():
    ledger = ldv.open_result(ROOT / "results" / "ledger.nc")
    assert list(ledger.equation[ledger.status == "corrected"]) == [9, 10, 39, 45, 47, 51, 52]
    with pytest.raises(ValueError, match=r"fails for \[21\]"):
        pages.merge([ledger.isel(entry=ledger.equation != 21)])
