"""The general algorithms, each once. They see a `Target`, and know no model and no estimator."""

from skcbp.engines.cubature import Cubature
from skcbp.engines.importance import importance_sample
from skcbp.engines.laplace import laplace_proposal
from skcbp.engines.metropolis import metropolis_sample
from skcbp.engines.optimize import climb, find_modes
from skcbp.engines.run import RunLoop
from skcbp.engines.target import Target
from skcbp.engines.tempering import tempered_smc

__all__ = [
    "Cubature",
    "RunLoop",
    "Target",
    "climb",
    "find_modes",
    "importance_sample",
    "laplace_proposal",
    "metropolis_sample",
    "tempered_smc",
]
