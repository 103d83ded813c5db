"""Forecasts of a population's size, with the uncertainty of the parameters included."""

from collections.abc import Mapping
from typing import Any

from numpy.typing import ArrayLike

from skcbp.branching.data.trajectory import Trajectory
from skcbp.branching.forecasts.outlook import Outlook
from skcbp.branching.forecasts.present import fitted_population as fitted_population
from skcbp.branching.forecasts.result import Forecast
from skcbp.branching.forecasts.scenario import Input
from skcbp.branching.model import CBP
from skcbp.core.checks import check_count
from skcbp.core.seeds import as_generator
from skcbp.core.typing import RandomState

MAX_HORIZON = 10_000
MAX_VALUES = 50_000_000  # 400 MB
_DEFAULT_PATHS = 20_000
_DEFAULT_VALUES = 10_000_000


def forecast(
    fit: Any,
    horizon: int = 10,
    *,
    removed: Input = None,
    added: Input = None,
    covariates: Mapping[str, Input] | None = None,
    effort: ArrayLike | None = None,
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
    removed, added : number, one for each step, or function, optional
        A function is a rule: it gets the latest counts, one for each path, and returns as many
        numbers. By default the data's own rows from the last count on apply. After them removals
        go on at the mean of the last three, and releases stop.
    covariates : mapping, optional
        Future values by name, in any of those forms and in the data's units. By default the data's
        own rows apply, and then rows drawn from the past. One that changed only once stays put.
    effort : number, or one for each step, optional
        The effort behind the future ``counts``; by default the data's typical one.
    model : CBP, optional
        By default the estimator's, or the mixture of an `AveragedCBP`. Another one with the same
        parameters gives a scenario, from the present size that the fitted model gives.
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
    events. A `Posterior` or a parameter vector needs both ``model`` and ``data``. Scenarios with
    the same integer seed share their parameters, present sizes, and good and bad years.

    Examples
    --------
    >>> from skcbp.branching import CBP, PoissonOffspring
    >>> future = forecast([0.5], 2, model=CBP(PoissonOffspring()), data=[3, 1], random_state=0)
    >>> future.extinction_probability().round(1)
    array([0.6, 0.8])
    """
    horizon, n_paths = checked_extent(horizon, n_paths)
    estimator, rng = final_estimator(fit), as_generator(random_state)
    inputs = {"removed": removed, "added": added, "covariates": covariates, "effort": effort}
    if not hasattr(estimator, "simulate_future"):
        return Outlook(estimator, n_paths, rng, model, data).forecast(horizon, **inputs)
    for name, value in (inputs | {"model": model, "data": data}).items():
        if value is not None:
            raise TypeError(f"A forecast from {type(estimator).__name__} takes no {name}=.")
    return estimator.simulate_future(horizon, n_paths, rng)


def final_estimator(fit: Any) -> Any:
    """The last step of a pipeline, or else the fit itself."""
    return fit.steps[-1][1] if hasattr(fit, "steps") else fit


def checked_extent(horizon: int, n_paths: int | None) -> tuple[int, int]:
    """The horizon and the number of paths, within the limits on memory."""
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
    return horizon, n_paths
