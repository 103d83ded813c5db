"""ABC samplers. They know simulators only through the protocols in `skcbp.core`."""

import pkgutil

import lazy_loader

# After `import skcbp`, a path such as `skcbp.samplers.smc.SMCABC` imports what it needs.
_modules = [found.name for found in pkgutil.iter_modules(__path__)]
__getattr__ = lazy_loader.attach(__name__, _modules)[0]
