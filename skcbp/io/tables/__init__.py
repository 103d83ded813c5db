"""From cells to columns: the header, the rows with data, labels and numbers.

May use `skcbp.io.files`. Knows nothing of what a column means.
"""
