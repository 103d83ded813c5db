"""Where futures start: draws of the parameters, each with a history of the true sizes."""

import warnings
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike
from sklearn.base import clone
from sklearn.exceptions import NotFittedError

from skcbp.branching.data.columns import fitted_steps
from skcbp.branching.data.outbreaks import FamilySizes, Outbreaks
from skcbp.branching.data.trajectory import Trajectory
from skcbp.branching.inference.averaged import AveragedCBP
from skcbp.branching.likelihood.filtering.series import SeriesFilter
from skcbp.branching.likelihood.filtering.settings import COARSE
from skcbp.branching.likelihood.steps import IntractableError
from skcbp.branching.model import CBP
from skcbp.branching.simulation.first_sizes import draw_sizes
from skcbp.core.base import PosteriorEstimator
from skcbp.core.posterior import Posterior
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


def draw_present(
    fit: Any, model: CBP | None, data: Trajectory | ArrayLike | None, n: int, rng: Generator
) -> tuple[list[Present], Trajectory]:
    """The starts of ``n`` paths, and the population that they continue.

    The sizes come from the fitted model. Another ``model`` takes over only from there.
    """
    if model is not None and not isinstance(model, CBP):
        raise TypeError(f"A forecast needs a branching model, a CBP, as model=. Got {model!r}.")
    if isinstance(fit, AveragedCBP):
        fit._check_observed("A forecast")
        data = _population(fitted_population(fit) if data is None else data)
        starts = _averaged_present(fit, model, data, n, rng)
    else:
        own = fit._model() if isinstance(fit, PosteriorEstimator) else None
        if not isinstance(own := own if isinstance(own, CBP) else model, CBP):
            raise TypeError(
                "A forecast needs a branching model: pass an estimator that was fitted with a CBP, "
                "or give one as model=."
            )
        params = draw_params(_posterior(fit, own), own, n, rng)
        data = _population(fitted_population(fit, own) if data is None else data)
        own = fitted_model(fit, own, data)
        starts = [_filtered_present(own, params, data, rng)]
        model = None if model is not None and not isinstance(fit, PosteriorEstimator) else model
    return starts if model is None else [handed_to(model, start) for start in starts], data


def draw_params(posterior: Posterior, model: CBP, n: int, rng: Generator) -> Floats:
    """Equally weighted draws, in the order of the model's parameters and inside their domains."""
    names = model.prior.names
    params = posterior.sample(n, random_state=rng)
    if set(posterior.names) == set(names):
        params = params[:, [posterior.names.index(name) for name in names]]
    elif posterior.names != tuple(f"theta{k}" for k in range(len(names))):
        raise ValueError(f"The posterior has {posterior.names}, but the model has {names}.")
    return params[_rows_inside(model, params)]


def fitted_population(estimator: Any, model: CBP | None = None) -> Trajectory:
    """The one population that an estimator was fitted to."""
    observed = getattr(estimator, "observed_", None)
    if model and isinstance(observed, np.ndarray) and observed.shape == (model.layout.width,):
        return model.trajectory(observed)
    if isinstance(observed, list) and len(observed) == 1:
        return observed[0]
    cause = f"The fit has {len(observed)} populations. " if isinstance(observed, list) else ""
    raise ValueError(f"{cause}Give the population to continue as data=.")


def fitted_model(estimator: Any, model: CBP, data: Trajectory) -> CBP:
    """The model with its covariates on the scale that the estimator's effects have."""
    observed = getattr(estimator, "observed_", None)
    return model.scaled_to(observed if isinstance(observed, list) else [model.inputs or data])


def _rows_inside(model: CBP, params: Floats) -> Indices:
    """As many rows as there are, with those outside the laws' domains replaced by others."""
    inside, n = model.all_laws.within_domains(params), len(params)
    if not inside.any():
        names = model.prior.names
        raise ValueError(f"The values of {names} lie outside the domains of the model's laws.")
    if not inside.all():
        message = f"{(~inside).sum():,} of {n:,} draws lie outside the laws' domains; left out."
        warnings.warn(message, PosteriorWarning, stacklevel=6)
    return np.resize(np.flatnonzero(inside), n)


def _posterior(fit: Any, model: CBP) -> Posterior:
    if isinstance(fit, Posterior):
        return fit
    if not hasattr(fit, "fit"):
        return Posterior(np.atleast_2d(np.asarray(fit, dtype=float)), names=model.prior.names)
    if not hasattr(fit, "posterior_"):
        raise NotFittedError(
            f"This {type(fit).__name__} has no posterior_. Call fit(observed) first, or pass a "
            "Posterior from predict_posterior together with model= and data=."
        )
    return fit.posterior_


def _population(data: Trajectory | ArrayLike) -> Trajectory:
    if isinstance(data, Outbreaks | FamilySizes):
        raise ValueError(
            f"{type(data).__name__} have no last size to go on from. Pass the present size as "
            "data=, or use probability_of_reaching and extinction_probability."
        )
    if isinstance(data, Trajectory):
        return data
    sizes = np.atleast_1d(np.asarray(data, dtype=float))
    return Trajectory(np.append(sizes, np.nan) if sizes.shape == (1,) else sizes)


def handed_to(model: CBP, start: Present) -> Present:
    """Hand the starts to another model with the same parameters."""
    names, fitted = model.prior.names, start.model.prior.names
    if missing := [name for name in names if name not in fitted]:
        raise ValueError(f"The posterior has {fitted}, but the model has {names}: no {missing}.")
    params = start.params[:, [fitted.index(name) for name in names]]
    if model.all_laws.covariates:
        model = clone(model).set_params(covariate_scales=start.model.covariate_scales)
    rows = _rows_inside(model, params)
    is_wandering = getattr(start.model.environment, "wandering", False)
    levels = start.levels[rows] if start.levels is not None and is_wandering else None
    return Present(model, params[rows], start.history[rows], levels)


def _filtered_present(model: CBP, params: Floats, data: Trajectory, rng: Generator) -> Present:
    """Draw the true sizes up to the last count, under each row of ``params``."""
    laws, n, steps = model.all_laws, len(params), fitted_steps(data.sizes)
    laws.check_inputs(data)
    counts, first, last = data.sizes[: steps.stop + 1], steps.start, steps.stop
    if not laws.has_hidden_state:
        return Present(model, params, np.broadcast_to(counts, (n, len(counts))))
    history = np.tile(counts, (n, 1))
    if first < last:
        try:
            counted = data.replace(progenitors=None, tree=None).between(first, last)
            series = SeriesFilter(laws, counted, COARSE)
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
        warnings.warn(message, PosteriorWarning, stacklevel=5)
    if laws.counting is not None and not data.is_index:
        own, inputs = laws.split(params).counting, laws.inputs(data)[last]
        history[:, :-1] = np.nan
        history[:, -1] = draw_sizes(history[:, -1], laws.counting, own, rng, inputs)
    return Present(model, params, history)


def _averaged_present(
    fit: AveragedCBP, scenario: CBP | None, data: Trajectory, n: int, rng: Generator
) -> list[Present]:
    """Share ``n`` paths among the models, and take their starts from the fit where it has them.

    Under a ``scenario`` only the models that have its parameters take part.
    """
    needed = set(() if scenario is None else scenario.prior.names)
    samples = {k: own for k, own in fit.paths_.items() if needed <= set(own.model.prior.names)}
    weights = np.array([fit.weights_[name] for name in samples])
    if not weights.sum() > 0:
        raise ValueError(
            f"None of the fitted models has all the parameters {sorted(needed)} of this one. "
            "Change one of fit.models_, or give the scenario as removed= and added=."
        )
    shares = np.bincount(systematic_resample(weights / weights.sum(), n, rng), None, len(weights))
    parts, last = [], fitted_steps(data.sizes).stop
    is_own = len(fit.observed_) == 1 and _same_record(fit.observed_[0], data)
    for paths, share in zip(samples.values(), shares, strict=True):
        if not share:
            continue
        rows = rng.permutation(systematic_resample(paths.weights, share, rng))
        model, params = fitted_model(fit, paths.model, data), paths.params[rows]
        if is_own:
            history, levels = paths.sizes[rows, : last + 1], paths.levels[rows, last]
            parts.append(Present(model, params, history, levels))
        else:
            parts.append(_filtered_present(model, params, data, rng))
    return parts


def _same_record(fitted: Trajectory, data: Trajectory) -> bool:
    """Whether the two agree in their counts, and in their inputs up to the last count."""
    last = fitted_steps(data.sizes).stop
    if fitted is data or fitted_steps(fitted.sizes).stop != last:
        return fitted is data

    def record(one: Trajectory) -> Floats:
        counts = [c[: last + 1] for c in (one.sizes, one.se, one.effort) if c is not None]
        steps = [one.removed, one.added, *(one.covariates or {}).values()]
        return np.concatenate([*counts, *(c[:last] for c in steps if c is not None)])

    is_alike = list(fitted.inputs) == list(data.inputs)
    return is_alike and np.array_equal(record(fitted), record(data), equal_nan=True)
