"""From bytes to cells: text files and workbooks, and how names and times are spelled.

Uses only `skcbp.core`.
"""
