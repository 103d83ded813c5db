"""How an ABC fit checks itself, and the warnings that follow. Uses no estimator."""
