"""Where futures start: draws of the parameters, each with a history of the true sizes."""

import warnings
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from skcbp.branching.data.trajectory import Trajectory
from skcbp.branching.inference.averaged import AveragedCBP
from skcbp.branching.likelihood.filtering.series import SeriesFilter
from skcbp.branching.likelihood.filtering.settings import COARSE
from skcbp.branching.likelihood.steps import IntractableError
from skcbp.branching.model import CBP
from skcbp.branching.simulation.first_sizes import draw_sizes
from skcbp.core.stats.weights import systematic_resample
from skcbp.core.typing import Floats, Indices
from skcbp.exceptions import PosteriorWarning

_FILTER_RUNS = 1_000  # parameter draws; an interval's ends then err by about 0.05 of their sd


class Present(NamedTuple):
    """Starts of paths under one model.

    ``history`` (n, n_times) holds true sizes up to the last count, or NaN where none was drawn.
    ``levels`` holds the level of a wandering trend in the next step, if there is one.
    """

    model: CBP
    params: Floats
    history: Floats
    levels: Indices | None = None


def filtered_present(model: CBP, params: Floats, counts: Floats, rng: Generator) -> Present:
    """Draw the true sizes behind ``counts``, which end on a count, under each row of ``params``."""
    laws, n = model.all_laws, len(params)
    is_wandering = getattr(laws.environment, "wandering", False)
    if laws.counting is None and not is_wandering:
        return Present(model, params, np.broadcast_to(counts, (n, len(counts))))
    history = np.tile(counts, (n, 1))
    if (first := int(np.argmax(np.isfinite(counts)))) < len(counts) - 1:
        try:
            series = SeriesFilter(laws, Trajectory(counts[first:]), COARSE)
        except IntractableError:
            reason = "The filter over hidden sizes does not know these laws"
        else:
            n_paths = -(-n // _FILTER_RUNS)
            drawn = series.run(params[:_FILTER_RUNS], n_paths, rng)
            if len(possible := np.flatnonzero(drawn.terms.sum(axis=1) > -np.inf)):
                rows, paths = np.resize(possible, n), np.arange(n) // len(possible) % n_paths
                history[:, first:] = drawn.sizes[rows, paths]
                return Present(model, params[rows], history, drawn.levels[rows, paths, -1])
            reason = "These parameters cannot produce the counts"
        message = f"{reason}, so the paths start from what the last count alone says of the size."
        warnings.warn(message, PosteriorWarning, stacklevel=4)
    if laws.counting is not None:
        own = laws.split(params).counting
        history[:, :-1] = np.nan
        history[:, -1] = draw_sizes(history[:, -1], laws.counting, own, rng)
    return Present(model, params, history)


def averaged_present(fit: AveragedCBP, counts: Floats, n: int, rng: Generator) -> list[Present]:
    """Share ``n`` paths among the models, and take their starts from the fit where it has them."""
    fitted = fit.observed_[0].sizes
    is_own = len(fit.observed_) == 1 and np.isnan(fitted[len(counts) :]).all()
    is_own = is_own and np.array_equal(fitted[: len(counts)], counts, equal_nan=True)
    weights = np.array([fit.weights_[name] for name in fit.paths_])
    shares = np.bincount(systematic_resample(weights, n, rng), minlength=len(weights))
    parts, last = [], len(counts) - 1
    for paths, share in zip(fit.paths_.values(), shares, strict=True):
        if not share:
            continue
        rows = rng.permutation(systematic_resample(paths.weights, share, rng))
        model, params = paths.model, paths.params[rows]
        if is_own:
            history, levels = paths.sizes[rows, : last + 1], paths.levels[rows, last]
            parts.append(Present(model, params, history, levels))
        else:
            parts.append(filtered_present(model, params, counts, rng))
    return parts
