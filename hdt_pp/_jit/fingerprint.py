"""A digest of all that goes into a kernel's machine code.

It follows the names in the kernel's bytecode to every kernel, constant and record class that they stand for,
through modules and tuples too. A value of any other sort is refused, so nothing can change unseen.
"""

import dis
import functools
import hashlib
import sys
from collections.abc import Iterator
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import llvmlite
import numba
import numpy as np

# These speak to the compiler, so an operator in any kernel may stand for their code.
COMPILER_FILES = ("_jit/*.py", "powerflow/lanes.py", "switching/simd.py")
_PACKAGE = Path(__file__).parents[1]
# Read at once: the package may be upgraded while a program runs.
_SOURCES = [path.read_bytes() for pattern in COMPILER_FILES for path in sorted(_PACKAGE.glob(pattern))]
_TOOLS = hashlib.sha256(
    repr((_SOURCES, sys.version, numba.__version__, llvmlite.__version__, np.__version__)).encode()
).hexdigest()
_PLAIN = (int, float, complex, str, bytes, type(None), type(...), range, slice, np.generic, np.dtype)


def _is_ours(module_name: object) -> bool:
    return str(module_name).partition(".")[0] not in {*sys.stdlib_module_names, "numpy", "numba"}


def _globals_used(code: CodeType, namespace: dict[str, Any]) -> Iterator[Any]:
    """The value of each global name in the code, or of what the code takes from a module of that name."""
    steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
    for place, step in enumerate(steps):
        if step.opname == "LOAD_GLOBAL" and step.argval in namespace:
            value = namespace[step.argval]
            for following in steps[place + 1 :]:
                if not (isinstance(value, ModuleType) and following.opname in ("LOAD_ATTR", "LOAD_METHOD")):
                    break
                value = getattr(value, following.argval)
            yield value
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _globals_used(constant, namespace)


def _meaning(value: Any, owners: frozenset[type]) -> object:
    """What a value means to the compiler."""
    if isinstance(value, _PLAIN):
        return value
    if isinstance(value, np.ndarray):
        return value.dtype, value.shape, value.tobytes()
    if isinstance(value, tuple | frozenset):
        items = value if isinstance(value, tuple) else sorted(value, key=repr)
        return getattr(value, "_fields", ()), [_meaning(item, owners) for item in items]
    if isinstance(value, CodeType):
        return value.co_code, value.co_names, value.co_argcount, _meaning(value.co_consts, owners)
    if isinstance(value, type) and issubclass(value, tuple):
        return value.__module__, value.__qualname__, vars(value)["_fields"], vars(value)["_field_defaults"]
    if isinstance(value, numba.core.extending._Intrinsic):
        return value.__module__, _label(value)
    if hasattr(value, "py_func") or (isinstance(value, FunctionType) and _is_ours(value.__module__)):
        return _digest(value, owners)
    if callable(value) and not _is_ours(getattr(value, "__module__", "numpy")):
        return getattr(value, "__module__", ""), value.__name__
    raise TypeError(f"A kernel refers to {value!r}, in which the kernel cache cannot see a change.")


def _label(intrinsic: Any) -> list[str]:
    """Its names in the compiler's file that defines it."""
    return [name for name, value in vars(sys.modules[intrinsic.__module__]).items() if value is intrinsic]


@functools.cache
def _digest(kernel: Any, owners: frozenset[type]) -> str:
    function = getattr(kernel, "py_func", kernel)
    options = sorted({**getattr(kernel, "targetoptions", {}), "fastmath": None}.items())
    used = function.__code__, function.__defaults__, *_globals_used(function.__code__, function.__globals__)
    forms = [
        _digest(form, owners) for owner, form in vars(kernel).get("forms", {}).items() if owner in owners
    ]
    parts = function.__module__, function.__qualname__, options, _meaning(used, owners), sorted(forms)
    return hashlib.sha256(repr(parts).encode()).hexdigest()


def _tuple_classes(kinds: Any) -> Iterator[type]:
    for kind in kinds:
        if isinstance(kind, numba.types.BaseTuple):
            yield from _tuple_classes(kind.types)
        if isinstance(kind, numba.types.BaseNamedTuple):
            yield kind.instance_class


def fingerprint(kernel: Any, arguments: tuple, processor: tuple) -> str:
    """Of a kernel for these types of arguments. An overloaded kernel counts with the forms for them."""
    owners = list(_tuple_classes(arguments))
    classes = _meaning(tuple(owners), frozenset())
    parts = _TOOLS, processor, str(arguments), classes, _digest(kernel, frozenset(owners))
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:32]
