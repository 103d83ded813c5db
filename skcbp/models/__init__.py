"""Test models from the ABC literature, each a simulator with its prior and default summary."""

from skcbp._lazy import lazy_getattr

_HOMES = {
    "Coalescent": ".coalescent",
    "GAndK": ".g_and_k",
    "MG1Queue": ".queue",
    "MixedEffects": ".mixed_effects",
    "Potts": ".potts",
    "Ricker": ".ricker",
}
__all__ = list(_HOMES)
__getattr__ = lazy_getattr(__name__, _HOMES)
