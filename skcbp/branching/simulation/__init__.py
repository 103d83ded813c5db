"""Paths of a branching process: compiled for the built-in laws, in NumPy for any other."""
