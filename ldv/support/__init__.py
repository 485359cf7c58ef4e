"""Plumbing with no physics in it: argument checks, labels, warnings, threads and files."""
