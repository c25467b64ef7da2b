"""Moving a model along the time axis, with its `t`."""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from peerfield.expressions import syntax
from peerfield.expressions.operations import COMPARISONS, CURVE_AT
from peerfield.expressions.tree import (
    TIME,
    LeafValues,
    Node,
    Program,
    as_node,
    leaf,
    leaves,
    rewrite,
    walk,
)
from peerfield.model.calendar import Calendar, date_text
from peerfield.model.definition import Model
from peerfield.model.formulas import rewrite_formulas
from peerfield.model.series import is_on_the_calendar, stated_calendar
from peerfield.support.arrays import Numbers

_SAME_SLOPE = 1e-6  # Relative. Differences of values such as t - 2010 lose some digits.


def shifted(model: Model, by: float, *, with_t: bool = True) -> Model:
    """The same model, begun `by` later. Without `with_t`, its formulas are on the new clock.

    A series with numbered times begins as much later. One on the calendar stays where it is.
    """
    definition = model.to_dict()
    for name in set(model.series).difference(dated_series(model)):
        entry = definition["series"][name]
        entry["times"] = [time + by for time in entry["times"]]
    if with_t:
        t = syntax.name("t")
        earlier = syntax.binary("-" if by > 0 else "+", t, as_node(abs(by)))
        definition = rewrite_formulas(definition, {t: earlier}.get)
    definition["start"] = model.start + by
    if model.end is not None:
        definition["end"] = model.end + by
    return Model(**definition)


def dated_series(model: Model) -> list[str]:
    """Those whose times are dates or calendar years."""
    series = model.process.series.by_name
    return [name for name in series if is_on_the_calendar(series[name].entry, model.time_unit)]


def calendar_of(model: Model) -> Calendar | None:
    """The one that it states."""
    return stated_calendar(model._table)


def with_calendar(model: Model, calendar: Calendar | None) -> Model:
    """The model with this calendar, unless it states one or has no dates to place."""
    if calendar is None or calendar_of(model) or not dated_series(model):
        return model
    return model.replace(calendar={"date": date_text(calendar.date), "time": calendar.time})


def change_between(model: Model, moved: Model) -> Callable[[Model], Model] | None:
    """What moves another model as this one was moved. None if its runs only come later."""
    by = moved.start - model.start

    def change(own: Model, with_t: bool) -> Model:
        own = with_calendar(own, calendar_of(moved))
        return shifted(own, by, with_t=with_t) if by else own

    with_t = moved == change(model, True)
    if with_t and not dated_series(model):
        return None
    return lambda own: change(own, with_t)


def timed_formulas(model: Model) -> list[Node]:
    """Those of the model's expressions that use `t` itself. In them, a series is a leaf."""
    process = model.process
    interventions = model.interventions
    contacts = process.mixing.contacts if process.mixing else None
    formulas = [
        *(move.rate for move in process.moves),
        *(rule.rate for rule in process.tie_rules),
        *process.observables.values(),
        *process.integrands,
        *process.noise.states,
        *process.noise.rates,
        *(entry for row in contacts or () for entry in row),
        *(part for lever in interventions.levers for part in (lever.cost, lever.success)),
        interventions.objective,
        interventions.running,
    ]
    formulas = rewrite(formulas, lambda node: leaf("series") if node.op == CURVE_AT else None)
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
