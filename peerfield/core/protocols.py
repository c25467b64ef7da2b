"""The two protocols that carry everything: a Simulator is calibrated, a Level is steered."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol, runtime_checkable

from peerfield.expressions.kinds import Kind
from peerfield.model.schema import Parameter
from peerfield.support.arrays import Floats, Integers


@dataclass
class Batch:
    """Trajectories for many parameter rows. Each array has a row for each, and a column a time."""

    values: dict[str, Floats]
    total: Floats | None = None
    """The whole population, in the units of the sizes."""
    failures: dict[int, str] = field(default_factory=dict)
    """Why a row could not be run. Such a row holds NaN."""
    switches: dict[int, list[tuple[float, str, str]]] = field(default_factory=dict)
    """For each row of a Zoom: the time, the level left and the level entered."""


@runtime_checkable
class Simulator(Protocol):
    """Parameter rows and seeds in, a batch of trajectories out.

    `variables` gives each output's kind: "size", "share" or "number". It may also have `start`,
    `time_unit`, `costly`, `releases_gil`, `model`, `network` and `notes`.
    """

    @property
    def parameters(self) -> Mapping[str, Parameter]: ...

    @property
    def variables(self) -> Mapping[str, Kind]: ...

    @property
    def random(self) -> bool:
        """Whether the seed matters."""

    def simulate(self, rows: Mapping[str, Floats], times: Floats, seeds: Integers) -> Batch:
        """One trajectory for each seed, at rising `times`.

        `rows` has an array as long as `seeds` for each parameter that is not at its own value.
        A trajectory depends on its own row and seed only, never on the rest of the batch.
        """


@dataclass
class People:
    """People on their way from one level to another."""

    counts: dict[str, float]
    """Persons in each state."""
    traits: dict[str, list[dict[str, Any]]] = field(default_factory=dict)
    """For each state, a record of attributes for each person; from equations, a sample of them."""

    @property
    def total(self) -> float:
        return sum(self.counts.values())


@runtime_checkable
class Level(Protocol):
    """A running model. Subclassing `BaseLevel` is the short way to write one.

    It may also have `random`, `persons_per_unit`, and what a `Simulator` may have. A Zoom sets
    its `time` when it takes over.
    """

    time_unit: str
    time: float
    whole_people: bool
    """Whether it can hold only whole persons."""

    @property
    def parameters(self) -> Mapping[str, Parameter]:
        """The inputs that it takes, with their own values."""

    @property
    def variables(self) -> Mapping[str, Kind]: ...

    def reset(self, seed: int = 0, values: Mapping[str, float] | None = None) -> None:
        """Go back to the start, with these parameter values in place of its own."""

    def advance(self, until: float) -> None: ...

    def counts(self) -> dict[str, float]:
        """Persons in each state."""

    def observe(self) -> dict[str, float]:
        """Every variable, with sizes in the level's own units."""

    def set_inputs(self, values: Mapping[str, float]) -> None:
        """Change parameters from now on."""

    def add(self, people: People) -> None: ...

    def remove(self, counts: Mapping[str, float]) -> People:
        """Take out so many random persons from each state."""

    def move(self, source: str, target: str, persons: float) -> None:
        """Change the state of random persons, who keep their attributes and ties."""
