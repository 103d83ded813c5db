"""The protocols of simulators, and a guarded way to call one. May use priors, workers and forms."""
