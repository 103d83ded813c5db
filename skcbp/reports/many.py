"""What reports on many fits share: one table, a small picture of each, and each doubt once."""

import math
import textwrap
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from skcbp.reports.parts import Figure, Section, Table
from skcbp.reports.text import printable

_PANEL = (2.6, 1.7)  # inches
_PER_PAGE = 120
_TITLE_WIDTH = 38  # characters
_REMARK_WIDTH = 70  # characters
_MAX_NAMED = 8  # members, beside a doubt that they share


@dataclass(frozen=True)
class Member:
    """One of many fits, as a report shows it.

    Attributes
    ----------
    label : str
    cells : dict of str
        Its row of the table, by column. Members need not have the same columns.
    headline : str
        A few words under its label, over its picture.
    draw : callable, optional
        Draws its small picture on a matplotlib Axes.
    doubts : sequence of str
        Its warnings and notes.
    error : str, optional
        Why it could not be fitted. It then needs only a label.
    """

    label: str
    cells: Mapping[str, str] = field(default_factory=dict)
    headline: str = ""
    draw: Callable[[Any], object] | None = None
    doubts: Sequence[str] = ()
    error: str | None = None


def label_of(values: Iterable[object]) -> str:
    """The values that tell a member apart, as one label."""
    return printable(", ".join(filter(None, map(str, values)))) or "(blank)"


def table(members: Sequence[Member], heading: str, n_labels: int = 1) -> Table:
    """A row for each member, whose label stands under ``heading``."""
    names = list(dict.fromkeys(name for member in members for name in member.cells))
    rows = [
        [member.label, f"not fitted: {_short(member.error)}"]
        if member.error
        else [member.label, *(member.cells.get(name, "") for name in names)]
        for member in members
    ]
    return Table([heading, *names], rows, n_labels)


def small_pictures(members: Sequence[Member], title: str) -> Section:
    """A grid of pictures. Text leaves the section out."""
    figures = [
        Figure(f"{one.label}\n{one.headline}", partial(_draw_alone, one), _PANEL, is_small=True)
        for one in members
        if one.draw is not None
    ]
    return Section(title, figures)


def doubts(members: Sequence[Member]) -> Section:
    """Each warning, note and long error once, with the members that it is about."""
    about = defaultdict(list)
    for member in members:
        is_cut = member.error and _short(member.error) != member.error
        for message in [f"Not fitted. {member.error}"] if is_cut else dict.fromkeys(member.doubts):
            about[message].append(member.label)
    lines = []
    for message, labels in about.items():
        others = f" and {len(labels) - _MAX_NAMED:,} more" if len(labels) > _MAX_NAMED else ""
        subject = (
            "All" if len(labels) == len(members) > 1 else "; ".join(labels[:_MAX_NAMED]) + others
        )
        lines.append(f"{subject}: {message}")
    return Section("Bear in mind", lines)


def pages(members: Sequence[Member], title: str) -> list[Figure]:
    """The small pictures on as many sheets as they need, for a file of their own."""
    figures = []
    for start in range(0, len(members), _PER_PAGE):
        page = members[start : start + _PER_PAGE]
        n_columns = min(len(page), max(3, math.ceil(math.sqrt(0.7 * len(page)))))
        n_rows = math.ceil(len(page) / n_columns)
        size = (_PANEL[0] * n_columns + 0.4, (_PANEL[1] + 0.3) * n_rows + 0.7)
        figures.append(Figure(title, partial(_draw_page, page, n_rows, n_columns), size))
    return figures


def csv_rows(
    labels: Sequence[Mapping[str, Any]], rows: Sequence[Mapping[str, Any]]
) -> list[dict[str, Any]]:
    """Each row after its labels, all with the same columns, and ``warnings`` and ``error`` last."""
    names = dict.fromkeys(name for row in rows for name in row)
    columns = sorted(names, key=lambda name: {"warnings": 1, "error": 2}.get(name, 0))
    return [
        {f"population_{name}" if name in names else name: value for name, value in label.items()}
        | {name: row.get(name) for name in columns}
        for label, row in zip(labels, rows, strict=True)
    ]


def _short(error: str) -> str:
    return textwrap.shorten(error, _REMARK_WIDTH, placeholder=" ... (see below)")


def _draw_alone(member: Member, figure: Any) -> None:
    _draw(member, figure.add_subplot(_grid(figure, 1, 1, top=0.08)[0]))


def _draw_page(members: Sequence[Member], n_rows: int, n_columns: int, figure: Any) -> None:
    from skcbp.plotting.axes import literal

    grid = _grid(figure, n_rows, n_columns, top=0.8)
    figure.set_dpi(130)
    for at, member in enumerate(members):
        ax, label = figure.add_subplot(grid[at]), member.label
        label = label if len(label) <= _TITLE_WIDTH else f"{label[:22]}…{label[-15:]}"
        headline = "not fitted" if member.error else member.headline
        ax.set_title(literal(f"{label}\n{headline}"), fontsize=8, loc="left", y=1)
        if member.draw is not None:
            _draw(member, ax)
            continue
        reason = "\n".join(textwrap.wrap(member.error or "", 44, max_lines=7))
        ax.text(0, 1, literal(reason), fontsize=6, va="top", color="0.3")
        ax.set_axis_off()


def _draw(member: Member, ax: Any) -> None:
    assert member.draw is not None
    member.draw(ax)
    ax.tick_params(labelsize=7, length=2)


def _grid(figure: Any, n_rows: int, n_columns: int, top: float) -> Any:
    """Fixed margins, in inches, since an automatic layout draws every panel several times."""
    width, height = figure.get_size_inches()
    figure.set_layout_engine("none")
    margins = {"left": 0.55 / width, "right": 1 - 0.15 / width, "bottom": 0.35 / height}
    return figure.add_gridspec(
        n_rows, n_columns, top=1 - top / height, wspace=0.3, hspace=0.6, **margins
    )
