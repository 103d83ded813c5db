"""Coupled ABC (Neal, 2012): different parameter values are given the same random numbers."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from types import SimpleNamespace
from typing import Any, Protocol, runtime_checkable

import numpy as np

from skcbp.core.checks import check_count
from skcbp.core.priors.prior import Prior
from skcbp.core.simulators.simulator import FunctionSimulator, Simulator, as_rows
from skcbp.core.typing import FilePath, Floats, RandomState
from skcbp.samplers.likelihood.kernel import MCMCABC, KernelLikelihood
from skcbp.samplers.likelihood.target import Tally
from skcbp.samplers.matching.distances import Distance


@runtime_checkable
class CoupledSimulator(Simulator, Protocol):
    """A simulator that can also make its data from given uniform numbers."""

    @property
    def n_uniforms(self) -> int:
        """How many uniform numbers make one data set."""

    def simulate_from(self, params: Floats, uniforms: Floats) -> Floats:
        """Map shapes (n, d) and (n, n_uniforms), the latter inside (0, 1), to data sets (n, p)."""


class CoupledFunctionSimulator(FunctionSimulator):
    """A `CoupledSimulator` made of a function and a prior. It serves every other sampler too.

    Parameters
    ----------
    func : callable
        ``func(params, uniforms)``, with no randomness of its own.
    prior : Prior
    n_uniforms : int
        How many uniform numbers make one data set.
    vectorized : bool, default=True
        If True, ``func`` gets one row of each argument per data set. If False, it gets two vectors.
    named, timeout
        As for `FunctionSimulator`.

    Examples
    --------
    >>> from scipy import stats
    >>> def waiting_times(rate, uniforms):
    ...     return -np.log(uniforms) / rate
    >>> model = CoupledFunctionSimulator(waiting_times, Prior({"rate": stats.gamma(2)}), 10)
    >>> model.simulate([[1.0]], np.random.default_rng(0)).shape
    (1, 10)
    """

    def __init__(
        self,
        func: Callable[..., Any],
        prior: Prior,
        n_uniforms: int,
        *,
        vectorized: bool = True,
        named: bool = False,
        timeout: float | None = None,
    ) -> None:
        super().__init__(func, prior, vectorized=vectorized, named=named, timeout=timeout)
        self.n_uniforms = n_uniforms

    def simulate_from(self, params: Floats, uniforms: Floats) -> Floats:
        """Return the data set that each row of ``uniforms`` gives at that row of ``params``."""
        params = np.array(params, dtype=float, ndmin=2)
        return as_rows(self._call(params, uniforms), len(params))[0]

    def _output(self, params: Floats, rng: np.random.Generator) -> Any:
        shape = len(params), check_count(self.n_uniforms, "n_uniforms")
        uniforms = _open_unit(rng.integers(2**52, size=shape))
        return self._output_from(params, uniforms)

    def _output_from(self, params: Floats, uniforms: Floats) -> Any:
        """The data sets in the function's own form, unless a subclass makes them otherwise."""
        if type(self).simulate_from is not CoupledFunctionSimulator.simulate_from:
            return self.simulate_from(params, uniforms)
        return self._call(params, uniforms)


def _open_unit(bits: np.ndarray) -> Floats:
    """Map 52 random bits to a number that is neither 0 nor 1."""
    return (bits + 0.5) * 2.0**-52


def keyed_uniforms(keys: np.ndarray, n: int) -> Floats:
    """The first ``n`` outputs of SplitMix64 for each key, so that a chain need only keep a key.

    Seeding a NumPy generator for each row would cost more than most simulations.
    """
    counters = np.arange(1, n + 1, dtype=np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    bits = keys.astype(np.uint64)[:, None] + counters
    for shift, multiplier in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        bits ^= bits >> np.uint64(shift)
        bits *= np.uint64(multiplier)
    bits ^= bits >> np.uint64(31)
    bits >>= np.uint64(12)
    return _open_unit(bits.view(np.int64))


class _KeyedSimulator:
    """Takes the key as a last parameter, so that it stays with its row when a batch is retried."""

    def __init__(self, simulator: CoupledSimulator) -> None:
        self.simulator = simulator
        self.prior = SimpleNamespace(names=(*simulator.prior.names, "key"))
        self.vectorized = getattr(simulator, "vectorized", True)
        self._draw_timeout = getattr(simulator, "_draw_timeout", None)

    def simulate(self, params: Floats, rng: np.random.Generator) -> Floats:
        keys, rows = np.unique(params[:, -1], return_inverse=True)
        uniforms = keyed_uniforms(keys, int(self.simulator.n_uniforms))[rows]
        return self.simulator.simulate_from(params[:, :-1], uniforms)


@dataclass
class CoupledLikelihood(KernelLikelihood):
    """The kernel likelihood as a fixed function of the parameters and a key."""

    def __post_init__(self) -> None:
        super().__post_init__()
        simulator = self.simulate.simulator
        # The uniforms of a batch take memory as its data do.
        largest = max(min(self.batch_limits[1], 2**21 // int(simulator.n_uniforms)), 1)
        self.batch_limits = min(self.batch_limits[0], largest), largest
        self.simulate = replace(self.simulate, simulator=_KeyedSimulator(simulator))

    def __call__(
        self, params: Floats, keys: np.ndarray, rng: np.random.Generator
    ) -> tuple[Floats, Tally]:
        return super().__call__(np.column_stack([params, keys]), keys, rng)


class CoupledABC(MCMCABC):
    """ABC with common random numbers across parameter values.

    It targets the same posterior as `MCMCABC`, and needs a `CoupledSimulator`. In a chain, the
    uniform numbers are part of the state: random-walk steps change the parameters and keep the
    numbers, and independence steps renew both. In importance sampling, groups of draws share them.

    Parameters
    ----------
    simulator : CoupledSimulator
        Such as `skcbp.models.GAndK`, or a `CoupledFunctionSimulator`.
    sampler : {"pmc", "mcmc", "importance", "variational"}, default="pmc"
    n_shared : int, default=4
        How many importance draws share their uniform numbers. Their weights are then dependent,
        which the posterior's ``ess`` does not see.
    tolerance, kernel, max_simulations, n_draws, n_chains, summary, distance, scale
        As for `MCMCABC`, whose attributes it also has.
    on_error, checkpoint, n_jobs, random_state, verbose
        As for `MCMCABC`.

    Examples
    --------
    >>> from scipy import special, stats
    >>> prior = Prior({"mu": stats.norm()})
    >>> model = CoupledFunctionSimulator(lambda mu, u: mu + special.ndtri(u), prior, 1)
    >>> abc = CoupledABC(model, max_simulations=50_000, random_state=0).fit([2.0])
    >>> round(abc.posterior_.mean("mu"))
    1
    """

    def __init__(
        self,
        simulator: CoupledSimulator,
        *,
        sampler: str = "pmc",
        n_shared: int = 4,
        tolerance: float | None = None,
        kernel: str = "uniform",
        max_simulations: int = 1_000_000,
        n_draws: int | None = None,
        n_chains: int | None = None,
        summary: Any = "auto",
        distance: Distance = "euclidean",
        scale: str | None = "mad",
        on_error: str = "raise",
        checkpoint: FilePath | None = None,
        n_jobs: int | None = None,
        random_state: RandomState = None,
        verbose: int = 0,
    ) -> None:
        super().__init__(
            simulator,
            sampler=sampler,
            tolerance=tolerance,
            kernel=kernel,
            max_simulations=max_simulations,
            n_draws=n_draws,
            n_chains=n_chains,
            summary=summary,
            distance=distance,
            scale=scale,
            on_error=on_error,
            checkpoint=checkpoint,
            n_jobs=n_jobs,
            random_state=random_state,
            verbose=verbose,
        )
        self.n_shared = n_shared

    def _check_settings(self) -> None:
        super()._check_settings()
        check_count(self.n_shared, "n_shared")
        if not isinstance(self.simulator, CoupledSimulator):
            raise TypeError(
                "CoupledABC needs a coupled simulator, which maps parameters and uniform numbers "
                f"to data, and {type(self.simulator).__name__} is not one. Give it `n_uniforms` "
                "and `simulate_from(params, uniforms)`, wrap a function in "
                "skcbp.CoupledFunctionSimulator, or use MCMCABC."
            )
        check_count(self.simulator.n_uniforms, "n_uniforms")

    def _make_likelihood(self, *settings: Any) -> KernelLikelihood:
        likelihood = CoupledLikelihood(*settings)
        likelihood.n_shared = int(self.n_shared)
        return likelihood
