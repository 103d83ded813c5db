"""A pipeline whose sampler can push new simulations through the earlier steps."""

from typing import Any, Self

import numpy as np
from sklearn import pipeline as plain
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from skcbp.core.data.containers import unmasked
from skcbp.core.posterior import Posterior

__all__ = ["Pipeline", "make_pipeline", "predict_posterior"]


def _last_step_has(method: str) -> Any:
    return available_if(lambda self: hasattr(self.steps[-1][1], method))


class Pipeline(plain.Pipeline):
    """scikit-learn's ``Pipeline``, with the transforms handed to a final sampler as its summary.

    The sampler then sees raw data sets. It fits the transforms on the table or on pilot
    simulations, localises those that take ``observed``, and applies them to all it simulates.
    They come before its own ``summary``, and replace ``"auto"``. With any other last step this
    is a plain pipeline.

    ``memory`` is ignored before a sampler, since the sampler fits the steps.

    Examples
    --------
    >>> from sklearn.preprocessing import StandardScaler
    >>> from skcbp import RejectionABC
    >>> pipe = make_pipeline(StandardScaler(), RejectionABC(quantile=0.5))
    >>> pipe = pipe.fit([[0.0], [1.0], [8.0], [9.0]], [0.0, 1.0, 8.0, 9.0])
    >>> pipe.predict_posterior([0.2])[0].mean("theta0")
    0.5
    """

    steps: list[tuple[str, Any]]

    @property
    def _applier(self) -> Any:
        """What takes raw rows: the sampler, or else the plain pipeline."""
        return self._sampler or super()

    @property
    def _sampler(self) -> Any:
        """The last step, if it takes the earlier ones."""
        last = self.steps[-1][1]
        return last if getattr(last, "_takes_earlier_steps", False) else None

    def fit(self, X: Any, y: Any = None, **params: Any) -> Self:
        """Fit on a reference table, or without ``y`` on the observed data set."""
        if self._sampler is None:
            return super().fit(X, y, **params)
        if params:
            raise TypeError(
                f"The sampler fits the earlier steps itself, and localises them on each row that "
                f"it is asked about. Remove the fit parameters {sorted(params)}."
            )
        self.steps = list(self.steps)
        active = [k for k, (_, step) in enumerate(self.steps[:-1]) if _is_active(step)]
        self._sampler._fit(X, y, [self.steps[k][1] for k in active])
        # Show the fitted transforms where a plain pipeline has them.
        fitted = getattr(self._sampler, "summary_steps_", ())
        for k, step in zip(active, fitted, strict=False):
            name, original = self.steps[k]
            if type(step) is not type(original):
                break
            self.steps[k] = name, step
        return self

    @_last_step_has("predict")
    def predict(self, X: Any, **params: Any) -> Any:
        """The last step's prediction for each raw data set."""
        return self._applier.predict(X, **params)

    @_last_step_has("predict_proba")
    def predict_proba(self, X: Any, **params: Any) -> Any:
        """The last step's class probabilities for each raw data set."""
        return self._applier.predict_proba(X, **params)

    @available_if(lambda self: not _is_active(self[-1]) or hasattr(self[-1], "transform"))
    def transform(self, X: Any, **params: Any) -> Any:
        """The last step's transform of each raw data set."""
        return self._applier.transform(X, **params)

    def fit_transform(self, X: Any, y: Any = None, **params: Any) -> Any:
        """Fit, then transform the same rows."""
        if self._sampler is None:
            return super().fit_transform(X, y, **params)
        return self.fit(X, y, **params).transform(X)

    @_last_step_has("score")
    def score(self, X: Any, y: Any = None, sample_weight: Any = None, **params: Any) -> float:
        """The last step's score on raw data sets."""
        return self._applier.score(X, y, sample_weight=sample_weight, **params)

    @_last_step_has("predict_posterior")
    def predict_posterior(self, X: Any) -> list[Posterior]:
        """One `Posterior` per raw data set."""
        if self._sampler is None:
            return _through_transforms(self, X)
        return self._sampler.predict_posterior(X)

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """Names of the columns of `transform`."""
        return self._applier.get_feature_names_out(input_features)

    @property
    def posterior_(self) -> Posterior:
        """The last step's posterior, after ``fit(observed)``."""
        return self.steps[-1][1].posterior_

    @property
    def n_features_in_(self) -> int:
        """The width of a raw data set."""
        return (self._sampler or self.steps[0][1]).n_features_in_

    @property
    def feature_names_in_(self) -> np.ndarray:
        """The column names of a raw data set."""
        return (self._sampler or self.steps[0][1]).feature_names_in_


def make_pipeline(*steps: Any, memory: Any = None, verbose: bool = False) -> Pipeline:
    """Build a `Pipeline`, naming the steps as scikit-learn does."""
    return Pipeline(plain.make_pipeline(*steps).steps, memory=memory, verbose=verbose)


def predict_posterior(estimator: Any, X: Any) -> list[Posterior]:
    """One `Posterior` per row of ``X``, from an estimator, either pipeline or a fitted search."""
    if hasattr(estimator, "predict_posterior"):
        return estimator.predict_posterior(X)
    if isinstance(estimator, plain.Pipeline):
        return _through_transforms(estimator, X)
    if hasattr(estimator, "refit"):
        check_is_fitted(estimator)
        if not hasattr(estimator, "best_estimator_"):
            raise ValueError("The search kept no best estimator. Fit it with refit=True.")
        return predict_posterior(estimator.best_estimator_, X)
    raise TypeError(
        f"{type(estimator).__name__} gives no posterior. Pass an skcbp estimator, a pipeline that "
        "ends in one, or a fitted search over either."
    )


def _is_active(step: Any) -> bool:
    return step is not None and not isinstance(step, str)


def _through_transforms(pipeline: plain.Pipeline, X: Any) -> list[Posterior]:
    check_is_fitted(pipeline)
    transforms = [step for _, step in pipeline.steps[:-1] if _is_active(step)]
    if transforms and not hasattr(X, "columns"):
        X = X.to_frame().T if hasattr(X, "to_frame") else np.atleast_2d(np.asarray(unmasked(X)))
    for step in transforms:
        X = step.transform(X)
    return predict_posterior(pipeline.steps[-1][1], X)
