"""Moving a model along the time axis, with its `t`."""

from collections.abc import Mapping

import numpy as np

from peerfield.model import syntax
from peerfield.model.definition import Model
from peerfield.model.expression import COMPARISONS, TIME, Node, Program, as_node, leaves, walk
from peerfield.model.formulas import rewrite_formulas


def moved(model: Model, by: float, *, with_t: bool = True) -> Model:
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
    process, programme = model.process, model.programme
    contacts = process.mixing.contacts if process.mixing else None
    formulas = [
        *(move.rate for move in process.moves),
        *process.observables.values(),
        *process.integrands,
        *process.noise.states,
        *process.noise.rates,
        *(entry for row in contacts or () for entry in row),
        *(part for lever in programme.levers for part in (lever.cost, lever.success)),
        programme.objective,
        programme.running,
    ]
    return [formula for formula in formulas if leaves([formula], "time")]


def landmarks(model: Model, values: Mapping[str, float]) -> list[float]:
    """The times that `t` is tested against or counted from: 2010 in `t > 2010` or `t - 2010`."""
    parameters, found = model.process.leaf_values(values), []
    for node in walk(timed_formulas(model)):
        is_test = node.op in (*COMPARISONS, "min", "max")
        if not (is_test or (node.op in ("+", "-") and TIME in node.args)):
            continue
        program = Program([node.args[0] - node.args[1] if is_test else node])
        if TIME not in program.inputs or not set(program.inputs) <= {TIME, *parameters}:
            continue
        at_0, at_1, at_2 = program.on_arrays({**parameters, TIME: np.arange(3.0)})[0]
        if np.isfinite(at_0 + at_1) and at_1 != at_0 and np.isclose(at_2 - at_1, at_1 - at_0):
            found.append(float(at_0 / (at_0 - at_1)))
    return found
