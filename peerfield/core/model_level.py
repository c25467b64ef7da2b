"""What the levels of a model file share when they run as a Level."""

import copy
import math
from abc import abstractmethod
from collections.abc import Callable, Hashable, Mapping
from typing import Any, Self, cast

import numpy as np

from peerfield.core.copies import Particles
from peerfield.core.level import BaseLevel, Units
from peerfield.core.model_simulator import ModelSimulator
from peerfield.core.protocols import People
from peerfield.data.networks.contact_clock import cautions_until
from peerfield.expressions.tree import Node
from peerfield.model.definition import Model, by_stratum
from peerfield.support.arrays import Floats
from peerfield.support.errors import PeerfieldError, warn
from peerfield.support.workers import Workers


class ModelLevel(BaseLevel):
    """A subclass keeps only the state of its run. Machine code stays with the simulator."""

    model: Model

    def __init__(self, simulator: ModelSimulator) -> None:
        self.simulator = simulator
        self._take_from(simulator)
        self.time = self.start
        self._persons = float(simulator.persons)
        self._scale = 1.0

    def _take_from(self, simulator: ModelSimulator) -> None:
        self.model = simulator.model
        self.process = simulator.process
        self.network = simulator.network
        self._is_timed = self.network is not None and self.network.timed
        self.time_unit = simulator.time_unit
        self.time_step = simulator.model.step
        self.start = simulator.start
        self.parameters = simulator.parameters
        self.variables = simulator.observer.instant
        self.random = simulator.random
        self.notes = simulator.notes
        self.cautions = simulator.cautions

    @abstractmethod
    def traced(self) -> Floats:
        """The states and then the running totals, in persons."""

    @property
    def persons_per_unit(self) -> float:
        return self._scale

    def _initial_sizes(self) -> Floats:
        """In the model's units. This also fixes how many persons a unit stands for."""
        self.process.check_requirements(self.inputs)
        sizes = self.process.initial_sizes(self.process.leaf_values(self.inputs), 1)
        if problems := self.process.initial_problems(sizes):
            raise PeerfieldError(problems[0])
        self._persons = float(self.simulator.head_counts(sizes)[0])
        self._scale = self._persons / sizes.sum() if sizes.any() else 1.0
        return np.asarray(sizes[0])

    def advance(self, until: float) -> None:
        super().advance(until)
        if self.process.series.by_name:
            warn(*self.process.series.cautions_until(until))
        if self._is_timed and self.network is not None:
            warn(*cautions_until(self.network, until))

    def _checked(self, values: Mapping[str, float]) -> dict[str, float]:
        return super()._checked(by_stratum(self.model, values))

    def set_inputs(self, values: Mapping[str, float]) -> None:
        if self.process.requirements:
            self.process.check_requirements(self.inputs | self._checked(values))
        super().set_inputs(values)

    def counts(self) -> dict[str, float]:
        return dict(zip(self.process.states, self.traced().tolist(), strict=False))

    def observe(self) -> dict[str, float]:
        values = self.simulator.observer.now(self.traced() / self._scale, self.time, self.inputs)
        return {name: float(value) for name, value in values.items()}

    def move_targeted(
        self, source: str, target: str, persons: float, reached: float, score: Node
    ) -> None:
        """Move random `persons` among the `reached` of `source` who have the highest scores."""
        raise PeerfieldError("this level cannot choose whom a lever reaches. Use agents.")

    def people_and_ties(self) -> tuple[dict[Hashable, str], list[tuple[Hashable, Hashable]]]:
        """For drawing: each person's state, and who looks to whom."""
        raise PeerfieldError("only the level mesa can show its people one by one.")

    def blueprint(self) -> Callable[[], BaseLevel]:
        return self.simulator.level

    def particles_at_once(self, workers: Workers) -> Particles | None:
        """Copies for a filter, if one call of the engine can advance them all."""
        return None

    def rebuilt(self, change: Callable[[Model], Model]) -> Self:
        level = self.simulator.rebuilt(change).level()
        level.reset()
        return cast(Self, level)

    def memory(self) -> dict[str, Any]:
        totals = self.traced()[len(self.process.states) :]
        return {"counters": dict(zip(self.process.total_names, totals, strict=False))}

    def carried(self, memory: Mapping[str, Any]) -> Floats:
        """The running totals from before this level took over."""
        counters = memory.get("counters", {})
        return np.array([counters.get(name, 0.0) for name in self.process.total_names])

    def take_over(self, time: float, people: People, memory: Mapping[str, Any]) -> None:
        if "units" in memory:
            self._stand_for(memory["units"])
        if time > self.start and (forgotten := self._own_history()):
            warn(f"{self.model.name} takes over without knowing {forgotten}.")
        super().take_over(time, people, memory)

    def _own_history(self) -> str:
        """What it would need to know of the past beyond who is in which state, in words."""
        needs = ["how long people have been in their states"] if self.process.waits else []
        needs += ["how the ties have changed"] if self.process.tie_rules else []
        return " or ".join(needs)

    def remove(self, counts: Mapping[str, float]) -> People:
        people = super().remove(counts)
        timed = {self.process.moves[index].source for index in self.process.waits}
        were_waiting = any(self.process.states.index(state) in timed for state in people.counts)
        if were_waiting and self.time > self.start:
            warn(
                f"People who leave {self.model.name} do not take their time in their state along, "
                "so an `after` starts again where they arrive."
            )
        return people

    def _stand_for(self, units: Units) -> None:
        """Let the initial sizes stand for the persons of another level, whatever `agents` was."""
        size = self._persons / self._scale
        if math.isclose(self._persons, units.persons) or not (size and units.persons):
            return
        if self.whole_people and self.network is not None:
            warn(
                f"{self.network.name} has {self._persons:,.0f} people, but takes over "
                f"{units.persons:,.0f}, so people and ties are added or removed at random."
            )
        if math.isclose(size, units.size) or math.isclose(size, 1):
            self._persons = units.persons
            self._scale = units.persons / size
            self._rescaled()
        else:
            warn(
                f"{self.model.name} takes over {units.persons:,.0f} people, but was made for "
                f"{self._persons:,.0f}, so a unit of its sizes stays {self._scale:g} person(s). "
                "If that is not meant, give it the same `agents`."
            )

    def _rescaled(self) -> None:
        """A unit now stands for another number of persons."""
        self._inputs_changed({})

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        """The copy goes on from here, with the same chance. What never changes is shared."""
        for shared in (self.simulator, self.model, self.process, self.network):
            memo[id(shared)] = shared
        other = object.__new__(type(self))
        memo[id(self)] = other
        other.__setstate__(copy.deepcopy(self.__getstate__(), memo))
        return other

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key not in ("model", "process")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._take_from(self.simulator)
