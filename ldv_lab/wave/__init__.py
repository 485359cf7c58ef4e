"""Fit one wave to many bursts or to a long record, with errors that hold in real noise."""
