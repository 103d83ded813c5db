"""Statistics of arrays and of weighted draws. Uses no other folder of `core`."""
