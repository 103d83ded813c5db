"""How the simulation's kernels are compiled: what is inlined, and what is kept small."""

from typing import Any

import numba
from numba.extending import intrinsic

from skcbp.core import compiling

kernel = compiling.kernel(fastmath={"contract"})
inlined = kernel(cache=False, forceinline=True)
# For kernels that allocate nothing: counting references would cost atomic writes at every call.
borrowing = kernel(_nrt=False)


def _function_attribute(name: str) -> Any:
    """A call that gives the kernel around it this LLVM attribute."""

    def hint(typing_context: Any) -> Any:
        def add(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            builder.function.attributes.add(name)
            return context.get_dummy_value()

        return numba.void(), add

    return (lambda: None) if getattr(numba.config, "DISABLE_JIT", False) else intrinsic(hint)


# Both save compile time: a kernel is not copied into each caller, or its loops are not unrolled.
never_inline = _function_attribute("noinline")
never_unroll = _function_attribute("optsize")


@inlined
def lesser(a: float, b: float) -> float:
    """`min` without its care for NaN, which takes longer to compile and to run."""
    return a if a < b else b
