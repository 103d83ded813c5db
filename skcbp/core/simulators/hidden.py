"""Tell the outputs of a simulator that are hidden states from those that are data."""

from collections.abc import Mapping, Sequence
from typing import Any

from skcbp.core.data.containers import ShapeError, is_failure


def hidden_keys(simulator: Any) -> list[str]:
    """What a `FunctionSimulator` names in ``hidden``. Other simulators have none."""
    keys = simulator.hidden if hasattr(simulator, "_whole_output") else None
    return [] if keys is None else [keys] if isinstance(keys, str) else list(keys)


def separate(output: Any, keys: Sequence[str]) -> tuple[Any, Any]:
    """The data and the hidden states of a dict, or of each in a list. A failure is both."""
    if isinstance(output, list):
        pairs = [separate(one, keys) for one in output]
        return [data for data, _ in pairs], [states for _, states in pairs]
    if not isinstance(output, Mapping):
        if is_failure(output):
            return output, output
        raise ShapeError(
            f"With hidden={list(keys)}, the function must return a dict with those keys beside "
            f"the data; it returned {type(output).__name__}."
        )
    if not set(keys) < set(output):
        raise ShapeError(
            f"hidden={list(keys)} must name some of the function's outputs {list(output)}, and "
            "leave the others as data."
        )
    return {k: v for k, v in output.items() if k not in keys}, {k: output[k] for k in keys}
