"""The steps of ``skcbp index``: from the file to the sites of each species, and on to reports."""
