"""The posterior and the evidence by quadrature."""

import warnings
from itertools import product

import numpy as np
from scipy.special import logsumexp

from skcbp.branching.inference.base import LikelihoodEstimator, warn_if_filter_is_doubtful
from skcbp.branching.inference.priors import discrete_values
from skcbp.branching.inference.target import BranchingTarget, impossible_data
from skcbp.branching.likelihood import IntractableError, Likelihood
from skcbp.branching.likelihood.steps import DataSet
from skcbp.branching.model import CBP
from skcbp.core.base import Inference
from skcbp.core.checks import check_count, require_memory
from skcbp.core.posterior import Posterior
from skcbp.core.remedies import either
from skcbp.core.stats.weights import normalize_log_weights
from skcbp.core.typing import Floats
from skcbp.engines.cubature import TOLERANCES, Cubature
from skcbp.engines.optimize import find_modes
from skcbp.exceptions import ConvergenceWarning

_MAX_INTEGRALS = 200  # one per combination of discrete values, each a fraction of a second
_MAX_DISCRETE_NODES = 100_000  # likelihoods, where all parameters are discrete: some seconds


class ExactCBP(LikelihoodEstimator):
    """The exact posterior of a branching process with up to three free parameters.

    It integrates the likelihood by adaptive quadrature, and uses no random numbers.

    Parameters
    ----------
    simulator : CBP
        The laws and their priors. The K + 1 probabilities of a categorical law count as K.
    n_nodes : int, default=131072
        About how many weighted nodes make up the posterior. More give finer quantiles and
        intervals; the evidence does not depend on it.
    n_jobs : int, optional
        Threads for the filter over hidden sizes. It does not change the result.

    Attributes
    ----------
    posterior_ : Posterior
    log_evidence_ : float
        The log of the marginal likelihood, given the first count.
    sizes_ : ndarray of shape (2000, n_times)
        With gaps or a counting law: equally likely draws of the true sizes, made on first use.
        The times of several populations follow one another.
    observed_ : list of Trajectory, Outbreaks or FamilySizes

    Raises
    ------
    IntractableError
        From ``fit``: for more than three free parameters, counts past 1e9, or hidden sizes under
        laws that the filter does not know.

    Notes
    -----
    At the default ``n_nodes``, the ends of a 95% HDI are good to 1 or 2% of a standard deviation,
    and quantiles are better. Discrete priors are summed over: up to 200 combinations beside a
    continuous parameter, or 100,000 without.

    Examples
    --------
    >>> from skcbp.branching import CBP, BinomialControl, GeometricOffspring, log_immigration
    >>> from skcbp.datasets import load_geometric_binomial
    >>> model = CBP(GeometricOffspring(), BinomialControl(size=log_immigration))
    >>> exact = ExactCBP(model).fit(load_geometric_binomial())
    >>> exact.posterior_.mean().round(3), round(exact.log_evidence_, 2)
    (array([0.601, 0.753]), -111.92)
    """

    n_jobs: int | None = None  # for pickles of version 0.1

    def __init__(
        self, simulator: CBP, *, n_nodes: int = 131_072, n_jobs: int | None = None
    ) -> None:
        self.simulator = simulator
        self.n_nodes = n_nodes
        self.n_jobs = n_jobs

    def _check_settings(self) -> None:
        super()._check_settings()
        n_nodes = check_count(self.n_nodes, "n_nodes", 256)
        require_memory(60 * n_nodes, f"n_nodes={n_nodes:,}", "Lower n_nodes.")
        if (n_free := len(self.simulator.prior.support.free_columns)) > len(TOLERANCES):
            raise IntractableError(
                f"ExactCBP integrates over at most three free parameters, and this model has "
                f"{n_free}. Use GibbsCBP, or fix some with prior=<number>."
            )

    def _infer(self, observed: list[DataSet], *, fitting: bool) -> Inference:
        likelihood = Likelihood(self.simulator, observed, n_jobs=self.n_jobs)
        prior = self.simulator.prior
        if prior.support.discrete.all():
            params = self._discrete_combinations(_MAX_DISCRETE_NODES)
            log_weights = likelihood(params) + prior.logpdf(params)
            log_evidence = float(logsumexp(log_weights))
        else:
            params, log_weights, log_evidence = self._integrate(likelihood)
        if not log_evidence > -np.inf:
            raise impossible_data()
        weights = normalize_log_weights(log_weights)
        kept = weights > 0
        posterior = Posterior.from_simulator(self.simulator, params[kept], weights[kept])
        warn_if_filter_is_doubtful(likelihood, posterior)
        return posterior, {"log_evidence_": log_evidence}

    def _integrate(self, likelihood: Likelihood) -> tuple[Floats, Floats, float]:
        """One integral over the continuous parameters for each value of the discrete ones."""
        columns = np.flatnonzero(self.simulator.prior.support.discrete).tolist()
        parts = []
        for values in self._discrete_combinations(_MAX_INTEGRALS):
            target = BranchingTarget(likelihood, dict(zip(columns, values, strict=True)))
            if modes := find_modes(target):
                parts.append(Cubature(target, modes))
        if not parts:
            raise impossible_data()
        log_integrals = np.array([part.log_integral for part in parts])
        shares = normalize_log_weights(log_integrals)
        if (error := shares @ [part.error for part in parts]) > max(1e-3, 2 * target.noise):
            warnings.warn(
                f"The quadrature stopped at its budget with an estimated error of {error:.1g}. "
                f"Check the result against {either('GibbsCBP', '--method gibbs')}.",
                ConvergenceWarning,
                stacklevel=5,
            )
        counts = self.n_nodes * np.sqrt(shares) / np.sqrt(shares).sum()
        nodes = [part.nodes(n) for part, n in zip(parts, counts, strict=True) if n > 1e-3]
        params, log_weights = (np.concatenate(arrays) for arrays in zip(*nodes, strict=True))
        return params, log_weights, float(logsumexp(log_integrals))

    def _discrete_combinations(self, limit: int) -> Floats:
        prior, lists, n_combinations = self.simulator.prior, [], 1
        for column in np.flatnonzero(prior.support.discrete).tolist():
            values = discrete_values(prior, column, limit // n_combinations)
            if values is None:
                raise IntractableError(
                    f"The discrete priors have more than the {limit:,} combinations of values "
                    "that ExactCBP sums over. Use GibbsCBP, or a continuous prior."
                )
            lists.append(values)
            n_combinations *= len(values)
        return np.array(list(product(*lists)), dtype=float)
