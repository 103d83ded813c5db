"""ABC samplers. They know simulators only through the protocols in `skcbp.core`."""
