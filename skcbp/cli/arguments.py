"""The parser of the command and its subcommands."""

from argparse import ArgumentParser
from importlib import import_module
from typing import NoReturn

from skcbp import __version__

# The modules of skcbp.cli.commands, in the order of `--help`.
COMMANDS = (
    "fit",
    "index",
    "outbreaks",
    "epidemic",
)


class _Parser(ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"skcbp: error: {message} (see `{self.prog} --help`)\n")


def build_parser() -> ArgumentParser:
    parser = _Parser(prog="skcbp", description="Find the process behind counts, and forecast.")
    parser.add_argument("--version", action="version", version=f"skcbp {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="|".join(COMMANDS))
    for name in COMMANDS:
        module = import_module(f"skcbp.cli.commands.{name}")
        command = commands.add_parser(name, help=module.SUMMARY, description=module.SUMMARY)
        module.add_arguments(command)
        command.set_defaults(run=module.run)
    return parser
