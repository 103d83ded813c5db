"""Split a text file into rows, whatever its encoding and separator."""

import codecs
import csv
import re
from collections import Counter
from collections.abc import Collection, Iterator
from itertools import islice

from skcbp.exceptions import FileFormatError
from skcbp.io.files.bulk import split_in_bulk, takes_in_rows
from skcbp.io.files.cells import MAX_CELLS, Row, check_limit, clean, is_missing, is_value, key
from skcbp.io.files.names import is_time_name
from skcbp.io.files.sheets import Sheet

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257"),
    *("mac_roman", "cp850", "cp866", "koi8_r", "cp932", "gb18030", "cp949", "cp950", "cp874"),
)
_STRAY_BYTES = {0xDC00 + b: bytes([b]).decode("cp1252", "replace") for b in range(128, 256)}
_SEPARATORS = "\t;,|"
_SAMPLE_ROWS = 300
_SAMPLE_BYTES = 20_000
_SAMPLE_WIDTH = 4_000
_HEAD_ROWS = 1_200  # the longest preamble, and enough rows to recognise the table under it


def read_text(content: bytes, names: Collection[str]) -> tuple[Sheet, str]:
    """Return the rows and their separator. ``names`` help to tell legacy code pages apart."""
    text = _decode(content, names).lstrip("\ufeff")
    if "\r" in text:
        text = re.sub(r"\r+\n?", "\n", text) if "\r\r" in text else text.replace("\r\n", "\n")
        text = text.replace("\r", "\n")
    if len(re.findall("[\0-\x08\x0e-\x19]", text[:_SAMPLE_BYTES])) > max(5, len(text[:2000]) / 10):
        raise FileFormatError("This is not a text file or a workbook. Save it as CSV or .xlsx.")
    if re.match(r"\s*(<(\?xml|!doctype|html|table)|%PDF|\{\\rtf|\[?\s*\{\s*\")", text, re.I):
        raise FileFormatError("This is a document, not a table. Save the table as CSV or .xlsx.")
    if declared := re.match(r'"?sep=(.)"?.*', text, re.IGNORECASE):
        separator, text = declared[1], text[declared.end() :]
    else:
        separator = _separator(text)
    if separator == " ":
        text = "\n".join(" ".join(line.split()) for line in text.split("\n"))
    if len(text) > MAX_CELLS:
        check_limit(text.count(separator) + text.count("\n"), MAX_CELLS, "cells")
    text = _without_stray_quotes(text)
    rows = _split(text, separator)
    head = list(islice(rows, _HEAD_ROWS))
    if (following := next(rows, None)) is None:
        return Sheet(head), separator
    start = 0
    for _ in range(following.number - 1):
        start = text.index("\n", start) + 1
    tail = split_in_bulk(text[start:], separator, following.number, head[-_SAMPLE_ROWS:])
    return Sheet([*head, following, *rows]) if tail is None else Sheet(head, tail), separator


def _decode(content: bytes, names: Collection[str]) -> str:
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return content.decode(encoding, "replace")
    head = content[:_SAMPLE_BYTES]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if abs(even - odd) > len(head) / 4:
        return content.decode("utf-16-be" if even > odd else "utf-16-le", "replace")
    try:
        return content.decode()
    except UnicodeDecodeError:
        pass
    # Digits and separators are the same in all code pages, so only the names are at stake.
    wanted = {key(name) for name in names}

    def known_names(text: str) -> tuple[int, bool]:
        cells = set(re.split('[\t;,|"\r\n]', text[:_SAMPLE_BYTES]))
        return len(wanted & set(map(key, cells))), any(map(is_time_name, cells))

    mixed = content.decode(errors="surrogateescape").translate(_STRAY_BYTES)
    best = max(_CODE_PAGES, key=lambda page: known_names(head.decode(page, "replace")))
    legacy = content.decode(best, "replace")
    return legacy if known_names(legacy) > known_names(mixed) else mixed


def _separator(text: str) -> str:
    """The separator that gives the most rows of one width, with the cleanest values in them."""
    top = islice(re.finditer(".*\n|.+", text), _SAMPLE_ROWS)
    sample = _without_stray_quotes("\n".join(_shortened(line[0].rstrip("\n")) for line in top))
    unsplit = [row for row in _split(sample, "\x1f", lenient=True) if not row.is_comment]
    scores = {}
    for separator in _SEPARATORS + " ":
        rows = [row for row in _split(sample, separator, lenient=True) if not row.is_comment]
        rows = [row for row in rows if len(row.cells) > 1]
        widths = Counter(len(row.cells) for row in rows if any(map(is_value, row.cells)))
        if not widths:
            continue
        # Decimal commas split the rows too, but leave the true separator inside the pieces.
        others = "[;|]" if separator in ", " else "(?!)"
        tidy = [row for row in rows if not any(re.search(others, str(c)) for c in row.cells)]
        useful = sum(any(is_value(c) or is_missing(c) for c in row.filled) for row in tidy)
        scores[separator] = max(useful, max(widths.values()) - 1) / widths.total(), widths.total()
    n_numbered = sum(bool(re.search(r"\d", str(row[0]))) for row in unsplit)
    most = max((n_rows for _, n_rows in scores.values()), default=0)
    lines = list(filter(str.strip, sample.split("\n")))
    n_with_values = max(scores.get(separator, (0, 0))[1] for separator in _SEPARATORS)
    for separator in _SEPARATORS:  # of a table of names alone, such as who infected whom
        if sum(separator in line for line in lines) > max(len(lines) / 2, 4 * n_with_values):
            return separator
    for separator in _SEPARATORS:
        share, n_rows = scores.get(separator, (0, 0))
        if share >= 0.5 and 2 * n_rows >= most:
            return separator if separator != "," or _has_columns(unsplit, ",") else ";"
    if 2 * scores.get(" ", (0, 0))[1] > n_numbered and _has_columns(unsplit, " "):
        return " "
    return ","


def _shortened(line: str) -> str:
    """Under a wrong separator, a row of a wide table would pass the limit of `csv` for one cell."""
    start = line[:_SAMPLE_WIDTH]
    return line if start == line else start + '"' * (start.count('"') % 2)


def _has_columns(lines: list[Row], mark: str) -> bool:
    """Whether ``mark`` separates columns, and is not part of the numbers in a single one."""
    texts = [str(line[0]) for line in lines if line.filled]
    values = [text for text in texts if text[0].isdigit()]
    names = [text for text in texts if not text[0].isdigit() and not is_missing(text)]
    if not all(map(is_value, values)):
        return True
    if mark == " ":
        return not values or not all(re.fullmatch(r"\d{1,3}( \d{3})*", text) for text in values)
    if names:
        return any(mark in name for name in names)
    return not all(re.fullmatch(r"0|[1-9]\d{0,2}(,\d{3})*", text) for text in values)


def _without_stray_quotes(text: str) -> str:
    """A stray quote in a comment must not swallow the rows after it."""
    if "#" not in text or '"' not in text:
        return text
    return re.sub(
        "\n#.*", lambda m: m[0].replace('"', "") if m[0].count('"') % 2 else m[0], "\n" + text
    )[1:]


def _split(text: str, separator: str, *, lenient: bool = False) -> Iterator[Row]:
    lines = (line[0] if line[0].strip(" \n") else "\n" for line in re.finditer(".*\n|.+", text))
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    number = 1
    try:
        for cells in reader:
            if not lenient and reader.line_num > number:
                _check_quotes(cells, separator, number)
            # A lone pair of quotes is how a missing value is written in a single column.
            yield Row(number, ["NA"] if cells == [""] and not lenient else [*map(clean, cells)])
            number = reader.line_num + 1
    except csv.Error as error:
        if not lenient:
            raise FileFormatError(
                f"Row {number} cannot be read as CSV ({error}). Look for an unclosed quote."
            ) from None


def _check_quotes(cells: list[str], separator: str, number: int) -> None:
    """Refuse a quoted cell of several lines that has taken in rows of the table."""
    if any(takes_in_rows(cell, separator) for cell in cells):
        raise FileFormatError(
            f"A quote that opens in row {number} is not closed there, and takes in the rows "
            "after it. Close or remove it."
        )
