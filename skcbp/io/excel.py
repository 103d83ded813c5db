"""Read the sheets of an Excel workbook as rows."""

import datetime
import warnings
import zipfile
from io import BytesIO
from typing import Any

from skcbp.core.checks import import_extra
from skcbp.exceptions import FileFormatError
from skcbp.io.cells import MAX_CELLS, MAX_ROWS, MAX_UNPACKED_BYTES, Cell, Row, check_limit, clean
from skcbp.io.names import find_name, listing

UNCALCULATED = "a formula without a saved value"
_SHEET_ROWS = 1_048_576  # all that Excel has


def read_workbook(content: bytes, sheet: str | int | None) -> dict[str, list[Row]]:
    """The rows of the given sheet, or else of every visible one, by the sheet's name."""
    try:
        _check_archive(content)
        openpyxl = import_extra("openpyxl", "excel")
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions
            values, formulas = (
                openpyxl.load_workbook(BytesIO(content), read_only=True, data_only=data_only)
                for data_only in (True, False)
            )
            return {name: _rows(values[name], formulas[name]) for name in _choose(values, sheet)}
    except (FileFormatError, ImportError):
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML parsers raise
        raise FileFormatError(
            f"The workbook is damaged ({error}). Open it and save it again, as .xlsx or CSV."
        ) from error


def _check_archive(content: bytes) -> None:
    with zipfile.ZipFile(BytesIO(content)) as archive:
        parts = [part for part in archive.infolist() if "/media/" not in part.filename]
    check_limit(sum(part.file_size for part in parts), MAX_UNPACKED_BYTES, "bytes when unpacked")
    if not any(part.filename.endswith("workbook.xml") for part in parts):
        raise FileFormatError(
            "This is an archive or a spreadsheet of another kind (.ods, .xlsb, .numbers). Save "
            "the table as .xlsx or CSV."
        )


def _choose(workbook: Any, sheet: str | int | None) -> list[str]:
    names = [page.title for page in workbook.worksheets]
    if sheet is None:
        return [page.title for page in workbook.worksheets if page.sheet_state == "visible"]
    found = [names[index] for index in find_name(str(sheet), [clean(name) for name in names])]
    if len(found) != 1:
        raise FileFormatError(f"No sheet is named {sheet!r}. The sheets are {listing(names)}.")
    return found


def _rows(values: Any, formulas: Any) -> list[Row]:
    # The declared size of a sheet is often wrong, in either direction.
    values.reset_dimensions()
    formulas.reset_dimensions()
    rows: list[Row] = []
    n_cells = last = 0
    for number, (cells, sources) in enumerate(zip(values.rows, formulas.rows, strict=True), 1):
        n_cells += len(cells)
        check_limit(number, _SHEET_ROWS, "rows")
        check_limit(n_cells, MAX_CELLS, "cells")
        row = Row(number, list(map(_cell, cells, sources)))
        if row.filled:
            if rows and number > last + 1:
                rows.append(Row(last + 1, []))
            rows.append(row)
            last = number
            check_limit(len(rows), MAX_ROWS, "rows")
    return rows


def _cell(cell: Any, source: Any) -> Cell:
    value = cell.value
    if value is None:
        return UNCALCULATED if source.data_type == "f" and cell.data_type == "n" else ""
    if isinstance(value, datetime.date):
        return value.isoformat()[:10]
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    return clean(str(value))
