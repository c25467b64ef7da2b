"""Code generation: expressions to machine code, through LLVM.

This takes milliseconds, so a model needs no cache on disk, and no Python source is generated.
Every function is `double f(double t, double* a, double* b, double* c, double* out)`.
"""

import ctypes
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import lru_cache
from typing import NamedTuple

import llvmlite.binding as llvm
import numpy as np
from llvmlite import ir
from numba.core.compiler_lock import global_compiler_lock
from numba.extending import get_cython_function_address

from peerfield.expressions.curve_code import CurveReader
from peerfield.expressions.operations import (
    COMPARISONS,
    OPERATIONS,
    CompareSelect,
    CurveRead,
    Instruction,
    LibraryCall,
    ScipyCall,
)
from peerfield.expressions.tree import (
    LITERALS,
    TIME,
    ZERO,
    LeafValues,
    Node,
    Program,
    as_node,
    containing,
    leaf,
    rewrite,
    walk,
)
from peerfield.support.arrays import Floats
from peerfield.support.jit import DOUBLE, SIGNATURE

LANES = 64
"""The most problems that a routine `in_lanes` works on in one call."""

_INTEGER = ir.IntType(64)
_VECTOR_WIDTH = 4  # Doubles in an AVX register.
_ALIGNMENT = 8  # Bytes. Even a vector is aligned only as one double is.
_ARRAYS = ("a", "b", "c", "out")
_LIBRARIES_KEPT = 64
_INSTRUCTIONS = {
    "fadd": ir.IRBuilder.fadd,
    "fsub": ir.IRBuilder.fsub,
    "fmul": ir.IRBuilder.fmul,
    "fdiv": ir.IRBuilder.fdiv,
}
_PROTOTYPE = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_double, *[ctypes.c_void_p] * 4)


def slot(array: str, index: int) -> Node:
    """The leaf that reads `a[index]`, `b[index]` or `c[index]`."""
    return leaf("slot", (_ARRAYS.index(array), index))


def column(index: int) -> Node:
    """The leaf that reads the current row of the table in `sum_over`."""
    return leaf("column", index)


class _Table:
    """An array that can be a node's value, and so lives as long as the code that reads it."""

    def __init__(self, rows: Floats) -> None:
        self.rows = np.ascontiguousarray(rows, dtype=np.float64)


def sum_over(rows: Floats, term: Node) -> Node:
    """The sum of `term` over a table with at least one row. Sums do not nest."""
    return Node("sum_over", (term,), _Table(rows))


class Routine(NamedTuple):
    """A function to compile: what it writes to `out`, and what it returns."""

    outputs: tuple[Node, ...] = ()
    result: Node = ZERO
    in_lanes: bool = False
    """Work on `t` problems at once: arrays are [index, LANES], `c` holds the times, and the
    result follows the outputs.
    """


class Compiled:
    """Routines as machine code. Array `b` holds their constants, which `constants` computes.

    Whatever depends on parameters alone is a constant, so it is computed once for a run.
    """

    def __init__(self, routines: Sequence[Routine]) -> None:
        roots = [node for routine in routines for node in (*routine.outputs, routine.result)]
        constants = _largest_constant_parts(roots)
        self._constants = Program(constants)
        slots = {node: slot("b", index) for index, node in enumerate(constants)}
        lowered = dict(zip(roots, rewrite(roots, slots.get), strict=True))

        def reading_constants(routine: Routine) -> Routine:
            outputs = tuple(lowered[node] for node in routine.outputs)
            return Routine(outputs, lowered[routine.result], routine.in_lanes)

        self._library = _compile(tuple(map(reading_constants, routines)))
        self.addresses = self._library.addresses

    def constants(self, values: LeafValues, rows: int) -> Floats:
        """One `b` array for each row of parameter values."""
        columns = self._constants.on_arrays(values)
        table = np.empty((rows, len(columns)))
        for index, values_in_column in enumerate(columns):
            table[:, index] = values_in_column
        return table

    def call(self, index: int, t: float, *arrays: Floats) -> float:
        """Run one routine from Python, on the contiguous arrays a, b, c and out."""
        function = self._library.functions[index]
        return float(function(t, *(array.ctypes.data for array in arrays)))


def _largest_constant_parts(roots: list[Node]) -> list[Node]:
    varying = containing(roots, lambda node: node.op in ("slot", "column", "time", "sum_over"))
    outermost = walk(roots, stop=lambda node: node not in varying)
    return [node for node in outermost if node not in varying and node.op not in LITERALS]


def _vectorises(node: Node) -> bool:
    if node.op in OPERATIONS:
        return isinstance(OPERATIONS[node.op].code, Instruction | CompareSelect)
    return node.op in ("number", "slot", "time")


class _Library(NamedTuple):
    addresses: list[int]
    functions: list[Callable[..., float]]
    owners: tuple[object, ...]
    """What must stay alive: LLVM's engine holds the code, and the routines hold their tables."""


@lru_cache(maxsize=_LIBRARIES_KEPT)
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
    functions: list[Callable[..., float]] = [_PROTOTYPE(address) for address in addresses]
    return _Library(addresses, functions, owners=(engine, routines))


class _Emitter:
    """Writes one function's instructions."""

    def __init__(self, function: ir.Function) -> None:
        self.builder = ir.IRBuilder(function.append_basic_block())
        self.arrays = function.args[1:]
        """Pointers, in the order of `_ARRAYS`."""
        self.values: dict[Node, ir.Value] = {TIME: function.args[0]}
        """What has been computed so far, and a reader for each curve."""
        self.row: ir.Value = None
        """Inside `sum_over`: a pointer to the table's current row."""
        self.type: ir.Type = DOUBLE
        """Of every value: a double, or a vector with several lanes."""
        self.stride = 1
        """The doubles from one index of an array to the next."""

    def finish(self, routine: Routine) -> None:
        if routine.in_lanes:
            self.lanes([*routine.outputs, routine.result])
            self.builder.ret(DOUBLE(0))
        else:
            self.emit([routine.result])
            self.store(routine.outputs)
            self.builder.ret(self.values[routine.result])

    def store(self, outputs: Sequence[Node]) -> None:
        self.emit(outputs)
        out = self.arrays[_ARRAYS.index("out")]
        for index, node in enumerate(outputs):
            self.builder.store(self.values[node], self.element(out, index), align=_ALIGNMENT)

    def lanes(self, outputs: Sequence[Node]) -> None:
        """Pure arithmetic runs several lanes to an instruction; library calls cannot."""
        builder = self.builder
        width = _VECTOR_WIDTH if all(map(_vectorises, walk(outputs))) else 1
        count = builder.fptosi(self.values[TIME], _INTEGER)
        with self.counting(count, width) as lane:
            self.arrays = [builder.gep(array, [lane]) for array in self.arrays]
            self.type = ir.VectorType(DOUBLE, width) if width > 1 else DOUBLE
            self.stride = LANES
            self.values[TIME] = self.load(slot("c", 0))
            self.store(outputs)

    @contextmanager
    def counting(self, count: ir.Value, step: int) -> Iterator[ir.Value]:
        """A loop from 0 up to `count`, which runs at least once. Yields its index."""
        builder = self.builder
        before = builder.block
        body = builder.append_basic_block()
        builder.branch(body)
        builder.position_at_end(body)
        index = builder.phi(_INTEGER)
        index.add_incoming(_INTEGER(0), before)
        yield index
        following = builder.add(index, _INTEGER(step))
        after = builder.append_basic_block()
        index.add_incoming(following, builder.block)
        builder.cbranch(builder.icmp_signed("<", following, count), body, after)
        builder.position_at_end(after)

    def emit(self, roots: Sequence[Node]) -> None:
        for node in walk(roots, stop=lambda node: node.op == "sum_over" or node in self.values):
            if node not in self.values:
                self.values[node] = self.instruction(node)

    def element(self, array: ir.Value, index: int) -> ir.Value:
        pointer = self.builder.gep(array, [_INTEGER(index * self.stride)])
        return self.builder.bitcast(pointer, self.type.as_pointer())

    def load(self, node: Node) -> ir.Value:
        """What a `slot` reads."""
        array, index = node.value
        return self.builder.load(self.element(self.arrays[array], index), align=_ALIGNMENT)

    def number(self, value: float) -> ir.Value:
        if self.type is DOUBLE:
            return DOUBLE(value)
        return self.type([DOUBLE(value)] * self.type.count)

    def instruction(self, node: Node) -> ir.Value:
        builder = self.builder
        op = node.op
        if op == "number":
            return self.number(node.value)
        if op == "curve":
            return CurveReader(builder, node.value)
        if op == "slot":
            return self.load(node)
        if op == "column":
            return builder.load(builder.gep(self.row, [_INTEGER(node.value)]))
        if op == "sum_over":
            return self.sum_over(node.value.rows, node.args[0])
        args = [self.values[arg] for arg in node.args]
        if op == "^" and node.args[1] is as_node(2):
            return builder.fmul(args[0], args[0])
        match OPERATIONS[op].code:
            case Instruction(name):
                return _INSTRUCTIONS[name](builder, *args)
            case LibraryCall(name):
                return self.library_call(name, args)
            case ScipyCall(name):
                return self.scipy_call(name, args)
            case CurveRead(method):
                return args[0].read(method, args[1:])
        return self.selection(node, args)

    def selection(self, node: Node, args: list[ir.Value]) -> ir.Value:
        builder = self.builder
        if node.op in COMPARISONS:
            return builder.select(self.test(node), self.number(1), self.number(0))
        if node.op == "if":
            return builder.select(self.test(node.args[0]), args[1], args[2])
        beats = {"min": "<", "max": ">"}[node.op]
        first_wins = builder.fcmp_ordered(beats, *args)
        picked = builder.select(first_wins, *args)
        first_is_nan = builder.fcmp_unordered("!=", args[0], args[0])
        return builder.select(first_is_nan, args[0], picked)

    def library_call(self, name: str, args: list[ir.Value]) -> ir.Value:
        module = self.builder.module
        if name not in module.globals:
            ir.Function(module, ir.FunctionType(DOUBLE, [DOUBLE] * len(args)), name)
        return self.builder.call(module.globals[name], args)

    def test(self, node: Node) -> ir.Value:
        """Its truth, as one bit. As in Python, NaN is true, and unequal to everything."""
        if node.op not in COMPARISONS:
            return self.builder.fcmp_unordered("!=", self.values[node], self.number(0))
        compare = self.builder.fcmp_unordered if node.op == "!=" else self.builder.fcmp_ordered
        return compare(node.op, *(self.values[arg] for arg in node.args))

    def scipy_call(self, name: str, args: list[ir.Value]) -> ir.Value:
        address = get_cython_function_address("scipy.special.cython_special", name)
        skip_dispatch = ir.IntType(32)(0)  # Cython's own last argument.
        signature = ir.FunctionType(DOUBLE, [*[DOUBLE] * len(args), skip_dispatch.type])
        function = self.builder.inttoptr(_INTEGER(address), signature.as_pointer())
        return self.builder.call(function, [*args, skip_dispatch])

    def sum_over(self, rows: Floats, term: Node) -> ir.Value:
        builder = self.builder
        inside = containing([term], lambda node: node.op == "column")
        outermost = walk([term], stop=lambda node: node not in inside)
        self.emit([node for node in outermost if node not in inside])  # Once, before the loop.
        first_row = builder.inttoptr(_INTEGER(rows.ctypes.data), DOUBLE.as_pointer())
        before = builder.block
        with self.counting(_INTEGER(rows.size), rows.shape[1]) as offset:
            subtotal = builder.phi(DOUBLE)
            self.row = builder.gep(first_row, [offset])
            self.emit([term])
            total = builder.fadd(subtotal, self.values[term])
            subtotal.add_incoming(DOUBLE(0), before)
            subtotal.add_incoming(total, builder.block)
        for node in inside:
            del self.values[node]
        return total
