"""Delimited text: CSV and its relatives, as instruments, spreadsheets and scripts write them.

`text` leads the way. From a file's first lines, `layout` works out the dialect (`cells`), the line
on which the data start (`data_start`) and the titles (`titles`). `rows` then parses the body, and
hands lines that are no plain rows to `odd_lines`. `preamble` collects the metadata around them.
"""
