"""Calls from one kernel to the machine code of another, which is then compiled once for all its callers."""

from typing import Any

import numba
from numba import types
from numba.extending import intrinsic


def address_of(kernel: Any, *arguments: Any) -> int:
    """Where a kernel that returns nothing begins, for arguments like these. It holds in this process."""
    kinds = tuple(map(numba.typeof, arguments))
    kernel.compile(kinds)
    compiled = kernel.overloads[kinds]
    return compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)


@intrinsic
def call_at(context: Any, address: Any, arguments: Any) -> Any:
    """Call the kernel at this address with a tuple of arguments, of the very types that it was found for."""

    def generate(context: Any, builder: Any, call: Any, values: Any) -> Any:
        kinds, convention = tuple(arguments), context.call_conv
        callee = builder.inttoptr(values[0], convention.get_function_type(types.none, kinds).as_pointer())
        parts = [builder.extract_value(values[1], k) for k in range(len(kinds))]
        status, _ = convention.call_function(builder, callee, types.none, kinds, parts)
        with builder.if_then(status.is_error, likely=False):
            convention.return_status_propagate(builder, status)
        return context.get_dummy_value()

    return types.none(address, arguments), generate
