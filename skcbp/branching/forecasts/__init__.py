"""Forecasts from a fitted branching model."""
