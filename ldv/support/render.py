"""Tables of text as Markdown and LaTeX."""

import pandas as pd

LATEX = str.maketrans({"%": r"\%", "_": r"\_", "&": r"\&", "≫": r"$\gg$", "≥": r"$\geq$"})


def _rows(table: pd.DataFrame) -> list[list[str]]:
    return [[str(cell) for cell in row] for row in (table.columns, *table.itertuples(index=False))]


def markdown(table: pd.DataFrame) -> str:
    header, *body = ([cell.replace("|", r"\|") for cell in row] for row in _rows(table))
    return "".join(f"| {' | '.join(row)} |\n" for row in (header, ["---"] * len(header), *body))


def latex(table: pd.DataFrame) -> str:
    """A `tabular` that needs no package."""
    header, *body = (" & ".join(c.translate(LATEX) for c in row) + r" \\" for row in _rows(table))
    begin = rf"\begin{{tabular}}{{{'l' * table.shape[1]}}}"
    return "\n".join([begin, r"\hline", header, r"\hline", *body, r"\hline", r"\end{tabular}", ""])


def show(table: pd.DataFrame | dict) -> None:
    """Display a table in a notebook. As Markdown it is typeset, and nbval compares it."""
    from IPython.display import Markdown, display

    display(Markdown(markdown(pd.DataFrame(table))))
