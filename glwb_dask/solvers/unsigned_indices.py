"""A pass of Numba's compiler: an index that a kernel works out counts from the start of its axis, as in C.

Numba allows for each index being negative, which in a short loop is more work than the loop's own. A negative constant
still counts from the end. With NUMBA_BOUNDSCHECK=1, any other negative index raises an error.
"""

from typing import Any

from numba import types
from numba.core import ir
from numba.core.compiler_machinery import FunctionPass, register_pass


@register_pass(mutates_CFG=False, analysis_only=False)
class UnsignedIndices(FunctionPass):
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
    if isinstance(index, types.BaseTuple):
        return types.BaseTuple.from_types([_unsigned(part) for part in index])
    return types.uintp if isinstance(index, types.Integer) else index
