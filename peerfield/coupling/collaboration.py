"""Collaboration: black boxes with their own clocks, which exchange values and people."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from peerfield.coupling.member import Member, formula_of, positive_time, stretches
from peerfield.coupling.ports import Link, Migration, Unit, check_convertible, convert
from peerfield.coupling.rounding import round_fairly
from peerfield.model.level import BaseLevel, blueprint_of
from peerfield.model.protocols import People, Scale
from peerfield.support import seeds
from peerfield.support.errors import PeerfieldError, unknown

EXCHANGES = ("parallel", "sequential")
IN_TRANSIT = "in_transit"
_OWN_UNITS = {"size": "persons", "share": "share", "other": "value"}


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
        first = next(iter(levels.values()))
        self.time_unit = time_unit or str(getattr(first, "time_unit", ""))
        self.start = (
            getattr(first, "start", 0.0)
            if self.time_unit == getattr(first, "time_unit", "")
            else 0.0
        )
        self._every, self._parallel = positive_time("every", every), exchange == EXCHANGES[0]
        self._members = {
            name: Member(
                name,
                blueprint_of(level)() if hasattr(level, "advance") else level,
                self.time_unit,
                self.start,
            )
            for name, level in levels.items()
        }
        variables: dict[str, Scale] = {}
        parameters: dict[str, Any] = {}
        self._owner: dict[str, tuple[Member, str]] = {}
        for name, member in self._members.items():
            member.level.reset(0)
            variables |= {
                f"{name}.{key}": scale
                for key, scale in {**member.level.variables, "total": "size"}.items()
            }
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
        self.random = any(
            getattr(member.level, "random", True) for member in self._members.values()
        )
        self.reset()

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
        self._wires = []
        for link in self._links:
            if link.target not in inputs:
                raise PeerfieldError(unknown("input", link.target, inputs))
            if targets.count(link.target) > 1:
                raise PeerfieldError(
                    f"two links feed {link.target}. Join their sources in one expression."
                )
            plain = isinstance(link.source, str) and link.source in self.variables
            wanted = units.get(link.target)
            sent = (
                units.get(link.source, Unit(_OWN_UNITS[self.variables[link.source]], None))
                if plain
                else wanted
            )
            if sent and wanted:
                check_convertible(link.source, sent, link.target, wanted)
            source = link.source if plain else None
            read = (
                (lambda values, source=source: values[source])
                if plain
                else formula_of(link.source, self.variables)
            )
            self._wires.append((link, read, (sent, wanted) if plain and sent and wanted else None))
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
        return self._members[name].level

    def _of(self, member: Member, values: Mapping[str, float]) -> dict[str, float]:
        return {
            self._owner[name][1]: value
            for name, value in values.items()
            if self._owner[name][0] is member
        }

    def _reset(self, seed: int) -> None:
        self._rng = seeds.generator(seed, "collaboration")
        for (
            name,
            member,
        ) in (
            self._members.items()
        ):  # By name, so that swapping one leaves the others' chance alone.
            with member.blamed(self.start) as level:
                level.reset(
                    int(seeds.spawn(seed, f"member {name}", 1)[0]), self._of(member, self.given)
                )
        self._travelling: list[tuple[float, str, People]] = []
        self._sent: list[tuple[list[float], list[float]]] = [([], []) for _ in self._links]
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
        """A delayed link gives what was sent that long ago, and at first what was sent at
        the start.
        """
        received = {}
        for (link, read, units), (times, sent) in zip(self._wires, self._sent, strict=True):
            if self._owner[link.target][0] is member:
                value = float(read(values))
                if units:
                    total = values[f"{self._owner[link.source][0].name}.total"]
                    value = convert(
                        value, *units, total, getattr(member.level, "persons_per_unit", 1.0)
                    )
                if link.delay:
                    times.append(values["t"])
                    sent.append(value)
                    value = float(np.interp(values["t"] - link.delay, times, sent))
                    del (
                        times[: -math.ceil(link.delay / self._every) - 2],
                        sent[: -math.ceil(link.delay / self._every) - 2],
                    )
                received[self._owner[link.target][1]] = value
        return received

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
