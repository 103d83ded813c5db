"""A report as HTML that holds its own style and pictures, and runs nothing."""

from base64 import b64encode
from functools import cache
from itertools import groupby
from typing import Any

from skcbp.reports.parts import Figure, Section, Table


def render(report: Any, template: str) -> str:
    return _environment().get_template(template).render(report=report)


@cache
def _environment() -> Any:
    import jinja2  # Most runs write no page.

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("skcbp.reports"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"runs": _runs, "source": _source}
    return environment


def _runs(section: Section) -> list[tuple[str, list[Any]]]:
    """The parts in runs of one kind, since small figures next to each other share a grid."""
    return [(kind, list(parts)) for kind, parts in groupby(filter(None, section.parts), _kind)]


def _kind(part: str | Table | Figure) -> str:
    if isinstance(part, Figure):
        return "grid" if part.is_small else "figures"
    return "tables" if isinstance(part, Table) else "paragraphs"


def _source(figure: Figure) -> str:
    return "data:image/svg+xml;base64," + b64encode(figure.to_bytes("svg", titled=False)).decode()
