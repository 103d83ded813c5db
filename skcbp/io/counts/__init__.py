"""From a table to the counts of populations over time, with what is known of each step.

May use all of `skcbp.io` but its other readers, and `skcbp.branching.data`.
"""

from skcbp.io.counts.readers import read_counts, read_populations

__all__ = ["read_counts", "read_populations"]
