"""Keep the import paths of released modules, which programs and pickles name, after a move."""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

# Each folder, and the modules that a release had directly in the package above it.
_GATHERED = {
    "core.checkpoints": "checkpoint fingerprint revisions",
    "core.compiling": "ingredients kernel_cache",
    "core.data": "containers conventions forms layout provenance ragged reading rows summary",
    "core.priors": "agreement distributions fitted_prior naming prior support",
    "core.simulators": "pieces simulator slips",
    "core.stats": "chains density mixture scales smoothing weights",
    "core.workers": "batches isolation supervision",
    "io.counts": "mistakes options roles selection series",
    "io.files": "bulk cells names periods text workbooks",
    "io.outbreaks": "pairs",
    "io.tables": "faults labels layout numbers rows sources table units wide",
    "io.times": "calendars dates grids",
    "samplers.checks": "design misfit second_opinion self_checks tolerance_checks",
    "samplers.matching": "accepted distances kernels nearest",
}
MOVED = {
    f"skcbp.{folder.partition('.')[0]}.{name}": f"skcbp.{folder}.{name}"
    for folder, names in _GATHERED.items()
    for name in names.split()
} | {
    "skcbp.io.outbreak_columns": "skcbp.io.outbreaks.columns",
    "skcbp.samplers.surrogate.bends": "skcbp.samplers.surrogate.mean_process",
    "skcbp.summaries.automatic.numerics": "skcbp.core.stats.columns",
    "skcbp.summaries.automatic.selection": "skcbp.core.stats.selection",
}


class MovedModules:
    """The last finder on `sys.meta_path`: an old path gives the very module at the new one."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(MOVED[module.__name__])
