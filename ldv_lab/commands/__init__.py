"""The commands `ldv analyze` and `ldv plan`."""
