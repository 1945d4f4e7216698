"""Compiled kernels on disk, each in a file that is named after its fingerprint."""

import contextlib
import functools
import logging
import os
import pickle
import tempfile
import time
import uuid
from pathlib import Path
from typing import Any

import numba
from numba.core import serialize
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.misc.appdirs import AppDirs

from hdt_pp._jit.fingerprint import fingerprint
from hdt_pp._jit.fragments import Fragment, loaded_fragment, stored_fragment

_KEPT_SECONDS = 30 * 86400  # a kernel's other files go once they are this old


@functools.cache
def _folders() -> list[Path]:
    """Where kernels are looked for."""
    if numba.config.CACHE_DIR:
        return [Path(numba.config.CACHE_DIR, "hdt_pp")]
    return [Path(__file__).with_name("__pycache__"), Path(AppDirs("hdt_pp", False).user_cache_dir)]


@functools.cache
def _writable_folder() -> Path | None:
    """Where new kernels go. This also tells the user why the run pauses."""
    log = logging.getLogger("hdt_pp")
    for folder in _folders():
        with contextlib.suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            log.warning("hdt_pp is compiling its solvers, once; later runs load them from disk.")
            return folder
    log.warning(
        "hdt_pp is compiling its solvers, and has no folder to keep them in. Set NUMBA_CACHE_DIR to one."
    )
    return None


class KernelCache(NullCache):
    """Takes the place of numba's cache, which misses a change in a kernel that another file calls."""

    def __init__(self, kernel: Any) -> None:
        self._kernel = kernel
        self._stem = f"{kernel.py_func.__module__}.{kernel.py_func.__name__}"

    def _name(self, arguments: tuple, codegen: Any) -> str:
        return f"{self._stem}-{fingerprint(self._kernel, arguments, codegen.magic_tuple())}.nbc"

    def load_overload(self, sig: tuple, target_context: Any) -> Any:
        target_context.refresh()
        name = self._name(sig, target_context.codegen())
        for folder in _folders():
            try:
                is_fragment, stored = pickle.loads((folder / name).read_bytes())
            except (OSError, EOFError, pickle.UnpicklingError):
                continue
            return (loaded_fragment if is_fragment else CompileResult._rebuild)(target_context, *stored)
        _writable_folder()
        return None

    def save_overload(self, sig: tuple, compiled: Any) -> None:
        """A full disk costs the next run its time, and this one nothing."""
        if (folder := _writable_folder()) is None:
            return
        draft = folder / f"{self._stem}-{uuid.uuid4().hex}.tmp"
        with contextlib.suppress(OSError):
            for old in folder.glob(f"{self._stem}-*"):
                if old.stat().st_mtime < time.time() - _KEPT_SECONDS:
                    old.unlink()
        is_fragment = isinstance(compiled.library, Fragment)
        stored = stored_fragment(compiled) if is_fragment else compiled._reduce()
        try:
            draft.write_bytes(serialize.dumps((is_fragment, stored)))
            os.replace(draft, folder / self._name(sig, compiled.codegen))
        except OSError:
            with contextlib.suppress(OSError):
                draft.unlink()
