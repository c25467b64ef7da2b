"""Formulas, through sympy. Expressions are converted node by node, never parsed from text."""

from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any

import numpy as np
import sympy
from scipy.sparse.csgraph import connected_components

from peerfield.expressions.operations import OPERATIONS
from peerfield.expressions.tree import Node, leaves, walk
from peerfield.meanfield.analysis.free_state import FreeState
from peerfield.meanfield.analysis.pair_threshold import PairThreshold

_MOST_STATES = 12
_MOST_PAIR_UNKNOWNS = 5
_LONGEST_FRACTION = 1000  # A larger numerator or denominator is shown as a decimal.
_DIGITS = 6


def reproduction_formula(state: FreeState, pairs: PairThreshold | None, value: float) -> Any:
    """None unless there is one that gives `value`, which was found without symbols."""
    field = state.field
    if field.count > _MOST_STATES or leaves(field.rates, "sum_over"):
        return None
    algebra = _Algebra(state)
    slopes = algebra.state_slopes() if pairs is None else algebra.pair_slopes(pairs)
    if slopes is None:
        return None
    gains, losses = slopes
    rows = [row for row in range(gains.rows) if any(gains[row, :])]
    if not rows:
        return sympy.Integer(0) if value == 0 else None
    matrix = (gains * (-losses).inv(method="LU")).extract(rows, rows)
    if matrix.free_symbols & set(algebra.sizes):
        matrix = matrix.xreplace(algebra.at_rest())
    radii = [_radius(block) for block in _blocks(matrix.applyfunc(sympy.factor))]
    if None in radii:
        return None
    exact = max((complex(radius.xreplace(algebra.values)).real for radius in radii), default=0)
    if not abs(exact - value) <= 1e-5 * value + 1e-12:
        return None
    radii = [_readable(radius) for radius in radii]
    return sympy.Max(*radii, evaluate=False) if len(radii) > 1 else sum(radii, sympy.Integer(0))


class _Algebra:
    """A model's flows in symbols, near its behaviour-free equilibrium."""

    def __init__(self, state: FreeState) -> None:
        field = state.field
        self._state = state
        self.sizes = [sympy.Dummy(name) for name in field.process.states]
        self.values = {
            sympy.Symbol(name): sympy.Float(parameter.value)
            for name, parameter in field.process.parameters.items()
        }
        self._here = self.values | dict(zip(self.sizes, map(sympy.Float, state.point), strict=True))
        self._absent = {size: 0 for s, size in enumerate(self.sizes) if s not in state.free}
        rates = _converted(field.rates, self._meaning, self._here)
        self._flows = sympy.Matrix(
            [
                rate * (1 if source == -1 else self.sizes[source])
                for rate, source in zip(rates, field.sources, strict=True)
            ]
        )
        self._effects = sympy.Matrix(field.effects.astype(int))

    def _meaning(self, node: Node) -> Any:
        if node.op in ("size", "share"):
            size = sum(self.sizes[state] for state in node.value)
            return size / sum(self.sizes) if node.op == "share" else size
        return _fraction(self._state.field.time) if node.op == "time" else sympy.Symbol(node.value)

    def state_slopes(self) -> tuple[Any, Any]:
        """The gains and the losses of the infected states."""
        infected, new = self._state.infected, np.array(self._state.new)
        slopes = self._flows.jacobian([self.sizes[state] for state in infected])
        slopes = slopes.xreplace(self._absent).applyfunc(sympy.cancel)
        gains, losses = (
            self._effects[:, infected].T * sympy.diag(*part.astype(int).tolist()) * slopes
            for part in (new, ~new)
        )
        return gains, losses

    def pair_slopes(self, pairs: PairThreshold) -> tuple[Any, Any] | None:
        """The same of the pair equations, with the free states mixed at random."""
        places, embed = pairs.feeding()
        if not pairs.linear or len(places) > _MOST_PAIR_UNKNOWNS:
            return None
        if not len(places):
            return sympy.zeros(0), sympy.zeros(0)
        simulator = pairs.simulator
        sizes = np.array([size.xreplace(self._absent) for size in self.sizes], object)
        shares = np.array([_fraction(share) for share in simulator.classes.shares], object)
        point = np.zeros(simulator.size, object)
        people, arcs, _ = simulator.parts(point)
        point[: len(sizes)] = sizes
        people[:] = np.outer(sizes, shares)
        arcs[:] = np.outer(sizes, sizes) * (shares @ simulator.classes.values.tolist()) / sum(sizes)
        seeds = [sympy.Dummy() for _ in places]
        point += np.array(seeds, object) @ embed.astype(int)

        def meaning(node: Node) -> Any:
            return sympy.S(point[node.value[1]]) if node.op == "slot" else self._meaning(node)

        near = self._here | dict.fromkeys(seeds, sympy.Float(1e-9 * self._state.point.sum()))
        roots = [nodes[place] for nodes in (pairs.new, pairs.changes) for place in places]
        slopes = sympy.Matrix(_converted(roots, meaning, near)).jacobian(seeds)
        slopes = slopes.xreplace(dict.fromkeys(seeds, 0))
        if slopes.has(sympy.nan, sympy.zoo):
            return None
        slopes = slopes.applyfunc(sympy.cancel)
        gains = slopes[: len(seeds), :]
        return gains, (slopes[len(seeds) :, :] - gains).applyfunc(sympy.cancel)

    def at_rest(self) -> dict[Any, Any]:
        """The free states' sizes at the equilibrium, in the parameters where sympy can solve it."""
        state, field = self._state, self._state.field
        initial = _converted(field.process.initial, self._meaning, self._here)
        start = sympy.Matrix([initial]) * sympy.Matrix(state.homes).applyfunc(_fraction)
        sizes = [self.sizes[index] for index in state.free]
        balance = (self._effects.T * self._flows).xreplace(self._absent)
        equations = [balance[index] for index in state.free]
        links = np.abs(field.effects[:, state.free])
        count, part = connected_components(links.T @ links)
        for members in (np.compress(part == index, state.free).tolist() for index in range(count)):
            if sympy.simplify(sum(balance[index] for index in members)) == 0:
                equations.append(sum(self.sizes[index] - start[index] for index in members))
        solutions = sympy.solve(equations, sizes, dict=True) if state.settles else []
        for solution in [*solutions, {self.sizes[index]: start[index] for index in state.free}]:
            found = [solution.get(size, size).xreplace(self.values) for size in sizes]
            if all(x.is_number and x.is_real for x in found) and np.allclose(
                np.array(found, float), state.point[state.free]
            ):
                return dict(solution)
        shares = state.point / state.point.sum()
        return {self.sizes[index]: sum(initial) * _fraction(shares[index]) for index in state.free}


def _fraction(number: float) -> Any:
    """The simplest fraction that rounding could have turned into this number."""
    simple = Fraction(float(number)).limit_denominator(10**7)
    close = abs(simple - number) <= 1e-14 * abs(number)
    return sympy.Rational(simple if close else repr(float(number)))


def _converted(
    roots: Sequence[Node], meaning: Callable[[Node], Any], values: dict[Any, Any]
) -> list[Any]:
    """A test, a minimum and the like take the branch that holds at `values`."""
    done: dict[Node, Any] = {}
    worth: dict[Node, float] = {}
    for node in walk(roots):
        if not node.args:
            done[node] = _fraction(node.value) if node.op == "number" else meaning(node)
            worth[node] = float(done[node].xreplace(values))
            continue
        args = [done[arg] for arg in node.args]
        numbers = [worth[arg] for arg in node.args]
        with np.errstate(all="ignore"):
            worth[node] = float(OPERATIONS[node.op].on_arrays(*np.array(numbers)))
        if node.op == "if":
            done[node] = args[1 if numbers[0] else 2]
        elif node.op in ("min", "max"):
            done[node] = args[0 if numbers[0] == worth[node] else 1]
        elif node.op == "abs":
            done[node] = -args[0] if numbers[0] < 0 else args[0]
        elif (symbolic := OPERATIONS[node.op].symbolic) is not None:
            done[node] = symbolic(sympy, *args)
        else:  # It is stepwise, and so constant nearby.
            done[node] = _fraction(worth[node]) if np.isfinite(worth[node]) else sympy.nan
    return [done[root] for root in roots]


def _readable(formula: Any) -> Any:
    """With decimals in place of long fractions."""
    factor, rest = _split(formula)
    return _short(factor) * rest


def _split(formula: Any) -> tuple[Any, Any]:
    """A number and the rest, whose product is the formula, and whose sums have no long numbers."""
    if formula.is_number:
        return formula, sympy.Integer(1)
    if formula.is_Pow and formula.exp.is_Rational:
        factor, rest = _split(formula.base)
        return abs(factor) ** formula.exp, (sympy.sign(factor) * rest) ** formula.exp
    if not formula.args:
        return sympy.Integer(1), formula
    if not (formula.is_Add or formula.is_Mul):
        return sympy.Integer(1), formula.func(*map(_readable, formula.args))
    factors, rests = zip(*map(_split, formula.args), strict=True)
    if formula.is_Mul:
        return sympy.Mul(*factors), sympy.Mul(*rests)
    common = max(map(abs, factors)) if any(map(_is_long, factors)) else sympy.Integer(1)
    terms = (_short(factor / common) * rest for factor, rest in zip(factors, rests, strict=True))
    return common, sympy.Add(*terms)


def _is_long(number: Any) -> bool:
    return any(max(abs(n.p), n.q) > _LONGEST_FRACTION for n in number.atoms(sympy.Rational))


def _short(number: Any) -> Any:
    if not _is_long(number):
        return number
    simple = _fraction(float(number))
    return number.evalf(_DIGITS) if _is_long(simple) else simple


def _blocks(matrix: Any) -> list[Any]:
    blocks = (matrix.extract(group, group) for group in matrix.strongly_connected_components())
    return [block for block in blocks if any(block)]


def _radius(block: Any) -> Any:
    if block.rank(simplify=True) == 1:
        return sympy.factor(block.trace())
    if block.rows != 2:
        return None
    return (block.trace() + sympy.sqrt(sympy.factor(block.trace() ** 2 - 4 * block.det()))) / 2
