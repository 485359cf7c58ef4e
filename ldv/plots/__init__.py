"""The style of every figure, and the figures of the paper that several notebooks draw."""

from ldv.support import _moved

_moved.keep_old_paths(__name__)
