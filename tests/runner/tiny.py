"""Tiny notebooks for the runner to work on."""

import nbformat

START = "import os, pathlib, sys, time\nout = pathlib.Path(os.environ['LDV_OUT'])"


def write_notebook(source, name, declared, code):
    new = nbformat.v4.new_code_cell
    cells = [new(START), new(declared, metadata={"tags": ["parameters"]}), new(code)]
    (source / "notebooks").mkdir(exist_ok=True)
    nbformat.write(nbformat.v4.new_notebook(cells=cells), source / "notebooks" / f"{name}.ipynb")
