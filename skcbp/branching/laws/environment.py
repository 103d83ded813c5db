"""Good and bad years: a factor on the expected size that a whole generation shares."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike, NDArray
from scipy import stats

from skcbp.branching.data.counts import MAX_COUNT
from skcbp.branching.laws.base import Law
from skcbp.core.checks import check_number

# An extreme year, or a gross miscount, has five times the usual sd: the contaminated normal law of
# Tukey (1960). Three times forecasts as well, but cannot hold a crash or a misplaced digit.
OUTLIER_SD = 5.0
# The level of a wandering trend, in its sds, is one of these. It counts two coins that each keep
# their side with the same chance, which gives it an AR(1)'s correlations (Rouwenhorst, 1995).
LEVELS = np.array([-math.sqrt(2), 0, math.sqrt(2)])
LEVEL_SHARES = np.array([0.25, 0.5, 0.25])

# The columns of a state. The last three are logs; a count that is missing or 0 leaves NaN.
_LEVEL, _CAPACITY, _LATEST, _PREVIOUS = range(4)
_LONGEST_PERIOD = 1_000.0  # steps; it also stands for a return to the capacity without a swing

_DOMAINS = {
    "environment_sd": (0, np.inf),
    "wander": (0, np.inf),
    "persistence": (0, 1),
    "capacity": (0, np.inf),
    "pull": (0, 2),
    "drift": (0, 1),
    "delay": (0, 1),
}
_PRIORS = {
    "environment_sd": stats.expon(scale=0.3),
    "wander": stats.lognorm(0.5, scale=0.4),
    "persistence": stats.uniform(0.7, 0.28),
    "capacity": stats.loguniform(1, 1e9),
    "pull": stats.beta(1, 3),
    "drift": stats.beta(2, 8),
    "delay": stats.beta(2, 2),
}


class EnvironmentLaw(Law):
    """Base class for the law of the factor e by which a year multiplies the expected next size.

    The φ progenitors have the children of e·φ parents. Under Poisson, geometric and
    negative-binomial offspring e·φ need not be whole. Under any other law it is rounded up or
    down at random, without bias.

    A subclass sets ``domains`` and ``default_priors`` and defines ``sample`` and ``mean``. Its
    factors are independent from year to year, and should have the median 1. That serves ABC and
    forecasts.

    Parameters
    ----------
    prior : frozen scipy distribution, number or dict of them by name, optional
        A number fixes the parameter.
    """

    def __init__(self, prior: Any = None) -> None:
        self.prior = prior

    def sample(self, params: NDArray, rng: Generator) -> NDArray:
        """Draw one year's factor for each row of ``params``."""
        raise NotImplementedError(f"{type(self).__name__} must define sample.")

    def mean(self, params: NDArray) -> NDArray:
        """Return the mean factor."""
        raise NotImplementedError(f"{type(self).__name__} must define mean.")

    @property
    def has_state(self) -> bool:
        """Whether a year's factor depends on more than chance and the present size."""
        return False

    @property
    def follows_counts(self) -> bool:
        """Whether `remember` has any effect."""
        return False

    def first_state(self, params: NDArray, rng: Generator) -> NDArray:
        """Draw what each path carries from year to year, before its first count."""
        return np.empty((len(params), 0))

    def remember(self, params: NDArray, state: NDArray, estimates: ArrayLike) -> NDArray:
        """Return the state after a count, given as an estimate of the size; NaN if none is made."""
        return state

    def state_after(
        self, params: NDArray, estimates: NDArray, levels: NDArray | None, rng: Generator
    ) -> NDArray:
        """Return the state after the counts (..., n_times), with the filter's last ``levels``."""
        return self.first_state(params, rng)

    def step(
        self, params: NDArray, state: NDArray, sizes: NDArray, rng: Generator
    ) -> tuple[NDArray, NDArray]:
        """Draw the year's factor for populations of these sizes, and the next state."""
        return self.sample(params, rng), state


class EnvironmentTerms(NamedTuple):
    """A `LogNormalEnvironment` for each row of parameters, with zeros for what it leaves out."""

    sd: NDArray
    shocks: NDArray
    wander_sd: NDArray
    persistence: NDArray
    pull: NDArray
    log_capacity: NDArray


class Levels(NamedTuple):
    """A Markov chain of k levels, for each row of parameters.

    ``shifts`` (..., k) add to the log factor, ``moves`` (..., k, k) holds the chance of each next
    level, and ``shares`` (k,) that of the first.
    """

    shifts: NDArray
    moves: NDArray
    shares: NDArray

    @classmethod
    def steady(cls, shape: tuple[int, ...]) -> "Levels":
        """One level that adds nothing."""
        return cls(np.zeros((*shape, 1)), np.ones((*shape, 1, 1)), np.ones(1))


class Regulation(NamedTuple):
    """The log of the median factor, as a line in the log of the size."""

    intercept: NDArray
    pull: NDArray

    def at(self, sizes: NDArray) -> NDArray:
        """Return it at these sizes. An empty site is as a lone individual."""
        return self.intercept - self.pull * np.log(np.where(sizes > 0, sizes, 1))


class LogNormalEnvironment(EnvironmentLaw):
    """Years whose log factors are normal, with mean 0 and sd ``environment_sd``.

    Parameters
    ----------
    prior : frozen scipy distribution, number or dict of them by name, optional
        The prior of ``environment_sd`` is exponential with mean 0.3 by default.
    shocks : float, default=0
        The share of years that are extreme, with five times the sd.
    wandering : bool, default=False
        Let the trend wander: add to the log factor a slowly changing term, whose sd is
        ``wander`` times ``environment_sd`` (log-normal prior, median 0.4, log-sd 0.5) and whose
        correlation from year to year is ``persistence`` (uniform from 0.7 to 0.98).
    regulated : bool, default=False
        Make years worse in a crowd: add ``pull``·log(``capacity`` / size) to the log factor.
        This is Gompertz density dependence without the chance that thinning the parents adds.
        The priors are Beta(1, 3), and log-uniform from 1 to 1e9. Fix the offspring mean at 1.
    drifting : bool, default=False
        Let the capacity drift. It starts at ``capacity``, and each count above 0 draws its log
        closer by the share ``drift`` (Beta(2, 8)), as in exponential smoothing. An offspring mean
        other than 1 then gives it a trend.
    delayed : bool, default=False
        Let crowding act a step late, which makes cycles: add ``delay``·log(size / the count of
        the step before), where that count is above 0. The prior is Beta(2, 2).
    desertions : float, default=0
        The share of years in which all leave for good. Only immigrants can resettle the site.

    Examples
    --------
    >>> LogNormalEnvironment(wandering=True).names
    ('environment_sd', 'wander', 'persistence')
    """

    default_priors = _PRIORS

    # Older pickles lack these.
    drifting = delayed = False
    desertions = 0.0

    def __init__(
        self,
        prior: Any = None,
        *,
        shocks: float = 0.0,
        wandering: bool = False,
        regulated: bool = False,
        drifting: bool = False,
        delayed: bool = False,
        desertions: float = 0.0,
    ) -> None:
        self.prior = prior
        self.shocks = shocks
        self.wandering = wandering
        self.regulated = regulated
        self.drifting = drifting
        self.delayed = delayed
        self.desertions = desertions

    @property
    def domains(self) -> dict[str, tuple[float, float]]:  # type: ignore[override]
        check_number(self.shocks, "shocks", 0, 1, allow_low=True)
        check_number(self.desertions, "desertions", 0, 1, allow_low=True)
        if self.follows_counts and not self.regulated:
            raise ValueError("drifting and delayed are kinds of regulation. Add regulated=True.")
        names = ["environment_sd"]
        names += ["wander", "persistence"] if self.wandering else []
        names += ["capacity", "pull"] if self.regulated else []
        names += ["drift"] * self.drifting + ["delay"] * self.delayed
        return {name: _DOMAINS[name] for name in names}

    @property
    def has_state(self) -> bool:
        return self.wandering or self.follows_counts

    @property
    def follows_counts(self) -> bool:
        return self.drifting or self.delayed

    def terms(self, params: NDArray) -> EnvironmentTerms:
        """Spell out the terms of the log factor that do not follow the counts."""
        sd, wander_sd = params[..., 0], self._level_sd(params)
        persistence, pull = (self._column(params, name) for name in ("persistence", "pull"))
        log_capacity = self._log_capacity(params) * self.regulated
        return EnvironmentTerms(
            sd, np.full(sd.shape, self.shocks), wander_sd, persistence, pull, log_capacity
        )

    def sample(self, params: NDArray, rng: Generator) -> NDArray:
        """Draw the part of the factor that is new each year."""
        logs = params[:, 0] * rng.standard_normal(len(params))
        if self.shocks:
            logs[rng.random(len(params)) < self.shocks] *= OUTLIER_SD
        factors = np.exp(np.minimum(logs, np.log(MAX_COUNT)))
        if self.desertions:
            factors[rng.random(len(params)) < self.desertions] = 0
        return factors

    def mean(self, params: NDArray) -> NDArray:
        """Return the mean factor over all years; if ``regulated``, at the capacity."""
        sd = params[..., 0]
        with np.errstate(over="ignore"):
            mean = np.exp(sd**2 / 2)
            if self.shocks:
                mean = (1 - self.shocks) * mean + self.shocks * np.exp((OUTLIER_SD * sd) ** 2 / 2)
            return (1 - self.desertions) * mean * self.mean_level(params)

    def mean_level(self, params: NDArray) -> NDArray:
        """Return the mean factor that a wandering trend gives."""
        chain = self.levels(params)
        return np.exp(chain.shifts) @ chain.shares

    def levels(self, params: NDArray) -> Levels:
        """Return the levels of the trend for each row; there is only one unless it wanders."""
        if not self.wandering:
            return Levels.steady(params.shape[:-1])
        persistence = self._column(params, "persistence")[..., None]
        lowest, highest = _chances_of_ends(np.arange(len(LEVELS)), persistence)
        moves = np.stack([lowest, 1 - lowest - highest, highest], axis=-1)
        return Levels(self._level_sd(params)[..., None] * LEVELS, moves, LEVEL_SHARES)

    def regulation(self, params: NDArray, estimates: NDArray) -> Regulation:
        """Return the regulation in the step from each of the counts (..., n_times)."""
        return self._regulation(params[:, None], self._states(params, estimates))

    def log_medians(
        self, params: NDArray, estimates: NDArray, sizes: NDArray, levels: NDArray
    ) -> NDArray:
        """Return the log of the median factor along histories (n, n_times) of sizes and levels."""
        shifts = self._level_sd(params)[:, None] * LEVELS[levels]
        return self.regulation(params, estimates).at(sizes) + shifts

    def derived(self, params: NDArray, estimates: NDArray, trend: NDArray) -> dict[str, NDArray]:
        """Return the ``present_capacity`` after these counts, and a cycle's ``period`` in steps.

        That capacity is the size at which the offspring's ``trend`` just makes up for crowding.
        """
        values = {}
        if self.regulated:
            logs = self._states(params, estimates)[:, -1, _CAPACITY]
            logs += np.log(np.maximum(trend, 1e-300)) / np.maximum(
                self._column(params, "pull"), 1e-9
            )
            values["present_capacity"] = np.exp(np.minimum(logs, np.log(MAX_COUNT)))
        if self.delayed:  # of the roots of the AR(2) in the log size
            delay, pull = self._column(params, "delay"), self._column(params, "pull")
            cosine = (1 - pull + delay) / (2 * np.sqrt(delay) + 1e-300)
            angle = np.arccos(np.clip(cosine, -1, 1))
            values["period"] = 2 * np.pi / np.maximum(angle, 2 * np.pi / _LONGEST_PERIOD)
        return values

    def first_state(self, params: NDArray, rng: Generator) -> NDArray:
        return self.state_after(params, np.full(1, np.nan), None, rng)

    def remember(self, params: NDArray, state: NDArray, estimates: ArrayLike) -> NDArray:
        state = state.copy()
        state[:, _PREVIOUS], state[:, _LATEST] = state[:, _LATEST], _logs(estimates)
        state[:, _CAPACITY] = _drawn_towards(
            state[:, _CAPACITY], state[:, _LATEST], self._column(params, "drift")
        )
        return state

    def state_after(
        self, params: NDArray, estimates: NDArray, levels: NDArray | None, rng: Generator
    ) -> NDArray:
        needed = estimates if self.drifting else estimates[..., -2:]
        state = self._states(params, needed)[:, -1].copy()
        if self.wandering:
            drawn = rng.choice(len(LEVELS), len(params), p=LEVEL_SHARES)
            state[:, _LEVEL] = drawn if levels is None else levels
        return state

    def step(
        self, params: NDArray, state: NDArray, sizes: NDArray, rng: Generator
    ) -> tuple[NDArray, NDArray]:
        factors = self.sample(params, rng)
        if not (self.regulated or self.wandering):
            return factors, state
        logs = self._regulation(params, state).at(sizes) if self.regulated else np.zeros(1)
        if self.wandering:
            levels, drawn = state[:, _LEVEL], rng.random(len(state))
            logs = logs + self._level_sd(params) * LEVELS[levels.astype(int)]
            lowest, highest = _chances_of_ends(levels, self._column(params, "persistence"))
            state = state.copy()
            state[:, _LEVEL] = 1.0 * (drawn > lowest) + (drawn > 1 - highest)
        return factors * np.exp(np.minimum(logs, np.log(MAX_COUNT))), state

    def _column(self, params: NDArray, name: str) -> NDArray:
        """One parameter, or zeros if the law leaves it out."""
        names = self.names
        return params[..., names.index(name)] if name in names else np.zeros(params.shape[:-1])

    def _log_capacity(self, params: NDArray) -> NDArray:
        return np.log(np.maximum(self._column(params, "capacity"), 1 / MAX_COUNT))

    def _level_sd(self, params: NDArray) -> NDArray:
        return params[..., 0] * self._column(params, "wander")

    def _states(self, params: NDArray, estimates: NDArray) -> NDArray:
        """The state (n, n_times, 4) after each count, as `remember` would leave it."""
        states = np.zeros((len(params), estimates.shape[-1], 4))
        states[..., _LATEST] = logs = _logs(estimates)
        states[:, 0, _PREVIOUS], states[:, 1:, _PREVIOUS] = np.nan, logs[..., :-1]
        capacity = self._log_capacity(params)
        states[..., _CAPACITY], drift = capacity[:, None], self._column(params, "drift")
        for t in range(estimates.shape[-1] * self.drifting):
            states[:, t, _CAPACITY] = capacity = _drawn_towards(capacity, logs[..., t], drift)
        return states

    def _regulation(self, params: NDArray, state: NDArray) -> Regulation:
        pull, previous = self._column(params, "pull"), state[..., _PREVIOUS]
        intercept = pull * state[..., _CAPACITY]
        if not self.delayed:
            return Regulation(intercept, pull)
        delay = self._column(params, "delay") * np.isfinite(previous)
        return Regulation(intercept - delay * np.nan_to_num(previous), pull - delay)


def _chances_of_ends(levels: NDArray, persistence: NDArray) -> tuple[NDArray, NDArray]:
    """The chances that the next level is the lowest and the highest: two tails, or two heads."""
    first, second = (0.5 + persistence * ((levels > heads) - 0.5) for heads in (0, 1))
    return (1 - first) * (1 - second), first * second


def _logs(estimates: ArrayLike) -> NDArray:
    return np.log(np.where(np.greater(estimates, 0), estimates, np.nan))


def _drawn_towards(capacity: NDArray, logs: NDArray, drift: NDArray) -> NDArray:
    return np.where(np.isnan(logs), capacity, capacity + drift * (logs - capacity))
