"""Imports point down: no package imports a sibling, or anything above it."""

import ast
from pathlib import Path

import skcbp

LAYERS = {"exceptions": 0, "core": 1, "summaries": 2, "samplers": 3, "branching": 3, "models": 3}
TOP = 4
PACKAGE = Path(skcbp.__file__).parent


def imported_parts(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            assert not getattr(node, "level", 0), f"{path} has a relative import"
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            for alias in node.names:
                package, _, rest = f"{prefix}{alias.name}".partition(".")
                if package == "skcbp":
                    yield rest.partition(".")[0]


def test_imports_point_down():
    upward = [
        f"{path.relative_to(PACKAGE)} imports {other}"
        for part, layer in LAYERS.items()
        for path in (PACKAGE / part).rglob("*.py")
        for other in imported_parts(path)
        if other != part and LAYERS.get(other, TOP) >= layer
    ]
    assert upward == []
