"""The cells of a survey that asks about subgroups: each state, split by each `where`.

One sample is drawn over the cells, so a subgroup's share comes from its own part of the sample, and
the states and all subgroups add up as they would in a real survey.
"""

import itertools
from collections.abc import Mapping, Sequence
from functools import reduce

import numpy as np

from peerfield.expressions import syntax
from peerfield.expressions.tree import Node
from peerfield.model.definition import Model
from peerfield.model.formulas import rewrite_formulas
from peerfield.model.scope import Subgroup
from peerfield.support import limits
from peerfield.support.arrays import Floats
from peerfield.support.errors import PeerfieldError


class Cells:
    """Their order is by state, and then by which of the conditions are met."""

    def __init__(self, model: Model, subgroups: Sequence[Subgroup]) -> None:
        self._conditions = list(dict.fromkeys(subgroup.condition for subgroup in subgroups))
        if len(self._conditions) > limits.SURVEYED_CONDITIONS:
            raise PeerfieldError(
                f"{model.name}: policy.observe: a survey can tell people apart by at most "
                f"{limits.SURVEYED_CONDITIONS} different `where` conditions, and this has "
                f"{len(self._conditions)}. Observe fewer subgroups."
            )
        self._states = len(model.states)
        self._patterns = np.array([*itertools.product((True, False), repeat=len(self._conditions))])
        written = _written_conditions(model)
        self._observables: dict[str, float | str] = {}
        for state, pattern in itertools.product(model.states, self._patterns):
            tests = [
                written[condition] if met else Node("not", (written[condition],))
                for condition, met in zip(self._conditions, pattern, strict=True)
            ]
            all_met = reduce(lambda left, right: syntax.binary("and", left, right), tests)
            size = syntax.restricted(syntax.name(state), all_met)
            self._observables[f"_cell_{len(self._observables)}"] = syntax.as_formula(size)

    def reporting(self, model: Model) -> Model:
        """The model with an observable for each cell's size."""
        return model.replace(observables=model.to_dict()["observables"] | self._observables)

    def sizes(self, observed: Mapping[str, Floats]) -> Floats:
        """By cell and episode."""
        return np.array([observed[name] for name in self._observables])

    def by_state(self, cells: Floats) -> Floats:
        return np.asarray(self._split(cells).sum(axis=1))

    def of_subgroup(self, cells: Floats, subgroup: Subgroup) -> Floats:
        met = self._patterns[:, self._conditions.index(subgroup.condition)]
        return np.asarray(self._split(cells)[list(subgroup.states)][:, met].sum(axis=(0, 1)))

    def _split(self, cells: Floats) -> Floats:
        return cells.reshape(self._states, len(self._patterns), -1)


def _written_conditions(model: Model) -> dict[Node, Node]:
    """For each `where` of the model: its syntax tree, by its expression."""
    written = {}

    def note(node: Node) -> None:
        if node.op == "function" and node.value == "subgroup":
            condition = node.args[1]
            written[model.process.scope.score(syntax.as_formula(condition))] = condition

    rewrite_formulas(model.to_dict(), note)
    return written
