"""The parameters to estimate: their priors, bounds and constraints."""

import math
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special, stats

from peerfield.model.expression import COMPARISONS, Node, Program, leaves
from peerfield.model.prior import Prior, parse_prior
from peerfield.model.process import Process
from peerfield.model.protocols import Floats
from peerfield.model.schema import Parameter
from peerfield.support.errors import PeerfieldError, unknown

SAMPLERS = ("lhs", "sobol", "random")

_DISTRIBUTIONS: dict[str, Callable[..., Any]] = {
    "uniform": lambda low, high: stats.uniform(low, high - low),
    "normal": stats.norm,
    "lognormal": lambda mean, sd: stats.lognorm(sd, scale=np.exp(mean)),
    "beta": stats.beta,
    "gamma": lambda shape, scale: stats.gamma(shape, scale=scale),
    "exponential": lambda scale: stats.expon(scale=scale),
}
# Up to a constant. A chain asks at every step, and scipy's logpdf costs more than the ODE.
_LOG_DENSITIES: dict[str, Callable[..., Any]] = {
    "normal": lambda x, mean, sd: -0.5 * ((x - mean) / sd) ** 2,
    "lognormal": lambda x, mean, sd: -0.5 * ((np.log(x) - mean) / sd) ** 2 - np.log(x),
    "beta": lambda x, a, b: special.xlogy(a - 1, x) + special.xlog1py(b - 1, -x),
    "gamma": lambda x, shape, scale: special.xlogy(shape - 1, x) - x / scale,
    "exponential": lambda x, scale: -x / scale,
}


class Marginal:
    """One parameter's prior, truncated to its min and max."""

    def __init__(self, name: str, parameter: Parameter) -> None:
        self.prior: Prior = parse_prior(str(parameter.prior))
        self._whole = whole = _DISTRIBUTIONS[self.prior.family](*self.prior.arguments)
        low, high = self.prior.arguments if self.prior.family == "uniform" else whole.support()
        self.low = max(float(low), -math.inf if parameter.min is None else parameter.min)
        self.high = min(float(high), math.inf if parameter.max is None else parameter.max)
        self._below = float(whole.cdf(self.low))
        self._mass = float(whole.cdf(self.high)) - self._below
        if not self._mass > 1e-12:
            raise PeerfieldError(
                f"the prior of {name} has no weight between its min and max. Widen them."
            )

    def quantile(self, share: Any) -> Any:
        return np.clip(
            self._whole.ppf(self._below + self._mass * np.clip(share, 1e-15, 1 - 1e-15)),
            self.low,
            self.high,
        )

    def density(self, value: Any) -> Any:
        return self._whole.pdf(value) / self._mass * (self.low <= value) * (value <= self.high)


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

    def shortfalls(self, points: Floats) -> Floats:
        """How far each point is from meeting each inequality; 0 where it does."""
        margins = [np.broadcast_to(m, len(points)) for m in self._evaluate(self._margins, points)]
        return np.nan_to_num(np.maximum(-np.reshape(margins, (-1, len(points))).T, 0))

    def _log_shape(self, points: Floats) -> Floats:
        total = np.zeros(len(points))
        with np.errstate(all="ignore"):
            for values, marginal in zip(points.T, self.marginals.values(), strict=True):
                if marginal.prior.family in _LOG_DENSITIES:
                    total += _LOG_DENSITIES[marginal.prior.family](
                        values, *marginal.prior.arguments
                    )
        return total

    def log_prior(self, points: Floats) -> Floats:
        """Normalised over the region that the constraints allow, as model selection needs."""
        shape = self._log_shape(points)
        return np.where(
            self.allows(points) & np.isfinite(shape), shape + self._log_constant, -np.inf
        )

    @cached_property
    def _log_constant(self) -> float:
        at_median = sum(
            np.log(m.density(x)) for m, x in zip(self.marginals.values(), self.median, strict=True)
        )
        return float(at_median - self._log_shape(self.median[None])[0] - np.log(self.allowed_share))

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
