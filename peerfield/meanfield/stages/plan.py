"""How many stages each `after` gets, for the parameters' values, and what that approximates."""

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from peerfield.core.features import Usage
from peerfield.data.networks.centralities import attribute_values
from peerfield.data.networks.network import Network
from peerfield.expressions.tree import LeafValues, Node, Program, leaves
from peerfield.meanfield.network_statistics import degree_classes
from peerfield.meanfield.stages.chains import Chain, length
from peerfield.meanfield.stages.expansion import Chains
from peerfield.model.definition import Model
from peerfield.support import limits
from peerfield.support.arrays import Flags, Floats, Integers, Numbers
from peerfield.support.errors import PeerfieldError, listing

_MOST_STAGES = {"ode": 100, "sde": 100, "pair": 200, "degree": 25}
"""For one `after` in continuous time: as many as take a few seconds to compile or to run."""
_MOST_WITH_CHANCE = 10  # Each stage has a noise of its own, and shortens the steps.
_MOST_WITH_CLASSES = 25  # Each class of people has all the stages.
_MOST_IN_A_RACE = 400  # Of a state with several `after`, whose chains multiply.
_RANKS = 1024  # Of a drawn attribute, at which to see what its people need.
_RAREST = 1e-7  # The lowest of those.


class Needs(NamedTuple):
    """Each is by `after`, and then by row of parameter values."""

    fewest: Integers
    most: Integers
    is_matched: Flags
    """Whether stages can give only its mean and variance."""
    is_cut: Flags
    """Whether it varies less than the most stages can."""

    def for_all(self) -> Chains:
        """The chains that serve every row."""
        ends = zip(self.fewest.min(axis=1).tolist(), self.most.max(axis=1).tolist(), strict=True)
        return tuple(Chain(*pair) for pair in ends)

    def by_rows(self) -> Iterator[tuple[Chains, Integers]]:
        """The rows that need the same chains, so that no run depends on which others there are."""
        ends = np.stack([self.fewest.T, self.most.T], axis=2)
        kinds, kind_of = np.unique(ends, axis=0, return_inverse=True)
        for index, kind in enumerate(kinds.tolist()):
            yield tuple(Chain(*pair) for pair in kind), np.flatnonzero(kind_of == index)


class Plan:
    """For a model on a population, at one level. `most` stages may be fewer than the level's."""

    def __init__(
        self, model: Model, network: Network | None, level: str, most: int = limits.STAGES
    ) -> None:
        process = model.process
        self._usage = Usage.of(model, network)
        self._most = most
        self._process = process
        self._network = network
        self._level = level
        waits = process.waits.values()
        lengths = process.personal([length(wait, process.step) for wait in waits], network)
        self._lengths = [Program([node]) for node in lengths]
        self._sources = [process.moves[index].source for index in process.waits]
        self._limits = [self._limit(index) for index in process.waits]
        self.shaping = [node.value for node in leaves(lengths, "parameter")]
        """The parameters that decide the chains, and so must not change in a run."""

    def _limit(self, index: int) -> int:
        process = self._process
        network = self._network
        rivals = self._sources.count(process.moves[index].source)
        if process.step and rivals > 1:
            raise PeerfieldError(
                f"in a model with `step`, equations hold one `after` out of a state, and "
                f"{process.moves[index].label} has a rival. Remove the longer, or use agents."
            )
        if process.step:
            return limits.STAGES_OF_STEPS
        most = _MOST_STAGES[self._level]
        if self._level == "pair" and network is not None and not network.mixed:
            classes = len(degree_classes(network).values)
            most = max(most // classes, _MOST_WITH_CLASSES)
        if self._usage.has_attributes or self._usage.has_drawn_attributes:
            most = _MOST_WITH_CLASSES
        if self._level == "sde" and process.noise.demographic:
            most = _MOST_WITH_CHANCE
        return min(most, self._most, round(math.pow(_MOST_IN_A_RACE, 1 / rivals)))

    def needs(self, values: LeafValues, rows: int) -> Needs:
        shape = (len(self._lengths), rows)
        found = Needs(*np.ones((2, *shape), np.int64), *np.zeros((2, *shape), bool))
        for number, (index, wait) in enumerate(self._process.waits.items()):
            limit = self._limits[number]
            for place, lengths in self._evaluated(self._lengths[number], values, rows):
                # A row with no meaning fails in its run. An endless time has no steps to count.
                usable = (lengths > 0) & (np.isfinite(lengths) | (not self._process.step))
                lengths = np.where(usable, lengths, 1)
                is_cut = lengths > limit
                lengths = np.minimum(lengths, limit)
                is_exact = lengths == (1 if wait.family == "weibull" else np.floor(lengths))
                is_exact &= wait.family != "lognormal"
                most = np.where(lengths < 1, 2, np.ceil(lengths))
                found.fewest[number, place] = np.maximum(np.floor(lengths), 1).min(axis=1)
                found.most[number, place] = most.max(axis=1)
                found.is_matched[number, place] = (~is_exact & ~is_cut).any(axis=1)
                found.is_cut[number, place] = is_cut.any(axis=1)
            if self._process.step and found.is_cut[number].any():
                raise PeerfieldError(
                    f"the `after` of {self._process.moves[index].label} lasts more than {limit:,} "
                    "steps, the most that equations hold. Use a larger step, or agents."
                )
        return found

    def _evaluated(
        self, program: Program, values: LeafValues, rows: int
    ) -> Iterator[tuple[slice, Floats]]:
        """Some of the rows, and the program's value by row and kind of person."""
        people = self._people([node for node in program.inputs if node.op != "parameter"])
        parameters = [node for node in program.inputs if node.op == "parameter"]
        columns = {node: np.reshape(values[node], (-1, 1)) for node in parameters}
        if not people or all(len(column) == 1 for column in columns.values()):
            yield slice(None), np.atleast_2d(program.on_arrays(columns | people)[0])
            return
        for row in range(rows):
            own = {node: column[row % len(column)] for node, column in columns.items()}
            yield slice(row, row + 1), np.atleast_2d(program.on_arrays(own | people)[0])

    def _people(self, personal: list[Node]) -> dict[Node, Floats]:
        """The values of these leaves, for the whole range of people."""
        network = self._network
        count = max(_RANKS, 0 if network is None else network.size)
        rng = np.random.default_rng(0)
        people = {}
        for node in personal:
            if node.op == "attribute" and network is not None:
                people[node] = np.resize(attribute_values(network, node.value), count)
            else:
                people[node] = rng.permutation(np.linspace(_RAREST, 1 - _RAREST, count))
        return people

    def check_size(self, chains: Chains, most: int = limits.STAGES) -> None:
        by_state: dict[int | None, int] = {}
        for source, chain in zip(self._sources, chains, strict=True):
            by_state[source] = by_state.get(source, 1) * chain.most
        if (count := sum(by_state.values())) > most:
            raise PeerfieldError(
                f"this model's `after` would need {count:,} stages, over the limit of "
                f"{most:,}. Use agents, or gamma times with lower shapes."
            )

    def check_unchanged(self, before: Mapping[str, Numbers], after: Mapping[str, Numbers]) -> None:
        for name in self.shaping:
            if name in after and np.any(after[name] != before[name]):
                raise PeerfieldError(self.cannot_change(name))

    def cannot_change(self, name: str) -> str:
        what = "the steps" if self._process.step else "the shape"
        return (
            f"{name} decides {what} of an `after`, and so the stages of the level {self._level}, "
            "which cannot change within a run. Use agents."
        )

    def is_settled(self) -> bool:
        """Whether to warn before the runs' values are known: they cannot matter, or are any."""
        return not self.shaping or any(self._process.parameters[n].prior for n in self.shaping)

    def approximations(self, needs: Needs, estimating: bool = False) -> list[str]:
        """What the stages do to the times that they cannot hold, to end a warning."""
        process = self._process
        if process.step:
            return []
        matched = []
        cut: dict[int, list[str]] = {}
        for number, index in enumerate(process.waits):
            label = process.moves[index].label
            names = {node.value for node in self._lengths[number].inputs if node.op == "parameter"}
            may_be_any = estimating and any(process.parameters[name].prior for name in names)
            if needs.is_matched[number].any() or may_be_any:
                matched.append(label)
            if needs.is_cut[number].any():
                cut.setdefault(self._limits[number], []).append(label)
        found = [
            f"with its most stages, {limit}, the time of {listing(labels)} keeps its mean, but has "
            f"a standard deviation of {100 / math.sqrt(limit):.0f} % of that, and never less"
            for limit, labels in cut.items()
        ]
        if matched:
            found.append(
                f"stages give the time of {listing(matched)} its mean and variance, and are exact "
                "only for a gamma time with a whole shape"
            )
        return found
