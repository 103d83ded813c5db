"""``--show``: what was read, as a table with a row for each observation."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from skcbp.cli.outputs import Results

if TYPE_CHECKING:  # the readers take too long to import for `--help`
    from skcbp.io.counts.series import Populations, Series
    from skcbp.io.outbreaks import Records


def shown(files: str, rows: Sequence[Mapping[str, Any]], summary: str) -> Results:
    """Rows of text, numbers and NaN, for the screen, ``--json``, ``--report`` and ``--output``."""
    from skcbp.reports import Report, Section, Table

    tidy = [{name: _plain(cell) for name, cell in row.items()} for row in rows]
    header = list(dict.fromkeys(name for row in tidy for name in row))
    cells = [[_spelled(row.get(name)) for name in header] for row in tidy]
    n_labels = sum(isinstance(cell, str) for cell in tidy[0].values())
    sections = [Section("", [Table(header, cells, n_labels)])]
    document = Report(f"Read from {files}", sections, results={"rows": tidy}, subtitle=summary)
    return Results(document, rows=tidy)


def shown_populations(file: str, populations: "Populations") -> Results:
    """A population that cannot be read gets a warning, or an error if none can."""
    from skcbp.io.counts.readers import readable
    from skcbp.reports.words import counted

    by, found = populations.by, readable(populations.series, errors="warn")
    is_single = by == ["column"] and len(populations.series) == 1
    rows = [
        _joined({} if is_single else dict(zip(by, label, strict=True)), row)
        for label, series in found.items()
        for row in _rows(series, "count" if "column" in by and not is_single else series.count_name)
    ]
    n_counts = sum(n == n for series in found.values() for n in series.data.sizes.tolist())
    summary = f"{counted(n_counts, 'count')} and {counted(len(rows) - n_counts, 'gap')}"
    return shown(
        file, rows, summary + ("." if is_single else f" of {counted(len(found), 'population')}.")
    )


def shown_outbreaks(records: Mapping[str, "Records"]) -> Results:
    rows: list[dict[str, Any]] = []
    sentences = []
    for file, (data, form, columns) in records.items():
        if hasattr(data, "index_cases"):
            unit, values = "outbreaks", {"size": data.sizes, "index_cases": data.index_cases}
        else:
            unit, values = "cases", {"secondary_cases": data.counts}
        values |= {"min_size": data.min_size, "censored": data.censored}
        label = {"file": file} if len(records) > 1 else {}
        each = zip(*(column.tolist() for column in values.values()), strict=True)
        rows += [label | dict(zip(values, row, strict=True)) for row in each]
        roles = ", ".join(f"--{role.replace('_', '-')} {name!r}" for role, name in columns.items())
        sentences.append(f"{len(data):,} {unit}, from a table of {form}, with {roles}.")
    return shown(", ".join(records), rows, " ".join(sentences))


def _rows(series: "Series", count_name: str) -> list[dict[str, Any]]:
    data = series.data
    times = data.times.astype(str) if data.times.dtype.kind == "M" else data.times
    others = {name: getattr(data, name) for name in ("removed", "added", "se", "effort")}
    columns = _joined({series.time_name or "generation": times.tolist()}, {count_name: data.sizes})
    if data.progenitors is not None:
        others["progenitors"] = [*data.progenitors, None]
    traits = {"weight": series.weight, "group": series.group}
    others |= {name: [value] * len(times) for name, value in traits.items() if value is not None}
    columns = _joined(columns, {name: one for name, one in others.items() if one is not None})
    columns = _joined(columns, data.covariates or {})
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _joined(first: dict[str, Any], second: Mapping[str, Any]) -> dict[str, Any]:
    """Both, though a file may give a column the name that another has here."""
    return first | {name + ":2" * (name in first): value for name, value in second.items()}


def _plain(cell: Any) -> Any:
    if not isinstance(cell, float):
        return cell
    return None if cell != cell else int(cell) if cell.is_integer() else float(f"{cell:.12g}")


def _spelled(cell: Any) -> str:
    if isinstance(cell, bool):
        return "yes" if cell else "no"
    return "NA" if cell is None else f"{cell:.7g}" if isinstance(cell, float) else str(cell)
