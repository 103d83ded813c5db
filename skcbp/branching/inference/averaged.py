"""Bayesian model averaging over branching models (Hoeting, Madigan, Raftery and Volinsky, 1999)."""

import multiprocessing
import threading
import warnings
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import logsumexp
from tqdm import tqdm

from skcbp.branching.data.trajectory import Trajectory
from skcbp.branching.inference.base import LikelihoodEstimator
from skcbp.branching.inference.candidates import default_models, plausible_steps
from skcbp.branching.inference.doubts import doubts_of_counts, doubts_of_draws
from skcbp.branching.inference.posterior_paths import PathSampler, PosteriorPaths
from skcbp.branching.inference.quantities import quantities, shared_names
from skcbp.branching.inference.ranking import model_label
from skcbp.branching.laws.effects import TIMINGS
from skcbp.branching.likelihood import Likelihood
from skcbp.branching.likelihood.filtering.settings import COARSE
from skcbp.branching.likelihood.steps import DataSet, ImpossibleDataError
from skcbp.branching.model import CBP
from skcbp.core.base import Inference
from skcbp.core.checks import check_count
from skcbp.core.posterior import Posterior
from skcbp.core.seeds import stream
from skcbp.core.stats.weights import normalize_log_weights, systematic_resample
from skcbp.core.typing import Floats, RandomState

_LEAST_SHARE = 0.05  # of the draws, for a model that seems unlikely: enough to find out if it is
_NOTABLE_WEIGHT = 0.02  # a model with less cannot move a 90% interval by much
_MOST_REPEATS = 2  # of a model's sample, so that no fit takes over three times its first round
# Draws that share a run of the filter. The sizes' own chance makes up most of a forecast's spread
# and of a past trend's, so these lose little. A wandering trend's run costs three times as much.
_PER_RUN, _PER_WANDERING_RUN = 2, 4
_QUIET_SECONDS = 2.0  # before a progress bar shows
_SCORE_DRAWS = 500


class AveragedCBP(LikelihoodEstimator):
    """Fit several branching models to counts, and average them by their evidence.

    By default the models have good and bad years, errors of counting and some immigration, and
    differ in the long run: a steady trend, a trend that wanders, a return to a capacity that is
    fixed or moves, or a cycle. Where a count of 0 stands beside a sizeable one, the animals may
    also stay away for a time, or desert the site. The models use whatever inputs the trajectory
    carries, and their priors are scaled to the step where its times give that.

    Parameters
    ----------
    models : list of CBP, or dict of them by name, optional
        Equally likely beforehand. By default the list that forecasts real censuses best.
    timing : {"before", "after"}, default="before"
        Whether the default models' removals and releases come before breeding, or after it.
    closed : bool, default=False
        Rule out immigration.
    n_draws : int, default=800
        Weighted draws, of all the models together. Under the default models two or four share
        their parameters, each with its own history of the sizes.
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
        where they change with time or size, and with immigrants included. They are the
        population's own, before removals and releases. A covariate adds ``effect_NAME``.
    posteriors_ : dict of Posterior
        Each possible model's own, by name. A regulated one derives its ``present_capacity``, and
        a cycle its ``period``.
    models_ : dict of CBP
    sizes_ : ndarray of shape (n_draws, n_times)
        Equally likely draws of the true sizes, gaps included.
    observed_ : list of Trajectory
    warnings_ : list of str
        The messages of the warnings about this fit.

    Warns
    -----
    PosteriorWarning
        If the counts say so little that the priors decide, or if one looks like a slip of the pen.
        Also for several populations, whose shared ``trend`` is not that of their total.

    Notes
    -----
    The priors decide under five changes, for a constant series or only zeros, and for few counts
    among many gaps. A count that looks like a slip is kept. Like `GibbsCBP`, it runs the filter on
    coarse strides, whose log-likelihoods usually err by about 0.01. A fit that takes over two
    seconds shows its progress in a terminal.

    Examples
    --------
    >>> from skcbp.datasets import load_grizzly
    >>> fit = AveragedCBP(random_state=0).fit(load_grizzly())
    >>> list(fit.weights_)[:3], round(fit.posterior_.mean("trend"), 1)
    (['steady trend', 'wandering trend', 'regulated'], 1.0)
    """

    # Older pickles lack these.
    timing = "before"
    closed = False

    def __init__(
        self,
        models: Mapping[str, CBP] | Sequence[CBP] | None = None,
        *,
        timing: str = "before",
        closed: bool = False,
        n_draws: int = 800,
        n_jobs: int | None = None,
        random_state: RandomState = None,
    ) -> None:
        self.models = models
        self.timing = timing
        self.closed = closed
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
        if self.timing not in TIMINGS:
            raise ValueError(f"timing must be one of {TIMINGS}; got {self.timing!r}.")
        models = self._named_models([Trajectory([1, 1])])
        for name, model in models.items():
            if self.closed and model.immigration is not None:
                raise ValueError(f"closed=True, but the model {name!r} has immigration. Drop one.")
            if self.timing not in ("before", model.timing):
                raise ValueError(f"The model {name!r} has its own timing. Give it timing='after'.")
        self.parameter_names_ = shared_names(list(models.values()))[0]

    def _use_of_inputs(self, data: Trajectory) -> tuple[str, Collection[str]]:
        models = list(self._named_models([data]).values())
        return models[0].timing, {name for model in models for name in model.all_laws.covariates}

    def _named_models(self, observed: list[Trajectory], step: float = 1.0) -> dict[str, CBP]:
        if self.models is None:
            return default_models(observed, self.timing, self.closed, step)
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
        with self._progress_bar(observed) as bar:
            models, samplers = self._first_stages(observed, bar)
            paths = self._sample(samplers, bar)
        log_evidences = dict.fromkeys(models, -np.inf)
        log_evidences |= {name: own.log_evidence for name, own in paths.items()}
        shares = normalize_log_weights(np.array(list(log_evidences.values())))
        weights = dict(zip(models, shares.tolist(), strict=True))

        values = {name: quantities(own, observed) for name, own in paths.items()}
        names, derived = shared_names(list(models.values()))
        if self.models is None:  # Rows with zeros must give the same columns as those without.
            derived = (*derived, *(name for name in names if name.startswith("absence")))
            names = tuple(name for name in names if name not in derived)
        pooled = {
            q: np.concatenate([own[q] for own in values.values()]) for q in (*names, *derived)
        }
        posterior = Posterior(
            np.column_stack([pooled[name] for name in names]),
            np.concatenate([weights[name] * own.weights for name, own in paths.items()]),
            names,
            derived=pooled,
        )
        is_doubtful = np.concatenate([own.is_doubtful for own in paths.values()])
        doubts = doubts_of_draws(posterior, is_doubtful, int(self.n_draws))
        doubts += doubts_of_counts(observed)
        for doubt in doubts:
            warnings.warn(doubt, stacklevel=5)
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
            "parameter_names_": names,
            "warnings_": [str(doubt) for doubt in doubts],
        }

    def _progress_bar(self, observed: list[Trajectory]) -> tqdm:
        """It counts runs of the exact filter. Only a terminal shows it, and no worker does."""
        is_main = threading.current_thread() is threading.main_thread()
        is_main &= multiprocessing.current_process().name == "MainProcess"
        return tqdm(
            desc="Fitting",
            total=self.n_draws * len(observed),
            leave=False,
            delay=_QUIET_SECONDS,
            miniters=0,
            disable=None if is_main else True,
            bar_format="{l_bar}{bar}| {elapsed}",
        )

    def _first_stages(
        self, observed: list[Trajectory], bar: tqdm
    ) -> tuple[dict[str, CBP], dict[str, PathSampler]]:
        """The models, and a sampler for each that can produce the data.

        Where the default priors may be scaled in two ways, each model takes the likelier.
        """
        models: dict[str, CBP] = {}
        samplers: dict[str, PathSampler] = {}
        cause = "Check their fixed parameters and their priors."
        for j, step in enumerate(plausible_steps(observed) if self.models is None else [1.0]):
            after = None
            for k, (name, model) in enumerate(self._named_models(observed, step).items()):
                models.setdefault(name, model)
                rng, n = stream(self.seed_, k, j), int(self.n_draws)
                try:
                    sampler = PathSampler(model, observed, n, rng, self.n_jobs, bar.update, after)
                except ImpossibleDataError as error:
                    cause = str(error)
                    continue
                if self.models is None and sampler.rough.ess:
                    after = sampler  # each default model is much like the one before
                best = samplers[name].rough.log_evidence if name in samplers else -np.inf
                if sampler.rough.log_evidence > best:
                    models[name], samplers[name] = sampler.model, sampler
        if not samplers:
            raise ImpossibleDataError(f"None of the models can produce these counts. {cause}")
        return models, samplers

    def _sample(self, samplers: dict[str, PathSampler], bar: tqdm) -> dict[str, PosteriorPaths]:
        """Share the draws among the models by their rough evidence, and mend the poor samples."""
        rough = np.array([sampler.rough.log_evidence for sampler in samplers.values()])
        shares = np.maximum(normalize_log_weights(rough), _LEAST_SHARE)
        counts = np.ceil(self.n_draws * shares / shares.sum()).astype(int)
        paths = {k: self._draw(samplers[k], n, bar) for k, n in zip(samplers, counts, strict=True)}
        for _ in range(_MOST_REPEATS):
            total = logsumexp([own.log_evidence for own in paths.values()])
            for name, sampler in samplers.items():
                weight = np.exp(paths[name].log_evidence - total) if total > -np.inf else 1.0
                wanted = int(np.ceil(max(weight, _LEAST_SHARE) * self.n_draws))
                if weight > _NOTABLE_WEIGHT and sampler.is_poor(paths[name], wanted):
                    bar.total += wanted * len(sampler.likelihood.filters)
                    sampler.improve()
                    again = self._draw(sampler, wanted, bar)
                    paths[name] = max(paths[name], again, key=lambda own: own.ess)
        if not (paths := {name: own for name, own in paths.items() if len(own.weights)}):
            raise ImpossibleDataError(
                "None of the models can produce these counts. Check the counts, and any removals."
            )
        return paths

    def _draw(self, sampler: PathSampler, n: int, bar: tqdm) -> PosteriorPaths:
        """A history costs far less than the run of the filter behind it, so draws share runs."""
        per_run = 1
        if self.models is None:
            per_run = _PER_WANDERING_RUN if "wander" in sampler.model.prior.names else _PER_RUN
        for series in sampler.likelihood.filters:
            series.on_progress = lambda n_runs: bar.update(per_run * n_runs)
        return sampler.sample(n, per_run)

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
