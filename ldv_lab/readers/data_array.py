"""`ldv.read`: one channel of a file, for the user to look at, change and analyse."""

import os
from typing import Any

import xarray as xr

from ldv.support import checks, storage
from ldv.support.warning_types import issue
from ldv_lab.readers.column_roles import Choice
from ldv_lab.readers.formats import open_table
from ldv_lab.readers.recording import check_units, read_recording
from ldv_lab.readers.table import Log, printable


def read(
    path: str | os.PathLike[str],
    *,
    column: Choice = None,
    time_column: Choice = None,
    time_unit: str | None = None,
    sample_rate: float | None = None,
    unit: str | None = None,
    transit_column: Choice = None,
    transit_unit: str | None = None,
) -> xr.DataArray:
    """Read one channel of a file, as `analyze` would.

    `analyze` gives the same estimates for the result as for the file, so you can cut, filter or
    calibrate the channel in between. Whatever may have been misread is issued as a warning.

    Parameters
    ----------
    path
        Delimited text, a workbook, .npy, .npz, NetCDF, HDF5, .mat, TDMS or WAV.
    column, time_column, transit_column
        A name, or a number from 1, where the file leaves the choice open. "I,Q" names a pair.
    time_unit, transit_unit
        "s", "ms", "us", "ns", "min", "h" or "d", where the file gives none.
    sample_rate
        In Hz. It takes the place of the file's times.
    unit
        Of the values in the file, in place of what the file says.

    Returns
    -------
    xarray.DataArray
        The values along "time" (s), without the rows that lack a number. Velocities are in m/s
        and voltages in V. The attribute `units` says which, and `reading` says how the file was
        read. Further coordinates appear where they apply: `transit_time`; the probe's `x`, `y`
        and `z` in m; `row`, each sample's place in a trace that lost some; and `time_remainder`,
        the digits that `time` has no room for on a clock that is far from zero.

    Examples
    --------
    >>> import numpy as np, ldv
    >>> time = np.arange(1000)  # ms
    >>> speed = 2000 + 50 * np.cos(2 * np.pi * 0.04 * time)  # mm/s, at 40 Hz
    >>> np.savetxt("probe.txt", np.c_[time, speed], "%.3f", header="t[ms] u[mm/s]")
    >>> u = ldv.read("probe.txt")
    >>> u.units, round(float(u.max()), 3), round(float(u.time[-1]), 3)
    ('m/s', 2.05, 0.999)
    """
    path, log = storage.as_path("path", path), Log()
    check_units(time_unit, transit_unit, unit)
    rate = None if sample_rate is None else checks.positive_scalar("sample_rate", sample_rate)
    options: dict[str, Any] = {"column": column, "unit": unit, "sample_rate": rate}
    options |= {"time_column": time_column, "time_unit": time_unit}
    options |= {"transit_column": transit_column, "transit_unit": transit_unit}
    try:
        with open_table(path, log) as table:
            found = read_recording(table, log, is_raw=None, **options)
    except (ValueError, OSError) as error:
        raise ValueError(printable(f"{path}: {error}")) from None
    issue(type(warning)(printable(f"{path}: {warning}")) for warning in log.warnings)
    return found.to_xarray().assign_attrs(reading="\n".join(map(printable, log.notes)))
