"""Formulas, through sympy. Expressions are converted node by node, never parsed from text."""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
import sympy

from peerfield.meanfield.field import Field
from peerfield.model.expression import COMPARISONS, OPERATIONS, Node, walk
from peerfield.model.protocols import Floats

_MOST_STATES = 12
_OPERATIONS: dict[str, Callable[..., Any]] = {
    "+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv,
    "^": operator.pow,
    "dawson": lambda x: sympy.sqrt(sympy.pi) / 2 * sympy.exp(-(x**2)) * sympy.erfi(x),
}  # fmt: skip


def _converted(
    roots: list[Node], meaning: Callable[[Node], Any], values: dict[Any, float]
) -> list[Any]:
    """A test, a minimum and the like take the branch that holds at `values`."""
    done: dict[Node, Any] = {}
    for node in walk(roots):
        args = [done[arg] for arg in node.args]
        if node.op == "number":
            done[node] = (
                sympy.Integer(int(node.value))
                if node.value.is_integer()
                else sympy.Rational(repr(node.value))
            )
        elif not args:
            done[node] = meaning(node)
        elif node.op in (*COMPARISONS, "floor", "if", "min", "max", "abs"):
            numbers = [
                float(arg.xreplace(values)) for arg in (args[:1] if node.op == "if" else args)
            ]
            if node.op == "if":
                done[node] = args[1 if numbers[0] else 2]
                continue
            outcome = OPERATIONS[node.op].on_floats(*numbers)
            done[node] = (
                args[numbers.index(outcome)]
                if node.op in ("min", "max")
                else args[0] * int(np.sign(numbers[0]) or 1)
                if node.op == "abs"
                else sympy.Integer(int(outcome))
            )
        else:
            done[node] = (_OPERATIONS.get(node.op) or getattr(sympy, node.op))(*args)
    return [done[root] for root in roots]


def reproduction_formula(
    field: Field,
    infected: list[int],
    free: list[int],
    new: Any,
    point: Floats,
    settles: bool,
    value: float,
) -> Any:
    """None unless there is one that gives `value`, which was found without symbols."""
    if field.count > _MOST_STATES:
        return None
    sizes = [sympy.Dummy(name) for name in field.process.states]
    values = {
        sympy.Symbol(name): sympy.Float(parameter.value)
        for name, parameter in field.process.parameters.items()
    }

    def meaning(node: Node) -> Any:
        if node.op in ("size", "share"):
            return sum(sizes[state] for state in node.value) / (
                sum(sizes) if node.op == "share" else 1
            )
        return (
            sympy.Rational(repr(float(field.time)))
            if node.op == "time"
            else sympy.Symbol(node.value)
        )

    everything = values | dict(zip(sizes, map(sympy.Float, point), strict=True))
    rates, initial = (
        _converted(list(roots), meaning, everything)
        for roots in (field.rates, field.process.initial)
    )
    flows = sympy.Matrix(
        [
            rate * (1 if source == -1 else sizes[source])
            for rate, source in zip(rates, field.sources, strict=True)
        ]
    )
    effects, absent = (
        sympy.Matrix(field.effects.astype(int)),
        {size: 0 for state, size in enumerate(sizes) if state not in free},
    )
    slopes = (
        flows.jacobian([sizes[state] for state in infected])
        .xreplace(absent)
        .applyfunc(sympy.cancel)
    )
    gains, losses = (
        effects[:, infected].T * sympy.diag(*part.astype(int).tolist()) * slopes
        for part in (new, ~new)
    )
    rows = [row for row in range(len(infected)) if any(gains[row, :])]
    matrix = (gains * (-losses).inv(method="LU")).extract(rows, rows)
    at_rest = {
        sizes[state]: sum(initial) * sympy.nsimplify(point[state] / point.sum(), rational=True)
        for state in free
    }
    if settles and matrix.free_symbols & set(sizes):
        balance = list((effects[:, free].T * flows).xreplace(absent))
        if sympy.simplify(sum(balance)) == 0:
            balance.append(sum(sizes[state] for state in free) - sum(initial))
        for solution in sympy.solve(balance, [sizes[state] for state in free], dict=True):
            found = [solution.get(sizes[state], sizes[state]).xreplace(values) for state in free]
            if all(x.is_real for x in found) and np.allclose(np.array(found, float), point[free]):
                at_rest = solution
    radii = [_radius(block) for block in _blocks(matrix.xreplace(at_rest).applyfunc(sympy.factor))]
    if None in radii:
        return None
    formula = sympy.Max(*radii, evaluate=False) if len(radii) > 1 else sum(radii, sympy.Integer(0))
    return (
        formula if abs(complex(formula.xreplace(values)) - value) <= 1e-5 * value + 1e-12 else None
    )


def _blocks(matrix: Any) -> list[Any]:
    blocks = (
        [matrix.extract(group, group) for group in matrix.strongly_connected_components()]
        if matrix.rows
        else []
    )
    return [block for block in blocks if any(block)]


def _radius(block: Any) -> Any:
    if block.rank(simplify=True) == 1:
        return sympy.factor(block.trace())
    return (
        (block.trace() + sympy.sqrt(sympy.factor(block.trace() ** 2 - 4 * block.det()))) / 2
        if block.rows == 2
        else None
    )
