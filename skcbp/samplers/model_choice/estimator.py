"""Posterior probabilities of models, as a scikit-learn classifier."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils.metaestimators import available_if
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, validate_data

from skcbp.core.base import forget_fit
from skcbp.core.checks import check_choice, check_count, check_number
from skcbp.core.data.containers import unmasked
from skcbp.core.data.reader import Reader, SeveralRowsError, is_plain_table
from skcbp.core.data.reading import Reading
from skcbp.core.data.summary import FittedSummary, SummaryLearner, summary_steps
from skcbp.core.estimators.inputs import data_set_objects, record_features
from skcbp.core.seeds import resolve_seed, stream
from skcbp.core.simulators.simulator import (
    ON_ERROR,
    ReadsObservations,
    Simulator,
    check_simulator,
    finite_rows,
    report_failures,
)
from skcbp.core.typing import Floats, Indices, RandomState
from skcbp.core.workers.batches import one_blas_thread, progress_bar
from skcbp.core.workers.supervision import supervised
from skcbp.samplers.checks.self_checks import Check, report
from skcbp.samplers.matching.accepted import describe_summary
from skcbp.samplers.matching.distances import Distance, Metric, check_metric
from skcbp.samplers.matching.kernels import KERNELS
from skcbp.samplers.model_choice import checks
from skcbp.samplers.model_choice.evidence import (
    bayes_factors,
    prior_probabilities,
    warn_if_extrapolated,
    warn_if_unmeasured,
)
from skcbp.samplers.model_choice.forest import Forest
from skcbp.samplers.model_choice.nearest import NearestRows
from skcbp.samplers.model_choice.neighbourhood import local_shares
from skcbp.samplers.model_choice.summary import LEAST_COLUMNS, LEAST_ROWS, ModelSummary
from skcbp.samplers.model_choice.table import ModelTable, first_of_each, read_row, simulate_models

_METHODS = ("forest", "rejection", "logistic")


class ABCModelChoice(ClassifierMixin, BaseEstimator):
    """Posterior probabilities of competing models.

    ``fit(X, y)`` learns from data sets and their model labels. With ``simulators``,
    ``fit(observed)`` makes that table itself. The answer is conditional on the summaries, which
    must tell the models apart: being sufficient within each model is not enough.

    Parameters
    ----------
    simulators : dict or list of Simulator, optional
        The keys, or the positions, are the labels. The models' parameters may differ.
    method : {"forest", "rejection", "logistic"}, default="forest"
        A random forest, blended with a smooth classifier as far as that helps out of bag; each
        model's share of the nearest rows; or a multinomial logistic regression on those rows.
    model_prior : dict or array-like, optional
        Prior weights, by label or in the order of ``classes_``. By default they are the models'
        shares of the table, which are equal under ``fit(observed)``.
    n_simulations : int, optional
        For all the models together: by default 200,000 for the forest, else 1,000,000.
    summary : "auto", "passthrough", callable or transformer, default="auto"
        ``"auto"`` is the first simulator's default. Failing that, one is learned from data sets
        of seven or more columns, as by `AutomaticSummary`. A transformer is fitted to the labels.
    quantile, tolerance : float, optional
        The share of the table to accept, or the distance within which to accept. By default
        n^(2/3) / 4 of n rows are accepted, and three times as many for ``"logistic"``.
        Rejection then accepts fewer where the models' shares visibly change with the distance.
    distance, scale
        As for `RejectionABC`.
    kernel : str, default="epanechnikov"
        Weights of the accepted rows. ``"uniform"`` counts them.
    n_estimators : int, default=100
    on_error, n_jobs, random_state, verbose
        As for `RejectionABC`.

    Attributes
    ----------
    classes_ : ndarray
        The sorted labels.
    model_prior_ : ndarray
    summary_ : str
        The summary, in words.
    oob_error_ : float
        The forest's out-of-bag error rate under the prior.
    probabilities_ : pandas.Series
        By label. Set by ``fit(observed)``, as are the rest.
    best_model_ : label
    bayes_factors_ : pandas.DataFrame
        The evidence of the row's model over that of the column's.
    posteriors_ : dict of label to Posterior
        Rejection estimates of the parameters, for each model with accepted rows.
    diagnostics_ : pandas.DataFrame
        The ``value``, ``limit`` and outcome of each self-check.
    confidence_ : float
        `predict_confidence` of the observation, for the forest.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> X = np.concatenate([rng.normal(0, 1, (300, 1)), rng.normal(4, 1, (300, 1))])
    >>> choice = ABCModelChoice(random_state=0).fit(X, ["low"] * 300 + ["high"] * 300)
    >>> choice.predict([[0.5], [3.5]]).tolist()
    ['low', 'high']
    """

    def __init__(
        self,
        simulators: Mapping[Any, Simulator] | Sequence[Simulator] | None = None,
        *,
        method: str = "forest",
        model_prior: Mapping[Any, float] | ArrayLike | None = None,
        n_simulations: int | None = None,
        summary: Any = "auto",
        quantile: float | None = None,
        tolerance: float | None = None,
        distance: Distance = "euclidean",
        scale: str | None = "mad",
        kernel: str = "epanechnikov",
        n_estimators: int = 100,
        on_error: str = "raise",
        n_jobs: int | None = None,
        random_state: RandomState = None,
        verbose: int = 0,
    ) -> None:
        self.simulators = simulators
        self.method = method
        self.model_prior = model_prior
        self.n_simulations = n_simulations
        self.summary = summary
        self.quantile = quantile
        self.tolerance = tolerance
        self.distance = distance
        self.scale = scale
        self.kernel = kernel
        self.n_estimators = n_estimators
        self.on_error = on_error
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def fit(self, X: Any, y: ArrayLike | None = None) -> Self:
        """Learn from data sets and labels; or, without ``y``, choose a model for one data set."""
        return self._fit(X, y)

    @property
    def _takes_earlier_steps(self) -> bool:
        return self.simulators is not None

    @supervised
    def _fit(self, X: Any, y: ArrayLike | None, earlier_steps: Sequence[Any] = ()) -> Self:
        forget_fit(self)
        self._earlier_steps = tuple(earlier_steps)
        self._reading: Reading | None = None
        self._check_settings()
        seed = resolve_seed(self.random_state)
        if y is None:
            return self._fit_observed(X, seed)
        if data_set_objects(X) is None and not is_plain_table(X):
            self._reading, X = Reader(self._first_model(), self._given_steps()).data_sets(X)
        X, y = validate_data(self, self._as_table(X), y, dtype=np.float64)
        check_classification_targets(y)
        self.classes_, codes, counts = np.unique(y, return_inverse=True, return_counts=True)
        if len(counts) < 2:
            raise ValueError("y holds 1 class. Model choice needs rows from two or more models.")
        self._set_prior(counts)
        self._summary, summaries = self._fit_summary(X, codes, seed)
        usable = finite_rows(summaries)
        report_failures(int((~usable).sum()), len(X))
        if absent := self.classes_[np.bincount(codes[usable], minlength=len(counts)) == 0].tolist():
            raise ValueError(f"Every summary of models {absent} is NaN or infinite. Use another.")
        self._learn(summaries[usable], codes[usable], seed)
        return self

    def predict_proba(self, X: Any) -> Floats:
        """The posterior probability of each model, in the order of ``classes_``, for each row."""
        return self._probabilities(self._summaries(X), warn=True)

    def predict(self, X: Any) -> np.ndarray:
        """The most probable model for each row."""
        probabilities = self._probabilities(self._summaries(X), warn=False)
        return self.classes_[probabilities.argmax(axis=1)]

    def bayes_factors(self, X: Any) -> Floats:
        """Entry [n, i, j] is the evidence of model i over that of model j, for row n."""
        return bayes_factors(self.predict_proba(X), self.model_prior_)

    @available_if(lambda self: self.method == "forest")
    def predict_confidence(self, X: Any) -> Floats:
        """The probability that `predict` is right, from a forest fitted to out-of-bag mistakes."""
        summaries = self._summaries(X)
        return self._forest.confidence(summaries)

    def _check_settings(self) -> None:
        check_choice(self.method, "method", _METHODS)
        check_choice(self.kernel, "kernel", KERNELS)
        check_choice(self.on_error, "on_error", ON_ERROR)
        check_metric(self.distance, self.scale)
        check_count(self.n_estimators, "n_estimators")
        if self.quantile is not None:
            check_number(self.quantile, "quantile", 0, 1)
        if self.tolerance is not None:
            check_number(self.tolerance, "tolerance", allow_low=True)
        for simulator in self._models().values():
            check_simulator(simulator)

    def _models(self) -> dict[Any, Any]:
        given = self.simulators
        if given is None:
            return {}
        if not isinstance(given, Mapping | list | tuple) or len(given) < 2:
            raise ValueError("simulators must be a dict or a list of two or more simulators.")
        return dict(given) if isinstance(given, Mapping) else dict(enumerate(given))

    def _as_table(self, X: Any) -> Any:
        """Turn objects such as trajectories into rows; with simulators, also one flat data set."""
        if (items := data_set_objects(X)) is not None:
            return np.array([read_row(list(self._models().values()), item) for item in items])
        X = unmasked(X)
        is_flat = self.simulators is not None and np.ndim(X) < 2
        return np.reshape(np.asarray(X), (1, -1)) if is_flat else X

    def _first_model(self) -> Any:
        return next(iter(self._models().values()), None)

    def _given_steps(self) -> list[Any]:
        return summary_steps(self.summary, self._first_model(), self._earlier_steps)

    def _read_observed(self, X: Any) -> Floats:
        """One data set as a table of one row, in the first simulator's form."""
        first = self._first_model()
        if isinstance(first, ReadsObservations) or (first is not None and data_set_objects(X)):
            if len(rows := validate_data(self, self._as_table(X), dtype=np.float64)) == 1:
                return rows
        elif first is not None:
            with suppress(SeveralRowsError):
                self._reading = Reader(first, self._given_steps()).observed(X)
                record_features(self, self._reading, X)
                return self._reading.row[None]
        raise ValueError(
            "ABCModelChoice requires y to be passed, but the target y is None: y is missing. "
            "Call fit(X, y) with model labels, or give simulators and fit one data set."
        )

    def _fit_observed(self, X: Any, seed: int) -> Self:
        models, X = self._models(), self._read_observed(X)
        if self._reading is not None:
            models = {label: self._reading.row_simulator(model) for label, model in models.items()}
        labels = sorted(models)
        self.classes_ = np.array(labels)
        default = 200_000 if self.method == "forest" else 1_000_000
        total = default if self.n_simulations is None else self.n_simulations
        n_each = check_count(total, "n_simulations", 2 * len(models)) // len(models)
        self._set_prior(np.full(len(models), n_each))
        with progress_bar(n_each * len(models), self.verbose, "ABCModelChoice") as bar:
            table = simulate_models(
                {label: models[label] for label in labels},
                n_each,
                lambda data, codes, params: self._fit_summary(data, codes, seed, X[0], params),
                observed=X[0],
                seed=seed,
                on_error=self.on_error,
                n_jobs=self.n_jobs,
                bar=bar,
            )
        self._summary = table.summary
        observed = table.summary.of_observed(X[0])
        self._learn(table.summaries, table.codes, seed)
        probabilities = self._probabilities(observed[None], warn=True)
        self.probabilities_ = pd.Series(probabilities[0], labels, name="probability")
        self.best_model_ = labels[probabilities.argmax()]
        factors = bayes_factors(probabilities, self.model_prior_)[0]
        self.bayes_factors_ = pd.DataFrame(factors, labels, labels)
        self.posteriors_ = table.posteriors(*self._for_parameters.accept(observed))
        warn_if_extrapolated(self.probabilities_, self.posteriors_)
        if self.method == "forest":
            self.confidence_ = float(self._forest.confidence(observed[None])[0])
        self.diagnostics_ = report([*self._checks(observed), *self._raw_checks(table, X[0])])
        return self

    @property
    def _learned(self) -> ModelSummary | None:
        return next((step for step in self._summary.steps if isinstance(step, ModelSummary)), None)

    def _checks(self, observed: Floats) -> list[Check]:
        nearest = self._nearest
        is_learned = self._learned is not None
        found = [checks.outside(nearest.summaries, observed, is_learned=is_learned)]
        if self.method == "forest":
            rows, weights = nearest.accept(observed)
            found.append(
                checks.calibration(self._forest.out_of_bag[rows], nearest.codes[rows], weights)
            )
        if is_learned and self.method != "logistic":
            own = nearest.probabilities(observed, regress=False)
            if self.method == "forest":
                own = self._forest.probabilities(observed[None])[0]
            found.append(checks.disagreement(own, nearest.probabilities(observed, regress=True)))
        return found

    def _raw_checks(self, table: ModelTable, observed: Floats) -> list[Check]:
        if self._learned is None:
            return []
        with one_blas_thread():
            found = local_shares(*table.nearest, observed, table.summary, len(self.classes_))
        if found is None:
            return []
        local = found[0] * self._odds / (found[0] @ self._odds)
        return [checks.unused_information(self.probabilities_, local, is_better=found[1])]

    def _set_prior(self, n_attempts: np.ndarray) -> None:
        """Failed simulations count as attempts, since they lower their model's evidence."""
        self.model_prior_ = prior_probabilities(self.model_prior, self.classes_, n_attempts)
        self._odds = self.model_prior_ / n_attempts * n_attempts.sum()

    def _fit_summary(
        self,
        X: Floats,
        codes: Indices,
        seed: int,
        observed: Floats | None = None,
        params: Sequence[Floats] = (),
    ) -> tuple[FittedSummary, Floats]:
        steps, columns = self._given_steps(), getattr(self, "feature_names_in_", None)
        if not steps and self._learns_summary(X, codes):
            steps = [self._learn_summary(X, codes, observed, params)]
        elif self._reading is not None:
            steps = self._reading.summary_steps(steps)
        if (reading := self._reading) is not None:
            columns = columns if columns is None else columns[~reading.layout.missing]
        learner = SummaryLearner(steps, X, codes[:, None].astype(float), seed=seed, columns=columns)
        summary, summaries = (
            learner.fit(observed) if observed is not None else _fit_globally(learner)
        )
        self.summary_ = describe_summary(summary.steps)
        return summary, summaries

    def _learns_summary(self, X: Floats, codes: Indices) -> bool:
        is_default = isinstance(self.summary, str) and self.summary == "auto"
        is_free = self.tolerance is None and self.distance == "euclidean" and self.scale is not None
        is_ample = X.shape[1] >= LEAST_COLUMNS and np.bincount(codes).min() >= LEAST_ROWS
        return bool(is_default and is_free and is_ample)

    def _learn_summary(
        self, X: Floats, codes: Indices, observed: Floats | None, params: Sequence[Floats]
    ) -> ModelSummary:
        models = self._models()
        priors = [models[label].prior for label in sorted(models)]
        free = [prior.support.to_free(own) for prior, own in zip(priors, params, strict=False)]
        blocks = None if self._reading is None else [b.columns for b in self._reading.layout.blocks]
        rows = slice(None) if free else first_of_each(codes, X.shape[1])
        with one_blas_thread():
            return ModelSummary.learn(
                X[rows], codes[rows], free, observed, blocks, for_forest=self.method == "forest"
            )

    def _learn(self, summaries: Floats, codes: Indices, seed: int) -> None:
        n = len(codes)
        wanted = max(n ** (2 / 3) * (0.75 if self.method == "logistic" else 0.25), 10)
        n_accepted = min(int(np.ceil(wanted if self.quantile is None else self.quantile * n)), n)
        metric = Metric.fit(self.distance, self.scale, summaries)
        self._nearest = self._for_parameters = NearestRows(
            summaries,
            codes,
            len(self.classes_),
            metric,
            self.kernel,
            n_accepted,
            self.tolerance,
            may_shrink=self.quantile is None and self.method == "rejection",
        )
        if (learned := self._learned) is not None:
            self._nearest, self._for_parameters = (
                self._nearest.reweighted(learned.nearness(summaries.shape[1], for_parameters=flag))
                for flag in (False, True)
            )
        if self.method == "forest":
            n_trees, rng = int(self.n_estimators), stream(seed, 2)
            self._forest = Forest(summaries, codes, self._odds, n_trees, self.n_jobs, rng)
            self.oob_error_ = self._forest.error

    def _summaries(self, X: Any) -> Floats:
        check_is_fitted(self, "model_prior_")
        rows, names = None, getattr(self, "feature_names_in_", None)
        if self._reading is not None and data_set_objects(X) is None:
            rows = Reader(self._first_model()).new_rows(self._reading, X, names, allow_flat=True)
        if rows is None:
            options = {"reset": False, "ensure_all_finite": self._reading is None}
            rows = validate_data(self, self._as_table(X), dtype=np.float64, **options)
        X = rows if self._reading is None else self._reading.layout.without_gaps(rows)
        if not np.isfinite(X).all():
            raise ValueError(
                "X holds NaN or infinity in entries that the fit uses. Call fit(observed) on a "
                "data set with gaps, so that the simulations get the same ones."
            )
        summaries = self._summary(X)
        if not (usable := finite_rows(summaries)).all():
            raise ValueError(
                f"The summaries of rows {np.flatnonzero(~usable)[:10].tolist()} are NaN or "
                "infinite. Choose a summary that is defined for these data."
            )
        return summaries

    def _probabilities(self, summaries: Floats, *, warn: bool) -> Floats:
        if self.method == "forest":
            shares = self._forest.probabilities(summaries)
        else:
            regress = self.method == "logistic"
            shares = np.array([self._nearest.probabilities(s, regress=regress) for s in summaries])
        if warn:
            warn_if_unmeasured(shares, self.classes_)
        weighted = shares * self._odds
        return weighted / weighted.sum(axis=1, keepdims=True)


def _fit_globally(learner: SummaryLearner) -> tuple[FittedSummary, Floats]:
    if learner.is_local:
        raise ValueError(
            "This summary is fitted around an observation, which fit(X, y) does not have. Call "
            "fit(observed) with simulators, or put the summary before it in a plain pipeline."
        )
    return learner.fit()
