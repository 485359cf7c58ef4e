"""A lab's tasks: plan a measurement, analyse its files, and keep the results.

An analysis passes through these modules, which are best read in this order:

- `analysis` and `options`: the public function, and its checked arguments.
- `runs` and `run_table`: the same for a table with a row for each run.
- `sources`: from a file or data in memory to recordings.
- `one_signal`: fits one recording, through `velocity` or `raw`, at the phases from `forcing`.
- `data_checks`: the warnings about its samples.
- `dataset`, `output` and `folder`: the results as one dataset, as text, and as files.
- `staging`: how those files come into their folder without harm to what is there.

`planning` predicts the errors, through `plan_bursts` or `plan_particles`. `example` writes a
simulated file to try all this on.
"""
