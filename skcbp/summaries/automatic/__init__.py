"""A summary that finds the structure of raw data.

Samplers that learn it anew as they go use only the names listed here. A `FeatureBank` is fitted to
the structure of the data, `Candidates` are its features on some rows, and `Variates` the few
combinations of them that say most about the parameters.
"""

from skcbp.core.stats.columns import Standardizer
from skcbp.summaries.automatic.bank import Family, FeatureBank, Plain, Size, evaluate
from skcbp.summaries.automatic.candidates import Candidates, Products
from skcbp.summaries.automatic.counts import CountedGrowth
from skcbp.summaries.automatic.curves import Curve
from skcbp.summaries.automatic.directions import Offsets
from skcbp.summaries.automatic.estimator import AutomaticSummary
from skcbp.summaries.automatic.normals import NormalFits
from skcbp.summaries.automatic.samples import Sample, SmallSample
from skcbp.summaries.automatic.series import Series
from skcbp.summaries.automatic.tables import Table
from skcbp.summaries.automatic.variates import Variates

# All that a learned summary is made of. Checkpoints record these by name.
LEARNED_TYPES = (
    FeatureBank,
    CountedGrowth,
    Curve,
    Plain,
    Products,
    Sample,
    Series,
    Size,
    SmallSample,
    Standardizer,
    Table,
    Variates,
)

__all__ = [
    "LEARNED_TYPES",
    "AutomaticSummary",
    "Candidates",
    "Family",
    "FeatureBank",
    "NormalFits",
    "Offsets",
    "Plain",
    "Variates",
    "evaluate",
]
