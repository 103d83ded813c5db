"""Bayesian model averaging over branching models (Hoeting, Madigan, Raftery and Volinsky, 1999)."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import logsumexp

from skcbp.branching.data.slips import suspect_counts
from skcbp.branching.data.trajectory import Trajectory
from skcbp.branching.inference.base import LikelihoodEstimator
from skcbp.branching.inference.candidates import default_models
from skcbp.branching.inference.posterior_paths import PathSampler, PosteriorPaths
from skcbp.branching.inference.quantities import quantities, shared_names
from skcbp.branching.inference.ranking import model_label
from skcbp.branching.likelihood import Likelihood
from skcbp.branching.likelihood.filtering.series import DOUBTFUL_FILTER
from skcbp.branching.likelihood.filtering.settings import COARSE
from skcbp.branching.likelihood.steps import DataSet, ImpossibleDataError
from skcbp.branching.model import CBP
from skcbp.core.base import Inference
from skcbp.core.checks import check_count
from skcbp.core.posterior import Posterior
from skcbp.core.seeds import stream
from skcbp.core.stats.weights import normalize_log_weights, systematic_resample
from skcbp.core.typing import Floats, RandomState
from skcbp.exceptions import ConvergenceWarning, PosteriorWarning

_LEAST_SHARE = 0.05  # of the draws, for a model that seems unlikely: enough to find out if it is
_NOTABLE_WEIGHT = 0.02  # a model with less cannot move a 90% interval by much
_LEAST_ESS = 0.1  # per draw asked for
_FEW_CHANGES = 5  # between counts that are not both 0; with fewer, the priors outweigh them
_MOSTLY_GAPS = 0.5
_SCORE_DRAWS = 500


class AveragedCBP(LikelihoodEstimator):
    """Fit several branching models to counts, and average them by their evidence.

    By default the models have good and bad years, errors of counting and some immigration, and
    differ in the long run: a steady trend, a trend that wanders, or a return to a capacity.

    Parameters
    ----------
    models : list of CBP, or dict of them by name, optional
        Equally likely beforehand. By default the list that forecasts real censuses best.
    n_draws : int, default=800
        Weighted draws, of all the models together.
    n_jobs : int, optional
        Threads for the filter over hidden sizes. It does not change the result.
    random_state : int, Generator, RandomState or None

    Attributes
    ----------
    weights_, log_evidences_ : dict
        By model name. A model that cannot produce the data has the weight 0.
    posterior_ : Posterior
        Of the quantities that all the models share. Its ``trend`` is the ratio of sizes in a
        median year, and its ``growth_rate`` that of expected sizes, both averaged over the record
        where they change with time or size, and with immigrants included.
    posteriors_ : dict of Posterior
        Each possible model's own, by name.
    models_ : dict of CBP
    sizes_ : ndarray of shape (n_draws, n_times)
        Equally likely draws of the true sizes, gaps included.
    observed_ : list of Trajectory

    Warns
    -----
    PosteriorWarning
        If the counts say so little that the priors decide, or if one looks like a slip of the pen.

    Notes
    -----
    The priors decide under five changes, for a constant series or only zeros, and for few counts
    among many gaps. A count that looks like a slip is kept. Like `GibbsCBP`, it runs the filter on
    coarse strides, whose log-likelihoods usually err by about 0.01.

    Examples
    --------
    >>> from skcbp.datasets import load_grizzly
    >>> fit = AveragedCBP(random_state=0).fit(load_grizzly())
    >>> list(fit.weights_), round(fit.posterior_.mean("trend"), 1)
    (['steady trend', 'wandering trend', 'regulated'], 1.0)
    """

    def __init__(
        self,
        models: Mapping[str, CBP] | Sequence[CBP] | None = None,
        *,
        n_draws: int = 800,
        n_jobs: int | None = None,
        random_state: RandomState = None,
    ) -> None:
        self.models = models
        self.n_draws = n_draws
        self.n_jobs = n_jobs
        self.random_state = random_state

    @property
    def sizes_(self) -> Floats:
        self._check_observed("sizes_")
        sizes = np.concatenate([paths.sizes for paths in self.paths_.values()])
        rng = stream(self.seed_, 3)
        rows = systematic_resample(self.posterior_.weights, int(self.n_draws), rng)
        return sizes[rng.permutation(rows)]

    def _check_settings(self) -> None:
        check_count(self.n_draws, "n_draws", 100)
        models = self._named_models([Trajectory([1, 1])])
        self.parameter_names_ = shared_names(list(models.values()))[0]

    def _named_models(self, observed: list[Trajectory]) -> dict[str, CBP]:
        if self.models is None:
            return default_models(observed)
        given = self.models.values() if isinstance(self.models, Mapping) else self.models
        models = [given] if isinstance(given, CBP) else list(given)
        if not models or not all(isinstance(model, CBP) for model in models):
            raise TypeError(f"models must be None, or a list or dict of CBP; got {self.models!r}.")
        if isinstance(self.models, Mapping):
            return dict(self.models)
        labels = [model_label(model) for model in models]
        return {
            f"{label} ({k})" if labels.count(label) > 1 else label: model
            for k, (label, model) in enumerate(zip(labels, models, strict=True))
        }

    def _name_parameters(self, y: Any, params: Floats) -> Floats:
        if params.shape[1] != len(names := self.parameter_names_):
            raise ValueError(f"y has {params.shape[1]} columns, but the models share {names}.")
        return params

    def _read_table(self, X: Any, y: ArrayLike) -> tuple[Floats, Floats]:
        table = super()._read_table(X, y)
        self._reading = None  # Rows are read as trajectories, whatever form the table had.
        return table

    def _model_of_rows(self, width: int | None = None) -> CBP:
        """A plain row holds sizes, unless it has the width of the first model's own rows."""
        first = next(iter(self._named_models([Trajectory([1, 1])]).values()))
        return first if width in (None, first.row_width) else first.like(np.ones(width))

    def _infer(self, observed: list[Trajectory], *, fitting: bool) -> Inference:
        if not all(isinstance(data, Trajectory) for data in observed):
            raise TypeError("AveragedCBP takes series of counts. Otherwise use compare_models.")
        if self.models is None and any(data.progenitors is not None for data in observed):
            raise ValueError(
                "The default models have no use for progenitors. Pass Trajectory(data.sizes), or "
                "give models with a control law."
            )
        models = self._named_models(observed)
        paths = self._sample(models, observed)
        log_evidences = dict.fromkeys(models, -np.inf)
        log_evidences |= {name: own.log_evidence for name, own in paths.items()}
        shares = normalize_log_weights(np.array(list(log_evidences.values())))
        weights = dict(zip(models, shares.tolist(), strict=True))

        values = {name: quantities(own, observed) for name, own in paths.items()}
        names, derived = shared_names(list(models.values()))
        pooled = {
            q: np.concatenate([own[q] for own in values.values()]) for q in (*names, *derived)
        }
        posterior = Posterior(
            np.column_stack([pooled[name] for name in names]),
            np.concatenate([weights[name] * own.weights for name, own in paths.items()]),
            names,
            derived=pooled,
        )
        self._warn_of_sampling(posterior, paths)
        for data in observed:
            _warn_of_slips(data)
        _warn_if_priors_decide(observed)
        posteriors = {
            name: Posterior(own.params, own.weights, derived=values[name], prior=own.model.prior)
            for name, own in paths.items()
        }
        return posterior, {
            "weights_": weights,
            "log_evidences_": log_evidences,
            "posteriors_": posteriors,
            "models_": models,
            "paths_": paths,
        }

    def _sample(
        self, models: dict[str, CBP], observed: list[Trajectory]
    ) -> dict[str, PosteriorPaths]:
        """Share the draws among the models that can produce the data, by their rough evidence."""
        samplers, cause = {}, "Check their fixed parameters and their priors."
        for k, (name, model) in enumerate(models.items()):
            try:
                rng = stream(self.seed_, k, 0)
                sampler = PathSampler(model, observed, int(self.n_draws), rng, self.n_jobs)
            except ImpossibleDataError as error:
                cause = str(error)
                continue
            if sampler.rough.log_evidence > -np.inf:
                samplers[name] = sampler
        paths = {}
        if samplers:
            rough = np.array([sampler.rough.log_evidence for sampler in samplers.values()])
            shares = np.maximum(normalize_log_weights(rough), _LEAST_SHARE)
            counts = np.ceil(self.n_draws * shares / shares.sum()).astype(int)
            paths = {k: s.sample(n) for (k, s), n in zip(samplers.items(), counts, strict=True)}
            total = logsumexp([own.log_evidence for own in paths.values()])
            for name, sampler in samplers.items():
                weight = np.exp(paths[name].log_evidence - total) if total > -np.inf else 1.0
                wanted = int(np.ceil(max(weight, _LEAST_SHARE) * self.n_draws))
                if weight > _NOTABLE_WEIGHT and sampler.is_poor(paths[name], wanted):
                    paths[name] = sampler.sample_again(paths[name], wanted)
        if not (paths := {name: own for name, own in paths.items() if len(own.weights)}):
            raise ImpossibleDataError(f"None of the models can produce these counts. {cause}")
        return paths

    def _warn_of_sampling(self, posterior: Posterior, paths: dict[str, PosteriorPaths]) -> None:
        if posterior.ess < _LEAST_ESS * self.n_draws:
            warnings.warn(
                f"The {len(posterior.weights):,} draws are worth only {posterior.ess:.0f} "
                "independent ones, so the intervals are rough. That happens when the counts are "
                "far from what the models expect. Check the counts, or raise n_draws.",
                ConvergenceWarning,
                stacklevel=6,
            )
        is_doubtful = np.concatenate([own.is_doubtful for own in paths.values()])
        if posterior.weights @ is_doubtful > 0.05:
            warnings.warn(DOUBTFUL_FILTER, ConvergenceWarning, stacklevel=6)

    def _log_predictive(self, data: DataSet) -> float:
        rng, terms = stream(self.seed_, 4), []
        for name, posterior in self.posteriors_.items():
            draws = posterior.sample(_SCORE_DRAWS, random_state=rng)
            try:
                values = Likelihood(self.models_[name], [data], COARSE, self.n_jobs)(draws)
            except ImpossibleDataError:
                continue
            terms.append(logsumexp(values, b=self.weights_[name] / _SCORE_DRAWS))
        return float(np.logaddexp.reduce(terms))


def _warn_of_slips(data: Trajectory) -> None:
    if len(suspects := suspect_counts(data)):
        listed = ", ".join(f"{data.sizes[k]:.15g} at time {data.times[k]}" for k in suspects[:5])
        warnings.warn(
            f"Check the count of {listed}: it is far from the counts beside it, like a slip of "
            "the pen. It was kept. If it is wrong, correct it or mark it as missing.",
            PosteriorWarning,
            stacklevel=6,
        )


def _warn_if_priors_decide(observed: list[Trajectory]) -> None:
    counts = [data.sizes[np.isfinite(data.sizes)] for data in observed]
    n_changes = sum(int(np.count_nonzero(own[1:] + own[:-1])) for own in counts)
    n_counts, n_times = sum(map(len, counts)), sum(len(data.sizes) for data in observed)
    if not any(own.any() for own in counts):
        cause = "Every count is 0, so little is known but that the population is very small or gone"
    elif n_changes < _FEW_CHANGES:
        cause = f"The counts show only {n_changes} change{'s' * (n_changes != 1)} in size"
    elif all(np.ptp(own) == 0 for own in counts):
        cause = "Every count is the same, as if it were copied and not made anew"
    elif n_counts < _MOSTLY_GAPS * n_times and n_changes < 2 * _FEW_CHANGES:
        cause = f"Only {n_counts} of the {n_times} times have a count"
    else:
        return
    warnings.warn(
        f"{cause}. The priors decide much of the trend and the forecast.",
        PosteriorWarning,
        stacklevel=6,
    )
