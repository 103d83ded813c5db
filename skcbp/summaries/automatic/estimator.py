"""`AutomaticSummary`: what `SMCABC` learns from raw data, as a transformer."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, validate_data

from skcbp.core.checks import check_number
from skcbp.core.typing import Floats
from skcbp.core.workers.batches import one_blas_thread
from skcbp.summaries.automatic.bank import FeatureBank
from skcbp.summaries.automatic.variates import Variates

_LEAST_ROWS, _ROWS_PER_PARAMETER = 200, 50  # for a local fit
_MAX_ROWS = 20_000
_NARROWING = 3  # the ratio of the rows from one local fit to the next


class AutomaticSummary(ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator):
    """Find the structure of raw data from simulations, and summarise it in a few numbers.

    Columns that are alike give order statistics and moments. Series give autocorrelations, steps
    and spectra, tables give correlations, and other columns a fitted curve and its residuals. The
    features that predict the parameters are combined into about one variate per parameter, and
    more where the posterior's width or modes depend on something else.

    Parameters
    ----------
    blocks : list of int arrays, optional
        The parts of a data set. Each holds the columns of one part, in that part's own shape, and
        -1 for a missing entry. By default a row is one flat part.
    neighborhood : float, default=0.1
        The share of the table on which a local fit ends, if that leaves enough rows.

    Attributes
    ----------
    description_ : str
        What was chosen, in words.

    Notes
    -----
    Bounded parameters are best given on a log or logit scale. After a local fit, a data set unlike
    all those near the observation has its variates moved far from the observed ones.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> y = rng.normal(size=(500, 2))
    >>> X = rng.normal(y[:, :1], np.exp(y[:, 1:]), (500, 100))
    >>> AutomaticSummary().fit(X, y).description_.partition(": ")[2]
    'order statistics and moments of columns 0-99, which are alike'
    """

    def __init__(
        self, blocks: Sequence[ArrayLike] | None = None, *, neighborhood: float = 0.1
    ) -> None:
        self.blocks = blocks
        self.neighborhood = neighborhood

    def fit(self, X: ArrayLike, y: ArrayLike, observed: Any = None) -> Self:
        """Learn the summary from a reference table.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_features)
        y : array-like of shape (n_rows,) or (n_rows, n_parameters)
        observed : array-like of shape (n_features,), optional
            Learn again on ever fewer rows around this one. Samplers pass it themselves.
        """
        check_number(self.neighborhood, "neighborhood", 0, 1)
        with np.errstate(over="ignore", invalid="ignore"):  # The finiteness check sums.
            data, params = validate_data(
                self,
                X,
                y,
                dtype=np.float64,
                multi_output=True,
                y_numeric=True,
                ensure_min_samples=2,
            )
        params = np.asarray(params, dtype=float).reshape(len(data), -1)
        row = None if observed is None else self._read_observed(observed)
        least = max(
            self.neighborhood * len(data), _LEAST_ROWS + _ROWS_PER_PARAMETER * params.shape[1]
        )
        with one_blas_thread():
            bank = FeatureBank.fit(data, params, row, self._read_blocks())
            own = None if row is None else (row[None], bank(row[None]))
            features, near = bank(data), np.arange(len(data))
            for _ in range(len(data).bit_length()):
                some = near[:: -(-len(near) // _MAX_ROWS)]
                self._variates, values = Variates.learn(bank, data, features, params, some, own)
                if row is None or len(near) <= 1.5 * least:
                    break
                distances = np.linalg.norm(values - self._variates(row[None]), axis=1)
                near = np.argsort(distances, kind="stable")[
                    : int(max(len(near) / _NARROWING, least))
                ]
        self._is_local, self.description_ = row is not None, self._variates.description
        self._n_features_out = len(self._variates.loadings)
        return self

    def transform(self, X: ArrayLike) -> Floats:
        """The variates of each row."""
        check_is_fitted(self, "description_")
        with np.errstate(over="ignore", invalid="ignore"):
            values = self._variates(validate_data(self, X, dtype=np.float64, reset=False))
        variates, fence = values[:, :-1], values[:, -1:]
        return variates + np.copysign(fence, variates) if self._is_local else variates

    def _read_observed(self, observed: Any) -> Floats:
        row = np.asarray(observed, dtype=float).ravel()
        if row.size != self.n_features_in_ or not np.isfinite(row).all():
            raise ValueError(
                f"observed must be one finite row of {self.n_features_in_} features, the width of "
                f"X; got {row.size} values. Leave missing columns out of both."
            )
        return row

    def _read_blocks(self) -> list[np.ndarray] | None:
        if self.blocks is None:
            return None
        blocks = [np.asarray(block) for block in self.blocks]
        for block in blocks:
            if block.dtype.kind not in "iu" or np.any(
                (block < -1) | (block >= self.n_features_in_)
            ):
                raise ValueError(
                    f"blocks must be arrays of column numbers below {self.n_features_in_}, with -1 "
                    f"for a missing entry; got {block!r}."
                )
        return blocks

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        tags.target_tags.multi_output = True
        return tags
