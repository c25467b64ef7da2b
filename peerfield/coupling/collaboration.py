"""Collaboration: black boxes with their own clocks, which exchange values and people."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from peerfield.core.budget import Budget
from peerfield.core.foreign import as_given, blueprint_of
from peerfield.core.level import BaseLevel
from peerfield.core.protocols import People
from peerfield.coupling.member import (
    Member,
    formula_of,
    positive_time,
    stretches,
    warn_of_own_budgets,
)
from peerfield.coupling.ports import Link, Migration, Unit
from peerfield.coupling.rounding import round_fairly
from peerfield.coupling.wire import Wire
from peerfield.expressions.kinds import Kind
from peerfield.support import seeds
from peerfield.support.errors import PeerfieldError, unknown

EXCHANGES = ("parallel", "sequential")
IN_TRANSIT = "in_transit"


class Collaboration(BaseLevel):
    """Each level's variables are its outputs and its parameters its inputs, named "level.name".

    `ports` gives units, such as {"old.pressure": "share"}; an input named there must be linked.
    Values are exchanged `every` so often, in `time_unit` (by default the first level's). In
    `parallel` all levels read before any moves on; in `sequential` each sees what those before it
    did.
    """

    def __init__(
        self,
        levels: Mapping[str, Any],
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
        self._every, self._parallel = positive_time("every", every), exchange == EXCHANGES[0]
        self._members = {
            name: Member(name, level, self.time_unit, self.start) for name, level in made.items()
        }
        variables: dict[str, Kind] = {}
        parameters: dict[str, Any] = {}
        self._owner: dict[str, tuple[Member, str]] = {}
        for name, member in self._members.items():
            member.level.reset(0)
            kinds: dict[str, Kind] = {**member.level.variables, "total": "size"}
            variables |= {f"{name}.{key}": kind for key, kind in kinds.items()}
            parameters |= {
                f"{name}.{key}": parameter for key, parameter in member.level.parameters.items()
            }
            self._owner |= {
                f"{name}.{key}": (member, key)
                for key in (*member.level.variables, *member.level.parameters, "total")
            }
        self._links = [link for link in links if isinstance(link, Link)]
        self._migrations = [link for link in links if isinstance(link, Migration)]
        self.variables = variables | (
            {IN_TRANSIT: "size"} if any(move.delay for move in self._migrations) else {}
        )
        self._connect(parameters, ports or {})
        self.parameters = {
            name: p
            for name, p in parameters.items()
            if name not in {link.target for link in self._links}
        }
        self.whole_people = all(member.level.whole_people for member in self._members.values())
        self.random = any(level.random for level in made.values())
        self.has_budget = any(level.has_budget for level in made.values())
        self.notes = list(dict.fromkeys(note for level in made.values() for note in level.notes))
        self._not_people = self._members_without_people()
        for member in self._not_people:
            self.variables |= {
                f"{member.name}.{key}": "other" for key in (*member.level.counts(), "total")
            }
            self.notes.append(
                f"What {member.name} holds is not counted as people, since none migrate to it or "
                "from it. If it is, give its FunctionLevel `kinds`."
            )
        self.reset()

    def _members_without_people(self) -> list[Member]:
        """Of those that do not say what they count: the ones that nothing shows to hold people."""
        members = list(self._members.values())
        shown = [member for member in members if member.level.surely_people]
        if not shown:
            return []
        states = {state for member in shown for state in member.level.counts()}
        shown += [
            self._owner[end][0] for move in self._migrations for end in (move.source, move.target)
        ]
        shown += [sender for wire in self._wires if wire.needs_people for sender in wire.senders]
        return [m for m in members if m not in shown and states.isdisjoint(m.level.counts())]

    @property
    def population(self) -> float:
        apart = sum(member.level.population for member in self._not_people)
        return sum(self.counts().values()) - apart

    def _skip_to(self, time: float, memory: Mapping[str, Any]) -> None:
        for member in self._members.values():
            member.skip_to(time)

    def pay_from(self, budget: Budget) -> None:
        warn_of_own_budgets(self._members.values())

    def _connect(self, inputs: Mapping[str, Any], ports: Mapping[str, str]) -> None:
        """Check every link, and note its formula and the units at both its ends."""
        targets, units = (
            [link.target for link in self._links],
            {port: Unit.of(text, port) for port, text in ports.items()},
        )
        for port in ports:
            if port not in self._owner:
                raise PeerfieldError(unknown("port", port, self._owner))
            if port not in self.variables and port not in targets:
                raise PeerfieldError(
                    f"the input {port} is not connected. Add a Link to it, or take it out of "
                    "`ports`."
                )
        as_read: dict[str, Kind] = {
            name: "persons" if kind == "size" else kind for name, kind in self.variables.items()
        }
        self._wires = []
        for link in self._links:
            if link.target not in inputs:
                raise PeerfieldError(unknown("input", link.target, inputs))
            if targets.count(link.target) > 1:
                raise PeerfieldError(
                    f"two links feed {link.target}. Join their sources in one expression."
                )
            self._wires.append(Wire(link, as_read, units, self._owner))
        states = [
            f"{name}.{state}"
            for name, member in self._members.items()
            for state in member.level.counts()
        ]
        for move in self._migrations:
            for end in (move.source, move.target):
                if end not in states:
                    raise PeerfieldError(unknown("state", end, states))
        self._rates = [formula_of(move.rate, self.variables) for move in self._migrations]
        if not all(
            0 <= delay < math.inf
            for delay in [x.delay for x in self._links] + [x.delay for x in self._migrations]
        ):
            raise PeerfieldError("a delay must be zero or more, and finite.")

    def __getitem__(self, name: str) -> Any:
        """The running level of this name."""
        if name not in self._members:
            raise PeerfieldError(unknown("level", name, self._members))
        return as_given(self._members[name].level)

    def _of(self, member: Member, values: Mapping[str, float]) -> dict[str, float]:
        return {
            self._owner[name][1]: value
            for name, value in values.items()
            if self._owner[name][0] is member
        }

    def _reset(self, seed: int) -> None:
        self._rng = seeds.generator(seed, "collaboration")
        # By name, so that swapping one leaves the others' chance alone.
        for name, member in self._members.items():
            with member.blamed(self.start) as level:
                level.reset(
                    int(seeds.spawn(seed, f"member {name}", 1)[0]), self._of(member, self.given)
                )
        self._travelling: list[tuple[float, str, People]] = []
        for wire in self._wires:
            wire.forget()
        self._exchange_due = True

    def _inputs_changed(self, values: Mapping[str, float]) -> None:
        for member in self._members.values():
            member.level.set_inputs(self._of(member, values))

    def _advance(self, until: float) -> None:
        for since, reached, complete in stretches(self.time, until, self.start, self._every):
            values = {**self.observe(), "t": since} if self._exchange_due else None
            for name, member in self._members.items():
                member.advance(since, reached, self._receive(member, values) if values else {})
                if values and not self._parallel:
                    values |= {f"{name}.{key}": value for key, value in member.in_persons().items()}
            self.time, self._exchange_due = reached, complete
            if complete and self._migrations:
                self._migrate({**self.observe(), "t": reached})

    def _receive(self, member: Member, values: Mapping[str, float]) -> dict[str, float]:
        wires = [wire for wire in self._wires if wire.receiver is member]
        return {wire.input: wire.receive(values, self._every) for wire in wires}

    def _migrate(self, values: Mapping[str, float]) -> None:
        for move, rate_of in zip(self._migrations, self._rates, strict=True):
            rate, (member, state) = rate_of(values), self._owner[move.source]
            if not 0 <= rate < math.inf:
                raise PeerfieldError(
                    f"the rate from {move.source} to {move.target} is {rate:g} at time "
                    f"{self.time:g}. It must be zero or more, and finite."
                )
            # Of those who were there before anyone moved, so that nobody moves twice.
            present, chance = (
                min(values[move.source], member.level.counts()[state]),
                -math.expm1(-rate * self._every),
            )
            persons = (
                self._rng.binomial(int(present), chance)
                if member.level.whole_people
                else present * chance
            )
            self._travelling.append(
                (self.time + move.delay, move.target, self._take(move.source, persons, move.target))
            )
        for arrival, target, people in self._travelling:
            if arrival <= self.time + 1e-7 * self._every:
                self._give(target, people)
        self._travelling = [
            trip for trip in self._travelling if trip[0] > self.time + 1e-7 * self._every
        ]

    def _take(self, source: str, persons: float, target: str) -> People:
        """Whole persons if either end needs them, rounded without bias."""
        member, state = self._owner[source]
        with member.blamed(self.time) as level:
            if level.whole_people or self._owner[target][0].level.whole_people:
                persons = min(
                    float(round_fairly([persons], self._rng)[0]),
                    math.floor(level.counts()[state] + 1e-9),
                )
            people: People = level.remove({state: persons})
        return people

    def _give(self, target: str, people: People) -> None:
        member, state = self._owner[target]
        with member.blamed(self.time) as level:
            level.add(
                People(
                    {state: people.total},
                    {state: [record for own in people.traits.values() for record in own]},
                )
            )

    def counts(self) -> dict[str, float]:
        counts = {
            f"{name}.{state}": n
            for name, member in self._members.items()
            for state, n in member.level.counts().items()
        }
        return counts | (
            {IN_TRANSIT: sum(people.total for *_, people in self._travelling)}
            if IN_TRANSIT in self.variables
            else {}
        )

    def observe(self) -> dict[str, float]:
        values = self.counts()
        for name, member in self._members.items():
            with member.blamed(self.time):
                values |= {f"{name}.{key}": value for key, value in member.in_persons().items()}
        return {name: values[name] for name in self.variables}

    def _checked_counts(self, counts: Mapping[str, float], taking: bool) -> dict[str, float]:
        if IN_TRANSIT in counts:
            raise PeerfieldError("people in transit cannot be added, taken or moved.")
        return super()._checked_counts(counts, taking)

    def _add(self, people: People) -> None:
        for state, persons in people.counts.items():
            self._give(state, People({state: persons}, {state: people.traits.get(state, [])}))

    def _remove(self, counts: Mapping[str, float]) -> People:
        taken = {state: self._take(state, persons, state) for state, persons in counts.items()}
        traits = {
            state: [record for own in people.traits.values() for record in own]
            for state, people in taken.items()
        }
        return People({state: people.total for state, people in taken.items()}, traits)

    def _move(self, source: str, target: str, persons: float) -> None:
        (member, old), (other, new) = self._owner[source], self._owner[target]
        if member is not other:
            self._give(target, self._take(source, persons, target))
            return
        member.level.move(
            old,
            new,
            float(round_fairly([persons], self._rng)[0]) if member.level.whole_people else persons,
        )
