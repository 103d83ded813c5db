"""One index and one trend from many sites with missed visits.

It uses the latent Gaussian engine, and the data and forecasts of `skcbp.branching`.
"""

from skcbp.sites.index import PopulationIndex
from skcbp.sites.indicator import Indicator

__all__ = ["Indicator", "PopulationIndex"]
