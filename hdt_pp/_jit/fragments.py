"""Inner kernels as fragments of LLVM code.

numba would optimise every kernel and turn it into machine code, together with all that it calls. Down a chain
of calls that repeats the same work many times, and only the outermost result is ever run.
"""

import uuid
from collections.abc import Callable
from typing import Any

import llvmlite.binding as llvm
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import CR_FIELDS, Compiler, CompileResult


class Fragment(JITCodeLibrary):
    """Code that is linked into its callers, and never run by itself."""

    _final_module: Any

    def _optimize_final_module(self) -> None:
        """Left to the kernel that it becomes a part of."""

    def _finalize_final_module(self) -> None:
        self._finalized = True


def _entry(library: Fragment, *_: Any) -> Callable[..., None]:
    """What stands for a fragment's machine code."""
    library._ensure_finalized()

    def refuse(*_: Any) -> None:
        raise TypeError("Only another kernel can call an inner kernel.")

    return refuse


class KernelCompiler(Compiler):
    def _compile_bytecode(self) -> Any:
        # numba numbers its symbols anew in each process, so two cached kernels of one name could share one.
        self.state.func_id.unique_id = uuid.uuid4().int >> 64
        return super()._compile_bytecode()


class FragmentCompiler(KernelCompiler):
    def __init__(self, typing: Any, target: Any, library: Any, *others: Any) -> None:
        super().__init__(typing, target, Fragment(target.codegen(), "fragment"), *others)
        self.state.targetctx.get_executable = _entry


def stored_fragment(compiled: CompileResult) -> tuple:
    compiled.fndesc.typemap = compiled.fndesc.calltypes = None
    return compiled.library._final_module.as_bitcode(), compiled.fndesc, compiled.signature


def loaded_fragment(target: Any, bitcode: bytes, description: Any, signature: Any) -> CompileResult:
    library = Fragment(target.codegen(), "fragment")
    library._final_module, library._finalized = llvm.parse_bitcode(bitcode), True
    return CompileResult(*[None] * len(CR_FIELDS))._replace(
        target_context=target,
        library=library,
        entry_point=_entry(library),
        fndesc=description,
        signature=signature,
    )
