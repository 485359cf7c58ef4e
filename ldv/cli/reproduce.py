"""Rerun the paper: execute every notebook that is out of date."""

import argparse
import sys
from pathlib import Path

from ldv.support import parallel


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--out",
        type=Path,
        metavar="DIR",
        help="default: the checkout, or ./ldv-output if installed",
    )
    add("--quick", action="store_true", help="fewer bursts; default folder: build/quick below that")
    add("--full", action="store_true", help="also simulate the paper's whole grid (minutes)")
    add("--scheduler", metavar="ADDRESS", help="run the Monte Carlo sweeps on this Dask cluster")
    add("--force", action="store_true", help="also run the steps that are up to date")
    add(
        "--only",
        action="append",
        default=[],
        metavar="WORD",
        help="only steps with WORD in their name, and what they need",
    )
    add(
        "-p",
        nargs=2,
        action="append",
        default=[],
        metavar=("NAME", "VALUE"),
        help="set a parameter in every notebook that has it",
    )


def run(options: argparse.Namespace) -> int:
    from ldv.compendium import runner  # Jupyter is slow to import, and only this command needs it

    out = runner.output_folder(options.out, options.quick)
    presets: dict[str, object] = {"full": True} if options.full else {}
    if options.scheduler:
        with parallel.cluster(options.scheduler):  # fail now, not after other notebooks have run
            presets["scheduler"] = options.scheduler
    try:
        ran = runner.reproduce(
            out,
            presets=presets,
            pairs=options.p,
            quick=options.quick,
            only=options.only,
            force=options.force,
        )
    except runner.NotebookFailed as error:
        print(f"ldv: {error}", file=sys.stderr)
        return 1
    count = sum(ran.values())
    print(f"Steps run: {count}. Up to date: {len(ran) - count}. Output: {out}")
    if not options.full and any("full_grid" in name for name in ran):
        print("The whole grid comes from a stored dataset; --full simulates it anew.")
    return 0
