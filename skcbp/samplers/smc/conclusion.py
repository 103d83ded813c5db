"""What a finished run hands on: the rows for a regression, and its self-checks."""

from dataclasses import replace
from functools import partial

import numpy as np

from skcbp.core.seeds import stream
from skcbp.core.simulators.slips import NO_NOISE
from skcbp.core.stats.weights import normalize_log_weights
from skcbp.core.typing import Floats, Indices
from skcbp.core.workers.batches import one_blas_thread
from skcbp.core.workers.supervision import current_supervisor
from skcbp.samplers.adjustment import regression
from skcbp.samplers.checks import misfit, self_checks, shape
from skcbp.samplers.checks.second_opinion import SecondOpinion
from skcbp.samplers.checks.self_checks import Check
from skcbp.samplers.matching.accepted import Accepted, Pool
from skcbp.samplers.matching.edges import tied_at_edges
from skcbp.samplers.smc.generation import Problem
from skcbp.samplers.smc.state import Search, State
from skcbp.summaries.automatic import Candidates, FeatureBank, Variates

_POOL_ROWS, _POOL_ROWS_PER_PARAMETER = 1_000, 100  # These leave a Monte Carlo error near 0.04 sds.
_FEW_PARAMETERS = 3  # With more, the weights grow uneven, and a smaller share of the rows counts.
_AMPLE_POOLS = 3  # With more near rows, a pool is narrow enough for its regression to be trusted.
_LEAST_WEIGHT = 1e-100  # so that any subset of the rows has some
_CHECKED_ROWS, _LEAST_CHECKED, _CHECKED_VALUES = 1_000, 200, 2**20


def _regression_pool(problem: Problem, state: State, accepted: Accepted) -> Pool | None:
    """The rows that a regression may use, while the run has a table of all its simulations."""
    search = state.search
    if search is None or search.table is None or not accepted.distances.any():
        return None
    assert search.order is not None and search.summaries is not None
    d = len(search.estimates[0].mean)
    wanted = _POOL_ROWS + int(_POOL_ROWS_PER_PARAMETER * d * max(d / _FEW_PARAMETERS, 1))
    rows = search.order[: max(search.n_near, state.n_particles)]
    offsets = search.summaries[rows] - accepted.observed_summary
    rows = rows[tied_at_edges(offsets, np.ones(len(rows)))][: max(wanted, state.n_particles)]
    near, summaries = search.table[rows], search.summaries[rows]
    log_ratios = problem.log_ratio(state.past, near.free, near.params)
    distances = state.region[-1].distances(summaries, accepted.observed_summary)
    weights = normalize_log_weights(log_ratios) + _LEAST_WEIGHT
    wider = replace(
        accepted,
        params=near.params,
        weights=weights,
        data=near.data,
        summaries=summaries,
        distances=distances,
    )

    rough = None if state.past[-1][0] is None else search.estimates[-2]  # behind the last proposal

    def log_ratio(params: Floats) -> Floats:
        free = problem.support.to_free(params)
        log_prior = problem.log_prior(free, params)
        if rough is None:
            return np.where(log_prior > -np.inf, 0.0, -np.inf)
        return rough.log_working_ratio(free, log_prior)

    working = normalize_log_weights(log_ratios - log_ratio(near.params)) + _LEAST_WEIGHT
    second_opinion = None
    if search.variates is not None and search.n_near <= _AMPLE_POOLS * wanted:
        second_opinion = partial(_second_opinion, problem, state, accepted.observed_summary)
    return Pool(wider, log_ratio, working, second_opinion)


def _second_opinion(problem: Problem, state: State, target: Floats) -> SecondOpinion | None:
    """From the first learned summaries, which estimate the parameters and so are about normal."""
    search = state.search
    assert search and search.table and search.order is not None and search.summaries is not None
    table, is_near = search.table[search.order], np.arange(len(search.order)) < search.n_near
    offsets = (search.summaries[search.order] - target)[:, :-1][:, : table.free.shape[1]]
    log_ratios = problem.log_ratio(state.past, table.free, table.params)
    return SecondOpinion.fit(table.params, table.free, offsets, log_ratios, is_near)


def is_deterministic() -> bool:
    """Whether this fit has found, and has warned, that its simulator has no noise."""
    return (
        supervisor := current_supervisor()
    ) is not None and NO_NOISE in supervisor.findings.slips


def with_checks(
    accepted: Accepted,
    problem: Problem,
    state: State,
    observed: Floats,
    blocks: list[Indices] | None,
    learned: Variates | None,
    *,
    is_automatic: bool,
) -> Accepted:
    """Add the pool and the self-checks. ``is_automatic`` says that the user chose no summary."""
    pool, search = _regression_pool(problem, state, accepted), state.search
    near = accepted if pool is None else pool.accepted
    nearest = accepted.params[np.argsort(accepted.distances)[:_CHECKED_ROWS]]
    if search is not None and search.table is not None and len(search.estimates) > 1:
        # The simulations may not have got as far as the regression points.
        nearest = problem.support.from_free(search.estimates[-1].means)
        nearest = nearest if problem.simulator.prior.contains(nearest).all() else accepted.params
    checks = [misfit.prior_conflict(problem.simulator.prior, nearest, stream(problem.seed, 5))]
    if search is not None:
        checks += _search_checks(search)
    if learned is not None and pool is not None:
        checks.append(self_checks.summary_precision(learned.error))
    unadjusted = []
    with one_blas_thread():
        is_summarised = learned is not None or problem.summary.steps
        if is_automatic and is_summarised and not (search and search.noise):
            checks += _data_checks(problem, search, near, observed, blocks)
        if is_automatic and pool is None:
            weights = regression.local_weights(near.weights, near.distances)
            target, d = near.observed_summary, near.params.shape[1]
            checks.append(self_checks.lopsidedness(near.summaries, target, weights, d))
        if is_automatic:
            free = problem.support.to_free(accepted.params)
            unadjusted.append(self_checks.tolerance(accepted.summaries, free, accepted.weights))
    if is_deterministic():  # Such a posterior narrows without end.
        checks, unadjusted = [check for check in checks if check.doubt is self_checks.MISFIT], []
    return replace(
        accepted,
        pool=pool,
        checks=tuple(checks),
        unadjusted_checks=tuple(unadjusted),
    )


def _search_checks(search: Search) -> list[Check]:
    checks = []
    if search.noise is not None and search.noise.is_missing:
        cause = (
            "the simulations have no noise, and the data do. Normal noise of sd "
            f"{search.noise.sd:.3g} stood in for it"
        )
        checks.append(Check("missing_noise", search.noise.sd, 0, self_checks.MISFIT, cause))
    if search.table is not None and len(search.estimates) > 2:
        earlier, latest = search.estimates[-2:]
        checks.append(self_checks.narrowing(earlier.spreads, latest.spreads))
        checks.append(self_checks.drift(earlier.mean, latest.mean, latest.spreads, search.n_near))
    return checks


def _data_checks(
    problem: Problem,
    search: Search | None,
    near: Accepted,
    observed: Floats,
    blocks: list[Indices] | None,
) -> list[Check]:
    """Look at all the features of the nearest raw data sets, not only those of the summary."""
    n = min(_CHECKED_ROWS, max(_CHECKED_VALUES // observed.size, _LEAST_CHECKED))
    rows = np.argsort(near.distances, kind="stable")[:n]
    data, free = near.data[rows], problem.support.to_free(near.params[rows])
    bank = (search and search.bank) or FeatureBank.fit(data, free, observed, blocks)
    if search and search.bank and search.table is not None and search.order is not None:
        features = search.table.summaries[search.order[rows]]
    else:
        features = bank(data)
    bank = replace(bank, is_one_sample=False)  # Curves are tried even where columns seemed alike.
    candidates = Candidates.fit(bank, data, features, free, np.arange(len(data)))
    return [
        misfit.outlying(candidates, observed),
        misfit.unlike_in_order(data, observed),
        self_checks.unused_information(candidates, near.summaries[rows], free),
        _shape_check(problem, search, near),
    ]


def _shape_check(problem: Problem, search: Search | None, near: Accepted) -> Check:
    """It needs many rows, so in a search it looks beyond the pool."""
    if search is None or search.table is None or search.order is None or search.summaries is None:
        rows = np.argsort(near.distances, kind="stable")[: shape.MAX_ROWS]
        data, summaries, params = near.data, near.summaries, near.params
    else:
        rows = search.order[: min(search.n_near, shape.MAX_ROWS)]
        data, summaries, params = search.table.data, search.summaries, search.table.params
    return shape.unused_shape(data[rows], summaries[rows], problem.support.to_free(params[rows]))
