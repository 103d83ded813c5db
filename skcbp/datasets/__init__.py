"""The two simulated trajectories that are printed in the papers."""

from importlib.resources import files

import numpy as np

from skcbp.branching import Trajectory
from skcbp.branching.data.layout import SCHEMES

__all__ = ["load_family_tree", "load_geometric_binomial"]


def load_geometric_binomial(observe: str = "last_progenitors") -> Trajectory:
    """Load 30 generations with geometric offspring and binomial control.

    This is Table 3 of González, Martínez, Minuesa and del Puerto (2019), simulated with θ = 0.6,
    γ = 0.75 and ``size=log_immigration``.

    Parameters
    ----------
    observe : {"sizes", "last_progenitors", "progenitors"}, default="last_progenitors"
        How much of the record to return.
    """
    return _load("geometric_binomial.csv", observe, SCHEMES[:3])


def load_family_tree(observe: str = "tree") -> Trajectory:
    """Load 30 generations of a family tree with 0 to 3 children per parent and binomial control.

    This is the simulated example of González, Minuesa and del Puerto (2016).

    Parameters
    ----------
    observe : {"sizes", "last_progenitors", "progenitors", "tree"}, default="tree"
        How much of the record to return.
    """
    return _load("family_tree.csv", observe, SCHEMES)


def _load(name: str, observe: str, schemes: tuple[str, ...]) -> Trajectory:
    if observe not in schemes:
        raise ValueError(f"observe must be one of {schemes} for this data set; got {observe!r}.")
    lines = files(__name__).joinpath(name).read_text(encoding="utf-8").splitlines()
    table = np.genfromtxt(lines, delimiter=",", skip_header=1)
    progenitors = table[:-1, 2]
    if observe == "last_progenitors":
        progenitors[:-1] = np.nan
    return Trajectory(
        table[:, 1],
        None if observe == "sizes" else progenitors,
        table[:-1, 3:] if observe == "tree" else None,
    )
