"""Read the sheets of an Excel or OpenDocument workbook as rows, with python-calamine."""

import datetime
import re
import zipfile
from io import BytesIO
from typing import Any

from skcbp.exceptions import FileFormatError
from skcbp.io.files.cells import UNCALCULATED, Cell, Row, check_limit, clean
from skcbp.io.files.names import find_name, listing
from skcbp.io.files.sheets import Sheet

ZIP, OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
MAX_UNPACKED_BYTES = 50_000_000
MAX_AREA = 20_000_000  # calamine holds every cell between the first and the last, empty or not

_EXCEL_CELL = re.compile(rb"<((?:\w+:)?)c\b([^>]*)(?<!/)>(.*?)</\1c>", re.DOTALL)
_FROM_1904 = re.compile(rb"""date1904=["'](1|true)|null-date[^>]*1904""")
_OLD_FROM_1904 = b"\x22\x00\x02\x00\x01\x00\x0e\x00\x02\x00"  # the Date1904 record and the next
_RECORD_HEAD = re.compile(rb"([\x80-\xff]?[\0-\x7f])([\x80-\xff]{0,3}[\0-\x7f])")
_BINARY_PROPERTIES = b"\x99\x01"  # BrtWbProp, whose first bit is the flag


def read_workbook(content: bytes, sheet: str | int | None) -> tuple[dict[str, Sheet], bool]:
    """The given sheet, or else every visible one, by name; and whether dates count from 1904."""
    import python_calamine as calamine

    try:
        if content.startswith(ZIP):
            content, from_1904 = _unpack(content)
        else:
            from_1904 = _OLD_FROM_1904 in content
        book = calamine.CalamineWorkbook.from_filelike(BytesIO(content))
        pages = [p for p in book.sheets_metadata if p.typ == calamine.SheetTypeEnum.WorkSheet]
        names = [page.name for page in pages if page.visible == calamine.SheetVisibleEnum.Visible]
        if sheet is not None:
            names = [_named(str(sheet), [page.name for page in pages])]
        return {name: _sheet(book.get_sheet_by_name(name)) for name in names}, from_1904
    except (FileFormatError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic in calamine's Rust is not an Exception
        raise FileFormatError(
            f"The workbook is damaged or has a password ({error}). Open it and save it again, as "
            ".xlsx or CSV without a password."
        ) from error


def _unpack(content: bytes) -> tuple[bytes, bool]:
    """Check the size, and turn into text the cells that calamine would give as empty or 0."""
    with zipfile.ZipFile(BytesIO(content)) as archive:
        kept = [p for p in archive.infolist() if not re.search("/media/|^Pictures/", p.filename)]
        check_limit(sum(p.file_size for p in kept), MAX_UNPACKED_BYTES, "bytes when unpacked")
        parts = {part.filename: archive.read(part) for part in kept}
    main = [name for name in parts if re.search(r"(workbook\.(xml|bin)|^content\.xml)$", name)]
    if not main:
        raise FileFormatError(
            "This is an archive, or a document that is not an Excel or OpenDocument workbook. "
            "Unpack it, or save the table as .xlsx or CSV."
        )
    # Programs that cannot calculate set this flag, and store 0 or nothing for each formula.
    is_stale = bool(re.search(rb"""fullCalcOnLoad=["'](1|true)""", parts[main[0]]))
    unpacked = BytesIO()
    with zipfile.ZipFile(unpacked, "w") as archive:
        for name, part in parts.items():
            if re.search(r"worksheets/[^/]*\.xml$", name):
                _check_area(part)
                part = _mark_excel_cells(part, is_stale)
            elif name == "content.xml":
                part = _mark_open_document_cells(part)
            archive.writestr(name, part)
    is_binary = main[0].endswith(".bin")
    from_1904 = (_binary_from_1904 if is_binary else _FROM_1904.search)(parts[main[0]])
    return unpacked.getvalue(), bool(from_1904)


def _binary_from_1904(book: bytes) -> bool:
    """An .xlsb part is records, each with a type and a size in bytes of seven bits."""
    at = 0
    while head := _RECORD_HEAD.match(book, at):
        if head[1] == _BINARY_PROPERTIES:
            return bool(book[head.end()] & 1)
        at = head.end() + sum((byte & 127) << 7 * k for k, byte in enumerate(head[2]))
    return False


def _check_area(page: bytes) -> None:
    places = re.findall(rb"""c [^>]*?r=["']([A-Z]+)(\d+)[^>]*(?<!/)>(?!</)""", page)
    height = max((int(row) for _, row in places), default=0)
    last = max({letters for letters, _ in places}, key=lambda x: (len(x), x), default=b"")
    width = sum((letter - ord("@")) * 26**power for power, letter in enumerate(last[::-1]))
    check_limit(height * width, MAX_AREA, "cells from the first of a sheet to its last")


def _mark_excel_cells(page: bytes, is_stale: bool) -> bytes:
    def mark(cell: re.Match[bytes]) -> bytes:
        prefix, attributes, inside = cell.groups()
        if not re.search(rb"<(\w+:)?f\b", inside) or re.search(rb"<(\w+:)?is\b", inside):
            return cell[0]
        value = re.search(rb"<(?:\w+:)?v\b[^>]*>([^<]+)", inside)
        is_text = bool(re.search(rb"""\bt=["']str""", attributes))
        if (is_stale and value[1] == b"0") if value else (is_stale or not is_text):
            attributes = re.sub(rb"""\st=["']\w*["']""", b"", attributes)
            parts = (prefix, attributes, prefix, UNCALCULATED.encode(), prefix, prefix)
            return b'<%bc%b t="str"><%bv>%b</%bv></%bc>' % parts
        return cell[0]

    page = re.sub(rb"""\bt=(["'])e\1""", b't="str"', page)  # errors such as #DIV/0!
    return _EXCEL_CELL.sub(mark, page) if re.search(rb"<(\w+:)?f\b", page) else page


def _mark_open_document_cells(content: bytes) -> bytes:
    def mark(tag: re.Match[bytes]) -> bytes:
        if b'value-type="error"' in tag[0]:
            return re.sub(rb'office:string-value=""|calcext:value-type="error"', b"", tag[0])
        if b"value-type=" in tag[0] or not tag[0].endswith((b"/>", b"</table:table-cell>")):
            return tag[0]
        text = b' office:value-type="string" office:string-value="%b" ' % UNCALCULATED.encode()
        return tag[0].replace(b" ", text, 1)

    formula = rb"<table:table-cell [^>]*table:formula=[^>]*>(?:</table:table-cell>)?"
    return re.sub(formula, mark, content)


def _named(sheet: str, names: list[str]) -> str:
    found = find_name(sheet, [clean(name) for name in names])
    if len(found) != 1:
        raise FileFormatError(f"No sheet is named {sheet!r}. The sheets are {listing(names)}.")
    return names[found[0]]


def _sheet(page: Any) -> Sheet:
    last_row, last_column = page.end or (0, 0)
    check_limit(last_row * last_column, MAX_AREA, "cells from the first of a sheet to its last")
    rows: list[Row] = []
    for number, values in enumerate(page.to_python(skip_empty_area=False), 1):
        if values.count("") < len(values):
            if rows and number > rows[-1].number + 1:
                rows.append(Row(rows[-1].number + 1, []))
            rows.append(Row(number, [_cell(value, number, j) for j, value in enumerate(values)]))
    merged: dict[int, list[tuple[int, int]]] = {}
    for (top, left), (bottom, _) in page.merged_cell_ranges or ():
        if bottom > top:
            merged.setdefault(left, []).append((top + 1, bottom + 1))
    return Sheet(rows, merged=merged)


def _cell(value: Any, row: int, column: int) -> Cell:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    if isinstance(value, datetime.datetime):
        second = value + datetime.timedelta(seconds=0.5)  # stored as a fraction of a day
        return second.isoformat(" ", "seconds").removesuffix(":00").removesuffix(" 00:00")
    if isinstance(value, datetime.time):
        value = datetime.datetime.combine(datetime.date.min, value) - datetime.datetime.min
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return "{}:{:02}:{:02}".format(*divmod(minutes, 60), seconds).removesuffix(":00")
    if value == UNCALCULATED:
        return f"{UNCALCULATED}, in cell {_letters(column)}{row}"
    return clean(str(value))


def _letters(column: int) -> str:
    return (_letters(column // 26 - 1) if column >= 26 else "") + chr(ord("A") + column % 26)
