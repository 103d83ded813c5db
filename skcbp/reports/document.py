"""The report, and its three renderings."""

import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from skcbp.core.files import write_whole
from skcbp.core.typing import FilePath
from skcbp.reports import html, text
from skcbp.reports.numbers import plain
from skcbp.reports.parts import Figure, Methods, Section


@dataclass(eq=False, repr=False)
class Report:
    """Sections of sentences, tables and figures, with the numbers behind them.

    Print it, leave it as the last line of a notebook's cell, or `save` it.

    Attributes
    ----------
    title : str
    sections : list of Section
    results : dict
        The numbers, which `to_dict` gives as plain data.
    subtitle : str
        What data it is about.
    warnings : list of str
    methods : Methods, optional
    command : str, optional
        The command line that made it, if one did.

    Examples
    --------
    >>> print(Report("Wolves", [Section("Is it growing?", ["Yes."])]))
    Wolves
    <BLANKLINE>
    Is it growing?
      Yes.
    """

    title: str
    sections: list[Section]
    results: dict[str, Any] = field(default_factory=dict)
    subtitle: str = ""
    warnings: list[str] = field(default_factory=list)
    methods: Methods | None = None
    command: str | None = None

    @property
    def figures(self) -> list[Figure]:
        """The figures of all the sections, in order."""
        return [part for one in self.sections for part in one.parts if isinstance(part, Figure)]

    def to_text(self, *, details: bool = False, warnings: bool = True) -> str:
        """The words and tables. ``details`` adds the model's parameters and the methods."""
        sections = [one for one in self.sections if details or not one.is_detail]
        if warnings:
            sections.insert(0, Section("Warnings", self.warnings))
        if details and self.methods:
            sections.append(Section("Methods", [self.methods.paragraph(), *self.methods.citations]))
        return text.render(self.title, self.subtitle, sections)

    def to_dict(self) -> dict[str, Any]:
        """The results and warnings in Python's own types. None is missing or infinite."""
        return plain(self.results) | {"warnings": list(self.warnings)}

    def to_json(self) -> str:
        """`to_dict` as JSON."""
        return json.dumps(self.to_dict(), indent=2, allow_nan=False)

    def to_html(self) -> str:
        """One page with everything in it, which fetches nothing."""
        return html.render(self, "page.html")

    def save(self, path: FilePath) -> None:
        """Write a file that ends in .html, .json or .txt, whole or not at all."""
        renderings = {
            ".html": self.to_html,
            ".htm": self.to_html,
            ".json": self.to_json,
            ".txt": lambda: self.to_text(details=True),
        }
        if (render := renderings.get(Path(path).suffix.lower())) is None:
            raise ValueError(f"Cannot save a report as {path}: end it in .html, .json or .txt.")
        content = f"{render()}\n".encode("utf-8", "replace")
        with write_whole(path) as file:
            file.write(content)

    def __repr__(self) -> str:
        return self.to_text()

    def _repr_html_(self) -> str:
        return html.render(self, "article.html")
