"""Model choice by a random forest (Pudlo and others, 2016).

Trees cut along the axes, and their votes are noisy. So the forest also sees the output of a smooth
classifier, in the role of the paper's discriminant axes, and the probabilities blend the two in
the proportion that is best out of bag.
"""

import warnings

import numpy as np
from joblib import parallel_config
from sklearn.ensemble import RandomForestClassifier, RandomForestRegressor
from sklearn.kernel_approximation import Nystroem
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline, make_union
from sklearn.preprocessing import FunctionTransformer

from skcbp.core.typing import Floats, Indices
from skcbp.exceptions import ConvergenceWarning
from skcbp.samplers.matching.distances import Metric

_MAX_ROWS_PER_TREE = 20_000
_MAX_SMOOTH_ROWS = 200_000
_MAX_AXES, _MAX_LANDMARKS = 50, 80
_ROWS_PER_COEFFICIENT = 50  # so that the smooth classifier's training error is an honest one


class Forest:
    """Probabilities under the table's own model frequencies, and the chance of a right choice.

    ``odds`` turn those frequencies into the prior of the models.
    """

    def __init__(
        self,
        summaries: Floats,
        codes: Indices,
        odds: Floats,
        n_estimators: int,
        n_jobs: int | None,
        rng: np.random.Generator,
    ) -> None:
        self._centre = np.median(summaries, axis=0)
        self._scale = Metric.fit("euclidean", "mad", summaries).divisors
        self._fit_smooth(self._tamed(summaries), codes, rng)
        features = self._features(summaries)
        n_rows = min(len(codes), _MAX_ROWS_PER_TREE)
        options = {"max_samples": n_rows, "n_jobs": n_jobs, "random_state": _seed(rng)}
        self.classifier = RandomForestClassifier(
            n_estimators, min_samples_leaf=max(int(n_rows**0.5 / 10), 1), oob_score=True, **options
        ).fit(features, codes)
        votes, self.weight = self.classifier.oob_decision_function_, 1.0
        if self._smooth is not None:
            smooth = features[:, -len(odds) :]
            gain, gap = np.eye(len(odds))[codes] - smooth, votes - smooth
            self.weight = float(np.clip(np.sum(gain * gap) / (np.sum(gap**2) + 1e-300), 0, 1))
        self.out_of_bag = self._blend(votes, features)
        wrong = (np.argmax(self.out_of_bag * odds, axis=1) != codes).astype(float)
        self.error = float(np.average(wrong, weights=odds[codes]))
        self._mistakes = RandomForestRegressor(
            -(-n_estimators // 4), min_samples_leaf=int(n_rows**0.5), max_features="sqrt", **options
        ).fit(features, wrong, odds[codes])
        # Threads would add up the trees in an order that changes the last bits.
        self.classifier.n_jobs = self._mistakes.n_jobs = 1

    def probabilities(self, summaries: Floats) -> Floats:
        """One row of model probabilities per row of ``summaries``."""
        features = self._features(summaries)
        return self._blend(self.classifier.predict_proba(features), features)

    def confidence(self, summaries: Floats) -> Floats:
        """One less the local rate of out-of-bag mistakes."""
        return 1 - self._mistakes.predict(self._features(summaries))

    def _tamed(self, summaries: Floats) -> Floats:
        """Without units, and with heavy tails drawn in; trees work in single precision."""
        with np.errstate(over="ignore"):
            return np.arcsinh(np.clip((summaries - self._centre) / self._scale, -1e300, 1e300))

    def _fit_smooth(self, tamed: Floats, codes: Indices, rng: np.random.Generator) -> None:
        self._smooth = None
        variances, axes = np.linalg.eigh(np.atleast_2d(np.cov(tamed.T)))
        chosen = np.flatnonzero(variances > 1e-10 * max(variances[-1], 1e-10))[-_MAX_AXES:]
        n_landmarks = min(len(codes) // _ROWS_PER_COEFFICIENT - len(chosen), _MAX_LANDMARKS)
        if n_landmarks < 5 or not len(chosen):
            return
        self._whitening = axes[:, chosen] / np.sqrt(variances[chosen])
        bumps = Nystroem(gamma=0.3 / len(chosen), n_components=n_landmarks, random_state=_seed(rng))
        smooth = make_pipeline(
            make_union(FunctionTransformer(), bumps, n_jobs=1),
            _logistic_regression(penalty=1e-3),
        )
        firsts = np.unique(codes, return_index=True)[1]  # No model may be left out.
        rows = np.union1d(rng.permutation(len(codes))[:_MAX_SMOOTH_ROWS], firsts)
        # scikit-learn 1.6 would send the fit to a worker, which changes its last bits.
        with parallel_config(backend="sequential"), warnings.catch_warnings():
            # A poor fit only loses its share of the blend.
            warnings.simplefilter("ignore", ConvergenceWarning)
            self._smooth = smooth.fit(tamed[rows] @ self._whitening, codes[rows])

    def _features(self, summaries: Floats) -> Floats:
        tamed = self._tamed(summaries)
        if self._smooth is None:
            return tamed
        blocks = np.array_split(tamed, -(-len(tamed) // _MAX_SMOOTH_ROWS))
        smooth = [self._smooth.predict_proba(block @ self._whitening) for block in blocks]
        return np.column_stack([tamed, np.concatenate(smooth)])

    def _blend(self, votes: Floats, features: Floats) -> Floats:
        if self._smooth is None:
            return votes
        return self.weight * votes + (1 - self.weight) * features[:, -votes.shape[1] :]


def _logistic_regression(penalty: float) -> LogisticRegression:
    model = LogisticRegression(solver="newton-cholesky", tol=1e-6, max_iter=30)
    if "alpha" in model.get_params():  # since scikit-learn 1.10, which deprecates C
        return model.set_params(alpha=penalty)
    return model.set_params(C=1 / penalty)


def _seed(rng: np.random.Generator) -> int:
    return int(rng.integers(2**31))
