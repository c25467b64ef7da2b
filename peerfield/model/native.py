"""Expressions to machine code, through LLVM.

This takes milliseconds, so a model needs no cache on disk, and no Python source is generated.
Every function is `double f(double t, double* a, double* b, double* c, double* out)`.
"""

import ctypes
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import llvmlite.binding as llvm
import numpy as np
from llvmlite import ir
from numba.core.compiler_lock import global_compiler_lock
from numba.extending import get_cython_function_address
from numpy.typing import NDArray

from peerfield.model.expression import (
    COMPARISONS,
    TIME,
    ZERO,
    Node,
    Program,
    containing,
    leaf,
    rewrite,
    walk,
)
from peerfield.support.jit import DOUBLE, SIGNATURE

_INTEGER = ir.IntType(64)
_ARITHMETIC = {"+": "fadd", "-": "fsub", "*": "fmul", "/": "fdiv"}
_LIBRARY = {"^": "llvm.pow.f64", "abs": "llvm.fabs.f64", "tanh": "tanh", "erf": "erf"}
_PROTOTYPE = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_double, *[ctypes.c_void_p] * 4)


def slot(array: str, index: int) -> Node:
    """The leaf that reads `a[index]`, `b[index]` or `c[index]`."""
    return leaf("slot", ("abc".index(array), index))


def column(index: int) -> Node:
    """The leaf that reads the current row of the table in `sum_over`."""
    return leaf("column", index)


class _Table:
    """An array that can be a node's value, and so lives as long as the code that reads it."""

    def __init__(self, rows: NDArray[np.float64]) -> None:
        self.rows = np.ascontiguousarray(rows, dtype=np.float64)


def sum_over(rows: NDArray[np.float64], term: Node) -> Node:
    """The sum of `term` over a table with at least one row. Sums do not nest."""
    return Node("sum_over", (term,), _Table(rows))


class Routine(NamedTuple):
    """A function to compile: what it writes to `out`, and what it returns."""

    outputs: tuple[Node, ...] = ()
    result: Node = ZERO


class Compiled:
    """Routines as machine code. Array `b` holds their constants, which `constants` computes.

    Whatever depends on parameters alone is a constant, so it is computed once for a run.
    """

    def __init__(self, routines: Sequence[Routine]) -> None:
        roots = [node for routine in routines for node in (*routine.outputs, routine.result)]
        constants = _largest_constant_parts(roots)
        self._constants = Program(constants)
        slots = {node: slot("b", index) for index, node in enumerate(constants)}
        lowered = iter(rewrite(roots, slots.get))
        self._library = _compile(
            tuple(
                Routine(tuple(next(lowered) for _ in routine.outputs), next(lowered))
                for routine in routines
            )
        )
        self.addresses = self._library.addresses

    def constants(self, values: Mapping[Node, Any], rows: int) -> NDArray[np.float64]:
        """One `b` array for each row of parameter values."""
        columns = self._constants.on_arrays(values)
        table = np.empty((rows, len(columns)))
        for index, values_in_column in enumerate(columns):
            table[:, index] = values_in_column
        return table

    def call(self, index: int, t: float, *arrays: NDArray[np.float64]) -> float:
        """Run one routine from Python, on the contiguous arrays a, b, c and out."""
        function = self._library.functions[index]
        return float(function(t, *(array.ctypes.data for array in arrays)))


def _largest_constant_parts(roots: list[Node]) -> list[Node]:
    varying = containing(roots, lambda node: node.op in ("slot", "column", "time", "sum_over"))
    outermost = walk(roots, stop=lambda node: node not in varying)
    return [node for node in outermost if node not in varying and node.op != "number"]


class _Library(NamedTuple):
    addresses: list[int]
    functions: list[Any]
    owners: tuple[Any, ...]  # The engine frees the code, and the routines their tables.


@lru_cache(maxsize=64)
def _compile(routines: tuple[Routine, ...]) -> _Library:
    module = ir.Module()
    names = {routine: f"routine{index}" for index, routine in enumerate(routines)}
    for routine, name in names.items():
        _Emitter(ir.Function(module, SIGNATURE, name)).finish(routine)
    with global_compiler_lock:  # LLVM's global context is shared with Numba, and not thread-safe.
        llvm.initialize_native_target()
        llvm.initialize_native_asmprinter()
        machine = llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(
            cpu=llvm.get_host_cpu_name(),
            features=llvm.get_host_cpu_features().flatten(),
            opt=2,
            jit=True,
        )
        engine = llvm.create_mcjit_compiler(llvm.parse_assembly(str(module)), machine)
        engine.finalize_object()
        addresses = [engine.get_function_address(names[routine]) for routine in routines]
    return _Library(addresses, [_PROTOTYPE(address) for address in addresses], (engine, routines))


class _Emitter:
    """Writes one function's instructions."""

    def __init__(self, function: Any) -> None:
        self.builder = ir.IRBuilder(function.append_basic_block())
        self.arrays = function.args[1:]
        self.values: dict[Node, Any] = {TIME: function.args[0]}
        self.row: Any = None

    def finish(self, routine: Routine) -> None:
        self.emit([*routine.outputs, routine.result])
        for index, node in enumerate(routine.outputs):
            self.builder.store(self.values[node], self.element(self.arrays[3], index))
        self.builder.ret(self.values[routine.result])

    def emit(self, roots: Sequence[Node]) -> None:
        for node in walk(roots, stop=lambda node: node.op == "sum_over" or node in self.values):
            if node not in self.values:
                self.values[node] = self.instruction(node)

    def element(self, array: Any, index: int) -> Any:
        return self.builder.gep(array, [_INTEGER(index)])

    def instruction(self, node: Node) -> Any:
        builder, op = self.builder, node.op
        if op == "number":
            return DOUBLE(node.value)
        if op == "slot":
            return builder.load(self.element(self.arrays[node.value[0]], node.value[1]))
        if op == "column":
            return builder.load(self.element(self.row, node.value))
        if op == "sum_over":
            return self.loop(node.value.rows, node.args[0])
        args = [self.values[arg] for arg in node.args]
        if op in _ARITHMETIC:
            return getattr(builder, _ARITHMETIC[op])(*args)
        if op in COMPARISONS:
            return builder.uitofp(self.test(node), DOUBLE)
        if op == "if":
            return builder.select(self.test(node.args[0]), args[1], args[2])
        if op in ("min", "max"):
            wins = builder.fcmp_ordered("<" if op == "min" else ">", *args)
            picked = builder.select(wins, *args)
            return builder.select(builder.fcmp_unordered("!=", args[0], args[0]), args[0], picked)
        if op == "^" and node.args[1].op == "number" and node.args[1].value == 2:
            return builder.fmul(args[0], args[0])
        if op == "dawson":
            return self.dawson(args[0])
        name = _LIBRARY.get(op, f"llvm.{op}.f64")
        function = builder.module.globals.get(name) or ir.Function(
            builder.module, ir.FunctionType(DOUBLE, [DOUBLE] * len(args)), name
        )
        return builder.call(function, args)

    def test(self, node: Node) -> Any:
        if node.op not in COMPARISONS:
            return self.builder.fcmp_unordered("!=", self.values[node], DOUBLE(0))
        compare = self.builder.fcmp_unordered if node.op == "!=" else self.builder.fcmp_ordered
        return compare(node.op, *(self.values[arg] for arg in node.args))

    def dawson(self, x: Any) -> Any:
        address = get_cython_function_address("scipy.special.cython_special", "__pyx_fuse_1dawsn")
        kind = ir.FunctionType(DOUBLE, [DOUBLE, ir.IntType(32)])
        function = self.builder.inttoptr(_INTEGER(address), kind.as_pointer())
        return self.builder.call(function, [x, ir.IntType(32)(0)])

    def loop(self, rows: NDArray[np.float64], term: Node) -> Any:
        builder = self.builder
        inside = containing([term], lambda node: node.op == "column")
        self.emit([n for n in walk([term], stop=lambda n: n not in inside) if n not in inside])
        first_row = builder.inttoptr(_INTEGER(rows.ctypes.data), DOUBLE.as_pointer())
        before, body, after = (
            builder.block,
            builder.append_basic_block(),
            builder.append_basic_block(),
        )
        builder.branch(body)
        builder.position_at_end(body)
        offset, subtotal = builder.phi(_INTEGER), builder.phi(DOUBLE)
        self.row = builder.gep(first_row, [offset])
        self.emit([term])
        total = builder.fadd(subtotal, self.values[term])
        next_offset = builder.add(offset, _INTEGER(rows.shape[1]))
        for phi, first, later in ((offset, _INTEGER(0), next_offset), (subtotal, DOUBLE(0), total)):
            phi.add_incoming(first, before)
            phi.add_incoming(later, body)
        builder.cbranch(builder.icmp_signed("<", next_offset, _INTEGER(rows.size)), body, after)
        builder.position_at_end(after)
        for node in inside:
            del self.values[node]
        return total
