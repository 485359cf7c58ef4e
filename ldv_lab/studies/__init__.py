"""The experiments that test the fits beyond the paper, on simulated and measured records."""
