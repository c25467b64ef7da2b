"""The table of operations: all that any back end knows of an operator or a function.

A new function is one entry: in `SHORTHANDS` if a formula of the others gives it, and otherwise in
`OPERATIONS`. The parser, code generation, interval bounds and R0's formulas all read it here.
"""

import math
import operator
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from peerfield.expressions.curves import Curve
from peerfield.support.arrays import Numbers


@dataclass(frozen=True)
class Instruction:
    """Machine code that is one LLVM instruction, such as `fadd`."""

    name: str


@dataclass(frozen=True)
class LibraryCall:
    """Machine code that calls an LLVM intrinsic or a function of C's `math.h`, on doubles."""

    name: str


@dataclass(frozen=True)
class ScipyCall:
    """Machine code that calls a function of doubles in `scipy.special.cython_special`."""

    name: str


@dataclass(frozen=True)
class CompareSelect:
    """Machine code that compares and selects, which `codegen` writes out."""


@dataclass(frozen=True)
class CurveRead:
    """Machine code for this method of the `Curve` in its first argument: see `curve_code`."""

    method: str


@dataclass(frozen=True)
class Rising:
    """The shape of a function that never falls in any argument, from `lowest` argument upwards."""

    lowest: float = -math.inf


@dataclass(frozen=True)
class Falling:
    """The shape of a function that never rises in any argument."""


@dataclass(frozen=True)
class Valley:
    """The shape of a function that depends on each argument's absolute value, and rises with it."""


@dataclass(frozen=True)
class Wave:
    """The shape of a function of one argument within ±`height`, and no steeper than `slope`."""

    height: float
    slope: float = 1.0


@dataclass(frozen=True)
class OwnRule:
    """The shape of an operator that has a rule of its own in `bounds`."""


@dataclass(frozen=True)
class Timeless:
    """The shape of a function whose arguments stand still in a run, so that it needs no bounds."""


class Operation(NamedTuple):
    """One row of the table."""

    arity: int
    on_floats: Callable[..., float]
    """It may raise where `on_arrays` gives infinity or NaN."""
    on_arrays: Callable[..., Any]
    code: Instruction | LibraryCall | ScipyCall | CompareSelect | CurveRead
    shape: Rising | Falling | Valley | Wave | OwnRule | Timeless
    """What bounds it on an interval. Agents and solvers rely on this for rates that use `t`."""
    symbolic: Callable[..., Any] | None
    """From the module sympy and the arguments. None if it is stepwise, or picks a branch."""
    stepwise: bool = False
    """Whether it is constant between jumps, which solvers must then find."""


class Shorthand(NamedTuple):
    """A function that the parser writes out in terms of the operations."""

    arguments: tuple[str, ...]
    formula: str


def _arithmetic(
    on_floats: Callable[..., Any], on_arrays: np.ufunc, instruction: str, shape: Rising | OwnRule
) -> Operation:
    code = Instruction(instruction)
    return Operation(2, on_floats, on_arrays, code, shape, lambda sympy, a, b: on_floats(a, b))


def _comparison(test: Callable[..., Any]) -> Operation:
    def one_or_zero(a: Numbers, b: Numbers) -> Any:
        return 1.0 * test(a, b)

    return Operation(2, one_or_zero, one_or_zero, CompareSelect(), OwnRule(), None, stepwise=True)


def _of_curve(method: Callable[..., float], arity: int, shape: Rising | OwnRule) -> Operation:
    on_arrays = np.vectorize(method, [float], excluded={0})
    return Operation(arity, method, on_arrays, CurveRead(method.__name__), shape, None)


def _smaller(a: float, b: float) -> float:
    """Unlike the builtin, it passes on a NaN in either place."""
    return a if a < b or math.isnan(a) else b


def _larger(a: float, b: float) -> float:
    return a if a > b or math.isnan(a) else b


def _erf(x: Numbers) -> Any:
    import scipy.special  # Slow to load, and most models do without.

    return scipy.special.erf(x)


def _dawson(x: Numbers) -> Any:
    import scipy.special

    return scipy.special.dawsn(x)


def _quantile(name: str, arity: int, in_cython: str = "") -> Operation:
    """The function of scipy.special with this name, whose last argument is a chance."""

    def function(*args: Numbers) -> Any:
        import scipy.special

        return getattr(scipy.special, name)(*args)

    return Operation(arity, function, function, ScipyCall(in_cython or name), Timeless(), None)


_DAWSON_PEAK = 0.5411  # Rounded up from 0.54104, at x = 0.924.

COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")

# Operations on a leaf `curve` and times. They are no names, so that no formula can call them.
CURVE_AT = "[at]"
NEXT_KNOT = "[next knot]"
LEAST_KNOT = "[least knot]"
GREATEST_KNOT = "[greatest knot]"

# The quantile functions from which a drawn attribute is written. No formula can call these either.
NORMAL_QUANTILE = "[normal quantile]"
GAMMA_QUANTILE = "[gamma quantile]"
BETA_QUANTILE = "[beta quantile]"

# fmt: off
OPERATIONS: dict[str, Operation] = {
    "+": _arithmetic(operator.add, np.add, "fadd", Rising()),
    "-": _arithmetic(operator.sub, np.subtract, "fsub", OwnRule()),
    "*": _arithmetic(operator.mul, np.multiply, "fmul", OwnRule()),
    "/": _arithmetic(operator.truediv, np.divide, "fdiv", OwnRule()),
    "^": Operation(2, math.pow, np.power, LibraryCall("llvm.pow.f64"), OwnRule(),
                   lambda sympy, x, power: x**power),
    "<": _comparison(operator.lt),
    "<=": _comparison(operator.le),
    ">": _comparison(operator.gt),
    ">=": _comparison(operator.ge),
    "==": _comparison(operator.eq),
    "!=": _comparison(operator.ne),
    "if": Operation(3, lambda test, a, b: a if test else b,
                    lambda test, a, b: np.where(test != 0, a, b), CompareSelect(), OwnRule(), None),
    "min": Operation(2, _smaller, np.minimum, CompareSelect(), Rising(), None),
    "max": Operation(2, _larger, np.maximum, CompareSelect(), Rising(), None),
    "abs": Operation(1, abs, np.abs, LibraryCall("llvm.fabs.f64"), Valley(), None),
    "floor": Operation(1, lambda x: float(math.floor(x)), np.floor, LibraryCall("llvm.floor.f64"),
                       Rising(), None, stepwise=True),
    "exp": Operation(1, math.exp, np.exp, LibraryCall("llvm.exp.f64"), Rising(),
                     lambda sympy, x: sympy.exp(x)),
    "log": Operation(1, math.log, np.log, LibraryCall("llvm.log.f64"), Rising(lowest=0),
                     lambda sympy, x: sympy.log(x)),
    "sqrt": Operation(1, math.sqrt, np.sqrt, LibraryCall("llvm.sqrt.f64"), Rising(lowest=0),
                      lambda sympy, x: sympy.sqrt(x)),
    "sin": Operation(1, math.sin, np.sin, LibraryCall("llvm.sin.f64"), Wave(height=1),
                     lambda sympy, x: sympy.sin(x)),
    "cos": Operation(1, math.cos, np.cos, LibraryCall("llvm.cos.f64"), Wave(height=1),
                     lambda sympy, x: sympy.cos(x)),
    "tanh": Operation(1, math.tanh, np.tanh, LibraryCall("tanh"), Rising(),
                      lambda sympy, x: sympy.tanh(x)),
    "erf": Operation(1, _erf, _erf, LibraryCall("erf"), Rising(),
                     lambda sympy, x: sympy.erf(x)),
    "dawson": Operation(1, _dawson, _dawson, ScipyCall("__pyx_fuse_1dawsn"), Wave(_DAWSON_PEAK),
                        lambda sympy, x: sympy.sqrt(sympy.pi) / 2 * sympy.exp(-(x**2))
                        * sympy.erfi(x)),
    NORMAL_QUANTILE: _quantile("ndtri", 1),
    GAMMA_QUANTILE: _quantile("gammaincinv", 2),
    BETA_QUANTILE: _quantile("betaincinv", 3, "__pyx_fuse_0betaincinv"),
    CURVE_AT: Operation(2, Curve.at, Curve.at_each, CurveRead("at"), OwnRule(), None),
    NEXT_KNOT: _of_curve(Curve.next_knot, 2, Rising()),
    LEAST_KNOT: _of_curve(Curve.least_knot, 3, OwnRule()),
    GREATEST_KNOT: _of_curve(Curve.greatest_knot, 3, OwnRule()),
}
# fmt: on

SHORTHANDS: dict[str, Shorthand] = {
    "ceil": Shorthand(("x",), "-floor(-x)"),
    "clip": Shorthand(("x", "low", "high"), "min(max(x, low), high)"),
    "ln": Shorthand(("x",), "log(x)"),
    "log10": Shorthand(("x",), "log(x) / log(10)"),
    "logistic": Shorthand(("x",), "1 / (1 + exp(-x))"),
    "mod": Shorthand(("x", "period"), "x - period * floor(x / period)"),
    "pow": Shorthand(("x", "power"), "x ^ power"),
}


def is_stepwise(op: str) -> bool:
    """Whether a node of this kind is constant between jumps. A leaf is not."""
    return op in OPERATIONS and OPERATIONS[op].stepwise
