"""From a model, a table of people and the user's options to an `EventProblem`."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from peerfield.data.networks import population
from peerfield.data.networks.contact_clock import (
    cautions_of_run,
    how_to_date,
    on_the_clock_of,
    timed_parts,
)
from peerfield.data.networks.network import Network
from peerfield.data.networks.plan import Plan, is_a_recipe
from peerfield.expressions.tree import leaves
from peerfield.model.definition import Model, with_values_quietly
from peerfield.simulation.setting import NOTE_ON_STATES
from peerfield.support.arrays import Integers
from peerfield.support.errors import PeerfieldError, listing
from peerfield.support.limits import whole_number
from peerfield.support.workers import Workers
from peerfield.uq.event_times.absent import absent_first_adopters, check_who_is_at_risk
from peerfield.uq.event_times.exposures import Exposer
from peerfield.uq.event_times.history import History, Remarks, Timing, read_history
from peerfield.uq.event_times.matching import labels_of, matched
from peerfield.uq.event_times.problem import EventProblem
from peerfield.uq.event_times.rate import Rate, adoption_states, rate_expressions
from peerfield.uq.event_times.table import AdoptionSource, AdoptionTable
from peerfield.uq.forward_model import ForwardModel, forward_model, with_drift, with_priors
from peerfield.uq.posing import Request

_LEVELS_OF_AGENTS = ("agents", "mesa")


class EventOptions(NamedTuple):
    """The arguments of `fit` that only this likelihood takes."""

    observed_until: float | str | None = None
    period: float | None = None
    permutations: int | None = None
    permute_within: str | None = None
    status: str | None = None


class PosedEvents(NamedTuple):
    forward: ForwardModel
    problem: EventProblem
    network: Network
    """With the table's attributes, and everyone's state at the start."""
    classes: Integers
    """Within which people are permuted."""
    source: str
    remarks: Remarks


def pose_events(
    model: Model, source: AdoptionSource, request: Request, options: EventOptions, workers: Workers
) -> PosedEvents:
    whole_number("the seed", request.seed, least=0)
    waiting, adopted = (model.states[state] for state in adoption_states(model))
    remarks = Remarks([], _unused(model, request))
    table, network = _read(source, request, options.status, remarks)
    network, rows = matched(table, network, request.agents)
    first = absent_first_adopters(model, table, network, rows, remarks.warnings)
    timing = Timing(options.observed_until, options.period, request.date_marks)
    model, history = read_history(model, adopted, table, rows, first, timing, remarks)
    network = _on_the_clock(model, network, table)
    remarks.warnings.extend(cautions_of_run(network, history.end))

    # The same file may have been given as the nodes, and then its other columns are no news.
    wanted = _attributes_of(model)
    kept = {
        name: own
        for name, own in network.attributes.items()
        if name in wanted or not table.column_like(name)
    }
    attributes = table.attributes(rows, wanted)
    for name in attributes.keys() & network.attributes.keys():
        if not np.array_equal(attributes[name], network.attributes[name], equal_nan=True):
            remarks.warnings.append(f"The {name} of {table.name} replaces that of the network.")
    states = np.where(history.first_adopters, adopted, waiting)
    if network.states is not None and not np.array_equal(network.states, states):
        remarks.warnings.append(
            "The times say who had adopted by the start, so the network's states are not used."
        )
    network = replace(network, attributes=kept | attributes, states=states, tentative_states=False)
    classes = np.zeros(network.size, np.int64)
    if options.permute_within is not None:
        classes = table.classes(rows, options.permute_within, "the classes to permute within")

    model = _with_what_is_seen(model, network, request, remarks)
    level = request.level if request.level in _LEVELS_OF_AGENTS else _LEVELS_OF_AGENTS[0]
    forward = forward_model(model, level, agents=request.agents, network=network, seed=request.seed)
    # It is the table that gave the network those states, and `_describe_people` says so.
    forward.notes[:] = [note for note in forward.notes if note != NOTE_ON_STATES]
    remarks.warnings.extend(_lacking_attributes(model, table, network))
    rate = Rate(model, network, forward.space.names)
    problem = EventProblem(forward, Exposer(rate, history, network), request.seed, workers)
    remarks.notes[:0] = table.notes()
    remarks.warnings.extend(table.warnings())
    _describe_people(history, rate, remarks)
    return PosedEvents(forward, problem, network, classes, table.people.source, remarks)


def _unused(model: Model, request: Request) -> list[str]:
    """Refuses the options that would change the model, and names those that do nothing."""
    drifting = [name for name, p in with_drift(model.parameters, request.drift).items() if p.drift]
    if drifting or request.process_noise:
        what = f"the drift of {listing(drifting)}" if drifting else "process noise"
        fix = "Add --drift none" if drifting else "Leave it out"
        raise PeerfieldError(
            f"the likelihood event-times cannot hold {what}. {fix}, and write any change over time "
            "into the rate with `t`."
        )
    given = {
        "--noise": request.noise is not None,
        "--observe": bool(request.observe),
        "--units": request.units is not None,
        "--sample-size": request.sample_size is not None,
        "--hold-out": request.hold_out != 0,
        "--filter": request.filter is not None,
    }
    unused = [f"The likelihood event-times does not use {flag}." for flag in given if given[flag]]
    if request.level not in ("ode", *_LEVELS_OF_AGENTS):
        unused.append("The likelihood event-times is that of the agents, so --level is not used.")
    return unused


def _read(
    source: AdoptionSource, request: Request, status: str | None, remarks: Remarks
) -> tuple[AdoptionTable, Network | None]:
    spec = request.network
    parts: list[object] = list(spec.values()) if isinstance(spec, Mapping) else [spec]
    if isinstance(spec, Plan):
        parts = list(spec.recipes.values())
    texts = [part for part in parts if isinstance(part, str) and part != "mixed"]
    recipes = list(filter(is_a_recipe, texts))
    if recipes:
        remarks.warnings.append(
            f"The ties of {listing(recipes)} are generated. Unless the data were simulated on "
            "those very ones, they say nothing of who saw whom."
        )
    if recipes and not population.has_own_people(spec):
        table = AdoptionTable(source, (), status)
        size = len(table.picked_lines) if request.agents is None else request.agents
        network = population.network(spec, size, seed=request.seed)
    else:
        network = population.network(spec, seed=request.seed)
        table = AdoptionTable(source, set(labels_of(network)) if network else (), status)
    if request.agents is None and not (network and population.has_own_people(spec)):
        check_who_is_at_risk(table, remarks.warnings)
    return table, network


def _on_the_clock(model: Model, network: Network, table: AdoptionTable) -> Network:
    """Dated contacts and dated adoptions would each count from their own first date."""
    placed = on_the_clock_of(model, network)
    unplaced = [part for part in timed_parts(placed).values() if part.clock == "from first date"]
    if unplaced and table.first_date:
        raise PeerfieldError(
            "both the contacts and the adoptions have dates, and the model does not say when it "
            f"starts. {how_to_date(model, table.first_date)}"
        )
    return placed


def _attributes_of(model: Model) -> set[str]:
    process = model.process
    others = [subgroup.condition for subgroup in process.subgroups]
    others += [lever.score for lever in model.interventions.levers if lever.score]
    return {*process.attributes, *(leaf.value for leaf in leaves(others, "attribute"))}


def _lacking_attributes(model: Model, table: AdoptionTable, network: Network) -> list[str]:
    """A warning for each that the rate uses, and that only the model gives."""
    process = model.process
    parts = [move.rate for move in process.moves]
    parts += [part for wait in process.waits.values() for part in (wait.shape, wait.scale)]
    warnings = []
    for leaf in leaves(parts, "attribute"):
        name = leaf.value
        if name in process.attributes and name not in network.attributes:
            alike = table.column_like(name)
            fix = f"If '{alike}' is meant, head it {name}." if alike not in (None, name) else ""
            warnings.append(
                f"The rate uses {name}, which no column gives, so everyone has the model's own "
                f"value. {fix or 'Add a column of numbers with that name.'}"
            )
    return warnings


def _with_what_is_seen(model: Model, network: Network, request: Request, remarks: Remarks) -> Model:
    """It starts from the data's first adopters, and only parameters of its rate have priors."""
    priors = {name: p for name, p in (request.priors or {}).items() if name not in model.states}
    parameters = with_priors(with_drift(model.parameters, ()), priors, request.estimate)
    started = population.starting_from(with_values_quietly(model, parameters), network)
    seen = {leaf.value for leaf in leaves(rate_expressions(started, network), "parameter")}
    wanted = [name for name, parameter in parameters.items() if parameter.prior]
    unseen = [name for name in wanted if name not in seen]
    if wanted and unseen == wanted:
        raise PeerfieldError(
            f"the likelihood of event times does not depend on {listing(unseen)}, and no parameter "
            'of the rate has a prior. Give one, as in --prior "q=uniform(0, 1)".'
        )
    states = [name for name in request.priors or () if name in model.states]
    if unseen or states:
        remarks.warnings.append(
            f"The likelihood cannot see {listing(unseen + states)}, which is not estimated. It "
            "depends only on the rate, and the data say who had adopted by the start."
        )
    held = {name: replace(started.parameters[name], prior=None) for name in unseen}
    return with_values_quietly(started, held)


def _describe_people(history: History, rate: Rate, remarks: Remarks) -> None:
    first = int((history.first_adopters & history.counted).sum())
    events = int(history.events.sum())
    counted = int(history.counted.sum())
    remarks.notes.append(
        f"Of {counted:,} people, {first:,} had adopted by the start at {history.start:g}, "
        f"{events:,} adopt by {history.end:g}, and {counted - first - events:,} are censored."
    )
    if others := len(history.counted) - counted:
        remarks.notes.append(
            f"The {others:,} people of the network whom --where leaves out count as contacts, and "
            "in shares and forecasts, but their own adoptions are not fitted."
        )
    lost = int((np.isinf(history.adopted) & (history.observed_until < history.end)).sum())
    if lost and rate.looks_at_others:
        remarks.warnings.append(
            f"{lost:,} people were not observed to the end, and the others' rates take them never "
            "to adopt. If they did, exposures are too low."
        )
