"""The ledger and the errata as Markdown pages."""

import pandas as pd
import xarray as xr

from ldv import paper
from ldv.support.render import markdown

GENERATED = "<!-- Written by notebooks/07_ledger.ipynb. Edit the checks, not this page. -->"
STATUSES = {
    "definition": "introduces a symbol, a model or a setting",
    "proved": "derived from the model by algebra: the difference from the printed form reduces to "
    "zero or, for the inequality 43, to sums of squares",
    "checked numerically": "only a high-precision numerical comparison was possible",
    "corrected": "refuted as printed, and the corrected form proved: see the [errata](errata.md)",
}
NOTES = (
    "For the amplitude in Figs. 3–5 the text names eq. 26, the bound at one phase, although it has "
    "announced eq. 30, the average over all phases. We use eq. 30, because our bursts start at "
    "random phases. [06_statements](../notebooks/06_statements.ipynb) compares the two.",
    "Appendix B (eqs. 60–65 and 69–74) writes the sample rate as F_e. It is the F_s of the main "
    "text.",
    '"LMS" means ordinary least squares, not the adaptive filter of that name.',
)
VERDICTS = {
    "rejected": (
        "Statements that do not hold",
        "Each statement of the paper's text is put in our words, and tested as broadly as it is "
        "made.",
    ),
    "confirmed": ("Statements that hold", "These pass the same kind of test."),
}
HOW = {"(symbolic)": "by algebra", "(numerical)": "numerically"}


def merge(parts: list[xr.Dataset]) -> xr.Dataset:
    """All entries in order; every equation of the paper must have exactly one."""
    ledger = xr.concat(parts, "entry", combine_attrs="override").sortby("equation")
    numbers = ledger.equation.values[ledger.equation.values > 0].tolist()
    wrong = [k for k in range(1, paper.N_EQUATIONS + 1) if numbers.count(k) != 1]
    if wrong or len(numbers) != paper.N_EQUATIONS:
        raise ValueError(f"each equation needs exactly one entry; that fails for {wrong}")
    return ledger


def _table(ledger: xr.Dataset) -> pd.DataFrame:
    table = ledger.to_dataframe()
    table["notebook"] = [f"[{name}](../notebooks/{name}.ipynb)" for name in table.notebook]
    return table


def summary(ledger: xr.Dataset) -> pd.DataFrame:
    counts = [int((ledger.status == status).sum()) for status in STATUSES]
    return pd.DataFrame(
        {"status": list(STATUSES), "equations": counts, "meaning": STATUSES.values()}
    )


def ledger_page(ledger: xr.Dataset) -> str:
    equations = _table(ledger).query("equation > 0")
    return "\n".join(
        [
            f"{GENERATED}\n# Ledger of equations\n",
            f"All {paper.N_EQUATIONS} numbered equations of Simon et al. (2008), counted in the "
            "source of arXiv:0907.1147. The same entries are stored in `results/ledger.nc`.\n",
            markdown(summary(ledger)),
            markdown(equations[["equation", "subject", "status", "notebook"]]),
        ]
    )


def errata_page(ledger: xr.Dataset) -> str:
    table = _table(ledger)
    lines = [
        f"{GENERATED}\n# Errata\n",
        "These notes refer to the source of arXiv:0907.1147; we have not compared it with the "
        "journal's version, which may differ. The paper's main results, the Fisher matrix and the "
        "bounds, are correct as printed. The [ledger](ledger.md) lists every equation, and "
        "[Notation](notation.md) explains the terms and symbols.\n",
        "## Equations\n",
    ]
    for entry in table.query("status == 'corrected'").itertuples():
        lines += [
            f"### Eq. {entry.equation}: {entry.subject}\n",
            f"Printed:\n\n```math\n{entry.printed}\n```\n",
            f"Corrected:\n\n```math\n{entry.corrected}\n```\n",
            f"{entry.consequence} {entry.evidence} Checked in {entry.notebook}.\n",
        ]
    statements = table.query("equation == 0")
    lines += ["## Notes\n", *(f"- {note}" for note in NOTES), ""]
    for status, (heading, introduction) in VERDICTS.items():
        lines += [f"## {heading}\n", f"{introduction}\n"]
        lines += [
            f"- **{entry.subject}** {entry.evidence} Checked {HOW[entry.status.split()[1]]} in "
            f"{entry.notebook}."
            for entry in statements[statements.status.str.startswith(status)].itertuples()
        ]
        lines += [""]
    lines += [
        "## Tables\n",
        "[30_tables](../notebooks/30_tables.ipynb) gives a verdict for each cell of Tables "
        "I–III.\n",
    ]
    return "\n".join(lines)
