"""A record of checks. An entry is made only by a check that has just passed."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import sympy as sp
import xarray as xr

from ldv.support.labels import describe
from ldv.symbolic.algebra import assert_equal, evaluate, is_zero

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


class Ledger:
    """The checks of one notebook."""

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
        wrong, right = evaluate(printed, at), evaluate(derived, at)
        if is_zero(derived - printed) or np.isclose(wrong, right, rtol=1e-6, atol=0):
            raise AssertionError(f"eq. {equation} as printed is not refuted")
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
