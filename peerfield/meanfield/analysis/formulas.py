"""Expressions as sympy formulas. They are converted node by node, never parsed from text."""

from collections.abc import Callable, Sequence
from fractions import Fraction

import numpy as np
import sympy
from sympy import Expr

from peerfield.expressions.operations import CURVE_AT, OPERATIONS
from peerfield.expressions.tree import Node, walk

Substitution = dict[Expr, Expr]

_LARGEST_DENOMINATOR = (
    10**7
)  # Near the root of the precision. With more, any number has a fraction.
_ROUNDING = 1e-14
_LONGEST_FRACTION = 1000  # A larger numerator or denominator is shown as a decimal.
_DIGITS = 6


def fraction(number: float) -> Expr:
    """The simplest fraction that rounding could have turned into this number."""
    simple = Fraction(float(number)).limit_denominator(_LARGEST_DENOMINATOR)
    close = abs(simple - number) <= _ROUNDING * abs(number)
    return sympy.Rational(simple if close else repr(float(number)))


def to_sympy(
    roots: Sequence[Node], meaning: Callable[[Node], Expr], values: Substitution
) -> list[Expr]:
    """`meaning` converts leaves and series. A test or a minimum takes its branch at `values`."""
    formulas: dict[Node, Expr] = {}
    results: dict[Node, float] = {}
    for node in walk(roots, stop=lambda node: node.op == CURVE_AT):
        if not node.args or node.op == CURVE_AT:
            formulas[node] = fraction(node.value) if node.op == "number" else meaning(node)
            results[node] = float(formulas[node].xreplace(values))
            continue
        args = [formulas[arg] for arg in node.args]
        numbers = [results[arg] for arg in node.args]
        with np.errstate(all="ignore"):
            results[node] = float(OPERATIONS[node.op].on_arrays(*np.array(numbers)))
        formulas[node] = _operation(node.op, args, numbers, results[node])
    return [formulas[root] for root in roots]


def _operation(op: str, args: list[Expr], numbers: list[float], result: float) -> Expr:
    """Near the point at which its arguments are `numbers`, and it gives `result`."""
    if op == "if":
        return args[1] if numbers[0] else args[2]
    if op in ("min", "max"):
        return args[0] if numbers[0] == result else args[1]
    if op == "abs":
        return -args[0] if numbers[0] < 0 else args[0]
    symbolic = OPERATIONS[op].symbolic
    if symbolic is not None:
        return symbolic(sympy, *args)
    # It is stepwise, and so constant nearby.
    return fraction(result) if np.isfinite(result) else sympy.nan


def readable(formula: Expr) -> Expr:
    """With decimals in place of long fractions."""
    factor, rest = _split(formula)
    return _short(factor) * rest


def _split(formula: Expr) -> tuple[Expr, Expr]:
    """A number and the rest, whose product is the formula, and whose sums have no long numbers."""
    if formula.is_number:
        return formula, sympy.Integer(1)
    if formula.is_Pow and formula.exp.is_Rational:
        factor, rest = _split(formula.base)
        return abs(factor) ** formula.exp, (sympy.sign(factor) * rest) ** formula.exp
    if not formula.args:
        return sympy.Integer(1), formula
    if not (formula.is_Add or formula.is_Mul):
        return sympy.Integer(1), formula.func(*map(readable, formula.args))
    factors, rests = zip(*map(_split, formula.args), strict=True)
    if formula.is_Mul:
        return sympy.Mul(*factors), sympy.Mul(*rests)
    common = max(map(abs, factors)) if any(map(_is_long, factors)) else sympy.Integer(1)
    terms = (_short(factor / common) * rest for factor, rest in zip(factors, rests, strict=True))
    return common, sympy.Add(*terms)


def _is_long(number: Expr) -> bool:
    parts = number.atoms(sympy.Rational)
    return any(max(abs(part.p), part.q) > _LONGEST_FRACTION for part in parts)


def _short(number: Expr) -> Expr:
    if not _is_long(number):
        return number
    simple = fraction(float(number))
    return number.evalf(_DIGITS) if _is_long(simple) else simple
