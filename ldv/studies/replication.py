"""Our numbers beside the published ones, with a verdict for each.

`compare_tables` recomputes every cell of Tables I–III, and `compare_ranges` the ranges of variance
that the paper's text quotes. The other functions lay the tables out for print.
"""

import numpy as np
import pandas as pd
import xarray as xr

from ldv import model, paper
from ldv.bounds import crb
from ldv.burst_length import min_periods
from ldv.support.checks import MIN_SAMPLES
from ldv.support.labels import describe

TOLERANCE = 0.25  # relative; many published cells have only one digit
RANGE_TOLERANCE_DB = 3.0
QUANTITIES = ["mean_flow", "amplitude"]
QUANTITY = ("1", "estimated quantity")


def published_tables() -> xr.Dataset:
    """Tables I–III as printed: `published` periods, and whether the cell reads "≫"."""
    cells = np.array(
        [[paper.TABLE_CELLS[table, name].split() for name in QUANTITIES] for table in paper.TABLES]
    ).reshape(len(paper.TABLES), len(QUANTITIES), len(paper.TABLE_SNRS_DB), -1)
    dims = ("table", "quantity", "snr_db", "error")
    frequency, amplitude = np.transpose(list(paper.TABLES.values()))
    return xr.Dataset(
        {
            "published": (dims, np.char.lstrip(cells, "≫").astype(float)),
            "much_greater": (dims, np.char.startswith(cells, "≫")),
        },
        {
            "table": list(paper.TABLES),
            "quantity": QUANTITIES,
            "snr_db": list(paper.TABLE_SNRS_DB),
            "error": list(paper.TABLE_ERRORS),
            "frequency": ("table", frequency),
            "amplitude": ("table", amplitude),
        },
    )


def _close(value: xr.DataArray, reference: xr.DataArray) -> xr.DataArray:
    return abs(value / reference - 1) <= TOLERANCE


def relative_error(
    n_samples: xr.DataArray, setting: xr.Dataset, sample_rate: float, coverage: float
) -> xr.DataArray:
    """`coverage` standard deviations over the value, at the bound, for bursts of this length.

    `setting` holds `quantity`, `snr_db`, `frequency` (Hz) and `velocity_ratio`.
    """
    bound = crb(
        np.maximum(n_samples, MIN_SAMPLES),
        frequency=setting.frequency,
        sample_rate=sample_rate,
        amplitude=1.0,
        noise_std=model.noise_from_snr(1.0, setting.snr_db),
    )
    variance = bound.amplitude_var.where(
        setting.quantity == "amplitude", bound.mean_flow_var * setting.velocity_ratio**2
    )
    return coverage * variance**0.5


def _verdicts(tables: xr.Dataset) -> xr.DataArray:
    """The first description that fits each cell. All are tests, applied to every cell alike."""
    ours, theirs = tables.computed, tables.published
    # 20 dB more and a ten times smaller error ask for the same burst, so such cells are twins.
    twin = theirs.shift(snr_db=2, error=-1).fillna(theirs.shift(snr_db=-2, error=1))
    # The error falls as N^-5/2 in short bursts and as N^-1/2 in long ones.
    steepness = np.log(tables.error_at_published / tables.error) / np.log(ours / theirs)
    tests = {
        "holds": tables.much_greater & (ours > theirs),
        "does not hold": tables.much_greater,
        "agrees": _close(ours, theirs),
        "differs: slipped decimal point": _close(ours, 10 * theirs),
        "differs: contradicts its twin cell": (twin != theirs) & _close(ours, twin),
        "differs: flat stretch of the curve": steepness < 1,
        "differs: one digit, under 0.02 apart": (theirs < 0.1) & (abs(ours - theirs) < 0.02),
    }
    masks = [mask.transpose(*theirs.dims).values for mask in tests.values()]
    return theirs.copy(data=np.select(masks, list(tests), "differs: unexplained"))


def compare_tables(
    *, sample_rate: float, coverage: float, velocity_ratios: list[float]
) -> xr.Dataset:
    """Tables I–III recomputed; `velocity_ratios` holds amplitude/mean_flow for each table."""
    if np.shape(velocity_ratios) != (len(paper.TABLES),):
        raise ValueError(f"velocity_ratios must be one number per table, got {velocity_ratios}")
    tables = published_tables().assign_coords(
        velocity_ratio=("table", np.asarray(velocity_ratios, float))
    )
    needed = min_periods(
        tables.error,
        snr_db=tables.snr_db,
        frequency=tables.frequency.reset_coords(drop=True),
        sample_rate=sample_rate,
        velocity_ratio=tables.velocity_ratio.reset_coords(drop=True),
        coverage=coverage,
    )
    tables["computed"] = needed[QUANTITIES].to_dataarray("quantity")
    n_samples = tables.published * sample_rate / tables.frequency
    tables["error_at_published"] = relative_error(n_samples, tables, sample_rate, coverage)
    tables["verdict"] = _verdicts(tables)
    return describe(
        tables.transpose(*tables.published.dims),
        table=("1", "table of the paper"),
        quantity=QUANTITY,
        error=("1", "relative error allowed"),
        published=("1", "acoustic periods needed, as published"),
        much_greater=("1", "the published cell reads 'much greater than'"),
        computed=("1", "acoustic periods needed, as computed"),
        error_at_published=("1", "relative error at the published number of periods"),
        verdict=("1", "comparison of computed and published"),
    )


def cell_rows(periods: xr.DataArray) -> pd.DataFrame:
    """Periods needed along `quantity`, `snr_db` and `error` for print, a row for each cell."""
    cells = periods.to_dataframe("periods", ["quantity", "snr_db", "error"]).reset_index()
    return pd.DataFrame(
        {
            "quantity": cells.quantity.str.replace("_", " "),
            "SNR (dB)": cells.snr_db.map("{:g}".format),
            "error (%)": (100 * cells.error).map("{:g}".format),
            "computed periods": cells.periods.map(lambda value: f"{float(f'{value:.3g}'):g}"),
        }
    )


def table_rows(tables: xr.Dataset, name: str) -> pd.DataFrame:
    """One table of `compare_tables` for print, a row for each cell."""
    table = tables.sel(table=name)
    cells = table.to_dataframe(["quantity", "snr_db", "error"]).reset_index()
    rows = cell_rows(table.computed).assign(verdict=cells.verdict)
    relation = np.where(cells.much_greater, "≫ ", "≥ ")
    rows.insert(3, "published periods", relation + cells.published.map("{:g}".format))
    return rows


def as_in_the_paper(tables: xr.Dataset, name: str) -> pd.DataFrame:
    """One table of `compare_tables` in the paper's layout, as Markdown, with the misses marked."""
    rows = table_rows(tables, name)
    is_miss = ~rows.verdict.isin(["agrees", "holds"])
    ours = rows["computed periods"].mask(is_miss, "**" + rows["computed periods"] + "\u00a0✗**")
    lines = {"error $E$ (%)": rows["error (%)"][rows.quantity == "amplitude"]}
    for quantity, cells in rows.groupby("quantity", sort=False):
        lines[f"{quantity}, paper"] = cells["published periods"].str.replace(" ", "\u00a0")
        lines[f"{quantity}, ours"] = ours[cells.index]
    header = ["SNR (dB)", *rows["SNR (dB)"][rows.quantity == "amplitude"]]
    return pd.DataFrame([[title, *cells] for title, cells in lines.items()], columns=header)


def relative_db(study: xr.Dataset, statistic: str) -> xr.DataArray:
    """A Monte Carlo's "var", "mse" or "crb" over the squared truth, in dB, along `quantity`."""
    levels = {name: study[f"{name}_{statistic}"] / study[name] ** 2 for name in QUANTITIES}
    bare = {name: level.reset_coords(drop=True) for name, level in levels.items()}
    return model.decibels(xr.Dataset(bare).to_dataarray("quantity")).drop_attrs()


def compare_ranges(study: xr.Dataset, snr_db: float) -> xr.Dataset:
    """The dB ranges quoted in the text against the three frequencies of each burst type."""
    if snr_db not in study.snr_db:
        raise ValueError(
            f"marked_snr_db must be one of {study.snr_db.values.tolist()}, got {snr_db}"
        )
    dims = ("quantity", "burst", "end")
    ranges = xr.Dataset(
        {"published": (dims, np.array([paper.QUOTED_RANGES_DB[q] for q in QUANTITIES], float))},
        {"quantity": QUANTITIES, "burst": study.burst, "end": ["low", "high"]},
    )
    for name, statistic in (("bound", "crb"), ("simulated", "var")):
        level = relative_db(study, statistic).sel(snr_db=snr_db, drop=True)
        ranges[name] = xr.concat([level.min("frequency"), level.max("frequency")], "end")
    ranges["agrees"] = abs(ranges.bound - ranges.published) <= RANGE_TOLERANCE_DB
    return describe(
        ranges.transpose(*dims),
        quantity=QUANTITY,
        end=("1", "end of the range"),
        published=("dB", "relative variance quoted in the paper"),
        bound=("dB", "relative Cramér-Rao bound"),
        simulated=("dB", "relative variance of the fit"),
        agrees=("1", f"the bound is within {RANGE_TOLERANCE_DB:g} dB of the quoted value"),
    )
