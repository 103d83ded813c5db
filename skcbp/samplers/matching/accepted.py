"""What rejection and SMC have in common: a weighted set of simulations near the observation."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

from skcbp.core.base import Inference, PosteriorEstimator
from skcbp.core.posterior import Posterior
from skcbp.core.typing import Floats, Indices, Mask
from skcbp.samplers.checks.misfit import stalled
from skcbp.samplers.checks.second_opinion import SecondOpinion
from skcbp.samplers.checks.self_checks import Check, collapse, report, tabulate, with_remedy_for


@dataclass(frozen=True)
class Accepted:
    """Accepted simulations, and the fitted attributes of the run that made them."""

    params: Floats
    weights: Floats
    data: Floats
    summaries: Floats
    distances: Floats
    observed_summary: Floats
    n_simulations: int
    attributes: dict[str, Any]
    checks: tuple[Check, ...] = ()  # not yet reported
    unadjusted_checks: tuple[Check, ...] = ()  # those that an adjustment makes void
    pool: "Pool | None" = None
    outcomes: tuple[Floats, Mask] | None = None  # parameters, and whether each simulation failed
    reference: tuple[Floats, Floats] | None = None  # summaries and parameters, from the prior

    def take(self, rows: Mask) -> Self:
        """Only these rows."""
        names = ("params", "weights", "data", "summaries", "distances")
        return replace(self, **{name: getattr(self, name)[rows] for name in names})


@dataclass(frozen=True)
class Pool:
    """More rows than were accepted, for a regression.

    Their weights may be very uneven. They are the product of even ones, which lead to a *working
    prior* that resembles the proposals, and of a ratio that can be applied after the adjustment.
    """

    accepted: Accepted
    log_ratio: Callable[[Floats], Floats]  # of parameters: the prior over the working prior
    working_weights: Floats
    second_opinion: Callable[[], SecondOpinion | None] | None = None


class DistanceSampler(PosteriorEstimator):
    """Base of the samplers whose output a regression can adjust. A subclass gives ``_sample``."""

    def _sample(self, observed: Floats, *, fitting: bool) -> Accepted:
        raise NotImplementedError

    def _expect(self, n_rows: int) -> None:
        """Prepare to be asked about so many observations."""

    def _blocks(self) -> list[Indices]:
        return [block.columns for block in self._layout.blocks]

    def _accept(self, observed: Floats, *, fitting: bool) -> Accepted:
        return with_stall_check(self._sample(observed, fitting=fitting))

    def _infer(self, observed: Floats, *, fitting: bool) -> Inference:
        return self._conclude(self._accept(observed, fitting=fitting))

    def _conclude(self, accepted: Accepted, *, warn: bool = True) -> Inference:
        found = (*accepted.checks, *accepted.unadjusted_checks, collapse(accepted.weights))
        checks = with_remedy_for(accepted.params.shape[1], found)
        attributes = {"distances_": accepted.distances, "n_simulations_": accepted.n_simulations}
        attributes["summary_"] = describe_summary(accepted.attributes["summary_steps_"])
        attributes["diagnostics_"] = report(checks) if warn else tabulate(checks)
        posterior = self._posterior(accepted.params, accepted.weights, accepted.n_simulations)
        return posterior, attributes | accepted.attributes

    def _posterior(self, params: Floats, weights: Floats, n_simulations: int) -> Posterior:
        if (simulator := self._model()) is None:
            return Posterior(params, weights, self.parameter_names_, n_simulations=n_simulations)
        return Posterior.from_simulator(simulator, params, weights, n_simulations=n_simulations)


def with_stall_check(accepted: Accepted) -> Accepted:
    """Add the check of whether any simulation came close."""
    target = accepted.observed_summary
    check = stalled(accepted.summaries, target, accepted.distances, accepted.reference)
    return replace(accepted, checks=(*accepted.checks, check))


def describe_summary(steps: Sequence[Any]) -> str:
    """Given summary steps, in words."""
    names = [
        getattr(step, "description_", None) or getattr(step, "__name__", type(step).__name__)
        for step in steps
    ]
    return ", then ".join(names) or "the raw data"
