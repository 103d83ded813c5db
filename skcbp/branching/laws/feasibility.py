"""Whether a model could have produced a trajectory."""

import numpy as np

from skcbp.branching.data.counts import EXACT_BELOW
from skcbp.branching.data.inputs import step_ends
from skcbp.branching.data.trajectory import Trajectory
from skcbp.branching.laws.process import Laws
from skcbp.core.remedies import either, option


def check_possible(laws: Laws, data: Trajectory) -> None:
    """Raise a ValueError at the first step that no value of the parameters allows."""
    if laws.counting is not None or data.is_index:
        return  # a count may be far from the size
    offspring, control, is_closed = laws.offspring, laws.control, laws.immigration is None
    sizes, next_sizes = step_ends(data, laws.timing)
    n, known = data.n_generations, ~np.isnan(sizes)
    if (is_short := next_sizes < 0).any():
        raise ValueError(
            f"More were added in {data.place(int(np.argmax(is_short)))} than the next count holds, "
            f"which {option('timing', 'after')} rules out. Check their unit, or leave that out."
        )
    fewest, most = np.zeros(n), np.full(n, np.inf)
    if control._fits_sampler("min_progenitors"):
        fewest[known] = control.min_progenitors(sizes[known])
    if is_bounded := control._fits_sampler("max_progenitors"):
        most[known] = control.max_progenitors(sizes[known])
    progenitors = np.full(n, np.nan) if data.progenitors is None else data.progenitors
    per_parent = offspring.max_children() if offspring._fits_sampler("max_children") else np.inf
    per_parent = per_parent if laws.is_classical else np.inf
    offspring_name, control_name = type(offspring).__name__, type(control).__name__
    left = "" if data.removed is None else " after removals (check their unit)"

    is_extinct = False  # which is known inside a gap too
    for step, (parents, children) in enumerate(zip(progenitors, next_sizes, strict=True)):
        size = 0.0 if is_extinct else sizes[step]
        if size == 0 and is_bounded and not known[step]:
            most[step] = control.max_progenitors(np.zeros(1))[0]
        if _exceeds(parents, most[step]):
            raise ValueError(
                f"There are {parents:.15g} progenitors in {data.place(step)}, but {control_name} "
                f"allows at most {most[step]:.15g} in a population of {size:.15g}. Check the "
                "counts, or choose a control law or size function that allows immigration."
            )
        if _exceeds(fewest[step], parents):
            raise ValueError(
                f"There are {parents:.15g} progenitors in {data.place(step)}, but {control_name} "
                f"needs at least {fewest[step]:.15g} in a population of {size:.15g}. Choose a "
                "random control law, such as BinomialControl."
            )
        limit = most[step] if np.isnan(parents) else parents
        if limit == 0 and children > 0 and is_closed:
            if parents == 0:
                cause = "has no progenitors. Check the counts"
            else:
                cause = (
                    f"has size {size:.15g}{left}, from which {control_name} allows no progenitors. "
                    "Growth from there needs immigration: immigration=PoissonImmigration(), or a "
                    "size function that is positive there"
                )
            raise ValueError(
                f"There are {children:.15g} children without parents in {data.place(step + 1)}: "
                f"{data.place(step)} {cause}."
            )
        if limit > 0 and _exceeds(children, limit * per_parent):
            raise ValueError(
                f"The size in {data.place(step + 1)} is {children:.15g}, but at most {limit:.15g} "
                f"progenitors in {data.place(step)} have at most {per_parent:g} children each "
                f"under {offspring_name}. {allow_more_children()}, or use an unbounded law."
            )
        if data.tree is not None and per_parent < np.inf:
            families, width = data.tree[step], int(per_parent) + 1
            unlisted = len(families) >= width and _exceeds(parents, families.sum())
            if unlisted or (families[width:] > 0).any():
                raise ValueError(
                    f"Some parents in {data.place(step)} have more than the {per_parent:g} "
                    f"children that {offspring_name} allows. {allow_more_children()}."
                )
        is_extinct = limit == 0 and is_closed and data.added is None


def allow_more_children() -> str:
    """The remedy for a family that is too large for its law."""
    return either("Raise max_offspring or n_trials", "Raise the number in --offspring LAW:N")


def _exceeds(count: float, limit: float) -> bool:
    """Compare counts, allowing for rounding in huge ones. NaN exceeds nothing."""
    return count > (limit * (1 + 1e-9) if limit > EXACT_BELOW else limit)
