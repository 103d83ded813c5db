"""One row of figures for each population, and the CSV file of those rows."""

from collections.abc import Sequence
from typing import Any


def rows(by: Sequence[str], populations: Sequence[dict[str, Any]]) -> list[dict[str, Any]]:
    fields = list(next(one["summary"] for one in populations if one["summary"]))
    taken = [*fields, "warnings", "error"]
    return [
        {f"population_{name}" if name in taken else name: one["population"][name] for name in by}
        | {field: (one["summary"] or {}).get(field) for field in fields}
        | {"warnings": " ".join([*one["warnings"], *one.get("notes", [])]), "error": one["error"]}
        for one in populations
    ]
