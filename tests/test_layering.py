"""Imports point down and form no circle, also inside a function or under TYPE_CHECKING."""

import ast
import re
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

import pytest

import skcbp

# The parts of a package, lowest first. Parts on one level may not import each other, unless commas
# join them. Unlisted parts lie above them all.
LAYERS = {
    "skcbp": [
        *("exceptions", "core", "engines summaries", "branching models samplers"),
        "epidemics sites",
        "datasets,diagnostics,io,metrics,model_selection,pipeline,plotting",
        "reports",
    ],
    "skcbp.io": ["files", "tables", "times", "conditions", "counts outbreaks", "incidence"],
    "skcbp.branching": [
        *("data", "laws", "simulation", "likelihood"),
        *("summaries", "model", "inference", "forecasts"),
    ],
}
ROOT = Path(skcbp.__file__).parents[1]
SOURCES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): ast.parse(
        path.read_text("utf-8")
    )
    for path in (ROOT / "skcbp").rglob("*.py")
}


def imports_of(tree):
    """The modules of the package that a file imports, at any depth of its code."""
    found = set()
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            found |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, "Imports are absolute."
            names = (f"{node.module}.{alias.name}" for alias in node.names)
            found |= {name if name in SOURCES else node.module for name in names}
    return found & SOURCES.keys()


GRAPH = {module: imports_of(tree) for module, tree in SOURCES.items()}


def points_up(module, imported):
    if imported == "skcbp" and module.startswith("skcbp.reports"):  # for its version
        return False
    for package, layers in LAYERS.items():
        if module.startswith(f"{package}.") and f"{imported}.".startswith(f"{package}."):
            levels = {part: k for k, own in enumerate(layers) for part in re.split("[ ,]", own)}
            mine, theirs = (name[len(package) + 1 :].split(".")[0] for name in (module, imported))
            if mine != theirs and mine in levels:
                highest = levels[mine] - ("," not in layers[levels[mine]])
                if levels.get(theirs, 99) > highest:
                    return True
    return False


def faults(graph):
    found = [f"upward: {a} imports {b}" for a in graph for b in graph[a] if points_up(a, b)]
    try:
        TopologicalSorter(graph).prepare()
    except CycleError as error:
        found.append(f"circle: {' <- '.join(error.args[1])}")
    return found


def test_imports_point_down_and_form_no_circle():
    assert faults(GRAPH) == []


@pytest.mark.parametrize("form", ["{}", "def f():\n    {}", "if TYPE_CHECKING:\n    {}"])
@pytest.mark.parametrize(
    ("module", "line", "fault"),
    [
        ("core.stats.weights", "from skcbp.engines import run", "upward"),
        ("engines.run", "import skcbp.summaries.base", "upward"),
        ("engines.run", "from skcbp import Prior", "upward"),
        ("samplers.rejection", "from skcbp.branching.laws import base", "upward"),
        ("branching.laws.base", "from skcbp.branching.model import CBP", "upward"),
        ("pipeline", "import skcbp.cli", "upward"),
        ("samplers.smc.run", "from skcbp.samplers.smc.estimator import SMCABC", "circle"),
    ],
)
def test_the_check_fails_on_a_planted_import(form, module, line, fault):
    module = f"skcbp.{module}"
    planted = GRAPH | {module: GRAPH[module] | imports_of(ast.parse(form.format(line)))}
    assert any(found.startswith(fault) for found in faults(planted))
