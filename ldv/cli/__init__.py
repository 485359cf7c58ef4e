"""The `ldv` command. Exit status: 0 done, 1 a run failed, 2 bad input, 130 interrupted.

If its output is piped into a program that stops reading, it ends quietly with 141, as is usual.
"""

import argparse
import codecs
import io
import os
import re
import sys
from collections.abc import Sequence
from importlib import import_module
from typing import Any, NoReturn

from ldv.support import _moved
from ldv.support.release import VERSION
from ldv.support.warning_types import on_command_line

# Each command's module, which has `add_arguments(parser)` and `run(arguments)`.
COMMANDS = {
    "reproduce": "ldv_runner.command",
    "plan": "ldv_lab.commands.plan",
    "analyze": "ldv_lab.commands.analyze",
}

SPELLED = {"π": "pi", "σ": "sigma", "φ": "phi", "μ": "u", "µ": "u", "±": "+/-", "−": "-"}
SPELLED |= {"≤": "<=", "≥": ">=", "≈": "~", "→": "->", "…": "...", "·": "*", "×": "x", "°": "deg"}


class Parser(argparse.ArgumentParser):
    """Reports bad usage like any other bad input, in one line."""

    def __init__(self, **options: Any) -> None:
        super().__init__(allow_abbrev=False, **options)
        self._negative_number_matcher = re.compile(r"^-\.?\d")  # argparse takes -1e-3 for a flag

    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message} (see {self.prog} --help)")


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    """ASCII for what the output's encoding lacks, as when Windows redirects it in cp1252."""
    assert isinstance(error, UnicodeEncodeError)
    lacking = error.object[error.start : error.end]
    return "".join(SPELLED.get(c) or ascii(c)[1:-1] for c in lacking), error.end


def main(arguments: Sequence[str] | None = None) -> int:
    codecs.register_error("ldv.spell_out", _spell_out)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="ldv.spell_out")
    parser = Parser(prog="ldv", description="Acoustic and mean-flow velocity from LDV signals.")
    parser.add_argument("--version", action="version", version=VERSION)
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    words = sys.argv[1:] if arguments is None else arguments
    # Only the command that is asked for is loaded. The general help lists them all.
    for name in [words[0]] if words and words[0] in COMMANDS else COMMANDS:
        module = import_module(COMMANDS[name])
        command = commands.add_parser(name, help=module.__doc__, description=module.__doc__)
        module.add_arguments(command)
        command.set_defaults(run=module.run)
    try:
        options = parser.parse_args(arguments)
        with on_command_line():
            status = options.run(options)
        sys.stdout.flush()
        return status
    except BrokenPipeError:  # the reader, such as `head`, has had enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # for the flush at exit
        return 141
    except (ValueError, OSError) as error:
        print(f"ldv: {' '.join(str(error).split())}", file=sys.stderr)
        return 2
    except MemoryError:
        print("ldv: out of memory: close other programs, or use a shorter record", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("ldv: interrupted; what was finished is kept", file=sys.stderr)
        return 130


_moved.keep_old_paths(__name__)
