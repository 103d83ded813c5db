"""Summary statistics of a branching model's rows."""
