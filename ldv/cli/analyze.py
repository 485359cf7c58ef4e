"""Mean flow, acoustic amplitude and phase from your own recordings."""

import argparse
import json
import sys
from dataclasses import fields
from pathlib import Path

from tqdm import tqdm

from ldv.lab import output
from ldv.lab.analysis import examine
from ldv.lab.options import Options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("files", nargs="+", type=Path, metavar="FILE", help="text, .npy, .npz, NetCDF, .mat or WAV")
    add("--frequency", type=float, required=True, metavar="HZ", help="of the acoustic forcing")
    add("--column", metavar="C", help="the signal: a name or a number from 1; I,Q for a pair")
    add("--time-column", metavar="C", help="the times")
    add("--time-unit", metavar="U", help="s, ms, us, ns or min")
    add("--sample-rate", type=float, metavar="HZ", help="in place of the file's times")
    add("--fringe-spacing", type=float, metavar="M", help="read the file as a raw Doppler record")
    add("--carrier", type=float, default=0.0, metavar="HZ", help="Doppler frequency at rest")
    add("--keep-outliers", action="store_true", help="set no point aside")
    add("--transit-weighting", action="store_true", help="weight by transit time (velocity bias)")
    add("--transit-column", metavar="C", help="the transit times")
    add("--transit-unit", metavar="U", help="their unit")
    add("--json", action="store_true", help="print one object, or a list for several files")
    add("--out", type=Path, metavar="DIR", help="write a dataset, a table and a figure per file")


def run(arguments: argparse.Namespace) -> int:
    options = Options(**{field.name: getattr(arguments, field.name) for field in fields(Options)})
    files, out = arguments.files, arguments.out
    figures = output.figure_paths(files, out) if out else []
    alone, results = len(files) == 1, []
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
                from ldv.plots.diagnostic import save_diagnostic  # matplotlib is slow to import

                save_diagnostic(analysis, figures[number])
    finally:  # also after Ctrl-C: keep what is done
        if out and results:
            output.save(results, options, out)
    if arguments.json:
        objects = [output.as_json(result) for result in results]
        print(json.dumps(objects[0] if alone else objects, indent=2))
    return 2 if any("error" in result for result in results) else 0
