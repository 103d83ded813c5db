"""What likelihoods and summaries know of the model, which is built on them."""

from typing import Any, Protocol

from numpy.typing import NDArray

from skcbp.branching.data.layout import RowLayout
from skcbp.branching.data.trajectory import Trajectory
from skcbp.branching.laws.base import ControlLaw, OffspringLaw
from skcbp.core.prior import Prior


class Process(Protocol):
    """The part of `CBP` that describes its laws and its rows."""

    observe: str

    @property
    def laws(self) -> tuple[OffspringLaw, ControlLaw]: ...
    @property
    def prior(self) -> Prior: ...
    @property
    def layout(self) -> RowLayout: ...
    def split_params(self, params: Any) -> tuple[NDArray, NDArray]: ...
    def derived(self, params: Any) -> dict[str, NDArray]: ...
    def check_possible(self, trajectory: Trajectory) -> None: ...
    def as_row(self, observed: Any) -> NDArray: ...
    def trajectory(self, row: Any) -> Trajectory: ...
