"""Numba set-up: kernels cached on disk, and calls to a model's machine code by address.

A kernel takes a model's functions as integer addresses, so one compilation serves every model.
With Numba's own NUMBA_BOUNDSCHECK=1, an index out of range in a kernel raises IndexError.
"""

import hashlib
import logging
import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from llvmlite import ir
from numba.core import config, types
from numba.core.caching import CompileResultCacheImpl, FunctionCache
from numba.extending import intrinsic

Function = TypeVar("Function", bound=Callable[..., Any])

DOUBLE = ir.DoubleType()
# double f(double t, double* a, double* b, double* c, double* out): see expressions/codegen.py.
SIGNATURE = ir.FunctionType(DOUBLE, [DOUBLE, *[DOUBLE.as_pointer()] * 4])

_PACKAGE = Path(__file__).parents[1]
_log = logging.getLogger("peerfield.compiling")


def _package_stamp() -> str:
    """A hash of every file, since a kernel may have any one's constants and layouts built in."""
    digest = hashlib.sha256()
    for folder, subfolders, names in os.walk(_PACKAGE):
        subfolders[:] = sorted(set(subfolders) - {"__pycache__"})
        for name in sorted(names):
            path = Path(folder, name)
            with suppress(OSError):
                digest.update(path.read_bytes() + os.fsencode(path.relative_to(_PACKAGE)))
    return digest.hexdigest()


_STAMP = _package_stamp()


class _CacheFiles(CompileResultCacheImpl):
    """Gives code with bounds checks files of its own, since Numba's cache cannot tell it apart."""

    def get_filename_base(self, fullname: str, abiflags: str) -> str:
        name: str = super().get_filename_base(fullname, abiflags)
        return f"{name}.checked" if config.BOUNDSCHECK else name


class _SafeCache(FunctionCache):
    """Numba's disk cache, but void after any change to the package, and never fatal."""

    _impl_class = _CacheFiles

    def __init__(self, function: Any) -> None:
        super().__init__(function)
        self._cache_file._source_stamp = _STAMP  # So that older code is overwritten, not kept.

    def _index_key(self, sig: Any, codegen: Any) -> Any:
        return super()._index_key(sig, codegen), _STAMP

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            compiled = super().load_overload(sig, target_context)
        except Exception:  # A damaged file can fail to unpickle in any way.
            compiled = None
            with suppress(OSError):
                self.flush()
        if compiled is None:
            _log.info("Compiling the engine. This takes some seconds, and happens once.")
        return compiled

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(Exception):
            super().save_overload(sig, data)


# Kernels allocate nothing, so they can do without reference counts, which cost an atomic
# operation for every array that a helper is handed.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "_nrt": False}


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It releases the GIL and must not allocate."""
    dispatcher: Any = numba.njit(**_OPTIONS)(function)
    with suppress(RuntimeError, OSError):  # No folder is writable: compile in every process.
        dispatcher._cache = _SafeCache(function)
    return cast(Function, dispatcher)


def helper(function: Function, *, inline: bool = False) -> Function:
    """Compile a function that only kernels call."""
    unwrapped: dict[str, Any] = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    dispatcher: Any = numba.njit(forceinline=inline, **unwrapped, **_OPTIONS)(function)
    resolve = dispatcher.get_call_template

    # Left alone, Numba compiles a copy for each width of integer and each literal argument.
    def resolve_widened(args: tuple[Any, ...], keywords: Any) -> Any:
        return resolve(tuple(_widened(arg) for arg in args), keywords)

    dispatcher.get_call_template = resolve_widened
    return cast(Function, dispatcher)


def _widened(numba_type: Any) -> Any:
    return types.int64 if isinstance(numba_type, types.Integer) else types.unliteral(numba_type)


def inlined(function: Function) -> Function:
    """A `helper` for the innermost loops, copied into its callers."""
    return helper(function, inline=True)


def _call(context: Any, address: Any, t: Any, a: Any, b: Any, c: Any, out: Any) -> Any:
    """Takes the arguments' Numba types. Gives a signature and a code generator, or None."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointers = [
            context.make_array(kind)(context, builder, value).data
            for kind, value in zip(signature.args[2:], arguments[2:], strict=True)
        ]
        function = builder.inttoptr(arguments[0], SIGNATURE.as_pointer())
        return builder.call(function, [arguments[1], *pointers])

    if any(array.dtype != types.float64 or array.layout != "C" for array in (a, b, c, out)):
        return None
    return types.float64(types.int64, types.float64, a, b, c, out), generate


call: Callable[..., float] = intrinsic(_call)
"""call(address, t, a, b, c, out): run a model's function on four contiguous float arrays."""
