"""From a file to the table in it."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from skcbp.core.remedies import option
from skcbp.core.typing import FilePath
from skcbp.exceptions import FileFormatError
from skcbp.io.files.cells import MAX_BYTES, check_limit, is_value, key
from skcbp.io.files.names import find_name, listing
from skcbp.io.files.text import read_text
from skcbp.io.files.workbooks import OLD_EXCEL, ZIP, read_workbook
from skcbp.io.tables.layout import find_table
from skcbp.io.tables.table import Table
from skcbp.io.tables.trim import read_commands, with_commands, with_trim_names


def read_table(
    path: FilePath,
    sheet: str | None = None,
    wanted: Sequence[str] = (),
    *,
    usual: Sequence[str] = (),
    needs_numbers: bool = True,
) -> Table:
    """Read a text file or a workbook, and find the table in it.

    ``wanted`` are the names of columns that the user asked for, and ``usual`` those that such
    files tend to have. Both help to find the sheet, the header and the code page.
    """
    names = [*wanted, *usual]
    content = _content(path := Path(path).expanduser())
    if commands := read_commands(path, content):
        content, names = _content(commands.path), []
    separator, from_1904 = None, False
    if content.startswith((ZIP, OLD_EXCEL)):
        sheets, from_1904 = read_workbook(content, sheet)
    elif sheet is not None:
        raise FileFormatError(f"This is a text file, which has no sheet {sheet!r}. Leave it out.")
    else:
        page, separator = read_text(content, names)
        sheets = {"": page}
    if not any(row.filled for page in sheets.values() for row in page.rows):
        raise FileFormatError(f"The {'file' if sheet is None else 'sheet'} is empty.")
    found = {n: find_table(page, separator, names, needs_numbers) for n, page in sheets.items()}
    tables = {name: table for name, table in found.items() if table is not None}
    if not tables:
        raise FileFormatError(
            "There are no rows of numbers in the file, so it holds no counts."
            + " If it says who infected whom, use `skcbp outbreaks FILE`." * needs_numbers
        )
    if len(tables) > 1:
        ranks = {name: _suitability(table, names) for name, table in tables.items()}
        tables = {name: tables[name] for name in tables if ranks[name] == max(ranks.values())}
    if len(tables) > 1:
        raise FileFormatError(
            f"Several sheets hold a table: {listing(tables)}. Choose one, as with "
            f"{option('sheet', next(iter(tables)))}."
        )
    table = replace(tables.popitem()[1], from_1904=from_1904)
    if commands:
        return with_commands(table, commands)
    # Those who choose the columns by their numbers know better.
    is_chosen = any(re.fullmatch("column[123]", key(name)) for name in wanted)
    return with_trim_names(table) if needs_numbers and not is_chosen else table


def _content(path: Path) -> bytes:
    check_limit(path.stat().st_size, MAX_BYTES, "bytes")
    with path.open("rb") as file:
        content = file.read() if path.is_file() else file.read(MAX_BYTES + 1)  # a pipe has no size
    check_limit(len(content), MAX_BYTES, "bytes")
    return content


def _suitability(table: Table, wanted: Sequence[str]) -> tuple[int, bool, bool]:
    """Ranks the sheet with the data above those with notes."""
    n_values = [sum(map(is_value, cells)) for cells in zip(*table.samples, strict=True)]
    n_found = sum(bool(find_name(name, table.names)) for name in wanted)
    return n_found, sum(n > 1 for n in n_values) > 1, sum(n > 0 for n in n_values) > 1
