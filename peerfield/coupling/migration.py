"""People who move between the levels of a Collaboration."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from peerfield.core.protocols import People
from peerfield.coupling.formulas import Formula, formula_of
from peerfield.coupling.ports import Port
from peerfield.coupling.rounding import round_one_fairly
from peerfield.coupling.submodel import in_one_state
from peerfield.coupling.time_grid import STEP_ROUNDING
from peerfield.support.errors import PeerfieldError

_COUNT_ROUNDING = 1e-9  # Equations that hold this little under a whole person can give one.


@dataclass(frozen=True)
class Migration:
    """In a `Collaboration`, moves people from a state of one level to one of another.

    They move at each exchange, and keep their attributes.

    Parameters
    ----------
    source : str
        The state that they leave, such as "young.S".
    target : str
        The state that they enter, such as "old.S".
    rate : float, str or callable
        For each person, in the system's time unit. It may be an expression or a function, as the
        source of a `Link` may.
    delay : float
        How long the journey takes. Meanwhile they are counted in the variable `in_transit`.

    Examples
    --------
    >>> town = pf.FunctionLevel(lambda t, y, p: {"N": 0}, {"N": 100}, time_unit="year")
    >>> moving = pf.Migration("a.N", "b.N", rate=0.1)
    >>> towns = pf.Collaboration({"a": town, "b": town}, [moving], every=1)
    >>> towns.advance(1)
    >>> round(towns.counts()["b.N"], 1)
    109.5
    """

    source: str
    target: str
    rate: str | float | Formula
    delay: float = 0.0


class _Journey(NamedTuple):
    arrival: float
    target: Port
    people: People


class MigrationFlows:
    """A Collaboration's migrations, with the people who are on their way."""

    def __init__(
        self,
        migrations: Sequence[Migration],
        ports: Mapping[str, Port],
        outputs: Collection[str],
        every: float,
    ) -> None:
        self._migrations = migrations
        self._rates = [formula_of(migration.rate, outputs) for migration in migrations]
        self._ports = ports
        self._every = every
        self._journeys: list[_Journey] = []

    def reset(self) -> None:
        self._journeys = []

    @property
    def in_transit(self) -> float:
        return sum(journey.people.total for journey in self._journeys)

    def exchange(self, time: float, outputs: dict[str, float], rng: np.random.Generator) -> None:
        """Send off those who left in the interval that ends now, and let in those who are due."""
        for migration, rate_of in zip(self._migrations, self._rates, strict=True):
            rate = rate_of(outputs)
            if not 0 <= rate < math.inf:
                raise PeerfieldError(
                    f"the rate from {migration.source} to {migration.target} is {rate:g} at time "
                    f"{time:g}. It must be zero or more, and finite."
                )
            source = self._ports[migration.source]
            target = self._ports[migration.target]
            level = source.submodel.level
            # Of those who were there before anyone moved, so that nobody moves twice.
            present = min(outputs[migration.source], level.counts()[source.name])
            chance = -math.expm1(-rate * self._every)
            leaving = rng.binomial(int(present), chance) if level.whole_people else present * chance
            people = take_people(source, leaving, target, time, rng)
            self._journeys.append(_Journey(time + migration.delay, target, people))

        due_by = time + STEP_ROUNDING * self._every
        for journey in self._journeys:
            if journey.arrival <= due_by:
                give_people(journey.target, journey.people, time)
        self._journeys = [journey for journey in self._journeys if journey.arrival > due_by]


def take_people(
    source: Port, persons: float, target: Port, time: float, rng: np.random.Generator
) -> People:
    """Take people out of a state: whole persons if either end needs them, rounded without bias."""
    with source.submodel.naming_errors(time) as level:
        if level.whole_people or target.submodel.level.whole_people:
            rounded = round_one_fairly(persons, rng)
            persons = min(rounded, math.floor(level.counts()[source.name] + _COUNT_ROUNDING))
        return level.remove({source.name: persons})


def give_people(target: Port, people: People, time: float) -> None:
    with target.submodel.naming_errors(time) as level:
        level.add(in_one_state(people, target.name))
