"""The former place of `skcbp.io.counts.series`."""

from skcbp.io.counts.series import Populations, Series, read_all_series, read_series

__all__ = ["Populations", "Series", "read_all_series", "read_series"]
