"""From a file, or from data in memory, to channels. Nothing here fits or judges a wave.

Reading has two halves, which meet in a table: a list of `table.Column`.

1. `formats.open_table` tells the format and lists the columns. `delimited` does this for text,
   `binary` for each other format, and `memory` for xarray, pandas and dicts. Each column carries
   the `metadata` that its source gives for it: units, a sample rate, a start.
2. `recording.read_recording` makes channels of some columns. `column_roles` decides which column
   is what: by the user's `column_choice`, by `column_kinds` and by `pairing`. `time_axis` decides
   when each sample was taken, `values` which samples are usable and in what unit, and `angle`
   whether an encoder's column behaves like an angle.

`data_array` holds `ldv.read`, which hands one channel to the user.

Every choice is written into a `table.Log`: as a note if the source settles it, and as a warning
if it could be wrong. What the source leaves open is an error that names the option to settle it.
"""
