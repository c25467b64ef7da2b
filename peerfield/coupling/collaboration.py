"""Collaboration: black boxes with their own clocks, which exchange values and people."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

from peerfield.core.budget import Budget
from peerfield.core.foreign import as_given, blueprint_of
from peerfield.core.level import BaseLevel
from peerfield.core.protocols import Level, People
from peerfield.coupling.links import ConnectedLink, Link
from peerfield.coupling.migration import Migration, MigrationFlows, give_people, take_people
from peerfield.coupling.ports import Port, Unit
from peerfield.coupling.rounding import round_one_fairly
from peerfield.coupling.submodel import (
    LevelOrMaker,
    Submodel,
    notes_of,
    trait_records,
    warn_of_own_budgets,
)
from peerfield.coupling.time_grid import intervals, positive_time
from peerfield.expressions.kinds import Kind
from peerfield.model.schema import Parameter
from peerfield.support import seeds
from peerfield.support.errors import PeerfieldError, unknown

EXCHANGES = ("parallel", "sequential")
IN_TRANSIT = "in_transit"

Value = TypeVar("Value")


class Collaboration(BaseLevel):
    """Different models, each with its own states and clock, that exchange values and people.

    Each level's variables are its outputs, and its parameters its inputs. Both are named
    "level.name", and sizes are in persons. `system["level"]` is the running level of that name.

    Parameters
    ----------
    levels : dict of Level
        By name. Each may also be a function that makes a Level.
    links : sequence of Link or Migration
        What passes between them.
    every : float
        The time between exchanges, in `time_unit`. The error is of first order in it.
    ports : dict of str, optional
        Units for inputs and outputs, such as `{"old.pressure": "share"}`. A unit is "persons",
        "share", "size", "time" or "value", perhaps followed by "per day" or the like. An input
        that is named here must be linked. With no unit, sizes arrive as persons.
    exchange : {"parallel", "sequential"}
        In "parallel", all levels read before any moves on. In "sequential", each sees what those
        before it did.
    time_unit : str, optional
        That of the system's clock. By default the first level's, and then the clock has that
        level's start too; otherwise it starts at 0.

    Examples
    --------
    >>> def buzz(t, y, p):
    ...     return {"posts": p["cases"]}
    >>> media = pf.FunctionLevel(
    ...     buzz, {"posts": 0}, {"cases": 0}, time_unit="day", kinds={"posts": "number"}
    ... )
    >>> levels = {"town": pf.level("sir", agents=1000), "media": media}
    >>> system = pf.Collaboration(levels, [pf.Link("town.I", "media.cases")], every=1)
    >>> system.advance(1)
    >>> round(system.observe()["media.posts"], 1)
    20.0
    """

    def __init__(
        self,
        levels: Mapping[str, LevelOrMaker],
        links: Sequence[Link | Migration] = (),
        *,
        every: float,
        ports: Mapping[str, str] | None = None,
        exchange: str = "parallel",
        time_unit: str | None = None,
    ) -> None:
        if exchange not in EXCHANGES:
            raise PeerfieldError(unknown("exchange", exchange, EXCHANGES))
        if not levels:
            raise PeerfieldError("a Collaboration needs levels.")
        made = {name: blueprint_of(level, name)() for name, level in levels.items()}
        first = next(iter(made.values()))
        self.time_unit = time_unit or first.time_unit
        self.start = first.start if self.time_unit == first.time_unit else 0.0
        self._every = positive_time("every", every)
        self._sequential = exchange == "sequential"
        self._submodels = {
            name: Submodel(name, level, self.time_unit, self.start) for name, level in made.items()
        }
        outputs, inputs = self._name_ports()

        value_links = [link for link in links if isinstance(link, Link)]
        self._migrations = [link for link in links if isinstance(link, Migration)]
        if any(migration.delay for migration in self._migrations):
            outputs[IN_TRANSIT] = "size"
        self.variables = outputs
        self._links = self._connect_links(value_links, inputs, ports or {})
        self._flows = self._connect_migrations()
        delays = [link.delay for link in value_links] + [move.delay for move in self._migrations]
        if not all(0 <= delay < math.inf for delay in delays):
            raise PeerfieldError("a delay must be zero or more, and finite.")

        linked = {link.target for link in value_links}
        self.parameters = {name: inputs[name] for name in inputs if name not in linked}
        self.whole_people = all(level.whole_people for level in made.values())
        self.random = any(level.random for level in made.values())
        self.has_budget = any(level.has_budget for level in made.values())
        notes = notes_of(made.values())
        self._without_people = self._submodels_without_people()
        for submodel in self._without_people:
            sizes = (*submodel.level.counts(), "total")
            outputs.update({f"{submodel.name}.{size}": "other" for size in sizes})
            notes.append(
                f"What {submodel.name} holds is not counted as people, since none migrate to it or "
                "from it. If it is, give its FunctionLevel `kinds`."
            )
        self.notes = notes
        self.reset()

    def _name_ports(self) -> tuple[dict[str, Kind], dict[str, Parameter]]:
        """Fill `_ports`, and return the outputs and the inputs by their full names."""
        self._ports: dict[str, Port] = {}
        outputs: dict[str, Kind] = {}
        inputs: dict[str, Parameter] = {}
        for submodel in self._submodels.values():
            level = submodel.level
            level.reset(0)
            kinds: dict[str, Kind] = {**level.variables, "total": "size"}
            outputs |= _with_full_names(submodel, kinds)
            inputs |= _with_full_names(submodel, level.parameters)
            for name in (*level.variables, *level.parameters, "total"):
                self._ports[f"{submodel.name}.{name}"] = Port(submodel, name)
        return outputs, inputs

    def _connect_links(
        self, links: Sequence[Link], inputs: Mapping[str, Parameter], declared: Mapping[str, str]
    ) -> list[ConnectedLink]:
        """Check every link, and the units that are `declared` for ports."""
        targets = [link.target for link in links]
        units = {port: Unit.parse(text, port) for port, text in declared.items()}
        for port in declared:
            if port not in self._ports:
                raise PeerfieldError(unknown("port", port, self._ports))
            if port not in self.variables and port not in targets:
                raise PeerfieldError(
                    f"the input {port} is not connected. Add a Link to it, or take it out of "
                    "`ports`."
                )
        kinds_as_read: dict[str, Kind] = {
            name: "persons" if kind == "size" else kind for name, kind in self.variables.items()
        }
        connected = []
        for link in links:
            if link.target not in inputs:
                raise PeerfieldError(unknown("input", link.target, inputs))
            if targets.count(link.target) > 1:
                raise PeerfieldError(
                    f"two links feed {link.target}. Join their sources in one expression."
                )
            connected.append(ConnectedLink(link, kinds_as_read, units, self._ports))
        return connected

    def _connect_migrations(self) -> MigrationFlows:
        states = self._counts_in_levels()
        for state in self._migration_ends():
            if state not in states:
                raise PeerfieldError(unknown("state", state, states))
        return MigrationFlows(self._migrations, self._ports, self.variables, self._every)

    def _migration_ends(self) -> list[str]:
        return [end for move in self._migrations for end in (move.source, move.target)]

    def _submodels_without_people(self) -> list[Submodel]:
        """Of those that do not say what they count: the ones that nothing shows to hold people."""
        submodels = self._submodels.values()
        with_people = [submodel for submodel in submodels if submodel.level.surely_people]
        if not with_people:
            return []
        states = {state for submodel in with_people for state in submodel.level.counts()}
        with_people += [self._ports[end].submodel for end in self._migration_ends()]
        for link in self._links:
            if link.needs_people:
                with_people += link.senders
        others = [submodel for submodel in submodels if submodel not in with_people]
        return [submodel for submodel in others if states.isdisjoint(submodel.level.counts())]

    def __getitem__(self, name: str) -> Level:
        """The running level of this name."""
        if name not in self._submodels:
            raise PeerfieldError(unknown("level", name, self._submodels))
        level: Level = as_given(self._submodels[name].level)
        return level

    @property
    def population(self) -> float:
        """The persons in all the levels that hold people, and those in transit."""
        not_people = sum(submodel.level.population for submodel in self._without_people)
        return sum(self.counts().values()) - not_people

    def pay_from(self, budget: Budget) -> None:
        warn_of_own_budgets(self._submodels.values())

    def counts(self) -> dict[str, float]:
        counts = self._counts_in_levels()
        if IN_TRANSIT in self.variables:
            counts[IN_TRANSIT] = self._flows.in_transit
        return counts

    def _counts_in_levels(self) -> dict[str, float]:
        counts: dict[str, float] = {}
        for submodel in self._submodels.values():
            counts |= _with_full_names(submodel, submodel.level.counts())
        return counts

    def observe(self) -> dict[str, float]:
        values = self.counts()
        for submodel in self._submodels.values():
            with submodel.naming_errors(self.time):
                values |= _with_full_names(submodel, submodel.in_persons())
        return {name: values[name] for name in self.variables}

    def _inputs_for(self, submodel: Submodel, values: Mapping[str, float]) -> dict[str, float]:
        """Those of the values that are this level's, by its own names."""
        own = [name for name in values if self._ports[name].submodel is submodel]
        return {self._ports[name].name: values[name] for name in own}

    def _reset(self, seed: int) -> None:
        self._rng = seeds.generator(seed, "collaboration")
        for name, submodel in self._submodels.items():
            with submodel.naming_errors(self.start) as level:
                # By name, so that swapping one leaves the others' chance alone.
                own_seed = int(seeds.spawn(seed, f"member {name}", 1)[0])
                level.reset(own_seed, self._inputs_for(submodel, self.given))
        self._flows.reset()
        for link in self._links:
            link.reset()
        self._exchange_due = True

    def _inputs_changed(self, values: Mapping[str, float]) -> None:
        for submodel in self._submodels.values():
            submodel.level.set_inputs(self._inputs_for(submodel, values))

    def _skip_to(self, time: float, memory: Mapping[str, Any]) -> None:
        for submodel in self._submodels.values():
            submodel.skip_to(time)

    def _advance(self, until: float) -> None:
        for begin, end, ends_on_grid in intervals(self.time, until, self.start, self._every):
            if self._exchange_due:
                self._exchange_and_advance(begin, end)
            else:
                for submodel in self._submodels.values():
                    submodel.advance(begin, end, {})
            self.time = end
            self._exchange_due = ends_on_grid
            if ends_on_grid and self._migrations:
                self._flows.exchange(end, {**self.observe(), "t": end}, self._rng)

    def _exchange_and_advance(self, begin: float, end: float) -> None:
        outputs = {**self.observe(), "t": begin}
        for submodel in self._submodels.values():
            incoming = [link for link in self._links if link.target.submodel is submodel]
            inputs = {link.target.name: link.transmit(outputs, self._every) for link in incoming}
            submodel.advance(begin, end, inputs)
            if self._sequential:
                outputs |= _with_full_names(submodel, submodel.in_persons())

    def _checked_counts(self, counts: Mapping[str, float], taking: bool) -> dict[str, float]:
        if IN_TRANSIT in counts:
            raise PeerfieldError("people in transit cannot be added, taken or moved.")
        return super()._checked_counts(counts, taking)

    def _add(self, people: People) -> None:
        for state, persons in people.counts.items():
            in_state = People({state: persons}, {state: people.traits.get(state, [])})
            give_people(self._ports[state], in_state, self.time)

    def _remove(self, counts: Mapping[str, float]) -> People:
        removed = People({})
        for state, persons in counts.items():
            port = self._ports[state]
            people = take_people(port, persons, port, self.time, self._rng)
            removed.counts[state] = people.total
            removed.traits[state] = trait_records(people)
        return removed

    def _move(self, source: str, target: str, persons: float) -> None:
        old = self._ports[source]
        new = self._ports[target]
        if old.submodel is not new.submodel:
            people = take_people(old, persons, new, self.time, self._rng)
            give_people(new, people, self.time)
            return
        level = old.submodel.level
        if level.whole_people:
            persons = round_one_fairly(persons, self._rng)
        level.move(old.name, new.name, persons)


def _with_full_names(submodel: Submodel, values: Mapping[str, Value]) -> dict[str, Value]:
    return {f"{submodel.name}.{name}": value for name, value in values.items()}
