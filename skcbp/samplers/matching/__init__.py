"""Distances, kernels and the rows nearest to an observation. May use `checks`, and no method."""
