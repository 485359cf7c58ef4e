"""`ldv reproduce`: run the notebooks, judge their results, and build the report.

Nothing here is needed to follow the paper or to analyse data. Read the modules in this order:

- What to run: `command` reads the flags, `steps` lists each notebook with the files that it reads
  and writes, and `jobs` gives the chosen steps the user's `parameters`.
- Running it: `runner` takes each job through `cache`, `staging` and `kernel`. `template` makes
  kernels start faster, and `folder` guards the output folder.
- Judging it: `committed` finds the reference, `checksums` shows that it is the published one,
  `agreement` compares two files, and `verdict` says what was found.
- `report` turns the datasets into the companion report, for the last notebook.
"""
