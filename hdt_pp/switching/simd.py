"""The two things that the stepping kernel needs and numba lacks: a fast small product, and a call by address."""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

ROWS = 8  # of a matrix, multiplied at once
COLUMNS = 4  # summed apart, so that the additions need not wait for each other


def padded(count: int, multiple: int = ROWS) -> int:
    return -(-count // multiple) * multiple


def aligned_zeros(*shape: int) -> np.ndarray:
    """A float64 array that starts on a cache line."""
    size = int(np.prod(shape))
    memory = np.zeros(size + ROWS)
    first = -memory.ctypes.data % 64 // 8
    return memory[first : first + size].reshape(shape)


def in_blocks(matrix: np.ndarray) -> np.ndarray:
    """A matrix as [block of rows, column, row in the block], padded with zeros for `block_product`."""
    rows, columns = matrix.shape
    full = np.zeros((padded(rows), padded(columns, COLUMNS)))
    full[:rows, :columns] = matrix
    return full.reshape(-1, ROWS, full.shape[1]).transpose(0, 2, 1)


@intrinsic
def block_product(_: Any, block: Any, vector: Any, out: Any, first: Any) -> Any:
    """`out[first:first + ROWS] = vector[:len(block)] @ block`, in vector instructions."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        matrix, values, result = (
            context.make_array(kind)(context, builder, value)
            for kind, value in zip(signature.args[:3], arguments[:3], strict=True)
        )
        column_type, small = ir.VectorType(ir.DoubleType(), ROWS), ir.IntType(32)
        zero, number = column_type([0.0] * ROWS), arguments[3].type
        columns = builder.bitcast(matrix.data, column_type.as_pointer())
        sums = [cgutils.alloca_once(builder, column_type) for _ in range(COLUMNS)]
        for total in sums:
            builder.store(zero, total)
        count = builder.extract_value(matrix.shape, 0)
        with cgutils.for_range_slice(builder, number(0), count, number(COLUMNS)) as (start, _):
            for offset, total in enumerate(sums):
                column = builder.add(start, number(offset))
                factor = builder.insert_element(
                    zero, builder.load(builder.gep(values.data, [column])), small(0)
                )
                spread = builder.shuffle_vector(factor, zero, ir.VectorType(small, ROWS)([0] * ROWS))
                entries = builder.load(builder.gep(columns, [column]), align=8)
                term = builder.fmul(entries, spread, flags=["contract"])
                builder.store(builder.fadd(builder.load(total), term, flags=["contract"]), total)
        a, b, c, d = (builder.load(total) for total in sums)
        target = builder.bitcast(builder.gep(result.data, [arguments[3]]), column_type.as_pointer())
        builder.store(builder.fadd(builder.fadd(a, b), builder.fadd(c, d)), target, align=8)
        return context.get_dummy_value()

    return types.void(block, vector, out, types.int64), generate


@intrinsic
def call_law(_: Any, address: Any, time_s: Any, measured: Any, settings: Any, state: Any, out: Any) -> Any:
    """Call a compiled control law by its address, with the addresses of its four records."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer = ir.IntType(8).as_pointer()
        law = ir.FunctionType(ir.VoidType(), [ir.DoubleType(), *[pointer] * 4])
        records = [builder.inttoptr(value, pointer) for value in arguments[2:]]
        builder.call(builder.inttoptr(arguments[0], law.as_pointer()), [arguments[1], *records])
        return context.get_dummy_value()

    return types.void(types.int64, types.float64, *[types.int64] * 4), generate


def law_address(law: Callable[..., None], *records: np.dtype) -> int:
    """Compile a lean kernel for these record types, or load it, and return the address of its C entry."""
    from numba import from_dtype

    dispatcher: Any = law
    arguments = (types.float64, *map(from_dtype, records))
    if arguments not in dispatcher.overloads:
        dispatcher.compile(arguments)
    compiled = dispatcher.overloads[arguments]
    return compiled.library.get_pointer_to_function(compiled.fndesc.llvm_cfunc_wrapper_name)
