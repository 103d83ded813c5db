"""Split the rest of a long text file with pandas, once its first rows have shown its form.

Cells stay bytes of a fixed width. Making a Python string of each takes twice as long as
``pandas.read_csv`` takes for the whole file, and letting pandas make numbers would lose the
difference between 1.200 and 1.2.
"""

import re
from collections.abc import Sequence
from io import BytesIO
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from skcbp.core.typing import Indices
from skcbp.io.files.cells import COMMENT, Cell, Row, clean, spell

_WORD = 8  # bytes that are hashed as one integer
_FEW_CELLS = 1024  # a hash table that starts this small stays in the cache, for most columns
_WIDEST = 96  # past this, bytes of a fixed width take more memory than strings


class Tail(NamedTuple):
    """The number of each row, and for each column its cells as they stand in the file."""

    numbers: Indices
    columns: list[NDArray]


def split_in_bulk(text: str, separator: str, first: int, sample: Sequence[Row]) -> Tail | None:
    """Split rows like those in ``sample``; None if they need the care of the `csv` module."""
    n_columns = max(len(row.cells) for row in sample)
    if not n_columns or not separator.isascii() or "\0" in text:
        return None
    # A first row of the full width makes pandas refuse longer ones, where it would cut them.
    text = f"{separator.join('x' * n_columns)}\n{text}"
    if "#" in text or "`" in text or ("/" in text and "//" in text):
        text = re.sub(f'\n[ "{re.escape(separator)}]*(?:{COMMENT}).*', "\n", text)
    if n_columns == 1 and '"' in text:
        text = re.sub('\n""(?=\n|$)', "\nNA", text)
    content = text.encode(errors="replace")
    types = {j: _cell_type([row[j] for row in sample]) for j in range(n_columns)}
    try:
        columns = _parse(content, separator, n_columns, types)
        if cut := [j for j, column in columns.items() if _may_be_cut(column)]:
            columns |= _parse(content, separator, n_columns, dict.fromkeys(cut, "O"))
    except pd.errors.ParserError:
        return None
    numbers = first + np.arange(len(columns[0]))
    if '"' in text and len(numbers) != content.count(b"\n") - content.endswith(b"\n"):
        breaks = _line_breaks(list(columns.values()), separator)
        if breaks is None:
            return None
        numbers += np.cumsum(breaks) - breaks
    return Tail(numbers, list(columns.values()))


def distinct_cells(raw: NDArray) -> tuple[list[Cell], Indices]:
    """The different cells of a column, and which of them each row holds."""
    if raw.dtype == object:
        codes, found = pd.factorize(raw)
        return [clean(text) for text in found], codes
    words = raw.view(np.uint64).reshape(len(raw), -1).T
    codes, found = pd.factorize(words[0], size_hint=_FEW_CELLS)
    further = [word for word in words[1:] if word.any()]
    for word in further:
        more, values = pd.factorize(word, size_hint=_FEW_CELLS)
        codes, found = pd.factorize(codes * len(values) + more, size_hint=_FEW_CELLS)
    if further:
        found = np.empty(len(found), dtype=raw.dtype)
        found[codes] = raw
    joined = b"\0".join(found.view(raw.dtype if further else "S8").tolist()).decode()
    texts = joined.split("\0")
    if re.search(r"[^\0!-<>-~]", joined):  # anything but printable ASCII without spaces or =
        texts = [clean(text) for text in texts]
    return [*texts], codes


def cell_at(raw: NDArray, position: int) -> str:
    cell = raw[position]
    return clean(cell.decode() if isinstance(cell, bytes) else cell)


def _cell_type(sample: Sequence[Cell]) -> str:
    texts = [spell(cell) for cell in sample]
    longest = max(len(text.encode(errors="replace")) for text in texts)
    spare = 1 if "".join(texts).isdigit() else _WORD  # names vary in length more than numbers
    width = (longest + spare) // _WORD * _WORD + _WORD
    return f"S{width}" if width <= _WIDEST else "O"


def _parse(
    content: bytes, separator: str, n_columns: int, types: dict[int, str]
) -> dict[int, NDArray]:
    frame = pd.read_csv(
        BytesIO(content),
        sep=separator,
        header=None,
        usecols=None if len(types) == n_columns else list(types),
        dtype=types,
        na_filter=False,
        skip_blank_lines=False,
        skipinitialspace=True,
    )
    return {j: np.ascontiguousarray(frame[j].to_numpy(), kind)[1:] for j, kind in types.items()}


def _may_be_cut(raw: NDArray) -> bool:
    return raw.dtype != object and bool(raw.view(np.uint8)[raw.itemsize - 1 :: raw.itemsize].any())


def _line_breaks(columns: list[NDArray], separator: str) -> Indices | None:
    """How many line breaks each row holds in quotes; None if a quote may have been left open."""
    breaks = np.zeros(len(columns[0]), dtype=np.intp)
    for raw in columns:
        cells = [cell.decode() for cell in raw.tolist()] if raw.dtype != object else raw
        for position in [at for at, cell in enumerate(cells) if "\n" in cell]:
            if takes_in_rows(cells[position], separator):
                return None
            breaks[position] += cells[position].count("\n")
    return breaks


def takes_in_rows(cell: str, separator: str) -> bool:
    """Whether a quoted cell of several lines holds what looks like rows of the table."""
    mark = re.escape(separator)
    return bool(re.search(rf"\n(.*{mark})?\d[\d./-]*{mark} ?\d", cell))
