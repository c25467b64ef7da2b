"""What an institution can do to a model: its levers, its budget and its objective."""

import math
from dataclasses import dataclass, field
from typing import Literal

from peerfield.expressions.tree import ONE, Node, leaf, leaves, rewrite
from peerfield.model.building import fixed_length
from peerfield.model.dynamics import Dynamics
from peerfield.model.process import Process
from peerfield.model.schema import LeverTable, ModelTable, PolicyTable
from peerfield.model.scope import ARRIVAL, CONSTANT, Use, at, check_use
from peerfield.support.errors import DefinitionError, PeerfieldError, unknown

LEVEL = leaf("level")
"""How strongly a lever is pulled, from 0 to 1."""

_OF_LEVEL = Use("in this lever, which sees only parameters and level", ("parameter", "level"))
_OF_STATE = Use(
    "in a lever or an objective, unless an observable names it", (*ARRIVAL.allowed, "level")
)
_WITH_TOTALS = _OF_STATE._replace(allowed=(*_OF_STATE.allowed, "moved", "accumulated"))


@dataclass(frozen=True, eq=False)
class Lever:
    name: str
    kind: Literal["set", "move", "raises", "supports"]
    cost: Node
    """For each unit of time (set), for each unit of [states] reached (move, raises) or adopting."""
    sets: dict[str, Node] = field(default_factory=dict)
    states: tuple[str, ...] = ()
    success: Node = ONE
    aspects: tuple[int, ...] = ()

    @property
    def takes_money(self) -> bool:
        """Whether it is paid for in advance, out of its share of the budget."""
        return self.kind != "supports"

    @property
    def takes_level(self) -> bool:
        """A `set` lever goes as far as its money does; others are told their level."""
        return self.kind != "set" and (
            self.kind != "move" or bool(leaves([self.cost, self.success], "level"))
        )


@dataclass(frozen=True, eq=False)
class Interventions:
    levers: tuple[Lever, ...]
    period: float
    income: Node | None
    income_every: float
    initial_budget: Node
    objective: Node
    running: Node
    cost_weight: Node

    def payments(self, period: int) -> int:
        """How often income falls due after the last period began, up to the start of this one."""
        due = [
            math.floor(index * self.period / self.income_every + 1e-9) + 1
            for index in (period - 1, period)
        ]
        return due[1] - (due[0] if period else 0)


def build_interventions(table: ModelTable, process: Process, dynamics: Dynamics) -> Interventions:
    policy = table.policy or PolicyTable()

    def expression(key: str, use: Use) -> Node:
        with at("policy", key):
            return _expression(process, getattr(policy, key), use)

    def length(key: str) -> float:
        with at("policy", key):
            return fixed_length(getattr(policy, key))

    if table.policy and process.step and length("period") < process.step * (1 - 1e-9):
        raise DefinitionError(
            ("policy", "period"), "a period cannot be shorter than the model's step."
        )
    return Interventions(
        levers=tuple(
            _lever(name, entry, process, dynamics) for name, entry in table.levers.items()
        ),
        period=length("period"),
        income=None if policy.income is None else expression("income", CONSTANT),
        income_every=length("income_every"),
        initial_budget=expression("initial_budget", CONSTANT),
        objective=expression("objective", _OF_STATE),
        running=expression("running", _OF_STATE),
        cost_weight=expression("cost_weight", CONSTANT),
    )


def _expression(process: Process, formula: float | str, use: Use, **local: Node) -> Node:
    """A running total is read from the observable that reports it, as if that were a parameter."""
    if use is not _OF_STATE:
        return process.scope.expression(formula, use, **local)
    reported = {
        tree: leaf("parameter", name)
        for name, tree in process.observables.items()
        if leaves([tree], "moved", "accumulated")
        and not any(node.value.over for node in leaves([tree], "moved"))
    }
    tree = process.scope.expression(formula, _WITH_TOTALS, **local)
    return check_use(rewrite([tree], reported.get)[0], use)


def _lever(name: str, entry: LeverTable, process: Process, dynamics: Dynamics) -> Lever:
    def expression(formula: float | str, use: Use, *key: str) -> Node:
        with at("levers", name, *key):
            return _expression(process, formula, use, level=LEVEL)

    with at("levers", name):
        process.scope.check_name(name)
        if "level" in process.parameters or "level" in process.states:
            raise PeerfieldError(
                "in a lever, `level` is its strength. Rename the model's own `level`."
            )
        if (
            sum(map(bool, (entry.set, entry.source or entry.target, entry.raises, entry.supports)))
            != 1
        ):
            raise PeerfieldError(
                "a lever does one thing: `set`, or `from` and `to`, or `raises`, or `supports`."
            )
        if entry.set:
            for parameter in entry.set.keys() - process.parameters.keys():
                raise PeerfieldError(unknown("numeric parameter", parameter, process.parameters))
            sets = {
                key: expression(formula, _OF_LEVEL, "set", key)
                for key, formula in entry.set.items()
            }
            levered = {leaf("parameter", key): value for key, value in sets.items()}
            cost = rewrite([expression(entry.cost, _OF_STATE, "cost")], levered.get)[0]
            return Lever(name, "set", cost, sets)
        if entry.source or entry.target:
            if not (entry.source and entry.target) or process.scope.state(
                entry.source
            ) == process.scope.state(entry.target):
                raise PeerfieldError(
                    "a lever that moves people needs two different states, `from` and `to`."
                )
            cost, success = (
                expression(getattr(entry, key), _OF_STATE, key) for key in ("cost", "success")
            )
            return Lever(name, "move", cost, states=(entry.source, entry.target), success=success)
        if not dynamics.aspects:
            raise PeerfieldError(
                "`raises` and `supports` are for models with [behaviour]. Use `set`, or `from` "
                "and `to`."
            )
        names = entry.raises or entry.supports
        for aspect in set(names) - set(dynamics.aspects):
            raise PeerfieldError(unknown("topic or constraint", aspect, dynamics.aspects))
        aspects = tuple(sorted({dynamics.aspects.index(aspect) for aspect in names}))
        return Lever(
            name,
            "raises" if entry.raises else "supports",
            expression(entry.cost, _OF_LEVEL, "cost"),
            aspects=aspects,
        )
