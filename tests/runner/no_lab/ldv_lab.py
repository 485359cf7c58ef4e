"""Hides the real package from the notebooks of the paper; see conftest.py at the top."""

raise ImportError("the paper's derivations, figures and tables must not need ldv_lab")
