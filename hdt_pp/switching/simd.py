"""What the stepping kernel needs and numba lacks: a fast small matrix product, and a call by address."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import from_dtype, types
from numba.core import cgutils
from numba.extending import intrinsic

ROWS = 8  # of a matrix, multiplied at once
COLUMNS = 4  # summed apart, so that the additions need not wait for each other
_VECTOR = ir.VectorType(ir.DoubleType(), ROWS)
_ZERO = _VECTOR([0.0] * ROWS)
_FUSED = ["contract"]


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
    return full.reshape(len(full) // ROWS, ROWS, full.shape[1]).transpose(0, 2, 1)


def _arrays(context: Any, builder: Any, signature: Any, arguments: Any) -> list[Any]:
    pairs = zip(signature.args, arguments, strict=False)
    return [context.make_array(kind)(context, builder, value) for kind, value in pairs]


def _rows_at(builder: Any, array: Any, first: Any) -> Any:
    return builder.bitcast(builder.gep(array.data, [first]), _VECTOR.as_pointer())


def _spread(builder: Any, value: Any) -> Any:
    """A vector with this value in every place."""
    small = ir.IntType(32)
    first = builder.insert_element(_ZERO, value, small(0))
    return builder.shuffle_vector(first, _ZERO, ir.VectorType(small, ROWS)([0] * ROWS))


@intrinsic
def block_product(_: Any, block: Any, vector: Any, out: Any, first: Any) -> Any:
    """`out[first:first + ROWS] = vector[:len(block)] @ block`, in vector instructions."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        matrix, values, result = _arrays(context, builder, signature, arguments[:3])
        sums = [cgutils.alloca_once(builder, _VECTOR) for _ in range(COLUMNS)]
        for total in sums:
            builder.store(_ZERO, total)
        count = builder.extract_value(matrix.shape, 0)
        with cgutils.for_range_slice(builder, count.type(0), count, count.type(COLUMNS)) as (start, _):
            for offset, total in enumerate(sums):
                column = builder.add(start, count.type(offset))
                factor = _spread(builder, builder.load(builder.gep(values.data, [column])))
                entries = builder.load(
                    _rows_at(builder, matrix, builder.mul(column, count.type(ROWS))), align=8
                )
                term = builder.fmul(entries, factor, flags=_FUSED)
                builder.store(builder.fadd(builder.load(total), term, flags=_FUSED), total)
        whole = functools.reduce(builder.fadd, map(builder.load, sums))
        builder.store(whole, _rows_at(builder, result, arguments[3]), align=8)
        return context.get_dummy_value()

    return types.void(block, vector, out, types.int64), generate


@intrinsic
def add_scaled(_: Any, out: Any, values: Any, factor: Any) -> Any:
    """`out[:len(values)] += factor * values`, for a length that is a multiple of ROWS."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        result, source = _arrays(context, builder, signature, arguments[:2])
        spread, count = _spread(builder, arguments[2]), builder.extract_value(source.shape, 0)
        with cgutils.for_range_slice(builder, count.type(0), count, count.type(ROWS)) as (first, _):
            target = _rows_at(builder, result, first)
            term = builder.fmul(builder.load(_rows_at(builder, source, first), align=8), spread, flags=_FUSED)
            builder.store(builder.fadd(builder.load(target, align=8), term, flags=_FUSED), target, align=8)
        return context.get_dummy_value()

    return types.void(out, values, types.float64), generate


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


@functools.cache
def law_address(law: Callable[..., None], *records: np.dtype) -> int:
    """Compile a lean kernel for these record types, or load it, and return the address of its C entry."""
    dispatcher: Any = law
    arguments = (types.float64, *map(from_dtype, records))
    if arguments not in dispatcher.overloads:
        dispatcher.compile(arguments)
    compiled = dispatcher.overloads[arguments]
    return compiled.library.get_pointer_to_function(compiled.fndesc.llvm_cfunc_wrapper_name)
