"""Inference from few simulations, through a model that is learned from all of them."""
