"""Parameters given the latent counts: the M step of EM, and the conjugate draws of Gibbs."""

import numpy as np

from skcbp.branching.inference.priors import ABOVE, BELOW, POWER, RATE, exponents
from skcbp.branching.laws.codes import (
    BINOMIAL,
    CATEGORICAL,
    DETERMINISTIC,
    GEOMETRIC,
    NEGATIVE_BINOMIAL,
    POISSON,
)
from skcbp.branching.likelihood import Likelihood
from skcbp.core.typing import Floats


class CompleteData:
    """The complete-data likelihood, where it has a closed form.

    The methods take ``counts``: for each step the latent families of each size, or under a
    parametric law its progenitors, either drawn or expected.

    Attributes
    ----------
    has_m_step : bool
        Whether `maximize` covers every free parameter.
    is_observed : bool
        Whether the data already hold the sufficient statistics.
    has_conjugates : bool
        Whether `draw` changes any parameter.
    """

    def __init__(self, likelihood: Likelihood) -> None:
        prior, steps, tree = likelihood.model.prior, likelihood.steps, likelihood.tree
        self.bounds, self.exponents = prior.bounds, exponents(prior)
        self.children, self.exposure = steps.children.sum(), steps.exposures.sum()
        self.simplex = 0  # the number of free probabilities
        self.scalars: dict[int, tuple[int, bool]] = {}  # column: the law's code, is it the control
        is_categorical = likelihood.codes is not None and likelihood.codes[0] == CATEGORICAL
        self.listed = np.zeros(likelihood.n_offspring if is_categorical else 1)
        self.most = 0

        n_first = int(np.sum(likelihood.free < likelihood.n_offspring))
        # Density dependence ties the control to the offspring mean, which spoils every formula.
        # So do hidden sizes and other data.
        if likelihood.codes and likelihood.codes[1] <= DETERMINISTIC and not likelihood.parts:
            offspring, control, self.most = likelihood.codes
            cut_off = offspring == CATEGORICAL and tree is not None and bool(tree.overflows)
            if offspring == CATEGORICAL and not cut_off:
                self.simplex = n_first
                if tree is not None:
                    self.listed[: len(tree.families)] = tree.families[: len(self.listed)]
            elif n_first and offspring in (POISSON, BINOMIAL, GEOMETRIC):
                self.scalars[0] = (offspring, False)
            if len(prior.names) > n_first and not cut_off:
                self.scalars[n_first] = (control, True)
        self.has_m_step = self.simplex + len(self.scalars) == len(prior.names)
        self.is_observed = not steps.hidden.any() and (
            not self.simplex or bool(np.all(steps.has_tree | (steps.progenitors == 0)))
        )
        self._conjugate = [j for j, (code, _) in self.scalars.items() if self._matches(j, code)]
        self._dirichlet = self.simplex > 0 and not np.isnan(self.exponents[0]).any()
        self.has_conjugates = self._dirichlet or bool(self._conjugate)

    def maximize(self, params: Floats, counts: Floats) -> Floats:
        """The maximum inside the prior's bounds. A parameter without information stays put."""
        new, families = params.copy(), counts.sum(axis=0) + self.listed
        parents = families.sum()
        if self.simplex and parents > 0:
            new[: self.simplex] = families / parents
        for column, (code, is_control) in self.scalars.items():
            count, trials = self._statistics(code, is_control, parents)
            if trials > 0:
                low, high = self.bounds[column]
                new[column] = min(max(count / trials, low), high)
        return new

    def draw(self, params: Floats, counts: Floats, rng: np.random.Generator) -> Floats:
        """Redraw the parameters that have conjugate priors."""
        new, families = params.copy(), counts.sum(axis=0) + self.listed
        if self._dirichlet:
            concentrations = self.exponents[: self.simplex, ABOVE] + 1
            new[: self.simplex] = rng.dirichlet(concentrations + families)
        for column in self._conjugate:
            code, is_control = self.scalars[column]
            count, trials = self._statistics(code, is_control, families.sum())
            prior = self.exponents[column]
            if code == POISSON:
                new[column] = rng.standard_gamma(prior[ABOVE] + 1 + count) / (prior[RATE] + trials)
            else:
                new[column] = rng.beta(prior[ABOVE] + 1 + count, prior[BELOW] + 1 + trials - count)
        return new

    def _statistics(self, code: int, is_control: bool, parents: float) -> tuple[float, float]:
        """Events and trials (or exposure), whose ratio is the estimate."""
        if is_control:
            return parents, self.exposure
        if code == GEOMETRIC:
            return self.children, self.children + parents
        return self.children, parents * (self.most if code == BINOMIAL else 1)

    def _matches(self, column: int, code: int) -> bool:
        """Whether the prior is a gamma law for a Poisson mean, or a beta law for a probability."""
        whole_domain = self.bounds[column].tolist() == [0, np.inf if code == POISSON else 1]
        return code != NEGATIVE_BINOMIAL and whole_domain and self.exponents[column, POWER] == 0
