"""Before an experiment: the errors to expect, and what a target error takes."""

import argparse
import json
import math
from typing import Any

import xarray as xr

from ldv import paper
from ldv.support import storage
from ldv_lab.lab.planning import FEWEST_POOLED, percent, plan

BIASED_ABOVE = 1 / 3  # relative standard deviation from which one burst's amplitude is biased


def share(text: str) -> float:
    return float(text[:-1]) / 100 if text.endswith("%") else float(text)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--frequency", type=float, required=True, metavar="HZ", help="acoustic frequency")
    add("--amplitude", type=float, required=True, metavar="M/S", help="acoustic velocity amplitude")
    add("--mean-flow", type=float, required=True, metavar="M/S", help="mean flow velocity")
    add(
        "--snr-db",
        type=float,
        default=paper.FIGURE_SNR_DB,
        metavar="DB",
        help="of the velocity (default %(default)g)",
    )
    add(
        "--probe-length",
        type=float,
        default=paper.PROBE_LENGTH,
        metavar="M",
        help="default %(default)g",
    )
    add(
        "--sample-rate",
        type=float,
        default=paper.SAMPLE_RATE,
        metavar="HZ",
        help="default %(default)g",
    )
    add(
        "--n-bursts",
        type=float,
        default=1000,
        metavar="N",
        help="to be pooled (default %(default)g)",
    )
    add("--error", type=share, metavar="E", help="target relative error: 0.01 or 1%%")
    add(
        "--coverage",
        type=float,
        default=2,
        metavar="K",
        help="standard deviations in an error (default 2)",
    )
    add("--json", action="store_true", help="print one object")


def _target_lines(result: xr.Dataset, name: str, options: argparse.Namespace) -> list[str]:
    row = {key: value.item() for key, value in result.sel(quantity=name).data_vars.items()}
    probe = options.probe_length * row["periods_needed"] / row["n_periods"]
    lines = [
        f"  {name.replace('_', ' ')}: "
        f"{'met by one burst' if row['target_met'] else 'out of reach of one such burst'}",
        f"    periods needed  {row['periods_needed']:.3g} (a probe of about {1e3 * probe:.3g} mm "
        "at this flow)",
        f"    SNR needed      {row['snr_db_needed']:.1f} dB (at this burst length)",
    ]
    slowest, fastest = row["slowest_flow"], row["fastest_flow"]
    if math.isnan(fastest):
        lines.append("    fastest flow    none: out of reach at every flow")
    elif fastest < options.amplitude:
        lines.append(
            f"    fastest flow    {fastest:.3g} m/s, but slower than the wave: particles turn back"
        )
    else:
        lines.append(
            f"    fastest flow    {fastest:.3g} m/s"
            + (f" (slowest {slowest:.3g} m/s)" if slowest else "")
        )
    if name == "amplitude":
        lines.append(f"    bursts to pool  {row['bursts_needed']:.0f}")
    return lines


def _text(result: xr.Dataset, options: argparse.Namespace) -> str:
    row = {key: value.item() for key, value in result.data_vars.items() if not value.ndim}
    biased = row["amplitude_error"] > BIASED_ABOVE * options.coverage
    pooled = row["pooled_amplitude_error"]
    lines = [
        f"Each burst: N = {row['n_samples']} samples, N_per = {row['n_periods']:.3g} periods "
        f"({row['regime']} regime)",
        f"Errors at best, as {options.coverage:g} standard deviations, at {options.snr_db:g} dB:",
        f"  mean flow  {percent(row['mean_flow_error'])}",
        f"  amplitude  {percent(row['amplitude_error'])}"
        + (" (not resolved, and biased)" if biased else ""),
        f"  phase      {row['phase_error']:.3g} rad",
        f"  amplitude from {row['n_bursts']} pooled bursts  "
        + (
            f"not predicted for fewer than {FEWEST_POOLED}"
            if math.isnan(pooled)
            else percent(pooled)
        ),
    ]
    if abs(options.mean_flow) < options.amplitude:
        lines.append(
            "The wave is faster than the flow, so particles turn back and N is only a guide."
        )
    if options.error is not None:
        lines.append(f"For an error of {percent(options.error)}:")
        for name in result.quantity.values:
            lines += _target_lines(result, name, options)
    return "\n".join(lines)


def _plain(variable: xr.DataArray) -> Any:
    if variable.ndim:
        return {part.quantity.item(): _plain(part) for part in variable}
    return storage.for_json(variable.item())


def run(options: argparse.Namespace) -> int:
    result = plan(
        **{name: value for name, value in vars(options).items() if name not in ("json", "run")}
    )
    if options.json:
        print(
            json.dumps(
                {name: _plain(variable) for name, variable in result.data_vars.items()}, indent=2
            )
        )
    else:
        print(_text(result, options))
    return 0
