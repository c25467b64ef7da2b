"""The two protocols that carry everything: a Simulator is calibrated, a Level is steered."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol, runtime_checkable

from peerfield.core.event_log import Events
from peerfield.expressions.kinds import Kind
from peerfield.model.schema import Parameter
from peerfield.support.arrays import Floats, Integers

Switches = list[tuple[float, str, str]]
"""Those of one run of a Zoom: the time, the level left and the level entered."""


@dataclass
class Batch:
    """Trajectories for many rows of parameter values, as `Simulator.simulate` returns them.

    Parameters
    ----------
    values : dict of str to array
        For each variable, an array with a row for each run and a column for each time.
    total : array, optional
        The whole population, in that shape and in the units of the sizes. Without it, sizes have
        no shares.
    failures : dict of int to str, optional
        Why a row could not be run. Such a row holds NaN.
    switches : dict of int to list, optional
        For each row of a Zoom: the time, the level left and the level entered at each switch.
    events : dict of int to array, optional
        For each row of a level that logs them: records of `time`, `person`, `move` and `source`.

    Examples
    --------
    >>> import numpy as np
    >>> batch = pf.Batch({"sales": np.array([[1.0, 2.0], [np.nan, np.nan]])}, failures={1: "no"})
    >>> batch.values["sales"][0]
    array([1., 2.])
    """

    values: dict[str, Floats]
    total: Floats | None = None
    failures: dict[int, str] = field(default_factory=dict)
    switches: dict[int, Switches] = field(default_factory=dict)
    events: dict[int, Events] = field(default_factory=dict, kw_only=True)


@runtime_checkable
class Simulator(Protocol):
    """Rows of parameter values and seeds in, a batch of trajectories out.

    It is all that `run`, `fit` and `sensitivity` need. A Simulator may also have `start`,
    `time_unit`, `costly`, `releases_gil`, `model`, `network` and `notes`.

    Examples
    --------
    >>> import numpy as np
    >>> class Line:
    ...     parameters = {"slope": pf.Parameter(2.0)}
    ...     variables = {"y": "number"}
    ...     random = False
    ...
    ...     def simulate(self, rows, times, seeds):
    ...         slopes = rows.get("slope", np.full(len(seeds), 2.0))
    ...         return pf.Batch({"y": np.outer(slopes, times)})
    >>> pf.run(Line(), until=3)["y"]
    array([[0., 2., 4., 6.]])
    """

    @property
    def parameters(self) -> Mapping[str, Parameter]:
        """Its parameters by name, with their own values and any priors."""

    @property
    def variables(self) -> Mapping[str, Kind]:
        """The kind of each output: "size", "share" or "number"."""

    @property
    def random(self) -> bool:
        """Whether the seed matters."""

    def simulate(self, rows: Mapping[str, Floats], times: Floats, seeds: Integers) -> Batch:
        """Make one run for each seed.

        A run depends on its own row and seed only, never on the rest of the batch.

        Parameters
        ----------
        rows : mapping of str to array
            An array as long as `seeds` for each parameter that is not at its own value.
        times : array
            The rising times at which to report.
        seeds : array of int
            One for each run.

        Returns
        -------
        Batch
            Every variable, by run and time.
        """


@dataclass
class People:
    """People on their way from one level to another.

    Parameters
    ----------
    counts : dict of str to float
        Persons in each state.
    traits : dict of str to list of dict, optional
        For each state, a record of attributes for each person; from equations, a sample of them.

    Examples
    --------
    >>> pf.People({"S": 40, "I": 2}).total
    42
    """

    counts: dict[str, float]
    traits: dict[str, list[dict[str, Any]]] = field(default_factory=dict)

    @property
    def total(self) -> float:
        """The persons in all states together."""
        return sum(self.counts.values())


@runtime_checkable
class Level(Protocol):
    """A running population that can be advanced, observed and changed.

    It is all that coupling and policies need. `level` makes one of a model, and subclassing
    `BaseLevel` is the short way to write one's own. A Level may also have `random`,
    `persons_per_unit`, `reseed(seed)` for a particle filter's copies, and what a `Simulator` may
    have.

    Attributes
    ----------
    time_unit : str
        Such as "day" or "year".
    time : float
        How far it has run. A Zoom sets it when the level takes over.
    whole_people : bool
        Whether it can hold only whole persons.

    Examples
    --------
    >>> town = pf.level("sir", agents=1000)
    >>> isinstance(town, pf.Level)
    True
    >>> town.move("S", "R", 500)
    >>> round(town.counts()["R"])
    500
    """

    time_unit: str
    time: float
    whole_people: bool

    @property
    def parameters(self) -> Mapping[str, Parameter]:
        """The inputs that it takes, with their own values."""

    @property
    def variables(self) -> Mapping[str, Kind]:
        """The kind of each thing that `observe` gives: "size", "share" or "number"."""

    def reset(self, seed: int = 0, values: Mapping[str, float] | None = None) -> None:
        """Go back to the start.

        Parameters
        ----------
        seed : int
            Decides all that is random in the run.
        values : mapping of str to float, optional
            Parameter values in place of its own.
        """

    def advance(self, until: float) -> None:
        """Run on.

        Parameters
        ----------
        until : float
            The time to stop at, which must not lie in the past.
        """

    def counts(self) -> dict[str, float]:
        """Count heads.

        Returns
        -------
        dict of str to float
            Persons in each state.
        """

    def observe(self) -> dict[str, float]:
        """Read the present values.

        Returns
        -------
        dict of str to float
            Every variable, with sizes in the level's own units.
        """

    def set_inputs(self, values: Mapping[str, float]) -> None:
        """Change parameters from now on.

        Parameters
        ----------
        values : mapping of str to float
            The new values. Other parameters keep theirs.
        """

    def add(self, people: People) -> None:
        """Take people in.

        Parameters
        ----------
        people : People
            Their numbers by state, and any attributes that they bring.
        """

    def remove(self, counts: Mapping[str, float]) -> People:
        """Take out random persons.

        Parameters
        ----------
        counts : mapping of str to float
            How many from each state.

        Returns
        -------
        People
            Those who left, ready for another level's `add`.
        """

    def move(self, source: str, target: str, persons: float) -> None:
        """Change the state of random persons, who keep their attributes and ties.

        Parameters
        ----------
        source, target : str
            The state that they leave, and the one that they enter.
        persons : float
            How many.
        """
