"""Cut a population into the stretches with known sizes, and those that need the filter."""

from typing import NamedTuple

import numpy as np

from skcbp.branching.data.inputs import step_ends, with_whole_individuals
from skcbp.branching.data.trajectory import Trajectory
from skcbp.branching.laws.process import Laws


class Piece(NamedTuple):
    """The generations from ``start`` on. Neighbouring pieces share a known size."""

    start: int
    data: Trajectory
    is_filtered: bool


def cut(laws: Laws, data: Trajectory) -> list[Piece]:
    """Return the pieces from the first count on. Classical laws need the filter only in gaps."""
    first = int(np.argmax(np.isfinite(data.sizes)))
    is_plain = laws.is_classical and not data.is_index
    if first == 0 and not is_plain:
        return [Piece(0, data, True)]
    data = with_whole_individuals(data)
    is_filtered = ~(np.isfinite(np.add(*step_ends(data, laws.timing))) & is_plain)[first:]
    ends = first + np.flatnonzero(np.diff(is_filtered)) + 1
    return [
        Piece(start, data.between(start, stop), bool(is_filtered[start - first]))
        for start, stop in zip([first, *ends], [*ends, data.n_generations], strict=True)
        if stop > start
    ]
