"""All that we use of Numba's private parts. `compilation` imports this only on versions that it was tried with.

Left alone, Numba optimises and emits a function again for each level of callers above it. That takes half as long
again, and leaves callees visible to other modules, which keeps LLVM from dropping their unused arguments.
"""

import warnings
from collections.abc import Callable
from contextlib import suppress
from graphlib import TopologicalSorter
from typing import Any

import numba
from llvmlite.binding import Linkage, create_pass_builder, create_pipeline_tuning_options, parse_assembly
from numba import types
from numba.core import ir
from numba.core.caching import FunctionCache
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.compiler_machinery import FunctionPass, register_pass
from numba.core.runtime import rtsys
from numba.core.serialize import dumps
from numba.core.typed_passes import NopythonRewrites
from numba.core.untyped_passes import InlineClosureLikes

from glwb_dask.errors import Note
from glwb_dask.solvers.kernel_files import KernelFiles

# Kernels never allocate. Without reference counts, threads do not contend for their shared arrays' counters.
_OPTIONS: dict[str, Any] = {"_nrt": False, "no_cfunc_wrapper": True}
_OPTIMISATION = 2
"""The kernels are vectorised by hand, so level 3 only takes longer."""


class _Library(JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        """Not one by one: the pass over the whole does that work again."""
        module.data_layout = self._codegen._data_layout


class _Part(_Library):
    """Its code waits, with its callees', until a whole function takes them in."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.callees: list[JITCodeLibrary] = []

    def add_linking_library(self, library: JITCodeLibrary) -> None:
        self.callees.append(library)

    def add_ir_module(self, module: Any) -> None:
        for function in module.functions:
            if "glwb_dask" in function.name and function.blocks and "alwaysinline" not in function.attributes:
                function.attributes.add("noinline")  # LLVM takes far longer over one large function.
        super().add_ir_module(module)

    def _optimize_final_module(self) -> None:
        """All that gets loaded is the variables which Numba expects to set."""
        self.code: Any = self._final_module
        for function in self.code.functions:
            if not function.is_declaration:
                function.linkage = Linkage.linkonce_odr
        variables = [str(variable) for variable in self.code.global_variables if variable.linkage == Linkage.common]
        self._final_module = parse_assembly("\n".join(variables))

    def _get_module_for_linking(self) -> Any:
        module = self.code.clone()
        for callee in self._callers_first()[1:]:
            module.link_in(callee.code if isinstance(callee, _Part) else callee._get_module_for_linking(), True)
        return module

    def _callers_first(self) -> list[JITCodeLibrary]:
        """This and all below it. The linker takes only the functions that are already called."""
        callees: dict[JITCodeLibrary, list[JITCodeLibrary]] = {}
        found: list[JITCodeLibrary] = [self]
        for library in found:
            if library not in callees:
                callees[library] = library.callees if isinstance(library, _Part) else []
                found += callees[library]
        return list(TopologicalSorter(callees).static_order())[::-1]


class _Whole(_Library):
    def _optimize_final_module(self) -> None:
        for function in self._final_module.functions:
            if function.linkage == Linkage.linkonce_odr:
                # Not just internal: the loader would bind others' calls to that name, whose arguments LLVM changes.
                function.linkage = Linkage.private
        self._run_passes()

    def _run_passes(self) -> None:
        # Numba compiles under one lock, so no other function sees this level.
        settings = vars(numba.config)
        usual = settings["OPT"]
        settings["OPT"] = type(usual)(min(usual, _OPTIMISATION))
        try:
            super()._optimize_final_module()
        finally:
            settings["OPT"] = usual


class _Compact(_Whole):
    """Its loops stay as they are written."""

    def _run_passes(self) -> None:
        options = create_pipeline_tuning_options(speed_level=_OPTIMISATION)
        options.loop_unrolling = options.loop_vectorization = options.loop_interleaving = False
        builder = create_pass_builder(self._codegen._tm, options)
        builder.getModulePassManager().run(self._final_module, builder)


@register_pass(mutates_CFG=False, analysis_only=False)
class _UnsignedIndices(FunctionPass):
    """An index that a kernel works out counts from the start of its axis, as in C. A negative constant stays as it is.

    Allowing for a negative index is more work than a short loop's own. With NUMBA_BOUNDSCHECK=1, one raises an error.
    """

    _name = "glwb_unsigned_indices"

    def __init__(self) -> None:
        FunctionPass.__init__(self)

    def run_pass(self, state: Any) -> bool:
        for block in state.func_ir.blocks.values():
            for access in [*block.find_exprs("getitem"), *block.find_insts(ir.SetItem)]:
                signature = state.calltypes[access]
                container, index, *value = signature.args
                if isinstance(container, types.Array) and not _has_negative_constant(access.index, state):
                    del state.calltypes[access]
                    state.calltypes[access] = signature.replace(args=(container, _unsigned(index), *value))
        return True


def _has_negative_constant(index: Any, state: Any) -> bool:
    definitions = state.func_ir._definitions[index.name]
    tuples = [made for made in definitions if isinstance(made, ir.Expr) and made.op == "build_tuple"]
    kinds = [state.typemap[part.name] for part in [index, *(item for made in tuples for item in made.items)]]
    return any(isinstance(kind, types.IntegerLiteral) and kind.literal_value < 0 for kind in kinds)


def _unsigned(index: Any) -> Any:
    if isinstance(index, types.Tuple | types.UniTuple):
        return types.BaseTuple.from_types([_unsigned(part) for part in index.types])
    return types.uintp if isinstance(index, types.Integer) else index


class CompilerOfWhole(Compiler):
    library_class: type[JITCodeLibrary] = _Whole

    def define_pipelines(self) -> Any:
        (pipeline,) = super().define_pipelines()
        pipeline.add_pass_after(_UnsignedIndices, NopythonRewrites)
        # Kernels have no closures, and no expressions of whole arrays.
        pipeline.passes = [step for step in pipeline.passes if step[0] not in (InlineClosureLikes, NopythonRewrites)]
        pipeline.finalize()
        return [pipeline]

    def compile_extra(self, func: Any) -> Any:
        self.state.library = self.library_class(self.state.targetctx.codegen(), func.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(func)


class CompilerOfPart(CompilerOfWhole):
    library_class = _Part


class CompilerOfCompact(CompilerOfWhole):
    library_class = _Compact


class _ForgivingCache(FunctionCache):
    """A cache that is damaged, full or read-only costs a compilation, never a solve."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file: Any = KernelFiles(self.cache_path, self._impl.filename_base, dumps)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """Numba would first import all that it can compile, which takes longer than most commands' work."""
        rtsys.initialize(target_context)
        return self._load_overload(sig, target_context)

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
    compiled.get_call_template = lambda given, named: template_for(tuple(map(types.unliteral, given)), named)
    return compiled


def compile_whole(function: Callable[..., Any], cache: bool, is_compact: bool, **options: Any) -> Any:
    compiler = CompilerOfCompact if is_compact else CompilerOfWhole
    compiled = numba.njit(**options, **_OPTIONS, pipeline_class=compiler)(function)
    if cache:
        with suppress(RuntimeError, OSError):  # Even a folder cannot be made over a quota.
            compiled._cache = _ForgivingCache(function)
    return compiled
