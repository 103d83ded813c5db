"""Forecasts of a population's size, with the uncertainty of the parameters included."""

import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.exceptions import NotFittedError

from skcbp.branching.data.layout import scheme_layout
from skcbp.branching.data.outbreaks import FamilySizes, Outbreaks
from skcbp.branching.data.trajectory import Trajectory
from skcbp.branching.forecasts.present import Present, averaged_present, filtered_present
from skcbp.branching.forecasts.result import Forecast, times_after
from skcbp.branching.inference.averaged import AveragedCBP
from skcbp.branching.model import CBP
from skcbp.branching.simulation import general
from skcbp.core.base import PosteriorEstimator
from skcbp.core.checks import check_count
from skcbp.core.posterior import Posterior
from skcbp.core.seeds import as_generator
from skcbp.core.typing import Floats, RandomState
from skcbp.exceptions import PosteriorWarning

MAX_HORIZON = 10_000
MAX_VALUES = 50_000_000  # 400 MB
_DEFAULT_PATHS = 20_000
_DEFAULT_VALUES = 10_000_000
_LONGEST_HISTORY = 500  # steps kept for each path: 80 MB at the default number of paths


def forecast(
    fit: Any,
    horizon: int = 10,
    *,
    model: CBP | None = None,
    data: Trajectory | ArrayLike | None = None,
    n_paths: int | None = None,
    random_state: RandomState = None,
) -> Forecast:
    """Simulate the future from the last count, each path under its own posterior draw.

    Where true sizes are hidden, each path also starts from its own draw of the present one.

    Parameters
    ----------
    fit : fitted estimator or pipeline, Posterior, or parameter vector
        Any estimator after ``fit(observed)``. `EMCBP` gives the sampling uncertainty of its
        estimate. A parameter vector is taken as known exactly. A fit that is no branching model
        has a method ``simulate_future(horizon, n_paths, rng)``, which returns the `Forecast`.
    horizon : int, default=10
        How many generations to look ahead; at most 10,000.
    model : CBP, optional
        By default the estimator's, or the mixture of an `AveragedCBP`. Another one with the same
        parameters gives a scenario.
    data : Trajectory or array-like of sizes, optional
        The population to continue. By default the one that the estimator was fitted to. Give it
        after a fit to several populations or to ``segments()``. ABC samplers do not keep the
        years, so give it there too if ``times`` should hold them.
    n_paths : int, optional
        By default 20,000, and fewer past a horizon of 500. At most 50 million sizes are kept.
    random_state : int, Generator, RandomState or None

    Returns
    -------
    Forecast

    Notes
    -----
    20,000 paths give a probability a standard error of at most 0.0035; raise ``n_paths`` for rare
    events. A `Posterior` or a parameter vector needs both ``model`` and ``data``.

    Examples
    --------
    >>> from skcbp.branching import CBP, PoissonOffspring
    >>> future = forecast([0.5], 2, model=CBP(PoissonOffspring()), data=[3, 1], random_state=0)
    >>> future.extinction_probability().round(1)
    array([0.6, 0.8])
    """
    horizon = check_count(horizon, "horizon")
    if horizon > MAX_HORIZON:
        raise ValueError(f"horizon is {horizon:,}, past the limit of {MAX_HORIZON:,} generations.")
    if n_paths is None:
        n_paths = min(_DEFAULT_PATHS, _DEFAULT_VALUES // horizon)
    n_paths = check_count(n_paths, "n_paths")
    if n_paths * horizon > MAX_VALUES:
        raise ValueError(
            f"{n_paths:,} paths of {horizon:,} generations pass the limit of {MAX_VALUES:,} "
            "sizes. Lower n_paths or horizon."
        )
    estimator = fit.steps[-1][1] if hasattr(fit, "steps") else fit
    rng = as_generator(random_state)
    if hasattr(estimator, "simulate_future"):
        for name, value in {"model": model, "data": data}.items():
            if value is not None:
                raise TypeError(f"A forecast from {type(estimator).__name__} takes no {name}=.")
        return estimator.simulate_future(horizon, n_paths, rng)
    if isinstance(estimator, AveragedCBP) and model is None:
        estimator._check_observed("A forecast")
        counts, times = _history(fitted_population(estimator) if data is None else data)
        starts = averaged_present(estimator, counts, n_paths, rng)
    else:
        own_model = estimator._model() if isinstance(estimator, PosteriorEstimator) else None
        model = own_model if model is None else model
        if not isinstance(model, CBP):
            raise TypeError(
                "A forecast needs a branching model: pass an estimator that was fitted with a CBP, "
                f"or give one as model=. Got {model!r}."
            )
        params = draw_params(_posterior(estimator, model), model, n_paths, rng)
        data = fitted_population(estimator, own_model or model) if data is None else data
        counts, times = _history(data)
        starts = [filtered_present(model, params, counts, rng)]
    futures = [_continue(start, horizon, rng) for start in starts]
    paths, surveys, history = futures[0]
    if len(futures) > 1:
        order = rng.permutation(n_paths)
        paths, surveys, history = (np.concatenate(a)[order] for a in zip(*futures, strict=True))
    last = len(counts) - 1
    future_times = times_after(times, last, horizon)
    return Forecast(paths, future_times, counts[last], times[last], surveys, history)


def _continue(start: Present, horizon: int, rng: np.random.Generator) -> tuple[Floats, ...]:
    """The future true sizes and counts of each path, and its recent history."""
    model, laws, sizes = start.model, start.model.all_laws, start.history[:, -1]
    has_own_paths = type(model).simulate_sizes is not CBP.simulate_sizes
    if not has_own_paths:
        model.check_follows_laws("a forecast")
    parts = laws.split(start.params)
    if start.levels is None or has_own_paths:
        paths = model.simulate_sizes(start.params, rng, start=sizes, n_generations=horizon)[:, 1:]
    else:
        layout = scheme_layout(horizon, "sizes")
        with np.errstate(over="ignore"):  # counts saturate
            paths = general.simulate_rows(laws, parts, sizes, layout, rng, start.levels)[:, 1:]
    counts = general.count(paths, laws.counting, parts.counting, rng) if laws.counting else paths
    return paths, counts, start.history[:, -_LONGEST_HISTORY - 1 :]


def draw_params(posterior: Posterior, model: CBP, n: int, rng: np.random.Generator) -> Floats:
    """Equally weighted draws, in the order of the model's parameters and inside their domains."""
    names = model.prior.names
    params = posterior.sample(n, random_state=rng)
    if set(posterior.names) == set(names):
        params = params[:, [posterior.names.index(name) for name in names]]
    elif posterior.names != tuple(f"theta{k}" for k in range(len(names))):
        raise ValueError(f"The posterior has {posterior.names}, but the model has {names}.")
    inside = model.all_laws.within_domains(params)
    if not inside.any():
        raise ValueError(f"The values of {names} lie outside the domains of the model's laws.")
    if not inside.all():
        message = f"{(~inside).sum():,} of {n:,} draws lie outside the laws' domains; left out."
        warnings.warn(message, PosteriorWarning, stacklevel=3)
    return np.resize(params[inside], params.shape)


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


def fitted_population(estimator: Any, model: CBP | None = None) -> Trajectory:
    """The one population that an estimator was fitted to."""
    observed = getattr(estimator, "observed_", None)
    if model and isinstance(observed, np.ndarray) and observed.shape == (model.layout.width,):
        return model.trajectory(observed)
    if isinstance(observed, list) and len(observed) == 1:
        return observed[0]
    cause = f"The fit has {len(observed)} populations. " if isinstance(observed, list) else ""
    raise ValueError(f"{cause}Give the population to continue as data=.")


def _history(data: Trajectory | ArrayLike) -> tuple[Floats, NDArray]:
    """The counts up to the last one, and all the times."""
    if isinstance(data, Outbreaks | FamilySizes):
        raise ValueError(
            f"{type(data).__name__} have no last size to go on from. Pass the present size as "
            "data=, or use probability_of_reaching and extinction_probability."
        )
    if not isinstance(data, Trajectory):
        sizes = np.atleast_1d(np.asarray(data, dtype=float))
        if sizes.shape == (1,) and np.isfinite(sizes[0]):
            return sizes, np.arange(1)
        data = Trajectory(sizes)
    return data.sizes[: np.flatnonzero(np.isfinite(data.sizes))[-1] + 1], data.times
