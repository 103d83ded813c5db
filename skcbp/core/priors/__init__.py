"""Priors, their support and the names of their parameters. May use `stats`."""
