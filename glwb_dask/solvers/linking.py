"""Optimise a kernel together with all that it calls, once, into machine code that shares nothing.

Left alone, Numba optimises and emits a function again for each level of callers above it. That takes half as long
again, and leaves callees visible to other modules, which keeps LLVM from fitting them to their only caller.
"""

from typing import Any

from llvmlite.binding import Linkage, parse_assembly
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _Part(JITCodeLibrary):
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


class _Whole(JITCodeLibrary):
    def _optimize_final_module(self) -> None:
        for function in self._final_module.functions:
            if function.linkage == Linkage.linkonce_odr:
                # Not just internal: the loader would bind others' calls to that name, whose arguments LLVM changes.
                function.linkage = Linkage.private
        super()._optimize_final_module()


class CompilerOfWhole(Compiler):
    library_class: type[JITCodeLibrary] = _Whole

    def compile_extra(self, func: Any) -> Any:
        self.state.library = self.library_class(self.state.targetctx.codegen(), func.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(func)


class CompilerOfPart(CompilerOfWhole):
    library_class = _Part
