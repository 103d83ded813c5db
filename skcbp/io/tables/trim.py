"""The files of TRIM, the program of many monitoring schemes.

Its data have no header: each row is a site, a time, a count, perhaps a weight, and covariates. A
command file (.tcf) names the data file, the missing code and the covariates.
"""

import re
from dataclasses import replace
from itertools import groupby
from pathlib import Path, PureWindowsPath
from typing import NamedTuple

from skcbp.exceptions import FileFormatError
from skcbp.io.files.cells import is_number, spell
from skcbp.io.files.periods import YEARS
from skcbp.io.files.sheets import Column
from skcbp.io.tables.faults import warn
from skcbp.io.tables.table import SAMPLE_ROWS, Table

_NAMES = ["site", "time", "count"]
_LONGEST = 100_000  # bytes of a command file


class Commands(NamedTuple):
    """What a command file says about its data."""

    path: Path
    missing: str | None
    names: list[str]


def read_commands(path: Path, content: bytes) -> Commands | None:
    """None if the file is no command file. Its data must lie beside it."""
    text = content[:_LONGEST].decode("cp1252", "replace").replace("\r", "\n")

    def setting(name: str) -> str | None:
        match = re.search(rf"^[ \t]*{name}[ \t]+(.*\S)", text, re.IGNORECASE | re.MULTILINE)
        return match[1] if match else None

    if not (setting("NTIMES") and (file := setting("FILE"))):
        return None
    name = PureWindowsPath(file.strip('"')).name
    beside = [other for other in path.parent.iterdir() if other.name.casefold() == name.casefold()]
    if not beside:
        raise FileFormatError(f"This TRIM command file names {name}. Put that in the same folder.")
    labels = re.search(r"^\s*LABELS\s(.*?)^\s*END", text, re.IGNORECASE | re.MULTILINE | re.DOTALL)
    covariates = [line.strip() for line in labels[1].split("\n") if line.strip()] if labels else []
    weight = ["weight"] * ((setting("WEIGHT") or "").lower() == "present")
    return Commands(beside[0], setting("MISSING"), [*_NAMES, *weight, *covariates])


def with_commands(table: Table, commands: Commands) -> Table:
    if any(table.names) or len(table.names) < len(_NAMES):
        raise FileFormatError(f"{commands.path.name} is not a data file of TRIM. Read it alone.")
    counts = table[2]
    cells = ["NA" if spell(cell) == commands.missing else cell for cell in counts.cells]
    return replace(_named(table, commands.names), derived={2: Column(cells, counts.codes)})


def with_trim_names(table: Table) -> Table:
    """Name the columns of a table without a header, if it has a block of rising times per site."""
    if any(table.names) or len(table.names) < len(_NAMES):
        return table
    top = (map(spell, cells[:SAMPLE_ROWS]) for cells in table.samples[:3])
    rows = [row for row in zip(*top, strict=True) if any(row)]
    if not all(site.isdecimal() and time.isdecimal() and is_number(n) for site, time, n in rows):
        return table
    blocks = [[int(row[1]) for row in block] for _, block in groupby(rows, lambda row: row[0])]
    sites, times = {int(row[0]) for row in rows}, {time for block in blocks for time in block}
    is_yearly = all(time in YEARS for time in times)
    if (
        len(blocks) != len(sites)
        or not 1 < len(times) < len(rows)
        or len(sites) > len(rows) / 2
        or any(block != sorted(set(block)) for block in blocks)
        or (not is_yearly and (min(times) > 1 or all(site in YEARS for site in sites)))
    ):
        return table
    if not is_yearly and table.separator != " ":
        warn(
            "The file has no header, and is read as TRIM's are: a site, a time and a count in each "
            "row. If it is otherwise, add a header."
        )
    return _named(table, _NAMES)


def _named(table: Table, names: list[str]) -> Table:
    return replace(table, names=(names + [""] * len(table.names))[: len(table.names)])
