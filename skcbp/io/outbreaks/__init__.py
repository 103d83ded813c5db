"""From a table to the sizes of outbreaks, or the secondary cases of cases.

May use `skcbp.io.files`, `skcbp.io.tables`, `skcbp.io.conditions` and `skcbp.branching.data`.
"""

from skcbp.io.outbreaks.reader import Records, read_outbreaks, read_records

__all__ = ["Records", "read_outbreaks", "read_records"]
