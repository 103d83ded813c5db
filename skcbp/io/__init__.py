"""Read counts from CSV, TSV and Excel files as people save them."""

from skcbp.io.counts import read_counts

__all__ = ["read_counts"]
