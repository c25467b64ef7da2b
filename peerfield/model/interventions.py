"""What an institution can do to a model: its levers, its budget and its objective."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Literal

from peerfield.expressions.tree import ONE, Node, leaf, leaves, rewrite
from peerfield.model.building import fixed_length
from peerfield.model.dynamics import Dynamics
from peerfield.model.network_facts import NetworkFacts, has_ties
from peerfield.model.process import Process
from peerfield.model.schema import LeverTable, ModelTable, PolicyTable
from peerfield.model.scope import ARRIVAL, CONSTANT, OF_A_PERSON, Centrality, Use, at, check_use
from peerfield.support.errors import DefinitionError, PeerfieldError, unknown

STRENGTH = leaf("level")
"""How strongly a lever is pulled, from 0 to 1."""

_OF_LEVEL = Use("in this lever, which sees only parameters and level", ("parameter", "level"))
_OF_STATE = Use(
    "in a lever or an objective, unless an observable names it", (*ARRIVAL.allowed, "level")
)
_WITH_TOTALS = _OF_STATE._replace(allowed=(*_OF_STATE.allowed, "moved", "accumulated", "subgroup"))
_OF_TARGET = Use(
    "in a target, which ranks people by their attributes, centralities and state",
    (*OF_A_PERSON.allowed, "size"),
)

_ROUNDING = 1e-9  # Of one length of time over another.


@dataclass(frozen=True, eq=False)
class Lever:
    """One thing that the institution can pay for: see docs/policies.md."""

    name: str
    kind: Literal["set", "move", "raises", "supports"]
    cost: Node
    """For each unit of time (set), for each unit of [states] reached (move, raises) or adopting."""
    sets: dict[str, Node] = field(default_factory=dict)
    """Of `set`: the value of each parameter that it changes."""
    states: tuple[str, ...] = ()
    """Of `move`: from and to."""
    success: Node = ONE
    """Of `move`: the chance that someone reached moves."""
    aspects: tuple[int, ...] = ()
    """Of `raises` and `supports`: indices into `Dynamics.aspects`."""
    score: Node | None = None
    """Its `target`: the highest are reached first. A state's name has become a leaf `in_state`."""

    @property
    def takes_money(self) -> bool:
        """Whether it is paid for in advance, out of its share of the budget."""
        return self.kind != "supports"

    @property
    def takes_strength(self) -> bool:
        """A `set` lever goes as far as its money does; others are told their level."""
        if self.kind == "move":
            return bool(leaves([self.cost, self.success], "level"))
        return self.kind != "set"


@dataclass(frozen=True, eq=False)
class Interventions:
    """The tables `[levers]` and `[policy]`, checked. The fields are named as their keys."""

    levers: tuple[Lever, ...]
    period: float
    income: Node | None
    """None if there is no budget to limit the spending."""
    income_every: float
    initial_budget: Node
    objective: Node
    running: Node
    cost_weight: Node
    observe: tuple[str, ...] | None
    """None for every state."""
    delay: float
    survey: int | None

    @property
    def targeted(self) -> list[Lever]:
        """The levers that have a `target`."""
        return [lever for lever in self.levers if lever.score is not None]

    def payments(self, period: int) -> int:
        """How often income falls due after the last period began, up to the start of this one."""
        before = self._payments_by(period - 1) if period else 0
        return self._payments_by(period) - before

    def _payments_by(self, period: int) -> int:
        """All of them up to the start of this period. The first falls due at once."""
        return math.floor(period * self.period / self.income_every + _ROUNDING) + 1


def build_interventions(table: ModelTable, process: Process, dynamics: Dynamics) -> Interventions:
    policy = table.policy or PolicyTable()

    def expression(key: str, formula: float | str, use: Use) -> Node:
        with at("policy", key):
            return _expression(process, formula, use)

    def length(key: str, formula: float | str) -> float:
        with at("policy", key):
            return fixed_length(formula)

    if table.policy and process.step:
        shortest = process.step * (1 - _ROUNDING)
        if length("period", policy.period) < shortest:
            problem = "a period cannot be shorter than the model's step."
            raise DefinitionError(("policy", "period"), problem)
    levers = [_lever(name, entry, process, dynamics) for name, entry in table.levers.items()]
    with at("policy", "observe"):
        _check_observed(policy.observe or [], process, dynamics, length("period", policy.period))
    return Interventions(
        levers=tuple(levers),
        period=length("period", policy.period),
        income=None if policy.income is None else expression("income", policy.income, CONSTANT),
        income_every=length("income_every", policy.income_every),
        initial_budget=expression("initial_budget", policy.initial_budget, CONSTANT),
        objective=expression("objective", policy.objective, _OF_STATE),
        running=expression("running", policy.running, _OF_STATE),
        cost_weight=expression("cost_weight", policy.cost_weight, CONSTANT),
        observe=None if policy.observe is None else tuple(policy.observe),
        delay=0.0 if policy.delay in (0, "0") else length("delay", policy.delay),
        survey=policy.survey,
    )


def _check_observed(names: list[str], process: Process, dynamics: Dynamics, period: float) -> None:
    """A task checks the parameters, since a user's Level has its outputs among them."""
    variables = [*process.states, *process.observables]
    if dynamics.spends_money:
        variables.append("spent")
    for name in names:
        if name not in variables and name not in process.parameters:
            raise PeerfieldError(unknown("state or observable", name, variables))
        if names.count(name) > 1:
            raise PeerfieldError(f"{name} is listed twice. Remove one.")
        if name in process.observables:
            _check_windows(name, process.observables[name], period)


def _check_windows(name: str, observable: Node, period: float) -> None:
    """Episodes read their running totals only as each period begins."""
    for window in filter(None, (node.value.over for node in leaves([observable], "moved"))):
        if not math.isclose(window / period, round(window / period), rel_tol=_ROUNDING):
            raise PeerfieldError(
                f"{name} counts moves over {window:g}, which is no whole number of periods. Make "
                f"its `over` a multiple of {period:g}."
            )
        if leaves([observable], "accumulated"):
            raise PeerfieldError(
                f"{name} has both `over` and accumulated(). Observe them as two observables."
            )
        if leaves([observable], "subgroup"):
            raise PeerfieldError(
                f"{name} has both `over` and `where`. Observe them as two observables."
            )


def _expression(process: Process, formula: float | str, use: Use, **local: Node) -> Node:
    """A total or a subgroup is read from the observable that reports it, as if a parameter."""
    if use is not _OF_STATE:
        return process.scope.expression(formula, use, **local)
    reported = {
        tree: leaf("parameter", name)
        for name, tree in process.observables.items()
        if _needs_the_engine(tree)
    }
    tree = process.scope.expression(formula, _WITH_TOTALS, **local)
    return check_use(rewrite([tree], reported.get)[0], use)


def _needs_the_engine(observable: Node) -> bool:
    """Whether a running level can report it, but the states' sizes do not tell it."""
    is_traced = bool(leaves([observable], "moved", "accumulated", "subgroup"))
    has_window = any(node.value.over for node in leaves([observable], "moved"))
    return is_traced and not has_window


def _lever(name: str, entry: LeverTable, process: Process, dynamics: Dynamics) -> Lever:
    with at("levers", name):
        process.scope.check_name(name)
        if "level" in process.parameters or "level" in process.states:
            raise PeerfieldError(
                "in a lever, `level` is its strength. Rename the model's own `level`."
            )
        moves = entry.source or entry.target
        effects = [effect for effect in (entry.set, moves, entry.raises, entry.supports) if effect]
        if len(effects) != 1:
            raise PeerfieldError(
                "a lever does one thing: `set`, or `from` and `to`, or `raises`, or `supports`."
            )
        if entry.set:
            lever = _setting_lever(name, entry, process)
        elif moves:
            lever = _moving_lever(name, entry, process)
        else:
            lever = _aspect_lever(name, entry, process, dynamics)
    if entry.score is None:
        return lever
    with at("levers", name, "target"):
        return replace(lever, score=_score(lever, entry.score, process))


def _score(lever: Lever, formula: float | str, process: Process) -> Node:
    if lever.kind not in ("move", "raises"):
        raise PeerfieldError(
            "this lever acts on everyone alike. Only one with `from` and `to`, or with `raises`, "
            "chooses whom to reach."
        )
    score = process.scope.score(formula, _OF_TARGET)
    in_state = {node: leaf("in_state", node.value) for node in leaves([score], "size")}
    return rewrite([score], in_state.get)[0]


def score_among(
    score: Node, process: Process, dynamics: Dynamics, network: NetworkFacts | None
) -> Node:
    """As `Process.personal` gives it, but centralities may be those of the model's own contacts."""
    has_own_contacts = dynamics.contacts > 0 and not has_ties(network)

    def replace(node: Node) -> Node | None:
        if node.op != "attribute":
            return None
        centrality = Centrality.named(node.value)
        if has_own_contacts and centrality and centrality.layer is None:
            return None
        return process.personal([node], network)[0]

    return rewrite([score], replace)[0]


def check_targets(
    levers: Iterable[Lever], process: Process, dynamics: Dynamics, network: NetworkFacts | None
) -> list[str]:
    """Raise if the population lacks what a target uses. Warn of each that tells nobody apart."""
    cautions = []
    for lever in levers:
        if lever.score is None:
            continue
        try:
            score = score_among(lever.score, process, dynamics, network)
        except PeerfieldError as error:
            raise PeerfieldError(f"levers.{lever.name}.target: {error}") from None
        # Those whom a lever can move are all in one state.
        by_state = lever.kind == "raises" and leaves([score], "in_state")
        if not (by_state or leaves([score], "attribute", "rank")):
            cautions.append(
                f"The target of {lever.name} is the same for all whom it can reach, so it reaches "
                "them at random."
            )
    return cautions


def _lever_expression(process: Process, formula: float | str, use: Use, *place: str) -> Node:
    with at("levers", *place):
        return _expression(process, formula, use, level=STRENGTH)


def _setting_lever(name: str, entry: LeverTable, process: Process) -> Lever:
    if missing := [key for key in entry.set if key not in process.parameters]:
        raise PeerfieldError(unknown("numeric parameter", missing[0], process.parameters))
    sets = {
        key: _lever_expression(process, formula, _OF_LEVEL, name, "set", key)
        for key, formula in entry.set.items()
    }
    cost = _lever_expression(process, entry.cost, _OF_STATE, name, "cost")
    # The cost sees the parameters as the lever sets them.
    as_set = {leaf("parameter", key): value for key, value in sets.items()}
    return Lever(name, "set", rewrite([cost], as_set.get)[0], sets)


def _moving_lever(name: str, entry: LeverTable, process: Process) -> Lever:
    state = process.scope.state
    if not entry.source or not entry.target or state(entry.source) == state(entry.target):
        raise PeerfieldError(
            "a lever that moves people needs two different states, `from` and `to`."
        )
    cost = _lever_expression(process, entry.cost, _OF_STATE, name, "cost")
    success = _lever_expression(process, entry.success, _OF_STATE, name, "success")
    return Lever(name, "move", cost, states=(entry.source, entry.target), success=success)


def _aspect_lever(name: str, entry: LeverTable, process: Process, dynamics: Dynamics) -> Lever:
    if not dynamics.aspects:
        raise PeerfieldError(
            "`raises` and `supports` are for models with [behaviour]. Use `set`, or `from` "
            "and `to`."
        )
    names = entry.raises or entry.supports
    if missing := [aspect for aspect in names if aspect not in dynamics.aspects]:
        raise PeerfieldError(unknown("topic or constraint", missing[0], dynamics.aspects))
    aspects = tuple(sorted({dynamics.aspects.index(aspect) for aspect in names}))
    cost = _lever_expression(process, entry.cost, _OF_LEVEL, name, "cost")
    return Lever(name, "raises" if entry.raises else "supports", cost, aspects=aspects)
