"""Rerun the paper: execute every notebook that is out of date, and say if the results agree."""

import argparse
import sys
import tempfile
from pathlib import Path

from ldv.support import parallel


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the flags of `ldv reproduce`."""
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
        "--check",
        action="store_true",
        help="recompute aside, change no committed file, and exit with 1 if a result differs, "
        "or if the published one is not at hand",
    )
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
    """Carry out the command, and return its exit status. A check writes to a temporary folder."""
    if options.check and options.out is None:
        with tempfile.TemporaryDirectory(prefix="ldv-check-") as scratch:
            return _run(options, Path(scratch))
    return _run(options, options.out)


def _run(options: argparse.Namespace, out: Path | None) -> int:
    """Run the steps into `out`, or into the default folder, and print the verdict."""
    # Jupyter is slow to import, and only this command needs it.
    from ldv.support import workspace
    from ldv_runner import runner, verdict

    runner.require_own_code(Path.cwd())
    out = runner.output_folder(out, options.quick, options.check)
    presets: dict[str, object] = {"full": True} if options.full else {}
    if options.scheduler:
        with parallel.cluster(options.scheduler):  # fail now, not after other notebooks have run
            presets["scheduler"] = options.scheduler
    found = verdict.Verdict()
    try:
        ran = runner.reproduce(
            out,
            presets=presets,
            pairs=options.p,
            quick=options.quick,
            only=options.only,
            force=options.force or options.check,
            verdict=found,
        )
    except runner.NotebookFailed as error:
        print(f"ldv: {error}", file=sys.stderr)
        return 1
    count = sum(ran.values())
    place = "not kept" if options.check and options.out is None else out
    print(f"Steps run: {count}. Up to date: {len(ran) - count}. Output: {place}\n{found}")
    print(f"Code: {workspace.PACKAGE.parent}")
    if found.differ and out == workspace.SOURCE:
        print("The files that differ are in place of the committed ones.")
    return 1 if options.check and (found.differ or found.doubtful) else 0
