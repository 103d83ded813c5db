"""Read counts from text files and workbooks as people save them."""

from skcbp.io.counts import read_counts, read_populations
from skcbp.io.outbreaks import read_outbreaks

__all__ = ["read_counts", "read_outbreaks", "read_populations"]
