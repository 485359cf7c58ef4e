"""Before an experiment: the errors to expect, and what a target error takes."""

# The docstring above is the command's line in `ldv --help`. The flags are the arguments of
# `ldv.plan`, whose result is printed as JSON or as a few lines of text for each kind of instrument.

import argparse
import json
import math
from typing import Any

import xarray as xr

from ldv.sine_fit import RESOLVED_SIGMAS
from ldv.support import checks, storage
from ldv.support.warning_types import option
from ldv_lab.lab.plan_bursts import FEWEST_POOLED
from ldv_lab.lab.planning import DEFAULTS, PER_PARTICLE, percent, plan

# For each group of flags: the argument, what its value is called, and its help.
FLAGS: dict[str, list[tuple[str, str, str]]] = {
    "an instrument that reports one velocity per particle": [
        ("data_rate", "HZ", "particles a second; it selects this kind of plan"),
        ("velocity_rms", "M/S", "their scatter about the wave: turbulence and noise"),
        ("noise_std", "M/S", "the white part of that scatter"),
        ("integral_time", "S", "of the turbulence"),
        ("duration", "S", "of the record"),
    ],
    "an instrument that samples the velocity within each burst, as in the paper": [
        ("snr_db", "DB", "of the velocity"),
        ("probe_length", "M", "along the flow"),
        ("sample_rate", "HZ", "of the velocity"),
        ("n_bursts", "N", "to be pooled"),
    ],
}


def share(text: str) -> float:
    """A relative error from the command line, written as 0.01 or as 1%."""
    return float(text[:-1]) / 100 if text.endswith("%") else float(text)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("the sound and the flow").add_argument
    add("--frequency", type=float, required=True, metavar="HZ", help="acoustic frequency")
    add("--amplitude", type=float, metavar="M/S", help="acoustic velocity amplitude")
    add("--spl-db", type=float, metavar="DB", help="in its place: the level of a plane wave in air")
    add("--mean-flow", type=float, required=True, metavar="M/S", help="mean flow velocity")

    for title, flags in FLAGS.items():
        add = parser.add_argument_group(title).add_argument
        for name, metavar, text in flags:
            flag, default = "--" + name.replace("_", "-"), DEFAULTS.get(name)
            text += "" if default is None else f" (default {default:g})"
            add(flag, type=float, default=default, metavar=metavar, help=text)

    add = parser.add_argument_group("the answer").add_argument
    add("--error", type=share, metavar="E", help="target relative error: 0.01 or 1%%")
    text = "plan for `ldv analyze --whiten`; needs --noise-std and --integral-time"
    add("--whiten", action="store_true", help=text)
    text = "standard deviations in an error (default 2)"
    add("--coverage", type=float, default=2, metavar="K", help=text)
    add("--json", action="store_true", help="print one object")


def _scalars(result: xr.Dataset) -> dict[Any, Any]:
    return {name: value.item() for name, value in result.data_vars.items() if not value.ndim}


def _time(seconds: float) -> str:
    """A duration in s and, if it is long, also in the largest unit of which it holds two."""
    text = f"{float(f'{seconds:.4g}'):g} s"
    for unit, size in (("days", 86400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * size:
            return f"{text} ({seconds / size:.3g} {unit})"
    return text


def _wave_lines(row: dict[str, Any], coverage: float) -> list[str]:
    """The errors of the amplitude and the phase."""
    is_biased = row["amplitude_error"] > coverage / RESOLVED_SIGMAS
    remark = " (not resolved, and biased)" if is_biased else ""
    return [
        f"  amplitude  {percent(row['amplitude_error'])}{remark}",
        f"  phase      {row['phase_error']:.3g} rad",
    ]


def _particle_lines(result: xr.Dataset, options: argparse.Namespace) -> list[str]:
    """The text of a plan for one velocity per particle."""
    row = _scalars(result)
    mean_flow_error = f"{row['mean_flow_absolute_error']:.3g} m/s"
    if options.mean_flow:
        mean_flow_error = f"{percent(row['mean_flow_error'])} ({mean_flow_error})"
    fit = "whitened" if options.whiten else "least-squares"
    lines = [
        f"The record: {_time(row['duration'])}, {row['n_particles']:.3g} particles",
        f"Errors of a {fit} fit, as {options.coverage:g} standard deviations:",
        f"  mean flow  {mean_flow_error}",
        *_wave_lines(row, options.coverage),
    ]
    if options.error is not None:
        needed = _time(row["duration_needed"])
        lines.append(f"For an error of {percent(options.error)} in the amplitude: record {needed}")
    if not options.integral_time and options.noise_std != options.velocity_rms:
        lines.append(f"Turbulence adds to these errors: give its {option('integral_time')}.")
    return lines


def _target_lines(result: xr.Dataset, quantity: str, options: argparse.Namespace) -> list[str]:
    """What one burst needs so that `quantity` meets the target, one remedy to a line."""
    row = _scalars(result.sel(quantity=quantity))
    verdict = "met by one burst" if row["target_met"] else "out of reach of one such burst"
    probe_mm = 1e3 * options.probe_length * row["periods_needed"] / row["n_periods"]
    periods = f"{row['periods_needed']:.3g} (a probe of about {probe_mm:.3g} mm at this flow)"
    flow = f"{row['fastest_flow']:.3g} m/s"
    if math.isnan(row["fastest_flow"]):
        flow = "none: out of reach at every flow"
    elif row["fastest_flow"] < row["amplitude"]:
        flow += ", but slower than the wave: particles turn back"
    elif row["slowest_flow"] > 0:
        flow += f" (slowest {row['slowest_flow']:.3g} m/s)"
    lines = [
        f"  {quantity.replace('_', ' ')}: {verdict}",
        f"    periods needed  {periods}",
        f"    SNR needed      {row['snr_db_needed']:.1f} dB (at this burst length)",
        f"    fastest flow    {flow}",
    ]
    if quantity == "amplitude":
        lines.append(f"    bursts to pool  {row['bursts_needed']:.0f}")
    return lines


def _burst_lines(result: xr.Dataset, options: argparse.Namespace) -> list[str]:
    """The text of a plan for samples within each burst."""
    row = _scalars(result)
    pooled = f"not predicted for fewer than {FEWEST_POOLED}"
    if row["n_bursts"] >= FEWEST_POOLED:
        pooled = percent(row["pooled_amplitude_error"])
    lines = [
        f"Each burst: N = {row['n_samples']} samples, N_per = {row['n_periods']:.3g} periods "
        f"({row['regime']} regime)",
        f"Errors at best, as {options.coverage:g} standard deviations, at {options.snr_db:g} dB:",
        f"  mean flow  {percent(row['mean_flow_error'])}",
        *_wave_lines(row, options.coverage),
        f"  amplitude from {row['n_bursts']} pooled bursts  {pooled}",
    ]
    if abs(options.mean_flow) < row["amplitude"]:
        lines.append(
            "The wave is faster than the flow, so particles turn back and N is only a guide."
        )
    if options.error is not None:
        lines.append(f"For an error of {percent(options.error)}:")
        for quantity in result.quantity.values:
            lines += _target_lines(result, quantity, options)
    return lines


def _text(result: xr.Dataset, options: argparse.Namespace) -> str:
    """The plan in words, headed by the kind of instrument that it assumes."""
    lines = [f"Instrument: {result.instrument.item()}"]
    if options.spl_db is not None:
        lines.append(f"The wave: {result.amplitude:.3g} m/s, for {options.spl_db:g} dB in air")
    if result.instrument == PER_PARTICLE:
        return "\n".join(lines + _particle_lines(result, options))
    lines[0] += f" (for {PER_PARTICLE}, give {option('data_rate')})"
    return "\n".join(lines + _burst_lines(result, options))


def _as_json(variable: xr.DataArray) -> Any:
    """A number or a text or, for a variable along `quantity`, an object with one for each."""
    if variable.ndim:
        return {part.quantity.item(): _as_json(part) for part in variable}
    return storage.for_json(variable.item())


def run(options: argparse.Namespace) -> int:
    arguments = {key: value for key, value in vars(options).items() if key not in ("json", "run")}
    for name, value in arguments.items():  # NaN masks a cell of a grid, and a command has no grid
        checks.finite(name, value or 0)
    result = plan(**arguments)
    if options.json:
        print(json.dumps({name: _as_json(result[name]) for name in result.data_vars}, indent=2))
    else:
        print(_text(result, options))
    return 0
