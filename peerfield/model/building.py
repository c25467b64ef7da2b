"""From a model's table to its process, with every check that needs no run."""

import math
from functools import partial

from peerfield.expressions.kinds import DECLARED, Kind, kinds_of
from peerfield.expressions.parser import parse
from peerfield.expressions.tree import ZERO, Node, Program, add_up, at_time, leaf
from peerfield.model import openness
from peerfield.model.attributes import build_attributes, build_seeding
from peerfield.model.mixing import build_mixing
from peerfield.model.prior import parse_prior
from peerfield.model.process import Move, Noise, Process, numbers_of
from peerfield.model.schema import ModelTable, Parameter, ParameterTable
from peerfield.model.scope import ARRIVAL, CONSTANT, OBSERVABLE, RATE, Scope, Use, at, check_use
from peerfield.model.series import build_series
from peerfield.model.tie_rules import build_tie_rules
from peerfield.model.waits import build_wait
from peerfield.support.errors import DefinitionError, PeerfieldError

_NOISE = Use("in a noise term, which is no one person's", ARRIVAL.allowed)

_MOST_AS_SHARES = 2  # Initial sizes that add up to more are counts.


def build_process(table: ModelTable) -> Process:
    """Check everything about a model that can be checked without running it."""
    if not math.isfinite(table.start):
        raise DefinitionError(("start",), "the start must be finite.")
    if table.end is not None and not table.start < table.end < math.inf:
        raise DefinitionError(("end",), f"the end must come after the start, {table.start:g}.")
    step = _step(table)
    transitions = [entry.as_transition() for entry in table.transitions]
    scope = Scope(list(table.states), transitions, table.start, step)
    for name in table.attributes:
        scope.declare(("attributes", name), leaf("attribute", name))
    series = build_series(table, step)
    for name, one in series.by_name.items():
        scope.declare(("series", name), at_time(one.curve))
    parameters = _declare_parameters(table, scope)
    initial = tuple(_constant(scope, size, "states", name) for name, size in table.states.items())
    requirements: dict[str, Node] = {}
    attributes = build_attributes(table, scope, requirements)
    moves = tuple(
        _move(table, scope, index, requirements) for index in range(len(table.transitions))
    )
    mixing = build_mixing(table, scope)
    observables = _observables(table, scope)
    kinds = _kinds(table, observables, initial, parameters)
    constraints = {
        text: _constant(scope, text, "constraints", index)
        for index, text in enumerate(table.constraints)
    }
    process = Process(
        states=tuple(table.states),
        parameters=parameters,
        initial=initial,
        moves=moves,
        observables=observables,
        kinds=kinds,
        constraints=constraints | requirements,
        step=step,
        noise=_noise(table, scope),
        attributes=attributes,
        seeding=build_seeding(table, scope),
        tie_rules=build_tie_rules(table, scope),
        requirements=requirements,
        mixing=mixing,
        open=table.open,
        series=series,
        scope=scope,
    )
    _check_flows_of_those_who_wait(process)
    _check_own_values(process)
    return process


def _check_own_values(process: Process) -> None:
    for text, met in process.satisfied({}).items():
        if not met:
            problem = f"the parameters' values break the constraint {text}. Change them."
            raise DefinitionError(("constraints",), problem)
    if problems := process.initial_problems(process.own_sizes[None]):
        raise DefinitionError(("states",), problems[0])


def _kinds(
    table: ModelTable,
    observables: dict[str, Node],
    initial: tuple[Node, ...],
    parameters: dict[str, Parameter],
) -> dict[str, Kind]:
    declared = {
        name: DECLARED[entry.kind] for name, entry in table.observables.items() if entry.kind
    }
    may_be_everyone = partial(_may_be_everyone, initial, numbers_of(parameters))
    return kinds_of(observables, declared, len(initial), may_be_everyone)


def _may_be_everyone(
    initial: tuple[Node, ...], parameters: dict[str, float], divisor: Node
) -> bool:
    """Whether it is a constant of about the population's size; among counts, also a larger one."""
    values = {leaf("parameter", name): value for name, value in parameters.items()}
    program = Program([divisor, add_up(initial)])
    if not set(program.inputs) <= values.keys():
        return False
    value, total = program.on_arrays(values)
    highest = math.inf if total > _MOST_AS_SHARES else 1.5 * total
    return bool(total / 2 <= value <= highest)


def _constant(scope: Scope, formula: float | str, *place: str | int) -> Node:
    with at(*place):
        return scope.expression(formula, CONSTANT)


def _declare_parameters(table: ModelTable, scope: Scope) -> dict[str, Parameter]:
    """Give every parameter its meaning in the scope. Returns those that are numbers."""
    entries = dict(table.parameters)
    for name, default in implied_parameters(table).items():
        entries.setdefault(name, ParameterTable(value=default))
    numbers = {}
    formulas = {}
    for name, entry in entries.items():
        with at("parameters", name):
            value = entry.value
            if isinstance(value, str) and (tree := parse(value).tree).op == "number":
                value = tree.value
            if not isinstance(value, str):
                numbers[name] = _checked_parameter(entry, value)
                scope.declare(("parameters", name), leaf("parameter", name))
            elif (entry.prior, entry.min, entry.max) != (None, None, None) or entry.drift:
                raise PeerfieldError(
                    "a parameter given by an expression has no prior, min, max or drift. "
                    "Put them on the parameters that it uses."
                )
            else:
                formulas[name] = value
    scope.define("parameters", formulas)
    return numbers


def implied_parameters(table: ModelTable) -> dict[str, float]:
    """Those that the model has without declaring them, with their values."""
    inputs = openness.inputs(list(table.states)) if table.open else {}
    return dict.fromkeys(_lever_inputs(table), 0.0) | inputs


def _lever_inputs(table: ModelTable) -> list[str]:
    """The parameters that hold a `raises` or a `supports` lever at a constant setting."""
    inputs = []
    for name, lever in table.levers.items():
        if lever.raises:
            inputs += [f"{name}_share", f"{name}_level"]
    return inputs + [name for name, lever in table.levers.items() if lever.supports]


def _checked_parameter(entry: ParameterTable, value: float | None) -> Parameter:
    low = -math.inf if entry.min is None else entry.min
    high = math.inf if entry.max is None else entry.max
    if low >= high:
        raise PeerfieldError(f"min ({low:g}) must lie below max ({high:g}).")
    prior = None if entry.prior is None else parse_prior(entry.prior)
    if value is None:
        if prior is None:
            raise PeerfieldError("give a value, a prior, or both.")
        value = min(max(prior.centre, low), high)
    if not low <= value <= high:
        raise PeerfieldError(f"the value {value:g} lies outside min and max, {low:g} to {high:g}.")
    return Parameter(value, entry.prior, entry.min, entry.max, entry.drift)


def _move(table: ModelTable, scope: Scope, index: int, requirements: dict[str, Node]) -> Move:
    entry = table.transitions[index]
    if entry.source == entry.target:
        problem = "a transition needs `from`, `to`, or two different states for both."
        raise DefinitionError(("transitions", index), problem)
    with at("transitions", index, "from"):
        source = None if entry.source is None else scope.state(entry.source)
    with at("transitions", index, "to"):
        target = None if entry.target is None else scope.state(entry.target)
    label = entry.as_transition().label
    if entry.after is not None:
        with at("transitions", index, "after"):
            wait = build_wait(entry, scope, table.step is not None, requirements)
        if wait.family == "exponential":
            return Move(source, target, 1 / wait.scale, label)
        return Move(source, target, ZERO, label, wait)
    with at("transitions", index, "rate"):
        if entry.rate is None:
            raise PeerfieldError("this key is missing. Add it, or `after`.")
        rate = scope.expression(entry.rate, ARRIVAL if source is None else RATE)
    return Move(source, target, rate, label)


def _check_flows_of_those_who_wait(process: Process) -> None:
    """Someone who only changes stratum must be able to take their time in the state along."""
    for copies in process.mixing.by_state if process.mixing else ():
        moves = [process.moves[index] for state in copies for index in process.leaving[state]]
        if not any(move.wait for move in moves):
            continue
        for move in moves:
            if move.source is None or move.target not in copies or move.wait:
                continue
            if process.step or process.wait_kinds[move.source] != process.wait_kinds[move.target]:
                raise DefinitionError(
                    ("stratified",),
                    f"people who go by {move.label} keep their time in that state. That needs "
                    "continuous time, and an `after` of one family in both strata. "
                    "Change that, or leave this state out of the flow's `states`.",
                )


def _observables(table: ModelTable, scope: Scope) -> dict[str, Node]:
    formulas = {name: entry.value for name, entry in table.observables.items()}
    observables = scope.define("observables", formulas)
    for name, expression in observables.items():
        with at("observables", name):
            check_use(expression, OBSERVABLE)
    return observables


def _noise(table: ModelTable, scope: Scope) -> Noise:
    def intensity(formula: float | str | None, *place: str | int) -> Node:
        with at(*place):
            return scope.expression(formula or 0.0, _NOISE)

    for name in table.noise:
        with at("noise", name):
            scope.state(name)
    on_states = tuple(intensity(table.noise.get(name), "noise", name) for name in table.states)
    on_rates = tuple(
        intensity(entry.noise, "transitions", index, "noise")
        for index, entry in enumerate(table.transitions)
    )
    demographic = table.demographic_noise
    if demographic is None:  # By default, only where the model declares no noise of its own.
        demographic = not table.noise and all(entry.noise is None for entry in table.transitions)
    return Noise(on_states, on_rates, demographic)


def _step(table: ModelTable) -> float | None:
    with at("step"):
        return None if table.step is None else fixed_length(table.step)


def fixed_length(formula: float | str) -> float:
    """A length of time that no parameter can change."""
    length = parse(str(formula)).tree
    if length.op != "number" or not 0 < length.value < math.inf:
        raise PeerfieldError(
            'this length of time must be a positive number, such as 0.25 or "1/12".'
        )
    return float(length.value)
