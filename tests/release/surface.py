"""Describe what programs can rely on: import paths, arguments, flags, JSON keys and CSV columns.

To record a release, run this file in a checkout of it and save the output beside it, as
``<commit>.json``.
"""

import argparse
import contextlib
import csv
import importlib
import inspect
import io
import json
import re
import tempfile
from pathlib import Path

from skcbp.cli import main
from skcbp.cli.arguments import build_parser

# Too variable for Poisson offspring, so that the report of the first command has a suggestion.
CENSUS = [120, 190, 110, 240, 150, 310, 170, 330, 210, 420, 230, 380]
FILES = {
    "census.csv": "year,n\n" + "".join(f"{2000 + k},{n}\n" for k, n in enumerate(CENSUS)),
    "sites.csv": "year,a,b\n" + "".join(f"{2000 + k},{n},{n // 9}\n" for k, n in enumerate(CENSUS)),
    "sizes.csv": "size,frequency\n1,60\n2,12\n3,6\n5,3\n9,1\n30,1\n",
    "families.csv": "secondary_cases,frequency\n0,60\n1,12\n2,6\n5,2\n11,1\n",
}
BY = "fit sites.csv --by --jobs 1 --threshold 50 --generation-length 3"
COMMANDS = [
    "fit census.csv --offspring poisson --threshold 50",
    "fit census.csv --offspring poisson --method em",
    "fit census.csv --threshold 50 --generation-length 3",
    BY,
    "outbreaks sizes.csv",
    "outbreaks families.csv",
]
PLAIN = (str, int, float, bool, type(None))


def resolve(path):
    """Import a dotted path, whose last parts may be attributes."""
    try:
        return importlib.import_module(path)
    except ModuleNotFoundError:
        parent, _, name = path.rpartition(".")
        return getattr(resolve(parent), name)


def arguments(function):
    """Each argument as [name, kind, default]; a default that is not a plain value is "..."."""
    described = []
    for argument in inspect.signature(function).parameters.values():
        default = repr(argument.default) if isinstance(argument.default, PLAIN) else "..."
        required = argument.default is argument.empty
        described.append([argument.name, argument.kind.name, None if required else default])
    return described


def documented_paths(page):
    for path in ["skcbp", *re.findall(r"^::: (\S+)", page.read_text("utf-8"), re.MULTILINE)]:
        yield path
        if inspect.ismodule(module := resolve(path)):
            own = [n for n, value in vars(module).items() if is_ours(value, path) and n[0] != "_"]
            yield from (f"{path}.{name}" for name in getattr(module, "__all__", own))


def is_ours(value, package="skcbp"):
    return str(getattr(value, "__module__", "")).startswith(package)


def members(cls):
    """The public methods and properties that the package itself gives a class."""
    names = {name for base in cls.__mro__ if is_ours(base) for name in vars(base)}
    return sorted(name for name in names if not name.startswith(("_", "set_")))


def names(page):
    """The arguments of each public callable, and None for any other public name."""
    found = {}
    for path in documented_paths(page):
        value = resolve(path)
        is_error = inspect.isclass(value) and issubclass(value, Exception)
        found[path] = arguments(value) if callable(value) and not is_error else None
        for name in members(value) if inspect.isclass(value) else ():
            member = getattr(value, name)
            found[f"{path}.{name}"] = arguments(member) if inspect.isfunction(member) else None
    return found


def flags(parser=None, prefix="skcbp"):
    """Each flag of each command, and each of its choices."""
    for action in (parser or build_parser())._actions:
        if isinstance(action, argparse._SubParsersAction):
            for name, command in action.choices.items():
                yield from flags(command, f"{prefix} {name}")
        for flag in action.option_strings:
            yield f"{prefix} {flag}"
            yield from (f"{prefix} {flag} {choice}" for choice in action.choices or ())


@contextlib.contextmanager
def running(command):
    """Run a command among `FILES`, and give what it printed while its outputs exist."""
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for name, text in FILES.items():
            Path(name).write_text(text)
        with contextlib.redirect_stdout(io.StringIO()) as out:
            assert main(command.split()) == 0
        yield out.getvalue()


def json_keys(command):
    """The dotted keys of a command's report. Options alone are those of one census."""
    with running(f"{'fit census.csv ' * command.startswith('-')}{command} --json") as printed:
        return list(dict.fromkeys(_keys(json.loads(printed))))


def csv_columns(command):
    with running(f"{command} --output out.csv"), open("out.csv", encoding="utf-8-sig") as file:
        return next(csv.reader(file))


def _keys(value, prefix=""):
    if isinstance(value, list):
        for item in value:
            yield from _keys(item, prefix)
    elif isinstance(value, dict):
        for key, item in value.items():
            yield prefix + key
            yield from _keys(item, f"{prefix}{key}.")


if __name__ == "__main__":
    surface = {
        "names": names(Path("docs/api.md")),
        "flags": dict.fromkeys(flags()),
        "json_keys": {command: json_keys(command) for command in COMMANDS},
        "csv_columns": {BY: csv_columns(BY)},
    }
    sections = [
        f'"{title}": {{\n' + ",\n".join(f'"{k}": {json.dumps(v)}' for k, v in part.items()) + "\n}"
        for title, part in surface.items()
    ]
    print("{\n" + ",\n".join(sections) + "\n}")
