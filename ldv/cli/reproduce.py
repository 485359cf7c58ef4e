"""Rerun the paper: execute every notebook that is out of date."""

import argparse
import sys
from pathlib import Path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--out",
        type=Path,
        metavar="DIR",
        help="default: the checkout, or ./ldv-output if installed",
    )
    add("--quick", action="store_true", help="fewer bursts; default folder: build/quick below that")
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
    try:
        ran = runner.reproduce(
            out, pairs=options.p, quick=options.quick, only=options.only, force=options.force
        )
    except runner.NotebookFailed as error:
        print(f"ldv: {error}", file=sys.stderr)
        return 1
    count = sum(ran.values())
    print(f"Steps run: {count}. Up to date: {len(ran) - count}. Output: {out}")
    return 0
