"""Let one kernel call another by its address, and not hold a copy of its code."""

from typing import Any

import numba
from numba.extending import intrinsic

from skcbp.core import compiling


class NotLoadedError(Exception):
    """A kernel was called at the address 0, which puts off compiling one that is seldom needed."""


class Detached:
    """A kernel that others call by its address, so that the two can be compiled side by side.

    Parameters
    ----------
    kernel : kernel
        It returns nothing. With ``no_cpython_wrapper=True`` it compiles sooner.
    *argument_types : numba types

    Attributes
    ----------
    call : callable
        For kernels, as ``call(address, arguments)`` with a tuple. Bind it to a global name.
    """

    def __init__(self, kernel: Any, *argument_types: Any) -> None:
        self._kernel, self._types = kernel, argument_types
        self._is_detached = False
        if self._is_detached:
            self.call = _call_by_address(argument_types)
        else:
            self.call = compiling.kernel(lambda address, arguments: kernel(*arguments), cache=False)

    def address(self) -> int:
        """Where the machine code is in this process. Loads or compiles it if need be."""
        if not self._is_detached:
            return 1  # any but 0, as the caller holds the code
        self._kernel.compile(self._types)
        result = self._kernel.overloads[self._types]
        if result.signature.return_type != numba.types.none:
            raise TypeError(f"{self._kernel.__name__} is detached, so it must return nothing.")
        return int(result.library.get_pointer_to_function(result.fndesc.llvm_func_name))


def _call_by_address(kinds: tuple[Any, ...]) -> Any:
    def call(typing_context: Any, address: Any, arguments: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            convention, nothing = context.call_conv, numba.types.none
            pointer = convention.get_function_type(nothing, kinds).as_pointer()
            with builder.if_then(builder.icmp_signed("==", values[0], values[0].type(0)), False):
                convention.return_user_exc(builder, NotLoadedError)
            function = builder.inttoptr(values[0], pointer)
            unpacked = [builder.extract_value(values[1], k) for k in range(len(kinds))]
            status, _ = convention.call_function(builder, function, nothing, kinds, unpacked)
            with builder.if_then(status.is_error, likely=False):
                convention.return_status_propagate(builder, status)
            return context.get_dummy_value()

        return numba.types.none(numba.types.intp, numba.types.Tuple(kinds)), emit

    return intrinsic(call)
