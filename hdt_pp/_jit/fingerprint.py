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
_VERSIONS = sys.version, numba.__version__, llvmlite.__version__, np.__version__
_PLAIN = (int, float, complex, str, bytes, type(None), type(...), range, slice, np.generic, np.dtype)
_LARGEST_ARRAY = 10**6  # bytes. Of a larger or a strided one, numba keeps the address in this process.


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()


_TOOLS = _digest(_SOURCES, _VERSIONS, numba.config.BOUNDSCHECK, numba.config.OPT)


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


def _meaning(value: Any, links: list[Any]) -> object:
    """What a value means to the compiler. Kernels and classes of named tuples are added to `links`."""
    if isinstance(value, _PLAIN):
        return value
    if isinstance(value, np.ndarray) and value.flags.forc and value.nbytes <= _LARGEST_ARRAY:
        return value.dtype, value.shape, value.tobytes()
    if isinstance(value, tuple | frozenset):
        items = value if isinstance(value, tuple) else sorted(value, key=repr)
        return [_meaning(item, links) for item in (type(value), *items)]
    if isinstance(value, CodeType):
        names = value.co_names, value.co_varnames
        return value.co_code, names, value.co_argcount, _meaning(value.co_consts, links)
    if isinstance(value, numba.core.extending._Intrinsic):
        module = sys.modules[value.__module__]
        return _source_digest(module), [name for name, other in vars(module).items() if other is value]
    is_function = isinstance(value, FunctionType) and _is_ours(value.__module__)
    if is_function or hasattr(value, "py_func") or (isinstance(value, type) and hasattr(value, "_fields")):
        links.append(value)
        return value.__module__, value.__qualname__
    if callable(value) and not _is_ours(getattr(value, "__module__", "numpy")):
        return getattr(value, "__module__", ""), value.__name__
    raise TypeError(f"A kernel refers to {value!r}, in which the kernel cache cannot see a change.")


@functools.cache
def _source_digest(module: ModuleType) -> str:
    return _digest(Path(str(module.__file__)).read_bytes())


@functools.cache
def _described(part: Any) -> tuple[str, list[Any]]:
    """The digest of one kernel or class, and the others that it refers to."""
    links: list[Any] = []
    if hasattr(part, "_fields"):
        used = part._fields
    else:
        function = getattr(part, "py_func", part)
        options = sorted({**getattr(part, "targetoptions", {}), "fastmath": None}.items())
        code = function.__code__
        used = code, function.__defaults__, *options, *_globals_used(code, function.__globals__)
    return _digest(part.__module__, part.__qualname__, _meaning(used, links)), links


def _tuple_classes(kinds: Any) -> Iterator[type]:
    for given in kinds:
        kind = getattr(given, "target", given)  # of a reference
        if isinstance(kind, numba.types.BaseTuple):
            yield from _tuple_classes(kind.types)
        if isinstance(kind, numba.types.BaseNamedTuple):
            yield kind.instance_class


def fingerprint(kernel: Any, arguments: tuple, processor: tuple) -> str:
    """Of a kernel for these types of arguments.

    An overloaded kernel counts with its forms for the classes in the arguments or named on the way.
    """
    places: dict[Any, int] = {}  # of each kernel and class reached
    lines: list[object] = []

    def reach(part: Any) -> int:
        if part not in places:
            places[part] = len(places)
            digest, links = _described(part)
            lines.append((digest, [reach(link) for link in links]))
        return places[part]

    for part in (kernel, *_tuple_classes(arguments)):
        reach(part)
    forms: list[tuple[int, int, int]] = []
    count = 0
    while count < len(places):  # a form may name further classes
        count = len(places)
        forms = [
            (place, places[owner], reach(form))
            for part, place in list(places.items())
            for owner, form in vars(part).get("_forms", {}).items()
            if owner in places
        ]
    return _digest(_TOOLS, processor, str(arguments), lines, sorted(forms))[:32]
