"""The ledger: a record of which of the paper's equations and statements were checked, and how.

A derivation notebook hands each formula that it has derived to a `Ledger`. That compares it with
the printed one by algebra, raises if they do not stand as claimed, and only then makes an entry.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import sympy as sp
import xarray as xr

from ldv.support.labels import describe
from ldv.symbolic.algebra import assert_equal, evaluate, is_zero
from ldv.symbolic.printed import EQUATION, LEFT

FIELDS = {
    "equation": "equation number in the arXiv source; 0 for a statement in the text",
    "subject": "what is checked",
    "status": "outcome of the check",
    "notebook": "notebook that holds the check",
    "printed": "form as printed, in LaTeX",
    "corrected": "corrected form, in LaTeX",
    "evidence": "counter-example or finding",
    "consequence": "what the error changes",
}


def _show(equation: int, printed: Any, ours: Any, mark: str = r"\checkmark") -> None:
    """Display the paper's formula with its mark, and ours below it if that reads differently."""
    from IPython.display import Math, display

    left = f"{LEFT[equation]} = " if LEFT[equation] else ""
    theirs, own = (
        left + sp.latex(formula).replace(" < ", r" \ll ").replace(" > ", r" \gg ")
        for formula in (printed, ours)
    )
    rows = rf"&{mark}\ \text{{eq. {equation}:}} && {theirs}"
    if own != theirs:
        rows += rf" \\[6pt] &\text{{ours:}} && {own}"
    display(Math(rf"\begin{{aligned}} {rows} \end{{aligned}}"))


def _comparable(formula: Any, where: Mapping[Any, Any] | None) -> Any:
    """The formula with the substitutions `where` made.

    A relation x ≪ y says that x/y is small, so two such relations are compared by that ratio.
    """
    if isinstance(formula, sp.StrictLessThan | sp.StrictGreaterThan):
        formula = formula.lts / formula.gts
    return formula.subs(where or {}).doit()


class Ledger:
    """The checks of one notebook.

    `check`, `check_inequality` and `mend` look the printed formula up by its number, and show it.
    `prove` and `correct` take any pair of formulas.
    """

    def __init__(self, notebook: str) -> None:
        self.notebook = notebook
        self.entries: dict[tuple[int, str], dict[str, Any]] = {}

    def _enter(self, equation: int, subject: str, status: str, **details: str) -> None:
        entry = {"equation": equation, "subject": subject, "status": status, **details}
        self.entries[equation, subject] = (
            dict.fromkeys(FIELDS, "") | entry | {"notebook": self.notebook}
        )

    def define(self, subjects: Mapping[int, str]) -> None:
        """Equations that introduce a symbol or an assumption: there is nothing to prove."""
        for equation, subject in subjects.items():
            self._enter(equation, subject, "definition")

    def prove(self, equation: int, subject: str, derived: Any, printed: Any) -> None:
        """Show by algebra that `derived` equals `printed`, and enter the equation as proved."""
        assert_equal(derived, printed)
        self._enter(equation, subject, "proved")
        print(f"✓ eq. {equation} proved: {subject}")

    def correct(
        self,
        equation: int,
        subject: str,
        derived: Any,
        *,
        printed: Any,
        corrected: Any,
        at: Mapping[Any, Any],
        example: str,
        consequence: str,
        left: str,
    ) -> None:
        """Refute `printed`, by algebra and at the point `at`, and prove `corrected`.

        `example` says in words what `at` is; `left` is the equation's left-hand side in LaTeX.
        """
        assert_equal(derived, corrected)
        wrongs, rights = evaluate(printed, at).ravel(), evaluate(derived, at).ravel()
        differs = ~np.isclose(wrongs, rights, rtol=1e-6, atol=0)
        if is_zero(derived - printed) or not differs.any():
            raise AssertionError(f"eq. {equation} as printed is not refuted")
        wrong, right = wrongs[differs][0], rights[differs][0]
        evidence = (
            f"With {example}, the printed form gives {wrong:.4g} and the right one {right:.4g}."
        )
        self._enter(
            equation,
            subject,
            "corrected",
            printed=f"{left} = {sp.latex(printed)}",
            corrected=f"{left} = {sp.latex(corrected)}",
            evidence=evidence,
            consequence=consequence,
        )
        print(
            f"✗ eq. {equation} refuted as printed, and its correction proved: {subject}\n  "
            f"{evidence}"
        )

    def check(
        self, equation: int, subject: str, ours: Any, where: Mapping[Any, Any] | None = None
    ) -> None:
        """Prove that the printed formula is ours. `where` spells out names that either uses."""
        printed = EQUATION[equation]
        self.prove(equation, subject, _comparable(ours, where), _comparable(printed, where))
        _show(equation, printed, ours)

    def check_inequality(
        self, equation: int, subject: str, gap: Any, where: Mapping[Any, Any]
    ) -> None:
        """Prove a printed ≤: its larger side less its smaller is `gap`, which cannot be negative.

        The sign of `gap` must follow from those of its symbols, which `where` spells out.
        """
        if not gap.is_nonnegative:
            raise AssertionError(f"{gap} may be negative")
        printed = EQUATION[equation]
        self.prove(equation, subject, gap.subs(where), (printed.gts - printed.lts).subs(where))
        _show(equation, printed, sp.Eq(printed.gts - printed.lts, gap, evaluate=False))

    def mend(
        self, equation: int, subject: str, ours: Any, repair: Mapping[Any, Any], **details: Any
    ) -> None:
        """Refute the printed formula, and prove that the substitution `repair` is all it needs.

        `details` are `at`, `example` and `consequence`, as for `correct`.
        """
        printed = EQUATION[equation]
        forms = {"printed": printed, "corrected": printed.subs(repair), "left": LEFT[equation]}
        self.correct(equation, subject, ours, **forms, **details)
        _show(equation, printed, ours, r"\times")

    def judge(self, statement: str, holds: Any, evidence: str, *, symbolic: bool = False) -> None:
        """A statement of the paper's text, in our words; `holds` is the test's outcome."""
        status = (
            f"{'confirmed' if holds else 'rejected'} ({'symbolic' if symbolic else 'numerical'})"
        )
        self._enter(0, statement, status, evidence=evidence)
        print(f"{'✓' if holds else '✗'} {status}: {statement}\n  {evidence}")

    def dataset(self) -> xr.Dataset:
        table = pd.DataFrame(list(self.entries.values()))
        columns = {name: ("entry", np.array(table[name].tolist())) for name in FIELDS}
        return describe(xr.Dataset(columns), **{name: ("1", text) for name, text in FIELDS.items()})
