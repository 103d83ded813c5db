"""From columns of years, dates or weeks to an even grid of times.

May use `skcbp.io.files` and `skcbp.io.tables`.
"""
