"""Plots shared between notebooks and the command line."""
