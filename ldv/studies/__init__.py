"""The paper's experiments: Monte Carlo runs, and comparisons with its published numbers."""

from ldv.support import _moved

_moved.keep_old_paths(__name__)
