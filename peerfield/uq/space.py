"""The parameters to estimate: their priors, bounds and constraints."""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
from scipy import stats

from peerfield.expressions.operations import COMPARISONS
from peerfield.expressions.tree import Node, Program, leaves
from peerfield.model.prior import parse_prior
from peerfield.model.process import Process
from peerfield.model.schema import Parameter
from peerfield.support.arrays import Floats
from peerfield.support.errors import PeerfieldError, unknown

SAMPLERS = ("lhs", "sobol", "random")


class Marginal:
    """One parameter's prior, truncated to its min and max."""

    def __init__(self, name: str, parameter: Parameter) -> None:
        self.prior = parse_prior(str(parameter.prior))
        low, high = self.prior.support
        self.low = max(float(low), -math.inf if parameter.min is None else parameter.min)
        self.high = min(float(high), math.inf if parameter.max is None else parameter.max)
        self.mass = float(self.prior.cdf(self.high) - self.prior.cdf(self.low))
        if not self.mass > 1e-12:
            raise PeerfieldError(
                f"the prior of {name} has no weight between its min and max. Widen them."
            )

    def quantile(self, share: Any) -> Any:
        return self.prior.quantile(share, self.low, self.high)

    def density(self, value: Any) -> Any:
        inside = (self.low <= value) & (value <= self.high)
        return np.where(inside, np.exp(self.prior.log_density(value)) / self.mass, 0)


class Space:
    """A *point* is one value for each name; `points` have a row each."""

    def __init__(self, parameters: Mapping[str, Parameter], process: Process | None = None) -> None:
        self.marginals = {name: Marginal(name, p) for name, p in parameters.items() if p.prior}
        if not self.marginals:
            raise PeerfieldError(
                "no parameter has a prior, so none can vary. Give one, as in --prior "
                '"beta=uniform(0, 1)".'
            )
        self.names = list(self.marginals)
        marginals = list(self.marginals.values())
        self.low, self.high = np.array([(m.low, m.high) for m in marginals]).T
        lower, self.median, upper = np.array(
            [m.quantile(np.array([0.025, 0.5, 0.975])) for m in marginals]
        ).T
        self.width: Floats = upper - lower
        self.own = np.clip(
            [float(parameters[name].value or 0) for name in self.names], self.low, self.high
        )
        self._process = process
        constraints = list(process.constraints.values()) if process else []
        self.constrained = [
            n.value for n in leaves(constraints, "parameter") if n.value in self.marginals
        ]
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

    def _evaluate(self, program: Program, points: Floats) -> list[Any]:
        if self._process is None or not self.constrained:
            return []
        return program.on_arrays(self._process.leaf_values(self.columns(points)))

    def allows(self, points: Floats) -> Any:
        allowed = ((self.low <= points) & (points <= self.high)).all(axis=1)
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
        """The prior chance of meeting the constraints. A fixed grid of points, so the same each
        time.
        """
        if not self.constrained:
            return 1.0
        columns = [self.names.index(name) for name in self.constrained]
        grid = stats.qmc.Sobol(len(columns), rng=0).random(2**16)
        points = np.tile(self.median, (len(grid), 1))
        for column, name, shares in zip(columns, self.constrained, grid.T, strict=True):
            points[:, column] = self.marginals[name].quantile(shares)
        share = float(self.allows(points).mean())
        if share < 1e-3:
            raise PeerfieldError(
                "fewer than one in a thousand draws from the priors meet the constraints. "
                "Narrow the "
                "priors, or for an equality write one parameter as an expression of the others."
            )
        return share

    def from_unit_cube(self, shares: Floats) -> Floats:
        return np.column_stack(
            [m.quantile(s) for m, s in zip(self.marginals.values(), shares.T, strict=True)]
        )

    def sample(self, count: int, rng: np.random.Generator, method: str = "random") -> Floats:
        """Draws from the priors. Those that break a constraint are left out and made up for."""
        if method not in SAMPLERS:
            raise PeerfieldError(unknown("sampling method", method, SAMPLERS))
        points = np.empty((0, len(self)))
        while len(points) < count:
            size = math.ceil((count - len(points)) / self.allowed_share)
            if method == "lhs":
                shares = stats.qmc.LatinHypercube(len(self), rng=rng).random(size)
            elif method == "sobol":
                shares = stats.qmc.Sobol(len(self), rng=rng).random_base2(
                    math.ceil(math.log2(size))
                )
            else:
                shares = rng.random((size, len(self)))
            drawn = self.from_unit_cube(shares)
            points = np.concatenate([points, drawn[self.allows(drawn)]])
        return points[:count]


def _margins(constraint: Node) -> list[Node]:
    """Expressions that are negative by as much as the constraint's inequalities are broken."""
    if constraint.op == "*":
        return [margin for factor in constraint.args for margin in _margins(factor)]
    if constraint.op not in COMPARISONS[:4]:
        return [constraint - 1]
    left, right = constraint.args
    return [right - left if "<" in constraint.op else left - right]
