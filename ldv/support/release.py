"""The version of ldv. The build, `ldv --version` and every stored dataset take it from here."""

VERSION = "0.4.0"
