"""Delimited text: find its layout, then read its titles and its rows."""
