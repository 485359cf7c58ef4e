"""Mean flow, acoustic amplitude and phase from your own recordings."""

import argparse
import json
import sys
from collections.abc import Callable
from concurrent.futures import BrokenExecutor
from pathlib import Path
from typing import Any

import xarray as xr
from tqdm import tqdm

from ldv_lab.commands.drawing import DrawingQueue
from ldv_lab.commands.progress import progress_bar
from ldv_lab.lab import dataset, output
from ldv_lab.lab.analysis import Outcome, examine_signals
from ldv_lab.lab.options import TYPES, Options
from ldv_lab.lab.sources import Source, load_reference
from ldv_lab.plots.results import FolderWriter
from ldv_lab.readers.table import printable

EXAMPLES = """\
C is a column: its name, or its number from 1.

examples:
  one file, forced at 200 Hz
    ldv analyze run.txt --frequency 200
  the phase and the gain against a microphone that has its own file
    ldv analyze run.txt --reference-file microphone.wav
  a traverse with two components, with tables and figures
    ldv analyze point*.txt --frequency 200 --channels LDA1,LDA2 --out traverse
  a resonance curve, each file with its own drive signal
    ldv analyze sweep*.csv --column u --reference drive --out resonance
  two tones, without the first 5 seconds
    ldv analyze run.txt --tones 315,504 --start 5
  a photodetector's signal
    ldv analyze bursts.wav --frequency 500 --fringe-spacing 1e-6
"""
TAKES_SEVERAL = {"--column": "--channels A,B", "--frequency": "--tones F1,F2"}


class _KeepLast(argparse.Action):
    """Store a flag's value as argparse does, but say so if that drops an earlier value."""

    def __call__(self, parser: Any, namespace: Any, value: Any, flag: str | None = None) -> None:
        earlier = getattr(namespace, self.dest)
        if earlier is not self.default and earlier != value:
            advice = f"; for several, pass {TAKES_SEVERAL[flag]}" if flag in TAKES_SEVERAL else ""
            message = f"{flag} is repeated, so {earlier} is dropped and the last value is used"
            print(printable(f"ldv: {message}{advice}"), file=sys.stderr)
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
    parser.usage = "%(prog)s FILE [FILE ...] [options]"
    parser.formatter_class, parser.epilog = argparse.RawDescriptionHelpFormatter, EXAMPLES
    parser.register("action", None, _KeepLast)
    formats = "text, Excel, NumPy, NetCDF, HDF5, .mat, TDMS or WAV"
    parser.add_argument("files", nargs="+", type=Path, metavar="FILE", help=formats)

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


class _Batch:
    """The results of one run of the command, which are printed and drawn as they come."""

    def __init__(self, arguments: argparse.Namespace, options: Options) -> None:
        self.arguments, self.options = arguments, options
        self.n_signals = len(arguments.files) * len(options.channel_labels)
        self.writer = (
            FolderWriter(arguments.files, options, arguments.out) if arguments.out else None
        )
        self.drawing = None
        if self.writer and not arguments.no_diagnostics:
            self.drawing = DrawingQueue(self.writer, self.n_signals)
        # With --json, standard output holds nothing else.
        self.text = sys.stderr if arguments.json else sys.stdout
        self.results: list[xr.Dataset] = []  # the single results of the files that are done
        self.is_all_written = True

    def _attempt(self, what: str, write: Callable[..., None], *arguments: Any) -> None:
        """Call `write`. A fault is one line, and costs no other result."""
        try:
            write(*arguments)
        except (OSError, MemoryError, ValueError, BrokenExecutor) as error:
            reason = printable(str(error) or "out of memory")
            tqdm.write(f"ldv: {what} could not be written: {reason}", sys.stderr)
            self.is_all_written = False

    def _print(self, signal: Outcome) -> None:
        if signal.error and self.n_signals == 1:
            raise ValueError(signal.error)
        if signal.error:
            tqdm.write(f"ldv: {signal.error}", sys.stderr)
            return
        gap = "\n" if self.n_signals * len(signal.results) > 1 else ""
        tqdm.write(output.signal_summary(signal.results) + gap, self.text)

    def analyze_files(self, bar: tqdm) -> None:
        """Analyse one file after the other, and show on the `bar` how far that has come."""
        reference, report = load_reference(self.options), bar.set_description_str
        for number, path in enumerate(self.arguments.files):
            of_file = []
            for signal in examine_signals(Source.of(path), self.options, reference, report):
                of_file += signal.results
                self._print(signal)
                if self.drawing:
                    report("drawing")
                    self._attempt("a figure", self.drawing.add, signal.analyses, number)
                signal.analyses.clear()  # frees the samples before the next ones are read
                bar.update(len(signal.results) // len(self.options.tone_labels))
            self.results += of_file

    def finish(self) -> None:
        """Write the folder and print the table, unless there is not one estimate."""
        if self.drawing:
            while self.drawing.pending:
                self._attempt("a figure", self.drawing.wait_for_one)
            self.drawing.close()
        if all(map(dataset.has_failed, self.results)):
            if self.writer and self.results:
                note = f"ldv: every analysis failed, so {self.arguments.out} is left as it was"
                print(printable(note), file=sys.stderr)
            return
        if self.writer:
            self._attempt("the overview", self.writer.draw_overview, self.results)
            self._attempt("the results", self.writer.save, self.results)
        if len(self.results) > 1:
            print(output.compact_table(self.results), file=self.text)


def run(arguments: argparse.Namespace) -> int:
    """Analyse the files, printing each result as it comes. Returns the exit status."""
    options = Options(**{name: getattr(arguments, name) for name in TYPES})
    batch = _Batch(arguments, options)
    try:
        with progress_bar(batch.n_signals) as bar:
            batch.analyze_files(bar)
    finally:  # also after Ctrl-C, to keep the files that are done
        batch.finish()
    if arguments.json:
        objects = output.as_json(batch.results)
        print(json.dumps(objects if len(objects) > 1 else objects[0], indent=2))
    return 0 if batch.is_all_written and not any(map(dataset.has_failed, batch.results)) else 2
