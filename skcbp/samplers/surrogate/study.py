"""From raw simulations to an answer: in rounds for one observation, or from a table for many."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from sklearn.utils import get_tags

from skcbp.core.data.summary import FittedSummary, SummaryLearner, is_local
from skcbp.core.priors.prior import Prior
from skcbp.core.seeds import resolve_seed, stream
from skcbp.core.simulators.simulator import finite_rows, report_failures
from skcbp.core.typing import Floats
from skcbp.core.workers.batches import one_blas_thread
from skcbp.samplers.checks.design import is_focused
from skcbp.samplers.checks.self_checks import Check
from skcbp.samplers.surrogate.approximation import Approximation, Fit
from skcbp.samplers.surrogate.checks import Checker, mixing, narrowing, probes, widened
from skcbp.samplers.surrogate.ensemble import Training
from skcbp.samplers.surrogate.model import Likelihood, Setup, Surrogate
from skcbp.samplers.surrogate.rounds import Progress
from skcbp.samplers.surrogate.sampling import powered, sample_everywhere
from skcbp.samplers.surrogate.table import Atoms, Table

_MAX_ROUND = 200_000  # simulations, so that a budget left to ``max_time`` is not planned at once


@dataclass(frozen=True)
class Answer:
    """Weighted draws, how they were made, and the checks of them."""

    params: Floats
    weights: Floats
    description: str
    checks: list[Check]


def least_rows(prior: Prior) -> int:
    """The fewest simulations from which to fit even a linear model, and test it."""
    return 10 + 3 * len(prior.names)


def sees_parameters(steps: Sequence[Any]) -> bool:
    """Whether a summary is fitted to the parameters. It flatters its own rows, which must go."""
    tagged = (step for step in steps if hasattr(step, "__sklearn_tags__"))
    return any(get_tags(step).target_tags.required for step in tagged) or any(map(is_local, steps))


class Study:
    """What the simulations so far say about one observation."""

    def __init__(
        self,
        setup: Setup,
        observed: Floats,
        learn_summary: Callable[[Floats, Floats], SummaryLearner],
        spends_pilot: bool,
        training: Training,
    ) -> None:
        self.setup, self.observed, self.training = setup, observed, training
        self._learn_summary, self._spends_pilot = learn_summary, spends_pilot
        self._summary: FittedSummary | None = None
        self._n_pilot = 0

    def plan(self, progress: Progress, budget: int, n_rounds: int) -> Progress:
        """Begin the next round; from the prior, while there is too little to learn from."""
        prior, done = self.setup.prior, progress.n_done
        n = min(-(-budget // n_rounds), budget - done, _MAX_ROUND)
        if done and (table := self.table(progress)).usable.sum() >= least_rows(prior):
            with one_blas_thread():
                return progress.plan(*self._approximation(table).propose(n))
        rng = stream(self.training.seed, 0, done)
        return progress.plan(prior.sample(n, rng), np.zeros(n, bool))

    def answer(self, progress: Progress, n_draws: int) -> Answer:
        """The posterior from all the simulations."""
        table = self.table(progress)
        require_rows(table, self.setup.prior, "Raise max_simulations or max_time")
        if self._spends_pilot and table.usable[self._n_pilot :].sum() >= self._n_pilot:
            table = table[self._n_pilot :]
        with one_blas_thread():
            answer = local_answer(self._approximation(table), n_draws)
        check = narrowing(progress.latest, answer.params, answer.weights)
        return replace(answer, checks=[*answer.checks, check])

    def table(self, progress: Progress) -> Table:
        """The simulations, summarised. The summary is fitted on the first rounds that suffice."""
        data, n = progress.data, progress.n_done
        usable, params = finite_rows(data), progress.params[:n]
        for end in (*progress.starts[1:], n):
            pilot = np.flatnonzero(usable[:end])
            if self._summary is None and len(pilot) >= least_rows(self.setup.prior):
                learner = self._learn_summary(data[pilot], params[pilot])
                self._summary, self._n_pilot = learner.fit(self.observed)[0], end
                self._target = self._summary.of_observed(self.observed)
        if self._summary is not None:
            data = summarised(self._summary, data, self._target.size)
        return Table(params, data)

    def _approximation(self, table: Table) -> Approximation:
        seed = resolve_seed(stream(self.training.seed, 2, len(table)))
        return Approximation.of(self.setup, table, self._target, replace(self.training, seed=seed))


class ReadyTable:
    """A surrogate for the whole prior. What depends on the observation is learned for each."""

    def __init__(
        self, setup: Setup, learner: SummaryLearner, X: Floats, y: Floats, training: Training
    ) -> None:
        self.setup, self.learner, self.training = setup, learner, training
        self.fits: list[tuple[Surrogate, Table, Checker]] = []  # to all rows, and without atoms
        if not (inside := setup.prior.contains(y)).all():
            raise ValueError(
                f"{(~inside).sum()} rows of y lie outside the prior of {setup.prior.names}. Check "
                "the order of the columns, or leave those rows out."
            )
        self.table = Table(y, X)
        if not learner.is_local:
            summaries = summarised(learner.shared, X, learner.shared(X[:1]).shape[1])
            self.table = replace(self.table, summaries=summaries)
            report_failures(int((~self.table.usable).sum()), len(X))
        require_rows(self.table, setup.prior, "Give a larger table")
        # One fit to a focused table must serve a few far rows and many near ones, and is blurred.
        if not (learner.is_local or training.kind == "gp" or is_focused(setup.prior, y)):
            self.atoms = Atoms.of(self.table)
            tables = [self.table, self.atoms.removed_from(self.table)]
            for table in tables[: 1 if np.isnan(self.atoms.values).all() else 2]:
                surrogate = Surrogate.fit(table, *setup.views(table), training)
                self.fits.append((surrogate, table, Checker(surrogate, table, table)))

    def answer(self, observed: Floats, n_draws: int) -> Answer:
        """The posterior for one data set."""
        table, summary = self.table, self.learner.shared
        if self.learner.is_local:
            summary = self.learner.fit(observed)[0]
            width = summary.of_observed(observed).size
            table = replace(table, summaries=summarised(summary, table.summaries, width))
        target = summary.of_observed(observed)
        if not self.fits:
            return local_answer(Approximation.of(self.setup, table, target, self.training), n_draws)
        surrogate, table, checker = self.fits[self.atoms.are_absent_from(target)]
        likelihood, rng = surrogate.likelihood(target), stream(self.training.seed, 5)
        hints = surrogate.nearest(table, target)
        draws = sample_everywhere(powered(self.setup.prior, likelihood), hints, rng)
        fit = Fit(surrogate, table, likelihood, draws)
        return _checked(self.setup, fit, checker, target, likelihood, n_draws, rng)


def local_answer(approximation: Approximation, n_draws: int) -> Answer:
    """The posterior from a surrogate that is fitted where that posterior lies."""
    fit, rng = approximation.final(), stream(approximation.training.seed, 5)
    checker = Checker(fit.surrogate, approximation.table, fit.table)
    setup, observed, wide = approximation.setup, approximation.observed, approximation.search
    return _checked(setup, fit, checker, observed, wide.likelihood, n_draws, rng)


def summarised(summary: FittedSummary, data: Floats, width: int) -> Floats:
    """The summaries of each row; NaN where the simulation or the summary failed."""
    summaries = np.full((len(data), width), np.nan)
    rows, values = summary.of_usable(data, finite_rows(data), width)
    summaries[rows] = values
    return summaries


def require_rows(table: Table, prior: Prior, remedy: str) -> None:
    """Raise unless enough simulations succeeded."""
    if not (n_usable := int(table.usable.sum())):
        report_failures(len(table), len(table))
    if n_usable < least_rows(prior):
        raise ValueError(
            f"A surrogate needs at least {least_rows(prior)} simulations that succeed, and has "
            f"{n_usable} of {len(table)}. {remedy}, or fix the simulator if many failed."
        )


def _checked(
    setup: Setup,
    fit: Fit,
    checker: Checker,
    observed: Floats,
    global_likelihood: Likelihood,
    n_draws: int,
    rng: np.random.Generator,
) -> Answer:
    """The fit's posterior if the simulations support it, and else one as wide as they bear."""
    names = setup.names or [f"summary {j}" for j in range(observed.size)]
    some = probes(fit.draws, rng)
    vital, checks = (
        checker.unsupported(observed, some, names),
        checker.doubtful(observed, some, names),
    )
    if not all(check.passed for check in vital):
        params, weights = widened(setup.prior, global_likelihood, n_draws, rng)
        return Answer(params, weights, f"{fit.surrogate}, widened", vital + checks)
    draws = fit.draw(n_draws, rng)
    checks = [*vital, *checks, mixing(draws, n_draws)]
    return Answer(draws.params, draws.weights, str(fit.surrogate), checks)
