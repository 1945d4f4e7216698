"""Numbers that hold one value for each of LANES steps, so that one kernel solves those steps side by side.

Inside a kernel, `load(array, row)` gives such a number: real from an array shaped [rows, LANES], complex
from one shaped [rows, 2, LANES]. It takes + - * / with its kind and with plain numbers, and each operation
becomes a few vector instructions. A mask is a real one that holds 1 for true and 0 for false.

This file is the only one that speaks to the compiler; the kernels that use it read like scalar code.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global, signature
from numba.extending import intrinsic, lower_builtin, models, register_model

LANES = 8  # two AVX2 registers; with more, a large grid's block falls out of the cache
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_PAIR = ir.ArrayType(_VECTOR, 2)
_FLAGS = ("contract",)
_CACHE_LINE = 64

Lanes = Any  # how kernels annotate these numbers
_Parts = tuple[Any, Any]  # real and imaginary vectors; the second is None for a real number


def zeros(rows: int, *, complex_valued: bool = False) -> np.ndarray:
    """An array for `load` and `store`, aligned so that no vector straddles two cache lines."""
    shape = (rows, 2, LANES) if complex_valued else (rows, LANES)
    size = int(np.prod(shape))
    raw = np.zeros(size + _CACHE_LINE // 8)
    skip = -raw.ctypes.data % _CACHE_LINE // 8
    return raw[skip : skip + size].reshape(shape)


def filled(values: np.ndarray) -> np.ndarray:
    """Such an array with each of these real values in all lanes of its row."""
    array = zeros(len(values))
    array[:] = values[:, None]
    return array


class _LanesType(types.Type):
    def __init__(self, is_complex: bool) -> None:
        self.is_complex = is_complex
        super().__init__(name=f"{'Complex' if is_complex else 'Real'}Lanes{LANES}")


_REAL, _COMPLEX = _LanesType(False), _LanesType(True)


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes_type: _LanesType) -> None:
        super().__init__(manager, lanes_type, _PAIR if lanes_type.is_complex else _VECTOR)


def _result_type(*operands: Any) -> _LanesType:
    return (
        _COMPLEX if any(kind == _COMPLEX or isinstance(kind, types.Complex) for kind in operands) else _REAL
    )


def _repeat(builder: Any, scalar: Any) -> Any:
    first = builder.insert_element(_VECTOR(None), scalar, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))


def _split(context: Any, builder: Any, kind: Any, value: Any) -> _Parts:
    if kind == _REAL:
        return value, None
    if kind == _COMPLEX:
        return builder.extract_value(value, 0), builder.extract_value(value, 1)
    if isinstance(kind, types.Complex):
        number = context.make_complex(builder, kind, value)
        return _repeat(builder, number.real), _repeat(builder, number.imag)
    return _repeat(builder, context.cast(builder, value, kind, types.float64)), None


def _generator(emit: Callable[..., _Parts]) -> Callable[..., Any]:
    """Turn a function on the parts of its operands into one of numba's code generators."""

    def generate(context: Any, builder: Any, call: Any, values: Any) -> Any:
        operands = (_split(context, builder, *operand) for operand in zip(call.args, values, strict=True))
        re, im = emit(builder, *operands)
        return re if im is None else cgutils.pack_array(builder, (re, im))

    return generate


def _add(b: Any, x: _Parts, y: _Parts) -> _Parts:
    both = x[1] is not None and y[1] is not None
    return b.fadd(x[0], y[0], flags=_FLAGS), b.fadd(x[1], y[1], flags=_FLAGS) if both else x[1] or y[1]


def _negative(b: Any, x: _Parts) -> _Parts:
    return b.fneg(x[0]), x[1] and b.fneg(x[1])


def _subtract(b: Any, x: _Parts, y: _Parts) -> _Parts:
    return _add(b, x, _negative(b, y))


def _multiply(b: Any, x: _Parts, y: _Parts) -> _Parts:
    by_real = b.fmul(x[0], y[0], flags=_FLAGS), x[1] and b.fmul(x[1], y[0], flags=_FLAGS)
    if y[1] is None:
        return by_real
    im = b.fmul(x[0], y[1], flags=_FLAGS)
    if x[1] is None:
        return by_real[0], im
    return _add(b, by_real, (b.fneg(b.fmul(x[1], y[1], flags=_FLAGS)), im))


def _less_product(b: Any, z: _Parts, x: _Parts, y: _Parts) -> _Parts:
    by_imaginary = _multiply(b, (b.fneg(x[1]), x[0]), (y[1], None))
    return _subtract(b, _subtract(b, z, _multiply(b, x, (y[0], None))), by_imaginary)


def _conjugate(b: Any, x: _Parts) -> _Parts:
    return x[0], x[1] and b.fneg(x[1])


def _squared(b: Any, x: _Parts) -> _Parts:
    return _multiply(b, x, _conjugate(b, x))[0], None


def _divide(b: Any, x: _Parts, y: _Parts) -> _Parts:
    if y[1] is not None:
        x, y = _multiply(b, x, _conjugate(b, y)), _squared(b, y)
    return _multiply(b, x, (b.fdiv(_VECTOR([1.0] * LANES), y[0]), None))


def _register(operations: tuple[Any, ...], emit: Callable[..., _Parts], arity: int = 2) -> None:
    class Typing(AbstractTemplate):
        def generic(self, operands: Any, keywords: Any) -> Any:
            ours = [isinstance(kind, _LanesType) for kind in operands]
            if any(ours) and all(isinstance(kind, _LanesType | types.Number) for kind in operands):
                return signature(_result_type(*operands), *operands)
            return None

    pairs = [(_LanesType, _LanesType), (_LanesType, types.Number), (types.Number, _LanesType)]
    for operation in operations:
        infer_global(operation)(Typing)
        for kinds in pairs if arity == 2 else [(_LanesType,)]:
            lower_builtin(operation, *kinds)(_generator(emit))


_register((operator.add, operator.iadd), _add)
_register((operator.sub, operator.isub), _subtract)
_register((operator.mul, operator.imul), _multiply)
_register((operator.truediv, operator.itruediv), _divide)
_register((operator.neg,), _negative, arity=1)


def _unary(emit: Callable[..., _Parts], result: _LanesType | None = _REAL) -> Any:
    return intrinsic(lambda context, x: ((result or _result_type(x))(x), _generator(emit)))


def _binary(emit: Callable[..., _Parts], result: _LanesType = _REAL) -> Any:
    return intrinsic(lambda context, x, y: (result(x, y), _generator(emit)))


def _square_root(b: Any, x: _Parts) -> _Parts:
    root = cgutils.get_or_insert_function(
        b.module, ir.FunctionType(_VECTOR, [_VECTOR]), f"llvm.sqrt.v{LANES}f64"
    )
    return b.call(root, [x[0]]), None


def _choose(b: Any, mask: _Parts, x: _Parts, y: _Parts) -> _Parts:
    chosen = b.fcmp_ordered("!=", mask[0], _VECTOR(None))
    im = (x[1] or y[1]) and b.select(chosen, x[1] or _VECTOR(None), y[1] or _VECTOR(None))
    return b.select(chosen, x[0], y[0]), im


def _extreme(comparison: str) -> Callable[..., _Parts]:
    return lambda b, x, y: (b.select(b.fcmp_ordered(comparison, y[0], x[0]), y[0], x[0]), None)


def _across(emit: Callable[..., _Parts]) -> Any:
    """Join the lanes of a real number into one, pair by pair."""

    def generate(context: Any, builder: Any, call: Any, values: Any) -> Any:
        x, shift = values[0], LANES
        while shift := shift // 2:
            order = ir.VectorType(ir.IntType(32), LANES)([(k + shift) % LANES for k in range(LANES)])
            x = emit(builder, (x, None), (builder.shuffle_vector(x, x, order), None))[0]
        return builder.extract_element(x, ir.IntType(32)(0))

    return intrinsic(lambda context, x: (types.float64(_REAL), generate))


total, least, most = _across(_add), _across(_extreme("<")), _across(_extreme(">"))
repeat = _unary(lambda b, x: x, None)  # a plain number in every lane
real = _unary(lambda b, x: (x[0], None))
imag = _unary(lambda b, x: (x[1], None))
conj = _unary(_conjugate, None)
times_j = _unary(lambda b, x: (b.fneg(x[1]), x[0]), _COMPLEX)
squared = _unary(_squared)  # of the magnitude
sqrt = _unary(_square_root)
rectangular = _binary(lambda b, x, y: (x[0], y[0]), _COMPLEX)
greater = _binary(lambda b, x, y: (b.uitofp(b.fcmp_ordered(">", x[0], y[0]), _VECTOR), None))
maximum = _binary(_extreme(">"))  # these two pass over a NaN in their second operand
minimum = _binary(_extreme("<"))
# z - x * y of complex numbers, in an order that fuses every multiplication with its addition
less_product = intrinsic(lambda context, z, x, y: (_COMPLEX(z, x, y), _generator(_less_product)))
where = intrinsic(lambda context, mask, x, y: (_result_type(x, y)(mask, x, y), _generator(_choose)))


def _row_address(context: Any, builder: Any, call: Any, values: Any) -> Any:
    array, row = call.args[:2]
    first = context.make_array(array)(context, builder, values[0]).data
    rows = builder.bitcast(first, (_PAIR if array.ndim == 3 else _VECTOR).as_pointer())
    return builder.gep(rows, [context.cast(builder, values[1], row, types.intp)])


def _stored_type(array: Any) -> _LanesType:
    if array.dtype != types.float64 or array.layout != "C" or array.ndim not in (2, 3):
        raise TypeError(f"{array} holds no lanes")
    return _COMPLEX if array.ndim == 3 else _REAL


@intrinsic
def load(context: Any, array: Any, row: Any) -> Any:
    def generate(context: Any, builder: Any, call: Any, values: Any) -> Any:
        return builder.load(_row_address(context, builder, call, values), align=8)

    return _stored_type(array)(array, row), generate


@intrinsic
def store(context: Any, array: Any, row: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, call: Any, values: Any) -> Any:
        builder.store(values[2], _row_address(context, builder, call, values), align=8)
        return context.get_dummy_value()

    return (types.none(array, row, value), generate) if value == _stored_type(array) else None


@intrinsic
def prefetch(context: Any, array: Any, row: Any) -> Any:
    """Ask for a row that will be needed soon. A large grid's rows otherwise keep the processor waiting."""

    def generate(context: Any, builder: Any, call: Any, values: Any) -> Any:
        first, word = (
            builder.bitcast(_row_address(context, builder, call, values), cgutils.voidptr_t),
            cgutils.int32_t,
        )
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, word, word, word])
        hint = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        for offset in range(0, 8 * LANES * (array.ndim - 1), _CACHE_LINE):
            builder.call(hint, [builder.gep(first, [word(offset)]), word(0), word(3), word(1)])
        return context.get_dummy_value()

    return types.none(array, row), generate


@intrinsic
def lane_of(context: Any, value: Any, lane: Any) -> Any:
    """One lane of a real number."""
    return types.float64(_REAL, types.intp), lambda context, builder, call, x: builder.extract_element(*x)


@intrinsic
def any_of(context: Any, mask: Any) -> Any:
    def generate(context: Any, builder: Any, call: Any, values: Any) -> Any:
        bits = builder.bitcast(builder.fcmp_ordered("!=", values[0], _VECTOR(None)), ir.IntType(LANES))
        return builder.icmp_unsigned("!=", bits, ir.IntType(LANES)(0))

    return types.boolean(_REAL), generate
