"""Handing a named tuple from kernel to kernel by its address.

Numba passes each number in a tuple as an argument of its own, and an array has a dozen. Hundreds of arguments at every
call take longer to compile than the kernels' own work. Like `numba_internals`, this is for the tried versions only.
"""

from typing import Any

from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, intrinsic, lower_getattr_generic, models, register_model


class _AddressType(types.Type):
    def __init__(self, named_tuple: Any) -> None:
        self.named_tuple = named_tuple
        super().__init__(name=f"address of {named_tuple}")

    @property
    def mangling_args(self) -> tuple[str, tuple[()]]:
        return self.named_tuple.instance_class.__name__, ()

    def type_of(self, field: str) -> Any:
        own = self.named_tuple[self.named_tuple.fields.index(field)]
        return _AddressType(own) if isinstance(own, types.BaseNamedTuple) else own


@register_model(_AddressType)
class _AddressModel(models.PrimitiveModel):
    def __init__(self, manager: Any, front_type: Any) -> None:
        super().__init__(manager, front_type, cgutils.voidptr_t)


@infer_getattr
class _Fields(AttributeTemplate):
    key = _AddressType

    def generic_resolve(self, address: _AddressType, field: str) -> Any:  # type: ignore[override]
        return address.type_of(field) if field in address.named_tuple.fields else None


@lower_getattr_generic(_AddressType)
def _read_field(context: Any, builder: Any, kind: _AddressType, address: Any, field: str) -> Any:
    whole = builder.bitcast(address, context.get_value_type(kind.named_tuple).as_pointer())
    part = cgutils.gep_inbounds(builder, whole, 0, kind.named_tuple.fields.index(field))
    if isinstance(kind.type_of(field), _AddressType):
        return builder.bitcast(part, cgutils.voidptr_t)
    return builder.load(part)  # Kernels count no references.


@intrinsic
def address_of_tuple(_: Any, named_tuple: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(cgutils.alloca_once_value(builder, arguments[0]), cgutils.voidptr_t)

    return _AddressType(named_tuple)(named_tuple), generate
