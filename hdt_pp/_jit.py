"""The decorators for compiled kernels: numba with a disk cache that follows imports."""

import functools
import hashlib
import logging
import pickle
import sys
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar

import numba
import numpy as np
from numba.core.caching import FunctionCache, IndexDataCacheFile

Function = TypeVar("Function", bound=Callable[..., Any])

# Fused multiply-adds and reordered sums let loops vectorise. NaN and infinity keep their meaning.
_FAST_MATH = {"contract", "reassoc", "arcp", "nsz"}


@functools.cache
def _source(module_name: str) -> bytes:
    return Path(str(sys.modules[module_name].__file__)).read_bytes()


@functools.cache
def _fingerprint(module_name: str) -> str:
    """Hash of a module's source and of the kernels and constants that it imports."""
    module = sys.modules[module_name]
    digest = hashlib.sha256(_source(module_name))
    for name, value in sorted(vars(module).items()):
        if name.startswith("__"):
            continue
        if isinstance(value, int | float | complex | np.dtype):
            digest.update(f"{name}={value!r}".encode())
            continue
        origin = value.__name__ if isinstance(value, ModuleType) else getattr(value, "__module__", None)
        is_record = isinstance(value, type) and issubclass(value, tuple)
        compiled_in = is_record or isinstance(value, ModuleType) or hasattr(value, "py_func")
        if compiled_in and origin != module_name and str(origin).startswith("hdt_pp."):
            digest.update(_fingerprint(origin).encode())
    return digest.hexdigest()


@functools.cache
def _announce() -> None:
    logging.getLogger("hdt_pp").warning(
        "hdt_pp is compiling its solvers. This takes a minute, once; later runs load them from disk."
    )


class _Files(IndexDataCacheFile):
    """Names each file after its key. numba's shared index can mix them up when processes compile at once."""

    def _name(self, key: Any) -> str:
        digest = hashlib.sha256(repr((numba.__version__, key)).encode()).digest()
        return self._data_name(int.from_bytes(digest[:8]))

    def load(self, key: Any) -> Any:
        try:
            return self._load_data(self._name(key))
        except (OSError, EOFError, pickle.UnpicklingError):
            return None

    def save(self, key: Any, data: Any) -> None:
        self._save_data(self._name(key), data)


class _Cache(FunctionCache):
    """numba's own cache misses a change in a kernel that is called from another file; this one does not."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        _source(function.__module__)  # now, in case the package is upgraded before the first call
        self._cache_file = _Files(self.cache_path, self._impl.filename_base, None)

    def _index_key(self, sig: Any, codegen: Any) -> Any:
        return str(sig), codegen.magic_tuple(), _fingerprint(self._py_func.__module__)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        compiled = super().load_overload(sig, target_context)
        if compiled is None:
            _announce()
        return compiled


def _compiled(function: Function, **options: bool) -> Function:
    dispatcher = numba.njit(nogil=True, error_model="numpy", fastmath=_FAST_MATH, **options)(function)
    dispatcher._cache = _Cache(function)
    return dispatcher


def kernel(function: Function) -> Function:
    """Compile `function` on first use and cache it. It releases the GIL, and x / 0 is infinite."""
    return _compiled(function)


def lean_kernel(function: Function) -> Function:
    """A kernel that creates no arrays, and so is spared the counting of references to its arguments."""
    return _compiled(function, _nrt=False)


def inner_kernel(function: Function) -> Function:
    """A lean kernel that only other kernels may call. Without an entry for Python it compiles faster."""
    return _compiled(function, _nrt=False, no_cpython_wrapper=True, no_cfunc_wrapper=True)


def inlined_kernel(function: Function) -> Function:
    """An inner kernel that becomes part of its caller, so that a large tuple costs nothing to pass."""
    return _compiled(function, _nrt=False, no_cpython_wrapper=True, no_cfunc_wrapper=True, forceinline=True)
