"""The numbers by which compiled code knows the built-in laws. Each name has one value."""

from skcbp.branching.laws import control as controls
from skcbp.branching.laws import offspring as offsprings
from skcbp.branching.laws.base import ControlLaw, OffspringLaw
from skcbp.branching.laws.control import BEVERTON_HOLT, FORMS

# The first three also name the laws of counts that the others are made of. The forms of density
# dependence follow, in `laws.control`.
POISSON, BINOMIAL, NEGATIVE_BINOMIAL, GEOMETRIC, CATEGORICAL, DETERMINISTIC = range(BEVERTON_HOLT)

_CODES: dict[type, int] = {
    offsprings.PoissonOffspring: POISSON,
    offsprings.BinomialOffspring: BINOMIAL,
    offsprings.NegativeBinomialOffspring: NEGATIVE_BINOMIAL,
    offsprings.GeometricOffspring: GEOMETRIC,
    offsprings.CategoricalOffspring: CATEGORICAL,
    controls.PoissonControl: POISSON,
    controls.BinomialControl: BINOMIAL,
    controls.NegativeBinomialControl: NEGATIVE_BINOMIAL,
    controls.DeterministicControl: DETERMINISTIC,
}


def law_code(law: OffspringLaw | ControlLaw) -> int | None:
    """The code of a built-in law. A subclass has none, since it may change anything."""
    if type(law) is controls.DensityDependentControl:
        return FORMS[law._checked_form()]
    return _CODES.get(type(law))
