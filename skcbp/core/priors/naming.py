"""Parameter vectors as mappings from name to value, for named simulators and constraints."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from skcbp.core.typing import Floats, Mask


class NamedValues(dict[str, Any]):
    """A dict with the prior's own keys, in which ``"p0"`` also finds an entry of block ``"p"``."""

    entries: Mapping[str, tuple[str, int]] = {}

    def __missing__(self, name: str) -> Any:
        if name not in self.entries:
            raise KeyError(f"{name!r} is not in the prior, which has {list(self)}")
        block, position = self.entries[name]
        return self[block][..., position]

    def __contains__(self, name: object) -> bool:
        return super().__contains__(name) or name in self.entries


@dataclass(frozen=True)
class Naming:
    """Where each key of a prior lies in a parameter vector. The fields are plain JSON."""

    columns: dict[str, Any]  # a column, or the [start, stop] of a block
    constants: dict[str, float] = field(default_factory=dict)
    integers: list[str] = field(default_factory=list)

    def __call__(self, params: Floats) -> NamedValues:
        """Name one vector, which gives numbers, or a batch, which gives one value per row."""
        named = NamedValues()
        named.entries = entries = {}
        for name, where in self.columns.items():
            is_block = not isinstance(where, int)
            values = params[..., slice(*where) if is_block else where]
            values = values.astype(np.int64 if name in self.integers else float)
            named[name] = values if values.ndim else values.item()
            if is_block:
                entries.update({f"{name}{k}": (name, k) for k in range(values.shape[-1])})
        named.update(self.constants)
        return named

    def vectors(self, named: Mapping[str, Any]) -> Floats:
        """Invert the call: rows of shape (n, d). Constants and unknown keys are passed over."""
        if absent := [name for name in self.columns if name not in named]:
            raise ValueError(f"The parameters lack {absent}; they have {list(named)}.")
        parts = [
            np.reshape(named[name], (-1, 1 if isinstance(where, int) else where[1] - where[0]))
            for name, where in self.columns.items()
        ]
        n = max(map(len, parts))
        columns = [np.broadcast_to(part, (n, part.shape[1])) for part in parts]
        return np.hstack(columns).astype(float)

    def satisfies(self, constraint: Callable[..., Any], params: Floats) -> Mask:
        """Which rows meet a constraint, written for a batch or for one vector."""
        try:
            allowed = np.asarray(constraint(self(params)))
        except (ValueError, TypeError, IndexError):  # as `and`, `a < b < c` and `math` raise
            allowed = None
        # On a batch, `p["w"][0]` would be the first row and not the first entry of each.
        if allowed is None or allowed.shape != (len(params),) or self._is_square(params):
            allowed = np.array([self._ask_of_one(constraint, row) for row in params])
        if allowed.size and (allowed.dtype != bool or allowed.shape != (len(params),)):
            raise TypeError(
                "The constraint must give one True or False for each parameter vector, as "
                f"lambda p: p['a'] > p['b'] does; got {allowed.dtype} of shape {allowed.shape} "
                f"for {len(params)}."
            )
        return allowed.astype(bool)

    def _is_square(self, params: Floats) -> bool:
        blocks = (where for where in self.columns.values() if not isinstance(where, int))
        return any(stop - start == len(params) for start, stop in blocks)

    def _ask_of_one(self, constraint: Callable[..., Any], row: Floats) -> Any:
        try:
            return constraint(self(row))
        except (IndexError, np.exceptions.AxisError):  # It is written for a batch after all.
            return constraint(self(row[None]))[0]
