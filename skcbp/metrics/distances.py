"""How far a posterior is from a reference. Each is a `Posterior` or an array of draws."""

import warnings
from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from skcbp.core.checks import check_count
from skcbp.core.posterior import Posterior
from skcbp.core.seeds import resolve_seed, stream
from skcbp.core.stats.weights import effective_size, weighted_quantile
from skcbp.core.typing import Floats, RandomState
from skcbp.exceptions import PosteriorWarning

Draws: TypeAlias = Posterior | ArrayLike

_NORMAL_IQR = 1.349  # the interquartile range of the standard normal
_N_FOLDS = 5


class _Marginal(NamedTuple):
    values: Floats
    weights: Floats
    discrete: bool
    mean: float
    std: float


def relative_mse(posterior: Draws, reference: Draws, name: str | None = None) -> Any:
    """The relative mean squared error, or RMSE, of the branching literature: E(θ − t)² / t².

    t is the mean of ``reference``. For a known truth, pass it as one draw: ``[truth]``.
    The result is as for `wasserstein`.
    """

    def measure(ours: _Marginal, theirs: _Marginal) -> float:
        if theirs.mean == 0:
            raise ValueError("A relative error is undefined where the reference is 0. Use amse.")
        return float(ours.weights @ (ours.values / theirs.mean - 1) ** 2)

    return _by_marginal(measure, posterior, reference, name)


def wasserstein(
    posterior: Draws, reference: Draws, name: str | None = None, *, standardize: bool = False
) -> Any:
    """The 1-Wasserstein distance between marginals.

    Parameters
    ----------
    posterior, reference : Posterior or array-like of shape (n_draws, n_parameters)
        Two posteriors are matched by name, anything else by position.
    name : str, optional
        A parameter or derived quantity.
    standardize : bool, default=False
        Divide by the reference's standard deviation.

    Returns
    -------
    float or ndarray
        The distance for ``name``, or without it one for each parameter.

    Examples
    --------
    >>> wasserstein(Posterior([0.0, 4.0], weights=[3, 1]), [0.0])
    array([1.])
    """

    def measure(ours: _Marginal, theirs: _Marginal) -> float:
        distance = stats.wasserstein_distance(
            ours.values, theirs.values, ours.weights, theirs.weights
        )
        return float(distance / (_positive_std(theirs) if standardize else 1))

    return _by_marginal(measure, posterior, reference, name)


def ise(posterior: Draws, reference: Draws, name: str | None = None) -> Any:
    """Integrated squared error between kernel density estimates of the marginals.

    A parameter with a discrete prior sums over its probabilities. Arguments and result are as for
    `wasserstein`.
    """

    def measure(ours: _Marginal, theirs: _Marginal) -> float:
        log_ours, log_theirs, widths = _log_densities(ours, theirs)
        return float(widths @ (np.exp(log_ours) - np.exp(log_theirs)) ** 2)

    return _by_marginal(measure, posterior, reference, name)


def kl_divergence(posterior: Draws, reference: Draws, name: str | None = None) -> Any:
    """KL(reference ‖ posterior) for each marginal, from the densities that `ise` uses.

    Where the reference has mass beyond the posterior's draws, the value depends on the kernel's
    tails: read it as "large".
    """

    def measure(ours: _Marginal, theirs: _Marginal) -> float:
        log_ours, log_theirs, widths = _log_densities(ours, theirs)
        mass = widths * np.exp(log_theirs)
        held = mass > 0
        return max(0.0, float(mass[held] @ (log_theirs[held] - log_ours[held])))

    return _by_marginal(measure, posterior, reference, name)


def c2st(
    posterior: Draws,
    reference: Draws,
    *,
    n_draws: int = 10_000,
    n_jobs: int | None = None,
    random_state: RandomState = 0,
) -> float:
    """Classifier two-sample test: 0.5 if the draws cannot be told apart, 1 if they always can.

    The draws are z-scored by the reference. The result is the accuracy, over five shuffled folds,
    of a network with two ReLU layers of 10 units per parameter.

    Parameters
    ----------
    posterior, reference : Posterior or array-like of shape (n, n_parameters)
        A `Posterior` gives smoothed draws, since the network would learn repeated ones by heart.
    n_draws : int, default=10_000
        Draws on each side; fewer if an array has fewer.
    n_jobs : int, optional
        Folds to fit side by side.
    random_state : int, Generator, RandomState or None, default=0
    """
    from sklearn.model_selection import KFold, cross_val_score
    from sklearn.neural_network import MLPClassifier

    seed = resolve_seed(random_state)
    *both, columns = _matched(posterior, reference)
    smooth = [isinstance(given, Posterior) for given in (posterior, reference)]
    sizes = [len(side.samples) for side, drawn in zip(both, smooth, strict=True) if not drawn]
    n = check_count(min([check_count(n_draws, "n_draws"), *sizes]), "The number of draws", _N_FOLDS)
    ours, theirs = (_equal_draws(both[k], n, smooth[k], stream(seed, k)) for k in range(2))
    theirs = theirs[:, columns]
    spread = theirs.std(axis=0, ddof=1)
    draws = (np.vstack([theirs, ours]) - theirs.mean(axis=0)) / np.where(spread > 0, spread, 1)
    draws = draws.astype(np.float32)  # The network trains about twice as fast.
    width = 10 * draws.shape[1]
    network = MLPClassifier((width, width), max_iter=10_000, random_state=seed % 2**32)
    folds = KFold(_N_FOLDS, shuffle=True, random_state=seed % 2**32)
    labels = np.repeat([0, 1], n)
    return float(cross_val_score(network, draws, labels, cv=folds, n_jobs=n_jobs).mean())


def _equal_draws(source: Posterior, n: int, smooth: bool, rng: np.random.Generator) -> Floats:
    if smooth:
        return source.sample(n, smooth=True, random_state=rng)
    draws = source.samples
    if len(draws) > n:
        draws = draws[rng.choice(len(draws), n, replace=False)]
    if np.any(draws % 1) and len(np.unique(draws, axis=0)) < 0.9 * n:
        warnings.warn(
            "Many draws repeat, which raises the C2ST. Pass the Posterior itself, or draw with "
            "smooth=True.",
            PosteriorWarning,
            stacklevel=4,
        )
    return draws


def _matched(posterior: Draws, reference: Draws) -> tuple[Any, Any, list[int]]:
    """Both as posteriors, and the reference's column for each of the first one's."""
    given = (posterior, reference)
    names = next((side.names for side in given if isinstance(side, Posterior)), None)
    ours, theirs = (side if isinstance(side, Posterior) else Posterior(side) for side in given)
    if len(ours.names) != len(theirs.names):
        raise ValueError(
            f"The posterior has {len(ours.names)} parameters and the reference has "
            f"{len(theirs.names)}. Give each as (n_draws, n_parameters)."
        )
    for side, made in zip(given, (ours, theirs), strict=True):
        if made is not side and names is not None:
            made.names = names
    if set(ours.names) != set(theirs.names):
        raise ValueError(
            f"The posterior has the parameters {ours.names} and the reference {theirs.names}. "
            "To match them by position, pass the reference's draws as an array."
        )
    return ours, theirs, [theirs.names.index(name) for name in ours.names]


def _by_marginal(
    measure: Callable[[_Marginal, _Marginal], float],
    posterior: Draws,
    reference: Draws,
    name: str | None,
) -> Any:
    if name is not None and isinstance(posterior, Posterior) and isinstance(reference, Posterior):
        ours, theirs = posterior, reference  # Different models may share a quantity.
    else:
        ours, theirs, _ = _matched(posterior, reference)
    names = ours.names if name is None else [name]
    values = [measure(_marginal(ours, key), _marginal(theirs, key)) for key in names]
    return np.array(values) if name is None else values[0]


def _marginal(posterior: Posterior, name: str) -> _Marginal:
    counted = posterior.weights > 0
    values = posterior[name][counted]
    if not np.isfinite(values).all():
        raise ValueError(f"{name} is NaN or infinite on some draws, so it has no distance.")
    discrete = name in posterior.names and posterior.support.discrete[posterior.names.index(name)]
    moments = posterior.mean(name), posterior.std(name)
    return _Marginal(values, posterior.weights[counted], bool(discrete), *moments)


def _positive_std(marginal: _Marginal) -> float:
    if np.ptp(marginal.values) == 0:
        raise ValueError("A marginal has one value only, so it has no density and no spread.")
    return marginal.std


def _log_densities(ours: _Marginal, theirs: _Marginal) -> tuple[Floats, Floats, Floats]:
    """Both log densities on one grid, and the weights that integrate over it."""
    if ours.discrete or theirs.discrete:
        grid = np.union1d(ours.values, theirs.values)
        masses = [
            np.bincount(grid.searchsorted(m.values), m.weights, len(grid)) for m in (ours, theirs)
        ]
        with np.errstate(divide="ignore"):
            return np.log(masses[0]), np.log(masses[1]), np.ones(len(grid))
    (first, first_grid), (second, second_grid) = _density(ours), _density(theirs)
    grid = np.union1d(first_grid, second_grid)
    return first.logpdf(grid), second.logpdf(grid), np.convolve(np.diff(grid), [0.5, 0.5])


def _density(marginal: _Marginal) -> tuple[Any, Floats]:
    """A Gaussian kernel estimate under Silverman's rule, and points that resolve it."""
    values, weights = marginal.values, marginal.weights
    std = _positive_std(marginal)
    quartiles = weighted_quantile(values, weights, [0.25, 0.75])
    spread = min(std, np.ptp(quartiles) / _NORMAL_IQR) or std
    bandwidth = 0.9 * spread * effective_size(weights) ** -0.2
    factor = bandwidth / np.sqrt(np.cov(values, aweights=weights))  # scipy's unit is the sd
    density = stats.gaussian_kde(values, factor, weights)
    # Half-bandwidth steps near the draws only, so that far outliers add few points.
    step = bandwidth / 2
    cells = np.unique(np.round(values / step))
    return density, step * np.unique(cells[:, None] + np.arange(-10, 11))
