"""The two simulated trajectories that are printed in the papers, and measles outbreaks."""

from importlib.resources import files

import numpy as np

from skcbp.branching import Outbreaks, Trajectory
from skcbp.branching.data.layout import SCHEMES

__all__ = ["load_family_tree", "load_geometric_binomial", "load_grizzly", "load_measles_outbreaks"]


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


def load_measles_outbreaks() -> Outbreaks:
    """Load the sizes of 165 chains of measles transmission in the United States, 1997 to 1999.

    They are from Gay et al. (2004), as tabulated in the public-domain R package nbbp
    of the US Centers for Disease Control and Prevention.
    """
    sizes, frequencies = _table("measles_outbreaks.csv").T
    return Outbreaks(np.repeat(sizes, frequencies.astype(int)))


def _table(name: str) -> np.ndarray:
    lines = files(__name__).joinpath(name).read_text(encoding="utf-8").splitlines()
    return np.genfromtxt(lines, delimiter=",", skip_header=1)


def load_grizzly() -> Trajectory:
    """Load the yearly index of adult female grizzly bears in Yellowstone, from 1959 to 1987.

    Each value is a three-year sum of females seen with cubs (Dennis, Munholland and Scott, 1991,
    as given in the R package extr, under the BSD-2-Clause licence).
    """
    years, counts = _table("grizzly.csv").T
    return Trajectory(counts, times=years.astype(int))


def _load(name: str, observe: str, schemes: tuple[str, ...]) -> Trajectory:
    if observe not in schemes:
        raise ValueError(f"observe must be one of {schemes} for this data set; got {observe!r}.")
    table = _table(name)
    progenitors = table[:-1, 2]
    if observe == "last_progenitors":
        progenitors[:-1] = np.nan
    return Trajectory(
        table[:, 1],
        None if observe == "sizes" else progenitors,
        table[:-1, 3:] if observe == "tree" else None,
    )
