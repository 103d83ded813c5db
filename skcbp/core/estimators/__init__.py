"""The parts of `PosteriorEstimator` that deal with data. May use all the other folders."""
