"""All that we use of Numba's private parts. `compilation` imports this only on versions that it was tried with.

Left alone, Numba optimises and emits a function again for each level of callers above it. That takes half as long
again, and leaves callees visible to other modules, which keeps LLVM from fitting them to their only caller.
"""

import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba
from llvmlite.binding import Linkage, parse_assembly
from numba.core.caching import FunctionCache
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.typed_passes import NopythonRewrites

from glwb_dask.errors import Note
from glwb_dask.solvers.unsigned_indices import UnsignedIndices

# Kernels never allocate. Without reference counts, threads do not contend for their shared arrays' counters.
_OPTIONS: dict[str, Any] = {"_nrt": False, "no_cfunc_wrapper": True}


class _Library(JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        """Not one by one: the pass over the whole does that work again."""
        module.data_layout = self._codegen._data_layout


class _Part(_Library):
    def _optimize_final_module(self) -> None:
        """Keep the code for the callers. All that gets loaded is the variables which Numba expects to set."""
        if not hasattr(self, "_shared_module"):  # A Numba that links in some other way is only slower.
            super()._optimize_final_module()
            return
        code = self._shared_module = self._final_module
        for function in code.functions:
            if not function.is_declaration:
                function.linkage = Linkage.linkonce_odr
        variables = [str(variable) for variable in code.global_variables if variable.linkage == Linkage.common]
        self._final_module = parse_assembly("\n".join(variables))


class _Whole(_Library):
    def _optimize_final_module(self) -> None:
        for function in self._final_module.functions:
            if function.linkage == Linkage.linkonce_odr:
                # Not just internal: the loader would bind others' calls to that name, whose arguments LLVM changes.
                function.linkage = Linkage.private
        super()._optimize_final_module()


class CompilerOfWhole(Compiler):
    library_class: type[JITCodeLibrary] = _Whole

    def define_pipelines(self) -> Any:
        (pipeline,) = super().define_pipelines()
        pipeline.add_pass_after(UnsignedIndices, NopythonRewrites)
        pipeline.finalize()
        return [pipeline]

    def compile_extra(self, func: Any) -> Any:
        self.state.library = self.library_class(self.state.targetctx.codegen(), func.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(func)


class CompilerOfPart(CompilerOfWhole):
    library_class = _Part


class _ForgivingCache(FunctionCache):
    """A cache that is damaged, full or read-only costs a compilation, never a solve."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # Unpickling a damaged file can raise anything.
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)
        except Exception as error:
            message = (
                f"compiled kernels cannot be saved in {self.cache_path} ({getattr(error, 'strerror', None) or error}), "
                "so each start compiles them. Free some space, or set NUMBA_CACHE_DIR."
            )
            warnings.warn(message, Note, stacklevel=1)


def compile_part(function: Callable[..., Any], **options: Any) -> Any:
    options |= _OPTIONS | {"no_cpython_wrapper": True, "pipeline_class": CompilerOfPart}
    compiled: Any = numba.njit(**options)(function)
    template_for = compiled.get_call_template
    # Or Numba would compile the function again for each constant that it is passed.
    compiled.get_call_template = lambda given, named: template_for(tuple(map(numba.types.unliteral, given)), named)
    return compiled


def compile_whole(function: Callable[..., Any], cache: bool, **options: Any) -> Any:
    compiled = numba.njit(**options, **_OPTIONS, pipeline_class=CompilerOfWhole)(function)
    if cache:
        with suppress(RuntimeError, OSError):  # Even a folder cannot be made over a quota.
            compiled._cache = _ForgivingCache(function)
    return compiled
