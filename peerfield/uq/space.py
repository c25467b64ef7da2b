"""The parameters to estimate: their priors, bounds and constraints."""

import math
from collections.abc import Mapping
from functools import cached_property

import numpy as np
from scipy import stats

from peerfield.expressions.tree import Node, Program, leaves
from peerfield.model.prior import parse_prior
from peerfield.model.process import Process
from peerfield.model.schema import Parameter
from peerfield.support.arrays import Flags, Floats, Numbers
from peerfield.support.errors import PeerfieldError, unknown
from peerfield.uq.numerics import MEDIAN_AND_LIMITS

SAMPLERS = ("lhs", "sobol", "random")

_LEAST_MASS = 1e-12  # Of a prior, between the parameter's min and max.
_LEAST_ALLOWED_SHARE = 1e-3
_QUADRATURE_POINTS = 2**16


class Marginal:
    """One parameter's prior, truncated to its min and max."""

    def __init__(self, name: str, parameter: Parameter) -> None:
        self.prior = parse_prior(str(parameter.prior))
        low, high = self.prior.support
        self.low = max(float(low), -math.inf if parameter.min is None else parameter.min)
        self.high = min(float(high), math.inf if parameter.max is None else parameter.max)
        self.mass = float(self.prior.cdf(self.high) - self.prior.cdf(self.low))
        if not self.mass > _LEAST_MASS:
            raise PeerfieldError(
                f"the prior of {name} has no weight between its min and max. Widen them."
            )

    def quantile(self, shares: Floats) -> Floats:
        return np.asarray(self.prior.quantile(shares, self.low, self.high))

    def density(self, value: Numbers) -> Floats:
        inside = (self.low <= value) & (value <= self.high)
        return np.where(inside, np.exp(self.prior.log_density(value)) / self.mass, 0)


class ParameterSpace:
    """The parameters that have priors. `points` have a row each, and a column for each name."""

    def __init__(self, parameters: Mapping[str, Parameter], process: Process | None = None) -> None:
        self.parameters = dict(parameters)
        """All of them, also those with no prior."""
        self.marginals = {name: Marginal(name, p) for name, p in parameters.items() if p.prior}
        if not self.marginals:
            raise PeerfieldError(
                "no parameter has a prior, so none can vary. Give one, as in --prior "
                '"beta=uniform(0, 1)".'
            )
        self.names = list(self.marginals)
        marginals = self.marginals.values()
        self.low: Floats = np.array([marginal.low for marginal in marginals], dtype=float)
        self.high: Floats = np.array([marginal.high for marginal in marginals], dtype=float)
        quantiles = [marginal.quantile(np.array(MEDIAN_AND_LIMITS)) for marginal in marginals]
        median, lower, upper = np.array(quantiles).T
        self.median: Floats = median
        self.width: Floats = upper - lower
        """Of the central 95 % of each prior."""
        values = [float(parameters[name].value or 0) for name in self.names]
        self.own: Floats = np.clip(values, self.low, self.high)
        """The point of the model's own values."""
        self._process = process
        constraints = list(process.constraints.values()) if process else []
        mentioned = [leaf.value for leaf in leaves(constraints, "parameter")]
        self.constrained: list[str] = [name for name in mentioned if name in self.marginals]
        self._constraints = Program(constraints)
        self._margins = Program([margin for node in constraints for margin in _margins(node)])

    def __len__(self) -> int:
        return len(self.names)

    def index(self, name: str) -> int:
        if name not in self.marginals:
            raise PeerfieldError(unknown("estimated parameter", name, self.names))
        return self.names.index(name)

    def columns(self, points: Floats) -> dict[str, Floats]:
        return dict(zip(self.names, points.T, strict=True))

    def allows(self, points: Floats) -> Flags:
        """Whether each point is within the bounds and meets the constraints."""
        allowed = np.asarray(((self.low <= points) & (points <= self.high)).all(axis=1))
        for met in self._evaluate(self._constraints, points):
            allowed &= met > 0
        return allowed

    def margins(self, points: Floats) -> Floats:
        """By how much each point meets each inequality; negative where it does not."""
        margins = [np.broadcast_to(m, len(points)) for m in self._evaluate(self._margins, points)]
        return np.reshape(margins, (len(margins), len(points))).T

    def log_prior(self, points: Floats) -> Floats:
        """Normalised over the region that the constraints allow, as model selection needs."""
        allowed = self.allows(points)
        total = np.where(allowed, -math.log(self.allowed_share), -np.inf)
        for values, marginal in zip(points[allowed].T, self.marginals.values(), strict=True):
            total[allowed] += marginal.prior.log_density(values) - math.log(marginal.mass)
        return np.where(np.isfinite(total), total, -np.inf)

    @cached_property
    def allowed_share(self) -> float:
        """The prior chance of meeting the constraints, from a fixed grid and so always the same."""
        if not self.constrained:
            return 1.0
        grid = stats.qmc.Sobol(len(self.constrained), rng=0).random(_QUADRATURE_POINTS)
        points = np.tile(self.median, (len(grid), 1))
        for name, shares in zip(self.constrained, grid.T, strict=True):
            points[:, self.index(name)] = self.marginals[name].quantile(shares)
        share = float(self.allows(points).mean())
        if share < _LEAST_ALLOWED_SHARE:
            raise PeerfieldError(
                "fewer than one in a thousand draws from the priors meet the constraints. Narrow "
                "the priors, or for an equality write one parameter as an expression of the others."
            )
        return share

    def from_unit_cube(self, shares: Floats) -> Floats:
        pairs = zip(self.marginals.values(), shares.T, strict=True)
        return np.column_stack([marginal.quantile(column) for marginal, column in pairs])

    def sample(self, count: int, rng: np.random.Generator, method: str = "random") -> Floats:
        """Draws from the priors. Those that break a constraint are left out and made up for."""
        if method not in SAMPLERS:
            raise PeerfieldError(unknown("sampling method", method, SAMPLERS))
        points = np.empty((0, len(self)))
        while len(points) < count:
            size = math.ceil((count - len(points)) / self.allowed_share)
            drawn = self.from_unit_cube(_unit_cube(method, size, len(self), rng))
            points = np.concatenate([points, drawn[self.allows(drawn)]])
        return points[:count]

    def _evaluate(self, program: Program, points: Floats) -> list[Numbers]:
        if self._process is None or not self.constrained:
            return []
        return list(program.on_arrays(self._process.leaf_values(self.columns(points))))


def sobol_points(count: int, dimensions: int, rng: np.random.Generator) -> Floats:
    """In the unit cube. Their number is rounded up to a power of two, which keeps them even."""
    power = math.ceil(math.log2(count))
    return np.asarray(stats.qmc.Sobol(dimensions, rng=rng).random_base2(power))


def _unit_cube(method: str, count: int, dimensions: int, rng: np.random.Generator) -> Floats:
    if method == "lhs":
        return np.asarray(stats.qmc.LatinHypercube(dimensions, rng=rng).random(count))
    if method == "sobol":
        return sobol_points(count, dimensions, rng)
    return rng.random((count, dimensions))


def _margins(constraint: Node) -> list[Node]:
    """Expressions that are negative by as much as the constraint's inequalities are broken."""
    if constraint.op == "*":  # Conditions that must all hold.
        return [margin for factor in constraint.args for margin in _margins(factor)]
    if constraint.op in ("<", "<="):
        left, right = constraint.args
        return [right - left]
    if constraint.op in (">", ">="):
        left, right = constraint.args
        return [left - right]
    return [constraint - 1]
