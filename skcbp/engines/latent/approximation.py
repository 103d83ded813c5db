"""A Gaussian approximation to the posterior of a latent field, and the evidence that it implies.

Each count is replaced by a Gaussian pseudo-observation of its latent value ``eta``, the factor
``exp(information * eta - weight * eta**2 / 2)``. Matching the law's score and weight at the mean is
Newton's method, and ends at Laplace's approximation. Matching their averages over the Gaussian ends
at the variational one, whose draws do not overstate small counts.

References
----------
Rasmussen and Williams (2006), Gaussian Processes for Machine Learning, section 3.4.
Opper and Archambeau (2009), The variational Gaussian approximation revisited.
"""

from dataclasses import dataclass
from functools import cache
from typing import Any, Protocol

import numpy as np

from skcbp.core.typing import Floats

_HALVINGS = 30  # of a step, which then is a billionth of Newton's
_NARROWEST = 1e-6  # standard deviation over which scores are compared
_ROUNDING = 1e-11  # relative error of an objective, within which a step is not a loss


class Law(Protocol):
    """Independent counts. Both methods are elementwise, and broadcast over a leading axis."""

    def log_density(self, eta: Floats) -> Floats:
        """The log-probability of each count, or 0 where there is none."""

    def derivatives(self, eta: Floats) -> tuple[Floats, Floats]:
        """The score, and a weight: minus the second derivative, or a stand-in of at least 0."""


class Gaussian(Protocol):
    """A field given pseudo-observations. How it is drawn from is the field's own affair."""

    @property
    def mean(self) -> Floats:
        """The mean of each latent value."""

    @property
    def variance(self) -> Floats:
        """The variance of each. Laplace's approximation does not ask for it."""

    @property
    def log_det(self) -> float:
        """The log-determinant of I + KW, for the prior covariance K and the weights W."""


class Field(Protocol):
    """A Gaussian prior on an array of latent values."""

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of that array."""

    @property
    def mean(self) -> Floats | float:
        """Its prior mean."""

    def condition(self, weight: Floats, information: Floats) -> Gaussian:
        """Multiply the prior by the pseudo-observations. Weights may be 0."""


@dataclass(frozen=True)
class Approximation:
    """The field's `Gaussian` given the pseudo-observations ``weight`` and ``information``."""

    gaussian: Any
    weight: Floats
    information: Floats
    log_evidence: float
    converged: bool


def approximate(
    field: Field,
    law: Law,
    start: Approximation | Floats | None = None,
    *,
    nodes: int = 0,
    tol: float = 1e-6,
    max_iter: int = 100,
) -> Approximation:
    """Approximate the posterior of a field given counts.

    Parameters
    ----------
    field : Field
    law : Law
    start : Approximation or ndarray, optional
        The answer to a similar problem, or a guess at the latent values. By default they are 0.
    nodes : int, default=0
        0 gives Laplace's approximation. More give the variational one, by Gauss-Hermite quadrature
        on that many nodes, and the evidence is then its lower bound.
    tol : float, default=1e-6
        The loop ends when a whole step would move no mean or variance by more than this.
    max_iter : int, default=100
    """
    if not isinstance(start, Approximation):
        guess = np.zeros(field.shape) if start is None else start
        weight, information = _expand(*law.derivatives(guess), guess)
        if nodes:  # the variances at a mere guess can be so wide that averages overflow
            start = approximate(field, law, guess, tol=0.1, max_iter=max_iter)
    if isinstance(start, Approximation):
        weight, information = start.weight, start.information

    gaussian = field.condition(weight, information)
    height = _objective(field, law, gaussian, weight, information, nodes)
    converged, step = False, 1.0
    for _ in range(max_iter):
        aim = _match(law, gaussian, nodes)
        for _ in range(_HALVINGS):
            pseudo = weight + step * (aim[0] - weight), information + step * (aim[1] - information)
            trial = field.condition(*pseudo)
            reached = _objective(field, law, trial, *pseudo, nodes)
            converged = _distance(gaussian, trial, nodes) < tol * step
            if converged or reached >= height - _ROUNDING * (1 + abs(height)):
                break
            step /= 2
            # Rounding, or a stand-in for the weight, can aim a little beside the summit.
            if converged := _distance(gaussian, trial, nodes) < tol:
                break
        else:
            break
        gaussian, height, (weight, information) = trial, reached, pseudo
        if converged:
            break
        step = min(1.0, 1.5 * step)
    evidence = height if nodes else height - gaussian.log_det / 2
    return Approximation(gaussian, weight, information, evidence, converged)


def quadrature(gaussian: Gaussian, nodes: int) -> tuple[Floats, Floats]:
    """Latent values of shape (nodes, ...) and their masses (nodes,)."""
    places, masses = _hermite(nodes)
    return gaussian.mean + np.multiply.outer(places, np.sqrt(gaussian.variance)), masses


@cache
def _hermite(nodes: int) -> tuple[Floats, Floats]:
    places, masses = np.polynomial.hermite_e.hermegauss(nodes)
    return places, masses / masses.sum()


def _match(law: Law, gaussian: Gaussian, nodes: int) -> tuple[Floats, Floats]:
    """The pseudo-observations that have the law's score and weight, or their averages."""
    if not nodes:
        return _expand(*law.derivatives(gaussian.mean), gaussian.mean)
    places, masses = _hermite(nodes)
    sd = np.maximum(np.sqrt(gaussian.variance), _NARROWEST)
    scores = law.derivatives(gaussian.mean + np.multiply.outer(places, sd))[0]
    # Stein's identity gives the weight that suits the quadrature itself, however coarse it is.
    score, bend = np.tensordot([masses, masses * places], scores, 1)
    return _expand(score, -bend / sd, gaussian.mean)


def _expand(score: Floats, weight: Floats, mean: Floats) -> tuple[Floats, Floats]:
    weight = np.maximum(weight, 0)
    return weight, score + weight * mean


def _objective(
    field: Field, law: Law, gaussian: Gaussian, weight: Floats, information: Floats, nodes: int
) -> float:
    """The log posterior density at the mean, or with nodes the lower bound on the evidence."""
    # The prior precision times the mean's move is what the pseudo-observations leave unexplained.
    penalty = np.sum((gaussian.mean - field.mean) * (information - weight * gaussian.mean))
    if nodes:
        penalty += gaussian.log_det - np.sum(weight * gaussian.variance)
        eta, masses = quadrature(gaussian, nodes)
        fit = masses @ law.log_density(eta).reshape(nodes, -1).sum(axis=1)
    else:
        fit = law.log_density(gaussian.mean).sum()
    return float(np.fmax(fit - penalty / 2, -np.inf))


def _distance(old: Gaussian, new: Gaussian, nodes: int) -> float:
    moved = np.abs(new.mean - old.mean)
    if nodes:
        moved = np.maximum(moved, np.abs(new.variance - old.variance))
    return float(moved.max(initial=0))
