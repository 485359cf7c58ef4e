"""The `ldv` command. Exit status: 0 done, 1 a run failed, 2 bad input, 130 interrupted."""

import argparse
import re
import sys
from collections.abc import Sequence
from importlib import metadata
from typing import Any, NoReturn

from ldv.cli import analyze, plan, reproduce


class Parser(argparse.ArgumentParser):
    """Reports bad usage like any other bad input, in one line."""

    def __init__(self, **options: Any) -> None:
        super().__init__(allow_abbrev=False, **options)
        self._negative_number_matcher = re.compile(r"^-\.?\d")  # argparse takes -1e-3 for a flag

    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message} (see {self.prog} --help)")


def main(arguments: Sequence[str] | None = None) -> int:
    parser = Parser(prog="ldv", description="Acoustic and mean-flow velocity from LDV signals.")
    parser.add_argument("--version", action="version", version=metadata.version("ldv-compendium"))
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for name, module in {"reproduce": reproduce, "plan": plan, "analyze": analyze}.items():
        command = commands.add_parser(name, help=module.__doc__, description=module.__doc__)
        module.add_arguments(command)
        command.set_defaults(run=module.run)
    try:
        options = parser.parse_args(arguments)
        return options.run(options)
    except (ValueError, OSError) as error:
        print(f"ldv: {' '.join(str(error).split())}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("ldv: interrupted; what was finished is kept", file=sys.stderr)
        return 130
