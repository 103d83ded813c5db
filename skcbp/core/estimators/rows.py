"""What a method sees once the data are read: flat rows, and what makes and summarises them."""

from collections.abc import Sequence
from typing import Any

from sklearn.base import BaseEstimator

from skcbp.core.data.layout import Layout
from skcbp.core.data.reading import Reading
from skcbp.core.data.summary import SummaryLearner, summary_steps
from skcbp.core.priors.prior import Prior
from skcbp.core.typing import Floats


class RowEstimator(BaseEstimator):
    """Shows a method its simulator and its summary in the layout of the rows that were read."""

    _reading: Reading | None = None  # None where the simulator reads observations itself
    _earlier_steps: tuple[Any, ...] = ()  # those that a pipeline handed over
    n_features_in_: int
    seed_: int

    def _model(self) -> Any:
        """The simulator, if there is one."""
        return getattr(self, "simulator", None)

    def _prior(self) -> Prior | None:
        return getattr(self._model() or self, "prior", None)

    def _row_simulator(self) -> Any:
        """What to simulate from: its rows are in the layout of the data that were read."""
        model = self._model()
        return model if self._reading is None else self._reading.row_simulator(model)

    @property
    def _layout(self) -> Layout:
        return Layout.of(self.n_features_in_) if self._reading is None else self._reading.layout

    @property
    def _column_names(self) -> Any:
        """The feature names of a row without its gaps, if the data had any."""
        names = getattr(self, "feature_names_in_", None)
        return None if names is None else names[~self._layout.missing]

    def _summary_steps(self) -> list[Any]:
        """The unfitted steps of ``summary``, after those that a pipeline handed over."""
        steps = self._given_steps()
        return steps if self._reading is None else self._reading.summary_steps(steps)

    def _given_steps(self) -> list[Any]:
        return summary_steps(getattr(self, "summary", None), self._model(), self._earlier_steps)

    def _summary_learner(self, steps: Sequence[Any], X: Floats, y: Floats) -> SummaryLearner:
        return SummaryLearner(steps, X, y, seed=self.seed_, columns=self._column_names)

    @property
    def _takes_earlier_steps(self) -> bool:
        return hasattr(self, "summary")
