"""Test models from the ABC literature, each a simulator with its prior and default summary."""

from skcbp.models.coalescent import Coalescent
from skcbp.models.g_and_k import GAndK
from skcbp.models.mixed_effects import MixedEffects
from skcbp.models.potts import Potts
from skcbp.models.queue import MG1Queue
from skcbp.models.ricker import Ricker

__all__ = ["Coalescent", "GAndK", "MG1Queue", "MixedEffects", "Potts", "Ricker"]
