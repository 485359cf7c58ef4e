"""Mean flow, acoustic amplitude and phase from your own recordings."""

import argparse
import json
import sys
from collections.abc import Callable
from dataclasses import fields
from functools import partial
from pathlib import Path

from tqdm import tqdm

from ldv_lab.lab import output
from ldv_lab.lab.analysis import Analysis, examine
from ldv_lab.lab.options import Options
from ldv_lab.readers.table import printable


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "files",
        nargs="+",
        type=Path,
        metavar="FILE",
        help="text, Excel, NumPy, NetCDF, HDF5, .mat, TDMS or WAV",
    )
    add("--frequency", type=float, metavar="HZ", help="of the forcing; a reference can replace it")
    add("--column", metavar="C", help="the signal: a name or a number from 1; I,Q for a pair")
    add("--time-column", metavar="C", help="the times")
    add("--time-unit", metavar="U", help="s, ms, us, ns, min, h or d")
    add("--sample-rate", type=float, metavar="HZ", help="in place of the file's times")
    add("--fringe-spacing", type=float, metavar="M", help="read the file as a raw Doppler record")
    add("--carrier", type=float, default=0.0, metavar="HZ", help="Doppler frequency at rest")
    add("--keep-outliers", action="store_true", help="set no point aside")
    add("--transit-weighting", action="store_true", help="weight by transit time (velocity bias)")
    add("--transit-column", metavar="C", help="the transit times")
    add("--transit-unit", metavar="U", help="their unit")
    add("--unit", metavar="U", help="of the signal, in place of the file's")
    add("--harmonics", type=int, metavar="K", help="report the orders 1 to K")
    add("--refine-frequency", action="store_true", help="fit the frequency too, within 5 %%")
    add("--reference", metavar="C", help="the forcing (drive, microphone or trigger) to follow")
    add("--phase-column", metavar="C", help="an encoder's angle, in place of time and frequency")
    add("--phase-bins", type=int, metavar="N", help="add a phase average in N bins")
    add("--json", action="store_true", help="print one object, or a list for several files")
    add("--out", type=Path, metavar="DIR", help="write a dataset, a table and a figure per file")


def _attempt(write: Callable[[], None], what: str) -> bool:
    """Whether `write` succeeded. A fault is one line, and costs no other result."""
    try:
        write()
    except (OSError, MemoryError) as error:
        reason = printable(str(error) or "out of memory")
        tqdm.write(f"ldv: {what} could not be written: {reason}", sys.stderr)
        return False
    return True


def _draw(analysis: Analysis, path: Path) -> None:
    from ldv_lab.plots.diagnostic import save_diagnostic  # matplotlib is slow to import

    save_diagnostic(analysis, path)


def run(arguments: argparse.Namespace) -> int:
    options = Options(**{field.name: getattr(arguments, field.name) for field in fields(Options)})
    files, out = arguments.files, arguments.out
    figures = output.figure_paths(files, out) if out else []
    alone, results, written = len(files) == 1, [], []
    try:
        for number, path in enumerate(tqdm(files, unit="file", disable=alone)):
            try:
                analysis = examine(path, options)
            except ValueError as error:
                if alone:
                    raise
                tqdm.write(f"ldv: {error}", sys.stderr)
                results.append(output.failure(path, error))
                continue
            results.append(analysis.result)
            tqdm.write(
                output.summary(analysis.result), sys.stderr if arguments.json else sys.stdout
            )
            if out:
                written.append(_attempt(partial(_draw, analysis, figures[number]), "a figure"))
            del analysis  # its samples, before the next file's are read
    finally:  # also after Ctrl-C: keep what is done
        if out and results:
            written.append(_attempt(partial(output.save, results, options, out), "the results"))
    if arguments.json:
        objects = [output.as_json(result) for result in results]
        print(json.dumps(objects[0] if alone else objects, indent=2))
    return 2 if any("error" in result for result in results) or not all(written) else 0
