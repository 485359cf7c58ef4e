"""A lab's own files: reading them, and `ldv analyze`."""
