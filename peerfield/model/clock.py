"""Moving a model along the time axis, with its `t`."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from peerfield.expressions import syntax
from peerfield.expressions.operations import COMPARISONS
from peerfield.expressions.tree import TIME, LeafValues, Node, Program, as_node, leaves, walk
from peerfield.model.definition import Model
from peerfield.model.formulas import rewrite_formulas
from peerfield.support.arrays import Numbers

_SAME_SLOPE = 1e-6  # Relative. Differences of values such as t - 2010 lose some digits.


def shifted(model: Model, by: float, *, with_t: bool = True) -> Model:
    """The same model, begun `by` later. Without `with_t`, its formulas are on the new clock."""
    definition = model.to_dict()
    if with_t:
        t = syntax.name("t")
        earlier = syntax.binary("-" if by > 0 else "+", t, as_node(abs(by)))
        definition = rewrite_formulas(definition, {t: earlier}.get)
    definition["start"] = model.start + by
    if model.end is not None:
        definition["end"] = model.end + by
    return Model(**definition)


def timed_formulas(model: Model) -> list[Node]:
    """Those of the model's expressions that use `t`."""
    process = model.process
    interventions = model.interventions
    contacts = process.mixing.contacts if process.mixing else None
    formulas = [
        *(move.rate for move in process.moves),
        *process.observables.values(),
        *process.integrands,
        *process.noise.states,
        *process.noise.rates,
        *(entry for row in contacts or () for entry in row),
        *(part for lever in interventions.levers for part in (lever.cost, lever.success)),
        interventions.objective,
        interventions.running,
    ]
    return [formula for formula in formulas if leaves([formula], "time")]


class Landmark(NamedTuple):
    """A time at which a test of `t` turns, or a sum with `t` in it is zero."""

    time: float
    is_test: bool
    is_plain: bool
    """Whether it is a test, or `t` itself is a term: `t - 2010`, and not `1 - t / 2010`."""


def landmarks(model: Model, values: Mapping[str, float]) -> list[Landmark]:
    """Those of the model at these parameter values. Whatever depends on people is taken as 0."""
    parameters = model.process.leaf_values(values)
    found = []
    for node in walk(timed_formulas(model)):
        is_test = node.op in (*COMPARISONS, "min", "max")
        if is_test:
            time = _root_in_time(node.args[0] - node.args[1], parameters)
        elif node.op in ("+", "-"):
            time = _root_in_time(node, parameters)
        else:
            continue
        if time is not None:
            found.append(Landmark(time, is_test, is_plain=is_test or TIME in node.args))
    return found


def _root_in_time(expression: Node, parameters: LeafValues) -> float | None:
    """The time at which it is zero. None unless it is a sloping straight line in `t`."""
    program = Program([expression])
    if TIME not in program.inputs:
        return None
    inputs: dict[Node, Numbers] = dict.fromkeys(program.inputs, 0.0)
    inputs.update(parameters)
    inputs[TIME] = np.arange(3.0)
    at_0, at_1, at_2 = np.broadcast_to(program.on_arrays(inputs)[0], 3)
    if not np.isfinite([at_0, at_1, at_2]).all() or at_1 == at_0:
        return None
    if not math.isclose(at_2 - at_1, at_1 - at_0, rel_tol=_SAME_SLOPE):
        return None
    return float(at_0 / (at_0 - at_1))
