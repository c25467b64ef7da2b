"""The formula of R0: the next-generation matrix in symbols, and its spectral radius."""

from typing import NamedTuple

import numpy as np
import sympy
from numpy.typing import NDArray
from scipy.sparse.csgraph import connected_components
from sympy import Expr, Matrix

from peerfield.expressions.operations import CURVE_AT
from peerfield.expressions.tree import Node, leaves
from peerfield.meanfield.analysis.formulas import Substitution, fraction, readable, to_sympy
from peerfield.meanfield.analysis.free_equilibrium import FreeEquilibrium
from peerfield.meanfield.analysis.pair_threshold import PairThreshold
from peerfield.meanfield.equations import NOBODY
from peerfield.meanfield.pair import PairSimulator
from peerfield.support.arrays import Flags

# With more than these, sympy takes too long, and its formula would be too long to read.
_MOST_STATES = 12
_MOST_PAIR_UNKNOWNS = 5
_AGREEMENT = 1e-5  # The numerical R0 comes from finite differences, and can be this far off.
_SMALL_SEED = 1e-9  # Of the population: where the branches of tests and minima are chosen.


class _Jacobians(NamedTuple):
    """Of the infected unknowns: by new cases, and by all else."""

    gains: Matrix
    losses: Matrix


def reproduction_formula(
    equilibrium: FreeEquilibrium, pairs: PairThreshold | None, value: float
) -> Expr | None:
    """None unless there is one that gives `value`, which was found without symbols."""
    field = equilibrium.field
    if field.count > _MOST_STATES or not field.has_formulas or leaves(field.rates, "sum_over"):
        return None
    algebra = _Algebra(equilibrium)
    jacobians = algebra.of_states() if pairs is None else algebra.of_pairs(pairs)
    if jacobians is None:
        return None
    gains, losses = jacobians
    rows = [row for row in range(gains.rows) if any(gains[row, :])]
    if not rows:
        return sympy.Integer(0) if value == 0 else None
    matrix = (gains * (-losses).inv(method="LU")).extract(rows, rows)
    if matrix.free_symbols & set(algebra.sizes):
        matrix = matrix.xreplace(algebra.at_rest())

    radii = []
    for block in _irreducible_blocks(matrix.applyfunc(sympy.factor)):
        radius = _spectral_radius(block)
        if radius is None:
            return None
        radii.append(radius)
    exact = max((complex(radius.xreplace(algebra.values)).real for radius in radii), default=0)
    if not abs(exact - value) <= _AGREEMENT * value + 1e-12:
        return None
    radii = [readable(radius) for radius in radii]
    if len(radii) > 1:
        return sympy.Max(*radii, evaluate=False)
    return sum(radii, sympy.Integer(0))


class _Algebra:
    """A model's flows in symbols, near its behaviour-free equilibrium."""

    def __init__(self, equilibrium: FreeEquilibrium) -> None:
        field = equilibrium.field
        self._equilibrium = equilibrium
        self._field = field
        self.sizes = [sympy.Dummy(name) for name in field.process.states]
        self.values = {
            sympy.Symbol(name): sympy.Float(parameter.value)
            for name, parameter in field.process.parameters.items()
        }
        for name, series in field.process.series.by_name.items():
            self.values[sympy.Symbol(name)] = sympy.Float(series.curve.at(field.time))
        free_sizes = dict(zip(self.sizes, map(sympy.Float, equilibrium.point), strict=True))
        self._at_equilibrium = self.values | free_sizes
        self._absent = {
            size: 0 for state, size in enumerate(self.sizes) if state not in equilibrium.free
        }
        rates = to_sympy(field.rates, self._meaning, self._at_equilibrium)
        flows = [
            rate if source == NOBODY else rate * self.sizes[source]
            for rate, source in zip(rates, field.sources, strict=True)
        ]
        self._flows = Matrix(flows)
        self._effects = Matrix(field.effects.astype(int))

    def _meaning(self, node: Node) -> Expr:
        if node.op in ("size", "share"):
            size = sum(self.sizes[state] for state in node.value)
            return size / sum(self.sizes) if node.op == "share" else size
        if node.op == "time":
            return fraction(self._field.time)
        if node.op == CURVE_AT:
            return sympy.Symbol(node.args[0].value.name)
        return sympy.Symbol(node.value)

    def of_states(self) -> _Jacobians:
        infected = self._equilibrium.infected
        of_flows = self._flows.jacobian([self.sizes[state] for state in infected])
        of_flows = of_flows.xreplace(self._absent).applyfunc(sympy.cancel)

        def jacobian(moves: Flags) -> Matrix:
            chosen = sympy.diag(*moves.astype(int).tolist())
            return self._effects[:, infected].T * chosen * of_flows

        makes_cases = np.array(self._equilibrium.makes_cases)
        return _Jacobians(gains=jacobian(makes_cases), losses=jacobian(~makes_cases))

    def of_pairs(self, pairs: PairThreshold) -> _Jacobians | None:
        """With the free states mixed at random."""
        indices, embedding = pairs.infectious()
        if not pairs.linear or len(indices) > _MOST_PAIR_UNKNOWNS:
            return None
        if not len(indices):
            return _Jacobians(sympy.zeros(0), sympy.zeros(0))
        seeds = [sympy.Dummy() for _ in indices]
        point = self._randomly_mixed(pairs.simulator)
        point += np.array(seeds, object) @ embedding.astype(int)

        def meaning(node: Node) -> Expr:
            if node.op != "slot":
                return self._meaning(node)
            _, index = node.value
            return sympy.S(point[index])

        small = sympy.Float(_SMALL_SEED * self._equilibrium.point.sum())
        near = self._at_equilibrium | dict.fromkeys(seeds, small)
        new_cases = [pairs.new_cases[index] for index in indices]
        derivatives = [pairs.derivatives[index] for index in indices]
        jacobian = Matrix(to_sympy([*new_cases, *derivatives], meaning, near)).jacobian(seeds)
        jacobian = jacobian.xreplace(dict.fromkeys(seeds, 0))
        if jacobian.has(sympy.nan, sympy.zoo):
            return None
        jacobian = jacobian.applyfunc(sympy.cancel)
        gains = jacobian[: len(seeds), :]
        losses = jacobian[len(seeds) :, :] - gains
        return _Jacobians(gains, losses.applyfunc(sympy.cancel))

    def _randomly_mixed(self, simulator: PairSimulator) -> NDArray[np.object_]:
        """The unknowns of the pair equations, in the free states' sizes."""
        sizes = np.array([size.xreplace(self._absent) for size in self.sizes], object)
        shares = np.array([fraction(share) for share in simulator.classes.shares], object)
        mean_degree = shares @ simulator.classes.values.tolist()
        layout = simulator.layout
        point = np.zeros(layout.size, object)
        people, pairs, _ = layout.split(point)
        point[: len(sizes)] = sizes
        people[:] = np.outer(sizes, shares)
        by_state = sizes @ np.eye(layout.states, dtype=int)[list(layout.shown)]
        pairs[: len(sizes), : layout.states] = np.outer(sizes, by_state) * mean_degree / sum(sizes)
        return point

    def at_rest(self) -> Substitution:
        """The free states' sizes at the equilibrium, in the parameters where sympy can solve it."""
        equilibrium = self._equilibrium
        free = equilibrium.free
        initial = to_sympy(self._field.process.initial, self._meaning, self._at_equilibrium)
        start = Matrix([initial]) * Matrix(equilibrium.origins).applyfunc(fraction)
        sizes = [self.sizes[state] for state in free]
        equations = self._rest_equations(start)
        solutions = sympy.solve(equations, sizes, dict=True) if equilibrium.settles else []
        unmoved = {self.sizes[state]: start[state] for state in free}
        for solution in [*solutions, unmoved]:
            found = [solution.get(size, size).xreplace(self.values) for size in sizes]
            is_real = all(size.is_number and size.is_real for size in found)
            if is_real and np.allclose(np.array(found, float), equilibrium.point[free]):
                return dict(solution)
        shares = equilibrium.point / equilibrium.point.sum()
        return {self.sizes[state]: sum(initial) * fraction(shares[state]) for state in free}

    def _rest_equations(self, start: Matrix) -> list[Expr]:
        """The free states stand still, and each closed set of them keeps its total at `start`."""
        free = self._equilibrium.free
        slopes = (self._effects.T * self._flows).xreplace(self._absent)
        equations = [slopes[state] for state in free]
        links = np.abs(self._field.effects[:, free])
        count, component_of = connected_components(links.T @ links)
        for component in range(count):
            members = np.compress(component_of == component, free).tolist()
            if sympy.simplify(sum(slopes[state] for state in members)) == 0:
                equations.append(sum(self.sizes[state] - start[state] for state in members))
        return equations


def _irreducible_blocks(matrix: Matrix) -> list[Matrix]:
    """Those that are not all zero."""
    blocks = (matrix.extract(group, group) for group in matrix.strongly_connected_components())
    return [block for block in blocks if any(block)]


def _spectral_radius(block: Matrix) -> Expr | None:
    """None unless the block has rank 1 or two rows."""
    if block.rank(simplify=True) == 1:
        return sympy.factor(block.trace())
    if block.rows != 2:
        return None
    discriminant = sympy.factor(block.trace() ** 2 - 4 * block.det())
    return (block.trace() + sympy.sqrt(discriminant)) / 2
