"""Each parameter's marginal from a summary of its own (Zhou and Fukumizu, 2018, section 2.3)."""

from collections.abc import Iterable, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import clone
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from skcbp.core.base import PosteriorEstimator
from skcbp.core.posterior import Posterior
from skcbp.core.seeds import stream, with_params
from skcbp.core.stats.weights import systematic_resample
from skcbp.core.typing import Floats
from skcbp.core.workers.supervision import supervised

_RESAMPLING_FACTOR = 10  # so that resampling adds little to the error of the weighted draws


class MarginalABC(PosteriorEstimator):
    """Run a sampler once per parameter, with its learned summary focused on that parameter.

    One parameter needs fewer summaries than all together, so its marginal is often sharper.
    **The dependence between parameters is lost.** The posterior pairs the marginals at random:
    its correlations are noise, a pair may break a constraint of the prior, and it reports no
    derived quantities. Do not use it for predictions.

    Parameters
    ----------
    sampler : RejectionABC, SMCABC or RegressionAdjustedABC
        Its ``summary``, or an earlier step of `skcbp.make_pipeline`, must have a ``target``
        parameter, as `LGKDRSummary` and `SemiAutomaticSummary` do.

    Attributes
    ----------
    samplers_ : dict of str to estimator
        The fitted sampler of each parameter.
    posterior_ : Posterior
        Its ``ess`` is the least of the runs', and its ``n_simulations`` their total; a table
        counts once.

    Examples
    --------
    >>> from skcbp import LGKDRSummary, RejectionABC
    >>> rng = np.random.default_rng(0)
    >>> y = rng.normal(size=(3000, 2))
    >>> X = np.hstack([y, np.zeros((3000, 4))]) + 0.1 * rng.normal(size=(3000, 6))
    >>> marginal = MarginalABC(RejectionABC(summary=LGKDRSummary(1), random_state=0)).fit(X, y)
    >>> marginal.predict([[1.0, -1.0, 0, 0, 0, 0]]).round()
    array([[ 1., -1.]])
    """

    def __init__(self, sampler: Any) -> None:
        self.sampler = sampler

    def _check_settings(self) -> None:
        if not (isinstance(self.sampler, PosteriorEstimator) and self.sampler._takes_earlier_steps):
            raise TypeError(
                f"sampler must be an ABC sampler that takes a summary, got {self.sampler!r}. Give "
                "transforms to it as summary=, or put them before MarginalABC in make_pipeline."
            )

    def _model(self) -> Any:
        return self.sampler._model()

    @property
    def _takes_earlier_steps(self) -> bool:
        return True

    @supervised
    def _fit(self, X: Any, y: ArrayLike | None, earlier_steps: Sequence[Any] = ()) -> Self:
        self._start_fit()
        if not any(map(_target_settings, [self.sampler, *earlier_steps])):
            raise ValueError(
                "No summary has a target parameter, so every run would be the same. Give the "
                "sampler summary=LGKDRSummary(...), or use skcbp.make_pipeline in place of "
                "scikit-learn's."
            )

        def run(column: int) -> Any:
            steps = [_focused(step, column) for step in earlier_steps]
            return _focused(self.sampler, column)._fit(X, y, steps)

        first = run(0)
        self._copy_layout(first)
        self.samplers_ = {
            name: run(column) if column else first
            for column, name in enumerate(self.parameter_names_)
        }
        self._shares_table = y is not None and not getattr(first, "sampler_", first)._simulates
        if y is None:
            runs = [sampler.posterior_ for sampler in self.samplers_.values()]
            self._record(first.observed_, self._join(runs), {})
        self._is_fitted = True
        return self

    def _read_rows(self, X: Any, *, allow_flat: bool = False) -> Sequence[Any]:
        check_is_fitted(self)
        return self.samplers_[self.parameter_names_[0]]._read_rows(X, allow_flat=allow_flat)

    def _posteriors(self, rows: Sequence[Any]) -> Iterable[Posterior]:
        runs = (sampler._posteriors(rows) for sampler in self.samplers_.values())
        return map(self._join, zip(*runs, strict=True))

    @property
    def _n_for_hidden(self) -> int:
        return 0  # States depend on the parameters jointly, and these are paired at random.

    def _join(self, runs: Sequence[Posterior]) -> Posterior:
        """Take column k from run k. Equally many, equally weighted draws are kept exactly."""
        rng = stream(self.seed_, 0)
        n = max(len(run.weights) for run in runs)
        if any(len(run.weights) < n or np.ptp(run.weights) > 0 for run in runs):
            n *= _RESAMPLING_FACTOR
        columns = [_shuffled(run.samples[:, k], run.weights, n, rng) for k, run in enumerate(runs)]
        costs = [run.n_simulations for run in runs]
        posterior = Posterior(
            np.column_stack(columns),
            names=self.parameter_names_,
            prior=self._prior(),
            n_simulations=max(costs) if self._shares_table else sum(costs),
        )
        posterior.ess = min(run.ess for run in runs)  # Resampling adds no information.
        return posterior

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.regressor_tags.poor_score = True  # as for the samplers, on a tiny table
        return tags


def _shuffled(values: Floats, weights: Floats, n: int, rng: np.random.Generator) -> Floats:
    order = np.argsort(values)  # Resampling in order keeps the distribution function within 1/n.
    return rng.permutation(values[order][systematic_resample(weights[order], n, rng)])


def _target_settings(estimator: Any) -> list[str]:
    settings = estimator.get_params() if hasattr(estimator, "get_params") else {}
    return [name for name in settings if name.rpartition("__")[2] == "target"]


def _focused(estimator: Any, column: int) -> Any:
    if not hasattr(estimator, "get_params"):
        return estimator
    copy = clone(estimator)
    # Each run needs a file of its own to resume from.
    files = {
        name: f"{path}.{column}"
        for name, path in copy.get_params().items()
        if name.rpartition("__")[2] == "checkpoint" and path is not None
    }
    return with_params(copy, dict.fromkeys(_target_settings(copy), column) | files)
