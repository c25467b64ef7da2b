"""Asking for memory ahead of its use, so that several cache misses overlap."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

# The arguments of llvm.prefetch after the address, from LLVM's language reference.
_INT32 = ir.IntType(32)
_TO_READ = _INT32(0)
_KEEP_IN_EVERY_CACHE = _INT32(3)
_DATA_CACHE = _INT32(1)
_SIGNATURE = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _INT32, _INT32, _INT32])


@intrinsic
def prefetch(typing_context: Any, array: Any, index: Any) -> Any:
    """Start loading `array[index]`, along the first axis. It changes no result."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        view = context.make_array(array)(context, builder, arguments[0])
        position = context.cast(builder, arguments[1], index, types.intp)
        offset = builder.mul(position, builder.extract_value(view.strides, 0))
        address = builder.gep(builder.bitcast(view.data, cgutils.voidptr_t), [offset])
        function = cgutils.get_or_insert_function(builder.module, _SIGNATURE, "llvm.prefetch.p0")
        builder.call(function, [address, _TO_READ, _KEEP_IN_EVERY_CACHE, _DATA_CACHE])
        return context.get_dummy_value()

    return types.void(array, index), generate
