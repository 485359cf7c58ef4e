"""Mean flow, acoustic amplitude and phase from your own recordings."""

import argparse
import json
import sys
from contextlib import ExitStack
from pathlib import Path
from typing import Any, TextIO

import xarray as xr
from tqdm import tqdm

from ldv_lab.commands.progress import progress_bar
from ldv_lab.lab import dataset, output
from ldv_lab.lab.analysis import examine_runs
from ldv_lab.lab.options import TYPES, Options
from ldv_lab.lab.runs import read_runs
from ldv_lab.lab.sources import Run, Source
from ldv_lab.plots.results import writing
from ldv_lab.readers.table import Log, printable

EXAMPLES = """\
C is a column: its name, or its number from 1.

examples:
  one file, forced at 200 Hz
    ldv analyze run.txt --frequency 200
  the phase and the gain against a microphone that has its own file
    ldv analyze run.txt --reference-file microphone.wav
  a campaign, from a table with a row for each run: its file, options and labels
    ldv analyze --runs runs.csv --out campaign
  a traverse with two components, with tables and figures
    ldv analyze point*.txt --frequency 200 --channels LDA1,LDA2 --out traverse
  a resonance curve, each file with its own drive signal
    ldv analyze sweep*.csv --column u --reference drive --out resonance
  two tones, without the first 5 seconds
    ldv analyze run.txt --tones 315,504 --start 5
  a photodetector's signal
    ldv analyze bursts.wav --frequency 500 --fringe-spacing 1e-6
"""
TAKES_SEVERAL = {
    "--column": "--channels A,B",
    "--frequency": "--tones F1,F2, or a table with --runs",
    "--reference-file": "a table with --runs",
}


class _KeepLast(argparse.Action):
    """Store a flag's value as argparse does, but say so if that drops an earlier value."""

    def __call__(self, parser: Any, namespace: Any, value: Any, flag: str | None = None) -> None:
        earlier = getattr(namespace, self.dest)
        if earlier is not self.default and earlier != value:
            advice = f"; for several, pass {TAKES_SEVERAL[flag]}" if flag in TAKES_SEVERAL else ""
            message = f"{flag} is repeated, so {earlier} is dropped and the last value is used"
            print(printable(f"ldv: {message}{advice}"), file=sys.stderr)
            namespace.repeated = [*namespace.repeated, self.dest]
        setattr(namespace, self.dest, value)


def _names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",")]


def _frequencies(text: str) -> list[float]:
    try:
        return [float(number) for number in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(f"must be like 315,504, got {text!r}") from None


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the flags, grouped by the user's task. Most of them are fields of `Options`."""
    parser.usage = "%(prog)s (FILE [FILE ...] | --runs TABLE) [options]"
    parser.formatter_class, parser.epilog = argparse.RawDescriptionHelpFormatter, EXAMPLES
    parser.register("action", None, _KeepLast)
    formats = "text, Excel, NumPy, NetCDF, HDF5, .mat, TDMS or WAV"
    parser.add_argument("files", nargs="*", type=Path, metavar="FILE", help=formats)
    table = "CSV or Excel, with a column 'file', and others for options and labels"
    parser.add_argument("--runs", type=Path, metavar="TABLE", help=table)
    parser.set_defaults(repeated=[])

    add = parser.add_argument_group("say what the forcing is").add_argument
    add("--frequency", type=float, metavar="HZ", help="of the forcing; a reference can replace it")
    add("--tones", type=_frequencies, metavar="F1,F2", help="several frequencies, fitted together")
    add("--refine-frequency", action="store_true", help="fit the frequency too, within 5 %%")
    add("--reference", metavar="C", help="a drive signal, microphone or trigger to follow")
    add("--reference-file", type=Path, metavar="FILE", help="the file that holds the reference")
    add("--phase-column", metavar="C", help="an encoder's angle, in place of time and frequency")

    add = parser.add_argument_group("choose the data").add_argument
    add("--column", metavar="C", help="the signal; I,Q for a pair")
    add("--channels", type=_names, metavar="C,C", help="several signals, in place of --column")
    add("--start", type=float, metavar="S", help="use only the times from this one on")
    add("--stop", type=float, metavar="S", help="use only the times up to this one")
    add("--keep-outliers", action="store_true", help="set no point aside")
    add("--whiten", action="store_true", help="use the turbulence's correlation: smaller errors")

    add = parser.add_argument_group("supply what the file leaves open").add_argument
    add("--time-column", metavar="C", help="the times")
    add("--time-unit", metavar="U", help="s, ms, us, ns, min, h or d")
    add("--sample-rate", type=float, metavar="HZ", help="in place of the file's times")
    add("--unit", metavar="U", help="of the signal, in place of the file's")

    add = parser.add_argument_group("counter the velocity bias of particles").add_argument
    add("--transit-weighting", action="store_true", help="weight each by its transit time")
    add("--transit-column", metavar="C", help="the transit times")
    add("--transit-unit", metavar="U", help="their unit")

    add = parser.add_argument_group("read a photodetector's raw signal").add_argument
    add("--fringe-spacing", type=float, metavar="M", help="makes the file a raw Doppler record")
    add("--carrier", type=float, default=0.0, metavar="HZ", help="Doppler frequency at rest")

    add = parser.add_argument_group("choose the output").add_argument
    add("--harmonics", type=int, metavar="K", help="report the orders 1 to K")
    add("--phase-bins", type=int, metavar="N", help="add a phase average in N bins")
    add("--json", action="store_true", help="print one object, or a list for several results")
    add("--out", type=Path, metavar="DIR", help="write a dataset, a table and figures")
    add("--no-diagnostics", action="store_true", help="leave out the figure for each file")


def _runs(arguments: argparse.Namespace, log: Log) -> list[Run]:
    """What the command is asked to analyse. The warnings about a table go to `log`."""
    if bool(arguments.files) == bool(arguments.runs):
        raise ValueError("pass either files or --runs TABLE (see ldv analyze --help)")
    common = {name: getattr(arguments, name) for name in TYPES}
    if arguments.runs:
        return read_runs(arguments.runs, common, log)
    if 1 < len(arguments.files) == 1 + arguments.repeated.count("reference_file"):
        raise ValueError(
            "one --reference-file serves all files: to give each its own, pass --runs with a table "
            "that has the columns file and reference_file"
        )
    options = Options(**common)
    return [Run(Source.of(path), options) for path in arguments.files]


def _print_warnings(log: Log) -> None:
    for warning in log.warnings:
        print(f"ldv: warning: {warning}", file=sys.stderr)


def _analyze(
    runs: list[Run], results: list[list[xr.Dataset]], arguments: argparse.Namespace
) -> None:
    """Fill the `results` of each run, print them as they come, and write the folder."""
    n_signals = sum(len(run.options.channel_labels) for run in runs)
    with ExitStack() as stack:
        hooks: dict[str, Any] = {}
        if arguments.out:
            files = [run.source.data for run in runs]
            others = [arguments.runs, *(run.options.reference_file for run in runs)]
            inputs = [Path(name) for name in others if name]
            draw = stack.enter_context(writing(arguments.out, results, files, inputs))
            if not arguments.no_diagnostics:
                hooks["look"] = draw
        bar = stack.enter_context(progress_bar(n_signals))
        for outcome in examine_runs(runs, report=bar.set_description_str, **hooks):
            results[outcome.number] += outcome.results
            if outcome.error and n_signals == 1 and not arguments.runs:
                raise ValueError(outcome.error)
            if outcome.error:
                tqdm.write(f"ldv: {outcome.error}", sys.stderr)
            else:
                gap = "\n" if n_signals * len(outcome.results) > 1 else ""
                tqdm.write(output.signal_summary(outcome.results) + gap, _text_stream(arguments))
            bar.update(len(dataset.signals(outcome.results)))


def _text_stream(arguments: argparse.Namespace) -> TextIO:
    """Where the text for a person goes. With --json, standard output holds nothing else."""
    return sys.stderr if arguments.json else sys.stdout


def _print_all(results: dataset.ByRun, arguments: argparse.Namespace) -> None:
    """The table of several results, and the JSON if it is asked for and no run is missing."""
    singles = dataset.flat(results)
    if len(singles) > 1 and not all(map(dataset.has_failed, singles)):
        print(output.compact_table(singles), file=_text_stream(arguments))
    if arguments.json and all(results):
        objects = output.as_json(singles)
        is_list = len(objects) > 1 or arguments.runs
        print(json.dumps(objects if is_list else objects[0], indent=2))


def run(arguments: argparse.Namespace) -> int:
    """Analyse the files, printing each result as it comes. Returns the exit status."""
    of_table = Log()
    try:
        runs = _runs(arguments, of_table)
    finally:  # a misspelt title may be the cause of an error
        _print_warnings(of_table)
    results: list[list[xr.Dataset]] = [[] for _ in runs]
    try:
        _analyze(runs, results, arguments)
    except (OSError, KeyboardInterrupt):  # what was found is worth having even so
        _print_all(results, arguments)
        raise
    _print_all(results, arguments)
    _print_warnings(of_table)  # again, since they have long scrolled away
    return 2 if any(map(dataset.has_failed, dataset.flat(results))) else 0
