"""What the SymPy notebooks share: symbols, the printed formulas, and the means to check them."""
