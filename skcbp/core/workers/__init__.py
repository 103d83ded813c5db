"""Run work in batches and child processes. Knows no prior and no simulator."""
