"""The companion report: every number in it, taken from the datasets, and its compilation.

The report's text is paper/report.typ, and it holds no result. `facts` gathers the results, already
formatted for print, with one function for each part of the report. A key such as
`facts["grid"]["cases"]` is `facts.grid.cases` in the text. True-or-false entries choose between
wordings there, so that the conclusions follow the data. `compile_report` then runs Typst.
"""

import json
from typing import Any

import numpy as np
import typst
import xarray as xr

from ldv import model, paper
from ldv.studies.monte_carlo import clearly_biased, variance_range
from ldv.studies.replication import compare_ranges
from ldv.support import storage
from ldv.support.storage import parameters_of
from ldv.support.workspace import SOURCE, Workspace
from ldv_runner import cache, parameters
from ldv_runner.steps import COMPUTED

NOTABLE_BIAS = 0.1  # relative; a smaller one is not reported as a departure from the paper
TEXT_SIZES = ("10.5", "10.25", "10", "10.75", "11")  # pt, in order of preference
FULL_ENOUGH = 0.4  # the share of the last page that the text should fill


def number(value: Any, digits: int = 3) -> str:
    """For print: `digits` significant digits, a true minus sign, and a dash for no value."""
    if not np.isfinite(value := float(value)):
        return "–"
    text = np.format_float_positional(value, digits, fractional=False, trim="-")
    return text.replace("-", "−")


def _fixed(value: Any, decimals: int) -> str:
    """For print: a fixed number of decimals, and otherwise like `number`."""
    return f"{float(value):z.{decimals}f}".replace("-", "−").replace("nan", "–")


def _rows(dataset: xr.Dataset, *dims: str) -> list[Any]:
    """A named tuple for each combination of coordinates, the last of `dims` varying fastest."""
    return list(dataset.to_dataframe(list(dims) or None).reset_index().itertuples())


def _on_the_bound(study: xr.Dataset) -> bool:
    """Whether the mean flow's variance is its bound in every case, within sampling error."""
    low, high = variance_range(parameters_of(study)["n_bursts"])
    ratio = study.mean_flow_var / study.mean_flow_crb
    return bool(((low < ratio) & (ratio < high)).all())


def _simulation(work: Workspace) -> dict[str, Any]:
    """The Monte Carlo of Figs. 3–5, and how it compares with the ranges in the paper's text."""
    study, ranges = work.load("monte_carlo"), work.load("quoted_ranges")
    made, marked = parameters_of(study), parameters_of(ranges)["marked_snr_db"]
    gap = model.decibels(study.mean_flow_var / study.mean_flow_crb)
    at_mark, short = study.sel(snr_db=marked), study.sel(burst=2)
    bias = short.amplitude_bias / short.amplitude
    biased = (clearly_biased(short) & (bias > NOTABLE_BIAS)).any("frequency")
    # The low ends of Burst 3's quoted ranges are compared with and without the case at 500 Hz,
    # to see whether each of the two agrees under only one of these readings.
    low = {"burst": 3, "end": "low"}
    with_it = ranges.agrees.sel(low)
    without = compare_ranges(study.drop_sel(frequency=500), marked).agrees.sel(low)
    return {
        "bursts": made["n_bursts"],
        "seed": str(made["seed"]),
        "sample_rate_khz": number(made["sample_rate"] / 1e3),
        "probe_mm": number(1e3 * made["probe_length"]),
        "snr_from": number(study.snr_db.min()),
        "snr_to": number(study.snr_db.max()),
        "marked_snr": number(marked),
        "points": gap.size,
        "largest_gap_db": _fixed(abs(gap).max(), 2),
        "sampling_db": _fixed(model.decibels(1 + np.sqrt(2 / made["n_bursts"])), 2),
        "efficient": _on_the_bound(study),
        "short_periods": [number(x, 2) for x in short.n_periods],
        "notable_bias": number(100 * NOTABLE_BIAS),
        "biased_at_mark": bool(biased.sel(snr_db=marked)),
        "biased_up_to": number(study.snr_db.where(biased).max()) if biased.any() else None,
        "case_cuts_both_ways": with_it.values.tolist() == [True, False]
        and bool((with_it != without).all()),
        "short_mean": [
            _fixed(x, 1) for x in (1 + at_mark.amplitude_bias / at_mark.amplitude).sel(burst=2)
        ],
        "short_variance": [
            _fixed(x, 2) for x in (at_mark.amplitude_var / at_mark.amplitude_crb).sel(burst=2)
        ],
        "ends_agree": int(ranges.agrees.sum()),
        "ends": ranges.agrees.size,
        "misses": [
            f"the {row.end} end for the {row.quantity.replace('_', ' ')} of Burst {row.burst} is "
            f"{number(row.published)} dB in the text and {_fixed(row.bound, 0)} dB here"
            for row in _rows(ranges)
            if not row.agrees
        ],
    }


def _grid(work: Workspace) -> dict[str, Any]:
    """The Monte Carlo over the paper's whole grid (eqs. 40–42)."""
    grid = work.load("full_grid")
    ratio = grid.mean_flow_var / grid.mean_flow_crb
    biased = clearly_biased(grid).isel(snr_db=0)
    return {
        "cases": grid.n_periods.size,
        "bursts": parameters_of(grid)["n_bursts"],
        "snrs": [number(level) for level in grid.snr_db],
        "longest": int(grid.n_samples.max()),
        "efficient": _on_the_bound(grid),
        "ratio_from": _fixed(ratio.min(), 2),
        "ratio_to": _fixed(ratio.max(), 2),
        "biased": int(biased.sum()),
        "biased_up_to": number(grid.n_periods.where(biased).max(), 2),
    }


def _one_table(name: str, table: xr.Dataset) -> dict[str, Any]:
    """The heading and the cells of one of the paper's tables."""
    cells = [
        {
            "ours": number(cell.computed, 2),
            "theirs": ("≫ " if cell.much_greater else "") + number(cell.published),
            "fits": cell.verdict in ("agrees", "holds"),
        }
        for cell in _rows(table, "quantity", "snr_db", "error")
    ]
    return {
        "name": name,
        "frequency": number(table.frequency, 4),
        "amplitude": number(1e3 * table.amplitude),
        "cells": cells,
    }


def _tables(work: Workspace) -> dict[str, Any]:
    """Tables I–III: each cell as computed and as published, and how many agree."""
    tables = work.load("tables")
    verdicts = tables.verdict.to_series()
    made = parameters_of(tables)
    return {
        "coverage": number(made["coverage"]),
        "matched": (made["coverage"], *made["velocity_ratios"], made["sample_rate"])
        == (paper.TABLE_COVERAGE, *paper.TABLE_VELOCITY_RATIOS, paper.SAMPLE_RATE),
        "ratios": [number(ratio) for ratio in tables.velocity_ratio],
        "agree": int((verdicts == "agrees").sum()),
        "numeric": int((~tables.much_greater).sum()),
        "hold": int((verdicts == "holds").sum()),
        "much_greater": int(tables.much_greater.sum()),
        "differences": {
            verdict.removeprefix("differs: "): int(count)
            for verdict, count in verdicts.value_counts().sort_index().items()
            if verdict not in ("agrees", "holds")
        },
        "snrs": [number(level) for level in tables.snr_db],
        "errors": [number(100 * error) for error in tables.error],
        "each": [_one_table(name, tables.sel(table=name)) for name in paper.TABLES],
    }


def _mathematics(work: Workspace) -> dict[str, Any]:
    """The ledger of the paper's equations and statements, and where the asymptotes hold."""
    entries = work.load("ledger").to_dataframe()
    equations, statements = entries[entries.equation > 0], entries[entries.equation == 0]
    rejected = statements[statements.status.str.startswith("rejected")]
    valid = work.load("asymptotes").sel(frequency=min(paper.FIGURES), allowed=0.1)
    return {
        "equations": len(equations),
        "count": {status: int(count) for status, count in equations.status.value_counts().items()},
        "corrected": equations.equation[equations.status == "corrected"].tolist(),
        "notebook": {str(row.equation): row.notebook for row in equations.itertuples()},
        "statements": len(statements),
        "rejected": rejected[["subject", "evidence"]].to_numpy().tolist(),
        "short_from": number(valid.short_from.max(), 2),
        "short_to": number(valid.short_to.min(), 2),
        "long_from": number(valid.long_from.max(), 2),
    }


def _pooling(work: Workspace) -> dict[str, Any]:
    """The errors of one wave fitted to many bursts, beside their bounds. Errors are in %."""
    cases, sweep = work.load("pooling_cases"), work.load("pooling_sweep")
    made, free = parameters_of(cases), sweep.sel(estimator="free flows")
    rows = []
    for frequency in cases.frequency.values:
        for turbulence in cases.turbulence.values:
            case = cases.sel(frequency=frequency, turbulence=turbulence)
            errors = [*case.error, *case.bound.sel(estimator=["free flows", "random flows"])]
            rows.append(
                [
                    number(frequency, 4),
                    number(100 * turbulence),
                    *(number(100 * e, 2) for e in errors),
                ]
            )
    return {
        "bursts": made["n_bursts"],
        "trials": made["n_trials"],
        "snr": number(made["snr_db"]),
        "rows": rows,
        "worst": number(100 * cases.error.sel(estimator="free flows").max(), 2),
        "averaged": number(100 * cases.error.sel(estimator="mean of amplitudes").min(), 2),
        "excess_db": _fixed(model.decibels(((free.error / free.bound) ** 2).mean()), 1),
        "coverage": _fixed(100 * free.coverage.mean(), 0),
    }


def _doppler(work: Workspace) -> dict[str, Any]:
    """How well bursts are found and fitted in simulated raw signals. Shares are in %."""
    cases, sweep = work.load("doppler_cases"), work.load("doppler_snr")
    marked = sweep.sel(snr_db=paper.FIGURE_SNR_DB, method="nearest")
    furthest = cases.isel(case=cases.excess_db.fillna(-np.inf).argmax("case"))
    noisiest = cases.isel(case=cases.bound.argmax("case"))
    return {
        "cases": cases.sizes["case"],
        "found": number(np.floor(1000 * cases.found.min()) / 10, 4),
        "false": number(100 * cases["false"].max(), 2),
        "excess_db": _fixed(furthest.excess_db, 1),
        "excess_db_std": _fixed(furthest.excess_db_std, 1),
        "noisiest_bound": _fixed(100 * noisiest.bound, 0),
        "noisiest_ratio": _fixed(noisiest.phase_fit_error / noisiest.bound, 1),
        "coverage": [_fixed(100 * cases.coverage.min(), 0), _fixed(100 * cases.coverage.max(), 0)],
        "snr": number(marked.snr_db),
        "phase_fit": number(100 * marked.phase_fit_error, 2),
        "phase_fit_std": number(100 * marked.phase_fit_error_std, 1),
        "paper_chain": number(100 * marked.paper_chain_error, 2),
        "bound": number(100 * marked.bound, 2),
        "phase_fit_from": number(sweep.snr_db.where(sweep.found >= 0.98).min()),
        "paper_chain_from": number(sweep.snr_db.where(sweep.paper_chain_error < 0.1).min()),
    }


def _conditions(work: Workspace) -> dict[str, Any]:
    """How often the stated errors cover the truth when the model is broken, in %."""
    study = work.load("conditions")
    broken = study.sel(condition=[not name.startswith("clean") for name in study.condition.values])
    typical, covered = abs(broken.miss).median("repeat"), abs(broken.miss) < 2
    return {
        "count": broken.sizes["condition"],
        "repeats": broken.sizes["repeat"],
        "worst": _fixed(typical.sel(fit="plain fit").max(), 0),
        "plain": _fixed(100 * covered.sel(fit="plain fit").mean(), 0),
        "mended": _fixed(100 * covered.sel(fit="after the remedy").mean(), 0),
    }


def _measured(work: Workspace) -> dict[str, Any]:
    """The scores on other people's measured records."""
    scores = work.load("measured")
    made = parameters_of(scores)
    speeds = xr.concat([scores.lowest_speed, scores.highest_speed], "end")
    return {
        "flume": _fixed(100 * abs(scores.flume_amplitude / scores.flume_theory - 1).max(), 1),
        "flow_trials": made["turbulence_trials"],
        "flow_false": _fixed(100 * scores.flow_false_tones.max(), 1),
        "flow_coverage": _fixed(100 * scores.flow_coverage.min(), 0),
        "records": scores.sizes["record"],
        "raw_trials": made["raw_trials"],
        "speed": _fixed(100 * abs(speeds / scores.speed - 1).max(), 0),
        "raw_false": _fixed(100 * scores.raw_false_tones.mean(), 1),
        "raw_coverage": _fixed(100 * scores.raw_coverage.mean(), 0),
        "worst": _fixed(scores.worst_miss.max(), 1),
        "whitening": _whitening(scores) if "whitening_gain" in scores else None,
    }


def _whitening(scores: xr.Dataset) -> dict[str, Any]:
    """The whitened fit on measured flows. The "points" are those with a long integral time."""
    is_slow = scores.whitened_flow.str.startswith("point")
    slow, others = (scores.whitening_gain[each] for each in (is_slow, ~is_slow))
    return {
        "slow": [_fixed(slow.min(), 1), _fixed(slow.max(), 1)],
        "others": [_fixed(others.min(), 1), _fixed(others.max(), 1)],
        "coverage": _fixed(100 * scores.whitened_coverage.mean(), 0),
    }


def _seeding(work: Workspace) -> dict[str, Any]:
    """The error of the raw-signal fit among overlapping particles."""
    study = work.load("doppler_seeding")
    made, gain = parameters_of(study), study.simple_error / study.error
    return {
        "records": made["n_records"],
        "particles": made["n_particles"],
        "densities": [number(study.density.min()), number(study.density.max())],
        "errors": [_fixed(100 * study.error[place], 3) for place in (0, -1)],
        "is_better": bool(gain.min() > 1),
        "least_gain": _fixed(gain.min(), 0),
    }


def _duct(work: Workspace) -> dict[str, Any]:
    study = work.load("duct")
    made = parameters_of(study)
    example = made["example"]
    ratio = (study.error.sel(estimator="least squares") / study.predicted) ** 2
    low, high = variance_range(made["duct_repeats"])
    gain = (study.bound / study.predicted).sel(quantity="amplitude")
    stated = np.sqrt(((study.stated_error / study.true_error) ** 2).mean("record"))
    whitened = None  # the notebook of an earlier release does not try that fit
    if "whitened_error" in study:
        whitened = _fixed((study.whitened_error / study.bound.sel(quantity="amplitude")).max(), 2)
    return {
        "whitened": whitened,
        "repeats": made["duct_repeats"],
        "rates": study.sizes["data_rate"],
        "agrees": bool(((low < ratio) & (ratio < high)).all()),
        "ratio": _fixed(ratio.mean(), 2),
        "integral_ms": number(1e3 * made["sweep"]["integral_time"]),
        "best_gain": _fixed(gain.min(), 2),
        "best_rate": number(gain.idxmin()),
        "records": made["duct_records"],
        "low_frequency": number(made["error_bars"]["frequency"]),
        "white": _fixed(stated.sel(error_bar="white noise"), 2),
        "ours": _fixed(stated.sel(error_bar="ldv.analyze"), 2),
        "example": {name: number(value) for name, value in example.items()},
        "example_error": number(100 * example["error"]),
        "example_minutes": _fixed(study.example_duration / 60, 0),
    }


def facts(work: Workspace) -> dict[str, Any]:
    """All that the report's text quotes, from the datasets in `work`."""
    return {
        "changed": parameters.listed(cache.changes_behind(COMPUTED, work.root)),
        "simulation": _simulation(work),
        "grid": _grid(work),
        "tables": _tables(work),
        "mathematics": _mathematics(work),
        "pooling": _pooling(work),
        "doppler": _doppler(work),
        "conditions": _conditions(work),
        "measured": _measured(work),
        "duct": _duct(work),
        "seeding": _seeding(work),
    }


def compile_report(work: Workspace, numbers: dict[str, Any]) -> None:
    """Write paper/facts.json and paper/report.pdf. Only Typst's own fonts are used."""
    work.write("paper/facts.json", json.dumps(numbers, indent=1, ensure_ascii=False) + "\n")
    source = (SOURCE / "paper" / "report.typ").read_bytes()
    if work.is_scratch:  # a reader has drawn only some figures; the others are the committed ones
        for path in (SOURCE / "figures").glob("*.pdf"):
            if not (work.root / "figures" / path.name).exists():
                storage.write_bytes(work.root / "figures" / path.name, path.read_bytes())
    drawn = " ".join(path.stem for path in (work.root / "figures").glob("*.pdf"))
    # The text's length varies with its data. Take a size that leaves no nearly empty page.
    for size in TEXT_SIZES:
        options: dict[str, Any] = {
            "root": work.root,
            "ignore_system_fonts": True,
            "sys_inputs": {"size": size, "figures": drawn},
        }
        if json.loads(typst.query(source, "<last-page>", "value", True, **options)) >= FULL_ENOUGH:
            break
    storage.write_bytes(work.root / "paper" / "report.pdf", typst.compile(source, **options))
