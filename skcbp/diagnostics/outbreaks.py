"""A posterior predictive check of outbreak sizes or family sizes, from their exact law."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy.special import kl_div, xlog1py

from skcbp.branching import CBP, FamilySizes, Outbreaks
from skcbp.branching.data.outbreaks import index_cases_of
from skcbp.branching.laws.outbreaks import check_laws, offspring_and_detection
from skcbp.branching.likelihood.final_sizes import SizeLaw
from skcbp.core.checks import check_count
from skcbp.core.posterior import Posterior
from skcbp.core.seeds import as_generator
from skcbp.core.typing import Floats, RandomState

# Classes of size widen, so that each holds some outbreaks however long the tail.
_EDGES = np.append([0.0, 1, 2, 3, 4, 5, 7], np.outer(10.0 ** np.arange(1, 10), [1, 2, 5]))


@dataclass(frozen=True, eq=False)
class OutbreakCheck:
    """Observed sizes, beside those that the posterior expects.

    Attributes
    ----------
    table : DataFrame
        For each class of size the ``observed`` and the ``expected`` number, and the central 95%
        of the replicated ones, ``low`` to ``high``. A censored size is shared among the classes
        that it may have reached.
    tail_probability : float
        The chance that replicated data lie further from the expected numbers, by deviance.
    largest : float
        The largest size that is not censored; NaN if all are.
    largest_tail_probability : float
        The chance that the largest of the replicated sizes is at least as large.
    is_families : bool
    """

    table: pd.DataFrame
    tail_probability: float
    largest: float
    largest_tail_probability: float
    is_families: bool


def check_outbreaks(
    model: CBP,
    posterior: Posterior,
    data: Outbreaks | FamilySizes,
    *,
    n_draws: int = 1_000,
    random_state: RandomState = None,
) -> OutbreakCheck:
    """Compare the sizes with those that the fitted model gives.

    A small tail probability shows a law of the wrong shape, or an outbreak unlike the others.
    The data are used twice, so the check is lenient.

    Parameters
    ----------
    model : CBP
    posterior : Posterior
    data : Outbreaks or FamilySizes
    n_draws : int, default=1000
    random_state : int, Generator, RandomState or None

    Returns
    -------
    OutbreakCheck
    """
    if not isinstance(data, Outbreaks | FamilySizes):
        raise TypeError(f"data must be one Outbreaks or FamilySizes; got {data!r}.")
    check_laws(model, type(data))
    rng, n_draws = as_generator(random_state), check_count(n_draws, "n_draws")
    own, detection = offspring_and_detection(model, posterior.sample(n_draws, random_state=rng))
    index_cases, ended = index_cases_of(data), ~data.censored
    least = np.maximum(data.min_size, index_cases if detection is None else 0).min()
    edges = np.append(least, _EDGES[(least < _EDGES) & (data.sizes.max() >= _EDGES)])
    if len(edges) == 1:
        edges = np.append(edges, data.sizes.max() + 1)
    largest = data.sizes[ended].max() if ended.any() else np.nan

    counted = np.histogram(data.sizes[ended], np.append(edges, np.inf))[0]
    observed = np.tile(counted, (n_draws, 1))
    expected, replicated = np.zeros((2, *observed.shape))
    log_all_smaller = np.zeros(n_draws)
    for start in np.unique(index_cases):
        law, chosen = SizeLaw(model.laws[0], own, start, detection), index_cases == start
        floors, censored = data.min_size[chosen], data.sizes[chosen & data.censored]
        bounds = np.unique(np.concatenate([edges, floors, censored, [np.nan_to_num(largest)]]))
        log_at_least = law.log_at_least(bounds)
        for floor, n in zip(*np.unique(floors, return_counts=True), strict=True):
            shares = _shares(log_at_least, bounds, floor, edges)
            expected += n * shares
            replicated += rng.multinomial(n, shares)
            beyond = _shares(log_at_least, bounds, floor, np.nan_to_num([largest]))
            log_all_smaller += xlog1py(n, -beyond[:, 0])
        for size, n in zip(*np.unique(censored, return_counts=True), strict=True):
            observed += rng.multinomial(n, _shares(log_at_least, bounds, size, edges))

    distance, replicated_distance = (
        kl_div(x, expected).sum(axis=1) for x in (observed, replicated)
    )
    low, high = np.quantile(replicated, [0.025, 0.975], axis=0, method="nearest")
    table = pd.DataFrame(
        {"observed": observed.mean(0), "expected": expected.mean(0), "low": low, "high": high},
        index=pd.Index(_labels(edges), name="size"),
    )
    return OutbreakCheck(
        table,
        (1 + int(np.sum(replicated_distance >= distance))) / (1 + n_draws),
        float(largest),
        float(np.mean(-np.expm1(log_all_smaller))) if ended.any() else np.nan,
        isinstance(data, FamilySizes),
    )


def _shares(log_at_least: Floats, bounds: Floats, floor: float, edges: Floats) -> Floats:
    """The chance of each class, the last without an end, among sizes of ``floor`` or more."""
    logs = log_at_least[:, np.searchsorted(bounds, np.maximum(edges, floor))]
    logs = np.minimum.accumulate(logs - log_at_least[:, bounds == floor], axis=1)  # of rounding
    return np.abs(np.diff(np.exp(np.minimum(logs, 0)), append=0))


def _labels(edges: Floats) -> list[str]:
    closed = [f"{a:.0f}" if b == a + 1 else f"{a:.0f}-{b - 1:.0f}" for a, b in pairwise(edges)]
    return [*closed, f"{edges[-1]:.0f}+"]
