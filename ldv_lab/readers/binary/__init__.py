"""Binary formats, a module for each.

A format's module only lists the file's arrays, scalars and attributes as variables. `variables`
turns those into columns in the same way for all, and `packing` decodes stored values. A workbook
is the exception: its sheets are tables of cells, and go through the reader of delimited text.
"""
