"""A model's rate of adopting, split into what the data settle and what the parameters do."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from scipy import special

from peerfield.core.features import Usage
from peerfield.data.networks.network import Network
from peerfield.expressions.operations import is_stepwise
from peerfield.expressions.tree import (
    LITERALS,
    TIME,
    Node,
    Program,
    add_up,
    apply,
    containing,
    leaf,
    leaves,
    rewrite,
    walk,
)
from peerfield.model.behaviour import Behaviour
from peerfield.model.definition import Model
from peerfield.model.process import LOCAL, PERSONAL
from peerfield.support.arrays import Floats, Numbers
from peerfield.support.errors import PeerfieldError, listing

_REFUSAL = "the likelihood event-times cannot hold"
_OR_THE_CURVE = "or leave --likelihood out to fit the curve of adoption"


def adoption_states(model: Model) -> tuple[int, int]:
    """The state that people leave, and the one that they enter. Any other model is refused."""
    process = model.process
    pairs = {(move.source, move.target) for move in process.moves}
    if model.dynamics.name == Behaviour.name or not pairs:
        raise PeerfieldError(
            f"{_REFUSAL} a model with no transitions. Give it one, {_OR_THE_CURVE}."
        )
    if process.has_turnover:
        raise PeerfieldError(f"{_REFUSAL} births and deaths. Remove them, {_OR_THE_CURVE}.")
    if process.tie_rules:
        raise PeerfieldError(
            f"{_REFUSAL} [[ties]], since the data do not show how they changed. Remove them, and "
            "give any known changes as timed contacts."
        )
    if process.mixing:
        raise PeerfieldError(
            f"{_REFUSAL} strata. Give each person's stratum as a column, and use it in the rate as "
            "an attribute."
        )
    if len(pairs) > 1 or len(process.states) > 2:
        moves = listing(dict.fromkeys(move.label for move in process.moves))
        raise PeerfieldError(
            f"{_REFUSAL} states or moves that the data do not show. They show one move between two "
            f"states, and the model has {listing(process.states)}, with {moves}. Keep just that "
            f"move, {_OR_THE_CURVE}."
        )
    if any(wait.family == "fixed" for wait in process.waits.values()):
        raise PeerfieldError(
            f"{_REFUSAL} a fixed `after`, which has no density. Give it a distribution, or a rate."
        )
    source, target = pairs.pop()
    assert source is not None
    assert target is not None
    return source, target


def rate_expressions(model: Model, network: Network) -> list[Node]:
    """The sum of the ordinary rates; then for each `after`, its shape, scale and the time gone."""
    process = model.process
    usage = Usage.of(model, network)
    if usage.has_noise:
        raise PeerfieldError(f"{_REFUSAL} declared noise. Remove it, {_OR_THE_CURVE}.")
    expressions = [add_up(usage.rates)]
    for wait in process.waits.values():
        expressions += [*process.personal([wait.shape, wait.scale], network), TIME - model.start]
    if drawn := [node.value for node in leaves(expressions, "rank")]:
        raise PeerfieldError(
            f"{_REFUSAL} a drawn attribute, since the data do not show anyone's {listing(drawn)}. "
            "Give it as a column of the table, or make it a parameter."
        )
    total = add_up(process.initial)

    def as_share(node: Node) -> Node | None:
        return leaf("share", node.value) * total if node.op == "size" else None

    return rewrite(expressions, as_share)


class Rate:
    """An *exposure* is the values of the `features`: the largest parts with nothing to estimate.

    People's spells with one exposure have one rate, whatever the parameters are.
    """

    def __init__(self, model: Model, network: Network, estimated: Sequence[str]) -> None:
        process = model.process
        self.adopted_state = adoption_states(model)[1]
        self._parameters = [leaf("parameter", name) for name in estimated]
        self._families = [wait.family for wait in process.waits.values()]
        held = {
            node: float(value)
            for node, value in process.leaf_values({}).items()
            if node not in self._parameters
        }
        written = rate_expressions(model, network)
        self.as_written = leaves(written, *PERSONAL)
        """The personal leaves, even those that a parameter held at 0 takes out."""
        self.expressions = rewrite(written, held.get)
        self._uncertain = containing(self.expressions, lambda node: node.op == "parameter")
        outermost = walk(self.expressions, stop=lambda node: node not in self._uncertain)
        features = [n for n in outermost if n not in self._uncertain and n.op not in LITERALS]
        self._features = {node: leaf("feature", index) for index, node in enumerate(features)}
        self.features = Program(features)
        self._program = Program(rewrite(self.expressions, self._features.get))
        self.personal = leaves(self.expressions, *PERSONAL)
        self.local = leaves(self.expressions, *LOCAL)
        self.shares = leaves(self.expressions, "share")
        self.uses_time = bool(leaves(self.expressions, "time"))

    @property
    def looks_at_others(self) -> bool:
        return bool(self.local or self.shares)

    def knots(self) -> Floats:
        """The times at which a series jumps or bends."""
        curves = leaves(self.expressions, "curve")
        return np.concatenate([np.empty(0), *(curve.value.times for curve in curves)])

    def switches(self) -> list[Node]:
        """Expressions of the data alone, which change where time makes the rate jump or bend."""
        moving = containing(self.expressions, lambda node: node.op in ("time", "share"))
        found = []
        for node in walk(self.expressions):
            if node not in moving or node in self._uncertain:
                continue
            if is_stepwise(node.op):
                found.append(node)
            elif node.op in ("min", "max"):
                found.append(apply("<", *node.args))
            elif node.op == "abs":
                found.append(apply("<", *node.args, 0))
        return found

    def thresholds(self) -> list[str]:
        """The estimated parameters in which the rate jumps."""
        steps = [node for node in walk(self.expressions) if is_stepwise(node.op)]
        return [node.value for node in leaves(steps, "parameter")]

    def at(self, points: Floats, exposures: Sequence[Floats], count: int) -> Floats:
        """By point and exposure. `exposures` has `count` values of each feature."""
        values: dict[Node, Numbers] = dict(zip(self._features.values(), exposures, strict=True))
        values.update(zip(self._parameters, points.T[:, :, None], strict=True))
        rates, *waits = self._program.on_arrays(values)
        with np.errstate(all="ignore"):
            for index, family in enumerate(self._families):
                shape, scale, gone = waits[3 * index : 3 * index + 3]
                hazard = _hazard(family, shape, gone / scale) / scale
                rates = np.where(rates < 0, rates, rates + hazard)
        return np.broadcast_to(rates, (len(points), count))

    def exposures(self, values: Mapping[Node, Numbers], count: int) -> list[Floats]:
        """Each feature, from `count` values of the leaves."""
        return [np.broadcast_to(column, count) for column in self.features.on_arrays(values)]


def _hazard(family: str, shape: Floats, x: Floats) -> Floats:
    """Of a waiting time with the scale 1, at x."""
    if family == "weibull":
        return np.asarray(shape * x ** (shape - 1))
    if family == "gamma":
        log_density = special.xlogy(shape - 1, x) - x - special.gammaln(shape)
        survival = special.gammaincc(shape, x)
        # Where the survival underflows, the hazard is near its limit of 1.
        return np.where(survival == 0, x / (x + shape - 1), np.exp(log_density - np.log(survival)))
    z = np.log(x) / shape
    return np.asarray(
        np.exp(-(z**2) / 2 - special.log_ndtr(-z)) / (math.sqrt(math.tau) * shape * x)
    )
