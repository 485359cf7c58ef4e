"""Every printed formula is altered, and the notebook's own check of it must then fail."""

import json

import pytest
import sympy as sp
from helpers import ROOT

import ldv
from ldv.symbolic import ledger, printed

pytestmark = pytest.mark.slow

ENTRIES = ldv.open_result(ROOT / "results" / "ledger.nc").to_dataframe()
CHECKED = ENTRIES[ENTRIES.status.isin(["proved", "corrected"])]


def alterations(formula):
    """Slips of the pen: a sign, a factor, an added term, a reversed relation, an exponent."""
    if isinstance(formula, sp.MatrixBase):
        for k, entry in enumerate(formula):
            altered = formula.as_mutable()
            altered[k] = -entry if entry else 1
            yield altered
        return
    if formula.is_Relational:
        yield formula.func(formula.rhs, formula.lhs)
        yield formula.func(2 * formula.lhs, formula.rhs)
    else:
        yield from (-formula, 2 * formula, formula + 1)
    for symbol in sorted(formula.free_symbols, key=str):
        if not formula.has(sp.Derivative):  # which cannot be taken with respect to a square
            yield formula.xreplace({symbol: symbol**2})


class Watched(dict):
    """Remembers which formulas were looked at."""

    def __init__(self, formulas):
        super().__init__(formulas)
        self.seen = set()

    def __getitem__(self, number):
        self.seen.add(number)
        return super().__getitem__(number)


def run_checks(name, monkeypatch, tmp_path):
    """Run a notebook up to its last check; return, by equation, a function that repeats it."""
    formulas, repeat = Watched(printed.EQUATION), {}

    def recording(method):
        def check(self, equation, *arguments, **options):
            assert equation not in formulas.seen, "derived from the formula that it is to check"
            method(self, equation, *arguments, **options)
            repeat[equation] = lambda: method(self, equation, *arguments, **options)

        return check

    for method in ("check", "check_inequality", "mend"):
        monkeypatch.setattr(ledger.Ledger, method, recording(getattr(ledger.Ledger, method)))
    monkeypatch.setattr(printed, "EQUATION", formulas)
    monkeypatch.setattr(ledger, "EQUATION", formulas)
    monkeypatch.setattr("ldv.plots.style.use_style", lambda: None)
    monkeypatch.setenv("LDV_OUT", str(tmp_path))

    cells = json.loads((ROOT / "notebooks" / f"{name}.ipynb").read_bytes())["cells"]
    sources = ["".join(cell["source"]) for cell in cells if cell["cell_type"] == "code"]
    last = max(k for k, source in enumerate(sources) if "ledger." in source)
    names = {}
    for source in sources[: last + 1]:
        if "plt.subplots" not in source:
            exec(source, names)
    return formulas, repeat


@pytest.mark.long
@pytest.mark.parametrize("name", sorted(set(CHECKED.notebook)))
def test_an_altered_formula_fails_its_check(name, monkeypatch, tmp_path):
    formulas, repeat = run_checks(name, monkeypatch, tmp_path)
    assert set(repeat) == set(CHECKED.equation[CHECKED.notebook == name])
    survivors = []
    for equation, check in repeat.items():
        original = formulas[equation]
        for altered in alterations(original):
            formulas[equation] = altered
            try:
                check()
            except AssertionError:
                continue
            survivors.append((equation, altered))
        formulas[equation] = original
        check()  # so the failures were those of the alterations
    assert not survivors
