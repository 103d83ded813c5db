"""The options for what a command puts out, and the files that they name."""

import csv
import os
import re
import tempfile
import warnings
from argparse import Action, Namespace
from collections.abc import Callable, Mapping, Sequence
from io import StringIO
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from skcbp.cli.values import whole

if TYPE_CHECKING:  # too slow to import for `--help`
    from skcbp.reports import Figure, Report

_SUFFIXES = {
    "output": (".csv", ".txt", ""),
    "plot": (".png", ".pdf", ".svg", ".jpg", ".jpeg"),
    "report": (".html", ".htm"),
}


class Results(NamedTuple):
    """What a command found.

    Attributes
    ----------
    document : Report
        For the screen, ``--json`` and ``--report``.
    rows : sequence of dict, optional
        For ``--output``: each row's cells by column, such as ``frame.to_dict("records")``.
    pages : sequence of Figure, optional
        For ``--plot``. By default the document's first figure.
    """

    document: "Report"
    rows: Sequence[Mapping[Any, Any]] = ()
    pages: Sequence["Figure"] = ()


def add_output_options(add: Callable[..., Action], plot: str, output: str | None = None) -> None:
    """Add the options that every command has; ``plot`` and ``output`` say what those hold."""
    add("--report", metavar="OUT.html", help="write the report as one page, with pictures")
    add("--plot", metavar="OUT.png", help=f"draw {plot} (PNG, PDF, SVG or JPEG)")
    if output is not None:
        add("--output", metavar="OUT.csv", help=f"write {output}")
    add("--details", action="store_true", help="also print the model's parameters and the methods")
    add("--json", action="store_true", help="print the results as JSON")
    add("--seed", metavar="N", type=whole(0, 2**64), default=0, help="random seed (default: 0)")


def output_paths(options: Namespace) -> dict[str, Path]:
    """The files to write, by the names of their options."""
    named = {name: getattr(options, name, None) for name in _SUFFIXES}
    return {name: Path(path).expanduser() for name, path in named.items() if path is not None}


def input_paths(options: Namespace) -> list[Path]:
    files = options.files if "files" in options else [options.file]
    return [Path(file).expanduser() for file in files]


def check_outputs(options: Namespace) -> None:
    """Refuse, before any work, a file that cannot be written or that is an input."""
    for name, path in output_paths(options).items():
        for source in input_paths(options):
            if path.exists() and source.exists() and path.samefile(source):
                raise ValueError(
                    f"--{name} would replace the input file {source}. Choose another name."
                )
        if obstacle := _obstacle(path):
            raise ValueError(f"--{name} cannot write {path}: {obstacle}.")
        if path.suffix.lower() not in _SUFFIXES[name]:
            ends = ", ".join(filter(None, _SUFFIXES[name]))
            raise ValueError(f"--{name} needs a file name that ends in {ends}.")


def write_output(name: str, path: Path, results: Results) -> None:
    """Write the file of one option, whole or not at all."""
    from skcbp.core.files import write_whole

    if name == "report":
        results.document.save(path)
        return
    with write_whole(path) as file:
        if name == "output":
            file.write(_as_csv(results.rows))
        else:
            pages = results.pages or results.document.figures[:1]
            if not pages:
                raise ValueError("These results have no picture.")
            _write_pages(pages, file, path.suffix.lower()[1:])


def _obstacle(path: Path) -> str | None:
    if path.is_dir():
        return "it is a folder"
    if not path.parent.is_dir():
        return f"there is no folder {path.parent}"
    if path.exists() and not os.access(path, os.W_OK):
        return "it is read-only"
    if path.exists() and not path.is_file():  # such as /dev/stdout
        return None
    try:
        # Only a trial tells of a read-only disk, a quota, or a network share's own rules.
        with tempfile.TemporaryFile(dir=path.resolve().parent, buffering=0) as trial:
            trial.write(b"\n")
    except OSError as error:
        return (error.strerror or "its folder takes no files").lower()
    return None


def _write_pages(pages: Sequence["Figure"], file: Any, kind: str) -> None:
    if kind == "pdf":
        from matplotlib.backends.backend_pdf import PdfPages

        with PdfPages(file) as document:
            for page in pages:
                page.write(document, kind)
        return
    pages[0].write(file, kind)
    if len(pages) > 1:
        warnings.warn(
            f"The plot shows the first of {len(pages):,} pages. Give --plot a name that ends in "
            ".pdf to get them all.",
            stacklevel=2,
        )


def _as_csv(rows: Sequence[Mapping[Any, Any]]) -> bytes:
    columns = list(dict.fromkeys(name for row in rows for name in row))
    lines = [columns, *([row.get(name) for name in columns] for row in rows)]
    text = StringIO()
    csv.writer(text).writerows(map(_inert, line) for line in lines)
    # Excel needs the byte-order mark to read accents, and some programs stumble over it.
    return text.getvalue().encode("ascii" if text.getvalue().isascii() else "utf-8-sig", "replace")


def _inert(cell: Any) -> Any:
    """Leave NaN empty, and put an apostrophe before text that a spreadsheet would run."""
    if isinstance(cell, float) and cell != cell:
        return None
    if not isinstance(cell, str) or re.fullmatch(r"-?[\d.]+", cell):
        return cell
    # Where the semicolon separates cells, one could also start in the middle of this text.
    return re.sub(r"(^|;)(?=\s*[=+@-])", r"\1'", cell)
