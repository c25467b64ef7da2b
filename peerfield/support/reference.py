"""Handing a named tuple of arrays to compiled helpers by address.

Numba passes a tuple by value, seven words for each array in it. For the thirty arrays of a
population that makes every call, and the compilation, several times slower.
"""

import hashlib
from collections.abc import Callable
from typing import Any, TypeVar

from numba.core import cgutils, types
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, intrinsic, lower_getattr_generic, models, register_model

Fields = TypeVar("Fields")

_DIGEST_LETTERS = 12


class _Reference(types.Type):
    """Numba's type for the address of a named tuple."""

    def __init__(self, tuple_type: Any) -> None:
        self.tuple_type = tuple_type
        super().__init__(f"Reference({tuple_type})")

    def position(self, field: str) -> int:
        return int(self.tuple_type.fields.index(field))

    @property
    def mangling_args(self) -> tuple[str, tuple[()]]:
        """For the names of compiled functions: a hash of the fields' types, which would be long.

        Without it, code that two processes cached for different types could bear one name.
        """
        digest = hashlib.sha256(self.name.encode()).hexdigest()[:_DIGEST_LETTERS]
        return f"Reference{self.tuple_type.instance_class.__name__}{digest}", ()


@register_model(_Reference)
class _ReferenceModel(models.PrimitiveModel):
    """In machine code, a reference is one pointer."""

    def __init__(self, manager: Any, reference: _Reference) -> None:
        struct = manager.lookup(reference.tuple_type).get_value_type()
        super().__init__(manager, reference, struct.as_pointer())


@infer_getattr
class _FieldType(AttributeTemplate):
    """`reference.name` has the type of the tuple's field."""

    key = _Reference

    def generic_resolve(self, reference: _Reference, name: str) -> Any:
        return reference.tuple_type.types[reference.position(name)]


@lower_getattr_generic(_Reference)
def _load_field(context: Any, builder: Any, reference: _Reference, pointer: Any, name: str) -> Any:
    return builder.load(cgutils.gep_inbounds(builder, pointer, 0, reference.position(name)))


def _refer(context: Any, tuple_type: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return cgutils.alloca_once_value(builder, arguments[0])

    return _Reference(tuple_type)(tuple_type), generate


refer: Callable[[Fields], Fields] = intrinsic(_refer)
"""In a kernel: the same tuple, by address. Valid until that kernel returns."""
