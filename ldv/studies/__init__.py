"""The compendium's experiments: Monte Carlo runs, and comparisons with the paper's numbers."""
