"""The command ``skcbp outbreaks``."""
