"""Plumbing: argument checks, labels and units, threads, and datasets on disk."""
