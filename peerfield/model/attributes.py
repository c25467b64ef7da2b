"""How people differ: `[attributes]`, and who starts in which state by `[seeding]`.

A drawn attribute is written as the quantile of its distribution at the person's *rank*, which is
uniform from 0 to 1. Ranks need no parameter, so a fit or a lever can change the distribution's
arguments as it does any other part of a rate.
"""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

from peerfield.expressions.operations import BETA_QUANTILE, GAMMA_QUANTILE, NORMAL_QUANTILE
from peerfield.expressions.tree import Node, apply, leaf, leaves
from peerfield.model.prior import is_a_distribution, split_distribution
from peerfield.model.schema import ModelTable
from peerfield.model.scope import CONSTANT, Scope, at
from peerfield.support.errors import PeerfieldError


def _normal(rank: Node, mean: Node, sd: Node) -> Node:
    return mean + sd * apply(NORMAL_QUANTILE, rank)


def _exponential(rank: Node) -> Node:
    return -apply("log", 1 - rank)


_QUANTILES: dict[str, Callable[..., Node]] = {
    "uniform": lambda rank, low, high: low + (high - low) * rank,
    "normal": _normal,
    "lognormal": lambda rank, mean, sd: apply("exp", _normal(rank, mean, sd)),
    "beta": lambda rank, a, b: apply(BETA_QUANTILE, a, b, rank),
    "gamma": lambda rank, shape, scale: scale * apply(GAMMA_QUANTILE, shape, rank),
    "exponential": lambda rank, scale: scale * _exponential(rank),
    "loguniform": lambda rank, low, high: low * apply("^", high / low, rank),
    "weibull": lambda rank, shape, scale: scale * apply("^", _exponential(rank), 1 / shape),
    "bernoulli": lambda rank, p: apply(">", rank, 1 - p),
}


class Seeding(NamedTuple):
    """The people who start in these states are those with the highest scores."""

    states: tuple[int, ...]
    """One, or its copies in all strata."""
    score: Node


def build_attributes(
    table: ModelTable, scope: Scope, requirements: dict[str, Node]
) -> dict[str, Node]:
    """See `Process.attributes`. What their distributions need is added to `requirements`."""
    attributes = {}
    for name, formula in table.attributes.items():
        with at("attributes", name):
            if not is_a_distribution(formula):
                attributes[name] = scope.expression(formula, CONSTANT)
                continue
            family, texts = split_distribution(formula, _QUANTILES)
            arguments = {key: scope.expression(text, CONSTANT) for key, text in texts.items()}
            require(requirements, name, conditions_on(family, arguments))
            attributes[name] = _QUANTILES[family](leaf("rank", name), *arguments.values())
    return attributes


def conditions_on(family: str, arguments: Mapping[str, Node]) -> dict[str, Node]:
    """What a distribution needs of its arguments: each in words, and as a test."""
    conditions = {}
    for name, value in arguments.items():
        if name in ("sd", "sdlog"):
            conditions[f"{name} >= 0"] = apply(">=", value, 0)
        elif name == "p":
            conditions["0 <= p <= 1"] = apply(">=", value, 0) * apply("<=", value, 1)
        elif name == "high":
            conditions["low <= high"] = apply("<=", arguments["low"], value)
        elif name not in ("low", "mean", "meanlog") or family == "loguniform":
            conditions[f"{name} > 0"] = apply(">", value, 0)
        # An endless scale is a rate of zero.
        if name not in ("scale", "time"):
            conditions[f"{name} is finite"] = apply("<", apply("abs", value), math.inf)
    return conditions


def require(requirements: dict[str, Node], what: str, conditions: Mapping[str, Node]) -> None:
    """Check those that are settled, and keep those that parameters settle."""
    for words, test in conditions.items():
        if test.op == "number" and not test.value:
            raise PeerfieldError(f"this needs {words}.")
        if test.op != "number" and not leaves([test], "attribute"):
            requirements[f"{words} in {what}"] = test


def build_seeding(table: ModelTable, scope: Scope) -> tuple[Seeding, ...]:
    """In the order in which they take their people."""
    strata = table.stratified.names if table.stratified else []
    seeding: list[Seeding] = []
    for name, formula in table.seeding.items():
        with at("seeding", name):
            states = scope.states_named(name, strata)
            if any(set(states) & set(earlier.states) for earlier in seeding):
                raise PeerfieldError("this state is seeded already. Keep one score for it.")
            seeding.append(Seeding(states, scope.score(formula)))
    return tuple(seeding)


def rank_name(attribute: str) -> str:
    """Under which a person's rank in a drawn attribute goes with them to another level."""
    return f"rank of {attribute}"
