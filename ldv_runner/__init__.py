"""`ldv reproduce`: run the notebooks, judge their results, and build the report."""
