"""Raw memory for kernels that are called by address, and so get pointers instead of arrays."""

from collections.abc import Callable

from llvmlite import ir
from numba.core import types
from numba.core.base import BaseContext
from numba.core.typing import Context, Signature
from numba.extending import intrinsic
from numba.np.arrayobj import populate_array

from peerfield.support.arrays import Floats
from peerfield.support.jit import DOUBLE

POINTER = types.CPointer(types.float64)

Pointer = Floats
"""In a kernel's signature: the address of some floats. It can be indexed, but has no length."""

_Intrinsic = tuple[Signature, Callable[..., ir.Value]]


def _pointer_at(typing: Context, address: types.Type) -> _Intrinsic:
    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: list[ir.Value]
    ) -> ir.Value:
        return builder.inttoptr(arguments[0], DOUBLE.as_pointer())

    return POINTER(types.int64), generate


def _on_stack(typing: Context, count: types.Type) -> _Intrinsic:
    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: list[ir.Value]
    ) -> ir.Value:
        return builder.alloca(DOUBLE, arguments[0])

    return POINTER(types.int64), generate


def _as_array(typing: Context, pointer: types.Type, count: types.Type) -> _Intrinsic:
    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: list[ir.Value]
    ) -> ir.Value:
        data, length = arguments
        array = context.make_array(signature.return_type)(context, builder)
        width = context.get_constant(types.intp, types.float64.bitwidth // 8)
        populate_array(array, data, shape=[length], strides=[width], itemsize=width, meminfo=None)
        return array._getvalue()

    return types.float64[::1](POINTER, types.int64), generate


pointer_at: Callable[[int], Pointer] = intrinsic(_pointer_at)
on_stack: Callable[[int], Pointer] = intrinsic(_on_stack)
"""Room for so many floats. It lasts until the caller returns, and no other thread shares it."""
as_array: Callable[[Pointer, int], Floats] = intrinsic(_as_array)
"""As `numba.carray`, which needs the reference counts that kernels do without."""
